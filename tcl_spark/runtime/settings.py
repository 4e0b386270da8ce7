"""Spark's settings: our defaults, the installation's own, and what can still be set on a running session."""

from __future__ import annotations

import os
import re
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from tcl_spark.runtime import machine
from tcl_spark.runtime.failures import root_cause
from tcl_spark.runtime.progress import log

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

Settings = dict[str, str]

# They apply only where the user has said nothing. The shuffle carries large rows that hardly compress.
DEFAULTS = {
    "spark.app.name": "tcl-spark",
    "spark.shuffle.compress": "false",
    "spark.shuffle.sort.bypassMergeThreshold": "0",  # the bypass writer writes every byte twice
    # These detect a retried stage that gave other rows, which keyed draws rule out.
    "spark.sql.shuffle.orderIndependentChecksum.enabled": "false",
    "spark.sql.shuffle.orderIndependentChecksum.enableFullRetryOnMismatch": "false",
    "spark.sql.execution.arrow.maxBytesPerBatch": "2m",  # small enough for the JVM to reuse its buffers
    "spark.shuffle.file.buffer": "1m",
    "spark.buffer.size": str(1 << 20),
    "spark.ui.showConsoleProgress": "false",
    **{f"spark.executorEnv.{name}": value for name, value in machine.allocator_environment().items()},
}
# The JVM has read these before any Python runs.
_FIXED_AT_LAUNCH = re.compile(
    r"spark\.(driver\.(memory.*|cores|extra.*|defaultJavaOptions)|jars\.(packages|ivy.*|repositories|excludes)|submit\..*)"
)
_JAVA_VARIABLES = ("JAVA_TOOL_OPTIONS", "_JAVA_OPTIONS", "JDK_JAVA_OPTIONS", "SPARK_SUBMIT_OPTS", "PYSPARK_SUBMIT_ARGS")
_ESCAPES = {"t": "\t", "n": "\n", "r": "\r", "f": "\f"}


def setting_text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def spark_home() -> Path:
    package = find_spec("pyspark")
    return Path(os.environ.get("SPARK_HOME") or os.path.dirname((package and package.origin) or os.devnull))


def _site_file(name: str) -> str:
    file = Path(os.environ.get("SPARK_CONF_DIR") or spark_home() / "conf", name)
    return file.read_text("utf-8", "replace") if file.is_file() else ""


def parse_properties(text: str) -> Settings:
    """A Java properties file, as Spark reads it."""

    def unescaped(escaped: str) -> str:
        return re.sub(
            r"\\(?:u([0-9a-fA-F]{4})|(.?))",
            lambda found: chr(int(found[1], 16)) if found[1] else _ESCAPES.get(found[2], found[2]),
            escaped,
        )

    # A comment, or an entry in which a backslash protects any character, a line break included.
    entries = re.findall(r"(?s)\s*(?:[#!][^\n]*|((?:\\.|[^\n\\])+))", text)
    lines = (re.sub(r"(?s)\\\n[ \t\f]*|(\\.)", r"\1", entry) for entry in entries if entry.strip())
    pairs = (re.findall(r"^((?:\\.|[^\s=:\\])*)\s*[=:]?\s*(.*)", line)[0] for line in lines)
    return {unescaped(key): unescaped(value).strip(" \t\f") for key, value in pairs}


def site_settings() -> Settings:
    """The installation's spark-defaults.conf, which must win over our defaults."""
    found = parse_properties(_site_file("spark-defaults.conf"))
    return {key: value for key, value in found.items() if key.startswith("spark.")}


def local_settings(chosen: Settings) -> Settings:
    """Our defaults for local mode, given what the user has chosen."""
    # G1 handles megabyte rows poorly. But a JVM that is told of two collectors does not start.
    options = [value for key, value in chosen.items() if key.startswith("spark.driver.")]
    options += [
        *(os.environ.get(name, "") for name in _JAVA_VARIABLES),
        _site_file("java-opts"),
        _site_file("spark-env.sh"),
    ]
    collector = "" if re.search(r"-XX:\+Use\w+GC\b", " ".join(options)) else "-XX:+UseParallelGC "
    cores = machine.cores()
    # The kernels run in Python workers, which need about as much again.
    heap = max(min((1 + cores) << 30, machine.memory_bytes() * 2 // 5), 1 << 30)
    return {
        "spark.master": f"local[{cores}]",
        "spark.driver.memory": f"{heap >> 20}m",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.defaultJavaOptions": f"{collector}-XX:+IgnoreUnrecognizedVMOptions -XX:+UseTransparentHugePages",
        "spark.sql.shuffle.partitions": str(4 * cores),
        "spark.shuffle.checksum.enabled": "false",
        "spark.ui.enabled": "false",
    }


def is_submitted() -> bool:
    return "PYSPARK_GATEWAY_PORT" in os.environ


def wants_connect(settings: Settings) -> bool:
    return "SPARK_REMOTE" in os.environ or "spark.remote" in settings


def expects_cluster(settings: Settings) -> bool:
    """Whether a path without a scheme might belong to a file system other than this machine's."""
    if is_submitted() or wants_connect(settings) or "HADOOP_CONF_DIR" in os.environ or "YARN_CONF_DIR" in os.environ:
        return True
    return any("fs.default" in key for key in {**site_settings(), **settings})


def under_submitted(settings: Settings, submitted: Settings) -> Settings:
    """What to add to the settings of spark-submit, which win."""
    for key, value in settings.items():
        if key in submitted and submitted[key] != value:
            log.warning("%s has no effect, because spark-submit or spark-defaults.conf has set it.", key)
        elif key not in submitted and _FIXED_AT_LAUNCH.fullmatch(key):
            log.warning("%s has no effect, because the driver is already running. Give it to spark-submit.", key)
    return {key: value for key, value in {**DEFAULTS, **settings}.items() if key not in submitted}


def apply_to_running(spark: SparkSession, settings: Settings) -> None:
    for key, value in settings.items():
        if key != "spark.remote" and not _takes_effect(spark, key, value):
            log.warning("%s has no effect, because Spark is already running. Set it where Spark is started.", key)


def _takes_effect(spark: SparkSession, key: str, value: str) -> bool:
    from pyspark.errors import PySparkException

    try:
        if spark.conf.isModifiable(key) or key.startswith(("spark.sql.catalog.", "spark.tcl.")):
            spark.conf.set(key, value)
        elif key.startswith("spark.hadoop."):  # a session passes its own settings on to Hadoop, without the prefix
            spark.conf.set(key.removeprefix("spark.hadoop."), value)
        else:
            return spark.conf.get(key, None) == value
    except PySparkException as error:
        log.warning("Spark refuses %s: %s", key, root_cause(error))
    return True
