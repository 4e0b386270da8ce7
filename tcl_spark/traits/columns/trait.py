"""The columns of the edges, and those of the nodes, as traits."""

import json
from collections.abc import Sequence
from functools import reduce
from typing import Any, ClassVar

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.generation.layout import Layout
from tcl_spark.measure.measures import Statistics
from tcl_spark.runtime.checks import require
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.graph import Fields, ShardedGraph
from tcl_spark.shards.privacy import EXACT
from tcl_spark.shards.samples import CATEGORY
from tcl_spark.shards.schema import GraphSchema, taken_names
from tcl_spark.traits.base import Check, EdgeCosts, Tables, Trait
from tcl_spark.traits.columns.edges import add_edge_columns
from tcl_spark.traits.columns.fitting import fit_columns
from tcl_spark.traits.columns.measures import details_of, figures_of, measures_of
from tcl_spark.traits.columns.nodes import add_node_columns
from tcl_spark.traits.columns.part import ColumnModel

_MAX_BYTES = 320 << 10  # of one table's part of a model
_PARQUET_BYTES = 4  # for a value, about
_LETTERS = 12


class _Columns(Trait):
    """Its `count` is also its key in a model and among a graph's statistics."""

    table: ClassVar[str]
    has_values = True

    def __init__(self, fitted: Fields) -> None:
        super().__init__(fitted)
        self._model = ColumnModel.load(fitted[self.count])
        self._features = self._model.features

    def _output(self, rows: float) -> dict[str, float]:
        """The costs of so many rows."""
        values = rows * len(self._model.marginals)
        return {"parquet": _PARQUET_BYTES * values, "text": _LETTERS * values}

    @classmethod
    def fit(cls, graph: ShardedGraph) -> Fields:
        if cls.table not in graph.tables:
            return {}
        model, withheld = fit_columns(graph.tables[cls.table])
        graph.withheld |= withheld
        stored = model.stored()
        if len(json.dumps(stored, separators=(",", ":"))) > _MAX_BYTES:
            longest = max(stored["columns"], key=lambda column: len(json.dumps(column)))["name"]
            raise InputError(
                f"The {cls.name} have more text than a model has room for, and column {longest!r} has most. Leave it "
                f"out of --{cls.count.replace('_', '-')}, or shorten its values."
            )
        return {cls.count: stored}

    @classmethod
    def check_model(cls, document: dict[str, Any], histogram: Histogram) -> None:
        if cls.count in document:
            require(document, cls.count, isinstance(document[cls.count], dict), "an object")
            has_labels = isinstance(document.get("matched"), dict) and "labels" in document["matched"]
            ColumnModel.load(document[cls.count], taken_names(cls.table, "events" in document, has_labels))

    @property
    def texts(self) -> list[str]:
        columns = self._model.marginals
        return [it.name for it in columns] + [text for it in columns if it.form == CATEGORY for text in it.texts]

    def preview(self, layout: Layout) -> dict[str, int]:
        return {self.count: len(self._model.marginals)}

    def checks(self, tables: Tables, count: int) -> list[Check]:
        """The checksums cover their values."""
        return [Check(f"{self.name} in model.json", len(self._model.marginals), count)]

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
    table = "edges"
    fields = (count,)
    measures = measures_of(count, "within a sender, receiver or pair", 0.1)

    def __init__(self, fitted: Fields) -> None:
        super().__init__(fitted)
        held = 4 * self._features
        self.row_costs = EdgeCosts(0, 2 * held, 32 + 2 * held, held, 0.3 + 0.15 * self._features, **self._output(1))

    @classmethod
    def check_model(cls, document: dict[str, Any], histogram: Histogram) -> None:
        super().check_model(document, histogram)
        is_log = cls.count not in document or "events" in document or "repeats" in document
        require(document, "repeats", is_log, "an object, since the edges have columns")

    def extend(self, schema: GraphSchema) -> GraphSchema:
        return reduce(GraphSchema.with_edge_column, (marginal.column for marginal in self._model.marginals), schema)

    def apply(self, graph: SimpleGraph) -> int:
        add_edge_columns(graph, self._model)
        return len(self._model.marginals)


class NodeColumns(_Columns):
    name = "node columns"
    count = "node_columns"
    table = "vertices"
    fields = (count,)
    measures = measures_of(count, "between neighbours", 0.08)
    needs_communities = True

    def __init__(self, fitted: Fields) -> None:
        super().__init__(fitted)
        mail, output = 4 + 16 * self._features, self._output(fitted["nodes"] / fitted["edges"])
        self.costs = EdgeCosts(mail, 20 + mail, 120, 12 + 8 * self._features, 0.15 + 0.12 * self._features, **output)

    def extend(self, schema: GraphSchema) -> GraphSchema:
        return reduce(GraphSchema.with_node_column, (marginal.column for marginal in self._model.marginals), schema)

    def apply(self, graph: SimpleGraph) -> int:
        add_node_columns(graph, self._model)
        return len(self._model.marginals)
