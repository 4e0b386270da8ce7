"""A model's part for events. docs/formats.md describes its fields."""

from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from tcl_spark.runtime.checks import MAX_EDGES, is_whole, refuse_unknown, require
from tcl_spark.shards.arrays import Array, ints
from tcl_spark.shards.codec import Pair
from tcl_spark.shards.degrees import bin_of
from tcl_spark.shards.times import CALENDAR_TYPES, EPOCH_UNITS, NUMBER_TYPES, TimeType
from tcl_spark.traits.events.clock import Clock
from tcl_spark.traits.events.distributions import Distributions
from tcl_spark.traits.events.timeline_groups import TimelineGroups
from tcl_spark.traits.events.timelines import Timelines

ONE = 1 << 24  # shares and ratios are counted in units of 1 / ONE
MAX_BURST = 1 << 12  # rows. A longer one counts as several, so that no task has to hold a pair whole.
_CLASS = Pair(2)  # (a bin, a role or a flag), so that a class without data takes one of like size
_SMALL_BINS = bin_of(np.arange(1 << 10))
_FIRST_BUSY_BIN = 14  # pairs with fewer rows, 192, share their gaps


def _bins(sizes: Array) -> Array:
    """As `bin_of`, by a table for the usual sizes."""
    bins, large = _SMALL_BINS.take(sizes, mode="clip"), np.flatnonzero(sizes >= len(_SMALL_BINS))
    bins[large] = bin_of(sizes.take(large))
    return bins


def size_class(sizes: Array, kinds: Array | int = 0) -> Array:
    return _CLASS.pack(_bins(sizes), ints(kinds))


def degree_class(degrees: Array, roles: Array) -> Array:
    """Eight to a doubling, since a hub's rows must not pass to a much smaller one."""
    fractions, doublings = np.frexp(degrees)
    return _CLASS.pack(8 * ints(doublings) + ints(16 * fractions) - 8, roles)


def gap_class(pair_rows: Array) -> Array:
    return np.maximum(_bins(pair_rows) - _FIRST_BUSY_BIN, 0) // 2


def with_turns(gap_classes: Array, is_turn: Array) -> Array:
    return _CLASS.pack(gap_classes, ints(is_turn))


@dataclass(frozen=True, eq=False)
class RowTables:
    repeats_per_stub: Distributions  # of a node: its rows beyond one for each neighbour. By degree and role.
    pair_rows: Distributions  # by whether the pair is mutual


@dataclass(frozen=True, eq=False)
class Tables(RowTables):
    """A burst is a run of one pair's rows, and a session a run of one sender's bursts. A turn changes the sender."""

    burst_share: Distributions  # of a pair's gaps, that end a burst. By its rows, and whether it is mutual.
    # By the bursts of the pair.
    pair_span: Distributions  # on the clock
    burst_spacing: Distributions  # on the clock, against the pair's mean
    burst_size: Distributions  # its rows beyond the first, likewise
    minority: Distributions  # the share of a mutual pair's bursts that its less active end begins
    # By the rows of a mutual pair's burst.
    has_turn: Distributions  # 0 or 1
    turn_share: Distributions  # of its other gaps, if it has one
    burst_gap: Distributions  # in ticks. By the rows of the pair, and whether the gap is a turn.
    # By the bursts that a sender begins.
    session_share: Distributions  # of those, that join the session of the one before
    session_gap: Distributions  # in ticks


@dataclass(frozen=True, eq=False)
class EventModel:
    rows: int
    time: TimeType
    clock: Clock
    groups: TimelineGroups
    tables: Tables

    @cached_property
    def timelines(self) -> Timelines:
        return self.groups.spread_out()

    @staticmethod
    def load(document: dict[str, Any]) -> "EventModel":
        """Raises InputError unless every field is sound."""
        require(document, "rows", is_whole(document.get("rows"), 1, MAX_EDGES), "a positive whole number")
        kind, names = document.get("type"), [item.name for item in fields(Tables)]
        require(
            document,
            "type",
            kind in NUMBER_TYPES + CALENDAR_TYPES,
            f"one of {', '.join(NUMBER_TYPES + CALENDAR_TYPES)}",
        )
        epochs = (None, *EPOCH_UNITS) if kind in NUMBER_TYPES else (None,)
        require(
            document, "epoch", document.get("epoch", "") in epochs, "null, or for a number its unit, such as seconds"
        )
        require(
            document,
            "digits",
            is_whole(document.get("digits"), 0, 6 * (kind == "double")),
            "0, or for a double up to 6",
        )
        time = TimeType(document["type"], document["epoch"], document["digits"])
        clock = Clock.load(document, time.per_second)
        most = dict.fromkeys(("burst_share", "pair_span", "minority", "turn_share", "session_share"), ONE)
        most |= {"pair_rows": document["rows"], "has_turn": 1, "burst_gap": clock.pause, "session_gap": clock.pause}
        tables = Tables(**{name: Distributions.load(document, name, most.get(name, 1 << 62)) for name in names})
        refuse_unknown(document, ["rows", *asdict(time), *clock.stored(), "timelines", "timeline_spreads", *names])
        return EventModel(document["rows"], time, clock, TimelineGroups.load(document), tables)

    def stored(self) -> dict[str, Any]:
        tables = {name: found.stored() for name, found in vars(self.tables).items()}
        return {
            "rows": self.rows,
            **asdict(self.time),
            **self.clock.stored(),
            **self.groups.stored(),
            **tables,
        }
