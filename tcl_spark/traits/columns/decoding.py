"""From the floats that shards hold to a column of the source's type."""

from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.schema.types import MAX_PRECISION, array_of, arrow_type
from tcl_spark.shards.arrays import Array, ints
from tcl_spark.shards.hashing import mix
from tcl_spark.shards.samples import CATEGORY, NUMBER
from tcl_spark.traits.columns.marginal import Marginal, unit_of

_SURE_DIGITS = 15  # of a double
_BELOW_ONE = 1 - 1e-14  # times a type's bound, which a double may have rounded up
_LAST_DIGITS = 4  # that a double of over 2^63 lacks at least


def _as_int64(wholes: Array, is_filled: bool) -> Array:
    """`is_filled` makes up the last bits, which a double of over 2^53 does not have."""
    units, rows = ints(wholes), np.flatnonzero(np.abs(wholes) > 2**53 if is_filled else [])
    units[rows] += ints(mix(units.take(rows)) % np.spacing(np.abs(wholes.take(rows))).astype(np.uint64)) // 2
    return units


def _as_digits(wholes: Array, is_filled: bool) -> pa.Array:
    """Whole floats of any size as text."""
    is_long = np.abs(wholes) >= 2**63
    short = array_of(_as_int64(np.where(is_long, 0, wholes), is_filled), pa.int64()).cast(pa.string())
    long, powers = wholes.compress(is_long), np.array([float(10**power) for power in range(300)])
    zeros = np.searchsorted(powers, np.abs(long), side="right") - _SURE_DIGITS
    heads, tails = (
        array_of(own, pa.int64()).cast(pa.string())
        for own in (np.rint(long / powers.take(zeros)), mix(long) % np.uint64(10**_LAST_DIGITS if is_filled else 1))
    )
    middles = pc.binary_repeat("0", array_of(zeros - _LAST_DIGITS, pa.int64()))
    texts = pc.binary_join_element_wise(heads, middles, pc.utf8_lpad(tails, _LAST_DIGITS, "0"), "")
    return pc.replace_with_mask(short, array_of(is_long, pa.int8()).cast(pa.bool_()), texts)


def _as_decimals(marginal: Marginal, values: Array, kind: pa.DataType) -> pa.Array:
    """It is scaled as a decimal, so the digits beyond the source's are zeros."""
    digits = kind.scale if marginal.digits is None else min(marginal.digits, kind.scale)
    bound = float(10 ** (kind.precision - kind.scale + digits)) * _BELOW_ONE
    wholes = np.clip(np.rint(values * 10.0**digits), -np.floor(bound), np.floor(bound))
    is_filled = marginal.step == 1
    if np.abs(wholes).max(initial=0) >= 2**63:
        words = _as_digits(wholes, is_filled).cast(pa.decimal128(MAX_PRECISION, 0)).buffers()[1]
    else:
        units = _as_int64(wholes, is_filled)
        words = pa.py_buffer(np.column_stack([units, units >> 63]))
    return pa.Array.from_buffers(pa.decimal128(MAX_PRECISION, digits), len(values), [None, words]).cast(kind)


def _of_numbers(marginal: Marginal, values: Array) -> pa.Array:
    kind = arrow_type(marginal.type)
    assert kind is not None
    if marginal.form != NUMBER:
        return marginal.from_units(array_of(np.floor(values / unit_of(marginal.form)), pa.int64()))
    if marginal.origin:
        # A value that lies far off is exact, and is filled in later.
        wide, near = pa.decimal256(70, 0), np.flatnonzero(np.abs(marginal.numbers) < 2**53)
        low, high = (marginal.numbers + way * marginal.spreads for way in (-1, 1))
        values = np.clip(values, low.take(near).min(initial=2**53), high.take(near).max(initial=-(2**53)))
        sums = pc.add(array_of(values, pa.int64()).cast(wide), pa.scalar(Decimal(marginal.origin), wide))
        return sums.cast(pa.string()).cast(kind)
    if pa.types.is_decimal(kind):
        return _as_decimals(marginal, values, kind)
    if pa.types.is_integer(kind):
        bound = 2.0 ** (kind.bit_width - 1) * _BELOW_ONE
        return array_of(_as_int64(np.clip(values, -bound, bound), marginal.step == 1), kind)
    if marginal.type == "string" and marginal.digits == 0:
        return _as_digits(values, marginal.step == 1)
    return array_of(values, pa.float64()).cast(kind, safe=False)


def with_nulls(values: pa.Array, is_null: Array) -> pa.Array:
    is_marked = array_of(is_null, pa.int8()).cast(pa.bool_())
    return pc.if_else(is_marked, pa.nulls(len(values), values.type), values) if is_null.any() else values


def decoded(marginal: Marginal, held: Array) -> pa.Array:
    is_null = np.isnan(held)
    if is_null.all():
        return pa.nulls(len(held), arrow_type(marginal.type))
    values, exact = np.where(is_null, 0.0, held).astype(float, copy=False), marginal.exact_values()
    if marginal.form == CATEGORY:
        return with_nulls(exact.take(array_of(values, pa.int64())), is_null)
    # An exact value may have more digits than a double, or than the column's others.
    numbers = marginal.numbers.compress(marginal.is_exact)
    odd = ints(pc.indices_nonzero(pc.not_equal(_of_numbers(marginal, numbers), exact)))
    if not len(odd):
        return with_nulls(_of_numbers(marginal, values), is_null)
    places = odd.take(np.searchsorted(numbers.take(odd), values), mode="clip")
    places = np.where(numbers.take(places) == values, places, len(exact) + np.arange(len(values)))
    return with_nulls(
        pa.concat_arrays([exact, _of_numbers(marginal, values)]).take(array_of(places, pa.int64())), is_null
    )
