"""Tables, arrays and graphs in memory."""

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tcl_spark import InputError, compare, fit
from tests import reference
from tests.helpers import model_of

GRAPH = nx.powerlaw_cluster_graph(120, 3, 0.5, seed=4)
PAIRS = np.array(GRAPH.edges)
SRC, DST = PAIRS.T
NAMES = np.char.add("n", PAIRS.astype(str))
OBJECTS = {
    "pandas, with a column that Arrow cannot hold": pd.DataFrame({"x": [object()] * len(SRC), "to": DST, "from": SRC}),
    "pandas, unnamed and filtered": pd.DataFrame(PAIRS, index=DST + 5),
    "pandas, categories and floats": pd.DataFrame({"src": pd.Categorical(SRC.astype(str)), "dst": DST.astype(float)}),
    "pandas, numbers among text": pd.DataFrame(PAIRS).map(lambda node: node if node % 2 else f"n{node}"),
    "pandas, beyond 64 bits": pd.DataFrame(PAIRS.astype(object) + 2**70),
    "PyArrow, in chunks": pa.concat_tables(pa.table({"u": SRC[k::2], "v": DST[k::2]}) for k in (0, 1)),
    "PyArrow, a batch of binary": pa.record_batch([pa.array(end.tolist(), pa.binary()) for end in NAMES.T], ["a", "b"]),
    "NumPy": PAIRS.astype(np.uint8),
    "NumPy, unsigned 64 bits": PAIRS.astype(np.uint64) + np.uint64(2**63),
    "NumPy, text": NAMES,
    "NumPy, records": np.rec.fromarrays([SRC, DST], names="source,target"),
    "NetworkX": GRAPH,
    "NetworkX, directed and multiple": nx.MultiDiGraph(GRAPH),
    "NetworkX, tuples": nx.relabel_nodes(GRAPH, lambda node: divmod(node, 7)),
    "NetworkX, 1 beside '1'": nx.relabel_nodes(GRAPH, lambda node: node // 2 if node % 2 else str(node // 2)),
    "NetworkX, '1' beside '1.0'": nx.relabel_nodes(GRAPH, lambda node: f"{node // 2}{'.0' * (node % 2)}"),
    "igraph": igraph.Graph(edges=PAIRS.tolist()),
    "igraph, named": igraph.Graph.TupleList(NAMES.tolist(), directed=True),
}


@pytest.mark.parametrize("name", OBJECTS)
def test_every_object_gives_the_graphs_model(name):
    model = fit(OBJECTS[name], engine="local")
    assert model.degree_histogram == model_of(GRAPH).degree_histogram
    assert model.rho == pytest.approx(reference.em_rho(GRAPH.edges), abs=1e-5)


def test_spark_gets_them_through_the_work_folder(spark, monkeypatch):
    monkeypatch.setattr("tcl_spark.ingest.inputs.objects._BATCH_ROWS", 100)
    assert fit(NAMES) == fit(NAMES, engine="local")


def test_graph_objects_list_their_isolated_nodes():
    graphs = [nx.compose(GRAPH, nx.empty_graph(125)), igraph.Graph(125, PAIRS.tolist())]
    assert [found["isolated_nodes"] for found in compare(*graphs, engine="local")["graphs"]] == [5, 5]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (PAIRS.T, r"shape \(2, \d+\). Pass its transpose"),
        (np.eye(5), r"shape \(5, 5\)"),
        (pd.DataFrame({"src": [1, "a", None], "dst": [2, 3, 4]}), r"missing or empty end in \(None, 4\)"),
        (pd.DataFrame({"src": [1.0, np.nan], "dst": [2, 3]}), "missing or empty end"),
        (pa.table({"src": [[1]], "dst": [2]}), "column 'src' holds list"),
        (nx.empty_graph(3), "no edges"),
        (pd.DataFrame(columns=["src", "dst"]), "no edges"),
        ({"a": 1}, "not a dict"),
    ],
)
def test_what_is_no_edge_list_is_refused(engine, given, message):
    with pytest.raises(InputError, match=message):
        fit(given, engine=engine)
