"""Land on exactly M edges, whatever the method left, and describe the result."""

from collections.abc import Callable
from functools import partial
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from tcl_spark.generation.collisions import CollisionStep
from tcl_spark.generation.growth import Growth
from tcl_spark.generation.kinds import Kinds
from tcl_spark.generation.labelling import Dealer, label_nodes
from tcl_spark.generation.layout import Layout
from tcl_spark.generation.orienting import count_free, orienting_kernels
from tcl_spark.generation.settle import settle, tally
from tcl_spark.generation.tables import published
from tcl_spark.runtime import progress
from tcl_spark.runtime.errors import TclSparkError
from tcl_spark.runtime.progress import log
from tcl_spark.shards.arrays import Arrays
from tcl_spark.shards.degrees import ROLES
from tcl_spark.shards.engines.base import Reports, Shards
from tcl_spark.shards.exchange import Inbox, Kernel, Step
from tcl_spark.storage.manifest import format_checksum

_FEW = 4  # so many go astray in any tiny graph


class Generated(NamedTuple):
    """The finished shards, and the part of the manifest that describes them."""

    shards: Shards
    summary: dict[str, Any]


def _tallied(layout: Layout, is_done: bool, shard: int, state: Arrays, inbox: Inbox) -> Step:
    step = tally(layout, shard, state, inbox)
    if is_done:
        rows = published(layout, shard, step.state, inbox)
        return Step(rows.state, report=step.report | rows.report)
    free = count_free(layout, shard, step.state) if layout.histogram.roles == ROLES else {}
    return Step(step.state, report=step.report | free)


def finish(
    growth: Growth, resolve: Callable[[CollisionStep], None], dealer: Dealer | None, kinds: Kinds | None
) -> Generated:
    """With a `dealer` the nodes then get labels, and with `kinds` the edges get a direction."""
    layout, engine, is_plain = growth.layout, growth.engine, not (dealer or kinds)
    with growth.phase("collisions", share=1 if is_plain else 0.3):
        step = CollisionStep(growth)
        with progress.part(0.3, steps=4):
            resolve(step)
            kernels: list[Kernel] = [partial(settle, layout, step.settlement()), partial(_tallied, layout, is_plain)]
        shards = engine.advance("settle", growth.graph, kernels)
    settled, labelled = shards.reports, None
    if dealer:
        with growth.phase("labels", share=0.5 if kinds else 0.9, steps=2):
            labelled = label_nodes(engine, layout, dealer, shards)
        shards = labelled.shards
    if not is_plain:
        name, publish = "direction" if kinds else "ids", partial(published, layout)
        with growth.phase(name):
            shards = engine.advance(
                name, shards, orienting_kernels(layout, kinds, settled, publish) if kinds else [publish]
            )
    summary = _describe(layout, Reports(map(or_, settled, shards.reports)), growth, step)
    if labelled:
        summary["counts"]["labels"] = labelled.nodes
        summary["warnings"] += labelled.warnings
    return Generated(shards, {**summary, "seconds": growth.seconds})


def optional_counts(layout: Layout) -> dict[str, Any]:
    """Those of the manifest's counts that only some graphs have, and that are known in advance."""
    found: dict[str, Any] = {"communities": layout.communities.count} if layout.communities else {}
    if layout.arcs is not None:
        found["mutual_arcs"] = 2 * (layout.arcs - layout.edges)
    if layout.second_side is not None:
        found["sides"] = [side.nodes for side in layout.histogram.by_role]
    return found


def _describe(layout: Layout, reports: Reports, growth: Growth, step: CollisionStep) -> dict[str, Any]:
    filled = max(step.missing, 0)
    if reports.total("edges") != layout.rows:
        raise TclSparkError(f"Generated {reports.total('edges'):,} edges instead of {layout.rows:,}. This is a bug.")
    warnings = []
    was_crowded = filled > max(layout.edges // 200, _FEW) or step.unserved > max(layout.edges // 25, _FEW)
    if was_crowded and reports.total("off_target") > layout.edges // 50:
        warnings.append(
            f"The degrees are too dense to place as drawn: {step.unserved:,} edge ends found no partner and "
            f"{filled:,} edges join uniformly chosen pairs. The graph is valid, but its degrees are not the model's."
        )
        log.warning(warnings[0])
    return {
        "counts": {
            "nodes": layout.histogram.nodes,
            "edges": layout.rows,
            "isolated_nodes": reports.total("isolated"),
            "nodes_at_target_degree": reports.total("on_target"),
            "max_degree": int(reports.column("max_degree").max()),
            **optional_counts(layout),
        },
        "checksum": format_checksum(int(np.bitwise_xor.reduce(reports.column("checksum")))),
        "collisions": {
            "repeats": growth.repeats + step.repeats,
            "self_loops": growth.loops,
            "placed_by_driver": len(step.added),
            "surplus_evicted": max(-step.missing, 0),
            "filled_uniformly": filled,
            "ends_unserved": step.unserved,
        },
        "warnings": warnings,
    }
