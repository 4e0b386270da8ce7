"""Which share of a generated node's edges should be mutual, leave it and arrive: those of a source node of its rank."""

from dataclasses import dataclass

import numpy as np

from tcl_spark.schema.graph import ROLES
from tcl_spark.shards.arrays import GOLDEN_SHARE, Array, ints, starts_of
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.draws import keyed


def role_of_classes(classes: Array) -> Array:
    _, mutual, leaving, arriving = classes.T
    return 1 + ints(mutual + arriving > 0) - (mutual + leaving > 0)


@dataclass(frozen=True, eq=False)
class DegreeClasses:
    """The (mutual, out, in) degree classes of a model's `arc_degrees`, in order of role and then of degree."""

    first_nodes: Array
    first_of_roles: Array
    shares: Array  # [way, class]

    @staticmethod
    def of(rows: list[list[int]]) -> "DegreeClasses":
        classes = ints(rows)
        stubs, roles = classes[:, 1:].sum(axis=1), role_of_classes(classes)
        order = np.lexsort((stubs / classes[:, 0], roles))
        first_nodes = starts_of(classes[order, 0])
        first_of_roles = first_nodes.take(np.searchsorted(roles.take(order), np.arange(ROLES + 1)))
        return DegreeClasses(first_nodes, first_of_roles, (classes[order, 1:] / stubs[order, None]).T.copy())

    def shares_of(self, histogram: Histogram, nodes: Array, seed: int) -> Array:
        """[way, node]. Among the nodes of one degree the classes take turns, so that every community gets all."""
        rows, roles = np.searchsorted(histogram.first_nodes, nodes, side="right") - 1, histogram.role_of(nodes)
        firsts = histogram.first_nodes.take(rows)
        turns = ((nodes - firsts) * GOLDEN_SHARE + (keyed(seed, "kinds", rows) >> 10) * 2.0**-53) % 1
        ranks = firsts - histogram.first_of_roles.take(roles) + turns * histogram.counts.take(rows)
        ours, theirs = np.diff(histogram.first_of_roles, append=histogram.nodes), np.diff(self.first_of_roles)
        ranks = np.minimum(ints(ranks * (theirs / np.maximum(ours, 1)).take(roles)), theirs.take(roles) - 1)
        classes = np.searchsorted(self.first_nodes, self.first_of_roles.take(roles) + ranks, side="right") - 1
        return self.shares.take(classes, axis=1)
