"""The matched method's fit and schedule."""

from dataclasses import dataclass, field, replace

from tcl_spark.generation.collisions import CollisionStep
from tcl_spark.generation.growth import Growth
from tcl_spark.generation.misses import Miss
from tcl_spark.methods.base import Costs, Method, Sizes
from tcl_spark.methods.matched.communities import building
from tcl_spark.methods.matched.communities.placement import Placement, place
from tcl_spark.methods.matched.fitting.calibration import calibrate, calibrate_to
from tcl_spark.methods.matched.fitting.misses import misses
from tcl_spark.methods.matched.fitting.source import TRIAL_EDGES, Observer, measure_source
from tcl_spark.methods.matched.fitting.trials import DRIVER_EDGES, run_trial
from tcl_spark.methods.matched.pairing import pair_queue
from tcl_spark.methods.matched.part import BlockModel, Figures
from tcl_spark.methods.matched.queue import shorten_queue
from tcl_spark.runtime import progress
from tcl_spark.runtime.progress import log
from tcl_spark.runtime.records import INLINE, require
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.graph import ShardedGraph
from tcl_spark.traits.direction.hierarchy import calibrate_hierarchy
from tcl_spark.traits.direction.trait import Direction
from tcl_spark.traits.labels.trait import Labels


@dataclass(frozen=True, eq=False)
class Matched(Method):
    blocks: BlockModel = field(metadata=INLINE)
    labels: Labels | None = field(default=None, metadata=INLINE)
    figures: Figures | None = None  # Models of formats 4 to 6 had none.
    needs_calibration: bool | None = None  # to those figures, before each generation

    name = "matched"
    keeps_sides = builds_communities = True

    def check_against(self, histogram: Histogram) -> None:
        self.blocks.check_against(histogram)
        templates = self.blocks.unpacked
        if self.labels:
            self.labels.check_against(set(zip(templates.template.tolist(), templates.stratum.tolist(), strict=True)))
        has_bins = self.figures and len(self.figures.clustering_by_bin) == templates.bins
        require("figures", has_bins or not (self.figures or self.needs_calibration), "an object with every bin")
        require("needs_calibration", histogram.roles == 1 or not self.needs_calibration, "absent, since it has roles")

    def communities(self, histogram: Histogram, source: Histogram, growth: float = 1) -> Placement:
        return place(self.blocks.unpacked, histogram, histogram.nodes / source.nodes, growth=growth)

    def calibrated(self, source: Histogram) -> "Matched":
        if not (self.needs_calibration and self.figures):
            return self
        log.info("calibrating the model to the figures that it holds")
        with progress.part(0.5):
            return replace(self, blocks=calibrate_to(self.figures, source, self.blocks), needs_calibration=None)

    def grow(self, growth: Growth) -> None:
        placement = growth.layout.communities
        assert isinstance(placement, Placement)
        with growth.phase("rings", weights=(1, 20, 2, 3)):  # its key in the manifest
            growth.propose("communities", building.kernels(growth.layout, self.blocks, placement))
            shorten_queue(growth)

    def resolve(self, step: CollisionStep) -> None:
        assert isinstance(step.layout.communities, Placement)
        pair_queue(step, step.layout.communities)

    def costs(self, sizes: Sizes) -> Costs:
        return Costs(
            shuffle=20 * sizes.edges,
            scratch=28 * sizes.edges + sizes.state,
            memory_per_shard_edge=400,
            core_seconds_per_million_edges=0.8,
            carried=8 * sizes.edges + sizes.settled,
            carried_at_once=8 * sizes.edges,
            local_memory_per_edge=24,
        )


def fit_matched(
    graph: ShardedGraph, direction: Direction | None, table_bytes: int, observer: Observer | None = None
) -> tuple[Matched, Direction | None, list[Miss]]:
    """Uses up the graph. Also returns the direction with its hierarchy, and the figures that were not reached."""
    # Most trials have a bounded size, so calibration's share falls as the source grows.
    with progress.part(graph.edges / (1.5 * graph.edges + 2.5 * min(graph.edges, TRIAL_EDGES)), steps=12):
        source = measure_source(graph, table_bytes, observer)
    has_sides = graph.relation.is_two_sided
    with progress.part(0.8 if direction and not has_sides else 1):
        blocks, reached = calibrate(graph, source, TRIAL_EDGES)
    if direction and not has_sides:
        strong, edges = source.figures.get("strong"), min(graph.edges, DRIVER_EDGES)
        with progress.part(0.5, steps=3), run_trial(graph, blocks, edges, 0, is_whole=True) as trial:
            hierarchy, of_arcs = calibrate_hierarchy(direction, graph.edges, strong, trial.graph, trial.layout)
        direction, reached = replace(direction, hierarchy=hierarchy), reached | of_arcs
    labels = Labels(**vars(source.labels)) if source.labels else None
    return Matched(blocks, labels, source.kept), direction, list(misses(source.figures, reached))
