"""Which two columns are the ends. Their names or their values must leave one pair, or else the job stops."""

import operator
import shlex
from collections.abc import Collection
from itertools import combinations

from tcl_spark.ingest.ends.cells import refuse_other_cells
from tcl_spark.ingest.names import (
    Ends,
    are_alike,
    is_attribute,
    is_end_word,
    is_key_name,
    is_node_key,
    name_two_kinds,
    named_ends,
    names_a_fellow,
    names_a_superior,
    names_an_id,
)
from tcl_spark.ingest.sample import Column, Kind, Sample, listing, share
from tcl_spark.runtime.errors import InputError

Pair = tuple[int, int]
_MAX_COLUMNS = 40
_SOME_SHARED = 0.05  # of two columns' values
_MANY_SHARED = 0.3
_FINER = 1.5  # times the distinct values, for one pair to be the nodes and the other their groups
_FEW_ROWS = 12
_MAX_LABELS = 50


def detected_ends(where: str, sample: Sample, taken: Collection[int], has_sides: bool) -> Ends:
    """The `taken` columns hold times or values."""
    columns = sample.columns
    free = [index for index in range(min(len(columns), _MAX_COLUMNS)) if index not in taken]
    usable = [index for index in free if _may_be_an_end(columns, index)]
    pairs = [(one, other) for one, other in combinations(usable, 2) if _go_together(columns[one], columns[other])]
    named = named_ends(["" if index in taken else name for index, name in enumerate(sample.names)])
    if named and not _may_be_taken_by_name(columns, named, pairs):
        named = None
    found = [(named.src, named.dst)] if named else [pair for pair in pairs if _pair_by_name(*_both(columns, pair))]
    if len(found) == 1 and not (named and any(named.spaces)):
        found += [pair for pair in pairs if _is_a_rival(columns, pair, found[0])]
    found = found or _left_by_values(columns, pairs, has_sides)
    if len(found) == 1 or len(columns) == 2:
        refuse_other_cells(where, *_both(columns, found[0] if found else (0, 1)))
    if len(found) != 1:
        raise _cannot_choose(where, sample, found)
    return named or Ends(*found[0])


def _both(columns: list[Column], pair: Pair) -> tuple[Column, Column]:
    return columns[pair[0]], columns[pair[1]]


def _may_be_taken_by_name(columns: list[Column], ends: Ends, pairs: list[Pair]) -> bool:
    pair = (min(ends.src, ends.dst), max(ends.src, ends.dst))
    return pair in pairs or (ends.is_certain and all(columns[end].kind is not Kind.TIME for end in pair))


def _may_be_an_end(columns: list[Column], index: int) -> bool:
    column = columns[index]
    if column.name is not None and (not column.name or is_attribute(column.name)):
        return False
    if column.is_partition and not is_end_word(column.name or ""):
        return any(other.overlap(column) > 0.5 for other in columns if not other.is_partition)
    if column.counts_rows and is_key_name(column.name or "") and any(it.name and not it.values for it in columns):
        return any(names_a_fellow(it.name or "") for it in columns)  # it would stand in for an end that is empty
    is_filled = 2 * len(column.values) > len(column.cells) or (column.values and (column.name or index < 2))
    return not column.cells or bool(is_filled and column.kind not in (Kind.NONE, Kind.TIME))


def _go_together(one: Column, other: Column) -> bool:
    if Kind.FRACTION in (one.kind, other.kind) and one.kind is not other.kind and not one.overlap(other):
        return False
    # A table of nodes or of events has a key, and beside it columns that do not point back at it.
    for key, column in ((one, other), (other, one)):
        is_key = key.is_unique and (is_node_key(key.name or "") or (is_key_name(key.name or "") and key.counts_rows))
        points_back = column.overlap(key) > _SOME_SHARED and not column.is_handful
        if is_key and not (
            points_back or _pair_by_name(key, column) or named_ends([key.name or "", column.name or ""])
        ):
            return False
    return True


def _pair_by_name(one: Column, other: Column) -> bool:
    """As payer and payee, user_id and friend_id, or id and manager_id."""
    names = [one.name or "", other.name or ""]
    for pointer, key in ((one, other), (other, one)):
        name, is_key = pointer.name or "", is_key_name(key.name or "") or names_an_id(key.name or "")
        points = key.is_unique if names_a_superior(name) else names_a_fellow(name) and not key.counts_rows
        if points and key.kind is pointer.kind and (is_key or (key.is_unique and key.overlap(pointer))):
            return True
    return one.kind is other.kind and bool(named_ends(names) or are_alike(*names) or all(map(is_end_word, names)))


