"""Every target, by the values of --as that choose it."""

from tcl_spark.runtime.errors import InputError
from tcl_spark.storage.catalogs import TABLE_PREFIX
from tcl_spark.targets.base import Target
from tcl_spark.targets.catalog.tables import Tables
from tcl_spark.targets.files.graphalytics import Graphalytics
from tcl_spark.targets.files.neo4j import Neo4j
from tcl_spark.targets.files.neptune import Neptune

TARGETS: dict[str, type[Target]] = {
    kind: target for target in (Tables, Neo4j, Neptune, Graphalytics) for kind in target.kinds
}


def target_for(place: str, kind: str | None) -> type[Target]:
    is_table = place.startswith(TABLE_PREFIX)
    suited = [name for name, target in TARGETS.items() if (target is Tables) == is_table]
    if kind is None and is_table:
        return Tables
    if kind not in suited:
        what, other = ("table:NAME", "a folder") if is_table else ("A folder", "table:NAME")
        advice = f" For {kind}, give {other} as the target." if kind else ""
        raise InputError(f"{what} takes --as {', '.join(suited[:-1])} or {suited[-1]}.{advice}")
    return TARGETS[kind]
