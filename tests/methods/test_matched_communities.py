"""The matched method with communities, on graphs whose communities and components are known."""

import json
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import product

import igraph
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import InputError, Model, fit, generate, verify
from tcl_spark.generation import collisions
from tcl_spark.measure.communities import finding
from tcl_spark.methods.matched.fitting import calibration, source, trials
from tcl_spark.methods.matched.fitting.dense_subgraphs import deepest_core
from tests.helpers import assert_simple, edges_of, local_edges
from tests.oracles import cut16, graph_of, queries, statistics, structure

BLOCKS = nx.random_partition_graph([150, 150, 100, 100, 80, 80], 0.1, 0.002, seed=1)
ISLANDS = [nx.path_graph(2)] * 30 + [nx.complete_graph(3)] * 12 + [nx.star_graph(3)] * 6 + [nx.complete_graph(9)]
SOURCE = nx.disjoint_union_all([BLOCKS, *ISLANDS])


@cache
def fitted():
    return fit(SOURCE, method="matched", engine="local")


@pytest.fixture
def few_runs(monkeypatch):
    monkeypatch.setattr(calibration, "_RUNS", (2, 2))


def with_biclique_share(model, share):
    return replace(model, matched=replace(model.matched, blocks=replace(model.matched.blocks, biclique_share=share)))


def component_sizes(edges):
    return Counter(graph_of(edges).connected_components().sizes())


@pytest.mark.parametrize(("scale", "shards"), [(1, 1), (1, 4), (5, 8)])
def test_vertices_hold_the_communities_that_leiden_finds(scale, shards, monkeypatch):
    monkeypatch.setattr("tcl_spark.methods.base.shard_count", lambda _: shards)
    graph = generate(fitted(), method="matched", scale=scale, engine="local")
    edges, vertices = edges_of(graph), graph.to_arrow("vertices").sort_by("id")
    truth = vertices["community"].to_numpy()
    assert np.array_equal(np.bincount(edges.ravel()), vertices["target_degree"])
    assert len(np.bincount(truth)) == scale * (6 + len(ISLANDS))
    assert np.sort(np.bincount(truth))[-6 * scale :: scale] == pytest.approx([80, 80, 100, 100, 150, 150], abs=3)
    found = graph_of(edges).community_leiden("modularity", n_iterations=4).membership
    assert igraph.compare_communities(truth.tolist(), found, method="nmi") > 0.95
    blocks = nx.get_node_attributes(BLOCKS, "block")
    between = sum(blocks[one] != blocks[other] for one, other in BLOCKS.edges)
    assert np.count_nonzero(np.diff(truth[edges])) == pytest.approx(scale * between, rel=0.1)


@pytest.mark.parametrize("scale", [1, 3])
def test_small_components_are_copied_and_the_large_one_grows(scale):
    expected = {2: 30 * scale, 3: 12 * scale, 4: 6 * scale, 9: scale, 660 * scale: 1}
    assert component_sizes(local_edges(fitted(), method="matched", scale=scale)) == expected


def test_copies_are_mixed():
    edges = local_edges(fitted(), method="matched", scale=32)
    assert cut16(edges) > 0.05  # two whole copies in each part would cut nothing


@pytest.mark.parametrize("graph", [nx.star_graph(300), nx.barbell_graph(30, 0)], ids=["star", "barbell"])
def test_a_source_of_one_or_two_communities_keeps_its_degrees_when_copied(graph):
    edges = local_edges(fit(graph, method="matched", engine="local"), method="matched", scale=10)
    assert Counter(np.bincount(edges.ravel()).tolist()) == {
        d: 10 * n for d, n in Counter(dict(graph.degree).values()).items()
    }


def test_a_queue_beyond_the_drivers_bound_still_gives_exact_degrees(engine, monkeypatch, caplog, few_runs):
    skewed = nx.expected_degree_graph([400 / rank**0.75 for rank in range(1, 801)], seed=1, selfloops=False)
    model = fit(nx.Graph(skewed.edges), method="matched", engine="local")
    monkeypatch.setattr(collisions, "QUEUE_BOUND", 4)
    monkeypatch.setattr("tcl_spark.methods.base.shard_count", lambda _: 4)
    with caplog.at_level("INFO", "tcl_spark"):
        graph = generate(model, method="matched", scale=16, scale_hubs=True, engine=engine)
    assert "queue round 2" in caplog.text
    assert_simple(edges_of(graph), 16 * model.edges)
    targets = graph.to_arrow("vertices").sort_by("id")["target_degree"]
    assert np.array_equal(np.bincount(edges_of(graph).ravel()), targets)


