"""Find or start the SparkSession."""

from __future__ import annotations

import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tcl_spark.runtime.bundle import ship_package, write_bundle
from tcl_spark.runtime.errors import TclSparkError
from tcl_spark.runtime.failures import is_spark_failure
from tcl_spark.runtime.java import check_java, driver_jvm, starting
from tcl_spark.runtime.progress import log
from tcl_spark.runtime.secrets import remember_secrets
from tcl_spark.runtime.settings import (
    DEFAULTS,
    Settings,
    apply_to_running,
    is_submitted,
    local_settings,
    site_settings,
    under_submitted,
    wants_connect,
)

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_CATALOG = "spark.sql.catalogImplementation"
_changing_settings = threading.RLock()  # or one job would put them back while another writes


def is_connect(spark: SparkSession) -> bool:
    return type(spark).__module__.startswith("pyspark.sql.connect")


def setting_of(spark: SparkSession, key: str) -> str:
    """Empty if it is unset, which Spark 3.5 and 4 report by different errors, or if a managed server hides it."""
    try:
        return spark.conf.get(key) or ""
    except Exception as error:
        if not is_spark_failure(error):
            raise
        return ""


@contextmanager
def temporary_settings(spark: SparkSession, settings: Settings) -> Iterator[None]:
    """For what Spark takes only from the session. A managed server may forbid some, and then keeps its own."""
    with _changing_settings:
        before = {key: setting_of(spark, key) for key in settings}
        changed = {key: value for key, value in settings.items() if before[key] not in ("", value)}
        apply_to_running(spark, changed)
        try:
            yield
        finally:
            with suppress(Exception):  # a dead JVM is the job's own error to report
                apply_to_running(spark, {key: before[key] for key in changed})


def active_session() -> SparkSession | None:
    """The caller's session, if any. It never starts one, nor imports PySpark."""
    if "pyspark.sql" not in sys.modules:
        return None
    from pyspark.errors import PySparkException
    from pyspark.sql import SparkSession

    try:
        return SparkSession.active()
    except PySparkException:
        return None


def import_pyspark() -> None:
    try:
        import pyspark  # noqa: F401
    except ImportError:
        try:
            import findspark  # it prefers SPARK_HOME to the pip copy, so it is the last resort

            findspark.init()
        except (ImportError, ValueError):
            raise TclSparkError("PySpark is not installed. Run pip install pyspark, or set SPARK_HOME.") from None


def _build(settings: Settings) -> SparkSession:
    from pyspark.sql import SparkSession

    return SparkSession.builder.config(map=dict(settings)).getOrCreate()


def _has_metastore(jvm: Any, settings: Settings) -> bool:
    """Hive support without a metastore would make a new, empty one in the current folder."""
    loader = jvm.java.lang.Thread.currentThread().getContextClassLoader()
    if loader.getResource("org/apache/hadoop/hive/conf/HiveConf.class") is None:
        return False
    is_set = any(re.search(r"hive\.i?metastore|javax\.jdo", key) for key in settings)
    return is_set or loader.getResource("hive-site.xml") is not None or os.path.isdir("metastore_db")


def _build_in(jvm: Any, settings: Settings, tables: bool) -> SparkSession:
    known = _settings_of_jvm() | settings
    if tables and _CATALOG not in known and _has_metastore(jvm, known):
        settings = settings | {_CATALOG: "hive"}
    return _build(settings)


def _settings_of_jvm() -> Settings:
    from pyspark import SparkConf

    return dict(SparkConf().getAll())


def _connect(settings: Settings) -> SparkSession:
    """A Spark Connect session, whose server need not have the package."""
    spark = _build({key: value for key, value in settings.items() if key == "spark.remote"})
    with tempfile.TemporaryDirectory() as folder:
        spark.addArtifacts(str(write_bundle(Path(folder, "tcl_spark.zip"))), pyfile=True)
    apply_to_running(spark, settings)
    return spark


def _launch(settings: Settings, verbose: bool, tables: bool) -> SparkSession:
    check_java()
    site = site_settings()
    chosen = site | settings
    is_local = chosen.get("spark.master", "local").startswith("local")
    if is_local:
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    defaults = DEFAULTS | (local_settings(chosen) if is_local else {})
    # Spark reads the site's file itself.
    settings = {key: value for key, value in defaults.items() if key not in site} | settings
    with starting(verbose):
        spark = _build_in(driver_jvm(settings), settings, tables)
    if not verbose:
        spark.sparkContext.setLogLevel("OFF")
    if not is_local:
        ship_package(spark)
    return spark


def _hush_accumulators(spark: SparkSession) -> None:
    """PySpark's thread for them prints a stack trace when the JVM dies, which the job reports in a sentence."""
    if server := getattr(spark.sparkContext, "_accumulatorServer", None):
        server.handle_error = lambda *_: None


def get_session(settings: Settings | None = None, verbose: bool = False, tables: bool = False) -> SparkSession:
    """The active session, or else a new one: as spark-submit or SPARK_REMOTE says, or in local mode.

    With `tables`, a new session sees the Hive metastore, if one is configured.
    """
    settings = settings or {}
    remember_secrets({**os.environ, **settings})
    if (spark := active_session()) is not None:
        apply_to_running(spark, settings)
        return spark
    import_pyspark()
    log.info("starting Spark")
    if wants_connect(settings):
        spark = _connect(settings)
    elif is_submitted():
        jvm = driver_jvm({})
        spark = _build_in(jvm, under_submitted(settings, _settings_of_jvm()), tables)
    else:
        spark = _launch(settings, verbose, tables)
    if not is_connect(spark):
        remember_secrets(dict(spark.sparkContext.getConf().getAll()))
        if not verbose:
            _hush_accumulators(spark)
    return spark


def scala_version(spark: SparkSession) -> str:
    """As in 2.13."""
    from pyspark.errors import PySparkException

    with suppress(PySparkException):  # a managed server may forbid reflection
        found = spark.sql("select reflect('scala.util.Properties', 'versionNumberString')").collect()[0][0]
        return found.rpartition(".")[0]
    return "2.12" if spark.version.startswith("3.") else "2.13"
