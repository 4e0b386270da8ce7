"""A new trait is a class and its registration, and nothing else."""

import json
from dataclasses import replace

import networkx as nx
import pandas as pd
import pytest

from tcl_spark import InputError, Model, TclSparkError, compare, generate, run, verify
from tcl_spark.measure.measures import Kind, Measure
from tcl_spark.runtime.checks import is_whole, require
from tcl_spark.shards.exchange import Step, counters
from tcl_spark.shards.schema import Column, edge_key, node_key
from tcl_spark.traits.base import Check, EdgeCosts, Trait
from tcl_spark.traits.registry import TRAITS
from tests.helpers import MODEL, write_edges


class Parity(Trait):
    """Each node says whether its degree is odd, and each edge has the weight that the model gives."""

    name, count, fields = "parity", "odd_nodes", ("weight",)
    measures = (Measure("odd_share", "nodes of odd degree", Kind.DIFFERENCE, 0.01),)
    costs = EdgeCosts(scratch=1e6)

    @staticmethod
    def fit(graph):
        return {"weight": graph.histogram.max_degree}

    @staticmethod
    def check_model(document, histogram):
        require(document, "weight", is_whole(document.get("weight", 1), 1), "a whole number")

    def extend(self, schema):
        return replace(schema.with_node_column(Column("parity", ["even", "odd"])), edge_columns=(Column("weight"),))

    def apply(self, graph):
        weight = self.fitted["weight"]

        def add_columns(shard, state, inbox):
            columns = {node_key("parity"): state["degrees"] % 2, edge_key("weight"): state["upper"] * 0 + weight}
            return Step(state | columns, report=counters(odd=(state["degrees"] % 2).sum()))

        return graph.advance("parity", [add_columns]).total("odd")

    def checks(self, tables, count):
        return [Check("odd nodes", tables.count_by("vertices", "parity").get("odd", 0), count)]

    @staticmethod
    def measure(graph, seed):
        histogram = graph.histogram
        return {"odd_share": int(histogram.counts[histogram.degrees % 2 == 1].sum()) / histogram.nodes}


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setitem(TRAITS, Parity.name, Parity)
    return write_edges(tmp_path / "e.txt", ((f"n{a}", f"n{b}") for a, b in nx.wheel_graph(40).edges))


def assert_has_parity(out, read=pd.read_parquet):
    edges, vertices = read(out / "edges"), read(out / "vertices")
    degrees = nx.from_pandas_edgelist(edges, "src", "dst").degree
    assert list(edges.columns) == ["src", "dst", "weight"] and set(edges["weight"]) == {39}
    assert list(vertices["parity"]) == [["even", "odd"][dict(degrees).get(node, 0) % 2] for node in vertices["id"]]


@pytest.mark.parametrize("options", [{}, {"keep_ids": True, "directed": True}], ids=["plain", "ids and direction"])
def test_its_columns_are_written_and_verified(source, tmp_path, engine, eight_shards, options):
    manifest = run(source, tmp_path / "out", engine=engine, method="cl", **options)
    assert_has_parity(tmp_path / "out")
    assert verify(tmp_path / "out", engine=engine) == manifest
    assert pd.read_parquet(tmp_path / "out/edges")["src"].map(str).str.startswith("n").all() == bool(options)


def test_verify_finds_a_changed_value_in_either_column(source, tmp_path):
    out = tmp_path / "out"
    run(source, out, engine="local", format="csv")
    assert_has_parity(out, lambda folder: pd.concat(map(pd.read_csv, folder.glob("part-*"))))
    for table, old, new, problem in (("edges", ",39\n", ",38\n", "checksum"), ("vertices", "odd", "ode", "odd nodes")):
        part = min((out / table).glob("part-*"))
        part.write_text(part.read_text().replace(old, new, 1))
        with pytest.raises(TclSparkError, match=f"{problem}: found"):
            verify(out, engine="local")


def test_its_model_is_saved_and_checked_and_its_cost_is_estimated(cli, source, tmp_path):
    model = tmp_path / "m.json"
    assert cli("fit", source, model, "--engine", "local")[0] == 0
    assert generate(Model.load(model), engine="local").to_arrow().column_names == ["src", "dst", "weight"]
    assert generate(Model.load(MODEL), engine="local").to_arrow().column_names == ["src", "dst"]
    assert run(source, dry_run=True, engine="local")["bytes"]["scratch"] >= 78e6
    model.write_text(json.dumps(json.loads(model.read_text()) | {"weight": -1}))
    with pytest.raises(InputError, match='"weight" must be'):
        Model.load(model)


def test_its_measure_is_a_row_of_the_report_and_a_limit(cli, source, tmp_path):
    ring = write_edges(tmp_path / "ring.txt", nx.cycle_graph(40).edges)
    found = compare(source, ring, engine="local")["comparisons"][0]["measures"]["odd_share"]
    assert found == {"error": -1.0, "limit": 0.01, "matches": False}
    code, table, error = cli("compare", source, ring, "--engine", "local", "--limit", "odd_share=0.5")
    assert code == 1 and "Parity\n  nodes of odd degree" in table and "--limit odd_share is 0.5" in error
