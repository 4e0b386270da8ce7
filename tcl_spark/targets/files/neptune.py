"""Gremlin CSV for Amazon Neptune's bulk loader. It is checked against the specification only."""

import re
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.schema.graph import EDGES, VERTICES, OutputTable, Relation
from tcl_spark.schema.table import TableSchema
from tcl_spark.shards.arrays import Array
from tcl_spark.targets.files.folder import FolderTarget, GraphFolder, survey_of
from tcl_spark.targets.files.labelled import labels_of
from tcl_spark.targets.files.property_graph import Element, Node, elements_of
from tcl_spark.targets.files.survey import Finding, Survey
from tcl_spark.targets.files.text import Order, TextTable, header_line, iso_times, without_decimal
from tcl_spark.targets.source import SchemaSource
from tcl_spark.targets.views import Digested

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


class _Neptune(FolderTarget):
    kinds = ("neptune",)
    unfit_name = r"^~|[\s,\\]"
    rule_for_names = "Neptune's headers cannot hold a space, a comma, a backslash or a ~ in front"

    def _header(
        self, table: TableSchema, columns: dict[str, str], is_edge: bool, found: Survey
    ) -> tuple[bytes, dict[str, str]]:
        """Also returns the unit to which each column's times are written."""
        headings, units = ["~id", "~from", "~to", "~label"] if is_edge else ["~id", "~label"], {}
        for name, kind in columns.items():
            heading, has_fraction = table.headings[name], found.has(Finding.FRACTION, name)
            held = "string" if has_fraction else without_decimal(kind, name, found)
            if held == "string" != kind:
                self.warn(f"Column {heading!r} arrives as text, since no type of Neptune's keeps its digits.")
            escaped = heading.replace(":", "\\:")
            headings.append(f"{escaped}:{_TYPES[held]}" + "(single)" * (not is_edge))
            units[name] = "us" if has_fraction else "s"
        return header_line(headings), units

    def summary(self, manifest: dict[str, Any]) -> dict[str, str]:
        source = re.sub(r"^s3[an]:", "s3:", f"{self.root / _FOLDER}/")
        load = f"give Neptune's loader the format csv, and {'' if source.startswith('s3:') else 'a copy on S3 of '}"
        note = "these files are checked against Neptune's specification only"
        return super().summary(manifest) | {"Load": f"{load}{source} as its source", "Note": note}


class Neptune(_Neptune, GraphFolder):
    def text(self, table: OutputTable, found: Survey) -> TextTable:
        header, units = self._header(table, self.columns(table), isinstance(table, Relation), found)
        order = Order.GROUPED if isinstance(table, Relation) and table.is_log else Order.NONE
        fields = partial(_fields, table, units)
        return TextTable(table, f"{_FOLDER}/{table.name}", fields, self.source.rows(table), order, header)


def _element_fields(element: Element, units: dict[str, str], rows: pa.RecordBatch, numbers: Array) -> list[pa.Array]:
    """All ids are in one space, so each begins with its type. A relationship's follows from the row that it is of."""
    ids = [pc.binary_join_element_wise(node.type, node.ids(rows, numbers), ":") for node in element.nodes]
    if element.is_relationship:
        row = Node(element.name, None) if isinstance(element.table, Digested) else element.nodes[0]
        ids.insert(0, pc.binary_join_element_wise(element.name, row.ids(rows, numbers), ":"))
    return [*ids, pa.repeat(element.label, len(rows)), *(iso_times(rows[name], unit) for name, unit in units.items())]


class NeptuneOfSchema(_Neptune):
    source: SchemaSource

    def texts(self, found: dict[str, Survey]) -> list[TextTable]:
        texts = []
        for it in elements_of(self.source, numbers_relationships=True):
            header, units = self._header(it.table, it.columns, it.is_relationship, survey_of(it.table, found))
            name = f"{_FOLDER}/{EDGES if it.is_relationship else VERTICES}-{it.name}"
            texts.append(it.text(name, partial(_element_fields, it, units), header))
        return texts
