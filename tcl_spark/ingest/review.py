"""The report on a reading: what was detected and dropped, and what the input seems to have that the job leaves out."""

import shlex
from collections import Counter
from itertools import islice, pairwise, repeat
from typing import Any

from tcl_spark.ingest.chunks import counts_under
from tcl_spark.ingest.names import is_directional
from tcl_spark.ingest.sample import Column, Kind
from tcl_spark.ingest.source import Source
from tcl_spark.shards.degrees import Histogram

_STRAY_SHARE = 0.001  # of the edges, which may be listed both ways or one way only by accident
_FEW_NODES = 10
_FEW_STEPS = 50
_FIRST_EDGES = 3


def report_on(source: Source, counts: Counter[str], arcs: int, kept: int) -> dict[str, Any]:
    """`arcs` are the distinct ordered pairs, of which so many are `kept`."""
    bad_rows = counts_under(counts, "bad:")
    sides = {"bipartite": any(source.selection.spaces), "ids": "names" if counts["names"] else "integers"}
    return {
        "source": source.name,
        "detected": source.table.detected | source.names | sides,
        "rows": counts["rows"],
        "dropped": {
            "self_loops": counts["self_loops"],
            "repeats": counts["pairs"] - arcs,
            "reversed": arcs - kept,
            "bad_rows": bad_rows.total(),
        },
        "bad_rows": dict(bad_rows),
        "other_lines": dict(counts_under(counts, "skipped:")),
        "first_edges": _first_edges(source),
        "has_formulas": bool(counts["formulas"]),
    }


def _first_edges(source: Source) -> list[list[str]]:
    ends = (repeat(end.cells[0], _FEW_STEPS) if end.is_partition else end.cells for end in source.columns[:2])
    edges = ([one[:60], other[:60]] for one, other in zip(*ends, strict=False) if one and other and one != other)
    return list(islice(edges, _FIRST_EDGES))


def hint_about_traits(source: Source, histogram: Histogram, arcs: int, has_sides: bool) -> str:
    """For an input that is read without direction or sides."""
    if has_sides and histogram.nodes > _FEW_NODES:
        return "No id is in both columns, so the input looks bipartite. Give --bipartite to keep its two sides."
    mutual = arcs / histogram.edges - 1
    if mutual > 1 - _STRAY_SHARE or source.table.says_directed is False:
        return ""
    if mutual > _STRAY_SHARE:
        reason = f"{mutual:.1%} of its edges are listed both ways"
    elif source.table.says_directed:
        reason = "it says so"
    elif is_directional(str(source.names["src"]), str(source.names["dst"])):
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
    for index, column in [] if source.times else enumerate(source.table.sample.columns):
        if index not in source.selection.columns and _looks_like_times(column):
            flag = f"--time {shlex.quote(column.name) if column.name and column.name.isprintable() else index}"
            return f"The input looks like a log. Give {flag} to keep its times and its repeated rows."
    return ""
