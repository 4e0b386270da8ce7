"""Turn a failure inside Spark into one line that names the cause."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote

from tcl_spark.errors import InputError, TclSparkError
from tcl_spark.storage.location import Location
from tcl_spark.storage.secrets import redact

_KNOWN = {
    r"No space left on device|Disk quota exceeded|QuotaExceededException|DiskOutOfSpace": (
        "The disk is full. Free some space in the output, the work folder or spark.local.dir (--dry-run estimates "
        "the need), then run the same command to resume."
    ),
    r"No module named '?tcl_spark": (
        "The executors do not have tcl-spark. Run `tcl-spark bundle tcl_spark.zip` and pass it with --py-files."
    ),
    r"OutOfMemoryError|MemoryError": "Spark ran out of memory. --dry-run estimates what a task needs.",
}
_UNREADABLE = re.compile(
    r"FAILED_READ_FILE|while reading file|CANNOT_READ_FILE_FOOTER|Could not read footer|not a Parquet file|"
    r"Malformed ORC|cannot be converted|Unexpected end of input stream|unexpected end of stream|Gzip stream CRC|"
    r"incorrect data check|invalid (stored )?block|invalid distance|crc error",
    re.IGNORECASE,
)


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


def explain(error: BaseException) -> TclSparkError:
    text = full_text(error)
    advice = next((advice for sign, advice in _KNOWN.items() if re.search(sign, text)), None)
    if advice:
        return TclSparkError(f"{advice} ({root_cause(error)})")
    return TclSparkError(f"{'Spark failed' if is_spark_failure(error) else 'Failed'}: {root_cause(error)}")


@contextmanager
def reading(name: str, files: list[Location]) -> Iterator[None]:
    """Report a damaged input file as bad input, by name."""
    try:
        yield
    except Exception as error:
        if not (is_spark_failure(error) and _UNREADABLE.search(text := full_text(error))):
            raise
        named = [file for file in files if file.uri.partition(":")[2].lstrip("/") in unquote(text)]
        file = max(named, key=lambda file: len(file.uri)) if named else name
        raise InputError(f"{file} is truncated, corrupt or unlike the other parts: {root_cause(error)}") from None
