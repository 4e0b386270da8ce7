"""One column's distribution. Shards hold a value as its quantile, and only a table's rows have the column's type."""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Annotated

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.runtime.records import Count, Positive, Within, require
from tcl_spark.schema.columns import NO_CODE, Column, is_text
from tcl_spark.schema.times import CALENDAR_TYPES
from tcl_spark.schema.types import MAX_PRECISION, array_of, arrow_type
from tcl_spark.shards.arrays import Array, ints, owners_at, starts_of
from tcl_spark.shards.samples import CATEGORY, DATE, FLAG, FORMS, MAX_NUMBER, NUMBER, TIMESTAMP

QUANTILES = 1 << 31
MAX_DIGITS = 15
MAX_LEADING = 3
_TYPES = {FLAG: ("boolean",), DATE: ("date", "string"), TIMESTAMP: ("timestamp", "timestamp_ntz", "string")}
_LEVEL_SHIFT = 19  # from a quantile to one of 4,096 levels
_SURE_DIGITS = 15  # of a double
_BELOW_ONE = 1 - 1e-14  # times a type's bound, which a double may have rounded up

Exact = tuple[str, Positive]  # a value, and its rows
_Spread = Annotated[float, Within(0, MAX_NUMBER)]
Range = tuple[Annotated[float, Within(-MAX_NUMBER, MAX_NUMBER)], _Spread, Positive]  # a mean, a spread, and the rows
Piece = Exact | Range


def _as_digits(wholes: Array) -> pa.Array:
    """Whole floats of any size as text. Zeros stand for the digits that a double does not have."""
    powers = np.array([float(10**power) for power in range(300)])
    zeros = np.maximum(np.searchsorted(powers, np.abs(wholes), side="right") - _SURE_DIGITS, 0)
    heads = array_of(np.trunc(wholes / powers.take(zeros)), pa.int64()).cast(pa.string())
    return pc.binary_join_element_wise(heads, pc.binary_repeat("0", array_of(zeros, pa.int64())), "")


def _as_decimals(unscaled: Array, kind: pa.DataType) -> pa.Array:
    bound = float(10**kind.precision) * _BELOW_ONE
    unscaled = np.trunc(np.clip(unscaled, -bound, bound))
    if np.abs(unscaled).max(initial=0) >= 2**63:
        words = _as_digits(unscaled).cast(pa.decimal128(MAX_PRECISION, 0)).buffers()[1]
    else:
        words = pa.py_buffer(np.column_stack([ints(unscaled), ints(unscaled) >> 63]))
    return pa.Array.from_buffers(kind, len(unscaled), [None, words])


