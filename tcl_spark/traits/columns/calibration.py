"""Weigh the terms of each variable's latent number, so that a sample of the new graph has the source's ties.

A few busy nodes can hold much of a table, and then chance moves every correlation. So this is done for each new graph,
with the effects that its own nodes have drawn, and not once in the fit.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from tcl_spark.schema.columns import NO_CODE
from tcl_spark.shards.arrays import Array, ints, ordered_sum
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.samples import Sample
from tcl_spark.traits.columns.aims import Aims
from tcl_spark.traits.columns.drawing import FIELDS, OWN, Draw, Drawer, Tuning, draw_into, raked
from tcl_spark.traits.columns.frame import Frame
from tcl_spark.traits.columns.hubs import with_hubs_chosen
from tcl_spark.traits.columns.marginal import QUANTILES
from tcl_spark.traits.columns.part import ColumnModel, Variable, functions_of, twins_among
from tcl_spark.traits.columns.ties import UNIT, Gauge, scores_of

_STEPS = 10
_FULL_STEPS = 6  # after which they shrink
_STEPS_WITH_DERIVATIVES = (0, 3)
_DIFFERENCE = 0.15
_LONGEST_STEP = 0.4
_LEAST_OWN = 0.002  # of the variance, which breaks the ties of all other terms
_LEAST_TERM = 0.004  # A smaller one is not worth its time.
_CLOSE_ENOUGH = 0.015
_FAR_OFF = 0.04
_ATTEMPTS = 5
_RANDOM_MOVES = 90
_GAIN = 0.97  # of the cost, below which a move counts as a success
_SWEEPS = 40
_RIDGE = 0.002  # which holds still what the sample says little about


# (a variable, what its key decides if it has one) -> the effects that it may have.
Effects = Callable[[Variable, set[str] | None], list[str]]


def _least_squares(derivatives: Array, errors: Array, low: Array, high: Array) -> Array:
    """By coordinate descent: the step within those bounds that leaves the least error."""
    found, curvatures = np.zeros(len(low)), ordered_sum(derivatives * derivatives, axis=1) + _RIDGE
    for row in list(range(len(found))) * _SWEEPS:
        slope = ordered_sum(derivatives[row] * errors) - _RIDGE * found[row]
        moved = min(max(found[row] + slope / curvatures[row], low[row]), high[row])
        errors = errors - derivatives[row] * (moved - found[row])
        found[row] = moved
    return found


class _Trial(NamedTuple):
    parameters: Array  # a slope for each variable, and then a variance for each effect, the own one last
    tuning: Tuning
    quantiles: Array
    errors: Array

    @property
    def cost(self) -> float:
        return float(ordered_sum(self.errors * self.errors))

    @property
    def gap(self) -> float:
        return float(np.abs(self.errors).max(initial=0))


class _Trials:
    def __init__(self, draw: Draw, aims: Aims, weights: Array, slopes: list[str], effects: list[str]) -> None:
        self._draw, self._aims, self._weights, self._effects = draw, aims, weights, [*effects, OWN]
        self._shares = _shares(draw, weights)
        self._scores = {name: self._scores_of(name) for name in slopes}
        self._effect = cache(draw.effect)
        self._moments = {
            kind: self._moments_of(self._effect(kind, 0)) if kind in FIELDS else (0.0, 1.0) for kind in self._effects
        }

    def _scores_of(self, name: str) -> Array:
        frame, rows = self._draw.frame, self._draw.rows
        counts = np.bincount(frame.levels(name)[rows], self._weights[rows], frame.scales[name].size)
        return (scores_of(self._aims.ranks_of_levels(name, len(counts)), counts) / UNIT).astype(np.float32)

    def _moments_of(self, effect: Array) -> tuple[float, float]:
        """Its mean and standard deviation. Smoothing over a well-knit graph leaves little but the mean."""
        weights = self._weights[self._draw.rows]
        mean = float(ordered_sum(weights * effect) / max(weights.sum(), 1))
        return mean, max(math.sqrt(ordered_sum(weights * np.square(effect - mean)) / max(weights.sum(), 1)), 1e-4)

    def run(self, parameters: Array, attempt: int = 0) -> _Trial:
        """The latent number is scaled to a variance of about 1."""
        slopes, variances = np.split(parameters, [len(self._scores)])
        total = float(ordered_sum(slopes * slopes) + ordered_sum(variances))
        slopes, variances = slopes / math.sqrt(total), variances / total
        tuning = Tuning(
            self._shares,
            {
                name: own * np.float32(slope)
                for (name, own), slope in zip(self._scores.items(), slopes, strict=True)
                if abs(slope) > _LEAST_TERM
            },
            {
                kind: (self._moments[kind][0], math.sqrt(own) / self._moments[kind][1])
                for kind, own in zip(self._effects, variances, strict=True)
                if own > _LEAST_TERM or kind == OWN
            },
            attempt,
        )
        latent = self._draw.latent(tuning, self._effect)
        tuning = tuning._replace(cells=self._draw.counted(latent, self._weights)) if self._draw.variable.key else tuning
        quantiles = self._draw.quantiles(tuning, latent)
        pieces = np.full(self._draw.frame.size, NO_CODE)
        pieces[self._draw.rows] = self._draw.variable.marginal.pieces_at(quantiles)
        return _Trial(np.append(slopes, variances), tuning, quantiles, self._aims.errors(pieces))

    def best(self) -> _Trial:
        """While that is far off, it begins again with new effects, and at last moves the weights at random.

        Around hubs the errors jump, so that derivatives mislead. With a key, few draws leave most to chance.
        """
        best, count = min(self._gauss_newton(0), key=attrgetter("cost")), len(self._scores)
        for attempt in range(1, _ATTEMPTS if self._draw.variable.key else 2):
            best = min(best, *self._gauss_newton(attempt), key=attrgetter("cost")) if best.gap > _FAR_OFF else best
        stream, failures = Stream(self._draw.seed, "calibration"), 0
        for _ in range(_RANDOM_MOVES):
            if best.gap <= _FAR_OFF or failures == _RANDOM_MOVES // 3:
                break
            moves = (2 * stream.unit(len(best.parameters)) - 1) * _DIFFERENCE
            moved = best.parameters + moves * stream.below(2, len(moves))
            moved[count:] = np.maximum(moved[count:], _LEAST_OWN)
            trial = self.run(moved, best.tuning.attempt)
            best, failures = min(best, trial, key=attrgetter("cost")), (failures + 1) * (trial.cost > _GAIN * best.cost)
        return best

    def _gauss_newton(self, attempt: int) -> Iterator[_Trial]:
        """Damped steps, with derivatives by finite differences."""
        count = len(self._scores) + len(self._effects)
        is_slope = np.arange(count) < len(self._scores)
        parameters = 1.0 * ~is_slope if attempt % 2 else np.eye(count)[-1]
        for step in range(_STEPS):
            yield (trial := self.run(parameters, attempt))
            if trial.gap < _CLOSE_ENOUGH or count == 1 or step + 1 == _STEPS:
                return
            if step in _STEPS_WITH_DERIVATIVES:
                nudged = (self.run(trial.parameters + _DIFFERENCE * row, attempt) for row in np.eye(count))
                derivatives = np.array([(trial.errors - other.errors) / _DIFFERENCE for other in nudged])
            lowest = np.where(
                is_slope, -_LONGEST_STEP, np.maximum(-_LONGEST_STEP, _LEAST_OWN * np.eye(count)[-1] - trial.parameters)
            )
            errors = trial.errors * min(_FULL_STEPS / (step + 1), 1)
            parameters = trial.parameters + _least_squares(derivatives, errors, lowest, np.full(count, _LONGEST_STEP))


def _shares(draw: Draw, weights: Array) -> Array:
    """The leaves may have other sizes than in the source. A formula leaves only some of the values to be drawn."""
    tree, marginal = draw.variable.tree, draw.variable.marginal
    leaves, bins, rows = tree.entries
    wanted = (
        np.bincount(bins, rows, len(marginal.bins)) / rows.sum()
        if draw.formula
        else np.diff(marginal.bin_starts) / QUANTILES
    )
    return raked(
        tree,
        rows / np.bincount(leaves, rows).take(leaves),
        np.bincount(draw.leaves, weights[draw.rows], len(tree.bins)),
        wanted,
    )


def calibrated(
    drawer: Drawer, model: ColumnModel, frame: Frame, sample: Sample, effects: Effects
) -> tuple[dict[str, Tuning], list[str]]:
    """Fills the sample's frame. Also returns a sentence on each variable whose ties stay far off."""
    tunings = dict[str, Tuning]()
    misses = list[str]()
    gauge = Gauge(sample)
    twins = twins_among(model.variables)
    for variable in model.variables:
        if variable.made_up or not variable.marginal.pieces:
            tunings[variable.name] = Tuning(ints(), {}, {})
        elif not variable.twin:
            both = [variable, *([model.by_name[twins[variable.name]]] if variable.name in twins else [])]
            draw = Draw(drawer, variable, frame.of_both_ends(twins) if len(both) > 1 else frame)
            fixed = functions_of(variable.key, frame.scales, model.variables) if variable.key else None
            aims = Aims(both, model, frame, sample, gauge)
            weights = np.tile(gauge.weights, len(both))
            slopes = [name for name in aims.ties[0] if name in frame.scales and (fixed is None or name in fixed)]
            best = _Trials(draw, aims, weights, slopes, effects(variable, fixed)).best()
            tunings[variable.name], errors = with_hubs_chosen(draw, aims, best.tuning, best.quantiles, best.errors)
            misses += aims.misses(errors)
        draw_into(frame, drawer, model, variable, tunings)
    return tunings, misses
