"""A report's page and JSON file."""

import re
from contextlib import suppress
from typing import Any

from tcl_spark.report.differences import difference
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
            return report if all("two_hop_reach" in graph for graph in report["graphs"]) else None
    return None
