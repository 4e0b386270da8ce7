"""Give a graph of the source's size the source's ids, each to a node of the same role, categories and target degree.

A category keeps its nodes' degree bins and not their exact degrees, so ids that find no such node then go by category
and rank of degree. Generated ids are scrambled by the seed, so pairing equals in id order is a seeded random pairing.
`nodes` is a folder of Parquet with each source node's `id`, `node`, `degree` and `role`, and a `code_NAME` for each
column. `real` has the `node` of each source edge's ends, to count those that the new graph has too.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tcl_spark.generation.layout import Layout
from tcl_spark.generation.tables import shard_rows
from tcl_spark.runtime.jobs import named_job
from tcl_spark.schema.columns import NO_CODE, node_key
from tcl_spark.schema.times import TIME
from tcl_spark.schema.types import as_ddl
from tcl_spark.shards.arrays import Array, Arrays, contains, ints, numbered, ranks_in
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.degrees import signs
from tcl_spark.shards.engines.base import Shards
from tcl_spark.storage.location import Location
from tcl_spark.storage.spark_files import read_files
from tcl_spark.tables.local import LocalTable
from tcl_spark.tables.sheets import sheets_of_graph

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

    from tcl_spark.shards.engines.spark import SparkEngine


_PLACE = Pair(31)  # (a group of nodes, a rank in it)


def _by_place(columns: Sequence[str], ids: int) -> list[str]:
    """Names for the work here, since a user's own could be any of those that it adds."""
    return [*columns[:ids], *(f"column_{place}" for place in range(ids, len(columns)))]


def _marked_rows(layout: Layout, marks: list[str], shard: int, state: Arrays) -> pa.Table:
    """The vertices, and what they are paired by."""
    table, local = shard_rows(layout, layout.schema.nodes, shard, state), layout.local(shard)
    table = table.rename_columns(_by_place(table.column_names, 1))
    roles = 1 - signs(local.roles).take(local.role_of(np.arange(local.nodes)))  # as a source's, which has three
    codes = (state[node_key(name.removeprefix("code_"))] for name in marks[2:])
    for name, values in zip(marks, (local.per_node(), roles, *codes), strict=True):
        table = table.append_column(name, pa.array(ints(values)))
    return table


def _rounds(layout: Layout, marks: list[str]) -> list[list[str]]:
    """What a pair shares, in each round of pairing."""
    if not (codes := marks[2:]):
        return [["degree"] if layout.relation.is_ordered else ["role", "degree"]]
    return [["role", *codes, "degree"], ["role", *codes], ["role"]]


def _places(keys: Array, degrees: Array) -> Array:
    """Each row's key, and its rank by falling degree among those with that key."""
    order, ranks = np.lexsort((-degrees, keys)), np.empty(len(keys), np.int64)
    ranks[order] = ranks_in(np.bincount(keys))
    return _PLACE.pack(keys, ranks)


def _source_rows(ours: Arrays, theirs: Arrays, rounds: list[list[str]]) -> Array:
    """For each of our rows, its partner among theirs."""
    mine, others = np.arange(len(ours["degree"])), np.arange(len(theirs["degree"]))
    partners = np.empty_like(mine)
    for names in rounds:
        keys = ints(np.zeros(len(mine) + len(others)))
        for name in names:
            values = np.append(ours[name].take(mine), theirs[name].take(others)) - NO_CODE
            keys = numbered(keys * (values.max(initial=0) + 1) + values)
        places = (
            _places(keys[: len(mine)], ours["degree"].take(mine)),
            _places(keys[len(mine) :], theirs["degree"].take(others)),
        )
        _, one, other = np.intersect1d(*places, assume_unique=True, return_indices=True)
        partners[mine.take(one)] = others.take(other)
        mine, others = np.delete(mine, one), np.delete(others, other)
    return partners


def _read(folder: Location) -> pa.Table:
    return pa.concat_tables(pq.read_table(info.open()) for info in folder.data_files())


def _pairs(one: Array, other: Array) -> Array:
    return _PLACE.pack(np.minimum(one, other), np.maximum(one, other))


def _recurring(new: LocalTable, rows: Array, nodes: pa.Table, real: pa.Table) -> int:
    """`rows` has each generated id's row in the source's nodes."""
    ends = (ints(pc.index_in(column, nodes["node"].combine_chunks())) for column in real.columns)
    pairs, is_found = np.sort(_pairs(*ends)), np.zeros(len(real), bool)
    for piece in map(new.piece, range(len(new.rows))):
        own = _pairs(rows.take(ints(piece["src"])), rows.take(ints(piece["dst"])))
        is_found[np.searchsorted(pairs, own.compress(contains(pairs, own)))] = True
    return int(np.count_nonzero(is_found))


