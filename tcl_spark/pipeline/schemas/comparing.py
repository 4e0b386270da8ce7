"""Measure several schemas, and set each beside the first."""

from collections.abc import Mapping
from typing import Any

from tcl_spark.measure.measures import Statistics
from tcl_spark.pipeline.schemas.reading import GivenSchema, read_schema
from tcl_spark.pipeline.site import Site
from tcl_spark.relational.drafting import Draft
from tcl_spark.relational.measuring import measure_schema
from tcl_spark.report.files import report_of_schemas
from tcl_spark.runtime import progress
from tcl_spark.storage.location import Location


def compare_schemas(
    site: Site, inputs: Mapping[str, GivenSchema], seed: int, parent: Location | None
) -> dict[str, Any]:
    measured: dict[str, dict[str, Statistics]] = {}
    for given in inputs.values():
        _ = given.opened  # so that a fault in a later one shows before any work
    for name, given in inputs.items():
        with read_schema(site, given, parent) as loaded, progress.tracked("measure"):
            draft = Draft.of(given.tables, loaded, needs_matches=given.file is not None)
            measured[name] = measure_schema(draft, seed, next(iter(measured.values()), {}))
    first = next(iter(inputs.values()))
    return report_of_schemas(measured, {name: table.references for name, table in first.tables.items()})
