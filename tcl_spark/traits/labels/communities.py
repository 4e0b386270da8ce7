"""Let labels shape the communities. A template would dissolve a close-knit group of one label."""

import numpy as np

from tcl_spark.schema.columns import NO_CODE
from tcl_spark.shards.arrays import Array, numbered
from tcl_spark.traits.labels.mixing import CODED, Homophily

_LEADING_HOMOPHILY = 0.5  # swapping alone falls short of a higher one
_LEAST_GROUP_DENSITY = 0.1  # the nodes of a sparser group of one label find each other by swapping
_LEAST_GROUP_LIFT = 1.5  # its edges within, over those that even mixing would give it
_LEAST_GROUP_SURPLUS = 20  # edges


def _split_off(membership: Array, scopes: Array, codes: Array, one: Array, other: Array) -> Array:
    """A group is the nodes of one label in one scope. A close-knit one leaves its communities and forms its own."""
    keys, groups = np.unique(CODED.pack(scopes, codes - NO_CODE), return_inverse=True)
    inside, scope = scopes.take(one) == scopes.take(other), CODED.high(keys)
    one, other = groups.take(one[inside]), groups.take(other[inside])
    nodes, links, stubs = (
        np.bincount(rows, minlength=len(keys)) for rows in (groups, one[one == other], np.append(one, other))
    )
    by_chance = stubs * (stubs / np.maximum(2 * np.bincount(scope, stubs), 1).take(scope))
    is_apart = links >= np.maximum(_LEAST_GROUP_LIFT * by_chance, by_chance + _LEAST_GROUP_SURPLUS)
    is_apart &= (2 * links >= _LEAST_GROUP_DENSITY * nodes * nodes) & (CODED.low(keys) > 0)
    return numbered(np.where(is_apart.take(groups), -1 - groups, membership))


def guiding_edges(codes: Array, one: Array, other: Array) -> Array:
    """Which edges the communities go by.

    Where most follow the labels, those do, so that each community has one label. So do those among the other nodes.
    """
    is_labelled = (codes.take(one) != NO_CODE) & (codes.take(other) != NO_CODE)
    is_alike = is_labelled & (codes.take(one) == codes.take(other))
    ends = np.append(one[is_labelled], other[is_labelled])
    homophily = Homophily.of(2 * int(is_alike.sum()), np.bincount(codes.take(ends))).value
    if (homophily or 0) < _LEADING_HOMOPHILY or 2 * is_alike.sum() < len(one):
        return np.ones(len(one), bool)
    is_placed = np.bincount(np.append(one[is_alike], other[is_alike]), minlength=len(codes)) > 0
    return is_alike | ~(is_placed.take(one) | is_placed.take(other))


def with_groups_apart(membership: Array, codes: Array, one: Array, other: Array) -> Array:
    for scopes in (membership, 0 * membership):  # each community, and then the whole graph
        membership = _split_off(membership, scopes, codes, one, other)
    return membership
