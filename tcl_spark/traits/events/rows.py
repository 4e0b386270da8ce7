"""Turn sessions into rows. Each shard ends with those of one stretch of time, in order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.schema.columns import edge_key, node_arrays
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, Arrays, ints, owners_of, ranks_in, starts_of
from tcl_spark.shards.codec import stable_order
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.exchange import Inbox, Kernel, Step, post
from tcl_spark.traits.events.clock import LAST_POSITION
from tcl_spark.traits.events.part import ONE, EventModel, size_class, with_turns
from tcl_spark.traits.events.sessions import CELLS, running_within

_CROWDED = 64  # times its share of the rows. A cell with more is spread at random, since its positions may all be one.
_GAP_DRAWS = 1 << 16
_JITTER = 2.0**-24  # what a position has lost in the mail


@dataclass(frozen=True, eq=False)
class _Rows:
    layout: Layout
    model: EventModel
    cells: Array  # the rows that have been placed in each

    def send_sessions(self, shard: int, state: Arrays, _: Inbox) -> Step:
        """Stretch the clock so that the rows come evenly on it, which gives the source's distribution of times."""
        shards, places = self.layout.shards, state["positions"].astype(float) * CELLS
        cells, draws = ints(places), Stream(self.layout.seed, "cells", shard).unit(len(places))
        rows, starts = self.cells.take(cells), starts_of(self.cells)
        within = np.where(rows * CELLS > _CROWDED * starts[-1], draws, places - cells)
        positions = np.minimum((starts.take(cells) + within * rows) / starts[-1], LAST_POSITION).astype(np.float32)
        receivers = ints(positions * shards)
        mail = post(receivers, shards, positions=positions, members=state["members"])
        bursts = {name: state[name] for name in ("src", "dst", "sizes", "kinds", "offsets")}
        return Step(node_arrays(state), mail | post(np.repeat(receivers, state["members"]), shards, **bursts))

    def _turns(self, sizes: Array, has_turn: Array, stream: Stream) -> Array:
        """Per row: whether its sender is not that of the row before."""
        turning, is_turn = np.flatnonzero(has_turn), np.zeros(int(sizes.sum()), bool)
        firsts, gaps = starts_of(sizes).take(turning) + 1, sizes.take(turning) - 1
        shares = self.model.turn_share.draw(size_class(gaps + 1), stream.raw(len(gaps))) / ONE
        is_turn[np.repeat(firsts, gaps) + ranks_in(gaps)] = stream.unit(int(gaps.sum())) < np.repeat(shares, gaps)
        is_turn[firsts + stream.below_each(gaps)] = True
        return is_turn

    @cached_property
    def _bounds(self) -> Array:
        """The ticks at which the shards' stretches meet. Both shards may have rows there."""
        inner = self.model.clock.ticks_at(np.arange(1, self.layout.shards) / self.layout.shards)
        return np.concatenate([[self.model.clock.first], inner, [self.model.clock.last]])

    def expand(self, shard: int, state: Arrays, inbox: Inbox) -> Step:
        """A session's bursts share their draws of gaps, as when two letters each go to the same five people."""
        clock, stream, sizes = self.model.clock, Stream(self.layout.seed, "rows", shard), inbox["sizes"]
        bursts, members = owners_of(sizes), inbox["members"]
        sessions = owners_of(members).take(bursts)
        is_turn = self._turns(sizes, inbox["kinds"] & 1, stream)
        draws = stream.raw(_GAP_DRAWS).take(
            stream.below(_GAP_DRAWS, len(members)).take(sessions) + ranks_in(sizes), mode="wrap"
        )
        gaps = self.model.burst_gap.draw(with_turns((inbox["kinds"] >> 1).take(bursts), is_turn), draws)
        ticks = inbox["offsets"].take(bursts) + running_within(gaps, sizes)

        durations = np.maximum.reduceat(ticks, starts_of(sizes).take(starts_of(members)[:-1]))
        middles = clock.ticks_at(inbox["positions"] + _JITTER * stream.unit(len(members)))
        ticks += np.maximum(np.minimum(middles - durations // 2, clock.last - durations), clock.first).take(sessions)
        ticks = clock.first + (ticks - clock.first) % (
            clock.last - clock.first + 1
        )  # for a session longer than the log
        is_back, ends = running_within(is_turn, sizes) & 1 > 0, (inbox["src"].take(bursts), inbox["dst"].take(bursts))
        rows = {"src": np.where(is_back, *ends[::-1]), "dst": np.where(is_back, *ends), "ticks": ticks}

        strays = np.flatnonzero((ticks < self._bounds[shard]) | (ticks > self._bounds[shard + 1]))
        receivers = np.searchsorted(self._bounds[1:-1], ticks.take(strays))
        mail = post(receivers, self.layout.shards, **{name: values.take(strays) for name, values in rows.items()})
        return Step(state | {name: np.delete(values, strays) for name, values in rows.items()}, mail)

    def sort(self, _: int, state: Arrays, inbox: Inbox) -> Step:
        kind, clock = np.min_scalar_type(-self.layout.histogram.nodes), self.model.clock
        src, dst = (np.concatenate([state[end], inbox[end]], dtype=kind, casting="unsafe") for end in ("src", "dst"))
        ticks = np.append(state["ticks"], inbox["ticks"])
        order = stable_order(ticks - ticks.min(initial=clock.last))
        times = self.model.clock.time.values(clock.origin + ticks.take(order) * clock.tick)
        return Step(node_arrays(state) | {"src": src.take(order), "dst": dst.take(order), edge_key(TIME): times})


def row_kernels(layout: Layout, model: EventModel, cells: Array) -> list[Kernel]:
    kernels = _Rows(layout, model, cells)
    return [kernels.send_sessions, kernels.expand, kernels.sort]
