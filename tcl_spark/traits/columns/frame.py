"""The rows on which columns are fitted or drawn. A frame has a float for each row under the name of each variable.

A variable is either *given* by the graph, or drawn. A drawn one is named by its role and its column.
"""

from collections.abc import Callable, Collection, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from tcl_spark.schema.graph import ROLES
from tcl_spark.schema.times import CALENDAR_TYPES, DAY, MICROSECONDS, TIME, TimeType
from tcl_spark.shards.arrays import Array, Arrays, distinct, ints, run_heads, starts_of
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.samples import Sample
from tcl_spark.traits.columns.calendar import PARTS

# A column's value and whether that is null. Its node's usual value, and which of the node's values the row has. Its gap
# from an earlier variable, and whether it has none.
VALUE, NULL, USUAL, CHOICE, GAP, NO_GAP = "value", "null", "usual", "choice", "gap", "gapless"
SENDER, RECEIVER = ENDS = ("sender", "receiver")
INSTANT = "instant"  # a time that is a number, as a timestamp
LOOP, ROLE, DEGREE, PROMINENCE = "loop", "role", "degree", "prominence"
CYCLES = {"hour": 24, "weekday": 7, "month": 13}  # parts of the time, and a bound on each
_COUNTED = CYCLES | {LOOP: 2, ROLE: ROLES}
_QUANTILE_LEVELS = 32


def named(role: str, column: str) -> str:
    return f"{role} {column}"


def at_end(end: str, name: str) -> str:
    """What the node at that end has."""
    return f"{end}'s {name}"


def end_of(name: str) -> str | None:
    """The end that a given variable is, or describes."""
    return next((end for end in ENDS if name == end or name.startswith(at_end(end, ""))), None)


class Scale(NamedTuple):
    """Turns values into the few *levels* that a tree tells apart. A null has level 0."""

    cuts: Array
    levels: Array  # below the first cut, and from each on
    is_counted: bool = False  # whether the values are 0, 1 and so on, and each has a level

    @staticmethod
    def of_count(count: int) -> "Scale":
        return Scale(np.arange(1, count), np.arange(1, count + 1, dtype=np.int16), is_counted=True)

    @staticmethod
    def of_quantiles(values: Array) -> "Scale":
        """So a tree needs no degree and no time of the source, and suits a graph of any size."""
        knots = np.sort(values).take(np.arange(_QUANTILE_LEVELS) * len(values) // _QUANTILE_LEVELS)
        cuts = distinct(np.append(knots, np.nextafter(knots.compress(~run_heads(knots)), np.inf)))[1:]
        before = starts_of(np.bincount(np.searchsorted(cuts, values, side="right"), minlength=len(cuts) + 1))
        middles = (before[:-1] + before[1:]) * _QUANTILE_LEVELS // (2 * len(values) + 1)
        return Scale(cuts, (1 + middles).astype(np.int16))

    @property
    def size(self) -> int:
        return int(self.levels[-1]) + 1

    def of(self, values: Array) -> Array:
        if self.is_counted:
            return np.fmin(np.fmax(values, -1), len(self.cuts)).astype(np.int16) + np.int16(1)
        if values.dtype.kind == "i" and 0 < (last := int(self.cuts[-1:].sum()) + 1) < len(values) // 4:
            return self.of(np.arange(last + 1.0)).take(values, mode="clip")  # which saves a search for each degree
        return self.levels.take(np.searchsorted(self.cuts, values, side="right")) * ~np.isnan(values)


def scales_of(sample: Sample, names: Collection[str]) -> dict[str, Scale]:
    """Of a sample's covariates, and of those given variables that count a few things."""
    covariates = {name: own for name, own in sample.covariates.items() if name not in sample.among}
    scales = {name: Scale.of_quantiles(own.take(sample.uniform).astype(float)) for name, own in covariates.items()}
    return scales | {name: Scale.of_count(count) for name, count in _COUNTED.items() if name in names}


class Frame:
    """It works a variable out when that is first asked for."""

    def __init__(self, size: int, given: Callable[[str], Array], scales: dict[str, Scale]) -> None:
        self.size, self._given, self.scales = size, given, scales
        self.values: Arrays = {}
        self._levels: Arrays = {}

    def __getitem__(self, name: str) -> Array:
        if name not in self.values:
            self.values[name] = self._given(name)
        return self.values[name]

    def levels(self, name: str) -> Array:
        if name not in self._levels:
            self._levels[name] = self.scales[name].of(self[name])
        return self._levels[name]

    def keys(self, names: Sequence[str]) -> Array:
        """A hash that is the same for rows that agree in those variables."""
        bits = (np.where(np.isnan(self[name]), np.inf, self[name] + 0.0).astype(float) for name in names)
        return hashed(ints(np.zeros(self.size)), *(own.view(np.int64) for own in bits))

    def has_null(self, names: Sequence[str]) -> Array:
        return reduce(np.logical_or, (np.isnan(self[name]) for name in names), np.zeros(self.size, bool))

    def of_receivers(self, twins: dict[str, str]) -> "Frame":
        """With the receiver in the sender's place. `twins` has the receiver's variable for some of the sender's."""

        def mirrored(name: str) -> Array:
            return self[name.replace(SENDER, RECEIVER, 1) if end_of(name) == SENDER else twins.get(name, name)]

        return Frame(self.size, mirrored, self.scales)

    def of_both_ends(self, twins: dict[str, str]) -> "Frame":
        """Its rows, and then those `of_receivers`."""
        other = self.of_receivers(twins)
        return Frame(2 * self.size, lambda name: np.append(self[name], other[name]), self.scales)


def row_givens(src: Array, dst: Array, time: TimeType | None, times: Array | None) -> dict[str, Callable[[], Array]]:
    """What a log's own columns say."""
    return {SENDER: lambda: src, RECEIVER: lambda: dst, LOOP: lambda: ints(src == dst)} | time_givens(time, times)


def time_givens(time: TimeType | None, times: Array | None) -> dict[str, Callable[[], Array]]:
    """The times are as their column holds them. A node has that of its first row."""
    if time is None or times is None:
        return {}

    def instants() -> Array:
        return times * (DAY * MICROSECONDS / time.per_day)

    givens: dict[str, Callable[[], Array]] = {
        TIME: instants if time.type in CALENDAR_TYPES else lambda: times.astype(float)
    }
    givens |= {INSTANT: instants} if time.epoch else {}
    return givens | {part: partial(lambda part: PARTS[part](instants()), part) for part in CYCLES if time.has_dates}
