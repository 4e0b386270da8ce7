"""Executor side: a value of any type travels as the hash of its text, and each text travels once in a chunk."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.values.cells import NULL, is_among, normalised
from tcl_spark.schema.columns import MAX_LETTERS
from tcl_spark.shards.arrays import Array, Arrays, ints, run_heads, starts_of
from tcl_spark.shards.codec import home_of
from tcl_spark.shards.digests import digests_of
from tcl_spark.shards.engines.wire import bytes_of
from tcl_spark.shards.exchange import Parcel, post

NO_VALUE = 0  # the hash of a null. All others are positive.


def value_key(table: str, place: int) -> str:
    return f"{table} value {place}"


def _as_text(values: pa.Array) -> pa.Array:
    """A timestamp with a zone is written in UTC."""
    values = values.cast(pa.timestamp("us"), safe=False) if pa.types.is_timestamp(values.type) else values
    return normalised(values) if values.type == pa.string() else values.cast(pa.string())


def _shortened(texts: pa.Array) -> pa.Array:
    """One that is too long for a category is cut, and followed by its length."""
    lengths, start = pc.utf8_length(texts), pc.utf8_slice_codeunits(texts, 0, MAX_LETTERS + 1)
    return pc.if_else(
        pc.greater(lengths, MAX_LETTERS), pc.binary_join_element_wise(start, lengths.cast(pa.string()), ""), texts
    )


def as_arrays(hashes: Array, texts: pa.Array) -> Arrays:
    letters, offsets = bytes_of(texts)
    return {"hashes": hashes, "letters": letters, "lengths": np.diff(offsets).astype(np.uint16)}


def texts_in(arrays: Arrays) -> pa.Array:
    offsets, letters = starts_of(arrays["lengths"]), np.asarray(arrays["letters"], np.uint8)
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, [None, *map(pa.py_buffer, (offsets, letters))])


def pack_values(table: str, columns: Sequence[pa.Array], is_kept: Array) -> Arrays:
    """A hash for each kept row of each column, and the texts of those."""
    packed, hashes, texts = {}, [], []
    for place, column in enumerate(columns):
        coded = column.filter(pa.array(is_kept)).dictionary_encode()
        texts.append(_as_text(coded.dictionary))
        has_value = ~is_among(texts[-1], ["", NULL])
        hashes.append((digests_of(pa.table([texts[-1]], ["text"])) & (1 << 63) - 1 | 1) * has_value)
        packed[value_key(table, place)] = np.append(hashes[-1], NO_VALUE).take(ints(pc.fill_null(coded.indices, -1)))
    return packed | as_arrays(np.concatenate(hashes), _shortened(pa.concat_arrays(texts))) if columns else {}


def post_texts(shards: int, chunk: Arrays) -> dict[str, Parcel]:
    hashes = ints(chunk["hashes"])
    rows, bounds = post(home_of(hashes, shards), shards, rows=np.arange(len(hashes)))["rows"]
    sent = as_arrays(hashes.take(rows), texts_in(chunk).take(rows))
    letter_bounds = starts_of(sent["lengths"]).take(bounds)
    return {tag: Parcel(values, letter_bounds if tag == "letters" else bounds) for tag, values in sent.items()}


def distinct_texts(arrays: Arrays) -> Arrays:
    """In order of hash."""
    order = np.argsort(arrays["hashes"])
    order = order.compress(run_heads(arrays["hashes"].take(order)))
    return as_arrays(arrays["hashes"].take(order), texts_in(arrays).take(order))


def texts_of(known: Arrays, hashes: Array) -> pa.Array:
    """From texts in order of hash."""
    return texts_in(known).take(np.searchsorted(known["hashes"], hashes))
