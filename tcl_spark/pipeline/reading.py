"""From an input to a sharded graph, on the engine that can read it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from tcl_spark.ingest.load import SourceGraph, load_graph
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.stores.local import LocalStore
from tcl_spark.ingest.table import NeedsSpark
from tcl_spark.pipeline.inputs import Given
from tcl_spark.pipeline.site import Site
from tcl_spark.pipeline.summary import describe_layout
from tcl_spark.runtime.progress import log
from tcl_spark.runtime.pythons import check_workers
from tcl_spark.storage.location import Location
from tcl_spark.storage.scratch import temporary_work


@contextmanager
def read_graph(site: Site, given: Given, options: ReadOptions, parent: Location | None) -> Iterator[SourceGraph]:
    """On Spark the graph is kept in a folder under `parent` for the length of the block."""
    source = given.source(options)
    table = given.node_table(source, options)
    log.info("reading %s: %s", source.name, describe_layout(source.table.detected | source.names))
    remote = [found.name for found in (given.edges, table and table.input) if found and found.needs_spark]
    reason = f"only Spark can open {[*remote, given.name][0]}"
    if site.is_local and not remote:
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
