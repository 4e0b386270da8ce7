"""A table as edges: its two ends, and any time and values."""

from tcl_spark.ingest.chunks import EdgeReader
from tcl_spark.ingest.ends.choice import detected_ends
from tcl_spark.ingest.names import Ends, named_ends
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.source import Source, decimal_marks, declared
from tcl_spark.ingest.table import Selection, Table
from tcl_spark.ingest.values.ids import EXACT, IdRules
from tcl_spark.ingest.values.times import TimeRules
from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.graph import EDGES, taken_names


def _ends(table: Table, options: ReadOptions, taken: list[int]) -> Ends:
    where, sample = table.name, table.sample
    if table.ends:
        return Ends(*table.ends)
    if options.src is None or options.dst is None:
        return detected_ends(where, sample, taken, bool(options.bipartite))
    src = sample.find(where, "--src", options.src)
    dst = sample.find(where, "--dst", options.dst, src)
    if src == dst:
        raise InputError(f"--src and --dst name the same column of {where}.")
    known = named_ends(sample.names)
    if known and {known.src, known.dst} == {src, dst}:
        return Ends(src, dst, known.spaces if known.src == src else (known.spaces[1], known.spaces[0]))
    return Ends(src, dst)


def as_edges(table: Table, options: ReadOptions) -> Source:
    where, sample = table.name, table.sample
    values = [sample.find(where, "--edge-columns", column) for column in options.edge_columns or ()]
    time = [] if options.time is None else [sample.find(where, "--time", options.time)]
    ends, stated = _ends(table, options, time + values), options.bipartite
    if {ends.src, ends.dst} & {*time}:
        raise InputError(f"--time names an end of the edges in {where}. Choose the ends with --src and --dst.")
    spaces = ends.spaces
    if stated is False or not any(spaces):
        spaces = ("src:", "dst:") if stated or (stated is None and table.numbers_sides_apart) else ("", "")
    times = None
    if time:
        texts = sample.columns[time[0]].texts[: 0 if sample.columns[time[0]].has_time_type else None]
        times = TimeRules.of_sample(f"{where}: column {options.time!r}", texts, options, decimal_marks(table, options))
    columns = (ends.src, ends.dst, *time)
    kept = declared(table, "--edge-columns", values, columns, taken_names(EDGES, bool(time), has_labels=False))
    rules = EXACT if table.has_exact_ids else IdRules(placeholders=options.null is None)
    reader = EdgeReader(spaces, rules, options.null or (), times=times)
    return Source.of(table, Selection((*columns, *values), 2, spaces, kept), reader, ("src", "dst", "time"))
