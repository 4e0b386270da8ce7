"""The Chung-Lu pass and the TCL replacement rounds: the driver's side, which only sets quotas from counts."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import accumulate

import numpy as np

from tcl_spark.engines.base import Engine, Shards
from tcl_spark.generation.collisions import QUEUE_BOUND
from tcl_spark.generation.plan import Plan
from tcl_spark.kernels import matched, tcl
from tcl_spark.kernels.arrays import apportion, ints, owners_of
from tcl_spark.kernels.exchange import Kernel
from tcl_spark.kernels.shard import commit
from tcl_spark.progress import log

# Walks over edges that are about to go close triangles that do not survive, so most of a round's outgoing edges
# are evicted before its walks.
EVICT_EARLY = Fraction(17, 20)
_SATURATED_PASSES = 5
_MAX_CORRECTIONS = 3
_MAX_DRAINS = 4
_AGE_CELLS = 4096


def round_shares(rounds: int) -> list[Fraction]:
    """Each round's share of the M replacements. They shrink, since late rounds close most of the triangles."""
    weights = [rounds + 4 - index for index in range(rounds)]
    return [Fraction(weight, sum(weights)) for weight in weights]


class Growth:
    """A graph on its way to M edges."""

    def __init__(self, engine: Engine, plan: Plan) -> None:
        self.engine, self.plan, self.layout = engine, plan, plan.layout
        self.graph: Shards | None = None
        self.repeats = self.loops = 0
        self._step = 0
        self._stubs = [self.layout.local(shard).stubs for shard in range(engine.shards)]
        self._queues = np.zeros(engine.shards, np.int64)
        self._placed = self._starved = 0
        # Per proposal of the latest round: edges placed, and ends queued.
        self._yield, self._requeue = 1.0, 0.0

    @property
    def _queued(self) -> int:
        return int(self._queues.sum())

    def run(self, name: str, kernels: Sequence[Kernel], evict_below: int = 0) -> None:
        """Run kernels that propose edges, commit those, and take stock."""
        self.graph = self.engine.advance(name, self.graph, [*kernels, partial(commit, self.layout, evict_below)])
        reports = self.graph.reports
        placed, repeats = reports.total("accepted_ends") // 2, reports.total("repeated_ends") // 2
        loops = reports.total("loops")
        if proposals := placed + repeats + loops:
            self._yield, self._requeue = max(placed / proposals, 0.25), (2 * repeats + loops) / proposals
        self._step += 1
        self._placed += placed
        self.repeats += repeats
        self.loops += loops
        self._queues, self._starved = reports.column("queued"), reports.total("starved")
        log.info("%s: %s edges placed, %s ends queued", name, f"{placed:,}", f"{self._queued:,}")

    def _quota(self, proposals: float, advance: bool = False) -> tcl.Quota:
        total = max(math.ceil(proposals), 0)
        served = min(total, self._queued)
        # A hub that waits a whole round for its tries is met by too few walks meanwhile, and ends short.
        advance = advance and total - served >= self._starved
        fresh = apportion(total - served - advance * self._starved, self._stubs)
        return tcl.Quota(self._step, self._queues, apportion(served, self._queues), fresh, advance)

    def _closing_proposals(self) -> float:
        """As many proposals as reach M once the driver has served the queue that they leave."""
        missing = self.plan.edges - self._placed
        return max(missing / (self._yield + self._requeue), (missing - QUEUE_BOUND / 2) / self._yield)

    def _budgets(self, rounds: int) -> Iterator[float]:
        """Each round's proposals, worked out when it is due from what the rounds before it placed."""
        for share in accumulate(round_shares(rounds)[:-1]):
            yield (float(share * self.plan.edges) - self._placed) / self._yield
        yield self._closing_proposals()

    def _from_pi(self, name: str, proposals: float, ages: Sequence[int] = (0,), advance: bool = False) -> None:
        self.run(name, [partial(tcl.propose_from_pi, self.layout, self._quota(proposals, advance), ints(ages))])

    def _walk(self, name: str, proposals: float, index: int) -> None:
        plan, quota = self.plan, self._quota(proposals, advance=index < self.plan.rounds)
        age = plan.rounds + min(index, 1)  # the first round's edges are the oldest, if a surplus must go
        first = partial(tcl.first_hop, self.layout, quota, plan.rho, index >= plan.rounds - 1)
        second = partial(tcl.second_hop, self.layout, quota.step, plan.rho, age)
        self.run(name, [first, second], evict_below=min(index + 1, plan.rounds))

    def chung_lu_pass(self) -> None:
        """One pass, or several if hubs repeat so often that their queue would carry the graph far past M."""
        histogram = self.layout.histogram
        passes = _SATURATED_PASSES if int(histogram.degrees[-1]) ** 2 > histogram.stubs else 1
        for index, proposals in enumerate(self._budgets(passes)):
            self._from_pi(f"Chung-Lu pass {index + 1} of {passes}", proposals, advance=True)

    def matched_rings(self) -> None:
        fitted, layout = self.plan.model.matched, self.layout
        assert fitted is not None
        recipe = matched.make_recipe(layout.histogram, fitted, layout.shards)
        self.run("rings", [partial(matched.build_ring, layout, recipe), partial(matched.swap_ends, layout)])

    def starting_graph(self) -> None:
        """A corrected Chung-Lu graph for the walks. An edge's age is the round after which it is evicted.

        The edges that would be evicted before the first walk are never drawn.
        """
        shares = round_shares(self.plan.rounds)
        gone = [end - (1 - EVICT_EARLY) * share for end, share in zip(accumulate(shares), shares, strict=True)]
        slices = np.diff([round(share * _AGE_CELLS) for share in [*gone, Fraction(1)]])
        ages, target = owners_of(slices).tolist(), math.ceil(self.plan.edges * (1 - gone[0]))
        self._from_pi("Chung-Lu pass", target, ages)
        for correction in range(1, _MAX_CORRECTIONS + 1):
            if self._queued <= target // 50 and self._starved <= target // 500:
                break
            self._from_pi(f"Chung-Lu correction {correction}", min(self._queued, target // 4), ages)
        # What is still queued is owed to a graph that the rounds replace, so it is not carried over.
        self._queues = np.zeros_like(self._queues)
        self._placed, self._starved, self._yield = 0, 0, 1.0

    def replace_oldest(self) -> None:
        rounds = self.plan.rounds
        for index, proposals in enumerate(self._budgets(rounds)):
            self._walk(f"TCL round {index + 1} of {rounds}", proposals, index)

    def drain(self) -> None:
        """Run further rounds until what is left fits the driver, or is too thinly spread to show in any degree."""
        edges = self.plan.edges
        for extra in range(1, _MAX_DRAINS + 1):
            backlog = self._queued > max(QUEUE_BOUND, edges // 200) or self._starved > QUEUE_BOUND
            if not backlog and edges - self._placed <= QUEUE_BOUND:
                return
            proposals = max(self._closing_proposals(), min(self._queued, edges // 16))
            if self.plan.rounds:
                self._walk(f"queue round {extra}", proposals, self.plan.rounds)
            else:
                self._from_pi(f"queue round {extra}", proposals, ages=(1,))
