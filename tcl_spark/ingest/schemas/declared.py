"""What a schema.toml says of each table."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Any

from tcl_spark.ingest.options import ReadOptions
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.options import options_of
from tcl_spark.schema.references import MAX_REFERENCES
from tcl_spark.schema.table import TABLE_NAME

MAX_TABLES = 256
# The reading flags that are keys of a table. As flags they apply to every table that does not have the key.
LAYOUT = options_of(
    ReadOptions,
    *("delimiter", "header", "comment", "multiline", "encoding", "null", "decimal"),
    *("skip_bad_rows", "time_format", "assume_utc"),
)
_KINDS: dict[str, tuple[tuple[type, ...], str]] = {
    "path": ((str,), "a path in quotes"),
    "key": ((str,), "a column's name"),
    "time": ((str,), "a column's name"),
    "references": ((dict,), 'a table such as { user_id = "users" }'),
    "scale": ((int, float), "1"),
    "public": ((bool, list), "true, or a list of columns"),
    "leave_out": ((list,), "a list of columns"),
} | {
    item.name: ((bool,), "true or false") if item.is_switch else ((str, list)[: 1 + item.is_list], "text")
    for item in LAYOUT
}


@dataclass(frozen=True)
class Declared:
    name: str
    path: str | None = None  # None for a node type, which has only the values that references hold
    key: str | None = None
    time: str | None = None
    references: dict[str, str] = field(default_factory=dict)  # each column's parent
    is_fixed: bool = False  # whether it keeps its size
    is_public: bool = False
    public_columns: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    layout: dict[str, Any] = field(default_factory=dict)

    @property
    def parents(self) -> list[str]:
        return list(self.references.values())


@contextmanager
def about_table(name: str) -> Iterator[None]:
    """Name the table in any complaint, and give its advice in the terms of a schema."""
    try:
        yield
    except InputError as error:
        text, flags = str(error), "|".join(item.flag for item in LAYOUT)
        text = re.sub(r"(?i)leave it out(?=, or name)", "Name it in leave_out", text).replace("--public", "public")
        hint = f" Each such flag can also be a key of [tables.{name}]." if re.search(flags, text) else ""
        raise InputError(f"Table {name}: {text}{hint}") from None


def _closest(word: str, known: Mapping[str, Any]) -> str:
    return "".join(f" Did you mean {match}?" for match in get_close_matches(word, known, 1))


def _check_keys(keys: Mapping[str, Any]) -> None:
    for key, value in keys.items():
        if key not in _KINDS:
            raise InputError(f"there is no key {key!r}.{_closest(key, _KINDS)} The keys are {', '.join(_KINDS)}.")
        kinds, expected = _KINDS[key]
        items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
        if type(value) not in kinds or (key == "scale" and value != 1) or not all(type(it) is str for it in items):
            raise InputError(f"{key} must be {expected}, not {value!r:.60}.")
    if "path" not in keys and (others := [key for key in keys if key != "scale"]):
        raise InputError(f"it has {others[0]} and no path. Give its path, or leave only scale.")
    if len(keys.get("references", ())) > MAX_REFERENCES:
        raise InputError(f"it has over {MAX_REFERENCES} references. Leave some out, to keep them as plain columns.")


def _declared(name: str, keys: Any, flags: Mapping[str, Any]) -> Declared:
    if not re.fullmatch(TABLE_NAME, name):
        raise InputError(f"The table's name {name[:60]!r} must be a letter and then letters, digits or underscores.")
    with about_table(name):
        if not isinstance(keys, dict):
            raise InputError(f"write it as [tables.{name}], with its keys below.")
        _check_keys(keys := {key.replace("-", "_"): value for key, value in keys.items()})
    public = keys.get("public", False)
    return Declared(
        name,
        keys.get("path"),
        keys.get("key"),
        keys.get("time"),
        references=keys.get("references", {}),
        is_fixed="scale" in keys or public is True,
        is_public=public is True,
        public_columns=tuple(public if isinstance(public, list) else ()),
        left_out=tuple(keys.get("leave_out", ())),
        layout={**flags, **{item.name: keys[item.name] for item in LAYOUT if item.name in keys}},
    )


def _check_references(table: Declared, tables: Mapping[str, Declared]) -> None:
    for column, name in table.references.items():
        if tables[name].path is not None and tables[name].key is None:
            raise InputError(f"{column!r} refers to {name}, which has no key. Give [tables.{name}] its key.")
        if table.is_public and not tables[name].is_public:
            raise InputError(
                f"it is public, so it would give away the keys of {name} in {column!r}. Make both public, or give it "
                "scale = 1 instead."
            )
        if column == table.key and name == table.name:
            raise InputError(f"its key {column!r} refers to itself. Leave it out of references.")


def layout_in(options: ReadOptions) -> dict[str, Any]:
    """The reading flags that were given. Raises for one that only a single table could take."""
    given = {it.name: it for it in options_of(ReadOptions) if it.is_given(getattr(options, it.name))}
    for item in (item for item in reversed(given.values()) if item not in LAYOUT):  # --time implies an earlier one
        raise InputError(f"{item.flag} is for a single table. A schema says that for each of its tables.")
    return {item.name: value for item in LAYOUT if (value := getattr(options, item.name)) != item.default}


def tables_in(where: str, document: Mapping[str, Any], flags: Mapping[str, Any]) -> dict[str, Declared]:
    """With a node type for each name that only references give."""
    listed = document.get("tables")
    if document.keys() != {"tables"} or not isinstance(listed, dict):
        raise InputError(f"{where} must have a section [tables.NAME] for each table, and nothing else.")
    tables = {name: _declared(name, keys, flags) for name, keys in listed.items()}
    parents = [name for table in tables.values() for name in table.parents]
    tables |= {name: _declared(name, {}, flags) for name in parents if name not in tables}
    folded = [name.lower() for name in tables]
    for name in (name for name in tables if folded.count(name.lower()) > 1):
        raise InputError(f"{where} has {name} under two spellings. Spell it alike everywhere.")
    if len(tables) > MAX_TABLES or all(table.is_public or table.path is None for table in tables.values()):
        raise InputError(f"{where} must have 1 to {MAX_TABLES} tables, and one with a path that is not public.")
    for table in tables.values():
        with about_table(table.name):
            if table.path is None and table.name not in parents:
                raise InputError(
                    f"it has no path, and nothing refers to it.{_closest(table.name, dict.fromkeys(parents))}"
                )
            _check_references(table, tables)
    return {name: table if table.path is not None else replace(table, layout={}) for name, table in tables.items()}
