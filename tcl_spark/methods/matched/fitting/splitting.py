"""Split the communities that lie in two regions.

Modularity merges two small groups for the sake of a single edge, even across regions. A template does not keep that
weak link, so every other edge of the groups would become a path between the regions.
"""

import numpy as np

from tcl_spark.measure.forests import component_membership
from tcl_spark.methods.matched.fitting.regions import MAX_REGIONS, find_regions
from tcl_spark.shards.arrays import Array, sum_by

_REMOTE_SHARE = 0.03  # of a region's stubs, that lead out of it. With more, a few further paths shorten nothing.
_LEAST_SAVING = 1 / 32  # of those stubs, that a split must save
_FAR_EDGES_PER_CUT = 2  # that a group must have for each edge that holds it to the rest of its community
_PROPAGATION_STEPS = 16


def _degrees(nodes: int, one: Array, other: Array, is_counted: Array) -> Array:
    return np.bincount(np.append(one.compress(is_counted), other.compress(is_counted)), minlength=nodes)


def _leaning(surplus: Array, degrees: Array, one: Array, other: Array) -> Array:
    """Label propagation over those arcs (Zhu and Ghahramani, 2002): per node, the `surplus` that a walk meets."""
    leaning = np.zeros(len(degrees))
    for _ in range(_PROPAGATION_STEPS):
        leaning = (surplus + np.bincount(one, leaning.take(other), len(degrees))) / degrees
    return leaning


def find_misplaced_groups(membership: Array, degrees: Array, one: Array, other: Array) -> Array:
    """Per node, a number for its group if that belongs to another region than its community does, or else -1.

    The edges are those of one part, and `degrees` those in the whole source. An edge is far if it leaves its region or
    the part.
    """
    nodes, size, mine, theirs = len(degrees), int(membership.max()) + 1, membership.take(one), membership.take(other)
    regions = find_regions(sum_by(membership, degrees, size), mine, theirs).take(membership)
    is_inner = mine == theirs
    near = _degrees(nodes, one, other, ~is_inner & (regions.take(one) == regions.take(other)))
    far = degrees - near - _degrees(nodes, one, other, is_inner)
    all_far, all_stubs = (sum_by(regions, stubs, MAX_REGIONS + 1).take(regions) for stubs in (far, degrees))
    least = np.where(all_far < _REMOTE_SHARE * all_stubs, _LEAST_SAVING * all_far, np.inf)
    is_searched = sum_by(membership, far, size).take(membership) > least
    if not is_searched.any():
        return np.full(nodes, -1)

    one, other = (ends.compress(is_inner & is_searched.take(one)) for ends in (one, other))
    one, other = np.append(one, other), np.append(other, one)
    surplus = (far - near) * is_searched
    is_leaving = _leaning(surplus, degrees, one, other) > 0
    is_within = is_leaving.take(one) & is_leaving.take(other)
    groups = component_membership(nodes, one.compress(is_within), other.compress(is_within))
    cut = sum_by(groups.take(one), ~is_within, nodes).take(groups)
    surplus = sum_by(groups, surplus, nodes).take(groups)
    return np.where(is_leaving & (surplus > _FAR_EDGES_PER_CUT * cut) & (surplus - cut > least), groups, -1)
