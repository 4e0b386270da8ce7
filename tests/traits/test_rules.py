"""A source's rules are found, listed, kept in every row, and missed by no comparison."""

import re
from base64 import b64decode
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import Model, compare, export, fit, generate, run, verify
from tcl_spark.shards.samples import DATE, TIMESTAMP
from tcl_spark.traits.columns.calendar import PARTS, zones
from tcl_spark.traits.columns.marginal import Marginal
from tests import column_answers
from tests.column_oracles import leave_untuned
from tests.helpers import needs_data
from tests.rule_sources import broken, orders

ORDERS = {"time": "time", "edge_columns": list(orders())[3:], "engine": "local"}
ROWS = np.arange(3000)
ENDS = pd.DataFrame({"src": ROWS % 97, "dst": 100 + ROWS % 89})


@cache
def fitted():
    return fit(orders(), method="cl", **ORDERS)


def drawn(source, **options):
    columns = [name for name in source if name not in ("src", "dst", "time")]
    model = fit(source, edge_columns=columns, engine="local", **{"method": "cl"} | options)
    return generate(model, scale=2, engine="local").to_pandas(), model.input_report.get("rules", [])


def test_each_kind_of_rule_is_listed_and_kept_on_several_shards(tmp_path, eight_shards, retried_kernels, untuned):
    assert set(fitted().input_report["rules"]) >= {
        "the sender decides 'from_city'",
        "'from_city' decides 'country'",
        "'gross' = 'price' x 'quantity'",
        "'net' = 'gross' - 'discount'",
        "'tax' = 0.19 x 'net'",
        "'discount' <= 'gross'",
        "'sent_at' >= the time",
        "'status' decides whether 'sent_at' is null",
        "'hour' is the hour of the time in UTC+01:00",
        "'basket' decides the sender",
    }
    fitted().save(tmp_path / "model.json")
    rows = generate(Model.load(tmp_path / "model.json"), scale=3, engine="local").to_pandas()
    assert broken(rows) == {} and len(broken(orders())) == 3
    assert rows["gross"].mean() == pytest.approx(orders()["gross"].mean(), rel=0.05)
    assert rows.groupby("dst")["price"].nunique().max() == 2


def test_a_comparison_catches_broken_rules_new_combinations_and_wrong_sums():
    source, options = orders(), ORDERS | {"edge_columns": ["from_city", "country", "price", "quantity", "sent_at"]}
    late = source.assign(sent_at=source["sent_at"].mask(source.index % 100 == 0, source["time"] - pd.Timedelta("1h")))
    mixed = source.assign(**{name: np.roll(source[name], 3000) for name in ("country", "quantity")})
    report = compare(source, source[::-1], late, mixed, source.assign(quantity=source["quantity"] + 3), **options)
    errors = [
        {
            name: found["measures"][f"edge_column_{name}"]["error"]
            for name in ("rules", "combinations", "sum", "product")
        }
        for found in report["comparisons"]
    ]
    assert set(errors[0].values()) == {0}
    assert errors[1]["rules"] == pytest.approx(broken(late)["sent_at"] / late["sent_at"].count())
    assert errors[2]["combinations"] == pytest.approx(broken(mixed)["a city has its country"] / len(source), abs=0.001)
    revenues = [(rows["price"] * rows["quantity"]).sum() for rows in (source, mixed)]
    assert errors[2]["product"] == pytest.approx(revenues[1] / revenues[0] - 1, rel=0.02) and errors[2]["sum"] == 0
    assert errors[3]["sum"] == pytest.approx(3 / source["quantity"].mean(), rel=0.03)


@pytest.mark.parametrize(("strays", "is_found"), [(3, True), (4, False)])
def test_a_rule_may_be_broken_in_a_thousandth_of_the_rows(strays, is_found, untuned):
    one, other = np.random.default_rng(0).integers(1000, size=(2, len(ROWS)))
    _, rules = drawn(ENDS.assign(a=one, b=other, c=one + other + 7 * (strays > ROWS)))
    assert ("'c' = 'a' + 'b'" in rules) == is_found


@given(st.integers(0, 80_000), st.sampled_from([(DATE, "date", 1), (TIMESTAMP, "timestamp", 10**6)]))
def test_a_time_that_is_moved_to_the_end_of_a_day_stays_in_it(day, kind):
    (form, type_, step), end = kind, (day + 1) * 86400 * 10**6
    marginal = Marginal(name="joined", type=type_, form=form, pieces=[], digits=0, step=step)
    (moved,) = marginal.bounded(np.array([end + 0.0]), np.array([np.nan]), np.array([end - 1.0]))
    assert moved == end - (86400 if form == DATE else 1) * 10**6


