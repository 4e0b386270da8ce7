"""Count all that the fit and a comparison need of a log: by pair, by sender, and then by node."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from tcl_spark.schema.graph import SIDES, Relation
from tcl_spark.schema.times import DAY, HOUR, MAX_TIME, TIME, TimeType
from tcl_spark.shards.arrays import Array, Arrays, ints, ranks_in, run_heads, run_lengths, starts_of
from tcl_spark.shards.codec import bit_counts, home_of
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.exchange import Inbox, Kernel, Parcel, Step, post
from tcl_spark.shards.graph import Events, ShardedGraph
from tcl_spark.shards.hashing import hashed, pair_keys
from tcl_spark.shards.sums import read_histogram, read_sums, reduced, table
from tcl_spark.traits.events import timeline_groups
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
from tcl_spark.traits.events.laws import Laws
from tcl_spark.traits.events.part import (
    MAX_BURST,
    ONE,
    START_CELLS,
    WINDOWS,
    Triangles,
    gap_class,
    size_class,
    start_class,
    with_turns,
)
from tcl_spark.traits.events.periods import Periods
from tcl_spark.traits.events.sampling import Sample, sample_of
from tcl_spark.traits.events.slicing import Slicing

LIFETIME_BITS = 10  # Many nodes live nearly as long as the log, so their bins must be narrow.
GROWTH_CELLS = 64  # of the clock, in which the first rows of nodes and pairs are counted
_LATE_SHARE = 0.15  # of the rows, among which new ones are counted
_PAUSE_SHARE = 0.1  # of a pair's mean gap. A longer gap is no sign of a burst, since chance alone gives many such.
_MOST_BURSTS = 1 << 16  # about, in one pair: a busier one takes the clock's whole pause
_LEAST_BURSTS = 512  # in a log, if each has as many rows. A larger burst would bend the trend.
_NONE = np.iinfo(np.int64).max  # the first tick of an arc without rows


class Survey(NamedTuple):
    sample: Sample
    reports: Reports
    periods: dict[str, Periods]

    def total(self, name: str) -> int:
        return int(read_sums(self.reports, name, "total")[1].sum())

    @property
    def triangles(self) -> Triangles:
        if not self.periods:
            return Triangles()
        window, day, hour = (self.periods[name].read(self.reports) for name in ("window", "day", "hour"))
        return Triangles(window.triangles, day.cycles, hour.triangles, hour.motifs)

    def laws(self, rows: int) -> Laws:
        types = [name for name in range(SIDES) if read_histogram(self.reports, f"degrees {name}").nodes]
        early, whole = (
            [read_histogram(self.reports, f"{when}degrees {it}") for it in types] for when in ("early ", "")
        )
        return Laws.fit((self.total("early_rows"), rows), (self.total("early_arcs"), self.total("arcs")), early, whole)


def _sums(heads: Array, values: Array) -> Array:
    return np.add.reduceat(ints(values), np.flatnonzero(heads))


def _windows_in(masks: Array) -> Array:
    return bit_counts(masks)[:WINDOWS]


@dataclass(frozen=True, eq=False)
class _Surveying:
    shards: int
    relation: Relation
    clock: Clock
    pairs: Slicing
    senders: Slicing
    periods: list[Periods]
    hour: int  # in ticks
    half: int  # the last tick of the first half of the rows
    last_early: int  # the tick after which rows are late
    longest: int  # the rows of a burst

    def send_by_pair(self, _: int, state: Arrays, __: Inbox) -> Step:
        ticks = (state[TIME] - self.clock.origin) // self.clock.tick
        keys = self.pairs.sliced(pair_keys(state["src"], state["dst"]), ticks)
        return Step({}, post(home_of(keys, self.shards), self.shards, src=state["src"], dst=state["dst"], ticks=ticks))

    def find_bursts(self, _: int, __: Arrays, inbox: Inbox) -> Step:
        src, dst, ticks, clock = inbox["src"], inbox["dst"], inbox["ticks"], self.clock
        is_back = (src > dst) & (not self.relation.is_two_sided)
        groups = self.pairs.grouped(pair_keys(src, dst), ticks, is_back)
        (src, dst, ticks, is_back), heads = groups.sorted(src, dst, ticks, is_back), groups.heads
        rows, gaps = run_lengths(heads), np.diff(ticks, prepend=0)
        whole = rows * groups.slices
        pauses = np.clip(ints(_PAUSE_SHARE * clock.span / np.maximum(whole, 1)), clock.pause > 0, clock.pause)
        is_after_pause = heads | (gaps > np.repeat(np.where(whole > _MOST_BURSTS, clock.pause, pauses), rows))
        begins = ranks_in(run_lengths(is_after_pause)) % self.longest == 0
        classes = with_turns(np.repeat(gap_class(whole), rows), run_heads(is_back))
        report = counted("burst_gap", gaps.compress(~begins), classes.compress(~begins))
        positions, bursts = clock.positions_of(ticks.compress(begins)), _sums(heads, begins)
        report |= count_bursts(bursts, positions, run_lengths(begins), rows)
        report |= count_arcs(heads, ticks, is_back, self.hour, clock.pause) | total_of("early_rows", ticks <= self.half)

        mail = post(home_of(self.senders.sliced(src, ticks), self.shards), self.shards, senders=src, ticks=ticks)
        for periods in self.periods:
            mail |= periods.send(self.shards, src, dst, ticks)
        firsts, is_late = np.flatnonzero(heads), ticks > self.last_early
        one, other = np.where(is_back, dst, src).take(firsts), np.where(is_back, src, dst).take(firsts)
        summary = {"bursts": bursts.astype(np.int32), "last": ticks.take(firsts + rows - 1)}
        for way, is_own in (("forth", ~is_back), ("back", is_back)):
            summary[way], summary[f"late_{way}"] = (
                _sums(heads, it).astype(np.int32) for it in (is_own, is_own & is_late)
            )
            summary[f"first_{way}"] = np.minimum.reduceat(np.where(is_own, ticks, _NONE), firsts)
        summary["windows"] = np.bitwise_or.reduceat(1 << (positions * WINDOWS).astype(np.int32), starts_of(bursts)[:-1])
        mail |= post(home_of(one, self.shards), self.shards, one=one, other=other, **summary)
        return Step(held({}, report), mail)

    def _of_senders(self, inbox: Inbox) -> Arrays:
        groups = self.senders.grouped(inbox["senders"], inbox["ticks"], np.zeros(len(inbox["ticks"]), bool))
        return counted("sender_gap", np.diff(inbox["ticks"].take(groups.order), prepend=0).compress(~groups.heads))

    def count_pairs(self, _: int, state: Arrays, inbox: Inbox) -> Step:
        """Also counts the senders and the periods, whose rows arrive with the summaries of the pairs' slices."""
        keys = hashed(inbox["one"], inbox["other"])
        order = np.argsort(keys)
        firsts = np.flatnonzero(run_heads(keys.take(order)))

        def merged(name: str, how: np.ufunc = np.add) -> Array:
            return how.reduceat(ints(inbox[name].take(order)), firsts)

        forth, back, bursts = map(merged, ("forth", "back", "bursts"))
        first_forth, first_back = (merged(f"first_{way}", np.minimum) for way in ("forth", "back"))
        rows, last, windows = forth + back, merged("last", np.maximum), merged("windows", np.bitwise_or)
        report = self._of_senders(inbox) | count_pair_rows(forth, back)
        for periods in self.periods:
            report |= periods.count(inbox)
        shares, classes = (bursts - 1) / np.maximum(rows - 1, 1) * ONE, size_class(rows, (forth > 0) & (back > 0))
        report |= counted("burst_share", shares.compress(rows > 1), classes.compress(rows > 1))
        begins = self.clock.positions_of(np.minimum(first_forth, first_back))
        spans = self.clock.positions_of(last) - begins
        report |= counted("pair_span", spans.compress(bursts > 1) * ONE, size_class(bursts.compress(bursts > 1)))
        cells = np.minimum(ints(begins / (1 - spans) * START_CELLS), START_CELLS - 1)
        report |= table("pair_starts", start_class(rows) * START_CELLS + cells) | table(
            "new_pairs", ints(begins * GROWTH_CELLS)
        )
        arcs, late = np.append(forth, back), np.append(merged("late_forth"), merged("late_back"))
        report |= total_of("late", late) | total_of("new", late * (late == arcs)) | total_of("arcs", arcs > 0)
        report |= total_of("early_arcs", np.append(first_forth, first_back) <= self.half)
        report |= total_of("window_pairs", _windows_in(windows))

        mail, ends = dict[str, Parcel](), {"one": (first_forth, first_back), "other": (first_back, first_forth)}
        for end, (sent, received) in ends.items():
            nodes = inbox[end].take(order.take(firsts))
            columns = {
                "nodes": nodes,
                "rows": rows,
                "sent": sent,
                "received": received,
                "last": last,
                "windows": windows,
            }
            mail |= post(
                home_of(nodes, self.shards), self.shards, **{f"{end} {it}": own for it, own in columns.items()}
            )
        return Step(held(state, report), mail)

    def count_nodes(self, _: int, state: Arrays, inbox: Inbox) -> Step:
        nodes = np.append(inbox["one nodes"], inbox["other nodes"])
        order = np.argsort(nodes)
        rows, sent, received, last, windows = (
            np.append(inbox[f"one {name}"], inbox[f"other {name}"]).take(order)
            for name in ("rows", "sent", "received", "last", "windows")
        )
        heads = run_heads(nodes.take(order))
        firsts, degrees, early = (
            np.flatnonzero(heads),
            run_lengths(heads),
            _sums(heads, np.minimum(sent, received) <= self.half),
        )
        sent, received, rows = (
            np.minimum.reduceat(sent, firsts),
            np.minimum.reduceat(received, firsts),
            _sums(heads, rows),
        )
        first, last = np.minimum(sent, received), np.maximum.reduceat(last, firsts)
        births, roles = self.clock.positions_of(first), roles_of(sent < _NONE, received < _NONE, self.relation)
        priorities = hashed(nodes.take(order.take(firsts)), ints(1))
        report = timeline_groups.sampled(size_class(rows, roles), priorities, births, self.clock.positions_of(last))
        report |= count_node_rows(rows, degrees, roles) | counted("lifetime", last - first, bits=LIFETIME_BITS)
        report |= total_of("window_nodes", _windows_in(np.bitwise_or.reduceat(windows, firsts)))
        report |= table("new_nodes", ints(births * GROWTH_CELLS))
        does_both = np.maximum(sent, received) < _NONE
        report |= total_of("do_both", does_both) | total_of("send_first", does_both & (sent < received))
        report |= total_of("receive_first", does_both & (received < sent))
        for side in range(SIDES):
            is_own = (sent == _NONE) * self.relation.is_two_sided == side
            report |= table(f"degrees {side}", degrees.compress(is_own))
            report |= table(f"early degrees {side}", early.compress(is_own & (early > 0)))
        return Step({}, report=report | released(state))


