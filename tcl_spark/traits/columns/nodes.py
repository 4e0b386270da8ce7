"""Columns for the nodes. Each has a smooth effect, which is like its neighbours', a rough one, and one of its own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.generation.layout import Layout
from tcl_spark.schema.columns import LABEL, NO_CODE, SPENT, node_key
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, Arrays, ints
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.exchange import Inbox, Kernel, Parcel, Step, counters
from tcl_spark.shards.hashing import hashed
from tcl_spark.traits.aligned import accept_edges, offer_edges, tell_other_ends
from tcl_spark.traits.columns.drawing import FIELDS, PLACE, ROW_KEY, normals
from tcl_spark.traits.columns.frame import DEGREE, PROMINENCE, ROLE, named, time_givens
from tcl_spark.traits.columns.part import ColumnModel, Variable
from tcl_spark.traits.columns.samples import (
    TRIAL_ROWS,
    Drawing,
    node_covariates,
    node_sample,
    prominence_of,
    rows_for,
    sampled_nodes,
    standings_of,
)
from tcl_spark.traits.columns.table import Table, drawing_kernel

_PHASE = "node columns"
_ROUNDS = 4
_KEPT_SHARE = 0.25  # of a node's smooth effect in a round, against the mean of its neighbours'
_PUSH = 0.5  # on a rough effect. With more, all would change their sign in every round.
_ROUGHEST = 1.5
_ALIGNED = "aligned "  # The graph's own edges keep their order, on which later traits' draws depend.
_KEPT = (*FIELDS, PROMINENCE)
_NOTABLE_LIKENESS = 0.02


def _aligned(state: Arrays) -> Arrays:
    return {name.removeprefix(_ALIGNED): values for name, values in state.items() if name.startswith(_ALIGNED)}


def _with_aligned(state: Arrays, edges: Arrays) -> Arrays:
    return state | {_ALIGNED + name: values for name, values in edges.items()}


def _told(state: Arrays, **further: Array) -> dict[str, Parcel]:
    rows = {f"{name} {place}": own.astype(np.float16) for name in FIELDS for place, own in enumerate(state[name])}
    return tell_other_ends(_aligned(state), False, **rows, **further)


def _heard(inbox: Inbox, name: str) -> Array:
    return np.append(inbox[f"upper_{name}"], inbox[f"lower_{name}"])


@dataclass(frozen=True, eq=False)
class _Smoothing:
    layout: Layout
    names: list[str]  # of the variables
    last_time: int = 0  # of a log, in its units, which stands in where a node has no row

    def _effects(self, purpose: str, keys: Array) -> Array:
        rows = [normals(self.layout.seed, named(purpose, name), hashed(keys)) for name in self.names]
        return np.array(rows, np.float32).reshape(len(rows), len(keys))

    def offer(self, _: int, state: Arrays, __: Inbox) -> Step:
        edges, mail = offer_edges(self.layout, state["local"], state["upper"])
        return Step(_with_aligned(state, edges), mail)

    def begin(self, shard: int, state: Arrays, inbox: Inbox) -> Step:
        assert self.layout.communities is not None
        nodes = self.layout.codec.node.pack(np.arange(len(state["degrees"])), shard)
        smooth = self._effects("community", ints(self.layout.communities.community_of(nodes)))
        fields = {"smooth": smooth + self._effects("smooth", nodes), "rough": self._effects("rough", nodes)}
        state = _with_aligned(state, accept_edges(inbox)) | fields
        return Step(state, _told(state, degrees=state["degrees"]))

    def _moved(self, state: Arrays, inbox: Inbox, hearers: Array) -> Arrays:
        """The smooth effects move towards the neighbours' mean, and the rough ones away from their sum."""
        degrees = np.maximum(state["degrees"], 1).astype(float)
        smooth, rough = (
            np.reshape(
                [np.bincount(hearers, _heard(inbox, f"{name} {it}"), len(degrees)) for it in range(len(self.names))],
                state[name].shape,
            )
            for name in FIELDS
        )
        smooth = _KEPT_SHARE * state["smooth"].astype(float) + (1 - _KEPT_SHARE) * smooth / degrees
        rough = np.clip(state["rough"] - _PUSH * rough / np.sqrt(degrees), -_ROUGHEST, _ROUGHEST)
        return {"smooth": smooth.astype(np.float32), "rough": rough.astype(np.float32)}

    def smooth(self, round_: int, _: int, state: Arrays, inbox: Inbox) -> Step:
        """The first two rounds also find each node's prominence."""
        hearers = np.concatenate([_aligned(state)[name] for name in ("local", "their_nodes")], dtype=np.int64)
        state, degrees = state | self._moved(state, inbox, hearers), state["degrees"]
        if round_ == 0:
            standings = standings_of(degrees, hearers, _heard(inbox, "degrees"))
            return Step(state | {PROMINENCE: standings}, _told(state, standings=standings))
        if round_ == 1:
            state |= {PROMINENCE: prominence_of(degrees, state[PROMINENCE], hearers, _heard(inbox, "standings"))}
        if round_ + 1 < _ROUNDS:
            return Step(state, _told(state))
        return Step(
            {SPENT * (name in _KEPT) + name: own for name, own in state.items() if not name.startswith(_ALIGNED)}
        )

    def draw(self, nodes: Drawing, edges: Drawing, shard: int, state: Arrays, _: Inbox) -> Step:
        codec, rows = self.layout.codec.node, edges.rows("edges", shard, len(state["local"]))
        report = {"nodes": codec.pack(nodes.rows("nodes", shard, len(state["degrees"])), shard)}
        ends = {"one": codec.pack(state["local"].take(rows), shard), "other": ints(state["upper"].take(rows))}
        return Step({}, report=report | ends | counters(size=len(state["degrees"])))

    def describe(self, nodes: Array, shard: int, state: Arrays, _: Inbox) -> Step:
        nodes = nodes.compress(self.layout.codec.node.low(nodes) == shard)
        rows = self.layout.codec.node.high(nodes)
        return Step({}, report={"nodes": nodes} | {key: state[key].T.take(rows, axis=0) for key in self.keys})

    @property
    def keys(self) -> list[str]:
        """Of the arrays that the drawing needs."""
        nodes = self.layout.schema.nodes
        held = filter(None, [LABEL if nodes.labels else None, nodes.first_time])
        return [*(SPENT + name for name in _KEPT), *map(node_key, held)]

    def given(self, nodes: Array, places: Array, state: Arrays, name: str) -> Array:
        histogram, (kind, _, variable) = self.layout.histogram, name.partition(" ")
        if kind in FIELDS:
            return state[SPENT + kind][self.names.index(variable)]
        givens: dict[str, Callable[[], Array]] = {
            DEGREE: lambda: histogram.degree_of(nodes),
            ROLE: lambda: histogram.role_of(nodes),
            LABEL: lambda: np.where(state[node_key(LABEL)] == NO_CODE, np.nan, state[node_key(LABEL)]),
            ROW_KEY: lambda: hashed(nodes, ints(-1)),
            PLACE: lambda: places,
            PROMINENCE: lambda: state[SPENT + PROMINENCE],
        }
        first, time = self.layout.schema.nodes.first_time, self.layout.relation.time
        if name not in givens and first and time:
            givens = time_givens(time, time.values(state[node_key(first)].clip(max=self.last_time)))
        return givens[name]()

    def givens(self, shard: int, state: Arrays, first: int) -> Callable[[str], Array]:
        rows = np.arange(len(state["degrees"]))
        return partial(self.given, self.layout.codec.node.pack(rows, shard), first + rows, state)

    def effects(self, variable: Variable, *_: object) -> list[str]:
        return list(FIELDS) if variable.name in self.names else []


