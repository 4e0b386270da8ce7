"""Whether the two ends are two kinds of node, so that 1 in one column and 1 in the other are different nodes."""

import operator

from tcl_spark.ingest.ends.by_values import MANY_SHARED
from tcl_spark.ingest.names import name_one_kind, name_two_kinds
from tcl_spark.ingest.sample import Column, Kind, share
from tcl_spark.ingest.source import Source
from tcl_spark.runtime.errors import InputError

_STRAY_SHARE = 0.05  # of the nodes, which may be at both ends by chance


def are_named_as_sides(one: Column, other: Column) -> bool:
    are_shared = Kind.TEXT is one.kind is other.kind and one.overlap(other) > MANY_SHARED  # numbers are, by chance
    return bool(one.name and other.name and name_two_kinds(one.name, other.name) and not are_shared)


def _count_apart(one: Column, other: Column, is_whole: bool) -> bool:
    """Each counts from the start, one of them without gaps and much less far, and neither is always the lower."""
    if not Kind.INTEGER is one.kind is other.kind:
        return False
    small, large = sorted((one, other), key=lambda column: max(column.integers))
    is_dense = len(small.distinct) >= 0.95 * max(small.integers) >= 20 and min(large.integers) <= 1
    lower = share(map(operator.lt, small.integers, large.integers))
    is_fair_sample = is_whole or not (one.is_sorted_in_runs or other.is_sorted_in_runs)
    return is_fair_sample and is_dense and max(large.integers) >= 1.5 * max(small.integers) and lower < 0.995


def refuse_mixed_sides(source: Source, at_both_ends: float) -> None:
    """For edges of whose nodes that share is in both columns."""
    one, other = source.columns[:2]
    if one.name and other.name and name_one_kind(one.name, other.name):
        return
    are_nearly_apart = one.name and other.name and at_both_ends < _STRAY_SHARE
    if are_named_as_sides(one, other) or are_nearly_apart or _count_apart(one, other, source.table.sample.is_whole):
        raise InputError(
            f"{source.name}: columns {source.names['src']!r} and {source.names['dst']!r} may number different things, "
            "and some ids are in both. Give --bipartite if so, or else --no-bipartite."
        )