def _period_of(clock: Clock, seconds: int, ticks: Array) -> Array:
    length = seconds * clock.time.per_second
    return (clock.origin + ticks * clock.tick) // length + MAX_TIME // length


def _window_of(bounds: Array, ticks: Array) -> Array:
    return np.searchsorted(bounds, ticks)


def survey(graph: ShardedGraph, events: Events, time: TimeType) -> Survey:
    """Uses up the events' shards."""
    engine, sample = graph.engine, sample_of(events, time)
    clock, rate = sample.clock, len(sample.times) / events.rows
    pairs, senders = (Slicing.of_sample(clock, keys, rate) for keys in (pair_keys(sample.src, sample.dst), sample.src))
    ticks = (sample.times - clock.origin) // clock.tick
    kinds = {"window": partial(_window_of, ticks.take(np.arange(1, WINDOWS) * len(ticks) // WINDOWS))}
    kinds |= {"day": partial(_period_of, clock, DAY), "hour": partial(_period_of, clock, HOUR)}
    periods = {name: Periods.of_sample(name, own, ticks, events.rows) for name, own in kinds.items()}
    periods = {} if graph.relation.is_two_sided else periods
    half, last_early = (int(ticks[max(int(len(ticks) * share) - 1, 0)]) for share in (0.5, 1 - _LATE_SHARE))
    limits = HOUR * time.per_second // clock.tick, half, last_early
    longest = min(max(events.rows // _LEAST_BURSTS, _LEAST_BURSTS), MAX_BURST)
    kernels = _Surveying(engine.shards, graph.relation, clock, pairs, senders, list(periods.values()), *limits, longest)
    chain: list[Kernel] = [kernels.send_by_pair, kernels.find_bursts, kernels.count_pairs]
    chain += reduced(engine.shards, kernels.count_nodes, timeline_groups.sums_or_sample, is_large=True)
    shards = engine.advance("survey events", events.shards, chain)
    engine.discard(shards)
    return Survey(sample, shards.reports, periods)
