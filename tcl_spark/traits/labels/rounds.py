"""Each block gets the labels that it had in the source, and its nodes swap them until the homophily is the source's."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.generation.layout import Layout
from tcl_spark.generation.misses import Miss
from tcl_spark.runtime.progress import log
from tcl_spark.schema.columns import NO_CODE, node_arrays
from tcl_spark.shards.arrays import Array, Arrays, sum_by
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.exchange import Inbox, Kernel, Step, broadcast, counters
from tcl_spark.shards.sums import dense_table, read_dense, reduced
from tcl_spark.traits.aligned import accept_edges, offer_edges, tell_other_ends
from tcl_spark.traits.labels.assigning import Assignment
from tcl_spark.traits.labels.fitting import LabelFit
from tcl_spark.traits.labels.mixing import CODES, Homophily
from tcl_spark.traits.labels.swapping import Ends, swap_labels

_ROUNDS = (6, 6, 12, 40)  # in each step, of which the later ones run only if they are needed
_CLOSE_ENOUGH = 0.01  # in homophily, to run no further step
_EXACT = 0.002  # to swap no more within one
_NOTABLE_GAP = 0.03
_LEAST_PROGRESS = 0.1  # of the gap, for a step to be worth another


@dataclass(frozen=True, eq=False)
class _Labelling:
    layout: Layout
    assignment: Assignment

    def introduce(self, shard: int, state: Arrays, _: Inbox) -> Step:
        edges, mail = offer_edges(self.layout, state["local"], state["upper"])
        blocks, codes = self.assignment.of(self.layout.codec.node.pack(np.arange(len(state["degrees"])), shard))
        return Step({"degrees": state["degrees"], "blocks": blocks, CODES: codes, **edges, **node_arrays(state)}, mail)

    def tell(self, _: int, state: Arrays, inbox: Inbox) -> Step:
        state = state if "their_nodes" in state else state | accept_edges(inbox)
        return Step(state, tell_other_ends(state, codes=state[CODES]))

    def swap(self, goal: Homophily, round_: int, shard: int, state: Arrays, inbox: Inbox) -> Step:
        """Every shard hears what all expect their swaps to have left, and takes on its part of the gap."""
        ends, codes = _ends(state, inbox), state[CODES]
        alike, labelled = ends.alike(codes), int(_labelled_ends(ends, state).sum())
        heard = inbox["totals"] if len(inbox["totals"]) else np.array([alike.sum(), labelled])
        gap, change = goal.alike - int(heard[::2].sum()) / max(int(heard[1::2].sum()), 1), 0
        if abs(gap) > _EXACT * (1 - goal.chance):
            stream = Stream(self.layout.seed, "trade", round_, shard)
            codes, change = swap_labels(ends, state["blocks"], codes, alike, gap * labelled / 2, stream)
        totals = broadcast(self.layout.shards, alike.sum() + 2 * change, labelled)
        return Step({**state, CODES: codes}, tell_other_ends(state, codes=codes) | {"totals": totals})


def _ends(state: Arrays, inbox: Inbox) -> Ends:
    seen = np.concatenate([inbox["upper_codes"], inbox["lower_codes"]], dtype=state[CODES].dtype, casting="unsafe")
    return Ends(np.concatenate([state["local"], state["their_nodes"]], dtype=np.int64), seen)


def _labelled_ends(ends: Ends, state: Arrays) -> Array:
    """Per labelled node, its labelled neighbours."""
    unlabelled = np.bincount(ends.nodes.compress(ends.seen == NO_CODE), minlength=len(state[CODES]))
    return (state["degrees"] - unlabelled) * (state[CODES] != NO_CODE)


def _report(labels: int, _: int, state: Arrays, inbox: Inbox) -> Step:
    ends, codes = _ends(state, inbox), state[CODES]
    rows = np.flatnonzero(codes != NO_CODE)
    nodes = np.bincount(codes.take(rows), minlength=labels)
    stubs = sum_by(codes.take(rows), _labelled_ends(ends, state).take(rows), labels)
    return Step(state, report=dense_table("labels", nodes=nodes, ends=stubs) | counters(alike=ends.alike(codes).sum()))


def label_nodes(graph: SimpleGraph, fit: LabelFit) -> list[int]:
    """Returns the nodes with each label."""
    layout, labels, goal = graph.layout, len(fit.labels), Homophily(*fit.homophily)
    assert layout.communities is not None
    labelling = _Labelling(layout, Assignment(fit, layout.communities, layout.seed))
    wanted, done, gap = goal.value, 0, np.inf
    for count in _ROUNDS:
        kernels: list[Kernel] = [labelling.tell] if done else [labelling.introduce, labelling.tell]
        kernels += [partial(labelling.swap, goal, round_) for round_ in range(done, done + count)]
        kernels += reduced(layout.shards, partial(_report, labels))
        done += count
        reports = graph.advance(f"labels, up to round {done}", kernels)
        found = Homophily.of(reports.total("alike"), read_dense(reports, "labels", "ends", labels))
        before, gap = gap, 0.0 if wanted is None or found.value is None else wanted - found.value
        log.info("labels: after %d rounds, homophily is off by %.3f", done, -gap)
        if wanted is None or abs(gap) <= _CLOSE_ENOUGH or abs(gap) > (1 - _LEAST_PROGRESS) * abs(before):
            break
        goal = Homophily(found.chance + wanted * (1 - found.chance), found.chance)
    if wanted is not None and found.value is not None and abs(gap) > _NOTABLE_GAP:
        sentence = (
            f"Homophily is {found.value:.2f}, and the source's was {wanted:.2f}. Its labels follow a pattern that this "
            "graph's communities do not hold."
        )
        graph.warn(sentence)
        graph.misses.append(Miss.of(sentence, wanted, found.value, _NOTABLE_GAP))
    return read_dense(reports, "labels", "nodes", labels).tolist()
