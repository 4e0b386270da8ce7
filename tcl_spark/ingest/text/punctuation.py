"""What separates a file's fields, and what begins its comments."""

import re
from collections import Counter
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.sample import NUMBER, is_numeral, share
from tcl_spark.ingest.text.fields import CTRL_A, PADDING, SPACES, split_fields
from tcl_spark.runtime.errors import InputError

Row = list[str]
COMMENT_MARKS = "#%"
_SAMPLE_LINES = 500
# Each with what a line must look like. The last three also occur within ids.
_RARE_DELIMITERS = {
    CTRL_A: r".*\x01",
    "::": r"[^\s,;|:]+::[^\s,;|:]+(::|$)|(\d+|[a-z]+\d{3,})::(?![\da-fA-F:]*[\s,;|]+[\da-fA-F]*:)",
    "->": r"[^\t,;|]+->[^\t,;|>]+$",
    ":": r"\d+: ?\d+(:[\d.]+)*$",
}
# In `1 2 0,5` or `a b {'x': 1, 'y': 2}` the comma belongs to a later column.
_HIDES_PAIR = re.compile(rf"{NUMBER}[ \t]+{NUMBER}([ \t]|$)|\d+,\d+,|.*\s\{{")


def rows_of(lines: Sequence[str], delimiter: str) -> list[Row]:
    """As the executors will split them."""
    fields = split_fields(pa.array(lines, pa.string()), delimiter).values
    return pa.ListArray.from_arrays(fields.offsets, pc.utf8_trim(fields.values, PADDING)).to_pylist()


def trimmed(row: Row) -> Row:
    """Without the empty fields at its end."""
    while len(row) > 1 and not row[-1]:
        row = row[:-1]
    return row


def find_delimiter(where: str, lines: Sequence[str], is_nodes: bool) -> str:
    lines = [re.sub(r'"[^"]*"', "text", line).replace('"', "") for line in lines[:_SAMPLE_LINES]]
    for mark, sign in _RARE_DELIMITERS.items():
        fits = [re.match(sign, line) for line in lines]
        if share(fits) > 0.7 or all(fits[1:] or fits):
            return mark
    splits = {mark: found for mark in "\t;|," if (found := _shares_split(lines, mark))}
    mark = max(splits, key=splits.__getitem__, default=SPACES)
    if mark == SPACES or (splits[mark][0] < 0.5 and _ends_without(lines, mark)):
        return SPACES
    if mark == "\t":
        return SPACES if _tabs_only_pad(lines) else mark
    if not is_nodes and all(_splits_both_ways(line, mark) for line in lines):
        raise InputError(
            f"{where}: both spaces and {mark!r} could separate the ends in {lines[0][:80]!r}. Give --delimiter."
        )
    return mark


def _shares_split(lines: Sequence[str], mark: str) -> tuple[float, float] | None:
    """The share of lines that the mark splits, and the share that it splits into the usual number of fields."""
    rows = [row for row in map(trimmed, rows_of(lines, mark)) if len(row) > 1]
    if not rows or share([_HIDES_PAIR.match(row[0]) for row in rows]) >= 0.5:
        return None
    return len(rows) / len(lines), max(Counter(map(len, rows)).values()) / len(lines)


def _ends_without(lines: Sequence[str], mark: str) -> bool:
    """Whether the last lines, which are surely data, have spaces and not the mark."""
    last = lines[-3:]
    return share([len(line.split()) > 1 for line in last]) > 0.5 > share([mark in line for line in last])


def _tabs_only_pad(lines: Sequence[str]) -> bool:
    body = [(line, line.split()) for line in lines[len(lines) // 4 :]]
    are_mixed = any("\t" not in line.strip() and len(row) > 1 and is_numeral(row[0]) for line, row in body)
    are_aligned = share([re.match(r"\s*\S+ *\t *\t", line) for line, _ in body]) > 0.5
    return are_mixed or are_aligned or all(line.startswith("\t") for line in lines)


def _splits_both_ways(line: str, mark: str) -> bool:
    """As `sp|1 sp|2` does."""
    counts = [word.strip(mark).count(mark) for word in line.split()]
    return len(counts) == 2 and counts[0] == counts[1] > 0


def spaced_rows(rows: Sequence[Row], delimiter: str) -> str | None:
    """In a file of tabs whose ids hold no space, the pattern of a row that has spaces in their place.

    Among names such a row could be a title or a remark, so the head must show one that has known ids.
    """
    tabbed, spaced = [row for row in rows if len(row) > 1], [row[0].split() for row in rows if len(row) == 1]
    ids = {value for row in tabbed for value in row[:2]}
    if delimiter != "\t" or not tabbed or any(" " in value for value in ids):
        return None
    if share(map(str.isdecimal, ids)) > 0.9:
        return r"^ *\d+ +\d+( [^\t]*)?$"
    are_edges = spaced and all(ids.intersection(words[:2]) for words in spaced)
    return rf"^ *\S+( +\S+){{{len(tabbed[-1]) - 1}}} *$" if are_edges else None


def comment_marks(lines: Sequence[str]) -> str:
    """Less one that also begins ids, as in a graph of hashtags."""
    marks = ""
    for mark in COMMENT_MARKS:
        second_id = re.compile(rf'\s*(?:{mark}\w[^\s,;|]*|[^\s,;|#%]+)[ \t]*[\s,;|][ \t]*"?{mark}\w')
        uses = [line for line in lines if mark in line and second_id.match(line)]
        if not uses or (len(uses) == 1 and uses[0].startswith(mark) and len(lines) > 2):
            marks += mark
    return marks
