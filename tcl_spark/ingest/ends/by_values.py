"""The ends among columns whose names do not tell."""

import operator

from tcl_spark.ingest.names import is_key_name
from tcl_spark.ingest.sample import Column, Kind, share

Pair = tuple[int, int]
SOME_SHARED = 0.05  # of two columns' values
MANY_SHARED = 0.3
_FEW_ROWS = 12
_MAX_LABELS = 50


def both(columns: list[Column], pair: Pair) -> tuple[Column, Column]:
    return columns[pair[0]], columns[pair[1]]


def _describes_rows(columns: list[Column], index: int) -> bool:
    """As a row number, a time, a rating or the name of a relation does. A sorted file's head shows few first ends."""
    column = columns[index]
    if column.counts_rows or column.kind in (Kind.STAMP, Kind.FRACTION):
        return True
    if column.is_handful:
        return not (index == 0 and column.is_sorted_in_runs and len(column.values) > 20)
    words, count = [it for it in columns if it is not column and it.kind is Kind.TEXT], len(column.distinct)
    is_few = column.kind is Kind.TEXT and count < min(len(column.values), _MAX_LABELS) and bool(index and words)
    return is_few and all(count < len(it.distinct) and not column.overlap(it) for it in words)


def _hold_alike_values(one: Column, other: Column) -> bool:
    if not (one.is_whole_numbers and other.is_whole_numbers):
        return one.kind is other.kind
    numbers = one.integers, other.integers
    return one.kind is other.kind and max(map(min, numbers)) <= 2 * min(map(max, numbers))


def left_by_values(columns: list[Column], pairs: list[Pair], has_sides: bool) -> list[Pair]:
    """The ends are the first two columns that do not describe the rows, unless two others share more values."""
    keys = [pair for pair in pairs if all(is_key_name(it.name or "") for it in both(columns, pair))]
    if len(pairs := keys if has_sides and keys else pairs) < 2:
        return pairs
    pairs = [pair for pair in pairs if share(map(operator.eq, *(it.cells for it in both(columns, pair)))) <= 0.9]
    pairs = [pair for pair in pairs if not any(it.name and it.counts_rows for it in both(columns, pair))] or pairs
    if not pairs:
        return []
    shared = {pair: Column.overlap(*both(columns, pair)) for pair in pairs}
    alike = [pair for pair in pairs if _hold_alike_values(*both(columns, pair))]
    describing = {index for pair in pairs for index in pair if _describes_rows(columns, index)}
    likely = [pair for pair in pairs if not describing & {*pair}]
    sharing = [pair for pair in alike if shared[pair] > MANY_SHARED]
    if len(alike) == 1 and alike == sharing and columns[alike[0][0]].kind is Kind.TEXT:  # numbers are shared by chance
        return alike if alike[0] in likely or not likely else pairs
    # In a small graph the ends have few values too.
    first = pairs[0] if pairs[0] in sharing or not likely else likely[0]
    one, other = both(columns, first)
    others = [shared[pair] for pair in alike if pair != first and (pair in likely or first not in likely)]
    apart = [pair for pair in likely if pair in alike and {*pair}.isdisjoint(first)]
    skipped = {index for pair in pairs for index in pair if index < first[1]} - {*first}
    if first == (0, 1) and one.name is None and first in alike and not (one.counts_rows or other.counts_rows):
        is_blind = len(one.cells) <= _FEW_ROWS or (one.is_sorted_in_runs and first in likely)
        is_outdone = max(others, default=0) > shared[first] + MANY_SHARED
        is_clear = is_blind or not (is_outdone or (apart and not (first in likely and first in sharing)))
    elif skipped:
        are_unlike = not any(skipped & {*pair} for pair in alike)
        is_clear = likely == [first] and first in alike and (are_unlike or sharing == [first])
    else:
        is_best = first in alike and (not others or shared[first] > max(*others, SOME_SHARED))
        if one.counts_rows or other.counts_rows:  # as a tree's children do, but row numbers share values with any ids
            is_best = is_best and not any(pair in likely for pair in alike)
        is_clear = (is_best and (first in likely or not apart)) or (likely == [first] and not sharing)
    return [first] if is_clear else sorted(pairs, key=lambda pair: (pair not in likely, -shared[pair]))
