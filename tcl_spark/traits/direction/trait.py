"""Direction as a trait."""

from dataclasses import replace
from typing import Any

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.generation.layout import Layout
from tcl_spark.measure.measures import Kind, Measure, Statistics, distribution
from tcl_spark.runtime.checks import is_list, is_number, is_whole, require
from tcl_spark.shards.arrays import ints, sum_by
from tcl_spark.shards.degrees import ROLES, SIDES, Histogram
from tcl_spark.shards.graph import Fields, ShardedGraph
from tcl_spark.shards.schema import GraphSchema
from tcl_spark.traits.base import Check, EdgeCosts, Tables, Trait
from tcl_spark.traits.direction.arcs import arc_degree_curves, measure_arc_degrees, measure_classes
from tcl_spark.traits.direction.classes import DegreeClasses, role_of_classes
from tcl_spark.traits.direction.orienting import orienting_kernels
from tcl_spark.traits.direction.strong import largest_strong_component


class Direction(Trait):
    name = "direction"
    count = "mutual_arcs"
    fields = ("arcs", "arc_degrees", "hierarchy")
    measures = (
        Measure("arcs", "arcs", Kind.RELATIVE),
        Measure("reciprocity", "reciprocity", Kind.DIFFERENCE, 0.02),
        Measure("strong", "largest strong component", Kind.DIFFERENCE, 0.1),
        distribution("out_degree", "out-degrees", 0.05),
        distribution("in_degree", "in-degrees", 0.05),
    )
    costs = EdgeCosts(shuffle=46, scratch=105, carried=140, memory=8, core_microseconds=1.2)

    @staticmethod
    def fit(graph: ShardedGraph) -> Fields:
        if not graph.schema.is_directed:
            return {}
        rows = measure_classes(graph)
        return {"arcs": int(rows[:, 1:3].sum()), "arc_degrees": rows.tolist()}

    @staticmethod
    def check_model(document: dict[str, Any], histogram: Histogram) -> None:
        if histogram.roles != ROLES and not Direction.is_in(document):
            return
        require(document, "role_histograms", histogram.roles > 1, "two or three histograms")
        rows: Any = document.get("arc_degrees")
        is_sound = is_list(rows) and all(is_list(row, 4) and all(is_whole(value, 0) for value in row) for row in rows)
        is_sound = is_sound and all(0 < row[0] <= sum(row[1:]) for row in rows)
        require(document, "arc_degrees", is_sound, "rows of [nodes, mutual, out, in]")
        classes = ints(rows).reshape(-1, 4)
        nodes = sum_by(role_of_classes(classes) * histogram.roles // ROLES, classes[:, 0], histogram.roles).tolist()
        _, mutual, leaving, arriving = classes.sum(axis=0).tolist()
        agrees = nodes == [part.nodes for part in histogram.by_role] and mutual + 2 * leaving == histogram.stubs
        agrees = agrees and leaving == arriving and not (mutual and histogram.roles == SIDES)
        require(document, "arc_degrees", agrees, 'rows that add up to "role_histograms"')
        holds = is_whole(document.get("arcs"), mutual + leaving, mutual + leaving)
        require(document, "arcs", holds, f"{mutual + leaving}, the sum of the mutual and out degrees")
        require(document, "hierarchy", is_number(document.get("hierarchy", 0), 0, 1), "a number from 0 to 1")

    def extend(self, schema: GraphSchema) -> GraphSchema:
        return replace(schema, is_directed=True)

    def preview(self, layout: Layout) -> dict[str, int]:
        return {self.count: 2 * (layout.arcs - layout.edges)}

    def apply(self, graph: SimpleGraph) -> int:
        if not graph.layout.schema.is_two_sided:  # there every arc already runs from side 0 to side 1
            classes = DegreeClasses.of(self.fitted["arc_degrees"])
            graph.defer(self.name, orienting_kernels(graph.layout, classes, self.fitted.get("hierarchy", 0.0)))
        return self.preview(graph.layout)[self.count]

    def checks(self, tables: Tables, count: int) -> list[Check]:
        return [Check("mutual arcs", 2 * (tables.distinct_edges - tables.distinct_pairs), count)]

    @staticmethod
    def measure(graph: ShardedGraph, seed: int) -> Statistics:
        if not graph.schema.is_directed:
            return {}
        leaving, arriving = measure_arc_degrees(graph)
        return {
            "arcs": leaving.stubs,
            "reciprocity": 2 * (leaving.stubs - graph.edges) / leaving.stubs,
            "strong": largest_strong_component(graph, seed) / graph.histogram.nodes,
            **arc_degree_curves(leaving, arriving),
        }
