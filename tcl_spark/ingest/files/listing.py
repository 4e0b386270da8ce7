"""Which files a path stands for."""

import posixpath
import re
import shlex
from dataclasses import dataclass

from tcl_spark.ingest.files.lakes import live_files, refuse_within_lake
from tcl_spark.ingest.sample import listing
from tcl_spark.runtime.errors import InputError
from tcl_spark.storage.globs import is_glob, matches
from tcl_spark.storage.location import FileInfo, Location

_NODE_TABLE = re.compile(
    r"(?i)(?<![a-z])(nodes|node-?(list|table)|vertices|labels|features|attributes|readme)(?![a-z=])"
)
# What the names of one table's parts may differ in.
_PART_MARKS = re.compile(
    r"""(?x)
    (?<![a-z]) (?=[a-z]+\d+[a-z]|\d+[a-z]+\d) [\da-z]{8,}  # a random mark
    | (?<=\d{5}_) [\da-z]{5} (?=_|$)                    # Trino's query id
    | [\da-f-]* \d [\da-f-]* (?![a-z]) | \d             # a UUID, a date or a number
    | \..* | _copy                                      # extensions, and Hive's mark of a second insert
    | (?<=^x) a[a-z] $ | (?:^|[\W_]) a?[a-z] \b | [\W_]  # the letters of `split`, and punctuation
    """
)
_EDGE_TABLE = re.compile(r"(?i)edge|link")


@dataclass(frozen=True)
class FileSet:
    given: Location
    files: list[FileInfo]
    # The folder below which key=value folders name partition columns.
    base: Location | None = None
    # Whether the executors cannot be asked to read it.
    is_the_drivers: bool = False


def _refuse_node_tables(path: Location, files: list[FileInfo]) -> None:
    """Beside edge files, that is. The parts' columns are compared later, but these may look just like edges."""
    paths = [file.location.uri.partition("://")[2] for file in files]
    names = [path.removeprefix(posixpath.commonpath([paths[0], paths[-1]])) for path in paths]
    others = [name for name in names if _NODE_TABLE.search(name) and not _EDGE_TABLE.search(name)]
    if 0 < len(others) < len(names):
        raise InputError(
            f"{path} holds {others[0][1:]}, which is named like a table of nodes or a note, and not like edges. "
            "Name the edge file, or select the edge files with a glob."
        )


def list_files(path: Location) -> FileSet:
    """A file, a folder with all below it or a glob. Empty files are left out."""
    info = path.info()
    if info and info.is_folder:
        refuse_within_lake([path.parent])
        found = path.data_files(live_files)
    elif info:
        found = [info]
    else:
        matched = matches(path) if is_glob(path) else []
        matched = [match for match in matched if not match.location.name.startswith((".", "_"))]
        if not matched:
            raise InputError(f"{path}: no such file or folder.")
        refuse_within_lake(match.location.parent for match in matched)
        found = [file for m in matched for file in (m.location.data_files(live_files) if m.is_folder else [m])]
    files = sorted((file for file in found if file.size), key=lambda file: file.location.uri)
    if not files:
        raise InputError(f"{path} is empty, so there are no edges or nodes to read.")
    _refuse_node_tables(path, files)
    if info and info.is_folder:
        _refuse_unlike_names(path, files)
    is_hidden = bool(info and not info.is_folder and path.name.startswith((".", "_")))  # Spark would skip it
    return FileSet(path, files, base=path if info and info.is_folder else None, is_the_drivers=is_hidden)


def _refuse_unlike_names(folder: Location, files: list[FileInfo]) -> None:
    """The parts of one table differ only in numbers, dates and random marks, and in folders named key=value."""
    kinds: dict[str, str] = {}
    for path in (file.location.uri.removeprefix(folder.uri).lstrip("/") for file in files):
        names = re.sub(r"[^/]*=[^/]*/", "", path.lower()).split("/")
        kinds.setdefault("".join(_PART_MARKS.sub("", name) for name in names), path)
    if len(kinds) > 1:
        raise InputError(
            f"{folder} has files with unlike names, which may be different tables: {listing(sorted(kinds.values()))}. "
            f"Name one file, or if they are all one table, give the glob {shlex.quote(f'{folder}/*')}."
        )


def unlike_the_rest(name: str) -> InputError:
    return InputError(
        f"{name} is not laid out like the files beside it, and may be a table of nodes. Name the edge file, or "
        "select the edge files with a glob."
    )
