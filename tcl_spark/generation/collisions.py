"""The driver's collision step: serve the last queued ends one by one, as the paper does, within a fixed bound."""

from collections import deque
from functools import partial

import numpy as np

from tcl_spark.engines.base import Engine, Shards
from tcl_spark.generation.plan import Plan
from tcl_spark.kernels import probes
from tcl_spark.kernels.arrays import Array, apportion, ints
from tcl_spark.kernels.draws import Stream
from tcl_spark.kernels.settle import Settlement, pair_capacity
from tcl_spark.progress import log

QUEUE_BOUND = 1 << 16
_CANDIDATES = 1 << 18
_MAX_TRIES = 16
_WALK_TRIES = 3
_MAX_BATCHES = 4


def _pair(one: int, other: int) -> tuple[int, int]:
    return (one, other) if one < other else (other, one)


class CollisionStep:
    def __init__(self, engine: Engine, plan: Plan, graph: Shards) -> None:
        self.engine, self.plan, self.layout, self.graph = engine, plan, plan.layout, graph
        self.added: set[tuple[int, int]] = set()
        self._removed: set[tuple[int, int]] = set()
        self.repeats = self.unserved = 0
        self._shortfall = plan.edges - graph.reports.total("ends") // 2

    @property
    def missing(self) -> int:
        """Edges short of M; negative for a surplus."""
        return self._shortfall - len(self.added) + len(self._removed)

    def serve_queue(self) -> None:
        """Give each queued end a new edge. A surplus is made up for by evicting the oldest edges."""
        queue = self._collect()
        for batch in range(1, _MAX_BATCHES + 1):
            stream = Stream(self.layout.seed, "driver", batch)
            fresh = self.layout.histogram.draw(stream, max(min(self.missing, QUEUE_BOUND) - len(queue), 0))
            ends = np.concatenate([queue, fresh])
            if not len(ends):
                break
            tries = min(_CANDIDATES // len(ends), _MAX_TRIES)
            first = np.repeat(ends, tries)
            # These walks do not see the edges added here. Late tries draw from pi, or a node whose two-hop
            # neighbours are used up would repeat for ever and flood the queue.
            may_walk = np.tile(np.arange(tries) < _WALK_TRIES, len(ends)) & (batch < _MAX_BATCHES)
            second = self._candidates(batch, first, self.plan.rho * may_walk, stream)
            left = self._resolve(ends, second.reshape(-1, tries), self._existing(batch, first, second))
            queue = ints(left[:QUEUE_BOUND])
            self.unserved += len(left) - len(queue)
            log.info("collision step, batch %d: %s ends served, %s left", batch, f"{len(ends):,}", f"{len(left):,}")
            if self.missing <= 0 and (len(queue) <= self.plan.edges // 2000 or self._overshot()):
                break
        self.unserved += len(queue)

    def pair_queue(self) -> None:
        """Join queued ends s and t, directly or by splitting an edge (x, y) into (s, x) and (t, y)."""
        queue = self._collect()
        for batch in range(1, _MAX_BATCHES + 1):
            half = len(queue) // 2
            if not half:
                break
            stream, tries = Stream(self.layout.seed, "driver", batch), min(_CANDIDATES // len(queue), _MAX_TRIES)
            queue = queue[stream.order(len(queue))]
            s, t = queue[:half], queue[half : 2 * half]
            x = self.layout.histogram.draw(stream, half * tries)
            y = x.copy()  # where x has no neighbour, which rules the split out
            rows, reached = self._hop(batch, 1, x)
            y[rows] = reached
            first, second = np.concatenate([s, np.repeat(s, tries), np.repeat(t, tries)]), np.concatenate([t, x, y])
            exists = self._existing(batch, first, second)
            usable = (~exists[half:].reshape(2, -1).any(axis=0) & (x != y)).reshape(half, tries)
            victims, left = np.column_stack([x, y]).reshape(half, tries, 2), queue[2 * half :].tolist()
            for row, (one, other) in enumerate(zip(s.tolist(), t.tolist(), strict=True)):
                is_joined = not exists[row] and self._add(one, other)
                if not (
                    is_joined or any(self._split(one, other, *edge) for edge in victims[row, usable[row]].tolist())
                ):
                    left += [one, other]
            queue = ints(left)
            log.info("collision step, batch %d: %s ends left", batch, f"{len(queue):,}")
        self.unserved += len(queue)

    def settlement(self) -> Settlement:
        """The changes made here, and each shard's part in closing the gap to exactly M."""
        added, removed = (ints(sorted(pairs)).reshape(-1, 2) for pairs in (self.added, self._removed))
        shards, owned = self.layout.shards, self.graph.reports.column("owned")
        more, fewer = (
            np.bincount(self.layout.codec.node.low(rows[:, 0]), minlength=shards) for rows in (added, removed)
        )
        held = (owned + more - fewer).tolist()
        room = [pair_capacity(self.layout, shard) - held[shard] for shard in range(shards)]
        return Settlement(
            added, removed, apportion(max(-self.missing, 0), owned), apportion(max(self.missing, 0), room)
        )

    def _split(self, s: int, t: int, x: int, y: int) -> bool:
        old, new = _pair(x, y), {_pair(s, x), _pair(t, y)}
        if s == x or t == y or len(new) < 2 or old in self._removed or not self.added.isdisjoint(new):
            return False
        self._removed.add(old)
        self.added |= new
        return True

    def _overshot(self) -> bool:
        """Where the queue cannot empty, serving it on would only replace good edges."""
        return -self.missing >= self.plan.edges // 16

    def _collect(self) -> Array:
        queued, starved = self.graph.reports.column("queued"), self.graph.reports.column("starved")
        if not queued.any():
            return ints()
        limits = apportion(min(int(starved.sum()), QUEUE_BOUND), starved)
        limits += apportion(min(int(queued.sum()), QUEUE_BOUND) - int(limits.sum()), queued - limits)
        kernel = partial(probes.queued_ends, self.layout, limits)
        queue = self.engine.ask("collect the queue", self.graph, [kernel]).column("nodes")
        self.unserved = int(queued.sum()) - len(queue)
        return queue[Stream(self.layout.seed, "queue order").order(len(queue))]

    def _candidates(self, batch: int, first: Array, rho: Array, stream: Stream) -> Array:
        """A second end for each first: a two-hop walk with probability rho, else a draw from pi."""
        second = self.layout.histogram.draw(stream, len(first))
        rows = np.flatnonzero(stream.unit(len(first)) < rho)
        reached = first[rows]
        for hop in (1, 2):
            if len(rows):
                answered, reached = self._hop(batch, hop, reached)
                rows = rows[answered]
        second[rows] = reached
        return second

    def _hop(self, batch: int, hop: int, nodes: Array) -> tuple[Array, Array]:
        """Which of the nodes have a neighbour, and a uniform one for each of those."""
        kernel = partial(probes.random_neighbours, self.layout, 2 * batch + hop, nodes)
        answers = self.engine.ask(f"collision batch {batch}, hop {hop}", self.graph, [kernel])
        return answers.column("rows"), answers.column("nodes")

    def _existing(self, batch: int, first: Array, second: Array) -> Array:
        kernel = partial(probes.existing_pairs, self.layout, first, second)
        exists = np.zeros(len(first), bool)
        exists[self.engine.ask(f"collision batch {batch}, test", self.graph, [kernel]).column("rows")] = True
        return exists

    def _add(self, one: int, other: int) -> bool:
        pair = _pair(one, other)
        if one == other or pair in self.added:
            return False
        self.added.add(pair)
        return True

    def _resolve(self, ends: Array, candidates: Array, exists: Array) -> list[int]:
        """Try each end's candidates in order. Returns the ends that need another batch."""
        exists = exists.reshape(candidates.shape)
        tries = candidates.shape[1]
        waiting = deque((row, node, 0) for row, node in enumerate(ends.tolist()))
        later: list[int] = []
        while waiting:
            row, node, attempt = waiting.popleft()
            if attempt == tries or self._overshot():
                later.append(node)
                continue
            other = candidates.item(row, attempt)
            if not exists.item(row, attempt) and self._add(node, other):
                continue
            waiting.append((row, node, attempt + 1))
            if other != node:  # a repeat queues both ends, a self-loop only the first
                self.repeats += 1
                later.append(other)
        return later
