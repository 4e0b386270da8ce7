"""The names of tables in a catalog, and what to say to a session that lacks a metastore or a table format."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from tcl_spark.runtime.failures import full_text, is_spark_failure
from tcl_spark.runtime.session import scala_version

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

TABLE_PREFIX = "table:"
NO_METASTORE = (
    "This session sees no Hive metastore. For one, put hive-site.xml in Spark's conf folder or set "
    "spark.hadoop.hive.metastore.uris. A session of your own also needs enableHiveSupport()."
)
# Per format: its artifact, the release that is tested with Spark 3.5, and any further settings.
_JARS = {
    "delta": (
        "io.delta:delta-spark_{scala}",
        "3.3.2",
        " --conf spark.sql.extensions=io.delta.sql.DeltaSparkSessionExtension"
        " --conf spark.sql.catalog.spark_catalog=org.apache.spark.sql.delta.catalog.DeltaCatalog",
    ),
    "iceberg": ("org.apache.iceberg:iceberg-spark-runtime-{spark}_{scala}", "1.10.0", ""),
}
_NO_JAR = r"DATA_SOURCE_NOT_FOUND|Failed to find (the )?data source|ClassNotFound|DELTA_CONFIGURE_SPARK_SESSION"
_PART = r"`((?:[^`]|``)+)`|([^.`\s]+)"


def name_parts(name: str) -> list[str]:
    return [quoted.replace("``", "`") or bare for quoted, bare in re.findall(_PART, name)]


def is_table_name(name: str) -> bool:
    """Spark would replace ${...} by a setting's value, even within quotes."""
    return bool(re.fullmatch(rf"(?:{_PART})(?:\.(?:{_PART}))*", name)) and "${" not in name


def lacks_jar(error: Exception) -> bool:
    return is_spark_failure(error) and bool(re.search(_NO_JAR, full_text(error)))


def jar_advice(spark: SparkSession, kind: str) -> str:
    """For "delta" or "iceberg": a sentence without its full stop."""
    artifact, tested, settings = _JARS[kind]
    release = ".".join(spark.version.split(".")[:2])
    # From Spark 4.1 on, Delta has a jar for each release too.
    scala = f"{release}_" * (kind == "delta" and release not in ("3.5", "4.0")) + scala_version(spark)
    package = artifact.format(spark=release, scala=scala)
    version, which = (
        (tested, "") if release == "3.5" else ("VERSION", f", with a VERSION that supports Spark {release}")
    )
    return f"Start it with --conf spark.jars.packages={package}:{version}{settings}{which}"
