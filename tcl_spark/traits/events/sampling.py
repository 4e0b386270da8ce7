"""Spread a source's rows evenly over the shards, and learn its clock from a bounded sample of them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tcl_spark.shards.arrays import Array, Arrays, ints, ranks_in, run_heads, run_lengths
from tcl_spark.shards.codec import home_of
from tcl_spark.shards.draws import chance, keyed
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.exchange import Inbox, Parcel, Step, counters, post
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.times import TIME, TimeType
from tcl_spark.traits.events.clock import Clock

SAMPLE_ROWS = 1 << 20
_COLUMNS = ("src", "dst", TIME)


class Sample(NamedTuple):
    """In order of time."""

    src: Array
    dst: Array
    times: Array
    clock: Clock


def spread_rows(shards: int, is_ordered: bool, chunks: Iterator[Arrays]) -> Iterator[dict[str, Parcel]]:
    """Where a graph `is_ordered`, the lower id counts as the sender."""
    for src, dst, times in ([ints(chunk[name]) for name in _COLUMNS] for chunk in chunks if TIME in chunk):
        src, dst = (np.minimum(src, dst), np.maximum(src, dst)) if is_ordered else (src, dst)
        yield post(home_of(hashed(src, dst, times), shards), shards, src=src, dst=dst, time=times)


def keep_rows(rows: int, _: int, __: Arrays, inbox: Inbox) -> Step:
    """Reports its part of the sample, and the range and the resolution of its times. Its first row is always taken."""
    state = {name: inbox[name] for name in _COLUMNS}
    times, keys = state[TIME], hashed(*state.values())
    order = np.argsort(keys)
    keys = keys.take(order)
    draws = keyed(0, "events", keys, ranks_in(run_lengths(run_heads(keys))))  # equal rows draw apart
    rows_taken = order.compress(chance(draws, SAMPLE_ROWS / rows) | (np.arange(len(keys)) == 0))
    report = {name: column.take(rows_taken) for name, column in state.items()} | counters(rows=len(times))
    report["range"] = ints([times.min(), times.max(), np.gcd.reduce(times - times.min())] if len(times) else [])
    return Step(state, report=report)


def sample_of(reports: Reports, time: TimeType) -> Sample:
    firsts, lasts, ticks = reports.column("range").reshape(-1, 3).T.tolist()
    tick = math.gcd(*ticks, *(first - firsts[0] for first in firsts)) or 1
    order = np.argsort(reports.column(TIME), kind="stable")
    src, dst, times = (reports.column(name).take(order) for name in _COLUMNS)
    return Sample(src, dst, times, Clock.of_sample(times, min(firsts), max(lasts), tick, time.per_second))
