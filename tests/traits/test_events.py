"""A log has exactly its rows and arcs, on any shards and engine, and measures like its source."""

import json
from fractions import Fraction
from functools import cache, reduce
from operator import getitem

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import InputError, Model, compare, fit, generate
from tcl_spark.model.model import decode_model, encode_model
from tcl_spark.shards.engines.base import Reports
from tcl_spark.traits.events import periods, rows, sampling, slicing, surveying
from tcl_spark.traits.events.distributions import Distributions, counted
from tests import event_oracles as oracle
from tests.helpers import FIXTURES

KINDS = {
    "directed": {"directed": True},
    "undirected": {"directed": False},
    "two sides": {"bipartite": True, "directed": False},
}


@cache
def fitted(kind="directed"):
    return fit(oracle.made_up_log(), time="time", method="matched", engine="local", **KINDS[kind])


def log_of(model, engine="local", **options):
    return generate(model, engine=engine, **options).to_arrow().to_pandas()


def arcs_in(log):
    return len(log.drop_duplicates(["src", "dst"]))


@pytest.mark.parametrize(
    ("kind", "method"), [*((kind, "matched") for kind in KINDS), ("directed", "tcl"), ("two sides", "cl")]
)
def test_rows_and_arcs_are_exact_over_the_same_span(kind, method, eight_shards, retried_kernels):
    source = oracle.as_log(oracle.made_up_log(), is_ordered=kind == "undirected")
    for scale in (1, 3):
        log = log_of(fitted(kind), method=method, scale=scale)
        assert (len(log), arcs_in(log)) == (scale * len(source), scale * arcs_in(source))
        assert log["time"].is_monotonic_increasing and log["time"].between(*source["time"].iloc[[0, -1]]).all()
        assert oracle.ks_distance(log["time"], source["time"]) < 0.01
        assert (log["src"] != log["dst"] if kind == "directed" else log["src"] < log["dst"]).all()
    assert len(log_of(fitted(kind), method=method, edges=1234)) == 1234


