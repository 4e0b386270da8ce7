"""What may be written of a column: its common values exactly, and the others as ranges or under made-up names."""

from collections import Counter
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tcl_spark.schema.columns import MAX_CATEGORIES, NO_CODE
from tcl_spark.schema.types import array_of
from tcl_spark.shards.arrays import Array, distinct, ints, numbered, ordered_sum, run_heads
from tcl_spark.shards.privacy import LEAST_NODES, Holders, Ranges, cell_of, made_up_names
from tcl_spark.shards.samples import CATEGORY, FLAG, NUMBER, SourceColumn
from tcl_spark.traits.columns.marginal import Exact, Marginal, Piece, Range
from tcl_spark.traits.columns.source import by_frequency, grid_of

_MOST_RANGES = 256  # with equally many rows. Further ones grow narrower towards both ends, which keeps a sum.
_TAIL_GROWTH = 1.5
PIECES = 8192  # that a table's columns may have in all: half as exact values, and half as ranges
_SENTINELS = 4  # at either end
_FEW_CODES = 100
_CODED_SHARE = 1 / 3  # of the rows, at least, whose codes may be written
_STRAY_SHARE = 0.02


class Pieces(NamedTuple):
    pieces: list[Piece]  # in order, as a `Marginal` has them; none if too few nodes have any value
    in_ranges: Array  # the places of the values that the ranges stand for, without those that were capped
    capped: float  # the rows that count as another value


def public_names(column: SourceColumn) -> tuple[list[str], float]:
    """Of its values, and the rows of those that are rare. They get made-up names, by their rank in rows."""
    is_enough = column.holders.are_enough(len(column.counts))
    names = made_up_names(column.texts.to_pylist(), is_enough, by_frequency(column))
    return names, float(column.weights.compress(~is_enough).sum())


def _spelling(value: Decimal, kind: str) -> str:
    """The same for every spelling of a number."""
    if kind in ("float", "double"):
        return repr(float(value) + 0.0)
    text = format(value, "f") if value else "0"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _exact_values(column: SourceColumn, most: int) -> tuple[list[Exact], Array]:
    """The commonest as pieces, and which of the column's texts those are."""
    places = by_frequency(column)[: 4 * most]
    values = list(map(Decimal, column.texts.take(places).to_pylist()))
    rows, weights = Counter[Decimal](), Counter[Decimal]()
    for value, place in zip(values, places.tolist(), strict=True):
        rows[value] += column.counts[place].item()
        weights[value] += column.weights[place].item()
    ranked = [value for value, own in rows.most_common() if own]
    ranks = np.full(len(column.counts), -1)
    rank_of = {value: rank for rank, value in enumerate(ranked)}
    ranks[places] = [rank_of.get(value, -1) for value in values]
    kept = np.flatnonzero(column.holders.of(ranks).are_enough(len(ranked)))[:most]
    exact = sorted(ranked[rank] for rank in kept.tolist())
    return [(_spelling(value, column.type), max(round(weights[value]), 1)) for value in exact], np.isin(ranks, kept)


def _proposed(weights: Array, most: int) -> Array:
    """A range for each of some values in order."""
    running = np.cumsum(weights)
    width, tail = running[-1] / most, [float(LEAST_NODES)]
    while tail[-1] < width:
        tail.append(tail[-1] * _TAIL_GROWTH)
    bounds = np.concatenate([tail, np.arange(1, most) * width, running[-1] - np.array(tail)])
    return np.searchsorted(np.sort(bounds), running)


def _as_pieces(ranges: Ranges, numbers: Array, weights: Array) -> list[Range]:
    """Each has about the mean of its values, and spreads about as far as they do, but no further than they reach."""
    numbers, owners = np.clip(numbers, numbers[ranges.low], numbers[ranges.high]), ranges.numbers
    firsts, rows = np.flatnonzero(run_heads(owners)), np.bincount(owners, weights)
    lows = numbers.take(firsts)
    highs = np.maximum.reduceat(numbers, firsts)
    shares = weights / rows.take(owners)
    means = np.bincount(owners, shares * numbers)
    spreads = 2 * np.bincount(owners, shares * np.abs(numbers - means.take(owners)))
    cells = np.where(highs > lows, cell_of(highs - lows, 1 / np.maximum.reduceat(shares, firsts)), 1)
    first, last = np.floor(lows / cells) + 1, np.ceil(highs / cells) - 2  # of the cells that touch neither end
    middle = np.clip(np.floor(means / cells), first, last)
    others = np.clip(np.floor(spreads / cells), 0, np.maximum(np.minimum(middle - first, last - middle), 0))
    means = np.clip((middle + 0.5) * cells, lows, highs)
    spreads = np.minimum((others + 0.5) * cells, np.minimum(means - lows, highs - means))
    return list(zip(means.tolist(), spreads.tolist(), np.maximum(ints(np.rint(rows)), 1).tolist(), strict=True))


def _number(column: SourceColumn, piece: Piece) -> float:
    return float(int(piece[0]) - column.origin if column.origin and len(piece) == 2 else piece[0])


def _added_to_nearest(column: SourceColumn, exact: list[Exact], numbers: Array, weights: Array) -> list[Piece]:
    values = np.array([_number(column, piece) for piece in exact])
    added = np.bincount(np.searchsorted(values[:-1] / 2 + values[1:] / 2, numbers), weights, len(exact))
    return [(value, rows + round(more)) for (value, rows), more in zip(exact, added.tolist(), strict=False)]


