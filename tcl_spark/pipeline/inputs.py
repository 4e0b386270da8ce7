"""What a user has given as a graph. Whether that is one of ours is decided here, before the reader sees it."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from tcl_spark.ingest.ends.edges import as_edges
from tcl_spark.ingest.files.lakes import lake_format
from tcl_spark.ingest.files.listing import FileSet, list_files
from tcl_spark.ingest.inputs.catalogs import LakeInput, TableInput
from tcl_spark.ingest.inputs.frames import FrameInput, GraphFrameInput, is_frame
from tcl_spark.ingest.inputs.objects import MemoryInput, object_input
from tcl_spark.ingest.inputs.paths import FileInput, StandardInput
from tcl_spark.ingest.nodes.table import NodeTable
from tcl_spark.ingest.options import STEPS, ReadOptions
from tcl_spark.ingest.source import Source
from tcl_spark.ingest.table import Input, Scan, Selection, Table
from tcl_spark.model.model import Model
from tcl_spark.model.outputs import described_by, model_of
from tcl_spark.model.tables import SchemaModel
from tcl_spark.model.tables import Table as ModelTable
from tcl_spark.pipeline.graph import Graph
from tcl_spark.pipeline.plan import Plan
from tcl_spark.pipeline.products import generation_job
from tcl_spark.pipeline.schemas.reading import GivenSchema, own_schema, schema_at
from tcl_spark.pipeline.site import Site
from tcl_spark.pipeline.writing import is_local
from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.columns import LABEL
from tcl_spark.schema.graph import EDGES, SCHEMA_TABLES, OutputTable, Relation, Schema
from tcl_spark.schema.times import TIME
from tcl_spark.storage.catalogs import TABLE_PREFIX
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import MANIFEST, Manifest, list_tables, of_table, read_manifest, size_problems, sizes_of
from tcl_spark.storage.output import WORK
from tcl_spark.storage.spark_files import DELIMITERS
from tcl_spark.tables.options import FileOptions


class _OwnTable(FileInput):
    """A table of an output, whose layout is known."""

    def __init__(self, files: FileSet, kind: str) -> None:
        super().__init__(files)
        self._delimiter = DELIMITERS.get(kind)

    def open(self, options: ReadOptions, is_nodes: bool = False) -> Table:
        return super().open(
            replace(options, delimiter=self._delimiter, header=True, comment="", encoding=None), is_nodes
        )


class Generated(Input):
    """An output or a `Graph`. `opened` gives each of its tables, with the columns under their headings."""

    def __init__(
        self, opened: Callable[[OutputTable], Input], nodes: int, model: Model, schema: Schema, job: str = ""
    ) -> None:
        self._opened, self._edges, self._nodes, self._job = opened, opened(schema.relation), nodes, job
        self.name, self.needs_spark, self.places = self._edges.name, self._edges.needs_spark, self._edges.places
        self.model, self.schema = model, schema

    def open(self, options: ReadOptions, is_nodes: bool = False) -> Table:
        relation = self.schema.relation
        src, dst = (relation.headings[end] for end in relation.ids)
        table = self._edges.open(replace(options, src=src, dst=dst)).with_own_ends(src, dst)
        return replace(table, says_directed=relation.is_directed, lists_sides=relation.is_two_sided, has_exact_ids=True)

    def identity(self, select: Callable[[], tuple[Selection, Scan]]) -> Any:
        return self._job or self._edges.identity(select)

    def declared_nodes(self) -> int:
        return self._nodes

    def own_nodes(self) -> Input:
        return self._opened(self.schema.nodes)

    def own_options(self) -> ReadOptions:
        """Those that read all that it has. Under the rule, its values may all be written."""
        relation, nodes = self.schema.relation, self.schema.nodes
        options = ReadOptions(
            null=(),
            decimal=".",
            directed=relation.is_directed,
            label=nodes.headings[LABEL] if nodes.labels else None,
            edge_columns=[relation.headings[name] for name in relation.fitted_columns],
            node_columns=[nodes.headings[name] for name in nodes.fitted_columns],
        )
        if relation.time or options.edge_columns or options.node_columns:  # no number of ours is a spreadsheet's day
            unit = (relation.time and relation.time.epoch) or STEPS
            options = replace(options, time=relation.headings[TIME] if relation.time else None, time_format=unit)
        return options if self.model.public is None else replace(options, public=options.kept)


def schema_output(folder: Location, manifest: Manifest, model: SchemaModel, has_values: bool = True) -> GivenSchema:
    def opened(table: ModelTable) -> Input:
        place = folder / SCHEMA_TABLES / table.name
        return _OwnTable(FileSet(place, place.data_files()), manifest["options"]["format"])

    return own_schema(str(folder), model, opened, has_values)


def output_at(folder: Location) -> Generated | GivenSchema:
    manifest, found = read_manifest(folder), list_tables(folder)
    model = model_of(folder, manifest)
    if problems := size_problems(sizes_of(found), manifest["files"]):
        raise InputError(f"{folder} differs from its manifest: {problems[0]}.")
    if isinstance(model, SchemaModel):
        return schema_output(folder, manifest, model)

    def opened(table: OutputTable) -> Input:
        place = folder if isinstance(table, Relation) else folder / table.name
        return _OwnTable(FileSet(place, list(of_table(found, table).values())), manifest["options"]["format"])

    return Generated(opened, manifest["counts"]["nodes"], model, described_by(manifest, model)[0])


def _table_input(graph: Graph, table: str) -> Input:
    name = "Graph" if table == EDGES else f"Graph's {table}"
    if not is_local(graph._sheet(table)):
        return FrameInput(graph.to_spark(table), name)
    rows = graph.to_arrow(table)
    return MemoryInput(name, rows.column_names, rows.column)


def _graph_input(graph: Graph) -> Generated | GivenSchema:
    if not isinstance(plan := graph._plan, Plan):
        return own_schema("Graph", plan.model, lambda table: _table_input(graph, table.name))
    nodes, job = plan.layout.histogram.nodes, generation_job(plan, FileOptions())
    return Generated(lambda table: _table_input(graph, table.name), nodes, plan.model, plan.layout.schema, job)


@dataclass(frozen=True)
class Given:
    """A graph's edges, and the node table that the options name."""

    edges: Input
    nodes: Input | None = None

    @property
    def name(self) -> str:
        return self.edges.name

    @property
    def generated(self) -> Generated | None:
        return self.edges if isinstance(self.edges, Generated) else None

    @property
    def places(self) -> list[Location]:
        return self.edges.places + (self.nodes.places if self.nodes else [])

    def source(self, options: ReadOptions) -> Source:
        return as_edges(self.edges.open(options), options)

    def node_table(self, edges: Source, options: ReadOptions) -> NodeTable | None:
        """The one that the options name, or else the one that comes with the edges."""
        if not options.reads_nodes:
            return None
        if (table := self.edges.own_nodes() if options.nodes is None else self.nodes) is None:
            raise InputError(f"{self.name} has no table of nodes. Give --nodes with the one that has those columns.")
        key = self.generated.schema.nodes.headings["id"] if self.generated else "id"
        return NodeTable(table, edges, replace(options, node_id=key) if options.nodes is None else options)

    def identity(self, options: ReadOptions) -> Any:
        of_edges = self.edges.identity(lambda: _selected(self.source(options)))
        nodes = self.node_table(self.source(options), options) if options.reads_nodes else None
        return [of_edges, nodes and nodes.input.identity(lambda: _selected(nodes.source()))]


