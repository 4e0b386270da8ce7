"""A row's age is the time since its parent's. Rows keep their order in their own log, and take the source's ages."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from tcl_spark.model.tables import Ages, Port, Table
from tcl_spark.relational.binding import DUE, GAP
from tcl_spark.relational.ports import BORN, EARLIEST, FIRST, LOGGED, real_nodes, total
from tcl_spark.schema.references import NO_TIME, NUMBER, REAL, born, degree, status
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.shards.draws import keyed
from tcl_spark.shards.exchange import counters
from tcl_spark.shards.rows import Rows, where
from tcl_spark.shards.sums import KEY
from tcl_spark.traits.events.clock import Clock
from tcl_spark.traits.events.distributions import Distributions, counted
from tcl_spark.traits.events.week import Week

_PARTS = 8  # of the clock, by which ages are told apart
_SIZES = 7  # likewise, of nodes: one for each factor of 4, after those of 1 and 2
_BITS = 3  # of an age, that name its bin
_MOST_BEFORE = 0.1  # of the rows. With more, a parent's time is not what its rows follow.


def shift(place: int) -> str:
    """How far a row must move in time, so that its parent's first row has the gap that was drawn for it."""
    return f"shift {place}"


def _classes(clock: Clock, times: Array, sizes: Array) -> Array:
    part = np.searchsorted(clock.origin + clock.ticks_at(np.arange(1, _PARTS) / _PARTS) * clock.tick, times)
    return np.minimum(np.frexp(sizes)[1] // 2, _SIZES - 1) * 2 * _PARTS + part


def _count_gaps(clock: Clock, shard: int, nodes: Arrays) -> Arrays:
    nodes = real_nodes(shard, nodes)
    gaps = np.maximum(nodes[FIRST] - nodes[BORN], 0) // clock.tick
    return counted("gaps", gaps, _classes(clock, nodes[FIRST], total(nodes)), _BITS)


def _ages_of(clock: Clock, place: int, rows: Arrays) -> tuple[Array, Array]:
    """In ticks of an even week, with any shift, and their classes."""
    times = rows[LOGGED] + rows[shift(place)] if shift(place) in rows else rows[TIME]
    ages = Week.of(clock).ticks_between(rows[born(place)], times)
    return ages, _classes(clock, rows[born(place)], rows[degree(place)])


def _with_parents(place: int, rows: Arrays) -> Arrays:
    names = (TIME, LOGGED, NUMBER, born(place), degree(place), shift(place))
    is_real = (rows[status(place)] == REAL) & (rows[born(place)] != NO_TIME)
    return where({name: rows[name] for name in names if name in rows}, is_real)


def _count_rows(clock: Clock, place: int, _: int, rows: Arrays) -> Arrays:
    return counted("ages", *_ages_of(clock, place, _with_parents(place, rows)), _BITS)


def _row_ages(rows: Rows, clock: Clock, place: int) -> Distributions:
    return Distributions.read(rows.report("ages", partial(_count_rows, clock, place), is_large=True), "ages", _BITS)


def _count_before(place: int, _: int, rows: Arrays) -> Arrays:
    is_real = rows[status(place)] == REAL
    return counters(rows=is_real.sum(), before=(is_real & (rows[TIME] < rows[born(place)])).sum())


def share_before(rows: Rows, place: int) -> float:
    """Of the rows that have a parent there, those that are older."""
    total_of = rows.report("older rows", partial(_count_before, place)).total
    return total_of("before") / max(total_of("rows"), 1)


def fit_ages(table: Table, rows: Rows, port: Port, nodes: Rows, is_public: bool) -> None:
    """A public row's time does not say which node it is, so nothing is moved towards it."""
    assert table.clock is not None
    clock, before = table.clock, [round(share_before(rows, place), 6) for place in port]
    reports = nodes.report("gaps to the parents", partial(_count_gaps, clock), is_large=True)
    gaps = None if is_public or max(before) > _MOST_BEFORE else Distributions.read(reports, "gaps", _BITS)
    for place, share in zip(port, before, strict=True):
        table.references[place].ages = Ages(share, gaps, gaps and _row_ages(rows, clock, place))


def with_due_times(clock: Clock, gaps: Distributions, folded: float, seed: int, _: int, nodes: Arrays) -> Arrays:
    """When the parent of each node should have come to be: before its first row, and after its rows' other parents."""
    classes = _classes(clock, nodes[FIRST], np.maximum(total(nodes) / folded, 1))
    drawn = clock.tick * gaps.draw(classes, keyed(seed, "gaps", nodes[KEY]))
    return nodes | {GAP: drawn, DUE: np.maximum(nodes[FIRST] - drawn, nodes[EARLIEST])}


def with_earliest(places: Sequence[int], _: int, rows: Arrays) -> Arrays:
    """The time of each row's latest parent, among those at these references that it follows."""
    times = (np.where(rows[born(at)] <= rows[TIME], rows[born(at)], NO_TIME) for at in places if born(at) in rows)
    return rows | {EARLIEST: np.max([np.full(len(rows[TIME]), NO_TIME), *times], axis=0)}


@dataclass(frozen=True, eq=False)
class Aging:
    clock: Clock
    seed: int

    def _on_ticks(self, times: Array) -> Array:
        """Rounded up."""
        return self.clock.origin - (self.clock.origin - times) // self.clock.tick * self.clock.tick

    def _within(self, times: Array, earliest: Array) -> Array:
        """A time beyond the last wraps round to the earliest that it may have."""
        first, last = (self.clock.origin + end * self.clock.tick for end in (self.clock.first, self.clock.last))
        earliest = self._on_ticks(np.maximum(earliest, first))
        room = np.maximum(last - earliest, 0) + self.clock.tick
        return np.where(times > last, earliest + (times - earliest) % room, np.maximum(times, first))

    def _mapped(self, place: int, found: Distributions, wanted: Distributions, _: int, rows: Arrays) -> Arrays:
        """Each row takes the source's age at the quantile of its own."""
        clock, own, times = self.clock, _with_parents(place, rows), rows[TIME].copy()
        ages, classes = _ages_of(clock, place, own)
        ties = keyed(self.seed, "equal ages", own[NUMBER], place) / 2.0**63
        ages = wanted.at(classes, found.quantiles_of(classes, ages + ties))
        moved = Week.of(clock).after(self._on_ticks(own[born(place)]), ages)
        is_real = (rows[status(place)] == REAL) & (rows[born(place)] != NO_TIME)
        times[is_real] = self._within(moved, own[born(place)])
        return rows | {TIME: times}

    def with_ages(self, rows: Rows, place: int, wanted: Distributions) -> Rows:
        return rows.map(partial(self._mapped, place, _row_ages(rows, self.clock, place), wanted))

    def in_order(self, place: int, ages: Ages, _: int, rows: Arrays) -> Arrays:
        """Only the source's share stays older than its parent, or becomes so. Any other follows it closely."""
        real, times = np.flatnonzero(rows[born(place)] != NO_TIME), rows[TIME].copy()
        parents = self._on_ticks(rows[born(place)].take(real))
        found, wanted = times.take(real) - parents, round(ages.before * len(real))
        some = np.flatnonzero(found < 0) if np.count_nonzero(found < 0) >= wanted else np.arange(len(real))
        some = some.take(np.argsort(found.take(some), kind="stable"))
        older, others = some[:wanted], some[wanted:].compress(found.take(some[wanted:]) < 0)
        times[real.take(older)] = parents.take(older) - np.maximum(np.abs(found.take(older)), self.clock.tick)
        gaps, parents = -found.take(others), parents.take(others)
        if ages.gaps:
            draws = keyed(self.seed, "late rows", rows[NUMBER].take(real.take(others)))
            classes = _classes(self.clock, parents, rows[degree(place)].take(real.take(others)))
            gaps = np.minimum(gaps, self.clock.tick * ages.gaps.draw(classes, draws))
        times[real.take(others)] = self._within(parents + gaps, parents)
        # A parent may come after the clock's end. Its rows follow it there only if none may be older.
        return rows | {TIME: np.minimum(times, self.clock.end) if ages.before else times}
