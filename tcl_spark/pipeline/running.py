"""Fit, generate and judge, as one job that resumes."""

import json
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from tcl_spark.ingest.ends.request import EdgeRequest
from tcl_spark.ingest.nodes.table import NodeTable
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.paths import PathInput
from tcl_spark.ingest.review import as_written
from tcl_spark.ingest.source import Input
from tcl_spark.measure.measures import Statistics
from tcl_spark.model.model import Model, decode_model, encode_model, rows_of
from tcl_spark.pipeline import summary
from tcl_spark.pipeline.building import build_and_stage, warn_of_formulas
from tcl_spark.pipeline.comparing import compare_inputs, measured
from tcl_spark.pipeline.fitting import Fitting, fit_graph, fit_input
from tcl_spark.pipeline.generating import Delivery, preview
from tcl_spark.pipeline.plan import Options, make_plan
from tcl_spark.pipeline.reading import find_inputs, read_graph
from tcl_spark.pipeline.site import Site
from tcl_spark.pipeline.staging import SiteStager, SourceNodes, save_nodes
from tcl_spark.report.files import earlier_report, write_report
from tcl_spark.report.table import as_text
from tcl_spark.report.thresholds import Thresholds
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.options import identity_of, option
from tcl_spark.runtime.progress import timed
from tcl_spark.runtime.pythons import require_libraries
from tcl_spark.storage.documents import fingerprint
from tcl_spark.storage.location import Location
from tcl_spark.storage.output import REPORTS, Output, Staged
from tcl_spark.storage.work import WorkFolder
from tcl_spark.tables.options import FileOptions
from tcl_spark.tables.tally import Tally


@dataclass(frozen=True)
class Run:
    """All of `run`'s options but its input and its site."""

    delivery: Delivery
    fitting: Fitting
    options: Options
    files: FileOptions
    thresholds: Thresholds
    keep_ids: bool = option(False, "give a graph of the source's size the source's ids, by degree")
    report: bool = option(False, "compare with the source, and write report.html and report.json")

    def __post_init__(self) -> None:
        if self.reading.time is None:
            self.files.check_suits(None)
        if self.keep_ids and self.options.scale not in (None, 1):
            raise InputError("--keep-ids needs a graph of the source's size. Leave out --scale.")
        if self.report:
            require_libraries("matplotlib", purpose="--report")

    @property
    def reading(self) -> ReadOptions:
        return self.fitting.reading

    @property
    def is_judged(self) -> bool:
        return self.report or bool(self.thresholds)


@dataclass
class _Findings:
    """What the fit has seen of the source, beyond the model. Nothing, if the output was finished before."""

    read: dict[str, Any] = field(default_factory=dict)  # for the summary alone
    statistics: Statistics | None = None


def run(site: Site, edges: Any, job: Run) -> dict[str, Any]:
    """Returns the manifest, or for a dry run the estimates."""
    site = site if job.is_judged else replace(site, graphframes="off")
    options = replace(job.options, method=job.fitting.method_for())
    (given,) = find_inputs(site, [edges], job.reading)
    root = None if job.delivery.output is None else site.locate(job.delivery.output)
    if root is None or job.delivery.dry_run:
        model = fit_input(site, given, job.fitting, root)
        plan = make_plan(model, job.options)
        plan.check_suits(job.files)
        return preview(site, plan, job.files)

    identity = given.identity(EdgeRequest(job.reading))
    if table := NodeTable.of(given, job.reading):
        identity = [identity, table.identity(given)]
    name = fingerprint(identity, *map(identity_of, (job.reading, options, job.files)), bool(job.keep_ids))
    output = Output(root, name, job.delivery.overwrite, site.work_parent)
    output.protect(given.all_places)
    findings = _Findings()
    manifest, is_new = output.publish(partial(_produce, site, given, job, findings), SiteStager(site))
    site.tell(summary.of_output(manifest, str(root), is_new, findings.read))
    if job.is_judged:
        _judge(site, given, job, output, findings.statistics)
    return manifest


def _produce(site: Site, given: Input, job: Run, findings: _Findings, work: WorkFolder, folder: Location) -> Staged:
    """Fills in the `findings`."""
    seconds: dict[str, float] = {}
    with timed(seconds, "fit"):
        model, nodes, findings.statistics = _fit_durably(site, given, job, work)
    plan = make_plan(model, job.options)
    if job.keep_ids and plan.scale != 1:
        raise InputError(f"--keep-ids needs the source's {rows_of(model):,} edges. Leave out --edges.")
    staged = build_and_stage(site, plan, work, folder, job.files, nodes)
    staged.manifest |= {"input": as_written(model.input_report), "seconds": seconds | staged.manifest["seconds"]}
    findings.read = model.input_report
    if job.keep_ids and model.input_report.get("has_formulas"):
        warn_of_formulas(staged.manifest, "ids")
    return staged


def _fit_durably(
    site: Site, given: Input, job: Run, work: WorkFolder
) -> tuple[Model, SourceNodes | None, Statistics | None]:
    """The model, where the source's ids are kept for --keep-ids, and its statistics for a comparison.

    A rerun finds them in the work folder.
    """
    step = work.step("fit")
    if not step.is_done:
        with read_graph(site, given, job.reading, work.folder) as graph:
            job.files.check_suits(
                graph.events.time if graph.events else None, graph.report["detected"].get("columns", ())
            )
            nodes = save_nodes(site, graph, step.folder) if job.keep_ids else None
            if job.is_judged and not given.model:  # a generated graph is read by its own options for a comparison
                model = fit_graph(graph.copy(), job.fitting)
                statistics = measured(graph, given, job.options.seed)
            else:
                model, statistics = fit_graph(graph, job.fitting), None
        saved = nodes and [nodes.folder.name, nodes.schema, nodes.tally]
        step.finish(json.dumps([encode_model(model).decode(), model.input_report, saved, statistics]).encode())
    text, report, saved, statistics = json.loads(step.result())
    model = replace(decode_model(json.loads(text), step.folder), input_report=report)
    return model, SourceNodes(step.folder / saved[0], saved[1], Tally(*saved[2])) if saved else None, statistics


def _judge(site: Site, given: Input, job: Run, output: Output, source: Statistics | None) -> None:
    """Compare an output with its source. A rerun finds the report there, and judges it again."""
    page, document = (output.root / name for name in REPORTS)
    report = earlier_report(document)
    if report is None:
        with output.revisit() as work:
            inputs = [given, PathInput(output.root)]
            report = compare_inputs(site, inputs, job.reading, job.options.seed, work.folder, source)
            if job.report:
                write_report(report, page, document)
    site.tell(f"\n{as_text(report)}" + (f"\nReport: {page}" if job.report else ""))
    job.thresholds.enforce(report)
