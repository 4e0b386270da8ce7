"""One column's distribution.

Shards hold a value as a float, and a null as NaN. A category is its piece's index, a flag 0 or 1, a date or a timestamp
its microseconds from 1970, and a number its distance from the column's origin.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated

import numpy as np
import pyarrow as pa

from tcl_spark.runtime.records import Positive, Within, require
from tcl_spark.schema.columns import NO_CODE, is_text
from tcl_spark.schema.times import CALENDAR_TYPES, DAY, MICROSECONDS
from tcl_spark.schema.types import arrow_type
from tcl_spark.shards.arrays import Array, ints, owners_at, run_heads, run_lengths, starts_of
from tcl_spark.shards.samples import CATEGORY, DATE, FLAG, FORMS, MAX_NUMBER, NUMBER, TIMESTAMP
from tcl_spark.traits.columns.frame import Scale

QUANTILES = 1 << 31
MAX_DIGITS = 15
MAX_PIECES = 2000
_TYPES = {FLAG: ("boolean",), DATE: ("date", "string"), TIMESTAMP: ("timestamp", "timestamp_ntz", "string")}
_BINS = 24  # with equally many rows, and as many with an equal part of the sum
_OUTER_PIECES = 3  # at either end, that get a bin each
COMMON_SHARE = 0.01  # of the rows, from which an exact value gets a bin of its own
_LEADING_SHARE = 0.25

Exact = tuple[str, Positive]  # a value, and its rows
_Spread = Annotated[float, Within(0, MAX_NUMBER)]
Range = tuple[Annotated[float, Within(-MAX_NUMBER, MAX_NUMBER)], _Spread, Positive]  # a mean, a spread, and the rows
Piece = Exact | Range


def unit_of(form: str) -> int:
    """What a shard counts for 1 in a piece."""
    return DAY * MICROSECONDS if form == DATE else 1


def category_ranks(rows: Array) -> Array:
    """What a rank correlation takes for categories with so many rows, the commonest first: that one and all others."""
    places = np.arange(len(rows))
    return np.minimum(places, 1) if len(rows) and rows[0] >= _LEADING_SHARE * rows.sum() else places


@dataclass(frozen=True, eq=False, kw_only=True)
class Marginal:
    """Its `pieces` are in order. They count a date in days, and a range's mean from the origin."""

    name: str
    type: str  # as Spark SQL calls it
    form: str
    # After the point, of a value in a range. None for all that a double has.
    digits: Annotated[int, Within(0, MAX_DIGITS)] | None = 0
    step: Annotated[int, Within(1, 2**53)] = 1  # between two such values, in units of their last digit
    origin: str | None = None  # a whole number, for values that a double could not tell apart
    pieces: list[Piece]
    bins: list[Positive] = field(default_factory=list)  # the pieces in each. A tree tells only bins apart.

    def check(self) -> None:
        require("form", self.form in FORMS, f"one of {', '.join(FORMS)}")
        is_sound = arrow_type(self.type) is not None and self.type in _TYPES.get(self.form, (self.type,))
        is_sound = is_sound and (self.form != NUMBER or self.type not in ("boolean", *CALENDAR_TYPES))
        require("type", is_sound, "a type of Spark SQL that suits the form")
        require("origin", re.fullmatch(r"-?[0-9]{1,70}", self.origin or "0"), "a whole number of up to 70 digits")
        is_sound = all(map(is_text, self.texts)) and (all(self.is_exact) or self.form not in (CATEGORY, FLAG))
        try:
            self.exact_values()
            is_sound = is_sound and len(self.pieces) <= MAX_PIECES and all(np.diff(self.numbers) >= 0)
        except (pa.ArrowException, ValueError, ArithmeticError):
            is_sound = False
        require("pieces", is_sound, "rows of [value, rows] or [mean, spread, rows], in order and of the column's type")
        require("bins", sum(self.bins) == len(self.pieces), f"counts that add up to {len(self.pieces)} pieces")

    @property
    def texts(self) -> list[str]:
        """Its exact values."""
        return [piece[0] for piece in self.pieces if len(piece) == 2]

    def exact_values(self) -> pa.Array:
        """Raises ArrowException if one is not of the column's type."""
        texts = pa.array(self.texts, pa.string())
        return texts.cast(arrow_type(self.type)) if self.form in (CATEGORY, NUMBER) else self.from_units(texts)

    def from_units(self, units: pa.Array) -> pa.Array:
        """From a flag's, a date's or a timestamp's integers."""
        held = {FLAG: pa.bool_(), DATE: pa.date32()}.get(self.form, pa.timestamp("us"))
        return units.cast(pa.int32() if self.form == DATE else pa.int64()).cast(held).cast(arrow_type(self.type))

    @cached_property
    def rows(self) -> Array:
        return ints([piece[-1] for piece in self.pieces])

    @cached_property
    def is_exact(self) -> Array:
        return np.array([len(piece) == 2 for piece in self.pieces], bool)

    @cached_property
    def numbers(self) -> Array:
        """Each piece's value or mean, as a shard holds it."""
        if self.form == CATEGORY:
            return np.arange(len(self.pieces), dtype=float)
        values, origin = [piece[0] for piece in self.pieces], int(self.origin or 0)
        return unit_of(self.form) * np.array(
            [float(int(it) - origin if origin and type(it) is str else it) for it in values]
        )

    @cached_property
    def spreads(self) -> Array:
        return unit_of(self.form) * np.array([float(piece[1]) if len(piece) == 3 else 0.0 for piece in self.pieces])

    @cached_property
    def starts(self) -> Array:
        """Each piece's first quantile, and the end of the last."""
        return ints(starts_of(self.rows).astype(object) * QUANTILES // max(int(self.rows.sum()), 1))

    @cached_property
    def ranks(self) -> Array:
        """What a rank correlation takes for each piece."""
        return category_ranks(self.rows) if self.form == CATEGORY else np.arange(len(self.pieces))

    def binned(self, is_fine: bool = False) -> "Marginal":
        """With bins that grow narrow where much of its sum lies. Without ranges, each piece is one."""
        if is_fine or self.is_exact.all():
            return replace(self, bins=[1] * len(self.pieces))
        median = self.numbers[owners_at(self.starts, ints([QUANTILES // 2]))]
        is_single = self.is_exact & (self.rows >= COMMON_SHARE * self.rows.sum())
        is_single[:_OUTER_PIECES] = is_single[-_OUTER_PIECES:] = True
        heads = is_single | np.roll(is_single, 1)
        for running in map(np.cumsum, (self.rows, self.rows * np.abs(self.numbers - median))):
            heads |= run_heads(ints(running / (running[-1] or 1) * _BINS))
        return replace(self, bins=run_lengths(heads).tolist())

    @cached_property
    def bin_starts(self) -> Array:
        """As `starts`."""
        return self.starts.take(starts_of(ints(self.bins)))

    @cached_property
    def scale(self) -> Scale:
        """A value's level is one more than its bin. An exact value that fills a bin has that to itself."""
        firsts, is_alone = starts_of(ints(self.bins)), ints(self.bins) == 1
        is_alone &= self.is_exact.take(firsts[:-1])
        left, right = self.numbers.take(firsts[1:-1] - 1), self.numbers.take(firsts[1:-1])
        choices = np.nextafter(left, right), right
        cuts = np.select([is_alone[:-1] & ~is_alone[1:], is_alone[1:] & ~is_alone[:-1]], choices, left / 2 + right / 2)
        return Scale(cuts, np.arange(1, len(cuts) + 2, dtype=np.int16), self.form == CATEGORY)

    def pieces_near(self, values: Array) -> Array:
        """NO_CODE for a null."""
        nearest = np.searchsorted(self.numbers[:-1] / 2 + self.numbers[1:] / 2, values)
        return np.where(np.isnan(values) | (not self.pieces), NO_CODE, nearest)

    def pieces_at(self, quantiles: Array) -> Array:
        return owners_at(self.starts, quantiles)

    def rounded(self, values: Array, way: int = 0) -> Array:
        """To the source's digits: to the nearest, up for 1 or down for -1. A half goes away from 0, as money does."""
        if self.digits is None:
            return values
        step = float(self.step * unit_of(self.form))
        steps = values * 10**self.digits / step
        # What the float may be off by. A time is exact, and a day's last microsecond must stay in that day.
        slack = np.minimum(np.abs(steps) * 1e-15, 1e-3) * (self.form == NUMBER)
        steps = way * np.ceil(way * steps - slack) if way else np.copysign(np.floor(np.abs(steps) + slack + 0.5), steps)
        return steps * step / 10**self.digits + 0.0

    def values_at(self, quantiles: Array) -> Array:
        pieces = self.pieces_at(quantiles)
        values = self.numbers.take(pieces)
        if len(rows := np.flatnonzero(~self.is_exact.take(pieces))):
            pieces = pieces.take(rows)
            within = (quantiles.take(rows) - self.starts.take(pieces)) / np.diff(self.starts).take(pieces)
            values[rows] = self.rounded(values.take(rows) + self.spreads.take(pieces) * (2 * within - 1))
        return values

    def bounded(self, values: Array, low: Array, high: Array) -> Array:
        """A NaN is no bound. Without ranges, a value moves to another of the source's if one will do."""
        rows = np.flatnonzero((values < low) | (values > high))
        moved, low, high, values = values.take(rows), low.take(rows), high.take(rows), values.copy()
        moved = np.fmin(np.fmax(moved, low), high)
        if self.pieces and self.is_exact.all():
            places = np.where(
                moved == low, np.searchsorted(self.numbers, moved), np.searchsorted(self.numbers, moved, "right") - 1
            )
            moved = self.numbers.take(places, mode="clip")
        else:
            moved = self.rounded(moved)
        moved = np.where(moved < low, self.rounded(low, 1), moved)
        values[rows] = np.where(moved > high, self.rounded(high, -1), moved)
        return values


def counted_marginal(name: str, form: str, rows: Iterable[float]) -> Marginal:
    """Of 0, 1 and so on, which are no values of the source."""
    pieces: list[Piece] = [(str(value), max(round(count), 1)) for value, count in enumerate(rows)]
    return Marginal(name=name, type="boolean" if form == FLAG else "bigint", form=form, pieces=pieces).binned()
