"""Executor side: tell the rows of delimited text from its other lines, select their columns, and mark the bad ones."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.table import Rows
from tcl_spark.ingest.text.fields import MAX_LINE_BYTES, PADDING, SPACES, Fields, joined, split_fields
from tcl_spark.ingest.values.cells import UNDECODED, flags, is_among, matches
from tcl_spark.shards.arrays import Array, ints

OTHER_SEPARATOR = "another separator than the rest"
TOO_MANY_FIELDS = "more fields than the header or most rows"
UNCLOSED_QUOTE = "an unclosed quote"
NO_TEXT = "bytes that are no text in its encoding"
COMMENTED = "commented rows"  # counts the comments that look like rows
# A row as a program prints a tuple, a list or an object: (1, 2), [1 2] or Edge(1,2,0).
WRAPPED = r"^\s*\[?\s*[A-Za-z_]*[(\[{]((?:[^()\[\]]|'[^']*'|\"[^\"]*\")*)[)\]}]\]?[,;]?\s*$"
_SINGLE_QUOTED = r"\"([^\"]*)\"|\bu'([^'\"]*)'|'([^'\"]*)'"
_AS_SECOND_BYTES = "@[\\]^_`{|}~"  # of a letter, in the code pages of East Asia


def decoded(lines: pa.Array, encoding: str) -> tuple[pa.Array, Array]:
    """The lines as text, and which of them have bytes that are none."""
    lines = pc.fill_null(lines, b"")
    if encoding == "utf-8":
        try:
            return lines.cast(pa.string()), np.zeros(len(lines), bool)
        except pa.ArrowInvalid:
            pass
    text = pc.split_pattern(pa.array([str(joined(lines, b"\n"), encoding, "replace")]), "\n").values[: len(lines)]
    return text, flags(pc.match_substring(text, UNDECODED)) & flags(pc.not_equal(text.view(pa.binary()), lines))


def unwrapped(lines: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(pc.replace_substring_regex(lines, WRAPPED, r"\1"), _SINGLE_QUOTED, r'"\1\2\3"')


@dataclass(frozen=True)
class LineFormat:
    delimiter: str
    encoding: str  # of the lines that it is given
    comments: tuple[str, ...]  # how they begin
    preamble: tuple[str, ...]  # titles and headers, dropped wherever they recur
    # A first line of numbers, dropped like the preamble. It is counted apart, since it could also be an edge.
    numbers: tuple[str, ...]
    header: tuple[str, ...]
    width: int  # the fields that a row may have; 0 for any number
    is_wrapped: bool
    spaced_rows: str | None  # in a file of tabs, rows that match this have spaces in their place
    columns: tuple[int, ...] = ()
    are_all_ids: bool = True
    joins_rest: bool = False  # whether the last of the columns takes the rest of its line

    def split(self, lines: pa.Array) -> Rows:
        lines, is_undecoded = decoded(lines, self.encoding)
        kept, seen = self._sorted_out(lines)
        shown = lines if kept.all() else pc.filter(lines, kept)
        fields = split_fields(self._plain(shown), self.delimiter)
        columns = [self._column(fields.values, index) for index in self.columns]
        faults = {NO_TEXT: is_undecoded.compress(kept)} | self._faults(shown, fields, columns)
        if faults[NO_TEXT].any():  # they matter only in those columns, or where they may have moved them
            may_move = flags(pc.match_substring(shown, UNDECODED + self.delimiter)) & (
                self.delimiter in _AS_SECOND_BYTES
            )
            faults[NO_TEXT] &= np.any([may_move, *(matches(column, UNDECODED) for column in columns)], axis=0)
        return Rows(columns, shown, faults, seen, kept)

    def _sorted_out(self, lines: pa.Array) -> tuple[Array, Counter[str]]:
        """Which lines are rows, and how many of each other kind there are."""
        bare = pc.utf8_trim(lines, PADDING + self.delimiter)
        is_comment = np.any([flags(pc.starts_with(bare, mark)) for mark in self.comments], axis=0)
        if is_comment.any() and self.delimiter not in PADDING:  # ",#tag" has an empty first field and is no comment
            is_comment &= ~flags(pc.starts_with(lines, self.delimiter))
        kinds = {"blank": ints(pc.binary_length(pc.utf8_trim(bare, '"' + self.delimiter))) == 0, "comment": is_comment}
        lines_by_kind = {"header": self.preamble, "numbers": self.numbers}
        kinds |= {kind: is_among(bare, known) for kind, known in lines_by_kind.items() if known}
        kept, seen = np.ones(len(lines), bool), Counter[str]()
        for kind, mask in kinds.items():
            seen[f"skipped:{kind}"] = int(np.count_nonzero(kept & mask))
            kept &= ~mask
        # Some of Spark's readers drop empty lines, so those are never counted.
        seen["skipped:blank"] -= int(np.count_nonzero(ints(pc.binary_length(lines)) == 0))
        if seen["skipped:comment"] and self.delimiter != SPACES:  # a name, and then the delimiter
            mark = f"\\x{{{ord(self.delimiter[0]):x}}}"
            seen[COMMENTED] = int(matches(pc.filter(bare, is_comment), rf"^[#%]\pL[^\s{mark}]*{mark}\S").sum())
        return kept, seen

    def _plain(self, lines: pa.Array) -> pa.Array:
        if self.spaced_rows and not pc.all(pc.match_substring(lines, "\t")).as_py():
            tabbed = pc.replace_substring_regex(pc.utf8_trim(lines, PADDING), " +", "\t")
            lines = pc.if_else(matches(lines, self.spaced_rows), tabbed, lines)
        return unwrapped(lines) if self.is_wrapped else lines

    def _column(self, fields: pa.ListArray, index: int) -> pa.Array:
        if self.joins_rest and index == max(self.columns):
            return pc.binary_join(pc.list_slice(fields, index), " ")
        offsets = ints(fields.offsets)
        return pc.utf8_trim(fields.values.take(pa.array(offsets[:-1] + index, mask=np.diff(offsets) <= index)), PADDING)

    def _faults(self, lines: pa.Array, fields: Fields, columns: list[pa.Array]) -> dict[str, Array]:
        faults = {f"a line of over {MAX_LINE_BYTES:,} bytes": ints(pc.binary_length(lines)) > MAX_LINE_BYTES}
        faults[UNCLOSED_QUOTE] = fields.is_unclosed
        if fields.is_loose.any():  # then a value with a quote in it has probably run into the next
            faults[UNCLOSED_QUOTE] |= fields.is_loose & np.any([matches(column, '"') for column in columns], axis=0)
        if self.width and not self.joins_rest and (np.diff(ints(fields.values.offsets)) > self.width).any():
            faults[TOO_MANY_FIELDS] = matches(pc.binary_join(pc.list_slice(fields.values, self.width), ""), r"\S")
            if self.are_all_ids:  # between integers no stray delimiter can have shifted the ends
                faults[TOO_MANY_FIELDS] &= ~np.all([flags(pc.ascii_is_decimal(column)) for column in columns], axis=0)
        if any(column.null_count for column in columns):
            is_short = np.any([flags(column.is_null()) for column in columns], axis=0)
            faults[OTHER_SEPARATOR] = is_short & self._has_other_separator(lines)
        if len(columns) > 1 and self.header and not self.numbers:
            names = [self.header[index] for index in self.columns if index < len(self.header)]
            faults["a header unlike the first"] = np.all([is_among(column, names) for column in columns], axis=0)
        return faults

    def _has_other_separator(self, lines: pa.Array) -> Array:
        """Two numbers with any other mark between them, or two names with one that a name seldom holds."""
        marks = "".join(mark for mark in ",;|\t" if mark not in self.delimiter.replace(SPACES, "\t"))
        between = marks + " " * (self.delimiter == "\t")
        pair = rf"^\s*(-?\d+[{marks} ]+-?\d+([{marks} ]|$)|[^{between}]+[{between}]\s*[^{marks}\s])"
        return matches(lines, pair) & ~flags(pc.match_substring(lines, self.delimiter))
