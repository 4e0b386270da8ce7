"""How far a trial of a variable is from the source's ties."""

from dataclasses import dataclass

import numpy as np

from tcl_spark.schema.columns import NO_CODE
from tcl_spark.shards.arrays import Array
from tcl_spark.shards.samples import CATEGORY, Sample
from tcl_spark.traits.columns.frame import NULL, VALUE, Frame
from tcl_spark.traits.columns.part import ColumnModel, Variable
from tcl_spark.traits.columns.rules import phrase
from tcl_spark.traits.columns.samples import is_headline
from tcl_spark.traits.columns.ties import Gauge

_SIDE_IMPORTANCE = 0.1  # of a covariate that is there to help the other ties
_NOTABLE_GAP = 0.1
_TELLING_ROWS = 1000  # With fewer, chance alone gives such a gap.


@dataclass(eq=False)
class Aims:
    variables: list[Variable]  # one, or twins
    model: ColumnModel
    frame: Frame
    sample: Sample
    gauge: Gauge

    def __post_init__(self) -> None:
        own = {variable.name for variable in self.variables}
        undrawn = self.model.by_name.keys() - self.frame.values.keys()
        known = {*self.frame.scales, *self.sample.covariates} - undrawn
        self.ties = [
            {name: tie for name, tie in it.ties.items() if name in known or name == it.twin} for it in self.variables
        ]
        self._likeness = [
            {name: tie for name, tie in it.likeness.items() if name in self.sample.relations} for it in self.variables
        ]
        names = {name for ties in self.ties for name in ties} - own
        self._covariates = {name: self.gauge.covariate(name, self._ranks(name)) for name in names}
        aims = [aim for pair in zip(self.ties, self._likeness, strict=True) for aims in pair for aim in aims.items()]
        self._names, self._wanted = [name for name, _ in aims], np.array([tie for _, tie in aims])
        self._importance = np.where(list(map(is_headline, self._names)), 1, _SIDE_IMPORTANCE)

    def _ranks(self, name: str) -> Array:
        if name in self.sample.covariates:
            return self.sample.levels[name]
        return self.ranks_of_levels(name, self.frame.scales[name].size).take(self.frame.levels(name))

    def ranks_of_levels(self, name: str, count: int) -> Array:
        marginal = self.model.marginals.get(name)
        return np.append(NO_CODE, marginal.ranks if marginal and marginal.form == CATEGORY else np.arange(count - 1))

    def errors(self, pieces: Array) -> Array:
        """From the piece of each of the gauge's units, and then that of any twin."""
        ranks = np.append(self.variables[0].marginal.ranks, NO_CODE).take(pieces).reshape(len(self.variables), -1)
        covariates, found = self._covariates, []
        if len(ranks) > 1:
            covariates = covariates | {self.variables[0].name: self.gauge.of_units(ranks[0])}
        for own, ties, likeness in zip(ranks, self.ties, self._likeness, strict=True):
            found += self.gauge.correlations(own, map(covariates.__getitem__, ties))
            found += [self.gauge.likeness(own, relation) for relation in likeness]
        return (self._wanted - found) * self._importance

    def misses(self, errors: Array) -> list[str]:
        variable, worst = self.variables[0], int(np.abs(np.append(errors, 0)).argmax())
        is_telling = len(self.sample.uniform) >= _TELLING_ROWS and variable.role in (VALUE, NULL) and len(errors)
        if not is_telling or abs(errors[worst]) <= _NOTABLE_GAP or self.model.formula_of(variable):
            return []
        name, wanted = self._names[worst], self._wanted[worst]
        other = f"its {name}'s values" if name in self.sample.relations else phrase(name)
        found = wanted - errors[worst] / self._importance[worst]
        return [
            f"The rank correlation of {phrase(variable.name)} with {other} "
            f"is {found:.2f}, and the source's was {wanted:.2f}."
        ]
