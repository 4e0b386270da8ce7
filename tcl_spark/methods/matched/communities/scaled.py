"""From the model to what the kernels need for a graph of one size."""

from dataclasses import dataclass

import numpy as np

from tcl_spark.methods.matched.assortativity import bias_factors
from tcl_spark.methods.matched.communities.geometry import Geometry
from tcl_spark.methods.matched.communities.placement import Placement
from tcl_spark.methods.matched.communities.routes import Routes, plan_routes
from tcl_spark.methods.matched.communities.templates import Templates
from tcl_spark.methods.matched.geometric.parameters import Parameters
from tcl_spark.methods.matched.part import BlockModel
from tcl_spark.shards.arrays import Array, ints, numbered, starts_of
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.degrees import Histogram, signs


@dataclass(frozen=True, eq=False)
class ScaledModel:
    geometry: Geometry
    routes: Routes
    is_component: Array  # per template: whether each of its communities is a component
    component: Array  # per template: that of the source, with 0 for the largest

    @property
    def placement(self) -> Placement:
        return self.geometry.placement

    def components_of(self, communities: Array) -> Array:
        """0 for those of the largest component, which grows with the graph. Every other is copied, and has a number."""
        templates = self.placement.template_of(communities)
        replicas = ints(self.placement.position_of(communities) * self.placement.replicas)
        component = self.component.take(templates)
        others = (replicas * len(self.component) + component) * (component > 0)
        keys = np.where(self.is_component.take(templates), communities + 1 + others.max(), others)
        return numbered(np.append(0, keys))[1:]


def _cohesion(model: BlockModel, templates: Templates, scale: float) -> Array:
    """Per block. Chance closes more triangles in a shrunken community, which so needs less."""
    by_bin = np.zeros(templates.has_bin.shape)
    by_bin[templates.has_bin] = model.cohesion
    cohesion = by_bin[templates.template, templates.stratum // templates.roles]
    factor = 1 + (model.when_shrunk - 1) * min(max(1 / scale - 1, 0) / (model.shrunk_by - 1), 1)
    return np.minimum(cohesion * factor, np.maximum(cohesion, 1))


def _pairs(templates: Templates, own_numbers: Array, ghost_numbers: Array) -> tuple[Array, Array, Array, Array]:
    """Each ordered pair of blocks that the source links, its stubs, and its density unless it has a ghost."""
    inner, inbound = templates.inner, templates.inbound
    is_within = inner.rows == inner.columns
    stubs = inner.counts * (1 + is_within)
    apart = inner.where(~is_within)
    one, other = np.append(inner.rows, apart.columns), np.append(inner.columns, apart.rows)
    stubs = np.append(stubs, apart.counts)
    partners = templates.nodes.take(other) / templates.communities.take(templates.template.take(other)) - (one == other)
    density = stubs / np.maximum(templates.nodes.take(one) * partners, 1)

    hosts = own_numbers.take(inbound.rows)
    ghosts = ghost_numbers[templates.template.take(inbound.rows), inbound.columns]
    own = np.concatenate([own_numbers.take(one), hosts, ghosts])
    seen = np.concatenate([own_numbers.take(other), ghosts, hosts])
    order = stable_order(Pair.below(seen.max(initial=0) + 1).pack(own, seen))
    stubs = np.concatenate([stubs, inbound.counts, inbound.counts])
    density = np.append(density, np.full(2 * len(hosts), -1.0))
    return own.take(order), seen.take(order), stubs.take(order), density.take(order)


def _geometry(model: BlockModel, templates: Templates, histogram: Histogram, placed: Placement) -> Geometry:
    """In each template, the blocks of its own nodes come first, and then a block of ghosts for each class."""
    has_ghosts, roles, inbound = templates.ghost_stubs > 0, templates.roles, templates.inbound
    ghost_classes = np.nonzero(has_ghosts)[1]
    counts = np.bincount(templates.template)
    firsts = starts_of(counts + has_ghosts.sum(axis=1))
    own_blocks = np.arange(len(templates.template)) - starts_of(counts).take(templates.template)
    ghost_blocks = np.where(has_ghosts, counts[:, None] + np.cumsum(has_ghosts, axis=1) - 1, -1)
    own_numbers, ghost_numbers = firsts.take(templates.template) + own_blocks, firsts[:-1, None] + ghost_blocks
    order = stable_order(np.append(own_numbers, ghost_numbers[has_ghosts]))

    def joined(of_own: Array, of_ghosts: Array | float) -> Array:
        return np.append(of_own, np.broadcast_to(of_ghosts, len(ghost_classes))).take(order)

    # Ghosts are as cohesive as the nodes that they link to.
    cohesion, bins = _cohesion(model, templates, placed.scale), templates.stratum // roles
    places = templates.template.take(inbound.rows) * templates.ghost_classes + inbound.columns
    met = np.bincount(places, inbound.counts * cohesion.take(inbound.rows), has_ghosts.size).reshape(has_ghosts.shape)
    cliques = np.take(model.clique_share, bins) * np.minimum(cohesion, 1) + np.maximum(cohesion - 1, 0)

    cohesion = joined(cohesion, met[has_ghosts] / templates.ghost_stubs[has_ghosts])
    strata = joined(templates.stratum, ghost_classes % templates.strata)
    sign = signs(roles).take(strata % roles)
    own, seen, stubs, density = _pairs(templates, own_numbers, ghost_numbers)
    bias = bias_factors(histogram, templates.bins, model.assortativity_bias)
    mixing = (
        stubs * bias[strata.take(own) // roles, strata.take(seen) // roles] * (sign.take(own) * sign.take(seen) < 1)
    )
    parameters = Parameters(
        is_ghost=order >= len(bins),
        is_far=joined(np.zeros(len(bins), bool), ghost_classes >= templates.strata),
        signs=sign.astype(np.int8),
        cohesion=cohesion,
        clique_share=joined(np.minimum(cliques, 1), 0.0),
        random_share=joined(np.take(model.random_share, bins), 0.0),
        first_pairs=starts_of(np.bincount(own, minlength=len(strata))),
        seen=seen,
        mixing=mixing,
        density=density,
        biclique_share=float(model.biclique_share),
        biclique_size=model.biclique_size,
    )
    return Geometry(placed, parameters, own_numbers, ints(ghost_numbers), model.aligned_share)


def scale_model(model: BlockModel, histogram: Histogram, placement: Placement) -> ScaledModel:
    templates = model.unpacked
    return ScaledModel(
        _geometry(model, templates, histogram, placement),
        plan_routes(model, templates, placement),
        templates.is_component,
        templates.component,
    )