def _selected(source: Source) -> tuple[Selection, Scan]:
    return source.selection, source.parts[0].scan


def _frame_in(graph: Any) -> Any:
    if isinstance(graph, Graph):
        name, sheet = next(iter(graph._built.sheets.items()))
        return None if is_local(sheet) else graph.to_spark(name)
    return next((found for found in (graph, getattr(graph, "edges", None)) if is_frame(found)), None)


def find_inputs(site: Site, graphs: Sequence[Any], options: ReadOptions) -> list[Given | GivenSchema]:
    """A missing or unusable input fails here, before anything is started or written."""
    given = [*graphs, options.nodes]
    site.reads_tables = any(isinstance(graph, str) and graph.startswith(TABLE_PREFIX) for graph in given)
    for frame in map(_frame_in, given):
        if frame is not None and site.spark is None:
            site.spark = frame.sparkSession
    inputs = [_find_any(site, graph, options) for graph in graphs]
    try:
        nodes = None if options.nodes is None else find_table(site, options.nodes, ReadOptions(src=0, dst=1))
    except InputError as error:
        raise InputError(f"--nodes: {error}") from None
    return [given if isinstance(given, GivenSchema) else Given(given, nodes) for given in inputs]


def find_table(site: Site, table: Any, options: ReadOptions) -> Input:
    if isinstance(found := _find_any(site, table, options), GivenSchema):
        raise InputError(f"{found.name} is a schema, and a single table is needed here.")
    return found


def _find_any(site: Site, graph: Any, options: ReadOptions) -> Input | GivenSchema:
    if isinstance(graph, Location):
        return _find_at(site, graph)
    if isinstance(graph, str | os.PathLike) and os.fspath(graph).lower().endswith(".toml"):
        return schema_at(site, site.locate(graph), options, partial(find_table, site, options=ReadOptions()))
    if isinstance(graph, str) and graph == "-":
        return StandardInput()
    if isinstance(graph, str) and graph.startswith(TABLE_PREFIX):
        return TableInput(site.session(f"only Spark can open {graph}"), graph)
    if isinstance(graph, str | os.PathLike):
        return _find_at(site, site.locate(graph))
    if isinstance(graph, Graph):
        return _graph_input(graph)
    if (frame := _frame_in(graph)) is not None:
        return FrameInput(frame) if frame is graph else GraphFrameInput(graph)
    if found := object_input(graph, options):
        return found
    raise InputError(
        "Expected a path, a Spark or pandas DataFrame, a PyArrow table, a NumPy array of pairs, or a graph from "
        f"GraphFrames, NetworkX or igraph, not a {type(graph).__name__}."
    )


def _find_at(site: Site, place: Location) -> Input | GivenSchema:
    if place.is_folder():
        if kind := lake_format(place):
            return LakeInput(place, kind, partial(site.session, f"only Spark can open the {kind} table {place}"))
        if (place / MANIFEST).exists() and ((place / EDGES).exists() or (place / SCHEMA_TABLES).exists()):
            return output_at(place)
        if (place / WORK / "claims").exists() or (place / WORK / "swap.json").exists():
            raise InputError(f"{place} is an unfinished output: it has no {MANIFEST}. Run its job again to finish it.")
    return FileInput(list_files(place))
