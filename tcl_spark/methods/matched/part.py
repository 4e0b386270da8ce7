"""The matched method's part of the model.

A list has an entry for each degree bin, unless it says otherwise. With R roles, stratum bin * R + role stands for both.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from tcl_spark.measure.structure import bin_sizes
from tcl_spark.methods.matched.communities.templates import Templates
from tcl_spark.methods.matched.stored import StoredTemplates
from tcl_spark.runtime.checks import MAX_EDGES
from tcl_spark.runtime.records import Correlation, Share, Within, require
from tcl_spark.shards.degrees import Histogram

_Factor = Annotated[float, Within(0, 4)]


@dataclass(frozen=True, kw_only=True)
class Figures:
    """What was measured on the source, so that any generator can be calibrated to it. None if it was not."""

    triangles: Annotated[int, Within(0, 2**63 - 1)]
    mean_clustering: Share
    clustering_by_bin: list[Share]
    clustering_ccdf: list[Share] | None = None  # the share of nodes with at least 0, 0.01, 0.02 and so on
    assortativity: Correlation | None = None
    mean_distance: Annotated[float, Within(1, MAX_EDGES)] | None = None
    four_cycles: int | None = None
    strong: Share | None = None  # of the nodes, in the largest strongly connected component


@dataclass(frozen=True, kw_only=True, eq=False)
class BlockModel:
    # Measured.
    templates: StoredTemplates
    outbound_share: list[Share]  # per stratum, over the nodes that have outbound edges: the share of their edges
    stub_group_size: list[Annotated[float, Within(0, MAX_EDGES)]]  # likewise, their edges to one other community
    biclique_size: Annotated[int, Within(2, MAX_EDGES)]  # the most nodes on one side of a planted biclique
    # Calibrated.
    cohesion: list[Annotated[float, Within(0, 2)]]  # for each bin of each template that has a node there
    clique_share: list[Share]
    random_share: list[Share]
    biclique_share: Share = 0.0
    aligned_share: Share = 0.0
    assortativity_bias: Correlation = 0.0
    when_shrunk: _Factor = 1.0  # on the cohesion of a smaller graph, where chance closes more triangles
    shrunk_by: Annotated[float, Within(2, MAX_EDGES)] = 10.0  # it applies in full to one so many times smaller

    @cached_property
    def unpacked(self) -> Templates:
        return self.templates.unpacked(len(self.clique_share), len(self.outbound_share) // len(self.clique_share))

    def check_against(self, histogram: Histogram) -> None:
        bins, roles = len(bin_sizes(histogram)), histogram.roles
        lengths = dict.fromkeys(("clique_share", "random_share"), bins)
        for key, length in (lengths | dict.fromkeys(("outbound_share", "stub_group_size"), bins * roles)).items():
            require(key, len(getattr(self, key)) == length, f"{length} numbers")
        self.templates.check_against(bins * roles)
        has_nodes = [part.nodes > 0 for part in histogram.by_role]
        are_placed = np.all(np.bincount(self.templates.strata % roles, minlength=roles) >= has_nodes)
        require("strata", are_placed, "a list with a block for every role")
        count = int(self.unpacked.has_bin.sum())
        require("cohesion", len(self.cohesion) == count, f"{count} numbers")
