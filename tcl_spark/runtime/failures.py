"""Turn a failure inside Spark into one line that names the cause."""

import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from tcl_spark.runtime.errors import DamageError, InputError, TclSparkError
from tcl_spark.runtime.secrets import redact

_WORKER_MEMORY = (
    "Raise spark.executor.memoryOverhead, or run fewer tasks at once (spark.executor.cores, or N in local[N]). "
    "--dry-run estimates what a task needs."
)
_HEAP = "Raise spark.executor.memory, or in local mode spark.driver.memory. --dry-run estimates what a task needs."
_OUT_OF_HEAP_CODE = 52
# A JVM that is on its way out still answers, and its errors then hide the cause.
_SHUTTING_DOWN = r"SparkContext was shut down|SparkContext\.\w+\(\)\W+ is null"
_EXIT_SECONDS = 10


def choose_python() -> str:
    return (
        f"set PYSPARK_PYTHON (spark.pyspark.python) to a Python {sys.version_info[0]}.{sys.version_info[1]} with "
        "NumPy, PyArrow, pandas and Numba, or ship one with --archives."
    )


# Signs in a failure's text, the surest first.
_KNOWN = {
    r"No space left on device|Disk quota exceeded|QuotaExceededException|DiskOutOfSpace": (
        "The disk is full. Free some space in the output, the work folder or spark.local.dir (--dry-run estimates "
        "the need), then run the same command to resume."
    ),
    r"No module named '?tcl_spark": (
        "The executors do not have tcl-spark. Run `tcl-spark bundle tcl_spark.zip` and pass it with --py-files."
    ),
    r"No module named '?distutils": (
        "PySpark 3.5 needs setuptools from Python 3.12 on, so pip install setuptools for the driver and the executors."
    ),
    r"No module named '?(numpy|pyarrow|pandas)|lacks numba|PACKAGE_NOT_INSTALLED|UNSUPPORTED_PACKAGE_VERSION": (
        f"The executors' Python lacks a library, so {choose_python()}"
    ),
    r"VERSION_MISMATCH|has different version|Cannot run program|Error from python worker|port number (from|in)": (
        f"The executors' Python is missing or not the driver's version, so {choose_python()}"
    ),
    r"spark\.driver\.maxResultSize": "The driver's limit on results ran out. Raise spark.driver.maxResultSize.",
    r"Direct buffer memory|direct buffer|OutOfDirectMemory|arrow\.memory\.OutOfMemory": (
        f"A JVM ran out of memory outside its heap. Raise -XX:MaxDirectMemorySize if it is set. {_WORKER_MEMORY}"
    ),
    rf"OutOfMemoryError|exited with code {_OUT_OF_HEAP_CODE}|[Ee]xit (code|status):? {_OUT_OF_HEAP_CODE}": (
        f"A JVM ran out of heap. {_HEAP}"
    ),
    r"MemoryError": f"A Python worker ran out of memory. {_WORKER_MEMORY}",
    r"Python worker exited unexpectedly|Python worker process terminated": (
        f"A Python worker was killed, most likely because its machine or container ran out of memory. {_WORKER_MEMORY}"
    ),
    r"ExecutorLostFailure|OOMKilled|exceeding (physical )?memory limits|FetchFailedException": (
        f"Executors died again and again, most likely because their containers ran out of memory. {_WORKER_MEMORY}"
    ),
}


def is_spark_failure(error: BaseException) -> bool:
    return type(error).__module__.startswith(("pyspark", "py4j"))


def full_text(error: BaseException) -> str:
    """The message with its Java causes, which some of PySpark's exceptions leave out."""
    return f"{error}\n{getattr(error, '_stackTrace', None) or getattr(error, 'stackTrace', None) or ''}"


def root_cause(error: BaseException) -> str:
    text = full_text(error)
    python = re.findall(r"(?m)^\s*(?:[a-z_.]+\.)?\w+Error: .*", text)
    java = re.findall(r"(?m)^Caused by: (.*)", text)
    lines = python[-1:] or java[-1:] or [line for line in text.splitlines() if "An error occurred while" not in line]
    return redact(next((line.strip() for line in lines if line.strip()), type(error).__name__).lstrip(": "))[:500]


def _lost_jvm(error: BaseException) -> str | None:
    """If the driver's JVM has ended, why. Its exit code is known if it was ours to launch."""
    gateway = getattr(getattr(sys.modules.get("pyspark"), "SparkContext", None), "_gateway", None)
    if gateway is None:
        return None
    answers, code = False, None
    with suppress(Exception):
        answers = gateway.jvm.java.lang.System.nanoTime() is not None
    if answers and not re.search(_SHUTTING_DOWN, full_text(error)):
        return None
    with suppress(AttributeError, subprocess.TimeoutExpired):
        code = gateway.proc.wait(_EXIT_SECONDS)
    if answers and code is None:
        return None
    if code == _OUT_OF_HEAP_CODE or "OutOfMemoryError" in full_text(error):
        return "Spark's JVM ran out of heap and ended. Raise spark.driver.memory, then run the same command to resume."
    how = "ended" if code is None else "was killed" if code < 0 else f"ended with code {code}"
    return (
        f"Spark's JVM {how}, most likely because the machine or container ran out of memory. Give it more, or lower "
        "spark.driver.memory so that the Python workers fit beside it, then run the same command to resume."
    )


def known_failure(error: BaseException) -> TclSparkError | None:
    if isinstance(error, MemoryError):
        return TclSparkError(
            "This process ran out of memory. Give it more, or use --engine spark, which works on disk."
        )
    if isinstance(error, InputError):
        return None
    if isinstance(error, DamageError):
        return TclSparkError(f"The work folder is damaged: {error}. Run the job again, and it will start over.")
    if lost := _lost_jvm(error):
        return TclSparkError(lost)
    if isinstance(error, TclSparkError):
        return None
    text = full_text(error)
    advice = next((advice for sign, advice in _KNOWN.items() if re.search(sign, text)), None)
    return TclSparkError(f"{advice} ({root_cause(error)})") if advice else None


@contextmanager
def explained() -> Iterator[None]:
    """Raise a failure with a known cause as a TclSparkError, and any other as it is."""
    try:
        yield
    except Exception as error:
        if known := known_failure(error):
            raise known from error
        raise


def explain(error: BaseException) -> TclSparkError:
    if known := known_failure(error):
        return known
    if isinstance(error, TclSparkError):
        return error
    return TclSparkError(f"{'Spark failed' if is_spark_failure(error) else 'Failed'}: {root_cause(error)}")
