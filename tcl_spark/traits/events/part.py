"""A model's part for events. docs/design.md explains bursts, timelines and the clock."""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from tcl_spark.runtime.checks import MAX_EDGES
from tcl_spark.runtime.records import INLINE, Count, Listed, Share, Within, require
from tcl_spark.shards.arrays import Array, ints
from tcl_spark.shards.codec import Pair
from tcl_spark.shards.degrees import bin_of
from tcl_spark.traits.events.clock import Clock
from tcl_spark.traits.events.distributions import Distributions
from tcl_spark.traits.events.laws import Laws
from tcl_spark.traits.events.timeline_groups import TimelineGroups

ONE = 1 << 24  # shares and ratios are counted in units of 1 / ONE
MAX_BURST = 1 << 12  # rows. A longer one counts as several, so that no task has to hold a pair whole.
WINDOWS = 20  # equal parts of the clock
START_CELLS = 16
_Many = Annotated[int, Within(0, 1 << 62)]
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


def start_class(pair_rows: Array) -> Array:
    return ints(np.frexp(pair_rows - 1)[1])


def with_turns(gap_classes: Array, is_turn: Array) -> Array:
    return _CLASS.pack(gap_classes, ints(is_turn))


@dataclass(frozen=True, eq=False)
class RowTables:
    """What every log has, with or without times."""

    rows: Annotated[int, Within(1, MAX_EDGES)]
    repeats_per_stub: Distributions  # of a node: its rows beyond one for each neighbour. By degree and role.
    pair_rows: Distributions  # by whether the pair is mutual
    minority: Distributions  # the share of a mutual pair's rows that its less active end sends

    def check(self) -> None:
        self._check_up_to(1 << 62, "repeats_per_stub")
        self._check_up_to(self.rows, "pair_rows")
        self._check_up_to(ONE, "minority")

    def _check_up_to(self, most: int, *keys: str) -> None:
        for key in keys:
            getattr(self, key).check_up_to(key, most)


@dataclass(frozen=True)
class Triangles:
    """Those whose three pairs all have a row in one period, summed over the periods."""

    in_windows: _Many = 0
    day_cycles: _Many = 0  # whose arcs lead round
    in_hours: _Many = 0
    hour_motifs: _Many = 0  # the ways to choose a row from each pair of those


@dataclass(frozen=True, eq=False)
class EventModel(RowTables):
    """A burst is a run of one pair's rows. A turn is a row that has the other sender than the one before."""

    clock: Clock = field(metadata=INLINE)
    groups: TimelineGroups = field(metadata=INLINE)
    # By the doublings of a pair's rows: the pairs that begin in each equal part of the time that their span leaves.
    pair_starts: Annotated[Array, Listed(list[list[Count]])]
    burst_share: Distributions  # of a pair's gaps, that end a burst. By its rows, and whether it is mutual.
    # By the bursts of the pair.
    pair_span: Distributions  # on the clock
    burst_spacing: Distributions  # on the clock, against the pair's mean
    burst_size: Distributions  # its rows beyond the first, likewise
    # In ticks.
    burst_gap: Distributions  # by the rows of the pair, and whether the gap is a turn
    sender_gap: Distributions
    # What the process steers towards.
    turns: tuple[Count, Count]  # within a pause of the row before: if their own arc had none so lately, and if it had
    triangles: Triangles
    sends_first: Share | None = None  # of the nodes that send and receive, and do not begin both at once
    node_windows: Annotated[float, Within(1, WINDOWS)] | None = None  # in which a node has a row, on average
    laws: Laws | None = None  # None before format 9

    def check(self) -> None:
        super().check()
        self._check_up_to(1 << 62, "burst_spacing", "burst_size")
        self._check_up_to(ONE, "burst_share", "pair_span")
        self._check_up_to(self.clock.pause, "burst_gap")
        self._check_up_to(self.clock.last, "sender_gap")
        require("pair_starts", self.pair_starts.shape[1:] == (START_CELLS,), f"rows of {START_CELLS} counts")