@pytest.mark.parametrize("scale", [1, 10])
def test_it_measures_like_its_source_where_shuffled_times_do_not(scale, request):
    if scale > 1:
        request.getfixturevalue("eight_shards")
    source = oracle.made_up_log(nodes=600, sessions=8000)
    real = oracle.figures(source, with_paths=scale == 1)
    model = fit(source, time="time", method="matched", directed=True, engine="local")
    logs = [oracle.as_log(log_of(model, method="matched", scale=scale, seed=seed)) for seed in range(1 + 4 // scale)]
    logs.append(oracle.with_shuffled_times(source))
    *by_seed, shuffled = (oracle.errors(oracle.figures(rows, with_paths=scale == 1), real) for rows in logs)
    gaps = oracle.mean_errors(by_seed)
    assert oracle.misses(gaps).keys() <= {"new_rows", "window_triangles"}  # which vary most with the seed
    assert abs(gaps["new_rows"]) < 0.1 and {"sender_gap", "replied"} <= oracle.misses(shuffled).keys()


def test_times_are_laid_on_the_graph_that_the_method_builds():
    plain = fit(oracle.made_up_log(), method="matched", directed=True, engine="local")
    one, other = (
        set(map(tuple, log_of(model, method="matched")[["src", "dst"]].to_numpy())) for model in (plain, fitted())
    )
    assert one == other and b"events" not in encode_model(plain)


@pytest.mark.cluster
def test_spark_gives_the_same_model_and_rows(spark, many_shards, monkeypatch):
    monkeypatch.setattr("tcl_spark.methods.base.shard_count", lambda _: 2)
    source, options = oracle.made_up_log(sessions=300), {"time": "time", "method": "cl"}
    model = fit(spark.createDataFrame(source).repartition(3), **options)
    assert model == fit(source, engine="local", **options)
    assert log_of(model, "spark", method="cl").equals(log_of(model, method="cl"))


def test_the_model_does_not_depend_on_the_order_of_the_rows(tmp_path, many_shards, monkeypatch):
    monkeypatch.setattr(sampling, "SAMPLE_ROWS", 1000)
    monkeypatch.setattr(slicing, "SLICE_ROWS", 50)
    source = oracle.made_up_log()
    flipped = source.sample(frac=1, random_state=0).rename(columns={"src": "dst", "dst": "src"})
    for part in range(3):
        flipped[part::3].to_csv(tmp_path / f"{part}.csv", index=False)
    options = {"time": "time", "directed": False, "method": "tcl", "engine": "local"}
    assert fit(tmp_path, **options) == fit(source, **options)


def test_equal_rows_are_sampled_one_by_one(monkeypatch):
    monkeypatch.setattr(sampling, "SAMPLE_ROWS", 1000)
    source = pd.DataFrame({"src": 1, "dst": 2, "time": np.repeat([10, 20], [30_000, 10_000])})
    clock = fit(source, time="time", public="time", engine="local").events.clock
    assert clock.interval_rows == pytest.approx([750, 250], abs=80)


def with_a_busy_pair(rows=150_000):
    source = oracle.made_up_log()
    times = np.random.default_rng(0).integers(*source["time"].iloc[[0, -1]], rows)
    return oracle.as_log(pd.concat([source, pd.DataFrame({"src": times % 2, "dst": 1 - times % 2, "time": times})]))


def test_no_kernel_gets_most_rows_of_a_busy_pair(monkeypatch, eight_shards):
    monkeypatch.setattr("tcl_spark.ingest.load.shard_count", lambda _: 8)
    monkeypatch.setattr(slicing, "SLICE_ROWS", 1 << 12)
    sizes = []
    for owner, name in (
        (surveying._Surveying, "find_bursts"),
        (surveying._Surveying, "count_pairs"),
        (rows.Rows, "sort"),
    ):

        def watched(self, shard, state, inbox, kernel=getattr(owner, name)):  # noqa: B008
            sizes.append(max(map(len, (state | inbox).values()), default=0))
            return kernel(self, shard, state, inbox)

        monkeypatch.setattr(owner, name, watched)
    source = with_a_busy_pair()
    log = oracle.as_log(log_of(model := fit(source, time="time", public="time", engine="local")))
    assert len(sizes) == 24 and max(sizes) < len(source) / 3
    found, real = oracle.figures(log, with_paths=False), oracle.figures(source, with_paths=False)
    assert found["arc_rows"].nlargest(2).sum() == pytest.approx(real["arc_rows"].nlargest(2).sum(), rel=0.02)
    assert oracle.ks_distance(found["time"], real["time"]) < 0.02 and oracle.errors(found, real)["arc_gap"] < 0.1
    assert all(oracle.ks_distance(log_of(model, seed=seed)["time"], real["time"]) < 0.02 for seed in (1, 2, 3))


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(st.integers(0, 6), st.integers(1, 6), st.integers(-3, 40) | st.integers(-(2**61), 2**61)), min_size=1
    ),
    st.sampled_from(list(KINDS)),
    st.integers(1, 300),
    st.sampled_from([1, 4]),
)
def test_any_small_log_gives_a_sound_one(tmp_path_factory, events, kind, size, shards):
    source = pd.DataFrame([(src, (src + step) % 7, time) for src, step, time in events], columns=["src", "dst", "time"])
    path = tmp_path_factory.mktemp("log") / "model.json"
    with pytest.MonkeyPatch.context() as patch:
        for module in ("ingest.load", "methods.base"):
            patch.setattr(f"tcl_spark.{module}.shard_count", lambda _: shards)
        fit(source, time="time", time_format="seconds", public="time", method="cl", engine="local", **KINDS[kind]).save(
            path
        )
        graph = generate(Model.load(path), method="cl", edges=size, engine="local")
    log = graph.to_arrow().to_pandas()
    assert (len(log), arcs_in(log)) == (
        size,
        max(round(size * Fraction(arcs_in(oracle.as_log(source, kind == "undirected")), len(source))), 1),
    )
    assert log["time"].is_monotonic_increasing and log["time"].between(source["time"].min(), source["time"].max()).all()
    assert (log["src"] != log["dst"]).all()


