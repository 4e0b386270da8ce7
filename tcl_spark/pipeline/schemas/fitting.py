"""From a schema to its model."""

from dataclasses import replace
from typing import Any

from tcl_spark.ingest.chunks import counts_under
from tcl_spark.ingest.schemas.loading import Loaded
from tcl_spark.model.tables import SchemaModel, Table
from tcl_spark.pipeline.schemas.reading import GivenSchema, read_schema
from tcl_spark.pipeline.site import Site
from tcl_spark.relational.drafting import Draft
from tcl_spark.relational.fitting import FitGraph, SchemaFit
from tcl_spark.runtime import progress
from tcl_spark.storage.location import Location
from tcl_spark.traits.columns.frame import ENDS


def _rules(model: SchemaModel, table: Table) -> list[str]:
    """An end goes by its column."""
    found = table.columns.sentences if table.columns else []
    for end, place in zip(ENDS, table.ends, strict=False):
        found = [text.replace(f"the {end}", f"the {repr(table.references[place].column)[1:-1]}") for text in found]
    for reference in table.references:
        if reference.inherited:
            found.append(f"{reference.column!r} is that of {table.references[reference.inherited[0]].column!r}'s row")
        elif reference.end is not None:
            columns = reference.column, table.references[reference.end].column
            found.append("{!r} decides {!r}".format(*columns[:: 1 if reference.runs else -1]))
    return found


def _report(model: SchemaModel, table: Table, loaded: Loaded, withheld: dict[str, float]) -> dict[str, Any]:
    return {
        "source": loaded.opened.source.name,
        "rows": loaded.counts["rows"],
        "bad_rows": dict(counts_under(loaded.counts, "bad:")),
        "other_lines": dict(counts_under(loaded.counts, "skipped:")),
        "rules": _rules(model, table),
        "withheld": {name: share for name, share in withheld.items() if share},
    }


def fit_tables(site: Site, given: GivenSchema, fit_graph: FitGraph, parent: Location | None) -> SchemaModel:
    with read_schema(site, given, parent) as loaded, progress.tracked("fit"):
        (fit := SchemaFit(Draft.of(given.tables, loaded, needs_matches=True), fit_graph)).run()
    tables = {
        it.name: _report(fit.model, it, loaded[it.name], fit.withheld.get(it.name, {})) for it in fit.model.written
    }
    return replace(fit.model, input_report={"source": given.name, "tables": tables})