def relabel_locally(
    tables: dict[str, LocalTable], nodes: Location, real: Location, layout: Layout, states: Sequence[Arrays]
) -> tuple[dict[str, LocalTable], int]:
    """Also returns how many of the source's edges recur."""
    source, edge_table = _read(nodes).sort_by("id"), tables[layout.relation.name]
    marks = source.column_names[2:]
    generated = pa.concat_tables(map(partial(_marked_rows, layout, marks), range(layout.shards), states)).sort_by("id")
    # Per generated id, its row in the source, and so its rank among the source's ids.
    ours, theirs = ({name: ints(table[name]) for name in marks} for table in (generated, source))
    rows = _source_rows(ours, theirs, _rounds(layout, marks))
    ids, vertices = source["id"].combine_chunks(), generated.drop_columns(marks).take(stable_order(rows))
    vertices = vertices.rename_columns(list(layout.schema.nodes.types))

    def edges(piece: int) -> pa.Table:
        table = edge_table.piece(piece)
        one, other = rows[ints(table["src"])], rows[ints(table["dst"])]
        columns, is_turned = [ids.take(one), ids.take(other), *table.columns[2:]], pa.array(one > other)
        turned = layout.relation.turned if layout.relation.is_ordered else range(len(columns))
        own = (
            it if at == place else pc.if_else(is_turned, columns[at], it)
            for place, (it, at) in enumerate(zip(columns, turned, strict=True))
        )
        return pa.table(list(own), table.column_names)

    return {
        layout.relation.name: LocalTable(edge_table.rows, edges),
        layout.schema.nodes.name: LocalTable(ints([len(source)]), lambda _: vertices.set_column(0, "id", ids)),
    }, _recurring(edge_table, rows, source, _read(real))


def _paired(ours: DataFrame, theirs: DataFrame, rounds: list[list[str]]) -> DataFrame:
    """Our rows, each with its partner's `id` and `node`. Their own is `generated`."""
    from pyspark.sql import Window
    from pyspark.sql import functions as F

    def placed(frame: DataFrame, names: list[str], key: str) -> DataFrame:
        return frame.withColumn("place", F.row_number().over(Window.partitionBy(*names).orderBy(F.desc("degree"), key)))

    names, *later = rounds
    ours, theirs, keys = placed(ours, names, "generated"), placed(theirs, names, "id"), [*names, "place"]
    pairs = ours.join(theirs.select("id", "node", *keys), keys, "inner").drop("place")
    if not later:
        return pairs
    rest = (one.join(other, keys, "left_anti").drop("place") for one, other in ((ours, theirs), (theirs, ours)))
    return pairs.unionByName(_paired(next(rest), next(rest), later))


def relabel_on_spark(
    engine: SparkEngine, layout: Layout, graph: Shards, nodes: Location, real: Location
) -> tuple[dict[str, DataFrame], int]:
    """Also returns how many of the source's edges recur."""
    from pyspark.sql import functions as F

    from tcl_spark.tables.spark import spark_tables

    source = read_files(engine.spark.read, "parquet", [nodes])
    marks = source.columns[2:]
    types = layout.schema.nodes.types
    names = _by_place(list(types), 1)
    schema = as_ddl(dict(zip(names, types.values(), strict=True)) | dict.fromkeys(marks, "bigint"))
    ours = engine.table(graph if layout.schema.nodes.keys else None, partial(_marked_rows, layout, marks), schema)
    mapping = _paired(ours.withColumnRenamed("id", "generated"), source, _rounds(layout, marks))
    columns = _by_place(list(layout.relation.types), 2)
    edges = spark_tables(sheets_of_graph(engine, layout, graph))[layout.relation.name].toDF(*columns)
    for end in ("src", "dst"):
        partners = mapping.select("generated", "id", "node").toDF(end, f"{end}_id", f"{end}_node")
        edges = edges.join(partners, end, "inner")
    pairs = edges.select(F.least("src_node", "dst_node"), F.greatest("src_node", "dst_node")).toDF("lower", "upper")
    with named_job(engine.spark, "count the real edges that recur"):
        recurring = read_files(engine.spark.read, "parquet", [real]).join(pairs, pairs.columns, "left_semi").count()
    own = list(map(F.col, ["src_id", "dst_id", *columns[2:]]))
    if layout.relation.is_ordered:
        own = [
            F.when(own[0] > own[1], own[at]).otherwise(it) for it, at in zip(own, layout.relation.turned, strict=True)
        ]
    edges = edges.select(*own).toDF(*layout.relation.types)
    return {
        layout.relation.name: edges.repartitionByRange(layout.shards, TIME) if layout.relation.time else edges,
        layout.schema.nodes.name: mapping.select(*names).toDF(*types),
    }, recurring
