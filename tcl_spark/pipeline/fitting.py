"""From an input to its model."""

from dataclasses import dataclass, replace
from typing import Any

from tcl_spark.generation.misses import refuse_far_misses
from tcl_spark.ingest.columns.reading import refuse_ids
from tcl_spark.ingest.load import SourceGraph
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.methods.registry import (
    FULL_METHOD,
    METHODS,
    PLAIN_METHOD,
    method_named,
    method_of,
    methods_with_communities,
    methods_with_sides,
)
from tcl_spark.model.degrees import fit_degrees
from tcl_spark.model.model import Model, encode_model, fit_warnings, make_model
from tcl_spark.pipeline import summary
from tcl_spark.pipeline.inputs import Given, find_inputs
from tcl_spark.pipeline.reading import read_graph, scratch_parent
from tcl_spark.pipeline.site import Site
from tcl_spark.runtime import progress, twins
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.progress import log
from tcl_spark.shards.samples import CATEGORY
from tcl_spark.shards.times import TIME
from tcl_spark.storage.locate import PathLike
from tcl_spark.storage.location import Location
from tcl_spark.traits.labels.mixing import LABEL
from tcl_spark.traits.registry import TRAITS


@dataclass(frozen=True)
class Fitting:
    """How a model is fitted. Checked on creation, so that a method that cannot keep it all fails before any work."""

    reading: ReadOptions
    method: str | None = None  # as the user named it
    accept_misses: bool = False

    def __post_init__(self) -> None:
        method, reading = method_named(self.method_for()), self.reading
        wanted = (("labels", "--label", reading.label), ("node columns", "--node-columns", reading.node_columns))
        for what, flag, value in wanted:
            if value is not None and not method.builds_communities:
                takers = methods_with_communities()
                raise InputError(
                    f"Method {method.name} cannot keep {what}. Give --method {takers}, or leave out {flag}."
                )

    def method_for(self, is_two_sided: bool = False) -> str:
        """An input may turn out to have two sides, though no option asks for them."""
        is_two_sided = is_two_sided or bool(self.reading.bipartite)
        name = self.method or (PLAIN_METHOD if self.reading.is_bare and not is_two_sided else FULL_METHOD)
        if is_two_sided and not method_named(name).keeps_sides:
            raise InputError(f"Method {name} cannot keep the input's two sides. Give --method {methods_with_sides()}.")
        return name


@progress.tracked("fit")
@twins.logged()
def fit_graph(graph: SourceGraph, fitting: Fitting) -> Model:
    """Uses up the graph's shards."""
    method = fitting.method_for(graph.schema.is_two_sided)
    refuse_ids(graph)
    with progress.part(0.25 if graph.events else 0.03, steps=graph.schema.is_directed + bool(graph.events)):
        found = graph.fitted = fit_degrees(graph)
        for trait in TRAITS.values():
            found |= trait.fit(graph)
    for name in dict.fromkeys([PLAIN_METHOD, method]):
        with progress.part(1 if name == method else 0.05):
            found |= METHODS[name].fit(graph)
    if misses := found.pop("misses", ()):
        if not fitting.accept_misses:
            refuse_far_misses(misses, graph.edges)
        found["warnings"] = {method: [miss.sentence for miss in misses]}
    if method_of(found) != method:
        found["method"] = method
    if fitting.reading.kept:
        found["public"] = list(map(str, fitting.reading.public or ()))
    withheld = {name: share for name, share in graph.withheld.items() if share}
    report = graph.report | {"kept": _kept_columns(graph)} | ({"withheld": withheld} if withheld else {})
    return replace(make_model(found), input_report=report)


def _kept_columns(graph: SourceGraph) -> list[tuple[str, str, float | None]]:
    """Each one's name and type, and for categories the share that has a made-up name."""
    kept: list[tuple[str, str, float | None]] = []
    if graph.events and (time := graph.events.time):
        kept.append((TIME, time.type + (f" in {time.epoch}" if time.epoch else ""), None))
    if labels := graph.schema.categories(LABEL):
        kept.append((LABEL, "string", graph.withheld[LABEL]) if isinstance(labels[0], str) else (LABEL, "bigint", None))
    columns = [column for table in graph.tables.values() for column in table.columns]
    return kept + [(it.name, it.type, graph.withheld[it.name] if it.form == CATEGORY else None) for it in columns]


def fit_input(site: Site, given: Given, fitting: Fitting, result: Location | None = None) -> Model:
    with read_graph(site, given, fitting.reading, scratch_parent(site, result)) as graph:
        return fit_graph(graph, fitting)


def _fit_and_warn(site: Site, given: Given, fitting: Fitting, result: Location | None = None) -> Model:
    """For a job that ends with the model. One that goes on to generate warns then."""
    model = fit_input(site, given, fitting, result)
    for warning in fit_warnings(model):
        log.warning("%s", warning)
    return model


def fit(site: Site, edges: Any, fitting: Fitting) -> Model:
    (given,) = find_inputs(site, [edges], fitting.reading)
    return _fit_and_warn(site, given, fitting)


def fit_to_file(site: Site, edges: Any, fitting: Fitting, path: PathLike, overwrite: bool) -> None:
    (given,), target = find_inputs(site, [edges], fitting.reading), site.locate(path)
    if any(place.holds(target) for place in given.places):
        raise InputError(f"The model {target} would be written into the input. Choose another path.")
    if target.is_folder():
        raise InputError(f"{target} is a folder. Name a file, such as {target}/model.json.")
    if target.exists() and not overwrite:
        raise InputError(f"{target} exists. Use --overwrite to replace it.")
    target.check_writable()
    model = _fit_and_warn(site, given, fitting, target)
    target.write(encode_model(model))
    site.tell(summary.of_fit(model, str(target)))
