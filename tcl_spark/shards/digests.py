"""The digests and checksums of rows, which are those of Spark SQL's `xxhash64(*)`."""

import numpy as np
import pyarrow as pa

from tcl_spark.schema.types import held_values
from tcl_spark.shards.arrays import Array, ints, starts_of
from tcl_spark.shards.engines.wire import bytes_of
from tcl_spark.shards.hashing import hash_numbers, hash_texts

_SPARK_SEED = 42
_DIGESTED_ROWS = 1 << 15  # at once, so that the temporaries stay in the cache
_LONG_DIGITS = 18  # Spark hashes a decimal of up to so many as a long


def _shortest_bytes(words: Array) -> tuple[Array, Array]:
    """Of 128-bit integers, as Java's BigInteger gives them, and their offsets."""
    octets = words.view(np.int8)[:, ::-1]
    is_spare = np.logical_and.accumulate(octets[:, :-1] == octets[:, 1:] >> 7, axis=1)  # it only repeats the sign
    is_kept = np.column_stack([~is_spare, np.ones(len(octets), bool)])
    return octets[is_kept].view(np.uint8), starts_of(is_kept.sum(axis=1))


def _hashed(column: pa.Array, seeds: Array) -> Array:
    if pa.types.is_decimal(column.type):
        words = np.frombuffer(column.buffers()[1], np.int64, 2 * len(column), 16 * column.offset).reshape(-1, 2)
        is_short = column.type.precision <= _LONG_DIGITS
        return hash_numbers(words[:, 0], seeds) if is_short else hash_texts(*_shortest_bytes(words), seeds)
    if not pa.types.is_primitive(column.type):
        return hash_texts(*bytes_of(column), seeds)
    return hash_numbers(held_values(column.cast(pa.int32()) if column.type.bit_width < 32 else column), seeds)


def digests_of(rows: pa.Table | pa.RecordBatch) -> Array:
    """A null is passed over."""
    digests = np.full(len(rows), _SPARK_SEED, np.uint64)
    for column in rows.columns if len(rows) else ():
        column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
        hashed = _hashed(column, digests)
        digests = np.where(np.asarray(column.is_valid()), hashed, digests) if column.null_count else hashed
    return digests.view(np.int64)


def combined(checksums: Array, columns: int) -> int:
    """The checksum of a table of so many columns, from those of its rows or of its parts.

    That is `bit_xor` for two columns. Wider rows may repeat, and equal ones would cancel, so there it is the sum.
    """
    return int((np.bitwise_xor if columns == 2 else np.add).reduce(checksums))


def checksum_of(rows: pa.Table | pa.RecordBatch) -> int:
    blocks = (rows.slice(start, _DIGESTED_ROWS) for start in range(0, len(rows), _DIGESTED_ROWS))
    return combined(ints([combined(digests_of(block), rows.num_columns) for block in blocks]), rows.num_columns)


def checksum_in_sql(columns: int) -> str:
    """The same as an aggregate. It may be off by a multiple of 2^64."""
    total = "bit_xor(xxhash64(*))" if columns == 2 else "sum(cast(xxhash64(*) as decimal(20)))"
    return f"coalesce({total}, 0)"
