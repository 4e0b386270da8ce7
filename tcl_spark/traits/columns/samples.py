"""Bounded samples of a table, drawn alike from a source and from a new graph."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from tcl_spark.schema.graph import Relation
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import (
    Array,
    Arrays,
    distinct,
    in_slices,
    index_in,
    ints,
    ranks_in,
    run_heads,
    run_lengths,
    starts_of,
)
from tcl_spark.shards.codec import Pair, stable_order, summed_by_key
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.exchange import Inbox, Kernel, Step, counters
from tcl_spark.shards.hashing import hashed, pair_keys
from tcl_spark.shards.samples import Related, Sample
from tcl_spark.shards.sums import KEY, read_sums, reduced, table
from tcl_spark.traits.columns.frame import DEGREE, ENDS, PROMINENCE, RECEIVER, ROLE, SENDER, at_end

SOURCE_ROWS = 1 << 16
TRIAL_ROWS = 1 << 15  # of a new graph, whose sample is measured in every trial
_NARROW = 16  # columns. A wider table has half as many rows in its samples.
_WHOLE = 1 << 15  # a share of 1
_AT_ENDS = " over the ends of edges"
ROW = Pair(40)  # (shard, a row's place in it)
_PRIORITY = Pair(24)  # (group, a random number)

# (the step's name, kernels that read the table's shards) -> their reports.
Ask = Callable[[str, Sequence[Kernel]], Reports]
# By relation: the key that the rows of one group share, from their ends.
GROUPS: dict[str, Callable[[Array, Array], Array]] = {
    SENDER: lambda src, _: ints(src),
    RECEIVER: lambda _, dst: ints(dst),
    "pair": pair_keys,
    "arc": lambda src, dst: hashed(ints(src), ints(dst)),
}


def rows_for(most: int, columns: int) -> int:
    return most if columns <= _NARROW else most // 2


def groups_in(relation: Relation) -> list[str]:
    """A pair has two arcs only if both of its ends can send."""
    return [name for name in GROUPS if name != "arc" or (relation.is_directed and not relation.is_two_sided)]


class Drawing:
    """A stratified sample, of about so many of the things that all shards have together."""

    def __init__(self, shards: int, seed: int, wanted: int, total: int) -> None:
        self.shards = shards
        self.seed = seed
        self._stride = max(total / wanted, 1)

    def rows(self, purpose: str, shard: int, size: int) -> Array:
        strata = int(size / self._stride) + 1
        rows = ints((np.arange(strata) + Stream(self.seed, f"sample of {purpose}", shard).unit(strata)) * self._stride)
        return distinct(rows.compress(rows < size))


def _first_of_each(columns: Arrays) -> Arrays:
    """Reduce a table to as many rows of each group as are wanted, by priority."""
    order = stable_order(_PRIORITY.pack(columns[KEY], columns["priority"]))
    order = order.compress(ranks_in(run_lengths(run_heads(columns[KEY].take(order)))) < columns["wanted"].take(order))
    return {name: values.take(order) for name, values in columns.items()}


@dataclass(frozen=True, eq=False)
class _RowSampling:
    drawing: Drawing
    names: Sequence[str]

    def _columns(self, shard: int, state: Arrays, rows: Array) -> Arrays:
        return {"row": ROW.pack(ints(shard), 0) + rows} | {name: state[name].take(rows) for name in self.names}

    def draw(self, shard: int, state: Arrays, _: Inbox) -> Step:
        rows = self.drawing.rows("rows", shard, len(state["src"]))
        return Step({}, report=self._columns(shard, state, rows) | counters(size=len(state["src"])))

    def draw_related(self, groups: dict[str, tuple[Array, ...]], shard: int, state: Arrays, _: Inbox) -> Step:
        """From each group of the sample, as many rows as the sample has of it."""
        stream, report = Stream(self.drawing.seed, "related rows", shard), dict[str, Array]()
        for name, (keys, sizes) in groups.items():
            places = index_in(keys, in_slices(GROUPS[name], state["src"], state["dst"]))
            rows, found = np.flatnonzero(places >= 0), places.compress(places >= 0)
            priorities = stream.below(1 << _PRIORITY.low_bits, len(rows))
            first = _first_of_each({KEY: found, "priority": priorities, "wanted": sizes.take(found), "row": rows})
            report |= table(name, first.pop(KEY), _first_of_each, **first | self._columns(shard, state, first["row"]))
        return Step({}, report=report)


class DrawnRows(NamedTuple):
    rows: Arrays
    uniform: Array
    relations: dict[str, Related]
    sizes: Array  # of the shards

    @property
    def places(self) -> Array:
        """Among all rows of the table."""
        return starts_of(self.sizes).take(ROW.high(self.rows["row"])) + ROW.low(self.rows["row"])

    def sample(self, covariates: Arrays) -> Sample:
        """The rows that are related by an end are as fair a sample as the uniform ones."""
        is_whole = len(self.uniform) == self.sizes.sum()
        by_end = (related.right for name, related in self.relations.items() if name in ENDS and not is_whole)
        pooled = np.concatenate([self.uniform, *by_end])
        return Sample(len(self.rows["row"]), self.uniform, pooled, covariates, self.relations)


def sample_rows(ask: Ask, drawing: Drawing, kinds: Sequence[str], names: Sequence[str]) -> DrawnRows:
    """With those arrays, and `row`. The related rows are those of these kinds of GROUPS."""
    sampling, columns = _RowSampling(drawing, names), ("row", *names)
    drawn = ask("sample the rows", [sampling.draw])
    keys = {name: GROUPS[name](drawn.column("src"), drawn.column("dst")) for name in kinds}
    groups = {name: summed_by_key(own) for name, own in keys.items()}
    kernels = reduced(drawing.shards, partial(sampling.draw_related, groups), _first_of_each, is_large=True)
    reports = ask("sample related rows", kernels) if kinds else Reports()
    found = [list(map(drawn.column, columns))]
    found += [read_sums(reports, name, "priority", "wanted", *columns, reduce=_first_of_each)[3:] for name in keys]
    joined = dict(zip(columns, map(np.concatenate, zip(*found, strict=True)), strict=True))
    _, firsts, places = np.unique(joined["row"], return_index=True, return_inverse=True)
    uniform, *related = np.split(places, len(found))
    relations = {
        name: Related(uniform.take(np.argsort(keys[name], kind="stable")), right, groups[name][1])
        for name, right in zip(keys, related, strict=True)
    }
    return DrawnRows(
        {name: values.take(firsts) for name, values in joined.items()}, uniform, relations, drawn.column("size")
    )


def row_covariates(sender_degrees: Array, receiver_degrees: Array, times: Array | None) -> Arrays:
    found = {at_end(SENDER, DEGREE): sender_degrees, at_end(RECEIVER, DEGREE): receiver_degrees}
    return found | ({} if times is None else {TIME: times})


def node_covariates(degrees: Array, prominence: Array, roles: Array | None) -> Arrays:
    """A value may be tied to a hub's degree more or less closely than to the usual node's, so both are judged."""
    found = {DEGREE: degrees, PROMINENCE: prominence}
    return found | {name + _AT_ENDS: own for name, own in found.items()} | ({} if roles is None else {ROLE: roles})


def is_headline(covariate: str) -> bool:
    """Whether a column's tie to it is promised, and so compared."""
    return covariate.removesuffix(_AT_ENDS) != PROMINENCE and covariate != DEGREE + _AT_ENDS


