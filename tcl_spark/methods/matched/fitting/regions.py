"""Group a source's communities into regions, which have few edges to each other."""

import numpy as np

from tcl_spark.measure.communities.louvain import louvain
from tcl_spark.measure.depths import NO_GROUP
from tcl_spark.shards.arrays import Array, descending_ranks, max_by, sum_by

MAX_REGIONS = 64
_RESOLUTION = 0.25  # two regions stay apart if they have under this share of the edges that chance would give
_LARGE_SHARE = 1 / 16  # of the largest region's stubs


def find_regions(stubs: Array, one: Array, other: Array) -> Array:
    """Each community's, from 0 for that of the largest. The least, and those without links, share the last.

    `one` and `other` are the communities at the ends of some edges.
    """
    is_between, regions = one != other, np.full(len(stubs), MAX_REGIONS)
    ends = np.concatenate([one.compress(is_between), other.compress(is_between), [stubs.argmax()]])
    linked, ends = np.unique(ends, return_inverse=True)
    one, other = ends[:-1].reshape(2, -1)
    groups = louvain(len(linked), one, other, len(ends), 0, _RESOLUTION)
    ranks = descending_ranks(max_by(groups, stubs.take(linked), groups.max() + 1))
    regions[linked] = np.minimum(ranks, MAX_REGIONS).take(groups)
    return regions


def large_regions(regions: Array, stubs: Array) -> Array:
    """The same, with NO_GROUP for the small ones. Each large one has a centre of its own, to count depths from."""
    sizes = sum_by(regions, stubs * (regions < MAX_REGIONS), MAX_REGIONS + 1)
    return np.where((sizes >= _LARGE_SHARE * sizes.max()).take(regions), regions, NO_GROUP)
