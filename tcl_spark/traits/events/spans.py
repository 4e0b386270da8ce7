"""Give each node a timeline, and each pair a span on the clock that suits both of its ends.

First each node takes, again and again, the timeline that is most like its neighbours'. Then each pair's first and last
position are moved in turn to where its ends' timelines want them, and to a span like those of the source.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.shards.arrays import Array, Arrays, ints, ranks_in
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.exchange import Inbox, Kernel, Parcel, Step
from tcl_spark.traits.aligned import tell_other_ends
from tcl_spark.traits.events.clock import LAST_POSITION
from tcl_spark.traits.events.distributions import as_scores, ranked
from tcl_spark.traits.events.part import MAX_BURST, ONE, EventModel, size_class
from tcl_spark.traits.events.repeating import is_mutual, roles_in
from tcl_spark.traits.events.timelines import QUARTILES, Timelines, by_node, middles_of, quartiles_of

_ROUNDS = 3
_ROOM_NOISE = 5  # doublings. Pairs whose ends both live long have more bursts, but only roughly so.
_JITTER = 1e-5  # which orders the pairs of like ends
_KEPT_SHARE = 0.1  # of a node's own timeline, against its neighbours'
_DEVIATIONS = 3  # of its neighbours' middles, that a node's lifetime should cover
_LEAST_WIDTH = 0.002  # between two quartiles. A node pulls the harder, the narrower its timeline is there.
_END_WEIGHT = 10  # on a node's first and last point, which make its lifetime
# On a node's only point, as if it were active throughout. Its timeline is a copy of its neighbour's middle, and a hub's
# leaves would otherwise pull all of its rows there.
_LONE_WEIGHT = QUARTILES - 1
_LEAST_LEFT = 0.75  # of a span that is cut. With less, its bursts would come too close.
_NO_POINT = -1


@dataclass(frozen=True, eq=False)
class Spans:
    layout: Layout
    model: EventModel

    def _matched(self, shard: int, state: Arrays, middles: Array, lengths: Array) -> Array:
        """Each node's timeline. Nodes without an edge take none from the others."""
        linked, timelines = np.flatnonzero(state["degrees"]), np.zeros(len(state["degrees"]), np.uint16)
        classes = size_class(state["node_rows"], roles_in(self.layout, shard, state)).take(linked)
        timelines[linked] = self.model.timelines.matched(classes, middles.take(linked), lengths.take(linked), shard)
        return timelines

    def follow_neighbours(self, shard: int, state: Arrays, inbox: Inbox) -> Step:
        """The first round draws at random."""
        size, known = len(state["degrees"]), self.model.timelines
        if "timeline" not in state:
            middles, lengths = Stream(self.layout.seed, "timelines", shard).unit(2 * size).reshape(2, -1)
        else:
            sums, squares, degrees = np.zeros(size), np.zeros(size), np.maximum(state["degrees"], 1)
            for nodes, heard in (
                (state["local"], inbox["upper_timeline"]),
                (state["their_nodes"], inbox["lower_timeline"]),
            ):
                nodes, heard = ints(nodes), known.middles.take(heard)
                sums, squares = (
                    sums + np.bincount(nodes, heard, size),
                    squares + np.bincount(nodes, heard * heard, size),
                )
            middles = sums / degrees
            lengths = _DEVIATIONS * np.sqrt(np.maximum(squares / degrees - middles * middles, 0))
            middles += _KEPT_SHARE * (known.middles.take(state["timeline"]) - middles)
            lengths += _KEPT_SHARE * (known.lengths.take(state["timeline"]) - lengths)
        timelines = self._matched(shard, state, middles, lengths)
        return Step(state | {"timeline": timelines}, tell_other_ends(state, timeline=timelines))

    def _begin(self, shard: int, state: Arrays, inbox: Inbox) -> Step:
        rows, stream = state["rows"], Stream(self.layout.seed, "spans", shard)
        known, ends = self.model.timelines, (state["timeline"].take(state["local"]), inbox["upper_timeline"])
        classes, room = size_class(rows, is_mutual(state)), np.minimum(*map(known.lengths.take, ends))
        scores = as_scores(np.ldexp(room + _JITTER * stream.unit(len(rows)), stream.below(_ROOM_NOISE + 1, len(rows))))
        shares = self.model.burst_share.at(classes, ranked(classes, scores, shard)) / ONE
        bursts = np.clip(1 + ints(shares * (rows - 1) + stream.unit(len(rows))), -(-rows // MAX_BURST), rows)
        spans = np.minimum(self.model.pair_span.draw(size_class(bursts), stream.raw(len(rows))) / ONE, 1) * (bursts > 1)
        scores = as_scores(np.add(*map(known.middles.take, ends)) + _JITTER * stream.unit(len(rows)))
        first = ranked(np.zeros(len(rows), np.int64), scores, shard) * (1 - spans)
        return _offered(state | {"bursts": bursts}, first, first + spans)

    def _pull(self, is_first: bool, shard: int, state: Arrays, inbox: Inbox) -> Step:
        """A node spreads its points along its timeline, in their order."""
        own, size = _points(state), len(state["degrees"])
        points = np.concatenate([*own, inbox["first"], inbox["last"]])
        nodes = np.concatenate(
            [state["local"], state["local"], state["their_nodes"], state["their_nodes"]], dtype=np.int64
        )
        order = np.flatnonzero(points != _NO_POINT)
        order = order.take(by_node(nodes.take(order), points.take(order)))
        counts, timelines = np.bincount(nodes.take(order), minlength=size), state["timeline"]
        if not is_first:
            quartiles = np.zeros((QUARTILES, size))
            quartiles[:, counts > 0] = quartiles_of(points.take(order), counts.compress(counts > 0))
            timelines = self._matched(shard, state, middles_of(quartiles), quartiles[-1] - quartiles[0])
        ranks, highest = ranks_in(counts), np.repeat(counts - 1, counts)
        places = ranks * (QUARTILES - 1) / np.maximum(highest, 1)
        below = np.minimum(ints(places), QUARTILES - 2)
        rows = np.repeat(ints(timelines) * QUARTILES, counts) + below
        low, high = (self.model.timelines.quartiles.T.ravel().take(rows + step) for step in (0, 1))
        wanted, weights = np.zeros(len(points), np.float32), np.ones(len(points), np.float32)
        wanted[order] = low + (places - below) * (high - low)
        weights[order] = np.where((ranks == 0) | (ranks == highest), _END_WEIGHT, 1) / (high - low + _LEAST_WIDTH)
        weights[order.compress(highest == 0)] = _LONE_WEIGHT

        mine, mail = 2 * len(own[0]), dict[str, Parcel]()
        for name, values in dict[str, Array](wanted=wanted, weights=weights.astype(np.float16)).items():
            state = state | {name: values[:mine].reshape(2, -1)}
            for end, theirs in enumerate(np.split(values[mine:], 2)):
                mail[f"{name} {end}"] = Parcel(theirs, state["their_bounds"])
        return Step(state | {"timeline": timelines}, mail | tell_other_ends(state, True, timeline=timelines))

    def _fit_spans(self, shard: int, state: Arrays, inbox: Inbox) -> Step:
        first, last = _pulled(state, inbox, is_last=False)
        classes, spans = size_class(state["bursts"]), last - first
        fitted = np.minimum(self.model.pair_span.at(classes, ranked(classes, as_scores(spans), shard)) / ONE, 1)
        fitted *= state["bursts"] > 1
        first = np.minimum(first / np.maximum(1 - spans, 1e-9), 1) * (1 - fitted)
        return _offered(state, first, first + fitted)

    def kernels(self) -> list[Kernel]:
        """They follow `follow_neighbours`, and add `bursts` to the pairs. Then `final_spans` can be called."""
        rounds: list[Kernel] = [self._fit_spans, partial(self._pull, False)]
        return [self._begin, partial(self._pull, True), *rounds * (_ROUNDS - 1)]


def _points(state: Arrays) -> tuple[Array, Array]:
    return state["first"], np.where(state["bursts"] > 1, state["last"], np.float32(_NO_POINT))


def _offered(state: Arrays, first: Array, last: Array) -> Step:
    state = state | {
        name: np.minimum(ends, LAST_POSITION).astype(np.float32) for name, ends in (("first", first), ("last", last))
    }
    return Step(
        state,
        {name: Parcel(ends, state["bounds"]) for name, ends in zip(("first", "last"), _points(state), strict=True)},
    )


def final_spans(timelines: Timelines, state: Arrays, inbox: Inbox) -> tuple[Array, Array]:
    """Cut each to the time in which both of its ends live, unless that takes much of it."""
    ends = state["timeline"].take(state["local"]), inbox["upper_timeline"]
    first, last = _pulled(state, inbox, is_last=True)
    begin = np.maximum(first, np.maximum(*map(timelines.quartiles[0].take, ends)))
    end = np.minimum(last, np.minimum(*map(timelines.quartiles[-1].take, ends)))
    is_cut = end - begin > _LEAST_LEFT * (last - first)
    return np.where(is_cut, begin, first), np.where(is_cut, end, last)


def _pulled(state: Arrays, inbox: Inbox, is_last: bool) -> tuple[Array, Array]:
    """Each pair's first and last position, between those that its ends want. At last the harder pull mostly wins."""
    ends = []
    for end in (0, 1):
        odds = inbox[f"weights {end}"].astype(float) / state["weights"][end].astype(float)
        odds, mine = odds * odds * odds if is_last else odds, state["wanted"][end].astype(float)
        ends.append(mine + (inbox[f"wanted {end}"] - mine) * (odds / (1 + odds)))
    ends[1] = np.where(state["bursts"] > 1, ends[1], ends[0])
    return np.minimum(*ends), np.maximum(*ends)
