"""One column's values, from those that the shards have listed and those of a sample."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tcl_spark.ingest.columns.holders import Rows
from tcl_spark.ingest.values.forms import Typed, from_origin, usual_spellings
from tcl_spark.ingest.values.texts import NO_VALUE, texts_of
from tcl_spark.schema.columns import NO_CODE
from tcl_spark.shards.arrays import Array, Arrays, contains, distinct, ints
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.privacy import Holders
from tcl_spark.shards.samples import CATEGORY, Sample, SourceColumn


class Found(NamedTuple):
    """Of one column."""

    name: str
    key: str
    hashes: Array  # of its value in each row of the sample, and in any further rows
    held: Rows | None  # for an edge column


def _holders(rows: list[Rows], hashes: Array, counts: Array) -> Holders:
    """Of the values with those hashes. Without rows, the counts are of nodes."""
    if not rows:
        return Holders.of_nodes(counts)
    own, *nodes = map(np.concatenate, zip(*((it.hashes, *it.nodes) for it in rows), strict=True))
    known = np.flatnonzero(contains(hashes, own))
    return Holders(own, tuple(nodes), has_hubs=rows[0].has_hubs).at(known, np.searchsorted(hashes, own.take(known)))


def _counted(counted: Reports, key: str, own: Array, sampled: Array) -> tuple[Array, Array]:
    """The known rows of each value, and those that it stands for. Sampled values stand for all that are not listed."""
    listed, listed_counts = counted.column(f"{key} hashes"), counted.column(f"{key} counts")
    counts = np.bincount(sampled, minlength=len(own) + 1)[:-1]
    weights = np.where(contains(np.sort(listed), own), 0, counts)
    weights = weights * ((counted.total(f"{key} values") - listed_counts.sum()) / max(weights.sum(), 1))
    rows = np.searchsorted(own, listed)
    weights[rows] = counts[rows] = listed_counts
    return counts, weights


def source_columns(
    group: list[Found], read: Callable[[pa.Array, int], Typed], counted: Reports, known: Arrays, sample: Sample
) -> Iterator[SourceColumn]:
    """Of one column, or of twins. `known` has the texts of all their hashes."""
    own = distinct(np.concatenate([part for it in group for part in (counted.column(f"{it.key} hashes"), it.hashes)]))
    own = own.compress(own != NO_VALUE)
    places = [np.where(it.hashes == NO_VALUE, len(own), np.searchsorted(own, it.hashes)) for it in group]
    counts, weights = zip(
        *(_counted(counted, it.key, own, at.take(sample.uniform)) for it, at in zip(group, places, strict=True)),
        strict=True,
    )
    values = max(counted.total(f"{it.key} distinct") for it in group)
    found = read(texts_of(known, own).cast(pa.string()), values)

    own, rows = own.compress(found.is_value), np.sum(counts, axis=0).compress(found.is_value)
    usual = usual_spellings(found.texts, rows) if found.form == CATEGORY else np.arange(len(own))
    kept, codes = np.unique(usual, return_inverse=True)
    code_of = np.full(len(found.is_value) + 1, NO_CODE)
    code_of[np.flatnonzero(found.is_value)] = codes
    holders = _holders([it.held for it in group if it.held], own.take(kept), rows := ints(np.bincount(codes, rows)))
    values = max(values - (len(found.is_value) - len(kept)), int(np.count_nonzero(rows)))
    origin, numbers = from_origin(found, rows)
    for it, at, its_weights in zip(group, places, weights, strict=True):
        nulls = counted.total(f"{it.key} nulls") + int(ints(np.rint(its_weights.compress(~found.is_value))).sum())
        described = it.name, found.type, found.form, found.texts.take(kept), numbers
        its_weights = np.bincount(codes, its_weights.compress(found.is_value))
        twin = None if it is group[0] else group[0].name
        yield SourceColumn(*described, rows, its_weights, nulls, int(values), code_of.take(at), holders, origin, twin)
