"""After the full pass: refuse bad rows with advice that works, and warn if the result looks like a misread."""

import shlex
from collections import Counter
from itertools import pairwise
from typing import Any

from tcl_spark.ingest.chunks import MISSING_END, Fault
from tcl_spark.ingest.ends.names import is_directional
from tcl_spark.ingest.ends.values import Column, Kind
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.source import Source
from tcl_spark.ingest.text.lines import OTHER_SEPARATOR, TOO_MANY_FIELDS
from tcl_spark.ingest.times import BAD_TIME
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.schema import GraphSchema

CASE_WARNING = "Some names differ only in case, and are read as different nodes."
_WRAP = 2**64
_STRAY_SHARE = 0.001  # of the edges, which may be listed both ways or one way only by accident
_FEW_NODES = 10
_FEW_STEPS = 50
_NOTES = {
    "commented": "{:,} lines were skipped as comments, and look like rows. If ids begin so, give --comment ''.",
    "swallowing": "Quoted values hold lines that look like rows ({:,} such values). Look for a stray quote.",
    "wider": "{:,} rows have more fields than the others, and only one is the label. If values hold the separator, put "
    "quotes round them. If a node has several labels, keep one.",
}
_WRITTEN = (
    *("source", "detected", "rows", "dropped", "bad_rows", "other_lines", "hint"),
    *("nodes_above_max_degree", "nodes_left_without_edges"),
    *("id", "label", "columns", "rows_without_node", "nodes_without_label"),  # of a node table
)
_MENDING = {
    OTHER_SEPARATOR: "Give every row the same separator.",
    TOO_MANY_FIELDS: "Put quotes round the values that hold the separator.",
}


def bad_rows_in(counts: Counter[str]) -> dict[str, int]:
    return counts_under(counts, "bad:")


def counts_under(counts: Counter[str], prefix: str) -> dict[str, int]:
    return {key.removeprefix(prefix): count for key, count in sorted(counts.items()) if key.startswith(prefix)}


def refuse_bad_rows(source: Source, fault: Fault | None, counts: Counter[str]) -> InputError:
    """Skipping is suggested only for rows that hold no edge, and only if others do."""
    reasons = bad_rows_in(counts)
    count, others = sum(reasons.values()), [reason for reason in reasons if reason != MISSING_END]
    if count == counts["rows"] and others != [BAD_TIME]:
        advice = "That is all of them, so check the columns (--src, --dst) and the separator (--delimiter)."
    elif others == [BAD_TIME]:
        advice = "If the times are written in another way, give --time-format. Use --skip-bad-rows to drop such rows."
    elif others:
        advice = (
            f"Those with {others[0]} hold edges. {_MENDING.get(others[0], 'Correct them, or export the data again.')}"
        )
    else:
        advice = "Use --skip-bad-rows to drop such rows."
    wanted = "two node ids and a time" if source.selection.times else "two node ids"
    found = f"expected {wanted} but found {fault.reason} in {fault.example}. " if fault else ""
    where = (fault and fault.file) or source.name
    return InputError(f"{where}: {found}The input has {count:,} bad row{'s' * (count > 1)}. {advice}")


def _is_series(counts: Counter[str], end: str, rows: int, step: int) -> bool:
    """Whether a column's sums are those of a, a + step, a + 2 step and so on, for some a from 0 up."""
    steps, squares = step * rows * (rows - 1) // 2, step * (rows - 1) * rows * (2 * rows - 1) // 6
    start, remainder = divmod((counts[f"{end}_sum"] - steps) % _WRAP, rows)
    return not remainder and (rows * start**2 + 2 * start * steps + squares - counts[f"{end}_squares"]) % _WRAP == 0


def misread_warnings(source: Source, counts: Counter[str], histogram: Histogram) -> list[str]:
    rows, found = counts["pairs"] + counts["self_loops"], []
    for step, what in ((1, "are all distinct and consecutive, as row numbers are"), (0, "are all the same")):
        ends = [end for end in ("src", "dst") if rows > 4 and _is_series(counts, end, rows, step)]
        if len(ends) == 1:  # in a path or a ring, both columns count
            found.append(f"The values of column {source.detected[ends[0]]!r} {what}.")
    if histogram.nodes == histogram.stubs > 10:
        found.append("No two edges share a node.")
    if counts["self_loops"] > max(counts["pairs"], 3):
        found.append("Most rows are self-loops.")
    return [f"{sign} If the ends are other columns, choose them with --src and --dst." for sign in found]


