"""Check the driver's and the executors' Python before a job depends on them. Imports no NumPy."""

from __future__ import annotations

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

from tcl_spark.runtime.bundle import ship_package
from tcl_spark.runtime.errors import TclSparkError
from tcl_spark.runtime.failures import choose_python, explained, root_cause
from tcl_spark.runtime.progress import log
from tcl_spark.runtime.session import is_connect

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_WORKER_LIBRARIES = ("numpy", "pyarrow", "pandas", "numba")
# They would report the probe's failure first, with a stack trace for every retry.
# The last one also warns when no executor comes, which must still show.
_QUIET_LEVELS = {
    "org.apache.spark.scheduler.TaskSetManager": "OFF",
    "org.apache.spark.scheduler.DAGScheduler": "OFF",
    "org.apache.spark.executor.Executor": "OFF",
    "org.apache.spark.scheduler.TaskSchedulerImpl": "WARN",
}
_checked: WeakSet[Any] = WeakSet()


def require_libraries(*names: str, purpose: str = "tcl-spark") -> None:
    if missing := [name for name in names if find_spec(name) is None]:
        raise TclSparkError(
            f"{sys.executable} lacks {' and '.join(missing)}, which {purpose} needs, so pip install "
            f"{' '.join(missing)} there or set PYSPARK_PYTHON (spark.pyspark.python) to a Python that has all it needs."
        )


@contextmanager
def _without_task_logs(jvm: Any) -> Iterator[None]:
    log4j = jvm.org.apache.logging.log4j
    levels = {name: log4j.LogManager.getLogger(name).getLevel() for name in _QUIET_LEVELS}
    try:
        for name, quiet in _QUIET_LEVELS.items():
            if not levels[name].isMoreSpecificThan(level := log4j.Level.toLevel(quiet)):
                log4j.core.config.Configurator.setLevel(name, level)
        yield
    finally:
        for name, level in levels.items():
            log4j.core.config.Configurator.setLevel(name, level)


def _for_distutils() -> list[str]:
    """PySpark 3.5 imports distutils, which only setuptools provides from Python 3.12 on."""
    import pyspark

    return ["setuptools"] if sys.version_info >= (3, 12) and pyspark.__version__.startswith("3.") else []


def _missing_on_an_executor(spark: SparkSession) -> list[str]:
    def missing(name: str) -> bool:  # nested, so that it travels whole to a Python that lacks this package
        import importlib.util

        return importlib.util.find_spec(name) is None

    with _without_task_logs(spark._jvm):
        return (
            spark.sparkContext.parallelize([*_WORKER_LIBRARIES, *_for_distutils(), "tcl_spark"], 1)
            .filter(missing)
            .collect()
        )


def check_workers(spark: SparkSession) -> None:
    """Once for each Spark. Under Spark Connect only a failing job can tell, and `explain` then advises alike."""
    require_libraries("pandas", *_for_distutils(), purpose="PySpark")
    from pyspark.sql.pandas.utils import require_minimum_pandas_version, require_minimum_pyarrow_version

    try:
        require_minimum_pyarrow_version()
        require_minimum_pandas_version()
    except ImportError as error:
        raise TclSparkError(f"Upgrade a library of {sys.executable} with pip: {root_cause(error)}") from None
    if is_connect(spark) or (context := spark.sparkContext) in _checked:
        return
    if not (str(context.master).startswith("local") and shutil.which(context.pythonExec) == sys.executable):
        log.info("checking an executor's Python")
        with explained():
            missing = _missing_on_an_executor(spark)
        if libraries := [name for name in missing if name != "tcl_spark"]:
            raise TclSparkError(f"The executors' Python lacks {' and '.join(libraries)}, so {choose_python()}")
        if missing:
            ship_package(spark)
    _checked.add(context)
