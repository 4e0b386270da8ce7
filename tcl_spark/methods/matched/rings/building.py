"""Link seated nodes: near neighbours first, then long edges, under exact degree budgets."""

from typing import NamedTuple

import numpy as np

from tcl_spark.methods.matched.rings.linking import link
from tcl_spark.methods.matched.rings.repair import repair_at_random, repair_nearby
from tcl_spark.methods.matched.rings.ring import Ring
from tcl_spark.methods.matched.rings.seating import Seats
from tcl_spark.shards.arrays import Array, contains
from tcl_spark.shards.draws import Stream


class BuiltRing(NamedTuple):
    one: Array
    other: Array
    is_long: Array  # per edge: whether it owes nothing to the ring
    left: Array  # per node: the stubs that found no partner


def _narrowest_windows(ring: Ring) -> Array:
    """Per pair of cells, the share of the ring in which its quota has the density that its cohesion asks for."""
    density, own, seen = np.sqrt(np.clip(ring.recipe.cohesion, 1e-9, 1)), ring.recipe.own, ring.recipe.seen
    return ring.quota() / (2 * density[own] * density[seen] * np.maximum(ring.members[own] * ring.members[seen], 1))


def build_ring(ring: Ring, seats: Seats, held_back: Array, stream: Stream) -> BuiltRing:
    """`held_back` has each node's stubs for long edges, which `ring.left` does not count yet."""
    windows, recipe = _narrowest_windows(ring), ring.recipe
    for widening in recipe.effort.widenings:
        link(ring, seats, windows * widening, stream)
    if recipe.locality:
        repair_nearby(ring, seats, recipe.locality, stream)
    near = ring.edges

    ring.give(held_back)
    for _ in range(recipe.effort.surfer_passes):
        link(ring, seats, np.full_like(windows, np.inf), stream)
    repair_at_random(ring, stream)
    return BuiltRing(ring.pair.high(ring.edges), ring.pair.low(ring.edges), ~contains(near, ring.edges), ring.left)
