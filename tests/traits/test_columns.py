"""Columns measure like the source's, on any shards and engine, and their models hold only what the manual says."""

import json
from functools import cache, reduce
from operator import getitem

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import InputError, Model, compare, fit, generate
from tcl_spark.ingest.columns import gathering, sampling
from tcl_spark.model.model import encode_model
from tcl_spark.shards.engines.local import LocalEngine
from tests import column_oracles as oracle
from tests import event_oracles
from tests.helpers import FIXTURES

PAYMENTS = {"src": "src", "dst": "dst", "edge_columns": ["amount", "fee", "country", "is_refund"]}
KINDS = {"directed": {"directed": True}, "undirected": {"directed": False}, "two sides": {"bipartite": True}}


@cache
def payments():
    return oracle.made_up_payments(nodes=3000, sessions=8000)


@cache
def people():
    """Ages follow the communities, and incomes the degrees."""
    graph, rng = nx.powerlaw_cluster_graph(200, 3, 0.5, seed=0), np.random.default_rng(0)
    edges = np.concatenate(
        [np.array(graph.edges) + 200 * town for town in range(8)] + [rng.integers(1600, size=(200, 2))]
    )
    edges = pd.DataFrame(edges[edges[:, 0] != edges[:, 1]], columns=["src", "dst"])
    degrees, ids = oracle.degrees_of(edges).sort_index().to_numpy(), np.arange(1600)
    ages = np.round(30 + 3 * (ids // 200) + 6 * rng.normal(size=1600)).astype(int)
    incomes = np.round(np.exp(6 + np.log(degrees) + ages / 30 + 0.5 * rng.normal(size=1600)), 2)
    return edges, pd.DataFrame({"id": ids, "age": ages, "income": np.where(rng.random(1600) < 0.1, np.nan, incomes)})


def tables_of(model, engine="local", **options):
    graph = generate(model, engine=engine, **options)
    return graph.to_arrow().to_pandas(), graph.to_arrow("vertices").to_pandas()


@pytest.mark.parametrize(("time", "is_sampled"), [(None, False), pytest.param("time", True, marks=pytest.mark.cluster)])
def test_edge_columns_measure_like_the_source_where_shuffled_ones_do_not(time, is_sampled, request, monkeypatch):
    if is_sampled:
        request.getfixturevalue("eight_shards")
        request.getfixturevalue("many_shards")
        monkeypatch.setattr(sampling, "SOURCE_ROWS", 8000)
        monkeypatch.setattr(gathering, "LISTED", 50)
    source, scale = payments(), 4 if is_sampled else 1
    model = fit(source, time=time, directed=True, method="matched", engine="local", **PAYMENTS)
    rows, _ = tables_of(model, method="matched", scale=scale)
    assert (len(rows), len(rows.groupby(["src", "dst"]))) == (
        scale * len(source),
        scale * len(source.groupby(["src", "dst"])),
    )
    assert oracle.misses(oracle.row_errors(source, rows)) == {}
    assert rows["amount"].mean() == pytest.approx(source["amount"].mean(), rel=0.03)
    assert rows["amount"].between(source["amount"].min(), source["amount"].max()).all()
    assert (rows["amount"] == 9.99).mean() == pytest.approx((source["amount"] == 9.99).mean(), abs=0.002)
    assert (rows["amount"] == rows["amount"].round(2)).all() and rows["amount"].nunique() > source[
        "amount"
    ].nunique() / 2
    shuffled = source.assign(amount=source["amount"].sample(frac=1, random_state=0).to_numpy())
    assert {"sender", "columns"} <= {kind for kind, *_ in oracle.misses(oracle.row_errors(source, shuffled))}


@pytest.mark.parametrize("scale", [1, 30])
def test_node_columns_measure_like_the_source(scale, eight_shards, many_shards):
    edges, nodes = people()
    model = fit(edges, nodes=nodes, node_columns="age,income", method="matched", engine="local")
    assert oracle.misses(oracle.node_errors((edges, nodes), tables_of(model, method="matched", scale=scale))) == {}
    shuffled = nodes.assign(id=np.random.default_rng(0).permutation(nodes["id"]))
    assert {("neighbours", "age"), ("degree", "income")} <= oracle.misses(
        oracle.node_errors(people(), (edges, shuffled))
    ).keys()


@pytest.mark.parametrize("kind", KINDS)
def test_rows_repeat_without_a_time_as_in_the_source(kind, eight_shards, many_shards, retried_kernels):
    source = oracle.made_up_payments(nodes=300, sessions=4000)  # so that each shard has a fair sample of the nodes
    model = fit(source, edge_columns="is_refund", src=0, dst=1, method="matched", engine="local", **KINDS[kind])
    source = source.assign(dst=source["dst"] + 1000 * (kind == "two sides"))
    real = event_oracles.figures(event_oracles.as_log(source[["src", "dst", "time"]], kind == "undirected"), False)
    rows, _ = tables_of(model, method="matched", scale=3)
    found = event_oracles.figures(event_oracles.as_log(rows[["src", "dst"]].assign(time=0)), with_paths=False)
    assert list(rows) == ["src", "dst", "is_refund"] and (kind == "directed" or (rows["src"] < rows["dst"]).all())
    assert (len(rows), len(found["arc_rows"])) == (3 * len(source), 3 * len(real["arc_rows"]))
    assert not {"arc_rows", "node_rows"} & event_oracles.misses(event_oracles.errors(found, real)).keys()


def test_columns_leave_the_arcs_and_the_labels_as_they_are(eight_shards):
    edges, nodes = people()
    nodes, options = nodes.assign(town=nodes["id"] // 200), {"directed": True, "method": "matched", "engine": "local"}
    edges, nodes = edges[edges.max(axis=1) < 400], nodes[:400]
    plain = fit(edges, nodes=nodes, label="town", **options)
    model = fit(
        edges.assign(w=edges["src"] % 3), nodes=nodes, label="town", node_columns="age", edge_columns="w", **options
    )
    (one, its_nodes), (other, others_nodes) = (tables_of(each, method="matched") for each in (plain, model))
    assert sorted(map(tuple, one.to_numpy())) == sorted(map(tuple, other[["src", "dst"]].to_numpy()))
    assert its_nodes.equals(others_nodes.drop(columns="age")) and b"_columns" not in encode_model(plain)
    assert "The model has node columns" in generate(model, method="tcl", engine="local")._plan.warnings[-1]


def test_a_table_of_one_side_gives_the_other_nulls():
    rng = np.random.default_rng(0)
    ratings = pd.DataFrame(
        {"user": rng.integers(300, size=1500), "film": rng.integers(100, size=1500), "at": rng.integers(99, size=1500)}
    )
    films = pd.DataFrame({"film": range(100), "year": rng.integers(1990, 2000, 100)})
    options = {"src": "user", "dst": "film", "time": "at", "bipartite": True, "method": "matched", "engine": "local"}
    _, nodes = tables_of(fit(ratings, nodes=films, node_columns="year", **options), method="matched", scale=5)
    assert (nodes["year"].isna() == (nodes["side"] == 0)).all()


def test_a_tie_that_is_out_of_reach_is_named(tmp_path):
    """Nearly every edge joins an odd node to an even one."""
    rng = np.random.default_rng(0)
    edges = pd.DataFrame(2 * rng.integers(600, size=(9000, 2)) + [0, 1], columns=["src", "dst"])
    nodes = pd.DataFrame({"id": range(1200), "is_odd": np.arange(1200) % 2 == 1})
    model = fit(edges, nodes=nodes, node_columns="is_odd", method="matched", engine="local")
    warning = generate(model, method="matched", engine="local").write(tmp_path / "out")["warnings"][0]
    assert "of 'is_odd' with its neighbour's values" in warning and warning.endswith("was -1.00.")


def test_the_model_does_not_depend_on_the_order_of_the_rows(tmp_path, many_shards, monkeypatch):
    monkeypatch.setattr(sampling, "SOURCE_ROWS", 500)
    source = oracle.made_up_payments().assign(country=lambda rows: rows["country"].to_numpy()[::-1]).replace("NA", "NO")
    flipped = source.sample(frac=1, random_state=0).rename(columns={"src": "dst", "dst": "src"})
    (tmp_path / "parts").mkdir()
    source.to_csv(tmp_path / "whole.csv", index=False)
    for part in range(3):
        flipped[part::3].to_csv(tmp_path / f"parts/{part}.csv", index=False)
    options = PAYMENTS | {"directed": False, "method": "tcl", "engine": "local"}
    assert fit(tmp_path / "parts", **options) == fit(tmp_path / "whole.csv", **options)


def test_no_kernel_gets_most_rows_of_a_busy_pair(monkeypatch, eight_shards):
    monkeypatch.setattr("tcl_spark.ingest.load.shard_count", lambda _: 8)
    monkeypatch.setattr(sampling, "SOURCE_ROWS", 2000)
    monkeypatch.setattr("tcl_spark.traits.columns.edges.TRIAL_ROWS", 2000)
    superstep, sizes = LocalEngine._superstep, []

    def watched(self, states, *rest):
        result = superstep(self, states, *rest)
        sizes.extend(np.shape(values)[-1] for state in states for values in state.values())
        return result

    monkeypatch.setattr(LocalEngine, "_superstep", watched)
    source = oracle.made_up_payments()[["src", "dst", "is_refund"]]
    source = pd.concat([source, source.iloc[[0] * 150_000]])
    rows, _ = tables_of(fit(source, edge_columns="is_refund", method="tcl", engine="local"))
    assert len(source) / 8 <= max(sizes) < len(source) / 4
    assert rows.groupby(["src", "dst"]).size().nlargest(2).sum() == pytest.approx(150_000, rel=0.01)


VALUES = [
    st.integers(-3, 3),
    st.integers(-(2**63), 2**63 - 1),
    st.integers(-(10**45), 10**45),
    st.floats(-1e200, 1e200),
    st.decimals(-(10**9), 10**9, places=4),
    st.booleans(),
    st.dates(),
    st.sampled_from(["a", "b,", 'c"', "é"]),
]


@settings(max_examples=40)
@given(
    st.sampled_from(VALUES).flatmap(lambda values: st.lists(st.none() | values, min_size=1, max_size=20).filter(any)),
    st.sampled_from(list(KINDS)),
    st.integers(1, 300),
    st.sampled_from([1, 4]),
    st.sampled_from([None, "x"]),
)
def test_any_small_column_gives_values_within_its_range(tmp_path_factory, values, kind, size, shards, public):
    """Unless it is public, each row has nodes of its own, and there are ten with a value at least."""
    values = values if public else values * -(-10 // sum(value is not None for value in values))
    rows = np.arange(len(values))
    ends = (rows % 3, 3 + rows % 4) if public else (2 * rows, 2 * rows + 1)
    if not public and set(values) - {None} == {True, False}:  # of which neither may have ten
        values, ends = values * 10, (2 * np.arange(10 * len(rows)), 2 * np.arange(10 * len(rows)) + 1)
    source = pd.DataFrame({"src": ends[0], "dst": ends[1], "x": pd.Series(values, dtype=object)})
    path = tmp_path_factory.mktemp("columns") / "model.json"
    with pytest.MonkeyPatch.context() as patch:
        for module in ("ingest.load", "methods.base"):
            patch.setattr(f"tcl_spark.{module}.shard_count", lambda _: shards)
        oracle.leave_untuned(patch)
        fit(source, edge_columns="x", public=public, method="cl", engine="local", **KINDS[kind]).save(path)
        found = generate(Model.load(path), method="cl", edges=size, engine="local").to_arrow()["x"].to_pylist()
    real, drawn = ([value for value in own if value is not None] for own in (values, found))
    assert len(found) == size and (None in values or len(drawn) == size)
    if isinstance(real[0], str):
        assert all(real.count(value) >= (1 if public else 10) or value.startswith("rare_") for value in drawn)
    else:
        real, drawn = ([getattr(value, "toordinal", lambda: float(value))() for value in own] for own in (real, drawn))  # noqa: B023
        slack = 1e-13 * max(map(abs, real))
        assert all(min(real) - slack <= value <= max(real) + slack for value in drawn)


def test_compare_agrees_with_the_oracle(many_shards):
    source = oracle.made_up_payments().drop(columns=["time", "country", "is_refund", "fee"])
    other = source.assign(amount=1.3 * source["amount"].sample(frac=1, random_state=0).to_numpy())
    (found,) = compare(source, other, edge_columns="amount", directed=True, engine="local")["comparisons"]
    gaps = oracle.row_errors(source, other)
    for name, kinds in {"values": ["values"], "degree": ["degree"], "likeness": ["sender", "receiver", "pair"]}.items():
        expected = max((gap for key, gap in gaps.items() if key[0] in kinds), key=abs)
        assert found["measures"][f"edge_column_{name}"]["error"] == pytest.approx(expected, abs=0.005)
    assert "edge column's likeness" in found["summary"]

    edges, nodes = people()
    figures = compare(edges, nodes=nodes, node_columns="age,income", engine="local")["graphs"][0]["node_columns"]
    ends = nodes["age"].to_numpy()[np.unique(np.sort(edges.to_numpy()), axis=0)]
    neighbours = pd.DataFrame(np.vstack([ends, ends[:, ::-1]])).corr("spearman")[0][1]
    assert figures[0]["relations"]["neighbour"] == pytest.approx(neighbours, abs=0.005)
    assert figures[0]["columns"]["income"] == pytest.approx(nodes.corr("spearman")["age"]["income"], abs=0.01)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["edge_columns"], 3, '"edge_columns" must be an object'),
        (["edge_columns", "columns"], [], '"columns" must be 1 to 64'),
        (["edge_columns", "columns", 0], "other", '"columns" must be'),
        (["edge_columns", "variables", 0, "type"], "double; drop table x", '"type"'),
        (["edge_columns", "variables", 0, "step"], 0, '"step"'),
        (["edge_columns", "variables", 0, "pieces", 0], [1, 2, 3], '"pieces"'),
        (["edge_columns", "variables", 0, "bins"], [], '"bins"'),
        (["edge_columns", "variables", 0, "key"], ["value total"], '"variables" must be in an order'),
        (["edge_columns", "variables", 0, "tree"], {"layers": [], "bins": [[99]], "rows": [[1]]}, '"bins"'),
        (
            ["edge_columns", "variables", 0, "tree"],
            {"layers": [["x", [[1]]]], "bins": [[0]], "rows": [[1]]},
            '"layers"',
        ),
        (["edge_columns", "variables", 0, "ties"], {"time": 2}, '"ties"'),
        (["edge_columns", "variables", -1, "made_up", "style"], "poem", '"style"'),
        (["edge_columns", "rules", 0, "kind"], "eval", '"kind"'),
        (["edge_columns", "rules", 0, "others"], ["value x"], '"rules"|"variables"'),
        (["node_columns", "ids"], [], 'unknown field "ids"'),
        (["loops", "rows"], 0, '"rows"'),
        (["version5-columns", "repeats", "rows"], 100, '"rows" must be at least'),
        (["version5-columns", "repeats", "minority"], None, '"minority"'),
        (["version5-columns", "edge_columns", "columns", 0, "name"], "SRC", '"name"'),
        (["version5-columns", "edge_columns", "columns", 0, "type"], "date", '"type"'),
        (["version5-columns", "edge_columns", "columns", 0, "leading"], 1, "not a sound model of format 5"),
        (["version5-columns", "edge_columns", "columns", 0, "pieces", 0], ["many", 12], "not a sound model"),
        (["version5-columns", "edge_columns", "between", 3], [2, 0, 0, 1], '"ties"'),
    ],
)
def test_an_unsound_model_is_refused(tmp_path, path, value, message):
    stored, path = (FIXTURES / path[0], path[1:]) if path[0].startswith("version") else (FIXTURES / "version8", path)
    document = json.loads((stored / "model.json").read_text())
    reduce(getitem, path[:-1], document)[path[-1]] = value
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        Model.load(tmp_path / "model.json")
