"""The edges of a shard's communities, and the stubs that their nodes have left.

Only +, -, *, / and sqrt touch floats here, and sums run in a fixed order, so every NumPy gives the same bits.
"""

import numpy as np

from tcl_spark.methods.matched.geometric.parameters import Parameters
from tcl_spark.runtime.twins import twinned
from tcl_spark.shards.arrays import Array, contains, ints, ranges, run_heads, starts_of
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.draws import Stream

NEARNESS_STEPS = 1 << 12
SCORED = Pair.below(NEARNESS_STEPS)  # (a pair's key, its nearness)
_GOAL_STEPS, _QUOTA_STEPS = 12, 4  # of Sinkhorn scaling
_LEAST_QUOTA = 1e-3  # of its goal, which a pair of blocks keeps when it has had its fill


def rounded(values: Array, stream: Stream) -> Array:
    """Round down or up at random, keeping the expectation."""
    units = stream.unit(len(values))
    units += values
    return ints(units)


class GeometricGraph:
    """A simple graph in which each node, numbered in order of block, is to get `budgets[node]` edges."""

    def __init__(self, blocks: Array, budgets: Array, parameters: Parameters) -> None:
        self.parameters, self.budgets, self.left = parameters, budgets, budgets.copy()
        self.blocks, self.block_count = blocks, len(parameters.communities)
        self.members = np.bincount(blocks, minlength=self.block_count)
        self._firsts = starts_of(self.members)
        self.communities, self.is_ghost = parameters.communities.take(blocks), parameters.is_ghost.take(blocks)
        self.signs = parameters.signs.astype(np.int8).take(blocks)
        self._pair_counts = np.bincount(parameters.own, minlength=self.block_count)
        self.pair = Pair.below(len(blocks))
        self.edges = ints()  # sorted keys
        self.stubs = self.by_block(budgets)
        self.free_stubs = self.stubs  # per block
        self.goal = self._in_full(*self._sinkhorn(parameters.mixing, parameters.mixing_sums, self.stubs, _GOAL_STEPS))
        self._placed = np.zeros(len(self.goal), np.int64)
        self._quota: tuple[Array, Array] | None = None
        self._index_pairs()

    def _index_pairs(self) -> None:
        """A square table for each community, end to end, in which used blocks a and b meet at rows[a] + columns[b]."""
        communities = self.parameters.communities
        own = self.parameters.own
        seen = self.parameters.seen
        is_used = self.members > 0
        used = np.bincount(communities.compress(is_used), minlength=communities[-1] + 1)
        widths = used.take(communities) * is_used
        self._rows, self._columns = starts_of(widths)[:-1], starts_of(is_used)[:-1] - starts_of(used).take(communities)
        self._pair_at = np.full(int(widths.sum()), len(own))  # one past the last pair, where blocks are not to meet
        rows = np.flatnonzero(is_used.take(own) & is_used.take(seen))
        self._pair_at[self._slots(own.take(rows), seen.take(rows))] = rows

    def _slots(self, own: Array, seen: Array) -> Array:
        return self._rows.take(own) + self._columns.take(seen)

    def give(self, stubs: Array) -> None:
        """Add to what each node may still take."""
        self.left = self.left + stubs
        self.free_stubs, self._quota = self.by_block(self.left), None

    def by_block(self, values: Array) -> Array:
        return np.diff(starts_of(values).take(self._firsts))

    def row_sums(self, table: Array) -> Array:
        return np.bincount(self.parameters.own, table, self.block_count)

    def _sinkhorn(self, table: Array, sums: Array, totals: Array, steps: int) -> tuple[Array, Array]:
        """Scale a symmetric table so that its rows' `sums` come near `totals`. Returns the pairs that get any."""
        own, seen, is_open = self.parameters.own, self.parameters.seen, totals > 0
        rows = np.flatnonzero(np.repeat(is_open, self._pair_counts) & is_open.take(seen))
        own, seen, table = own.take(rows), seen.take(rows), table.take(rows)
        for step in range(steps):
            factor = np.sqrt(totals / np.maximum(np.bincount(own, table, len(totals)) if step else sums, 1e-30))
            table *= factor.take(own)
            table *= factor.take(seen)
        return rows, table

    def _in_full(self, rows: Array, values: Array) -> Array:
        table = np.zeros(len(self.parameters.own))
        table[rows] = values
        return table

    def repels(self, one: Array, other: Array) -> Array:
        """Whether both only send, or both only receive."""
        return self.signs.take(one) * self.signs.take(other) > 0

    def may_meet(self, one: Array, other: Array) -> Array:
        """Two ghosts may be linked in another community already."""
        return ~((self.is_ghost.take(one) & self.is_ghost.take(other)) | self.repels(one, other))

    def key(self, one: Array, other: Array) -> Array:
        return self.pair.pack(np.minimum(one, other), np.maximum(one, other))

    def open_quota(self) -> tuple[Array, Array]:
        """The pairs of blocks that both have free stubs, and how many of the first's should go to the second."""
        if self._quota is None:
            unmet = np.maximum(self.goal - self._placed, _LEAST_QUOTA * self.goal)
            self._quota = self._sinkhorn(unmet, self.row_sums(unmet), self.free_stubs, _QUOTA_STEPS)
        return self._quota

    def quota(self) -> Array:
        """The same for every pair."""
        return self._in_full(*self.open_quota())

    def accept_nearest(self, one: Array, other: Array, nearness: Array) -> None:
        """Add the new pairs that are, at both ends, among the nearest that the budget allows."""
        offers = np.sort(SCORED.pack(self.key(one, other), nearness).compress(one != other))
        keys, self.edges, self.left = _nearest(self, offers)
        one, other = self.blocks.take(self.pair.high(keys)), self.blocks.take(self.pair.low(keys))
        self.free_stubs = self.free_stubs - np.bincount(np.append(one, other), minlength=self.block_count)
        pairs = self._pair_at.take(np.append(self._slots(one, other), self._slots(other, one)))
        self._placed += np.bincount(pairs, minlength=len(self.goal) + 1)[:-1]
        self._quota = None


