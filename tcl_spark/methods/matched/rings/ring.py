"""The rings' edges and what their nodes may still take.

In a ring only +, -, *, / and sqrt touch floats, and sums run in a fixed order, so every NumPy gives the same bits.
"""

import numpy as np

from tcl_spark.methods.matched.rings.recipe import Recipe
from tcl_spark.shards.arrays import Array, contains, ints, ranks_in, run_heads, starts_of, sum_by
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.draws import Stream

NEARNESS_STEPS = 1 << 12
_SCORED = Pair.below(NEARNESS_STEPS)
_LEAST_QUOTA = 1e-3  # of its goal, which a pair of cells keeps when it has had its fill


def rounded(values: Array, stream: Stream) -> Array:
    """Round down or up at random, keeping the expectation."""
    return ints(values + stream.unit(len(values)))


class Ring:
    """A simple graph in which each node, numbered in order of cell, is to get `budgets[node]` edges on its ring."""

    def __init__(self, cells: Array, budgets: Array, recipe: Recipe) -> None:
        self.recipe, self.budgets, self.left = recipe, budgets, budgets.copy()
        self.cells, self.cell_count = cells, len(recipe.rings)
        self.members = np.bincount(cells, minlength=self.cell_count)
        self.rings, self.is_guest = recipe.rings.take(cells), recipe.is_guest.take(cells)
        self.pair = Pair.below(len(cells))
        self.edges = ints()  # sorted keys
        self.goal = self._balanced(recipe.mixing, self.by_cell(budgets), recipe.effort.goal_steps)
        # A square table for each ring, laid end to end, in which cells a and b meet at rows[a] + b.
        widths = np.bincount(recipe.rings).take(recipe.rings)
        self._rows = starts_of(widths)[:-1] - np.searchsorted(recipe.rings, recipe.rings)
        self._placed = np.zeros(int(widths.sum()), np.int64)
        self._slots = self._rows.take(recipe.own) + recipe.seen

    def by_cell(self, values: Array) -> Array:
        return sum_by(self.cells, values, self.cell_count)

    def row_sums(self, table: Array) -> Array:
        return np.bincount(self.recipe.own, table, self.cell_count)

    def _balanced(self, table: Array, totals: Array, steps: int) -> Array:
        """Scale a symmetric table so that its rows add up to about `totals`."""
        own, seen, sums = self.recipe.own, self.recipe.seen, self.row_sums(table)
        rows, balanced = np.flatnonzero((totals > 0).take(own) & (totals > 0).take(seen)), np.zeros(len(table))
        own, seen, table = own.take(rows), seen.take(rows), table.take(rows)
        for step in range(steps):
            factor = np.sqrt(totals / np.maximum(np.bincount(own, table, len(totals)) if step else sums, 1e-30))
            table = table * factor.take(own) * factor.take(seen)
        balanced[rows] = table
        return balanced

    def key(self, one: Array, other: Array) -> Array:
        return self.pair.pack(np.minimum(one, other), np.maximum(one, other))

    def quota(self) -> Array:
        """Per pair of cells, how many of the first's free stubs should go to the second."""
        unmet = np.maximum(self.goal - self._placed.take(self._slots), _LEAST_QUOTA * self.goal)
        return self._balanced(unmet, self.by_cell(self.left), self.recipe.effort.quota_steps)

    def accept_nearest(self, one: Array, other: Array, nearness: Array) -> None:
        """Add the new pairs that are, at both ends, among the nearest that the budget allows."""
        offers = np.sort(_SCORED.pack(self.key(one, other), nearness).compress(one != other))
        keys = _SCORED.high(offers)
        is_new = run_heads(keys) & ~contains(self.edges, keys)
        keys = keys.compress(is_new)
        self._add(np.delete(keys, self._refused(keys, _SCORED.low(offers.compress(is_new)))))

    def _refused(self, keys: Array, nearness: Array) -> Array:
        """The offers that either end has no room for. Only nodes with more offers than budget need to rank them."""
        ends, count = np.concatenate([self.pair.high(keys), self.pair.low(keys)]), max(len(keys), 1)
        asked = np.bincount(ends, minlength=len(self.left))
        is_over = asked > self.left
        contested = np.flatnonzero(is_over.take(ends))
        order = stable_order(_SCORED.pack(ends.take(contested), nearness.take(contested % count)))
        over = asked * is_over
        return contested.take(order).compress(ranks_in(over) >= np.repeat(self.left, over)) % count

    def _add(self, keys: Array) -> None:
        one, other = self.pair.high(keys), self.pair.low(keys)
        self.left -= np.bincount(np.append(one, other), minlength=len(self.left))
        one, other = self.cells.take(one), self.cells.take(other)
        np.add.at(self._placed, np.append(self._rows.take(one) + other, self._rows.take(other) + one), 1)
        self.edges = np.sort(np.concatenate([self.edges, keys]), kind="stable")
