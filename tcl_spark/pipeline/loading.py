"""Load inputs on the local engine if that was asked for and can read them, and otherwise on Spark."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from tcl_spark.ingest.stores.base import ChunkStore
from tcl_spark.ingest.stores.local import LocalStore
from tcl_spark.ingest.table import Input, NeedsSpark
from tcl_spark.pipeline.site import Site
from tcl_spark.runtime.progress import log
from tcl_spark.runtime.pythons import check_workers
from tcl_spark.shards.engines.base import Engine
from tcl_spark.shards.engines.local import LocalEngine
from tcl_spark.storage.location import Location
from tcl_spark.storage.scratch import temporary_work

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

T = TypeVar("T")


class Loader(NamedTuple):
    new_store: Callable[[], ChunkStore]
    engine: Engine  # of any size
    spark: SparkSession | None


@contextmanager
def loading(
    site: Site, name: str, inputs: Iterable[Input], parent: Location | None, load: Callable[[Loader], T]
) -> Iterator[T]:
    """On Spark the result is kept in a folder under `parent` for the length of the block."""
    remote = [found.name for found in inputs if found.needs_spark]
    reason = f"only Spark can open {[*remote, name][0]}"
    if site.is_local and not remote:
        try:
            loaded = load(Loader(LocalStore, LocalEngine(1, 1), None))
        except NeedsSpark as error:
            reason = str(error)
        else:
            yield loaded
            return
    if site.is_local:
        log.info("reading on Spark, because %s", reason)
    spark = site.session(reason)
    check_workers(spark)
    from tcl_spark.ingest.stores.spark import SparkStore
    from tcl_spark.shards.engines.spark import SparkEngine

    with temporary_work(spark, parent) as work:
        access = site.access(work)
        yield load(Loader(lambda: SparkStore(spark, work, access), SparkEngine(spark, work, 1, 0, access), spark))
