"""Check an output against its manifest."""

from typing import Any

from tcl_spark.generation.tables import label_type
from tcl_spark.model.model import labels_of, read_model
from tcl_spark.pipeline.site import Site
from tcl_spark.pipeline.summary import size_of
from tcl_spark.runtime import progress
from tcl_spark.runtime.errors import InputError, TclSparkError
from tcl_spark.storage.locate import PathLike
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import TABLES, file_problems, read_manifest
from tcl_spark.tables.audit import Findings, content_problems
from tcl_spark.tables.audit_local import audit_locally

_MAX_PROBLEMS = 20


def verify(site: Site, output: PathLike) -> dict[str, Any]:
    """Returns the manifest, or raises with the problems."""
    root = site.locate(output)
    manifest = read_manifest(root)
    problems = file_problems(root, manifest["files"])
    try:
        model = read_model(root)
        labels = labels_of(model) if "labels" in manifest["counts"] else None
        if len(labels or ()) != len(manifest["counts"].get("labels", ())):
            raise InputError("model.json does not have the labels that the manifest counts")
        if all((root / table).exists() for table in TABLES):
            problems += content_problems(_audit(site, root, manifest, label_type(labels)), manifest, labels)
    except InputError as error:
        problems.append(str(error))
    if problems:
        raise TclSparkError("\n  ".join([f"{root} does not match its manifest:", *problems[:_MAX_PROBLEMS]]))
    site.tell(f"{root} is sound: {size_of(manifest['counts'])}, no loop, no repeat, checksum {manifest['checksum']}")
    return manifest


@progress.tracked("verify")
def _audit(site: Site, root: Location, manifest: dict[str, Any], labels: str | None) -> Findings:
    if site.is_local and root.is_local:
        with progress.part(steps=4):
            return audit_locally(root, manifest, labels)
    spark = site.session(f"only Spark can open {root}")
    from tcl_spark.tables.audit_spark import audit_on_spark

    return audit_on_spark(spark, root, manifest, labels)
