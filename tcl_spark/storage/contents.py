"""The two kinds of folder that a job publishes: an output, and an export of one."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.graph import SCHEMA_TABLES, TABLES
from tcl_spark.storage.documents import format_version_of, read_json
from tcl_spark.storage.location import FileInfo, Location
from tcl_spark.storage.manifest import (
    EXPORT,
    MANIFEST,
    MAX_MANIFEST_BYTES,
    PERIOD_FOLDER,
    is_table_file,
    list_tables,
    read_manifest,
    size_problems,
    sizes_of,
)

EXPORT_FORMAT_VERSION = 1
_EXPORT_FOLDERS = (*TABLES, "csv")
_EXPORT_FILE = re.compile(rf"({'|'.join(_EXPORT_FOLDERS)})/[^/.][^/]*|[^/]+\.(v|e|properties)")


@dataclass(frozen=True)
class Contents:
    read_manifest: Callable[[Location], dict[str, Any]]
    list_files: Callable[[Location], dict[str, FileInfo]]  # where it keeps data, whoever wrote them
    is_data_file: Callable[[str], bool]  # whether a name from a manifest stays in those places
    own_names: re.Pattern[str]  # of the files to take for ours when their list is lost
    has_model: bool
    # Whether a rerun uses the files that a killed run has staged. Only names that never repeat allow that.
    resumes: bool

    def sizes(self, folder: Location) -> dict[str, int]:
        return sizes_of(self.list_files(folder))

    def problems(self, folder: Location, files: dict[str, int]) -> list[str]:
        """How the data files on disk differ from a manifest's list of files and sizes."""
        return size_problems(self.sizes(folder), files)

    def named_as_ours(self, folder: Location) -> set[str]:
        return set(filter(self.own_names.fullmatch, self.list_files(folder)))


def _is_export_file(name: str) -> bool:
    return bool(_EXPORT_FILE.fullmatch(name))


def _list_export(folder: Location) -> dict[str, FileInfo]:
    files = {info.location.name: info for info in folder.children() if not info.is_folder}
    return {name: info for name, info in files.items() if _is_export_file(name)} | list_tables(folder, _EXPORT_FOLDERS)


def _read_export_manifest(folder: Location) -> dict[str, Any]:
    manifest = read_json(source := folder / MANIFEST, "manifest", MAX_MANIFEST_BYTES)
    if EXPORT not in manifest:
        raise InputError(f"{folder} has a {MANIFEST} that is not an export's. Choose another target.")
    format_version_of(source, manifest, EXPORT_FORMAT_VERSION)
    files = manifest.get("files")
    if not (isinstance(files, dict) and all(_is_export_file(name) and type(files[name]) is int for name in files)):
        raise InputError(f"{source} is damaged: check its files.")
    return manifest


OF_OUTPUT = Contents(
    read_manifest,
    list_tables,
    is_table_file,
    re.compile(rf"({SCHEMA_TABLES}/)?\w+/({PERIOD_FOLDER}/)?part-\d{{5,}}-[\w.-]+"),
    has_model=True,
    resumes=True,
)
OF_EXPORT = Contents(
    _read_export_manifest,
    _list_export,
    _is_export_file,
    re.compile(rf"\w+/(([\w-]+-)?(header|part-\d{{5,}}-\w+)|({'|'.join(TABLES)})[\w-]*-\d{{5,}}-\w+)\.csv"),
    has_model=False,
    resumes=False,
)
