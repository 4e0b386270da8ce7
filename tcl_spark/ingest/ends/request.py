"""A table as edges."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from tcl_spark.ingest.chunks import EdgeReader, Splitter
from tcl_spark.ingest.columns.choice import Wanted
from tcl_spark.ingest.ends.cells import look_like_two_kinds
from tcl_spark.ingest.ends.choice import detected_ends
from tcl_spark.ingest.ends.names import Ends, named_ends
from tcl_spark.ingest.ends.values import Column, Sample, share
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.request import Request, Selection, find_column
from tcl_spark.ingest.text.counts import doubt_about_first_row
from tcl_spark.ingest.text.lines import SPACES
from tcl_spark.ingest.text.shapes import refuse_halves_of_names, refuse_other_shapes
from tcl_spark.ingest.text.table import TextTable
from tcl_spark.ingest.times import TimeRules
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.schema import taken_names

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_AFTER_A_TIME = re.compile(r"(?i)[ap]m|Z|UTC|GMT|[+-]\d\d:?\d\d")


class EdgeRequest(Request):
    def __init__(self, options: ReadOptions) -> None:
        super().__init__(options, options.src, options.dst, options.time, *options.edge_columns or ())
        taken = taken_names("edges", options.time is not None, has_labels=False)
        self._wanted = Wanted("--edge-columns", options.edge_columns or (), taken)

    def needs_values(self, names: Sequence[str]) -> bool:
        ends = named_ends(names)
        are_known = self.layout.src is not None or (ends and ends.is_certain and len(names) < 4)  # no room for a rival
        return self.layout.time is not None or not are_known

    def choose(self, where: str, sample: Sample) -> Selection:
        selection = self._selection(sample, self._ends(where, self._masked(where, sample)))
        return self._wanted.added_to(where, sample, self._with_time(where, sample, selection))

    def choose_in_text(self, table: TextTable, sample: Sample) -> Selection:
        records = table.records
        ends = self._ends_in_text(table, self._masked(table.head.name, sample))
        selection = self._with_time(table.head.name, sample, self._selection(sample, ends, _declares_two_sides(table)))
        selection = self._wanted.added_to(table.head.name, sample, _with_time_of_day(table, sample, selection))
        if table.start or records.convention or self.layout.header is not None:
            return selection
        doubts = doubt_about_first_row(table.head.name, records.rows, records.delimiter)
        return selection._replace(warnings=selection.warnings + doubts)

    def reader(self, splitter: Splitter, selection: Selection) -> EdgeReader:
        return EdgeReader(splitter, selection.spaces, times=selection.times)

    def describe(self, names: Sequence[str | int], selection: Selection) -> dict[str, Any]:
        found: dict[str, Any] = dict(zip(("src", "dst", "time"), names[: len(selection.without_values)], strict=False))
        columns = {"columns": [column.name for column in selection.values]} if selection.values else {}
        return found | columns | {"bipartite": any(selection.spaces)}

    def _masked(self, where: str, sample: Sample) -> Sample:
        """With cells that cannot be taken for an end, in the columns of times and values."""
        columns, places = list(sample.columns), self._wanted.places(where, sample)
        places += [] if self.layout.time is None else [find_column(where, sample, "--time", self.layout.time)]
        for place in places:
            columns[place] = replace(columns[place], cells=["1970-01-01"] * len(columns[place].cells))
        return sample._replace(columns=columns)

    def _with_time(self, where: str, sample: Sample, ends: Selection) -> Selection:
        if self.layout.time is None:
            return ends
        if (time := find_column(where, sample, "--time", self.layout.time)) in ends.columns:
            raise InputError(f"--time names an end of the edges in {where}. Choose the ends with --src and --dst.")
        rules = TimeRules.of_sample(
            f"{where}: column {self.layout.time!r}", sample.columns[time], self.layout.time_format
        )
        return ends._replace(columns=(*ends.columns, time), times=rules)

    def _ends(self, where: str, sample: Sample) -> Ends:
        if self.layout.src is None or self.layout.dst is None:
            return detected_ends(where, sample, bool(self.layout.bipartite))
        src = find_column(where, sample, "--src", self.layout.src)
        dst = find_column(where, sample, "--dst", self.layout.dst, src)
        if src == dst:
            raise InputError(f"--src and --dst name the same column of {where}.")
        known = named_ends(sample.names)
        if known and {known.src, known.dst} == {src, dst}:
            return Ends(src, dst, known.spaces if known.src == src else (known.spaces[1], known.spaces[0]))
        return Ends(src, dst)

    def _ends_in_text(self, table: TextTable, sample: Sample) -> Ends:
        head, records = table.head, table.records
        if self.layout.src is not None:
            return self._ends(head.name, sample)
        if records.convention in ("Matrix Market", "KONECT") and not table.names:
            return Ends(0, 1)
        if records.convention is None and not named_ends(table.header):
            has_corner = table.header and not table.header[0]
            refuse_other_shapes(head, records.rows if has_corner else table.data, records.delimiter)
        # A column that only a few rows reach is no end.
        reached = max(table.width, len(table.names), 2)
        columns = [c if i < reached or c.is_partition else Column(c.name, [""]) for i, c in enumerate(sample.columns)]
        ends = self._ends(head.name, sample._replace(columns=columns))
        if records.delimiter == SPACES and not table.names:
            refuse_halves_of_names(head.name, columns[: ends.src + 1])
        return ends

    def _selection(self, sample: Sample, ends: Ends, declares_two_sides: bool = False) -> Selection:
        stated, spaces, warnings = self.layout.bipartite, ends.spaces, ends.warnings
        if stated is False or not any(spaces):
            spaces = ("src:", "dst:") if stated or (stated is None and declares_two_sides) else ("", "")
        one, other = sample.columns[ends.src], sample.columns[ends.dst]
        if stated is None and not any(spaces) and look_like_two_kinds(one, other, sample.is_whole):
            warnings += (
                f"Columns {one.name or ends.src!r} and {other.name or ends.dst!r} look like separate id spaces, but "
                "the same number in both is read as one node. Give --bipartite to keep them apart, or --no-bipartite "
                "to confirm.",
            )
        return Selection((ends.src, ends.dst), 2, spaces, warnings)


def _with_time_of_day(table: TextTable, sample: Sample, selection: Selection) -> Selection:
    """Between spaces, 2024-01-31 12:00 is two fields."""
    after = sample.columns[selection.columns[-1] + 1 :] if selection.times else []
    if table.records.delimiter != SPACES or not after or share(map(_TIME_OF_DAY.match, after[0].values)) < 0.5:
        return selection
    are_zones = all(_AFTER_A_TIME.fullmatch(value) for column in after[1:] for value in column.values)
    if are_zones and max(selection.columns) == selection.columns[-1]:
        return selection._replace(joins_rest=True)
    raise InputError(
        f"{table.head.name}: a space parts each date from its time of day, as it parts the columns. Put quotes round "
        "the times, or a T in place of that space."
    )


def of_a_graph(request: Request) -> EdgeRequest:
    """For edges whose columns are known to be `src` and `dst`."""
    return EdgeRequest(replace(request.layout, src="src", dst="dst"))


def _declares_two_sides(table: TextTable) -> bool:
    records = table.records
    if records.convention == "Matrix Market" and table.counts is not None:
        return len(set(records.lines[0].split()[:2])) > 1
    return bool(records.convention == "KONECT" and re.match(r"%\s*bip", records.comments[0]))
