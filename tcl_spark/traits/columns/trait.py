"""The columns of the edges, and those of the nodes, as traits."""

from collections.abc import Sequence
from typing import ClassVar, TypeVar

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.generation.layout import Layout
from tcl_spark.measure.measures import Statistics
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.records import compact_json, require
from tcl_spark.schema.columns import is_column_name
from tcl_spark.schema.graph import EDGES, VERTICES, Schema, taken_names
from tcl_spark.shards.graph import ShardedGraph
from tcl_spark.shards.privacy import EXACT
from tcl_spark.shards.samples import CATEGORY
from tcl_spark.traits.base import Check, Counted, EdgeCosts, Tables, Trait
from tcl_spark.traits.columns.edges import add_edge_columns
from tcl_spark.traits.columns.fitting import fit_columns
from tcl_spark.traits.columns.measures import details_of, figures_of, measures_of
from tcl_spark.traits.columns.nodes import add_node_columns
from tcl_spark.traits.columns.part import ColumnModel

_MAX_BYTES = 320 << 10  # of one table's part of a model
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
        if len(compact_json(model)) > _MAX_BYTES:
            longest = max(model.columns, key=lambda column: len(compact_json(column))).name
            raise InputError(
                f"The {cls.name} have more text than a model has room for, and column {longest!r} has most. Leave it "
                f"out of --{cls.count.replace('_', '-')}, or shorten its values."
            )
        return cls(model.columns, model.ties)

    def check_names(self, has_time: bool, has_labels: bool) -> None:
        names = [*taken_names(self.table, has_time, has_labels), *(it.name.lower() for it in self.columns)]
        is_sound = len(set(names)) == len(names) and all(is_column_name(it.name) for it in self.columns)
        require("name", is_sound, "a name that no other column has")

    def extend(self, schema: Schema) -> Schema:
        own = next(table for table in schema.tables if table.name == self.table)
        return schema.with_table(own.with_columns(*(marginal.column for marginal in self.columns)))

    @property
    def texts(self) -> list[str]:
        return [text for it in self.columns if it.form == CATEGORY for text in it.texts]

    def preview(self, layout: Layout) -> int:
        return len(self.columns)

    def _output(self, rows: float) -> tuple[float, float]:
        """The bytes of so many rows, as Parquet and as text."""
        return _PARQUET_BYTES * rows * len(self.columns), _LETTERS * rows * len(self.columns)

    def checks(self, tables: Tables, count: Counted) -> list[Check]:
        """The checksums cover their values."""
        return [Check(f"{self.name} in model.json", len(self.columns), count)]

    @classmethod
    def measure(cls, graph: ShardedGraph, seed: int) -> Statistics:
        if cls.table not in graph.tables:
            return {}
        return dict(zip((cls.count, EXACT + cls.count), figures_of(graph.tables[cls.table]), strict=True))

    @classmethod
    def details(cls, graphs: Sequence[Statistics]) -> list[list[str]]:
        return details_of(cls.count, graphs)


class EdgeColumns(_Columns):
    name = "edge columns"
    count = "edge_columns"
    table = EDGES
    measures = measures_of(count, "within a sender, receiver or pair", 0.1)

    def costs(self, layout: Layout) -> EdgeCosts:
        held, time = 4 * self.features, 0.3 + 0.15 * self.features
        return EdgeCosts().with_rows(layout, EdgeCosts(0, 2 * held, 32 + 2 * held, held, time, *self._output(1)))

    def apply(self, graph: SimpleGraph) -> int:
        add_edge_columns(graph, self)
        return len(self.columns)


class NodeColumns(_Columns):
    name = "node columns"
    count = "node_columns"
    table = VERTICES
    measures = measures_of(count, "between neighbours", 0.08)
    needs_communities = True

    def costs(self, layout: Layout) -> EdgeCosts:
        mail, output = 4 + 16 * self.features, self._output(layout.histogram.nodes / layout.edges)
        return EdgeCosts(mail, 20 + mail, 120, 12 + 8 * self.features, 0.15 + 0.12 * self.features, *output)

    def apply(self, graph: SimpleGraph) -> int:
        add_node_columns(graph, self)
        return len(self.columns)
