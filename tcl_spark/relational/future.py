"""A schema that has gone on beyond its source. Tables with times go on as logs do, and the others follow those."""

import math
from dataclasses import replace

from tcl_spark.model.future import Future, laws_of
from tcl_spark.model.tables import SchemaModel, Table
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.arrays import ints
from tcl_spark.shards.powers import power
from tcl_spark.traits.columns.moving import moved_on
from tcl_spark.traits.events.clock import Clock
from tcl_spark.traits.events.future import continued, require_later, steady_share

Growths = dict[str, float]  # by table: the factor on its rows


def _steady_shares(clocks: dict[str, Clock], model: SchemaModel, until: str) -> dict[str, float]:
    """The last weeks are the schema's, so a table whose rows have ceased gets few."""
    latest = max(clocks.values(), key=lambda clock: clock.end_seconds)
    require_later(latest, latest.time.given("--until", until), until)
    shares = {}
    for name, clock in clocks.items():
        now = int(latest.time.converted(ints(latest.end), clock.time))
        shares[name] = steady_share(clock, model.by_name[name].rows, now, clock.time.given("--until", until))
    return shares


def _needed(table: Table, place: int, growth: float) -> float:
    """The factor on the parents that a table with times has at that reference."""
    assert table.graph is not None
    if table.references[place].is_tight:
        return growth
    laws = laws_of(table.graph).nodes
    return power(growth, laws[table.ends.index(place) % len(laws)]) if place in table.ends else 1


def _growths(model: SchemaModel, timed: Growths) -> Growths:
    """A table without times grows as its children with times need, or as the parents at its ends do if that is more."""
    found = dict.fromkeys(model.by_name, 1.0) | timed
    for table in (it for it in model.tables if it.name in timed):
        for place, reference in enumerate(table.references):
            if reference.parent not in timed and not model.parent_of(table, place).is_fixed:
                found[reference.parent] = max(found[reference.parent], _needed(table, place, timed[table.name]))
    for table in (it for it in model.by_name.values() if not it.is_fixed):
        if table.name not in timed:
            found[table.name] = max(
                found[name] for name in (table.name, *(table.references[it].parent for it in table.ends))
            )
        for parent in (model.by_name[it.parent] for it in table.references if it.is_tight):
            if parent.name in timed or parent.references:
                found[table.name] = min(found[table.name], found[parent.name])
            elif not parent.is_fixed:
                found[parent.name] = max(found[parent.name], found[table.name])
    return found


def _with_clock(table: Table, clock: Clock) -> Table:
    assert table.graph and table.graph.events
    graph = replace(table.graph, events=replace(table.graph.events, clock=clock))
    return replace(table, graph=graph, columns=table.columns and moved_on(table.columns, clock))


def gone_on(model: SchemaModel, until: str, future_rows: int | None) -> SchemaModel:
    """`future_rows` counts those of all tables with times."""
    clocks = {it.name: it.clock for it in model.tables if it.clock and not it.is_fixed}
    if not clocks:
        raise InputError("--until needs a table with times that may grow. Give one its time in the schema.")
    steady = _steady_shares(clocks, model, until)
    added = math.fsum(share * model.by_name[name].rows for name, share in steady.items())
    growths = _growths(model, {name: 1 + share * (future_rows or added) / added for name, share in steady.items()})
    tables = [replace(table, growth=growths[table.name]) for table in model.tables]
    for place, table in enumerate(tables):
        if clock := clocks.get(table.name):
            clock = continued(clock, clock.time.given("--until", until), steady[table.name], table.growth - 1)
            # Where a parent keeps its size, copies of its nodes become one again, as in scaling.
            is_free = bool(table.ends) and not any(model.parent_of(table, end).is_fixed for end in table.ends)
            tables[place] = replace(_with_clock(table, clock), follows_laws=is_free and table.growth > 1)
    return SchemaModel(tables=tables)


def future_of(model: SchemaModel, table: Table) -> Future | None:
    """Of a table's graph, if that grows by its laws. It has no more new nodes than its parents have new rows."""
    if not (table.graph and table.clock and table.follows_laws):
        return None
    most = [
        model.parent_of(table, end).growth if not table.references[end].is_unique else math.inf for end in table.ends
    ]
    return Future(table.graph, table.clock, round(table.rows * table.growth), [*most, math.inf])
