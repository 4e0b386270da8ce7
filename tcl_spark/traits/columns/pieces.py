"""What may be written of a column: its common values exactly, and the others as ranges or under made-up names."""

from collections import Counter
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from tcl_spark.schema.columns import MAX_CATEGORIES
from tcl_spark.shards.arrays import Array, distinct, ints, numbered, run_heads
from tcl_spark.shards.privacy import LEAST_NODES, Ranges, cell_of, made_up_names
from tcl_spark.shards.samples import FLAG, SourceColumn
from tcl_spark.traits.columns.marginal import Exact, Piece, Range

_MOST_RANGES = 256  # with equally many rows. Further ones grow narrower towards both ends, which keeps a sum.
_TAIL_GROWTH = 1.5


class Pieces(NamedTuple):
    pieces: list[Piece]  # in order, as a `Marginal` has them; none if too few nodes have any value
    in_ranges: Array  # the places of the values that the ranges stand for, without those that were capped
    capped: float  # the rows that count as another value


def public_names(column: SourceColumn) -> tuple[list[str], float]:
    """Of its values, and the rows of those that are rare. They get made-up names, by their rank in rows."""
    is_enough = column.holders.are_enough(len(column.counts))
    names = made_up_names(column.texts.to_pylist(), is_enough, np.argsort(-column.counts, kind="stable"))
    return names, float(column.weights.compress(~is_enough).sum())


def _spelling(value: Decimal, kind: str) -> str:
    """The same for every spelling of a number."""
    if kind in ("float", "double"):
        return repr(float(value) + 0.0)
    text = format(value, "f") if value else "0"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _exact_values(column: SourceColumn, most: int) -> tuple[list[Exact], Array]:
    """The commonest as pieces, and which of the column's texts those are."""
    places = np.argsort(-column.counts, kind="stable")[: 4 * most]
    values = list(map(Decimal, column.texts.take(places).to_pylist()))
    rows, weights = Counter[Decimal](), Counter[Decimal]()
    for value, place in zip(values, places.tolist(), strict=True):
        rows[value] += column.counts[place].item()
        weights[value] += column.weights[place].item()
    ranked = [value for value, own in rows.most_common() if own]
    ranks, rank_of = np.full(len(column.counts), -1), {value: rank for rank, value in enumerate(ranked)}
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
    lows, highs, shares = numbers.take(firsts), np.maximum.reduceat(numbers, firsts), weights / rows.take(owners)
    means = np.bincount(owners, shares * numbers)
    spreads = 2 * np.bincount(owners, shares * np.abs(numbers - means.take(owners)))
    cells = np.where(highs > lows, cell_of(highs - lows, 1 / np.maximum.reduceat(shares, firsts)), 1)
    first, last = np.floor(lows / cells) + 1, np.ceil(highs / cells) - 2  # of the cells that touch neither end
    middle = np.clip(np.floor(means / cells), first, last)
    others = np.clip(np.floor(spreads / cells), 0, np.maximum(np.minimum(middle - first, last - middle), 0))
    means = np.clip((middle + 0.5) * cells, lows, highs)
    spreads = np.minimum((others + 0.5) * cells, np.minimum(means - lows, highs - means))
    return list(zip(means.tolist(), spreads.tolist(), np.maximum(ints(np.rint(rows)), 1).tolist(), strict=True))


def _added_to_nearest(exact: list[Exact], numbers: Array, weights: Array) -> list[Piece]:
    values = np.array([float(value) for value, _ in exact])
    added = np.bincount(np.searchsorted(values[:-1] / 2 + values[1:] / 2, numbers), weights, len(exact))
    return [(value, rows + round(more)) for (value, rows), more in zip(exact, added.tolist(), strict=False)]


def _without_outliers(column: SourceColumn, numbers: Array) -> tuple[int, int] | None:
    """The first and the last of some values in order that lie within the caps of the whole column."""
    values = distinct(column.numbers)
    if (caps := column.holders.of(numbered(column.numbers)).caps(len(values))) is None:
        return None
    return int(np.searchsorted(numbers, values[caps[0]])), int(np.searchsorted(numbers, values[caps[1]], "right")) - 1


def pieces_of(column: SourceColumn, room: int) -> Pieces:
    """Of numbers, flags, dates or timestamps. Values that too few nodes have for a range join the nearest exact one."""
    exact, is_exact = _exact_values(column, min(room // 2, MAX_CATEGORIES))
    rest = np.flatnonzero(~is_exact & (column.weights > 0))
    rest = rest.take(np.argsort(column.numbers.take(rest), kind="stable"))
    numbers, weights, places = column.numbers.take(rest), column.weights.take(rest), np.full(len(is_exact), -1)
    places[rest] = np.arange(len(rest))
    holders = column.holders.of(places)
    if column.form == FLAG or (caps := holders.caps(len(rest), _without_outliers(column, numbers))) is None:
        return Pieces(_added_to_nearest(exact, numbers, weights), ints(), float(weights.sum()))
    ranges = holders.ranges(numbers, _proposed(weights, min(room // 2, _MOST_RANGES)), *caps)
    pieces = sorted(list[Piece](exact + _as_pieces(ranges, numbers, weights)), key=lambda row: float(row[0]))
    within = slice(ranges.low, ranges.high + 1)
    return Pieces(pieces, rest[within], float(weights.sum() - weights[within].sum()))