def smoothed(model: ColumnModel) -> list[str]:
    """The variables that are like or unlike their neighbours'."""
    free = (variable for variable in model.variables if not variable.key)
    return [it.name for it in free if max(map(abs, it.likeness.values()), default=0) > _NOTABLE_LIKENESS]


def add_node_columns(graph: SimpleGraph, model: ColumnModel) -> None:
    """What needs the edges is done now. In a log, the values wait until each node has its first time."""
    layout = graph.layout
    smoothing = _Smoothing(layout, smoothed(model))
    rounds: list[Kernel] = [partial(smoothing.smooth, round_) for round_ in range(_ROUNDS)]
    graph.defer(f"{_PHASE}, smoothing", [smoothing.offer, smoothing.begin, *rounds])
    wanted = rows_for(TRIAL_ROWS, len(model.columns))
    nodes, edges = (
        Drawing(layout.shards, layout.seed, wanted, size) for size in (layout.histogram.nodes, layout.edges)
    )
    drawn = graph.ask(f"{_PHASE}, sample", [partial(smoothing.draw, nodes, edges)])
    if layout.relation.time:
        graph.once_timed.append(
            lambda last_time: _add_values(graph, model, replace(smoothing, last_time=last_time), drawn)
        )
    else:
        _add_values(graph, model, smoothing, drawn)


def _add_values(graph: SimpleGraph, model: ColumnModel, smoothing: _Smoothing, drawn: Reports) -> None:
    layout = graph.layout
    found = graph.ask(f"{_PHASE}, describe the sample", [partial(smoothing.describe, sampled := sampled_nodes(drawn))])
    order = np.argsort(found.column("nodes"))
    given = partial(
        smoothing.given, sampled, np.arange(len(sampled)), {key: found.column(key)[order].T for key in smoothing.keys}
    )
    covariates = node_covariates(given(DEGREE), given(PROMINENCE), given(ROLE) if layout.relation.roles > 1 else None)
    covariates |= {TIME: given(TIME)} if layout.relation.time else {}
    table = Table(_PHASE, "degrees", node_key, smoothing.givens, smoothing.effects, drawn.column("size"))
    kernel = drawing_kernel(layout.seed, graph.warn, table, model, node_sample(drawn, covariates), given)
    graph.defer(f"{_PHASE}, values", [kernel])
