"""Columns for the nodes. Each has a smooth effect, which is like its neighbours', a rough one, and one of its own."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.generation.layout import Layout
from tcl_spark.schema.columns import node_key
from tcl_spark.shards.arrays import Array, Arrays, ints
from tcl_spark.shards.exchange import Inbox, Kernel, Parcel, Step
from tcl_spark.traits.aligned import accept_edges, offer_edges, tell_other_ends
from tcl_spark.traits.columns.copula import effects
from tcl_spark.traits.columns.drawing import Table, draw_columns
from tcl_spark.traits.columns.part import ColumnModel
from tcl_spark.traits.columns.samples import (
    TRIAL_ROWS,
    Drawing,
    node_covariates,
    node_sample,
    prominence_of,
    sampled_nodes,
    standings_of,
)

_PHASE = "node columns"
_ROUNDS = 4
_KEPT_SHARE = 0.25  # of a node's smooth effect in a round, against the mean of its neighbours'
_PUSH = 0.5  # on a rough effect. With more, all would change their sign in every round.
_ROUGHEST = 1.5
_ALIGNED = "aligned "  # The graph's own edges keep their order, on which later traits' draws depend.
_EFFECTS = ("smooth", "rough")
_FIELDS = (*_EFFECTS, "prominence")


def _aligned(state: Arrays) -> Arrays:
    return {name.removeprefix(_ALIGNED): values for name, values in state.items() if name.startswith(_ALIGNED)}


def _with_aligned(state: Arrays, edges: Arrays) -> Arrays:
    return state | {_ALIGNED + name: values for name, values in edges.items()}


def _told(state: Arrays, **further: Array) -> dict[str, Parcel]:
    rows = {f"{name} {place}": own.astype(np.float16) for name in _EFFECTS for place, own in enumerate(state[name])}
    return tell_other_ends(_aligned(state), False, **rows, **further)


def _heard(inbox: Inbox, name: str) -> Array:
    return np.append(inbox[f"upper_{name}"], inbox[f"lower_{name}"])


@dataclass(frozen=True, eq=False)
class _Smoothing:
    layout: Layout
    features: int

    def _effects(self, purpose: str, keys: Array) -> Array:
        return np.array(effects(self.layout.seed, purpose, keys, self.features))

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
            np.array([np.bincount(hearers, _heard(inbox, f"{name} {it}"), len(degrees)) for it in range(self.features)])
            for name in _EFFECTS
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
            return Step(state | {"prominence": standings}, _told(state, standings=standings))
        if round_ == 1:
            state |= {"prominence": prominence_of(degrees, state["prominence"], hearers, _heard(inbox, "standings"))}
        if round_ + 1 < _ROUNDS:
            return Step(state, _told(state))
        return Step({name: values for name, values in state.items() if not name.startswith(_ALIGNED)})

    def draw(self, nodes: Drawing, edges: Drawing, shard: int, state: Arrays, _: Inbox) -> Step:
        codec, rows = self.layout.codec.node, edges.rows("edges", shard, len(state["local"]))
        report = {"nodes": codec.pack(nodes.rows("nodes", shard, len(state["degrees"])), shard)}
        ends = {"one": codec.pack(state["local"].take(rows), shard), "other": ints(state["upper"].take(rows))}
        return Step({}, report=report | ends)

    def describe(self, nodes: Array, shard: int, state: Arrays, _: Inbox) -> Step:
        nodes = nodes.compress(self.layout.codec.node.low(nodes) == shard)
        rows = self.layout.codec.node.high(nodes)
        return Step({}, report={"nodes": nodes} | {name: state[name].T.take(rows, axis=0) for name in _FIELDS})

    def terms(self, nodes: Array, smooth: Array, rough: Array, prominence: Array) -> tuple[Arrays, list[list[Array]]]:
        histogram = self.layout.histogram
        roles = histogram.role_of(nodes) if self.layout.relation.roles > 1 else None
        shared = [list(smooth), list(rough), list(self._effects("node", nodes))]
        return node_covariates(histogram.degree_of(nodes), prominence, roles), shared

    def terms_in(self, shard: int, state: Arrays, rows: slice) -> tuple[Arrays, list[list[Array]]]:
        nodes = self.layout.codec.node.pack(np.arange(*rows.indices(len(state["degrees"]))), shard)
        return self.terms(nodes, *(state[name][..., rows] for name in _FIELDS))


def add_node_columns(graph: SimpleGraph, model: ColumnModel) -> None:
    layout = graph.layout
    smoothing = _Smoothing(layout, model.features)
    rounds: list[Kernel] = [partial(smoothing.smooth, round_) for round_ in range(_ROUNDS)]
    graph.defer(f"{_PHASE}, smoothing", [smoothing.offer, smoothing.begin, *rounds])
    nodes, edges = (
        Drawing(layout.shards, layout.seed, TRIAL_ROWS, size) for size in (layout.histogram.nodes, layout.edges)
    )
    drawn = graph.ask(f"{_PHASE}, sample", [partial(smoothing.draw, nodes, edges)])
    found = graph.ask(f"{_PHASE}, describe the sample", [partial(smoothing.describe, sampled_nodes(drawn))])
    order = np.argsort(found.column("nodes"))
    covariates, shared = smoothing.terms(*(found.column(name)[order].T for name in ("nodes", *_FIELDS)))
    table = Table(_PHASE, "degrees", node_key, smoothing.terms_in, _FIELDS)
    draw_columns(graph, table, model, node_sample(drawn, covariates), shared)
