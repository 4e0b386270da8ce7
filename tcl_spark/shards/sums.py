"""Tables that are added up over all shards. The shards do it, so the driver gets each key once however many they are.

A kernel puts a `table` into its report, the schedule wraps the kernel in `reduced`, and the driver calls `read_sums`.
All else in a report is a few counts, or the shard's part of a bounded sample.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from tcl_spark.shards.arrays import Array, Arrays, ints, run_heads
from tcl_spark.shards.codec import home_of, stable_order
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.exchange import Inbox, Kernel, Parcel, Step, post

# Up to so many shards, adding small tables up in the driver costs less than another exchange.
FEW_SHARDS = 256
KEY = "key"
_HELD = "@report "  # the rest of a report waits in the state meanwhile

# A table's columns, with rows from several shards in their order -> fewer rows that stand for them.
Reduce = Callable[[Arrays], Arrays]


def sums(columns: Arrays) -> Arrays:
    """A row for each key, in ascending order. Floats are added one by one, so it is the same wherever it is done."""
    order = stable_order(columns[KEY])
    keys = columns[KEY].take(order)
    heads = run_heads(keys)
    starts, summed = np.flatnonzero(heads), {KEY: keys.compress(heads)}
    for name, values in columns.items():
        if values.dtype.kind == "f":
            summed[name] = np.bincount(np.cumsum(heads) - 1, values.take(order)).astype(float)
        elif name != KEY:
            summed[name] = np.add.reduceat(ints(values).take(order), starts)
    return summed


def table(name: str, keys: Array, reduce: Reduce = sums, /, **columns: Array) -> Arrays:
    """Part of a report. Keys are not negative. Without columns it has one, `rows`, which counts each key."""
    rows = reduce({KEY: ints(keys), **(columns or {"rows": np.ones(len(keys), np.int64)})})
    return {f"{name}.{column}": values for column, values in rows.items()}


def dense_table(name: str, **columns: Array) -> Arrays:
    """From columns of one shape, whose places are the keys."""
    flat = {column: values.ravel() for column, values in columns.items()}
    keys = np.flatnonzero(np.any(list(flat.values()), axis=0))
    return table(name, keys, **{column: values.take(keys) for column, values in flat.items()})


def _tables_in(arrays: Arrays) -> dict[str, Arrays]:
    tables: dict[str, Arrays] = defaultdict(dict)
    for tag, values in arrays.items():
        if "." in tag:
            tables[tag.partition(".")[0]][tag] = values
    return tables


def _post_tables(shards: int, kernel: Kernel, shard: int, state: Arrays, inbox: Inbox) -> Step:
    step, mail = kernel(shard, state, inbox), dict[str, Parcel]()
    for name, columns in _tables_in(step.report).items():
        mail |= post(home_of(columns[f"{name}.{KEY}"], shards), shards, **columns)
    return Step(step.state | {_HELD + tag: values for tag, values in step.report.items() if "." not in tag}, mail)


def _report_tables(reduce: Reduce, _: int, state: Arrays, inbox: Inbox) -> Step:
    report = {name.removeprefix(_HELD): values for name, values in state.items() if name.startswith(_HELD)}
    for name, tagged in _tables_in(inbox).items():
        columns = {tag.partition(".")[2]: values for tag, values in tagged.items()}
        report |= table(name, columns.pop(KEY), reduce, **columns)
    return Step({name: values for name, values in state.items() if not name.startswith(_HELD)}, report=report)


def reduced(shards: int, kernel: Kernel, reduce: Reduce = sums, is_large: bool = False) -> list[Kernel]:
    """The end of a chain whose last kernel reports tables. One `is_large` if it may have over some thousand rows."""
    if shards <= (1 if is_large else FEW_SHARDS):
        return [kernel]
    return [partial(_post_tables, shards, kernel), partial(_report_tables, reduce)]


def read_sums(reports: Reports, name: str, *columns: str, reduce: Reduce = sums) -> list[Array]:
    """The keys, and then the named columns."""
    found = [report for report in reports if f"{name}.{KEY}" in report]
    joined = {
        column: np.concatenate([report[f"{name}.{column}"] for report in found] or [ints()])
        for column in (KEY, *columns)
    }
    return list(map(reduce(joined).__getitem__, joined))


def read_histogram(reports: Reports, name: str) -> Histogram:
    """From a table that counts degrees."""
    degrees, counts = read_sums(reports, name, "rows")
    return Histogram(degrees, counts)


def read_dense(reports: Reports, name: str, column: str, *shape: int) -> Array:
    keys, values = read_sums(reports, name, column)
    dense = np.zeros(shape, values.dtype)
    dense.ravel()[keys] = values
    return dense
