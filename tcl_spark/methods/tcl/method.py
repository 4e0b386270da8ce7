"""TCL's schedule."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import accumulate

import numpy as np

from tcl_spark.generation.collisions import MAX_BATCHES, CollisionStep
from tcl_spark.generation.growth import Growth
from tcl_spark.methods.base import Costs, Sizes
from tcl_spark.methods.chung_lu.method import ChungLu
from tcl_spark.methods.chung_lu.queue import serve_queue
from tcl_spark.methods.chung_lu.rounds import Rounds, round_shares
from tcl_spark.methods.tcl import walks
from tcl_spark.shards.arrays import Array, owners_of
from tcl_spark.shards.draws import Stream

DEFAULT_ROUNDS = 5
# Walks over edges that are about to go close triangles that do not survive, so most of a round's outgoing edges
# are evicted before its walks.
_EVICT_EARLY = Fraction(17, 20)
_MAX_CORRECTIONS = 3
_AGE_CELLS = 4096
_WALK_TRIES = 3


@dataclass(frozen=True)
class TransitiveChungLu(ChungLu):
    rho: float
    rounds: int = DEFAULT_ROUNDS

    name = "tcl"
    options = ("rho", "rounds")
    keeps_sides = False  # it closes triangles

    @property
    def ages(self) -> int:
        """One per slice of the starting graph, and two for the edges that replace it."""
        return self.rounds + 2

    def grow(self, growth: Growth) -> None:
        rounds = Rounds(growth)
        with growth.phase("chung_lu", share=1.5 / (self.rounds + 1.5)):
            self._starting_graph(rounds)
        with growth.phase("rounds", steps=self.rounds, weights=(1, 2, 3)):
            for index, proposals in enumerate(rounds.budgets(self.rounds)):
                self._replace_oldest(rounds, index, f"TCL round {index + 1} of {self.rounds}", proposals)
            rounds.drain(partial(self._replace_oldest, rounds, self.rounds))

    def resolve(self, step: CollisionStep) -> None:
        serve_queue(step, partial(self._walk_from_driver, step))

    def costs(self, sizes: Sizes) -> Costs:
        messages = (12.5 + 16 + 8 * self.rho) * sizes.edges  # the starting graph, the proposals and the walks
        carried = 2 * (self.rounds + 1) * 0.8 * sizes.state + sizes.settled
        scratch, seconds = 2 * sizes.state + 8 * sizes.edges, 0.45 + 0.08 * self.rounds
        return Costs(messages, scratch, 150, seconds, carried, 1.6 * sizes.state)

    def _starting_graph(self, rounds: Rounds) -> None:
        """A corrected Chung-Lu graph for the walks. An edge's age is the round after which it is evicted.

        The edges that would be evicted before the first walk are never drawn.
        """
        shares = round_shares(self.rounds)
        gone = [end - (1 - _EVICT_EARLY) * share for end, share in zip(accumulate(shares), shares, strict=True)]
        slices = np.diff([round(share * _AGE_CELLS) for share in [*gone, Fraction(1)]])
        ages, target = owners_of(slices).tolist(), math.ceil(rounds.layout.edges * (1 - gone[0]))
        rounds.draw_from_pi("Chung-Lu pass", target, ages)
        for correction in range(1, _MAX_CORRECTIONS + 1):
            if rounds.queued <= target // 50 and rounds.starved <= target // 500:
                break
            rounds.draw_from_pi(f"Chung-Lu correction {correction}", min(rounds.queued, target // 4), ages)
        rounds.start_over()

    def _replace_oldest(self, rounds: Rounds, index: int, name: str, proposals: float) -> None:
        quota = rounds.quota(proposals, advance=index < self.rounds)
        age = self.rounds + min(index, 1)  # the first round's edges are the oldest, if a surplus must go
        first = partial(walks.first_hop, rounds.layout, quota, self.rho, index >= self.rounds - 1)
        second = partial(walks.second_hop, rounds.layout, quota.step, self.rho, age)
        rounds.run(name, [first, second], evict_below=min(index + 1, self.rounds))

    def _walk_from_driver(
        self, step: CollisionStep, batch: int, first: Array, attempt: Array, stream: Stream, second: Array
    ) -> Array:
        """Replace a share rho of the second ends by a two-hop walk."""
        # These walks do not see the edges that the driver adds. Late tries keep their draw from pi, or a node whose
        # two-hop neighbours are used up would repeat for ever and flood the queue.
        may_walk = (attempt < _WALK_TRIES) & (batch < MAX_BATCHES)
        rows = np.flatnonzero(stream.unit(len(first)) < self.rho * may_walk)
        reached = first[rows]
        for hop in (1, 2):
            if len(rows):
                answered, reached = step.hop(batch, hop, reached)
                rows = rows[answered]
        second[rows] = reached
        return second
