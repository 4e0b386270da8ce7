"""From an input to a sharded graph, on the engine that can read it."""

from __future__ import annotations

from contextlib import AbstractContextManager

from tcl_spark.ingest.load import SourceGraph, load_graph
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.pipeline.inputs import Given
from tcl_spark.pipeline.loading import loading
from tcl_spark.pipeline.site import Site
from tcl_spark.pipeline.summary import describe_layout
from tcl_spark.runtime.progress import log
from tcl_spark.storage.location import Location


def read_graph(
    site: Site, given: Given, options: ReadOptions, parent: Location | None
) -> AbstractContextManager[SourceGraph]:
    source = given.source(options)
    table = given.node_table(source, options)
    log.info("reading %s: %s", source.name, describe_layout(source.table.detected | source.names))
    inputs = [given.edges, *([table.input] if table else [])]
    return loading(site, given.name, inputs, parent, lambda it: load_graph(it.new_store(), source, table, options))


def scratch_parent(site: Site, *results: Location | None) -> Location | None:
    """Without a work folder, a remote result's own folder is one that all executors share."""
    return site.work_parent or next((result.parent for result in results if result and not result.is_local), None)
