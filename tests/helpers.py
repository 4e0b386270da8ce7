"""Graphs, models and independent measurements that the tests share."""

import bz2
import gzip
import itertools
import json
import os
import shutil
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import strategies as st

from tcl_spark import Model, generate
from tcl_spark.pipeline.plan import Options, make_plan
from tcl_spark.shards.arrays import ints
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.engines.base import Reports, Shards
from tcl_spark.shards.engines.local import LocalEngine
from tcl_spark.shards.graph import LINK, ShardedGraph
from tcl_spark.storage import lease
from tcl_spark.storage.local import LocalLocation
from tcl_spark.tables.local import local_table

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ["TCL_SPARK_DATA"]) if os.environ.get("TCL_SPARK_DATA") else None
EXPECTED = json.loads((DATA / "graphs/expected.json").read_text()) if DATA else {}
STRUCTURE = json.loads((DATA / "structure/expected.json").read_text()) if DATA else {}
needs_data = pytest.mark.skipif(DATA is None, reason="set TCL_SPARK_DATA to the folder with graphs/ and formats/")
FIXTURES = ROOT / "tests/fixtures"
SHOP = ROOT / "examples/shop/schema.toml"
TABLES = FIXTURES / "tables8"  # an output of that
MODEL = ROOT / "tests/synthetic-model.json"  # a matched fit of examples/synthetic.txt, with tcl as its method
# Of what today's generator makes of some models, by method and model and then by scale.
CHECKSUMS = json.loads((FIXTURES / "checksums.json").read_text())
# The modules that decide on a number of shards.
SPLITTING = ("ingest.load", "ingest.schemas.loading", "shards.rows", "methods.base", "relational.generating")
# On jobs this small, the optimising compiler, a concurrent collector and checks of Spark's bytecode only cost time.
QUICK_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote"
QUICK_JVM += " -XX:MetaspaceSize=300m"  # or loading Spark's classes would set off full collections
# From tests/cluster/archive-classes. A JVM with other jars passes over it, and would say so on standard output.
if (_ARCHIVE := ROOT / ".cache/spark.jsa").exists() and " " not in str(_ARCHIVE):
    QUICK_JVM += f" -Xlog:disable -XX:SharedArchiveFile={_ARCHIVE}"
# Likewise, generating Java for a query takes longer than running it. The `spark` fixture keeps Spark's default.
QUICK_DRIVER = {
    "spark.driver.extraJavaOptions": QUICK_JVM,
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
}
histograms = st.dictionaries(st.integers(1, 300), st.integers(1, 50), min_size=1, max_size=12).map(
    lambda rows: Histogram(ints(sorted(rows)), ints([rows[degree] for degree in sorted(rows)]))
)

AWKWARD = {
    "single edge": nx.path_graph(2),
    "triangle": nx.complete_graph(3),
    "complete": nx.complete_graph(60),
    "star": nx.star_graph(5000),
    "complete bipartite": nx.complete_bipartite_graph(30, 70),
    "matching": nx.Graph([(2 * n, 2 * n + 1) for n in range(500)]),
}


