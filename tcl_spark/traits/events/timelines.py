"""When a node is active. Each new node takes one of the model's timelines: the one most like its neighbours'."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, Arrays, ints, ranks_in, run_heads, run_lengths, starts_of
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.exchange import Inbox, Step
from tcl_spark.traits.aligned import tell_other_ends
from tcl_spark.traits.events.distributions import as_scores, nearest, ranked
from tcl_spark.traits.events.part import EventModel, size_class
from tcl_spark.traits.events.repeating import roles_in

_KEPT_SHARE = 0.15  # of a node's own timeline, against its neighbours'
_DEVIATIONS = 3  # of its neighbours' middles, that a node's lifetime should cover
ALWAYS = -1  # the timeline of a node that sets no limit


@compiled
def _add_middles(nodes: Array, heard: Array, middles: Array, sums: Array) -> None:
    """And their squares."""
    for row in range(len(nodes)):
        sums[2 * nodes[row]] += middles[heard[row]]
        sums[2 * nodes[row] + 1] += middles[heard[row]] * middles[heard[row]]


@dataclass(frozen=True, eq=False)
class Timelines:
    """In order of class, and then the one of ALWAYS. A birth is a node's first position, and a death its last."""

    classes: Array
    births: Array
    deaths: Array

    @staticmethod
    def of(model: EventModel) -> "Timelines":
        classes, births, deaths = model.groups.spread_out()
        return Timelines(classes, np.append(births, 0), np.append(deaths, 1))

    @cached_property
    def middles(self) -> Array:
        return (self.births + self.deaths) / 2

    @cached_property
    def lengths(self) -> Array:
        return self.deaths - self.births

    def shared(self, one: Array, other: Array) -> tuple[Array, Array]:
        """The time in which two nodes both live. If there is none, they meet within the shorter life."""
        low, high = np.maximum(*map(self.births.take, (one, other))), np.minimum(*map(self.deaths.take, (one, other)))
        apart = np.flatnonzero(low > high)
        one, other = one.take(apart), other.take(apart)
        shorter = np.where(self.lengths.take(one) < self.lengths.take(other), one, other)
        low[apart] = high[apart] = np.clip(low.take(apart), self.births.take(shorter), self.deaths.take(shorter))
        return low, high

    def _matched(self, classes: Array, middles: Array, lengths: Array, shard: int) -> Array:
        """Each node's timeline: by the rank of its middle in its class, and then by that of its length."""
        heads = run_heads(self.classes)
        sizes, by_middle = run_lengths(heads), np.lexsort((self.middles[:ALWAYS], self.classes))
        strips = ranks_in(sizes) * np.repeat(ints(np.sqrt(sizes)), sizes) // np.repeat(sizes, sizes)
        strips = np.cumsum(heads | run_heads(strips)) - 1
        order, widths = by_middle.take(np.lexsort((self.lengths.take(by_middle), strips))), np.bincount(strips)

        known = nearest(self.classes.compress(heads), classes)
        places = ints(ranked(known, as_scores(middles), shard) * sizes.take(known))
        strip = strips.take(starts_of(sizes).take(known) + places)
        places = ints(ranked(strip, as_scores(lengths), shard) * widths.take(strip))
        return order.take(starts_of(widths).take(strip) + places)

    def _of_neighbours(self, state: Arrays, inbox: Inbox) -> tuple[Array, Array]:
        """The middle and the length that each node should have."""
        sums = np.zeros(2 * len(state["degrees"]))
        for nodes, end in (("local", "upper"), ("their_nodes", "lower")):
            _add_middles(
                state[nodes].astype(np.uint32, copy=False),
                inbox[f"{end}_timeline"].astype(np.int16, copy=False),
                self.middles,
                sums,
            )
        middles, squares = sums.reshape(-1, 2).T / np.maximum(state["degrees"], 1)
        lengths = _DEVIATIONS * np.sqrt(np.maximum(squares - middles * middles, 0))
        middles += _KEPT_SHARE * (self.middles.take(state["timeline"]) - middles)
        return middles, lengths + _KEPT_SHARE * (self.lengths.take(state["timeline"]) - lengths)

    def follow_neighbours(self, layout: Layout, shard: int, state: Arrays, inbox: Inbox) -> Step:
        """On aligned edge lists. The first round draws at random, and nodes without an edge take no timeline."""
        size, linked = len(state["degrees"]), np.flatnonzero(state["degrees"])
        if "timeline" in state:
            middles, lengths = self._of_neighbours(state, inbox)
        else:
            middles, lengths = Stream(layout.seed, "timelines", shard).unit(2 * size).reshape(2, -1)
        classes = size_class(state["node_rows"].take(linked), roles_in(layout, shard, state).take(linked))
        timelines = np.zeros(size, np.int16)
        timelines[linked] = self._matched(classes, middles.take(linked), lengths.take(linked), shard)
        return Step(state | {"timeline": timelines}, tell_other_ends(state, timeline=timelines))
