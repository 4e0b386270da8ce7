"""What the driver knows of a table's columns: their values, and a bounded sample of its rows."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import pyarrow as pa

from tcl_spark.schema.times import TimeType
from tcl_spark.shards.arrays import Array, numbered
from tcl_spark.shards.privacy import Ends, Holders

CATEGORY, NUMBER, FLAG, DATE, TIMESTAMP = FORMS = ("category", "number", "flag", "date", "timestamp")
MAX_COLUMNS = 64  # of one table
MAX_NUMBER = 1e290  # which leaves room for digits after the point


class Related(NamedTuple):
    """Rows that have something in common, such as their sender. Both lists have runs of the same `sizes`."""

    left: Array
    right: Array  # drawn from all that share that with the left ones
    sizes: Array


@dataclass(frozen=True, eq=False)
class Sample:
    """Some rows of a table, to which all indexes here refer."""

    size: int
    uniform: Array  # those that stand for the whole table
    pooled: Array  # more that do, some of them repeatedly
    covariates: dict[str, Array]  # what the graph says about each row, such as its sender's degree
    relations: dict[str, Related]
    among: dict[str, Array] = field(default_factory=dict)  # the rows that a covariate is judged on, if not the uniform

    @cached_property
    def levels(self) -> dict[str, Array]:
        """Each covariate's values, numbered in order."""
        return {name: numbered(values) for name, values in self.covariates.items()}

    def rows_for(self, covariate: str) -> Array:
        return self.among.get(covariate, self.uniform)


class SourceColumn(NamedTuple):
    """It lists the commonest values, the highest and lowest, and those of a sample. A value may have two spellings."""

    name: str
    type: str
    form: str
    texts: pa.Array  # A flag is 0 or 1, a date counts days from 1970, and a timestamp microseconds.
    numbers: Array  # the same as floats; empty for categories
    counts: Array  # the rows that are known to have each
    weights: Array  # the rows that each stands for
    nulls: int
    distinct: int  # of all its values
    places: Array  # per row of the sample: its value's index, or NO_CODE
    holders: Holders
    origin: int = 0  # that the numbers are counted from, if floats could not tell them apart
    twin: str | None = None  # the column that says the same of the sender. Both have the texts and counts of both.


class SourceTable(NamedTuple):
    columns: list[SourceColumn]
    sample: Sample
    # By variable: labels and other columns of the nodes. One with twice as many places as rows has them for each end.
    of_nodes: dict[str, SourceColumn]
    ends: Array | None = None  # for edges: the ids of the sample's senders, and of its receivers
    counted: Ends | None = None  # who counts at those
    time: TimeType | None = None
    described: Array | None = None  # for the rule on what may be written: each row's nodes, if not just its ends
