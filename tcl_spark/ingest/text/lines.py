"""Executor side: split lines of delimited text into the selected columns, a batch at a time."""

import codecs
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.shards.arrays import Array, ints

MAX_LINE_BYTES = 1 << 20
_MAX_CHECKED_COLUMNS = 200
OTHER_SEPARATOR = "another separator than the rest"
TOO_MANY_FIELDS = "more fields than the header"
SPACES = " "
CTRL_A, UNIT_SEPARATOR = "\x01", "\x1f"
LINE_BREAK = "\x1e"  # within a value, once a record has been made one line
# A row as a program prints a tuple, a list or an object: (1, 2), [1 2] or Edge(1,2,0).
WRAPPED = r"^\s*\[?\s*[A-Za-z_]*[(\[{]((?:[^()\[\]]|'[^']*'|\"[^\"]*\")*)[)\]}]\]?[,;]?\s*$"
SINGLE_QUOTED = r"\"([^\"]*)\"|\bu'([^'\"]*)'|'([^'\"]*)'"
PADDING = " \t\xa0\ufeff\x1a"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error("tcl_spark.windows_1252", _as_windows_1252)


def decode_mixed(data: bytes) -> str:
    """UTF-8, with any byte that is not valid there read as Windows-1252."""
    return data.decode("utf-8", "tcl_spark.windows_1252")


def flags(mask: pa.Array) -> Array:
    return pc.fill_null(mask, False).to_numpy(zero_copy_only=False)


def count_empty(lines: pa.Array) -> int:
    """Some of Spark's readers drop empty lines, so they are never reported."""
    return int(np.count_nonzero(flags(pc.equal(pc.binary_length(lines), 0))))


@dataclass
class Rows:
    """`faults` marks bad rows by reason, `shown` is how to quote a row, and `lines` counts what else was seen."""

    columns: list[pa.Array]
    shown: pa.Array | None = None
    faults: dict[str, Array] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)
    kept: Array | None = None
    times: Array | None = None  # of a log, once they have been read