@settings(max_examples=40)
@given(st.integers(1, 60), st.floats(0, 0.7), st.integers(0, 2**32))
def test_the_deepest_core_is_that_of_networkx(nodes, radius, seed):
    graph = nx.random_geometric_graph(nodes, radius, seed=seed)
    cores = np.array([core for _, core in sorted(nx.core_number(graph).items())])
    is_deep, depth = deepest_core(nodes, *np.array(graph.edges, np.int64).reshape(-1, 2).T)
    assert depth == cores.max() and np.array_equal(is_deep, cores == max(depth, 1))


def test_a_clique_inside_a_community_keeps_the_deepest_core():
    graph = nx.compose(nx.powerlaw_cluster_graph(1500, 3, 0.4, seed=1), nx.complete_graph(range(700, 730)))
    found = structure(local_edges(fit(graph, method="matched", engine="local"), method="matched"))
    assert found["max_core"] >= 26 and found["giant"] == 1


@pytest.fixture(scope="module")
def with_bicliques():
    """A random graph with planted bicliques, and its model."""
    graph, rng = nx.gnm_random_graph(4000, 10_000, seed=1), np.random.default_rng(1)
    for _ in range(250):
        graph.add_edges_from(product(*rng.choice(4000, (2, 4), replace=False).tolist()))
    return graph, fit(graph, method="matched", engine="local")


def test_a_source_of_bicliques_keeps_its_four_cycles(with_bicliques):
    graph, model = with_bicliques
    found, real = (queries(edges) for edges in (local_edges(model, method="matched"), np.array(graph.edges)))
    assert found["four_cycles"] == pytest.approx(real["four_cycles"], rel=0.25)


def test_bicliques_give_four_cycles_without_triangles(with_bicliques):
    graph, model = with_bicliques
    plain = with_biclique_share(model, 0.0)
    graphs = (local_edges(each, method="matched") for each in (model, plain))
    found, without = (statistics(edges) | queries(edges) for edges in graphs)
    assert sorted(found["degrees"]) == sorted(degree for _, degree in graph.degree if degree)
    assert found["four_cycles"] > 4 * without["four_cycles"] and found["triangles"] <= without["triangles"]


@settings(max_examples=25)
@given(
    st.integers(3, 90),
    st.floats(0.01, 0.6),
    st.integers(0, 2**32),
    st.lists(st.integers(1, 4000), min_size=2, max_size=2),
)
def test_any_source_at_any_size_gives_a_simple_graph(nodes, density, seed, sizes):
    graph = nx.compose(nx.random_geometric_graph(nodes, density, seed=seed), nx.path_graph(2))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(calibration, "_RUNS", (2, 2))
        patch.setattr("tcl_spark.methods.base.shard_count", lambda _: 1 << seed % 3)
        model = fit(graph, method="matched", engine="local")
        model = with_biclique_share(model, seed % 4 / 3)
        for edges, scale_hubs in zip(sizes, (False, True), strict=True):
            built = generate(model, method="matched", edges=edges, seed=seed, scale_hubs=scale_hubs, engine="local")
            assert_simple(edges_of(built), edges)
            assert len(built.to_arrow("vertices")["community"]) > edges_of(built).max()


@pytest.fixture
def as_if_large(monkeypatch):
    """Bounds so low that communities come from a sample, and calibration from a smaller graph."""
    monkeypatch.setattr(finding, "SKETCH_EDGES", 1 << 14)
    monkeypatch.setattr(finding, "SEEDS", 1 << 10)
    monkeypatch.setattr(source, "TRIAL_EDGES", 1 << 14)