def _without_outliers(column: SourceColumn, numbers: Array) -> tuple[int, int] | None:
    """The first and the last of some values in order that lie within the whole column's caps and bulk."""
    values = distinct(column.numbers)
    if (caps := column.holders.of(numbered(column.numbers)).caps(len(values))) is None:
        return None
    low, high = bulk_of(column.numbers, column.weights)
    low, high = max(low, values[caps[0]]), min(high, values[caps[1]])
    return int(np.searchsorted(numbers, low)), int(np.searchsorted(numbers, high, "right")) - 1


def bulk_of(numbers: Array, weights: Array) -> tuple[float, float]:
    """The lowest and the highest that are no sentinels, such as 999: a few values that repeat, far from all others."""
    values, rows = distinct(numbers), np.bincount(numbered(numbers), weights)
    ends = []
    for own, counts in ((values, rows), (values[::-1], rows[::-1])):
        places = range(1, _SENTINELS + 1) if len(values) > 4 * _SENTINELS else ()
        far = [
            it
            for it in places
            if 4 * abs(own[it] - own[it - 1]) > abs(own[-1 - _SENTINELS] - own[it]) and counts[:it].sum() > it
        ]
        ends.append(float(own[max(far, default=0)]) if len(own) else 0.0)
    return ends[0], ends[1]


def _are_codes(column: SourceColumn, is_exact: Array) -> bool:
    """Few distinct numbers, which repeat so often that the source shows nearly all that there are.

    Those that leave few gaps, such as ages, are no worse in ranges. Rare amounts need ranges to keep their sum.
    """
    rows, rare = column.weights.sum(), column.weights.compress(~is_exact).sum()
    if column.distinct > min(MAX_CATEGORIES, rows / 3) or is_exact.sum() < 2 or rare > (1 - _CODED_SHARE) * rows:
        return False
    (low, high), values = bulk_of(column.numbers, column.weights), distinct(column.numbers)
    exact = column.numbers.compress(is_exact)
    moved = np.abs(column.numbers - np.clip(column.numbers, exact.min(), exact.max()))
    is_amount = ordered_sum(moved * column.weights) > _STRAY_SHARE * ordered_sum(
        np.abs(column.numbers) * column.weights
    )
    if column.distinct > _FEW_CODES and (is_amount or 4 * np.count_nonzero(column.counts == 1) > column.distinct):
        return False
    return bool(rare <= _STRAY_SHARE * rows or high - low > 2 * column.distinct * np.diff(values).min())


def pieces_of(column: SourceColumn, room: int) -> Pieces:
    """Of numbers, flags, dates or timestamps. Values that too few nodes have for a range join the nearest exact one."""
    exact, is_exact = _exact_values(
        column, MAX_CATEGORIES if column.distinct <= MAX_CATEGORIES else min(room // 2, MAX_CATEGORIES)
    )
    rest = np.flatnonzero(~is_exact & (column.weights > 0))
    rest = rest.take(np.argsort(column.numbers.take(rest), kind="stable"))
    numbers = column.numbers.take(rest)
    weights = column.weights.take(rest)
    places = np.full(len(is_exact), -1)
    places[rest] = np.arange(len(rest))
    holders = column.holders.of(places)
    is_coded = column.form == FLAG or _are_codes(column, is_exact)
    if is_coded or (caps := holders.caps(len(rest), _without_outliers(column, numbers))) is None:
        return Pieces(_added_to_nearest(column, exact, numbers, weights), ints(), float(weights.sum()))
    ranges = holders.ranges(numbers, _proposed(weights, min(room // 2, _MOST_RANGES)), *caps)
    pieces = sorted(list[Piece](exact + _as_pieces(ranges, numbers, weights)), key=partial(_number, column))
    within = slice(ranges.low, ranges.high + 1)
    return Pieces(pieces, rest[within], float(weights.sum() - weights[within].sum()))


def marginal_of(column: SourceColumn, room: int, is_fine: bool = False) -> tuple[Marginal, float]:
    """Also returns the rows that got a made-up name or another value. With too few nodes it has no piece."""
    described = Marginal(name=column.name, type=column.type, form=column.form, pieces=[])
    if column.form == CATEGORY:
        names, rows = public_names(column)
        pieces: list[Piece] = [(names[at], max(round(column.weights[at]), 1)) for at in by_frequency(column).tolist()]
        return replace(described, pieces=pieces).binned(), rows
    pieces, in_ranges, capped = pieces_of(column, room)
    rows_on_grid = in_ranges if len(in_ranges) and not is_fine else np.arange(len(column.numbers))
    digits, step = grid_of(column.numbers.take(rows_on_grid), column.weights.take(rows_on_grid))
    origin = str(column.origin) if column.origin else None
    return replace(described, digits=digits, step=step, origin=origin, pieces=pieces).binned(is_fine), capped


def sampled_column(name: str, values: Array, weights: Array, holders: Holders) -> SourceColumn:
    """Of numbers that follow from each row of a sample."""
    numbers = distinct(values.compress(~np.isnan(values)))
    places = np.where(np.isnan(values), NO_CODE, np.searchsorted(numbers, values))
    rows = np.bincount(places - NO_CODE, weights, len(numbers) + 1)
    texts = array_of(numbers, pa.float64()).cast(pa.string())
    return SourceColumn(
        name,
        "double",
        NUMBER,
        texts,
        numbers,
        ints(rows[1:]),
        rows[1:],
        int(rows[0]),
        len(numbers),
        places,
        holders.of(places),
    )
