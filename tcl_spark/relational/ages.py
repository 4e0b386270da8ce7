"""A row's age is the time since its parent's. A table's own times are moved as little as gives the source's ages."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tcl_spark.model.tables import Ages, Port, Table
from tcl_spark.relational.ports import BORN, FIRST, real_nodes, total
from tcl_spark.schema.references import NO_TIME, NUMBER, REAL, born, status
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, Arrays, ints
from tcl_spark.shards.draws import keyed
from tcl_spark.shards.exchange import counters
from tcl_spark.shards.rows import Rows
from tcl_spark.shards.sums import KEY
from tcl_spark.traits.events.clock import Clock
from tcl_spark.traits.events.distributions import Distributions, counted

_PARTS = 8  # of the clock, and the doublings of a node's rows, by which gaps are told apart
_MOST_BEFORE = 0.1  # of the rows. With more, a parent's time is not what its rows follow.
_FAR = 4  # times the shift, from which an age is near enough without it


def shift(place: int) -> str:
    """By how much a row must move, so that the first row of its parent has the gap that was drawn for it."""
    return f"shift {place}"


def _gap_classes(clock: Clock, times: Array, rows: Array) -> Array:
    part = ints(clock.positions_of((times - clock.origin) // clock.tick) * _PARTS)
    return np.minimum(np.frexp(rows)[1] - 1, _PARTS - 1) * 2 * _PARTS + part


def _count_gaps(clock: Clock, shard: int, nodes: Arrays) -> Arrays:
    nodes = real_nodes(shard, nodes)
    gaps = np.maximum(nodes[FIRST] - nodes[BORN], 0) // clock.tick
    return counted("gaps", gaps, _gap_classes(clock, nodes[FIRST], total(nodes)), bits=3)


def count_ages(place: int, tick: int, _: int, rows: Arrays) -> Arrays:
    ages = (rows[TIME] - rows[born(place)]).compress(rows[status(place)] == REAL)
    doublings = np.frexp(np.maximum(ages, 0) // tick)[1].sum()
    return counters(rows=len(ages), before=np.count_nonzero(ages < 0), doublings=doublings)


def fit_ages(table: Table, rows: Rows, port: Port, nodes: Rows, is_public: bool) -> None:
    assert table.graph and table.graph.events
    clock = table.graph.events.clock
    gaps = Distributions.read(nodes.report("gaps to the parents", partial(_count_gaps, clock), True), "gaps", bits=3)
    for place in port:
        total_of = rows.report("ages", partial(count_ages, place, clock.tick)).total
        before, closeness = (round(total_of(name) / max(total_of("rows"), 1), 6) for name in ("before", "doublings"))
        table.references[place].ages = Ages(before, closeness, None if is_public or before > _MOST_BEFORE else gaps)


def due_times(clock: Clock, gaps: Distributions, folded: float, seed: int, nodes: Arrays) -> Array:
    """When the parent of each node of a port should have come to be."""
    classes = _gap_classes(clock, nodes[FIRST], np.maximum(total(nodes) / folded, 1))
    return nodes[FIRST] - clock.tick * gaps.draw(classes, keyed(seed, "gaps", nodes[KEY]))


@dataclass(frozen=True, eq=False)
class Aging:
    clock: Clock
    ages: dict[int, Ages]  # by reference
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

    def _shifted(self, place: int, rows: Arrays, times: Array) -> Array:
        """A row that comes long after its parent keeps its time, and with that its hour of the week."""
        own, moves, parents = rows[TIME], rows[shift(place)], rows[born(place)]
        is_real = parents != NO_TIME
        parents = np.where(is_real, parents, own)
        is_far = own - parents > _FAR * np.abs(moves)
        return np.where(is_real, np.where(is_far, own, self._within(self._on_ticks(own + moves), parents)), times)

    def _in_order(self, place: int, rows: Arrays, times: Array) -> Array:
        """Only the source's share stays older than its parent, or becomes so. Any other follows it closely."""
        real, ages = np.flatnonzero(rows[born(place)] != NO_TIME), self.ages[place]
        parents = self._on_ticks(rows[born(place)].take(real))
        found, wanted = times.take(real) - parents, round(ages.before * len(real))
        some = np.flatnonzero(found < 0) if np.count_nonzero(found < 0) >= wanted else np.arange(len(real))
        some = some.take(np.argsort(found.take(some), kind="stable"))
        older, others, times = some[:wanted], some[wanted:].compress(found.take(some[wanted:]) < 0), times.copy()
        times[real.take(older)] = parents.take(older) - np.maximum(np.abs(found.take(older)), self.clock.tick)
        gaps, parents = -found.take(others), parents.take(others)
        if ages.gaps:
            draws = keyed(self.seed, "late rows", rows[NUMBER].take(real.take(others)))
            classes = _gap_classes(self.clock, parents, np.full(len(others), 1 << _PARTS))
            gaps = np.minimum(gaps, self.clock.tick * ages.gaps.draw(classes, draws))
        times[real.take(others)] = self._within(parents + gaps, parents)
        return times

    def apply(self, _: int, rows: Arrays) -> Arrays:
        """A row moves with the parent that such rows follow most closely."""
        times, places = rows[TIME], sorted(self.ages, key=lambda place: -self.ages[place].closeness)
        for place in (place for place in places if shift(place) in rows):
            times = self._shifted(place, rows, times)
        for place in places:
            times = self._in_order(place, rows, times)
        return {name: values for name, values in rows.items() if name not in map(shift, places)} | {TIME: times}
