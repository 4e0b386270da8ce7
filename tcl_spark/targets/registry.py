"""Every target, by the values of --as that choose it."""

from tcl_spark.runtime.errors import InputError
from tcl_spark.storage.catalogs import TABLE_PREFIX
from tcl_spark.targets.base import Target
from tcl_spark.targets.catalog.tables import Tables
from tcl_spark.targets.files.graphalytics import Graphalytics
from tcl_spark.targets.files.neo4j import Neo4j, Neo4jOfSchema
from tcl_spark.targets.files.neptune import Neptune, NeptuneOfSchema
from tcl_spark.targets.source import SchemaSource, Source

TARGETS: dict[str, type[Target]] = {
    kind: target for target in (Tables, Neo4j, Neptune, Graphalytics) for kind in target.kinds
}


_OF_SCHEMAS: dict[type[Target], type[Target]] = {Tables: Tables, Neo4j: Neo4jOfSchema, Neptune: NeptuneOfSchema}


def suited_to(source: Source, target: type[Target]) -> type[Target]:
    if not isinstance(source, SchemaSource):
        return target
    if target not in _OF_SCHEMAS:
        raise InputError(f"{target.kinds[0]} takes one graph, and {source.root} is a schema. Give another --as.")
    return _OF_SCHEMAS[target]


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
