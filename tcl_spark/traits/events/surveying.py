"""Count all that the fit and a comparison need of a log: by pair, by sender, and then by node."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tcl_spark.schema.graph import Relation
from tcl_spark.schema.times import HOUR, TIME, TimeType
from tcl_spark.shards.arrays import Array, Arrays, ints, ranks_in, run_heads, run_lengths, starts_of
from tcl_spark.shards.codec import home_of
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.exchange import Inbox, Kernel, Parcel, Step, post
from tcl_spark.shards.graph import IN, OUT, Events, ShardedGraph
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.sums import read_sums, reduced, table
from tcl_spark.traits.events import timeline_groups, timelines
from tcl_spark.traits.events.clock import Clock
from tcl_spark.traits.events.counting import (
    count_arcs,
    count_bursts,
    count_node_rows,
    count_pair_rows,
    held,
    released,
    roles_of,
    total_of,
)
from tcl_spark.traits.events.distributions import counted
from tcl_spark.traits.events.part import MAX_BURST, ONE, gap_class, size_class, with_turns
from tcl_spark.traits.events.sampling import Sample, sample_of
from tcl_spark.traits.events.slicing import Slicing
from tcl_spark.traits.events.timelines import SEGMENTS

WINDOWS = SEGMENTS // 2
LIFETIME_BITS = 10  # Many nodes live nearly as long as the log, so their bins must be narrow.
_LATE_SHARE = 0.15  # of the rows, among which new ones are counted
# Of a pair's or a sender's mean gap. A longer gap is no sign of a burst, since chance alone gives many such.
_PAUSE_SHARE = 0.1
_MOST_BURSTS = 1 << 16  # about, in one pair: a busier one takes the clock's whole pause
_LEAST_BURSTS = (
    512  # in a log, if each has as many rows. A burst is placed whole, so a larger one would bend the trend.
)
_BEGINS, _JOINS = 1, 2  # a sender's first row in a burst: whether it begins that, and whether it may join a session
_FLAGS = SEGMENTS  # the bit of a pair's mask from which it has its ways, and the flag below
_HAS_BURSTS = 4  # more than one


class Survey(NamedTuple):
    sample: Sample
    reports: Reports

    def total(self, name: str) -> int:
        return int(read_sums(self.reports, name, "total")[1].sum())


def _sums(heads: Array, values: Array) -> Array:
    return np.add.reduceat(ints(values), np.flatnonzero(heads))


def _bits_in(masks: Array, count: int) -> Array:
    return sum((masks >> bit & 1 for bit in range(count)), np.zeros_like(masks))


def _windows_in(masks: Array) -> Array:
    """Of twenty, those that masks of segments touch."""
    return _bits_in((masks | masks >> 1) & int("01" * WINDOWS, 2), SEGMENTS)


@dataclass(frozen=True, eq=False)
class _Surveying:
    shards: int
    relation: Relation
    clock: Clock
    pairs: Slicing
    senders: Slicing
    hour: int  # in ticks
    last_early: int  # the tick after which rows are late
    longest: int  # the rows of a burst

    def send_by_pair(self, _: int, state: Arrays, __: Inbox) -> Step:
        ticks = (state[TIME] - self.clock.origin) // self.clock.tick
        keys = self.pairs.sliced(_pair_keys(state["src"], state["dst"]), ticks)
        return Step({}, post(home_of(keys, self.shards), self.shards, src=state["src"], dst=state["dst"], ticks=ticks))

    def _pauses(self, counts: Array) -> Array:
        return np.minimum(ints(_PAUSE_SHARE * self.clock.span / np.maximum(counts, 1)), self.clock.pause)

    def find_bursts(self, _: int, __: Arrays, inbox: Inbox) -> Step:
        src, dst, ticks = inbox["src"], inbox["dst"], inbox["ticks"]
        is_back = (src > dst) & (not self.relation.is_two_sided)
        groups = self.pairs.grouped(_pair_keys(src, dst), ticks, is_back)
        (src, dst, ticks, is_back), heads = groups.sorted(src, dst, ticks, is_back), groups.heads
        rows, gaps = run_lengths(heads), np.diff(ticks, prepend=0)
        whole = rows * groups.slices
        pauses = np.where(whole > _MOST_BURSTS, self.clock.pause, np.maximum(self._pauses(whole), self.clock.pause > 0))
        is_after_pause = heads | (gaps > np.repeat(pauses, rows))
        begins = ranks_in(run_lengths(is_after_pause)) % self.longest == 0
        is_turn = run_heads(is_back) & ~begins
        classes = with_turns(np.repeat(gap_class(whole), rows), is_turn)
        report = counted("burst_gap", gaps.compress(~begins), classes.compress(~begins))

        back, positions = _sums(heads, is_back), self.clock.positions_of(ticks.compress(begins))
        turns, bursts = _sums(begins, is_turn), _sums(heads, begins)
        report |= count_bursts(bursts, positions, run_lengths(begins), turns, rows, (back > 0) & (back < rows))
        report |= count_arcs(heads, ticks, is_back, self.hour)

        is_first_turn = is_turn & (np.cumsum(is_turn) - np.repeat(starts_of(turns)[:-1], run_lengths(begins)) == 1)
        marks = (_BEGINS * begins + _JOINS * (is_after_pause | is_first_turn)).astype(np.uint8)
        homes = home_of(self.senders.sliced(src, ticks), self.shards)
        mail = post(homes, self.shards, senders=src, ticks=ticks, marks=marks)

        firsts, is_late = np.flatnonzero(heads), ticks > self.last_early
        one, other = np.where(is_back, dst, src).take(firsts), np.where(is_back, src, dst).take(firsts)
        counts = {"forth": ~is_back, "back": is_back, "late_forth": is_late & ~is_back, "late_back": is_late & is_back}
        counts |= {"bursts": begins, "back_bursts": begins & is_back}
        summary = {name: _sums(heads, values).astype(np.int32) for name, values in counts.items()}
        summary |= {"first": ticks.take(firsts), "last": ticks.take(firsts + rows - 1)}
        summary["segments"] = np.bitwise_or.reduceat(1 << ints(positions * SEGMENTS), starts_of(bursts)[:-1])
        mail |= post(home_of(one, self.shards), self.shards, one=one, other=other, **summary)
        return Step(held({}, report), mail)

    def _of_senders(self, inbox: Inbox) -> Arrays:
        groups = self.senders.grouped(inbox["senders"], inbox["ticks"], inbox["marks"])
        (ticks, marks), heads = groups.sorted(inbox["ticks"], inbox["marks"]), groups.heads
        rows, bursts, gaps = run_lengths(heads), _sums(heads, marks & _BEGINS), np.diff(ticks, prepend=0)
        joins = ~heads & (marks & _JOINS > 0) & (gaps <= np.repeat(self._pauses(bursts * groups.slices), rows))
        classes = size_class(np.maximum(bursts, 1))
        report = counted("sender_gap", gaps.compress(~heads))
        report |= counted("session_gap", gaps.compress(joins), np.repeat(classes, rows).compress(joins))
        # Only the bursts that a sender begins can be moved into its sessions. They stand in for half of its replies.
        chances = np.maximum(2 * (bursts - 1) + _sums(heads, marks == _JOINS), 0)
        return report | table("sessions", classes, joins=2 * _sums(heads, joins), chances=chances)

    def count_pairs(self, _: int, state: Arrays, inbox: Inbox) -> Step:
        """Also counts the senders, whose rows arrive with the summaries of the pairs' slices."""
        keys = hashed(inbox["one"], inbox["other"])
        order = np.argsort(keys)
        firsts = np.flatnonzero(run_heads(keys.take(order)))

        def merged(name: str, how: np.ufunc = np.add) -> Array:
            return how.reduceat(ints(inbox[name].take(order)), firsts)

        forth, back, bursts, back_bursts = map(merged, ("forth", "back", "bursts", "back_bursts"))
        rows, is_mutual = forth + back, (forth > 0) & (back > 0)
        first, last, segments = (
            merged("first", np.minimum),
            merged("last", np.maximum),
            merged("segments", np.bitwise_or),
        )
        report = self._of_senders(inbox) | count_pair_rows(forth, back)
        shares = (bursts - 1) / np.maximum(rows - 1, 1) * ONE
        report |= counted("burst_share", shares.compress(rows > 1), size_class(rows, is_mutual).compress(rows > 1))
        spans, classes = (self.clock.positions_of(last) - self.clock.positions_of(first)) * ONE, size_class(bursts)
        report |= counted("pair_span", spans.compress(bursts > 1), classes.compress(bursts > 1))
        shares = np.minimum(back_bursts, bursts - back_bursts) / bursts * ONE
        is_shared = is_mutual & (bursts > 1)
        report |= counted("minority", shares.compress(is_shared), classes.compress(is_shared))
        arcs, late = np.append(forth, back), np.append(merged("late_forth"), merged("late_back"))
        report |= total_of("late", late) | total_of("new", late * (late == arcs))
        report |= total_of("window_pairs", _windows_in(segments))

        mail, ends = dict[str, Parcel](), {"one": (forth, back), "other": (back, forth)}
        for end, (sent, received) in ends.items():
            nodes = inbox[end].take(order.take(firsts))
            masks = segments | (OUT * (sent > 0) + IN * (received > 0) + _HAS_BURSTS * (bursts > 1)) << _FLAGS
            columns = {"nodes": nodes, "rows": rows, "first": first, "last": last, "masks": masks}
            columns = {f"{end} {name}": values for name, values in columns.items()}
            mail |= post(home_of(nodes, self.shards), self.shards, **columns)
        return Step(held(state, report), mail)

    def count_nodes(self, _: int, state: Arrays, inbox: Inbox) -> Step:
        nodes = np.append(inbox["one nodes"], inbox["other nodes"])
        order = np.argsort(nodes)
        rows, first, last, masks = (
            np.append(inbox[f"one {name}"], inbox[f"other {name}"]).take(order)
            for name in ("rows", "first", "last", "masks")
        )
        heads = run_heads(nodes.take(order))
        firsts, degrees, numbers = np.flatnonzero(heads), run_lengths(heads), np.cumsum(heads) - 1
        has_end = masks >> _FLAGS & _HAS_BURSTS > 0
        owners = np.append(numbers, numbers.compress(has_end))
        points = ints(self.clock.positions_of(np.append(first, last.compress(has_end))) * ONE) / ONE
        quartiles = timelines.quartiles_of(points.take(timelines.by_node(owners, points)), np.bincount(owners))

        rows, masks = _sums(heads, rows), np.bitwise_or.reduceat(masks, firsts)
        sends, receives = (masks >> _FLAGS & way > 0 for way in (OUT, IN))
        roles = roles_of(sends, receives, self.relation)
        priorities = hashed(nodes.take(order.take(firsts)), ints(1))
        report = timeline_groups.sampled(size_class(rows, roles), priorities, quartiles, _bits_in(masks, SEGMENTS))
        report |= count_node_rows(rows, degrees, roles)
        lifetimes = np.maximum.reduceat(last, firsts) - np.minimum.reduceat(first, firsts)
        report |= counted("lifetime", lifetimes, bits=LIFETIME_BITS)
        report |= total_of("window_nodes", _windows_in(masks))
        return Step({}, report=report | released(state))


