"""What a job does with a model, whether that is of a graph or of a schema."""

from typing import Any

from tcl_spark.model.model import Model, encode_model
from tcl_spark.model.tables import SchemaModel
from tcl_spark.pipeline import estimate
from tcl_spark.pipeline.building import Built, engine_at
from tcl_spark.pipeline.plan import Options, Plan, make_plan
from tcl_spark.pipeline.schemas.building import BuiltSchema
from tcl_spark.pipeline.schemas.plan import SchemaPlan
from tcl_spark.pipeline.site import Site
from tcl_spark.pipeline.staging import SourceIds, check_ids
from tcl_spark.pipeline.summary import of_plan
from tcl_spark.runtime import progress
from tcl_spark.runtime.options import identity_of
from tcl_spark.storage.documents import fingerprint
from tcl_spark.storage.location import Location
from tcl_spark.storage.output import Staged
from tcl_spark.storage.work import WorkFolder
from tcl_spark.tables.options import FileOptions


def planned(model: Model | SchemaModel, options: Options) -> Plan | SchemaPlan:
    return make_plan(model, options) if isinstance(model, Model) else SchemaPlan.of(model, options)


def generation_job(plan: Plan | SchemaPlan, files: FileOptions) -> str:
    """Names the result, which is the same on both engines."""
    return fingerprint(encode_model(plan.model).decode(), plan.resolved(), identity_of(files))


def check_memory(site: Site, plan: Plan | SchemaPlan) -> None:
    if site.is_local:
        needs = estimate.estimate(plan) if isinstance(plan, Plan) else plan.needs(FileOptions())
        estimate.check_fits_in_memory(needs.local_memory, plan.edges)


def preview(site: Site, plan: Plan | SchemaPlan, files: FileOptions) -> dict[str, Any]:
    """What a dry run says: the size, and what it would need."""
    text, found = (
        (of_plan(plan, files), estimate.previewed(plan, files)) if isinstance(plan, Plan) else plan.preview(files)
    )
    site.tell(text)
    return found


def build(site: Site, plan: Plan | SchemaPlan, work: WorkFolder | None = None) -> Built | BuiltSchema:
    check_memory(site, plan)
    return Built(plan, engine_at(site, work)) if isinstance(plan, Plan) else BuiltSchema(plan, engine_at(site, work))


@progress.tracked("generate")
def build_and_stage(
    site: Site,
    plan: Plan | SchemaPlan,
    work: WorkFolder,
    folder: Location,
    files: FileOptions,
    ids: SourceIds | None = None,
) -> Staged:
    built = build(site, plan, work)
    if ids and isinstance(built, Built):
        check_ids(site, ids)
        return built.stage(folder, files, ids)
    return built.stage(folder, files)
