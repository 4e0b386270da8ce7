"""Four-cycles and four-cliques, by sampling paths of three edges (after Jha, Seshadhri and Pinar, 2015).

Nodes are ordered by degree. A cycle is seen once: from its lowest node, the `centre` of a wedge with the ends `low` and
`high`, and on from `low` to the node `opposite`. A clique holds three cycles, each with both of its chords.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from tcl_spark.measure.mixing import is_lower, leads_upward, offer_degrees
from tcl_spark.measure.sampling import GROUPS, Design, Sampled, one_per_stride, sample_pairs
from tcl_spark.measure.structure import Mixing
from tcl_spark.shards.arrays import Arrays, starts_of
from tcl_spark.shards.codec import stable_order
from tcl_spark.shards.exchange import Inbox, Kernel, Step, counters, post
from tcl_spark.shards.graph import LINK, NODE, ShardedGraph, own_nodes
from tcl_spark.shards.neighbours import has_links
from tcl_spark.shards.sums import reduced, table

WEDGES = 1 << 18


class Motifs(NamedTuple):
    cycles: Sampled
    cliques: Sampled


def _draw(shards: int, design: Design, shard: int, state: Arrays, inbox: Inbox) -> Step:
    degrees, rows = state["degrees"], np.flatnonzero(leads_upward(shard, state, inbox))
    holders = LINK.high(inbox["links"].take(rows))
    sizes = np.bincount(holders, minlength=len(degrees))
    centres, *places, draws = sample_pairs(sizes, design, state["ids"])
    is_centre = np.bincount(centres, minlength=len(degrees)) > 0
    rows = rows.compress(is_centre.take(holders))
    links = inbox["links"].take(rows)
    order = stable_order(LINK.low(links))
    for keys in (inbox["degrees"].take(rows), LINK.high(links)):  # as `np.lexsort`, which is far slower
        order = order.take(stable_order(keys.take(order)))
    ends = LINK.low(links).take(order)
    firsts = starts_of(sizes * is_centre).take(centres)
    low, high = (ends.take(firsts + place) for place in np.sort(places, axis=0))
    wedges = {"centres": own_nodes(shard, centres), "degrees": degrees.take(centres), "high": high, "draws": draws}
    mail = post(NODE.high(low), shards, low=NODE.low(low), **wedges)
    return Step({"degrees": degrees, "neighbours": state["neighbours"]}, mail)


def _extend(shards: int, design: Design, _: int, state: Arrays, inbox: Inbox) -> Step:
    low, sizes = inbox["low"], state["degrees"].take(inbox["low"])
    weights = design.strides_in(sizes)
    rows, places = one_per_stride(sizes, weights, design.seed, inbox["draws"])[:2]
    opposite = state["neighbours"].take(starts_of(state["degrees"]).take(low.take(rows)) + places)
    wedges = {name: inbox[name] for name in ("centres", "degrees", "high")}
    wedges |= {"weights": weights, "groups": inbox["draws"] % GROUPS}
    wedges["has_chord"] = has_links(state, LINK.pack(low, inbox["high"]))
    paths = {name: values.take(rows) for name, values in wedges.items()}
    mail = post(NODE.high(opposite), shards, opposite=NODE.low(opposite), **paths)
    return Step(state | counters(partly_tested=np.count_nonzero(weights > 1)), mail)


def _close(shard: int, state: Arrays, inbox: Inbox) -> Step:
    opposite, centres = inbox["opposite"], inbox["centres"]
    is_above = is_lower(inbox["degrees"], centres, state["degrees"].take(opposite), own_nodes(shard, opposite))
    rows = np.flatnonzero(is_above)
    rows = rows.compress(has_links(state, LINK.pack(opposite.take(rows), inbox["high"].take(rows))))
    is_clique = inbox["has_chord"].take(rows) & has_links(state, LINK.pack(opposite.take(rows), centres.take(rows)))
    weights = inbox["weights"].take(rows)
    sums = table("groups", inbox["groups"].take(rows), cycles=weights, in_cliques=weights * is_clique)
    return Step({}, report=sums | {"partly_tested": state["partly_tested"]})


def sample_motifs(graph: ShardedGraph, mixing: Mixing, seed: int) -> Motifs:
    """The graph is left as it is."""
    shards, design = graph.engine.shards, Design.of(int(mixing.upward_wedges.sum()), WEDGES, seed)
    kernels: list[Kernel] = [
        partial(offer_degrees, shards, ("ids", "degrees", "neighbours")),
        partial(_draw, shards, design),
        partial(_extend, shards, design),
        *reduced(shards, _close),
    ]
    reports = graph.engine.ask("four-cycles and four-cliques", graph.shards, kernels)
    return Motifs(design.total(reports, "cycles"), design.total(reports, "in_cliques", 1 / 3))
