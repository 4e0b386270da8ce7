"""Made-up schemas on several shards, judged in DuckDB."""

import json
import re
import shutil

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import Model, TclSparkError, compare, generate, verify
from tests import schema_sources as sources
from tests.helpers import SHOP, TABLES, manifest_of, snapshot
from tests.relational.making import OF_KEYS, made
from tests.schema_oracles import LIMITS, Database, misses


def test_a_stores_keys_and_rules_hold_at_three_times_the_size(tmp_path, split_tables, retried_kernels):
    output, found = made(tables := sources.store(), tmp_path, scale=3)
    assert misses(found) == {}
    assert output.db.execute("FROM regions").df().values.tolist() == tables["regions"][0].values.tolist()
    assert output.one("SELECT count(DISTINCT till) FROM invoices") == 30
    assert (
        output.one("SELECT count(*) FROM lines l JOIN invoices i ON invoice = number WHERE l.customer <> i.customer")
        == 0
    )
    assert output.one("SELECT max(n) FROM (SELECT count(DISTINCT supplier) AS n FROM lines GROUP BY sku)") == 1
    assert output.one("SELECT count(*) FROM lines JOIN products USING (sku) WHERE total <> price * quantity") == 0
    assert output.one("SELECT count(*) - count(DISTINCT (sku, tag)) FROM tags") == 0
    of_gold = "SELECT avg(discount) FROM invoices JOIN customers ON customer = id WHERE level = 'gold'"
    assert output.one(of_gold) == pytest.approx(21, abs=0.5)
    assert not set(output.db.execute("SELECT id FROM customers").df()["id"]) & set(tables["customers"][0]["id"])


def test_a_forums_threads_have_no_cycle_and_stay_within_their_post(tmp_path, split_tables):
    output, found = made(sources.forum(), tmp_path, scale=3)
    assert misses(found) == {}
    replies = output.db.execute("SELECT id, parent FROM replies WHERE parent IS NOT NULL").fetchall()
    bosses = output.db.execute("SELECT id, boss FROM staff WHERE id <> boss").fetchall()
    assert all(nx.is_directed_acyclic_graph(nx.DiGraph(pairs)) for pairs in (replies, bosses))
    assert output.one("SELECT count(*) FROM replies c JOIN replies p ON c.parent = p.id WHERE c.post <> p.post") == 0
    assert output.one("SELECT count(*) FROM likes WHERE post IS NOT NULL AND reply IS NOT NULL") == 0
    assert output.one("SELECT count(*) - count(DISTINCT lead) FROM teams") == 0


def test_friends_buy_the_same_things_on_invoices_of_one_user_and_time(tmp_path):
    output, found = made(sources.social(), tmp_path, scale=2)
    assert misses(found) == {} and found["cross"] and found["triangles"]
    assert output.one('SELECT count(DISTINCT (invoice, "user", "at")) - count(DISTINCT invoice) FROM orders') == 0
    assert output.one("SELECT count(DISTINCT invoice) FROM orders") == pytest.approx(2 * 1800, rel=0.02)
    orders, keys = sources.social()["orders"]
    del keys["references"]["invoice"], orders["invoice"]
    logged, times = made({"orders": (orders, keys)}, tmp_path / "log", scale=2)[0], 'count(DISTINCT ("user", "at"))'
    assert [it.one(f"SELECT {times} FROM orders") for it in (output, logged)] == pytest.approx([2 * 1800] * 2, rel=0.03)


def test_a_table_whose_first_reference_is_to_itself(tmp_path):
    tables = {name: table for name, table in sources.forum(200).items() if name in ("posts", "replies")}
    tables["replies"][1]["references"] = {"parent": "replies", "author": "staff"}
    found = made(tables, tmp_path)[1]
    assert misses({name: found[name] for name in OF_KEYS}) == {}


@st.composite
def schemas(draw):
    """Up to three tables, whose references may be null, unknown, to a later table, to a node type or to itself."""
    rng, names, tables = np.random.default_rng(draw(st.integers(0, 99))), "abc"[: draw(st.integers(1, 3))], {}
    sizes = {name: draw(st.sampled_from([40, 150])) for name in f"{names}n"}
    for name in names:
        rows, keys = pd.DataFrame({"id": np.arange(sizes[name])}), {"key": "id", "references": {}}
        for at, other in enumerate(draw(st.lists(st.sampled_from(f"{names}n"), max_size=3))):
            values = rng.integers(0, sizes[other] + draw(st.sampled_from([0, 10])), len(rows))
            rows[f"to{at}"] = sources.with_nulls(rng, values, draw(st.sampled_from([0, 0.3])))
            keys["references"][f"to{at}"] = other
        if draw(st.booleans()):
            rows["at"], keys["time"], keys["public"] = (
                sources.later(rng, [sources.START] * len(rows), 900),
                "at",
                ["at"],
            )
        tables[name] = rows, keys
    return tables


@settings(max_examples=10)
@given(schemas(), st.sampled_from([1, 2.5]))
def test_any_schema_gives_its_rows_with_unique_keys_and_no_new_kind_of_stray(tmp_path_factory, tables, scale):
    output, found = made(tables, folder := tmp_path_factory.mktemp("any"), scale, accept_misses=True)
    source = Database(folder / "source/schema.toml").measures()
    assert not any(found["repeated_keys"].values()) and max(map(abs, found["rows"].values())) <= LIMITS["rows"]
    assert [name for name, share in output.measures()["orphan"].items() if share and not source["orphan"][name]] == []
    verify(folder / "out", engine="local")


