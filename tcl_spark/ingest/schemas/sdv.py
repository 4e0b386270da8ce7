"""The keys and references that SDV's metadata JSON declares."""

from collections.abc import Mapping
from typing import Any

from tcl_spark.ingest.schemas.guessing import Guess, time_of
from tcl_spark.ingest.schemas.profiles import Profile
from tcl_spark.runtime.errors import InputError


def _one_column(where: str, table: str, key: Any) -> Any:
    if isinstance(key, list) and len(key) != 1:
        raise InputError(f"{where}: {table} has a key of several columns. Join them into one column first.")
    return key[0] if isinstance(key, list) else key


def _guess(where: str, name: str, table: Mapping[str, Any], profile: Profile) -> Guess:
    times = {column: it.get("datetime_format") for column, it in table["columns"].items() if it["sdtype"] == "datetime"}
    guess = Guess(
        _one_column(where, name, table.get("primary_key")), time_of(filter(profile.filled.__contains__, times))
    )
    if pattern := times.get(guess.time) or next(filter(None, times.values()), None):
        guess.layout["time_format"] = pattern
    return guess


def sdv_tables(where: str, metadata: Mapping[str, Any]) -> list[str]:
    if not (isinstance(tables := metadata.get("tables"), dict) and tables):
        raise InputError(f'{where} is not the metadata of SDV 1 or later for several tables, since it has no "tables".')
    return list(tables)


def from_sdv(
    where: str, metadata: Mapping[str, Any], names: Mapping[str, str], profiles: Mapping[str, Profile]
) -> dict[str, Guess]:
    """`names` has our name for each of its tables."""
    try:
        found = {names[name]: _guess(where, name, it, profiles[names[name]]) for name, it in metadata["tables"].items()}
        for link in metadata.get("relationships") or ():
            child, parent = link["child_table_name"], link["parent_table_name"]
            found[names[child]].references[_one_column(where, child, link["child_foreign_key"])] = names[parent]
            found[names[parent]].key = _one_column(where, parent, link["parent_primary_key"])
    except (KeyError, TypeError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else "a part of it has the wrong type"
        raise InputError(f"{where} is not the metadata of SDV 1 or later, since {cause}.") from None
    return found
