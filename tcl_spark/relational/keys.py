"""The form of a table's keys, and the keys that the numbers of a new table stand for."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.chunks import counts_under
from tcl_spark.model.tables import Keys, Table
from tcl_spark.schema.types import array_of, arrow_type
from tcl_spark.shards.arrays import Array, ints
from tcl_spark.shards.samples import NUMBER
from tcl_spark.traits.columns.decoding import with_nulls
from tcl_spark.traits.columns.made_up import INTEGER, LETTERS, PATTERNS, MadeUp
from tcl_spark.traits.columns.marginal import Marginal


def fit_keys(forms: Counter[str], kind: str | None, other_kinds: Sequence[str | None]) -> Keys:
    """From the counts of a column of ids and its declared type, and the types of the columns that refer to it.

    Integers begin at a power of ten above the source's, if all those types have room for that.
    """
    digits, letters = counts_under(forms, "digits:"), counts_under(forms, "letters:")
    kinds = [own for own in (kind, *other_kinds) if own not in (None, "string")]
    if letters and not kinds:
        styles = (style for style in PATTERNS if not forms[f"not:{style}"])
        return Keys(MadeUp(next(styles, LETTERS), "string", 1.0), max(int((digits + letters).most_common(1)[0][0]), 1))
    made_up = MadeUp(INTEGER, kind or ("string" if letters else "bigint"), 1.0)
    first = 10 ** max(map(int, digits), default=0)
    has_room = all(2 * first < replace(made_up, type=own).room for own in (made_up.type, *kinds) if own)
    return Keys(replace(made_up, first=first * has_room))


def key_type(owner: Table) -> str:
    if owner.copied and owner.key:
        return owner.copied.types[owner.headings.index(owner.key)]
    assert owner.keys is not None
    return owner.keys.made_up.type


def made_up_keys(keys: Keys, kind: str, numbers: Array) -> pa.Array:
    """A NaN is a null."""
    lengths = Marginal(name="", type="bigint", form=NUMBER, pieces=[(str(keys.letters), 1)])
    return replace(keys.made_up, type=kind).decoded(lengths, numbers)


def public_keys(keys: pa.Array, kind: str, numbers: Array) -> pa.Array:
    """A number beyond the rows gives a key that the table does not have."""
    places, is_text = ints(np.nan_to_num(numbers)), not pa.types.is_integer(keys.type) and keys.type == pa.string()
    beyond = np.maximum(places - len(keys), 0) + 1
    if is_text and kind == "string":
        unknown = pc.binary_join_element_wise("unknown_", array_of(beyond, pa.int64()).cast(pa.string()), "")
    else:
        numeric = pc.filter(keys, pc.utf8_is_decimal(keys)) if is_text else keys
        highest = int(float(pc.max(numeric.cast(pa.float64(), safe=False)).as_py() or 0))
        unknown = array_of(beyond + highest, pa.int64()).cast(pa.string())
    is_known = places < len(keys)
    known = keys.cast(pa.string()).take(pa.array(places, mask=~is_known | np.isnan(numbers)))
    return with_nulls(pc.if_else(pa.array(is_known), known, unknown).cast(arrow_type(kind)), np.isnan(numbers))
