"""The loops that link a community and place its loose stubs, against NetworkX."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark.methods.matched.communities.loose import Stubs, place_loose_stubs
from tcl_spark.methods.matched.communities.shard_graph import Nodes, ShardGraph
from tcl_spark.methods.matched.geometric.building import link_communities
from tcl_spark.methods.matched.geometric.parameters import Parameters
from tcl_spark.shards.arrays import ints
from tcl_spark.shards.draws import Stream

shares = st.sampled_from([0.0, 0.3, 1.0])


def parameters_of(mixing, cohesion=1.0, cliques=0.0, random=0.0, bicliques=0.0, ghosts=0, signs=None):
    """The last blocks are `ghosts`."""
    size, (own, seen) = len(mixing), np.nonzero(mixing)
    is_own = np.arange(size) < size - ghosts
    return Parameters(
        is_ghost=~is_own,
        is_far=~is_own & (np.arange(size) % 2 == 0),
        signs=np.zeros(size, np.int8) if signs is None else signs.astype(np.int8),
        cohesion=np.full(size, cohesion),
        clique_share=cliques * is_own,
        random_share=random * is_own,
        first_pairs=np.searchsorted(own, np.arange(size + 1)),
        seen=seen,
        mixing=np.asarray(mixing, float)[own, seen],
        density=np.full(len(own), -1.0),
        biclique_share=bicliques,
        biclique_size=4,
    )


def linked(parameters, sizes, degrees):
    blocks = np.repeat(np.arange(len(sizes)), sizes)
    built = link_communities(parameters, ints([len(blocks)]), blocks, ints(degrees)[blocks], Stream(0, "test"))
    return nx.Graph(np.column_stack([built.one, built.other]).tolist()), blocks, built


@settings(max_examples=150)
@given(st.integers(0, 2**32), shares, shares, shares, shares)
def test_any_communities_are_simple_and_keep_to_their_budgets(seed, cohesion, cliques, random, bicliques):
    rng = np.random.default_rng(seed)
    mixing, signs = rng.integers(0, 3, (6, 6)), rng.integers(-1, 2, 6) * (seed % 2)
    mixing[4:, 4:] = 0
    mixing = (mixing * mixing.T) * (np.outer(signs, signs) < 1)
    sizes = rng.integers(1, 60, 3)
    blocks = np.concatenate([np.sort(rng.integers(0, 6, size)) for size in sizes])
    budgets = rng.integers(0, rng.integers(1, 12) ** 2 + 1, len(blocks))
    parameters = parameters_of(mixing, cohesion, cliques, random, bicliques, 2, signs)
    one, other, _, left = link_communities(parameters, sizes, blocks, budgets, Stream(seed, "test"))
    assert (one < other).all() and len(set(zip(one, other, strict=True))) == len(one)
    assert (left >= 0).all() and np.array_equal(np.bincount([*one, *other], minlength=len(left)) + left, budgets)
    communities = np.repeat(np.arange(3), sizes)
    assert np.array_equal(communities[one], communities[other])
    assert (blocks[one] < 4).all() and (signs[blocks[one]] * signs[blocks[other]] < 1).all()


def test_blocks_meet_as_often_as_they_should():
    mixing = np.array([[1000, 2000, 1000], [2000, 4000, 2000], [1000, 2000, 1000]]) + 500 * (
        np.eye(3) - np.eye(3)[::-1]
    )
    _, blocks, built = linked(parameters_of(mixing), [2000, 1000, 50], [2, 8, 80])
    found = np.zeros((3, 3))
    np.add.at(found, (blocks[built.one], blocks[built.other]), 1)
    assert found + found.T == pytest.approx(mixing, rel=0.03) and built.left.sum() <= 16


def test_cohesion_and_cliques_raise_clustering_and_random_nodes_lower_it():
    def clustering(**options):
        return nx.average_clustering(linked(parameters_of(np.ones((2, 2)), **options), [1500, 300], [4, 20])[0])

    rising = [{"cohesion": 0.001}, {"cohesion": 0.2}, {"cohesion": 0.2, "cliques": 0.1}, {"random": 0.1}, {}]
    found = [clustering(**options) for options in rising]
    assert found[0] < 0.03 and (np.diff(found) > 0.03).all()


@settings(max_examples=100)
@given(st.integers(0, 2**32), st.integers(0, 40), st.booleans())
def test_loose_stubs_and_repeats_are_placed_without_changing_a_degree(seed, count, has_sides):
    rng, homes = np.random.default_rng(seed), np.arange(120) // 40
    graph = nx.random_partition_graph([40] * 3, rng.uniform(0.02, 0.3), 0.003, seed=seed)
    edges = ints([edge for edge in graph.edges if not has_sides or sum(edge) % 2]).reshape(-1, 2)
    edges = np.vstack([edges, edges[homes[edges[:, 0]] != homes[edges[:, 1]]][::2, ::-1]])  # built by both ends
    one, other = edges[np.argsort(homes[edges[:, 0]], kind="stable")].T.copy()
    loose = np.append(2 * rng.integers(0, 60, count), 2 * rng.integers(0, 60, count) + 1)
    degrees, signs = np.bincount([*one, *other, *loose], minlength=120), (np.arange(120) % 2 * 2 - 1) * has_sides
    nodes = Nodes(np.arange(120), degrees, degrees, signs.astype(np.int8), homes, *np.zeros((2, 120), bool))
    shard = ShardGraph(nodes, np.zeros(3, np.int64), one, other, homes[one], np.zeros(len(one), bool))
    left = place_loose_stubs(shard, Stubs(loose, homes[loose]), Stream(seed, "test"))
    found = nx.Graph(np.column_stack([shard.one, shard.other]).tolist())
    assert found.size() == len(shard.one) and not nx.number_of_selfloops(found)
    assert np.array_equal(np.bincount([*shard.one, *shard.other, *left], minlength=120), degrees) and len(left) <= 2
    assert (signs[shard.one] * signs[shard.other] < 1).all()