def _is_a_rival(columns: list[Column], pair: Pair, chosen: Pair) -> bool:
    """A wide log has several pairs: accounts and their banks, or hosts and their ports."""
    (one, other), ends = _both(columns, pair), _both(columns, chosen)
    if {*pair} & {*chosen} or not all(
        it.kind in (Kind.INTEGER, Kind.TEXT) and not it.counts_rows for it in (one, other)
    ):
        return False
    have_many = not (one.is_handful or other.is_handful)
    do_share = have_many and one.overlap(other) > _MANY_SHARED
    are_ids = all(names_an_id(it.name or "") for it in (one, other)) and one.kind is other.kind
    size = len(one.distinct | other.distinct) / max(len(ends[0].distinct | ends[1].distinct), 1)
    are_named = are_ids or name_two_kinds(one.name or "", other.name or "")
    if have_many and size > _FINER and all(end.is_handful for end in ends) and (are_named or _pair_by_name(one, other)):
        return True
    if all(names_an_id(end.name or "") for end in ends):
        return size > _FINER and (_pair_by_name(one, other) or (are_ids and do_share))
    return are_ids or do_share or (_pair_by_name(one, other) and size > 1)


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
    return one.kind is other.kind and max(map(min, both := (one.integers, other.integers))) <= 2 * min(map(max, both))


def _left_by_values(columns: list[Column], pairs: list[Pair], has_sides: bool) -> list[Pair]:
    """The ends are the first two columns that do not describe the rows, unless two others share more values."""
    keys = [pair for pair in pairs if all(is_key_name(it.name or "") for it in _both(columns, pair))]
    if len(pairs := keys if has_sides and keys else pairs) < 2:
        return pairs
    pairs = [pair for pair in pairs if share(map(operator.eq, *(it.cells for it in _both(columns, pair)))) <= 0.9]
    pairs = [pair for pair in pairs if not any(it.name and it.counts_rows for it in _both(columns, pair))] or pairs
    if not pairs:
        return []
    shared = {pair: Column.overlap(*_both(columns, pair)) for pair in pairs}
    alike = [pair for pair in pairs if _hold_alike_values(*_both(columns, pair))]
    describing = {index for pair in pairs for index in pair if _describes_rows(columns, index)}
    likely = [pair for pair in pairs if not describing & {*pair}]
    sharing = [pair for pair in alike if shared[pair] > _MANY_SHARED]
    if len(alike) == 1 and alike == sharing and columns[alike[0][0]].kind is Kind.TEXT:  # numbers are shared by chance
        return alike if alike[0] in likely or not likely else pairs
    # In a small graph the ends have few values too.
    first = pairs[0] if pairs[0] in sharing or not likely else likely[0]
    one, other = _both(columns, first)
    others = [shared[pair] for pair in alike if pair != first and (pair in likely or first not in likely)]
    apart = [pair for pair in likely if pair in alike and {*pair}.isdisjoint(first)]
    skipped = {index for pair in pairs for index in pair if index < first[1]} - {*first}
    if first == (0, 1) and one.name is None and first in alike and not (one.counts_rows or other.counts_rows):
        is_blind = len(one.cells) <= _FEW_ROWS or (one.is_sorted_in_runs and first in likely)
        is_outdone = max(others, default=0) > shared[first] + _MANY_SHARED
        is_clear = is_blind or not (is_outdone or (apart and not (first in likely and first in sharing)))
    elif skipped:
        are_unlike = not any(skipped & {*pair} for pair in alike)
        is_clear = likely == [first] and first in alike and (are_unlike or sharing == [first])
    else:
        is_best = first in alike and (not others or shared[first] > max(*others, _SOME_SHARED))
        if one.counts_rows or other.counts_rows:  # as a tree's children do, but row numbers share values with any ids
            is_best = is_best and not any(pair in likely for pair in alike)
        is_clear = (is_best and (first in likely or not apart)) or (likely == [first] and not sharing)
    return [first] if is_clear else sorted(pairs, key=lambda pair: (pair not in likely, -shared[pair]))


def _cannot_choose(where: str, sample: Sample, candidates: list[Pair]) -> InputError:
    columns = sample.columns
    names = [str(index) if column.name is None else column.name for index, column in enumerate(columns)]

    def flags(pair: Pair) -> str:
        src, dst = (shlex.quote(names[end]) if names.count(names[end]) == 1 else end for end in pair)
        return f"--src {src} --dst {dst} (as in {listing([next(iter(columns[end].values), '') for end in pair])})"

    found = f"The columns found are {listing(names)}."
    if len(columns) < 2:
        return InputError(f"{where} has only one column, so it is no edge list. If it has more, give --delimiter.")
    if not candidates:
        return InputError(
            f"{where}: no two columns look like the ends of an edge, so it may be a table of nodes or of lists. "
            f"{found} If two of them are the ends, choose them with --src and --dst."
        )
    return InputError(
        f"{where}: cannot tell which two columns hold the ends of an edge. {found} Choose with --src and --dst, such "
        f"as {'; '.join(map(flags, candidates[:4]))}."
    )
