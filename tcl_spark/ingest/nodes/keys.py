"""Which columns of a node table could be its ids: those whose first rows are nodes of the edges."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tcl_spark.ingest.names import is_attribute, is_index_name, is_node_key, names_a_fellow, names_an_id
from tcl_spark.ingest.sample import Kind, Sample
from tcl_spark.ingest.values.ids import IdRules, encode_ids
from tcl_spark.schema.columns import names_a_key
from tcl_spark.shards.arrays import Array, contains, distinct

_MAX_CANDIDATES = 16
_MAX_ROWS = 2048
_AS_WELL = 0.9  # of the best column's matches
_AS_WELL_AS_SERIAL = 0.5  # a serial key matches any nodes that are numbered without gaps


class Key(NamedTuple):
    column: int
    spaces: tuple[str, ...]  # of the sides that the table lists; one empty prefix if there are none


class Candidates:
    """`ends` names the edges' columns in each id space that the table may list."""

    def __init__(self, sample: Sample, columns: Collection[int], ends: Mapping[str, list[str]]) -> None:
        self._sample, self._ends = sample, ends
        usable = [index for index in columns if sample.columns[index].kind not in (Kind.NONE, Kind.TIME)]
        usable = [index for index in usable if self._is_index(index) or not is_attribute(sample.names[index])]
        self._columns = sorted(usable or columns, key=lambda i: -len(sample.columns[i].distinct))[:_MAX_CANDIDATES]
        self._columns.sort(key=lambda index: (not self._is_named(index), index))

    def _ids(self, column: int, space: str, rules: IdRules) -> Array:
        ids = encode_ids(pa.array(self._sample.columns[column].cells[:_MAX_ROWS], pa.string()), space, rules)
        return ids.values.compress(~(ids.is_missing | ids.is_rounded))

    def probes(self, rules: IdRules) -> Array:
        """The ids that `fitting` asks about."""
        return distinct(np.concatenate([self._ids(i, space, rules) for i in self._columns for space in self._ends]))

    def _is_index(self, index: int) -> bool:
        name = self._sample.columns[index].name
        return name is not None and is_index_name(name)

    def _is_serial(self, index: int) -> bool:
        numbers = self._sample.columns[index].integers
        return bool(numbers) and numbers[0] in (0, 1) and numbers == list(range(numbers[0], numbers[0] + len(numbers)))

    def _is_named(self, index: int) -> bool:
        name = self._sample.names[index]
        is_key = is_node_key(name) or names_a_key(name) or names_an_id(name)
        return bool(self._sides_named(index)) or (is_key and not names_a_fellow(name))

    def _sides_named(self, index: int) -> list[str]:
        """The id spaces whose ends have its name, or that Neo4j's header gives it."""
        name = self._sample.names[index]
        marks = {space: (":ID", f":ID({space[:-1]})") if space else (":ID",) for space in self._ends}
        is_neo4j = ":ID(" in name and not any(self._ends)
        return [space for space, own in self._ends.items() if name in own or name.endswith(marks[space]) or is_neo4j]

    def fitting(self, nodes: Array, rules: IdRules, unmatched: int | None = None) -> list[Key]:
        """The best comes first. `nodes` are sorted, and no row at all is among them in column `unmatched`."""
        columns, found = self._sample.columns, {index: self._sides(index, nodes, rules) for index in self._columns}
        matches = {index: count for index, (_, count) in found.items()}
        # Row numbers and repeating values match by chance, so they give way to a column that is named like a key.
        numbering = [index for index in matches if self._is_index(index) and self._is_serial(index)]
        is_long = len(columns[self._columns[0]].cells) > _MAX_ROWS
        keys = [i for i in matches if self._is_named(i) and (matches[i] or (is_long and i != unmatched))]
        if any(columns[index].is_unique for index in keys):
            sound = [index for index in matches if columns[index].is_unique and not self._is_index(index)]
            matches = {index: count for index, count in matches.items() if index in keys or index in sound}
        best = max(matches, key=lambda index: (matches[index], index not in numbering))
        least = dict.fromkeys(matches, _AS_WELL)
        least |= dict.fromkeys(keys, _AS_WELL_AS_SERIAL) if self._is_serial(best) else {}
        fits = [
            i for i in matches if matches[i] >= least[i] * matches[best] > 0 and columns[i].cells != columns[best].cells
        ]
        fits = [index for index in fits if columns[index].is_unique or not columns[best].is_unique]
        fits = [index for index in (best, *fits) if index not in numbering] or [best]
        fits = [index for index in fits if self._sides_named(index)] or fits
        return [Key(index, spaces) for index in fits for spaces in found[index][0]]

    def _sides(self, column: int, nodes: Array, rules: IdRules) -> tuple[list[tuple[str, ...]], int]:
        """Each way in which a column may list the sides, and how many of its sampled values are nodes."""
        ids = {space: self._ids(column, space, rules) for space in self._ends}
        hits = {space: contains(nodes, own) for space, own in ids.items()}
        counts = {space: len(distinct(own.compress(hits[space]))) for space, own in ids.items()}
        if len(named := self._sides_named(column)) == 1 and 2 * counts[named[0]] >= max(counts.values()):
            return [tuple(named)], counts[named[0]]
        if len(hits) == 1 or not np.all(list(hits.values()), axis=0).any():  # the sides share no id
            return [tuple(hits)], sum(counts.values())
        best, other = sorted(counts, key=counts.__getitem__, reverse=True)
        return [(best,), (other,)] if 2 * counts[other] >= counts[best] else [(best,)], counts[best]
