"""A first line of numbers, which may be an edge, a dataframe's header, or the numbers of nodes and edges."""

import re
from typing import NamedTuple

from tcl_spark.ingest.text.fields import PADDING, SPACES
from tcl_spark.ingest.text.head import Head
from tcl_spark.ingest.text.preamble import is_default_header
from tcl_spark.ingest.text.punctuation import Row
from tcl_spark.ingest.text.records import columns_of, usual_width
from tcl_spark.runtime.errors import InputError


class Counts(NamedTuple):
    """What the first line says, if it is a line of counts. The full pass must bear it out."""

    edges: int | None  # None if it needs no bearing out
    could_be_an_edge: bool = False


def counts_in(head: Head, lines: list[str], rows: list[Row], is_matrix_market: bool) -> Counts | None:
    numbers = re.split(r"[\s,;|]+", lines[0].strip(PADDING + ",;|"))
    if not all(value.isdecimal() for value in numbers) or len(numbers) > 3:
        return None
    if is_matrix_market:
        # Some collections comment the size line out, and then the first row is an edge.
        is_commented = any(re.fullmatch(r"%+\s*\d+\s+\d+\s+\d+\s*", line) for line in head.lines)
        return Counts(None) if len(numbers) == 3 and not is_commented else None
    rest = [row if len(row) > 1 else row[0].split() for row in rows[1:]]
    rest = [row for row in rest if len(row) > 1]
    if len(rest) < 2:
        return None
    if len(numbers) == 1:
        return Counts(None) if len(rest) >= len(rows) - 2 else None
    is_set_apart = len(numbers) != usual_width(rest) or _marks(lines[0]) != _marks(lines[-1])
    # N M, perhaps with a third number after it; or a matrix's N N M.
    nodes, edges = int(numbers[0]), int(numbers[-1] if numbers[0] == numbers[1] else numbers[1])
    ids = {value for row in rest for value in row[:2]}
    is_set_apart = is_set_apart or not all(map(str.isdecimal, ids))
    may_add_up = len(rest) in (edges, 2 * edges) if head.is_whole_file else len(rest) <= 2 * edges
    if not (
        may_add_up
        and len(ids) <= min(nodes, 2 * edges)
        and (is_set_apart or _are_counted(ids, nodes, edges, head.is_whole_file))
    ):
        return None
    return Counts(edges, could_be_an_edge=edges <= nodes and not is_set_apart)


def _are_counted(ids: set[str], nodes: int, edges: int, do_add_up: bool) -> bool:
    """Ids run from 0 or 1 up to the number of nodes. Where they do not, the counts at least are no ids."""
    integers = set(map(int, ids))
    if max(integers) <= nodes:
        return not {0, nodes} <= integers
    are_no_ids = not {nodes, edges} & integers if do_add_up else edges < min(integers) // 100
    return nodes <= edges and are_no_ids and len(ids) > 20


def _marks(line: str) -> str:
    return re.sub(r"[^\t ,;|]", "", line.strip(PADDING))[:1]


def doubtful_first_row(where: str, line: str) -> InputError:
    return InputError(
        f"{where}: the first row, {line!r}, could be an edge, or else a header or the numbers of nodes and edges. Give "
        "--header to drop it, or --no-header."
    )


def refuse_doubtful_first_row(where: str, rows: list[Row], delimiter: str) -> None:
    """One that looks like counts that do not add up, or like the 0,1 that pandas writes for columns without names."""
    first, (one, other) = " ".join(rows[0]).split(), columns_of(rows[1:], [], 2)
    ids = one.integers + other.integers
    if not (ids and all(map(str.isdecimal, first))):
        return
    is_like_counts = len(rows) > 4 and len(first) == 2 and max(ids) <= int(first[0]) < int(first[1]) - 1
    is_sorted = [0, *one.integers] == sorted([0, *one.integers]) or other.integers == sorted(other.integers)
    goes_on = is_sorted or {"0", "1"} & {*rows[1][:2]}
    stands_out = (len(rows) > 8 and min(ids) > 3) or (delimiter != SPACES and not goes_on)
    if is_like_counts or (is_default_header(rows[0]) and stands_out):
        raise doubtful_first_row(where, " ".join(first))
