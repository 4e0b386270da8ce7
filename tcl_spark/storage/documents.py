"""Small JSON and TOML files: models, manifests, markers and settings."""

import hashlib
import json
import sys
from typing import Any

from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.pythons import require_libraries
from tcl_spark.runtime.records import Document
from tcl_spark.storage.location import Location


def read_json(source: Location, kind: str, limit: int) -> dict[str, Any]:
    info = source.info()
    if info is None or info.is_folder:
        raise InputError(f"{source}: no such {kind} file.")
    if info.size > limit:
        raise InputError(f"{source} has {info.size:,} bytes, and a {kind} may have at most {limit:,}.")
    try:
        document = json.loads(source.read(limit))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not a {kind} file, because it is not JSON: {error}.") from None
    if not isinstance(document, dict):
        raise InputError(f"{source} is not a {kind} file, because it is not a JSON object.")
    return document


def parsed_toml(source: object, data: bytes) -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        require_libraries("tomli", purpose="A TOML file on Python 3.10")
        import tomli as tomllib
    try:
        return tomllib.loads(data.decode("utf-8-sig"))
    except ValueError as error:
        raise InputError(f"{source} is not valid TOML: {error}.") from None


def as_json(document: dict[str, Any]) -> str:
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def write_json(target: Location, document: dict[str, Any]) -> None:
    target.write(as_json(document).encode())


def format_version_of(source: object, document: Document, newest: int) -> int:
    version = document.get("format_version")
    if type(version) is not int or version < 1:
        raise InputError(f'{source}: "format_version" must be a positive whole number, not {json.dumps(version)[:60]}.')
    if version > newest:
        raise InputError(
            f"{source} has format version {version}, and this release reads up to version {newest}. Upgrade tcl-spark."
        )
    return version


def fingerprint(*parts: Any) -> str:
    """A short digest of JSON-like values, to tell one job's work from another's."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]
