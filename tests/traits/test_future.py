"""--until continues a log, --since keeps its later rows, and the vertices say when each node begins."""

import datetime
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import InputError, Model, fit, generate, run, verify
from tcl_spark.shards.powers import power
from tests import event_oracles as oracle
from tests import future_oracles
from tests.helpers import FIXTURES

START, END, UNTIL = pd.Timestamp("2024-01-01"), pd.Timestamp("2024-02-26"), "2024-04-22"  # Mondays, 8 weeks apart


def growing(weeks, per_day=200, seed=0):
    """On weekdays from 9 to 17, with nodes that grow as the root of the rows. Each row has a few dates."""
    rng, rows = np.random.default_rng(seed), weeks * 5 * per_day
    days, known = np.arange(rows) // per_day, 8 * np.sqrt(np.arange(rows) + 10)
    seconds = (days // 5 * 7 + days % 5) * 86400 + np.sort(
        rng.integers(9 * 3600, 17 * 3600, (weeks * 5, per_day))
    ).ravel()
    src, dst = (known * rng.random((2, rows)) ** 1.5).astype(int)
    log = pd.DataFrame({"src": src, "dst": dst, "time": START + pd.to_timedelta(seconds, "s")})
    log["sent"] = log["time"] + pd.to_timedelta(rng.integers(1, 3 * 86400, rows), "s")
    log["month"] = log["time"].dt.month
    log["review"] = (START + pd.to_timedelta(rng.integers(0, weeks * 7, rows), "D")).date
    return log[src != dst]


@cache
def fitted(**options):
    options = {"directed": True, "method": "matched"} | options
    return fit(growing(8), time="time", engine="local", accept_misses=True, **options)


def made(model=None, **options):
    return generate(model or fitted(), engine="local", **options)


def test_a_log_goes_on_at_its_level_and_grows_as_the_real_one_does():
    log, real = made(until=UNTIL).to_pandas(), growing(16)
    assert len(log) == pytest.approx(len(real), rel=0.02) and log["time"].is_monotonic_increasing
    assert pd.Timestamp(UNTIL) - pd.Timedelta(days=3) < log["time"].max() < pd.Timestamp(UNTIL)
    later = log["time"][log["time"] >= END]
    assert ((later.dt.dayofweek < 5) & later.dt.hour.between(9, 16)).mean() > 0.98
    assert later.dt.isocalendar().week.value_counts().tolist() == pytest.approx([1000] * 8, rel=0.06)
    real, found, copies = (future_oracles.figures(oracle.as_log(it)) for it in (real, log, made(scale=2).to_pandas()))
    errors = future_oracles.errors(found, real)
    assert all(abs(error) <= future_oracles.LIMITS[name] for name, error in errors.items()), errors
    assert future_oracles.errors(copies, real)["nodes"] > 0.3
    assert (log["time"] < END).sum() == pytest.approx(len(growing(8)), rel=0.01)
    assert log[log["time"] < END].melt(value_vars=["src", "dst"])["value"].nunique() == pytest.approx(
        fitted().nodes, rel=0.1
    )


@pytest.mark.parametrize(("added", "scale"), [(2000, 1), (32_000, 1), (32_000, 2)])
def test_the_level_moves_smoothly_to_the_rows_that_are_asked_for(added, scale, eight_shards):
    times = made(until=UNTIL, future_rows=added, scale=scale).to_pandas()["time"]
    assert len(times) == scale * (len(growing(8)) + added)
    later = times[times >= END]
    assert len(later) == pytest.approx(scale * added, abs=0.005 * len(times))
    weeks = later.dt.isocalendar().week.value_counts().sort_index().to_numpy()
    assert all(np.diff(weeks) * np.sign(added - 8000) > 0)
    assert (later < END + pd.Timedelta(days=1)).sum() == pytest.approx(scale * 200, rel=0.35)  # 50 or 800 if it leapt


def test_the_process_stays_within_its_arrays_where_the_bins_of_gaps_overlap():
    """The tests check the bounds of compiled loops."""
    events = fitted().events
    gaps = type(events.sender_gap)(*np.array([[0, 0], [1000, 1010], [500, 0], [100, 1]]))
    assert len(made(replace(fitted(), events=replace(events, sender_gap=gaps))).to_pandas()) == len(growing(8))


