"""Draw a variable in the rows of a frame.

A row's leaf says how often each bin occurs among rows like it. Which of those gets which follows from the rank of a
*latent* number: a sum of random effects that related rows share, and of slopes on other variables.
"""

from collections.abc import Callable
from functools import cache, cached_property, reduce
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from tcl_spark.shards.arrays import GOLDEN_SHARE, Array, Arrays, contains, in_slices, ints, owners_at, starts_of
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.samples import CATEGORY, FLAG, NUMBER
from tcl_spark.traits.columns.frame import Frame, named
from tcl_spark.traits.columns.made_up import MadeUp, numbered_rows
from tcl_spark.traits.columns.marginal import QUANTILES
from tcl_spark.traits.columns.part import ColumnModel, Tree, Variable, twins_among
from tcl_spark.traits.columns.rules import AT_LEAST, AT_MOST, DIFFERENCE, PRODUCT, SUM, Rule

OWN = "own"  # the effect that only the rows of one key share
ROW_KEY, PLACE = "row key", "place"  # given: a hash of each row, and its place among all
FIELDS = ("smooth", "rough")  # effects that the graph has ready for each variable
_NORMAL_BITS = 16
_REACH = 6  # standard deviations either side, that a latent number is ranked within
_LATENT_BITS = 22
_CELLS = 1 << 17  # in which the latent numbers of all leaves are counted, for a variable with a key
_LEAF_BITS = 31
_RARE_SHARE = 0.005
_SWEEPS = 12


@cache
def _normals() -> Array:
    """Evenly spaced quantiles. They are rounded, so that they do not depend on the machine's logarithm."""
    half = np.array(list(map(NormalDist().inv_cdf, (np.arange(1 << _NORMAL_BITS - 1) + 0.5) / (1 << _NORMAL_BITS))))
    return (np.rint(np.append(half, -half[::-1]) * 4096) / 4096).astype(np.float32)


def _bits(seed: int, purpose: str, hashes: Array, count: int) -> Array:
    bits = hashes.view(np.uint64) * (Stream(seed, purpose).raw(1).view(np.uint64) * np.uint64(2) + np.uint64(1))
    bits >>= np.uint64(64 - count)
    return bits.view(np.int64)


def normals(seed: int, purpose: str, hashes: Array) -> Array:
    """One for each hash."""
    return _normals().take(_bits(seed, purpose, hashes, _NORMAL_BITS))


def units(seed: int, purpose: str, hashes: Array) -> Array:
    return _bits(seed, purpose, hashes, 53) * 2.0**-53


def raked(tree: Tree, shares: Array, sizes: Array, wanted: Array) -> Array:
    """Iterative proportional fitting: each entry's share of its leaf, so that leaves of those sizes fill the bins."""
    leaves, bins, _ = tree.entries
    for _ in range(_SWEEPS):
        found = np.bincount(bins, shares * sizes.take(leaves), len(wanted)) / max(sizes.sum(), 1)
        shares = shares * np.divide(wanted, found, out=np.ones(len(found)), where=(found > 0) & (wanted > 0)).take(bins)
        shares /= np.bincount(leaves, shares).take(leaves)
    return shares


class Tuning(NamedTuple):
    """What a variable's calibration has set for one graph."""

    shares: Array  # of each of the tree's entries, in its leaf
    slopes: Arrays  # by variable: what each of its levels adds
    effects: dict[str, tuple[float, float]]  # the mean of each, and its weight
    attempt: int = 0  # at drawing the effects
    cells: Array = ints()  # with a key: by leaf, a sample's rows below each cell
    chosen: tuple[Array, Array] = (ints(), ints())  # some keys in order, and the quantile of each


class Drawer(NamedTuple):
    seed: int
    shard: int
    rules: list[Rule]


