"""Aligned edge lists: both ends' shards keep their edges in one order, so a round of mail needs no addresses.

The owner of an edge holds its `local` and `upper` end, in order of the upper end's shard. That shard holds the upper
end in `their_nodes`, in the order that its mail arrives in.
"""

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.shards.arrays import Array, Arrays, ints, starts_of
from tcl_spark.shards.exchange import Inbox, Parcel, post


def offer_edges(layout: Layout, local: Array, upper: Array, **columns: Array) -> tuple[Arrays, dict[str, Parcel]]:
    """The owner's part of the state, with any further columns of the edges, and the mail for `accept_edges`."""
    node = layout.codec.node
    parcels = post(node.low(upper), layout.shards, local=local, upper=upper, **columns)
    upper, bounds = parcels["upper"]
    mail = {
        "nodes": Parcel(node.high(upper).astype(np.uint32), bounds),
        "counts": Parcel(np.diff(bounds), np.arange(layout.shards + 1)),
    }
    return {name: parcel.values for name, parcel in parcels.items()} | {"bounds": bounds}, mail


def accept_edges(inbox: Inbox) -> Arrays:
    return {"their_nodes": inbox["nodes"], "their_bounds": starts_of(inbox["counts"])}


def tell_other_ends(state: Arrays, owners_only: bool = False, **values: Array) -> dict[str, Parcel]:
    """Mail each node's values to the other end of its edges: as `upper_NAME` to the owner, and else as `lower_NAME`."""
    ends = [("upper", state["their_nodes"], state["their_bounds"]), ("lower", state["local"], state["bounds"])]
    mail: dict[str, Parcel] = {}
    for end, nodes, bounds in ends[: 1 if owners_only else 2]:
        rows = ints(nodes)
        mail |= {f"{end}_{name}": Parcel(column.take(rows), bounds) for name, column in values.items()}
    return mail
