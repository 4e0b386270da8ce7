"""Learn a small model from a real graph and generate realistic graphs of any size from it, on Apache Spark."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from tcl_spark.runtime.errors import InputError, TclSparkError
from tcl_spark.runtime.version import VERSION as __version__

# An older Python gets this far. It would fail on the modules that follow, with a stack trace that hides the cause.
if sys.version_info < (3, 10):  # noqa: UP036
    sys.exit(
        f"tcl-spark: {sys.executable} is Python {sys.version_info[0]}.{sys.version_info[1]}, so set PYSPARK_PYTHON "
        "(spark.pyspark.python) to Python 3.10 or later, or ship one with --archives."
    )

if TYPE_CHECKING:
    from tcl_spark.api import compare, export, fit, generate, run, verify
    from tcl_spark.model.model import Model
    from tcl_spark.pipeline.graph import Graph

__all__ = [
    "Graph",
    "InputError",
    "Model",
    "TclSparkError",
    "__version__",
    "compare",
    "export",
    "fit",
    "generate",
    "run",
    "verify",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use: executors need only the kernels, and the command line tunes NumPy before importing it.
    if name in __all__:
        return getattr(import_module("tcl_spark.api"), name)
    raise AttributeError(f"module 'tcl_spark' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
