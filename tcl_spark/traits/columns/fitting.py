"""Describe a source's columns: their distributions and their ties."""

from collections.abc import Sequence

import numpy as np

from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.columns import NO_CODE
from tcl_spark.shards.arrays import Array, ints, numbered, ordered_sum, sum_by
from tcl_spark.shards.privacy import LEAST_NODES
from tcl_spark.shards.samples import CATEGORY, Sample, SourceColumn, SourceTable
from tcl_spark.traits.columns.marginal import MAX_DIGITS, MAX_LEADING, Marginal, Piece
from tcl_spark.traits.columns.part import ColumnModel
from tcl_spark.traits.columns.pieces import pieces_of, public_names
from tcl_spark.traits.columns.ties import UNIT, features_of, measure_ties, scores_of

PIECES = 4096  # that a table's columns may have in all: half as exact values, and half as ranges
_LEADING_SHARE = 0.1  # of the rows, from which a category has ties of its own
_ON_THE_GRID = 0.99  # the share of the rows that must have no more digits than the ranges give
_EXACT_FLOATS = 2.0**53


def _grid(numbers: Array, weights: Array) -> tuple[int | None, int]:
    """The digits after the point that nearly all have, and the step between them."""
    for digits in range(MAX_DIGITS + 1):
        units = np.rint(numbers * 10**digits)
        fits = (units / 10**digits == numbers) & ((np.abs(units) < _EXACT_FLOATS) | (digits == 0))
        if ordered_sum(weights * fits) >= _ON_THE_GRID * ordered_sum(weights):
            return digits, max(int(np.gcd.reduce(ints(units.compress(fits & (np.abs(units) < _EXACT_FLOATS))))), 1)
    return None, 1


def _of_numbers(column: SourceColumn, room: int) -> tuple[Marginal, float]:
    """Also returns the rows that were capped. With too few nodes for any range, a sparse column becomes all null."""
    pieces, in_ranges, capped = pieces_of(column, room)
    if not pieces and capped > column.nulls:
        raise InputError(
            f"Column {column.name!r} could reveal single nodes: fewer than {LEAST_NODES} have its values, or those "
            "describe a few hubs. Leave it out, or name it in --public if its values are no secret."
        )
    nulls = column.nulls + (0 if pieces else round(capped))
    grid = _grid(column.numbers.take(in_ranges), column.weights.take(in_ranges))
    return Marginal(column.name, column.type, column.form, nulls, *grid, 0, pieces), capped


def levels_of(column: SourceColumn, ranks: Array) -> Array:
    """In each row of the sample, from the level of each of its values."""
    return np.append(ranks, NO_CODE).take(column.places)


def _of_categories(
    column: SourceColumn, names: list[str], others: Sequence[Array], sample: Sample
) -> tuple[Marginal, Array]:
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
    order = np.lexsort((-column.counts, means))
    pieces: list[Piece] = [(names[place], int(column.counts[place])) for place in order]
    return Marginal(column.name, column.type, CATEGORY, column.nulls, None, 1, len(leading), pieces), np.argsort(order)


def fit_columns(table: SourceTable) -> tuple[ColumnModel, dict[str, float]]:
    """Also returns the share of each column's rows whose values were withheld."""
    (columns, sample), marginals, withheld = table, [], {}
    levels = {it.name: levels_of(it, numbered(it.numbers)) for it in columns if it.form != CATEGORY}
    for column in columns:
        if column.form == CATEGORY:
            names, rows = public_names(column)
            marginal, pieces = _of_categories(column, names, [*levels.values(), *sample.levels.values()], sample)
            levels[column.name] = levels_of(column, pieces)
        else:
            marginal, rows = _of_numbers(column, PIECES // len(columns))
            levels[column.name] = levels[column.name] if marginal.pieces else np.full_like(column.places, NO_CODE)
        withheld[column.name] = rows / (column.nulls + float(column.weights.sum()))
        marginals.append(marginal)
    features = [own for marginal in marginals for own in features_of(marginal, levels[marginal.name])]
    return ColumnModel(marginals, measure_ties(features, sample).rounded()), withheld
