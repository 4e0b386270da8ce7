"""Count how often the nodes of a log have self-loops."""

from collections.abc import Iterator

import numpy as np

from tcl_spark.shards.arrays import Arrays, ints, numbered
from tcl_spark.shards.codec import home_of, summed_by_key
from tcl_spark.shards.exchange import Inbox, Parcel, Step, post
from tcl_spark.shards.sums import table

_FINEST = 1 << 20  # other rows for each self-loop


def spread_ends(shards: int, chunks: Iterator[Arrays]) -> Iterator[dict[str, Parcel]]:
    for src, dst in ((ints(chunk["src"]), ints(chunk["dst"])) for chunk in chunks if "src" in chunk):
        nodes, places = np.unique(np.append(src, dst), return_inverse=True)
        loops, rows = (
            np.bincount(places.compress(np.tile(own, 2)), minlength=len(nodes)) for own in (src == dst, src != dst)
        )
        yield post(home_of(nodes, shards), shards, nodes=nodes, loops=loops // 2, rows=rows)


def count_loops(_: int, __: Arrays, inbox: Inbox) -> Step:
    """It follows `spread_ends`, and groups the nodes by the doublings of their self-loops for each other row."""
    _nodes, loops, rows = summed_by_key(numbered(inbox["nodes"]), inbox["loops"], inbox["rows"])
    loops, rows = loops.compress(rows > 0), rows.compress(rows > 0)
    return Step({}, report=table("loops", np.frexp(np.ceil(loops / rows * _FINEST))[1], loops=loops, rows=rows))
