"""Find the columns that a schema names in a table. This reads only its first rows."""

from dataclasses import dataclass

from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.schemas.declared import Declared
from tcl_spark.ingest.schemas.rows import TableReader
from tcl_spark.ingest.source import Source, decimal_marks, declared
from tcl_spark.ingest.table import Input, Selection, Table
from tcl_spark.ingest.values.ids import IdRules
from tcl_spark.ingest.values.times import TimeRules
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.samples import MAX_COLUMNS


@dataclass(frozen=True)
class Opened:
    declared: Declared
    source: Source
    options: ReadOptions
    headings: list[str]  # of the selected columns: the references, any other key, any time, and the values

    @property
    def reader(self) -> TableReader:
        assert isinstance(self.source.reader, TableReader)
        return self.source.reader

    @property
    def key(self) -> str | None:
        return None if self.reader.key is None else self.headings[self.reader.key]

    @property
    def time(self) -> str | None:
        return self.headings[self.source.selection.ids] if self.reader.times else None

    @property
    def in_order(self) -> list[str]:
        """The headings, as the source has them."""
        return [heading for _, heading in sorted(zip(self.source.selection.columns, self.headings, strict=True))]


def _table(given: Input, table: Declared) -> Table:
    named = [name for name in (*table.references, table.key, table.time) if name is not None]
    layout = {name: value for name, value in table.layout.items() if name != "time_format"}
    opened = given.open(ReadOptions(**layout, node_columns=named), is_nodes=True)
    if opened.detected.get("header") is False and "header" not in table.layout and not named:
        raise InputError(f"cannot tell whether {opened.name} has a header. Give header = true or header = false.")
    return opened


def open_table(given: Input, table: Declared) -> Opened:
    opened = _table(given, table)
    where, sample = opened.name, opened.sample
    ids = [sample.find(where, "references", column) for column in table.references]
    key = None if table.key is None else sample.find(where, "key", table.key)
    ids += [key] if key is not None and key not in ids else []
    time = [] if table.time is None else [sample.find(where, "time", table.time)]
    left_out = [sample.find(where, "leave_out", column) for column in table.left_out]
    if len({*ids, *time, *left_out}) < len(ids + time + left_out):
        raise InputError("it names one column twice among its key, references, time and leave_out.")
    values = [place for place in range(len(sample.columns)) if place not in (*ids, *time, *left_out)]
    if len(values) + len(table.references) > MAX_COLUMNS or not ids + time + values:
        raise InputError(f"it must keep 1 to {MAX_COLUMNS} columns beside its key and its time. Check leave_out.")
    columns = declared(opened, "the table with leave_out", ids + time + values, (), ())
    public = [sample.find(where, "public", column) for column in table.public_columns]
    options = ReadOptions(
        **{**table.layout, "time_format": table.layout.get("time_format") if time or values else None},
        time=time[0] if time else None,
        edge_columns=values,
        public=[place for place in time + values if place in public or table.is_public],
    )
    times = None
    if time:
        texts = sample.columns[time[0]].texts[: 0 if sample.columns[time[0]].has_time_type else None]
        times = TimeRules.of_sample(f"{where}: column {table.time!r}", texts, options, decimal_marks(opened, options))
    rules, spaces = IdRules(placeholders=options.null is None), ("",) * len(ids)
    reader = TableReader(spaces, rules, options.null or (), key=None if key is None else ids.index(key), times=times)
    selection = Selection((*ids, *time, *values), len(ids), spaces, tuple(columns[len(ids + time) :]))
    source = Source.of(opened, selection, reader, [column.name for column in columns])
    return Opened(table, source, options, [column.name for column in columns])
