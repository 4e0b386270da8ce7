"""Rank correlations in a sample: between columns, with the graph, and between related rows.

They are taken of *features*. A column has one for each of its indicators, and one for the values of the other rows.
A feature's *levels* number its values in order, with NO_CODE where it has none. Sums are of integers or in a fixed
order, so that every NumPy gives the same bits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from tcl_spark.runtime.records import Correlation, Listed
from tcl_spark.schema.columns import NO_CODE
from tcl_spark.shards.arrays import Array, ints, ordered_sum, starts_of
from tcl_spark.shards.samples import Related, Sample
from tcl_spark.traits.columns.marginal import Marginal

UNIT = 1 << 10  # a score's standard deviation


_Row = Annotated[Array, Listed(list[Correlation], float)]


@dataclass(frozen=True, eq=False)
class Ties:
    """Each array has an entry for each feature."""

    between: Annotated[Array, Listed(list[list[Correlation]], float)]  # and a row for each
    covariates: dict[str, _Row]
    relations: dict[str, _Row]

    def rounded(self) -> "Ties":
        """To the digits that a model keeps."""

        def short(values: Array) -> Array:
            return np.rint(values * 1e4) / 1e4 + 0.0

        named = ({name: short(row) for name, row in rows.items()} for rows in (self.covariates, self.relations))
        return Ties(short(self.between), *named)


def columns_of_features(marginals: Sequence[Marginal]) -> list[Marginal]:
    return [marginal for marginal in marginals for _ in range(len(marginal.indicators) + 1)]


def features_of(marginal: Marginal, levels: Array) -> list[Array]:
    """From the levels of a column's values, which for a category are its piece."""
    features, is_open = [], np.ones(len(levels), bool)
    for piece in marginal.indicators:
        features.append(np.where(is_open, levels == piece, NO_CODE))
        is_open &= levels != piece
    return [*features, np.where(is_open, levels, NO_CODE)]


def scores_of(levels: Array, rows: Array) -> Array:
    """Each one's midrank among those rows, standardised. NO_CODE has 0, and so has a feature with one value."""
    places = levels - NO_CODE
    counts = np.bincount(places.take(rows), minlength=int(places.max()) + 1)[1:]
    ranks = np.cumsum(counts) - (counts + counts.sum()) / 2
    deviation = np.sqrt(ordered_sum(counts * ranks * ranks) / max(counts.sum(), 1))
    return np.append(0, ints(np.rint(ranks * (UNIT / deviation if deviation else 0)))).take(places)


def likeness(levels: Array, relation: Related) -> float:
    """The rank correlation of a row with a random one of its group, itself included.

    For the rows of a sender, that is the share of the ranks' variance that the sender explains.
    """
    own, starts = levels.take(np.append(relation.left, relation.right)), starts_of(relation.sizes)
    bounds = np.append(starts[:-1], starts + starts[-1])
    (left, right), (lefts, rights) = (
        np.diff(starts_of(values).take(bounds)).reshape(2, -1)
        for values in (scores_of(own, np.arange(starts[-1])), own != NO_CODE)
    )
    products = ordered_sum(left * (right / np.maximum(rights, 1)))
    return float(np.clip(products / max(lefts.compress(rights > 0).sum(), 1) / UNIT**2, -1, 1))


def _correlations(one: Sequence[Array], other: Sequence[Array], rows: Array) -> Array:
    """With a row for each of the first. Each is over the rows in which both have a level."""
    sides = [[levels.take(rows) for levels in side] for side in (one, other)]
    scores = [ints([scores_of(levels, np.arange(len(rows))) for levels in side]) for side in sides]
    present = [ints(np.array(side) != NO_CODE) for side in sides]
    return np.clip(scores[0] @ scores[1].T / np.maximum(present[0] @ present[1].T, 1) / UNIT**2, -1, 1)


def measure_ties(features: Sequence[Array], sample: Sample) -> Ties:
    covariates = {name: _correlations([own], features, sample.rows_for(name))[0] for name, own in sample.levels.items()}
    related = {name: np.array([likeness(own, rows) for own in features]) for name, rows in sample.relations.items()}
    return Ties(_correlations(features, features, sample.uniform), covariates, related)
