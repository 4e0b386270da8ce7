"""The model of a schema: for each table a graph, how its references find their parents, and its columns."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
import pyarrow as pa

from tcl_spark.model.model import Model, arcs_of, encode_model, fit_warnings, save_model
from tcl_spark.runtime.records import INLINE, UNSTORED, Count, Positive, Share, Within
from tcl_spark.schema.columns import MAX_LETTERS
from tcl_spark.schema.references import MAX_REFERENCES, parents_first
from tcl_spark.schema.times import TimeType
from tcl_spark.schema.types import arrow_type
from tcl_spark.shards.arrays import descending_ranks
from tcl_spark.traits.columns.made_up import MadeUp
from tcl_spark.traits.columns.part import ColumnModel
from tcl_spark.traits.events.clock import Clock
from tcl_spark.traits.events.distributions import Distributions

MOST_TEMPLATES = 32  # that are told apart. The smaller ones count as one.
_Place = Annotated[int, Within(0, MAX_REFERENCES - 1)]
# The references that share one set of nodes: both ends of a graph within one type, or else a single one.
Port = tuple[int, ...]


@dataclass(frozen=True)
class Keys:
    """The form of a table's keys, none of which is the source's."""

    made_up: MadeUp = field(metadata=INLINE)
    letters: Annotated[int, Within(1, MAX_LETTERS)] = 1


@dataclass(frozen=True, eq=False)
class Copied:
    """A public table."""

    types: list[str]
    values: list[list[str | None]]  # of each column
    times: list[int] | None = None  # of each row, in the units of its type

    @staticmethod
    def texts_of(column: pa.ChunkedArray) -> list[str | None]:
        is_instant = pa.types.is_timestamp(column.type)
        return (column.cast(pa.timestamp("us")) if is_instant else column).cast(pa.string()).to_pylist()

    @cached_property
    def arrays(self) -> list[pa.Array]:
        """Raises ArrowException if a value is not of its column's type."""
        found = []
        for name, values in zip(self.types, self.values, strict=True):
            texts = pa.array(values, pa.string())
            found.append((texts.cast(pa.timestamp("us")) if "timestamp" in name else texts).cast(arrow_type(name)))
        return found


@dataclass(frozen=True)
class Ages:
    """How a reference's rows follow their parents in time."""

    before: Share  # of the rows that are older than their parent
    # Unless the parent's time has no bearing on theirs: the ticks from it to its first row, and to each row.
    gaps: Distributions | None = None
    rows: Distributions | None = None

    @property
    def looseness(self) -> float:
        """The mean doublings of the rows' ages."""
        if not (self.rows and len(self.rows.counts)):
            return math.inf
        return int(np.frexp(self.rows.values)[1] @ self.rows.counts) / int(self.rows.counts.sum())


@dataclass(kw_only=True, eq=False)
class Reference:
    """What describes a port stands with its first reference."""

    column: str
    parent: str
    type: str | None = None  # if the source has declared one
    is_unique: bool = False  # whether no two rows name one parent
    is_last: bool = False  # whether it gets its parents after all tables are built, so as to break a circle of those
    is_cyclic: bool = False  # for a table that refers to itself: whether a row can be its own ancestor
    # By class of node, in order: the class, and the rows that are real, orphans, null and their own parent.
    strays: list[tuple[Count, Count, Count, Count, Count]] | None = None
    patterns: list[Count] | None = None  # the sets of null references, as bits, with which a parent can have rows
    # The rows of a public parent that enough rows name: its place, its template, and its rows at each reference.
    named: list[list[Count]] | None = None
    ages: Ages | None = None
    shared: tuple[_Place, _Place] | None = None  # as `inherited`, for the rows of its strays of status OWN
    # The rest is for a reference that is no end. It is drawn as a column whose categories are rows of a public
    # parent, with -1 for an orphan. Or it cuts the rows into runs. Or it is dealt to the rows, or to an end's nodes.
    categories: list[int] | None = None
    runs: Distributions | None = None
    runs_per_row: Share | None = None  # of those that lie within a node
    sizes: list[tuple[Positive, Positive]] | None = None  # rows of [the rows or nodes that it has, parents]
    end: _Place | None = None  # that each run lies within, or whose nodes it is dealt to
    shares_time: bool = False  # whether the rows of a run have one time
    inherited: tuple[_Place, _Place] | None = None  # another reference, and that of its parent which this repeats

    @property
    def is_tight(self) -> bool:
        """Whether more rows need as many more parents."""
        return self.is_unique or self.runs is not None


class Crossing(NamedTuple):
    """The triangles of two neighbours in another table, and a node that both have in this one."""

    table: str
    end: _Place  # at which this one has those neighbours
    triangles: Count


