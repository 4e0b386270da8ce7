"""Bring a model file of any earlier format into today's. No other module knows those formats."""

import json
import math
from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np

from tcl_spark.measure.structure import bin_sizes
from tcl_spark.methods.matched.communities.templates import Counts, Templates
from tcl_spark.methods.matched.part import Figures
from tcl_spark.methods.matched.stored import StoredTemplates
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.records import Document, compact_json
from tcl_spark.schema.graph import SIDE_NAMES, SIDES
from tcl_spark.shards.arrays import Array, ints, numbered, owners_of, ranges
from tcl_spark.shards.degrees import BIN_FLOORS, BLOCK, Histogram, bin_of
from tcl_spark.traits.events.clock import WEEK
from tcl_spark.traits.events.timeline_groups import GAPS

FORMAT_VERSION = 7
_COMMUNITY_EDGES = 1 << 20  # at most, so that a shard can build it
_LEAST_OUTBOUND_SHARE = 0.005
_HUB_REACH = 1 / 3  # the share of its community that a node may link to
_RENAMED = {
    "away_share": "outbound_share",
    "visit_size": "stub_group_size",
    "team_share": "clique_share",
    "drifter_share": "random_share",
    "orderly_share": "aligned_share",
    "tilt": "assortativity_bias",
    **{key: key for key in ("when_shrunk", "labels", "label_cells", "homophily", "needs_calibration")},
}

Unchecked = dict[str, Any]  # as the file has it


def _with_communities(model: Unchecked) -> None:
    """Format 1 had only the edges between bins. They become one template, whose cohesion is yet to be calibrated."""
    if (part := model.get("matched")) is None:
        return
    histogram, stubs = Histogram.of_rows(model["degree_histogram"]), ints(part["bin_edges"])
    nodes, count = bin_sizes(histogram), math.ceil(histogram.edges / _COMMUNITY_EDGES)
    edges = np.triu(stubs) - np.diag(stubs.diagonal() - stubs.diagonal() // 2)
    too_wide = 1 - _HUB_REACH * histogram.nodes / count / BIN_FLOORS[1 : len(nodes) + 1]
    shares = np.maximum(too_wide, max(part["surfer_share"], _LEAST_OUTBOUND_SHARE)) * (count > 1)
    between = ints(edges * shares)  # by the bins of the lower end and of the higher one
    blocks = [
        [at, nodes[at], between[:, at].sum(), 1.0, (edges - between)[at, at:], between[at, at:]]
        for at in np.flatnonzero(nodes)
    ]
    part |= {"profiles": [[count, blocks, [0], [between.sum()]]], "away_share": shares.tolist()}
    # An edge ignores the circle if either of its ends is wired at random.
    part |= {"team_share": [0.0] * len(nodes), "drifter_share": [part["surfer_share"] / 2] * len(nodes)}
    part |= {"visit_size": [1.0] * len(nodes), "needs_calibration": True}


def _templates(profiles: list[Any], bins: int, roles: int) -> tuple[Templates, Array]:
    """In one region and one layer. Also returns each block's cohesion."""
    communities, blocks, targets, links = zip(*profiles, strict=True)
    template = owners_of(ints(list(map(len, blocks))))
    strata, nodes, outbound, cohesion, inner, inbound = zip(*chain(*blocks), strict=True)
    stratum, zeros = ints(strata), np.zeros_like(template)

    def from_own_stratum(lists: tuple[list[int], ...]) -> Counts:
        lengths = ints(list(map(len, lists)))
        return Counts.summed(owners_of(lengths), ranges(stratum, lengths), ints(list(chain(*lists))))

    within, keys = from_own_stratum(inner), BLOCK.pack(template, stratum)
    partner_blocks = np.searchsorted(keys, BLOCK.pack(template.take(within.rows), within.columns), side="right") - 1
    senders = owners_of(ints(list(map(len, targets))))
    return Templates(
        bins,
        roles,
        ints(communities),
        region=np.zeros(len(profiles), np.int64),
        partners=ints(communities),
        template=template,
        stratum=stratum,
        layer=zeros,
        nodes=ints(nodes),
        outbound=ints(outbound),
        spread=BIN_FLOORS.take(stratum // roles),  # as wide as the bin
        inner=Counts.summed(within.rows, partner_blocks, within.counts),
        inbound=from_own_stratum(inbound),
        block_links=Counts(ints(), ints(), ints()),
        template_links=Counts.summed(senders, ints(list(chain(*targets))), ints(list(chain(*links)))),
    ), np.array(cohesion)


def _figures(part: Unchecked, histogram: Histogram) -> Figures:
    by_node = np.take(part["clustering"], bin_of(histogram.degrees)) * histogram.counts
    return Figures(
        triangles=round(math.fsum(by_node * histogram.degrees * (histogram.degrees - 1)) / 6),
        mean_clustering=round(math.fsum(by_node) / histogram.nodes, 6),
        clustering_by_bin=part["clustering"],
        assortativity=part["assortativity"],
        mean_distance=part["mean_distance"],
    )


def _with_layers(model: Unchecked) -> None:
    """Release 0.3 wrote its own part for `matched` as format 3 too, if the model had roles."""
    if "profiles" not in (old := model.get("matched") or {}):
        return
    bins = len(old["clustering"])
    templates, cohesion = _templates(old["profiles"], bins, len(old["away_share"]) // bins)
    places = numbered(templates.template * bins + templates.stratum // templates.roles)
    by_bin = np.bincount(places, cohesion * templates.nodes) / np.bincount(places, templates.nodes)
    part = {new: old[key] for key, new in _RENAMED.items() if key in old}
    part |= {"templates": StoredTemplates.of(templates), "cohesion": np.round(by_bin, 4), "biclique_size": 4}
    part["figures"] = _figures(old, Histogram.of_rows(model["degree_histogram"]))
    model["matched"] = json.loads(compact_json(part))


def _with_ranges(model: Unchecked) -> None:
    """Each range of a log's clock was one interval, and each timeline one node's."""
    if events := model.get("events"):
        events |= {"interval_lengths": [1] * len(events["interval_steps"]), "week": [1] * WEEK}
        events["timeline_spreads"] = [[0] * GAPS for _ in events["timelines"]]


def _with_node_types(model: Unchecked) -> None:
    """Two sides were two roles. The method, and that no value needed hiding, went without saying."""
    if len(model.get("role_histograms", ())) == SIDES:
        model["type_histograms"] = dict(zip(SIDE_NAMES, model.pop("role_histograms"), strict=True))
    model.setdefault("method", "matched" if model.get("matched") else "cl" if "type_histograms" in model else "tcl")
    has_values = {*model, *(model.get("matched") or ())} & {"events", "edge_columns", "node_columns", "labels"}
    model.setdefault("public", None if has_values else [])


# By the last format that needs it.
_STEPS: dict[int, Callable[[Unchecked], None]] = {
    1: _with_communities,
    4: _with_layers,
    5: _with_ranges,
    6: _with_node_types,
}


def migrated(model: Document, version: int) -> Document:
    """It is checked afterwards, like any other."""
    try:
        for step in (step for last, step in _STEPS.items() if version <= last):
            step(model)
    except KeyError as error:
        raise InputError(f'"{error.args[0]}" is missing.') from None
    except (TypeError, ValueError, LookupError, ArithmeticError, AttributeError) as error:
        raise InputError(f"it is not a sound model of format {version}: {error}.") from None
    return model
