"""Templates as lists of integers, and back.

A sparse table is written row after row, and a negative number stands for that many zeros.
"""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from tcl_spark.methods.matched.communities.templates import Counts, Templates
from tcl_spark.runtime.checks import MAX_EDGES
from tcl_spark.runtime.records import Count, Listed, Positive, Within, require
from tcl_spark.shards.arrays import Array, owners_of, starts_of, sum_by
from tcl_spark.shards.degrees import BLOCK

MAX_TEMPLATES = 1024
MAX_BLOCKS = 1024  # of one template. A shard has a square table of them for each community.
MAX_LAYER = 127
_Counts = Annotated[Array, Listed(list[Count])]
_Positives = Annotated[Array, Listed(list[Positive])]
_Table = Annotated[Array, Listed(list[Annotated[int, Within(-(1 << 31), 2 * MAX_EDGES)]])]


class _Shape(NamedTuple):
    """Per row of a table, the columns that it can have."""

    first: Array
    end: Array

    @property
    def starts(self) -> Array:
        return starts_of(self.end - self.first)


def _shapes(template: Array, stratum: Array, strata: int) -> dict[str, _Shape]:
    blocks, size = np.arange(len(template)), int(template[-1]) + 1
    return {
        "inner": _Shape(blocks, np.searchsorted(template, template, side="right")),
        "inbound": _Shape(stratum, np.full(len(blocks), 2 * strata)),
        "block_links": _Shape(np.zeros_like(blocks), np.full(len(blocks), size)),
        "template_links": _Shape(np.zeros(size, np.int64), np.full(size, size)),
    }


def _listed(table: Counts, shape: _Shape) -> Array:
    places = shape.starts.take(table.rows) + table.columns - shape.first.take(table.rows)
    values = np.column_stack([1 - np.diff(places, prepend=-1), table.counts]).ravel()
    return values.compress(values != 0)


def _unlisted(values: Array, shape: _Shape) -> Counts:
    places = np.cumsum(np.maximum(-values, 1)).compress(values > 0) - 1
    rows = np.searchsorted(shape.starts, places, side="right") - 1
    return Counts(rows, places - shape.starts.take(rows) + shape.first.take(rows), values.compress(values > 0))


@dataclass(frozen=True, eq=False)
class StoredTemplates:
    """The fields of `Templates`, which explains them. `blocks` counts each template's, and the last four are tables."""

    communities: _Positives
    regions: Annotated[Array, Listed(list[Annotated[int, Within(0, MAX_TEMPLATES)]])]
    partners: _Positives
    blocks: Annotated[Array, Listed(list[Annotated[int, Within(1, MAX_BLOCKS)]])]
    strata: _Counts
    layers: Annotated[Array, Listed(list[Annotated[int, Within(-MAX_LAYER, MAX_LAYER)]])]
    nodes: _Positives
    outbound: _Counts
    spreads: _Counts
    inner: _Table
    inbound: _Table
    block_links: _Table
    template_links: _Table

    @staticmethod
    def of(templates: Templates) -> "StoredTemplates":
        per_template = (templates.communities, templates.region, templates.partners, np.bincount(templates.template))
        per_block = (templates.stratum, templates.layer, templates.nodes, templates.outbound, templates.spread)
        shapes = _shapes(templates.template, templates.stratum, templates.strata)
        tables = (_listed(getattr(templates, name), shape) for name, shape in shapes.items())
        return StoredTemplates(*per_template, *per_block, *tables)

    @property
    def size(self) -> int:
        """The digits, signs and commas of its lists."""
        values = np.concatenate(list(vars(self).values()))
        more_digits = np.searchsorted(10 ** np.arange(1, 19), np.abs(values), side="right")
        return 2 * len(values) + int(more_digits.sum()) + int(np.count_nonzero(values < 0))

    def unpacked(self, bins: int, roles: int) -> Templates:
        template = owners_of(self.blocks)
        per_block = (template, self.strata, self.layers, self.nodes, self.outbound, self.spreads)
        shapes = _shapes(template, self.strata, bins * roles)
        tables = (_unlisted(getattr(self, name), shape) for name, shape in shapes.items())
        return Templates(bins, roles, self.communities, self.regions, self.partners, *per_block, *tables)

    def check_against(self, strata: int) -> None:
        count, blocks = len(self.communities), int(self.blocks.sum())
        require("communities", 0 < count <= MAX_TEMPLATES, f"1 to {MAX_TEMPLATES:,} counts")
        lengths = dict.fromkeys(("regions", "partners", "blocks"), count)
        for key, length in (
            lengths | dict.fromkeys(("strata", "layers", "nodes", "outbound", "spreads"), blocks)
        ).items():
            require(key, len(getattr(self, key)) == length, f"a list of {length:,} whole numbers")
        template = owners_of(self.blocks)
        is_sound = self.strata.max() < strata and np.all(np.diff(BLOCK.pack(template, self.strata)) >= 0)
        require("strata", is_sound, f"below {strata}, and in ascending order within each template")
        for key, shape in _shapes(template, self.strata, strata).items():
            fits = np.maximum(-getattr(self, key), 1).sum() <= shape.starts[-1]
            require(key, fits, f"a table with at most {shape.starts[-1]:,} places")
        have_nodes = np.all(self.communities <= sum_by(template, self.nodes, count))
        require("communities", have_nodes, "no more than the nodes of their templates")
