"""Sum a sparse table over all shards. The shards add it up, so the driver gets each key once however many they are."""

from collections import defaultdict

import numpy as np

from tcl_spark.shards.arrays import Array, Arrays, ints
from tcl_spark.shards.codec import shard_of_hash, stable_order, summed_by_key
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.exchange import Inbox, Parcel, Step, post
from tcl_spark.shards.hashing import mix


def _sums(table: str, keys: Array, columns: Arrays) -> Arrays:
    distinct_keys, *sums = summed_by_key(keys, *columns.values())
    return {f"{table}.key": distinct_keys} | {
        f"{table}.{name}": total for name, total in zip(columns or ["rows"], sums, strict=True)
    }


def post_sums(shards: int, table: str, keys: Array, **columns: Array) -> dict[str, Parcel]:
    """Mail for `report_sums`. Without columns the table has one, `rows`, which counts each key."""
    sums = _sums(table, keys, columns)
    return post(shard_of_hash(mix(sums[f"{table}.key"]), shards), shards, **sums)


def report_sums(_: int, state: Arrays, inbox: Inbox) -> Step:
    tables: dict[str, Arrays] = defaultdict(dict)
    for tag, values in inbox.items():
        table, name = tag.split(".")
        tables[table][name] = values
    report: Arrays = {}
    for table, columns in tables.items():
        report |= _sums(table, columns.pop("key"), columns)
    return Step(state, report=report)


def read_sums(reports: Reports, table: str, *names: str) -> tuple[Array, list[Array]]:
    """The keys in ascending order, and the named columns."""
    keys, *columns = (
        np.concatenate([report.get(f"{table}.{name}", ints()) for report in reports]) for name in ("key", *names)
    )
    order = stable_order(keys)
    return keys.take(order), [column.take(order) for column in columns]
