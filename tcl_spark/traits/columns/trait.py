"""The columns of the edges, and those of the nodes, as traits."""

from collections.abc import Sequence
from typing import ClassVar, TypeVar

import numpy as np

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.generation.layout import Layout
from tcl_spark.measure.measures import Statistics
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.records import require
from tcl_spark.schema.columns import LABEL, is_column_name
from tcl_spark.schema.graph import EDGES, VERTICES, Schema, taken_names
from tcl_spark.schema.times import TimeType
from tcl_spark.shards.arrays import ints
from tcl_spark.shards.graph import ShardedGraph
from tcl_spark.shards.samples import CATEGORY
from tcl_spark.traits.base import Check, Counted, EdgeCosts, Tables, Trait
from tcl_spark.traits.columns.edges import add_edge_columns
from tcl_spark.traits.columns.figures import figures_of
from tcl_spark.traits.columns.fitting import fit_columns
from tcl_spark.traits.columns.frame import DEGREE, ENDS, INSTANT, PROMINENCE, ROLE, at_end, row_givens, time_givens
from tcl_spark.traits.columns.measures import details_of, measures_of
from tcl_spark.traits.columns.nodes import add_node_columns, smoothed
from tcl_spark.traits.columns.part import ColumnModel

_PARQUET_BYTES = 4  # for a value, about
_LETTERS = 12


_Own = TypeVar("_Own", bound="_Columns")


class _Columns(ColumnModel, Trait):
    """Its `count` is also its key in a model and among a graph's statistics."""

    table: ClassVar[str]

    @classmethod
    def fit(cls: type[_Own], graph: ShardedGraph) -> _Own | None:
        if cls.table not in graph.tables:
            return None
        model, withheld = fit_columns(graph.tables[cls.table])
        graph.withheld |= withheld
        return cls(model.columns, model.rules, model.variables, model.given)

    def check_names(self, has_time: bool, has_labels: bool) -> None:
        names = [*taken_names(self.table, has_time, has_labels), *map(str.lower, self.columns)]
        is_sound = len(set(names)) == len(names) and all(is_column_name(it.marginal.name) for it in self.variables)
        require("name", is_sound, "a name that no other column has")

    def extend(self, schema: Schema) -> Schema:
        own = next(table for table in schema.tables if table.name == self.table)
        return schema.with_table(own.with_columns(*(variable.column for variable in self.visible)))

    @property
    def texts(self) -> list[str]:
        return [text for it in self.visible if it.marginal.form == CATEGORY for text in it.marginal.texts]

    def preview(self, layout: Layout) -> int:
        return len(self.columns)

    def _output(self, rows: float) -> tuple[float, float]:
        """The bytes of so many rows, as Parquet and as text."""
        texts = [it.marginal for it in self.visible if it.made_up and it.marginal.pieces]
        letters = sum(float(np.average(lengths.numbers, weights=lengths.rows)) for lengths in texts)
        return rows * (_PARQUET_BYTES * len(self.columns) + letters / 2), rows * (
            _LETTERS * len(self.columns) + letters
        )

    def _check_room(self, rows: int) -> None:
        for name, made_up in ((it.marginal.name, it.made_up) for it in self.visible):
            if made_up and rows > made_up.room:
                raise InputError(
                    f"Column {name!r} holds ids of type {made_up.type}, which has too few values for {rows:,} rows. "
                    "Give it a wider type in the source, or ask for a smaller graph."
                )

    def checks(self, tables: Tables, count: Counted) -> list[Check]:
        """The checksums cover their values."""
        return [Check(f"{self.name} in model.json", len(self.columns), count)]

    @classmethod
    def measure(cls, graph: ShardedGraph, seed: int, reference: Statistics) -> Statistics:
        return figures_of(cls.count, graph.tables[cls.table], reference) if cls.table in graph.tables else {}

    @classmethod
    def details(cls, graphs: Sequence[Statistics]) -> list[list[str]]:
        return details_of(cls.count, graphs)


class EdgeColumns(_Columns):
    name = "edge columns"
    count = "edge_columns"
    table = EDGES
    measures = measures_of(count, "within a sender, receiver or pair", 0.1)

    def costs(self, layout: Layout) -> EdgeCosts:
        held, time = 8 * len(self.columns), 0.2 + 0.15 * len(self.variables)
        mail = 8 * len(self.given)
        return EdgeCosts().with_rows(
            layout, EdgeCosts(mail, held + 4 * mail, 32 + held, held, time, *self._output(1), 3 * held)
        )

    def check_givens(self, time: TimeType | None) -> None:
        ends = [at_end(end, name) for end in ENDS for name in (DEGREE, *(it.name for it in self.given))]
        own = row_givens(ints(), ints(), time, ints())
        self.check_against([*ends, *own], [*ends, *own.keys() - {*ENDS, INSTANT}])

    def apply(self, graph: SimpleGraph) -> int:
        self._check_room(graph.layout.rows)
        add_edge_columns(graph, self)
        return len(self.columns)


class NodeColumns(_Columns):
    name = "node columns"
    count = "node_columns"
    table = VERTICES
    measures = measures_of(count, "between neighbours", 0.08)
    needs_communities = True

    def costs(self, layout: Layout) -> EdgeCosts:
        count = len(smoothed(self))
        mail, output = 4 + 16 * count, self._output(layout.histogram.nodes / layout.edges)
        return EdgeCosts(mail, 20 + mail, 120, 12 + 8 * count, 0.15 + 0.12 * count, *output)

    def check_givens(self, time: TimeType | None, has_labels: bool) -> None:
        names = [DEGREE, PROMINENCE, ROLE, *(it.name for it in self.given if it.name == LABEL and has_labels)]
        names += time_givens(time, ints())
        self.check_against(names, {*names} - {INSTANT})

    def apply(self, graph: SimpleGraph) -> int:
        self._check_room(graph.layout.histogram.nodes)
        add_node_columns(graph, self)
        return len(self.columns)
