"""The public functions, whose keywords are the command line's flags.

They use the caller's SparkSession, never stop it, and change no setting but those in `conf`. If there is none and one
is needed, they start one. `work_dir` is a folder that all executors share.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from tcl_spark.ingest.options import ReadOptions
from tcl_spark.model.model import Model
from tcl_spark.pipeline import comparing, fitting, running, verifying
from tcl_spark.pipeline.comparing import ReportFiles
from tcl_spark.pipeline.graph import Graph
from tcl_spark.pipeline.plan import Options, make_plan
from tcl_spark.pipeline.requests import options_in, run_in
from tcl_spark.pipeline.site import Site
from tcl_spark.report.thresholds import Thresholds
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.failures import explained
from tcl_spark.storage.locate import PathLike

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

# A path as the command line takes it, a Spark or pandas DataFrame, a PyArrow table, a NumPy array of pairs, a graph
# from GraphFrames, NetworkX or igraph, or a generated Graph.
GraphLike = Any


@explained()
def run(
    input: GraphLike,
    output: PathLike | None = None,
    *,
    seed: int = 0,
    method: str = "tcl",
    scale: float | None = None,
    edges: float | None = None,
    scale_hubs: bool = False,
    rho: float | None = None,
    rounds: int | None = None,
    keep_ids: bool = False,
    format: str = "parquet",
    rows_per_file: int | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
    report: bool = False,
    max_clustering_error: float | None = None,
    max_triangle_error: float | None = None,
    max_distance_error: float | None = None,
    max_assortativity_error: float | None = None,
    max_degree_ks: float | None = None,
    max_clustering_ks: float | None = None,
    max_component_error: float | None = None,
    max_modularity_error: float | None = None,
    max_crossing_error: float | None = None,
    graphframes: str = "auto",
    src: str | int | None = None,
    dst: str | int | None = None,
    delimiter: str | None = None,
    header: bool | None = None,
    comment: str | None = None,
    multiline: bool = False,
    bipartite: bool | None = None,
    skip_bad_rows: bool = False,
    max_degree: int | None = None,
    directed: bool = False,
    nodes: GraphLike = None,
    label: str | int | None = None,
    node_id: str | int | None = None,
    engine: str = "spark",
    spark: SparkSession | None = None,
    conf: Mapping[str, Any] | None = None,
    work_dir: PathLike | None = None,
) -> dict[str, Any]:
    """Fit a model to `input`, which may be anything that `fit` takes, and write a new graph to the folder `output`.

    The same call resumes an interrupted job, and does nothing for a finished one. Returns the manifest, or with
    `dry_run` the size and the estimated needs. A graph beyond a threshold raises TclSparkError once it is written.
    """
    given = locals()
    return running.run(options_in(given, Site), input, run_in(given))


@explained()
def fit(
    edges: GraphLike,
    *,
    method: str = "tcl",
    src: str | int | None = None,
    dst: str | int | None = None,
    delimiter: str | None = None,
    header: bool | None = None,
    comment: str | None = None,
    multiline: bool = False,
    bipartite: bool | None = None,
    skip_bad_rows: bool = False,
    max_degree: int | None = None,
    directed: bool = False,
    nodes: GraphLike = None,
    label: str | int | None = None,
    node_id: str | int | None = None,
    engine: str = "spark",
    spark: SparkSession | None = None,
    conf: Mapping[str, Any] | None = None,
    work_dir: PathLike | None = None,
) -> Model:
    """Learn a model from a path, a table of edges (Spark, pandas, PyArrow, NumPy) or a graph object.

    Self-loops and repeats are dropped, and so is direction unless `directed`; `model.input_report` says how many.
    `method="matched"` also measures and calibrates what that method needs. It can keep the column `label` of the table
    `nodes`, or of a GraphFrame's vertices.
    """
    given = locals()
    return fitting.fit(options_in(given, Site), edges, options_in(given, ReadOptions), method)


@explained()
def generate(
    model: Model,
    *,
    seed: int = 0,
    method: str = "tcl",
    scale: float | None = None,
    edges: float | None = None,
    scale_hubs: bool = False,
    rho: float | None = None,
    rounds: int | None = None,
    engine: str = "spark",
    spark: SparkSession | None = None,
    conf: Mapping[str, Any] | None = None,
    work_dir: PathLike | None = None,
) -> Graph:
    """Generate a simple graph of exactly `edges` edges, or `scale` times the model's. A directed one counts arcs.

    The same model, options and seed give the same edges on any cluster and on both engines. `tcl` and `cl` match
    degrees only in expectation, so some nodes get no edge; `matched` keeps them exact, and builds communities.
    `scale_hubs` lets the highest degrees grow or shrink with the size.

    On Spark the graph is kept under `work_dir` until the program ends.
    """
    given = locals()
    if not isinstance(model, Model):
        raise InputError(f"Expected a Model from fit or Model.load, not a {type(model).__name__}.")
    return Graph(options_in(given, Site), make_plan(model, options_in(given, Options)))


@explained()
def compare(
    *graphs: GraphLike,
    seed: int = 0,
    json: PathLike | None = None,
    html: PathLike | None = None,
    overwrite: bool = False,
    max_clustering_error: float | None = None,
    max_triangle_error: float | None = None,
    max_distance_error: float | None = None,
    max_assortativity_error: float | None = None,
    max_degree_ks: float | None = None,
    max_clustering_ks: float | None = None,
    max_component_error: float | None = None,
    max_modularity_error: float | None = None,
    max_crossing_error: float | None = None,
    graphframes: str = "auto",
    src: str | int | None = None,
    dst: str | int | None = None,
    delimiter: str | None = None,
    header: bool | None = None,
    comment: str | None = None,
    multiline: bool = False,
    bipartite: bool | None = None,
    skip_bad_rows: bool = False,
    max_degree: int | None = None,
    directed: bool = False,
    nodes: GraphLike = None,
    label: str | int | None = None,
    node_id: str | int | None = None,
    engine: str = "spark",
    spark: SparkSession | None = None,
    conf: Mapping[str, Any] | None = None,
    work_dir: PathLike | None = None,
) -> dict[str, Any]:
    """Measure the graphs and set each beside the first. Returns what `json` gets.

    Each may be anything that `fit` takes. `seed` fixes the samples. A graph beyond a threshold raises TclSparkError.
    """
    given = locals()
    reading, files = options_in(given, ReadOptions), options_in(given, ReportFiles)
    return comparing.compare(options_in(given, Site), graphs, reading, seed, files, options_in(given, Thresholds))


@explained()
def verify(
    output: PathLike,
    *,
    engine: str = "spark",
    spark: SparkSession | None = None,
    conf: Mapping[str, Any] | None = None,
    work_dir: PathLike | None = None,
) -> dict[str, Any]:
    """Check an output's files, counts, simplicity and checksum. Returns its manifest, or raises TclSparkError."""
    return verifying.verify(options_in(locals(), Site), output)
