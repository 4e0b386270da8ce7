"""Which nodes form which community, in a form that any task can work out for itself.

Each profile has a run of slots, in order of degree, which are dealt in turn to its copies. A piece is a run of slots
in one cell that is filled by a run of nodes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tcl_spark.methods.matched.communities.tables import Tables
from tcl_spark.shards.arrays import Array, apportion, ints, ranks_in, starts_of, sum_by
from tcl_spark.shards.degrees import BIN_FLOORS, Histogram, bin_of

_RIGID_NODES = 64  # a smaller community is only ever copied, because stretching would change its kind
_FEWEST_COMMUNITIES = 8  # scaling down drops communities until about so many are left, and then shrinks them
_MAX_STUBS = 1 << 22  # in one community
_PIECES_PER_CELL = 16


class Members(NamedTuple):
    """The nodes of some communities, in order of community and then of column."""

    nodes: Array
    communities: Array
    profiles: Array
    columns: Array  # of the cell, whose bin a node's degree may lie outside if scaling has made new degrees


@dataclass(frozen=True, eq=False)
class Placement:
    copies: Array  # per profile
    loads: Array  # per profile: the work of building one copy
    # Per piece, in order of slot.
    profiles: Array
    columns: Array
    sizes: Array
    first_nodes: Array

    @cached_property
    def first_copies(self) -> Array:
        return starts_of(self.copies)

    @cached_property
    def slots(self) -> Array:
        """Per profile."""
        return sum_by(self.profiles, self.sizes, len(self.copies))

    @property
    def count(self) -> int:
        return int(self.first_copies[-1])

    def profile_of(self, communities: Array) -> Array:
        return np.searchsorted(self.first_copies, communities, side="right") - 1

    def slot_of(self, nodes: Array) -> tuple[Array, Array]:
        """Each node's piece, and its slot among those of all profiles."""
        order = np.argsort(self.first_nodes)
        piece = order.take(np.searchsorted(self.first_nodes.take(order), nodes, side="right") - 1)
        return piece, nodes + (starts_of(self.sizes)[:-1] - self.first_nodes).take(piece)

    def community_of(self, nodes: Array) -> Array:
        piece, slot = self.slot_of(nodes)
        profile = self.profiles.take(piece)
        return self.first_copies.take(profile) + (slot - starts_of(self.slots).take(profile)) % self.copies.take(
            profile
        )

    def shares(self, shards: int) -> Array:
        """Shard s builds the communities from `shares[s]` up to `shares[s + 1]`."""
        starts = starts_of(self.loads * self.copies)
        cuts = np.arange(shards + 1) * -(-starts[-1] // shards)
        profile = np.minimum(np.searchsorted(starts, cuts, side="right"), len(self.copies)) - 1
        loads = self.loads.take(profile)
        copy = np.minimum((cuts - starts.take(profile) + loads // 2) // loads, self.copies.take(profile))
        return self.first_copies.take(profile) + copy

    def members(self, first: int, end: int) -> Members:
        communities = np.arange(first, end)
        profiles = self.profile_of(communities)
        copy, copies = communities - self.first_copies.take(profiles), self.copies.take(profiles)
        sizes = (self.slots.take(profiles) - copy + copies - 1) // copies
        slots = np.repeat(starts_of(self.slots).take(profiles) + copy, sizes) + ranks_in(sizes) * np.repeat(
            copies, sizes
        )
        starts = starts_of(self.sizes)
        piece = np.searchsorted(starts, slots, side="right") - 1
        nodes = slots + (self.first_nodes - starts[:-1]).take(piece)
        return Members(nodes, np.repeat(communities, sizes), self.profiles.take(piece), self.columns.take(piece))


def _copies(tables: Tables, roles: int, scale: float) -> tuple[Array, Array]:
    """Per profile: its number of copies, and the size of each against the source's."""
    due, stubs = tables.communities * scale, (tables.home + tables.away).sum(axis=1)
    kept = np.minimum(np.maximum(due, _FEWEST_COMMUNITIES * stubs / max(int(stubs.sum()), 1)), 1)
    expected = np.where(due < 1, kept, np.floor(due + 0.5))
    expected = np.maximum(expected, np.floor(tables.home.sum(axis=1) * scale / _MAX_STUBS))
    expected = np.where(tables.nodes.sum(axis=1) < _RIGID_NODES * tables.communities, due, expected)
    needed = tables.nodes.reshape(len(due), -1, roles).any(axis=1).argmax(axis=0)  # so that every role has a place
    expected[needed] = np.maximum(expected[needed], 1)
    return np.diff(ints(np.cumsum(expected) + 0.5), prepend=0), due / expected


def _cell_sizes(wanted: Array, is_rigid: Array, histogram: Histogram, rounds: bool) -> Array:
    """Share one role's nodes among its cells. A bin that has no cell joins the nearest below it, or else above."""
    if not histogram.nodes:
        return np.zeros(wanted.shape, np.int64)
    elastic = wanted * ~is_rigid[:, None]
    takers = np.flatnonzero((elastic if elastic.any() else wanted).any(axis=0))
    bins = bin_of(histogram.degrees)
    present, sizes = sum_by(bins, histogram.counts, len(BIN_FLOORS)), np.zeros(wanted.shape, np.int64)
    for column, rigid in enumerate(ints(wanted * is_rigid[:, None] + 0.5).T):
        sizes[:, column] = apportion(min(int(rigid.sum()), int(present[column])), rigid)
    present[: wanted.shape[1]] -= sizes.sum(axis=0)
    nearest = takers.take(np.searchsorted(takers, np.arange(len(present)), side="right") - 1, mode="clip")
    for column, count in zip(takers.tolist(), sum_by(nearest, present, len(present)).take(takers), strict=True):
        weights = (elastic if elastic.any() else wanted)[:, column]
        sizes[:, column] += apportion(count, ints(np.ceil(weights / weights.max() * 2**40)), rounds)
    return sizes


def place(tables: Tables, histogram: Histogram, scale: float) -> Placement:
    roles = histogram.roles
    copies, stretch = _copies(tables, roles, scale)
    each = tables.nodes / tables.communities[:, None] * stretch[:, None]
    is_rigid = tables.is_island & (tables.nodes.sum(axis=1) < _RIGID_NODES * tables.communities)
    sizes = np.zeros(each.shape, np.int64)
    for role, part in enumerate(histogram.by_role):
        sizes[:, role::roles] = _cell_sizes(each[:, role::roles] * copies[:, None], is_rigid, part, tables.is_exact)
    mean = (tables.home + tables.away) / np.maximum(tables.nodes, 1)
    load = tables.home + tables.hosted.sum(axis=1)
    loads = ints(load.sum(axis=1) / tables.communities * stretch) + 1

    # A cell's pieces aim at degrees that are spread round its mean. The nodes go to the pieces in order of those aims.
    profiles, columns = np.nonzero(sizes)
    counts = np.minimum(sizes[profiles, columns], _PIECES_PER_CELL)
    at, rank, counts = (
        (np.repeat(profiles, counts), np.repeat(columns, counts)),
        ranks_in(counts),
        np.repeat(counts, counts),
    )
    bins = at[1] // roles
    room = np.minimum(mean[at] - BIN_FLOORS[bins], BIN_FLOORS[bins + 1] - 1 - mean[at]) + 0.5
    aims = mean[at] + np.maximum(room, 0) * (1 - 1 / np.maximum(each[at], 1)) * ((2 * rank + 1) / counts - 1)
    pieces, order = (sizes[at] + rank) // counts, np.lexsort((aims, at[1] % roles))
    first_nodes = np.empty_like(pieces)
    first_nodes[order] = starts_of(pieces.take(order))[:-1]
    return Placement(copies, loads, *at, pieces, first_nodes)
