"""Executor side: ids of any type to int64.

An integer of under 62 bits, written the usual way, stands for itself. Every other id is a name and is hashed into
the remaining range. The names are kept beside their hashes, so that the driver can prove that no two were merged.
"""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.values.cells import NULL, PLACEHOLDERS, flags, is_among, matches, normalised
from tcl_spark.shards.arrays import Array, ints, ranks_in
from tcl_spark.shards.engines.wire import bytes_of
from tcl_spark.shards.hashing import mix

FIRST_HASH = 2**62
_HASHED_AT_ONCE = 1 << 18
_INTEGER = r"^(0|-?[1-9]\d{0,18})$"
_WHOLE_FLOAT = r"^(0|-?[1-9]\d*)\.0+$"
_SCIENTIFIC = r"^-?(?P<digits>\d(?:\.\d+)?)[eE]\+(?P<power>\d\d)$"


@dataclass(frozen=True)
class IdRules:
    salt: int = 0  # changed if two names get one hash
    merge_floats: bool = True  # 1.0 is 1, unless other names stand beside it
    placeholders: bool = True  # whether NA and the like are no id
    is_exact: bool = False  # a graph object's nodes are taken as they are


EXACT = IdRules(merge_floats=False, placeholders=False, is_exact=True)


@dataclass
class Ids:
    values: Array
    is_missing: Array
    is_rounded: Array  # floats too coarse to tell neighbouring integers apart
    names: pa.Array = field(default_factory=lambda: pa.array([], pa.string()))  # the distinct ones, with their space
    name_of: Array | None = None  # per row, its place among the names, or -1
    floats: int = 0  # how many were written like 1.0
    placeholders: tuple[str, ...] = ()  # those that occur
    words: Array = field(default_factory=lambda: np.zeros(0, bool))  # per name: whether it is no whole number at all

    @property
    def rows_of_words(self) -> int:
        return 0 if self.name_of is None else int(np.append(self.words, False).take(self.name_of).sum())

    def used(self, rows: Array) -> Array:
        """Which of the names occur in those rows."""
        places = ints() if self.name_of is None else self.name_of.compress(rows & (self.name_of >= 0))
        return np.bincount(places, minlength=len(self.names)) > 0


def are_hashes(ids: Array) -> Array:
    return (ids >= FIRST_HASH) | (ids < -FIRST_HASH)