@settings(max_examples=40)
@given(
    st.integers(0, 2**32),
    st.integers(12, 400),
    st.sampled_from([2, 50, 10**4, 10**8, 2**61]),
    st.sampled_from([1, 86_400]),
)
def test_any_log_of_enough_nodes_gives_times_within_its_own(tmp_path_factory, seed, rows, span, step):
    times = (span * np.random.default_rng(seed).random(rows) ** 4).astype(np.int64) // step * step - span // 3
    source = pd.DataFrame({"src": np.arange(rows), "dst": rows + np.arange(rows) % 40, "time": times})
    path = tmp_path_factory.mktemp("log") / "model.json"
    fit(source, time="time", time_format="seconds", method="cl", engine="local").save(path)
    assert log_of(Model.load(path))["time"].between(times.min(), times.max()).all()


@pytest.mark.parametrize("step", [20, 86400])
def test_the_resolution_is_kept(step):
    source = oracle.made_up_log().assign(time=lambda log: log["time"] // step * step + 7)
    times = log_of(fit(source, time="time", method="tcl", engine="local"), scale=2)["time"]
    assert np.gcd.reduce(times - 7) == step


@given(st.lists(st.integers(0, 2**62), min_size=1))
def test_a_distribution_gives_its_values_back_within_a_bin(values):
    found = Distributions.read(Reports([counted("values", np.array(values), 3)]), "values")
    quantiles = (np.arange(len(values)) + 0.5) / len(values)
    assert found.at(np.zeros(len(values), int), quantiles).tolist() == pytest.approx(sorted(values), rel=0.1)


@pytest.mark.parametrize("is_sliced", [False, True])
def test_compare_agrees_with_the_oracle(many_shards, monkeypatch, is_sliced):
    monkeypatch.setattr(slicing, "SLICE_ROWS", 200 if is_sliced else 1 << 20)
    source = oracle.made_up_log()
    logs = source, oracle.with_shuffled_times(source).assign(time=lambda log: log["time"] + 7200)
    stamped = logs[1].assign(time=pd.to_datetime(logs[1]["time"], unit="s"))
    report = compare(source, stamped, time="time", directed=True, engine="local")
    real, other = map(oracle.figures, logs)
    found, expected = report["comparisons"][0]["measures"], oracle.errors(other, real)
    for name in (*oracle.DISTRIBUTIONS, "hour_of_week"):
        assert found[name + "_ks" * (name in oracle.DISTRIBUTIONS)]["error"] == pytest.approx(expected[name], abs=0.02)
    for name in ("top_share", "new_rows", "replied", "window_nodes", "window_pairs"):
        assert report["graphs"][0][name] == pytest.approx(real[name], rel=0.02)
    for name in ("hour_motifs", "day_cycles", "sends_first", "window_triangles"):
        assert real[name] and report["graphs"][0][name] == pytest.approx(real[name], rel=0.02 * ("window" in name))
    for name, ends in (("nodes", source.melt("time")[["value", "time"]]), ("pairs", oracle.as_log(source, True))):
        firsts = ends.groupby(list(ends.columns[:-1]))["time"].min()
        times, counts = np.transpose(report["graphs"][0][f"{name}_by_time"])[:, 1:]
        assert counts == pytest.approx(np.searchsorted(np.sort(firsts), times), abs=12) and not any(counts % 10)
    assert found["sends_first"]["error"] == pytest.approx(expected["sends_first"])
    assert "rows answered within an hour" in report["comparisons"][0]["summary"]


def test_a_large_logs_triangles_are_estimated_from_a_sample(many_shards, monkeypatch):
    rng = np.random.default_rng(0)
    source = oracle.as_log(
        pd.DataFrame(rng.integers(0, [100, 100, 40 * 86400], (60_000, 3)), columns=["src", "dst", "time"])
    )
    monkeypatch.setattr(periods, "CELL_ROWS", 1000)
    monkeypatch.setattr(periods, "COUNTED_ROWS", 15_000)
    counted = fit(source, time="time", method="cl", engine="local").events.triangles
    exact = oracle.in_periods(source, 86400)[0], 20 * oracle.figures(source)["window_triangles"]
    assert (counted.day_cycles, counted.in_windows) == pytest.approx(exact, rel=0.15) and counted.day_cycles != exact[0]


def forwarded(accounts=1500, seed=0):
    """Each account is paid by one of 20 hubs, and soon pays another. Some of those hubs settle on the same day."""
    rng = np.random.default_rng(seed)
    payer, paid = rng.integers(0, 20, accounts), 1_700_000_000 + rng.integers(0, 200 * 86400, accounts)
    payee, own, later = (
        (payer + rng.integers(1, 4, accounts)) % 20,
        20 + np.arange(accounts),
        rng.integers(60, 900, accounts),
    )
    rows = [(payer, own, paid), (own, payee, paid + later), (payee[::2], payer[::2], (paid + 2 * later)[::2])]
    return oracle.as_log(pd.DataFrame(np.hstack(rows).T, columns=["src", "dst", "time"]))


@pytest.mark.parametrize("scale", [1, 8])
def test_an_effect_follows_its_cause_and_a_triangles_pairs_meet(scale, request):
    if scale > 1:
        request.getfixturevalue("eight_shards")
    source = forwarded()
    model = fit(source, time="time", directed=True, engine="local", accept_misses=True)
    log, shuffled = oracle.as_log(log_of(model, scale=scale)), oracle.with_shuffled_times(source)
    assert oracle.sends_first(source) < 0.02 and oracle.sends_first(log) < 0.1 < 0.4 < oracle.sends_first(shuffled)
    motifs = [oracle.in_periods(rows, 3600)[1] / len(rows) for rows in (source, log, shuffled)]
    assert motifs[2] * 10 < motifs[0] / 2 < motifs[1] < motifs[0] * 2
    (found,) = compare(source, shuffled, time="time", directed=True, engine="local")["comparisons"]
    assert not any(found["measures"][name]["matches"] for name in ("hour_motifs_per_edge", "day_cycles_per_edge"))


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ([], 3, '"events" must be an object'),
        (["rows"], 5, '"pair_rows"|"rows"'),
        (["type"], "string", '"type" must be one of'),
        (["epoch"], ["seconds"], '"epoch"'),
        (["tick"], 0, '"tick"'),
        (["last"], 2**62, '"last"'),
        (["interval_steps", 1], 0, '"interval_steps"'),
        (["interval_rows"], [1], '"interval_rows"'),
        (["interval_lengths"], [1], '"interval_lengths"'),
        (["week"], [1], '"week"'),
        (["timeline_spreads"], [[0]], '"timeline_spreads"'),
        (["timelines", 0, 2], 1 << 20, '"timelines"'),
        (["burst_gap", 1, 0], 10**9, '"burst_gap"'),
        (["pair_span", 3], [], '"pair_span"'),
        (["pair_starts"], [[1]], '"pair_starts"'),
        (["sender_gap", 1, 0], 1 << 61, '"sender_gap"'),
        (["laws"], {"nodes": [0.5], "hubs": [], "pairs": 1, "arcs": 1}, '"hubs"'),
        (["ids"], [], 'unknown field "ids"'),
    ],
)
def test_an_unsound_model_is_refused(tmp_path, path, value, message):
    document = json.loads((FIXTURES / "version7/model.json").read_text())
    document = json.loads(encode_model(decode_model(document, "format 7")))
    *above, last = ["events", *path]
    reduce(getitem, above, document)[last] = value
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        Model.load(tmp_path / "model.json")


def test_the_oracle_takes_a_nan_for_a_miss():
    real = oracle.figures(oracle.made_up_log(sessions=300))
    found = real | {"replied": np.nan, "arc_gap": np.append(real["arc_gap"], np.nan)}
    assert oracle.misses(oracle.errors(found, real)).keys() == {"replied", "arc_gap"}
