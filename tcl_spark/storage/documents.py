"""Small JSON files: models, manifests and markers."""

import hashlib
import json
from dataclasses import field, fields
from typing import Any, TypeVar

from tcl_spark.runtime.errors import InputError
from tcl_spark.storage.location import Location

T = TypeVar("T")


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


def as_json(document: dict[str, Any]) -> str:
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def write_json(target: Location, document: dict[str, Any]) -> None:
    target.write(as_json(document).encode())


def check_format_version(source: Location, document: dict[str, Any], newest: int) -> None:
    version = document.get("format_version")
    if type(version) is not int or version < 1:
        raise InputError(f'{source}: "format_version" must be a positive whole number, not {json.dumps(version)[:60]}.')
    if version > newest:
        raise InputError(
            f"{source} has format version {version}, and this release reads up to version {newest}. Upgrade tcl-spark."
        )


def fingerprint(*parts: Any) -> str:
    """A short digest of JSON-like values, to tell one job's work from another's."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def stored_as(key: str, **settings: Any) -> Any:
    """A field of a dataclass whose key in a file is not its name."""
    return field(metadata={"key": key}, **settings)


def keys_of(kind: Any) -> dict[str, str]:
    """A dataclass's keys in a file, each with its field's name."""
    return {item.metadata.get("key", item.name): item.name for item in fields(kind)}


def document_of(record: Any) -> dict[str, Any]:
    return {key: getattr(record, name) for key, name in keys_of(record).items()}


def record_from(kind: type[T], document: dict[str, Any]) -> T:
    return kind(**{name: document[key] for key, name in keys_of(kind).items()})
