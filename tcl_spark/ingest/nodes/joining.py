"""Executor side: give a shard's nodes the labels that their rows have brought."""

from dataclasses import dataclass

import numpy as np

from tcl_spark.ingest.values.ids import FIRST_HASH
from tcl_spark.schema.columns import NO_CODE
from tcl_spark.shards.arrays import Array, Arrays, index_in, ints, run_heads
from tcl_spark.shards.exchange import Inbox, counters
from tcl_spark.shards.sums import table


def _range(ids: Array) -> Array:
    """The lowest and the highest integer, if there is one."""
    ids = ids.compress((ids > -FIRST_HASH) & (ids < FIRST_HASH))
    return ints([ids.min(), ids.max()] if len(ids) else [])


@dataclass(frozen=True, eq=False)
class Join:
    hashes: Array  # of the labels, in order
    codes: Array  # of each of those
    probes: Array  # ids of which the driver wants to know whether they are nodes

    def run(self, ids: Array, inbox: Inbox) -> tuple[Array, Arrays]:
        """Each node's code, and a report. Its `clash` is the first id that has two labels, and their codes."""
        nodes, codes = inbox["node"], self.codes.take(np.searchsorted(self.hashes, inbox["label"]))
        local, probed = np.split(index_in(ids, np.append(nodes, self.probes)), [len(nodes)])
        found = np.full(len(ids), NO_CODE, codes.dtype)
        np.maximum.at(found, local.compress(local >= 0), codes.compress(local >= 0))
        report = table("probes", np.flatnonzero(probed >= 0)) | counters(rows_with_node=np.count_nonzero(local >= 0))
        report |= {"node_range": _range(ids), "row_range": _range(nodes)}
        nodes, codes = nodes.compress(codes != NO_CODE), codes.compress(codes != NO_CODE)
        order = np.lexsort((codes, nodes))
        nodes, codes = nodes.take(order), codes.take(order)
        first = np.flatnonzero(run_heads(codes) & ~run_heads(nodes))[:1]
        return found, report | {"clash": np.concatenate([nodes[first], codes[first - 1], codes[first]])}
