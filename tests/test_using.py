"""The lines of docs/using.md run against the real libraries, and each finds the graph that was written."""

import re
from collections import Counter

import pytest

from tests.helpers import ROOT, read_edges
from tests.targets.outputs import rows_of
from tests.test_manual import commands_in

PAGE = (ROOT / "docs/using.md").read_text()


@pytest.fixture
def snippet(cli, tmp_path, monkeypatch):
    """Runs the code under a library's name, and returns its variables."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    assert cli(*commands_in(PAGE)[0], "--engine", "local", "--rows-per-file", 200)[0] == 0

    def run(library, **scope):
        code = re.search(rf"(?s)\n\*\*{library}\*\*.*?```python\n(.*?)```", PAGE)[1]
        exec(code.replace("out/", f"{tmp_path}/out/"), scope)  # Spark's JVM has another current folder
        return scope

    return run


def arcs():
    return list(map(tuple, read_edges("out/follows").tolist()))


def degrees():
    return {row["id"]: row["target_degree"] for row in rows_of("out/follows", "vertices")}


def test_duckdb(snippet):
    top = snippet("DuckDB")["top"].fetchall()
    assert top == sorted(Counter(dst for _, dst in arcs()).items(), key=lambda row: (-row[1], row[0]))[:3]


@pytest.mark.cluster
def test_ladybug(snippet):
    db = snippet("Ladybug")["db"]
    assert sorted(map(tuple, db.execute("match (a)-[]->(b) return a.id, b.id").get_all())) == arcs()
    assert dict(db.execute("match (a) return a.id, a.target_degree").get_all()) == degrees()


@pytest.mark.cluster
def test_graphframes(snippet, spark, graphframes):
    frame = snippet("GraphFrames", spark=spark)["frame"]
    assert dict(frame.inDegrees.collect()) == Counter(dst for _, dst in arcs())
    assert frame.vertices.count() == len(degrees())


def test_networkx(snippet):
    graph = snippet("NetworkX")["graph"]
    assert sorted(graph.edges) == arcs() and set(graph) == set(degrees())


def test_the_arrays_for_pytorch_geometric(snippet):
    scope = snippet("PyTorch Geometric")
    assert sorted(zip(*scope["edge_index"].tolist(), strict=True)) == arcs()
    assert scope["edge_index"].dtype == "int64" and scope["edge_index"].flags.c_contiguous
    assert dict(enumerate(scope["x"][:, 0])) == degrees() and list(degrees()) != sorted(degrees())
