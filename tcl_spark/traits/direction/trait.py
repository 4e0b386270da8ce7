"""Direction as a trait."""

from dataclasses import dataclass, replace

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.generation.layout import Layout
from tcl_spark.measure.measures import Kind, Measure, Statistics, distribution, has_one_side
from tcl_spark.runtime.records import Count, Positive, Share, require
from tcl_spark.schema.graph import ROLES, SIDES, Schema
from tcl_spark.shards.arrays import ints, sum_by
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.graph import ShardedGraph
from tcl_spark.traits.base import Check, Counted, EdgeCosts, Tables, Trait
from tcl_spark.traits.direction.arcs import arc_degree_curves, measure_arc_degrees, measure_classes
from tcl_spark.traits.direction.classes import DegreeClasses, role_of_classes
from tcl_spark.traits.direction.orienting import orienting_kernels
from tcl_spark.traits.direction.strong import largest_strong_component


@dataclass(frozen=True)
class Direction(Trait):
    arcs: Positive  # A mutual pair is two arcs and one edge.
    arc_degrees: list[list[Count]]  # rows of [nodes, mutual, out, in]
    role_histograms: list[list[list[Positive]]] | None = None  # within one node type
    hierarchy: Share = 0.0

    name = "direction"
    count = "mutual_arcs"
    measures = (
        Measure("arcs", "arcs", Kind.RELATIVE),
        Measure("reciprocity", "reciprocity", Kind.DIFFERENCE, 0.02, applies=has_one_side),
        Measure("strong", "largest strong component", Kind.DIFFERENCE, 0.1, applies=has_one_side),
        distribution("out_degree", "out-degrees", 0.05),
        distribution("in_degree", "in-degrees", 0.05),
    )

    @staticmethod
    def fit(graph: ShardedGraph) -> "Direction | None":
        if not graph.relation.is_directed:
            return None
        rows = measure_classes(graph)
        by_role = None if graph.relation.is_two_sided else [part.rows for part in graph.by_role.by_role]
        return Direction(int(rows[:, 1:3].sum()), rows.tolist(), by_role)

    def check_against(self, histogram: Histogram) -> None:
        is_sound = all(len(row) == 4 and 0 < row[0] <= sum(row[1:]) for row in self.arc_degrees)
        require("arc_degrees", is_sound, "rows of [nodes, mutual, out, in]")
        classes = ints(self.arc_degrees).reshape(-1, 4)
        nodes = sum_by(role_of_classes(classes) * histogram.roles // ROLES, classes[:, 0], histogram.roles).tolist()
        _, mutual, leaving, arriving = classes.sum(axis=0).tolist()
        agrees = nodes == [part.nodes for part in histogram.by_role] and mutual + 2 * leaving == histogram.stubs
        agrees = agrees and leaving == arriving and not (mutual and histogram.roles == SIDES)
        require("arc_degrees", agrees, "rows that add up to the histograms")
        require("arcs", self.arcs == mutual + leaving, f"{mutual + leaving}, the sum of the mutual and out degrees")

    def extend(self, schema: Schema) -> Schema:
        return schema.with_table(replace(schema.relation, is_directed=True))

    def preview(self, layout: Layout) -> int:
        return 2 * (layout.arcs - layout.edges)

    def costs(self, layout: Layout) -> EdgeCosts:
        return EdgeCosts(shuffle=46, scratch=105, carried=140, memory=8, core_microseconds=0.6)

    def apply(self, graph: SimpleGraph) -> int:
        if not graph.layout.relation.is_two_sided:  # there every arc already runs from one type to the other
            graph.defer(self.name, orienting_kernels(graph.layout, DegreeClasses.of(self.arc_degrees), self.hierarchy))
        return self.preview(graph.layout)

    def checks(self, tables: Tables, count: Counted) -> list[Check]:
        return [Check("mutual arcs", 2 * (tables.distinct_edges - tables.distinct_pairs), count)]

    @staticmethod
    def measure(graph: ShardedGraph, seed: int, reference: Statistics) -> Statistics:
        if not graph.relation.is_directed:
            return {}
        leaving, arriving = measure_arc_degrees(graph)
        return {
            "arcs": leaving.stubs,
            "reciprocity": 2 * (leaving.stubs - graph.edges) / leaving.stubs,
            "strong": largest_strong_component(graph, seed) / graph.histogram.nodes,
            **arc_degree_curves(leaving, arriving),
        }
