"""Land on exactly M edges, whatever the method left, and describe the result."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tcl_spark.generation.adjacency import Layout
from tcl_spark.generation.collisions import CollisionStep
from tcl_spark.generation.growth import Growth
from tcl_spark.generation.settle import settle, tally
from tcl_spark.runtime import progress
from tcl_spark.runtime.errors import TclSparkError
from tcl_spark.runtime.progress import log
from tcl_spark.shards.engines.base import Shards
from tcl_spark.storage.manifest import format_checksum

_FEW = 4  # so many go astray in any tiny graph


class Generated(NamedTuple):
    """The finished shards, and the part of the manifest that describes them."""

    shards: Shards
    summary: dict[str, Any]


def finish(growth: Growth, resolve: Callable[[CollisionStep], None]) -> Generated:
    layout = growth.layout
    with growth.phase("collisions"):
        step = CollisionStep(growth)
        with progress.part(0.3, steps=4):
            resolve(step)
            kernels = [partial(settle, layout, step.settlement()), partial(tally, layout)]
        shards = growth.engine.advance("settle", growth.graph, kernels)
    return Generated(shards, {**_describe(layout, shards, growth, step), "seconds": growth.seconds})


def _describe(layout: Layout, shards: Shards, growth: Growth, step: CollisionStep) -> dict[str, Any]:
    reports, filled = shards.reports, max(step.missing, 0)
    if reports.total("edges") != layout.edges:
        raise TclSparkError(f"Generated {reports.total('edges'):,} edges instead of {layout.edges:,}. This is a bug.")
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
            "edges": layout.edges,
            "isolated_nodes": reports.total("isolated"),
            "nodes_at_target_degree": reports.total("on_target"),
            "max_degree": int(reports.column("max_degree").max()),
            **({"communities": layout.communities.count} if layout.communities else {}),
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
