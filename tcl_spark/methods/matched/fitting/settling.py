"""Decide when further trials would gain too little."""

import math

from tcl_spark.measure.measures import MEASURES

Errors = dict[str, float]  # of one trial, by the name of the measure

_LIMITS = {measure.name: measure.limit for measure in MEASURES if measure.limit}
_NEAR = 0.25  # of a measure's limit in a comparison
_MOST_NOISE = 0.025  # as much as is near for triangles
_FEWEST_TRIALS = 3  # since two can agree by chance, and the whole graph can be right before its blocks are
_DEVIATIONS = 3


def noise_of(count: float) -> float:
    """The share by which chance may move a count of triangles."""
    return _DEVIATIONS / math.sqrt(count + 1)


def is_near(errors: Errors) -> bool:
    """Well within each limit. The spread of clustering answers too slowly to wait for."""
    return all(abs(error) <= _LIMITS[name] * (1 - _NEAR) for name, error in errors.items() if name != "clustering_ks")


def has_settled(trials: list[Errors], runs_left: int, noise: float) -> bool:
    """Whether the other runs can be left out: each error is small, or within its limit and hardly changing.

    `noise` is that of the counts. The more it could hide, the smaller the errors must be, until only the average of
    many runs will do.
    """
    if len(trials) < _FEWEST_TRIALS or not runs_left or not trials[-1]:
        return False
    near = _NEAR * (1 - noise / _MOST_NOISE)

    def is_settled(name: str) -> bool:
        errors, limit = [trial.get(name, math.inf) for trial in trials[-_FEWEST_TRIALS:]], _LIMITS[name]
        to_gain = runs_left * (max(errors) - min(errors)) / (len(errors) - 1)
        return abs(errors[-1]) <= limit and min(abs(errors[-1]), to_gain) <= near * limit

    return all(map(is_settled, trials[-1]))
