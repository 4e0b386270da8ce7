"""Fit the columns of a schema's tables, and the activity of its nodes, as those of a log are fitted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from tcl_spark.ingest.columns.holders import Counting
from tcl_spark.ingest.columns.reading import columns_of, keys_of
from tcl_spark.ingest.columns.sampling import looked_up
from tcl_spark.ingest.schemas.declared import about_table
from tcl_spark.ingest.schemas.loading import Loaded
from tcl_spark.model.tables import MOST_TEMPLATES, Reference, SchemaModel, Table
from tcl_spark.relational.activity import Activity
from tcl_spark.relational.described import with_described
from tcl_spark.relational.drafting import ENDS, Draft
from tcl_spark.relational.givens import COVARIATE, NUMBERS, Given, givens_of, groups_of, held, own_state, parent_columns
from tcl_spark.relational.ports import TEMPLATE
from tcl_spark.schema.columns import NO_CODE
from tcl_spark.schema.graph import EDGES
from tcl_spark.schema.references import NULL, NUMBER, ORPHAN, REAL, parent, status
from tcl_spark.shards.arrays import Array, Arrays, index_in, ints
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.engines.base import Shards
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.privacy import Ends, Holders
from tcl_spark.shards.rows import Rows
from tcl_spark.shards.samples import CATEGORY, Sample, SourceColumn, SourceTable
from tcl_spark.traits.columns.fitting import fit_columns
from tcl_spark.traits.columns.part import ColumnModel
from tcl_spark.traits.columns.pieces import sampled_column
from tcl_spark.traits.columns.samples import SOURCE_ROWS, Drawing, DrawnRows, rows_for, sample_rows

_SURELY_CATEGORIES = 20  # distinct values, with which no column is taken for ids


def _coded_column(name: str, codes: Array, count: int, weights: Array, holders: Holders) -> SourceColumn:
    """Its counts only fall, so that each category keeps its code."""
    places = np.where(np.isnan(codes.astype(float)), NO_CODE, np.nan_to_num(codes)).astype(np.int64)
    rows, texts = np.bincount(places - NO_CODE, weights, count + 1), pa.array(list(map(str, range(count))))
    described = name, "string", CATEGORY, texts, np.zeros(0), np.arange(count, 0, -1), rows[1:], int(rows[0])
    return SourceColumn(*described, min(count, _SURELY_CATEGORIES), places, holders.of(places))


@dataclass(frozen=True, eq=False)
class _Sampled:
    """Some rows of a table, with what is given of them."""

    drawn: DrawnRows
    givens: Mapping[str, Given]
    described: tuple[str, ...]  # the arrays with the nodes that a row may describe
    sample: Sample
    ends: Ends

    @staticmethod
    def of(
        rows: Rows,
        drawing: Drawing,
        groups: list[str],
        givens: Mapping[str, Given],
        described: tuple[str, ...],
        more: list[str],
    ) -> "_Sampled":
        names = list(dict.fromkeys([*ENDS, *described, *more, *(key for it in givens.values() for key in it.keys)]))
        drawn = sample_rows(rows.ask, drawing, groups, names)
        sample = drawn.sample(
            {name: it.values(drawn.rows) for name, it in givens.items() if it.categories == COVARIATE}
        )
        one, other = (drawn.rows[name] for name in described[:2])
        is_link = (one != other) | (one == other).all()
        return _Sampled(drawn, givens, described, sample, Ends.of_sample(one[is_link], other[is_link], True))

    @property
    def holders(self) -> Holders:
        nodes = self.ends.of(*map(self.drawn.rows.__getitem__, self.described))
        return Holders(np.arange(self.sample.size), nodes, has_hubs=len(self.ends.hubs) > 0)

    def column(self, name: str, values: Array, categories: int) -> SourceColumn:
        weights = np.bincount(self.sample.pooled, minlength=self.sample.size)
        if categories == NUMBERS:
            return sampled_column(name, values.astype(float), weights, self.holders)
        return _coded_column(name, values, categories, weights, self.holders)

    def table(self, own: Table, columns: list[SourceColumn], of_parents: Mapping[str, SourceColumn]) -> SourceTable:
        rows = self.drawn.rows
        variables = ((name, it) for name, it in self.givens.items() if it.categories != COVARIATE)
        given = {name: self.column(name, it.values(rows), it.categories) for name, it in variables}
        given = {name: it for name, it in given.items() if len(it.texts)} | dict(of_parents)
        ends, described = (ints([rows[name] for name in names]) for names in (ENDS, self.described))
        return SourceTable(columns, self.sample, given, ends, self.ends, own.time_type, described)


def _as_nodes(_: int, rows: Arrays) -> Arrays:
    return rows | {end: hashed(rows[NUMBER], ints(side)) for side, end in enumerate(ENDS)}


def fit_activity(
    table: Table, nodes: Rows, activities: Sequence[Activity], of_parents: Mapping[str, Given]
) -> ColumnModel:
    keys = [it.key for it in activities]
    drawing = Drawing(nodes.engine.shards, 0, rows_for(SOURCE_ROWS, len(keys)), table.rows)
    sampled = _Sampled.of(nodes.map(_as_nodes), drawing, [], {**own_state(table), **of_parents}, ENDS, keys)
    givens = {it.name: held(it.key, MOST_TEMPLATES + 1 if it.column == TEMPLATE else NUMBERS) for it in activities}
    columns = [sampled.column(name, it.values(sampled.drawn.rows), it.categories) for name, it in givens.items()]
    return fit_columns(sampled.table(table, columns, {}))[0]


def _category_ids(place: int, rows: Arrays) -> Array:
    """Orphans are told apart from the places of real rows."""
    return np.where(rows[status(place)] == REAL, rows[parent(place)], -1 - (rows[parent(place)] & (1 << 62) - 1))


def _as_categories(sampled: _Sampled, reference: Reference, place: int, parents: int, rows: Arrays) -> SourceColumn:
    """A row of the public parent that too few nodes name gives way to one that is drawn from all such rows."""
    ids, is_set = _category_ids(place, rows), rows[status(place)] != NULL
    known, counts = np.unique(ids[: sampled.sample.size].compress(is_set[: sampled.sample.size]), return_counts=True)
    known = known.take(np.argsort(-counts, kind="stable"))
    codes = np.where(is_set, index_in(known, ids), NO_CODE)
    count, own = max(len(known), 1), codes[: sampled.sample.size]
    column = sampled.column(reference.column, np.where(own == NO_CODE, np.nan, own), count)
    is_rare = ~column.holders.are_enough(count)[: len(known)] & (known >= 0)
    others = np.setdiff1d(np.arange(parents), known.compress(~is_rare))
    known[is_rare] = others.take(Stream(0, "rare keys").order(len(others))[: np.count_nonzero(is_rare)])
    reference.categories = np.maximum(known, -1).tolist() or [-1]
    return column._replace(places=codes)


class _TableColumns:
    """Every table is sampled first, so that a parent can look up the rows that its children's samples name."""

    def __init__(
        self, model: SchemaModel, table: Table, loaded: Loaded, rows: Rows, described: tuple[str, ...]
    ) -> None:
        self._model, self._table, self._loaded = model, table, loaded
        self._coded = [at for at, it in enumerate(table.references) if it.categories is not None]
        self._keys = [
            *keys_of(EDGES, loaded.opened.source),
            *(key(at) for at in self._coded for key in (parent, status)),
        ]
        rows = loaded.values.beside("add what is given", rows)
        self._values = Shards(rows.shards.handle, loaded.values.shards.reports)
        links = [key(at) for at, _ in parent_columns(model, table).values() for key in (parent, status)]
        givens, size = givens_of(model, table, lambda _: 1), rows_for(SOURCE_ROWS, len(table.drawn_columns))
        drawing = Drawing(rows.engine.shards, 0, size, table.rows)
        self._sampled = _Sampled.of(rows, drawing, groups_of(table), givens, described, self._keys + links)
        self._wanted: list[Array] = []
        self._columns: list[SourceColumn] = []
        self._firsts: dict[int, int] = {}  # by reference: where its parents begin among the rows of the parent

    def ask_parents(self, parents: Mapping[str, "_TableColumns"]) -> None:
        for place in dict.fromkeys(it.place for it in parent_columns(self._model, self._table).values()):
            other = parents[self._table.references[place].parent]
            self._firsts[place] = other._sampled.sample.size + sum(map(len, other._wanted))
            other._wanted.append(self._sampled.drawn.rows[parent(place)])

    def _read(self) -> list[SourceColumn]:
        """With places for the sample, and then for the rows that its children want."""
        engine, opened, sampled = self._loaded.values.engine, self._loaded.opened, self._sampled
        rows, columns = dict(sampled.drawn.rows), list[SourceColumn]()
        if self._wanted:
            more = looked_up(engine, self._values, NUMBER, np.concatenate(self._wanted), self._keys)
            rows |= {key: np.append(rows[key], more[key]) for key in self._keys}
        if opened.source.selection.values:
            counting = Counting(sampled.ends, sampled.described)
            columns = columns_of(
                engine, self._values, opened.source, EDGES, opened.options, sampled.sample, rows, counting
            )
        for place in self._coded:
            parents = self._model.parent_of(self._table, place).rows
            columns.append(_as_categories(sampled, self._table.references[place], place, parents, rows))
        return columns

    def source_table(self, parents: Mapping[str, "_TableColumns"]) -> SourceTable:
        """Those of its parents must have been asked for before."""
        self._columns, size, of_parents = self._read(), self._sampled.sample.size, {}
        for name, (place, heading) in parent_columns(self._model, self._table).items():
            column = next(it for it in parents[self._table.references[place].parent]._columns if it.name == heading)
            places = column.places[self._firsts[place] :][:size]
            is_unknown = np.isin(self._sampled.drawn.rows[status(place)], (ORPHAN, NULL))
            of_parents[name] = column._replace(places=np.where(is_unknown, NO_CODE, places), twin=None)
        own = [column._replace(places=column.places[:size]) for column in self._columns]
        return self._sampled.table(self._table, own, of_parents)


def source_tables(draft: Draft) -> Iterator[tuple[Table, SourceTable]]:
    """Of the tables that have columns, parents first. Their rows must have their nodes' activities."""
    model, parts = draft.model, dict[str, _TableColumns]()
    for table in (table for table in model.by_name.values() if table.drawn_columns and not table.copied):
        rows, described = with_described(model, table, draft.rows[table.name])
        parts[table.name] = _TableColumns(model, table, draft.loaded[table.name], rows, described)
        parts[table.name].ask_parents(parts)
    for name, part in parts.items():
        with about_table(name):
            source = part.source_table(parts)
        yield model.by_name[name], source
