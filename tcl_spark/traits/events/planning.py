"""Give each pair its bursts and its span on the clock, and send it to a shard that has the pairs around it."""

from dataclasses import dataclass

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.schema.columns import node_arrays
from tcl_spark.shards.arrays import Array, Arrays, ints, owners_of, ranks_in, starts_of
from tcl_spark.shards.draws import Stream, keyed
from tcl_spark.shards.exchange import Inbox, Step, post
from tcl_spark.shards.sums import dense_table
from tcl_spark.traits.aligned import tell_other_ends
from tcl_spark.traits.events.distributions import as_scores, ranked
from tcl_spark.traits.events.part import MAX_BURST, ONE, EventModel, gap_class, size_class, start_class
from tcl_spark.traits.events.repeating import back_rows, is_mutual
from tcl_spark.traits.events.timelines import ALWAYS, Timelines
from tcl_spark.traits.events.warping import rows_by_cell, warped_towards

PLACES_PER_SHARD = 16  # A place holds whole communities, and those of one replica lie side by side.
_NOISE = 3  # doublings. Pairs whose ends share more time have more bursts and longer spans, but only roughly so.
_JITTER = 1e-5  # which orders the pairs of like ends
_SENDER_WEIGHT = 4  # on a receiver's lifetime, in choosing a pair's end. Sessions need a sender's pairs together.
_PIECES_PER_SHARD = 8  # A pair or a node with more rows than such a piece is spread over several shards.
_LEAST_PIECE = 1 << 12  # rows. A shard gets as many, or it could not follow the clock.
_MOST_ROWS = (1 << 31) - 1
_SENT = ("one", "other", "one_timeline", "other_timeline", "first", "last", "gap_class")
_SHARED_OUT = ("forth", "back", "bursts")


def _by_room(classes: Array, room: Array, stream: Stream, shard: int) -> Array:
    scores = np.ldexp(room + _JITTER * stream.unit(len(room)), stream.below(_NOISE + 1, len(room)))
    return ranked(classes, as_scores(scores), shard)


def describe_ends(_: int, state: Arrays, __: Inbox) -> Step:
    """A node's load is about its rows, or 0 if it has only one pair."""
    loads = (np.minimum(state["node_rows"], _MOST_ROWS) * (state["degrees"] > 1)).astype(np.int32)
    return Step(state | {"loads": loads}, tell_other_ends(state, True, loads=loads))


