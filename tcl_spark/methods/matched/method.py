"""The matched method's fit and schedule."""

from functools import partial
from typing import Any

from tcl_spark.generation.collisions import CollisionStep
from tcl_spark.generation.growth import Growth
from tcl_spark.generation.layout import Layout
from tcl_spark.methods.base import Costs, Fields, Method, Sizes
from tcl_spark.methods.matched.across import swap_ends
from tcl_spark.methods.matched.communities.blueprint import make_blueprint
from tcl_spark.methods.matched.communities.labels import CellDealer
from tcl_spark.methods.matched.communities.placement import Placement, place
from tcl_spark.methods.matched.communities.tables import tables_of
from tcl_spark.methods.matched.fitting.calibration import calibrate
from tcl_spark.methods.matched.fitting.cycles import calibrate_cycles
from tcl_spark.methods.matched.fitting.hierarchy import calibrate_hierarchy
from tcl_spark.methods.matched.fitting.source import TRIAL_EDGES, measure_source
from tcl_spark.methods.matched.part import CommunityModel, LabelledModel, read_part
from tcl_spark.methods.matched.queue import pair_queue, shorten_queue
from tcl_spark.methods.matched.schedule import community_kernels
from tcl_spark.methods.matched.single import build_single_ring
from tcl_spark.runtime import progress
from tcl_spark.runtime.checks import require
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.graph import Labels, ShardedGraph


class Matched(Method):
    name = "matched"
    fields = ("matched",)
    keeps_sides = keeps_labels = True

    @staticmethod
    def fit(graph: ShardedGraph) -> Fields:
        # Calibration works on a graph of bounded size, so its share falls as the source grows.
        with progress.part(graph.edges / (graph.edges + 3 * min(graph.edges, TRIAL_EDGES)), steps=12):
            source = measure_source(graph)
        with progress.part(0.8 if source.direction else 1):
            if graph.traits.is_two_sided:
                model = calibrate_cycles(graph, source)
            else:
                model = calibrate(graph, source.model, source.clustering)
        found = {"hierarchy": calibrate_hierarchy(graph, model, source.direction)} if source.direction else {}
        return {"matched": LabelledModel(**vars(model), **vars(source.labels)) if source.labels else model, **found}

    @staticmethod
    def read(document: dict[str, Any], histogram: Histogram) -> Fields:
        if document.get("matched") is None:
            return {}
        require(document, "matched", isinstance(document["matched"], dict), "an object")
        return {"matched": read_part(document["matched"], histogram)}

    @staticmethod
    def format_of(fitted: Fields) -> int:
        return {LabelledModel: 3, CommunityModel: 2}.get(type(fitted.get("matched")), 1)

    @staticmethod
    def labels(fitted: Fields) -> Labels | None:
        model = fitted.get("matched")
        return model.labels if isinstance(model, LabelledModel) else None

    def communities(self, histogram: Histogram) -> Placement | None:
        model = self.fitted["matched"]
        if not isinstance(model, CommunityModel):
            return None
        return place(tables_of(model), histogram, self._scale(histogram))

    def dealer(self, layout: Layout) -> CellDealer | None:
        model = self.fitted["matched"]
        if not (isinstance(model, LabelledModel) and isinstance(layout.communities, Placement)):
            return None
        return CellDealer.of(model, layout.communities)

    def _scale(self, histogram: Histogram) -> float:
        return histogram.nodes / self.fitted["nodes"]

    def grow(self, growth: Growth) -> None:
        layout, model = growth.layout, self.fitted["matched"]
        with growth.phase("rings", weights=(1, 20, 2, 3)):
            if isinstance(model, CommunityModel):
                blueprint = make_blueprint(model, layout.histogram, self._scale(layout.histogram))
                growth.propose("rings", community_kernels(layout, blueprint))
                shorten_queue(growth)
            else:
                growth.propose("rings", [partial(build_single_ring, layout, model), partial(swap_ends, layout)])

    def resolve(self, step: CollisionStep) -> None:
        pair_queue(step)

    def costs(self, sizes: Sizes) -> Costs:
        carried = 8 * sizes.edges + sizes.settled
        return Costs(20 * sizes.edges, 28 * sizes.edges + sizes.state, 1200, 1.9, carried, 8 * sizes.edges)
