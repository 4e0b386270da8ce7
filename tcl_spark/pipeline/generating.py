"""From a model file to an output, as a job that resumes."""

from dataclasses import asdict, dataclass
from typing import Any

from tcl_spark.model.model import read_model
from tcl_spark.pipeline import summary
from tcl_spark.pipeline.building import build_and_stage, generation_job
from tcl_spark.pipeline.estimate import check_fits_in_memory, core_hours, count_files, estimate, submit_flags
from tcl_spark.pipeline.plan import Options, Plan, make_plan
from tcl_spark.pipeline.site import Site
from tcl_spark.pipeline.staging import SiteStager
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.options import option
from tcl_spark.storage.locate import PathLike
from tcl_spark.storage.output import Output
from tcl_spark.tables.options import FileOptions


@dataclass(frozen=True)
class Delivery:
    """Where a graph is to go. A dry run needs no output."""

    output: PathLike | None = None
    overwrite: bool = option(False, "replace an earlier result once the new one is ready")
    dry_run: bool = option(False, "give the size and what it needs, and generate nothing")

    def __post_init__(self) -> None:
        if self.output is None and not self.dry_run:
            raise InputError("Give an output folder.")


def preview(site: Site, plan: Plan, files: FileOptions) -> dict[str, Any]:
    """What a dry run says: the size, and what it would need."""
    site.tell(summary.of_plan(plan, files))
    size: dict[str, Any] = {"nodes": plan.layout.histogram.nodes, "edges": plan.edges, "shards": plan.layout.shards}
    size |= {name: count for name, count in plan.counts.items() if name != "communities"}
    needs = {
        "bytes": asdict(estimate(plan, files)),
        "files": count_files(plan, files)[0],
        "core_hours": core_hours(plan),
    }
    return size | {"max_degree": plan.layout.histogram.max_degree, **needs, "spark_submit": submit_flags(plan)}


def generate_to_folder(site: Site, model: PathLike, delivery: Delivery, options: Options, files: FileOptions) -> None:
    source = site.locate(model)
    plan = make_plan(read_model(source), options)
    plan.check_suits(files)
    if delivery.output is None or delivery.dry_run:
        preview(site, plan, files)
        return
    if site.is_local:
        check_fits_in_memory(plan)
    output = Output(site.locate(delivery.output), generation_job(plan, files), delivery.overwrite, site.work_parent)
    output.protect([source])
    manifest, is_new = output.publish(
        lambda work, folder: build_and_stage(site, plan, work, folder, files), SiteStager(site)
    )
    site.tell(summary.of_output(manifest, str(output.root), is_new))
