"""A Gaussian copula. Each feature has a latent number, whose rank among all rows gives its value.

That number is a weighted sum of *terms*: a score for each covariate, and normal effects that related rows share.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from tcl_spark.schema.columns import NO_CODE
from tcl_spark.shards.arrays import Array, Arrays, distinct, ints, starts_of
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.hashing import mix
from tcl_spark.traits.columns.marginal import QUANTILES, Marginal

CELLS = 1 << 14  # in which latent numbers are counted
_FINE_BITS = 10  # of a position, within its cell. A float32 has no more.
_REACH = 6  # standard deviations either side, that the cells cover
_NORMALS = 1 << 16
_STEPS = 128  # of a covariate's score
_CROWDED = 1024  # A cell with over one in so many rows is spread at random, since its positions may all be one.


@cache
def _normals() -> Array:
    """Evenly spaced quantiles. They are rounded, so that they do not depend on the machine's logarithm."""
    half = np.array(list(map(NormalDist().inv_cdf, (np.arange(_NORMALS // 2) + 0.5) / _NORMALS)))
    return (np.rint(np.append(half, -half[::-1]) * 4096) / 4096).astype(np.float32)


def effects(seed: int, purpose: str, keys: Array, count: int) -> list[Array]:
    """So many normal numbers for each key."""
    mixed = mix(keys).view(np.int64)
    salts = Stream(seed, f"effect of {purpose}").raw(-(-count // 4))
    words = (mix(mixed ^ salt).astype("<u8", copy=False).view("<u2").reshape(-1, 4) for salt in salts)
    return [_normals().take(draws) for draws in [draws for word in words for draws in word.T][:count]]


class Scores(NamedTuple):
    """A covariate's values as their quantiles, in so many steps."""

    knots: Array
    scores: Array

    @staticmethod
    def of_sample(values: Array) -> "Scores":
        knots = distinct(np.sort(values).take(np.arange(1, _STEPS) * len(values) // _STEPS))
        before = starts_of(np.bincount(np.searchsorted(knots, values, side="right"), minlength=len(knots) + 1))
        return Scores(knots, ((before[:-1] + before[1:]) / (2 * len(values))).astype(np.float32))

    def of(self, values: Array) -> Array:
        """For small whole numbers, such as degrees, a table saves a binary search for each."""
        if values.dtype.kind == "i" and 0 < self.knots[0] <= self.knots[-1] < len(values) // 4:
            return self.of(np.arange(self.knots[-1] + 1)).take(values, mode="clip")
        return self.scores.take(np.searchsorted(self.knots, values, side="right"))


def _quantiles(counts: Array, positions: Array, draws: Array, is_noisy: bool) -> Array:
    """`counts` has the rows in each cell. Where each row has noise of its own, more within its cell does no harm."""
    cells, total = ints(positions >> _FINE_BITS), max(int(counts.sum()), 1)
    rows = counts.take(cells)
    if not is_noisy:
        draws = np.where(rows * _CROWDED > total, draws, (positions & (1 << _FINE_BITS) - 1) / (1 << _FINE_BITS))
    return np.minimum((starts_of(counts).take(cells) + draws * rows) * (QUANTILES / total), QUANTILES - 1)


@dataclass(frozen=True, eq=False)
class Copula:
    marginals: list[Marginal]
    scores: dict[str, Scores]
    weights: Array  # a row for each feature, and a column for each term
    offsets: Array
    is_noisy: Array  # per feature: whether it has an effect that no two rows share

    def terms(self, covariates: Arrays, shared: Sequence[Sequence[Array]]) -> list[Array]:
        """`shared` has each kind of effect, with one for each feature."""
        return [*(scores.of(covariates[name]) for name, scores in self.scores.items()), *chain.from_iterable(shared)]

    def positions(self, terms: Sequence[Array]) -> Array:
        """A row for each feature."""
        latent = np.repeat(self.offsets[:, None], len(terms[0]), axis=1)
        for feature, term in zip(*np.nonzero(self.weights), strict=True):
            latent[feature] += self.weights[feature, term] * terms[term]
        steps = CELLS << _FINE_BITS
        return np.clip((latent + np.float32(_REACH)) * np.float32(steps / 2 / _REACH), 0, steps - 1).astype(np.int32)

    def _features(self) -> list[tuple[Marginal, int | None]]:
        """Each one's column, and its piece if it is an indicator."""
        return [(marginal, piece) for marginal in self.marginals for piece in (*marginal.indicators, None)]

    def _ranked(self, feature: int, positions: Array, stream: Stream, counts: Array) -> Array:
        return _quantiles(counts[feature], positions[feature], stream.unit(positions.shape[1]), self.is_noisy[feature])

    def counted(self, positions: Array, stream: Stream, rows: Array | slice, earlier: Array | None = None) -> Array:
        """Per feature, those rows in each cell. An indicator takes its rows, by these or some `earlier` counts."""
        counts = np.zeros((len(positions), CELLS), np.int64)
        is_open = every = np.ones(positions.shape[1], bool)
        for feature, (marginal, piece) in enumerate(self._features()):
            cells = positions[feature][rows].compress(is_open[rows]) >> _FINE_BITS
            counts[feature] = np.bincount(cells, minlength=CELLS)
            if piece is None:
                is_open = every
            else:
                ranks = self._ranked(feature, positions, stream, counts if earlier is None else earlier)
                is_open = is_open & (ranks < (1 - marginal.indicator_share(piece)) * QUANTILES)
        return counts

    def quantiles(self, positions: Array, stream: Stream, counts: Array) -> list[Array]:
        """For each column, with NO_CODE for a null."""
        found, are_set = [], list[Array]()
        for feature, (marginal, piece) in enumerate(self._features()):
            ranks = self._ranked(feature, positions, stream, counts)
            if piece is not None:
                are_set.append(ranks >= (1 - marginal.indicator_share(piece)) * QUANTILES)
                continue
            first = int(marginal.starts[marginal.leading])
            indicated = [NO_CODE if own == NO_CODE else marginal.starts[own] for own in marginal.indicators]
            ranks = first + ranks * (1 - first / QUANTILES)
            found.append((np.select(are_set, indicated, ranks) if are_set else ranks).astype(np.int32))
            are_set = []
        return found
