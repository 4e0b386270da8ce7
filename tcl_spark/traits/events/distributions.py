"""Distributions of whole numbers, one for each class. Shards count them as histograms with 16 bins to a doubling."""

from typing import Annotated, NamedTuple

import numpy as np

from tcl_spark.runtime.records import Listed, Within, require
from tcl_spark.shards.arrays import (
    GOLDEN_SHARE,
    Array,
    Arrays,
    ints,
    owners_at,
    ranks_in,
    run_heads,
    run_lengths,
    starts_of,
)
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.sums import dense_table, read_sums

QUANTILE_BITS = 12  # of a draw
MAX_CLASS = (1 << 12) - 1
_KEPT_BITS = 5  # of a value, which name its bin
_OFFSET_BITS = 10  # further ones, whose sums give a bin's mean and spread


def _binned(bits: int) -> Pair:
    """(a class, a bin). There are 2^6 doublings."""
    return Pair(bits + 5)


def counted(name: str, values: Array, classes: Array | int = 0, bits: int = _KEPT_BITS) -> Arrays:
    """Part of a report, for `Distributions.read` with as many bits. No value is negative."""
    values = ints(values)
    shifts = np.maximum(ints(np.frexp(values)[1]) - bits, 0)
    tops = values >> shifts
    offsets = (values - (tops << shifts)) >> np.maximum(shifts - _OFFSET_BITS, 0)
    keys = (ints(classes) << _binned(bits).low_bits) + (shifts << (bits - 1)) + tops
    sums = {"rows": None, "offsets": offsets, "squares": offsets * offsets}
    return dense_table(name, **{column: ints(np.bincount(keys, weights)) for column, weights in sums.items()})


def nearest(known: Array, classes: Array) -> Array:
    """For each class, the index of the nearest among some that are known, in ascending order."""
    return np.searchsorted(known[:-1] + known[1:], 2 * np.arange(MAX_CLASS + 1)).take(classes)


def ranked(classes: Array, scores: Array, shard: int) -> Array:
    """Each row's quantile by score within its class. Scores have 31 bits.

    A shard is a fair sample, so it ranks its own rows. Its phase fills the gaps that the other shards leave.
    """
    order, counts = stable_order(Pair.below(scores.max(initial=0) + 1).pack(classes, scores)), np.bincount(classes)
    quantiles = np.empty(len(order))
    quantiles[order] = (ranks_in(counts) + (0.5 + shard * GOLDEN_SHARE) % 1) / np.repeat(counts, counts)
    return quantiles


def _turns(shard: int, counts: Array) -> Array:
    """The quantiles that a shard gets, in ascending order, if all take one in turn from the highest down."""
    rounds = int(counts[shard])
    takers, earlier = (
        len(own) - np.cumsum(np.bincount(np.minimum(own, rounds), minlength=rounds + 1))[:rounds]
        for own in (counts, counts[:shard])
    )
    return 1 - (starts_of(takers)[:-1] + earlier + 0.5)[::-1] / max(int(counts.sum()), 1)


def ranked_in_turn(classes: Array, scores: Array, shard: int, counts: Array) -> Array:
    """As `ranked`, but each quantile occurs once among all shards, so that none misses or repeats a rare value.

    `counts` has the rows by class and shard.
    """
    quantiles = np.empty(len(classes))
    order = stable_order(Pair.below(scores.max(initial=0) + 1).pack(classes, scores))
    quantiles[order] = np.concatenate([_turns(shard, own) for own in counts])
    return quantiles


def as_scores(values: Array) -> Array:
    """Integers in the order of some floats that are not negative."""
    return values.astype(np.float32).view(np.int32)


_Values = Annotated[Array, Listed(list[Annotated[int, Within(0, 1 << 62)]])]