def _ends(graph: GeometricGraph, keys: Array) -> Array:
    return np.concatenate([graph.pair.high(keys), graph.pair.low(keys)])


def _refused(graph: GeometricGraph, keys: Array, nearness: Array) -> Array:
    """The offers that either end has no room for. Only nodes with more offers than budget need to rank them."""
    ends = _ends(graph, keys)
    asked = np.bincount(ends, minlength=len(graph.left))
    is_over = asked > graph.left
    contested, over = np.flatnonzero(is_over.take(ends)), np.flatnonzero(is_over)
    offers = contested - len(keys) * (contested >= len(keys))
    order = stable_order(SCORED.pack(ends.take(contested), nearness.take(offers)))
    asked, room = asked.take(over), np.maximum(graph.left.take(over), 0)
    return offers.take(order.take(ranges(starts_of(asked)[:-1] + room, asked - room)))


@twinned("geometric.nearest")
def _nearest(graph: GeometricGraph, offers: Array) -> tuple[Array, Array, Array]:
    """The keys that are taken of those sorted offers, and the graph's `edges` and `left` with them."""
    keys = SCORED.high(offers)
    offers = offers.compress(run_heads(keys) & ~contains(graph.edges, keys))
    keys, is_taken = SCORED.high(offers), np.ones(len(offers), bool)
    is_taken[_refused(graph, keys, SCORED.low(offers))] = False
    keys = keys.compress(is_taken)
    edges = np.concatenate([graph.edges, keys])
    edges.sort(kind="stable")
    return keys, edges, graph.left - np.bincount(_ends(graph, keys), minlength=len(graph.left))
