"""A generated graph, as Python programs hold it."""

from __future__ import annotations

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from tcl_spark.pipeline.building import build, generation_job
from tcl_spark.pipeline.plan import Plan
from tcl_spark.pipeline.site import Site
from tcl_spark.pipeline.staging import SiteStager
from tcl_spark.runtime import progress
from tcl_spark.runtime.checks import check_choice
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.failures import explained
from tcl_spark.runtime.graphframes_jar import make_graphframe
from tcl_spark.schema.graph import EDGES, VERTICES, OutputTable
from tcl_spark.storage.output import Output
from tcl_spark.tables.local import local_table
from tcl_spark.tables.options import FileOptions

if TYPE_CHECKING:
    import pandas as pd
    from graphframes import GraphFrame
    from pyspark.sql import DataFrame


class Graph:
    """A generated graph. Get one from `tcl_spark.generate`."""

    @progress.tracked("generate")
    def __init__(self, site: Site, plan: Plan) -> None:
        self._site, self._plan, self._built = site, plan, build(site, plan)

    def __repr__(self) -> str:
        return f"Graph(nodes={self._plan.layout.histogram.nodes}, edges={self._plan.edges})"

    @property
    def edges(self) -> DataFrame:
        """`src` and `dst` (int64): each arc, or each edge once with src < dst. With two sides, `src` is on side 0.

        A log has a row for each event, with any `time` and edge columns. This is Spark's DataFrame, so on the local
        engine it needs a session that the program has started. `to_pandas` needs none.
        """
        return self._running_frame(EDGES)

    @property
    def vertices(self) -> DataFrame:
        """`id` (int64, 0..N-1), `target_degree` and any `community`, `side`, `label` and node columns. All nodes."""
        return self._running_frame(VERTICES)

    @explained()
    def to_arrow(self, table: str = EDGES) -> pa.Table:
        """Bring a table into this process's memory. On the local engine that needs no Java.

        Parameters
        ----------
        table : "edges" or "vertices"

        Returns
        -------
        A PyArrow table with all of its rows.

        Examples
        --------
        >>> generate(Model.load("example:epinions"), edges=100, engine="local").to_arrow("vertices").column_names
        ['id', 'target_degree']
        """
        schema = self._table(table)
        states = self._built.engine.fetch(self._built.shards, schema.keys) if schema.keys else []
        return schema.written(local_table(self._plan.layout, schema, states).whole())

    def to_pandas(self, table: str = EDGES) -> pd.DataFrame:
        """As `to_arrow`, for pandas.

        Parameters
        ----------
        table : "edges" or "vertices"

        Returns
        -------
        A DataFrame. Integers and flags that have nulls get pandas' Arrow types, so that no value changes.

        Examples
        --------
        >>> generate(Model.load("example:epinions"), edges=100, engine="local").to_pandas().shape
        (100, 2)
        """
        import pandas as pd

        frame = (rows := self.to_arrow(table)).to_pandas()
        for name, column in zip(rows.column_names, rows.columns, strict=True):
            if column.null_count and (pa.types.is_integer(column.type) or pa.types.is_boolean(column.type)):
                frame[name] = pd.arrays.ArrowExtensionArray(column)
        return frame

    def to_graphframe(self) -> GraphFrame:
        """Hand the graph to GraphFrames. The session needs the GraphFrames jar.

        Returns
        -------
        A GraphFrame of `vertices` and `edges`, with each edge or arc once. Its ids are `id`, `src` and `dst`.

        Examples
        --------
        >>> generate(Model.load("example:epinions")).to_graphframe().degrees.show()  # doctest: +SKIP
        """
        return make_graphframe(self._frames[VERTICES], self._frames[EDGES])

    @explained()
    def write(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        format: str = "parquet",
        rows_per_file: int | None = None,
        partition_by: str | None = None,
        allow_formulas: bool = False,
    ) -> dict[str, Any]:
        """Write an output folder. If it already holds this graph, nothing is done.

        Parameters
        ----------
        path : a local path, or any URI that Spark can open
        overwrite : whether to replace another job's output
        format : "parquet", "csv" or "tsv"
        rows_per_file : the most rows in a file; by default each task writes one file
        partition_by : for a log, "day", "month" or "year"
        allow_formulas : whether to write CSV or TSV even if a spreadsheet would run a value

        Returns
        -------
        The output's manifest.

        Examples
        --------
        >>> generate(Model.load("example:epinions"), edges=100, engine="local").write("out/tiny")["counts"]["edges"]
        100
        """
        files = FileOptions(format, rows_per_file, partition_by, allow_formulas)
        self._plan.check_suits(files)
        output = Output(self._site.locate(path), generation_job(self._plan, files), overwrite)
        return output.publish(lambda _, folder: self._built.stage(folder, files), SiteStager(self._site))[0]

    def _table(self, name: str) -> OutputTable:
        tables = {table.name: table for table in self._plan.layout.schema.tables}
        check_choice("table", name, tables)
        return tables[name]

    @cached_property
    def _frames(self) -> dict[str, DataFrame]:
        return self._built.frames(self._site)

    def _running_frame(self, name: str) -> DataFrame:
        if not self._site.has_spark:
            raise InputError(
                f"Graph.{name} is a Spark DataFrame, and no Spark is running. Call to_pandas({name!r}) or "
                f"to_arrow({name!r}), which need no Java, or start a SparkSession first."
            )
        return self._table(name).written_frame(self._frames[name])
