"""Gremlin CSV for Amazon Neptune's bulk loader. It is checked against the specification only."""

import re
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.shards.arrays import Array
from tcl_spark.targets.files.folder import FolderTarget
from tcl_spark.targets.files.labelled import EDGE, node_labels
from tcl_spark.targets.files.survey import Finding, Survey
from tcl_spark.targets.files.text import Order, TextTable, header_line, iso_times, without_decimal

_FOLDER = "csv"  # the loader takes every file below its source, so the manifest must lie outside
_TYPES = {"tinyint": "Byte", "smallint": "Short", "int": "Int", "bigint": "Long", "float": "Float", "double": "Double"}
_TYPES |= {"boolean": "Bool", "string": "String", "date": "Date", "timestamp": "Date", "timestamp_ntz": "Date"}
_HEADINGS = {"edges": ["~id", "~from", "~to", "~label"], "vertices": ["~id", "~label"]}


def _edge_ids(rows: pa.RecordBatch, numbers: Array | None) -> pa.Array:
    """They follow from the rows alone. Text ids may hold the separator, so the first one's length goes before them."""
    src, dst = rows["src"], rows["dst"]
    parts = [pc.utf8_length(src), src, dst] if pa.types.is_string(src.type) else [src, dst]
    parts += [] if numbers is None else [pa.array(numbers)]
    return pc.binary_join_element_wise("e", *(part.cast(pa.string()) for part in parts), "_")


def _fields(
    table: str, units: dict[str, str], is_log: bool, is_two_sided: bool, rows: pa.RecordBatch, numbers: Array
) -> list[pa.Array]:
    if table == "edges":
        own = [_edge_ids(rows, numbers if is_log else None), rows["src"], rows["dst"], pa.repeat(EDGE, len(rows))]
    else:
        own = [rows["id"], node_labels(rows, is_two_sided)]
    return own + [iso_times(rows[name], unit) for name, unit in units.items()]


class Neptune(FolderTarget):
    kinds = ("neptune",)
    unfit_name = r"^~|[\s,\\]"
    rule_for_names = "Neptune's headers cannot hold a space, a comma, a backslash or a ~ in front"

    def text(self, table: str, found: Survey) -> TextTable:
        schema = self.source.schema
        headings, units = list(_HEADINGS[table]), {}
        for name, kind in self.columns(table).items():
            has_fraction = found.has(Finding.FRACTION, name)
            held = "string" if has_fraction else without_decimal(kind, name, found)
            if held == "string" != kind:
                self.warnings.append(
                    f"Column {name!r} arrives as text, since no type of Neptune's keeps all its digits."
                )
            escaped = name.replace(":", "\\:")
            headings.append(f"{escaped}:{_TYPES[held]}" + "(single)" * (table == "vertices"))
            units[name] = "us" if has_fraction else "s"
        fields = partial(_fields, table, units, schema.is_log, schema.is_two_sided)
        order = Order.GROUPED if table == "edges" and schema.is_log else Order.NONE
        return TextTable(table, f"{_FOLDER}/{table}", fields, self.source.rows(table), order, header_line(headings))

    def summary(self, manifest: dict[str, Any]) -> dict[str, str]:
        source = re.sub(r"^s3[an]:", "s3:", f"{self.root / _FOLDER}/")
        load = f"give Neptune's loader the format csv, and {'' if source.startswith('s3:') else 'a copy on S3 of '}"
        note = "these files are checked against Neptune's specification only"
        return super().summary(manifest) | {"Load": f"{load}{source} as its source", "Note": note}
