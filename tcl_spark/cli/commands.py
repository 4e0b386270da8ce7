"""Each command hands its flags to the pipeline, and has the summaries printed."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from tcl_spark.cli.display import tell
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.pipeline import comparing, exporting, fitting, generating, running, verifying
from tcl_spark.pipeline.comparing import ReportFiles
from tcl_spark.pipeline.exporting import ExportOptions
from tcl_spark.pipeline.generating import Delivery
from tcl_spark.pipeline.plan import Options
from tcl_spark.pipeline.requests import fitting_in, options_in, run_in
from tcl_spark.pipeline.schemas.proposing import SchemaFile, propose
from tcl_spark.pipeline.site import Site
from tcl_spark.report.thresholds import Thresholds
from tcl_spark.runtime.bundle import write_bundle
from tcl_spark.tables.options import FileOptions

Flags = Mapping[str, Any]


def _site(flags: Flags) -> Site:
    return options_in({**flags, "tell": tell}, Site)


def run(flags: Flags) -> None:
    running.run(_site(flags), flags["input"], run_in(flags))


def fit(flags: Flags) -> None:
    fitting.fit_to_file(_site(flags), flags["input"], fitting_in(flags), flags["model"], flags["overwrite"])


def generate(flags: Flags) -> None:
    options, files = options_in(flags, Options), options_in(flags, FileOptions)
    generating.generate_to_folder(_site(flags), flags["model"], options_in(flags, Delivery), options, files)


def compare(flags: Flags) -> None:
    reading, files = options_in(flags, ReadOptions), options_in(flags, ReportFiles)
    comparing.compare(_site(flags), flags["graphs"], reading, flags["seed"], files, options_in(flags, Thresholds))


def schema(flags: Flags) -> None:
    propose(_site(flags), flags["folder"], options_in(flags, ReadOptions), options_in(flags, SchemaFile))


def verify(flags: Flags) -> None:
    verifying.verify(_site(flags), flags["output"])


def export(flags: Flags) -> None:
    exporting.export(_site(flags), flags["output"], flags["target"], options_in(flags, ExportOptions))


def bundle(flags: Flags) -> None:
    print(write_bundle(Path(flags["zip"])))


COMMANDS: dict[str, Callable[[Flags], None]] = {
    command.__name__: command for command in (run, fit, generate, compare, schema, verify, export, bundle)
}
