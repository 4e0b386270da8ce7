"""The matched method's kernels, in order."""

from functools import partial

from tcl_spark.generation.layout import Layout
from tcl_spark.methods.matched.across import swap_ends
from tcl_spark.methods.matched.communities.blueprint import Blueprint
from tcl_spark.methods.matched.communities.hosting import build_communities
from tcl_spark.methods.matched.communities.visits import announce_visits
from tcl_spark.shards.exchange import Kernel


def community_kernels(layout: Layout, blueprint: Blueprint) -> list[Kernel]:
    return [
        partial(announce_visits, layout, blueprint),
        partial(build_communities, layout, blueprint),
        partial(swap_ends, layout),
    ]
