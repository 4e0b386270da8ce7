"""Two columns that were chosen rightly, and still do not hold what they seem to."""

import re
from collections import Counter

from tcl_spark.ingest.sample import Column, share
from tcl_spark.runtime.errors import InputError

_OVERRULE = "If these are the ids as they stand, name the columns with --src and --dst."
_BRACKETS = {"(": ")", "[": "]", "{": "}"}


def refuse_other_cells(where: str, one: Column, other: Column) -> None:
    for column, partner in ((one, other), (other, one)):
        if example := _stray_mark_in(column, partner):
            raise InputError(
                f"{where}: an end of each row has stray punctuation, as in {example[:60]!r}. Remove "
                f"it, or give --delimiter. {_OVERRULE}"
            )
        if example := _list_in(column, partner):
            raise InputError(
                f"{where} has a list in a cell, as in {example[:60]!r}. Export one pair of node ids a row, with "
                f"explode or unnest. {_OVERRULE}"
            )
    keys = [{found[0] if (found := re.match(r"\w+=(?=[^=])", v)) else None for v in c.values} for c in (one, other)]
    if all(len(found) == 1 and None not in found for found in keys) and keys[0] != keys[1]:
        raise InputError(f"{where} has fields as name=value, as in {one.values[0][:60]!r}. Export CSV instead.")


def _list_in(column: Column, partner: Column) -> str | None:
    """Cells that fall into pieces which are ids like the other column's."""
    for mark in ",;| ":
        if any(mark in value for value in partner.values):
            continue
        lists = [value for value in set(column.values) if mark in value or value[0] + value[-1] in ("[]", "{}")]
        pieces = [piece for value in lists for word in value.split(mark) if (piece := word.strip("[]{}()'\" "))]
        if partner.is_whole_numbers:
            is_grouped = all(re.fullmatch(r"\d{1,3}([, ]\d{3})+", value) for value in lists)
            are_ids = share(piece.isdecimal() for piece in pieces) > 0.9 and not (is_grouped and len(lists) < 3)
        else:
            is_bracketed = (
                share(v[0] == "[" for v in column.values) > 0.9 > 9 * share(v[0] == "[" for v in partner.values)
            )
            are_ids = is_bracketed or share(piece in partner.distinct for piece in pieces) > 0.25
        if pieces and are_ids and len(lists) >= 0.02 * len(column.distinct):
            return min(lists, key=lambda value: (mark not in value, value))
    return None


def _loose_mark(value: str) -> str:
    """Punctuation at either end that nothing in the value accounts for."""
    for opening, closing in _BRACKETS.items():
        if value.count(opening) != value.count(closing):
            return opening if value.count(opening) > value.count(closing) else closing
    return value[-1] if value[-1] in ",;:" else ""


def _stray_mark_in(column: Column, partner: Column) -> str | None:
    marks = Counter(map(_loose_mark, column.values))
    mark = max(marks, key=marks.__getitem__, default="")
    is_shared = mark not in "()[]{}" and share(_loose_mark(value) == mark for value in partner.values) >= 0.1
    is_stray = mark and marks[mark] > 0.6 * len(column.values) and not is_shared
    return next(value for value in column.values if _loose_mark(value) == mark) if is_stray else None
