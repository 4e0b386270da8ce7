"""A scheduler's finished job must still count as finished after an upgrade, so its name is pinned."""

import io
import json

import pytest

from tcl_spark import Model, generate, run
from tcl_spark.storage.output import Output
from tests.helpers import ROOT
from tests.trait_sources import FOLLOWS, NODES, RATINGS, frame

FIXTURES = ROOT / "tests/fixtures"
LABELLED = {"method": "matched", "directed": True, "label": "team"}
RUNS = {
    "defaults": (FOLLOWS, {}),
    "generating": (FOLLOWS, {"seed": 3, "scale": 2, "rho": 0.5, "rounds": 2, "scale_hubs": True}),
    "writing": (FOLLOWS, {"format": "csv", "rows_per_file": 100, "keep_ids": True}),
    "reading": (FOLLOWS, {"src": "dst", "dst": 0, "delimiter": "tab", "header": True, "comment": "", "max_degree": 9}),
    "judging": (FOLLOWS, {"report": True, "max_degree_ks": 0.1, "overwrite": True}),
    "sides": (RATINGS, {"bipartite": True, "method": "cl", "skip_bad_rows": True, "multiline": True, "edges": 1e4}),
    "labels": (FOLLOWS, {**LABELLED, "nodes": NODES}),
    "a stated id": (FOLLOWS, {**LABELLED, "nodes": NODES, "node_id": 0}),
}
MODELS = ["version1", "version2", "version3-directed-labels", "version3-sides"]


class Named(Exception):
    pass


@pytest.fixture
def assert_named(monkeypatch):
    def publish(output, *_):
        raise Named(output.job)

    def check(name, job):
        with pytest.raises(Named) as found:
            job()
        assert str(found.value) == json.loads((FIXTURES / "job-names.json").read_text())[name]

    monkeypatch.setattr(Output, "publish", publish)
    return check


@pytest.mark.parametrize("name", RUNS)
def test_a_run(assert_named, tmp_path, name):
    rows, options = RUNS[name]
    assert_named(name, lambda: run(frame(rows), tmp_path, engine="local", **options))


def test_a_run_on_dataframes(assert_named, spark, tmp_path):
    edges, nodes = map(spark.createDataFrame, (frame(FOLLOWS), NODES))
    assert_named("dataframes", lambda: run(edges, tmp_path, nodes=nodes, **LABELLED))


def test_a_run_with_a_flag_as_its_label(assert_named, spark, tmp_path):
    edges, nodes = map(spark.createDataFrame, (frame(FOLLOWS), NODES.assign(team=NODES["id"] % 2 == 0)))
    assert_named("a flag as label", lambda: run(edges, tmp_path, nodes=nodes, **LABELLED))


def test_a_run_on_a_file(assert_named, monkeypatch, tmp_path):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"1 2\n2 3\n")))
    assert_named("standard input", lambda: run("-", tmp_path, engine="local"))


@pytest.mark.parametrize("name", MODELS)
def test_a_stored_model(assert_named, tmp_path, name):
    graph = generate(Model.load(FIXTURES / name), method="matched", engine="local")
    assert_named(name, lambda: graph.write(tmp_path))
