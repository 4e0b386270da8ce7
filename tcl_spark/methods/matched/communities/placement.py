"""Which nodes form which community, in a form that any task can work out for itself.

Each template has a run of slots, in order of degree, which go to its copies round-robin. A piece is a run of slots in
one block that is filled by a run of nodes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tcl_spark.methods.matched.communities.templates import Templates
from tcl_spark.shards.arrays import (
    Array,
    apportion,
    ints,
    owners_at,
    owners_of,
    ranges,
    ranks_in,
    run_heads,
    starts_of,
    sum_by,
)
from tcl_spark.shards.degrees import BIN_FLOORS, BLOCK, Histogram, bin_of

_RIGID_NODES = 64  # a smaller community is only ever copied, because stretching would change its kind
_FEWEST_COMMUNITIES = 8  # scaling down drops communities until about so many are left, and then shrinks them
_MAX_STUBS = 1 << 22  # in one community
_PIECES_PER_BLOCK = 16


class Members(NamedTuple):
    """The nodes of some communities, in order of community and then of block."""

    nodes: Array
    communities: Array
    templates: Array
    strata: Array  # of the block, whose bin a node's degree may lie outside if scaling has made new degrees
    blocks: Array  # among those of all templates


@dataclass(frozen=True, eq=False)
class Placement:
    scale: float  # the graph's nodes over the source's
    copies: Array  # per template
    loads: Array  # per template: the work of building one copy
    # Per piece, in order of slot.
    templates: Array
    strata: Array
    template_blocks: Array
    sizes: Array
    first_nodes: Array

    @property
    def replicas(self) -> int:
        """The copies of the whole source."""
        return max(int(self.scale + 0.5), 1)

    @cached_property
    def first_copies(self) -> Array:
        return starts_of(self.copies)

    @cached_property
    def slots(self) -> Array:
        """Per template."""
        return sum_by(self.templates, self.sizes, len(self.copies))

    @property
    def count(self) -> int:
        return int(self.first_copies[-1])

    def template_of(self, communities: Array) -> Array:
        return owners_at(self.first_copies, communities)

    def _slot_of(self, nodes: Array) -> tuple[Array, Array]:
        """Each node's piece, and its slot among those of all templates."""
        order = np.argsort(self.first_nodes)
        piece = order.take(owners_at(starts_of(self.sizes.take(order)), nodes))
        return piece, nodes + (starts_of(self.sizes)[:-1] - self.first_nodes).take(piece)

    def template_block_of(self, nodes: Array) -> Array:
        return self.template_blocks.take(self._slot_of(nodes)[0])

    def community_of(self, nodes: Array) -> Array:
        piece, slot = self._slot_of(nodes)
        template = self.templates.take(piece)
        rank = slot - starts_of(self.slots).take(template)
        return self.first_copies.take(template) + rank % self.copies.take(template)

    @cached_property
    def blocks(self) -> tuple[Array, Array]:
        keys = BLOCK.pack(self.templates, self.strata)
        heads = np.flatnonzero(run_heads(keys))
        return keys.take(heads), np.add.reduceat(self.sizes, heads)

    def block_of(self, nodes: Array) -> tuple[Array, Array]:
        (keys, sizes), (piece, slot) = self.blocks, self._slot_of(nodes)
        block = np.searchsorted(keys, BLOCK.pack(self.templates, self.strata)).take(piece)
        return block, slot - starts_of(sizes).take(block)

    def _position(self, templates: Array, copy: Array) -> Array:
        replica, within = np.divmod((copy + 0.5) * (self.replicas / self.copies.clip(1)).take(templates), 1)
        starts = starts_of(self.loads * self.copies)
        within = (starts.take(templates) + within * np.diff(starts).take(templates)) / starts[-1]
        return (replica + within) / self.replicas

    def position_of(self, communities: Array) -> Array:
        """From 0 to 1, by the work of building. Replicas lie side by side, and so do the regions of each."""
        templates = self.template_of(communities)
        return self._position(templates, communities - self.first_copies.take(templates))

    def shard_of(self, communities: Array, shards: int) -> Array:
        """Where each is built."""
        return np.minimum(ints(self.position_of(communities) * shards), shards - 1)

    def communities_of(self, shard: int, shards: int) -> Array:
        first, end = (self._copies_before(at, shards) for at in (shard, shard + 1))
        return ranges(self.first_copies[:-1] + first, end - first)

    def _copies_before(self, shard: int, shards: int) -> Array:
        """Per template, those that earlier shards build, by bisection."""
        low, high, templates = np.zeros_like(self.copies), self.copies, np.arange(len(self.copies))
        for _ in range(int(high.max()).bit_length()):
            middle = (low + high) // 2
            is_before = np.minimum(self._position(templates, middle) * shards, shards - 1) < shard
            low, high = np.where(is_before, np.minimum(middle + 1, high), low), np.where(is_before, high, middle)
        return low

    def members(self, communities: Array) -> Members:
        sizes = self._sizes_of(communities)
        return self._members_at(np.repeat(communities, sizes), ranks_in(sizes))

    def fellows(self, nodes: Array, quantiles: Array) -> Array:
        """For each, the node of its community at that quantile of degree."""
        communities = self.community_of(nodes)
        return self._members_at(communities, ints(quantiles * self._sizes_of(communities))).nodes

    def _sizes_of(self, communities: Array) -> Array:
        templates = self.template_of(communities)
        copy, copies = communities - self.first_copies.take(templates), self.copies.take(templates)
        return (self.slots.take(templates) - copy + copies - 1) // copies

    def _members_at(self, communities: Array, ranks: Array) -> Members:
        templates, starts = self.template_of(communities), starts_of(self.sizes)
        first_slots = starts_of(self.slots) - self.first_copies
        slots = first_slots.take(templates) + communities + ranks * self.copies.take(templates)
        piece = owners_at(starts, slots)
        nodes = slots + (self.first_nodes - starts[:-1]).take(piece)
        return Members(nodes, communities, templates, self.strata.take(piece), self.template_blocks.take(piece))


