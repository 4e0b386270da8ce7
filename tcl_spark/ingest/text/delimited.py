"""Open delimited text, whose part files may each be laid out in their own way."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property, partial

from tcl_spark.ingest.files.listing import FileSet, unlike_the_rest
from tcl_spark.ingest.files.partitions import partition_columns
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.sample import Column, Sample
from tcl_spark.ingest.table import Part, Selection, Table
from tcl_spark.ingest.text.counts import doubtful_first_row
from tcl_spark.ingest.text.fields import CTRL_A, PADDING, SPACES, whole_records
from tcl_spark.ingest.text.head import Head, read_head
from tcl_spark.ingest.text.layout import Layout, layout_of
from tcl_spark.ingest.text.lines import UNCLOSED_QUOTE
from tcl_spark.ingest.text.punctuation import rows_of, trimmed
from tcl_spark.ingest.text.records import can_span_lines, convention_in
from tcl_spark.ingest.text.scans import part_of
from tcl_spark.ingest.text.shapes import has_time_of_day_apart, refuse_communities, refuse_unquoted_spaces
from tcl_spark.runtime.errors import InputError
from tcl_spark.storage.location import FileInfo

_DELIMITER_NAMES = {SPACES: "spaces", "\t": "tab", ",": "comma", ";": "semicolon", "|": "pipe", CTRL_A: "Ctrl-A"}
Groups = list[tuple[Layout, list[FileInfo]]]


@dataclass(frozen=True)
class _Text:
    files: FileSet
    heads: dict[int, Head]
    groups: Groups
    options: ReadOptions
    is_nodes: bool

    @property
    def first(self) -> Layout:
        return self.groups[0][0]

    @cached_property
    def columns(self) -> list[Column]:
        return self.first.columns + partition_columns(self.files, self.first.names)

    def table(self) -> Table:
        first, records = self.first, self.first.records
        detected = {
            "format": "text",
            "convention": records.convention or convention_in(first.lines.header),
            "compression": " in ".join(reversed(self.heads[0].layers)) or None,
            "encoding": first.encoding.upper(),
            "delimiter": _DELIMITER_NAMES.get(records.delimiter, repr(records.delimiter)),
            "header": bool(first.lines.header),
            "files": len(self.files.files),
        } | ({"multiline": True} if any(layout.multiline for layout, _ in self.groups) else {})
        is_matrix = records.convention == "Matrix Market"
        is_oblong = is_matrix and first.counts is not None and len(set(records.lines[0].split()[:2])) > 1
        is_konect = records.convention == "KONECT"
        return Table(
            str(self.files.given),
            detected,
            Sample(self.columns, self.heads[0].is_whole_file),
            self.parts,
            self.revised,
            ends=(0, 1) if (is_matrix or is_konect) and not first.names and self.options.src is None else None,
            says_directed=records.says_directed,
            numbers_sides_apart=is_oblong or bool(is_konect and re.match(r"%\s*bip", records.comments[0])),
        )

    def parts(self, selection: Selection) -> list[Part]:
        first, where, joins_rest = self.first, self.heads[0].name, False
        keys = [self.columns[index].name if self.columns[index].is_partition else None for index in selection.columns]
        inside = [index for index in selection.columns if index < len(first.columns)]
        if self.is_nodes and self.options.label is not None and not first.names:
            refuse_communities(where, first.data, self.columns[selection.columns[1]])
        if first.lines.delimiter == SPACES:
            are_named = self.is_nodes or self.options.src is not None
            refuse_unquoted_spaces(where, first.columns, first.data, inside, are_named)
            if self.options.time is not None and not self.is_nodes:
                joins_rest = has_time_of_day_apart(where, first.columns, selection.columns)
        parts = []
        for layout, files in self.groups:
            places = tuple(_place_in(layout, files[0], first, index) for index in inside)
            form = replace(layout.lines, columns=places, are_all_ids=selection.ids == len(keys), joins_rest=joins_rest)
            if form.width and not form.header:
                form = replace(form, width=max(form.width, max(places, default=0) + 1))
            width = 0 if self.options.multiline else max(form.width, layout.width)
            join = partial(whole_records, form.delimiter, width) if layout.multiline else None
            own = replace(self.files, files=files)
            parts.append(part_of(own, self.heads.values(), layout.encoding, form.split, keys, join))
        return parts

    def revised(self, counts: Counter[str]) -> Table | None:
        may_span = counts[f"bad:{UNCLOSED_QUOTE}"] and not self.options.skip_bad_rows
        are_edges = self._are_numbers_edges(counts)
        groups = []
        for layout, files in self.groups:
            form, multiline = (
                layout.lines,
                layout.multiline or bool(may_span and can_span_lines(layout.lines.delimiter)),
            )
            if are_edges:  # then a header of numbers that recurs only repeats an edge
                layout = replace(layout, lines=replace(form, numbers=(), header=() if form.numbers else form.header))
            groups.append((replace(layout, multiline=multiline, counts=None if are_edges else layout.counts), files))
        return None if groups == self.groups else replace(self, groups=groups).table()

    def _are_numbers_edges(self, counts: Counter[str]) -> bool:
        """A first line of numbers was dropped wherever it occurs. It is an edge if it recurs, or counts no rows."""
        if counts["skipped:numbers"] > sum(len(files) for layout, files in self.groups if layout.lines.numbers):
            return True
        claims = [(it.counts, it, files) for it, files in self.groups if it.counts and it.counts.edges is not None]
        claimed = sum((found.edges or 0) * len(files) for found, _, files in claims)
        is_borne_out = counts["rows"] in (claimed, 2 * claimed)
        for found, layout, files in claims:
            if found.could_be_an_edge == is_borne_out:
                raise doubtful_first_row(str(files[0].location), layout.lines.numbers[0])
        return bool(claims) and not is_borne_out


def _place_in(layout: Layout, file: FileInfo, first: Layout, index: int) -> int:
    """Of the first part's column, in a part that may order its columns otherwise."""
    if not layout.names or layout.names == first.names:
        return index
    names, wanted = [name.casefold() for name in layout.names], (first.columns[index].name or "").casefold()
    if not wanted or names.count(wanted) != 1:
        raise unlike_the_rest(str(file.location))
    return names.index(wanted)


