"""Weigh a copula's terms, so that a sample of the new graph has the source's ties.

A few busy nodes can hold much of a table, and then chance moves every correlation. So this is done for each new graph,
with the effects that its own nodes have drawn, and not once in the fit.
"""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from tcl_spark.shards.arrays import Array, ordered_sum
from tcl_spark.traits.columns.trials import Trial, Trials, products

_STEPS = 14
_FULL_STEPS = 7  # after which they shrink
_STEPS_WITH_DERIVATIVES = (0, 3)
_DIFFERENCE = 0.15
_LONGEST_STEP = 0.4
_MOST_FALL = 0.9  # of a variance in one step, so that it stays over 0
_CLOSE_ENOUGH = 0.008
_SWEEPS = 40
_RIDGE = 0.002  # which holds still what the sample says little about
_LEAST_REACH = 0.4  # of the correlation between two features' effects, as far as the steps allow for that
_LEAST_VARIANCE = 0.001
_FIRST_VARIANCE = 0.1  # of each shared effect, against a row's own


def _least_squares(derivatives: Array, errors: Array, low: Array, high: Array) -> Array:
    """By coordinate descent: for each feature, the step within those bounds that leaves the least error."""
    found, curvatures = np.zeros(low.shape), ordered_sum(derivatives * derivatives, axis=1) + _RIDGE
    for row in list(range(len(found))) * _SWEEPS:
        slope = ordered_sum(derivatives[row] * errors) - _RIDGE * found[row]
        moved = np.clip(found[row] + slope / curvatures[row], low[row], high[row])
        errors = errors - derivatives[row] * (moved - found[row])
        found[row] = moved
    return found


def _moved_factor(factor: Array, change: Array, is_measured: Array) -> Array:
    """Rows of length 1 whose products are the correlations after that change, or near them, by gradient descent."""
    wanted = np.clip(products(factor.T, factor.T) + change, -1, 1)
    for _ in range(_SWEEPS):
        between = products(factor.T, factor.T)
        rate = 0.5 / ordered_sum(between * between).max()
        factor = factor + rate * products((wanted - between) * is_measured, factor)
        factor /= np.sqrt(ordered_sum(factor * factor, axis=1))[:, None]
    return factor


def _first_guess(trials: Trials, is_allowed: Array) -> Array:
    """The slopes of a linear regression. Most of the variance that those leave is each row's own."""
    wanted, bounds = trials.wanted_covariates, is_allowed[: trials.covariates] * trials.is_headline[:, None]
    overlaps = trials.overlaps * trials.is_headline
    slopes = _least_squares(overlaps[:, :, None], wanted, -1.0 * bounds, 1.0 * bounds)
    is_effect = is_allowed[trials.covariates :]
    shares = is_effect * np.append(np.full(len(is_effect) - 1, _FIRST_VARIANCE), 1)[:, None]
    left = np.maximum(1 - ordered_sum(slopes * wanted), _LEAST_VARIANCE)
    return np.vstack([slopes, shares * left / ordered_sum(shares)])


def _gauss_newton(trials: Trials, is_allowed: Array) -> Iterator[Trial]:
    """Damped steps, with derivatives by finite differences."""
    size, count = is_allowed.shape
    is_variance, longest = (np.arange(size) >= trials.covariates)[:, None], _LONGEST_STEP * is_allowed
    parameters, factor = _first_guess(trials, is_allowed), np.eye(count)
    for step in range(_STEPS):
        yield (trial := trials.run(parameters, factor))
        if trial.gap < _CLOSE_ENOUGH:
            return
        if step in _STEPS_WITH_DERIVATIVES:
            nudged = [
                trials.run(trial.parameters + _DIFFERENCE * row[:, None] * is_allowed, factor) for row in np.eye(size)
            ]
            derivatives = np.array([(trial.errors - other.errors)[count:] / _DIFFERENCE for other in nudged])
        errors = trial.errors * min(_FULL_STEPS / (step + 1), 1)
        lowest = np.where(is_variance, np.maximum(-longest, -_MOST_FALL * trial.parameters), -longest)
        parameters = trial.parameters + _least_squares(derivatives, errors[count:], lowest, longest)
        spreads = np.sqrt(trial.parameters[trials.covariates :])
        reach = np.maximum(products(spreads, spreads), _LEAST_REACH)
        factor = _moved_factor(factor, errors[:count] / reach, trials.is_measured)


def calibrate(trials: Trials) -> Trial:
    """The best step wins."""
    return min(_gauss_newton(trials, trials.allowed_parameters()), key=attrgetter("cost"))
