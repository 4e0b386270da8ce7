"""What a reading of an output's tables finds, set beside what its manifest says."""

from typing import Any, NamedTuple

from tcl_spark.shards.graph import Labels
from tcl_spark.storage.manifest import format_checksum


class Findings(NamedTuple):
    edges: int
    unordered: int
    outside: int
    repeated_edges: int
    checksum: int
    vertices: int
    repeated_vertices: int
    # Only if the manifest counts them.
    mutual_arcs: int | None = None
    sides: list[int] | None = None  # the vertices on each
    astray: int = 0  # edges that do not lead from side 0 to side 1
    labels: dict[Any, int] | None = None  # the vertices that have each


def content_problems(found: Findings, manifest: dict[str, Any], labels: Labels | None) -> list[str]:
    counts, disorder = manifest["counts"], "self-loops, empty ends or edges with src > dst"
    checks: list[tuple[str, Any, Any]] = [
        ("edges", found.edges, counts["edges"]),
        (disorder if is_ordered(manifest) else "self-loops or empty ends", found.unordered, 0),
        ("edges with an id outside 0..N-1", found.outside, 0),
        ("repeated edges", found.repeated_edges, 0),
        ("checksum", format_checksum(found.checksum), manifest["checksum"]),
        ("vertices", found.vertices, counts["nodes"]),
        ("repeated vertices", found.repeated_vertices, 0),
        ("mutual arcs", found.mutual_arcs, counts.get("mutual_arcs")),
        ("vertices on each side", found.sides, counts.get("sides")),
        ("edges that do not lead from side 0 to side 1", found.astray, 0),
    ]
    wanted, got = dict(zip(labels or (), counts.get("labels", ()), strict=False)), found.labels or {}
    checks += [(f"vertices with label {label!r}", got.get(label, 0), wanted.get(label, 0)) for label in wanted | got]
    return [f"{what}: found {got}, expected {wanted}" for what, got, wanted in checks if got != wanted]


def is_ordered(manifest: dict[str, Any]) -> bool:
    """Whether src < dst."""
    return not manifest["counts"].keys() & {"mutual_arcs", "sides"}


def id_bound(manifest: dict[str, Any]) -> int | None:
    """What every id is below, unless the ids are the source's."""
    return None if manifest["options"].get("keep_ids") else manifest["counts"]["nodes"]
