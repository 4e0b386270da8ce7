"""Lay each pair's bursts along its span, in segments in which both of its ends are active, and give each a sender."""

from dataclasses import dataclass

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.schema.columns import node_arrays
from tcl_spark.shards.arrays import Array, Arrays, ints, owners_of, ranks_in, run_heads, run_lengths, starts_of
from tcl_spark.shards.codec import Pair, home_of, stable_order, summed_by_key
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.exchange import Inbox, Kernel, Step, post
from tcl_spark.shards.graph import IN
from tcl_spark.traits.aligned import tell_other_ends
from tcl_spark.traits.events import slicing
from tcl_spark.traits.events.clock import LAST_POSITION
from tcl_spark.traits.events.distributions import ranked
from tcl_spark.traits.events.part import ONE, EventModel, gap_class, size_class
from tcl_spark.traits.events.repeating import is_mutual, shared_out
from tcl_spark.traits.events.spans import final_spans
from tcl_spark.traits.events.timelines import SEGMENTS, by_node

_ACTIVE = Pair.below(SEGMENTS)  # (a node or a pair, a segment)
_SLICE = Pair(48)  # (a slice of time, a sender)
_LEAST_WEIGHT = ONE // 1000  # of a burst's size, so that a pair's rows have somewhere to go
_NEAR_PAUSES = 2  # Bursts that fall so near each other share a sender, or chance would add replies.


def _highest_bit(masks: Array) -> Array:
    """-1 for none."""
    return ints(np.frexp(masks)[1]) - 1


def _within(masks: Array, positions: Array) -> Array:
    """The same places in the nearest segments that the masks have."""
    segments = ints(positions * SEGMENTS)
    rows = np.flatnonzero(masks >> segments & 1 == 0)
    masks, segments, moved = masks.take(rows), segments.take(rows), positions.copy()
    later = masks >> segments
    up, down = _highest_bit(later & -later), segments - _highest_bit(masks & (1 << segments) - 1)
    goes_up = (down > segments) | ((later > 0) & (up - down < 2 * (positions.take(rows) * SEGMENTS - segments) - 1))
    moved[rows] += np.where(goes_up, up, -down) / SEGMENTS
    return np.clip(moved, 0, LAST_POSITION)


