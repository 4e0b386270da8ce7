"""Bring a model file of any earlier format into today's. No other module knows those formats."""

import json
import math
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from itertools import chain
from typing import Any

import numpy as np

from tcl_spark.measure.structure import bin_sizes
from tcl_spark.methods.matched.communities.templates import Counts, Templates
from tcl_spark.methods.matched.part import Figures
from tcl_spark.methods.matched.stored import StoredTemplates
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.records import Document, compact_json, record_from
from tcl_spark.schema.graph import SIDE_NAMES, SIDES
from tcl_spark.shards.arrays import Array, ints, numbered, owners_of, ranges
from tcl_spark.shards.degrees import BIN_FLOORS, BLOCK, Histogram, bin_of
from tcl_spark.shards.samples import CATEGORY, FLAG, NUMBER
from tcl_spark.traits.columns.frame import NULL, VALUE
from tcl_spark.traits.columns.marginal import Marginal, counted_marginal
from tcl_spark.traits.columns.part import ColumnModel, Layer, Tree, Variable
from tcl_spark.traits.events.clock import WEEK
from tcl_spark.traits.events.part import START_CELLS
from tcl_spark.traits.events.timeline_groups import MOST_TIMELINES

FORMAT_VERSION = 9
_COMMUNITY_EDGES = 1 << 20  # at most, so that a shard can build it
_LEAST_OUTBOUND_SHARE = 0.005
_HUB_REACH = 1 / 3  # the share of its community that a node may link to
_TIED = 8
_RANDOM_LOSS, _BICLIQUE_LOSS = 0.14, 0.24  # with which models of nine public graphs keep their figures best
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
        events["timeline_spreads"] = [[0] * 6 for _ in events["timelines"]]


def _with_node_types(model: Unchecked) -> None:
    """Two sides were two roles. The method, and that no value needed hiding, went without saying."""
    if len(model.get("role_histograms", ())) == SIDES:
        model["type_histograms"] = dict(zip(SIDE_NAMES, model.pop("role_histograms"), strict=True))
    model.setdefault("method", "matched" if model.get("matched") else "cl" if "type_histograms" in model else "tcl")
    has_values = {*model, *(model.get("matched") or ())} & {"events", "edge_columns", "node_columns", "labels"}
    model.setdefault("public", None if has_values else [])


def _variables(column: Unchecked) -> list[Variable]:
    """One for each feature of the copula: its null, each leading category, and the other values. Then any more."""
    nulls, leading, rows = column.pop("nulls"), column.pop("leading"), [piece[-1] for piece in column["pieces"]]
    own = record_from(Marginal, column | {"pieces": [], "bins": []})
    pieces = sorted(map(tuple, column["pieces"]), key=lambda it: own.form != CATEGORY and Decimal(it[0]))
    own = replace(own, pieces=pieces).binned()
    if own.form == NUMBER and own.is_exact.all() and len(set(own.numbers)) < len(pieces):
        own = replace(own, form=CATEGORY)  # which a shard holds by their places, since a float cannot tell them apart
    flags = [(NULL, [sum(rows), nulls])] * bool(nulls)
    flags += [(f"leading{place}", [sum(rows[place + 1 :]), rows[place]]) for place in range(leading)]
    marginals = [(role, counted_marginal(own.name, FLAG, counts)) for role, counts in flags]
    marginals += [("other", counted_marginal(own.name, NUMBER, rows[leading:]))] * bool(leading)
    found: list[Variable] = []
    for role, marginal in [*marginals, (VALUE, own)]:
        found.append(
            Variable(
                role=role, marginal=marginal, unless=found[-1].name if found else None, tree=Tree.of_one_leaf(marginal)
            )
        )
    if leading:  # Only the first group is still open after each layer.
        *choosing, last = (variable.name for variable in found[-2 - leading : -1])
        layers = [Layer(name, [[2], *[list[int]()] * place]) for place, name in enumerate(choosing)]
        layers.append(Layer(last, [list(range(2, len(rows) - leading + 1)), *[list[int]()] * leading]))
        bins = [*range(leading, len(rows)), *reversed(range(leading))]
        tree = Tree(layers, [[place] for place in bins], [[rows[place]] for place in bins])
        found[-1] = replace(found[-1], unless=found[0].name if nulls else None, tree=tree)
    return found


