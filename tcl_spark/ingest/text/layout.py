"""Detect the layout of delimited text from its head, and refuse to guess where a guess could go unnoticed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tcl_spark.ingest.ends.choice import choose_ends, id_spaces
from tcl_spark.ingest.ends.names import Ends, named_ends
from tcl_spark.ingest.ends.values import Column, Sample
from tcl_spark.ingest.options import NodeColumns, ReadOptions
from tcl_spark.ingest.source import two_kinds_warning
from tcl_spark.ingest.text.counts import Counts, counts_in, doubt_about_first_row
from tcl_spark.ingest.text.head import Head
from tcl_spark.ingest.text.lines import CTRL_A, PADDING, SPACES, LineFormat
from tcl_spark.ingest.text.preamble import find_start, with_unnamed_column
from tcl_spark.ingest.text.punctuation import (
    spaced_rows,
)
from tcl_spark.ingest.text.records import Records, convention_in, records_of
from tcl_spark.ingest.text.sample import Row, columns_of, fields_of, usual_width
from tcl_spark.ingest.text.shapes import refuse_halves_of_names, refuse_other_shapes, refuse_shifted_fields

_MAX_COLUMNS = 200


@dataclass(frozen=True)
class TextLayout:
    lines: LineFormat
    encoding: str
    spaces: tuple[str, str]
    multiline: bool
    width: int
    convention: str | None
    # Per end: the partition column that holds it, if one does.
    keys: tuple[str | None, str | None] = (None, None)
    counts: Counts | None = None
    # What the head showed, which parts that are read alike need not share.
    kinds: tuple[bool | None, ...] = field(default=(), compare=False)  # per end: whether it holds numbers
    warnings: tuple[str, ...] = field(default=(), compare=False)
    says_directed: bool | None = field(default=None, compare=False)

    @property
    def end_names(self) -> list[str | int]:
        form = self.lines
        return [
            key or (form.header[end] if form.header else end)
            for key, end in zip(self.keys, (form.src, form.dst), strict=True)
        ]


class _Table(NamedTuple):
    """A head's records, less what comes before the edges."""

    start: int
    counts: Counts | None
    header: Row
    names: Row  # the header, or names in a comment
    data: list[Row]
    width: int
    spaced_rows: str | None


def sniff(
    head: Head, options: ReadOptions, partitions: Sequence[Column] = (), first: TextLayout | None = None
) -> TextLayout | None:
    """The file's layout, or None if its head has no rows. Without a header it has the ends of the `first` part."""
    if (records := records_of(head, options)) is None:
        return None
    table = _table(head, records, partitions, options, first)
    widest = max(map(len, table.data), default=2)  # a label may follow a thousand features
    own = columns_of(table.data, table.names, widest if isinstance(options, NodeColumns) else min(widest, _MAX_COLUMNS))
    outside = [column for column in partitions if (column.name or "").lower() not in map(str.lower, table.names)]
    sample = Sample([*own, *outside], head.is_whole_file)
    if first is not None and not table.names:
        keys, ends = first.keys, Ends(first.lines.src, first.lines.dst, first.spaces)
    else:
        ends = _ends(head, records, table, sample, options)
        src_key, dst_key = (sample.columns[end].name if end >= len(own) else None for end in (ends.src, ends.dst))
        keys = (src_key, dst_key)
    inside = [end for end, key in zip((ends.src, ends.dst), keys, strict=True) if key is None] or [0]
    if records.delimiter == SPACES and table.header:
        before = [column for index, column in enumerate(own[: max(inside)]) if index not in inside]
        refuse_shifted_fields(head.name, before, table.data, len(table.header))
    spaces = id_spaces(ends, options, _declares_two_sides(records, table.counts))
    warnings = () if first else two_kinds_warning(sample, ends, options, spaces)
    if not (first or table.start or records.convention) and options.header is None:
        warnings += doubt_about_first_row(head.name, records.rows, records.delimiter)
    return TextLayout(
        _line_format(records, table, inside),
        head.encoding,
        spaces,
        records.multiline,
        table.width,
        records.convention or convention_in(table.header),
        keys,
        table.counts,
        kinds=tuple(own[end].is_whole_numbers if end < len(own) and own[end].values else None for end in inside),
        warnings=warnings,
        says_directed=records.says_directed,
    )


def _table(
    head: Head, records: Records, partitions: Sequence[Column], options: ReadOptions, first: TextLayout | None
) -> _Table:
    rows, is_matrix_market = records.rows, records.convention == "Matrix Market"
    (start, header), counts = (
        find_start(head.name, records, [column.name or "" for column in partitions], options),
        None,
    )
    may_count = not start and (options.header is None or is_matrix_market) and not (first and not first.counts)
    may_count = may_count and not isinstance(options, NodeColumns)
    if may_count and (counts := counts_in(head, records.lines, rows, is_matrix_market)):
        start = 2 if all(line.strip().isdecimal() for line in records.lines[:2]) else 1  # N and M on a line each
    data = [row for row in rows[start:] if row != header]
    if spaced := spaced_rows(data, records.delimiter):
        data = [row[0].split() if len(row) == 1 and re.match(spaced, row[0]) else row for row in data]
    width = usual_width(data) if data else len(header)
    header = with_unnamed_column(header, data, records.lines[max(start - 1, 0) :], records.delimiter)
    return _Table(start, counts, header, header or _names_in_comment(records, width, options), data, width, spaced)


def _ends(head: Head, records: Records, table: _Table, sample: Sample, options: ReadOptions) -> Ends:
    if options.src is not None:
        return choose_ends(head.name, sample, options)
    if records.convention in ("Matrix Market", "KONECT") and not table.names:
        return Ends(0, 1)
    if records.convention is None and not named_ends(table.header):
        has_corner = table.header and not table.header[0]
        refuse_other_shapes(head, records.rows if has_corner else table.data, records.delimiter)
    # A column that only a few rows reach is no end.
    reached = max(table.width, len(table.names), 2)
    columns = [c if i < reached or c.is_partition else Column(c.name, [""]) for i, c in enumerate(sample.columns)]
    ends = choose_ends(head.name, sample._replace(columns=columns), options)
    if records.delimiter == SPACES and not table.names:
        refuse_halves_of_names(head.name, columns[: ends.src + 1])
    return ends


def _declares_two_sides(records: Records, counts: Counts | None) -> bool:
    if records.convention == "Matrix Market" and counts is not None:
        return len(set(records.lines[0].split()[:2])) > 1
    return bool(records.convention == "KONECT" and re.match(r"%\s*bip", records.comments[0]))


def _line_format(records: Records, table: _Table, ends: list[int]) -> LineFormat:
    before = [line.strip(PADDING + records.delimiter) for line in [*records.ignored, *records.lines[: table.start]]]
    numbers = [line for line in before if re.fullmatch(r"\d+([\s,;|]+\d+)+", line)]
    return LineFormat(
        records.delimiter,
        ends[0],
        ends[-1],
        records.comment_marks,
        preamble=tuple(line for line in before if line not in numbers),
        header=tuple(table.header),
        quoted=records.delimiter != CTRL_A,
        is_wrapped=records.is_wrapped,
        spaced_rows=table.spaced_rows,
        numbers=tuple(numbers),
    )


def _names_in_comment(records: Records, width: int, options: ReadOptions) -> Row:
    if not records.comments:
        return []
    names = fields_of(records.comments[-1].lstrip(records.comment_marks + PADDING), records.delimiter)
    return names if len(names) == width and (named_ends(names) or {options.src, options.dst} & set(names)) else []
