"""The Chung-Lu schedule."""

from functools import partial

from tcl_spark.generation.collisions import CollisionStep
from tcl_spark.generation.growth import Growth
from tcl_spark.methods.base import Costs, Method, Sizes
from tcl_spark.methods.chung_lu.queue import serve_queue
from tcl_spark.methods.chung_lu.rounds import Rounds

_MIN_SHARDS = 4
_SATURATED_PASSES = 5


class ChungLu(Method):
    name = "cl"
    keeps_sides = True

    def shards(self, edges: int) -> int:
        return max(super().shards(edges), _MIN_SHARDS)

    def grow(self, growth: Growth) -> None:
        rounds, histogram = Rounds(growth), growth.layout.histogram
        # Where hubs repeat very often, the queue of a single pass would carry the graph far past M.
        passes = _SATURATED_PASSES if histogram.max_degree**2 > histogram.stubs else 1
        with growth.phase("chung_lu", steps=passes):
            for index, proposals in enumerate(rounds.budgets(passes)):
                rounds.draw_from_pi(f"Chung-Lu pass {index + 1} of {passes}", proposals, advance=True)
            rounds.drain(partial(rounds.draw_from_pi, ages=(1,)))

    def resolve(self, step: CollisionStep) -> None:
        serve_queue(step)

    def costs(self, sizes: Sizes) -> Costs:
        scratch = max(16 * sizes.edges, sizes.settled) + sizes.state
        return Costs(16 * sizes.edges, scratch, 170, 0.7, sizes.settled, sizes.settled)
