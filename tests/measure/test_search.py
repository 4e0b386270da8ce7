"""Breadth-first search against NetworkX: on one shard, on several, and gathered half way."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import compare
from tcl_spark.measure import distances
from tcl_spark.measure.hops import UNREACHED, was_reached
from tcl_spark.shards.arrays import ints
from tcl_spark.shards.engines.base import Reports, Shards
from tcl_spark.shards.engines.local import LocalEngine
from tcl_spark.shards.graph import NODE
from tests.helpers import DATA, needs_data

NODES = 90
pairs = st.lists(st.tuples(st.integers(0, NODES - 1), st.integers(0, NODES - 1)), max_size=300)
shard_counts = st.sampled_from([1, 2, 4, 2 * distances.GATHERED_SHARDS])
sources = st.lists(st.integers(0, NODES - 1), min_size=1, max_size=NODES, unique=True)


def graph_of(pairs, tail, kind=nx.Graph):
    graph = nx.empty_graph(NODES, kind)
    graph.add_edges_from((one, other) for one, other in pairs if one != other and min(one, other) >= tail)
    nx.add_path(graph, range(tail + 1))
    return graph


def searched(graph, shards, sources, **options):
    """The levels, and for each node its shard's state and its place there."""

    def numbered(nodes):
        return NODE.pack(ints(nodes) % shards, ints(nodes) // shards)

    lists = [[list(graph[node]) for node in range(shard, NODES, shards)] for shard in range(shards)]
    states = [
        {"degrees": ints(list(map(len, own))), "neighbours": numbered([n for nodes in own for n in nodes])}
        for own in lists
    ]
    found, levels = distances.search(LocalEngine(shards, 1), Shards(states, Reports()), numbered(sources), **options)
    return levels, [(found.handle[node % shards], node // shards) for node in range(NODES)]


@settings(max_examples=40)
@given(pairs, st.sampled_from([0, 24, 40]), shard_counts, sources, st.booleans(), st.sampled_from([5, 30, 100]))
def test_levels_and_components(pairs, tail, shards, sources, is_directed, most):
    graph = graph_of(pairs, tail, nx.DiGraph if is_directed else nx.Graph)
    levels, places = searched(graph, shards, sources, is_directed=is_directed, most=most)
    for index, source in enumerate(sources):
        hops = nx.single_source_shortest_path_length(graph, source, most)
        assert levels[:, index].tolist() == np.bincount(list(hops.values()), minlength=len(levels) + 1)[1:].tolist()
    assert {node for node, (state, local) in enumerate(places) if was_reached(state, index)[local]} == set(hops)


@settings(max_examples=25)
@given(pairs, st.sampled_from([0, 24, 70]), shard_counts, sources)
def test_depths(pairs, tail, shards, sources):
    graph = graph_of(pairs, tail)
    hops = nx.multi_source_dijkstra_path_length(graph, set(sources))
    places = searched(graph, shards, sources, keeps_depths=True)[1]
    assert [state["depths"][local] for state, local in places] == [hops.get(node, UNREACHED) for node in graph]


@pytest.mark.parametrize(("side", "sources"), [(40, 512), (200, 32)])
def test_a_large_graph_with_long_paths_is_searched_from_fewer_sources(side, sources):
    (found,) = compare(nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)), engine="local")["graphs"]
    assert found["sampling"]["distance_sources"] == sources and found["notes"] == []
    assert abs(found["mean_distance"] - 2 * side / 3) < 3 * found["standard_errors"]["mean_distance"] < 0.1 * side


@pytest.mark.cluster
def test_a_long_search_is_gathered_on_spark_too(spark, many_shards):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 40))
    (found,) = compare(graph)["graphs"]
    assert found["mean_distance"] == pytest.approx(nx.average_shortest_path_length(graph))


@needs_data
def test_a_real_graph_gives_the_same_figures_wherever_it_is_searched(many_shards, monkeypatch):
    def figures(hops_before_gathering):
        monkeypatch.setattr(distances, "_HOPS_BEFORE_GATHERING", hops_before_gathering)
        return compare(DATA / "graphs/CA-GrQc.txt", engine="local", directed=True)

    assert figures(0) == figures(6) == figures(distances.MAX_HOPS)