def _copies(blocks: Templates, scale: float, rounding: float, growth: float) -> tuple[Array, Array]:
    """Per template: its number of copies, and the size of each against the source's."""
    due, stubs = blocks.communities * scale, blocks.total(blocks.local + blocks.outbound)
    kept = np.minimum(np.maximum(due, _FEWEST_COMMUNITIES * stubs / max(int(stubs.sum()), 1)), 1)
    expected = np.where(due < 1, kept, np.floor(due + 0.5))
    expected = np.maximum(expected, np.floor(blocks.total(blocks.local) * scale * growth / _MAX_STUBS))
    expected = np.where(blocks.total(blocks.nodes) < _RIGID_NODES * blocks.communities, due, expected)
    has_role = blocks.by_stratum(blocks.nodes).reshape(len(due), -1, blocks.roles).any(axis=1)
    needed = has_role.argmax(axis=0)  # so that every role has a place
    expected[needed] = np.maximum(expected[needed], 1)
    return np.diff(ints(np.cumsum(expected) + rounding), prepend=0), due / expected


def _stratum_sizes(wanted: Array, is_rigid: Array, histogram: Histogram) -> Array:
    """Share one role's nodes among the templates. A bin that none has joins the nearest below it, or else above."""
    if not histogram.nodes:
        return np.zeros(wanted.shape, np.int64)
    elastic = wanted * ~is_rigid[:, None]
    takers = np.flatnonzero((elastic if elastic.any() else wanted).any(axis=0))
    bins = bin_of(histogram.degrees)
    present, sizes = sum_by(bins, histogram.counts, len(BIN_FLOORS)), np.zeros(wanted.shape, np.int64)
    for stratum, rigid in enumerate(ints(wanted * is_rigid[:, None] + 0.5).T):
        sizes[:, stratum] = apportion(min(int(rigid.sum()), int(present[stratum])), rigid)
    present[: wanted.shape[1]] -= sizes.sum(axis=0)
    nearest = takers.take(np.searchsorted(takers, np.arange(len(present)), side="right") - 1, mode="clip")
    for stratum, count in zip(takers.tolist(), sum_by(nearest, present, len(present)).take(takers), strict=True):
        weights = (elastic if elastic.any() else wanted)[:, stratum]
        sizes[:, stratum] += apportion(count, ints(np.ceil(weights / weights.max() * 2**40)), rounds=True)
    return sizes


def _by_layer(blocks: Templates, sizes: Array) -> Array:
    """Share the nodes of each template and stratum among its blocks."""
    at, keys = (blocks.template, blocks.stratum), BLOCK.pack(blocks.template, blocks.stratum)
    starts = starts_of(blocks.nodes)
    before, whole = starts.take(np.searchsorted(keys, keys)), blocks.by_stratum(blocks.nodes)[at]
    first, end = (ints((places - before) / whole * sizes[at] + 0.5) for places in (starts[:-1], starts[1:]))
    return end - first


def place(blocks: Templates, histogram: Histogram, scale: float, rounding: float = 0.5, growth: float = 1) -> Placement:
    """`rounding`, from 0 to 1, chooses the communities that a smaller graph keeps. `growth` multiplies their edges."""
    roles, (copies, stretch) = histogram.roles, _copies(blocks, scale, rounding, growth)
    each = blocks.by_stratum(blocks.nodes) / blocks.communities[:, None] * stretch[:, None]
    is_rigid = blocks.is_component & (blocks.total(blocks.nodes) < _RIGID_NODES * blocks.communities)
    sizes = np.zeros(each.shape, np.int64)
    for role, part in enumerate(histogram.by_role):
        sizes[:, role::roles] = _stratum_sizes(each[:, role::roles] * copies[:, None], is_rigid, part)
    sizes = _by_layer(blocks, sizes)
    loads = ints((blocks.total(blocks.local) + blocks.ghost_stubs.sum(axis=1)) / blocks.communities * stretch) + 1

    # A block's pieces aim at degrees that are spread round its mean. The nodes go to the pieces in order of those aims.
    counts = np.minimum(sizes, _PIECES_PER_BLOCK)
    block, rank = owners_of(counts), ranks_in(counts)
    counts, templates, strata, nodes = (
        column.take(block) for column in (counts, blocks.template, blocks.stratum, blocks.nodes)
    )
    mean, bins = (blocks.local + blocks.outbound).take(block) / nodes, strata // roles
    each = nodes / blocks.communities.take(templates) * stretch.take(templates)
    room = np.minimum(mean - BIN_FLOORS[bins], BIN_FLOORS[bins + 1] - 1 - mean) + 0.5
    room = np.minimum(room, blocks.spread.take(block))
    aims = mean + np.maximum(room, 0) * (1 - 1 / np.maximum(each, 1)) * ((2 * rank + 1) / counts - 1)
    pieces, order = (sizes.take(block) + rank) // counts, np.lexsort((aims, strata % roles))
    first_nodes = np.empty_like(pieces)
    first_nodes[order] = starts_of(pieces.take(order))[:-1]
    return Placement(scale, copies, loads, templates, strata, block, pieces, first_nodes)
