"""What the parts of a schema's model must agree in, once each has been read."""

import re

import pyarrow as pa

from tcl_spark.model.model import check_graph, rows_of
from tcl_spark.model.tables import Reference, SchemaModel, Table
from tcl_spark.runtime.records import require
from tcl_spark.schema.columns import is_column_name
from tcl_spark.schema.references import MAX_REFERENCES
from tcl_spark.schema.table import TABLE_NAME
from tcl_spark.schema.types import arrow_type
from tcl_spark.traits.columns.frame import CYCLES, ENDS, INSTANT, LOOP


def _check_copy(table: Table) -> None:
    assert table.copied is not None
    sizes = {*map(len, table.copied.values), *[len(table.copied.times or ())] * bool(table.time_type)}
    is_sound = len(table.headings) == len(table.copied.values) and sizes == {table.rows}
    try:
        is_sound = is_sound and all(map(arrow_type, table.copied.types)) and bool(table.copied.arrays)
    except (pa.ArrowException, ValueError):
        is_sound = False
    require("copied", is_sound, f"{table.rows} values of its type for each heading")


def _check_reference(model: SchemaModel, table: Table, reference: Reference) -> None:
    other, count = model.by_name[reference.parent], len(table.references)
    owner = model.key_owner(other)
    require("parent", owner.keys or (owner.copied and owner.key) or table.copied, "a table that has keys")
    require("type", reference.type is None or arrow_type(reference.type), "a type of Spark SQL")
    require("end", reference.end is None or reference.end in table.ends, "one of the ends")
    require(
        "strays",
        reference.strays is None or min((sum(row[1:]) for row in reference.strays), default=0),
        "classes with rows",
    )
    is_sound = not reference.inherited or (
        reference.inherited[0] < count
        and reference.inherited[1] < len(model.parent_of(table, reference.inherited[0]).references)
    )
    require("inherited", is_sound, "a reference, and one of its parent")
    width = 2 + len(table.port_of(table.references.index(reference)))
    is_sound = all(len(row) == width and row[0] < other.rows for row in reference.named or ())
    require("named", is_sound, f"rows of {width} numbers, which begin with a row of the parent")
    require("categories", all(it < other.rows for it in reference.categories or ()), "rows of the parent")
    require("ages", not reference.ages or (table.time_type and other.time_type), "absent, since a table has no time")
    for name, distributions in (("runs", reference.runs), ("gaps", reference.ages and reference.ages.gaps)):
        if distributions:
            distributions.check_up_to(name, 1 << 62)


def _check_generated(table: Table) -> None:
    assert table.graph is not None
    check_graph(table.graph)
    graph, places = table.graph, range(len(table.references))
    is_sound = (
        graph.direction and rows_of(graph) == table.rows and (graph.type_histograms is None) == table.is_one_sided
    )
    is_sound = is_sound and (graph.events.clock.time if graph.events else None) == table.time_type
    require(
        "graph", is_sound and (graph.matched or len(table.ends) < 2), "a directed one with the table's rows and time"
    )
    is_sound = len(set(table.ends)) == len(table.ends) in ((2,) if table.is_one_sided else (0, 1, 2))
    require("ends", is_sound and set(table.ends) <= set(places), "up to two of the references")
    drawn = table.columns.columns if table.columns else []
    require("columns", sorted(drawn) == sorted(table.drawn_columns), "those of the headings that are no keys or times")
    require("keys", bool(table.keys) == (table.key is not None and table.key_reference is None), "there for a key")


def check_tables(model: SchemaModel) -> None:
    names = [table.name for table in model.tables]
    is_sound = all(re.fullmatch(TABLE_NAME, name) for name in names) and len(set(map(str.lower, names))) == len(names)
    require("tables", is_sound and any(table.graph for table in model.tables), "tables with names of their own")
    for table in model.tables:
        is_sound = len(table.references) <= MAX_REFERENCES and {it.parent for it in table.references} <= set(names)
        require("references", is_sound, "references to its tables")
        own = {table.key, table.time, *(it.column for it in table.references)} - {None}
        is_sound = len(set(map(str.lower, table.headings))) == len(table.headings) and own <= set(table.headings)
        require(
            "headings", is_sound and all(map(is_column_name, table.headings)), "different names, one for each column"
        )
        require("graph", bool(table.graph) + bool(table.copied) == bool(table.headings), "there unless it is copied")
    for table in model.tables:
        if table.copied:
            _check_copy(table)
        elif table.graph:
            _check_generated(table)
        for reference in table.references:
            _check_reference(model, table, reference)
        if crossing := table.crossing:
            other = model.by_name.get(crossing.table)
            require("crossing", other and other.is_one_sided and crossing.end in table.ends, "a table, and an end")
        for columns in filter(None, (table.columns, table.activity)):
            ages = (
                name for it in columns.variables for name in columns.needs(it) if name.endswith(("'s age", "'s degree"))
            )
            scaled = [*(it.name for it in columns.given), *ages, *CYCLES, LOOP, "time"]
            columns.check_against([*scaled, *ENDS, INSTANT], scaled)