def test_dates_move_on_with_the_rows():
    log = made(fitted(edge_columns="sent,month,review"), until=UNTIL).to_pandas()
    assert (log["sent"] - log["time"]).dt.total_seconds().between(0, 3 * 86400).all()
    assert (log["month"] == log["time"].dt.month).all() and log["month"].max() == 4
    reviews = pd.to_datetime(log["review"])
    assert reviews.between(START, UNTIL).all() and (reviews >= END).mean() == pytest.approx(0.5, abs=0.05)


def test_a_date_that_lies_beyond_a_short_source_keeps_its_distance_from_the_rows():
    log = growing(2)
    log["due"] = log["time"] + pd.to_timedelta(np.random.default_rng(0).integers(20 * 24, 40 * 24, len(log)), "h")
    model = fit(log, time="time", directed=True, edge_columns="due", engine="local", accept_misses=True)
    later = made(model, until=UNTIL).to_pandas()
    assert (later["due"] - later["time"]).dt.days.between(19, 40).all()


@pytest.mark.parametrize("options", [{"edge_columns": "sent"}, {"directed": False, "method": "cl"}])
def test_since_keeps_the_same_rows_and_ids(options, tmp_path, eight_shards, retried_kernels):
    whole, later = (made(fitted(**options), until=UNTIL, since=since) for since in (None, datetime.date(2024, 3, 4)))
    rows = whole.to_pandas()
    assert later.to_pandas().equals(rows[rows["time"] >= "2024-03-04"].reset_index(drop=True))
    assert later.to_arrow("vertices").equals(whole.to_arrow("vertices"))
    manifest = later.write(tmp_path / "out", format="csv", partition_by="day")
    assert min(path.name for path in (tmp_path / "out/edges").glob("day=*")) == "day=2024-03-04"
    assert manifest["options"]["since"] == "2024-03-04" and verify(tmp_path / "out", engine="local")
    with pytest.raises(InputError, match="overwrite"):
        whole.write(tmp_path / "out", format="csv", partition_by="day")


@pytest.mark.parametrize("method", ["matched", "cl"])
def test_the_vertices_say_when_each_node_first_has_a_row(method, eight_shards):
    graph = made(method=method, until=UNTIL)
    firsts = graph.to_pandas().melt("time", value_name="id").groupby("id")["time"].min()
    found = graph.to_pandas("vertices").set_index("id")["first_time"].sort_index()
    assert found.dropna().equals(firsts) and found.isna().any() == (method == "cl")
    assert (found >= END).mean() > 0.2


@cache
def fitted_with_members(form):
    """Nodes join up to 3 days before their first row, or on its day. The early ones are founders."""
    log, rng = growing(8)[["src", "dst", "time"]], np.random.default_rng(1)
    firsts = log.melt("time", value_name="id").groupby("id")["time"].min()
    joined = firsts - pd.to_timedelta(rng.integers(0, 3 * 86400, len(firsts)), "s")
    nodes = pd.DataFrame({"joined": joined, "founder": firsts < firsts.quantile(0.3)})
    if form == "date":
        nodes["joined"] = firsts.dt.date
    elif form == "number":
        log, nodes["joined"] = log.assign(time=as_seconds(log["time"]) + 0.25), as_seconds(joined)
    options = {"nodes": nodes.reset_index(), "node_columns": "joined,founder", "accept_misses": True}
    return fit(log, time="time", engine="local", **options)


def as_seconds(times):
    return times if times.dtype.kind in "if" else (pd.to_datetime(times) - pd.Timestamp(0)) // pd.Timedelta(seconds=1)


@pytest.mark.parametrize("until", [None, UNTIL])
@pytest.mark.parametrize("form", ["timestamp", "date", "number"])
def test_a_node_joins_shortly_before_its_first_row(form, until, eight_shards):
    nodes = made(fitted_with_members(form), until=until).to_pandas("vertices")
    waits = as_seconds(nodes["first_time"]) - as_seconds(nodes["joined"])
    assert waits.min() >= 0 and waits.max() <= (1 if form == "date" else 3.1) * 86400
    is_early = nodes["first_time"].rank(pct=True) < 0.3
    assert (nodes["founder"] == is_early).mean() > 0.9