class Distributions(NamedTuple):
    """A row for each class and bin, in order. A class that has none takes the nearest, and with no row all is 0."""

    classes: Annotated[Array, Listed(list[Annotated[int, Within(0, MAX_CLASS)]])]
    values: _Values  # the bin's mean
    spreads: _Values  # how far its values would lie from that, if they were spread evenly
    counts: Annotated[Array, Listed(list[Annotated[int, Within(1, 1 << 48)]])]

    @staticmethod
    def read(reports: Reports, name: str, bits: int = _KEPT_BITS) -> "Distributions":
        keys, counts, offsets, squares = read_sums(reports, name, "rows", "offsets", "squares")
        classes, bins = _binned(bits).high(keys), _binned(bits).low(keys)
        shifts = np.maximum((bins >> (bits - 1)) - 1, 0)
        floors, units = (bins - (shifts << (bits - 1))) << shifts, 1 << np.maximum(shifts - _OFFSET_BITS, 0)
        means = offsets / counts
        values = floors + ints(means * units + 0.5)
        spreads = ints(np.sqrt(3 * np.maximum(squares / counts - means * means, 0)) * units)
        return Distributions(classes, values, spreads, counts)

    def check_up_to(self, key: str, most: int) -> None:
        is_sound = len(set(map(len, self))) == 1 and np.all(np.diff(self.classes) >= 0)
        is_sound = is_sound and np.all((self.spreads <= self.values) & (self.values <= most))
        require(key, is_sound, f"four lists: classes in order, values up to {most}, spreads and counts")

    def capped(self, most: int) -> "Distributions":
        """Or the highest values would tell when an outlier's row came."""
        is_over = self.values + self.spreads > most
        return self._replace(values=np.minimum(self.values, most), spreads=self.spreads * ~is_over)

    @property
    def _known(self) -> Array:
        return self.classes.compress(run_heads(self.classes))

    def _at(self, known: Array, quantiles: Array) -> Array:
        starts, firsts = starts_of(self.counts), starts_of(run_lengths(run_heads(self.classes)))
        places = starts.take(firsts).take(known) + quantiles * np.diff(starts.take(firsts)).take(known)
        rows = np.minimum(owners_at(starts, ints(places)), firsts[1:].take(known) - 1)
        within, spreads = (places - starts.take(rows)) / self.counts.take(rows), self.spreads.take(rows)
        return self.values.take(rows) - spreads + np.minimum(ints(within * (2 * spreads + 1)), 2 * spreads)

    def at(self, classes: Array, quantiles: Array) -> Array:
        """Exactly, also far out in a tail."""
        if not len(self.classes):
            return np.zeros(len(classes), np.int64)
        return self._at(nearest(self._known, classes), quantiles)

    def quantiles_of(self, classes: Array, values: Array) -> Array:
        """The inverse of `at`, for values that it has counted. A fraction says where a value lies among its equals."""
        if not len(self.classes):
            return np.zeros(len(classes))
        starts, firsts = starts_of(self.counts), starts_of(run_lengths(run_heads(self.classes)))
        known, lows = nearest(self._known, classes), self.values - self.spreads
        keys = Pair(31).pack(np.cumsum(run_heads(self.classes)) - 1, as_scores(lows))
        rows = np.searchsorted(keys, Pair(31).pack(known, as_scores(values)), side="right") - 1
        rows = np.maximum(rows, firsts.take(known))
        within = np.clip((values - lows.take(rows)) / (2 * self.spreads.take(rows) + 1), 0, 1)
        places = starts.take(rows) + within * self.counts.take(rows) - starts.take(firsts).take(known)
        return places / np.diff(starts.take(firsts)).take(known)

    def mean_of_highest(self, classes: Array, shares: Array) -> Array:
        """Over that share of each class, for a few classes."""
        steps = (np.arange(1 << QUANTILE_BITS) + 0.5) / (1 << QUANTILE_BITS)
        values = self.at(np.repeat(classes, len(steps)), 1 - np.outer(shares, steps).ravel())
        return (values.reshape(-1, len(steps)).sum(axis=1) + len(steps) // 2) >> QUANTILE_BITS

    def draw(self, classes: Array, bits: Array) -> Array:
        """From random integers, of which it takes the last QUANTILE_BITS. Much faster than `at`."""
        if not len(self.classes):
            return np.zeros(len(classes), np.int64)
        known, steps = np.divmod(np.arange(len(self._known) << QUANTILE_BITS), 1 << QUANTILE_BITS)
        values = self._at(known, (steps + 0.5) / (1 << QUANTILE_BITS))
        return values.take(nearest(self._known, classes) << QUANTILE_BITS | bits & (1 << QUANTILE_BITS) - 1)
