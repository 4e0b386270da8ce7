"""When a node is active. The model has the mean timelines of groups of nodes, and a new node takes one near those."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tcl_spark.runtime.checks import is_list, is_whole, require
from tcl_spark.shards.arrays import (
    GOLDEN_SHARE,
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
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.privacy import LEAST_NODES, Holders
from tcl_spark.shards.sums import KEY, read_sums, sums, table
from tcl_spark.traits.events.distributions import MAX_CLASS, as_scores, nearest, ranked

QUARTILES = 5  # with the least and the greatest
SEGMENTS = 40  # equal parts of the clock
_STEPS = 1 << 20  # of the clock, in which a model counts positions
_MOST_PER_CLASS = 64 * LEAST_NODES
_MOST_TIMELINES = 1 << 16  # so that each has a number of 16 bits
_NAMES = [f"quartile {index}" for index in range(QUARTILES)]


def by_node(nodes: Array, positions: Array) -> Array:
    """The order of some points by node, and then by position."""
    return stable_order(Pair(24).pack(nodes, ints(positions * (1 << 24))))


def quartiles_of(positions: Array, counts: Array) -> Array:
    """A row for each quartile and a column for each node, from points in that order. Each node has one at least."""
    below, quarters = np.divmod(np.arange(QUARTILES)[:, None] * (counts - 1), QUARTILES - 1)
    low, high = (positions.take(starts_of(counts)[:-1] + rank) for rank in (below, below + (quarters > 0)))
    return low + (high - low) * (quarters / (QUARTILES - 1))


def middles_of(quartiles: Array) -> Array:
    return sum(quartiles[1:], quartiles[0]) / QUARTILES


def sums_or_sample(columns: Arrays) -> Arrays:
    """Reduce a table: that of timelines to the first of each class by priority, and any other to its sums."""
    if "priorities" not in columns:
        return sums(columns)
    order = np.lexsort((columns["priorities"], columns[KEY]))
    order = order.compress(ranks_in(run_lengths(run_heads(columns[KEY].take(order)))) < _MOST_PER_CLASS)
    return {name: values.take(order) for name, values in columns.items()}


def sampled(classes: Array, priorities: Array, quartiles: Array, segments: Array) -> Arrays:
    """Part of a report, for `TimelineGroups.read`."""
    steps = dict(zip(_NAMES, ints(quartiles * _STEPS), strict=True))
    return table("timelines", classes, sums_or_sample, priorities=priorities, segments=segments, **steps)


def _lengths_and_places(steps: Array) -> tuple[Array, Array]:
    """A place is the share of the time outside a timeline that lies before it."""
    lengths = steps[-1] - steps[0]
    return lengths, steps[0] / np.maximum(_STEPS - 1 - lengths, 1) * _STEPS


def _groups(classes: Array, lengths: Array, places: Array) -> Array:
    """Each node's group, with enough nodes of like class. A class is cut into strips by length, and those by place."""
    known, classes = distinct(classes), numbered(classes)
    classes = Holders.of_nodes(np.bincount(classes)).joined(known, known).take(classes)
    sizes = np.bincount(classes)
    counts = np.maximum(sizes // LEAST_NODES, 1)
    groups = ranks_in(sizes) * np.repeat(counts, sizes) // np.repeat(sizes, sizes)
    strips = groups * np.repeat(ints(np.ceil(np.sqrt(2 * counts))), sizes) // np.repeat(counts, sizes)
    order, found = np.lexsort((places, lengths, classes)), np.empty_like(groups)
    order = order.take(np.lexsort((places.take(order), strips, classes.take(order))))
    found[order] = groups + np.repeat(starts_of(counts)[:-1], sizes)
    return found


@dataclass(frozen=True, eq=False)
class TimelineGroups:
    """In order of class. Each has the mean timeline of some nodes, and how far their lengths and places spread."""

    classes: Array
    segments: Array
    steps: Array  # a row for each quartile
    spreads: Array  # a row for the lengths and one for the places

    @staticmethod
    def read(reports: Reports) -> "TimelineGroups":
        classes, _, segments, *steps = read_sums(
            reports, "timelines", "priorities", "segments", *_NAMES, reduce=sums_or_sample
        )
        groups = _groups(classes, *(shapes := _lengths_and_places(ints(steps))))

        def means(values: Array) -> Array:
            return np.bincount(groups, values) / np.bincount(groups)

        middles = ints(classes.take(np.lexsort((classes, groups))))
        middles = middles.take(starts_of(np.bincount(groups))[:-1] + np.bincount(groups) // 2)
        order = np.argsort(middles, kind="stable")
        spreads = [2 * means(np.abs(values - means(values).take(groups))) for values in shapes]
        found = middles, means(segments) + 0.5, list(map(means, steps)), spreads
        return TimelineGroups(*(ints(values).take(order, axis=-1) for values in found))

    @staticmethod
    def load(document: dict[str, Any]) -> "TimelineGroups":
        rows: Any = document.get("timelines")
        is_sound = (
            is_list(rows) and 0 < len(rows) <= _MOST_TIMELINES and all(is_list(row, 2 + QUARTILES) for row in rows)
        )
        is_sound = is_sound and all(is_whole(value, 0, _STEPS) for row in rows for value in row)
        is_sound = is_sound and all(row[0] <= MAX_CLASS and row[1] > 0 and sum(row[2:]) < _STEPS for row in rows)
        require(
            document,
            "timelines",
            is_sound and rows == sorted(rows, key=lambda row: row[0]),
            "rows of [class, segments, five steps]",
        )
        spreads = document.get("timeline_spreads", [[0, 0]] * len(rows))
        is_sound = is_list(spreads, len(rows)) and all(is_list(row, 2) for row in spreads)
        is_sound = is_sound and all(is_whole(value, 0, _STEPS) for row in spreads for value in row)
        require(document, "timeline_spreads", is_sound, "two spreads for each timeline")
        classes, segments, *steps = ints(rows).T
        return TimelineGroups(classes, segments, np.cumsum(steps, axis=0), ints(spreads).T)

    def stored(self) -> dict[str, list[list[int]]]:
        rows = np.vstack([self.classes, self.segments, np.diff(self.steps, axis=0, prepend=0)])
        return {"timelines": rows.T.tolist(), "timeline_spreads": self.spreads.T.tolist()}

    def spread_out(self) -> "Timelines":
        """Several timelines for each group, evenly within its spreads."""
        copies = min(LEAST_NODES, _MOST_TIMELINES // len(self.classes)) if self.spreads.any() else 1
        groups, ranks = np.divmod(np.arange(copies * len(self.classes)), copies)
        steps, spreads = self.steps.take(groups, axis=1), self.spreads.take(groups, axis=1)
        (lengths, places), most = _lengths_and_places(steps), _STEPS - 1
        longer = np.minimum(spreads[0], np.minimum(lengths, most - lengths)) * ((2 * ranks + 1) / copies - 1)
        places = places + spreads[1] * (2 * ((0.5 + np.arange(len(groups)) * GOLDEN_SHARE) % 1) - 1)
        starts = np.clip(places / _STEPS, 0, 1) * (most - lengths - longer)
        steps = starts + (steps - steps[0]) * (1 + longer / np.maximum(lengths, 1))
        return Timelines(self.classes.take(groups), self.segments.take(groups), (np.rint(steps) + 0.5) / _STEPS)


@dataclass(frozen=True, eq=False)
class Timelines:
    """In order of class. A timeline describes the positions at which a node's pairs begin and end."""

    classes: Array
    segments: Array  # in how many the node has a row
    quartiles: Array  # a row for each

    @cached_property
    def middles(self) -> Array:
        return middles_of(self.quartiles)

    @cached_property
    def lengths(self) -> Array:
        return self.quartiles[-1] - self.quartiles[0]

    def matched(self, classes: Array, middles: Array, lengths: Array, shard: int) -> Array:
        """Each node's timeline: by the rank of its middle in its class, and then by that of its length."""
        heads = run_heads(self.classes)
        sizes = run_lengths(heads)
        by_middle = np.lexsort((self.middles, self.classes))
        strips = ranks_in(sizes) * np.repeat(ints(np.sqrt(sizes)), sizes) // np.repeat(sizes, sizes)
        strips = np.cumsum(heads | run_heads(strips)) - 1
        order, widths = by_middle.take(np.lexsort((self.lengths.take(by_middle), strips))), np.bincount(strips)

        known = nearest(self.classes.compress(heads), classes)
        strip = strips.take(
            starts_of(sizes).take(known) + ints(ranked(known, as_scores(middles), shard) * sizes.take(known))
        )
        return order.take(
            starts_of(widths).take(strip) + ints(ranked(strip, as_scores(lengths), shard) * widths.take(strip))
        )
