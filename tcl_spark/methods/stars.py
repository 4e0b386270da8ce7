"""The graph of a schema's table that has under two references: each node of the second side is one row."""

from functools import partial

import numpy as np

from tcl_spark.generation.collisions import CollisionStep
from tcl_spark.generation.growth import Growth
from tcl_spark.generation.layout import Layout
from tcl_spark.methods.base import Costs, Method, Sizes
from tcl_spark.shards.arrays import Arrays
from tcl_spark.shards.exchange import Inbox, Step


def _propose(layout: Layout, shard: int, _: Arrays, __: Inbox) -> Step:
    stubs, (first, _second) = np.arange(shard, layout.edges, layout.shards), layout.histogram.by_role
    return Step({}, layout.to_both_owners(first.nodes_at(stubs), first.nodes + stubs, 0))


class Stars(Method):
    """The degrees leave it no choice, so it has nothing to fit, and users cannot name it."""

    name = "stars"
    keeps_sides = True

    def grow(self, growth: Growth) -> None:
        with growth.phase(self.name):
            growth.propose(self.name, [partial(_propose, growth.layout)])

    def resolve(self, step: CollisionStep) -> None:
        """No pair repeats."""

    def costs(self, sizes: Sizes) -> Costs:
        return Costs(16 * sizes.edges, 16 * sizes.edges + sizes.state, 170, 0.3, sizes.settled, sizes.settled)