def test_a_node_column_keeps_the_name_first_time():
    nodes = pd.DataFrame({"id": np.arange(800), "First_Time": np.arange(800) % 3})
    model = fit(growing(8), time="time", nodes=nodes, node_columns="First_Time", engine="local", accept_misses=True)
    assert list(made(model).to_pandas("vertices"))[-2:] == ["First_Time", "first_time_"]


@pytest.mark.cluster
def test_spark_gives_the_same_future(spark, monkeypatch, tmp_path):
    monkeypatch.setattr("tcl_spark.methods.base.shard_count", lambda _: 2)
    options = {"method": "cl", "until": UNTIL, "since": "2024-03-04"}
    graph, local = generate(fitted(), engine="spark", **options), made(**options)
    assert all(graph.to_arrow(name).equals(local.to_arrow(name)) for name in ("edges", "vertices"))
    assert graph.write(tmp_path / "out") and verify(tmp_path / "out", engine="spark")


@settings(max_examples=30)
@given(
    st.lists(st.tuples(st.integers(0, 8), st.integers(1, 8), st.integers(0, 10**6)), min_size=1, max_size=60),
    st.sampled_from([{"directed": True}, {"directed": False}, {"bipartite": True}]),
    st.integers(1, 10**7),
    st.integers(1, 3000),
)
def test_any_small_log_has_a_sound_future(events, kind, ahead, added):
    source = pd.DataFrame([(src, (src + step) % 9, time) for src, step, time in events], columns=["src", "dst", "time"])
    model = fit(source, time="time", time_format="steps", public="time", method="cl", engine="local", **kind)
    until = source["time"].max() + model.events.clock.tick + ahead
    log = made(model, until=until, future_rows=added).to_pandas()
    assert len(log) == len(source) + added and (log["src"] != log["dst"]).all()
    assert log["time"].is_monotonic_increasing and log["time"].between(source["time"].min(), until - 1).all()


@given(st.floats(1e-6, 1e12), st.floats(-3, 3))
def test_a_power_by_series_is_the_platforms(base, exponent):
    assert power(base, exponent) == pytest.approx(base**exponent, rel=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until": "2024-02-01"}, "no time after the source's last, 2024-02-23"),
        ({"until": "next week"}, "--until must be a date, such as"),
        ({"until": "2024-02-30"}, "--until must be a date, such as"),
        ({"until": 1720000000}, "--until must be a date, such as"),
        ({"future_rows": 5}, "--future-rows needs --until"),
        ({"until": UNTIL, "future_rows": 0}, "future rows must be"),
        ({"since": "2024-03-01"}, "after the log's last time, 2024-02-23"),
    ],
)
def test_a_time_that_cannot_be_meant_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        made(**options)


def test_a_model_that_has_no_future_says_why(tmp_path):
    steps = fit(oracle.made_up_log(start=86400), time="time", method="cl", engine="local")
    for model, message in (
        (Model.load("example:epinions"), "--until needs a log with times"),
        (Model.load(FIXTURES / "version5"), "how the source grew.*Fit it again"),
        (steps, "numbers that do not look like an epoch"),
    ):
        with pytest.raises(InputError, match=message):
            made(model, until="2030-01-01")
    with pytest.raises(InputError, match="--since needs a log with times"):
        run(growing(1), tmp_path / "out", since=UNTIL, engine="local")
    with pytest.raises(InputError, match="--keep-ids has no id"):
        run(growing(1), tmp_path / "out", time="time", until=UNTIL, keep_ids=True, engine="local")


def test_a_config_file_may_give_the_day_as_a_date(cli, tmp_path):
    fitted().save(tmp_path / "model.json")
    (tmp_path / "job.toml").write_text(f"until = {UNTIL}\nfuture_rows = 1e6\n")
    code, text, _ = cli("generate", tmp_path / "model.json", "--config", tmp_path / "job.toml", "--dry-run")
    assert code == 0 and f"{len(growing(8)) + 10**6:,} rows" in text
