"""Try weights for a copula's terms on a sample of the new graph."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tcl_spark.shards.arrays import Array, ints, numbered, ordered_sum
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.samples import Sample
from tcl_spark.traits.columns.copula import Copula, Scores
from tcl_spark.traits.columns.part import ColumnModel
from tcl_spark.traits.columns.samples import is_headline
from tcl_spark.traits.columns.ties import Ties, columns_of_features, features_of, likeness, measure_ties

_CONSTANT = 0.98  # the likeness from which a feature, or a term, has one value within each group
_SIDE_IMPORTANCE = 0.2  # of a covariate that is there to help the other ties
_LEAST_DEVIATION = 1e-4  # of a term that varies at all


def products(one: Array, other: Array) -> Array:
    """`one.T @ other`, which BLAS would round as it likes."""
    return ordered_sum(one[:, :, None] * other[:, None, :])


class Trial(NamedTuple):
    """A table has a column for each feature, and a row for each feature, then each covariate and each relation."""

    parameters: Array  # per feature: a slope on each covariate, and then a variance for each kind of effect
    copula: Copula
    counts: Array  # of the sample, in each cell
    found: Array  # a table of its ties
    errors: Array  # likewise, as far as each matters

    @property
    def cost(self) -> float:
        return float(ordered_sum((self.errors * self.errors).ravel()))

    @property
    def gap(self) -> float:
        return float(np.abs(self.errors).max())


class Trials:
    """`shared` has the sample's effects of each kind, with each row's own last."""

    def __init__(self, model: ColumnModel, sample: Sample, shared: Sequence[Sequence[Array]]) -> None:
        scores = {name: Scores.of_sample(own.take(sample.rows_for(name))) for name, own in sample.covariates.items()}
        self._sample = sample
        self._copula = Copula(model.columns, scores, ints(), ints(), ints())
        self._terms = self._copula.terms(sample.covariates, shared)
        self.covariates = len(scores)

        drawn = np.array([term.take(sample.uniform) for term in self._terms], float).T
        self._means = ordered_sum(drawn) / len(drawn)
        drawn -= self._means
        deviations = np.sqrt(ordered_sum(drawn * drawn) / len(drawn))
        self._scales = (deviations > _LEAST_DEVIATION) / np.maximum(deviations, _LEAST_DEVIATION)
        drawn = (drawn * self._scales)[:, : self.covariates]
        self.overlaps = products(drawn, drawn) / len(drawn)

        # A later feature of a column has a level only where the earlier ones all have the same.
        self._names = np.array([marginal.name for marginal in columns_of_features(model.columns)], object)
        self.is_measured = self._names[:, None] != self._names
        self._wanted = self._table(model.ties)
        # A feature matters less, the more rows the indicators before it have taken.
        shares = np.sqrt(np.concatenate([marginal.open_shares for marginal in model.columns]))
        self.is_headline = np.array(list(map(is_headline, scores)))
        covariates = np.where(self.is_headline, 1, _SIDE_IMPORTANCE)
        self._importance = np.concatenate([shares, covariates, np.ones(len(sample.relations))])[:, None] * shares

    @property
    def wanted_covariates(self) -> Array:
        return self._wanted[len(self._names) :][: self.covariates]

    def _table(self, ties: Ties) -> Array:
        unknown = np.zeros(len(ties.between))
        covariates = [ties.covariates.get(name, unknown) for name in self._sample.covariates]
        relations = [ties.relations.get(name, unknown) for name in self._sample.relations]
        return np.vstack([ties.between * self.is_measured, *covariates, *relations])

    def allowed_parameters(self) -> Array:
        """A feature with one value for each sender, say, takes no term that varies within one, if it can help that."""
        count, first = self._wanted.shape[1], self.covariates
        levels = list(map(numbered, self._terms[:first] + self._terms[first::count]))
        likenesses = np.array([[likeness(own, rows) for own in levels] for rows in self._sample.relations.values()])
        is_constant = self._wanted[count + first :] >= _CONSTANT
        is_allowed: Array = ~np.any((likenesses < _CONSTANT)[:, :, None] & is_constant[:, None, :], axis=0)
        return is_allowed | ~is_allowed[first:].any(axis=0)

    def run(self, parameters: Array, factor: Array) -> Trial:
        """`factor` mixes the features' effects of one kind. Each latent number is scaled to a variance of 1."""
        slopes, variances = np.split(parameters, [self.covariates])
        total = np.maximum(ordered_sum(slopes * products(self.overlaps, slopes)) + ordered_sum(variances), 1e-9)
        slopes, variances = slopes / np.sqrt(total), variances / total
        weights = np.hstack([slopes.T, *np.sqrt(variances)[:, :, None] * factor]) * self._scales
        offsets = -ordered_sum(weights * self._means, axis=1).astype(np.float32)
        copula = replace(self._copula, weights=weights.astype(np.float32), offsets=offsets, is_noisy=variances[-1] > 0)

        positions = copula.positions(self._terms)
        counts = copula.counted(positions, Stream(0, "trial"), self._sample.uniform)
        columns = zip(copula.marginals, copula.quantiles(positions, Stream(0, "trial"), counts), strict=True)
        features = [levels for marginal, own in columns for levels in features_of(marginal, marginal.levels(own))]
        ties = measure_ties(features, self._sample)
        is_varied = np.diagonal(ties.between) > 0  # The sample may have only one value of a feature.
        is_judged = np.append(is_varied, np.ones(len(self._wanted) - len(is_varied), bool))[:, None] & is_varied
        errors = (self._wanted - (found := self._table(ties))) * self._importance * is_judged
        return Trial(np.vstack([slopes, variances]), copula, counts, found, errors)

    def worst_miss(self, trial: Trial) -> str:
        names = self._names
        others = [*(f"column {name!r}" for name in names), *(f"the {name}" for name in self._sample.covariates)]
        others += [f"its {name}'s values" for name in self._sample.relations]
        row, column = divmod(int(np.abs(trial.errors).argmax()), len(names))
        return (
            f"The rank correlation of column {names[column]!r} with {others[row]} is {trial.found[row, column]:.2f}, "
            f"and the source's was {self._wanted[row, column]:.2f}."
        )
