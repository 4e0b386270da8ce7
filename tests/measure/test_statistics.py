import sys
from collections import Counter
from operator import attrgetter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import compare
from tcl_spark.measure import components, structure
from tcl_spark.measure.distances import measure_distances
from tcl_spark.measure.forests import component_membership
from tcl_spark.shards.arrays import ints
from tests.helpers import graph_in_memory
from tests.oracles import statistics


def giant(graph):
    return graph.subgraph(max(nx.connected_components(graph), key=len))


@settings(max_examples=60)
@given(st.integers(3, 50), st.floats(0.02, 0.9), st.booleans(), st.integers(0, 2**32))
def test_the_kernels_agree_with_networkx(nodes, density, triangle_free, seed):
    graph = (
        nx.bipartite.random_graph(nodes, 7, density, seed)
        if triangle_free
        else nx.gnp_random_graph(nodes, density, seed)
    )
    graph = nx.Graph([*graph.edges, (0, 100), (100, 101)])
    sharded = graph_in_memory(*np.array(graph.edges).T)
    engine, shards, histogram = attrgetter("engine", "shards", "histogram")(sharded)
    mixing = structure.measure_mixing(engine, shards, histogram)
    found = structure.measure_clustering(engine, shards, histogram, mixing.upward_wedges, 0)
    assert found.triangles == sum(nx.triangles(graph).values()) // 3
    assert found.mean == pytest.approx(nx.average_clustering(graph))
    assert found.transitivity == pytest.approx(nx.transitivity(graph))
    assert mixing.assortativity == pytest.approx(nx.degree_assortativity_coefficient(graph), abs=1e-9)
    largest = [graph.subgraph(c) for c in nx.connected_components(graph) if len(c) == len(giant(graph))]
    distance = np.mean([nx.average_shortest_path_length(component) for component in largest])
    assert measure_distances(sharded, 64, 0).mean.value == pytest.approx(distance)


def test_compare_on_several_shards_agrees_with_networkx(spark, engine, many_shards, monkeypatch):
    monkeypatch.setattr(structure, "_WEDGES_PER_PASS", 200)
    graph = nx.disjoint_union_all(
        [nx.powerlaw_cluster_graph(200, 3, 0.6, seed=1), nx.cycle_graph(9), nx.complete_graph(4)]
    )
    cached = set(spark.sparkContext._jsc.getPersistentRDDs())
    (found,) = compare(graph, engine=engine)["graphs"]
    assert set(spark.sparkContext._jsc.getPersistentRDDs()) <= cached
    assert (found["nodes"], found["edges"], found["components"], found["largest_component"]) == (
        213,
        len(graph.edges),
        3,
        200,
    )
    assert found["triangles"] == sum(nx.triangles(graph).values()) // 3
    assert found["assortativity"] == pytest.approx(nx.degree_assortativity_coefficient(graph))
    clustering, degrees = np.array(list(nx.clustering(graph).values())), np.array([d for _, d in graph.degree])
    assert all(share == pytest.approx(np.mean(clustering >= x - 1e-12)) for x, share in found["clustering_ccdf"])
    assert all(share == pytest.approx(np.mean(degrees >= x)) for x, share in found["degree_ccdf"])
    assert dict(found["clustering_by_degree"])[4] == pytest.approx(clustering[(degrees == 4) | (degrees == 5)].mean())
    lengths = np.array([d for _, row in nx.shortest_path_length(giant(graph)) for d in row.values() if d])
    assert all(share == pytest.approx(np.mean(lengths <= hops)) for hops, share in found["hop_plot"])
    assert found["mean_distance"] == pytest.approx(lengths.mean())
    assert np.quantile(lengths, 0.9) - 1 < found["effective_diameter"] <= np.quantile(lengths, 0.9)


def test_sampled_figures_lie_within_their_stated_errors(many_shards, monkeypatch):
    monkeypatch.setattr(structure, "MAX_EXACT_EDGES", 0)
    monkeypatch.setattr(structure, "NODES_PER_BIN", 300)
    monkeypatch.setattr("tcl_spark.measure.statistics.source_count", lambda _: 32)
    graph = nx.powerlaw_cluster_graph(5000, 4, 0.6, seed=2)
    (found,), exact = compare(graph, engine="local")["graphs"], statistics(np.array(graph.edges), distances=True)
    assert not found["sampling"]["clustering_is_exact"]
    for key in ("triangles", "mean_clustering", "mean_distance"):
        assert 0 < abs(found[key] - exact[key]) < 4 * found["standard_errors"][key] < 0.15 * exact[key], key


def test_a_largest_component_that_no_source_fell_in(engine, monkeypatch):
    monkeypatch.setattr("tcl_spark.measure.statistics.source_count", lambda _: 4)
    graph = nx.Graph([*nx.path_graph(4).edges, *((2 * n, 2 * n + 1) for n in range(5, 3000))])
    (found,) = compare(graph, engine=engine)["graphs"]
    assert (found["components"], found["largest_component"]) == (2996, 4)
    assert found["mean_distance"] == pytest.approx(nx.average_shortest_path_length(nx.path_graph(4)))


def assert_has_the_components(found, graph):
    sizes = sorted(len(nodes) for nodes in nx.connected_components(graph))
    assert found["component_sizes"] == sorted(map(list, Counter(sizes).items()))
    assert [found["components"], found["second_component"], found["largest_component"]] == [
        len(sizes),
        *[0, *sizes][-2:],
    ]


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 299), st.integers(0, 299)), max_size=250), st.sampled_from([0, 20, 999]))
def test_contraction_on_several_shards_agrees_with_networkx(pairs, gathered):
    graph = nx.Graph([(0, 1), *((one, other) for one, other in pairs if one != other)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tcl_spark.ingest.load.shard_count", lambda _: 4)
        patch.setattr(components, "GATHERED_EDGES", gathered)
        assert_has_the_components(compare(graph, engine="local")["graphs"][0], graph)


def test_spark_contracts_a_large_remainder_without_graphframes(spark, monkeypatch):
    monkeypatch.setitem(sys.modules, "graphframes", None)
    monkeypatch.setattr("tcl_spark.ingest.load.shard_count", lambda _: 2)
    monkeypatch.setattr(components, "GATHERED_EDGES", 20)
    graph = nx.disjoint_union_all([nx.star_graph(40), *(nx.path_graph(2 + n % 5) for n in range(30))])
    assert_has_the_components(compare(graph)["graphs"][0], graph)


def test_components_are_counted_when_the_search_is_cut_short(monkeypatch):
    monkeypatch.setattr("tcl_spark.measure.distances.MAX_HOPS", 16)
    graph = nx.disjoint_union(nx.path_graph(200), nx.path_graph(3))
    (found,) = compare(graph, engine="local")["graphs"]
    assert_has_the_components(found, graph)
    assert "hops are left out" in found["notes"][0]


@given(st.lists(st.tuples(st.integers(0, 39), st.integers(0, 39)), max_size=60))
def test_component_labels_agree_with_networkx(pairs):
    graph = nx.compose(nx.empty_graph(40), nx.Graph(pairs))
    labels = component_membership(40, *ints(pairs).reshape(-1, 2).T)
    assert labels.tolist() == [min(nx.node_connected_component(graph, node)) for node in range(40)]