def test_unrelated_columns_have_no_rule(untuned):
    rng = np.random.default_rng(0)
    columns = {"a": rng.random(3000), "b": 5 + rng.random(3000), "c": rng.random(3000) < 0.004, "d": 7, "e": ROWS % 3}
    source = ENDS.assign(**columns, f=rng.choice(["x", "y", None], 3000))
    assert drawn(pd.concat([source, source[:300]]))[1] == []


@settings(max_examples=12)
@given(st.permutations(["low", "mid", "high", "sum", "kind", "group"]), st.integers(0, 2), st.sampled_from([0, 0.2]))
def test_rules_hold_whatever_the_order_of_the_columns(order, digits, nulls):
    rng = np.random.default_rng(digits)
    low, mid, high = np.sort(rng.lognormal(4, 1, (3, 800)).round(digits), axis=0)
    kinds = np.minimum(rng.zipf(1.5, 800), 30)
    source = ENDS[:800].assign(
        low=low, mid=np.where(rng.random(800) < nulls, np.nan, mid), high=high, sum=(low + high).round(2)
    )
    source = source.assign(kind=[f"k{kind}" for kind in kinds], group=[f"g{kind % 4}" for kind in kinds])
    with pytest.MonkeyPatch.context() as patch:
        leave_untuned(patch)
        rows, _ = drawn(source[["src", "dst", *order]])
    assert (
        not ((rows["low"] > rows["mid"]) | (rows["mid"] > rows["high"])).any() and (rows["low"] <= rows["high"]).all()
    )
    assert np.allclose(rows["low"] + rows["high"], rows["sum"], rtol=0, atol=1e-9)
    assert rows.groupby("kind")["group"].nunique().max() == 1


def test_a_category_keeps_to_a_coarser_one_that_an_end_decides(untuned):
    rng = np.random.default_rng(0)
    lands = ENDS["src"] % 5
    rows, rules = drawn(
        ENDS.assign(land=[f"l{land}" for land in lands], town=[f"t{land}.{rng.zipf(2) % 9}" for land in lands])
    )
    assert sorted(rules) == ["'town' decides 'land'", "the sender decides 'land'"]
    assert rows.groupby("town")["land"].nunique().max() == rows.groupby("src")["land"].nunique().max() == 1


def test_without_direction_a_column_still_describes_its_end(tmp_path, engine, many_shards, untuned):
    """Also where the real ids turn a row round."""
    ends = np.random.default_rng(0).integers(200, size=(3000, 2))
    source = pd.DataFrame(ends, columns=["src", "dst"]).assign(a=ends[:, 0] % 3, b=ends[:, 1] % 3)
    run(source, tmp_path, edge_columns="a,b", directed=False, method="cl", keep_ids=True, engine=engine)
    rows = pd.read_parquet(tmp_path / "edges")
    both = pd.concat([rows.groupby(end)[column].unique() for end, column in (("src", "a"), ("dst", "b"))]).explode()
    assert both.groupby(level=0).nunique().max() == 1 and both.nunique() == 3


@pytest.mark.parametrize("zone", ["America/New_York", "Australia/Adelaide", "Asia/Kolkata"])
def test_the_parts_of_a_time_are_those_of_pandas(zone):
    times = pd.to_datetime(np.random.default_rng(0).integers(0, 2**31 - 10**7, 20_000), unit="s", utc=True)
    own = next(it for it in zones() if it.name == {"Asia/Kolkata": "UTC+05:30"}.get(zone, zone))
    local, expected = own.local(times.as_unit("us").asi8.astype(float)), times.tz_convert(zone)
    names = {"day of the year": "dayofyear"} | {
        it: it for it in ("year", "quarter", "month", "day", "weekday", "hour", "minute")
    }
    for part, name in names.items():
        assert PARTS[part](local).tolist() == getattr(expected, name).tolist(), part
    assert PARTS["week"](local).tolist() == expected.isocalendar()["week"].tolist()


def test_edge_columns_follow_the_labels_and_columns_of_their_ends(eight_shards, many_shards, untuned):
    rng = np.random.default_rng(0)
    nodes = pd.DataFrame(
        {"id": range(400), "kind": rng.choice(["shop", "home"], 400), "rate": rng.integers(1, 90, 400) / 4}
    )
    nodes["floors"] = np.where(nodes["kind"] == "shop", 1, rng.integers(2, 6, 400))
    rows = pd.DataFrame(rng.integers(400, size=(4000, 2)), columns=["src", "dst"]).assign(
        hours=rng.integers(1, 9, 4000)
    )
    rows["fee"] = rows["hours"] * nodes["rate"].to_numpy()[rows["dst"]]
    rows["tip"] = (rng.random(4000) + (nodes["kind"] == "shop").to_numpy()[rows["src"]]).round(3)
    model = fit(
        rows,
        nodes=nodes,
        label="kind",
        node_columns="rate,floors",
        edge_columns="hours,fee,tip",
        engine="local",
        accept_misses=True,
    )
    graph = generate(model, scale=2, engine="local", accept_misses=True)
    found, own = graph.to_pandas(), graph.to_pandas("vertices").set_index("id")
    assert (found["fee"] == found["hours"] * own["rate"][found["dst"]].to_numpy()).all()
    assert ((found["tip"] > 1) == (own["label"][found["src"]] == "shop").to_numpy()).mean() > 0.97
    assert ((own["floors"] == 1) == (own["label"] == "shop")).all()
    assert generate(model, method="cl", engine="local").to_pandas()["fee"].between(0.25, 200).all()


