"""Gather each sender's bursts into sessions. Those that lie nearest join, as many as did in the source."""

import numpy as np

from tcl_spark.shards.arrays import Array, Arrays, ints, ranks_in, run_heads, run_lengths, starts_of
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.exchange import Inbox, Step
from tcl_spark.shards.sums import dense_table
from tcl_spark.traits.events.distributions import as_scores, ranked
from tcl_spark.traits.events.part import ONE, EventModel, size_class
from tcl_spark.traits.events.timelines import by_node

CELLS = 1 << 14  # of the clock, in which the sessions' rows are counted
_MAX_SESSION = 1 << 16  # rows, about. A task takes whole sessions.
# The rows that one arc adds to its sender's first session, and their share of a shard's. More would show in the times.
_MAX_SURPLUS, _MAX_SURPLUS_SHARE = 256, 1 / 64


def running_within(values: Array, counts: Array) -> Array:
    """Running sums that begin anew for each run of so many, with 0 for its first value."""
    running = np.cumsum(values)
    return running - np.repeat(running.take(starts_of(counts)[:-1]), counts)


def _kept_apart(arcs: Array, sizes: Array, sessions: Array, first: Array, last: Array) -> Array:
    """Per burst, its session: one of its sender's, from `first` to `last`, and if possible no other of its arc's.

    An arc with more bursts than that puts the surplus into the first. If the surplus has many rows, no burst is moved.
    """
    order = stable_order(arcs)
    counts = run_lengths(run_heads(arcs.take(order)))
    ranks, runs = ranks_in(counts), np.repeat(np.arange(len(counts)), counts)
    lifted = runs * 2 * len(arcs)
    earliest = np.maximum.accumulate(sessions.take(order) - ranks + lifted) - lifted
    apart, surplus = np.empty_like(sessions), np.empty(len(arcs))
    apart[order] = np.minimum(earliest, last.take(order) - counts.take(runs) + 1) + ranks
    surplus[order] = np.bincount(runs, (sizes * (apart < first)).take(order)).take(runs)
    most = min(_MAX_SURPLUS, _MAX_SURPLUS_SHARE * sizes.sum())
    return np.where(surplus > most, sessions, np.maximum(apart, first))


def _positions(positions: Array, begins: Array, counts: Array) -> Array:
    """Per session, that of its middle burst. Of a sender's `counts`, the first and the last keep its lifetime."""
    firsts, sizes, ranks, counts = (
        np.flatnonzero(begins),
        run_lengths(begins),
        ranks_in(counts),
        np.repeat(counts, counts),
    )
    halves = 1 - ints(ranks == 0) + (ranks == counts - 1)
    return positions.take(firsts + (sizes - 1) * halves // 2)


def form_sessions(seed: int, model: EventModel, shard: int, state: Arrays, inbox: Inbox) -> Step:
    """Keeps the bursts in order of session, with their `offsets` in ticks, and reports the rows of each cell."""
    stream, order = Stream(seed, "sessions", shard), stable_order(inbox["src"])
    heads = run_heads(inbox["src"].take(order))
    senders, bursts = np.cumsum(heads) - 1, run_lengths(heads)
    order = order.take(by_node(senders, inbox["positions"].take(order)))
    dst, sizes, positions = (inbox[name].take(order) for name in ("dst", "sizes", "positions"))

    classes, begins = np.repeat(size_class(bursts), bursts), heads | ~run_heads(dst)
    later = np.flatnonzero(~heads)
    gaps = np.where(begins, 2, np.diff(positions, prepend=0) + 1e-9).take(later) * (0.5 + stream.unit(len(later)))
    shares = model.session_share.draw(classes.take(later), np.zeros_like(later)) / ONE
    begins[later] |= ranked(classes.take(later), as_scores(gaps), shard) >= shares
    begins |= run_heads(np.cumsum(sizes) // _MAX_SESSION)

    counts = np.bincount(senders.compress(begins))
    first, end = (np.repeat(bounds, bursts) for bounds in (starts_of(counts)[:-1], starts_of(counts)[1:]))
    sessions = _kept_apart(
        Pair.below(ints(dst).max(initial=0) + 1).pack(senders, dst), sizes, np.cumsum(begins) - 1, first, end - 1
    )
    by_session = stable_order(sessions)
    order, heads = order.take(by_session), run_heads(sessions.take(by_session))
    positions, members = (
        _positions(positions, begins, counts).take(sessions.take(by_session).compress(heads)),
        run_lengths(heads),
    )

    kept = {name: inbox[name].take(order) for name in ("src", "dst", "sizes", "kinds")}
    kept["offsets"] = running_within(model.session_gap.draw(classes, stream.raw(len(classes))), members)
    rows = ints(np.bincount(np.repeat(ints(positions * CELLS), members), kept["sizes"]))
    return Step(state | kept | {"positions": positions, "members": members}, report=dense_table("cells", rows=rows))
