"""GraphFrames' Python package ships no jar. Find the right one, or say how to add it."""

from __future__ import annotations

import os
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

from tcl_spark.runtime.errors import TclSparkError
from tcl_spark.runtime.session import is_connect, scala_version

if TYPE_CHECKING:
    from graphframes import GraphFrame
    from pyspark.sql import DataFrame, SparkSession


def _build(spark: SparkSession | None) -> tuple[str, str]:
    """The artifact suffix for this Spark or the one that would be launched, and the Python package's version."""
    import pyspark

    try:
        version = metadata.version("graphframes-py")
    except metadata.PackageNotFoundError:
        version = "<the version of graphframes-py>"
    return f"spark{(spark.version if spark else pyspark.__version__)[0]}_{scala_version(spark)}", version


def coordinates(spark: SparkSession | None = None) -> str:
    (suffix, version), connect = _build(spark), spark is not None and is_connect(spark)
    return f"io.graphframes:graphframes-{'connect-' * connect}{suffix}:{version}"


def cached_jars() -> list[Path]:
    """Both jars, if an earlier --packages or Maven has left them on this machine."""
    suffix, version = _build(None)
    home, found = Path(os.path.expanduser("~")), []
    for artifact in (f"graphframes-{suffix}", f"graphframes-graphx-{suffix}"):
        name = f"{artifact}-{version}.jar"
        places = [home / ".m2/repository/io/graphframes" / artifact / version / name]
        places += home.glob(f".ivy2*/jars/io.graphframes_{name}")
        found += [place for place in places if place.is_file()][:1]
    return found if len(found) == 2 else []


def make_graphframe(vertices: DataFrame, edges: DataFrame) -> GraphFrame:
    spark = edges.sparkSession
    try:
        from graphframes import GraphFrame
    except ImportError as error:
        raise TclSparkError(f"GraphFrames cannot be imported ({error}). Run pip install graphframes-py.") from None
    try:
        graph = GraphFrame(vertices, edges)
        if is_connect(spark):
            _ = graph.triplets.schema  # the first call that reaches the server
    except Exception as error:
        if not (is_connect(spark) or "ClassNotFound" in str(error) or "JavaPackage" in str(error)):
            raise
        raise TclSparkError(
            f"Spark lacks the GraphFrames jar. Start it with --packages {coordinates(spark)} "
            "(the setting spark.jars.packages)."
        ) from None
    return graph
