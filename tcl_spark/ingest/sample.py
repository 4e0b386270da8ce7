"""A table's first rows, and what they say about each column."""

import operator
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import pyarrow as pa

from tcl_spark.ingest.values.cells import NULL, PLACEHOLDERS, UNDECODED
from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.times import CALENDAR_TYPES

SAMPLE_ROWS = 4096
NUMBER = r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
ENCODING_ADVICE = "Give the file's --encoding, such as cp1252, cp1251, cp932 or gbk."
_TIME = re.compile(
    r"\d{4}[-/]\d\d[-/]\d\d([ T].*)?$|\d\d?[-/.]\w{1,3}[-/.]\d\d(\d\d)?(,? .*)?$|\d\d?:\d\d(:\d\d[\d.]*)?$"
)
_NO_ID = re.compile(r"(?i)\{(['\"].*|)\}?$|(true|false)$|[!-/:-@\[-`{-~]+$")
# Since 1970 in seconds down to nanoseconds, from 1989 to 2039; or a date as 20240131.
_STAMP = re.compile(r"([6-9]\d{8}|(1\d|2[01])\d{8})(\d{3}){0,3}$|(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d$")
_HANDFUL = 12


class Kind(Enum):
    INTEGER = "integers"
    STAMP = "integers that look like times"
    TEXT = "text"
    FRACTION = "fractions"
    TIME = "times"
    NONE = "no ids"


def share(truths: Iterable[object]) -> float:
    found = list(truths)
    return sum(map(bool, found)) / max(len(found), 1)


def is_numeral(value: str) -> bool:
    return bool(re.fullmatch(NUMBER, value))


def _whole(value: str) -> int | None:
    if re.fullmatch(r"[-+]?\d{1,99}", value):
        return int(value)
    return int(number) if is_numeral(value) and (number := float(value)).is_integer() else None


@dataclass(frozen=True)
class Column:
    name: str | None  # None if the file gives it none
    cells: Sequence[str]  # in the order of the rows, with "" for none
    is_partition: bool = False  # then there is a cell for each file
    type: str | None = None  # as Spark SQL calls it, if its table has types

    @property
    def has_time_type(self) -> bool:
        return self.type in CALENDAR_TYPES

    @cached_property
    def values(self) -> list[str]:
        return [cell for cell in self.cells if cell and cell != NULL and cell not in PLACEHOLDERS]

    @property
    def texts(self) -> pa.Array:
        return pa.array(self.values, pa.string())

    @cached_property
    def integers(self) -> list[int]:
        wholes = {value: _whole(value) for value in set(self.values)}
        return [whole for value in self.values if (whole := wholes[value]) is not None]

    @cached_property
    def kind(self) -> Kind:
        values = self.values[:: len(self.values) // 500 + 1]
        if not values or share(map(_NO_ID.match, values)) > 0.8:
            return Kind.NONE
        if share(map(_TIME.match, values)) > 0.8:
            return Kind.TIME
        if share(is_numeral(re.sub(r"^[.,]|,", "0.", value)) for value in values) < 0.9:
            return Kind.TEXT
        if len(self.integers) < 0.9 * len(self.values):
            return Kind.FRACTION
        return Kind.STAMP if all(_STAMP.match(str(number)) for number in self.integers[:500]) else Kind.INTEGER

    @property
    def is_whole_numbers(self) -> bool:
        return self.kind in (Kind.INTEGER, Kind.STAMP)

    @cached_property
    def distinct(self) -> frozenset[str]:
        if self.is_whole_numbers:
            return frozenset(map(str, self.integers))
        return frozenset(re.sub(r"^(\d+)\.0+$", r"\1", value) for value in set(self.values))

    @cached_property
    def is_unique(self) -> bool:
        return len(self.distinct) == len(self.cells) > 1 and not self.is_partition

    @cached_property
    def counts_rows(self) -> bool:
        """A serial key or an index, perhaps with rows filtered out, shuffled, or marked as in e1, e2."""
        numbers = (
            self.integers if self.is_whole_numbers else [int("0" + re.sub(r"\D", "", v)[-18:]) for v in self.values]
        )
        if not self.is_unique or len(set(numbers)) < max(len(self.cells), 4):
            return False
        return numbers == sorted(numbers) or max(numbers) - min(numbers) + 1 == len(numbers) > _HANDFUL

    @cached_property
    def is_sorted_in_runs(self) -> bool:
        """As the first end of an adjacency list that was written out row by row."""
        runs = 1 + sum(map(operator.ne, self.values, self.values[1:]))
        return 2 < runs == len(self.distinct) < len(self.values)

    @cached_property
    def is_handful(self) -> bool:
        """A few values over and over, as of a rating, or mostly the least one, as of a count."""
        rows, count = len(self.values), len(self.distinct)
        if self.is_partition or rows < 2:
            return False
        is_count = rows >= 20 and self.kind is Kind.INTEGER and self.integers.count(min(self.integers)) > rows / 4
        is_few = (count <= _HANDFUL and rows >= 3 * count) or (count <= 5 * _HANDFUL and rows >= 15 * count)
        return count == 1 or is_few or is_count

    def overlap(self, other: "Column") -> float:
        """The share of the larger column's distinct values that the other has too; of a partition's, if one is."""
        sizes = [len(column.distinct) for column in (self, other)]
        size = min(sizes) if self.is_partition or other.is_partition else max(sizes)
        return len(self.distinct & other.distinct) / max(size, 1)


class Sample(NamedTuple):
    columns: list[Column]
    is_whole: bool  # whether it has all the rows

    @property
    def names(self) -> list[str]:
        return [column.name or "" for column in self.columns]

    def find(self, where: str, flag: str, wanted: str | int, taken: int | None = None) -> int:
        """A name wins over an index, and indexes count from 0. Of two columns with one name, it avoids that `taken`."""
        names = self.names
        if isinstance(wanted, str):
            for fold in (str, lambda name: re.sub(r"[\s_]+", " ", unicodedata.normalize("NFC", name).casefold())):
                if found := [index for index, name in enumerate(names) if name and fold(name) == fold(wanted)]:
                    return found[-1] if found[0] == taken else found[0]
        if str(wanted).isdecimal() and int(wanted) < len(names):
            return int(wanted)
        has = f"Its columns, from 0, are {listing(names)}" if any(names) else f"It has {len(names)} without names"
        advice = f" {ENCODING_ADVICE}" * (UNDECODED in "".join(names))
        raise InputError(f"{where} has no column {wanted!r} for {flag}. {has}.{advice}")


def listing(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:30]) + (", ..." if len(names) > 30 else "")
