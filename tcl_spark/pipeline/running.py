"""Fit, generate and judge, as one job that resumes."""

import json
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from tcl_spark.ingest.options import ReadOptions
from tcl_spark.measure.measures import Statistics
from tcl_spark.model.model import Model, decode_model, encode_model, rows_of
from tcl_spark.model.tables import SchemaModel
from tcl_spark.pipeline import summary
from tcl_spark.pipeline.comparing import measured
from tcl_spark.pipeline.fitting import Fitting, fit_graph, fit_input, fit_schema_input
from tcl_spark.pipeline.generating import Delivery
from tcl_spark.pipeline.inputs import Given, find_inputs
from tcl_spark.pipeline.judging import Judge
from tcl_spark.pipeline.plan import Options
from tcl_spark.pipeline.products import build_and_stage, planned, preview
from tcl_spark.pipeline.reading import read_graph
from tcl_spark.pipeline.schemas.plan import check_options
from tcl_spark.pipeline.schemas.reading import GivenSchema
from tcl_spark.pipeline.site import Site
from tcl_spark.pipeline.staging import SavedTable, SiteStager, SourceIds, save_ids, table_with
from tcl_spark.report.thresholds import Thresholds
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.options import identity_of, option
from tcl_spark.runtime.progress import timed
from tcl_spark.runtime.pythons import require_libraries
from tcl_spark.storage.documents import fingerprint
from tcl_spark.storage.location import Location
from tcl_spark.storage.output import Output, Staged
from tcl_spark.storage.work import WorkFolder
from tcl_spark.tables.options import FileOptions
from tcl_spark.tables.tally import Tally

FIT_STEP = "fit"


@dataclass(frozen=True)
class Run:
    """All of `run`'s options but its input and its site."""

    delivery: Delivery
    fitting: Fitting
    options: Options
    files: FileOptions
    thresholds: Thresholds
    keep_ids: bool = option(False, "give a graph of the source's size the source's ids and labels")
    report: bool = option(False, "compare with the source, and write report.html and report.json")

    def __post_init__(self) -> None:
        if self.keep_ids and self.options.scale not in (None, 1):
            raise InputError("--keep-ids needs a graph of the source's size. Leave out --scale.")
        if self.keep_ids and self.options.until is not None:
            raise InputError("--keep-ids has no id for a node that joins later. Leave it out, or leave out --until.")
        if self.report:
            require_libraries("matplotlib", purpose="--report")

    @property
    def reading(self) -> ReadOptions:
        """With its ids, a node keeps its label too."""
        reading = self.fitting.reading
        if self.keep_ids and reading.label is not None and not reading.is_public(reading.label):
            return replace(reading, public=(*(reading.public or ()), reading.label))
        return reading

    @property
    def is_judged(self) -> bool:
        return self.report or bool(self.thresholds)


def run(site: Site, edges: Any, job: Run) -> dict[str, Any]:
    """Returns the manifest, or for a dry run the estimates."""
    named = job.fitting.reading, replace(job.options, method=job.fitting.method_for()), job.files
    job = replace(job, fitting=replace(job.fitting, reading=job.reading))
    (given,) = find_inputs(site, [edges], job.reading)
    if isinstance(given, GivenSchema):
        check_options(job.options)
        if job.keep_ids:
            raise InputError("--keep-ids is for a single table. In a schema, public = true keeps a table's keys.")
    elif job.reading.time is None:
        job.files.check_suits(None)
        for name in job.options.of_time:
            raise InputError(f"--{name} needs a log with times. Name their column in --time.")
    root = None if job.delivery.output is None else site.locate(job.delivery.output)
    if root is None or job.delivery.dry_run:
        plan = planned(fit_input(site, given, job.fitting, root), job.options)
        plan.check_suits(job.files)
        return preview(site, plan, job.files)

    name = fingerprint(given.identity(job.reading), *map(identity_of, named), bool(job.keep_ids))
    output = Output(root, name, job.delivery.overwrite, site.work_parent)
    output.protect(given.places)
    judge = Judge(site, given, job.reading, job.options.seed, job.thresholds, job.report, output)
    read: dict[str, Any] = {}
    checks = repr((job.report, job.thresholds))
    manifest, is_new = output.publish(partial(_produce, site, given, job, judge, read), SiteStager(site), checks)
    site.tell(summary.of_output(manifest, str(root), is_new, read))
    if job.is_judged:
        judge.conclude(is_new)
    return manifest


def _produce(
    site: Site,
    given: Given | GivenSchema,
    job: Run,
    judge: Judge,
    read: dict[str, Any],
    work: WorkFolder,
    folder: Location,
) -> Staged:
    """Puts the whole report on the input into `read`, for the summary."""
    seconds: dict[str, float] = {}
    with timed(seconds, "fit"):
        model, ids, statistics = _fit_durably(site, given, job, work)
    read |= model.input_report
    plan = planned(model, job.options)
    plan.check_suits(job.files)
    if job.keep_ids and plan.scale != 1 and isinstance(model, Model):
        raise InputError(f"--keep-ids needs the source's {rows_of(model):,} edges. Leave out --edges.")
    if job.keep_ids and read.get("has_formulas"):
        job.files.check_formulas("Some of the source's ids begin with =, +, - or @")
    staged = build_and_stage(site, plan, work, folder, job.files, ids)
    staged.manifest |= {"input": summary.as_written(read), "seconds": seconds | staged.manifest["seconds"]}
    if job.is_judged:
        judge.check_staged(staged, folder, work.folder, statistics)
    return staged


def _fit_durably(
    site: Site, given: Given | GivenSchema, job: Run, work: WorkFolder
) -> tuple[Model | SchemaModel, SourceIds | None, Statistics | None]:
    """The model, where the source's ids are kept for --keep-ids, and its statistics for a comparison.

    A rerun finds them in the work folder.
    """
    step = work.step(FIT_STEP)
    model: Model | SchemaModel
    if not step.is_done and isinstance(given, GivenSchema):
        model = fit_schema_input(site, given, job.fitting, work.folder)
        step.finish(json.dumps([encode_model(model).decode(), model.input_report, [], None]).encode())
    elif not step.is_done and isinstance(given, Given):
        with read_graph(site, given, job.reading, work.folder) as graph:
            time = graph.events.time if graph.events else None
            job.files.check_suits(time, graph.report["detected"].get("columns", ()))
            tables = save_ids(site, graph, step.folder) if job.keep_ids else ()
            if job.is_judged and not given.generated:  # a generated graph is read by its own options for a comparison
                model = fit_graph(graph.copy(), job.fitting)
                statistics = measured(graph, given, job.options.seed, {})
            else:
                model, statistics = fit_graph(graph, job.fitting), None
        saved = [[it.folder.name, it.table.types, it.tally] for it in tables]
        step.finish(json.dumps([encode_model(model).decode(), model.input_report, saved, statistics]).encode())
    text, report, saved, statistics = json.loads(step.result())
    model = replace(decode_model(json.loads(text), step.folder), input_report=report)
    found = [SavedTable(step.folder / name, table_with(types), Tally(*tally)) for name, types, tally in saved]
    return model, SourceIds(*found) if found else None, statistics
