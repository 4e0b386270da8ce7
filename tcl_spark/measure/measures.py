"""One record for each row of a comparison. The report, its JSON, the verdict and --limit all follow from these."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

Statistics = dict[str, Any]  # of one graph, as plain values


class Kind(Enum):
    """How an error is taken. The value is its section of a comparison's JSON."""

    RELATIVE = "relative_errors"
    DIFFERENCE = "differences"
    KS = "ks"


@dataclass(frozen=True)
class Measure:
    name: str
    title: str
    kind: Kind
    limit: float | None = None  # the error up to which it matches; None if it is only shown
    statistic: str = ""  # its key among a graph's statistics, if that is not its name
    per: tuple[str, ...] = ()  # the statistics by whose sum it is divided, so that graphs may differ in size
    error: Callable[[Statistics, Statistics], float] | None = None  # (reference, other), instead of its kind's
    is_rare: bool = False  # whether it is a count that may be too small to judge by its relative error
    group: str = ""
    applies: Callable[[Statistics], bool] = bool  # to a graph that has its statistic. If not, it says nothing.

    @property
    def key(self) -> str:
        return self.statistic or self.name


def grouped(group: str, *measures: Measure) -> tuple[Measure, ...]:
    return tuple(replace(measure, group=group) for measure in measures)


def distribution(name: str, title: str, limit: float) -> Measure:
    """The Kolmogorov-Smirnov distance between two complementary cumulative distributions."""
    return Measure(f"{name}_ks", title, Kind.KS, limit, f"{name}_ccdf")


def has_one_side(graph: Statistics) -> bool:
    return "side_0_nodes" not in graph


def _of_triangles(*measures: Measure) -> Iterator[Measure]:
    return (replace(measure, applies=has_one_side) for measure in measures)


_NODES, _EDGES = ("nodes",), ("edges",)
MEASURES = (
    *grouped(
        "size",
        Measure("edges", "edges", Kind.RELATIVE),
        Measure("nodes_per_edge", "nodes with an edge", Kind.RELATIVE, 0.1, "nodes", _EDGES),
        Measure("isolated_nodes", "isolated nodes", Kind.DIFFERENCE, 0.01, per=("nodes", "isolated_nodes")),
    ),
    *grouped(
        "degrees",
        distribution("degree", "degree distribution", 0.05),
        Measure("max_degree", "largest degree", Kind.RELATIVE, 0.1),
        Measure("assortativity", "assortativity", Kind.DIFFERENCE, 0.03),
    ),
    *grouped(
        "clustering",
        *_of_triangles(
            Measure("triangles_per_edge", "triangles", Kind.RELATIVE, 0.1, "triangles", _EDGES),
            Measure("mean_clustering", "mean clustering", Kind.RELATIVE, 0.1),
            Measure("transitivity", "transitivity", Kind.RELATIVE, 0.1),
            distribution("clustering", "clustering distribution", 0.1),
        ),
        Measure("four_cycles_per_edge", "four-cycles", Kind.RELATIVE, 0.25, "four_cycles", _EDGES, is_rare=True),
        *_of_triangles(
            Measure("four_cliques_per_edge", "four-cliques", Kind.RELATIVE, 0.25, "four_cliques", _EDGES, is_rare=True)
        ),
    ),
    *grouped(
        "distances",
        Measure("mean_distance", "mean distance", Kind.RELATIVE, 0.1),
        Measure("effective_diameter", "effective diameter", Kind.RELATIVE, 0.1),
        Measure("hops_ks", "hop plot", Kind.KS, 0.1, "hop_plot"),
        Measure("search_depth", "search depth", Kind.RELATIVE, 0.2),
        Measure("two_hop_reach", "two-hop reach", Kind.RELATIVE, 0.15),
    ),
    *grouped(
        "components and communities",
        Measure("components", "components", Kind.DIFFERENCE, 0.005, per=_NODES),
        Measure("largest_component", "largest component", Kind.DIFFERENCE, 0.01, per=_NODES),
        Measure("second_component", "second component", Kind.DIFFERENCE, 0.01, per=_NODES),
        Measure("modularity", "modularity", Kind.DIFFERENCE, 0.05),
        Measure("between_communities", "edges between communities", Kind.DIFFERENCE, 0.05),
    ),
    *grouped(
        "two sides",
        *(Measure(f"side_{side}_nodes", f"nodes on side {side}", Kind.RELATIVE) for side in (0, 1)),
        *(distribution(f"side_{side}_degree", f"degrees on side {side}", 0.05) for side in (0, 1)),
        Measure("side_assortativity", "assortativity between the sides", Kind.DIFFERENCE, 0.05),
    ),
)
