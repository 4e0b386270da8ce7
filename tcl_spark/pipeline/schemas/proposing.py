"""Write a first schema.toml for a folder of tables."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.schemas.declared import MAX_TABLES, about_table, layout_in
from tcl_spark.ingest.schemas.guessing import Guess, complete, guess_tables
from tcl_spark.ingest.schemas.profiles import Profile, profile_of
from tcl_spark.ingest.schemas.sdv import from_sdv, sdv_tables
from tcl_spark.pipeline.inputs import find_table
from tcl_spark.pipeline.site import Site
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.options import option
from tcl_spark.runtime.progress import log
from tcl_spark.storage.documents import read_json
from tcl_spark.storage.locate import PathLike
from tcl_spark.storage.location import Location

_NO_TABLE = r"(?i)[._].*|(readme|licen[cs]e|notice|metadata|expected)(\..*)?|.*\.(md|toml|ya?ml|sql|py|html|pdf|png)"
_MAX_METADATA_BYTES = 1 << 24
_HEAD = """\
# Check each key, reference and time before you use this. The first two references are the ends of a table's edges.
# Add scale = 1 to a table that must keep its size, or public = true to one that may be copied as it is.
"""


@dataclass(frozen=True)
class SchemaFile:
    to: PathLike | None = option(None, "the file to write; default: schema.toml in the folder", "FILE")
    overwrite: bool = option(False, "replace it if it exists")


def _table_name(text: str) -> str:
    name = re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_")[:90]
    return name if name[:1].isalpha() else f"table_{name}"


def _places(folder: Location) -> dict[str, Location]:
    found: dict[str, Location] = {}
    for place in sorted((it.location for it in folder.children()), key=lambda it: it.name):
        if not re.fullmatch(_NO_TABLE, place.name):
            name = _table_name(re.sub(r"(\.[A-Za-z]\w{0,6})+$", "", place.name))
            for other in (other for other in found if other.lower() == name.lower()):
                raise InputError(f"{found[other]} and {place.name} would be one table. Rename one, or move it away.")
            found[name] = place
    if not 0 < len(found) <= MAX_TABLES:
        raise InputError(f"{folder} must hold 1 to {MAX_TABLES} tables, each as a file or a folder.")
    return found


def _profile(site: Site, name: str, place: Location, reading: ReadOptions) -> Profile:
    log.info("reading %s", place)
    with about_table(name):
        given = find_table(site, place, reading)
        profile = profile_of(given, reading, site.spark)
        if not profile.headings:
            raise InputError(f"{place} seems to have no header. Add one, give --header, or move it away.")
    return profile


def _as_toml(value: Any) -> str:
    """JSON writes text as TOML does, but for one character."""
    if isinstance(value, dict):
        keys = [key if re.fullmatch(r"\w+", key, re.ASCII) else _as_toml(key) for key in value]
        return "{ " + ", ".join(f"{key} = {_as_toml(it)}" for key, it in zip(keys, value.values(), strict=True)) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _section(name: str, path: str, guess: Guess, flags: Mapping[str, Any]) -> str:
    keys = {"path": path, "key": guess.key, "time": guess.time, "references": guess.references or None}
    lines = [f"{key} = {_as_toml(it)}" for key, it in (keys | guess.layout | dict(flags)).items() if it is not None]
    return "".join(f"{line}\n" for line in ["", f"[tables.{name}]", *lines, *(f"# {note}" for note in guess.notes)])


def propose(site: Site, path: PathLike, reading: ReadOptions, file: SchemaFile) -> None:
    """From a folder, or from SDV's metadata in one."""
    given = site.locate(path)
    if not given.exists():
        raise InputError(f"{given}: no such file or folder.")
    folder, source = (given, given / "metadata.json") if given.is_folder() else (given.parent, given)
    target = site.locate(file.to) if file.to else folder / "schema.toml"
    if not target.name.lower().endswith(".toml"):
        raise InputError(f"{target} must end in .toml, which is how a schema is known.")
    if target.exists() and not file.overwrite:
        raise InputError(f"{target} exists. Use --overwrite to replace it, or --to for another file.")
    places, names = _places(folder), dict[str, str]()
    if metadata := source.exists() and read_json(source, "metadata", _MAX_METADATA_BYTES):
        by_case = {name.lower(): name for name in places}
        names = {name: by_case.get(_table_name(name).lower(), "") for name in sdv_tables(str(source), metadata)}
        for name in (name for name in names if not names[name]):
            raise InputError(f"{folder} has no file or folder for the table {name[:60]!r} of {source.name}.")
        places = {name: places[name] for name in names.values()}
    profiles = {name: _profile(site, name, place, reading) for name, place in places.items()}
    guesses = from_sdv(str(source), metadata, names, profiles) if metadata else guess_tables(profiles)
    complete(guesses, profiles)
    is_beside = target.parent.uri == folder.uri
    paths = {name: place.name if is_beside else str(place) for name, place in places.items()}
    text = _HEAD + "".join(_section(name, paths[name], it, layout_in(reading)) for name, it in guesses.items())
    target.write(text.encode())
    site.tell(f"{text}\nWrote {target}.")
