"""What comes before a file's edges: titles, a header, a line of counts."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from tcl_spark.ingest.names import Ends, is_attribute, is_key_name, named_ends, names_an_id
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.sample import Column, Kind, is_numeral, share
from tcl_spark.ingest.text.fields import SPACES
from tcl_spark.ingest.text.punctuation import Row
from tcl_spark.ingest.text.records import Records, columns_of, usual_width
from tcl_spark.runtime.errors import InputError

_MAX_TITLES = 20
_HEADER_WORDS = re.compile(
    r"(?i)[\W_]*((node|vertex|user|person|name|author|friend|member|account|page|gene|protein|character|actor|item|"
    r"movie|film|paper|neighbou?r|contact|col(umn)?|id|source|target|from|to|src|dst|weight|label|type|first|second)s?[\W_]*)+"
)


class Start(NamedTuple):
    skipped: int  # the rows before the data
    header: Row


def find_start(where: str, records: Records, keys: Row, options: ReadOptions, is_nodes: bool) -> Start:
    """`keys` name the partition columns."""
    rows = records.rows
    if options.header is False:
        return Start(0, [])
    if is_nodes and is_default_header(rows[0]) and rows[0] not in rows[1:] and "0" in (row[0] for row in rows[1:]):
        return Start(1, rows[0])  # node 0 has a row of its own
    try:
        return (
            _at_known_names(rows, keys, options.names_in(is_nodes))
            or _above_row_names(rows)
            or _above_numbers(where, records, options)
            or _at_first_full_row(where, rows, options)
        )
    except InputError:
        if not is_nodes:  # where a header would only be a row that matches no node
            raise
        return Start(0, [])


def _at_known_names(rows: list[Row], keys: Row, names: set[str]) -> Start | None:
    wanted = {name.casefold() for name in names} - {"", *(key.casefold() for key in keys)}
    for index, row in enumerate(rows[:_MAX_TITLES]):
        ends, below = named_ends([*row, *keys]), rows[index + 1 :]
        is_named = (ends and ends.is_certain and min(ends.src, ends.dst) < len(row)) or (
            wanted and wanted <= {value.casefold() for value in row}
        )
        # A title such as "Links from A to B" has a real header below it, and too many words.
        is_title = len(row) > max(map(len, below), default=len(row)) and named_ends(below[0])
        if is_named and not is_title:
            return Start(index + 1, row)
        if _begins_with_numbers(row):
            break
    return None


def _above_row_names(rows: list[Row]) -> Start | None:
    """R and pandas write a row's name first, and give that column no heading."""
    first, rest = rows[0], rows[1:]
    is_short = len(first) > 1 and len(rest) > 1 and max(map(len, rest)) == len(first) + 1
    is_short = is_short and share(len(row) > len(first) for row in rest) > 0.5
    are_headings = not any(map(is_numeral, first)) or is_default_header(first)
    is_apart = not set(first) & {value for row in rest for value in row} or is_default_header(first)
    return (
        Start(1, first)
        if is_short and are_headings and is_apart and len({row[0] for row in rest}) == len(rest)
        else None
    )


def is_default_header(row: Row) -> bool:
    """A dataframe whose columns have no names numbers them."""
    return len(row) > 1 and row == [str(index) for index in range(len(row))]


def _begins_with_numbers(row: Row) -> bool:
    return len(row) > 1 and is_numeral(row[0]) and is_numeral(row[1])


def _above_numbers(where: str, records: Records, options: ReadOptions) -> Start | None:
    """Rows of words above rows of numbers are titles, of which the last may be a header."""
    rows, full_width = records.rows, records.widths[-1]
    numeric = list(map(_begins_with_numbers, rows))
    start = numeric.index(True) if True in numeric[: _MAX_TITLES + 1] else 0
    if not (start and all(re.search(r"[^\W\d]", row[0]) for row in rows[:start]) and share(numeric[start:]) > 0.95):
        return None
    above = rows[start - 1]
    if len(above) not in (usual_width(rows[-200:]), full_width) and not named_ends(above):
        return Start(start, [])
    return Start(start, above) if options.header or _is_header(where, above, rows[start:]) else None


def _at_first_full_row(where: str, rows: list[Row], options: ReadOptions) -> Start:
    width = max(usual_width(rows[-200:]), 2)
    titles = next((index for index, row in enumerate(rows[:_MAX_TITLES]) if len(row) >= width), 0)
    if options.header or _is_header(where, rows[titles], rows[titles + 1 :]):
        return Start(titles + 1, rows[titles])
    return Start(0, [])


def _shape(value: str) -> str:
    if is_numeral(value):
        return "number"
    return re.sub(r"\d+", "9", value) if re.search(r"\d", value) else "letter" if len(value) == 1 else "word"


