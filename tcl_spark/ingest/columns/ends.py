"""Edge columns that describe the node at one end."""

from collections.abc import Sequence
from itertools import compress, product

import numpy as np

from tcl_spark.ingest.columns.gathering import TURNED
from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.shards.exchange import Inbox, Step
from tcl_spark.traits.columns.checking import Breaches, is_usual, repeats_in, seem_decided

_SHARED_NODES = 8  # at least, in which two columns would differ by chance


def _by_node(rows: Arrays, end: str, keys: Sequence[str]) -> dict[str, tuple[Array, Array]]:
    """For each column that the node at that end decides: the nodes in order, and the value of each."""
    nodes, found = rows[end], {}
    is_likely = seem_decided(np.column_stack([rows[key] for key in keys]), *repeats_in(nodes))
    for key in compress(keys, is_likely):
        is_kept = is_usual(nodes, rows[key])
        own, firsts = np.unique(nodes.compress(is_kept), return_index=True)
        if Breaches(int((~is_kept).sum()), len(nodes) - len(own)).are_few:
            found[key] = own, rows[key].compress(is_kept).take(firsts)
    return found


def as_listed(_: int, state: Arrays, __: Inbox) -> Step:
    src, dst = state["src"], state["dst"]
    return Step(state | {"src": np.where(state[TURNED], dst, src), "dst": np.where(state[TURNED], src, dst)})


def order_matters(rows: Arrays, keys: Sequence[str]) -> bool:
    """Whether a log without direction has a column about the end that it lists first, or about the other."""
    if TURNED not in rows or not rows[TURNED].any():
        return False
    listed = as_listed(0, rows, Inbox()).state
    return any(_by_node(listed, end, keys) for end in ("src", "dst"))


def twins_in(rows: Arrays, keys: Sequence[str]) -> dict[str, str]:
    """For a column of the sender, any that says the same of the receiver."""
    if len(keys) < 2 or not (senders := _by_node(rows, "src", keys)):
        return {}
    receivers = _by_node(rows, "dst", keys)
    twins: dict[str, str] = {}
    for (key, one), (twin, other) in product(senders.items(), receivers.items()):
        if key != twin and not {key, twin} & {*twins, *twins.values()}:
            _, *places = np.intersect1d(one[0], other[0], assume_unique=True, return_indices=True)
            own, others = one[1].take(places[0]), other[1].take(places[1])
            by_chance = np.count_nonzero(own != np.roll(others, len(own) // 3))
            if by_chance >= _SHARED_NODES and Breaches(int((own != others).sum()), len(own)).are_few:
                twins[key] = twin
    return twins
