"""From an input to its model."""

from dataclasses import replace
from typing import Any

from tcl_spark.ingest.columns.reading import refuse_ids
from tcl_spark.ingest.load import SourceGraph
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.source import Input
from tcl_spark.methods.registry import DEFAULT_METHOD, METHODS, method_named, methods_with_communities
from tcl_spark.model.degrees import fit_degrees
from tcl_spark.model.model import Model, encode_model, fit_warnings, make_model
from tcl_spark.pipeline import summary
from tcl_spark.pipeline.reading import find_inputs, read_graph, scratch_parent
from tcl_spark.pipeline.site import Site
from tcl_spark.runtime import progress, twins
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.progress import log
from tcl_spark.storage.locate import PathLike
from tcl_spark.storage.location import Location
from tcl_spark.traits.registry import TRAITS


def check_fittable(reading: ReadOptions, method: str) -> None:
    builds_communities, takers = method_named(method).builds_communities, methods_with_communities()
    wanted = (("labels", "--label", reading.label), ("node columns", "--node-columns", reading.node_columns))
    for what, flag, value in wanted:
        if value is not None and not builds_communities:
            raise InputError(f"Method {method} cannot keep {what}. Give --method {takers}, or leave out {flag}.")


@progress.tracked("fit")
@twins.logged()
def fit_graph(graph: SourceGraph, method: str) -> Model:
    """Uses up the graph's shards."""
    refuse_ids(graph)
    with progress.part(0.25 if graph.events else 0.03, steps=graph.schema.is_directed + bool(graph.events)):
        found = graph.fitted = fit_degrees(graph)
        for trait in TRAITS.values():
            found |= trait.fit(graph)
    for name in dict.fromkeys([DEFAULT_METHOD, method]):
        with progress.part(1 if name == method else 0.05):
            found |= METHODS[name].fit(graph)
    return replace(make_model(found), input_report=graph.report)


def fit_input(site: Site, given: Input, reading: ReadOptions, method: str, result: Location | None = None) -> Model:
    with read_graph(site, given, reading, scratch_parent(site, result)) as graph:
        return fit_graph(graph, method)


def _fit_and_warn(site: Site, given: Input, reading: ReadOptions, method: str, result: Location | None = None) -> Model:
    """For a job that ends with the model. One that goes on to generate warns then."""
    model = fit_input(site, given, reading, method, result)
    for warning in fit_warnings(model, method):
        log.warning("%s", warning)
    return model


def fit(site: Site, edges: Any, reading: ReadOptions, method: str) -> Model:
    check_fittable(reading, method)
    (given,) = find_inputs(site, [edges], reading)
    return _fit_and_warn(site, given, reading, method)


def fit_to_file(site: Site, edges: Any, reading: ReadOptions, method: str, path: PathLike, overwrite: bool) -> None:
    check_fittable(reading, method)
    (given,), target = find_inputs(site, [edges], reading), site.locate(path)
    if any(place.holds(target) for place in given.all_places):
        raise InputError(f"The model {target} would be written into the input. Choose another path.")
    if target.is_folder():
        raise InputError(f"{target} is a folder. Name a file, such as {target}/model.json.")
    if target.exists() and not overwrite:
        raise InputError(f"{target} exists. Use --overwrite to replace it.")
    target.check_writable()
    model = _fit_and_warn(site, given, reading, method, target)
    target.write(encode_model(model))
    site.tell(summary.of_fit(model, method, str(target)))
