"""The labels' part of a model: how many nodes of each block have each."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np

from tcl_spark.measure.communities.voting import NO_COMMUNITY
from tcl_spark.runtime.records import Count, Positive, Share, Within, require
from tcl_spark.schema.columns import MAX_CATEGORIES, NO_CODE, Categories
from tcl_spark.shards.arrays import Array, Arrays, contains, distinct, ints, run_heads, starts_of, sum_by
from tcl_spark.shards.degrees import BLOCK
from tcl_spark.shards.draws import keyed
from tcl_spark.shards.exchange import Inbox, Step
from tcl_spark.shards.graph import ShardedGraph, strata_in
from tcl_spark.shards.sums import read_sums, reduced, table
from tcl_spark.traits.labels.mixing import CODED, CODES, measure_labels

MAX_ROWS = 1 << 16  # of `label_cells`, and one more for each block


@dataclass(frozen=True, kw_only=True)
class LabelFit:
    labels: Categories
    # Rows of [template, stratum, index in `labels`, nodes].
    label_cells: list[tuple[Count, Count, Annotated[int, Within(NO_CODE, MAX_CATEGORIES)], Positive]]
    homophily: tuple[Share, Share]  # the two of a `Homophily`

    def check_against(self, blocks: set[tuple[int, int]]) -> None:
        """`blocks` has the model's templates and strata."""
        labels, rows = self.labels, self.label_cells
        is_sound = all(str(label).encode(errors="ignore").decode() == str(label) for label in labels)
        is_sound = is_sound and 0 < len(labels) == len(set(labels)) <= MAX_CATEGORIES
        require("labels", is_sound, f"1 to {MAX_CATEGORIES:,} distinct integers or strings")
        is_sound = rows == sorted(rows) and {row[:2] for row in rows} == blocks
        is_sound = is_sound and all(row[2] < len(labels) for row in rows)
        require("label_cells", is_sound, "rows of [template, stratum, label, nodes] for every block, in order")


def phase_of(draws: Array) -> Array:
    """Where systematic samples start: strictly between 0 and 1, so that rounding errors move no count."""
    return (draws % 1021 + 1) / 1023


def _count(roles: int, templates: Array, _: int, state: Arrays, __: Inbox) -> Step:
    rows = np.flatnonzero(state["membership"] != NO_COMMUNITY)
    blocks = BLOCK.pack(templates.take(state["membership"].take(rows)), strata_in(state, roles).take(rows))
    return Step({}, report=table("codes", CODED.pack(blocks, state[CODES].take(rows) - NO_CODE)))


def _thinned(blocks: Array, nodes: Array) -> Array:
    """The counts in a systematic sample of each block's nodes, which keeps every label's share in expectation."""
    heads, starts = run_heads(blocks), starts_of(nodes)
    block = np.cumsum(heads) - 1
    sizes = sum_by(block, nodes, int(heads.sum())).take(block)
    rate = np.minimum(np.ceil(sizes * (MAX_ROWS / starts[-1])), sizes) / sizes
    before, phase = starts[:-1] - starts[:-1][heads].take(block), phase_of(keyed(0, "thinning", blocks))
    return ints((before + nodes) * rate + phase) - ints(before * rate + phase)


def fit_labels(graph: ShardedGraph, templates: Array, block_nodes: Array) -> LabelFit | None:
    """The nodes have communities, and `templates` has each one's. `block_nodes` is by template and stratum."""
    if (labels := graph.schema.nodes.labels) is None:
        return None
    kernels = reduced(graph.engine.shards, partial(_count, graph.relation.roles, templates), is_large=True)
    keys, nodes = read_sums(graph.engine.ask("census of labels", graph.shards, kernels), "codes", "rows")
    blocks, codes = CODED.high(keys), CODED.low(keys) + NO_CODE
    nodes = _thinned(blocks, nodes) if len(keys) > MAX_ROWS else nodes

    uncounted = BLOCK.pack(*np.nonzero(block_nodes))  # a role's block may have been added
    uncounted = uncounted.compress(~contains(distinct(blocks), uncounted))
    blocks, nodes = np.append(blocks, uncounted), np.append(nodes, np.ones_like(uncounted))
    codes = np.append(codes, np.full_like(uncounted, NO_CODE))
    rows = np.column_stack([BLOCK.high(blocks), BLOCK.low(blocks), codes, nodes])[np.lexsort((codes, blocks))]
    alike, chance = (round(share, 9) for share in measure_labels(graph, len(labels)).homophily)
    return LabelFit(
        labels=labels, label_cells=list(map(tuple, rows[rows[:, 3] > 0].tolist())), homophily=(alike, chance)
    )
