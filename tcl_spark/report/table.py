"""A comparison as groups of rows, for the terminal and the page."""

from collections import defaultdict
from typing import Any, NamedTuple

from tcl_spark.measure.judging import FEW, applies_to_any
from tcl_spark.measure.keys import kind_of
from tcl_spark.measure.measures import Kind, Measure, Statistics
from tcl_spark.report.differences import error_text, measures_for
from tcl_spark.traits.registry import TRAITS

_MARKS = {True: "ok", False: "DIFFERS", None: ""}
_LIKE_SIZES = 2  # the factor within which distances hardly change
_FEW_NOTE = (
    f"Four-cycles and four-cliques also match if both counts are at most {FEW:,} at the smaller graph's size, "
    "or differ by at most two standard errors."
)


class Cell(NamedTuple):
    value: str
    error: str = ""
    matches: bool | None = None  # None if it is not judged


class Row(NamedTuple):
    title: str
    cells: list[Cell]  # one for each graph
    limit: str = ""
    name: str = ""  # for --limit


def _value(measure: Measure, graph: Statistics) -> str:
    value, error = graph.get(measure.key), graph["standard_errors"].get(measure.key)
    if value is None or isinstance(value, list):
        return "n/a" if value is None else ""
    style = ",.0f" if isinstance(value, int) else ".2f" if value > 1 else ".4f"
    return format(value, style) + (f" +/- {error:{style}}" if error else "")


def _cell(measure: Measure, graph: Statistics, found: dict[str, Any]) -> Cell:
    if judged := found["measures"].get(measure.name):
        return Cell(_value(measure, graph), error_text(measure, judged["error"]), judged["matches"])
    if measure.group in found.get("lacks", ()):
        return Cell("n/a", matches=None if measure.limit is None else False)
    error = found[measure.kind.value].get(measure.name)
    return Cell(_value(measure, graph), "" if error is None else error_text(measure, error))


def rows_of(report: dict[str, Any]) -> dict[str, list[Row]]:
    """By the heading of their group."""
    graphs, groups = report["graphs"], defaultdict[str, list[Row]](list)
    for measure in (measure for measure in measures_for(graphs) if applies_to_any(measure, graphs)):
        cells = [_cell(measure, *pair) for pair in zip(graphs[1:], report["comparisons"], strict=True)]
        row = Row(measure.title, [Cell(_value(measure, graphs[0])), *cells])
        if measure.limit is not None and cells:
            limit = f"{measure.limit:.0%}" if measure.kind is Kind.RELATIVE else f"{measure.limit:g}"
            row = row._replace(limit=limit, name=kind_of(measure.name))
        if cells or row.cells[0].value:
            groups[measure.group.capitalize()].append(row)
    for trait in TRAITS:
        for title, *values in trait.details(graphs):
            groups[trait.name.capitalize()].append(Row(title, list(map(Cell, values))))
    return groups


def notes_of(report: dict[str, Any]) -> list[str]:
    notes = dict.fromkeys(note for graph in report["graphs"] for note in graph["notes"])
    is_sampled = any(any(graph["standard_errors"].values()) for graph in report["graphs"])
    sizes = [graph["edges"] for graph in report["graphs"] if "edges" in graph]
    if sizes and max(sizes) > _LIKE_SIZES * min(sizes):
        notes["Distances and modularity grow with a graph's size, so expect those rows to differ."] = None
    rows = [row for found in report["comparisons"] for row in found["measures"].values()]
    if any(row["matches"] and (row["error"] is None or abs(row["error"]) > row["limit"]) for row in rows):
        notes[_FEW_NOTE] = None
    for graph in report["graphs"]:
        read = graph.get("input", {})
        if dropped := {reason.replace("_", " "): count for reason, count in read.get("dropped", {}).items() if count}:
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.items())
            notes[
                f"Of the {read['rows']:,} rows of {graph['name']}, {sum(dropped.values()):,} were dropped: {reasons}."
            ] = None
    return [*notes, *["+/- is one standard error of a sampled figure."] * is_sampled]


def sections_of(report: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Those of a schema's that have anything to show, by their headings."""
    return {title[0].upper() + title[1:]: it for title, it in report["sections"].items() if rows_of(it)}


def as_text(report: dict[str, Any]) -> str:
    if "sections" in report:
        parts = [f"{title}\n{'=' * len(title)}\n{as_text(section)}" for title, section in sections_of(report).items()]
        return "\n\n".join([*parts, *(found["summary"] for found in report["comparisons"])])
    first, *others = (graph["name"] for graph in report["graphs"])
    lines = [["", first, *(text for name in others for text in (name, "error", "")), "limit" if others else ""]]
    for heading, rows in rows_of(report).items():
        lines.append([heading, *[""] * (len(lines[0]) - 1)])
        for title, (reference, *cells), limit, _ in rows:
            compared = (text for cell in cells for text in (cell.value, cell.error, _MARKS[cell.matches]))
            lines.append([f"  {title}", reference.value, *compared, limit])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    table = ["  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip() for line in lines]
    return "\n".join([*table, "", *notes_of(report), *(found["summary"] for found in report["comparisons"])]).rstrip()
