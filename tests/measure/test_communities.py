import igraph
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import compare
from tcl_spark.ingest import load
from tcl_spark.measure.communities import finding
from tcl_spark.measure.communities.louvain import louvain
from tests.helpers import graph_in_memory
from tests.oracles import graph_of

PLANTED = nx.planted_partition_graph(12, 150, 0.08, 0.002, seed=1)


@settings(max_examples=40)
@given(st.integers(4, 80), st.floats(0.05, 0.5), st.integers(2, 400), st.integers(0, 2**32))
def test_communities_are_connected_and_within_the_cap(nodes, radius, cap, seed):
    graph = nx.compose(nx.random_geometric_graph(nodes, radius, seed=seed), nx.path_graph(2))
    membership = louvain(nodes, *np.array(graph.edges).T, cap, seed)
    for community in range(membership.max() + 1):
        members = np.flatnonzero(membership == community).tolist()
        assert nx.is_connected(graph.subgraph(members))
        assert len(members) == 1 or nx.volume(graph, members) <= cap


@pytest.mark.parametrize("graph", [PLANTED, nx.powerlaw_cluster_graph(3000, 3, 0.5, seed=1), nx.cycle_graph(900)])
def test_modularity_is_that_of_the_membership_and_near_leidens(graph):
    edges = np.array(graph.edges)
    found, oracle = finding.find_communities(graph_in_memory(*edges.T), seed=0), graph_of(edges)
    membership = found.graph.handle[0]["membership"]
    assert found.modularity(2 * len(edges)) == pytest.approx(oracle.modularity(membership.tolist()))
    assert found.outer_share(2 * len(edges)) == pytest.approx(np.mean(np.diff(membership[edges]) != 0))
    assert found.modularity(2 * len(edges)) > oracle.community_leiden("modularity", n_iterations=4).modularity - 0.02


@pytest.fixture
def small_sample(monkeypatch):
    monkeypatch.setattr(finding, "SKETCH_EDGES", 1 << 12)
    monkeypatch.setattr(finding, "SEEDS", 1 << 8)


def test_a_sample_recovers_planted_communities(small_sample):
    found = finding.find_communities(graph_in_memory(*np.array(PLANTED.edges).T), seed=0)
    assert found.seed_rate < 1
    truth = [node // 150 for node in PLANTED]
    assert igraph.compare_communities(truth, found.graph.handle[0]["membership"].tolist(), method="nmi") > 0.85


def test_a_sample_is_the_same_on_any_shards_and_engine(spark, small_sample, monkeypatch):
    def measured(shards, engine):
        monkeypatch.setattr(load, "shard_count", lambda _: shards)
        (found,) = compare(PLANTED, engine=engine)["graphs"]
        return found["modularity"], found["between_communities"], found["notes"]

    assert measured(1, "local") == measured(8, "local") == measured(2, "spark")
    assert "from a sample" in measured(1, "local")[2][0]


@pytest.mark.parametrize(("shards", "engine"), [(4, "local"), pytest.param(2, "spark", marks=pytest.mark.cluster)])
def test_short_steps_give_the_same_figures(spark, small_sample, monkeypatch, shards, engine):
    graph = nx.compose(PLANTED, nx.path_graph(range(len(PLANTED) - 1, len(PLANTED) + 5)))
    monkeypatch.setattr(load, "shard_count", lambda _: shards)
    (usual,) = compare(graph, engine="local")["graphs"]
    monkeypatch.setattr("tcl_spark.shards.exchange.SHORT_STEP_SHARDS", 2)
    (short,) = compare(graph, engine=engine)["graphs"]
    assert all(short[key] == usual[key] for key in ("modularity", "between_communities", "hop_plot", "search_depth"))
