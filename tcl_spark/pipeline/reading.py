"""From whatever a user gives as a graph to a sharded one, on the engine that can read it."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from tcl_spark.ingest.ends.request import EdgeRequest, of_a_graph
from tcl_spark.ingest.frames import FrameInput, GraphFrameInput, is_frame
from tcl_spark.ingest.lakes import lake_format
from tcl_spark.ingest.load import SourceGraph, load_graph
from tcl_spark.ingest.nodes.table import NodeTable
from tcl_spark.ingest.objects import GraphInput, MemoryInput, object_input
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.paths import PathInput, StandardInput
from tcl_spark.ingest.request import Request
from tcl_spark.ingest.source import Input, NeedsSpark, Source
from tcl_spark.ingest.stores.local import LocalStore
from tcl_spark.ingest.tables import LakeInput, TableInput
from tcl_spark.pipeline.building import generation_job
from tcl_spark.pipeline.graph import Graph
from tcl_spark.pipeline.site import Site
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.progress import log
from tcl_spark.runtime.pythons import check_workers
from tcl_spark.storage.catalogs import TABLE_PREFIX
from tcl_spark.storage.location import Location
from tcl_spark.storage.scratch import temporary_work
from tcl_spark.tables.options import FileOptions


class _GeneratedInput(Input):
    name = "Graph"

    def __init__(self, graph: Graph, site: Site) -> None:
        self._graph, self._plan, self.model = graph, graph._plan, graph._plan.model
        self.schema = self._plan.layout.schema
        self.needs_spark = not (site.is_local and graph._built.is_local)
        self._edges = (
            FrameInput(graph.edges, "Graph")
            if self.needs_spark
            else GraphInput("Graph", graph.to_arrow(), self.declared_nodes())
        )

    def open(self, request: Request) -> Source:
        return self.with_own_traits(self._edges.open(of_a_graph(request)))

    def identity(self, request: Request) -> Any:
        return generation_job(self._plan, FileOptions())

    def declared_nodes(self) -> int:
        return self._plan.layout.histogram.nodes

    def own_nodes(self) -> tuple[Input, ReadOptions]:
        if self.needs_spark:
            return FrameInput(self._graph.vertices, "Graph's vertices"), ReadOptions()
        table = self._graph.to_arrow("vertices")
        return MemoryInput("Graph's vertices", table.column_names, table.column), ReadOptions()


def _frame_in(graph: Any) -> Any:
    if isinstance(graph, Graph):
        return None if graph._built.is_local else graph.edges
    return next((found for found in (graph, getattr(graph, "edges", None)) if is_frame(found)), None)


def find_inputs(site: Site, graphs: Sequence[Any], options: ReadOptions) -> list[Input]:
    """A missing or unusable input fails here, before anything is started or written."""
    given = [*graphs, options.nodes]
    site.reads_tables = any(isinstance(graph, str) and graph.startswith(TABLE_PREFIX) for graph in given)
    for frame in map(_frame_in, given):
        if frame is not None and site.spark is None:
            site.spark = frame.sparkSession
    inputs = [_find(site, graph, options) for graph in graphs]
    if options.nodes is not None:
        try:
            table = _find(site, options.nodes, ReadOptions(src=0, dst=1))
        except InputError as error:
            raise InputError(f"--nodes: {error}") from None
        for found in inputs:
            found.node_table = table
    return inputs


def _find(site: Site, graph: Any, options: ReadOptions) -> Input:
    if isinstance(graph, str) and graph == "-":
        return StandardInput()
    if isinstance(graph, str) and graph.startswith(TABLE_PREFIX):
        return TableInput(site.session(f"only Spark can open {graph}"), graph)
    if isinstance(graph, str | os.PathLike):
        place = site.locate(graph)
        if place.is_folder() and (kind := lake_format(place)):
            return LakeInput(place, kind, partial(site.session, f"only Spark can open the {kind} table {place}"))
        return PathInput(place)
    if isinstance(graph, Graph):
        return _GeneratedInput(graph, site)
    if (frame := _frame_in(graph)) is not None:
        return FrameInput(frame) if frame is graph else GraphFrameInput(graph)
    if found := object_input(graph, options):
        return found
    raise InputError(
        "Expected a path, a Spark or pandas DataFrame, a PyArrow table, a NumPy array of pairs, or a graph from "
        f"GraphFrames, NetworkX or igraph, not a {type(graph).__name__}."
    )


@contextmanager
def read_graph(site: Site, given: Input, options: ReadOptions, parent: Location | None) -> Iterator[SourceGraph]:
    """On Spark the graph is kept in a folder under `parent` for the length of the block."""
    source, reason = given.open(EdgeRequest(options)), f"only Spark can open {given.name}"
    needs_spark = given.needs_spark
    if (table := NodeTable.of(given, options)) and table.given.needs_spark and not needs_spark:
        needs_spark, reason = True, f"only Spark can open {table.given.name}"
    if site.is_local and not needs_spark:
        try:
            graph = load_graph(LocalStore(), source, table, options)
        except NeedsSpark as error:
            reason = str(error)
        else:
            yield graph
            return
    if site.is_local:
        log.info("reading on Spark, because %s", reason)
    spark = site.session(reason)
    check_workers(spark)
    from tcl_spark.ingest.stores.spark import SparkStore

    with temporary_work(spark, parent) as work:
        yield load_graph(SparkStore(spark, work, site.access(work)), source, table, options)


def scratch_parent(site: Site, *results: Location | None) -> Location | None:
    """Without a work folder, a remote result's own folder is one that all executors share."""
    return site.work_parent or next((result.parent for result in results if result and not result.is_local), None)
