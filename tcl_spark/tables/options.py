"""How the tables are written."""

from collections.abc import Iterable
from dataclasses import dataclass

from tcl_spark.runtime.checks import check_choice, make_whole
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.options import count, option
from tcl_spark.schema.times import PERIODS, TimeType
from tcl_spark.storage.manifest import FORMATS


@dataclass(frozen=True)
class FileOptions:
    format: str = option("parquet", "of the tables' files", choices=FORMATS)
    rows_per_file: int | None = option(None, "at most N rows in each file", "N", count)
    partition_by: str | None = option(None, "for a log: a folder of edges for each such period", choices=PERIODS)
    allow_formulas: bool = option(False, "write csv or tsv even if a spreadsheet would run a value", names_job=False)

    def __post_init__(self) -> None:
        check_choice("format", self.format, FORMATS)
        make_whole(self, "rows_per_file", 1, 2**62)
        if self.partition_by is not None:
            check_choice("partition_by", self.partition_by, PERIODS)

    def check_formulas(self, finding: str) -> None:
        """For tables that have a formula. To escape it would change the value for every other reader."""
        if self.format != "parquet" and not self.allow_formulas:
            raise InputError(
                f"{finding}, so a spreadsheet that opens the {self.format} files would run a formula. Give --format "
                "parquet, or --allow-formulas if no spreadsheet will open them."
            )

    def check_suits(self, time: TimeType | None, columns: Iterable[str] = ()) -> None:
        """Of the edges that are to be written."""
        if self.partition_by and time is None:
            raise InputError("--partition-by needs a log with times. Fit the model with --time.")
        if self.partition_by and time and not time.has_dates:
            raise InputError(
                "--partition-by needs dates, and this log's times are numbers that do not look like an epoch. If they "
                "count from 1970, fit it with their unit, such as --time-format seconds."
            )
        if self.partition_by in [name.lower() for name in columns]:
            raise InputError(
                f"--partition-by would add a column {self.partition_by!r}, and the edges have one. Choose another "
                "period, or leave that column out of --edge-columns, or leave out --keep-names."
            )
