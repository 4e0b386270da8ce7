"""A generated graph, as Python programs hold it."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from tcl_spark.pipeline.plan import Plan
from tcl_spark.pipeline.products import build, generation_job
from tcl_spark.pipeline.schemas.plan import SchemaPlan
from tcl_spark.pipeline.site import Site
from tcl_spark.pipeline.staging import SiteStager
from tcl_spark.pipeline.writing import frame_of
from tcl_spark.runtime import progress
from tcl_spark.runtime.checks import check_choice
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.failures import explained
from tcl_spark.runtime.graphframes_jar import make_graphframe
from tcl_spark.schema.graph import EDGES, VERTICES
from tcl_spark.storage.output import Output
from tcl_spark.tables.local import local_sheet
from tcl_spark.tables.options import FileOptions
from tcl_spark.tables.sheets import Sheet

if TYPE_CHECKING:
    import pandas as pd
    from graphframes import GraphFrame
    from pyspark.sql import DataFrame


class Graph:
    """A generated graph, or the tables of a schema. Get one from `tcl_spark.generate`."""

    @progress.tracked("generate")
    def __init__(self, site: Site, plan: Plan | SchemaPlan) -> None:
        self._site, self._plan, self._built = site, plan, build(site, plan)
        self._frames: dict[str, DataFrame] = {}

    def __repr__(self) -> str:
        if isinstance(self._plan, SchemaPlan):
            return f"Graph({', '.join(f'{name}={sheet.sizes.sum()}' for name, sheet in self._built.sheets.items())})"
        return f"Graph(nodes={self._plan.layout.histogram.nodes}, edges={self._plan.edges})"

    @property
    def edges(self) -> DataFrame:
        """`src` and `dst` (int64): each arc, or each edge once with src < dst. With two sides, `src` is on side 0.

        A log has a row for each event, with any `time` and edge columns. This is Spark's DataFrame, so on the local
        engine it needs a session that the program has started. `to_pandas` needs none.
        """
        return self.to_spark(EDGES)

    @property
    def vertices(self) -> DataFrame:
        """`id` (int64, 0..N-1), `target_degree` and any `community`, `side`, `label` and node columns. All nodes."""
        return self.to_spark(VERTICES)

    @explained()
    def to_arrow(self, table: str = EDGES) -> pa.Table:
        """Bring a table into this process's memory. On the local engine that needs no Java.

        Parameters
        ----------
        table : "edges" or "vertices", or a table of the schema

        Returns
        -------
        A PyArrow table with all of its rows.

        Examples
        --------
        >>> generate(Model.load("example:epinions"), edges=100, engine="local").to_arrow("vertices").column_names
        ['id', 'target_degree']
        """
        return (sheet := self._sheet(table)).table.written(local_sheet(sheet).whole())

    def to_pandas(self, table: str = EDGES) -> pd.DataFrame:
        """As `to_arrow`, for pandas.

        Parameters
        ----------
        table : "edges" or "vertices", or a table of the schema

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

    def to_spark(self, table: str = EDGES) -> DataFrame:
        """A table as Spark's DataFrame. On the local engine it needs a session that the program has started.

        Parameters
        ----------
        table : "edges" or "vertices", or a table of the schema

        Returns
        -------
        The DataFrame.

        Examples
        --------
        >>> generate(Model.load("example:epinions"), edges=100).to_spark("edges").count()  # doctest: +SKIP
        100
        """
        schema = self._sheet(table).table
        if not self._site.has_spark:
            raise InputError(
                f"The {table} are wanted as a Spark DataFrame, and no Spark is running. Call to_pandas({table!r}) or "
                f"to_arrow({table!r}), which need no Java, or start a SparkSession first."
            )
        return schema.written_frame(self._frame(table))

    def to_graphframe(self) -> GraphFrame:
        """Hand the graph to GraphFrames. The session needs the GraphFrames jar.

        Returns
        -------
        A GraphFrame of `vertices` and `edges`, with each edge or arc once. Its ids are `id`, `src` and `dst`.

        Examples
        --------
        >>> generate(Model.load("example:epinions")).to_graphframe().degrees.show()  # doctest: +SKIP
        """
        return make_graphframe(self._frame(VERTICES), self._frame(EDGES))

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

    def _sheet(self, name: str) -> Sheet:
        check_choice("table", name, self._built.sheets)
        return self._built.sheets[name]

    def _frame(self, name: str) -> DataFrame:
        if name not in self._frames:
            self._frames[name] = frame_of(self._site, self._sheet(name))
        return self._frames[name]
