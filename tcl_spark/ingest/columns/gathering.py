"""The kernels that bring a source's values onto the shards, and count each of them exactly.

A shard ends with its share of the edges' rows, of the nodes, and of the texts. Their order follows from their hashes,
so it is the same however the input is split.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tcl_spark.ingest.values.cells import matches
from tcl_spark.ingest.values.numbers import DECIMAL_MARKS, POINT, as_floats, plain_numbers
from tcl_spark.ingest.values.texts import NO_VALUE, as_arrays, distinct_texts, post_texts, texts_of
from tcl_spark.schema.columns import FIRST_TIME, MAX_CATEGORIES
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, Arrays, contains, distinct, ints, max_by, run_heads
from tcl_spark.shards.codec import home_of, summed_by_key
from tcl_spark.shards.exchange import Inbox, Kernel, Parcel, Step, counters, post
from tcl_spark.shards.hashing import hashed
from tcl_spark.traits.copies import expanded, send_surplus

LISTED = 2 * MAX_CATEGORIES  # of a column's commonest, highest and lowest values. It leaves room for other spellings.
TURNED = "turned"  # 1 for a row without direction whose higher id was listed first
_SPARE = 32  # that a shard lists beyond twice its share of those


def _distinct_rows(rows: Arrays, copies: Array) -> tuple[Arrays, Array, Array]:
    """Also returns the copies and the hash of each. Neither its shard nor its place depends on TURNED."""
    keys = hashed(*(values for name, values in rows.items() if name != TURNED)) & -2 | rows.get(TURNED, 0)
    order = np.argsort(keys)
    firsts = np.flatnonzero(run_heads(keys.take(order)))
    copies, order = np.add.reduceat(copies.take(order), firsts), order.take(firsts)
    return {name: values.take(order) for name, values in rows.items()}, copies, keys.take(order) >> 1


def _earliest(nodes: Array, times: Array) -> tuple[Array, Array]:
    """The distinct nodes in order, and the least time of each."""
    order = np.argsort(nodes)
    heads = np.flatnonzero(run_heads(nodes.take(order)))
    return nodes.take(order.take(heads)), np.minimum.reduceat(times.take(order), heads)


def _lowest(values: Array, count: int) -> Array:
    return np.argsort(values, kind="stable")[:count]


@dataclass(frozen=True)
class Gathering:
    shards: int
    is_ordered: bool  # then the lower id counts as the sender
    has_loops: bool
    covariates: tuple[str, ...]  # the edges' `src`, `dst` and any time
    edge_keys: tuple[str, ...]
    node_keys: tuple[str, ...]
    has_rows: bool = False  # whether it keeps the rows even if they have no values

    @property
    def row_keys(self) -> tuple[str, ...]:
        return self.covariates + (TURNED,) * self.is_ordered + self.edge_keys

    def _post_edges(self, chunk: Arrays) -> dict[str, Parcel]:
        mail, ends = dict[str, Parcel](), (ints(chunk["src"]), ints(chunk["dst"]))
        if self.node_keys:
            is_link, times = np.tile(ends[0] != ends[1], 2), ints(chunk.get(TIME, np.zeros_like(ends[0])))
            seen, firsts = _earliest(np.concatenate(ends).compress(is_link), np.tile(times, 2).compress(is_link))
            mail |= post(home_of(seen, self.shards), self.shards, seen=seen, firsts=firsts)
        if self.edge_keys or self.has_rows:
            if self.is_ordered:
                chunk = chunk | {"src": np.minimum(*ends), "dst": np.maximum(*ends), TURNED: np.greater(*ends)}
            is_kept = (ends[0] != ends[1]) | self.has_loops
            kept = slice(None) if is_kept.all() else is_kept
            rows = {name: ints(chunk[name])[kept] for name in self.row_keys}
            rows, copies, keys = _distinct_rows(rows, np.ones_like(rows["src"]))
            mail |= post(home_of(keys, self.shards), self.shards, copies=copies, **rows)
        return mail

    def _post_nodes(self, chunk: Arrays) -> dict[str, Parcel]:
        rows = {name: ints(chunk[name]) for name in ("node", *self.node_keys)}
        return post(home_of(rows["node"], self.shards), self.shards, **rows) if self.node_keys else {}

    def spread(self, chunks: Iterator[Arrays]) -> Iterator[dict[str, Parcel]]:
        for chunk in chunks:
            mail = self._post_nodes(chunk) if "node" in chunk else self._post_edges(chunk)
            yield mail | (post_texts(self.shards, chunk) if "hashes" in chunk else {})

    def _nodes(self, inbox: Inbox) -> Arrays:
        """`clash` has the first node with two values in one column, and that column."""
        nodes, firsts = _earliest(inbox["seen"], inbox["firsts"])
        rows = np.flatnonzero(contains(nodes, inbox["node"]))
        places = np.searchsorted(nodes, inbox["node"].take(rows))
        state = {"nodes": nodes, FIRST_TIME: firsts}
        clashes = []
        for column, key in enumerate(self.node_keys):
            values = inbox[key].take(rows)
            state[key] = max_by(places, values, len(nodes))
            clashing = places.compress((values != NO_VALUE) & (values != state[key].take(places)))
            clashes += [[nodes[clashing.min()], column]] if len(clashing) else []
        return state | {"clash": ints(clashes[:1]).ravel()}

    def _gather(self, shard: int, _: Arrays, inbox: Inbox) -> Step:
        rows, copies, _keys = _distinct_rows({name: inbox[name] for name in self.row_keys}, inbox["copies"])
        step = send_surplus(self.shards, shard, rows, copies)
        return Step(step.state | self._nodes(inbox) | distinct_texts(inbox), step.mail)

    def _send_counts(self, _: int, state: Arrays, inbox: Inbox) -> Step:
        state, mail = expanded(self.row_keys, state, inbox), dict[str, Parcel]()
        for key in self.edge_keys + self.node_keys:
            hashes, counts = summed_by_key(state[key])
            counted = {f"{key} hashes": hashes, f"{key} counts": counts}
            mail |= post(home_of(hashes, self.shards), self.shards, **counted)
        return Step(state, mail)

    def _listed(self, state: Arrays, hashes: Array, counts: Array) -> Arrays:
        """Of one column. Words are listed apart from numbers, so that one among many numbers is seen.

        Only the driver learns the decimal mark, so the numbers are listed under each that they could have.
        """
        nulls, has_value = counts.compress(hashes == NO_VALUE).sum(), hashes != NO_VALUE
        hashes, counts = hashes.compress(has_value), counts.compress(has_value)
        texts, most = texts_of(state, hashes), 2 * LISTED // self.shards + _SPARE
        rankings = []
        for mark in DECIMAL_MARKS if matches(texts, "[.,]").any() else [POINT]:
            numbers = as_floats(plain_numbers(texts, mark))
            words, numerals = np.flatnonzero(np.isnan(numbers)), np.flatnonzero(~np.isnan(numbers))
            rankings += [(words, -counts), (numerals, -counts), (numerals, numbers), (numerals, -numbers)]
        rows = distinct(np.concatenate([own.take(_lowest(values.take(own), most)) for own, values in rankings]))
        totals = counters(nulls=nulls, values=counts.sum(), distinct=len(hashes))
        return as_arrays(hashes.take(rows), texts.take(rows)) | {"counts": counts.take(rows)} | totals

    def _count(self, _: int, state: Arrays, inbox: Inbox) -> Step:
        report = counters(rows=len(state["src"])) | {"clash": state["clash"]}
        for key in self.edge_keys + self.node_keys:
            listed = self._listed(state, *summed_by_key(inbox[f"{key} hashes"], inbox[f"{key} counts"]))
            report |= {f"{key} {name}": values for name, values in listed.items()}
        return Step(state, report=report)

    def kernels(self) -> list[Kernel]:
        """They follow `spread`."""
        return [self._gather, self._send_counts, self._count]
