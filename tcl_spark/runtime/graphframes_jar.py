"""GraphFrames' Python package ships no jar. Say which one to add."""

from __future__ import annotations

from importlib import metadata
from typing import TYPE_CHECKING

from tcl_spark.runtime.errors import TclSparkError
from tcl_spark.runtime.session import is_connect, scala_version

if TYPE_CHECKING:
    from graphframes import GraphFrame
    from pyspark.sql import DataFrame, SparkSession


def coordinates(spark: SparkSession) -> str:
    build = f"{'connect-' * is_connect(spark)}spark{spark.version[0]}_{scala_version(spark)}"
    try:
        return f"io.graphframes:graphframes-{build}:{metadata.version('graphframes-py')}"
    except metadata.PackageNotFoundError:
        return f"io.graphframes:graphframes-{build}:<the version of graphframes-py>"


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