class Draw:
    """Its `rows` are those that neither a null nor a formula settles."""

    def __init__(self, drawer: Drawer, variable: Variable, frame: Frame) -> None:
        self.variable = variable
        self.frame = frame
        self.seed = drawer.seed
        self._shard = drawer.shard
        self._rules = [rule for rule in drawer.rules if rule.variable == variable.name]
        self.formula = next((rule for rule in self._rules if rule.is_formula), None)
        self._settled = np.full(frame.size, np.nan) if self.formula is None else self._by_formula(self.formula)
        is_open = np.isnan(self._settled) & bool(variable.marginal.pieces or variable.made_up)
        if variable.unless:
            is_null = frame[variable.unless] != 0
            self._settled[is_null], is_open = np.nan, is_open & ~is_null
        self.size = int(np.count_nonzero(is_open))
        self.rows = slice(None) if self.size == frame.size else np.flatnonzero(is_open)

    def _by_formula(self, rule: Rule) -> Array:
        values = rule.values(self.frame)
        return (
            self.variable.marginal.rounded(values)
            if rule.kind in (SUM, DIFFERENCE, PRODUCT) or rule.factor != 1
            else values
        )

    @cached_property
    def leaves(self) -> Array:
        return self.variable.tree.leaves(self.frame)[self.rows]

    @cached_property
    def keys(self) -> Array:
        frame, key = self.frame, self.variable.key
        return (np.where(frame.has_null(key), frame[ROW_KEY], frame.keys(key)) if key else frame[ROW_KEY])[self.rows]

    def effect(self, kind: str, attempt: int) -> Array:
        if kind in FIELDS:
            return self.frame[named(kind, self.variable.name)][self.rows]
        hashes = self.keys if kind == OWN else self.frame[kind][self.rows]
        return normals(self.seed, f"{self.variable.name}, attempt {attempt}", hashes)

    def latent(self, tuning: Tuning, effect: Callable[[str, int], Array] | None = None) -> Array:
        """From 0 to just under 1."""
        latent = np.full(self.size, 0.5, np.float32)
        for name, added in tuning.slopes.items():
            latent += (added / np.float32(2 * _REACH)).take(self.frame.levels(name)[self.rows])
        for kind, (mean, weight) in tuning.effects.items():
            centred = (effect or self.effect)(kind, tuning.attempt) - np.float32(mean)
            latent += np.float32(weight / 2 / _REACH) * centred
        return np.clip(latent, 0, np.float32(1 - 2.0**-_LATENT_BITS), out=latent)

    def _ends(self, shares: Array) -> Array:
        """Where each entry ends in its leaf, from 0 to 1."""
        leaves, running = self.variable.tree.entries[0], np.append(0, np.cumsum(shares))
        bounds = running.take(starts_of(np.bincount(leaves)))
        return (running[1:] - bounds.take(leaves)) / np.diff(bounds).take(leaves)

    def in_leaves(self, shares: Array, leaves: Array, places: Array) -> Array:
        """The quantiles at those places, from 0 to 1."""
        (owners, bins, _), bounds = self.variable.tree.entries, self.variable.marginal.bin_starts
        starts = np.append(0, ints((owners + self._ends(shares)) * (1 << _LEAF_BITS)))
        points = (ints(leaves) << _LEAF_BITS) + ints(places * ((1 << _LEAF_BITS) - 1))
        entries = owners_at(starts, points)
        scales = np.diff(bounds).take(bins) / np.maximum(np.diff(starts), 1)
        return np.minimum(
            bounds.take(bins).take(entries) + ints((points - starts.take(entries)) * scales.take(entries)),
            QUANTILES - 1,
        )

    def _cells_of(self, latent: Array) -> tuple[Array, int]:
        count = max(_CELLS // len(self.variable.tree.bins), 64)
        return self.leaves * (count + 1) + ints(latent.astype(float) * count), count + 1

    def counted(self, latent: Array, weights: Array) -> Array:
        """A tuning's `cells`."""
        cells, count = self._cells_of(latent)
        rows = np.bincount(cells + 1, weights[self.rows], count * len(self.variable.tree.bins))
        return np.cumsum(rows.reshape(-1, count), axis=1).astype(np.int32)

    def _by_key(self, tuning: Tuning, latent: Array) -> Array:
        """A key's rows are on many shards, so it is ranked among a sample of all."""
        cells, below = self._cells_of(latent)[0], tuning.cells.ravel()
        first = below.take(cells)
        within = units(self.seed, f"place of {self.variable.name}", self.keys)
        places = (first + (below.take(cells + 1) - first + 1) * within) / (tuning.cells[:, -1] + 1).take(self.leaves)
        quantiles = self.in_leaves(tuning.shares, self.leaves, places)
        (keys, chosen) = tuning.chosen
        rows = np.flatnonzero(contains(keys, self.keys))
        quantiles[rows] = chosen.take(np.searchsorted(keys, self.keys.take(rows)))
        return quantiles

    def _with_tails(self, shares: Array, sizes: Array) -> Array:
        """A sample says little of rare numbers, which can make most of a sum. So each shard takes its share."""
        tree, marginal = self.variable.tree, self.variable.marginal
        if marginal.form != NUMBER or self.formula or not tree.layers:
            return shares
        wanted = np.diff(marginal.bin_starts) / QUANTILES
        return raked(tree, shares, sizes, wanted * (wanted < _RARE_SHARE))

    def _by_rank(self, tuning: Tuning, latent: Array) -> Array:
        """A leaf's rows are spaced evenly. Its phase makes up for how the leaves before it round the last bin."""
        (leaves, bins, _), bounds = self.variable.tree.entries, self.variable.marginal.bin_starts
        order = stable_order(
            Pair(_LATENT_BITS).pack(self.leaves, (latent * np.float32(1 << _LATENT_BITS)).astype(np.int32))
        )
        sizes = np.bincount(self.leaves, minlength=leaves[-1] + 1)
        shares = self._with_tails(tuning.shares, sizes)
        highest = np.bincount(leaves, shares * (bins == len(bounds) - 2)) * sizes
        phases = np.where(highest > 0, np.cumsum(highest) - highest, np.arange(len(sizes)) * GOLDEN_SHARE)
        phases = ((phases + self._shard * GOLDEN_SHARE + 0.5) % 1).take(leaves)
        ends = starts_of(sizes).take(leaves) + self._ends(shares) * sizes.take(leaves)
        counts, starts = np.diff(ints(np.ceil(ends - phases)), prepend=0), np.append(0, ends[:-1])
        scales = np.diff(bounds).take(bins) / np.maximum(ends - starts, 1e-9)
        found = np.arange(self.size) - np.repeat(starts - phases, counts)
        found *= np.repeat(scales, counts)
        quantiles = np.empty(self.size, np.int64)
        quantiles[order] = np.minimum(
            ints(found) + np.repeat(bounds.take(bins), counts), np.repeat(bounds.take(bins + 1) - 1, counts)
        )
        return quantiles

    def quantiles(self, tuning: Tuning, latent: Array) -> Array:
        return (self._by_key if self.variable.key else self._by_rank)(tuning, latent)

    def _numbers(self, made_up: MadeUp) -> Array:
        """Rows with one number agree in all that the source's values decide. With a key, it follows from that."""
        frame, key = self.frame, self.variable.key
        if key:
            return np.floor(frame[key[0]][self.rows] * made_up.distinct)
        first = float(frame[PLACE][:1].sum())
        if made_up.distinct == 1:
            return first + np.arange(self.size)
        by_chance = units(self.seed, self.variable.name, self.keys)
        if not self.variable.decides:
            return first + np.floor(np.argsort(np.argsort(by_chance, kind="stable")) * made_up.distinct)
        return first + numbered_rows(
            frame.keys(self.variable.decides)[self.rows], frame[PLACE][self.rows] + by_chance, made_up.distinct
        )

    def values(self, tuning: Tuning) -> Array:
        marginal, values = self.variable.marginal, self._settled.copy()
        if self.variable.made_up:
            values[self.rows] = self._numbers(self.variable.made_up)
        elif self.size:
            values[self.rows] = in_slices(marginal.values_at, self.quantiles(tuning, self.latent(tuning)))
        low, high = (
            [rule.bound(self.frame) for rule in self._rules if rule.kind == kind] for kind in (AT_LEAST, AT_MOST)
        )
        if low or high:
            none = np.full(len(values), np.nan)
            return marginal.bounded(values, reduce(np.fmax, low, none), reduce(np.fmin, high, none))
        return values


def draw_into(frame: Frame, drawer: Drawer, model: ColumnModel, variable: Variable, tunings: dict[str, Tuning]) -> None:
    """The receiver's twin is the sender's variable, drawn at the other end."""
    drawn, rows = (
        (model.by_name[variable.twin], frame.of_receivers(twins_among(model.variables)))
        if variable.twin
        else (variable, frame)
    )
    values = Draw(drawer, drawn, rows).values(tunings[drawn.name])
    is_code = variable.marginal.form in (CATEGORY, FLAG)
    frame.values[variable.name] = values.astype(np.float32) if is_code else values
