"""What a caller wants of a table. Every reader asks this for the columns, so edges and nodes share all of them."""

from __future__ import annotations

import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from tcl_spark.ingest.chunks import RowReader, Splitter
from tcl_spark.ingest.ends.values import Sample
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.times import TimeRules
from tcl_spark.runtime.errors import InputError

if TYPE_CHECKING:
    from tcl_spark.ingest.text.table import TextTable


class Declared(NamedTuple):
    """A column whose values are kept."""

    name: str
    type: str | None  # as Spark SQL calls it, if its table has types


class Selection(NamedTuple):
    columns: tuple[int, ...]
    ids: int  # so many of the first hold ids. The others hold values, which may have more types.
    spaces: tuple[str, ...] = ("", "")  # prefixes that keep separately numbered kinds of node apart
    warnings: tuple[str, ...] = ()
    joins_rest: bool = False  # whether the last column of blank-separated text takes the rest of its line
    times: TimeRules | None = None  # for the third column of a log, as far as the sample shows them
    values: tuple[Declared, ...] = ()  # so many of the last columns

    @property
    def without_values(self) -> tuple[int, ...]:
        return self.columns[: len(self.columns) - len(self.values)]


class Request(ABC):
    # Whether each row is about one node. A row that is no data then matches nothing, so a doubt need not stop the job.
    is_keyed = False

    def __init__(self, layout: ReadOptions, *stated: str | int | None) -> None:
        self.layout = layout
        self.names = {name for name in stated if isinstance(name, str) and not name.isdecimal()}
        self.id_starts = ""  # characters that are known to begin ids

    def needs_values(self, names: Sequence[str]) -> bool:
        """Whether `choose` looks at more than the names, since a DataFrame's rows may be costly to compute."""
        return True

    @abstractmethod
    def choose(self, where: str, sample: Sample) -> Selection: ...

    def choose_in_text(self, table: TextTable, sample: Sample) -> Selection:
        return self.choose(table.head.name, sample)

    @abstractmethod
    def reader(self, splitter: Splitter, selection: Selection) -> RowReader:
        """What packs the selected columns on the executors."""

    @abstractmethod
    def describe(self, names: Sequence[str | int], selection: Selection) -> dict[str, Any]:
        """What was detected, given the selected columns' names."""


def listing(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:30]) + (", ..." if len(names) > 30 else "")


def find_column(where: str, sample: Sample, flag: str, wanted: str | int, taken: int | None = None) -> int:
    """A name wins over an index, and indexes count from 0. Of two columns with one name, it avoids that `taken`."""
    names = sample.names
    if isinstance(wanted, str):
        for fold in (str, lambda name: unicodedata.normalize("NFC", name).casefold()):
            if found := [index for index, name in enumerate(names) if name and fold(name) == fold(wanted)]:
                return found[-1] if found[0] == taken else found[0]
    if str(wanted).isdecimal() and int(wanted) < len(names):
        return int(wanted)
    found_text = f"Its columns, from 0, are {listing(names)}" if any(names) else f"It has {len(names)} without names"
    raise InputError(f"{where} has no column {wanted!r} for {flag}. {found_text}.")
