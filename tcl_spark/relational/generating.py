"""Build the tables of a schema's model, parents first, and then their columns."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.ingest.schemas.declared import about_table
from tcl_spark.model.tables import Port, SchemaModel, Table
from tcl_spark.relational.activity import activities_of, patterns_of, with_activities
from tcl_spark.relational.ages import Aging, with_earliest
from tcl_spark.relational.binding import IS_ELIGIBLE
from tcl_spark.relational.column_drawing import Drawn, drawn_key, used_givens
from tcl_spark.relational.connecting import Connection, lost_as_null, lost_to_roots, without_lost
from tcl_spark.relational.edges import Edges, replicas_at
from tcl_spark.relational.forests import cycles_in, with_times_carried
from tcl_spark.relational.further import with_further
from tcl_spark.relational.givens import (
    Given,
    ParentColumn,
    givens_of,
    groups_of,
    own_state,
    parent_activities,
    parent_columns,
    with_fetched,
)
from tcl_spark.relational.inheriting import marked, with_inherited
from tcl_spark.relational.level import at_its_level
from tcl_spark.relational.ports import BORN, POSITION, POSITION_BITS, count, position, with_degrees
from tcl_spark.relational.public import public_parents
from tcl_spark.relational.swapping import IS_LOST, with_triangles, without_repeats
from tcl_spark.relational.triangles import triangles_across
from tcl_spark.runtime import progress
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.progress import log
from tcl_spark.schema.references import NULL, NUMBER, ORPHAN, REAL, parent, status
from tcl_spark.schema.times import TIME, TimeType
from tcl_spark.shards.arrays import Array, Arrays, ints
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.engines.base import Engine
from tcl_spark.shards.exchange import Inbox, Step, shard_count
from tcl_spark.shards.rows import LEAST, MOST, Fetched, Rows, size_of
from tcl_spark.shards.sums import KEY
from tcl_spark.traits.columns.part import ColumnModel
from tcl_spark.traits.events.future import Continued

# (a table, a seed) -> the rows of its graph with their places in NUMBER, and that graph's layout.
BuildGraph = Callable[[Table, int], tuple[Rows, Layout]]
COLUMN, _WANTED = "column", "wanted"  # begin the keys of drawn arrays
_MOST_LOST = 0.01  # of a table's rows
_FEW_LOST = 10


def rows_at(table: Table, scale: float) -> int:
    return table.rows if table.is_fixed else max(round(table.rows * table.growth * scale), min(table.rows, 1))


def _looseness(table: Table, place: int) -> float:
    ages = table.references[place].ages
    return ages.looseness if ages else math.inf


def _leveled(rows: Rows, table: Table, places: Sequence[int]) -> Rows:
    timed = [place for place in places if table.references[place].ages]
    return at_its_level(rows, table.clock, timed) if timed and isinstance(table.clock, Continued) else rows


def _nodes(size: int, shards: int, shard: int, _: Arrays, __: Inbox) -> Step:
    numbers = np.arange(shard, size, shards)
    return Step({NUMBER: numbers, POSITION: ints(numbers * ((1 << POSITION_BITS) / max(size, 1)))})


@dataclass(frozen=True)
class _Parents:
    """Turns a table's rows into the parents that one port binds to."""

    wanted: dict[str, str | None]  # the key of each drawn column that the binding takes
    strays: list[int]
    patterns: list[int] | None
    times: tuple[TimeType, TimeType] | None  # its own and the child's
    latest: int  # that an eligible parent may be born

    def __call__(self, _: int, rows: Arrays) -> Arrays:
        none = np.zeros(size_of(rows), np.int64)
        found = {name: ints(np.nan_to_num(rows[key])) if key else none for name, key in self.wanted.items()}
        is_eligible = none == 0 if self.patterns is None else np.isin(patterns_of(self.strays, rows), self.patterns)
        if self.times:
            found[BORN] = self.times[0].converted(rows[TIME], self.times[1])
            is_eligible &= found[BORN] <= self.latest
        return found | {NUMBER: rows[NUMBER], POSITION: rows[POSITION], IS_ELIGIBLE: is_eligible}


def _begun(place: int, _: int, rows: Arrays) -> Arrays:
    return rows | {status(place): np.full(size_of(rows), REAL, np.int8), position(place): rows[POSITION]}


def _copied(new: str, old: str, _: int, rows: Arrays) -> Arrays:
    return rows | {new: rows[old]}