def line_warnings(source: Source, counts: Counter[str], prefix: str = "") -> list[str]:
    """About lines that were read without a fault, and perhaps not as they were meant."""
    noted = Counter(counts_under(counts, f"{prefix}noted:"))
    if noted["commented"] <= source.detected.get("files", 1):  # a header, as in #source,target
        del noted["commented"]
    return [f"{source.name}: {_NOTES[kind].format(count)}" for kind, count in noted.items()]


def trait_warnings(source: Source, schema: GraphSchema) -> list[str]:
    found = []
    if schema.is_directed and source.says_directed is False:
        found.append("The input says that it is undirected, but with --directed each edge runs as it is listed.")
    if source.detected["bipartite"] and not schema.is_two_sided:
        found.append("Some kind of node is at both ends of the edges, so two sides are not kept.")
    return found


def hint_about_traits(source: Source, options: ReadOptions, histogram: Histogram, arcs: int, has_sides: bool) -> str:
    """What the input seems to have, and the job drops."""
    may_have_sides = (
        source.detected["bipartite"] or source.lists_sides or any("--bipartite" in w for w in source.warnings)
    )
    if options.directed or may_have_sides:
        return ""
    if has_sides and options.bipartite is None and histogram.nodes > _FEW_NODES:
        return "No id is in both columns, so the input looks bipartite. Give --bipartite to keep its two sides."
    mutual = arcs / histogram.edges - 1
    if mutual > 1 - _STRAY_SHARE or source.says_directed is False:
        return ""
    if mutual > _STRAY_SHARE:
        reason = f"{mutual:.1%} of its edges are listed both ways"
    elif source.says_directed:
        reason = "it says so"
    elif is_directional(str(source.detected["src"]), str(source.detected["dst"])):
        reason = "its columns are named so"
    else:
        return ""
    return f"The input looks directed, since {reason}. Give --directed to keep that."


def _looks_like_times(column: Column) -> bool:
    """By its type or its values. Numbers that start anywhere count if they are in order, with uneven steps."""
    numbers = column.integers if column.kind is Kind.INTEGER else []
    is_rising = numbers == sorted(numbers) and len({later - number for number, later in pairwise(numbers)}) > _FEW_STEPS
    return column.has_time_type or column.kind in (Kind.TIME, Kind.STAMP) or is_rising


def hint_about_time(source: Source) -> str:
    columns = [] if source.selection.times else enumerate(source.sample.columns)
    for index, column in columns:
        if index not in source.selection.columns and _looks_like_times(column):
            flag = f"--time {shlex.quote(column.name) if column.name and column.name.isprintable() else index}"
            return f"The input looks like a log. Give {flag} to keep its times and its repeated rows."
    return ""


def first_edges_of(report: dict[str, Any]) -> str:
    return ", ".join(f"{one!r} - {other!r}" for one, other in report.get("examples", {}).get("first_edges", ()))


def warnings_of(report: dict[str, Any]) -> list[str]:
    """With examples, where the report still has them."""
    twins = " and ".join(map(repr, report.get("examples", {}).get("case_twins", ())))
    found = [
        f"{text} One pair is {twins}." if twins and text == CASE_WARNING else text
        for text in report.get("warnings", ())
    ]
    if stray := ", ".join(map(repr, report.get("stray_names", ()))):
        found.append(f"Nearly all ids are integers, but not {stray}. They are read as nodes.")
    return found


def as_written(report: dict[str, Any]) -> dict[str, Any]:
    """For a manifest or a comparison: counts, and the names of columns and files. Warnings may quote the source."""
    kept = {key: value for key, value in report.items() if key in _WRITTEN}
    kept["source"] = report["source"].rstrip("/").rpartition("/")[2]
    return kept | ({"node_table": as_written(report["node_table"])} if "node_table" in report else {})
