"""A log's figures for a comparison. Times and durations are in seconds."""

from functools import partial

import numpy as np

from tcl_spark.measure.curves import curve
from tcl_spark.measure.measures import Kind, Measure, Statistics, distribution, has_one_side
from tcl_spark.schema.graph import Relation
from tcl_spark.schema.times import TimeType
from tcl_spark.shards.arrays import Array, distinct, starts_of
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.privacy import EXACT, LEAST_NODES
from tcl_spark.shards.sums import read_dense
from tcl_spark.traits.events.clock import WEEK, Clock, hours_of_week
from tcl_spark.traits.events.distributions import Distributions
from tcl_spark.traits.events.part import WINDOWS
from tcl_spark.traits.events.surveying import GROWTH_CELLS, LIFETIME_BITS, Survey

_TIME_STEPS = 1024
_GAPS = ("sender_gap", "arc_gap")


def _hours_apart(reference: Statistics, other: Statistics) -> float:
    """The total variation distance."""
    return float(np.abs(np.subtract(reference["hours_of_week"], other["hours_of_week"])).sum() / 2)


def _are_many(name: str, least: int, graph: Statistics) -> bool:
    return bool(graph[name] >= least)


def _of_triangles(name: str, title: str, limit: float, least: int = 100) -> Measure:
    """Fewer are mostly chance."""
    applies = partial(_are_many, name, least)
    return Measure(f"{name}_per_edge", title, Kind.RELATIVE, limit, name, ("edges",), applies=applies)


ROW_MEASURES = (
    Measure("rows_per_edge", "rows", Kind.RELATIVE, 0.1, "rows", ("edges",)),
    distribution("arc_rows", "rows per arc", 0.03),
    distribution("node_rows", "rows per node", 0.05),
    Measure("top_share", "share of the busiest 1% of nodes", Kind.DIFFERENCE, 0.02),
)
MEASURES = (
    distribution("time", "times", 0.01),
    Measure("hour_of_week", "hours of the week", Kind.DIFFERENCE, 0.05, "hours_of_week", error=_hours_apart),
    distribution("sender_gap", "a sender's gaps", 0.1),
    distribution("arc_gap", "an arc's gaps", 0.1),
    distribution("lifetime", "lifetimes of nodes", 0.1),
    Measure("new_rows", "late rows on new arcs", Kind.DIFFERENCE, 0.05),
    Measure("replied", "rows answered within an hour", Kind.DIFFERENCE, 0.05, applies=has_one_side),
    Measure("window_nodes_per_edge", "nodes in a window", Kind.RELATIVE, 0.2, "window_nodes", ("edges",)),
    Measure("window_pairs_per_edge", "pairs in a window", Kind.RELATIVE, 0.2, "window_pairs", ("edges",)),
    _of_triangles("window_triangles", "triangles in a window", 0.3, least=10),
    _of_triangles("hour_motifs", "triangles of rows within an hour", 0.5),
    _of_triangles("day_cycles", "cycles of three within a day", 0.5),
    Measure("sends_first", "nodes that send before they receive", Kind.DIFFERENCE, 0.1, applies=has_one_side),
)


def _ccdf(found: Distributions, scale: float) -> list[list[float]]:
    before = starts_of(found.counts)
    return curve(np.round(found.values * scale, 9), 1 - before[:-1] / before[-1]) or [[0, 1.0]]


def _time_ccdf(times: Array, per_second: int) -> list[list[float]]:
    """From a sample in order. Each point has the next time beside it, so that a tie is one step."""
    points = distinct(times.take(np.arange(_TIME_STEPS + 1) * (len(times) - 1) // _TIME_STEPS))
    points = distinct(np.append(points, times.take(np.searchsorted(times, points, side="right"), mode="clip")))
    return curve(points / per_second, 1 - np.searchsorted(times, points) / len(times))


def _rounded(ccdf: list[list[float]], longest: float) -> list[list[float]]:
    """Of durations, to two digits. Capped, or the longest would tell when an outlier's row came."""
    points = {float(f"{min(seconds, longest):.2g}"): share for seconds, share in reversed(ccdf)}
    return sorted(map(list, points.items()))


def _of_clock(clock: Clock) -> Statistics:
    cells = distinct(np.searchsorted(clock.positions[:-1], np.arange(_TIME_STEPS + 1) / _TIME_STEPS, side="right") - 1)
    seconds = (clock.origin + clock.cells.starts.take(cells) * clock.tick) / clock.time.per_second
    hours = np.bincount(clock.cells.hours, np.diff(clock.positions), WEEK)
    return {"time_ccdf": curve(seconds, 1 - clock.positions.take(cells)), "hours_of_week": hours.tolist()}


def _growth(found: Survey, name: str) -> list[list[float]]:
    """How many have had a row by each of some times. Rounded, or a step would tell when a single one came."""
    clock, counts = found.sample.clock, np.cumsum(read_dense(found.reports, name, "rows", GROWTH_CELLS))
    ticks = np.append(clock.first, clock.ticks_at(np.arange(1, GROWTH_CELLS + 1) / GROWTH_CELLS))
    counts = np.append(0, counts + LEAST_NODES // 2) // LEAST_NODES * LEAST_NODES
    return (
        curve((clock.origin + ticks * clock.tick) / clock.time.per_second, counts) if found.sample.is_writable else []
    )


def _top_share(rows: Distributions) -> float:
    counts, values = rows.counts[::-1], rows.values[::-1].astype(float)
    taken = np.clip(max(int(counts.sum()) // 100, 1) - starts_of(counts)[:-1], 0, counts)
    return float(taken @ values / (counts @ values))


def row_statistics(reports: Reports, rows: int) -> Statistics:
    curves = {f"{name}_ccdf": _ccdf(Distributions.read(reports, name), 1.0) for name in ("arc_rows", "node_rows")}
    return {"rows": rows, **curves, "top_share": _top_share(Distributions.read(reports, "node_rows"))}


def statistics_of(found: Survey, rows: int, time: TimeType, relation: Relation) -> Statistics:
    times, clock = found.sample.times, found.sample.clock
    seconds = clock.tick / time.per_second
    durations = {f"{name}_ccdf": _ccdf(Distributions.read(found.reports, name), seconds) for name in _GAPS}
    durations["lifetime_ccdf"] = _ccdf(Distributions.read(found.reports, "lifetime", LIFETIME_BITS), seconds)
    exact = durations | {
        "time_ccdf": _time_ccdf(times, time.per_second),
        "hours_of_week": (np.bincount(hours_of_week(times, time.per_second), minlength=WEEK) / len(times)).tolist(),
    }
    written = {name: _rounded(ccdf, (clock.last - clock.first) * seconds) for name, ccdf in durations.items()}
    triangles, sends_first = found.triangles, found.total("send_first") / max(found.total("do_both"), 1)
    of_arcs = {"replied": found.total("replied") / rows, "day_cycles": triangles.day_cycles, "sends_first": sends_first}
    return {
        **row_statistics(found.reports, rows),
        **(written | _of_clock(clock) if found.sample.is_writable else {name: [] for name in exact}),
        **{EXACT + name: figures for name, figures in exact.items()},
        "has_dates": time.has_dates,
        "new_rows": found.total("new") / max(found.total("late"), 1),
        **(of_arcs if relation.is_directed else {}),
        "window_triangles": triangles.in_windows / WINDOWS,
        "hour_motifs": triangles.hour_motifs,
        **{f"{name}_by_time": _growth(found, f"new_{name}") for name in ("nodes", "pairs")},
        **{name: found.total(name) / WINDOWS for name in ("window_nodes", "window_pairs")},
    }
