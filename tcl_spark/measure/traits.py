"""The statistics of a graph's direction, sides and labels, as plain values."""

from typing import Any

from tcl_spark.measure.arcs import measure_arc_degrees
from tcl_spark.measure.cycles import count_four_cycles
from tcl_spark.measure.labels import measure_labels
from tcl_spark.measure.strong import largest_strong_component
from tcl_spark.measure.structure import Mixing, side_assortativity
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.graph import Labels, ShardedGraph


def degree_ccdf(histogram: Histogram) -> list[list[Any]]:
    shares = (histogram.nodes - histogram.first_nodes[:-1]) / histogram.nodes
    return list(map(list, zip(histogram.degrees.tolist(), shares.tolist(), strict=True)))


def _of_direction(graph: ShardedGraph, seed: int) -> dict[str, Any]:
    leaving, arriving = measure_arc_degrees(graph)
    return {
        "arcs": leaving.stubs,
        "reciprocity": 2 * (leaving.stubs - graph.edges) / leaving.stubs,
        "strong": largest_strong_component(graph, seed) / graph.histogram.nodes,
        "out_degree_ccdf": degree_ccdf(leaving),
        "in_degree_ccdf": degree_ccdf(arriving),
    }


def _of_labels(graph: ShardedGraph, labels: Labels) -> dict[str, Any]:
    found, nodes = measure_labels(graph, len(labels)), graph.histogram.nodes
    rows = zip(labels, found.nodes.tolist(), found.stubs.tolist(), strict=True)
    return {
        "labels": [
            {"label": label, "share": count / nodes, "mean_degree": stubs / count} for label, count, stubs in rows
        ],
        "unlabelled_nodes": nodes - int(found.nodes.sum()),
        "homophily": found.homophily.value,
    }


def measure_traits(graph: ShardedGraph, mixing: Mixing, seed: int) -> tuple[dict[str, Any], list[str]]:
    """Those that it has, and any notes on them. The graph is left as it is."""
    found, notes = _of_direction(graph, seed) if graph.traits.is_directed else {}, []
    if graph.traits.is_two_sided:
        cycles = count_four_cycles(graph, seed)
        found |= {
            "four_cycles": cycles.total,
            "side_assortativity": side_assortativity(graph.by_role, mixing.degree_products),
        }
        for index, side in enumerate(graph.by_role.by_role):
            found |= {f"side_{index}_nodes": side.nodes, f"side_{index}_degree_ccdf": degree_ccdf(side)}
        notes = [] if cycles.is_exact else ["Four-cycles are estimated from a sample of the nodes."]
    return found | ({} if graph.traits.labels is None else _of_labels(graph, graph.traits.labels)), notes