def _with_variables(model: Unchecked) -> None:
    """Columns were a Gaussian copula. Each of its features keeps its closest ties to those before it."""
    for key in (key for key in ("edge_columns", "node_columns") if model.get(key) is not None):
        old, variables, features = model[key], list[Variable](), list[Variable]()
        for column in old["columns"]:
            own = _variables(dict(column))
            for place, variable in enumerate(own[: len(own) - bool(column["leading"])]):
                at = len(features)
                between = {it.name: tie for it, tie in zip(features[: at - place], old["between"][at], strict=False)}
                ties = {name: row[at] for name, row in old["covariates"].items()}
                ties |= {name: between[name] for name in sorted(between, key=lambda name: -abs(between[name]))[:_TIED]}
                own[place] = replace(
                    variable, ties=ties, likeness={name: row[at] for name, row in old["relations"].items()}
                )
                features.append(variable)
            variables += own
        model[key] = json.loads(compact_json(ColumnModel([column["name"] for column in old["columns"]], [], variables)))


def _with_sequential_linking(model: Unchecked) -> None:
    """Nodes were linked in rounds of offers. Randomly wired nodes and bicliques cost fewer triangles then."""
    if "random_share" in (part := model.get("matched") or {}):
        part["random_share"] = [round(share * (1 - _RANDOM_LOSS * share), 4) for share in part["random_share"]]
        share = part.get("biclique_share", 0.0)
        part["biclique_share"] = round(share * (1 - _BICLIQUE_LOSS * share), 4)


def _with_process(model: Unchecked) -> None:
    """A timeline had quartiles, and a sender's bursts were joined into sessions. No triangle had a time."""
    if not (events := model.get("events")):
        return
    every = -(-len(events["timelines"]) // MOST_TIMELINES)
    events["timelines"] = [[kind, birth, sum(steps)] for kind, _, birth, *steps in events["timelines"][::every]]
    events["timeline_spreads"] = [[row[0], max(row[1:-1]), row[-1]] for row in events["timeline_spreads"][::every]]
    in_bursts, in_sessions = (
        list(zip(*gaps, strict=True)) for gaps in (events["burst_gap"], events.pop("session_gap"))
    )
    gaps = sorted([0, *row[1:]] for row in [*in_sessions, *(row for row in in_bursts if not row[0] % 2)])
    events["sender_gap"] = [[row[place] for row in gaps] for place in range(4)]
    turns = sum(row[-1] for row in in_bursts if row[0] % 2)
    first = min(sum(count for _, value, _, count in zip(*events.pop("has_turn"), strict=True) if value), turns)
    events["turns"] = [first, turns - first]
    events |= {"pair_starts": [[1] * START_CELLS], "triangles": {}}
    del events["turn_share"], events["session_share"]


# By the last format that needs it.
_STEPS: list[tuple[int, Callable[[Unchecked], None]]] = [
    (1, _with_communities),
    (4, _with_layers),
    (5, _with_ranges),
    (6, _with_node_types),
    (7, _with_variables),
    (7, _with_sequential_linking),
    (8, _with_process),
]


def migrated(model: Document, version: int) -> Document:
    """It is checked afterwards, like any other."""
    try:
        tables: Any = model.get("tables", [{"graph": model}])
        for graph in (table["graph"] for table in tables if table.get("graph") is not None):
            for step in (step for last, step in _STEPS if version <= last):
                step(graph)
    except KeyError as error:
        raise InputError(f'"{error.args[0]}" is missing.') from None
    except (TypeError, ValueError, LookupError, ArithmeticError, AttributeError) as error:
        raise InputError(f"it is not a sound model of format {version}: {error}.") from None
    return model
