"""Compare a run's graph with its source, and keep one that is beyond a limit from being published."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from tcl_spark.ingest.options import ReadOptions
from tcl_spark.measure.measures import Statistics
from tcl_spark.pipeline.comparing import compare_inputs
from tcl_spark.pipeline.inputs import Given, output_at
from tcl_spark.pipeline.schemas.reading import GivenSchema
from tcl_spark.pipeline.site import Site
from tcl_spark.report.files import earlier_report, is_report, page_of, write_report
from tcl_spark.report.table import as_text
from tcl_spark.report.thresholds import Thresholds
from tcl_spark.runtime.errors import LimitError, TclSparkError
from tcl_spark.storage.documents import as_json, write_json
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import MANIFEST
from tcl_spark.storage.output import MODEL, REPORTS, Output, Staged


@dataclass
class Judge:
    site: Site
    source: Given | GivenSchema
    reading: ReadOptions
    seed: int
    thresholds: Thresholds
    writes_report: bool
    output: Output
    report: dict[str, Any] | None = None  # once it has one

    def _compared(self, graph: Location, scratch: Location, source: Statistics | None) -> dict[str, Any]:
        generated = output_at(graph)
        generated.name = str(self.output.root)
        inputs = [self.source, generated if isinstance(generated, GivenSchema) else Given(generated)]
        self.report = compare_inputs(self.site, inputs, self.reading, self.seed, scratch, source)
        return self.report

    @property
    def _rejected(self) -> list[Location]:
        """Where the report of a rejected graph goes: beside the output, which may hold a good one."""
        folder = self.output.root.parent / f"{self.output.root.name}.rejected"
        return [folder / name for name in REPORTS]

    def _keep_rejected(self, report: dict[str, Any]) -> str:
        """Returns a sentence that says where it is."""
        page, document = self._rejected
        try:
            if taken := [file for file in (page, document) if file.exists() and not is_report(file)]:
                return f"Its report is not saved, since {taken[0]} is another file."
            page.delete()
            write_report(report, page if self.writes_report else None, document)
        except TclSparkError as error:
            return f"Its report is not saved. {error}"
        return f"Its report is {page if self.writes_report else document}."

    def check_staged(self, staged: Staged, folder: Location, scratch: Location, source: Statistics | None) -> None:
        """Adds the report to what is published, or raises LimitError."""
        folder = folder / staged.folder if staged.folder else folder
        (folder / MODEL).write(staged.model.encode())
        write_json(folder / MANIFEST, staged.manifest)
        report = self._compared(folder, scratch, source)
        try:
            self.thresholds.enforce(report)
        except LimitError as error:
            self.site.tell(as_text(report))
            raise LimitError(f"{error}\nThe graph was not published. {self._keep_rejected(report)}") from None
        with suppress(TclSparkError):  # the job may have no rights beside its output
            for file in (file for file in self._rejected if file.exists() and is_report(file)):
                file.delete()
                file.parent.remove_if_empty()
        if self.writes_report:
            staged.reports = dict(zip(REPORTS, (page_of(report), as_json(report)), strict=True))

    def conclude(self, is_new: bool) -> None:
        """Show the report. An output that was finished before is judged by its own, or else measured."""
        page, document = (self.output.root / name for name in REPORTS)
        report = self.report or earlier_report(document)
        if report is None and not is_new:
            with self.output.revisit() as work:
                report = self._compared(self.output.root, work.folder, None)
                if self.writes_report:
                    write_report(report, page, document)
        if report is not None:
            self.site.tell(f"\n{as_text(report)}" + (f"\nReport: {page}" if self.writes_report else ""))
            self.thresholds.enforce(report)
