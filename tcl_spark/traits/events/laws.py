"""How a log's graph grows: each of its counts as a power of the rows, from the first half of them to all."""

from dataclasses import dataclass

import numpy as np

from tcl_spark.runtime.records import Share, require
from tcl_spark.shards.arrays import starts_of
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.powers import log2

_HUBS = 20


def hub_counts(histogram: Histogram) -> np.ndarray:
    """How many nodes of each class are hubs: those of the highest degrees, up to a quarter of all."""
    above = starts_of(histogram.counts[::-1])[:-1][::-1]
    return np.clip(min(_HUBS, -(-histogram.nodes // 4)) - above, 0, histogram.counts)


@dataclass(frozen=True)
class Laws:
    """The exponents. With 0 a count has stopped growing, and with 1 it grows as the rows do."""

    nodes: list[Share]  # by node type
    hubs: list[Share]  # likewise: the sum of their degrees
    pairs: Share
    arcs: Share

    def check(self) -> None:
        require("hubs", len(self.hubs) == len(self.nodes), 'as many as the "nodes"')

    @staticmethod
    def fit(rows: tuple[int, int], arcs: tuple[int, int], early: list[Histogram], whole: list[Histogram]) -> "Laws":
        """From the counts of the first half and of all, and the degrees by node type."""

        def exponent(before: int, after: int) -> float:
            if not 0 < rows[0] < rows[1]:
                return 1.0
            return round(float(np.clip(log2(after / max(before, 1)) / log2(rows[1] / rows[0]), 0, 1)), 4)

        def hub_stubs(degrees: Histogram, count: int) -> int:
            return int(degrees.degree_of(np.arange(max(degrees.nodes - count, 0), degrees.nodes)).sum())

        types = list(zip(early, whole, strict=True))
        return Laws(
            nodes=[exponent(before.nodes, after.nodes) for before, after in types],
            hubs=[exponent(*(hub_stubs(own, int(hub_counts(both[1]).sum())) for own in both)) for both in types],
            pairs=exponent(*(sum(own.stubs for own in degrees) for degrees in (early, whole))),
            arcs=exponent(*arcs),
        )
