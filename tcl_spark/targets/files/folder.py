"""What all targets that are folders share: check the output, write text beside the old files, and commit it."""

import re
from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Protocol

from tcl_spark.runtime import progress
from tcl_spark.runtime.errors import DamageError, InputError
from tcl_spark.runtime.progress import log
from tcl_spark.runtime.version import VERSION
from tcl_spark.schema.graph import OutputTable
from tcl_spark.schema.table import TableSchema
from tcl_spark.storage.contents import EXPORT_FORMAT_VERSION, OF_EXPORT
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import EXPORT
from tcl_spark.storage.output import Output, Staged
from tcl_spark.storage.work import WorkFolder
from tcl_spark.tables.files import share_of
from tcl_spark.targets.base import Export, Target
from tcl_spark.targets.files.local import LocalWriter
from tcl_spark.targets.files.survey import Survey
from tcl_spark.targets.files.text import Files, TextTable
from tcl_spark.targets.source import GraphSource
from tcl_spark.targets.views import View

_SURVEY_SHARE = 0.25


class Writer(Protocol):
    def survey(self, table: TableSchema) -> Survey: ...

    def write(self, text: TextTable, folder: Location, found: Survey) -> Files: ...


def refusal(column: str, cause: str) -> InputError:
    return InputError(f"Column {column!r} cannot be exported: {cause}. To go without it, name it in --leave-out.")


def survey_of(table: TableSchema, found: dict[str, Survey]) -> Survey:
    return Survey.of((found[it.name] for it in table.sources), table) if isinstance(table, View) else found[table.name]


class FolderTarget(Target):
    unfit_name: ClassVar[str]  # a pattern that finds what the format cannot hold in a column's name
    rule_for_names: ClassVar[str]  # the same in words

    def __init__(self, job: Export) -> None:
        super().__init__(job)
        self.warnings: list[str] = []

    def warn(self, warning: str) -> None:
        """Once, though several tables have a column of one name."""
        self.warnings += [warning] * (warning not in self.warnings)

    def columns(self, table: TableSchema) -> dict[str, str]:
        """The types of those that it writes, besides the ids."""
        return self.source.columns(table)

    def check_schema(self) -> None:
        """Refuse what the format cannot hold, as far as that is known before any row is read."""
        for heading in (table.headings[name] for table in self.source.tables for name in self.columns(table)):
            if re.search(self.unfit_name, heading):
                raise refusal(heading, self.rule_for_names)

    @abstractmethod
    def texts(self, found: dict[str, Survey]) -> list[TextTable]:
        """From the survey of each table. Raises InputError if the format cannot hold what was found."""

    def small_files(self, found: dict[str, Survey]) -> dict[str, bytes]:
        """Such as headers, by their names."""
        return {}

    def details(self, found: dict[str, Survey]) -> dict[str, Any]:
        """Further keys for the manifest."""
        return {}

    @cached_property
    def root(self) -> Location:
        return self.job.host.locate(self.job.target)

    def publish(self) -> tuple[dict[str, Any], bool]:
        self.check_schema()
        name = self.source.job(self.job.kind)
        output = Output(self.root, name, self.job.overwrite, self.job.host.work_parent, OF_EXPORT)
        output.protect([self.source.root])
        return output.publish(self._stage, self.job.stager)

    def summary(self, manifest: dict[str, Any]) -> dict[str, str]:
        return {"Export": f"{self.root}, for {self.job.kind}"}

    def _writer(self, work: WorkFolder) -> Writer:
        if self.job.host.is_local:
            return LocalWriter(self.source, work.folder)
        from tcl_spark.targets.files.spark import SparkWriter

        return SparkWriter(self.job.host.session(), self.source)

    @progress.tracked("export")
    def _stage(self, work: WorkFolder, folder: Location) -> Staged:
        writer, found, self.warnings = self._writer(work), dict[str, Survey](), []
        with progress.part(_SURVEY_SHARE):
            for table in self.source.tables:
                log.info("reading %s", table.name)
                with progress.part(share_of(table)):
                    found[table.name] = writer.survey(table)
                self.source.require(table, found[table.name].tally)
        texts, sizes = self.texts(found), dict[str, int]()
        for warning in self.warnings:
            log.warning("%s", warning)
        for text, table in ((text, text.table) for text in texts):
            log.info("writing %s", table.name)
            with progress.part(share_of(table) if len(texts) == 2 else 2 / (len(texts) + 1)):
                files = writer.write(text, folder, survey_of(table, found))
            if text.lines not in (None, files.lines):
                raise DamageError(
                    f"the staged files of {table.name} have {files.lines:,} rows instead of {text.lines:,}"
                )
            sizes |= files.sizes
        for name, data in self.small_files(found).items():
            (folder / name).write(data)
            sizes[name] = len(data)
        manifest: dict[str, Any] = {
            "format_version": EXPORT_FORMAT_VERSION,
            EXPORT: self.job.kind,
            "versions": {"tcl_spark": VERSION},
        }
        manifest |= self.source.described() | self.details(found) | {"warnings": self.warnings, "files": sizes}
        return Staged("", manifest, "", {})


class GraphFolder(FolderTarget):
    """One with a text for each of a graph's two tables."""

    source: GraphSource

    @abstractmethod
    def text(self, table: OutputTable, found: Survey) -> TextTable: ...

    def texts(self, found: dict[str, Survey]) -> list[TextTable]:
        return [self.text(table, found[table.name]) for table in self.source.schema.tables]
