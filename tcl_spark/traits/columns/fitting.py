"""Describe a source's columns: their commonest values exactly, the others as ranges, and their ties."""

from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from itertools import count, islice
from typing import Any

import numpy as np

from tcl_spark.shards.arrays import Array, ints, numbered, ordered_sum, starts_of, sum_by
from tcl_spark.shards.samples import CATEGORY, FLAG, Sample, SourceColumn, SourceTable
from tcl_spark.shards.schema import MAX_CATEGORIES, NO_CODE
from tcl_spark.traits.columns.marginal import Marginal
from tcl_spark.traits.columns.part import MAX_DIGITS, MAX_LEADING, ColumnModel
from tcl_spark.traits.columns.ties import UNIT, features_of, measure_ties, scores_of

LEAST_ROWS = 10  # that must have a value, for a model to hold it
_PIECES = 4096  # that a table's columns may have in all: half as exact values, and half as ranges
_MOST_RANGES = 256  # with equally many rows. Further ones grow narrower towards both ends, which keeps a sum.
_TAIL_GROWTH = 1.5
_LEADING_SHARE = 0.1  # of the rows, from which a category has ties of its own
_ON_THE_GRID = 0.99  # the share of the rows that must have no more digits than the ranges give
_EXACT_FLOATS = 2.0**53


def public_names(column: SourceColumn) -> list[str]:
    """Of its categories. A rare one gets a made-up name, by its rank in rows."""
    names, rare = column.texts.to_pylist(), np.flatnonzero(column.counts < LEAST_ROWS)
    kept = {name for name, rows in zip(names, column.counts.tolist(), strict=True) if rows >= LEAST_ROWS}
    made_up = (name for number in count(1) if (name := f"rare_{number}") not in kept)
    for place, name in zip(rare.take(np.argsort(-column.counts.take(rare), kind="stable")), made_up, strict=False):
        names[place] = name
    return names


def _spelling(value: Decimal, kind: str) -> str:
    """The same for every spelling of a number."""
    if kind in ("float", "double"):
        return repr(float(value) + 0.0)
    text = format(value, "f") if value else "0"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _exact_values(column: SourceColumn, most: int) -> tuple[list[list[Any]], Array]:
    """The commonest as pieces, and which of the column's texts those are."""
    places = np.argsort(-column.counts, kind="stable")[: 2 * most]
    values, rows = list(map(Decimal, column.texts.take(places).to_pylist())), Counter[Decimal]()
    for value, own in zip(values, column.counts.take(places).tolist(), strict=True):
        rows[value] += own
    least = 1 if column.form == FLAG else LEAST_ROWS
    kept = dict(islice(((value, own) for value, own in rows.most_common() if own >= least), most))
    is_exact = np.zeros(len(column.counts), bool)
    is_exact[places] = [value in kept for value in values]
    weights = Counter[Decimal]()
    for value, weight in zip(values, column.weights.take(places).tolist(), strict=True):
        weights[value] += weight
    return [[_spelling(value, column.type), max(round(weights[value]), 1)] for value in sorted(kept)], is_exact


def _first_places(weights: Array, counts: Array, most: int) -> Array:
    """Where each range begins among some values in order. Each has LEAST_ROWS, unless all together have fewer."""
    running, rows = np.cumsum(weights), starts_of(counts)
    width, tail = running[-1] / most, [float(LEAST_ROWS)]
    while tail[-1] < width:
        tail.append(tail[-1] * _TAIL_GROWTH)
    bounds = np.concatenate([tail, np.arange(1, most) * width, running[-1] - np.array(tail)])
    firsts = [0]
    for place in np.searchsorted(running, np.sort(bounds), side="right").tolist():
        if min(rows[place] - rows[firsts[-1]], rows[-1] - rows[place]) >= LEAST_ROWS:
            firsts.append(place)
    return ints(firsts)