@pytest.mark.parametrize("time", [None, "time"])
@pytest.mark.parametrize("directed", [True, False])
def test_a_log_keeps_its_self_loops(tmp_path, time, directed, eight_shards, many_shards, untuned):
    """A tenth of the nodes have them, and they take longer."""
    source = orders()[["src", "dst", "time"]].assign(minutes=np.arange(len(orders())) % 20)
    loops = source[source["src"] % 10 == 3].assign(
        dst=lambda rows: rows["src"], minutes=lambda rows: rows["minutes"] + 100
    )
    source = pd.concat([source, loops, loops[:1].assign(src=9999, dst=9999)])
    model = fit(source, time=time, edge_columns="minutes", directed=directed, method="cl", engine="local")
    graph = generate(model, scale=2, engine="local")
    rows, manifest = graph.to_pandas(), graph.write(tmp_path / "out")
    is_loop, expected = rows["src"] == rows["dst"], (source["src"] == source["dst"]).sum()
    assert len(rows) == 2 * len(source) and is_loop.sum() == manifest["counts"]["self_loops"] == 2 * expected
    assert rows["src"][is_loop].nunique() < 0.2 * rows["src"].nunique() and (is_loop == (rows["minutes"] >= 100)).all()
    assert verify(tmp_path / "out", engine="local") == manifest
    export(
        tmp_path / "out",
        tmp_path / "plain",
        as_="graphalytics",
        leave_out=[*filter(None, [time]), "minutes"],
        engine="local",
    )
    assert len((tmp_path / "plain/plain.e").read_text().splitlines()) == len(rows[~is_loop].groupby(["src", "dst"]))


@needs_data
@pytest.mark.parametrize("name", ["Bikes", "Planes"])
def test_public_tables_give_right_answers(name, untuned):
    """benchmarks/columns.py asks the larger ones too, with more seeds."""
    graph = generate(column_answers.fitted(name, **{"method": "cl"} if name == "Bikes" else {}), engine="local")
    answers = column_answers.answers_of(name, graph, 1)
    assert answers.pop("Bikes: round trips", 0.063) == pytest.approx(0.063, abs=0.001) and max(answers.values()) <= 0.02


def test_a_text_goes_with_the_id_that_decides_it(eight_shards, untuned):
    codes = np.random.default_rng(0).integers(1200, size=len(ROWS))
    rows, rules = drawn(
        ENDS.assign(
            sku_id=codes * 7,
            title=[f"item number {code}" for code in codes],
            mail=ENDS["src"].map("u{}@example.org".format).str.pad(300, fillchar="x"),
        )
    )
    assert {"'sku_id' decides 'title'", "the sender decides 'mail'"} <= set(rules)
    for one, other in (("sku_id", "title"), ("src", "mail")):
        assert rows[one].nunique() == rows[other].nunique() == len(rows.groupby([one, other]))


def test_the_page_plots_each_column_and_leaves_out_what_cannot_apply(tmp_path):
    source = orders()[:1500].assign(dst=lambda rows: rows["dst"].mask(rows.index < 7) + 1000)
    options = ORDERS | {"edge_columns": ["price", "status", "note"], "bipartite": True, "skip_bad_rows": True}
    report = compare(source, source, html=tmp_path / "page.html", limit={"triangles_per_edge": 0}, **options)
    page = (tmp_path / "page.html").read_text()
    graph, times, growth, columns = (b64decode(plot).decode() for plot in re.findall(r"base64,([^\"]+)", page))
    assert all(f"<!-- {name} -->" in columns for name in options["edge_columns"]) and "60 periods" in times
    assert "nodes that have had a row" in growth and "pairs that have had a row" in growth
    assert "7 were dropped: 7 bad rows" in page and "four-cycles" in page
    assert "triangles" not in page and "lustering" not in graph
    assert {"triangles_per_edge", "edge_column_product"}.isdisjoint(report["comparisons"][0]["measures"])
