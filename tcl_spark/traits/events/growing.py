"""The degrees of a log's graph once it has more rows, by its laws."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tcl_spark.schema.graph import SIDES
from tcl_spark.shards.arrays import Array, apportion, ints, ordered_sum, owners_of
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.powers import exp2, log2, power
from tcl_spark.traits.events.laws import Laws, hub_counts

_FULLEST = 0.8  # of the pairs that are not linked, the share that can come to be
_HALVINGS = 24
_SLOPES = (0.5, 1.5)  # of the new degrees against the old, on logarithmic scales


class Grown(NamedTuple):
    histogram: Histogram
    before: Histogram  # the same nodes, with the degrees that their like had in the source

    def as_before(self, scaled: Histogram) -> Histogram:
        """Likewise for the nodes of a graph of another scale."""
        parts = []
        for old, new in zip(self.before.by_role, scaled.by_role, strict=True):
            counts = apportion(new.nodes, old.counts, rounds=True) if old.nodes else old.counts
            parts.append(Histogram(old.degrees.compress(counts), counts.compress(counts)))
        return Histogram.of_roles(parts)


def _solved(function: Callable[[float], float], wanted: float, low: float, high: float) -> float:
    """By bisection, for a function that rises."""
    for _ in range(_HALVINGS):
        low, high = ((low + high) / 2, high) if function((low + high) / 2) < wanted else (low, (low + high) / 2)
    return (low + high) / 2


def _counts(counts: Array, nodes: int) -> Array:
    """Each rank goes to a power of itself, so there is still one highest hub, and a power law stays one."""
    above = log2(np.cumsum(counts[::-1]) * 1.0)
    above = ints(exp2(above * (log2(nodes) / max(above[-1], 1))) + 0.5)
    return np.diff(above[:-1], prepend=0, append=nodes)[::-1]


def _degrees(old: Histogram, counts: Array, partners: tuple[int, int], stubs: int, hub_growth: float) -> Array:
    """A power of each degree's odds among the partners that it could have, with so many stubs and such hubs."""
    odds, hubs = log2(old.degrees / (1 - old.degrees / (partners[0] + 1))), hub_counts(Histogram(old.degrees, counts))

    def with_slope(slope: float) -> Array:
        powers = exp2(slope * odds)

        def times(doublings: float) -> Array:
            return np.clip(1 / (1 / (powers * exp2(doublings)) + 1 / (partners[1] + 1)), 1, partners[1])

        return times(_solved(lambda doublings: ordered_sum(times(doublings) * counts), stubs, -16, 48))

    wanted = hub_growth * int(hub_counts(old) @ old.degrees) / int(hub_counts(old).sum()) * int(hubs.sum())
    return with_slope(_solved(lambda slope: ordered_sum(with_slope(slope) * hubs), wanted, *_SLOPES))


def _of_type(
    roles: Sequence[Histogram], nodes: int, partners: tuple[int, int], stubs: int, hub_growth: float
) -> list[Grown]:
    """For each of its roles."""
    whole = Histogram.of_roles(roles)
    order = np.argsort(whole.degrees, kind="stable")
    old, owners = (
        Histogram(whole.degrees.take(order), whole.counts.take(order)),
        owners_of(ints([len(it.degrees) for it in roles])),
    )
    counts = _counts(old.counts, nodes)
    degrees = _degrees(old, counts, partners, stubs, hub_growth) if nodes < stubs else np.ones(len(counts))
    higher = np.diff(ints(np.cumsum(degrees % 1 * counts) + 0.5), prepend=0)
    grown = []
    for own in (owners.take(order) == role for role in range(len(roles))):
        sizes = np.append((counts - higher)[own], higher[own])
        new = Histogram.summed(ints(np.append(degrees[own], degrees[own] + 1))[sizes > 0], sizes[sizes > 0])
        grown.append(Grown(new, Histogram(old.degrees[own], counts[own])))
    return grown


def grown(source: Histogram, laws: Laws, growth: float, most: Sequence[float]) -> Grown:
    """With so many times the rows. The nodes of each type grow at `most` by such a factor."""
    types = [[part] for part in source.by_role] if source.roles == SIDES else [source.by_role]
    old = [sum(part.nodes for part in roles) for roles in types]
    edges, parts = round(source.edges * power(growth, laws.pairs)), list[Grown]()
    factors = (min(power(growth, law), limit) for law, limit in zip(laws.nodes, most, strict=False))
    new = [min(round(count * factor), 2 * edges // len(types)) for count, factor in zip(old, factors, strict=True)]
    partners = list(zip(old[::-1], new[::-1], strict=True)) if len(types) == SIDES else [(old[0] - 1, new[0] - 1)]
    edges = min(edges, source.edges + int(_FULLEST * (new[0] * partners[0][1] * len(types) // 2 - source.edges)))
    for roles, nodes, met, law in zip(types, new, partners, laws.hubs, strict=True):
        parts += _of_type(roles, nodes, met, 2 * edges // len(types), power(growth, law))
    return Grown(*map(Histogram.of_roles, zip(*parts, strict=True)))
