"""Spread a source's rows evenly over the shards, and learn its clock from a bounded sample of them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tcl_spark.schema.times import TIME, TimeType
from tcl_spark.shards.arrays import Array, Arrays, ints, numbered, ranks_in, run_heads, run_lengths
from tcl_spark.shards.codec import home_of
from tcl_spark.shards.draws import chance, keyed
from tcl_spark.shards.exchange import Inbox, Parcel, Step, counters, post
from tcl_spark.shards.graph import Events
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.privacy import Ends, Holders, least_nodes
from tcl_spark.traits.events.clock import Clock
from tcl_spark.traits.events.clock_fitting import fit_clock

SAMPLE_ROWS = 1 << 20
_COLUMNS = ("src", "dst", TIME)


class Sample(NamedTuple):
    """In order of time."""

    src: Array
    dst: Array
    times: Array
    clock: Clock
    is_writable: bool  # False if too few nodes have rows for any range, so that the clock holds their own times


def spread_rows(shards: int, is_ordered: bool, chunks: Iterator[Arrays]) -> Iterator[dict[str, Parcel]]:
    """Where a graph `is_ordered`, the lower id counts as the sender."""
    for src, dst, times in ([ints(chunk[name]) for name in _COLUMNS] for chunk in chunks if TIME in chunk):
        src, dst = (np.minimum(src, dst), np.maximum(src, dst)) if is_ordered else (src, dst)
        yield post(home_of(hashed(src, dst, times), shards), shards, src=src, dst=dst, time=times)


def keep_rows(rows: int, _: int, __: Arrays, inbox: Inbox) -> Step:
    """Reports its part of the sample, and the least and the resolution of its times. Its first row is always taken."""
    state = {name: inbox[name] for name in _COLUMNS}
    times, keys = state[TIME], hashed(*state.values())
    order = np.argsort(keys)
    keys = keys.take(order)
    draws = keyed(0, "events", keys, ranks_in(run_lengths(run_heads(keys))))  # equal rows draw apart
    rows_taken = order.compress(chance(draws, SAMPLE_ROWS / rows) | (np.arange(len(keys)) == 0))
    report = {name: column.take(rows_taken) for name, column in state.items()} | counters(rows=len(times))
    report["range"] = ints([times.min(), np.gcd.reduce(times - times.min())] if len(times) else [])
    return Step(state, report=report)


def _quieter_ends(src: Array, dst: Array) -> Array:
    nodes = numbered(np.append(src, dst))
    rows = np.bincount(nodes).take(nodes)
    return np.where(rows[: len(src)] <= rows[len(src) :], src, dst)


def _holders(src: Array, dst: Array, least: int) -> Iterator[tuple[Holders, Holders]]:
    """A single time needs that many nodes at each end of its rows. In a stretch of time, both ends were active.

    Next come those for a log with a few nodes in every row. A time says nothing of them, and counts for the other end.
    """
    rows = np.arange(len(src))
    yield Holders(rows, Ends(True, ints()).of(src, dst), least), Holders(rows, (src, dst), -(-least // 2))
    ends = _quieter_ends(src, dst)
    yield (holders := Holders(rows, (ends, ends), least)), holders


def sample_of(events: Events, time: TimeType) -> Sample:
    reports = events.shards.reports
    firsts, ticks = reports.column("range").reshape(-1, 2).T.tolist()
    tick = math.gcd(*ticks, *(first - firsts[0] for first in firsts)) or 1
    order = np.argsort(reports.column(TIME), kind="stable")
    src, dst, times = (reports.column(name).take(order) for name in _COLUMNS)
    wanted = least_nodes(events.is_public)
    return next(
        Sample(src, dst, times, clock, is_writable=least == wanted)
        for least in (wanted, 1)
        for holders in _holders(src, dst, least)
        if (clock := fit_clock(times, *holders, tick, time))
    )
