"""The matched method's fit and schedule."""

from typing import Any

from tcl_spark.generation.collisions import CollisionStep
from tcl_spark.generation.growth import Growth
from tcl_spark.methods.base import Costs, Method, Sizes
from tcl_spark.methods.matched import format1
from tcl_spark.methods.matched.communities import building
from tcl_spark.methods.matched.communities.placement import Placement, place
from tcl_spark.methods.matched.fitting.calibration import calibrate
from tcl_spark.methods.matched.fitting.cycles import calibrate_cycles
from tcl_spark.methods.matched.fitting.misses import misses
from tcl_spark.methods.matched.fitting.source import TRIAL_EDGES, measure_source
from tcl_spark.methods.matched.fitting.trials import DRIVER_EDGES, run_trial
from tcl_spark.methods.matched.format2 import building as format2
from tcl_spark.methods.matched.format2 import part as format2_part
from tcl_spark.methods.matched.pairing import pair_queue
from tcl_spark.methods.matched.part import BlockModel, LabelledBlockModel, read_part
from tcl_spark.methods.matched.queue import shorten_queue
from tcl_spark.runtime import progress
from tcl_spark.runtime.checks import require
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.graph import Fields, ShardedGraph
from tcl_spark.traits.direction.hierarchy import calibrate_hierarchy


class Matched(Method):
    name = "matched"
    fields = ("matched",)
    keeps_sides = builds_communities = True

    @staticmethod
    def fit(graph: ShardedGraph) -> Fields:
        # Calibration works on a graph of bounded size, so its share falls as the source grows.
        with progress.part(graph.edges / (graph.edges + 3 * min(graph.edges, TRIAL_EDGES)), steps=12):
            source = measure_source(graph)
        needs_orienting = graph.schema.is_directed and not graph.schema.is_two_sided
        with progress.part(0.8 if needs_orienting else 1):
            model, reached = (calibrate_cycles if graph.schema.is_two_sided else calibrate)(graph, source)
        found: dict[str, Any] = {}
        if needs_orienting:
            strong = source.figures.get("strong")
            edges = min(graph.edges, DRIVER_EDGES)
            with progress.part(0.5, steps=3), run_trial(graph, model, edges, 0, is_whole=True) as trial:
                found["hierarchy"], of_arcs = calibrate_hierarchy(graph.fitted, strong, trial.graph, trial.layout)
            reached |= of_arcs
        found["misses"] = list(misses(source.figures, reached))
        if source.labels:
            model = LabelledBlockModel(**vars(model), **vars(source.labels))
        return {"matched": model, **found}

    @staticmethod
    def read(document: dict[str, Any], histogram: Histogram) -> Fields:
        if (part := document.get("matched")) is None:
            return {}
        require(document, "matched", isinstance(part, dict), "an object")
        if "bin_edges" not in part:
            return {"matched": read_part(part, histogram)}
        has_templates = part.keys() & {"profiles", "labels"} or histogram.roles > 1
        return {"matched": (format2_part if has_templates else format1).read_part(part, histogram)}

    @staticmethod
    def format_of(fitted: Fields) -> int:
        formats = {LabelledBlockModel: 4, BlockModel: 4, format2_part.LabelledModel: 3, format2_part.CommunityModel: 2}
        return formats.get(type(fitted.get("matched")), 1)

    @property
    def _is_block_model(self) -> bool:
        """Whether the model is of the latest format."""
        return isinstance(self.fitted["matched"], BlockModel)

    @property
    def keeps_hubs(self) -> bool:
        return self._is_block_model

    def communities(self, histogram: Histogram) -> Placement | None:
        model, scale = self.fitted["matched"], histogram.nodes / self.fitted["nodes"]
        if isinstance(model, BlockModel):
            return place(model.templates, histogram, scale)
        return format2.placed(model, histogram, scale) if isinstance(model, format2_part.CommunityModel) else None

    def grow(self, growth: Growth) -> None:
        layout, model = growth.layout, self.fitted["matched"]
        with growth.phase("rings", weights=(1, 20, 2, 3)):  # its key in the manifest
            if isinstance(layout.communities, Placement):
                scale = layout.histogram.nodes / self.fitted["nodes"]
                kernels = building.kernels if self._is_block_model else format2.kernels
                growth.propose("communities", kernels(layout, model, layout.communities, scale))
                shorten_queue(growth)
            else:
                growth.propose("geometric graphs", format1.kernels(layout, model))

    def resolve(self, step: CollisionStep) -> None:
        placement = step.layout.communities
        pair_queue(step, placement if self._is_block_model and isinstance(placement, Placement) else None)

    def costs(self, sizes: Sizes) -> Costs:
        return Costs(
            shuffle=20 * sizes.edges,
            scratch=28 * sizes.edges + sizes.state,
            memory_per_shard_edge=400 if self._is_block_model else 1200,
            core_seconds_per_million_edges=1.9,
            carried=8 * sizes.edges + sizes.settled,
            carried_at_once=8 * sizes.edges,
            local_memory_per_edge=24 if self._is_block_model else 16,
        )
