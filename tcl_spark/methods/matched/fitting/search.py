"""Find the communities of one part of a source, which is held in memory."""

from typing import NamedTuple

import numpy as np

from tcl_spark.measure.communities.finding import MAX_STUBS
from tcl_spark.measure.communities.louvain import louvain
from tcl_spark.methods.matched.fitting.dense_subgraphs import find_dense_subgraphs
from tcl_spark.methods.matched.fitting.splitting import find_misplaced_groups
from tcl_spark.shards.arrays import Array, numbered
from tcl_spark.traits.labels.communities import guiding_edges, with_groups_apart

_MOST_RESOLUTION = 0.8  # below 1, so that a biclique or a random graph is not cut up for what chance put there
_TINY_SHARE = 1 / 2048  # of a full part's stubs
_SPARSE_DEGREE = 6


class Part(NamedTuple):
    degrees: Array  # in the whole source
    one: Array
    other: Array
    source_stubs: int
    most_stubs: int  # of any of its parts
    sides: Array | None
    codes: Array | None  # of the labels


def _are_tiny(part: Part, membership: Array) -> Array:
    """Per node: whether it is alone, or in a tiny and sparse community."""
    nodes, stubs = np.bincount(membership), np.bincount(membership, part.degrees)
    return ((nodes == 1) | (stubs < np.minimum(_TINY_SHARE * part.most_stubs, _SPARSE_DEGREE * nodes))).take(membership)


def search_part(part: Part) -> tuple[Array, Array]:
    """Each node's community, numbered from 0, and whether it should rather join a neighbour's.

    Dense subgraphs are communities of their own, and so are groups that belong to another region.
    """
    one, other = ends = part.one, part.other
    if part.codes is not None:
        is_guiding = guiding_edges(part.codes, one, other)
        ends = one.compress(is_guiding), other.compress(is_guiding)
    membership = louvain(len(part.degrees), *ends, MAX_STUBS, 0)
    dense = find_dense_subgraphs(membership, one, other, part.sides)
    # Modularity favours larger communities in a larger source, and the model has no room for more.
    resolution = min(part.most_stubs / part.source_stubs, _MOST_RESOLUTION)
    ends = membership.take(ends[0]), membership.take(ends[1])
    membership = louvain(int(membership.max()) + 1, *ends, MAX_STUBS, 0, resolution).take(membership)
    is_stray = _are_tiny(part, membership)
    for groups in (find_misplaced_groups(membership, part.degrees, one, other), dense):
        is_stray &= groups < 0
        membership = numbered(np.where(groups >= 0, -1 - groups, membership))
    if part.codes is not None:
        membership = with_groups_apart(membership, part.codes, one, other)
    return membership, is_stray
