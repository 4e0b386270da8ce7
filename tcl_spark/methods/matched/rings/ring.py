"""The rings' edges and what their nodes may still take.

In a ring only +, -, *, / and sqrt touch floats, and sums run in a fixed order, so every NumPy gives the same bits.
"""

import numpy as np

from tcl_spark.methods.matched.rings.recipe import Recipe
from tcl_spark.shards.arrays import Array, contains, ints, ranges, run_heads, starts_of
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.draws import Stream

NEARNESS_STEPS = 1 << 12
_SCORED = Pair.below(NEARNESS_STEPS)
_LEAST_QUOTA = 1e-3  # of its goal, which a pair of cells keeps when it has had its fill


def rounded(values: Array, stream: Stream) -> Array:
    """Round down or up at random, keeping the expectation."""
    units = stream.unit(len(values))
    units += values
    return ints(units)


class Ring:
    """A simple graph in which each node, numbered in order of cell, is to get `budgets[node]` edges on its ring."""

    def __init__(self, cells: Array, budgets: Array, recipe: Recipe) -> None:
        self.recipe, self.budgets, self.left = recipe, budgets, budgets.copy()
        self.cells, self.cell_count = cells, len(recipe.rings)
        self.members = np.bincount(cells, minlength=self.cell_count)
        self._firsts = starts_of(self.members)
        self.rings, self.is_guest = recipe.rings.take(cells), recipe.is_guest.take(cells)
        self.poles = recipe.poles.astype(np.int8).take(cells)
        self._pair_counts = np.bincount(recipe.own, minlength=self.cell_count)
        self.pair = Pair.below(len(cells))
        self.edges = ints()  # sorted keys
        self.stubs = self.by_cell(budgets)
        self.free_stubs = self.stubs  # per cell
        sums = self.row_sums(recipe.mixing) if recipe.mixing_sums is None else recipe.mixing_sums
        self.goal = self._in_full(*self._balanced(recipe.mixing, sums, self.stubs, recipe.effort.goal_steps))
        self._placed = np.zeros(len(self.goal), np.int64)
        self._quota: tuple[Array, Array] | None = None
        self._index_pairs()

    def _index_pairs(self) -> None:
        """A square table for each ring, laid end to end, in which used cells a and b meet at rows[a] + columns[b]."""
        rings, own, seen, is_used = self.recipe.rings, self.recipe.own, self.recipe.seen, self.members > 0
        used = np.bincount(rings.compress(is_used), minlength=rings[-1] + 1)
        widths = used.take(rings) * is_used
        self._rows, self._columns = starts_of(widths)[:-1], starts_of(is_used)[:-1] - starts_of(used).take(rings)
        self._pair_at = np.full(int(widths.sum()), len(own))  # one past the last pair, where cells are not to meet
        rows = np.flatnonzero(is_used.take(own) & is_used.take(seen))
        self._pair_at[self._slots(own.take(rows), seen.take(rows))] = rows

    def _slots(self, own: Array, seen: Array) -> Array:
        return self._rows.take(own) + self._columns.take(seen)

    def give(self, stubs: Array) -> None:
        """Add to what each node may still take."""
        self.left = self.left + stubs
        self.free_stubs, self._quota = self.by_cell(self.left), None

    def by_cell(self, values: Array) -> Array:
        return np.diff(starts_of(values).take(self._firsts))

    def row_sums(self, table: Array) -> Array:
        return np.bincount(self.recipe.own, table, self.cell_count)

    def _balanced(self, table: Array, sums: Array, totals: Array, steps: int) -> tuple[Array, Array]:
        """Scale a symmetric table so that its rows' `sums` come near `totals`. Returns the pairs that get any."""
        own, seen, is_open = self.recipe.own, self.recipe.seen, totals > 0
        rows = np.flatnonzero(np.repeat(is_open, self._pair_counts) & is_open.take(seen))
        own, seen, table = own.take(rows), seen.take(rows), table.take(rows)
        for step in range(steps):
            factor = np.sqrt(totals / np.maximum(np.bincount(own, table, len(totals)) if step else sums, 1e-30))
            table *= factor.take(own)
            table *= factor.take(seen)
        return rows, table

    def _in_full(self, rows: Array, values: Array) -> Array:
        table = np.zeros(len(self.recipe.own))
        table[rows] = values
        return table

    def repels(self, one: Array, other: Array) -> Array:
        """Whether both only send, or both only receive."""
        return self.poles.take(one) * self.poles.take(other) > 0

    def may_meet(self, one: Array, other: Array) -> Array:
        """Two guests may be linked on another ring already."""
        return ~((self.is_guest.take(one) & self.is_guest.take(other)) | self.repels(one, other))

    def key(self, one: Array, other: Array) -> Array:
        return self.pair.pack(np.minimum(one, other), np.maximum(one, other))

    def open_quota(self) -> tuple[Array, Array]:
        """The pairs of cells that both have free stubs, and how many of the first's should go to the second."""
        if self._quota is None:
            unmet = np.maximum(self.goal - self._placed, _LEAST_QUOTA * self.goal)
            self._quota = self._balanced(unmet, self.row_sums(unmet), self.free_stubs, self.recipe.effort.quota_steps)
        return self._quota

    def quota(self) -> Array:
        """The same for every pair."""
        return self._in_full(*self.open_quota())

    def accept_nearest(self, one: Array, other: Array, nearness: Array) -> None:
        """Add the new pairs that are, at both ends, among the nearest that the budget allows."""
        offers = np.sort(_SCORED.pack(self.key(one, other), nearness).compress(one != other))
        keys = _SCORED.high(offers)
        is_new = run_heads(keys) & ~contains(self.edges, keys)
        offers = offers.compress(is_new)
        keys, is_taken = _SCORED.high(offers), np.ones(len(offers), bool)
        is_taken[self._refused(keys, _SCORED.low(offers))] = False
        self._add(keys.compress(is_taken))

    def _refused(self, keys: Array, nearness: Array) -> Array:
        """The offers that either end has no room for. Only nodes with more offers than budget need to rank them."""
        ends = np.concatenate([self.pair.high(keys), self.pair.low(keys)])
        asked = np.bincount(ends, minlength=len(self.left))
        is_over = asked > self.left
        contested, over = np.flatnonzero(is_over.take(ends)), np.flatnonzero(is_over)
        offers = contested - len(keys) * (contested >= len(keys))
        order = stable_order(_SCORED.pack(ends.take(contested), nearness.take(offers)))
        asked, room = asked.take(over), np.maximum(self.left.take(over), 0)
        return offers.take(order.take(ranges(starts_of(asked)[:-1] + room, asked - room)))

    def _add(self, keys: Array) -> None:
        one, other = self.pair.high(keys), self.pair.low(keys)
        self.left -= np.bincount(np.append(one, other), minlength=len(self.left))
        one, other = self.cells.take(one), self.cells.take(other)
        self.free_stubs = self.free_stubs - np.bincount(np.append(one, other), minlength=self.cell_count)
        pairs = self._pair_at.take(np.append(self._slots(one, other), self._slots(other, one)))
        self._placed += np.bincount(pairs, minlength=len(self.goal) + 1)[:-1]
        self._quota = None
        self.edges = np.concatenate([self.edges, keys])
        self.edges.sort(kind="stable")