def test_no_value_of_a_few_parents_is_written_however_many_rows_have_it(tmp_path):
    rng = np.random.default_rng(0)
    accounts = pd.DataFrame({"id": np.arange(600), "owner": np.arange(600) // 20})
    payments = pd.DataFrame({"account": rng.integers(0, 600, 4000), "purpose": rng.choice(["rent", "food"], 4000)})
    payments.loc[payments["account"] < 60, "purpose"] = "clinic"  # 60 accounts, of three owners
    places = pd.DataFrame({"code": ["home", "abroad", "embassy"]})
    payments["place"] = np.where(payments["account"] == 77, "embassy", rng.choice(["home", "abroad"], 4000))
    tables = {
        "places": (places, {"key": "code", "public": True}),
        "accounts": (accounts, {"key": "id", "references": {"owner": "owners"}}),
        "payments": (payments, {"references": {"account": "accounts", "place": "places"}}),
    }
    output = made(tables, tmp_path)[0]
    assert output.one("SELECT list(DISTINCT purpose ORDER BY purpose) FROM payments") == ["food", "rare_1", "rent"]
    assert "clinic" not in (tmp_path / "out/model.json").read_text()
    named = json.loads((tmp_path / "out/model.json").read_text())["tables"][2]["references"][1]["named"]
    assert sorted(row[0] for row in named) == [0, 1]


@pytest.mark.parametrize("flags", [["--format", "csv"], ["--format", "tsv", "--partition-by", "month"]])
def test_text_files_have_the_same_rows_and_verify(cli, tmp_path, flags):
    wanted = generate(Model.load(TABLES), engine="local")
    assert cli("generate", TABLES, tmp_path, "--engine", "local", *flags)[0] == 0
    assert verify(tmp_path, engine="local")["checksum"] == wanted.write(tmp_path / "_parquet")["checksum"]
    parts = [pd.read_csv(it, sep="," if "csv" in flags else "\t") for it in tmp_path.glob("tables/orders/**/part-*")]
    assert sorted(pd.concat(parts)["id"]) == sorted(wanted.to_pandas("orders")["id"])


def test_a_rerun_does_nothing_and_a_dry_run_names_every_table(cli, tmp_path):
    command = ["run", SHOP, tmp_path / "out", "--scale", 2, "--engine", "local"]
    summary = cli(*command, "--dry-run")[1]
    assert "users: 1,200 rows" in summary and "products: 200 rows" in summary and not (tmp_path / "out").exists()
    assert cli(*command)[0] == 0
    before = snapshot(tmp_path)
    assert "already finished" in cli(*command)[1] and snapshot(tmp_path) == before


@pytest.mark.parametrize(("column", "fault"), [("id", "repeats"), ("user_id", "user_id")])
def test_verify_finds_a_wrong_key_that_the_manifest_vouches_for(monkeypatch, tmp_path, column, fault):
    """The tables are spoilt before they are written, so their checksums are right."""
    from tcl_spark.relational import sheets

    def spoilt(schema, shard, rows, piece=sheets._piece):
        if schema.name.endswith("orders"):
            (name,) = (name for name, heading in schema.headings.items() if heading == column)
            rows = rows | {name: np.append([10.0**6] * 2, rows[name][2:])}
        return piece(schema, shard, rows)

    monkeypatch.setattr(sheets, "_piece", spoilt)
    generate(Model.load(TABLES), engine="local").write(tmp_path)
    with pytest.raises(TclSparkError, match=f"orders.*{fault}"):
        verify(tmp_path, engine="local")


def test_compare_has_the_oracles_figures_and_its_page_has_a_section_for_each_table(tmp_path):
    sections = compare(SHOP, TABLES, html=tmp_path / "page.html", engine="local")["sections"]
    for at, database in enumerate((Database(SHOP), Database(SHOP, TABLES))):
        wanted, (orders, friends, ties) = (
            database.measures(),
            (sections[name]["graphs"][at] for name in ("table orders", "table friends", "ties")),
        )
        assert orders["table_rows of orders"] == wanted["rows"]["orders"]
        assert orders["null of user_id"] == pytest.approx(wanted["null"]["orders.user_id"])
        assert orders["before_parent of user_id"] == pytest.approx(wanted["before_parent"]["orders.user_id"])
        assert orders["distinct of user_id and sku"] == pytest.approx(wanted["distinct"]["orders"])
        assert friends["triangles"] == wanted["triangles"]["friends"]
        assert ties["cross of friends and orders"] == wanted["cross"]["friends~orders"]
        found = ties["counts of friends.user_id and orders.user_id"]
        assert found == pytest.approx(wanted["counts"]["friends.user_id~orders.user_id"], abs=0.005)
    page = (tmp_path / "page.html").read_text()
    assert re.findall("<h2>(.*?)<", page) == [*(f"Table {name}" for name in Database(SHOP).tables), "Ties"]


def test_a_stored_output_verifies_and_gives_its_tables_again(tmp_path):
    assert verify(shutil.copytree(TABLES, tmp_path / "copy"), engine="local") == manifest_of(TABLES)
    graph = generate(Model.load(TABLES), scale=manifest_of(TABLES)["options"]["scale"], engine="local")
    for name in manifest_of(TABLES)["tables"]:
        old, new = pq.read_table(TABLES / "tables" / name), graph.to_arrow(name)
        assert (old.shape, old.column_names, old.schema.types) == (new.shape, new.column_names, new.schema.types)