@dataclass(frozen=True, eq=False)
class Planning:
    layout: Layout
    model: EventModel
    timelines: Timelines

    @property
    def _piece(self) -> int:
        """A single shard has room for all."""
        rows, shards = self.layout.rows, self.layout.shards
        return max(rows // (shards * _PIECES_PER_SHARD), _LEAST_PIECE) if shards > 1 else rows

    def _spans(self, shard: int, rows: Array, mutual: Array, low: Array, high: Array) -> Arrays:
        """Within the time that both ends share. Pairs of each size begin when the source's did, as far as it allows."""
        model, stream, room = self.model, Stream(self.layout.seed, "spans", shard), high - low
        bursts, spans, repeated = np.ones_like(rows), np.zeros(len(rows)), np.flatnonzero(rows > 1)
        classes, own = size_class(rows, mutual).take(repeated), rows.take(repeated)
        shares = model.burst_share.at(classes, _by_room(classes, room.take(repeated), stream, shard))
        bursts[repeated] = np.clip(
            1 + ints(shares / ONE * (own - 1) + stream.unit(len(own))), -(-own // MAX_BURST), own
        )
        repeated = np.flatnonzero(bursts > 1)
        classes, own = size_class(bursts.take(repeated)), room.take(repeated)
        spans[repeated] = np.minimum(model.pair_span.at(classes, _by_room(classes, own, stream, shard)) / ONE, own)
        free = np.maximum(1 - spans, _JITTER)
        low, high = low / free, (high - spans) / free
        wanted = model.pair_starts
        classes = np.minimum(start_class(rows), len(wanted) - 1)
        first = warped_towards(wanted, classes, low + stream.unit(len(rows)) * (high - low), low, high) * free
        return {"bursts": bursts, "first": first.astype(np.float32), "last": (first + spans).astype(np.float32)}

    def _places(self, pairs: Arrays, loads: tuple[Array, Array]) -> Arrays:
        """A pair goes with the end that lives shorter, since each row bears on that one's lifetime and first row.

        Where a place fills several shards, its pairs are parted by their `share`.
        """
        layout, rows = self.layout, pairs["forth"] + pairs["back"]
        one, other = (
            np.where(leaves, np.inf, (self.timelines.lengths.take(pairs[name]) + _JITTER) * weights)
            for name, leaves, weights in (
                ("one_timeline", loads[0] == 0, _SENDER_WEIGHT - (_SENDER_WEIGHT - 1) * pairs["forth"] / rows),
                ("other_timeline", loads[1] == 0, _SENDER_WEIGHT - (_SENDER_WEIGHT - 1) * pairs["back"] / rows),
            )
        )
        nodes, is_busy = np.where(one <= other, pairs["one"], pairs["other"]), np.where(one <= other, *loads)
        is_busy, count = is_busy > self._piece, layout.shards * PLACES_PER_SHARD
        draws = keyed(layout.seed, "places", ints(nodes), (ints(pairs["one"]) + pairs["other"]) * is_busy)
        communities = layout.communities
        places = communities.shard_of(communities.community_of(nodes), count) if communities else draws % count
        return {"place": places.astype(np.int32), "share": (draws >> 47).astype(np.uint16)}

    def plan(self, shard: int, state: Arrays, inbox: Inbox) -> Step:
        """On aligned edge lists, with the upper ends' timelines and loads. Reports the rows by place and by cell."""
        layout, rows, local = self.layout, state["rows"], ints(state["local"])
        kind = np.min_scalar_type(-layout.histogram.nodes)
        one, other = layout.codec.node.pack(local, shard).astype(kind), state["upper"].astype(kind)
        if layout.relation.is_ordered:
            back = rows * (layout.public_ids(one) > layout.public_ids(other))
        else:
            back = back_rows(self.model.minority, rows, state["ways"], Stream(layout.seed, "arcs", shard))
        loads = state["loads"].take(local), inbox["upper_loads"]
        timelines = [
            np.where((load == 0) & (rows == 1), np.int16(ALWAYS), own)
            for load, own in zip(loads, (state["timeline"].take(local), inbox["upper_timeline"]), strict=True)
        ]
        pairs = {"one": one, "other": other, "one_timeline": timelines[0], "other_timeline": timelines[1]}
        pairs |= {"forth": rows - back, "back": back, "gap_class": gap_class(rows).astype(np.uint8)}
        pairs |= self._spans(shard, rows, is_mutual(state["ways"]), *self.timelines.shared(*timelines))
        pairs |= self._places(pairs, loads)
        report = dense_table("places", rows=ints(np.bincount(pairs["place"], rows)))
        report |= dense_table("cells", rows=rows_by_cell(pairs["first"], pairs["last"], rows))
        return Step(pairs | node_arrays(state) | {"degrees": state["degrees"]}, report=report)

    def send(self, places: Array, _: int, state: Arrays, __: Inbox) -> Step:
        """From the rows of each place. One that has no more than a shard's share of them stays whole."""
        shards, starts = min(self.layout.shards, max(self.layout.rows // _LEAST_PIECE, 1)), starts_of(places)
        pieces = np.minimum(-(-(state["forth"] + state["back"]) // self._piece), state["bursts"])
        pairs, ranks, pieces = owners_of(pieces), ranks_in(pieces), np.repeat(pieces, pieces)
        place = state["place"].take(pairs)
        shares = (state["share"].take(pairs) / (1 << 16) + ranks / pieces) % 1
        shares = np.where(places.take(place) * shards > starts[-1], shares, 0.5)
        receivers = ints((starts.take(place) + shares * places.take(place)) * (shards / starts[-1]))
        columns = {name: state[name].take(pairs) for name in _SENT}
        # The rows of both ways are dealt out as one run, so that each piece has a row for each of its bursts.
        forth, back, bursts = (state[name].take(pairs) for name in _SHARED_OUT)
        forth, rows, bursts = ((count + ranks) // pieces for count in (forth, forth + back, bursts))
        columns |= {
            name: own.astype(np.int32) for name, own in zip(_SHARED_OUT, (forth, rows - forth, bursts), strict=True)
        }
        # The pieces of a pair follow each other in time.
        width = (columns["last"] - columns["first"]) / pieces.astype(np.float32)
        first = columns["first"] + width * ranks.astype(np.float32)
        columns |= {"first": first, "last": first + width * (1 - (ranks + 1 < pieces) / bursts).astype(np.float32)}
        kept = node_arrays(state) | {"degrees": state["degrees"]}
        return Step(kept, post(np.minimum(receivers, shards - 1), self.layout.shards, **columns))
