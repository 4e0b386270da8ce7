"""From an input to its model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from tcl_spark.generation.misses import Miss, refuse_far_misses
from tcl_spark.ingest.load import SourceGraph
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.methods.chung_lu.method import ChungLu
from tcl_spark.methods.matched.fitting.source import Observer
from tcl_spark.methods.matched.method import Matched, fit_matched
from tcl_spark.methods.registry import (
    FULL_METHOD,
    PLAIN_METHOD,
    method_named,
    methods_with_communities,
    methods_with_sides,
)
from tcl_spark.methods.tcl.em import estimate_rho
from tcl_spark.model.model import Model, encode_model, fit_warnings
from tcl_spark.model.tables import SchemaModel
from tcl_spark.pipeline import summary
from tcl_spark.pipeline.inputs import Given, find_inputs
from tcl_spark.pipeline.plan import Options
from tcl_spark.pipeline.reading import read_graph, scratch_parent
from tcl_spark.pipeline.schemas.fitting import fit_tables
from tcl_spark.pipeline.schemas.plan import check_options
from tcl_spark.pipeline.schemas.reading import GivenSchema
from tcl_spark.pipeline.site import Site
from tcl_spark.runtime import progress
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.progress import log
from tcl_spark.runtime.records import compact_json
from tcl_spark.schema.columns import LABEL
from tcl_spark.schema.times import TIME
from tcl_spark.shards.samples import CATEGORY
from tcl_spark.storage.locate import PathLike
from tcl_spark.storage.location import Location
from tcl_spark.traits.columns.part import ColumnModel
from tcl_spark.traits.columns.trait import EdgeColumns, NodeColumns
from tcl_spark.traits.direction.trait import Direction
from tcl_spark.traits.events.loops import Loops
from tcl_spark.traits.events.trait import Time
from tcl_spark.traits.events.untimed import Repeats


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
def fit_graph(graph: SourceGraph, fitting: Fitting, observer: Observer | None = None) -> Model:
    """Uses up the graph's shards."""
    method = fitting.method_for(graph.relation.is_two_sided)
    with progress.part(0.25 if graph.events else 0.03, steps=graph.relation.is_directed + bool(graph.events)):
        direction, node_columns, edge_columns = Direction.fit(graph), NodeColumns.fit(graph), EdgeColumns.fit(graph)
        repeats, events = Repeats.fit(graph), Time.fit(graph)
    with progress.part(1 if method == PLAIN_METHOD else 0.05):
        trace, sample_edges = estimate_rho(graph)
    log.info("EM: rho = %.4f after %d iterations on %s edges", trace[-1], len(trace) - 1, f"{sample_edges:,}")
    matched, misses = None, list[Miss]()
    if method == Matched.name:
        table_bytes = sum(len(compact_json(part)) for part in (repeats, events) if part)
        with progress.part(1):
            matched, direction, misses = fit_matched(graph, direction, table_bytes, observer)
    if not fitting.accept_misses:
        refuse_far_misses(misses, graph.edges)
    withheld = {name: share for name, share in graph.withheld.items() if share}
    tables = [table for table in (edge_columns, node_columns) if table]
    found = {
        "kept": _kept_columns(graph, tables),
        "withheld": withheld,
        "rules": [it for table in tables for it in table.sentences],
    }
    by_type = zip(graph.schema.nodes.node_types, graph.by_role.by_role, strict=False)
    return Model(
        method=method,
        source_names=graph.names,
        public=list(map(str, fitting.reading.public or ())),
        warnings={method: [miss.sentence for miss in misses]} if misses else None,
        nodes=graph.histogram.nodes,
        edges=graph.edges,
        degree_histogram=graph.histogram.rows,
        type_histograms={kind.name: part.rows for kind, part in by_type} if graph.relation.is_two_sided else None,
        rho=trace[-1],
        em_trace=trace,
        em_sample_edges=sample_edges,
        matched=matched,
        direction=direction,
        node_columns=node_columns,
        repeats=repeats,
        events=events,
        loops=Loops.fit(graph),
        edge_columns=edge_columns,
        input_report=graph.report | {name: own for name, own in found.items() if own or name == "kept"},
    )


def _kept_columns(graph: SourceGraph, tables: Sequence[ColumnModel]) -> list[tuple[str, str, float | None]]:
    """Each one's name and type, and for categories the share that has a made-up name."""
    kept: list[tuple[str, str, float | None]] = []
    if graph.events and (time := graph.events.time):
        kept.append((TIME, time.type + (f" in {time.epoch}" if time.epoch else ""), None))
    if labels := graph.schema.nodes.labels:
        kept.append((LABEL, "string", graph.withheld[LABEL]) if isinstance(labels[0], str) else (LABEL, "bigint", None))
    for variable in (variable for table in tables for variable in table.visible):
        name, kind = variable.marginal.name, variable.column.type + ", made up" * bool(variable.made_up)
        kept.append((name, kind, graph.withheld[name] if variable.marginal.form == CATEGORY else None))
    return kept


def _fit_of_table(accept_misses: bool, graph: SourceGraph, observer: Observer | None) -> Model:
    return fit_graph(graph, Fitting(ReadOptions(), FULL_METHOD if observer else ChungLu.name, accept_misses), observer)


def fit_schema_input(site: Site, given: GivenSchema, fitting: Fitting, parent: Location | None) -> SchemaModel:
    check_options(Options(method=fitting.method))
    return fit_tables(site, given, partial(_fit_of_table, fitting.accept_misses), parent)


def fit_input(
    site: Site, given: Given | GivenSchema, fitting: Fitting, result: Location | None = None
) -> Model | SchemaModel:
    if isinstance(given, GivenSchema):
        return fit_schema_input(site, given, fitting, scratch_parent(site, result))
    with read_graph(site, given, fitting.reading, scratch_parent(site, result)) as graph:
        return fit_graph(graph, fitting)


def _fit_and_warn(
    site: Site, given: Given | GivenSchema, fitting: Fitting, result: Location | None = None
) -> Model | SchemaModel:
    """For a job that ends with the model. One that goes on to generate warns then."""
    model = fit_input(site, given, fitting, result)
    for warning in fit_warnings(model) if isinstance(model, Model) else model.warnings:
        log.warning("%s", warning)
    return model


def fit(site: Site, edges: Any, fitting: Fitting) -> Model | SchemaModel:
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
