"""Check the tables that wait in the work folder, and copy them into the output."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tcl_spark.ingest.load import SourceGraph
from tcl_spark.ingest.sharding import EDGE_SCHEMA
from tcl_spark.model.model import decode_model
from tcl_spark.pipeline.site import Site
from tcl_spark.relational.sheets import tables_of
from tcl_spark.runtime.errors import DamageError
from tcl_spark.schema.columns import Column
from tcl_spark.schema.table import TableSchema
from tcl_spark.storage.location import FileInfo, Location
from tcl_spark.storage.manifest import of_table
from tcl_spark.storage.output import MODEL, Staged
from tcl_spark.tables.tally import Tally, tally_locally, tally_on_spark

_IDS = "a table of the source's ids"


class SavedTable(NamedTuple):
    folder: Location  # of Parquet
    table: TableSchema
    tally: Tally


class SourceIds(NamedTuple):
    """What --keep-ids needs of the source."""

    nodes: SavedTable
    edges: SavedTable


def table_with(types: dict[str, str]) -> TableSchema:
    return TableSchema(name=_IDS, columns=tuple(Column(name, value_type=kind) for name, kind in types.items()))


def read_back(site: Site, files: Sequence[FileInfo], kind: str, table: TableSchema) -> Tally:
    if site.is_local and all(info.location.is_local for info in files):
        return tally_locally(files, kind, table)
    return tally_on_spark(site.session("only Spark can open the work folder"), files, kind, table)


def require_tally(what: object, found: Tally, expected: Tally) -> None:
    if found.rows != expected.rows:
        raise DamageError(f"{what} has {found.rows:,} rows instead of {expected.rows:,}")
    if (found.checksum - expected.checksum) % 2**64:
        raise DamageError(f"{what} fails its checksum")


def _tallied(site: Site, folder: Location, ddl: str, rows: int) -> SavedTable:
    table = table_with(dict(map(str.split, ddl.split(", "))))
    found = read_back(site, folder.data_files(), "parquet", table)
    require_tally(_IDS, found, Tally(rows, found.checksum))
    return SavedTable(folder, table, found)


def save_ids(site: Site, graph: SourceGraph, parent: Location) -> SourceIds:
    nodes = graph.store.save_nodes(graph.shards, [column.name for column in graph.schema.nodes.columns], parent)
    edges = graph.store.save_edges(graph.shards, parent)
    return SourceIds(_tallied(site, *nodes, graph.histogram.nodes), _tallied(site, edges, EDGE_SCHEMA, graph.edges))


def check_ids(site: Site, ids: SourceIds) -> None:
    for folder, table, tally in ids:
        require_tally(_IDS, read_back(site, folder.data_files(), "parquet", table), tally)


@dataclass(frozen=True)
class SiteStager:
    site: Site

    def check(self, staged: Staged, files: dict[str, FileInfo]) -> None:
        for table in tables_of(staged.manifest, decode_model(json.loads(staged.model), MODEL)):
            parts, kind = list(of_table(files, table).values()), staged.manifest["options"]["format"]
            expected = Tally(*staged.tallies[table.name])
            require_tally(f"the staged table of {table.name}", read_back(self.site, parts, kind, table), expected)

    def copy(self, source: Location, target: Location, sizes: dict[str, int]) -> None:
        if not self.site.is_local:
            from tcl_spark.tables.copying import copy_on_executors

            copy_on_executors(self.site.session(), source, target, sizes)
