"""Ids and free text. A shard holds a number for each distinct value, and the text follows from that number."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.runtime.records import Count, Share, compact_json, require
from tcl_spark.schema.columns import MAX_CATEGORIES, MAX_LETTERS, names_a_key
from tcl_spark.schema.times import CALENDAR_TYPES
from tcl_spark.schema.types import INTEGER_TYPES, array_of, arrow_type
from tcl_spark.shards.arrays import GOLDEN_SHARE, Array, ints, numbered, ranges, run_heads, starts_of
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.hashing import hashed, mix
from tcl_spark.shards.samples import CATEGORY, NUMBER, SourceColumn
from tcl_spark.traits.columns.decoding import with_nulls
from tcl_spark.traits.columns.marginal import QUANTILES, Marginal

INTEGER, WORDS, LETTERS, DIGITS, HEX, UUID = "integer", "words", "letters", "digits", "hex", "uuid"
_CONSONANTS = b"bcdfghjklmnpqrstvwxz"  # which spell no word
_ALPHABETS = {DIGITS: b"0123456789", HEX: b"0123456789abcdef", UUID: b"0123456789abcdef"}
PATTERNS = {
    UUID: r"(?i)^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$",
    DIGITS: r"^\d+$",
    HEX: "^[0-9a-f]+$",
    LETTERS: r"^\S+$",
}
_UUID_MARKS = {8: "-", 13: "-", 14: "4", 18: "-", 19: "8", 23: "-"}
_SPELT = 12  # the letters at a text's end that spell its number
_FILLER = 1 << 16
_WORD = (5, 9)  # the fewest letters, and the most
_LETTERS_AT_ONCE = 1 << 22
_FEW_VALUES = 20  # so many may all differ without being ids
_MAX_BYTES = 256 << 10  # of a column's categories in a model
_NAMED_AS_NUMBER = r"(?i)(nr|num|number|ref|reference|serial|code|hash)$"


@dataclass(frozen=True)
class MadeUp:
    """Its variable's marginal has the lengths of its texts."""

    style: str
    type: str
    distinct: Share  # its values, over its rows or over the keys that decide it
    first: Count = 0  # of integers

    def check(self) -> None:
        require("style", self.style in (INTEGER, WORDS, *PATTERNS), f"one of {', '.join((INTEGER, WORDS, *PATTERNS))}")
        kind = arrow_type(self.type)
        is_sound = self.type == "string" or (
            self.style == INTEGER and kind and self.type not in ("boolean", *CALENDAR_TYPES)
        )
        require("type", is_sound, "a type of Spark SQL that suits the style")

    @property
    def room(self) -> int:
        """How many values its type has."""
        kind = arrow_type(self.type)
        assert kind is not None
        bits = {"float": 24}.get(self.type, kind.bit_width - 1 if pa.types.is_integer(kind) else 52)
        return (
            min(10 ** (kind.precision - kind.scale) if pa.types.is_decimal(kind) else 2**bits, 2**44) - self.first - 1
        )

    def _filler(self) -> Array:
        alphabet = np.frombuffer(_ALPHABETS.get(self.style, _CONSONANTS), np.uint8)
        stream = Stream(0, "filler")
        filler = alphabet.take(stream.below(len(alphabet), _FILLER))
        spaces = np.cumsum(1 + _WORD[0] + stream.below(_WORD[1] - _WORD[0] + 1, _FILLER // _WORD[1]))
        filler[spaces.compress((spaces < _FILLER - _WORD[0]) & (self.style == WORDS))] = ord(" ")
        return filler

    def _texts(self, numbers: Array, lengths: Array) -> pa.Array:
        """Each letter at the end spells a digit of the number, turned by the digits before it."""
        alphabet = np.frombuffer(_ALPHABETS.get(self.style, _CONSONANTS), np.uint8)
        filler = self._filler()
        words = np.append(0, np.flatnonzero(filler == ord(" ")) + 1) if self.style == WORDS else np.arange(_FILLER)
        firsts = words.take(ints(mix(numbers) % np.uint64(len(words))))
        letters, ends = filler.take(ranges(firsts, lengths), mode="wrap"), starts_of(lengths)
        turns = np.zeros_like(numbers)
        for place in range(_WORD[1] - 2 if self.style == WORDS else _SPELT):
            numbers, digits = np.divmod(numbers, len(alphabet))
            spelt = alphabet.take((digits + (turns >> 8)) % len(alphabet))
            letters[(ends[1:] - 1 - place).compress(lengths > place)] = spelt.compress(lengths > place)
            turns = hashed(turns + 1, digits)
        for place, mark in _UUID_MARKS.items() if self.style == UUID else ():
            letters[(ends[:-1] + place).compress(lengths > place)] = ord(mark)
        return pa.Array.from_buffers(
            pa.string(), len(lengths), [None, *map(pa.py_buffer, (ends.astype(np.int32), letters))]
        )

    def decoded(self, lengths: Marginal, held: Array) -> pa.Array | pa.ChunkedArray:
        """A text gets longer than the source's only if its number needs the room."""
        numbers = ints(np.nan_to_num(held))
        if self.style == INTEGER:
            values = array_of(numbers + self.first + 1, pa.int64())
            values = values if self.type in INTEGER_TYPES else values.cast(pa.string())
            return with_nulls(values.cast(arrow_type(self.type)), np.isnan(held))
        needed = np.searchsorted(len(_ALPHABETS.get(self.style, _CONSONANTS)) ** np.arange(_SPELT), numbers, "right")
        drawn = lengths.values_at(numbers % QUANTILES * int(GOLDEN_SHARE * QUANTILES) % QUANTILES)
        sizes = np.maximum(ints(drawn), np.maximum(needed, 1))
        cuts = np.flatnonzero(run_heads(np.cumsum(sizes) // _LETTERS_AT_ONCE))[1:]
        parts = zip(*(np.split(own, cuts) for own in (numbers, sizes, np.isnan(held))), strict=True)
        return pa.chunked_array(
            [with_nulls(self._texts(own, size), is_null) for own, size, is_null in parts], pa.string()
        )


def lengths_of(texts: pa.Array) -> Array:
    """The reader cuts a long text, and appends its length."""
    lengths, rest = ints(pc.utf8_length(texts)), pc.utf8_slice_codeunits(texts, MAX_LETTERS + 1)
    return np.maximum(lengths * (lengths <= MAX_LETTERS + 1), ints(pc.utf8_lpad(rest, 1, "0").cast(pa.int64())))


def needs_making_up(column: SourceColumn) -> bool:
    """Long or many texts, or words that mostly differ. Or whole numbers that count the rows, or are named as keys."""
    rows = column.weights.sum()
    are_many = column.distinct > max(rows / 2, _FEW_VALUES)
    if column.form == CATEGORY:
        is_long = lengths_of(column.texts).max(initial=0) > MAX_LETTERS or len(column.texts) > MAX_CATEGORIES
        return bool(
            are_many
            or is_long
            or column.distinct > MAX_CATEGORIES
            or len(compact_json(column.texts.to_pylist())) > _MAX_BYTES
        )
    if column.form != NUMBER or (column.numbers != np.rint(column.numbers)).any():
        return False
    if (
        are_many
        and column.distinct >= rows - 0.5
        and (np.ptp(column.numbers) < 2 * rows or re.search(_NAMED_AS_NUMBER, column.name))
    ):
        return True
    return bool(names_a_key(column.name) and (are_many or column.distinct > MAX_CATEGORIES))


def made_up_like(column: SourceColumn, share: float) -> MadeUp:
    """Integers begin at a power of ten above the source's, if their type has room for that."""
    if column.form == CATEGORY:
        fits = (
            style
            for style, pattern in PATTERNS.items()
            if pc.all(pc.match_substring_regex(column.texts, pattern)).as_py()
        )
        return MadeUp(next(fits, WORDS), "string", share)
    found = MadeUp(INTEGER, column.type, share)
    first = 10 ** len(str(int(2 * abs(np.median(column.numbers) + column.origin))))
    return replace(found, first=first) if 2 * first < found.room else found


def numbered_rows(groups: Array, gaps: Array, share: float) -> Array:
    """Numbers from 0 for that share of the rows. None is in two groups, and a group is cut at its widest `gaps`."""
    order = np.argsort(groups, kind="stable")
    gaps = np.where(run_heads(groups.take(order)), np.inf, np.diff(gaps.take(order), prepend=0))
    heads = gaps == np.inf
    heads[np.argsort(-gaps, kind="stable")[: round(share * len(order))]] = True
    numbers = np.empty(len(order))
    numbers[order] = numbered(order.compress(heads)).take(np.cumsum(heads) - 1)
    return numbers
