"""Lines into fields, a batch at a time. PyArrow splits them; what it lets pass, an unclosed quote, is found here."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from tcl_spark.ingest.values.cells import flags, matches
from tcl_spark.shards.arrays import Array, ints, starts_of

MAX_LINE_BYTES = 1 << 20
SPACES = " "  # as a delimiter, any run of spaces and tabs
CTRL_A = "\x01"
PADDING = " \t\xa0\ufeff\x1a\0"
_ONE_BYTE = "\x1f"  # stands for a delimiter of several
_END_OF_LINE = b"\xff"  # which is in no text


class Fields(NamedTuple):
    values: pa.ListArray
    is_unclosed: Array  # such a line has one empty field
    is_loose: Array  # whether text follows a closing quote


def joined(lines: pa.Array, between: bytes) -> pa.Buffer:
    return pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines.cast(pa.binary())), between)[0].as_buffer()


def _are_closed(lines: pa.Array, delimiter: str, is_strict: bool) -> Array:
    """Whether each quoted value ends. Strictly, only spaces may stand between that and the next delimiter."""
    mark = f"\\x{{{ord(delimiter):x}}}"
    after = " *" if is_strict else f'(?:[^{mark}"][^{mark}]*)?'
    field = f' *(?:"(?:[^"]|"")*"{after}|[^{mark}" ][^{mark}]*|)'
    return matches(lines, f"^{field}(?:{mark}{field})*$")


def split_fields(lines: pa.Array, delimiter: str) -> Fields:
    if delimiter == SPACES:
        lines = pc.utf8_trim(lines, PADDING)
    if delimiter != CTRL_A and pc.any(pc.match_substring(lines, '"')).as_py():  # Hive never quotes
        return _split_quoted(lines, delimiter)
    values = pc.ascii_split_whitespace(lines) if delimiter == SPACES else pc.split_pattern(lines, delimiter)
    return Fields(values, np.zeros(len(lines), bool), np.zeros(len(lines), bool))


def _split_quoted(lines: pa.Array, delimiter: str) -> Fields:
    """PyArrow wants rows of one width, so each field is given to it as a row."""
    lines = pc.replace_substring(lines, "\t", " ") if delimiter == SPACES else lines
    lines = pc.utf8_trim(pc.replace_substring(lines, delimiter, "\n"), PADDING)
    if pc.any(pc.match_substring(lines, "\n ")).as_py():
        lines = pc.replace_substring_regex(lines, r'\n +"([^"])', '\n"\\1')
    is_closed = is_strict = _are_closed(lines, "\n", is_strict=True)
    if not is_strict.all():
        doubled = pc.replace_substring(lines, '\\"', '""')  # as Spark escapes a quote
        is_escaped = ~is_strict & _are_closed(doubled, "\n", is_strict=True)
        lines, is_strict = pc.if_else(is_escaped, doubled, lines), is_strict | is_escaped
        is_closed = _are_closed(lines, "\n", is_strict=False)
        lines = pc.if_else(is_closed, lines, '""')
    text = joined(pa.concat_arrays([lines, pa.array([""])]), b"\n" + _END_OF_LINE + b"\n")
    unused = delimiter if len(delimiter.encode()) == 1 else _ONE_BYTE
    rows = csv.read_csv(
        pa.BufferReader(text),
        csv.ReadOptions(use_threads=False, block_size=text.size + 1, column_names=["field"]),
        csv.ParseOptions(delimiter=unused, ignore_empty_lines=delimiter == SPACES),
        csv.ConvertOptions(column_types={"field": pa.binary()}),
    )
    values = rows["field"].combine_chunks()
    is_end = flags(pc.equal(values, _END_OF_LINE))
    offsets = starts_of(np.diff(np.flatnonzero(is_end), prepend=-1) - 1)
    values = pc.replace_substring(pc.filter(values, ~is_end), "\n", delimiter).view(pa.string())
    return Fields(pa.ListArray.from_arrays(offsets, values), ~is_closed, ~is_strict)


def _ends_in_quotes(lines: pa.Array, delimiter: str) -> Array:
    """For each line. One that would end so whether or not it began in quotes, or neither way, settles the state."""
    opens = ~_are_closed(lines, delimiter, is_strict=False)
    stays = ~_are_closed(pc.binary_join_element_wise(b'"', lines, b""), delimiter, is_strict=False)
    flips = np.cumsum(opens & ~stays)
    settled = np.maximum.accumulate(np.where(opens == stays, np.arange(len(lines)), -1))
    return (np.append(ints(opens) - flips, 0).take(settled) + flips) % 2 == 1


def whole_records(delimiter: str, width: int, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Join the lines of each value that spans several, in batches whose first column has a file's lines in order.

    Lines stay apart, as bad rows, if the value does not end properly, or if each has the `width` of a row.
    """
    rest: list[pa.RecordBatch] = []
    for arrived in filter(len, batches):
        (batch,) = pa.Table.from_batches([*rest, arrived]).combine_chunks().to_batches()
        lines = pc.fill_null(batch.column(0), b"")
        starts = np.append(0, np.flatnonzero(~_ends_in_quotes(lines, delimiter)) + 1)
        records = pc.binary_join(pa.ListArray.from_arrays(starts, lines), b"\n")
        is_like_row = np.append(ints(pc.count_substring(lines, delimiter)) + 1 >= width, True) & (width > 0)
        is_joined = _are_closed(records, delimiter, is_strict=True) & (np.diff(starts_of(~is_like_row)[starts]) > 0)
        is_first = np.repeat(~is_joined, np.diff(starts))
        is_first[starts[:-1]] = True
        firsts = np.flatnonzero(is_first)
        records = pc.binary_join(pa.ListArray.from_arrays(np.append(firsts, starts[-1]), lines), b"\n")
        keys = batch.take(firsts).columns[1:]
        yield pa.record_batch([pc.replace_substring_regex(records, r"\s*\n\s*", " "), *keys], schema=batch.schema)
        rest = [batch[starts[-1] :]]
        if pc.sum(pc.binary_length(lines[starts[-1] :]), min_count=0).as_py() > MAX_LINE_BYTES:
            yield rest.pop()
    yield from rest
