"""The manifest: written last, so that its presence means a finished output."""

import json
import re
from collections.abc import Sequence
from typing import Any, TypeVar

from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.graph import EDGES, SCHEMA_TABLES, TABLES
from tcl_spark.schema.table import TABLE_NAME, TableSchema
from tcl_spark.storage.documents import format_version_of, read_json
from tcl_spark.storage.location import FileInfo, Location

FORMAT_VERSION = 4
MANIFEST = "manifest.json"
EXPORT = "export"  # the key that marks the manifest of an export
FORMATS = ("parquet", "csv", "tsv")
PERIOD_FOLDER = r"(day|month|year)=(-?\d+(?:-\d\d){0,2})"  # within the edges of a log
MAX_MANIFEST_BYTES = 256 << 20

T = TypeVar("T")
Manifest = dict[str, Any]  # as users get it


def format_checksum(value: int) -> str:
    return f"{value % 2**64:016x}"


def is_table_file(name: str) -> bool:
    """Whether a name from a manifest stays inside the output's tables. Such names get deleted on overwrite."""
    return table_of(name) is not None and name.rpartition("/")[2] not in (".", "..")


def table_of(file: str) -> str | None:
    """The folder of the table that a file belongs to."""
    found = re.fullmatch(rf"({EDGES}|{SCHEMA_TABLES}/{TABLE_NAME})/{PERIOD_FOLDER}/[^/]+", file)
    found = found or re.fullmatch(rf"({'|'.join(TABLES)}|{SCHEMA_TABLES}/{TABLE_NAME})/[^/]+", file)
    return found[1] if found else None


def _has_graph(manifest: Manifest) -> bool:
    counts = manifest["counts"]
    return (
        all(type(counts[name]) is int for name in ("nodes", "edges", "isolated_nodes"))
        and all(type(counts.get(name, 0)) is int for name in ("mutual_arcs", "distinct_edges"))
        and all(type(count) is int for name in ("sides", "labels") for count in counts.get(name, ()))
        and manifest["id_type"] in ("bigint", "string")
    )


def _has_tables(manifest: Manifest) -> bool:
    return all(
        type(table["rows"]) is int and isinstance(table["checksum"], str) and isinstance(table["strays"], dict)
        for table in manifest[SCHEMA_TABLES].values()
    )


def is_cut_short(file: Location) -> bool:
    """Whether a file is there and is not JSON, as a kill leaves it on storage that shows a file early."""
    if (info := file.info()) is None or info.is_folder or info.size > MAX_MANIFEST_BYTES:
        return False
    try:
        json.loads(file.read(info.size))
    except ValueError:
        return True
    return False


def read_manifest(output: Location) -> Manifest:
    source = output / MANIFEST
    if not source.exists():
        raise InputError(f"{output} has no {MANIFEST}, so it is not a finished tcl-spark output.")
    try:
        manifest = read_json(source, "manifest", MAX_MANIFEST_BYTES)
    except InputError:
        if is_cut_short(source):
            raise InputError(f"{source} is empty or half written. Run its job again with --overwrite.") from None
        raise
    if EXPORT in manifest:
        raise InputError(f"{output} is an export, and not an output. Give another folder.")
    format_version_of(source, manifest, FORMAT_VERSION)
    try:
        sound = (
            all(is_table_file(name) and type(size) is int for name, size in manifest["files"].items())
            and (_has_tables if SCHEMA_TABLES in manifest else _has_graph)(manifest)
            and manifest["options"]["format"] in FORMATS
            and isinstance(manifest["checksum"], str)
        )
    except (KeyError, TypeError, AttributeError):
        sound = False
    if not sound:
        raise InputError(f"{source} is damaged or not tcl-spark's: check its files, counts, options and checksum.")
    return manifest


def list_tables(output: Location, tables: Sequence[str] = (*TABLES, SCHEMA_TABLES)) -> dict[str, FileInfo]:
    """Every data file of the tables, by its path within the output."""
    return {
        info.location.uri.removeprefix(output.uri.rstrip("/") + "/"): info
        for table in tables
        for info in (output / table).data_files()
    }


def of_table(by_file: dict[str, T], table: TableSchema) -> dict[str, T]:
    return {name: value for name, value in by_file.items() if name.startswith(f"{table.name}/")}


def sizes_of(files: dict[str, FileInfo]) -> dict[str, int]:
    return {name: info.size for name, info in files.items()}


def size_problems(found: dict[str, int], files: dict[str, int]) -> list[str]:
    problems = [f"{name} is missing" for name in files if name not in found]
    problems += [f"{name} is not in the manifest" for name in found if name not in files]
    return problems + [
        f"{name} has {found[name]:,} bytes instead of {size:,}"
        for name, size in files.items()
        if found.get(name, size) != size
    ]
