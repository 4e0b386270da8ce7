"""The statistics of a schema: those of each table, and those of the ties between them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations, product

import numpy as np

from tcl_spark.ingest.schemas.declared import about_table
from tcl_spark.measure.curves import degree_ccdf
from tcl_spark.measure.judging import FEW
from tcl_spark.measure.keys import SIZE, key_of
from tcl_spark.measure.measures import Statistics
from tcl_spark.measure.statistics import measure
from tcl_spark.model.tables import Table
from tcl_spark.relational.activity import Activity, activities_of, with_activities
from tcl_spark.relational.ages import share_before
from tcl_spark.relational.column_fitting import source_tables
from tcl_spark.relational.drafting import Draft, without_nulls
from tcl_spark.relational.ports import with_degrees
from tcl_spark.relational.resolving import are_comparable
from tcl_spark.relational.triangles import triangles_across
from tcl_spark.runtime import progress
from tcl_spark.runtime.progress import log
from tcl_spark.schema.references import NULL, ORPHAN, degree, parent
from tcl_spark.shards.arrays import Arrays, numbered
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.privacy import EXACT
from tcl_spark.shards.rows import Rows, size_of, taken
from tcl_spark.shards.sums import KEY, read_histogram, table
from tcl_spark.traits.columns.figures import figures_of
from tcl_spark.traits.columns.samples import SOURCE_ROWS, Drawing
from tcl_spark.traits.columns.ties import correlations
from tcl_spark.traits.columns.trait import EdgeColumns
from tcl_spark.traits.registry import TRAITS

TIES = "ties"  # a section, which no table's name can be
_TELLING_PARENTS = 500  # With fewer, chance decides how their rows are spread.
_OF_TIMES = ("time_ccdf", "hours_of_week", "has_dates")  # what a log's statistics say of a table without references


def section_of(name: str) -> str:
    return f"table {name}"


def _pairs(ends: Sequence[int], _: int, rows: Arrays) -> Arrays:
    return {KEY: hashed(*(rows[parent(end)] for end in ends)), "rows": np.ones(size_of(rows), np.int64)}


def _total(_: int, pairs: Arrays) -> Arrays:
    return {"rows": pairs["rows"].sum(keepdims=True)}


def pairs_of(rows: Rows, ends: list[int]) -> tuple[int, int]:
    """The rows that have both references, and their distinct pairs."""
    pairs = (
        rows.map(partial(without_nulls, ends)).map(partial(_pairs, ends)).grouped("pairs", rows.size, {"rows": np.add})
    )
    found = pairs.report("count the pairs", _total).total("rows"), pairs.size
    pairs.discard()
    return found


def _describe(keys: list[str], drawing: Drawing, shard: int, nodes: Arrays) -> Arrays:
    sampled = taken({key: nodes[key] for key in keys}, drawing.rows("nodes", shard, size_of(nodes)))
    return sampled | {name: values for key in keys for name, values in table(f"by {key}", nodes[key]).items()}


def _no_degrees(ends: list[int], _: int, rows: Arrays) -> Arrays:
    return rows | {degree(end): np.zeros(size_of(rows), np.int64) for end in ends}


def _subject(it: Activity) -> str:
    return f"{it.table.name}.{it.table.references[it.port[0]].column}"


@dataclass
class _Measuring:
    draft: Draft
    seed: int
    reference: Mapping[str, Statistics]  # the sections of the first schema, unless this is it
    sections: dict[str, Statistics]

    def _of_keys(self, own: Table) -> Iterator[tuple[str, float]]:
        rows = self.draft.rows[own.name]
        for place, (reference, statuses) in enumerate(zip(own.references, self.draft.statuses[own.name], strict=True)):
            yield key_of("null", reference.column), float(statuses[NULL] / own.rows)
            yield key_of("orphan", reference.column), float(statuses[ORPHAN] / own.rows)
            if are_comparable(own.time_type, self.draft.model.parent_of(own, place).time_type):
                yield key_of("before_parent", reference.column), share_before(rows, place)
        if len(own.ends) == 2:
            with_both, pairs = pairs_of(rows, own.ends)
            yield key_of("distinct", " and ".join(it.column for it in own.references[:2])), pairs / max(with_both, 1)

    def _of_graph(self, own: Table) -> Statistics:
        is_one_sided, found = len(own.ends) == 2 and own.references[0].parent == own.references[1].parent, Statistics()
        if (graph := self.draft.graph_of(own, is_one_sided, has_nulls=False)) is None:
            self.draft.rows[own.name] = self.draft.rows[own.name].map(partial(_no_degrees, own.ends))
            return found
        self.draft.add_nodes(own, graph, None)
        for trait in TRAITS:
            found |= trait.measure(graph, self.seed, {})
        if len(own.ends) == 2:
            return measure(graph, None, self.seed) | found
        kept = (*_OF_TIMES, *["sender_gap_ccdf"] * len(own.ends))
        return {key: it for key, it in found.items() if key.removeprefix(EXACT) in kept}

    def _of_parent(self, own: Table) -> None:
        activities = activities_of(self.draft.model, own)
        if own.copied or not activities:
            return
        self.draft.rows[own.name] = nodes = with_activities(self.draft.rows[own.name], activities, self.draft.rows)
        keys, drawing = [it.key for it in activities], Drawing(nodes.engine.shards, 0, SOURCE_ROWS, own.rows)
        reports = nodes.report("each parent's rows", partial(_describe, keys, drawing), is_large=True)
        grown = [it for it in activities if it.table.is_fixed == own.is_fixed and own.rows]
        ranks = [numbered(reports.column(it.key)) for it in grown]
        found = correlations(ranks, np.arange(len(ranks[0]))) if grown else np.zeros((0, 0))
        for one, other in combinations(range(len(grown)), 2):
            self._add(
                TIES,
                key_of("counts", f"{_subject(grown[one])} and {_subject(grown[other])}"),
                float(found[one, other]),
                own.rows >= _TELLING_PARENTS,
            )
        for it in grown:
            key = key_of("per_parent", it.table.references[it.port[0]].column)
            self._add(
                section_of(it.table.name),
                key,
                degree_ccdf(read_histogram(reports, f"by {it.key}")),
                own.rows >= _TELLING_PARENTS,
            )

    def _add(self, section: str, key: str, value: object, is_telling: bool) -> None:
        """The first schema decides whether there is enough to judge."""
        if key in self.reference.get(section, ()) if self.reference else is_telling:
            self.sections[section][key] = value

    def _across(self, friends: Table, own: Table) -> None:
        parents, rows = [it.parent for it in own.references[:2]], self.draft.rows
        if (kind := friends.references[0].parent) == friends.references[1].parent and parents.count(kind) == 1:
            ends = own.ends[:: 1 if parents[0] == kind else -1]
            count = triangles_across(rows[friends.name], friends.ends, rows[own.name], ends)
            self._add(TIES, key_of("cross", f"{friends.name} and {own.name}"), count, count >= FEW)

    def run(self) -> None:
        model = self.draft.model
        size, generated = (
            sum(it.rows for it in model.written if not it.is_fixed) or 1,
            [it for it in model.written if not it.copied],
        )
        for own in model.written:
            own.ends = [] if own.copied else list(range(len(own.references)))[:2]
            self.sections[section_of(own.name)] = {
                SIZE: 1 if own.is_fixed else size,
                key_of("table_rows", own.name): own.rows,
            }
        self.sections[TIES] = {SIZE: size}
        for done, own in enumerate(generated):
            log.info("measuring %s", own.name)
            with progress.part(1 / (len(generated) - done + 1), steps=40), about_table(own.name):
                self.sections[section_of(own.name)] |= dict(self._of_keys(own)) | self._of_graph(own)
                for (place,) in own.further_ports:
                    self.draft.rows[own.name] = with_degrees(own, self.draft.rows[own.name], place, own.rows)
        for own in model.by_name.values():
            self._of_parent(own)
        for friends, own in product((it for it in generated if len(it.ends) == 2), repeat=2):
            self._across(friends, own)
        for own, source in source_tables(self.draft):
            section = section_of(own.name)
            self.sections[section] |= figures_of(EdgeColumns.count, source, self.reference.get(section, {}))


def measure_schema(draft: Draft, seed: int, reference: Mapping[str, Statistics]) -> dict[str, Statistics]:
    """By section. Uses up the draft."""
    (measuring := _Measuring(draft, seed, reference, {})).run()
    return measuring.sections
