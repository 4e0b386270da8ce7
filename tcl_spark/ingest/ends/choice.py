"""Which two columns are the ends. Their names or their values must leave one pair, or else the job stops."""

import shlex
from collections.abc import Collection
from itertools import combinations

from tcl_spark.ingest.ends.by_values import MANY_SHARED, SOME_SHARED, Pair, both, left_by_values
from tcl_spark.ingest.ends.cells import refuse_other_cells
from tcl_spark.ingest.names import (
    Ends,
    are_alike,
    is_attribute,
    is_directional,
    is_end_word,
    is_key_name,
    is_node_key,
    name_two_kinds,
    named_ends,
    names_a_fellow,
    names_a_superior,
    names_an_id,
)
from tcl_spark.ingest.sample import Column, Kind, Sample, listing
from tcl_spark.runtime.errors import InputError

_MAX_COLUMNS = 40
_FINER = 1.5  # times the distinct values, for one pair to be the nodes and the other their groups


def detected_ends(where: str, sample: Sample, taken: Collection[int], has_sides: bool) -> Ends:
    """The `taken` columns hold times or values."""
    columns = sample.columns
    free = [index for index in range(min(len(columns), _MAX_COLUMNS)) if index not in taken]
    usable = [index for index in free if _may_be_an_end(columns, index)]
    pairs = [(one, other) for one, other in combinations(usable, 2) if _go_together(columns[one], columns[other])]
    named = named_ends(["" if index in taken else name for index, name in enumerate(sample.names)])
    if named and not _may_be_taken_by_name(columns, named, pairs):
        named = None
    found = [(named.src, named.dst)] if named else [pair for pair in pairs if _pair_by_name(*both(columns, pair))]
    if len(found) == 1 and not (named and any(named.spaces)):
        found += [pair for pair in pairs if _is_a_rival(columns, pair, found[0])]
    found = found or left_by_values(columns, pairs, has_sides)
    if len(found) == 1 or len(columns) == 2:
        refuse_other_cells(where, *both(columns, found[0] if found else (0, 1)))
    if len(found) != 1:
        raise _cannot_choose(where, sample, found)
    src, dst = found[0]
    return named or (Ends(dst, src) if is_directional(sample.names[dst], sample.names[src]) else Ends(src, dst))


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
        could_point = column.kind is Kind.TEXT or is_key_name(column.name or "")  # an age matches an id by chance
        points_back = could_point and column.overlap(key) > SOME_SHARED and not column.is_handful
        are_named = _pair_by_name(key, column) or named_ends([key.name or "", column.name or ""])
        if is_key and not (points_back or are_named):
            return False
    return True


def _pair_by_name(one: Column, other: Column) -> bool:
    """As payer and payee, user_id and friend_id, or id and manager_id. `followers` would be a count."""
    names = [one.name or "", other.name or ""]
    for pointer, key in ((one, other), (other, one)):
        name, is_key = pointer.name or "", is_key_name(key.name or "") or names_an_id(key.name or "")
        points = key.is_unique if names_a_superior(name) else names_a_fellow(name) and not key.counts_rows
        if (
            points
            and not name.endswith("s")
            and key.kind is pointer.kind
            and (is_key or (key.is_unique and key.overlap(pointer)))
        ):
            return True
    return one.kind is other.kind and bool(named_ends(names) or are_alike(*names) or all(map(is_end_word, names)))


def _is_a_rival(columns: list[Column], pair: Pair, chosen: Pair) -> bool:
    """A wide log has several pairs: accounts and their banks, or hosts and their ports."""
    (one, other), ends = both(columns, pair), both(columns, chosen)
    could_be_nodes = all(it.kind in (Kind.INTEGER, Kind.TEXT) and not it.counts_rows for it in (one, other))
    if {*pair} & {*chosen} or not could_be_nodes:
        return False
    have_many = not (one.is_handful or other.is_handful)
    do_share = have_many and one.overlap(other) > MANY_SHARED
    are_ids = all(names_an_id(it.name or "") for it in (one, other)) and one.kind is other.kind
    size = len(one.distinct | other.distinct) / max(len(ends[0].distinct | ends[1].distinct), 1)
    are_named = are_ids or name_two_kinds(one.name or "", other.name or "")
    if have_many and size > _FINER and all(end.is_handful for end in ends) and (are_named or _pair_by_name(one, other)):
        return True
    if all(names_an_id(end.name or "") for end in ends):
        return size > _FINER and (_pair_by_name(one, other) or (are_ids and do_share))
    return are_ids or do_share or (_pair_by_name(one, other) and size > 1)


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
