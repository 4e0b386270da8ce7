"""Say when each burst of a shard's pairs is due, so that nodes keep their timelines and rows come about evenly."""

from typing import NamedTuple

import numpy as np

from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, ints, starts_of
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.draws import Stream, next_phase, next_unit
from tcl_spark.shards.exchange import Inbox
from tcl_spark.traits.events.distributions import QUANTILE_BITS, as_scores
from tcl_spark.traits.events.part import ONE, EventModel, size_class
from tcl_spark.traits.events.resting import let_rest
from tcl_spark.traits.events.schedule import Bursts, Part
from tcl_spark.traits.events.timelines import ALWAYS, Timelines
from tcl_spark.traits.events.warping import ROUNDS, warp_at, warped_within, warps_towards

_HUB_SHARE = 0.01  # of the nodes. Their pairs with each other hold so many rows that those may leave their timelines.
_LEAST_WEIGHT = ONE // 1000  # of a burst, so that a pair's rows have somewhere to go
_EVEN_ROWS = 256  # Bursts with so many on average are about equal, since a much larger one would bend the trend.
_EDGE = 1e-6  # within which a burst is at a birth or a death
_TIE_BITS = 8
_CHOICE = Pair(32)  # (a score, an arc)


class _Spans(NamedTuple):
    first: Array
    last: Array
    low: Array  # the limits of those
    high: Array
    starts: Array  # of its bursts
    forth: Array
    back: Array


def _pin(ends: Array, wanted: Array, is_free: Array, near: Array, far: Array, limits: Array, is_single: Array) -> Array:
    """Each node moves the nearest free span to where it wants one to begin, and returns the arcs that it chose.

    `near` and `far` are the spans' ends, which are changed. With all signs turned round, it does so for their ends.
    """
    wanted, arcs = wanted.take(ends), np.arange(len(ends))
    costs = np.abs(np.repeat(near, 2) - wanted) + np.maximum(np.repeat(limits + ~is_free, 2) - wanted, 0)
    best = np.full(ends.max(initial=0) + 1, np.iinfo(np.int64).max)
    np.minimum.at(best, ends, _CHOICE.pack(as_scores(np.nan_to_num(costs)), arcs))
    arcs = _CHOICE.low(best)
    arcs = arcs.compress(~np.isnan(wanted.take(arcs)) & is_free.take(arcs >> 1))
    near[arcs >> 1] = limits.take(arcs >> 1)
    far[arcs >> 1] = np.where(is_single, near, far).take(arcs >> 1)
    return arcs


@compiled
def _space_bursts(
    spans: _Spans, steps: Array, weights: Array, generator: Array, arc: Array, rows: Array, due: Array
) -> None:
    """Each burst has the step from the one before, and a weight for its rows beyond the first."""
    for pair in range(len(spans.first)):
        first, end, total = spans.starts[pair], spans.starts[pair + 1], spans.forth[pair] + spans.back[pair]
        length, weight, mean = 0.0, 0.0, total / (end - first) / _EVEN_ROWS
        for burst in range(first, end):
            length += steps[burst] * (burst > first)
            weights[burst] += _LEAST_WEIGHT + ONE * mean * mean
            weight += weights[burst]
        along, running, given, phase = 0.0, 0.0, 0, next_phase(generator)
        for burst in range(first, end):
            along += steps[burst] * (burst > first)
            running += weights[burst]
            due[burst] = spans.first[pair] + (spans.last[pair] - spans.first[pair]) * along / max(length, 1)
            rows[burst] = 1 + int(running / weight * (total - (end - first)) + phase) - given
            given += rows[burst] - 1
            arc[burst] = 2 * pair + (next_unit(generator) * total < spans.back[pair])


@compiled
def _even_out(spans: _Spans, warp: Array, due: Array) -> None:
    """A span moves whole within its limits, unless the lower is negative. Its bursts move within it."""
    for pair in range(len(spans.first)):
        first, last = spans.first[pair], spans.last[pair]
        half = (last - first) / 2
        if spans.low[pair] < 0:
            moved = (warp_at(warp, 0, first) + warp_at(warp, 0, last)) / 2
            shift = min(max(moved - half, 0), 1 - 2 * half) - first
        else:
            shift = warped_within(warp, 0, first + half, spans.low[pair] + half, spans.high[pair] - half) - first - half
        for burst in range(spans.starts[pair], spans.starts[pair + 1]):
            due[burst] = shift + (warped_within(warp, 0, due[burst], first, last) if half else first)
        spans.first[pair], spans.last[pair] = first + shift, last + shift


def due_bursts(
    model: EventModel, timelines: Timelines, pairs: Inbox, part: Part, wanted: Array, stream: Stream
) -> Bursts:
    """`wanted` has the rows of each cell of the clock."""
    ends, _, is_own, node_rows = part
    counts, own = ints(pairs["bursts"]), np.column_stack([pairs["one_timeline"], pairs["other_timeline"]]).ravel()
    (low, high), is_single = timelines.shared(own[::2], own[1::2]), counts == 1
    timeline = np.empty(len(is_own), own.dtype)
    timeline[ends] = own
    births, deaths = (
        np.where(is_own & (timeline != ALWAYS), it.take(timeline), np.nan)
        for it in (timelines.births, timelines.deaths)
    )
    first, last, is_free = pairs["first"].astype(float), pairs["last"].astype(float), np.ones(len(counts), bool)
    firsts = _pin(ends, births, is_free, first, last, low, is_single)
    is_free[firsts >> 1] = ~is_single.take(firsts >> 1)
    first, last = -first, -last
    _pin(ends, -deaths, is_free, last, first, -high, is_single)

    is_hub = node_rows > np.sort(node_rows)[int((1 - _HUB_SHARE) * (len(node_rows) - 1) + 0.99)]
    limits = np.where(is_hub.take(ends[::2]) & is_hub.take(ends[1::2]), -1, low)
    spans = _Spans(-first, -last, limits, high, starts_of(counts), pairs["forth"], pairs["back"])
    classes, size = np.repeat(size_class(counts), counts), int(spans.starts[-1])
    arc, rows, due, draws = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size), stream.raw(size)
    steps, weights = model.burst_spacing.draw(classes, draws), model.burst_size.draw(classes, draws >> QUANTILE_BITS)
    _space_bursts(spans, steps + 1.0, weights.astype(float), stream.generator, arc, rows, due)
    for _ in range(ROUNDS):
        _even_out(spans, warps_towards(wanted[None], 0, due, rows), due)
    if model.node_windows:
        let_rest(model.node_windows, part, arc, (low + _EDGE, high - _EDGE), due, stream)

    cost = rows.astype(np.float32)
    cost[spans.starts[:-1]] = spans.forth + spans.back  # since all of a pair's rows get older with its first
    keys = Pair(_TIE_BITS).pack(ints(np.clip(due, 0, 1) * ONE), draws >> 2 * QUANTILE_BITS & (1 << _TIE_BITS) - 1)
    order = stable_order(keys)
    columns = arc, rows, due.astype(np.float32), np.repeat(low.astype(np.float32), counts), np.sqrt(cost)
    return Bursts(*(column.take(order) for column in columns))