@dataclass(frozen=True)
class LineFormat:
    delimiter: str  # SPACES stands for any run of spaces and tabs
    columns: tuple[int, ...]
    comments: tuple[str, ...] = ("#", "%")  # how they begin
    preamble: tuple[str, ...] = ()  # titles, headers and size lines, dropped wherever they recur
    header: tuple[str, ...] = ()
    quoted: bool = True
    is_wrapped: bool = False
    # For a file of tabs: rows that match this have spaces in their place.
    spaced_rows: str | None = None
    # A first line of numbers, dropped like the preamble. It is counted apart, since it could also be an edge.
    numbers: tuple[str, ...] = ()
    width: int = 0  # without a header: the fields that a row should have at most, if that matters
    joins_rest: bool = False  # whether the last of the columns takes the rest of its line
    are_all_ids: bool = True
    swallowed_rows: str | None = None  # for records with line breaks: the pattern of a doubtful one

    def split(self, batch: pa.RecordBatch) -> Rows:
        shown, doubtful = as_text_lines(batch.column(0)), 0
        if self.swallowed_rows:
            doubtful = int(flags(pc.match_substring_regex(shown, self.swallowed_rows)).sum())
            shown = pc.replace_substring(shown, LINE_BREAK, " ")
        kept, seen = self._sorted_out(shown)
        shown = shown.filter(pa.array(kept))
        form, lines = self._plain_form(shown)
        has_quotes = form.quoted and pc.any(pc.match_substring(lines, '"')).as_py()
        columns, faults = form._split_quoted(lines) if has_quotes else form._split_plain(lines)
        is_long = flags(pc.greater(pc.binary_length(lines), MAX_LINE_BYTES))
        faults = {f"a line of over {MAX_LINE_BYTES:,} bytes": is_long} | faults
        if self.width and not self.header:
            seen["noted:wider"] = int(np.count_nonzero(faults.pop(TOO_MANY_FIELDS, 0)))
        if self.are_all_ids and (overflow := faults.get(TOO_MANY_FIELDS)) is not None and overflow.any():
            # Between integers no stray delimiter can have shifted the ends.
            faults[TOO_MANY_FIELDS] = overflow & ~_in_all(pc.ascii_is_decimal, columns)
        if any(column.null_count for column in columns):
            faults[OTHER_SEPARATOR] = form._has_other_separator(lines) & ~_in_all(pc.is_valid, columns)
        if len(columns) > 1 and self.header and not self.numbers:
            names = pa.array([self.header[index] for index in self.columns if index < len(self.header)], pa.string())
            faults["a header unlike the first"] = _in_all(partial(pc.is_in, value_set=names), columns)
        return Rows(columns, shown, faults, seen | {"noted:swallowing": doubtful}, kept)

    def _sorted_out(self, lines: pa.Array) -> tuple[Array, dict[str, int]]:
        """Which lines are rows, and how many of each other kind there are."""
        bare = pc.utf8_trim(lines, PADDING + self.delimiter)
        kinds = {
            "blank": flags(pc.equal(pc.binary_length(bare), 0)) | flags(pc.is_in(bare, pa.array(['""']))),
            "comment": np.any(
                [np.zeros(len(lines), bool), *(flags(pc.starts_with(bare, mark)) for mark in self.comments)], axis=0
            ),
            "header": flags(pc.is_in(bare, pa.array(self.preamble, pa.string()))),
        }
        if self.numbers:
            kinds["numbers"] = flags(pc.is_in(bare, pa.array(self.numbers)))
        if self.delimiter not in PADDING:  # ",#tag" has an empty first field and is no comment
            kinds["comment"] = kinds["comment"] & ~flags(pc.starts_with(lines, self.delimiter))
        kept, seen = np.ones(len(lines), bool), {}
        for kind, mask in kinds.items():
            seen[f"skipped:{kind}"] = int(np.count_nonzero(kept & mask))
            kept &= ~mask
        seen["skipped:blank"] -= count_empty(lines)
        if seen["skipped:comment"] and self.delimiter != SPACES:  # a name, and then the delimiter
            like_rows = rf"^[#%]\pL[^\s\x{{{ord(self.delimiter[0]):x}}}]*\x{{{ord(self.delimiter[0]):x}}}\S"
            comments = bare.filter(pa.array(kinds["comment"]))
            seen["noted:commented"] = int(flags(pc.match_substring_regex(comments, like_rows)).sum())
        return kept, seen

    def _plain_form(self, lines: pa.Array) -> tuple["LineFormat", pa.Array]:
        """The lines without brackets and with a separator of one character, and their format then."""
        form = self
        if self.is_wrapped:
            lines = pc.replace_substring_regex(lines, WRAPPED, r"\1")
            lines = pc.replace_substring_regex(lines, SINGLE_QUOTED, r'"\1\2\3"')
        if len(self.delimiter) > 1:
            form = replace(self, delimiter=UNIT_SEPARATOR)
            lines = pc.replace_substring(lines, self.delimiter, UNIT_SEPARATOR)
        if self.spaced_rows and not pc.all(pc.match_substring(lines, "\t")).as_py():
            tabbed = pc.replace_substring_regex(pc.utf8_trim(lines, PADDING), " +", "\t")
            lines = pc.if_else(pc.match_substring_regex(lines, self.spaced_rows), tabbed, lines)
        if self.joins_rest:
            lines = pc.replace_substring_regex(
                lines, rf'^\s*((?:\S+\s+){{{max(self.columns)}}})([^"\s][^"]*)$', r'\1"\2"'
            )
        return form, pc.utf8_trim(lines, PADDING) if self.delimiter == SPACES else lines

    def _has_other_separator(self, lines: pa.Array) -> Array:
        """Two numbers with any other mark between them, or two names with one that a name seldom holds."""
        marks = "".join(mark for mark in ",;|\t" if mark not in self.delimiter.replace(SPACES, "\t"))
        between = marks + " " * (self.delimiter == "\t")
        pair = rf"^\s*(-?\d+[{marks} ]+-?\d+([{marks} ]|$)|[^{between}]+[{between}]\s*[^{marks}\s])"
        return flags(pc.match_substring_regex(lines, pair)) & ~flags(pc.match_substring(lines, self.delimiter))

    def _split_plain(self, lines: pa.Array) -> tuple[list[pa.Array], dict[str, Array]]:
        if self.delimiter == SPACES:
            fields = pc.ascii_split_whitespace(lines)
        else:
            fields = pc.split_pattern(pc.utf8_rtrim(lines, PADDING + self.delimiter), self.delimiter)
        offsets = ints(fields.offsets)
        widths = np.diff(offsets)
        columns = [
            pc.utf8_trim(fields.values.take(pa.array(offsets[:-1] + column, mask=widths <= column)), PADDING)
            for column in self.columns
        ]
        return columns, {TOO_MANY_FIELDS: widths > most} if (most := len(self.header) or self.width) else {}

    def _split_quoted(self, lines: pa.Array) -> tuple[list[pa.Array], dict[str, Array]]:
        mark = r" \t" if self.delimiter == SPACES else f"\\x{{{ord(self.delimiter):x}}}"
        gap, pad = (f"[{mark}]+", "") if self.delimiter == SPACES else (mark, r"[ \x{a0}\x{feff}]*")
        in_quotes = r'"(?:[^"]|"")*"|"(?:[^"\\]|\\.)*"'
        value = f'{pad}(?:(?:{in_quotes}){pad}|[^{mark}" ][^{mark}]*|)'
        # Later columns only have to close their quotes, so that they may hold JSON.
        extra = f'{pad}(?:(?:{in_quotes})[^{mark}]*|[^{mark}" ][^{mark}]*|)'
        last = max(self.columns, default=0)
        names = {index: f"P<c{index}>" for index in (last, *self.columns)}
        leading = gap.join(f"(?{names.get(column, ':')}{value})" for column in range(last + 1))
        values = pc.extract_regex(lines, f"^{leading}(?:{gap}{extra})*$")
        is_sound = flags(pc.or_(pc.is_valid(values), pc.match_substring_regex(lines, f"^{value}(?:{gap}{value})*$")))
        faults = {"an unclosed quote (if values span lines, use --multiline)": ~is_sound}
        if 0 < (most := len(self.header) or self.width) <= _MAX_CHECKED_COLUMNS:
            fits = f"^{extra}(?:{gap}{extra}){{0,{most - 1}}}[{mark} ]*$"
            faults[TOO_MANY_FIELDS] = ~flags(pc.match_substring_regex(lines, fits))
        return [_unquote(pc.struct_field(values, f"c{index}")) for index in self.columns], faults


def _in_all(test: Callable[[pa.Array], pa.Array], columns: list[pa.Array]) -> Array:
    return np.all([flags(test(column)) for column in columns], axis=0)


def as_text_lines(lines: pa.Array) -> pa.Array:
    lines = pc.fill_null(lines.cast(pa.binary()), b"")
    try:
        return lines.cast(pa.string())
    except pa.ArrowInvalid:
        joined = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), b"\n")[0].as_py()
        return pc.split_pattern(pa.array([decode_mixed(joined)]), "\n").values


def _unquote(values: pa.Array) -> pa.Array:
    values = pc.utf8_trim(values, PADDING)
    inner = pc.replace_substring(pc.utf8_slice_codeunits(values, 1, -1), '""', '"')
    return pc.if_else(pc.starts_with(values, '"'), pc.utf8_trim(inner, PADDING), values)
