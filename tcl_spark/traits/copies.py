"""Turn rows that each have a number of copies into plain rows. No shard gets all copies of a very common one."""

from collections.abc import Sequence

import numpy as np

from tcl_spark.shards.arrays import Array, Arrays, owners_of
from tcl_spark.shards.exchange import Inbox, Step, post

_PIECE = 1 << 12  # copies


def send_surplus(shards: int, shard: int, rows: Arrays, copies: Array) -> Step:
    """A shard keeps up to a piece of each row, and deals the rest to all in turn."""
    pieces = (copies - 1) // _PIECE
    sent = owners_of(pieces)
    receivers = (shard + 1 + np.arange(len(sent))) % shards
    mail = post(receivers, shards, **{name: values.take(sent) for name, values in rows.items()})
    return Step(rows | {"copies": copies - pieces * _PIECE}, mail)


def expanded(names: Sequence[str], state: Arrays, inbox: Inbox) -> Arrays:
    """The state after `send_surplus` of those arrays."""
    rows = {}
    for name in names:
        own = np.repeat(state[name], state["copies"])
        rows[name] = np.concatenate([own, np.repeat(inbox[name], _PIECE)], dtype=own.dtype, casting="unsafe")
    return {name: values for name, values in state.items() if name != "copies"} | rows
