"""The parts of a survey's report."""

import numpy as np

from tcl_spark.schema.graph import Relation
from tcl_spark.shards.arrays import Array, Arrays, ints, ranks_in, run_heads, run_lengths, starts_of
from tcl_spark.shards.sums import table
from tcl_spark.traits.events.distributions import counted
from tcl_spark.traits.events.part import ONE, degree_class, size_class

_HELD = "held "


def total_of(name: str, values: Array) -> Arrays:
    return table(name, ints([0]), total=ints([values.sum()]))


def held(state: Arrays, report: Arrays) -> Arrays:
    """A report waits in the state for the last kernel."""
    return state | {_HELD + name: values for name, values in report.items()}


def released(state: Arrays) -> Arrays:
    return {name.removeprefix(_HELD): values for name, values in state.items()}


def roles_of(sends: Array, receives: Array, relation: Relation) -> Array:
    return 1 + (ints(receives) - sends) * (not relation.is_ordered)


def count_pair_rows(forth: Array, back: Array) -> Arrays:
    arcs, rows, mutual = np.append(forth, back), forth + back, np.flatnonzero((forth > 0) & (back > 0))
    shares = np.minimum(forth, back).take(mutual) / rows.take(mutual) * ONE
    report = counted("minority", shares, size_class(rows.take(mutual)))
    return report | counted("pair_rows", rows, (forth > 0) & (back > 0)) | counted("arc_rows", arcs.compress(arcs > 0))


def count_node_rows(rows: Array, degrees: Array, roles: Array) -> Arrays:
    repeats = np.minimum((rows - degrees) / degrees * ONE, 1 << 61)
    return counted("repeats_per_stub", repeats, degree_class(degrees, roles)) | counted("node_rows", rows)


def _replied(heads: Array, ticks: Array, is_back: Array, hour: int) -> Array:
    """Per row: whether its reverse follows within so many ticks."""
    size, groups, is_new = len(ticks), np.cumsum(heads), heads | run_heads(ticks)
    later = np.repeat(starts_of(run_lengths(is_new))[1:], run_lengths(is_new))
    nexts = (
        np.minimum.accumulate(np.append(np.where(rows, np.arange(size), size), size)[::-1])[::-1]
        for rows in (~is_back, is_back)
    )
    replies = np.where(is_back, *(found.take(later) for found in nexts))
    return (np.append(groups, 0).take(replies) == groups) & (ticks.take(replies, mode="clip") - ticks <= hour)


def count_bursts(bursts: Array, positions: Array, sizes: Array, rows: Array) -> Arrays:
    """`bursts` and `rows` are per pair, and the others per burst."""
    starts, counts = starts_of(bursts), np.repeat(bursts, bursts)
    spacing = (positions.take(starts[1:] - 1) - positions.take(starts[:-1])) / np.maximum(bursts - 1, 1)
    spacing, classes, size = np.repeat(spacing, bursts), size_class(counts), np.repeat(rows / bursts - 1, bursts)
    found = {
        "burst_spacing": (np.diff(positions, prepend=0) * ONE, spacing, (ranks_in(bursts) > 0) & (counts > 2)),
        "burst_size": ((sizes - 1) * ONE, size, counts > 1),
    }
    report: Arrays = {}
    for name, (values, divisors, is_counted) in found.items():
        kept = np.flatnonzero(is_counted & (divisors > 0))
        report |= counted(name, values.take(kept) / divisors.take(kept), classes.take(kept))
    return report


def count_arcs(heads: Array, ticks: Array, is_back: Array, hour: int, pause: int) -> Arrays:
    """From rows in order of pair, and then of time."""
    pairs = np.cumsum(heads)
    gaps = np.full(len(ticks), -1)  # from the arc's row before
    for rows in map(np.flatnonzero, (is_back, ~is_back)):
        gaps[rows] = np.where(run_heads(pairs.take(rows)), -1, np.diff(ticks.take(rows), prepend=0))
    replied = _replied(heads, ticks, is_back, hour) if is_back.any() else is_back
    turns = gaps.compress(run_heads(is_back) & ~heads & (np.diff(ticks, prepend=0) <= pause))
    is_further = (turns >= 0) & (turns <= pause)
    report = total_of("first_turns", ~is_further) | total_of("further_turns", is_further)
    return report | counted("arc_gap", gaps.compress(gaps >= 0)) | total_of("replied", replied)
