"""All statistics of one graph, as plain values."""

from dataclasses import replace

import numpy as np

from tcl_spark.measure.communities.finding import find_communities
from tcl_spark.measure.components import other_components
from tcl_spark.measure.curves import curve, degree_ccdf
from tcl_spark.measure.cycles import count_four_cycles
from tcl_spark.measure.distances import MAX_HOPS, Distances, measure_distances, source_count
from tcl_spark.measure.measures import Statistics
from tcl_spark.measure.motifs import Motifs, sample_motifs
from tcl_spark.measure.reach import measure_reach
from tcl_spark.measure.sampling import Sampled
from tcl_spark.measure.structure import Mixing, bin_sizes, measure_clustering, measure_mixing, side_assortativity
from tcl_spark.measure.triangles import CCDF_STEPS
from tcl_spark.runtime import progress
from tcl_spark.runtime.progress import log
from tcl_spark.shards.codec import summed_by_key
from tcl_spark.shards.degrees import BIN_FLOORS, Histogram
from tcl_spark.shards.graph import ShardedGraph


def _top_degree_sum(histogram: Histogram, count: int = 20) -> int:
    return int(histogram.degree_of(np.arange(max(histogram.nodes - count, 0), histogram.nodes)).sum())


def _of_sides(graph: ShardedGraph, mixing: Mixing) -> Statistics:
    found: Statistics = {"side_assortativity": side_assortativity(graph.by_role, mixing.degree_products)}
    for index, side in enumerate(graph.by_role.by_role):
        found |= {f"side_{index}_nodes": side.nodes, f"side_{index}_degree_ccdf": degree_ccdf(side)}
    return found


def _motifs(graph: ShardedGraph, mixing: Mixing, seed: int) -> Motifs:
    if graph.relation.is_two_sided:
        return Motifs(count_four_cycles(graph, mixing, seed), cliques=Sampled(0, 0.0))
    return sample_motifs(graph, mixing, seed)


def _connectivity(graph: ShardedGraph, seed: int) -> tuple[Distances, list[list[int]]]:
    """Distances in the largest component, and rows of [size, components of that size]."""
    engine, sources = graph.engine, source_count(graph.edges)
    log.info("measuring distances from up to %d sources", min(sources, graph.histogram.nodes))
    search = measure_distances(graph, sources, seed)
    if search.component_nodes == graph.histogram.nodes:
        return search, [[search.component_nodes, 1]]
    rest = other_components(engine, search)
    sizes, counts = rest.sizes, rest.counts
    if search.is_complete:
        sizes, counts = summed_by_key(np.append(sizes, search.component_nodes), np.append(counts, 1))
    if sizes[-1] > search.component_nodes and (search.is_complete or len(sizes) > 1):
        search = measure_distances(replace(graph, shards=search.graph), sources, seed, around=rest.largest)
    return search, curve(sizes, counts)


@progress.part(steps=18)
def measure(graph: ShardedGraph, declared_nodes: int | None, seed: int) -> Statistics:
    """Uses up the graph's shards."""
    engine, histogram = graph.engine, graph.histogram
    log.info("measuring degree mixing and triangles")
    mixing = measure_mixing(engine, graph.shards, histogram)
    clustering = measure_clustering(engine, graph.shards, histogram, mixing.upward_wedges, seed)
    log.info("measuring four-cycles, four-cliques and two-hop reach")
    motifs, reach = _motifs(graph, mixing, seed), measure_reach(graph, seed)
    log.info("finding communities")
    with progress.part(0.45, steps=12):
        communities = find_communities(graph, seed)
    search, components = _connectivity(replace(graph, shards=communities.graph), seed)
    notes = [] if search.is_complete else [f"Distances beyond {MAX_HOPS} hops are left out."]
    if communities.seed_rate < 1:
        notes.append("Communities are found from a sample, which gives a lower modularity than a full search.")
    filled = np.flatnonzero(bin_sizes(histogram))
    return {
        "nodes": histogram.nodes,
        "edges": graph.edges,
        "isolated_nodes": max((declared_nodes or 0) - histogram.nodes, 0),
        "max_degree": histogram.max_degree,
        "top_degree_sum": _top_degree_sum(histogram),
        "triangles": clustering.triangles,
        "mean_clustering": clustering.mean,
        "transitivity": clustering.transitivity,
        "four_cycles": round(motifs.cycles.value),
        "four_cliques": round(motifs.cliques.value),
        "assortativity": mixing.assortativity,
        "components": sum(count for _, count in components),
        "largest_component": components[-1][0],
        "second_component": components[-1][0] if components[-1][1] > 1 else [[0], *components][-2][0],
        "component_sizes": components,
        "modularity": communities.modularity(histogram.stubs),
        "between_communities": communities.outer_share(histogram.stubs),
        "mean_distance": search.mean.value,
        "effective_diameter": search.effective_diameter,
        "search_depth": search.depth.value,
        "two_hop_reach": reach.value,
        "sampling": {"seed": seed, "clustering_is_exact": clustering.is_exact, "distance_sources": search.sources},
        "standard_errors": {
            "triangles": clustering.triangles_error,
            "mean_clustering": clustering.mean_error,
            "transitivity": clustering.transitivity * clustering.triangles_error / max(clustering.triangles, 1),
            "four_cycles": motifs.cycles.error,
            "four_cliques": motifs.cliques.error,
            "mean_distance": search.mean.error,
            "search_depth": search.depth.error,
            "two_hop_reach": reach.error,
        },
        "degree_ccdf": degree_ccdf(histogram),
        "clustering_ccdf": curve(np.arange(CCDF_STEPS + 1) / CCDF_STEPS, clustering.ccdf),
        "clustering_by_degree": curve(BIN_FLOORS[filled], clustering.by_bin[filled]),
        "hop_plot": curve(np.arange(1, len(search.within) + 1), search.within),
        **(_of_sides(graph, mixing) if graph.relation.is_two_sided else {}),
        "notes": notes,
    }
