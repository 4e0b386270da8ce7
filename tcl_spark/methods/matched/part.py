"""The matched method's part of the model. docs/formats.md describes its fields."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tcl_spark.methods.matched.communities.templates import Templates
from tcl_spark.methods.matched.stored import read_templates
from tcl_spark.runtime.checks import MAX_EDGES, is_number, is_whole, refuse_unknown, require, require_numbers
from tcl_spark.shards.arrays import ints
from tcl_spark.shards.degrees import Histogram, bin_of
from tcl_spark.storage.documents import keys_of, record_from, stored_as
from tcl_spark.traits.labels.fitting import LabelFit, check_label_fit

_RANGES = {
    "biclique_share": (0, 1),
    "aligned_share": (0, 1),
    "assortativity_bias": (-1, 1),
    "when_shrunk": (0, 4),
    "shrunk_by": (2, MAX_EDGES),
}


@dataclass(frozen=True, kw_only=True)
class BlockModel:
    # Measured.
    stored_templates: dict[str, list[int]] = stored_as("templates")
    outbound_share: list[float]  # per stratum, over the nodes that have outbound edges: the share of their edges
    stub_group_size: list[float]  # likewise, their edges to one other community
    biclique_size: int  # the most nodes on one side of a planted biclique
    # Calibrated.
    cohesion: list[float]  # for each bin of each template that has a node there
    clique_share: list[float]
    random_share: list[float]
    biclique_share: float = 0.0
    aligned_share: float = 0.0
    assortativity_bias: float = 0.0
    when_shrunk: float = 1.0  # a factor on the cohesion of a smaller graph, where chance closes more triangles
    shrunk_by: float = 10.0  # it applies in full to one that is so many times smaller

    @property
    def roles(self) -> int:
        return len(self.outbound_share) // len(self.clique_share)

    @property
    def templates(self) -> Templates:
        return read_templates(self.stored_templates, len(self.clique_share), self.roles)


@dataclass(frozen=True)
class LabelledBlockModel(LabelFit, BlockModel):
    pass


def read_part(document: dict[str, Any], histogram: Histogram) -> BlockModel:
    kind = LabelledBlockModel if "labels" in document else BlockModel
    refuse_unknown(document, keys_of(kind))
    bins, roles = int(bin_of(ints(histogram.max_degree))) + 1, histogram.roles
    require(document, "templates", isinstance(document.get("templates"), dict), "an object")
    templates = read_templates(document["templates"], bins, roles)
    has_nodes = [part.nodes > 0 for part in histogram.by_role]
    are_placed = np.all(np.bincount(templates.stratum % roles, minlength=roles) >= has_nodes)
    require(document["templates"], "strata", bool(are_placed), "a list with a block for every role")
    require_numbers(document, int(templates.has_bin.sum()), 2, "cohesion")
    require_numbers(document, bins, 1, "clique_share", "random_share")
    require_numbers(document, bins * roles, 1, "outbound_share")
    require_numbers(document, bins * roles, MAX_EDGES, "stub_group_size")
    for name, (low, high) in _RANGES.items():
        require(document, name, is_number(document.get(name), low, high), f"a number from {low} to {high}")
    is_size = is_whole(document.get("biclique_size"), 2, MAX_EDGES)
    require(document, "biclique_size", is_size, "a whole number from 2 up")
    if kind is LabelledBlockModel:
        check_label_fit(document, set(zip(templates.template.tolist(), templates.stratum.tolist(), strict=True)))
    return record_from(kind, document)
