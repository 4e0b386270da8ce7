"""From a plan to a finished graph, on either engine."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from tcl_spark.engines.base import Engine, Shards
from tcl_spark.errors import TclSparkError
from tcl_spark.generation.collisions import CollisionStep
from tcl_spark.generation.plan import Plan
from tcl_spark.generation.rounds import Growth
from tcl_spark.kernels.settle import settle, tally
from tcl_spark.progress import log, timed
from tcl_spark.storage.manifest import format_checksum


@dataclass
class Generated:
    """The finished shards, and the part of the manifest that describes them."""

    shards: Shards
    summary: dict[str, Any]


def build_graph(engine: Engine, plan: Plan) -> Generated:
    seconds: dict[str, float] = {}
    growth = Growth(engine, plan)
    if plan.method == "tcl":
        with timed(seconds, "chung_lu"):
            growth.starting_graph()
        with timed(seconds, "rounds"):
            growth.replace_oldest()
            growth.drain()
    elif plan.method == "matched":
        with timed(seconds, "rings"):
            growth.matched_rings()
    else:
        with timed(seconds, "chung_lu"):
            growth.chung_lu_pass()
            growth.drain()
    assert growth.graph is not None

    with timed(seconds, "collisions"):
        step = CollisionStep(engine, plan, growth.graph)
        if plan.method == "matched":
            step.pair_queue()
        else:
            step.serve_queue()
        kernels = [partial(settle, plan.layout, step.settlement()), partial(tally, plan.layout)]
        shards = engine.advance("settle", growth.graph, kernels)
    return Generated(shards, {**_describe(plan, shards, growth, step), "seconds": seconds})


def _describe(plan: Plan, shards: Shards, growth: Growth, step: CollisionStep) -> dict[str, Any]:
    reports, filled = shards.reports, max(step.missing, 0)
    if reports.total("edges") != plan.edges:
        raise TclSparkError(f"Generated {reports.total('edges'):,} edges instead of {plan.edges:,}. This is a bug.")
    warnings = []
    if filled > plan.edges // 200 or step.unserved > plan.edges // 25:
        warnings.append(
            f"The degrees are too dense to place as drawn: {step.unserved:,} edge ends found no partner and "
            f"{filled:,} edges join uniformly chosen pairs. The graph is valid, but its degrees are not the model's."
        )
        log.warning(warnings[0])
    return {
        "counts": {
            "nodes": plan.layout.histogram.nodes,
            "edges": plan.edges,
            "isolated_nodes": reports.total("isolated"),
            "nodes_at_target_degree": reports.total("on_target"),
            "max_degree": int(reports.column("max_degree").max()),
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
