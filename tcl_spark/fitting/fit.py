"""From a graph that was read to its model."""

from tcl_spark.evaluate.distances import measure_distances, source_count
from tcl_spark.evaluate.structure import measure_clustering, measure_mixing
from tcl_spark.fitting.calibration import calibrate, ring_count
from tcl_spark.fitting.em import estimate_rho
from tcl_spark.ingest.load import SourceGraph
from tcl_spark.model import MatchedModel, Model
from tcl_spark.progress import log


def _fit_matched(graph: SourceGraph) -> MatchedModel:
    engine, histogram = graph.engine, graph.histogram
    mixing = measure_mixing(engine, graph.shards, histogram)
    clustering = measure_clustering(engine, graph.shards, histogram, mixing.upward_wedges, seed=0)
    distance = None
    if ring_count(graph.edges) == 1:  # one ring of several says nothing about the distances in the whole
        distance = measure_distances(engine, graph.shards, source_count(graph.edges), seed=0).mean
    return calibrate(histogram, mixing.bin_edges, clustering.by_bin, mixing.assortativity, distance)


def fit_graph(graph: SourceGraph, method: str) -> Model:
    """Uses up the graph's shards."""
    estimate = estimate_rho(graph)
    rho, histogram = estimate.trace[-1], graph.histogram
    log.info(
        "EM: rho = %.4f after %d iterations on %s edges", rho, len(estimate.trace) - 1, f"{estimate.sample_edges:,}"
    )
    return Model(
        nodes=histogram.nodes,
        edges=graph.edges,
        rho=rho,
        degree_histogram=[list(row) for row in zip(histogram.degrees.tolist(), histogram.counts.tolist(), strict=True)],
        em_trace=estimate.trace,
        em_sample_edges=estimate.sample_edges,
        matched=_fit_matched(graph) if method == "matched" else None,
        input_report=graph.report,
    )
