"""The public functions, whose keywords are the command line's flags.

They use the caller's SparkSession, never stop it, and leave no setting changed but those in `conf`. If there is none
and one is needed, they start one. Bad input raises InputError, and any other known failure TclSparkError.
"""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from tcl_spark.ingest.options import ReadOptions
from tcl_spark.model.model import Model
from tcl_spark.model.tables import SchemaModel
from tcl_spark.pipeline import comparing, exporting, fitting, running, verifying
from tcl_spark.pipeline.comparing import ReportFiles
from tcl_spark.pipeline.exporting import ExportOptions
from tcl_spark.pipeline.graph import Graph
from tcl_spark.pipeline.plan import Options
from tcl_spark.pipeline.products import planned
from tcl_spark.pipeline.requests import OPTIONS, fitting_in, options_in, run_in
from tcl_spark.pipeline.site import Site
from tcl_spark.report.thresholds import Thresholds
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.failures import explained
from tcl_spark.runtime.options import Option
from tcl_spark.storage.locate import PathLike

F = TypeVar("F", bound=Callable[..., Any])
_SPARK = Option(None, "the SparkSession to use; default: the input's or the active one", name="spark")


def _with_keywords(*left_out: str) -> Callable[[F], F]:
    """Give a function its command's options: in its signature, with their defaults, and in its docstring."""

    def decorate(function: F) -> F:
        flags = (item for group in OPTIONS[function.__name__].values() for item in group)
        keywords = [item for item in (*flags, _SPARK) if item.name not in left_out]
        *own, _ = (signature := inspect.signature(function)).parameters.values()
        added = [
            inspect.Parameter(item.name, inspect.Parameter.KEYWORD_ONLY, default=item.default) for item in keywords
        ]
        signature = signature.replace(parameters=own + added)

        @wraps(function)
        def call(*arguments: Any, **options: Any) -> Any:
            bound = signature.bind(*arguments, **options)
            bound.apply_defaults()
            with explained():
                return function(*bound.args, **bound.kwargs)

        lines = [f"{item.name} : default {item.default!r}\n    {item.help}" for item in keywords]
        call.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("**options", "\n".join(lines))
        call.__signature__ = signature  # type: ignore[attr-defined]
        return cast(F, call)

    return decorate


@_with_keywords()
def run(input: Any, output: PathLike | None = None, **options: Any) -> dict[str, Any]:
    """Fit a model to a graph and write a new graph. The same call resumes a killed job, and skips a finished one.

    Parameters
    ----------
    input : anything that `fit` takes
    output : the folder to write; not needed with `dry_run`
    **options

    Returns
    -------
    The output's manifest, or with `dry_run` the graph's size and the estimated needs. A graph beyond a `limit` is
    not written, and raises TclSparkError.

    Examples
    --------
    >>> run("examples/synthetic.txt", "out/tenfold", edges=1e5, engine="local")["counts"]["edges"]
    100000
    """
    return running.run(options_in(options, Site), input, run_in({**options, "output": output}))


@_with_keywords("overwrite")
def fit(edges: Any, **options: Any) -> Model | SchemaModel:
    """Learn a model from a graph. Self-loops are dropped, and so are direction and repeats unless options keep them.

    Parameters
    ----------
    edges : a path as on the command line, which may be a schema.toml, a Spark or pandas DataFrame, a PyArrow
        table, a NumPy array with a pair in each row, a `Graph`, or a graph from GraphFrames, NetworkX or igraph
    **options

    Returns
    -------
    A `Model`. Its `input_report` says what was detected, read and dropped.

    Examples
    --------
    >>> fit("examples/follows.csv", directed=True, engine="local").input_report["detected"]["src"]
    'follower'
    """
    return fitting.fit(options_in(options, Site), edges, fitting_in(options))


@_with_keywords("overwrite", "dry_run", "format", "rows_per_file", "partition_by", "allow_formulas")
def generate(model: Model | SchemaModel, **options: Any) -> Graph:
    """Generate a simple graph. The same model, options and seed give the same edges on any cluster and engine.

    Parameters
    ----------
    model : from `fit` or `Model.load`
    **options

    Returns
    -------
    A `Graph` with exactly the edges asked for. On Spark it is kept under `work_dir` until the program ends.

    Examples
    --------
    >>> generate(Model.load("example:epinions"), edges=5000, engine="local").to_arrow().shape
    (5000, 2)
    """
    if not isinstance(model, Model | SchemaModel):
        raise InputError(f"Expected a Model from fit or Model.load, not a {type(model).__name__}.")
    return Graph(options_in(options, Site), planned(model, options_in(options, Options)))


@_with_keywords()
def compare(*graphs: Any, **options: Any) -> dict[str, Any]:
    """Measure graphs, and set each beside the first.

    Parameters
    ----------
    *graphs : each anything that `fit` takes
    **options

    Returns
    -------
    The report, with the statistics under "graphs" and the errors under "comparisons". A graph beyond a `limit` raises
    TclSparkError.

    Examples
    --------
    >>> report = compare("examples/synthetic.txt", "examples/synthetic.txt", limit={"degree_ks": 0.05}, engine="local")
    >>> report["comparisons"][0]["measures"]["degree_ks"]
    {'error': 0.0, 'limit': 0.05, 'matches': True}
    """
    reading, files = options_in(options, ReadOptions), options_in(options, ReportFiles)
    thresholds = options_in(options, Thresholds)
    return comparing.compare(options_in(options, Site), graphs, reading, options["seed"], files, thresholds)


@_with_keywords()
def verify(output: PathLike, **options: Any) -> dict[str, Any]:
    """Check an output's files, counts, simplicity and checksum against its manifest.

    Parameters
    ----------
    output : a folder that `run` or `Graph.write` has written
    **options

    Returns
    -------
    The manifest. A mismatch raises TclSparkError, which lists the problems.

    Examples
    --------
    >>> written = run("examples/synthetic.txt", "out/checked", engine="local")
    >>> verify("out/checked", engine="local") == written
    True
    """
    return verifying.verify(options_in(options, Site), output)


@_with_keywords()
def export(output: PathLike, target: PathLike, **options: Any) -> dict[str, Any]:
    """Write an output as two tables in a catalog, or as files for a graph database. A finished export is skipped.

    Parameters
    ----------
    output : a folder that `run` or `Graph.write` has written
    target : "table:NAME" for NAME_edges and NAME_vertices, or the folder to write
    **options

    Returns
    -------
    The export's manifest. It has the `tables` or the `files`, and for Neo4j the `command` that imports them.

    Examples
    --------
    >>> _ = run("examples/synthetic.txt", "out/graph", engine="local")
    >>> sorted(export("out/graph", "out/social", as_="graphalytics", engine="local")["files"])
    ['social.e', 'social.properties', 'social.v']
    """
    return exporting.export(options_in(options, Site), output, target, options_in(options, ExportOptions))
