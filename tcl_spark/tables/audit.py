"""What a reading of an output's tables finds, set beside what its manifest says."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from tcl_spark.shards.schema import GraphSchema
from tcl_spark.storage.manifest import format_checksum
from tcl_spark.traits.base import Check, Tables, Trait


class EdgeTotals(NamedTuple):
    rows: int
    unsound: int  # self-loops, empty ends, and src > dst where the schema rules that out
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


def content_problems(found: Audit, manifest: dict[str, Any], schema: GraphSchema, traits: Sequence[Trait]) -> list[str]:
    counts, edges = manifest["counts"], found.edges
    unsound = "self-loops, empty ends or edges with src > dst" if schema.is_ordered else "self-loops or empty ends"
    checks = [
        Check("edges", edges.rows, counts["edges"]),
        Check(unsound, edges.unsound, 0),
        Check("edges with an id outside 0..N-1", edges.outside, 0),
        *([] if schema.is_log else [Check("repeated edges", edges.rows - found.distinct_edges, 0)]),
        Check("checksum", format_checksum(edges.checksum), manifest["checksum"]),
        Check("vertices", found.vertices[0], counts["nodes"]),
        Check("repeated vertices", found.vertices[0] - found.vertices[1], 0),
    ]
    if schema.fitted_columns("vertices"):
        checksum = format_checksum(found.vertex_checksum())
        checks.append(Check("checksum of the vertices", checksum, manifest.get("vertex_checksum")))
    if schema.is_two_sided:
        sides = found.count_by("vertices", "side")
        checks.append(Check("vertices on each side", [sides.get(side, 0) for side in (0, 1)], counts["sides"]))
        checks.append(Check("edges that do not lead from side 0 to side 1", found.not_crossing(), 0))
    checks += [check for trait in traits for check in trait.checks(found, counts[trait.count])]
    return [f"{what}: found {got}, expected {wanted}" for what, got, wanted in checks if got != wanted]
