"""The times of a schema's rows: their order, their spread and their future."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tcl_spark import compare, fit, generate, run, verify
from tests import schema_sources as sources
from tests.relational.making import OF_KEYS, made
from tests.schema_oracles import Database, errors, misses


@pytest.mark.parametrize("name", ["store", "forum", "social"])
def test_a_schema_goes_on_with_its_keys_and_no_row_before_its_parent(name, tmp_path, split_tables):
    schema = sources.write_schema(tmp_path / "source", tables := getattr(sources, name)())
    timed = {table: keys["time"] for table, (_, keys) in tables.items() if "time" in keys}
    times = pd.concat(pd.to_datetime(tables[table][0][own]) for table, own in timed.items())
    rows, last = len(times), times.max()
    until = (last + pd.Timedelta(days=400)).date()
    run(schema, tmp_path / "out", until=until, future_rows=rows, engine="local")
    source, output = Database(schema), Database(schema, tmp_path / "out")
    found = errors(source, source.measures(), output.measures(), 1)
    assert misses({name: found[name] for name in OF_KEYS[1:]}) == {} and verify(tmp_path / "out", engine="local")
    times = pd.concat(output.db.execute(f'SELECT "{own}" AS t FROM {it}').df()["t"] for it, own in timed.items())
    assert len(times) == pytest.approx(2 * rows, rel=0.02) and times.max() < pd.Timestamp(until)
    assert (times > last).mean() > 0.3


@pytest.mark.parametrize("joining_days", [30, 365])
def test_a_child_keeps_its_level_far_beyond_the_sources_ages(joining_days, tmp_path, split_tables):
    rng = np.random.default_rng(0)
    joined, days, buyers = rng.uniform(0, joining_days, 500), rng.uniform(0, 365, 12_000), rng.integers(0, 500, 12_000)
    users, orders = (sources.START + pd.to_timedelta(it, "D").round("s") for it in (joined, days))
    orders = pd.DataFrame({"buyer": buyers, "item": rng.zipf(1.3, len(days)) % 200, "at": orders})[
        days > joined[buyers]
    ]
    tables = {
        "users": (pd.DataFrame({"id": range(500), "at": users}), {"key": "id", "time": "at"}),
        "orders": (orders, {"time": "at", "references": {"buyer": "users", "item": "items"}}),
    }
    model = fit(sources.write_schema(tmp_path, tables), engine="local")
    graph = generate(model, until="2026-01-01", engine="local")
    times = graph.to_pandas("orders").merge(graph.to_pandas("users"), left_on="buyer", right_on="id")
    quarters = times["at_x"][times["at_x"] >= "2024"].dt.to_period("Q").value_counts().tolist()
    assert quarters == pytest.approx([(orders["at"] >= "2023-12-04").sum() * 91 / 28] * 8, rel=0.1)
    assert (times["at_x"] >= times["at_y"]).all()


def shop(days, buyers=150, nulls=0):
    """Users who join over so many days, and order some hours later. A share of the orders has no buyer."""
    rng = np.random.default_rng(0)
    joined = (sources.START + pd.to_timedelta(rng.integers(0, days * 24, buyers), "h")).as_unit("us")
    own = rng.integers(0, buyers, 900)
    orders = pd.DataFrame({"id": range(900), "buyer": sources.with_nulls(rng, own, nulls)})
    orders["at"] = sources.later(rng, joined[own], 30)
    return {
        "users": (pd.DataFrame({"id": range(buyers), "at": joined}), {"key": "id", "time": "at"}),
        "orders": (orders, {"key": "id", "time": "at", "references": {"buyer": "users"}}),
    }


@pytest.mark.parametrize("buyers", [40, 150])
def test_the_future_keeps_a_references_nulls_and_finds_every_row_a_parent(buyers, tmp_path, split_tables):
    tables = shop(20, buyers, nulls=0.3)
    del tables["users"][1]["time"]
    output, found = made(tables, tmp_path, until="2023-09-01", future_rows=5000)
    assert output.one("SELECT count(*) FROM orders") == 5900
    assert misses({name: found[name] for name in OF_KEYS[1:]}) == {}


@pytest.mark.parametrize("rounding", ["ceil", "floor"])
def test_no_date_reaches_the_day_of_until_by_following_a_time_on_the_day_before(rounding, tmp_path):
    tables = shop(20, buyers=900)
    tables["orders"][0]["at"] = getattr(tables["orders"][0]["at"].dt, rounding)("D").dt.date
    output, found = made(tables, tmp_path, until="2023-02-10")
    assert str(output.one('SELECT max("at") FROM users')).startswith("2023-02-09")
    assert str(output.one('SELECT max("at") FROM orders')) == "2023-02-09"
    assert misses({"before_parent": found["before_parent"]}) == {}


@pytest.mark.parametrize("step", [1, -1])
def test_in_a_circle_of_tables_the_rows_that_follow_their_parents_still_do(step, tmp_path):
    tables = shop(100)
    (users, keys), orders = tables["users"], tables["orders"][0]
    users["last_order"] = users["id"].map(orders.groupby("buyer")["id"].max()).astype("Int64")
    keys["references"] = {"last_order": "orders"}
    found = made(dict(list(tables.items())[::step]), tmp_path)[1]
    assert found["before_parent"]["orders.buyer"] == 0 and misses({name: found[name] for name in OF_KEYS[:4]}) == {}


def test_no_row_becomes_older_than_one_parent_by_being_older_than_another(tmp_path):
    rng, tables = np.random.default_rng(1), shop(100)
    orders, keys = tables["orders"]
    orders["offer"], keys["references"]["offer"] = rng.permutation(900), "offers"
    hours = np.where(rng.random(900) < 0.08, 5, -5).astype("timedelta64[h]")
    offers = pd.DataFrame({"id": orders["offer"], "at": orders["at"] + hours})
    tables["offers"] = offers, {"key": "id", "time": "at"}
    assert made(tables, tmp_path)[1]["before_parent"]["orders.buyer"] == 0


def test_since_keeps_a_schemas_later_rows_and_those_that_belong_to_them(tmp_path, split_tables):
    model = fit(sources.write_schema(tmp_path / "source", sources.store()), engine="local")
    whole, later = (generate(model, since=since, engine="local") for since in (None, "2023-04-01"))
    invoices, lines = map(whole.to_pandas, ("invoices", "lines"))
    invoices = invoices[invoices["issued"] >= "2023-04-01"]
    expected = {"invoices": invoices, "lines": lines[lines["invoice"].isin(invoices["number"])]}
    for name, rows in (expected | {"products": whole.to_pandas("products")}).items():
        assert len(rows) > 0 and later.to_pandas(name).equals(rows.reset_index(drop=True))
    assert later.write(tmp_path / "out") and verify(tmp_path / "out", engine="local")


def test_a_parents_rows_are_spread_over_time_as_in_the_source(tmp_path):
    rng = np.random.default_rng(0)
    visits = pd.DataFrame({"user": rng.integers(0, 300, 3000), "at": sources.later(rng, [sources.START] * 3000, 900)})
    output = made({"visits": (visits, {"time": "at", "references": {"user": "users"}})}, tmp_path)[0]
    span = 'SELECT median(own) FROM (SELECT epoch(max("at") - min("at")) AS own FROM visits GROUP BY "user")'
    source = Database(schema := tmp_path / "source/schema.toml")
    assert output.one(span) == pytest.approx(source.one(span), rel=0.15)
    gap = 'epoch("at" - lag("at") OVER (PARTITION BY "user" ORDER BY "at"))'
    gaps = (
        it.one(f"SELECT list(own) FROM (SELECT {gap} AS own FROM visits) WHERE own >= 0") for it in (source, output)
    )
    (found,) = compare(schema, tmp_path / "out", engine="local")["sections"]["table visits"]["comparisons"]
    assert found["measures"]["sender_gap_ks"]["error"] == pytest.approx(stats.ks_2samp(*gaps).statistic, abs=0.02)
