"""Choose a node table's id column by how well a sample of each column matches the nodes of the edges.

The edges' first rows give a guess. The shards then test the same sample against all nodes, and may overturn it.
"""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tcl_spark.ingest.ends.names import names_a_fellow, names_an_id, rank_as_id
from tcl_spark.ingest.ends.values import Column, Kind, Sample
from tcl_spark.ingest.ids import IdRules, encode_ids
from tcl_spark.shards.arrays import Array, contains, distinct

_MAX_CANDIDATES = 16
_MAX_ROWS = 2048
_TIE = 0.9  # of the best column's matches
_ROW_NUMBERS = 0.7  # the weight of their matches where that is in doubt, since they match any ids that count up


class Key(NamedTuple):
    column: int
    spaces: tuple[str, ...]  # of the sides that the table lists; one empty prefix if there are none


class Nodes(NamedTuple):
    """What is known of the edges' nodes."""

    ids: Array  # sorted; at least those among the probes
    sizes: Mapping[str, int]  # by id space


def _single_labelled(column: Column, labels: Column) -> list[str]:
    """Its values that have one label."""
    found = defaultdict[str, set[str]](set)
    for value, label in zip(column.cells[:_MAX_ROWS], [*labels.cells, *[""] * _MAX_ROWS], strict=False):
        found[value] |= {label} - {""} if not labels.is_partition else set()
    return [value for value, own in found.items() if len(own) < 2]


def _is_index(column: Column) -> bool:
    """As a dataframe writes its own."""
    return column.name is not None and bool(re.fullmatch(r"(?i)|unnamed\W*\d+|_*index(_level_\d+_*)?", column.name))


class Candidates:
    """`ends` names the edges' columns in each id space. `stated` may fix the key's column, its id space or both.

    `kept` has the columns that are no candidates, with any label first.
    """

    def __init__(
        self, sample: Sample, kept: Sequence[int], ends: Mapping[str, list[str]], stated: tuple[int | None, str]
    ):
        self._sample, self._ends = sample, ends
        self._spaces = [stated[1]] if stated[1] else list(ends)
        names = [name for own in ends.values() for name in own]
        self._ranks = {i: rank_as_id(name, names) for i, name in enumerate(sample.names) if i not in kept}
        usable = [i for i in self._ranks if sample.columns[i].kind not in (Kind.NONE, Kind.TIME)]
        usable = sorted(usable, key=lambda i: -len(sample.columns[i].distinct))[:_MAX_CANDIDATES]
        columns = sorted({*usable, max(self._ranks, key=self._ranks.__getitem__)}) if stated[0] is None else [stated[0]]
        self._values = {i: _single_labelled(sample.columns[i], sample.columns[kept[0]]) for i in columns}

    def _ids(self, column: int, space: str, rules: IdRules) -> Array:
        ids = encode_ids(pa.array(self._values[column], pa.string()), space, rules)
        return ids.values.compress(~(ids.is_missing | ids.is_rounded))

    def probes(self, rules: IdRules) -> Array:
        """The ids that `best` asks about."""
        return distinct(np.concatenate([self._ids(i, space, rules) for i in self._values for space in self._spaces]))

    def best(self, nodes: Nodes, rows: int, rules: IdRules, unmatched: int | None = None) -> tuple[Key, list[str]]:
        """The key for a table of so many rows, and any warnings. No row at all matches in column `unmatched`."""
        found = {column: self._sides(column, nodes, rows, rules) for column in self._values}
        matches = {column: count for column, (_, count, _) in found.items()}
        columns = self._sample.columns
        matches = {index: count for index, count in matches.items() if not self._gives_way(index, matches, unmatched)}

        def discounted(index: int) -> float:
            column = columns[index]
            may_be_serial = column.counts_rows and column.name is not None and not any(self._ranks[index][:-2])
            return matches[index] * (_ROW_NUMBERS if may_be_serial else 1)

        # Row numbers that reach every node are as good as ids, unless another column does too.
        weights = {i: discounted(i) for i in matches} if rows < _TIE * sum(nodes.sizes.values()) else matches
        tied = [index for index, weight in weights.items() if weight >= _TIE * max(weights.values())]
        best = max(tied, key=lambda index: (self._lists_nodes(index), self._ranks[index]))
        spaces, _, warnings = found[best]
        rivals = [i for i, count in matches.items() if count >= _TIE * discounted(best) > 0 and i != best]
        if rivals := [index for index in rivals if self._values[index] != self._values[best]]:
            one, other = (self._sample.names[index] or index for index in (best, rivals[0]))
            warnings.append(
                f"Columns {one!r} and {other!r} of the node table both match the nodes. The job takes {one!r} for the "
                "ids. Give --node-id to confirm that, or to take the other."
            )
        return Key(best, spaces), warnings

    def _gives_way(self, index: int, matches: Mapping[int, int], unmatched: int | None) -> bool:
        """Row numbers and repeating values match by chance, so a column that is named like a key may come first."""
        columns, named = self._sample.columns, [other for other in matches if any(self._ranks[other][:-1])]
        keys = [other for other in named if columns[other].is_unique and not matches[other]]
        if _is_index(columns[index]) and columns[index].counts_rows:
            may_match_later = len(columns[index].cells) > _MAX_ROWS and set(keys) - {unmatched}
            return bool(may_match_later) or any(matches[other] and not _is_index(columns[other]) for other in named)
        return bool(keys) and not (index in named or columns[index].is_unique or names_an_id(columns[index].name or ""))

    def _lists_nodes(self, index: int) -> bool:
        """Whether it is more than a serial key, which would match just as well if the nodes are numbered densely."""
        column, name = self._sample.columns[index], self._sample.names[index]
        is_serial = column.counts_rows and column.integers == sorted(column.integers)
        is_key = any(self._ranks[index][:3]) or (names_an_id(name) and not names_a_fellow(name))
        return any(self._ranks[index][:2]) or (is_key and not is_serial)

    def _sides(self, column: int, nodes: Nodes, rows: int, rules: IdRules) -> tuple[tuple[str, ...], int, list[str]]:
        """The id spaces that a column lists, its sampled values that are nodes there, and any warning."""
        hits = {space: contains(nodes.ids, self._ids(column, space, rules)) for space in self._spaces}
        counts, name = {space: int(found.sum()) for space, found in hits.items()}, self._sample.names[column]
        named = [s for s in hits if s and name and (name in self._ends[s] or name.endswith(f":ID({s[:-1]})"))]
        if len(named) == 1 and 2 * counts[named[0]] >= max(counts.values()):
            return tuple(named), counts[named[0]], []
        if len(hits) == 1 or not np.all(list(hits.values()), axis=0).any():  # the sides share no id
            return tuple(hits), sum(counts.values()), []

        def jaccard(space: str) -> float:
            matched = min(counts[space] / len(hits[space]) * rows, nodes.sizes[space])
            return matched / (rows + nodes.sizes[space] - matched)

        best, other = sorted(hits, key=jaccard, reverse=True)
        flag = {space: f"--node-id {end}:{name or column}" for space, end in zip(hits, ("src", "dst"), strict=True)}
        warning = (
            "The node table's ids occur on both sides. It is taken to list the side of column "
            f"{self._ends[best][0]}. Give {flag[best]} to confirm that, or {flag[other]}."
        )
        return (best,), counts[best], [warning] * (2 * counts[other] >= counts[best])
