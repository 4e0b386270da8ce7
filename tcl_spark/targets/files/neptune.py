"""Gremlin CSV for Amazon Neptune's bulk loader. It is checked against the specification only."""

import re
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.schema.graph import OutputTable, Relation, VertexTable
from tcl_spark.shards.arrays import Array
from tcl_spark.targets.files.folder import FolderTarget
from tcl_spark.targets.files.labelled import labels_of
from tcl_spark.targets.files.survey import Finding, Survey
from tcl_spark.targets.files.text import Order, TextTable, header_line, iso_times, without_decimal

_FOLDER = "csv"  # the loader takes every file below its source, so the manifest must lie outside
_TYPES = {"tinyint": "Byte", "smallint": "Short", "int": "Int", "bigint": "Long", "float": "Float", "double": "Double"}
_TYPES |= {"boolean": "Bool", "string": "String", "date": "Date", "timestamp": "Date", "timestamp_ntz": "Date"}


def _edge_ids(rows: pa.RecordBatch, numbers: Array | None) -> pa.Array:
    """They follow from the rows alone. Text ids may hold the separator, so the first one's length goes before them."""
    src, dst = rows["src"], rows["dst"]
    parts = [pc.utf8_length(src), src, dst] if pa.types.is_string(src.type) else [src, dst]
    parts += [] if numbers is None else [pa.array(numbers)]
    return pc.binary_join_element_wise("e", *(part.cast(pa.string()) for part in parts), "_")


def _fields(table: OutputTable, units: dict[str, str], rows: pa.RecordBatch, numbers: Array) -> list[pa.Array]:
    own = [_edge_ids(rows, numbers if table.is_log else None)] if isinstance(table, Relation) else []
    own += [*(rows[name] for name in table.ids), labels_of(table, rows)]
    return own + [iso_times(rows[name], unit) for name, unit in units.items()]


class Neptune(FolderTarget):
    kinds = ("neptune",)
    unfit_name = r"^~|[\s,\\]"
    rule_for_names = "Neptune's headers cannot hold a space, a comma, a backslash or a ~ in front"

    def text(self, table: OutputTable, found: Survey) -> TextTable:
        headings = ["~id", "~from", "~to", "~label"] if isinstance(table, Relation) else ["~id", "~label"]
        units = {}
        for name, kind in self.columns(table).items():
            heading, has_fraction = table.headings[name], found.has(Finding.FRACTION, name)
            held = "string" if has_fraction else without_decimal(kind, name, found)
            if held == "string" != kind:
                self.warnings.append(
                    f"Column {heading!r} arrives as text, since no type of Neptune's keeps its digits."
                )
            escaped = heading.replace(":", "\\:")
            headings.append(f"{escaped}:{_TYPES[held]}" + "(single)" * isinstance(table, VertexTable))
            units[name] = "us" if has_fraction else "s"
        fields = partial(_fields, table, units)
        order = Order.GROUPED if isinstance(table, Relation) and table.is_log else Order.NONE
        return TextTable(
            table, f"{_FOLDER}/{table.name}", fields, self.source.rows(table), order, header_line(headings)
        )

    def summary(self, manifest: dict[str, Any]) -> dict[str, str]:
        source = re.sub(r"^s3[an]:", "s3:", f"{self.root / _FOLDER}/")
        load = f"give Neptune's loader the format csv, and {'' if source.startswith('s3:') else 'a copy on S3 of '}"
        note = "these files are checked against Neptune's specification only"
        return super().summary(manifest) | {"Load": f"{load}{source} as its source", "Note": note}