def _pair_keys(src: Array, dst: Array) -> Array:
    return hashed(np.minimum(src, dst), np.maximum(src, dst))


def survey(graph: ShardedGraph, events: Events, time: TimeType) -> Survey:
    """Uses up the events' shards."""
    engine, sample = graph.engine, sample_of(events, time)
    clock, rate = sample.clock, len(sample.times) / events.rows
    pairs, senders = (Slicing.of_sample(clock, keys, rate) for keys in (_pair_keys(sample.src, sample.dst), sample.src))
    early = sample.times[: max(int(len(sample.times) * (1 - _LATE_SHARE)), 1)]
    hour, last_early = HOUR * time.per_second // clock.tick, (int(early[-1]) - clock.origin) // clock.tick
    longest = min(max(events.rows // _LEAST_BURSTS, _LEAST_BURSTS), MAX_BURST)
    kernels = _Surveying(engine.shards, graph.relation, clock, pairs, senders, hour, last_early, longest)
    chain: list[Kernel] = [kernels.send_by_pair, kernels.find_bursts, kernels.count_pairs]
    chain += reduced(engine.shards, kernels.count_nodes, timeline_groups.sums_or_sample, is_large=True)
    shards = engine.advance("survey events", events.shards, chain)
    engine.discard(shards)
    return Survey(sample, shards.reports)
