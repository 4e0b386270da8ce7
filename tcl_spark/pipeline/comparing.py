"""Measure several graphs and set each beside the first."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tcl_spark.ingest.load import SourceGraph
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.measure.measures import Statistics
from tcl_spark.measure.statistics import measure
from tcl_spark.pipeline.inputs import Given, find_inputs
from tcl_spark.pipeline.reading import read_graph, scratch_parent
from tcl_spark.pipeline.schemas.comparing import compare_schemas
from tcl_spark.pipeline.schemas.reading import GivenSchema
from tcl_spark.pipeline.site import Site
from tcl_spark.pipeline.summary import as_written
from tcl_spark.report.files import is_report, report_of, write_report
from tcl_spark.report.table import as_text
from tcl_spark.report.thresholds import Thresholds
from tcl_spark.runtime import progress
from tcl_spark.runtime.checks import whole_seed
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.options import option
from tcl_spark.runtime.pythons import require_libraries
from tcl_spark.storage.locate import PathLike
from tcl_spark.storage.location import Location
from tcl_spark.traits.registry import TRAITS


def _short_names(names: list[str]) -> list[str]:
    """As few trailing parts of the paths as tell them apart."""
    for parts in range(1, max(name.count("/") for name in names) + 2):
        short = ["/".join(name.split("/")[-parts:]) for name in names]
        if len(set(short)) == len(set(names)):
            break
    return [name if short.count(name) == 1 else f"{name} {index + 1}" for index, name in enumerate(short)]


@progress.tracked("measure")
def measured(graph: SourceGraph, given: Given, seed: int, reference: Statistics) -> Statistics:
    """An input's part of a report, less its name. Uses up the graph's shards."""
    of_traits: Statistics = {}
    for trait in TRAITS:
        with progress.part(0.15, steps=8):
            of_traits |= trait.measure(graph, seed, reference)
    about = {
        "input": as_written(graph.report | {"source": given.name}),
        "em_trace": given.generated.model.em_trace if given.generated else [],
    }
    return measure(graph, given.edges.declared_nodes(), seed) | of_traits | about


def compare_inputs(
    site: Site,
    inputs: Sequence[Given | GivenSchema],
    reading: ReadOptions,
    seed: int,
    parent: Location | None,
    first: Statistics | None = None,
) -> dict[str, Any]:
    """`first` spares reading the first input, if that has been `measured` already."""
    graphs, names = [first] if first else [], _short_names([given.name for given in inputs])
    if schemas := [given for given in inputs if isinstance(given, GivenSchema)]:
        if len(schemas) < len(inputs):
            raise InputError(f"{schemas[0].name} is a schema, and can only be compared with other schemas.")
        return compare_schemas(site, dict(zip(names, schemas, strict=True)), seed, parent)
    for given in (given for given in inputs[len(graphs) :] if isinstance(given, Given)):
        # Reading options describe the user's files. They do not apply to a generated graph.
        with read_graph(site, given, given.generated.own_options() if given.generated else reading, parent) as graph:
            graphs.append(measured(graph, given, seed, graphs[0] if graphs else {}))
    return report_of([{"name": name, **graph} for name, graph in zip(names, graphs, strict=True)])


@dataclass(frozen=True)
class ReportFiles:
    html: PathLike | None = option(None, "write the report as a self-contained page", "FILE")
    json: PathLike | None = option(None, "write all figures and curves", "FILE")
    overwrite: bool = option(False, "let those two replace files that are not earlier reports")

    def __post_init__(self) -> None:
        if self.html:
            require_libraries("matplotlib", purpose="--html")


def compare(
    site: Site, graphs: Sequence[Any], reading: ReadOptions, seed: int, files: ReportFiles, thresholds: Thresholds
) -> dict[str, Any]:
    seed = whole_seed(seed)
    if not graphs:
        raise InputError("Give at least one graph to compare.")
    if len(graphs) < 2 and thresholds:
        raise InputError("A threshold needs a second graph to set beside the first.")
    inputs = find_inputs(site, graphs, reading)
    page, document = (site.locate(path) if path else None for path in (files.html, files.json))
    for target in filter(None, (page, document)):
        if any(str(target) == str(place) for given in inputs for place in given.places):
            raise InputError(f"{target} is one of the graphs. Choose another path for the report.")
        if target.exists() and not is_report(target) and not files.overwrite:
            raise InputError(f"{target} exists and is not an earlier report. Use --overwrite to replace it.")
        target.check_writable()
    report = compare_inputs(site, inputs, reading, seed, scratch_parent(site, page, document))
    write_report(report, page, document)
    site.tell(as_text(report))
    thresholds.enforce(report)
    return report
