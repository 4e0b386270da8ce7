"""The layout of one file of delimited text, from its head."""

import re
from dataclasses import dataclass, field

from tcl_spark.ingest.names import named_ends
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.sample import Column
from tcl_spark.ingest.text.counts import Counts, counts_in, refuse_doubtful_first_row
from tcl_spark.ingest.text.fields import PADDING
from tcl_spark.ingest.text.head import Head
from tcl_spark.ingest.text.lines import LineFormat
from tcl_spark.ingest.text.preamble import find_start, with_unnamed_column
from tcl_spark.ingest.text.punctuation import Row, rows_of, spaced_rows, trimmed
from tcl_spark.ingest.text.records import Records, columns_of, records_of, usual_width
from tcl_spark.ingest.text.scans import encoding_of_lines
from tcl_spark.ingest.text.shapes import refuse_other_shapes

_MAX_COLUMNS = 200


@dataclass(frozen=True)
class Layout:
    lines: LineFormat
    encoding: str
    multiline: bool
    names: tuple[str, ...]  # the header, or names in a comment
    counts: Counts | None
    # What the head showed, which parts that are read alike need not share.
    records: Records = field(compare=False)
    data: list[Row] = field(compare=False)
    columns: list[Column] = field(compare=False)

    @property
    def width(self) -> int:
        """Of most rows."""
        return usual_width(self.data) if self.data else len(self.names)


def layout_of(head: Head, options: ReadOptions, is_nodes: bool, keys: Row, may_count: bool = True) -> Layout | None:
    """None if the head has no rows. `keys` name the partition columns."""
    if (records := records_of(head, options, is_nodes)) is None:
        return None
    rows, delimiter, is_matrix_market = records.rows, records.delimiter, records.convention == "Matrix Market"
    start, header = find_start(head.name, records, keys, options, is_nodes)
    may_count = may_count and not (start or is_nodes) and (options.header is None or is_matrix_market)
    if counts := counts_in(head, records.lines, rows, is_matrix_market) if may_count else None:
        start = 2 if all(line.strip().isdecimal() for line in records.lines[:2]) else 1  # N and M on a line each
    data = [row for row in rows[start:] if row != header]
    if spaced := spaced_rows(data, delimiter):
        data = [row[0].split() if len(row) == 1 and re.match(spaced, row[0]) else row for row in data]
    header = with_unnamed_column(header, data, records, start, is_nodes)
    names = header or _names_in_comment(records, data, options.names_in(is_nodes))
    if not (is_nodes or records.convention or named_ends(header)) and options.src is None:
        refuse_other_shapes(head, rows if header and not header[0] else data, delimiter)
    if may_count and not (start or records.convention):
        refuse_doubtful_first_row(head.name, rows, delimiter)
    before = [line.strip(PADDING + delimiter) for line in [*records.ignored, *records.lines[:start]]]
    numbers = [line for line in before if re.fullmatch(r"\d+([\s,;|]+\d+)+", line)]
    form = LineFormat(
        delimiter,
        encoding_of_lines(head.encoding),
        tuple(records.comment_marks),
        preamble=tuple(line for line in before if line not in numbers),
        numbers=tuple(numbers),
        header=tuple(header),
        width=len(header) or is_nodes * min((width for width in records.widths[start:] if width > 1), default=0),
        is_wrapped=records.is_wrapped,
        spaced_rows=spaced,
    )
    widest = max(map(len, data), default=2)  # a label may follow a thousand features
    columns = columns_of(data, names, widest if is_nodes else min(widest, _MAX_COLUMNS))
    return Layout(form, head.encoding, records.multiline, tuple(names), counts, records, data, columns)


def _names_in_comment(records: Records, data: list[Row], wanted: set[str]) -> Row:
    if not (records.comments and data):
        return []
    names = trimmed(rows_of([records.comments[-1].lstrip(records.comment_marks + PADDING)], records.delimiter)[0])
    return names if len(names) == usual_width(data) and (named_ends(names) or wanted & set(names)) else []