def hash_names(names: pa.Array, salt: int) -> Array:
    """Sum a hash of each (position, byte), and move the result outside the range of plain integers."""
    if not len(names):
        return ints()
    if len(names) > _HASHED_AT_ONCE:  # each byte takes several words meanwhile
        return np.append(hash_names(names[: len(names) // 2], salt), hash_names(names[len(names) // 2 :], salt))
    octets, offsets = bytes_of(names)
    terms = mix(mix(ranks_in(np.diff(offsets)) * 256 + octets + 1) + np.uint64(salt + 1))
    return (mix(np.add.reduceat(terms, offsets[:-1])) // np.uint64(2) + np.uint64(FIRST_HASH)).view(np.int64)


def _plain_integers(text: pa.Array) -> tuple[Array, Array]:
    """Which strings are integers in their usual spelling and within range, and their values."""
    lengths = ints(pc.binary_length(text))
    is_plain = flags(pc.ascii_is_decimal(text)) & (lengths <= 18) & ((lengths == 1) | ~flags(pc.starts_with(text, "0")))
    if is_plain.all():
        return is_plain, ints(text.cast(pa.int64()))
    if not (is_plain := matches(text, _INTEGER)).any():
        return is_plain, np.zeros(len(text), np.int64)
    magnitude = pc.utf8_lpad(pc.utf8_ltrim(text, "-"), 19, "0")
    is_plain = is_plain & flags(pc.less(magnitude, str(FIRST_HASH)))
    return is_plain, ints(pc.if_else(is_plain, text, "0").cast(pa.int64()))


def _without_float_spelling(text: pa.Array) -> tuple[pa.Array, Array, int]:
    """Rewrite 1.0 and 1.000e+00 as 1. Also marks those that have lost digits, and counts the rewrites."""
    is_float, is_rounded = np.zeros(len(text), bool), np.zeros(len(text), bool)
    if pc.any(pc.match_substring(text, ".")).as_py():
        is_float = matches(text, _WHOLE_FLOAT)
        text = pc.replace_substring_regex(text, _WHOLE_FLOAT, r"\1")
    if pc.any(pc.match_substring(text, "+")).as_py():
        parts = pc.extract_regex(text, _SCIENTIFIC)
        matched = flags(pc.is_valid(parts))
        numbers = pc.if_else(matched, text, "0.5").cast(pa.float64()).to_numpy()
        digits = ints(pc.fill_null(pc.binary_length(pc.struct_field(parts, "digits")), 0))
        power = ints(pc.fill_null(pc.struct_field(parts, "power"), "0").cast(pa.int64()))
        # R writes 100000 as 1e+05, exactly. A spreadsheet's 1.23457E+11 has dropped digits.
        is_rounded = matched & ((np.abs(numbers) > 2**53) | ((digits > 4) & (power > digits - 2)))
        is_whole = matched & ~is_rounded & (numbers == np.floor(numbers))
        text = pc.if_else(is_whole, pa.array(ints(np.where(is_whole, numbers, 0))).cast(pa.string()), text)
        is_float = is_float | is_whole
    return text, is_rounded, int(is_float.sum())


def encode_ids(column: pa.Array, space: str, rules: IdRules) -> Ids:
    is_rounded = np.zeros(len(column), bool)
    is_missing = flags(pc.is_null(column, nan_is_null=True))
    if pa.types.is_floating(column.type):
        numbers = np.where(is_missing, 0, column.to_numpy(zero_copy_only=False))
        is_rounded = np.abs(numbers) > 2 ** (np.finfo(numbers.dtype).nmant + 1)
        is_whole = (numbers == np.floor(numbers)) & ~is_rounded
        whole = pa.array(ints(np.where(is_whole, numbers, 0)))
        column = whole if is_whole.all() else pc.if_else(is_whole, whole.cast(pa.string()), column.cast(pa.string()))
    if pa.types.is_integer(column.type) and not space:
        values = ints(pc.fill_null(column, 0))
        if not len(values) or -FIRST_HASH < values.min() <= values.max() < FIRST_HASH:
            return Ids(values, is_missing, is_rounded)
    return _encode_texts(pc.fill_null(column.cast(pa.string()), ""), space, rules, is_missing, is_rounded)


def _encode_texts(text: pa.Array, space: str, rules: IdRules, is_missing: Array, is_rounded: Array) -> Ids:
    is_missing, floats, placeholders = is_missing | flags(pc.equal(pc.binary_length(text), 0)), 0, ()
    if rules.merge_floats:
        text, lost, floats = _without_float_spelling(text)
        is_rounded = is_rounded | lost
    is_plain, values = _plain_integers(text)
    if not (rules.is_exact or is_plain.all()):
        is_placeholder = is_among(text, (*PLACEHOLDERS, "-")) & rules.placeholders
        placeholders = tuple(pc.filter(text, is_placeholder).unique().to_pylist())
        is_missing = is_missing | is_placeholder | flags(pc.equal(text, NULL))
    is_name = ~(is_missing | is_rounded) & (~is_plain | bool(space))
    ids = Ids(values, is_missing, is_rounded, floats=floats, placeholders=placeholders)
    if is_name.any():
        coded = text.filter(pa.array(is_name)).dictionary_encode()
        bare = coded.dictionary if rules.is_exact else normalised(coded.dictionary)
        ids.names = pc.binary_join_element_wise(space, bare, "") if space else bare
        ids.words = ~matches(bare, r"^-?\d+$")
        ids.values, ids.name_of = values.copy(), np.full(len(values), -1)
        ids.name_of[is_name] = coded.indices.to_numpy()
        ids.values[is_name] = hash_names(ids.names, rules.salt)[ids.name_of[is_name]]
    return ids