def model_of_degrees(degrees, rho=0.5):
    histogram = [[int(degree), count] for degree, count in sorted(Counter(degrees).items())]
    return Model(nodes=len(degrees), edges=int(sum(degrees)) // 2, rho=rho, degree_histogram=histogram)


def model_of(graph, rho=0.5):
    return model_of_degrees([degree for _, degree in graph.degree if degree], rho)


def target_degrees(model, **options):
    """By generated id."""
    layout = make_plan(model, Options(**options)).layout
    return local_table(layout, layout.schema.nodes).whole().sort_by("id")["target_degree"].to_numpy()


def edges_of(graph):
    """An M x 2 array in sorted order."""
    return ordered(np.column_stack(graph.to_arrow().columns))


def local_edges(model, **options):
    return edges_of(generate(model, engine="local", **options))


def graph_in_memory(one, other):
    """A simple graph from the ends of its edges, in one shard. Its nodes keep their numbers."""
    links = np.sort(LINK.pack(np.concatenate([one, other]), np.concatenate([other, one])))
    degrees = np.bincount(LINK.high(links))
    state = {"ids": np.arange(len(degrees)), "degrees": degrees, "neighbours": LINK.low(links)}
    histogram = Histogram(*np.unique(degrees[degrees > 0], return_counts=True))
    return ShardedGraph(LocalEngine(1, 1), Shards([state], Reports()), histogram)


def frame_of(spark, graph):
    return spark.createDataFrame(list(graph.edges), "src long, dst long").repartition(3)


def source_edges(name):
    """A public graph, by its path or its name in graphs/, read by pandas as simple edges over nodes 0..N-1."""
    layout = {} if name.endswith(".csv") else {"sep": r"\s+", "comment": "#", "header": None}
    edges = np.sort(pd.read_csv(DATA / (name if "/" in name else f"graphs/{name}"), **layout).to_numpy(), axis=1)
    edges = np.unique(edges[edges[:, 0] != edges[:, 1]], axis=0)
    return np.unique(edges, return_inverse=True)[1].reshape(-1, 2)


def ordered(edges):
    return edges[np.lexsort(edges.T[::-1])]


def read_edges(output):
    table = pq.read_table(Path(output) / "edges")
    return ordered(np.column_stack([table["src"], table["dst"]]))


def manifest_of(output):
    return json.loads((Path(output) / "manifest.json").read_text())


def wait_for(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


class Killed(BaseException):
    pass


def after_each_kill(job, folder, backup, monkeypatch):
    """Kill a job after 0, 1, 2... changes to local files, each time from the folder as it is now, until it ends."""
    shutil.copytree(folder, backup)
    monkeypatch.setattr(lease, "_has_ended", lambda _: True)
    for operations in itertools.count():
        shutil.rmtree(folder)
        shutil.copytree(backup, folder)
        budget = iter(range(operations))
        with monkeypatch.context() as patch, suppress(Killed):
            for name in ("write_in_place", "_replace", "delete", "move_to"):

                def mortal(*arguments, original=getattr(LocalLocation, name), budget=budget):  # noqa: B008
                    if next(budget, None) is None:
                        raise Killed
                    return original(*arguments)

                patch.setattr(LocalLocation, name, mortal)
            job()
            return
        yield


def snapshot(folder):
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in Path(folder).rglob("*") if path.is_file()}


def write_edges(path, edges):
    path.write_text("".join(f"{one} {other}\n" for one, other in edges))
    return path


def with_an_endless_line(path):
    """60,000 good rows and then 1.5 GB of digits, as a series of compressed members or as a sparse file."""
    rows = "".join(f"{n},{n + 1}\n" for n in range(60_000)).encode()
    if pack := {".gz": gzip.compress, ".bz2": bz2.compress}.get(path.suffix):
        path.write_bytes(pack(rows) + pack(b"7" * 1_500_000) * 1000)
    else:
        path.write_bytes(rows)
        os.truncate(path, 1_500_000_000)
    return path


def assert_simple(edges, count):
    assert len(edges) == count
    assert (edges[:, 0] < edges[:, 1]).all()
    assert len(np.unique(edges[:, 0] * (edges.max() + 1) + edges[:, 1])) == count


def joined_copies(edges, copies, links, is_ring=True):
    """Copies of a graph with shuffled ids, each joined to the next by so many edges between random nodes."""
    edges, rng = np.unique(edges, return_inverse=True)[1].reshape(-1, 2), np.random.default_rng(0)
    firsts = np.arange(copies) * (size := edges.max() + 1)
    pairs = np.column_stack([firsts, np.roll(firsts, -1)])[: copies if is_ring else -1]
    joins = [rng.integers(size, size=(links, 2)) + ends for ends in pairs]
    return rng.permutation(copies * size)[np.concatenate([edges + first for first in firsts] + joins)]
