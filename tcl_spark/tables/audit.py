"""What a reading of an output's tables finds, set beside what its manifest says."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from tcl_spark.schema.graph import Relation, VertexTable
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import Manifest, format_checksum
from tcl_spark.traits.base import Check, Tables, Trait


class EdgeTotals(NamedTuple):
    rows: int
    unsound: int  # self-loops, empty ends, and src > dst where the schema rules that out
    loops: int
    outside: int  # with an id beyond the bound
    checksum: int


class Audit(Tables, Protocol):
    @property
    def edges(self) -> EdgeTotals: ...

    @property
    def vertices(self) -> tuple[int, int]:
        """The rows, and the distinct ids."""

    def vertex_checksum(self) -> int: ...

    def not_crossing(self) -> int:
        """The edges that do not lead from side 0 to side 1."""


class AuditedFiles(NamedTuple):
    """Those of one relation and its nodes."""

    root: Location
    kind: str
    relation: Relation
    nodes: VertexTable
    bound: int | None  # that every id should be below


def content_problems(found: Audit, files: AuditedFiles, manifest: Manifest, traits: Sequence[Trait]) -> list[str]:
    relation, nodes, counts, edges = files.relation, files.nodes, manifest["counts"], found.edges
    unsound = "self-loops, empty ends or edges with src > dst" if relation.is_ordered else "self-loops or empty ends"
    checks = [
        Check(relation.name, edges.rows, counts[relation.count_key]),
        Check(unsound, edges.unsound - edges.loops * relation.has_loops, 0),
        Check("edges with an id outside 0..N-1", edges.outside, 0),
        *([] if relation.is_log else [Check("repeated edges", edges.rows - found.distinct_edges, 0)]),
        Check("checksum", format_checksum(edges.checksum), manifest[relation.checksum_key]),
        Check(nodes.name, found.vertices[0], counts[nodes.count_key]),
        Check(f"repeated {nodes.name}", found.vertices[0] - found.vertices[1], 0),
    ]
    if nodes.fitted_columns:
        checksum = format_checksum(found.vertex_checksum())
        checks.append(Check(f"checksum of the {nodes.name}", checksum, manifest.get(nodes.checksum_key)))
    if relation.is_two_sided:
        sides = found.nodes_by("side")
        found_sides = [sides.get(side, 0) for side in range(len(nodes.node_types))]
        checks.append(Check(f"{nodes.name} on each side", found_sides, counts["sides"]))
        checks.append(Check("edges that do not lead from side 0 to side 1", found.not_crossing(), 0))
    checks += [check for trait in traits for check in trait.checks(found, counts[trait.count])]
    return [f"{what}: found {got}, expected {wanted}" for what, got, wanted in checks if got != wanted]
