"""What earlier releases stored."""

import json
import shutil
from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import InputError, Model, compare, export, generate
from tcl_spark.model.model import decode_model
from tcl_spark.shards.arrays import ints
from tcl_spark.shards.degrees import bin_of
from tests.column_oracles import misses, row_errors
from tests.helpers import AWKWARD, FIXTURES, ROOT, assert_simple, local_edges, manifest_of, snapshot
from tests.oracles import statistics
from tests.trait_sources import FOLLOWS

every_version = pytest.mark.parametrize("stored", sorted(FIXTURES.glob("version*")), ids=lambda path: path.name)
FORMAT_2 = FIXTURES / "version2/model.json"


@every_version
def test_a_model_generates_what_its_release_did(stored):
    """Its size, degrees, direction, sides, labels and columns, but not the same edges."""
    manifest = manifest_of(stored)
    options = {name: manifest["options"][name] for name in ("edges", "keep_names") if name in manifest["options"]}
    graph = generate(Model.load(stored), method="matched", engine="local", **options)
    edges, nodes = graph.to_pandas(), graph.to_pandas("vertices")
    old_edges = pd.concat(map(pd.read_parquet, sorted(stored.glob("edges/**/*.parquet"))))
    old_nodes = pd.read_parquet(stored / "vertices")
    assert edges.shape == old_edges.shape and edges.dtypes.equals(old_edges.dtypes)
    added = {"community", "first_time"}
    assert [name for name in nodes if name not in added] == [name for name in old_nodes if name not in added]
    for column in {"target_degree", "side", "label"} & set(nodes):
        assert (
            nodes[column].value_counts(dropna=False).to_dict() == old_nodes[column].value_counts(dropna=False).to_dict()
        )

    ends = ["payer", "payee"] if "keep_names" in options else ["src", "dst"]
    new, old = (
        nx.DiGraph([pair for pair in rows[ends].to_numpy().tolist() if pair[0] != pair[1]])
        for rows in (edges, old_edges)
    )
    assert (new.size(), nx.overall_reciprocity(new)) == (old.size(), nx.overall_reciprocity(old))
    assert dict(new.to_undirected().degree) == dict(zip(nodes["id"], nodes["target_degree"], strict=True))
    if "side" in nodes:
        assert [set(nodes.set_index("id")["side"][edges[end]]) for end in ends] == [{0}, {1}]


@every_version
def test_an_output_verifies(engine, cli, stored):
    assert cli("verify", stored, "--engine", engine)[0] == 0


@every_version
def test_an_output_is_compared_and_exported_and_is_replaced_only_if_asked(cli, stored, tmp_path):
    rows = manifest_of(stored)["counts"]["edges"]
    (found,) = compare(stored, engine="local")["graphs"]
    assert found.get("rows", found.get("arcs", found["edges"])) == rows - manifest_of(stored)["counts"].get(
        "self_loops", 0
    )
    export(stored, tmp_path / "neo4j", as_="neo4j", engine="local")
    assert sum(len(part.read_text().splitlines()) for part in tmp_path.glob("neo4j/edges/part-*")) == rows

    before = snapshot(out := shutil.copytree(stored, tmp_path / "out"))
    command = ["generate", stored, out, "--method", "cl", "--engine", "local"]
    code, _, error = cli(*command)
    assert code == 2 and "--overwrite" in error and snapshot(out) == before
    assert cli(*command, "--overwrite")[0] == cli("verify", out, "--engine", "local")[0] == 0


def test_a_report_of_the_first_release_is_known_as_one(tmp_path):
    report = shutil.copy(FIXTURES / "report1.json", tmp_path)
    assert compare(FIXTURES / "version1", json=report, engine="local")["format_version"] == 1


@pytest.mark.parametrize(("name", "share"), [("version1", 0.1), ("version2", 0.15), ("version3-directed-labels", 0.15)])
def test_an_old_matched_model_keeps_its_sources_triangles(name, share):
    """Formats 2 and 3 were 3 to 10% low in their own release."""
    model = Model.load(FIXTURES / name)
    source = nx.read_edgelist(ROOT / "examples/synthetic.txt") if model.arcs is None else nx.Graph(FOLLOWS.tolist())
    graphs = [nx.Graph(local_edges(model, seed=seed).tolist()) for seed in range(3)]
    for figure in (nx.average_clustering, lambda graph: sum(nx.triangles(graph).values())):
        assert np.mean(list(map(figure, graphs))) == pytest.approx(figure(source), rel=share)


