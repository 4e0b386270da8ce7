"""A report's page and JSON file."""

from contextlib import suppress
from typing import Any

from tcl_spark.runtime.errors import InputError
from tcl_spark.storage.documents import read_json, write_json
from tcl_spark.storage.location import Location

_MAX_REPORT_BYTES = 1 << 28


def write_report(report: dict[str, Any], page: Location | None, document: Location | None) -> None:
    if page is not None:
        from tcl_spark.report.page import as_html  # Matplotlib takes a while to import

        page.write(as_html(report).encode())
    if document is not None:
        write_json(document, report)


def is_report(target: Location) -> bool:
    """An empty file counts too, since a kill can leave one and nothing is lost with it."""
    start = b"-" if target.is_folder() else target.read(400)
    return not start or b"<title>Graph comparison</title>" in start or b'"graphs": [' in start


def earlier_report(document: Location) -> dict[str, Any] | None:
    """None too if it lacks a measure, as that of an earlier release does."""
    with suppress(InputError):  # it may be half written
        if document.exists() and is_report(document):
            report = read_json(document, "report", _MAX_REPORT_BYTES)
            return report if all("modularity" in graph for graph in report["graphs"]) else None
    return None
