"""Keep only a finished log's rows from some time on, and count what the manifest says of those."""

from functools import partial

import numpy as np

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.generation.layout import Layout
from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.columns import edge_key
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Arrays, distinct, ints
from tcl_spark.shards.codec import home_of
from tcl_spark.shards.exchange import Inbox, Step, counters, post
from tcl_spark.shards.hashing import pair_keys


def _keep(layout: Layout, since: int, _: int, state: Arrays, __: Inbox) -> Step:
    """An arc goes as the hash of its pair, with its way in the last bit."""
    assert layout.relation.time is not None
    is_kept = layout.relation.time.units(state[edge_key(TIME)]) >= since
    rows = {key: state[key].compress(is_kept) for key in layout.relation.keys}
    src, dst = ints(rows["src"]), ints(rows["dst"])
    arcs = distinct((pair_keys(src, dst) << 1 | (src > dst)).compress(src != dst))
    return Step(state | rows, post(home_of(arcs >> 1, layout.shards), layout.shards, arcs=arcs))


def _count(_: int, state: Arrays, inbox: Inbox) -> Step:
    arcs, loops = distinct(inbox["arcs"]), np.count_nonzero(state["src"] == state["dst"])
    return Step(
        state, report=counters(kept=len(state["src"]), arcs=len(arcs), pairs=len(distinct(arcs >> 1)), loops=loops)
    )


def keep_since(graph: SimpleGraph, since: int) -> dict[str, int]:
    """Returns the manifest's counts that this changes."""
    total = graph.advance("since", [partial(_keep, graph.layout, since), _count]).total
    if not total("arcs"):
        raise InputError("No row between two nodes comes at or after --since. Give an earlier one, or a later --until.")
    graph.rows = total("kept")
    mutual = 2 * (total("arcs") - total("pairs"))
    return {"distinct_edges": total("arcs"), "mutual_arcs": mutual, "self_loops": total("loops")}
