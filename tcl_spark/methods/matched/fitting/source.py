"""Measure a source: the model before calibration, and the figures that calibration aims at."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tcl_spark.measure.cycles import count_four_cycles
from tcl_spark.measure.distances import measure_distances, source_count
from tcl_spark.measure.measures import Statistics
from tcl_spark.measure.structure import Clustering, Grouping, bin_sizes, measure_clustering, measure_mixing
from tcl_spark.methods.matched.fitting.describing import describe
from tcl_spark.methods.matched.part import BlockModel, Figures
from tcl_spark.methods.matched.stored import StoredTemplates
from tcl_spark.runtime.progress import log
from tcl_spark.shards.arrays import Array
from tcl_spark.shards.graph import ShardedGraph
from tcl_spark.traits.direction.arcs import arc_degree_curves, measure_arc_degrees
from tcl_spark.traits.direction.strong import largest_strong_component
from tcl_spark.traits.labels.fitting import LabelFit, fit_labels

TRIAL_EDGES = 1 << 24
# It is shown the source with each node's community in `membership`, and each community's template.
Observer = Callable[[ShardedGraph, Array], None]


class Source(NamedTuple):
    model: BlockModel
    clustering: Clustering
    labels: LabelFit | None
    figures: Statistics  # those that the fit aims at, under their names in a comparison

    @property
    def kept(self) -> Figures:
        """Those that the model holds."""
        found = {name: self.figures.get(name) for name in ("assortativity", "mean_distance", "strong")}
        return Figures(
            triangles=self.clustering.triangles,
            mean_clustering=round(self.clustering.mean, 6),
            clustering_by_bin=_listed(self.clustering.by_bin, 6),
            clustering_ccdf=_listed(self.clustering.ccdf, 3),
            four_cycles=self.figures.get("four_cycles"),
            **{name: value and round(value, 6) for name, value in found.items()},
        )


def _listed(values: Array, digits: int) -> list[float]:
    return [round(value, digits) for value in values.tolist()]


def _biclique_size(four_cycles_per_edge: float) -> int:
    """With k nodes a side, an edge has (k - 1)^2 / 4. Much larger bicliques would deepen the source's deepest core."""
    return int(4 + 1.5 * math.sqrt(four_cycles_per_edge))


def measure_source(graph: ShardedGraph, table_bytes: int, observer: Observer | None = None) -> Source:
    """Uses up the graph's shards."""
    engine, histogram, bins = graph.engine, graph.histogram, len(bin_sizes(graph.histogram))
    mixing = measure_mixing(engine, graph.shards, histogram)
    # A smaller trial graph says nothing about distances, nor about four-cycles where triangles have to come first.
    has_full_trials = graph.edges <= TRIAL_EDGES
    figures: Statistics = {"edges": graph.edges}
    if has_full_trials or graph.relation.is_two_sided:
        figures["four_cycles"] = round(count_four_cycles(graph, mixing, seed=0).value)
    if graph.relation.is_directed and not graph.relation.is_two_sided:
        figures |= arc_degree_curves(*measure_arc_degrees(graph))
        figures["strong"] = largest_strong_component(graph, seed=0) / histogram.nodes
    graph, census, templates, classes = describe(graph, table_bytes)
    if observer:
        observer(graph, classes)
    labels = fit_labels(graph, classes, templates.by_stratum(templates.nodes))
    log.info("%s communities in %d templates", f"{templates.communities.sum():,}", len(templates.communities))
    grouping = Grouping(classes, len(templates.communities))
    clustering = measure_clustering(engine, graph.shards, histogram, mixing.upward_wedges, seed=0, classes=grouping)
    distance = None
    if has_full_trials:
        distance = round(measure_distances(graph, source_count(graph.edges), seed=0).mean.value, 4)
    model = BlockModel(
        templates=StoredTemplates.of(templates),
        outbound_share=_listed(census.outbound_share, 3),
        stub_group_size=_listed(census.stub_group_size, 2),
        cohesion=[1.0] * np.count_nonzero(templates.has_bin),
        clique_share=[0.0] * bins,
        random_share=[0.0] * bins,
        biclique_size=_biclique_size(figures.get("four_cycles", 0) / graph.edges),
    )
    figures |= {"triangles": clustering.triangles, "mean_clustering": clustering.mean}
    figures |= {
        "assortativity": None if mixing.assortativity is None else round(mixing.assortativity, 6),
        "mean_distance": distance,
    }
    return Source(model, clustering, labels, figures)
