"""Grow a variable's tree on a source's sample.

Each layer splits all groups by one parent, and joins neighbouring levels again where the variable is much the same in
them. Every leaf has enough nodes for the rule on what may be written.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tcl_spark.shards.arrays import GOLDEN_SHARE, Array, ints, ordered_sum, run_heads, starts_of
from tcl_spark.shards.codec import Pair
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.privacy import Holders
from tcl_spark.shards.samples import CATEGORY
from tcl_spark.traits.columns.marginal import QUANTILES, Marginal
from tcl_spark.traits.columns.part import Layer, Tree

_LAYERS = 5
_TRIES = 7  # of a layer, which may fail for too few nodes
_MAX_LEAVES = 256
_PARENTS = 8  # that are still tried after the first layer
_CHOOSING_ROWS = 1 << 15
_SIGNIFICANT = 5  # times the squared difference that chance would give
_LEAST_GAIN = 0.002  # of a layer, as a share of the variance
_LEAST_CUT = 0.0002  # likewise, of one cut
_THRESHOLDS = 5  # at which the distributions of numbers are compared
_SIGNS = 12  # that stand for each of many categories
_ROUNDS = 200
_CELL = Pair(20)  # (a group, a level)


def _features(marginal: Marginal, weights: Array) -> Array:
    """A column for each bin, which has that weight. Two groups are alike if their means of these are."""
    count, shares = len(marginal.bins), np.diff(marginal.bin_starts) / QUANTILES
    if marginal.form == CATEGORY or count <= 2:
        return np.eye(count) if count <= _SIGNS else Stream(0, "signs").below(2, _SIGNS * count).reshape(-1, count)
    above = np.cumsum(shares) - shares / 2 > (np.arange(_THRESHOLDS)[:, None] + 0.5) / _THRESHOLDS
    numbers = marginal.numbers.take(starts_of(ints(marginal.bins))[:-1])
    shares = weights / ordered_sum(weights)
    numbers = numbers / (np.abs(numbers).max() or 1)
    numbers = numbers - ordered_sum(shares * numbers)
    return np.vstack([above, numbers / 3 / (np.sqrt(ordered_sum(shares * numbers * numbers)) or 1)])


class Sums(NamedTuple):
    """For each of some cells, or of single rows."""

    weights: Array
    noise: Array  # a weight times that of all rows that share its draw
    squares: Array
    features: Array  # a row for each

    def by(self, cells: Array) -> "Sums":
        weights, noise, squares, *features = (np.bincount(cells, own) for own in (*self[:3], *self.features))
        return Sums(weights, noise, squares, np.array(features))

    def at(self, rows: Array | slice) -> "Sums":
        return Sums(*(own[..., rows] for own in self))

    @property
    def explained(self) -> Array:
        return ordered_sum(self.features * self.features) / np.maximum(self.weights, 1e-30)

    @property
    def variances(self) -> Array:
        return np.maximum(self.squares - self.explained, 0) / np.maximum(self.weights, 1e-30)


class Parent(NamedTuple):
    levels: Array
    is_category: bool
    holders: Holders  # of the rows, each in its own place


def _cells(groups: Array, levels: Array) -> tuple[Array, Array]:
    """Those that have rows, in order, and each row's."""
    width = int(levels.max()) + 1
    is_used = np.bincount(dense := ints(groups) * width + levels) > 0
    used = np.flatnonzero(is_used)
    return _CELL.pack(used // width, used % width), (np.cumsum(is_used) - 1).take(dense)


def _gain(rows: Sums, groups: Array, levels: Array) -> float:
    """Of a split into all cells, beyond what chance would give."""
    cells, places = _cells(groups, levels)
    after = rows.by(places)
    before = after.by(_CELL.high(cells))
    by_chance = np.bincount(_CELL.high(cells), after.noise / after.weights) - before.noise / np.maximum(
        before.weights, 1e-30
    )
    return float(ordered_sum(after.explained) - ordered_sum(before.explained + before.variances * by_chance))


def _joined(sums: Sums, groups: Array, least: float, most: int) -> Array:
    """Each cell's run, once neighbours that are alike have joined, and as many more as leaves `most` runs."""
    heads, variances = np.ones(len(groups), bool), sums.by(groups).variances.take(groups) + 1e-9
    for _ in range(_ROUNDS):
        firsts, runs = np.flatnonzero(heads), sums.by(np.cumsum(heads) - 1)
        gaps = np.diff(runs.features / runs.weights)
        errors = runs.noise / runs.weights / runs.weights
        gaps = ordered_sum(gaps * gaps)
        significance = gaps / (errors[:-1] + errors[1:]) / variances.take(firsts[1:]) / _SIGNIFICANT
        gains = gaps / (1 / runs.weights[:-1] + 1 / runs.weights[1:]) / least
        costs = np.where(significance < 1, np.minimum(significance, gains), gains) + 1e-9 * (
            firsts[1:] * GOLDEN_SHARE % 1
        )
        costs = np.where(run_heads(groups.take(firsts))[1:], np.inf, costs)
        bound = np.sort(np.append(costs, 0))[max(len(firsts) - most, 0)]
        is_least = (costs < np.append(np.inf, costs[:-1])) & (costs <= np.append(costs[1:], np.inf))
        if not (joins := is_least & (costs <= max(bound, 1))).any():
            break
        heads[firsts[1:].compress(joins)] = False
    return np.cumsum(heads) - 1


@dataclass(eq=False)
class Growth:
    """Of the rows in which the variable is drawn."""

    marginal: Marginal
    bins: Array
    counts: Array  # how often the sample has each row
    importance: Array
    draws: Array  # Rows that share a node's draw have the same number, and together count as one.
    room: int  # for the bins of all leaves

    def __post_init__(self) -> None:
        weights = self.counts * self.importance
        features = _features(self.marginal, np.bincount(self.bins, weights, len(self.marginal.bins))).take(
            self.bins, axis=1
        )
        noise = weights * np.bincount(self.draws, weights).take(self.draws)
        self._rows = Sums(weights, noise, weights * ordered_sum(features * features), weights * features)
        self.groups = np.zeros(len(self.bins), np.int64)
        self._layers: list[Layer] = []
        whole = self._rows.by(self.groups)
        self._variance = float(whole.variances[0] * whole.weights[0])

    def _add(self, name: str, cells: Array, runs: Array, places: Array) -> None:
        """A cut lies midway between two levels that have rows, which gives those between to the nearer one."""
        groups, levels = _CELL.high(cells), _CELL.low(cells)
        heads = run_heads(runs) | run_heads(groups)
        later = np.flatnonzero(heads & ~run_heads(groups))
        cuts = np.maximum((levels.take(later - 1) + levels.take(later) + 1) // 2 * (levels.take(later - 1) > 0), 1)
        bounds = np.searchsorted(groups.take(later), np.arange(1, groups[-1] + 1))
        self._layers.append(Layer(name, [own.tolist() for own in np.split(cuts, bounds)]))
        self.groups = (np.cumsum(heads) - 1).take(places)

    def split_fully(self, name: str, levels: Array) -> None:
        cells, places = _cells(self.groups, levels)
        self._add(name, cells, np.arange(len(cells)), places)

    def _split(self, name: str, parent: Parent) -> None:
        """Categories that seldom meet add little to the variance, but a row that mixes them is plainly wrong."""
        cells, places = _cells(self.groups, parent.levels)
        sums, groups, most = self._rows.by(places), _CELL.high(cells), _MAX_LEAVES
        least = self._variance * (1e-9 if parent.is_category and self.marginal.form == CATEGORY else _LEAST_CUT)
        while most > groups[-1] + 1:
            runs = parent.holders.of(places).joined(cells, _joined(sums, groups, least, most))
            if np.count_nonzero(np.bincount(runs.take(places) * len(self.marginal.bins) + self.bins)) <= self.room:
                if np.any(run_heads(runs) & ~run_heads(groups)):
                    self._add(name, cells, runs, places)
                return
            most = int(runs[-1] + 1) // 2

    def grow(self, parents: dict[str, Parent]) -> None:
        some = slice(None, None, len(self.bins) // _CHOOSING_ROWS + 1)
        rows, least = self._rows.at(some), _LEAST_GAIN * self._variance / some.step
        for _ in range(_TRIES):
            gains = {name: _gain(rows, self.groups[some], own.levels[some]) for name, own in parents.items()}
            best = sorted(gains, key=gains.__getitem__, reverse=True)[: _PARENTS + 1]
            if not (self._variance and best) or gains[best[0]] <= least or len(self._layers) == _LAYERS:
                return
            self._split(best[0], parents[best[0]])
            parents = {name: parents[name] for name in best[1:]}

    def tree(self, has_every_bin: bool) -> Tree:
        """With `has_every_bin`, one that the sample lacks joins the leaves of the nearest one that it has."""
        count, leaves = len(self.marginal.bins), int(self.groups.max()) + 1
        rows = ints(np.bincount(self.groups * count + self.bins, self.counts, leaves * count)).reshape(leaves, count)
        seen, unseen = (np.flatnonzero(rows.any(axis=0) == own) for own in (True, False))
        if has_every_bin:
            rows[:, unseen] = rows[:, seen.take(np.searchsorted(seen[:-1] + seen[1:], 2 * unseen))]
        bins = [np.flatnonzero(own) for own in rows]
        return Tree(
            self._layers, [own.tolist() for own in bins], [own[at].tolist() for own, at in zip(rows, bins, strict=True)]
        )
