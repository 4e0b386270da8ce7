"""From a finished output to a catalog's tables, or to a folder that another tool loads."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tcl_spark.pipeline import summary
from tcl_spark.pipeline.site import Site
from tcl_spark.pipeline.staging import SiteStager
from tcl_spark.runtime.checks import check_choice
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.options import option
from tcl_spark.storage.catalogs import TABLE_PREFIX
from tcl_spark.storage.locate import PathLike
from tcl_spark.targets.base import Export
from tcl_spark.targets.registry import TARGETS, suited_to, target_for
from tcl_spark.targets.source import SchemaSource, source_at


@dataclass(frozen=True)
class ExportOptions:
    as_: str | None = option(None, "the format; for table:NAME the default is the catalog's", choices=list(TARGETS))
    leave_out: str | Sequence[str] | None = option(None, "columns not to export", "A,B")
    overwrite: bool = option(False, "replace an earlier export")

    def __post_init__(self) -> None:
        if self.as_ is not None:
            check_choice("as", self.as_, TARGETS)
        if not isinstance(self.leave_out or "", Sequence) or not all(isinstance(name, str) for name in self.left_out):
            raise InputError(f"--leave-out takes the names of columns, such as time,amount, not {self.leave_out!r}.")

    @property
    def left_out(self) -> list[str]:
        if isinstance(self.leave_out, str):
            return [name.strip() for name in self.leave_out.split(",") if name.strip()]
        return list(self.leave_out or ())


def export(site: Site, output: PathLike, target: PathLike, options: ExportOptions) -> dict[str, Any]:
    """Returns the export's manifest."""
    place = os.fspath(target)
    kind = target_for(place, options.as_)
    site.reads_tables = place.startswith(TABLE_PREFIX)
    source = source_at(site.locate(output), options.left_out)
    chosen = suited_to(source, kind)(Export(source, place, options.as_, options.overwrite, site, SiteStager(site)))
    manifest, is_new = chosen.publish()
    site.tell(summary.of_export(manifest, chosen.summary(manifest), is_new, isinstance(source, SchemaSource)))
    return manifest
