"""Text that looks like a table of ids, and is something else."""

import operator
import re
from collections.abc import Sequence

from tcl_spark.ingest.sample import Column, Kind, is_numeral, share
from tcl_spark.ingest.text.fields import SPACES
from tcl_spark.ingest.text.head import Head
from tcl_spark.ingest.text.punctuation import Row
from tcl_spark.runtime.errors import InputError

_MAX_ATTRIBUTES = 6
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_AFTER_A_TIME = re.compile(r"(?i)[ap]m|Z|UTC|GMT|[+-]\d\d:?\d\d")
_ADVICE = "Export one pair of node ids a row, or give --src 0 --dst 1 if the first two columns are the edges."


def refuse_other_shapes(head: Head, rows: list[Row], delimiter: str) -> None:
    are_integers = all(value.isdecimal() for row in rows for value in row)
    if are_integers and delimiter in (SPACES, "\t") and rows and _is_metis(head, rows):
        raise InputError(f"{head.name} is in METIS format, which tcl-spark does not read. {_ADVICE}")
    if _is_matrix(rows):
        raise InputError(f"{head.name} looks like an adjacency matrix. {_ADVICE}")
    if _is_transposed(head, rows):
        raise InputError(f"{head.name} looks like a 2 x M array, with an edge in each column. Transpose it. {_ADVICE}")
    has_spaced_names = delimiter == SPACES and not all(is_numeral(value) for row in rows for value in row[:2])
    if (are_integers or has_spaced_names or _lists_nodes(rows)) and (widths := _ragged_widths(rows)):
        raise InputError(
            f"{head.name} has rows of {min(widths)} to {max(widths)} fields, like an adjacency list, METIS, or names "
            f"with unquoted spaces. {_ADVICE}"
        )


def _is_metis(head: Head, rows: list[Row]) -> bool:
    """A line of counts, then each node's neighbours."""
    if not 2 <= len(rows[0]) <= 4:
        return False
    (nodes, edges), lists = map(int, rows[0][:2]), rows[1:]
    if re.search(r"\.(graph|metis)(\.gz|\.bz2)?$", head.name) and len(set(map(len, lists))) > 1:
        return True
    adds_up = head.is_whole_file and len(lists) == nodes > 2 and sum(map(len, lists)) == 2 * edges
    return (adds_up or len(set(map(len, rows))) > 3) and all(0 < int(value) <= nodes for row in lists for value in row)


def _is_matrix(rows: list[Row]) -> bool:
    if len(rows) < 5 or not set(map(len, rows)) <= {len(rows), len(rows) + 1}:
        return False
    cells = [value for row in rows[1:] for value in row[1:]]
    return all(map(is_numeral, cells)) and share([float(value) == 0 for value in cells]) > 0.2


def _is_transposed(head: Head, rows: list[Row]) -> bool:
    """Two rows of ids, perhaps between a row of column numbers and one of weights."""
    width = min(map(len, rows), default=0)
    if 2 <= len(rows) <= _MAX_ATTRIBUTES and width >= 4 * max(len(rows), 3):
        return share(is_numeral(value) for row in rows[1:] for value in row) > 0.9
    if not (head.is_whole_file and 2 <= len(rows) <= 4 and width > len(rows)):
        return False
    if width > 4 and [value for value in rows[0] if value] == [str(n) for n in range(len(rows[0]) - (not rows[0][0]))]:
        return True
    one, other = (Column(None, row) for row in rows[:2])
    are_ids = len({Column(None, [value]).kind for value in (*rows[0], *rows[1])}) == 1
    has_loop = any(map(operator.eq, *rows[:2]))
    return are_ids and (width > _MAX_ATTRIBUTES or (not has_loop and one.overlap(other) > 0.5))


def _lists_nodes(rows: list[Row]) -> bool:
    """Whether the fields after the second are ids like those before."""
    ids, later = {value for row in rows for value in row[:2]}, [value for row in rows for value in row[2:]]
    return share(value in ids for value in later) > 0.5


def _ragged_widths(rows: list[Row]) -> set[int]:
    """The rows' widths, if they vary more than an optional weight or a trailing remark explains."""
    widths = {len(row) for row in rows if len(row) > 1 and not any(value[:1] in "{#%" for value in row[2:3])}
    allowed = 2 if all(is_numeral(value) for row in rows for value in row[:2]) else 1
    return widths if len(widths) > allowed else set()


def refuse_communities(where: str, rows: list[Row], labels: Column) -> None:
    ids = [value for row in rows for value in row]
    is_odd = len(set(map(len, rows))) > 1 or labels.is_unique
    if is_odd and share(len(row) > 3 for row in rows) > 0.5 and len(set(ids)) > 0.8 * len(ids):
        raise InputError(
            f"{where} has rows of up to {max(map(len, rows))} fields that hardly repeat, like a community on each "
            "line. Write a row for each node, with its id and its label."
        )


def refuse_unquoted_spaces(
    where: str, columns: list[Column], rows: list[Row], read: list[int], are_named: bool
) -> None:
    """Between blanks, a value with a space in it, or an empty one, moves all that follow."""
    before = [column for index, column in enumerate(columns[: max(read, default=0)]) if index not in read]
    width, odd = sum(bool(column.name) for column in columns) + (columns[0].name == ""), []
    if any(column.name and column.kind in (Kind.TEXT, Kind.NONE) for column in before):
        odd = [row for row in rows if 1 < len(row) != width]
    if len(odd) > 0.02 * len(rows):
        raise InputError(
            f"{where} has rows that do not line up with its header, as in {' '.join(odd[0])[:80]!r}, like values with "
            "unquoted spaces. Export it as CSV."
        )
    kinds = [column.kind for column in columns[: read[0] + 1][-2:]] if read else []
    if not are_named and columns[0].name is None and kinds == [Kind.TEXT] * 2:
        raise InputError(f"{where} looks like names with unquoted spaces. Export it as CSV, or give --src and --dst.")


def has_time_of_day_apart(where: str, columns: list[Column], selected: Sequence[int]) -> bool:
    """Between blanks, 2024-01-31 12:00 is two fields. The third selected column has the times."""
    after = columns[selected[2] + 1 :]
    if not after or share(map(_TIME_OF_DAY.match, after[0].values)) < 0.5:
        return False
    are_zones = all(_AFTER_A_TIME.fullmatch(value) for column in after[1:] for value in column.values)
    if are_zones and max(selected) == selected[2]:
        return True
    raise InputError(
        f"{where}: a space parts each date from its time of day, as it parts the columns. Put quotes round the times, "
        "or a T in place of that space."
    )
