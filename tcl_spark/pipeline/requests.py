"""Which options each command takes, and how flags or keywords, which have the same names, become a job's options."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.schemas.declared import LAYOUT
from tcl_spark.pipeline.comparing import ReportFiles
from tcl_spark.pipeline.exporting import ExportOptions
from tcl_spark.pipeline.fitting import Fitting
from tcl_spark.pipeline.generating import Delivery
from tcl_spark.pipeline.plan import Options
from tcl_spark.pipeline.running import Run
from tcl_spark.pipeline.schemas.proposing import SchemaFile
from tcl_spark.pipeline.site import Site
from tcl_spark.report.thresholds import Thresholds
from tcl_spark.runtime.options import Option, options_of
from tcl_spark.tables.options import FileOptions

T = TypeVar("T")

_READING = {"reading (the layout is detected unless given)": options_of(ReadOptions)}
_FITTING = {"fitting": options_of(Options, "method", "accept_misses") + options_of(Delivery, "overwrite")}
_GENERATING = {"generating": options_of(Options), "writing": options_of(FileOptions) + options_of(Delivery)}
_JUDGING = {"judging": options_of(Thresholds)}
_OPERATING = {"operating": options_of(Site)}
# By command, and then by heading.
OPTIONS: dict[str, dict[str, list[Option]]] = {
    "run": {"running": options_of(Run)} | _GENERATING | _READING | _JUDGING | _OPERATING,
    "fit": _FITTING | _READING | _OPERATING,
    "generate": _GENERATING | _OPERATING,
    "compare": {"reporting": options_of(ReportFiles) + options_of(Options, "seed")} | _READING | _JUDGING | _OPERATING,
    "schema": {"writing": options_of(SchemaFile)} | dict.fromkeys(_READING, LAYOUT) | _OPERATING,
    "verify": _OPERATING,
    "export": {"exporting": options_of(ExportOptions)} | _OPERATING,
    "bundle": _OPERATING,
}


def options_in(given: Mapping[str, Any], kind: type[T]) -> T:
    """A dataclass from the values that have its fields' names."""
    return kind(**{item.name: given[item.name] for item in fields(kind) if item.name in given})  # type: ignore[arg-type]


def fitting_in(given: Mapping[str, Any]) -> Fitting:
    return options_in({**given, "reading": options_in(given, ReadOptions)}, Fitting)


def run_in(given: Mapping[str, Any]) -> Run:
    kinds = {"delivery": Delivery, "options": Options, "files": FileOptions, "thresholds": Thresholds}
    parts: dict[str, Any] = {name: options_in(given, kind) for name, kind in kinds.items()}
    return options_in({**given, **parts, "fitting": fitting_in(given)}, Run)