@dataclass(kw_only=True, eq=False)
class Table:
    """Or a node type, which has no headings."""

    name: str
    rows: Count
    is_fixed: bool = False
    headings: list[str] = field(default_factory=list)
    key: str | None = None
    time: str | None = None
    time_type: TimeType | None = None
    keys: Keys | None = None
    references: list[Reference] = field(default_factory=list)
    ends: list[_Place] = field(default_factory=list)  # A graph's end that is no reference has a node for each row.
    is_one_sided: bool = False  # whether both ends are one set of nodes
    are_exclusive: bool = False  # whether no row has a value at both ends
    graph: Model | None = None
    crossing: Crossing | None = None
    activity: ColumnModel | None = None  # each node's rows and template in the tables that refer to it
    columns: ColumnModel | None = None
    copied: Copied | None = None
    # With --until: the factor on its rows, and whether its graph grows by its laws and not by copies.
    growth: float = field(default=1.0, metadata=UNSTORED)
    follows_laws: bool = field(default=False, metadata=UNSTORED)

    @property
    def clock(self) -> Clock | None:
        return self.graph.events.clock if self.graph and self.graph.events else None

    @property
    def has_unique_pairs(self) -> bool:
        """At its ends."""
        return len(self.ends) == 2 and self.graph is not None and arcs_of(self.graph) == self.rows

    @property
    def parents(self) -> list[str]:
        """Of its references, as far as they decide the order of the tables."""
        return [self.name if it.is_last else it.parent for it in self.references]

    @property
    def end_ports(self) -> list[Port]:
        return [tuple(self.ends)] if self.is_one_sided else [(end,) for end in self.ends]

    @property
    def further_ports(self) -> list[Port]:
        """One that is inherited comes after those that it could need."""
        places = [at for at, it in enumerate(self.references) if at not in self.ends and it.categories is None]
        return [(at,) for at in sorted(places, key=lambda at: self.references[at].inherited is not None)]

    @property
    def ports(self) -> list[Port]:
        return [] if self.copied else self.end_ports + self.further_ports

    def port_of(self, place: int) -> Port:
        return next((port for port in self.ports if place in port), (place,))

    def sharer_of(self, port: Port) -> int | None:
        """The reference that in some rows repeats one of that port's parent."""
        return next((at for at, it in enumerate(self.references) if it.shared and it.shared[0] in port), None)

    @property
    def with_strays(self) -> list[int]:
        """The references that do not all name a row, and whose statuses are known before any column is drawn."""
        firsts = ((port, self.references[port[0]]) for port in self.ports)
        return [place for port, first in firsts if first.strays and not first.inherited for place in port]

    @property
    def drawn_columns(self) -> list[str]:
        """The headings of its values, and of the references that are drawn as values are."""
        linked = {self.key, self.time, *(it.column for it in self.references if it.categories is None)}
        return [heading for heading in self.headings if heading not in linked]

    @property
    def key_reference(self) -> int | None:
        """If its key is that of a parent."""
        return next((at for at, it in enumerate(self.references) if it.column == self.key), None)

    @property
    def template_ranks(self) -> np.ndarray:
        """For each template of its graph, as `template` counts them."""
        if not (self.graph and self.graph.matched):
            return np.zeros(1, np.int8)
        templates = self.graph.matched.blocks.unpacked
        return np.minimum(descending_ranks(templates.total(templates.nodes)) + 1, MOST_TEMPLATES).astype(np.int8)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SchemaModel:
    """What `tcl_spark.fit` gives for a schema. Apart from public tables, it holds no key and no rare value."""

    tables: list[Table]
    input_report: dict[str, object] = field(default_factory=dict, metadata=UNSTORED)  # by table

    def __repr__(self) -> str:
        return f"Model({', '.join(f'{table.name}={table.rows}' for table in self.tables)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SchemaModel) and encode_model(self) == encode_model(other)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """As `Model.save`."""
        save_model(self, path, overwrite)

    @cached_property
    def by_name(self) -> dict[str, Table]:
        """Parents first."""
        order = parents_first({it.name: it.parents for it in self.tables})
        return {table.name: table for table in sorted(self.tables, key=lambda table: order.index(table.name))}

    @property
    def written(self) -> list[Table]:
        return [table for table in self.tables if table.headings]

    @property
    def warnings(self) -> list[str]:
        """What the fits of its graphs could not reach."""
        return [f"Table {it.name}: {text}" for it in self.tables if it.graph for text in fit_warnings(it.graph)]

    def parent_of(self, table: Table, place: int) -> Table:
        return self.by_name[table.references[place].parent]

    def comes_first(self, table: Table, place: int) -> bool:
        """Whether that reference's parent is finished before the table is begun."""
        order = list(self.by_name)
        return order.index(table.references[place].parent) < order.index(table.name)

    def ports_into(self, parent: Table) -> Iterator[tuple[Table, Port]]:
        return ((it, port) for it in self.tables for port in it.ports if self.parent_of(it, port[0]) is parent)

    def key_owner(self, table: Table) -> Table:
        """The table whose keys it has."""
        for _ in self.tables:
            table = table if table.copied or table.key_reference is None else self.parent_of(table, table.key_reference)
        return table