@dataclass(frozen=True, eq=False)
class Marginal:
    """Its `pieces` are in order."""

    name: str
    type: str  # as Spark SQL calls it
    form: str  # A flag is 0 or 1, a date counts days from 1970, and a timestamp microseconds.
    nulls: Count
    # After the point, of a value in a range. None for all that a double has.
    digits: Annotated[int, Within(0, MAX_DIGITS)] | None
    step: Annotated[int, Within(1, 2**53)]  # between two such values, in units of their last digit
    leading: Count  # so many of the first pieces are common categories, which have an indicator each
    pieces: list[Piece]

    def check(self) -> None:
        require("form", self.form in FORMS, f"one of {', '.join(FORMS)}")
        is_sound = arrow_type(self.type) is not None and self.type in _TYPES.get(self.form, (self.type,))
        is_sound = is_sound and (self.form != NUMBER or self.type not in ("boolean", *CALENDAR_TYPES))
        require("type", is_sound, "a type of Spark SQL that suits the form")
        require("nulls", self.nulls or self.pieces, "over 0, since there are no pieces")
        most = min(max(len(self.pieces) - 1, 0), MAX_LEADING) * (self.form == CATEGORY)
        require("leading", self.leading <= most, f"from 0 to {most}")
        is_sound = all(map(is_text, self.texts)) and (all(self.is_exact) or self.form not in (CATEGORY, FLAG))
        try:
            self.exact_values()
        except (pa.ArrowException, UnicodeError):
            is_sound = False
        require("pieces", is_sound, "rows of [value, rows] or [mean, spread, rows], with values of the column's type")

    @property
    def column(self) -> Column:
        return Column(self.name, value_type=self.type, decode=self.decoded)

    @property
    def texts(self) -> list[str]:
        """Its exact values."""
        return [piece[0] for piece in self.pieces if len(piece) == 2]

    @property
    def indicators(self) -> list[int]:
        """What is settled for a row before its other values, in turn: NO_CODE for a null, and the leading pieces."""
        return list(range(NO_CODE if self.nulls else 0, self.leading))

    def indicator_share(self, piece: int) -> float:
        """Of the rows that no earlier indicator has taken."""
        own = self.nulls if piece == NO_CODE else int(self.rows[piece])
        return own / (own + int(self.rows[piece + 1 :].sum()))

    @property
    def open_shares(self) -> list[float]:
        """For each indicator, and then for the other values: the share of all rows that no earlier one has taken."""
        return np.cumprod([1, *(1 - self.indicator_share(piece) for piece in self.indicators)]).tolist()

    @cached_property
    def rows(self) -> Array:
        return ints([piece[-1] for piece in self.pieces])

    @cached_property
    def starts(self) -> Array:
        """Each piece's first quantile, and the end of the last."""
        return ints(starts_of(self.rows).astype(object) * QUANTILES // max(int(self.rows.sum()), 1))

    @cached_property
    def is_exact(self) -> Array:
        return np.array([len(piece) == 2 for piece in self.pieces], bool)

    def levels(self, quantiles: Array) -> Array:
        """They rise with the value. An exact one has one, and so a category's is its piece."""
        if not self.pieces:
            return ints(quantiles)
        pieces = owners_at(self.starts, np.maximum(quantiles, 0))
        if not self.is_exact.all():
            pieces += np.where(self.is_exact.take(pieces), self.starts.take(pieces), quantiles) >> _LEVEL_SHIFT
        return np.where(quantiles == NO_CODE, NO_CODE, pieces)

    def _from_units(self, units: pa.Array) -> pa.Array:
        """From a flag's, a date's or a timestamp's integers."""
        held = {FLAG: pa.bool_(), DATE: pa.date32()}.get(self.form, pa.timestamp("us"))
        return units.cast(pa.int32() if self.form == DATE else pa.int64()).cast(held).cast(arrow_type(self.type))

    def exact_values(self) -> pa.Array:
        """Raises ArrowException if one is not of the column's type."""
        texts = pa.array(self.texts, pa.string())
        return texts.cast(arrow_type(self.type)) if self.form in (CATEGORY, NUMBER) else self._from_units(texts)

    def _rounded(self, numbers: Array) -> pa.Array:
        kind, digits = arrow_type(self.type), self.digits or 0
        assert kind is not None
        units = numbers if self.digits is None else np.rint(numbers * 10**digits / self.step) * self.step + 0.0
        if self.form != NUMBER:
            return self._from_units(array_of(units, pa.int64()))
        if pa.types.is_decimal(kind):
            return _as_decimals(np.rint(units * float(Decimal(10) ** (kind.scale - digits))), kind)
        if pa.types.is_integer(kind):
            bound = 2.0 ** (kind.bit_width - 1) * _BELOW_ONE
            return array_of(np.clip(units, -bound, bound), kind)
        if self.type == "string":
            return _as_digits(units) if self.digits == 0 else array_of(units / 10**digits, pa.float64()).cast(kind)
        return array_of(units / 10**digits, kind)

    def decoded(self, quantiles: Array) -> pa.Array:
        if not self.pieces:
            return pa.nulls(len(quantiles), arrow_type(self.type))
        is_null, values = quantiles == NO_CODE, self.exact_values()
        pieces = owners_at(self.starts, np.maximum(quantiles, 0))
        places = (np.cumsum(self.is_exact) - 1).take(pieces)
        if len(rows := np.flatnonzero(~self.is_exact.take(pieces))):
            ranges = np.array([[0, 0] if len(piece) == 2 else piece[:2] for piece in self.pieces], float)
            pieces, (means, spreads) = pieces.take(rows), ranges.T
            within = np.maximum(quantiles.take(rows), 0) - self.starts.take(pieces)
            numbers = means.take(pieces) + spreads.take(pieces) * (2 * (within / np.diff(self.starts).take(pieces)) - 1)
            places[rows] = np.arange(len(values), len(values) + len(rows))
            values = pa.concat_arrays([values, self._rounded(numbers)])
        return values.take(pa.array(places, mask=is_null) if self.nulls else array_of(places, pa.int64()))
