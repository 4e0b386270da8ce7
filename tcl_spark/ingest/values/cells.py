"""What holds for a cell of any column."""

import unicodedata
from collections.abc import Sequence
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.shards.arrays import Array

NULL = "\\N"
# What databases, dataframes and spreadsheets write for no value. Among words, each could be a word too.
PLACEHOLDERS = (
    "NA",
    "N/A",
    "n/a",
    "#N/A",
    "#REF!",
    "#VALUE!",
    "<NA>",
    "NaN",
    "nan",
    "NaT",
    "NULL",
    "null",
    "None",
    "?",
)
UNDECODED = "\ufffd"  # stands for bytes that are no text


def flags(mask: pa.Array) -> Array:
    return pc.fill_null(mask, False).to_numpy(zero_copy_only=False)


def matches(texts: pa.Array, pattern: str) -> Array:
    return flags(pc.match_substring_regex(texts, pattern))


def is_among(texts: pa.Array, words: Sequence[str]) -> Array:
    return flags(pc.is_in(texts, pa.array(words, pa.string())))


def without_words(column: pa.Array, words: Sequence[str]) -> pa.Array:
    """With nulls in their place."""
    if not words or pa.types.is_temporal(column.type):
        return column
    return pc.if_else(is_among(column.cast(pa.string()), words), pa.scalar(None, column.type), column)


def normalised(names: pa.Array) -> pa.Array:
    """In NFC, and with plain spaces for unbreakable ones. Arrow's own NFC does not compose in every version."""
    is_foreign = pc.invert(pc.string_is_ascii(names))
    if not pc.any(is_foreign).as_py():
        return names
    foreign = pc.replace_substring_regex(names.filter(is_foreign), r"[\x{a0}\x{202f}]", " ")
    composed = map(partial(unicodedata.normalize, "NFC"), foreign.to_pylist())
    return pc.replace_with_mask(names, is_foreign, pa.array(composed, pa.string()))


def with_plain_signs(texts: pa.Array) -> pa.Array:
    """Narrow and unbreakable spaces become spaces, wide digits digits, and longer dashes hyphens."""
    if pc.all(pc.string_is_ascii(texts)).as_py():
        return texts
    return pc.replace_substring_regex(pc.utf8_normalize(texts, "NFKD"), r"[\x{2212}\x{2013}]", "-")
