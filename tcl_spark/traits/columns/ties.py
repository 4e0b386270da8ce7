"""Rank correlations in a sample: between variables, and between related rows.

They are taken of *ranks*, which number a variable's values in order, with NO_CODE for a null. Scores are whole numbers,
so their products add up exactly in any order, and every NumPy gives the same bits.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tcl_spark.schema.columns import NO_CODE
from tcl_spark.shards.arrays import Array, numbered, ordered_sum, owners_of
from tcl_spark.shards.codec import summed_by_key
from tcl_spark.shards.samples import Sample

UNIT = 1 << 10  # a score's standard deviation


def scores_of(ranks: Array, weights: Array) -> Array:
    """Each one's midrank under those weights, standardised. A null has 0, and so has a variable with one value."""
    counts = np.bincount(ranks - NO_CODE, weights, 2)[1:]
    middles = np.cumsum(counts) - (counts + counts.sum()) / 2
    deviation = np.sqrt(ordered_sum(counts * middles * middles) / max(counts.sum(), 1))
    return np.append(0, np.rint(middles * (UNIT / deviation if deviation else 0))).take(ranks - NO_CODE)


def ranks_of(values: Array) -> Array:
    is_null = np.isnan(values)
    return np.where(is_null, NO_CODE, numbered(np.where(is_null, np.inf, values)))


def correlations(ranks: Sequence[Array], rows: Array) -> Array:
    """Of each two, over those of the rows in which both have a value."""
    scores = np.array([scores_of(own.take(rows), np.ones(len(rows))) for own in ranks])
    present = np.array([own.take(rows) != NO_CODE for own in ranks], float)
    return np.clip(scores @ scores.T / np.maximum(present @ present.T, 1) / UNIT**2, -1, 1)


class Covariate(NamedTuple):
    """Summed over the rows of each unit."""

    weights: Array
    scores: Array
    present: Array


class _Side(NamedTuple):
    units: Array
    groups: Array
    weights: Array


class Gauge:
    """Measures a variable that has one rank for each *unit* of the sample: a row, or rows that always agree."""

    def __init__(self, sample: Sample, units: Array | None = None) -> None:
        self._sample, self._are_rows = sample, units is None
        self._units = np.arange(sample.size) if units is None else units
        self.size = int(self._units.max()) + 1
        self.weights = self._summed(sample.uniform)
        self._sides = {
            name: [self._side(rows, owners_of(related.sizes)) for rows in (related.left, related.right)]
            for name, related in sample.relations.items()
        }

    def _summed(self, rows: Array, values: Array | None = None) -> Array:
        return np.bincount(self._units.take(rows), values, self.size).astype(float)

    def _side(self, rows: Array, groups: Array) -> _Side:
        if self._are_rows:
            return _Side(rows, groups, np.ones(len(rows)))
        keys, weights = summed_by_key(groups * self.size + self._units.take(rows))
        return _Side(keys % self.size, keys // self.size, weights.astype(float))

    def covariate(self, name: str, ranks: Array) -> Covariate:
        """From its rank in each row."""
        rows = self._sample.rows_for(name)
        scores = scores_of(own := ranks.take(rows), np.ones(len(rows)))
        weights = self._summed(rows) if name in self._sample.among else self.weights
        return Covariate(weights, self._summed(rows, scores), self._summed(rows, own != NO_CODE))

    def of_units(self, ranks: Array) -> Covariate:
        return Covariate(self.weights, self.weights * scores_of(ranks, self.weights), self.weights * (ranks != NO_CODE))

    def correlations(self, ranks: Array, covariates: Iterable[Covariate]) -> list[float]:
        usual, present, found = scores_of(ranks, self.weights), (ranks != NO_CODE).astype(float), []
        for weights, others, known in covariates:
            scores = usual if weights is self.weights else scores_of(ranks, weights)
            found.append(min(max(float(scores @ others) / max(float(present @ known), 1) / UNIT**2, -1), 1))
        return found

    def likeness(self, ranks: Array, relation: str) -> float:
        """The rank correlation of a row with a random one of its group, itself included.

        For the rows of a sender, that is the share of the ranks' variance that the sender explains.
        """
        left, right = self._sides[relation]
        own = np.append(ranks.take(left.units), ranks.take(right.units))
        scores, size = scores_of(own, np.append(left.weights, 0 * right.weights)), len(left.units)
        sums, others = (
            [np.bincount(side.groups, side.weights * values[rows]) for values in (scores, own != NO_CODE)]
            for side, rows in ((left, slice(size)), (right, slice(size, None)))
        )
        products = float(ordered_sum(sums[0] * (others[0] / np.maximum(others[1], 1))))
        return min(max(products / max(float(sums[1] @ (others[1] > 0)), 1) / UNIT**2, -1), 1)
