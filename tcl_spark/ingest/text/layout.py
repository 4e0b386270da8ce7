"""Detect the layout of delimited text from its head, and refuse to guess where a guess could go unnoticed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from tcl_spark.ingest.ends.values import Column, Sample
from tcl_spark.ingest.request import Request, Selection
from tcl_spark.ingest.text.counts import Counts
from tcl_spark.ingest.text.head import Head
from tcl_spark.ingest.text.lines import CTRL_A, PADDING, SPACES, LineFormat
from tcl_spark.ingest.text.records import convention_in, records_of
from tcl_spark.ingest.text.sample import columns_of, fields_of
from tcl_spark.ingest.text.shapes import refuse_shifted_fields
from tcl_spark.ingest.text.table import TextTable, table_in

_MAX_COLUMNS = 200


@dataclass(frozen=True)
class TextLayout:
    lines: LineFormat
    encoding: str
    spaces: tuple[str, ...]
    multiline: bool
    width: int
    convention: str | None
    keys: tuple[str | None, ...]  # per selected column: its name, if it is a partition column
    counts: Counts | None
    # What the head showed, which parts that are read alike need not share.
    selection: Selection = field(compare=False)
    sample: Sample = field(compare=False)
    kinds: tuple[bool | None, ...] = field(
        compare=False
    )  # per column in the lines: whether it holds numbers, if that tells
    says_directed: bool | None = field(compare=False)

    @property
    def names(self) -> list[str | int]:
        """Of the selected columns."""
        header, inside = self.lines.header, iter(self.lines.columns)
        places = [key or next(inside) for key in self.keys]
        return [place if isinstance(place, str) else (header[place:] or [""])[0] or place for place in places]


def sniff(
    head: Head, request: Request, partitions: Sequence[Column] = (), first: TextLayout | None = None
) -> TextLayout | None:
    """The file's layout, or None if its head has no rows. Without a header it has the columns of the `first` part."""
    if (records := records_of(head, request)) is None:
        return None
    may_count = not request.is_keyed and (first is None or first.counts is not None)
    table = table_in(head, records, [column.name or "" for column in partitions], request, may_count)
    widest = max(map(len, table.data), default=2)  # a label may follow a thousand features
    own = columns_of(table.data, table.names, widest if request.is_keyed else min(widest, _MAX_COLUMNS))
    outside = [column for column in partitions if (column.name or "").lower() not in map(str.lower, table.names)]
    sample = Sample([*own, *outside], head.is_whole_file)
    if first is not None and not table.names:
        selection, keys, inside = first.selection, first.keys, list(first.lines.columns)
    else:
        selection = request.choose_in_text(table, sample)
        keys = tuple(sample.columns[index].name if index >= len(own) else None for index in selection.columns)
        inside = [index for index in selection.columns if index < len(own)]
    if records.delimiter == SPACES and table.header:
        before = [column for index, column in enumerate(own[: max(inside, default=0)]) if index not in inside]
        refuse_shifted_fields(head.name, before, table.data, len(table.header))
    telling = {index for index in selection.without_values if index < len(own) and own[index].values}
    return TextLayout(
        _line_format(table, inside, selection, request.is_keyed),
        head.encoding,
        selection.spaces,
        records.multiline,
        table.width,
        records.convention or convention_in(table.header),
        keys,
        table.counts,
        selection,
        sample,
        tuple(own[index].is_whole_numbers if index in telling else None for index in inside),
        records.says_directed,
    )


def _line_format(table: TextTable, columns: list[int], selection: Selection, is_keyed: bool) -> LineFormat:
    records = table.records
    before = [line.strip(PADDING + records.delimiter) for line in [*records.ignored, *records.lines[: table.start]]]
    numbers = [line for line in before if re.fullmatch(r"\d+([\s,;|]+\d+)+", line)]
    widths = [len(fields_of(line, records.delimiter, keep_empty=True)) for line in records.lines[table.start :][:200]]
    return LineFormat(
        records.delimiter,
        tuple(columns),
        records.comment_starts,
        preamble=tuple(line for line in before if line not in numbers),
        header=tuple(table.header),
        quoted=records.delimiter != CTRL_A,
        is_wrapped=records.is_wrapped,
        spaced_rows=table.spaced_rows,
        numbers=tuple(numbers),
        width=max(min(widths, default=0), max(columns, default=0) + 1) if is_keyed and not table.header else 0,
        joins_rest=selection.joins_rest,
        are_all_ids=selection.ids == len(selection.columns),
    )
