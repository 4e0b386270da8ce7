"""What a model holds of the timelines: the mean of each group of like nodes, from a sample."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from tcl_spark.runtime.records import Listed, Within, require
from tcl_spark.shards.arrays import (
    Array,
    Arrays,
    distinct,
    ints,
    numbered,
    ranks_in,
    run_heads,
    run_lengths,
    starts_of,
)
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.privacy import LEAST_NODES, Holders
from tcl_spark.shards.sums import KEY, read_sums, sums, table
from tcl_spark.traits.events.distributions import MAX_CLASS

_STEPS = 1 << 20  # of the clock, in which a model counts positions
_MOST_PER_CLASS = 64 * LEAST_NODES
_HALVINGS = 7  # of a class
_GAP_WEIGHTS = np.array([[1], [2], [1]])  # in grouping: before a node's birth, in its life and after its death
MOST_TIMELINES = (1 << 15) - 1  # so that each has a number of 16 bits
_Rows = Annotated[Array, Listed(list[list[Annotated[int, Within(0, _STEPS)]]])]


def sums_or_sample(columns: Arrays) -> Arrays:
    """Reduce a table: that of timelines to the first of each class by priority, and any other to its sums."""
    if "priorities" not in columns:
        return sums(columns)
    order = np.lexsort((columns["priorities"], columns[KEY]))
    order = order.compress(ranks_in(run_lengths(run_heads(columns[KEY].take(order)))) < _MOST_PER_CLASS)
    return {name: values.take(order) for name, values in columns.items()}


def sampled(classes: Array, priorities: Array, births: Array, deaths: Array) -> Arrays:
    """Part of a report, for `TimelineGroups.read`."""
    steps = {"births": ints(births * _STEPS), "deaths": ints(deaths * _STEPS)}
    return table("timelines", classes, sums_or_sample, priorities=priorities, **steps)


def _roots(steps: Array) -> Array:
    """Of the three gaps that timelines cut the clock into. A mean of roots keeps short gaps short."""
    return np.sqrt(np.sqrt(np.diff(steps, axis=0, prepend=0, append=_STEPS - 1) / _STEPS))


def _steps(roots: Array) -> Array:
    running = np.cumsum(np.square(np.square(np.maximum(roots, 0))), axis=0)
    return np.rint(running[:-1] / np.maximum(running[-1], 1e-30) * (_STEPS - 1))


def _means(groups: Array, rows: Array) -> Array:
    return np.array([np.bincount(groups, values) for values in rows]) / np.bincount(groups)


def _deviations(groups: Array, rows: Array) -> Array:
    return _means(groups, np.abs(rows - _means(groups, rows).take(groups, axis=1)))


def _groups(classes: Array, features: Array, least: int) -> Array:
    """Each node's, as in a k-d tree: a class is halved where its timelines differ most, while enough nodes are left."""
    known, groups = distinct(classes), numbered(classes)
    groups = Holders.of_nodes(np.bincount(groups), least).joined(known, known).take(groups)
    for _ in range(_HALVINGS):
        sizes, widest = np.bincount(groups), _deviations(groups, features).argmax(axis=0)
        order = np.lexsort((features[widest.take(groups), np.arange(len(groups))], groups))
        is_upper = np.empty(len(groups), bool)
        is_upper[order] = ranks_in(sizes) >= np.repeat(sizes // (2 * least) * least, sizes)
        groups = numbered(2 * groups + is_upper)
    return groups


@dataclass(frozen=True, eq=False)
class TimelineGroups:
    """In order of class. Each has the mean timeline of some nodes, and how far theirs spread."""

    timelines: _Rows  # of [class, birth, lifetime]
    timeline_spreads: _Rows  # a column for the root of each gap

    def check(self) -> None:
        rows = self.timelines
        is_sound = rows.shape[1:] == (3,) and len(rows) <= MOST_TIMELINES
        is_sound = (
            is_sound and all(np.diff(rows[:, 0], append=MAX_CLASS) >= 0) and rows[:, 1:].sum(axis=1).max() < _STEPS
        )
        require("timelines", is_sound, "rows of [class, birth, lifetime]")
        require("timeline_spreads", self.timeline_spreads.shape == rows.shape, "three for each timeline")

    @staticmethod
    def read(reports: Reports, least: int) -> "TimelineGroups":
        classes, _, *steps = read_sums(reports, "timelines", "priorities", "births", "deaths", reduce=sums_or_sample)
        groups = _groups(classes, (roots := _roots(ints(steps))) * _GAP_WEIGHTS, least)
        sizes = np.bincount(groups)
        classes = classes.take(np.lexsort((classes, groups))).take(starts_of(sizes)[:-1] + sizes // 2)
        rows = np.vstack([classes, np.diff(_steps(_means(groups, roots)), axis=0, prepend=0)])
        spreads = 2 * _deviations(groups, roots) * _STEPS
        return TimelineGroups(*(ints(values).T[np.argsort(classes, kind="stable")] for values in (rows, spreads)))

    def spread_out(self) -> tuple[Array, Array, Array]:
        """The classes, births and deaths of several timelines for each group, evenly within its spreads."""
        count = len(self.timelines)
        groups = np.arange(count).repeat(
            min(LEAST_NODES, MOST_TIMELINES // count) if self.timeline_spreads.any() else 1
        )
        classes, *steps = self.timelines.T.take(groups, axis=1)
        # Multiples of the roots of primes fill a cube evenly.
        offsets = 2 * ((0.5 + np.outer(np.sqrt([2, 3, 5]), np.arange(len(groups)))) % 1) - 1
        roots = _roots(np.cumsum(steps, axis=0)) + offsets * self.timeline_spreads.T.take(groups, axis=1) / _STEPS
        births, deaths = (_steps(roots) + 0.5) / _STEPS
        return classes, births, deaths