def _with_both(ends: list[int], _: int, rows: Arrays) -> Arrays:
    return rows | {IS_LOST: (rows[status(ends[0])] != NULL) & (rows[status(ends[1])] != NULL)}


def _in_cycle(_: int, rows: Arrays) -> Arrays:
    return rows | {IS_LOST: rows[IS_LOST] != LEAST}


def _not_after(last: int, _: int, rows: Arrays) -> Arrays:
    return rows | {TIME: np.minimum(rows[TIME], last)}


def _of_categories(place: int, key: str, targets: Array, first_stray: int, _: int, rows: Arrays) -> Arrays:
    codes = ints(np.nan_to_num(rows[key]))
    statuses = np.select([np.isnan(rows[key]), targets.take(codes) < 0], [NULL, ORPHAN], REAL).astype(np.int8)
    return rows | {
        parent(place): np.where(statuses == REAL, targets.take(codes), first_stray + codes),
        status(place): statuses,
    }


@dataclass
class Generation:
    model: SchemaModel
    scale: float
    seed: int
    engine: Engine  # of any size
    build_graph: BuildGraph
    rows: dict[str, Rows] = field(default_factory=dict)
    bounds: dict[str, int] = field(default_factory=dict)  # above each table's NUMBER, where its strays' begin
    replicas: dict[str, int] = field(default_factory=dict)  # of each table's graph
    warnings: list[str] = field(default_factory=list)

    def _scale_of(self, table: Table) -> float:
        return 1 if table.is_fixed else self.scale * table.growth

    def _copies_of(self, table: Table) -> float:
        """Of its graph."""
        return self.scale if table.follows_laws else self._scale_of(table)

    def _folded(self, other: Table, table: Table) -> float:
        """How many times as fast as the other a table grows."""
        return self._scale_of(table) / self._scale_of(other)

    def _seed(self, table: Table, purpose: object = "") -> int:
        return int(Stream(self.seed, f"{table.name}: {purpose}").raw(1)[0])

    def _warn(self, table: Table, warning: str) -> None:
        log.warning("%s", text := f"Table {table.name}: {warning}")
        self.warnings.append(text)

    def _is_own_type(self, table: Table) -> bool:
        """Whether it is no more than the nodes of one port."""
        return not table.headings and len(list(self.model.ports_into(table))) == 1

    def _bind(self, rows: Rows, connection: Connection) -> Rows:
        table, port = connection.table, connection.port
        other, reference = self.model.parent_of(table, port[0]), table.references[port[0]]
        if other.copied:
            parents = Rows.of(self.engine, public_parents(table, port, other))
        else:
            wanted: dict[str, str | None] = dict.fromkeys(map(count, range(len(port))))
            for it in activities_of(self.model, other):
                if it.table is table and it.port == port and other.activity and it.name in other.activity.columns:
                    wanted[it.column] = drawn_key(_WANTED, other.activity, it.name)
            ages, clock = reference.ages, table.clock
            times = (other.time_type, clock.time) if ages and other.time_type and clock else None
            latest = clock.end if ages and clock and not ages.before else MOST
            change = _Parents(wanted, other.with_strays, reference.patterns, times, latest)
            parents = (rows if other is table else self.rows[other.name]).map(change)
        replicas = (
            self.replicas[table.name],
            self.replicas.get(other.name, replicas_at(self._scale_of(other) / other.growth)),
        )
        return connection.with_parents(rows, parents, replicas, self.bounds[other.name])

    def _connection(self, table: Table, port: Port, nodes: int) -> Connection:
        """Nodes that share a parent can repeat a pair, so where pairs are unique the swaps must be still to come."""
        folded = self._folded(self.model.parent_of(table, port[0]), table)
        has_swaps = (folded > 1 or table.follows_laws) and self.model.comes_first(table, port[0])
        may_share = (has_swaps or not table.has_unique_pairs) and not table.references[port[0]].is_tight
        return Connection(table, port, nodes, folded, may_share, self._seed(table, port))

    def _connect(self, rows: Rows, table: Table, ports: Mapping[Port, int], later: list[Connection]) -> Rows:
        """From a bound on each port's nodes. The parent that the rows follow most closely in time comes last."""
        connections = [self._connection(table, port, nodes) for port, nodes in ports.items()]
        for connection in connections:
            rows = connection.with_strays(rows)
        for connection in sorted(connections, key=lambda it: -_looseness(table, it.port[0])):
            if self._is_own_type(other := self.model.parent_of(table, connection.port[0])):
                self.bounds[other.name], rows = connection.nodes, connection.as_parents(rows)
            elif self.model.comes_first(table, connection.port[0]):
                rows = self._bind(rows, connection).map(without_lost).updated("bound rows")
            else:
                later.append(connection)
        return rows

    def _swap(self, rows: Rows, table: Table, folded: list[float]) -> Rows:
        """Nodes that have become one may repeat a pair that the source has only once."""
        if table.has_unique_pairs and (max(folded) > 1 or table.follows_laws):
            own, item = table.ends[:: -1 if folded[0] > folded[1] else 1]
            rows = without_repeats(rows, own, item, not table.is_one_sided, self._seed(table))
            rows = rows.map(without_lost).updated("rows without repeats")
        if crossing := table.crossing:
            friends, ends = self.model.by_name[crossing.table], sorted(table.ends, key=crossing.end.__ne__)
            if (
                len({it.is_fixed for it in (table, friends, self.model.parent_of(table, crossing.end))}) == 1
                or self.scale == 1
            ):
                found = triangles_across(self.rows[friends.name], friends.ends, rows, ends)
                wanted, has_born = (
                    round(crossing.triangles * self._scale_of(table)) - found,
                    bool(table.references[ends[1]].ages),
                )
                rows = with_triangles(
                    rows, (ends[0], ends[1]), has_born, self.rows[friends.name], friends.ends, wanted, self._seed(table)
                )
        return rows

    def _in_order(self, rows: Rows, table: Table, places: Sequence[int]) -> Rows:
        """In time, with their parents at those references. One that no row may precede is applied last."""
        timed = {place: ages for place in places if (ages := table.references[place].ages)}
        for place in sorted(timed, key=lambda place: (not timed[place].before, -timed[place].looseness)):
            assert table.clock is not None
            rows = rows.map(partial(Aging(table.clock, self._seed(table)).in_order, place, timed[place]))
        return rows

    def _with_fetched(
        self, rows: Rows, table: Table, prefix: str, model: ColumnModel, offered: Mapping[str, ParentColumn]
    ) -> tuple[Rows, dict[str, Given]]:
        """Those of the parents' columns, or of their activities, that the model uses."""

        def key(name: str, column: str) -> str:
            drawn = self.model.by_name[name].columns if prefix == COLUMN else self.model.by_name[name].activity
            assert drawn is not None
            return drawn_key(prefix, drawn, column)

        used = {it.name for it in model.given}
        return with_fetched(table, rows, {name: it for name, it in offered.items() if name in used}, self.rows, key)

    def _with_activity(self, rows: Rows, table: Table) -> Rows:
        if table.activity is None:
            return rows
        drawn = Drawn((NUMBER, NUMBER), [], table.time_type, self._seed(table, _WANTED), lambda _: None)
        rows, fetched = self._with_fetched(rows, table, _WANTED, table.activity, parent_activities(self.model, table))
        givens = used_givens(table.activity, own_state(table)) | fetched
        return drawn.with_columns(rows, _WANTED, table.activity, givens)

    def _refer_to_itself(self, rows: Rows, connection: Connection, placed: list[int]) -> Rows:
        table, (place,) = connection.table, connection.port
        reference, clock = table.references[place], table.clock
        rows = self._bind(rows, connection).map(partial(lost_to_roots, place))
        if not reference.is_cyclic:
            cycles = cycles_in(rows, place)
            rows = rows.joined("cut the cycles", NUMBER, cycles, {IS_LOST: Fetched(KEY, LEAST)})
            rows = rows.map(_in_cycle).map(partial(lost_to_roots, place))
            cycles.discard()
        rows = self._in_order(rows, table, [*placed, place])
        if reference.ages and reference.ages.gaps and clock and not reference.is_cyclic:
            rows = with_times_carried(rows.map(partial(with_earliest, placed)), place)
            rows = rows.map(partial(_not_after, clock.end))
        return rows

    def _build(self, table: Table, later: list[Connection]) -> None:
        """Adds the ports whose parents come later to those."""
        size, seed, waiting = rows_at(table, self.scale), self._seed(table), list[Connection]()
        rows, layout = self.build_graph(table, seed)
        parents = [self.model.parent_of(table, end) for end in table.ends]
        folded = [
            self._copies_of(table) / self._scale_of(it) * (it.growth if table.follows_laws else 1) for it in parents
        ]
        edges = Edges.of(table, layout, folded, self._copies_of(table))
        self.replicas[table.name] = edges.replicas
        rows = rows.map(edges.rows).updated("a table's rows")
        ports = {port: edges.node_count(table.ends.index(port[0])) for port in table.end_ports}
        rows = self._connect(rows, table, ports, waiting)
        if table.are_exclusive:
            rows = rows.map(partial(_with_both, table.ends)).map(partial(lost_as_null, table.ends[1]))
        placed = [end for end in table.ends if self.model.comes_first(table, end)]
        rows = _leveled(self._in_order(self._swap(rows, table, folded), table, placed), table, placed)
        for (place,) in table.further_ports:
            reference, other = table.references[place], self.model.parent_of(table, place)
            rows = rows.map(partial(_begun, place))
            rows = rows.map(partial(marked, place, reference.inherited[0])) if reference.inherited else rows
            rows, nodes = with_further(rows, reference, place, self._scale_of(other), size, self._seed(table, place))
            rows = self._connect(with_degrees(table, rows, place, nodes), table, {(place,): nodes}, waiting)
            if self.model.comes_first(table, place):
                placed.append(place)
                rows = self._in_order(rows, table, placed)
                rows = _leveled(rows, table, placed) if reference.ages else rows
        if size - rows.size > max(_MOST_LOST * size, _FEW_LOST):
            raise InputError(
                f"its keys have no room for {size:,} rows, since they are unique and their parents do not grow as it "
                "does. Give scale = 1 to it too, or to none of them."
            )
        if (place_of_key := table.key_reference) is not None:
            rows = rows.map(partial(_copied, NUMBER, parent(place_of_key)))
            self.bounds[table.name] = self.bounds[table.references[place_of_key].parent] + size
        rows = self._with_activity(rows, table)
        for connection in waiting:
            if self.model.parent_of(table, connection.port[0]) is table:
                rows = self._refer_to_itself(rows, connection, placed)
            else:
                later.append(connection)
        self.rows[table.name] = with_inherited(table, rows, self.rows).updated("a table's keys")

    def _add_columns(self, table: Table) -> None:
        assert table.columns is not None
        givens = used_givens(table.columns, givens_of(self.model, table, partial(self._folded, table)))
        activities = [it for it in activities_of(self.model, table) if it.name in givens]
        rows = with_activities(self.rows[table.name], activities, self.rows)
        rows, fetched = self._with_fetched(rows, table, COLUMN, table.columns, parent_columns(self.model, table))
        one, other_end, *_ = *map(parent, table.ends), NUMBER, NUMBER
        drawn = Drawn(
            (one, other_end), groups_of(table), table.time_type, self._seed(table, COLUMN), partial(self._warn, table)
        )
        rows = drawn.with_columns(rows, COLUMN, table.columns, givens | fetched)
        for place, reference in enumerate(table.references):
            if reference.categories is not None:
                key, first_stray = drawn_key(COLUMN, table.columns, reference.column), self.bounds[reference.parent]
                rows = rows.map(partial(_of_categories, place, key, ints(reference.categories), first_stray))
        self.rows[table.name] = rows

    def run(self) -> None:
        tables, later = list(self.model.by_name.values()), list[Connection]()
        self.bounds = {table.name: rows_at(table, self.scale) for table in tables}
        left = 1.3 * sum(self.bounds[table.name] for table in tables if table.graph)
        for table in tables:
            size = rows_at(table, self.scale)
            if table.graph:
                log.info("generating %s rows of %s", f"{size:,}", table.name)
                with about_table(table.name), progress.part(size / left, steps=20):
                    self._build(table, later)
                left -= size
            elif not table.headings and not self._is_own_type(table):
                engine = self.engine.resized(shard_count(size), size)
                nodes = Rows.made(engine, "a type's nodes", [partial(_nodes, size, engine.shards)])
                self.rows[table.name] = self._with_activity(nodes, table)
        with progress.part(0.8, steps=6 * len(tables)):
            for connection in later:
                rows = self._bind(self.rows[connection.table.name], connection)
                self.rows[connection.table.name] = rows.map(partial(lost_as_null, connection.port[-1]))
            for table in (table for table in tables if table.columns):
                self._add_columns(table)
            for table in (table for table in tables if table.graph):
                self.rows[table.name] = with_inherited(table, self.rows[table.name], self.rows, is_shared=True)
