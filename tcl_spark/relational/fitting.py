"""From a schema's tables on shards to its model."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from operator import gt

import numpy as np

from tcl_spark.ingest.chunks import counts_under
from tcl_spark.ingest.load import SourceGraph
from tcl_spark.ingest.schemas.declared import about_table
from tcl_spark.ingest.schemas.loading import PLACE
from tcl_spark.methods.matched.fitting.source import Observer
from tcl_spark.model.model import Model
from tcl_spark.model.tables import Crossing, Port, Table
from tcl_spark.relational.activity import activities_of, fit_patterns, with_activities
from tcl_spark.relational.ages import fit_ages
from tcl_spark.relational.column_fitting import fit_activity, source_tables
from tcl_spark.relational.drafting import Draft
from tcl_spark.relational.forests import cycles_in
from tcl_spark.relational.further import fit_further
from tcl_spark.relational.givens import parent_activities, with_fetched
from tcl_spark.relational.inheriting import fit_inherited
from tcl_spark.relational.keys import fit_keys
from tcl_spark.relational.measuring import pairs_of
from tcl_spark.relational.ports import BORN, DEGREE, FIRST, STATUS, TEMPLATE, port_nodes, with_degrees
from tcl_spark.relational.public import fit_named
from tcl_spark.relational.resolving import are_comparable
from tcl_spark.relational.strays import fit_strays
from tcl_spark.relational.triangles import triangles_across
from tcl_spark.runtime import progress
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.progress import log
from tcl_spark.schema.columns import MAX_CATEGORIES
from tcl_spark.schema.references import NULL, parent, template
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.shards.samples import MAX_COLUMNS
from tcl_spark.traits.columns.fitting import fit_columns

# (a table's graph, and unless it is only stars who is to see its templates) -> its model.
FitGraph = Callable[[SourceGraph, Observer | None], Model]
_LEAST_CROSSING = 1000  # triangles. Fewer are mostly chance.
_LEAST_ACTIVE = 50  # nodes of a type, without which their activity says nothing


def _ranked(ends: list[int], ranks: Array, _: int, rows: Arrays) -> Arrays:
    return rows | {template(end): np.append(ranks, np.int8(0)).take(rows[template(end)]) for end in ends}


class SchemaFit:
    """It fills in the draft's model."""

    def __init__(self, draft: Draft, fit_graph: FitGraph) -> None:
        self.model, self.rows, self._draft, self._graph_model = draft.model, draft.rows, draft, fit_graph
        self.withheld: dict[str, dict[str, float]] = {}  # by table, as a graph has it

    def _choose_ends(self, table: Table) -> None:
        """A further reference to a public table with few keys in use is drawn as a column, which keeps most."""
        may_share = len(table.references) == 2 and gt(*pairs_of(self.rows[table.name], [0, 1]))
        fit_inherited(self.model, table, self.rows, may_share)
        table.ends = [at for at, it in enumerate(table.references) if not it.inherited][:2]
        table.are_exclusive = len(table.ends) == 2 and not pairs_of(self.rows[table.name], table.ends)[0]
        for place, reference in enumerate(table.references):
            nodes = port_nodes(table, self.rows[table.name], (place,), [], table.rows)
            reference.is_unique = nodes.size == table.rows
            is_further = place not in table.ends and not reference.inherited and not reference.is_unique
            has_few = nodes.size - self._draft.statuses[table.name][place][NULL] <= MAX_CATEGORIES
            if is_further and has_few and self.model.parent_of(table, place).copied:
                reference.categories = []
            nodes.discard()
        if table.key_reference is not None and not self.model.comes_first(table, table.key_reference):
            raise InputError(
                f"its key {table.key!r} refers to a table that refers back to it. Leave one reference out."
            )

    def _fit_graph(self, table: Table) -> None:
        """Where one end has a node for each row, the two ends have nothing in common but their type."""
        ends = [table.references[end] for end in table.ends]
        parents = {it.parent for it in ends}
        are_alike = len(ends) == 2 > len(parents) and table.name not in parents
        are_alike = are_alike and not any(it.is_unique or it.shared for it in ends)
        graph = self._draft.graph_of(table, are_alike, has_nulls=True)
        table.is_one_sided = are_alike and graph is not None  # Self-loops alone are no graph.
        graph = graph or self._draft.graph_of(table, False, has_nulls=True)
        assert graph is not None
        if len(ends) < 2:
            self._draft.add_nodes(table, graph, None)
        table.graph = self._graph_model(graph, partial(self._draft.add_nodes, table) if len(ends) == 2 else None)
        self.withheld[table.name] = {table.time: graph.withheld[TIME]} if table.time else {}
        self.rows[table.name] = self.rows[table.name].map(partial(_ranked, table.ends, table.template_ranks))

    def _fit_port(self, table: Table, port: Port) -> None:
        reference, other = table.references[port[0]], self.model.parent_of(table, port[0])
        if port[0] not in table.ends:
            can_run = other.is_fixed == table.is_fixed
            rows = fit_further(table, self.rows[table.name], port[0], can_run)
            self.rows[table.name] = with_degrees(table, rows, port[0], table.rows)
        is_in_order = other is table or self.model.comes_first(table, port[0])
        has_ages = is_in_order and are_comparable(table.time_type, other.time_type)
        rows, names = self.rows[table.name], [STATUS, DEGREE, TEMPLATE, *[FIRST, BORN] * has_ages]
        nodes = port_nodes(table, rows, port, names, table.rows, partners=True)
        reference.strays = fit_strays(nodes)
        if has_ages:
            fit_ages(table, rows, port, nodes, bool(other.copied))
        if other.copied:
            partners = [parent(end) for end in table.ends if not self.model.parent_of(table, end).copied]
            reference.named = fit_named(rows, port, [*partners, PLACE][0], nodes)
        if other is table:
            cycles = cycles_in(rows, port[0])
            reference.is_cyclic = cycles.size > 0
            cycles.discard()
        nodes.discard()

    def _fit_crossing(self, table: Table) -> None:
        """With the earlier table that it has most such triangles with."""
        if len(table.end_ports) < 2 or not all(self.model.comes_first(table, end) for end in table.ends):
            return
        found = []
        for ends in (table.ends, table.ends[::-1]):
            nodes, items = (self.model.parent_of(table, end) for end in ends)
            for other, port in self.model.ports_into(nodes):
                if len(port) > 1 and nodes is not items and self.model.comes_first(other, port[0]):
                    count = triangles_across(self.rows[other.name], port, self.rows[table.name], ends)
                    found += [Crossing(other.name, ends[0], count)] * (count >= _LEAST_CROSSING)
        table.crossing = max(found, key=lambda it: it.triangles, default=None)

    def _fit_keys(self, table: Table) -> None:
        """A node type's are as the references hold them. The types of all columns that take them must hold them."""
        places = [
            (child, place)
            for child in self.model.tables
            for place in range(len(child.references))
            if self.model.key_owner(self.model.parent_of(child, place)) is table and not child.copied
        ]
        kinds = [child.references[place].type for child, place in places]
        if loaded := self._draft.loaded.get(table.name):
            assert loaded.opened.reader.key is not None
            places = [(table, loaded.opened.reader.key)]
            kinds.insert(0, loaded.opened.source.columns[loaded.opened.reader.key].type)
        forms = sum(
            (counts_under(self._draft.loaded[it.name].counts, f"{place}:") for it, place in places), Counter[str]()
        )
        table.keys = fit_keys(forms, [*kinds, None][0], kinds[1:])

    def _fit_activity(self, table: Table) -> None:
        activities = activities_of(self.model, table)
        if table.copied or not (table.headings or len(list(self.model.ports_into(table))) > 1):
            return
        self.rows[table.name] = nodes = with_activities(self.rows[table.name], activities, self.rows)
        fit_patterns(table, nodes, activities)
        has_ties = len(activities) > 1 or (activities and (table.time or table.references))
        if has_ties and table.rows >= _LEAST_ACTIVE:
            offered = parent_activities(self.model, table)
            self.rows[table.name], fetched = with_fetched(table, nodes, offered, self.rows, self._activity_key)
            table.activity = fit_activity(table, self.rows[table.name], activities[:MAX_COLUMNS], fetched)

    def _activity_key(self, table: str, name: str) -> str:
        return next(it.key for it in activities_of(self.model, self.model.by_name[table]) if it.name == name)

    def _fit_columns(self) -> None:
        for table, source in source_tables(self._draft):
            log.info("fitting the columns of %s", table.name)
            with about_table(table.name):
                table.columns, withheld = fit_columns(source)
            self.withheld[table.name] |= withheld

    def run(self) -> None:
        generated = [table for table in self.model.by_name.values() if table.headings and not table.copied]
        left = sum(table.rows for table in generated) * 1.25
        for table in generated:
            log.info("fitting the graph of %s", table.name)
            with about_table(table.name), progress.part(table.rows / left, steps=40):
                self._choose_ends(table)
                self._fit_graph(table)
                for port in table.ports:
                    self._fit_port(table, port)
                self._fit_crossing(table)
            left -= table.rows
        with progress.part(steps=12 * len(self.model.tables)):
            for table in self.model.by_name.values():
                if not table.copied and (table.key or not table.headings) and table.key_reference is None:
                    self._fit_keys(table)
                self._fit_activity(table)
            self._fit_columns()
