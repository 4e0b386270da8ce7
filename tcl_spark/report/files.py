"""A report's page and JSON file."""

import re
from contextlib import suppress
from typing import Any

from tcl_spark.measure.measures import Statistics
from tcl_spark.report.differences import difference, is_alike
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.privacy import EXACT
from tcl_spark.storage.documents import read_json, write_json
from tcl_spark.storage.location import Location

FORMAT_VERSION = 1
_MAX_REPORT_BYTES = 1 << 28
_JSON_START = re.compile(rb'{\s*"format_version": \d+,\s*"graphs": \[')


def report_of(graphs: list[dict[str, Any]]) -> dict[str, Any]:
    """The errors are taken from the exact statistics, which the report then leaves out."""
    exact = [
        graph | {key.removeprefix(EXACT): it for key, it in graph.items() if key.startswith(EXACT)} for graph in graphs
    ]
    written = [{key: it for key, it in graph.items() if not key.startswith(EXACT)} for graph in graphs]
    comparisons = [difference(exact[0], graph) for graph in exact[1:]]
    return {"format_version": FORMAT_VERSION, "graphs": written, "comparisons": comparisons}


def _overall(reference: str, name: str, sections: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """From each section's comparison."""
    rows = {f"{title}: {key}": row for title, found in sections.items() for key, row in found["measures"].items()}
    found: dict[str, Any] = {"graph": name, "reference": reference, "measures": rows}
    found |= {"lacks": lacks} if (lacks := [title for title, own in sections.items() if "lacks" in own]) else {}
    differing = ", ".join(title for title, own in sections.items() if not is_alike(own))
    matching = sum(row["matches"] for row in rows.values())
    verdict = f"{matching} of {len(rows)} measures, and differs in: {differing}" if differing else "every measure"
    return found | {"summary": f"{name} matches {reference} in {verdict}."}


def report_of_schemas(
    schemas: dict[str, dict[str, Statistics]], references: dict[str, dict[str, str]]
) -> dict[str, Any]:
    """From each one's statistics by section. It has a report for each section of the first."""
    first, *others = schemas
    empty: Statistics = {"standard_errors": {}, "notes": [], "em_trace": []}
    sections = {
        title: report_of([{"name": name, **empty, **own.get(title, {})} for name, own in schemas.items()])
        for title in schemas[first]
    }
    comparisons = [
        _overall(first, name, {title: section["comparisons"][at] for title, section in sections.items()})
        for at, name in enumerate(others)
    ]
    report = {"format_version": FORMAT_VERSION, "graphs": [{"name": name} for name in schemas]}
    return report | {"comparisons": comparisons, "schema": references, "sections": sections}


def page_of(report: dict[str, Any]) -> str:
    from tcl_spark.report.page import as_html  # Matplotlib takes a while to import

    return as_html(report)


def write_report(report: dict[str, Any], page: Location | None, document: Location | None) -> None:
    if page is not None:
        page.write(page_of(report).encode())
    if document is not None:
        write_json(document, report)


def is_report(target: Location) -> bool:
    """An empty file counts too, since a kill can leave one and nothing is lost with it."""
    start = b"-" if target.is_folder() else target.read(400)
    return not start or b"<title>Graph comparison</title>" in start or bool(_JSON_START.match(start))


def earlier_report(document: Location) -> dict[str, Any] | None:
    """None too if it lacks a statistic, as that of an earlier release may."""
    with suppress(InputError, KeyError):  # it may be half written
        if document.exists() and is_report(document):
            report = read_json(document, "report", _MAX_REPORT_BYTES)
            is_whole = "sections" in report or all("two_hop_reach" in graph for graph in report["graphs"])
            return report if is_whole else None
    return None
