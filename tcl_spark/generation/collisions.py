"""What the driver's collision step can do: take a bounded queue, ask the shards, and note changes to the graph."""

from functools import partial
from itertools import chain

import numpy as np

from tcl_spark.generation import probes
from tcl_spark.generation.growth import Growth
from tcl_spark.generation.settle import Settlement, pair_capacity
from tcl_spark.shards.arrays import Array, apportion, ints
from tcl_spark.shards.draws import Stream

QUEUE_BOUND = 1 << 16
MAX_BATCHES = 4
_CANDIDATES = 1 << 18
_MAX_TRIES = 16


def tries_for(ends: int) -> int:
    """How many candidates each of so many ends gets in one batch."""
    return min(_CANDIDATES // ends, _MAX_TRIES)


def _pair(one: int, other: int) -> tuple[int, int]:
    return (one, other) if one < other else (other, one)


def _in_order(pairs: set[tuple[int, int]]) -> Array:
    rows = np.fromiter(chain.from_iterable(pairs), np.int64, 2 * len(pairs)).reshape(-1, 2)
    return rows[np.lexsort(rows.T[::-1])]


class CollisionStep:
    def __init__(self, growth: Growth) -> None:
        self.engine, self.layout, self.graph = growth.engine, growth.layout, growth.graph
        self.added: set[tuple[int, int]] = set()
        self._removed: set[tuple[int, int]] = set()
        self.repeats = self.unserved = 0
        self._shortfall = self.layout.edges - self.graph.reports.total("ends") // 2

    @property
    def missing(self) -> int:
        """Edges short of M; negative for a surplus."""
        return self._shortfall - len(self.added) + len(self._removed)

    def collect_queue(self) -> Array:
        """Up to QUEUE_BOUND queued ends, those of starved nodes for preference, in random order."""
        queued, starved = self.graph.reports.column("queued"), self.graph.reports.column("starved")
        if not queued.any():
            return ints()
        limits = apportion(min(int(starved.sum()), QUEUE_BOUND), starved)
        limits += apportion(min(int(queued.sum()), QUEUE_BOUND) - int(limits.sum()), queued - limits)
        kernel = partial(probes.queued_ends, self.layout, limits)
        queue = self.engine.ask("collect the queue", self.graph, [kernel]).column("nodes")
        self.unserved = int(queued.sum()) - len(queue)
        return queue[Stream(self.layout.seed, "queue order").order(len(queue))]

    def hop(self, batch: int, hop: int, nodes: Array) -> tuple[Array, Array]:
        """Which of the nodes have a neighbour, and a uniform one for each of those."""
        kernel = partial(probes.random_neighbours, self.layout, 2 * batch + hop, nodes)
        answers = self.engine.ask(f"collision batch {batch}, hop {hop}", self.graph, [kernel])
        return answers.column("rows"), answers.column("nodes")

    def existing(self, batch: int, first: Array, second: Array) -> Array:
        """Which of the pairs the shards hold already."""
        kernel = partial(probes.existing_pairs, self.layout, first, second)
        exists = np.zeros(len(first), bool)
        exists[self.engine.ask(f"collision batch {batch}, test", self.graph, [kernel]).column("rows")] = True
        return exists

    def add(self, one: int, other: int) -> bool:
        """Add a pair that the shards do not hold, unless it is a loop or has just been added."""
        pair = _pair(one, other)
        if one == other or pair in self.added:
            return False
        self.added.add(pair)
        return True

    def rewire(self, old: list[tuple[int, int]], new: list[tuple[int, int]]) -> bool:
        """Replace edges that the shards hold by pairs that they do not, unless that gives a loop or clashes."""
        removed, added = ({_pair(*ends) for ends in edges if ends[0] != ends[1]} for edges in (old, new))
        are_distinct = len(removed) == len(old) and len(added) == len(new)
        if not (are_distinct and self._removed.isdisjoint(removed) and self.added.isdisjoint(added)):
            return False
        self._removed |= removed
        self.added |= added
        return True

    def settlement(self) -> Settlement:
        """The changes made here, and each shard's part in closing the gap to exactly M."""
        added, removed = _in_order(self.added), _in_order(self._removed)
        shards = self.layout.shards
        if not self.missing:
            return Settlement(added, removed, *np.zeros((2, shards), np.int64))
        owned = self.engine.ask("count edges", self.graph, [partial(probes.owned_edges, self.layout)]).column("owned")
        more, fewer = (
            np.bincount(self.layout.codec.node.low(rows[:, 0]), minlength=shards) for rows in (added, removed)
        )
        held = (owned + more - fewer).tolist()
        room = [pair_capacity(self.layout, shard) - held[shard] for shard in range(shards)]
        return Settlement(
            added, removed, apportion(max(-self.missing, 0), owned), apportion(max(self.missing, 0), room)
        )