# What release 0.3.0 made of its models of public graphs: the mean triangles and clustering, over so many seeds.
RELEASED = {
    "grqc": (46_038, 0.5062, 16),
    "gnutella": (1_643, 0.00669, 16),
    "enron": (708_427, 0.4773, 3),
    "deezer": (93_186, 0.1162, 3),
    "caida": (462_041, 0.1521, 3),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.cluster] * (name == "caida")) for name in RELEASED]
)
def test_a_model_of_a_real_graph_keeps_the_triangles_and_clustering_that_its_release_gave(name):
    model, (*figures, seeds) = Model.load(FIXTURES / f"real4/{name}.json"), RELEASED[name]
    found = [statistics(local_edges(model, seed=seed)) for seed in range(seeds // 2)]
    means = [np.mean([each[key] for each in found]) for key in ("triangles", "mean_clustering")]
    assert means == pytest.approx(figures, rel=0.1)


def of_format_1(graph):
    degrees = dict(graph.degree)
    bins = dict(zip(degrees, bin_of(ints([*degrees.values()])).tolist(), strict=True))
    table = np.zeros((max(bins.values()) + 1,) * 2, int)
    np.add.at(table, tuple(np.transpose([(bins[one], bins[other]) for one, other in graph.edges])), 1)
    part = {"bin_edges": (table + table.T).tolist(), "clustering": [0] + [0.2] * (len(table) - 1), "surfer_share": 0.03}
    part |= {"assortativity": None, "mean_distance": 3, "cohesion": [0.5] * len(table), "locality": 0, "tilt": 0}
    histogram = sorted(map(list, Counter(degrees.values()).items()))
    sizes = {"nodes": len(graph), "edges": graph.size(), "degree_histogram": histogram}
    return decode_model({"format_version": 1, "rho": 0.5, "matched": part, **sizes}, "format 1")


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_graphs_of_format_1_get_exactly_their_edges(name, monkeypatch):
    monkeypatch.setattr("tcl_spark.methods.matched.fitting.calibration._RUNS", (2, 2))
    assert_simple(local_edges(of_format_1(AWKWARD[name])), AWKWARD[name].size())


def test_a_large_source_of_format_1_is_split_and_keeps_even_its_widest_hub(monkeypatch, eight_shards):
    source = nx.powerlaw_cluster_graph(10_000, 4, 0.5, seed=2)
    source.add_edges_from((-1, node) for node in range(0, 10_000, 3))
    monkeypatch.setattr("tcl_spark.model.migration._COMMUNITY_EDGES", 6000)
    monkeypatch.setattr("tcl_spark.methods.matched.fitting.calibration.DRIVER_EDGES", 20_000)
    graph = generate(of_format_1(source), engine="local")
    nodes, found = graph.to_pandas("vertices"), nx.from_pandas_edgelist(graph.to_pandas(), "src", "dst")
    assert nodes["community"].nunique() == 8
    assert np.mean(nodes["id"].map(found.degree) == nodes["target_degree"]) >= 0.995
    assert max(dict(found.degree).values()) == pytest.approx(source.degree[-1], rel=0.05)
    assert len(max(nx.connected_components(found), key=len)) > 0.99 * len(source)
    assert nx.average_clustering(found) == pytest.approx(0.2, rel=0.15)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"profiles": []}, "not a sound model of format 2"),
        ({"profiles": [[1, [[99, 1, 0, 1, [], []]], [], []]]}, "not a sound model of format 2"),
        ({"profiles": [[9, [[0, 2, 0, 1, [1], []]], [], []]]}, '"communities"'),
        ({"team_share": [2]}, '"clique_share"'),
    ],
)
def test_hand_edited_templates_of_format_2_are_checked(tmp_path, edit, message):
    document = json.loads(FORMAT_2.read_text())
    (tmp_path / "m.json").write_text(json.dumps(document | {"matched": document["matched"] | edit}))
    with pytest.raises(InputError, match=message):
        Model.load(tmp_path / "m.json")


@settings(max_examples=40)
@given(st.data())
def test_templates_of_format_2_that_contradict_the_histogram_still_give_a_simple_graph(tmp_path_factory, data):
    path = tmp_path_factory.mktemp("edited") / "m.json"
    document, counts = json.loads(FORMAT_2.read_text()), st.sampled_from([0, 1, 7, 10**6])
    edges = st.lists(counts, max_size=2)
    block = st.tuples(st.integers(0, 4), counts.filter(bool), counts, st.floats(0, 2), edges, edges)
    blocks = st.lists(block, min_size=1, max_size=3, unique_by=lambda row: row[0]).map(sorted)
    document["matched"]["profiles"] = data.draw(
        st.lists(st.tuples(st.just(1), blocks, st.just([0]), st.tuples(counts)), min_size=1, max_size=3)
    )
    path.write_text(json.dumps(document))
    assert_simple(local_edges(Model.load(path), method="matched", edges=500), 500)


def test_the_columns_of_format_5_keep_their_distributions_and_ties():
    stored = FIXTURES / "version5-columns"
    old, new = pd.read_parquet(stored / "edges"), generate(Model.load(stored), scale=10, engine="local").to_pandas()
    assert misses(row_errors(old, new)) == {}
    ranks = [rows["amount"].rank(pct=True).groupby(rows["channel"], dropna=False).mean() for rows in (old, new)]
    assert np.ptp(ranks[0]) > 0.3 and ranks[1].tolist() == pytest.approx(ranks[0].tolist(), abs=0.05)


def test_codes_of_format_5_keep_digits_that_a_float_lacks():
    document, codes = json.loads((FIXTURES / "version5-columns/model.json").read_text()), [2**60 + n for n in range(3)]
    column = next(it for it in document["edge_columns"]["columns"] if it["name"] == "amount")
    column |= {"type": "bigint", "digits": 0, "pieces": [[str(code), 100] for code in codes]}
    amounts = generate(decode_model(document, "format 5"), engine="local").to_arrow()["amount"].drop_null()
    assert set(amounts.to_pylist()) == set(codes)
