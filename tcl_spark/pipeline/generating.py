"""From a model file to an output, as a job that resumes."""

from dataclasses import dataclass

from tcl_spark.model.model import read_model
from tcl_spark.pipeline import summary
from tcl_spark.pipeline.plan import Options
from tcl_spark.pipeline.products import build_and_stage, check_memory, generation_job, planned, preview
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


def generate_to_folder(site: Site, model: PathLike, delivery: Delivery, options: Options, files: FileOptions) -> None:
    source = site.locate(model)
    plan = planned(read_model(source), options)
    plan.check_suits(files)
    if delivery.output is None or delivery.dry_run:
        preview(site, plan, files)
        return
    check_memory(site, plan)
    output = Output(site.locate(delivery.output), generation_job(plan, files), delivery.overwrite, site.work_parent)
    output.protect([source])
    manifest, is_new = output.publish(
        lambda work, folder: build_and_stage(site, plan, work, folder, files), SiteStager(site)
    )
    site.tell(summary.of_output(manifest, str(output.root), is_new))