@dataclass(frozen=True, eq=False)
class _Bursts:
    layout: Layout
    model: EventModel

    def space(self, shard: int, state: Arrays, inbox: Inbox) -> Step:
        """Tells each node the segments in which each of its pairs has a burst."""
        (first, last), bursts, node = (
            final_spans(self.model.timelines, state, inbox),
            state["bursts"],
            self.layout.codec.node,
        )
        pairs, starts = owners_of(bursts), starts_of(bursts)
        draws = Stream(self.layout.seed, "spacing", shard).raw(len(pairs))
        steps = self.model.burst_spacing.draw(size_class(bursts).take(pairs), draws) + 1
        steps[starts[:-1]] = 0
        running = np.cumsum(steps)
        before, whole = running.take(starts[:-1]), running.take(starts[1:] - 1)
        scales = (last - first) / np.maximum(whole - before, 1)
        positions = first.take(pairs) + (running - before.take(pairs)) * scales.take(pairs)
        positions = np.minimum(positions, LAST_POSITION).astype(np.float32)

        active = _ACTIVE.pack(pairs, ints(positions.astype(float) * SEGMENTS))
        active = active.compress(run_heads(active))
        pairs, segments = _ACTIVE.high(active), _ACTIVE.low(active)
        upper = state["upper"].take(pairs)
        mail = post(node.low(upper), self.layout.shards, active=_ACTIVE.pack(node.high(upper), segments))
        kept = {name: values for name, values in state.items() if name not in ("first", "last", "wanted", "weights")}
        return Step(kept | {"positions": positions, "active": _ACTIVE.pack(state["local"].take(pairs), segments)}, mail)

    def keep_segments(self, shard: int, state: Arrays, inbox: Inbox) -> Step:
        """A node keeps as many as its timeline has: its first, its last, and those with the most pairs."""
        keys, pairs = summed_by_key(np.append(state["active"], inbox["active"]))
        nodes, heads = _ACTIVE.high(keys), run_heads(_ACTIVE.high(keys))
        is_end = heads | np.roll(heads, -1)
        ties = Stream(self.layout.seed, "segments", shard).below(1 << 8, len(keys))
        scores = Pair(8).pack(pairs.max(initial=0) - pairs + 1, ties)
        order = stable_order(Pair.below(scores.max(initial=0) + 1).pack(nodes, scores * ~is_end))
        most = self.model.timelines.segments.take(state["timeline"].take(nodes))
        is_kept = is_end.take(order) | (ranks_in(run_lengths(heads)) < most)
        masks = np.zeros(len(state["degrees"]), np.int64)
        np.add.at(masks, nodes, (1 << _ACTIVE.low(keys.take(order))) * is_kept)
        told = tell_other_ends(state, True, segments=masks, node_rows=state["node_rows"])
        return Step({name: values for name, values in state.items() if name != "active"} | {"segments": masks}, told)

    def _are_back(self, bursts: Array, positions: Array, stream: Stream) -> Array:
        """Per burst of some mutual pairs: whether the upper end begins it."""
        clock, pairs = self.model.clock, owners_of(bursts)
        shares = self.model.minority.draw(size_class(bursts), stream.raw(len(bursts))) / ONE
        shares = np.where(stream.below(2, len(bursts)), shares, 1 - shares)
        is_back = ranked(pairs, stream.below(1 << 16, len(pairs)), 0) < shares.take(pairs)
        heads = run_heads(pairs) | (np.diff(clock.ticks_at(positions), prepend=0) > _NEAR_PAUSES * clock.pause)
        return np.repeat(is_back.compress(heads), run_lengths(heads))

    def _ways(self, state: Arrays, positions: Array, sizes: Array, stream: Stream) -> tuple[Array, Array]:
        """Per burst: whether the upper end begins it, and whether it has a turn."""
        bursts, pairs = state["bursts"], owners_of(state["bursts"])
        mutual, is_back = np.flatnonzero(is_mutual(state).take(pairs)), (state["ways"] == IN).take(pairs)
        is_back[mutual] = self._are_back(bursts.compress(is_mutual(state)), positions.take(mutual), stream)
        has_turn = np.zeros(len(pairs), bool)
        has_turn[mutual] = self.model.has_turn.draw(size_class(sizes.take(mutual)), stream.raw(len(mutual)))
        has_turn &= sizes > 1
        # Each end of a mutual pair needs a row.
        back, turns = (np.bincount(pairs, marks, len(bursts)) for marks in (is_back, has_turn))
        lasts = (starts_of(bursts)[1:] - 1).compress(is_mutual(state) & (turns == 0) & ((back == 0) | (back == bursts)))
        has_turn[lasts] = sizes.take(lasts) > 1
        is_back[lasts] ^= sizes.take(lasts) == 1
        return is_back, has_turn

    def send(self, shard: int, state: Arrays, inbox: Inbox) -> Step:
        """To their senders. A node with very many rows is cut into slices of time, as in the fit."""
        layout, stream = self.layout, Stream(self.layout.seed, "bursts", shard)
        rows, bursts, local = state["rows"], state["bursts"], ints(state["local"])
        pairs = owners_of(bursts)
        # Each of these has the lower end's, and then the upper end's.
        segments = state["segments"].take(local), inbox["upper_segments"]
        node_rows = state["node_rows"].take(local), inbox["upper_node_rows"]
        nodes = layout.codec.node.pack(np.arange(len(state["degrees"])), shard)
        ids = layout.public_ids(nodes).take(local), layout.public_ids(state["upper"])

        shared, of_quieter = np.bitwise_and(*segments), np.where(np.less(*node_rows), *segments)
        positions = _within(np.where(shared, shared, of_quieter).take(pairs), state["positions"].astype(float))
        positions = positions.take(by_node(pairs, positions))
        weights = self.model.burst_size.draw(size_class(bursts).take(pairs), stream.raw(len(pairs)))
        phases = (0.01 + 0.98 * stream.unit(len(bursts))).take(pairs)
        sizes = 1 + shared_out(rows - bursts, weights + _LEAST_WEIGHT, bursts, phases)
        is_back, has_turn = self._ways(state, positions, sizes, stream)
        is_back = np.greater(*ids).take(pairs) if layout.relation.is_ordered else is_back

        src, dst, sender_rows = (
            np.where(is_back, upper.take(pairs), lower.take(pairs)) for lower, upper in (ids, ids[::-1], node_rows)
        )
        slices = ints(positions * -(-sender_rows // slicing.SLICE_ROWS))
        receivers = home_of(_SLICE.pack(slices, ints(src)), layout.shards)
        kinds = (2 * gap_class(rows).take(pairs) + has_turn).astype(np.uint8)
        columns = {"src": src, "dst": dst, "positions": positions.astype(np.float32), "sizes": sizes, "kinds": kinds}
        return Step(node_arrays(state), post(receivers, layout.shards, **columns))


def burst_kernels(layout: Layout, model: EventModel) -> list[Kernel]:
    """They follow the spans, and mail the bursts. A burst's kind is twice the class of its gaps, plus 1 if it turns."""
    kernels = _Bursts(layout, model)
    return [kernels.space, kernels.keep_segments, kernels.send]
