"""Weigh every pair of columns, and go ahead only if one is clearly best."""

import shlex
import unicodedata
from collections.abc import Sequence
from itertools import combinations

from tcl_spark.ingest.ends.cells import refuse_other_cells
from tcl_spark.ingest.ends.evidence import SOME_SHARED, scores_of
from tcl_spark.ingest.ends.names import (
    Ends,
    id_column,
    is_attribute,
    is_key_name,
    is_node_key,
    named_ends,
    names_a_fellow,
)
from tcl_spark.ingest.ends.values import Column, Kind, Sample
from tcl_spark.ingest.options import NodeColumns, ReadOptions
from tcl_spark.runtime.errors import InputError

_MARGIN = 3  # by which the best pair must beat the next
_MAX_COLUMNS = 40


def choose_ends(where: str, sample: Sample, options: ReadOptions) -> Ends:
    if ends := stated_ends(where, [column.name or "" for column in sample.columns], options):
        return ends
    ends = _weigh(where, sample)
    refuse_other_cells(where, sample.columns[ends.src], sample.columns[ends.dst])
    return ends


def stated_ends(where: str, names: Sequence[str], options: ReadOptions) -> Ends | None:
    """The ends that --src and --dst name. A name wins over an index, and indexes count from 0."""
    if options.src is None or options.dst is None:
        return None

    def find(flag: str, wanted: str | int, taken: int | None) -> int:
        if isinstance(wanted, str):
            for fold in (str, lambda name: unicodedata.normalize("NFC", name).casefold()):
                if found := [index for index, name in enumerate(names) if name and fold(name) == fold(wanted)]:
                    return found[-1] if found[0] == taken else found[0]
        if str(wanted).isdecimal() and int(wanted) < len(names):
            return int(wanted)
        raise InputError(f"{where} has no column {wanted!r} for {flag}. Its columns, from 0, are {_listing(names)}.")

    if isinstance(options, NodeColumns):
        if len(names) < 2:
            raise InputError(f"{where} has only one column, and a node table needs an id and a label.")
        label = find("--label", options.dst, None)
        key = id_column(names, label, options.ends) if options.src == "" else find("--node-id", options.src, label)
        if key == label:
            raise InputError(f"--node-id and --label name the same column of {where}.")
        return Ends(key, label, is_labelled=True)
    src = find("--src", options.src, None)
    dst = find("--dst", options.dst, src)
    if src == dst:
        raise InputError(f"--src and --dst name the same column of {where}.")
    known = named_ends(names)
    if known and {known.src, known.dst} == {src, dst}:
        return Ends(src, dst, known.spaces if known.src == src else (known.spaces[1], known.spaces[0]))
    return Ends(src, dst)


def _weigh(where: str, sample: Sample) -> Ends:
    columns, named = sample.columns, named_ends([column.name or "" for column in sample.columns])
    if named and named.is_certain and all(columns[end].kind is not Kind.TIME for end in (named.src, named.dst)):
        return named
    likely = (named.src, named.dst) if named else None
    pairs = list(combinations(range(min(len(columns), _MAX_COLUMNS)), 2))
    pairs = [pair for pair in pairs if not likely or set(pair) != set(likely)] + ([likely] if likely else [])
    scores = scores_of(sample, pairs, likely)
    ranked = sorted((pair for pair in pairs if _could_be_ends(sample, *pair)), key=lambda pair: -scores[pair])
    candidates = [pair for pair in ranked if scores[pair] > scores[ranked[0]] - _MARGIN + 1e-9]
    if len(candidates) == 1 and not _is_all_that_is_left(columns, *candidates[0]):
        return Ends(*candidates[0], is_certain=False)
    if len(columns) == 2:
        refuse_other_cells(where, *columns)
    raise _cannot_choose(where, columns, candidates)


def _could_be_ends(sample: Sample, one: int, other: int) -> bool:
    pair = [sample.columns[one], sample.columns[other]]
    if any(column.name is not None and (not column.name or is_attribute(column.name)) for column in pair):
        return False
    kinds = {column.kind for column in pair if column.cells}
    if kinds & {Kind.NONE, Kind.TIME} or (Kind.FRACTION in kinds and len(kinds) > 1 and not pair[0].overlap(pair[1])):
        return False
    # A table of nodes has a key, and beside it columns that do not point back at it.
    keys = [column for column in pair if is_node_key(column.name or "") and column.is_unique]
    return not keys or _points_back(pair[pair[0] is keys[0]], keys[0])


def _is_all_that_is_left(columns: list[Column], one: int, other: int) -> bool:
    """A serial key wins where the true end is empty or unusable, which is no reason to take it."""
    pair = (columns[one], columns[other])
    has_key = any(column.counts_rows and is_key_name(column.name or "") for column in pair)
    is_explained = any(names_a_fellow(column.name or "") for column in pair) or named_ends([c.name or "" for c in pair])
    return has_key and not is_explained and any(column.name and not column.values for column in columns)


def _points_back(column: Column, key: Column) -> bool:
    return names_a_fellow(column.name or "") or (column.overlap(key) > SOME_SHARED and not column.is_handful)


def _listing(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:30]) + (", ..." if len(names) > 30 else "")


def _cannot_choose(where: str, columns: list[Column], candidates: list[tuple[int, int]]) -> InputError:
    names = [str(index) if column.name is None else column.name for index, column in enumerate(columns)]

    def flags(pair: tuple[int, int]) -> str:
        src, dst = (
            shlex.quote(names[end] if names[end] and names.count(names[end]) == 1 else str(end)) for end in pair
        )
        return f"--src {src} --dst {dst} (as in {_listing([next(iter(columns[end].values), '') for end in pair])})"

    found = f"The columns found are {_listing(names)}."
    if len(columns) < 2:
        return InputError(f"{where} has only one column, so it is no edge list. If it has more, give --delimiter.")
    if not candidates:
        return InputError(
            f"{where}: no two columns look like the ends of an edge, so it may be a table of nodes or of lists. "
            f"{found} If two of them are the ends, choose them with --src and --dst."
        )
    return InputError(
        f"{where}: cannot tell which two columns hold the ends of an edge. {found} Choose with --src and --dst. "
        f"The likeliest are {'; '.join(map(flags, candidates[:4]))}."
    )


def id_spaces(ends: Ends, options: ReadOptions, is_bipartite: bool = False) -> tuple[str, str]:
    if options.bipartite is False:
        return ("", "")
    return ("src:", "dst:") if (options.bipartite or is_bipartite) and not any(ends.spaces) else ends.spaces
