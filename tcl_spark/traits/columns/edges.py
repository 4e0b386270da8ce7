"""Columns for the rows of a log. Rows share an effect with those of their sender, receiver, pair and arc."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.generation.layout import Layout
from tcl_spark.schema.columns import LABEL, NO_CODE, SPENT, edge_key, node_key
from tcl_spark.schema.times import TIME, TimeType
from tcl_spark.shards.arrays import Array, Arrays, in_slices, ints, owners_at
from tcl_spark.shards.codec import stable_order
from tcl_spark.shards.draws import keyed
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.exchange import Inbox, Kernel, Step, post
from tcl_spark.shards.hashing import hashed
from tcl_spark.traits.columns.drawing import PLACE, ROW_KEY
from tcl_spark.traits.columns.frame import DEGREE, ENDS, RECEIVER, SENDER, VALUE, at_end, end_of, named, row_givens
from tcl_spark.traits.columns.marginal import QUANTILES
from tcl_spark.traits.columns.part import ColumnModel, Variable
from tcl_spark.traits.columns.samples import (
    GROUPS,
    TRIAL_ROWS,
    Drawing,
    groups_in,
    row_covariates,
    rows_for,
    sample_rows,
)
from tcl_spark.traits.columns.table import Table, drawing_kernel

_PHASE = "edge columns"
KEY, _COMMUNITY = "key", "community"


def _names(layout: Layout) -> list[str]:
    return ["src", "dst", *[edge_key(TIME)] * bool(layout.relation.time)]


def _held_at(name: str) -> str:
    """Where a shard has a label or a node column, by the name of its variable."""
    return node_key(name.removeprefix(named(VALUE, "")))


def _looked_up(layout: Layout, model: ColumnModel) -> list[str]:
    """The variables that the ends must be asked for. A method may give its nodes none."""
    return [it.name for it in model.given if _held_at(it.name) in layout.schema.nodes.keys]


def _nodes(layout: Layout, ids: Array) -> Array:
    return ints(layout.public_ids(ids, is_inverse=True))


def _of_node(layout: Layout, model: ColumnModel, end: str, name: str, ids: Array) -> Array:
    """Without direction, which end is the sender means nothing, so a node has the same effect at either."""
    if name == KEY:
        return hashed(ints(ids), ints(end == RECEIVER and not layout.relation.is_ordered))
    if name == DEGREE:
        return layout.histogram.degrees.take(owners_at(layout.histogram.first_nodes, _nodes(layout, ids)))
    if name == _COMMUNITY and layout.communities:
        return hashed(ints(layout.communities.community_of(_nodes(layout, ids))))
    return model.marginals[at_end(end, name)].values_at(keyed(layout.seed, name, ints(ids)) % QUANTILES)


def own_givens(rows: Arrays, time: TimeType | None, places: Callable[[], Array]) -> dict[str, Callable[[], Array]]:
    """Those that need nothing of the nodes."""
    givens = row_givens(rows["src"], rows["dst"], time, rows.get(edge_key(TIME)))
    givens |= {PLACE: places, ROW_KEY: lambda: hashed(places(), ints(-1))}
    return givens | {named(group, KEY): partial(GROUPS[group], rows["src"], rows["dst"]) for group in ("pair", "arc")}


def _given(layout: Layout, model: ColumnModel, rows: Arrays, places: Callable[[], Array], name: str) -> Array:
    givens = own_givens(rows, layout.relation.time, places)
    if name in givens or not (end := end_of(name)):
        return givens[name]()
    if SPENT + name in rows:
        return rows[SPENT + name]
    return in_slices(
        partial(_of_node, layout, model, end, name.removeprefix(at_end(end, ""))),
        rows["src" if end == SENDER else "dst"],
    )


def _givens(layout: Layout, model: ColumnModel, _: int, state: Arrays, first: int) -> Callable[[str], Array]:
    return partial(_given, layout, model, state, partial(np.arange, first, first + len(state["src"])))


def effects_of(groups: Sequence[str], has_communities: bool, variable: Variable, fixed: set[str] | None) -> list[str]:
    """A variable with a key has only those that the key decides. A node's own is like those of its community."""
    ends = [end for end in ENDS if end in groups and (fixed is None or end in fixed)]
    if len(ends) == 1 and variable.key == ends:
        return [at_end(ends[0], _COMMUNITY)] if has_communities else []
    of_pairs = groups[len(ENDS) :] if len(ends) == len(ENDS) else []
    return [*(at_end(end, KEY) for end in ends), *(named(group, KEY) for group in of_pairs)]


@dataclass(frozen=True, eq=False)
class _Join:
    """Brings each row what the nodes at its ends have."""

    layout: Layout
    names: list[str]

    def _asked(self, state: Arrays) -> tuple[Array, Array]:
        """The distinct ends, in order of shard, and the place of each row's sender and then receiver among them."""
        ids, places = np.unique(np.append(state["src"], state["dst"]), return_inverse=True)
        nodes = _nodes(self.layout, ids)
        order = stable_order(self.layout.codec.node.low(nodes))
        return nodes.take(order), np.argsort(order).take(places)

    def ask(self, shard: int, state: Arrays, _: Inbox) -> Step:
        (nodes, places), codec = self._asked(state), self.layout.codec.node
        mail = post(
            codec.low(nodes), self.layout.shards, nodes=codec.high(nodes), askers=np.full(len(nodes), shard, np.int32)
        )
        return Step(state | {SPENT + "places": places}, mail)

    def answer(self, _: int, state: Arrays, inbox: Inbox) -> Step:
        found = {name: state[_held_at(name)].take(inbox["nodes"]) for name in self.names}
        return Step(state, post(inbox["askers"], self.layout.shards, **found))

    def accept(self, _: int, state: Arrays, inbox: Inbox) -> Step:
        for name in self.names:
            values = np.where(inbox[name] == NO_CODE, np.nan, inbox[name]) if name == LABEL else inbox[name]
            ends = np.split(values.take(state[SPENT + "places"]), len(ENDS))
            state = state | {SPENT + at_end(end, name): own for end, own in zip(ENDS, ends, strict=True)}
        return Step(state)


def add_edge_columns(graph: SimpleGraph, model: ColumnModel) -> None:
    def ask(name: str, kernels: Sequence[Kernel]) -> Reports:
        return graph.ask(f"{_PHASE}, {name}", kernels)

    layout, join = graph.layout, _Join(graph.layout, _looked_up(graph.layout, model))
    if join.names:
        graph.defer(f"{_PHASE}, ask the ends", [join.ask, join.answer, join.accept])
    names = _names(layout) + [SPENT + at_end(end, name) for end in ENDS for name in join.names]
    drawing = Drawing(layout.shards, layout.seed, rows_for(TRIAL_ROWS, len(model.columns)), layout.rows)
    drawn = sample_rows(ask, drawing, groups_in(layout.relation), names)
    given = cache(partial(_given, layout, model, drawn.rows, lambda: drawn.places))
    senders, receivers = (given(at_end(end, DEGREE)) for end in ENDS)
    sample = drawn.sample(row_covariates(senders, receivers, given(TIME) if layout.relation.time else None))
    effects = partial(effects_of, groups_in(layout.relation), bool(layout.communities))
    table = Table(_PHASE, "src", edge_key, partial(_givens, layout, model), effects, drawn.sizes)
    graph.defer(f"{_PHASE}, values", [drawing_kernel(layout.seed, graph.warn, table, model, sample, given)])
