"""Folders whose files are not simply the rows, because a log says which of them are live."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress

from tcl_spark.runtime.errors import InputError, TclSparkError
from tcl_spark.storage.location import FileInfo, Location

DELTA, ICEBERG = "Delta", "Iceberg"
_MAX_LOG_BYTES = 1 << 30
_STREAM_LOG = "_spark_metadata"


def _format_of(folder: Location, has: Callable[[str], bool]) -> str | None:
    if has("_delta_log"):
        return DELTA
    if has(".hoodie"):
        return "Hudi"
    if has("metadata") and any(".metadata.json" in info.location.name for info in (folder / "metadata").children()):
        return ICEBERG
    return "Paimon" if has("snapshot") and has("schema") and has("manifest") else None


def lake_format(folder: Location) -> str | None:
    with suppress(TclSparkError):  # a folder above the input may be closed to this user
        return _format_of(folder, lambda name: (folder / name).exists())
    return None


def not_plain_files(folder: Location, kind: str) -> InputError:
    own_reader = f"{folder} itself or " if kind in (DELTA, ICEBERG) else ""
    return InputError(
        f"{folder} is a table in {kind} format, whose files include rows that are no longer in it. "
        f"Give {own_reader}table:NAME as the input."
    )


def refuse_within_lake(folders: Iterable[Location]) -> None:
    seen: set[str] = set()
    for folder in folders:
        while folder.uri not in seen and folder.uri.partition("://")[2].strip("/"):
            seen.add(folder.uri)
            if kind := lake_format(folder):
                raise not_plain_files(folder, kind)
            folder = folder.parent


def live_files(folder: Location, children: list[FileInfo]) -> list[FileInfo]:
    """Filter one listing of a walk. A table is refused, and a stream's output is cut to what it has committed."""
    names = {child.location.name for child in children}
    if kind := _format_of(folder, names.__contains__):
        raise not_plain_files(folder, kind)
    if any(re.match(r"(delete_)?delta_\d{7}_\d{7}", name) for name in names):
        raise not_plain_files(folder, "Hive's transactional")
    if _STREAM_LOG not in names:
        return children
    logs = b"".join(log.location.read(_MAX_LOG_BYTES) for log in (folder / _STREAM_LOG).data_files())
    committed = set(re.findall(r'"path":"[^"]*/([^"/]+)"', logs.decode()))
    return [file for file in folder.data_files() if file.location.name in committed]
