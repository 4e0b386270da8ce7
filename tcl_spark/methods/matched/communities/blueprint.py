"""From the model to what the kernels need for a graph of one size."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tcl_spark.methods.matched.across import LEAST_SHARE_BETWEEN_RINGS
from tcl_spark.methods.matched.communities.placement import Placement, place
from tcl_spark.methods.matched.communities.tables import Tables, tables_of
from tcl_spark.methods.matched.part import CommunityModel
from tcl_spark.methods.matched.rings.recipe import Effort, Recipe
from tcl_spark.methods.matched.tilt import tilted
from tcl_spark.shards.arrays import Array, ordered_sum, owners_of, ranges, starts_of
from tcl_spark.shards.degrees import Histogram, poles

_BALANCING_STEPS = 12
_PROFILES_AT_ONCE = 64
_EFFORT = Effort(12, 4, (1.0, 1.25, 1.7, 2.8, 6.0, 20.0), 3)
_TRACE = 1e-4  # of random mixing, so that a cell whose partners scaling has taken away finds others


class Travel(NamedTuple):
    """Who visits whom. Tables are by profile and column, unless it says otherwise."""

    away_share: Array  # of a cell's stubs
    mean_degree: Array
    bound_stubs: Array  # per node: those that it needs at home, because it knows most of its community
    guests_per_node: Array
    communities: Array
    hosts: Array  # the profiles that take guests
    links: Array  # a column for each of `hosts`
    appeal: Array  # a row for each of `hosts`, which turns `links` into the weights for one column
    visitor_away_share: Array  # per column
    visit_size: Array  # per column
    orderly_share: float  # of the visits: those whose host follows from the seat at home, as their neighbours' does


@dataclass(frozen=True, eq=False)
class Blueprint:
    placement: Placement
    travel: Travel
    is_island: Array  # per profile
    templates: Recipe  # with a ring for each profile
    cell_of: Array  # [profile, is guest, column]: the cell's place on its ring, or -1
    swapped_share: float  # of all edges, which join communities that the links might leave apart

    def first_cells(self, profiles: Array) -> Array:
        """Where each ring's cells start, with one ring of each of these profiles."""
        return starts_of(np.bincount(self.templates.rings, minlength=len(self.is_island)).take(profiles))

    def recipe(self, profiles: Array, is_used: Array) -> Recipe:
        """For such rings. Most cells of a small community are empty, so only the pairs of used ones are listed."""
        source, starts = self.templates, self.first_cells(profiles)
        cells = ranges(np.searchsorted(source.rings, profiles), np.diff(starts))
        used = np.flatnonzero(is_used)
        pairs = np.bincount(source.own, minlength=len(source.rings))
        counts = pairs.take(cells.take(used))
        rows = ranges(starts_of(pairs).take(cells.take(used)), counts)
        seen = source.seen.take(rows) + np.repeat(used - cells.take(used), counts)
        kept = np.flatnonzero(is_used.take(seen))
        rows = rows.take(kept)
        return replace(
            source,
            rings=owners_of(np.diff(starts)),
            is_guest=source.is_guest.take(cells),
            poles=source.poles.take(cells),
            cohesion=source.cohesion.take(cells),
            team_share=source.team_share.take(cells),
            drifter_share=source.drifter_share.take(cells),
            own=np.repeat(used, counts).take(kept),
            seen=seen.take(kept),
            mixing=source.mixing.take(rows),
            density=np.take(source.density, rows),
            mixing_sums=np.bincount(source.own, source.mixing, len(source.rings)).take(cells),
        )


def _travel(tables: Tables, model: CommunityModel, placement: Placement) -> Travel:
    sizes = placement.slots / np.maximum(tables.nodes.sum(axis=1), 1)
    guests = tables.hosted.sum(axis=1) * sizes[:, None]
    hosts, away = np.flatnonzero(guests.any(axis=1)), tables.away * sizes[:, None]
    guests = guests[hosts]
    links = tables.visits[:, hosts] + _TRACE * tables.away.sum(axis=1)[:, None] * ordered_sum(guests, 1) / max(
        int(tables.hosted.sum()), 1
    )
    # Scale the links, column by column, until each host gets its guests from those that have stubs to send.
    appeal, senders = guests / np.maximum(ordered_sum(links, 0), 1e-30)[:, None], np.flatnonzero(away.any(axis=1))
    due = links[senders] * (ordered_sum(away[senders], 1) / np.maximum(ordered_sum(links[senders], 1), 1e-30))[:, None]
    for _ in range(_BALANCING_STEPS):
        weights = links[senders, :, None] * appeal
        arriving = ordered_sum(weights * (away[senders] / np.maximum(ordered_sum(weights, 1), 1e-30))[:, None], 0)
        appeal = appeal * np.clip(guests / np.maximum(arriving, 1e-30), 0.1, 10)
        weights = links[senders, :, None] * appeal
        sent = ordered_sum(weights * (away[senders] / np.maximum(ordered_sum(weights, 1), 1e-30))[:, None], 2)
        links[senders] *= np.clip(due / np.maximum(sent, 1e-30), 0.1, 10)
    stubs, nodes = tables.home + tables.away, np.maximum(tables.nodes, 1)
    inner = (tables.home - tables.hosted.sum(axis=2)) / nodes
    bound = inner * np.minimum(2 * inner / np.maximum(tables.nodes.sum(axis=1) / tables.communities - 1, 1)[:, None], 1)
    per_column = np.array(model.away_share, float), np.array(model.visit_size, float)
    return Travel(
        tables.away / np.maximum(stubs, 1),
        stubs / nodes,
        bound,
        tables.hosted.sum(axis=2) / nodes,
        tables.communities,
        hosts,
        links,
        appeal,
        *per_column,
        model.orderly_share,
    )


