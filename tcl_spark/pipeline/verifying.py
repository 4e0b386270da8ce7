"""Check an output against its manifest."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tcl_spark.model.outputs import described_by, model_of
from tcl_spark.model.tables import SchemaModel
from tcl_spark.pipeline.running import FIT_STEP
from tcl_spark.pipeline.schemas.verifying import schema_problems
from tcl_spark.pipeline.site import Site
from tcl_spark.pipeline.summary import rows_in_tables, size_of
from tcl_spark.runtime import progress
from tcl_spark.runtime.errors import InputError, TclSparkError
from tcl_spark.runtime.jobs import followed_job
from tcl_spark.schema.graph import SCHEMA_TABLES
from tcl_spark.storage.contents import OF_OUTPUT
from tcl_spark.storage.damage import spark_reading
from tcl_spark.storage.locate import PathLike
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import Manifest, read_manifest
from tcl_spark.storage.output import JOBS, WORK
from tcl_spark.storage.scratch import SCRATCH
from tcl_spark.tables.audit import Audit, AuditedFiles, content_problems
from tcl_spark.tables.audit_local import LocalAudit

_MAX_PROBLEMS = 20
_STEPS = 5  # that take any time


def verify(site: Site, output: PathLike) -> dict[str, Any]:
    """Returns the manifest, or raises with the problems."""
    root = site.locate(output)
    manifest = read_manifest(root)
    problems = OF_OUTPUT.problems(root, manifest["files"])
    try:
        problems += _audit(site, root, manifest)
    except InputError as error:
        problems.append(str(error))
    if problems:
        raise TclSparkError("\n  ".join([f"{root} does not match its manifest:", *problems[:_MAX_PROBLEMS]]))
    _refuse_source_data(root)
    if SCHEMA_TABLES in manifest:
        site.tell(f"{root} is sound: {rows_in_tables(manifest)}, with right keys, checksum {manifest['checksum']}")
        return manifest
    counts = manifest["counts"]
    loops = f"{counts['self_loops']:,} self-loops" if "self_loops" in counts else "no loop"
    repeats = "" if "distinct_edges" in counts else " no repeat,"
    site.tell(f"{root} is sound: {size_of(counts)}, {loops},{repeats} checksum {manifest['checksum']}")
    return manifest


def _refuse_source_data(root: Location) -> None:
    """A later run that reads a source, to replace this output or to judge it, leaves rows here if it is killed."""
    entries = (entry.location.name for job in (root / WORK / JOBS).children() for entry in job.location.children())
    if any(name.startswith((SCRATCH, FIT_STEP)) for name in entries):
        raise TclSparkError(
            f"{root} is not ready to hand out, since {root / WORK} has data of the source from an unfinished run. "
            "Run that job again, or delete that folder."
        )


@progress.tracked("verify")
def _audit(site: Site, root: Location, manifest: dict[str, Any]) -> list[str]:
    if isinstance(model := model_of(root, manifest), SchemaModel):
        return list(schema_problems(site, root, manifest, model))
    (schema, traits), options = described_by(manifest, model), manifest["options"]
    if not all((root / table.name).exists() for table in schema.tables):
        return []
    problems, bound = list[str](), None if options.get("keep_ids") else manifest["counts"]["nodes"]
    for relation in schema.relations:
        files = AuditedFiles(root, options["format"], relation, schema.table_of(relation.source), bound)
        with _reading(site, files, manifest) as found:
            problems += content_problems(found, files, manifest, traits)
    return problems


@contextmanager
def _reading(site: Site, files: AuditedFiles, manifest: Manifest) -> Iterator[Audit]:
    root = files.root
    if site.is_local and root.is_local:
        with progress.part(steps=_STEPS):
            yield LocalAudit(files)
        return
    spark = site.session(f"only Spark can open {root}")
    from tcl_spark.tables.audit_spark import SparkAudit

    with followed_job(spark, "verify", _STEPS), spark_reading(str(root), [root / name for name in manifest["files"]]):
        yield SparkAudit(spark, files)