def standings_of(degrees: Array, nodes: Array, heard: Array) -> Array:
    """The share of each node's neighbours with a lower degree, and equal ones as half. `nodes` have heard those."""
    own = degrees.take(nodes)
    lower = ints(np.bincount(nodes, ints(heard < own) + (heard <= own), len(degrees)))
    return (lower * _WHOLE // np.maximum(2 * ints(degrees), 1)).astype(np.uint16)


def prominence_of(degrees: Array, standings: Array, nodes: Array, heard: Array) -> Array:
    """How far each node's standing is above its neighbours' mean. Edges mostly join a high one to a low one."""
    return ((standings - np.bincount(nodes, heard, len(degrees)) / np.maximum(degrees, 1)) / _WHOLE).astype(np.float32)


def sampled_nodes(drawn: Reports) -> Array:
    """In order, from reports of some `nodes`, and of `one` and the `other` end of some edges."""
    return distinct(np.concatenate(list(map(drawn.column, ("nodes", "one", "other"))), dtype=np.int64))


def node_sample(drawn: Reports, covariates: Arrays) -> Sample:
    """The covariates are those of the `sampled_nodes`."""
    nodes = sampled_nodes(drawn)
    uniform, one, other = (np.searchsorted(nodes, drawn.column(name)) for name in ("nodes", "one", "other"))
    neighbours = Related(np.append(one, other), np.append(other, one), np.ones(2 * len(one), np.int64))
    among = {name: neighbours.left for name in covariates if name.endswith(_AT_ENDS)}
    return Sample(len(nodes), uniform, uniform, covariates, {"neighbour": neighbours}, among)
