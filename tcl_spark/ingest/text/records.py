"""Cut a head into comments and records, and those into fields."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa

from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.sample import Column, share
from tcl_spark.ingest.text.fields import CTRL_A, PADDING, SPACES, whole_records
from tcl_spark.ingest.text.head import Head
from tcl_spark.ingest.text.lines import WRAPPED, unwrapped
from tcl_spark.ingest.text.punctuation import Row, comment_marks, find_delimiter, rows_of, trimmed

# What a database's client or Markdown draws round a table.
_DRAWN = r"[-+=|: \t]*(---|===)[-+=|: \t]*$|\(\d+ rows?\)$|```\w*$"
_CONVENTIONS = {
    "Matrix Market": r"(?i)^%+MatrixMarket",
    "KONECT": r"^%\s*(sym|asym|bip)\b",
    "SNAP": r"(?m)^#\s*(Nodes:|FromNodeId)",
    "Neo4j": r":START_ID",
    "Neptune": r"~from",
    "LDBC": r"\w\.id\b",
}


class Records(NamedTuple):
    comment_marks: str
    comments: list[str]  # those before the first record
    ignored: list[str]  # Excel's line that names the delimiter, and lines that are drawn across a table
    is_wrapped: bool
    delimiter: str
    multiline: bool
    lines: list[str]
    rows: list[Row]  # without the empty fields at their ends
    widths: list[int]  # with them

    @property
    def convention(self) -> str | None:
        return convention_in(self.comments)

    @property
    def says_directed(self) -> bool | None:
        """What the comments say about direction, if anything."""
        text = "\n".join(self.comments)
        if re.search(r"(?i)\bundirected\b|^%\s*sym\b|^%+MatrixMarket.*symmetric", text):
            return False
        return True if re.search(r"(?i)\bdirected\b|^%\s*asym\b", text) else None


def can_span_lines(delimiter: str) -> bool:
    return delimiter not in (SPACES, CTRL_A) and len(delimiter.encode()) == 1


def usual_width(rows: Sequence[Row]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def columns_of(rows: Sequence[Row], names: Row, width: int) -> list[Column]:
    """At least `width` of them. Beyond the names, if there are any, a column has the empty name."""
    names_of = [*names, *[""] * width] if names else [None] * width
    return [
        Column(names_of[index], [row[index] if index < len(row) else "" for row in rows])
        for index in range(max(width, len(names)))
    ]


def convention_in(texts: Sequence[str]) -> str | None:
    return next((name for name, sign in _CONVENTIONS.items() if re.search(sign, "\n".join(texts))), None)


def records_of(head: Head, options: ReadOptions, is_nodes: bool) -> Records | None:
    lines = [line for line in head.lines if line.strip(PADDING + ",;|")]
    marks = comment_marks(lines) if options.comment is None else options.comment
    is_comment = [line.lstrip(PADDING).startswith(tuple(marks)) for line in lines]
    if all(is_comment):
        return None
    comments = [line.strip(PADDING) for line in lines[: is_comment.index(False)]]
    lines = [line for line, skip in zip(lines, is_comment, strict=True) if not skip]
    hint = re.fullmatch(r"sep=(.)", lines[0])
    ignored = [*lines[: bool(hint)], *dict.fromkeys(line for line in lines if re.match(_DRAWN, line))]
    lines = [line for line in lines if line not in ignored] or lines
    is_wrapped = share(re.match(WRAPPED, line) for line in lines[:500]) > 0.6
    bare = unwrapped(pa.array(lines)).to_pylist() if is_wrapped else lines
    delimiter = options.delimiter or (hint[1] if hint else find_delimiter(head.name, bare, is_nodes))
    multiline = can_span_lines(delimiter) and not is_wrapped and options.multiline
    if can_span_lines(delimiter) and not is_wrapped and any('"' in line for line in lines):
        width = 0 if options.multiline else max(map(len, rows_of(lines[:1], delimiter)))
        batches = whole_records(delimiter, width, [pa.record_batch([pa.array(lines, pa.binary())], ["lines"])])
        bare = [record.decode() for batch in batches for record in batch.column(0).to_pylist()]
        lines, multiline = bare, multiline or len(bare) < len(lines)
    rows = rows_of(bare, delimiter)
    widths = list(map(len, rows))
    return Records(marks, comments, ignored, is_wrapped, delimiter, multiline, lines, list(map(trimmed, rows)), widths)