def test_a_source_beyond_the_drivers_bounds(as_if_large, many_shards):
    pairs = [nx.path_graph(2)] * 600
    graph = nx.disjoint_union_all([nx.powerlaw_cluster_graph(12_000, 5, 0.6, seed=3), *pairs])
    model = fit(graph, method="matched", engine="local")
    found = statistics(local_edges(model, method="matched"))
    assert found["mean_clustering"] == pytest.approx(nx.average_clustering(graph), rel=0.1)
    assert found["giant"] == pytest.approx(12_000 / 13_200, abs=0.02)
    small = (local_edges(model, method="matched", edges=1600, scale_hubs=True, seed=seed) for seed in range(4))
    clustering = np.mean([statistics(edges)["mean_clustering"] for edges in small])
    assert model.matched.blocks.when_shrunk != 1 and clustering == pytest.approx(nx.average_clustering(graph), rel=0.1)


def test_trials_beyond_the_drivers_bound_give_one_model_on_both_engines(spark, monkeypatch):
    usual = fitted()
    for module in (calibration, trials):
        monkeypatch.setattr(module, "DRIVER_EDGES", 1 << 10)
    monkeypatch.setattr(calibration, "_RUNS_ON_THE_ENGINE", 1)
    monkeypatch.setattr(trials, "shard_count", lambda _: 2)
    local, on_spark = (fit(SOURCE, method="matched", engine=engine) for engine in ("local", "spark"))
    assert local == on_spark != usual


def test_many_communities_are_pooled_to_fit_the_model(tmp_path, few_runs):
    graph = nx.disjoint_union_all(nx.powerlaw_cluster_graph(20 + n % 90, 2 + n % 3, 0.5, seed=n) for n in range(900))
    model = fit(graph, method="matched", engine="local")
    model.save(tmp_path / "model.json")
    assert (tmp_path / "model.json").stat().st_size <= 64 << 10
    communities = model.matched.blocks.templates.communities
    assert communities.sum() >= 900 > 2 * len(communities)
    # Half of the pooled islands get an odd number of stubs, and those join in pairs.
    assert statistics(local_edges(model, method="matched"))["components"] == pytest.approx(675, rel=0.15)


@pytest.mark.parametrize("kind", ["parquet", "csv"])
def test_an_output_with_communities_verifies(engine, tmp_path, kind):
    manifest = generate(fitted(), method="matched", engine=engine).write(tmp_path / "out", format=kind)
    assert verify(tmp_path / "out", engine=engine)["counts"]["communities"] == 6 + len(ISLANDS)
    assert (
        manifest["checksum"]
        == generate(Model.load(tmp_path / "out"), method="matched", engine="local").write(tmp_path / "again")[
            "checksum"
        ]
    )


def edited(path, **templates):
    fitted().save(path, overwrite=True)
    document = json.loads(path.read_text())
    document["matched"]["templates"] |= templates
    path.write_text(json.dumps(document))
    return Model.load(path)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"communities": []}, '"communities" must be 1 to'),
        ({"communities": [10**9] * 10}, '"communities" must be no more than the nodes'),
        ({"blocks": [1]}, '"blocks" must be a list of 10 whole numbers'),
        ({"nodes": None}, '"nodes"'),
        ({"inner": [1.5]}, '"inner"'),
        ({"template_links": [-100, 1]}, '"template_links" must be a table with at most 100 places'),
        ({"links": []}, 'unknown field "links"'),
    ],
)
def test_hand_edited_templates_are_checked(tmp_path, edit, message):
    with pytest.raises(InputError, match=message):
        edited(tmp_path / "m.json", **edit)


@settings(max_examples=40)
@given(st.data(), st.sampled_from([300, 30_000]))
def test_templates_that_contradict_the_histogram_still_give_a_simple_graph(tmp_path_factory, data, edges):
    stored, counts = vars(fitted().matched.blocks.templates), st.sampled_from([1, 7, 10**6])
    tables = st.lists(counts | st.integers(-9, 0), max_size=10)
    choices = dict.fromkeys(("inner", "inbound", "block_links", "template_links"), tables)
    for name in ("outbound", "spreads", "partners"):
        choices[name] = st.lists(counts, min_size=len(stored[name]), max_size=len(stored[name]))
    model = edited(
        tmp_path_factory.mktemp("edited") / "m.json", **data.draw(st.fixed_dictionaries({}, optional=choices))
    )
    assert_simple(local_edges(model, method="matched", edges=edges), edges)