def _resizing(model: CommunityModel, scale: float) -> float:
    """Chance closes more triangles in a shrunken community, and fewer among three communities that have copies."""
    if scale < 1:
        return 1 + (model.when_shrunk - 1) * min((1 / scale - 1) / 9, 1)
    return 1 + (model.when_copied - 1) * (1 - 1 / scale)


def _inner_density(tables: Tables, profile: Array, own: Array, seen: Array) -> Array:
    width = tables.nodes.shape[1]
    one, other = own % width, seen % width
    partners = tables.nodes[profile, other] / tables.communities.take(profile) - (own == seen)
    ends = tables.inner[profile, one, other] + tables.inner[profile, other, one]
    return np.where(np.maximum(own, seen) < width, ends / np.maximum(tables.nodes[profile, one] * partners, 1), -1)


def _pairs(tables: Tables, factors: Array, is_present: Array, first: int) -> tuple[Array, ...]:
    """For a block of profiles, the pairs of cells that may be linked: (profile, one, the other, its weight)."""
    block, width = slice(first, first + _PROFILES_AT_ONCE), tables.nodes.shape[1]
    inner, hosted, is_present = tables.inner[block], tables.hosted[block], is_present[block]
    inner = inner + inner.transpose(0, 2, 1)
    mixing = np.block([[inner, hosted], [hosted.transpose(0, 2, 1), np.zeros_like(inner)]]).astype(float)
    stubs, is_guest = np.concatenate([tables.home[block], hosted.sum(axis=1)], axis=1), np.arange(2 * width) >= width
    by_chance = stubs[:, :, None] * (stubs / np.maximum(stubs.sum(axis=1, keepdims=True), 1))[:, None]
    mixing += _TRACE * by_chance * ~(is_guest[:, None] & is_guest) * ~tables.is_island[block, None, None]
    mixing *= np.tile(factors, (2, 2)) * is_present[:, :, None] * is_present[:, None]
    profile, own, seen = np.nonzero(mixing)
    return profile + first, own, seen, mixing[profile, own, seen]


def _templates(tables: Tables, model: CommunityModel, histogram: Histogram, scale: float) -> tuple[Recipe, Array]:
    width, roles, hosted, pole = model.columns, model.roles, tables.hosted, poles(model.roles)
    factors = np.kron(tilted(histogram, len(model.clustering), model.tilt), pole[:, None] * pole < 1)
    is_present = np.concatenate([tables.nodes, hosted.sum(axis=1)], axis=1) > 0
    blocks = [_pairs(tables, factors, is_present, first) for first in range(0, len(hosted), _PROFILES_AT_ONCE)]
    profile, own, seen, mixing = map(np.concatenate, zip(*blocks, strict=True))

    rings, columns = np.nonzero(is_present)
    numbers, of_bin = np.cumsum(is_present).reshape(is_present.shape) - 1, columns % width // roles
    cohesion = np.minimum(tables.cohesion * _resizing(model, scale), np.maximum(tables.cohesion, 1))
    # Guests are as cohesive as the nodes that they link to.
    met = ordered_sum(hosted * cohesion[:, :, None], 1) / np.maximum(hosted.sum(axis=1), 1)
    is_own = columns < width
    teams = np.minimum(np.repeat(model.team_share, roles) * np.minimum(cohesion, 1) + np.maximum(cohesion - 1, 0), 1)
    shares = (teams[rings, columns % width] * is_own, np.array(model.drifter_share, float).take(of_bin) * is_own)
    recipe = Recipe(
        rings,
        ~is_own,
        pole.take(columns % roles),
        np.concatenate([cohesion, met], axis=1)[rings, columns],
        *shares,
        numbers[profile, own],
        numbers[profile, seen],
        mixing,
        model.surfer_share,
        locality=0,
        effort=_EFFORT,
        density=_inner_density(tables, profile, own, seen),
    )
    return recipe, np.where(is_present, np.cumsum(is_present, axis=1) - 1, -1).reshape(-1, 2, width)


def make_blueprint(model: CommunityModel, histogram: Histogram, scale: float) -> Blueprint:
    tables = tables_of(model)
    placement = place(tables, histogram, scale)
    swapped_share = LEAST_SHARE_BETWEEN_RINGS if placement.copies[0] > tables.communities[0] else 0
    return Blueprint(
        placement,
        _travel(tables, model, placement),
        tables.is_island,
        *_templates(tables, model, histogram, scale),
        swapped_share,
    )
