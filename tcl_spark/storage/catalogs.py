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
# By format and release of Spark, with S for the version of Scala: a jar that has been published.
_JARS = {
    "delta": {
        "3.5": "io.delta:delta-spark_S:3.3.2",
        **{release: f"io.delta:delta-spark_{release}_S:4.4.1" for release in ("4.0", "4.1", "4.2")},
        "4.3": "io.delta:delta-spark_4.3_S:4.5.0",
    },
    "iceberg": {
        release: f"org.apache.iceberg:iceberg-spark-runtime-{release}_S:{version}"
        for release, version in (("3.5", "1.10.0"), ("4.0", "1.12.0"), ("4.1", "1.12.0"))
    },
}
_DELTA_SETTINGS = (
    " --conf spark.sql.extensions=io.delta.sql.DeltaSparkSessionExtension"
    " --conf spark.sql.catalog.spark_catalog=org.apache.spark.sql.delta.catalog.DeltaCatalog"
)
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
    jars, release = _JARS[kind], ".".join(spark.version.split(".")[:2])
    start = "Start it"
    if release not in jars:
        start = f"No {kind} jar is known for Spark {release}. Use Spark {max(jars)}, as from "
        start += f"pip install 'pyspark=={max(jars)}.*', and start it"
    package = jars.get(release, jars[max(jars)]).replace("_S:", f"_{scala_version(spark)}:")
    return f"{start} with --conf spark.jars.packages={package}{_DELTA_SETTINGS * (kind == 'delta')}"