def _ranges(numbers: Array, weights: Array, counts: Array, most: int) -> list[list[Any]]:
    """Each has the mean of its values, and spreads as far as they do, but no further than they reach."""
    if not len(numbers):
        return []
    firsts = _first_places(weights, counts, most)
    ranges = np.searchsorted(firsts, np.arange(len(numbers)), side="right") - 1
    rows, lows, highs = np.bincount(ranges, weights), numbers.take(firsts), np.maximum.reduceat(numbers, firsts)
    shares = weights / rows.take(ranges)
    means = np.clip(np.bincount(ranges, shares * numbers), lows, highs)
    spreads = 2 * np.bincount(ranges, shares * np.abs(numbers - means.take(ranges)))
    spreads = np.minimum(spreads, np.minimum(means - lows, highs - means))
    return list(
        map(list, zip(means.tolist(), spreads.tolist(), np.maximum(ints(np.rint(rows)), 1).tolist(), strict=True))
    )


def _grid(numbers: Array, weights: Array) -> tuple[int | None, int]:
    """The digits after the point that nearly all have, and the step between them."""
    for digits in range(MAX_DIGITS + 1):
        units = np.rint(numbers * 10**digits)
        fits = (units / 10**digits == numbers) & ((np.abs(units) < _EXACT_FLOATS) | (digits == 0))
        if ordered_sum(weights * fits) >= _ON_THE_GRID * ordered_sum(weights):
            return digits, max(int(np.gcd.reduce(ints(units.compress(fits & (np.abs(units) < _EXACT_FLOATS))))), 1)
    return None, 1


def _of_numbers(column: SourceColumn, room: int) -> Marginal:
    exact, is_exact = _exact_values(column, min(room // 2, MAX_CATEGORIES))
    rest = np.flatnonzero(~is_exact & (column.weights > 0))
    rest = rest.take(np.argsort(column.numbers.take(rest), kind="stable"))
    numbers, weights, counts = (values.take(rest) for values in (column.numbers, column.weights, column.counts))
    pieces = sorted(
        exact + _ranges(numbers, weights, counts, min(room // 2, _MOST_RANGES)), key=lambda row: float(row[0])
    )
    return Marginal(column.name, column.type, column.form, column.nulls, *_grid(numbers, weights), 0, pieces)


def levels_of(column: SourceColumn, ranks: Array) -> Array:
    """In each row of the sample, from the level of each of its values."""
    return np.append(ranks, NO_CODE).take(column.places)


def _of_categories(column: SourceColumn, others: Sequence[Array], sample: Sample) -> tuple[Marginal, Array]:
    """Also returns each one's piece.

    A copula keeps only what rises or falls. So the commonest get an indicator each, and the rest are put in order of
    their mean in whichever of the other levels they tell most about.
    """
    commonest = np.argsort(-column.counts, kind="stable")[: min(max(len(column.counts) - 2, 0), MAX_LEADING)]
    leading = commonest.compress(column.counts.take(commonest) >= _LEADING_SHARE * column.counts.sum())
    rows = sample.uniform.compress(~np.isin(column.places.take(sample.uniform), [NO_CODE, *leading]))
    places = column.places.take(rows)
    sizes = np.bincount(places, minlength=len(column.counts))
    means, most = np.zeros(len(sizes)), 2.0 * len(sizes) * UNIT**2  # twice what chance would explain
    for levels in others:
        own = sum_by(places, scores_of(levels, rows).take(rows), len(sizes)) / np.maximum(sizes, 1)
        if (explained := ordered_sum(sizes * own * own)) > most:
            means, most = own, explained
    means[leading] = -np.inf
    order, names = np.lexsort((-column.counts, means)), public_names(column)
    pieces = [[names[place], int(column.counts[place])] for place in order]
    return Marginal(column.name, column.type, CATEGORY, column.nulls, None, 1, len(leading), pieces), np.argsort(order)


def fit_columns(table: SourceTable) -> ColumnModel:
    (columns, sample), marginals = table, []
    levels = {it.name: levels_of(it, numbered(it.numbers)) for it in columns if it.form != CATEGORY}
    for column in columns:
        if column.form == CATEGORY:
            marginal, pieces = _of_categories(column, [*levels.values(), *sample.levels.values()], sample)
            levels[column.name] = levels_of(column, pieces)
        else:
            marginal = _of_numbers(column, _PIECES // len(columns))
        marginals.append(marginal)
    features = [own for marginal in marginals for own in features_of(marginal, levels[marginal.name])]
    return ColumnModel(marginals, measure_ties(features, sample))
