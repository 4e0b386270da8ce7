"""Typed records as JSON. A dataclass's annotations say what its file may hold.

A record whose fields must also agree with each other has a method `check`, which is called once it has been read.
"""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import MISSING, Field, fields, is_dataclass
from functools import cache, partial
from types import NoneType, UnionType
from typing import Annotated, Literal, NamedTuple, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np

from tcl_spark.runtime.checks import MAX_EDGES
from tcl_spark.runtime.errors import InputError

T = TypeVar("T")
Json = bool | int | float | str | list["Json"] | dict[str, "Json"] | None
Document = dict[str, Json]
_Read = Callable[[Json], object]

# The metadata of a field.
INLINE = {"stored": "inline"}  # a record whose keys stand among those of its owner
UNSTORED = {"stored": "not"}


class Within(NamedTuple):
    """Annotates a number."""

    low: float
    high: float


class Listed(NamedTuple):
    """Annotates a NumPy array, which is stored as such lists."""

    kind: object
    dtype: type = np.int64


Count = Annotated[int, Within(0, 2 * MAX_EDGES)]
Positive = Annotated[int, Within(1, 2 * MAX_EDGES)]
Share = Annotated[float, Within(0, 1)]
Correlation = Annotated[float, Within(-1, 1)]
_ANY_NUMBER: dict[object, Within] = {
    int: Within(-(2**63), 2**63 - 1),
    float: Within(-sys.float_info.max, sys.float_info.max),
}
_NAMES: dict[object, str] = {str: "text", bool: "true or false", list: "a list", dict: "an object"}


def require(key: str, holds: object, expected: str) -> None:
    if not holds:
        raise InputError(f'"{key}" must be {expected}.')


class _UnfitError(Exception):
    def __init__(self, value: Json, expected: str) -> None:
        self.value, self.expected = value, expected


def _of_type(kind: type[T], value: Json) -> T:
    if not isinstance(value, kind):
        raise _UnfitError(value, _NAMES[kind])
    return value


def _number(kind: type, within: Within, value: Json) -> Json:
    if type(value) not in (int, kind) or not within.low <= cast(float, value) <= within.high:
        raise _UnfitError(value, f"a {'whole ' * (kind is int)}number from {within.low:,} to {within.high:,}")
    return value


def _choice(choices: tuple[Json, ...], value: Json) -> Json:
    if value not in choices:
        raise _UnfitError(value, f"one of {', '.join(map(str, choices))}")
    return value


def _row(make: Callable[[Iterator[object]], object], readers: Sequence[_Read], value: Json) -> object:
    if len(items := _of_type(list, value)) != len(readers):
        raise _UnfitError(value, f"a list of {len(readers)}")
    return make(read(item) for read, item in zip(readers, items, strict=True))


def _array(listed: Listed, value: Json) -> object:
    try:
        return np.array(_reader(listed.kind)(value), listed.dtype)
    except ValueError:
        raise _UnfitError(value, "rows of one length") from None


def _either(kinds: Sequence[object], value: Json) -> object:
    if value is None and NoneType in kinds:
        return None
    first, *others = (kind for kind in kinds if kind is not NoneType)
    try:
        return _reader(first)(value)
    except _UnfitError:
        if not others:
            raise
    return _either(others, value)


def _checked(record: T) -> T:
    getattr(record, "check", lambda: None)()
    return record


@cache
def _reader(kind: type) -> _Read:
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return partial(_number, *parts) if isinstance(parts[1], Within) else partial(_array, parts[1])
    if origin in (Union, UnionType):
        return partial(_either, parts)
    if origin is Literal:
        return partial(_choice, parts)
    if origin is tuple:
        return partial(_row, tuple, list(map(_reader, parts)))
    if origin is list:
        return lambda value: list(map(_reader(parts[0]), _of_type(list, value)))
    if origin is dict:
        return lambda value: {key: _reader(parts[1])(item) for key, item in _of_type(dict, value).items()}
    if is_dataclass(kind):
        return lambda value: record_from(kind, _of_type(dict, value))
    if make := getattr(kind, "_make", None):  # a NamedTuple
        return lambda value: _checked(_row(make, list(map(_reader, _hints(kind).values())), value))
    return partial(_number, kind, _ANY_NUMBER[kind]) if kind in _ANY_NUMBER else partial(_of_type, kind)


@cache
def _hints(kind: type) -> dict[str, type]:
    return get_type_hints(kind, include_extras=True)


def _stored(kind: type) -> Iterator[tuple[Field[object], type]]:
    """Its fields with their types. For an optional record that is inline, that is the record's."""
    hints = _hints(kind)
    for item in (item for item in fields(kind) if item.metadata != UNSTORED):
        is_optional_record = item.metadata == INLINE and item.default is None
        yield item, get_args(hints[item.name])[0] if is_optional_record else hints[item.name]


def _keys(kind: type) -> list[str]:
    return [key for item, hint in _stored(kind) for key in (_keys(hint) if item.metadata == INLINE else [item.name])]


def _read_key(document: Document, key: str, kind: type) -> object:
    try:
        return _reader(kind)(document[key])
    except _UnfitError as unfit:
        verb = "be" if unfit.value is document[key] else "have, at one place,"
        raise InputError(f'"{key}" must {verb} {unfit.expected}, but found {json.dumps(unfit.value)[:60]}.') from None


def record_from(kind: type[T], document: Document) -> T:
    """Raises InputError unless every key is known and sound."""
    known, values = _keys(kind), dict[str, object]()
    for key in (key for key in document if key not in known):
        raise InputError(f"unknown field {json.dumps(key[:60])}. The fields are {', '.join(known)}.")
    for item, hint in _stored(kind):
        is_needed = item.default is MISSING and item.default_factory is MISSING
        if item.metadata == INLINE:
            if (own := {key: document[key] for key in _keys(hint) if key in document}) or is_needed:
                values[item.name] = record_from(hint, own)
        elif item.name in document:
            values[item.name] = _read_key(document, item.name, hint)
        elif is_needed:
            raise InputError(f'"{item.name}" is missing.')
    return _checked(kind(**values))


def document_of(record: object) -> dict[str, object]:
    """Its keys and their values. A field that is None by default, and is None, is left out."""
    document = dict[str, object]()
    for item, _ in _stored(type(record)):
        if (value := getattr(record, item.name)) is not None or item.default is not None:
            document |= document_of(value) if item.metadata == INLINE else {item.name: value}
    return document


def compact_json(value: object) -> str:
    """Of anything that a record may hold."""
    return json.dumps(
        value, separators=(",", ":"), default=lambda it: it.tolist() if isinstance(it, np.ndarray) else document_of(it)
    )