def _layout_like(first: Layout, head: Head, options: ReadOptions, is_nodes: bool, keys: list[str]) -> Layout | None:
    """The layout of a further part file, given that of the first."""
    form = first.lines
    bare = [line.strip(PADDING + form.delimiter) for line in head.lines[:100]]
    if form.header and {*form.preamble, *form.numbers} <= set(bare) and head.encoding == first.encoding:
        return first
    own = layout_of(head, options, is_nodes, keys, may_count=first.counts is not None)
    if own is None or own.lines.header:
        return own
    # A part may hold names where another happens to hold none, but not in one end alone.
    pairs = [pair for pair in zip(own.columns[:2], first.columns, strict=False) if pair[0].values and pair[1].values]
    has_other_kind = sum(ours.is_whole_numbers != theirs.is_whole_numbers for ours, theirs in pairs) == 1 < len(pairs)
    widths = {own.width, *(len(trimmed(row)) for row in rows_of(own.records.lines[:100], form.delimiter))}
    if has_other_kind or first.width not in widths:
        raise unlike_the_rest(head.name)
    # A file cut into parts has its header in the first part only.
    header, width = ((), own.lines.width) if form.numbers else (form.header, form.width)
    return replace(own, lines=replace(own.lines, header=header, width=width, spaced_rows=form.spaced_rows))


def open_delimited(files: FileSet, heads: dict[int, Head], options: ReadOptions, is_nodes: bool) -> Table:
    groups: dict[Layout, list[FileInfo]] = {}
    keys = [column.name or "" for column in partition_columns(files)]
    for index, head in heads.items():
        first = next(iter(groups), None)
        layout = (
            _layout_like(first, head, options, is_nodes, keys) if first else layout_of(head, options, is_nodes, keys)
        )
        if layout is not None:
            groups.setdefault(layout, []).append(files.files[index])
        elif not head.is_whole_file:
            raise InputError(f"{head.name} begins with megabytes of comments or blank lines, and no row.")
    if len(heads) < len(files.files):
        if len(groups) != 1:
            heads = {index: read_head(file, options.encoding) for index, file in enumerate(files.files)}
            return open_delimited(files, heads, options, is_nodes)
        groups = dict.fromkeys(groups, files.files)
    if not groups:
        raise InputError(f"{files.given} has only comments and blank lines, so there are no edges.")
    return _Text(files, heads, list(groups.items()), options, is_nodes).table()