def _is_header(where: str, first: Row, rest: list[Row]) -> bool:
    """Whether a row with no certain column names is a header all the same."""
    rest = [row for row in rest if row != first]
    if _has_default_names(first, rest):
        return True
    values = Counter(value for row in rest for value in row)
    if len(first) < 2 or any(map(is_numeral, first)) or values[first[0]] or values[first[1]]:
        return False
    id_shapes = {_shape(value) for row in rest for value in row[:2] if value}
    if any(_shape(value) in id_shapes - {"word"} for value in first[:2]):
        return False
    # Nodes are not called user_id, and a row that stands alone is more likely to name a weight than to have one.
    is_named = any(re.search(r"[a-z](_id|Id)$", v) or (not rest and len(v) > 1 and is_attribute(v)) for v in first)
    if is_named or id_shapes == {"number"} or _reads_as_headings(first) or _heads_other_values(first, rest):
        return True
    if any(re.search(r"\d", value) for value in first[:2]) or len(rest) < 8:
        return False
    if "word" in id_shapes and share([values[row[0]] + values[row[-1]] == 2 for row in rest]) > 0.1:
        return False  # many rows name two nodes that appear nowhere else, so this one does not stand out
    raise InputError(
        f"{where}: the first row, {first[:4]}, could be a header or an edge. Give --header or --no-header."
    )


def _has_default_names(first: Row, rest: list[Row]) -> bool:
    """Numbered columns show beside an index, beside the name of a weight, or above values that are no integers."""
    if len(first) > 2 and not first[0] and is_default_header(first[1:]):
        return True
    columns = columns_of(rest, [], len(first))
    if is_default_header(first):
        return any(len(column.values) > 1 and not any(map(str.isdecimal, column.values)) for column in columns)
    return (
        len(first) > 2
        and first[:2] == ["0", "1"]
        and not is_numeral(first[2])
        and all(map(is_numeral, columns[2].values or [""]))
    )


def _heads_other_values(first: Row, rest: list[Row]) -> bool:
    """Whether a word stands above a column of numbers or times."""
    return any(
        column.values
        and (
            all(map(is_numeral, column.values))
            or (column.kind in (Kind.TIME, Kind.FRACTION) and (column.name or "").isalpha())
        )
        for column in columns_of(rest, first, len(first))
    )


def _reads_as_headings(row: Row) -> bool:
    ends = named_ends(row)
    names = [row[ends.src], row[ends.dst]] if ends else row[:2]
    # Words, or what R, Arrow and Spark make up.
    are_words = all(re.fullmatch(r"[^\W\d_]{2,}[\w .]*|(V|X|f|_c?)\d|[uv]", name) for name in names)
    return bool(ends and are_words) or all(_HEADER_WORDS.fullmatch(value) for value in row[:2] if value)


def with_unnamed_column(header: Row, data: list[Row], records: Records, start: int, is_nodes: bool) -> Row:
    """Rows may have one field more than the header: a row's name, which comes first, or an extra, which comes last."""
    if not (len(header) > (0 if is_nodes else 1) and header[0] and data):
        return header
    if records.delimiter == SPACES and _lie_under_a_blank(records.lines[start - 1 :][:200]):
        return ["", *header]
    named, *widths = records.widths[start - 1 :][:200]
    wider = share(width == named + 1 for width in widths)
    if wider < 0.5:  # but a header's own last field may be empty, above a column that is not
        is_unnamed = named > len(header) and share(len(row) == named for row in data) > 0.9
        return header + [""] * (named - len(header)) * is_unnamed
    columns = columns_of(data, [], len(header) + 1)
    if _has_row_names(header, columns, is_nodes):
        return ["", *header]
    has_extra = wider > 0.9 and columns[-1].values and not (is_nodes and records.delimiter == SPACES)
    return [*header, ""] if has_extra else header


def _has_row_names(header: Row, columns: list[Column], is_nodes: bool) -> bool:
    """As R and pandas read such a file, unless the columns would then not hold what their names say."""
    if len(set(columns[0].cells)) < len(columns[0].cells):
        return False
    if is_nodes:  # the first column is a key either way, so a header that names a key must find one second
        is_key = is_key_name(header[0]) or names_an_id(header[0])
        return bool(columns[-1].values) and (columns[1].is_unique or not is_key)
    ends = named_ends(header) or Ends(0, 1)
    one, other = columns[ends.src + 1], columns[ends.dst + 1]
    is_weight = other.is_handful and not one.is_handful
    return one.kind is other.kind is not Kind.NONE and not is_weight


def _lie_under_a_blank(lines: Sequence[str]) -> bool:
    """Whether the header begins with spaces that stand for the rows' first field."""
    indent = len(lines[0]) - len(lines[0].lstrip(" "))
    if len(set(map(len, lines))) == 1:  # aligned, so that field must end before the header begins
        return all(re.fullmatch(r" *\S+ .*", line[:indent]) for line in lines[1:])
    firsts = {line.partition(" ")[0] for line in lines[1:]}
    return indent == 1 and "" not in firsts and len(firsts) == len(lines) - 1 > 3
