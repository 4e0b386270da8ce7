"""Scale a degree histogram to any number of edges."""

import math
from collections import Counter

import numpy as np

from tcl_spark.schema.graph import SIDES
from tcl_spark.shards.arrays import apportion, ints
from tcl_spark.shards.codec import summed_by_key
from tcl_spark.shards.degrees import Histogram


def rescaled(source: Histogram, stubs: int, cap: int) -> Histogram:
    """Give each class its share of the stubs, from the top down, and pass what it cannot use to the next."""
    counts: Counter[int] = Counter()
    used = 0
    for degree, below in zip(source.degrees[::-1].tolist(), source.first_stubs[-2::-1].tolist(), strict=True):
        degree = min(degree, cap)
        due = (source.stubs - below) * stubs // source.stubs - used
        count = min(max(due + degree // 2, 0), stubs - used) // degree
        counts[degree] += count
        used += count * degree
    if used < stubs:
        counts[stubs - used] += 1
    degrees = sorted(degree for degree, count in counts.items() if count)
    return Histogram(ints(degrees), ints([counts[degree] for degree in degrees]))


def _with_shrunken_hubs(source: Histogram, stubs: int, cap: int, partners: int) -> Histogram:
    """Likewise, but a few hubs that would outnumber the `partners` that scaling leaves keep their share of those."""
    above = np.cumsum(source.counts[::-1])[::-1]
    scale = stubs / max(source.stubs, 1)
    is_hub = (source.degrees > scale * partners) & (scale * above < 1)
    degrees = np.clip(ints(source.degrees[is_hub] * scale + 0.5), 1, cap)
    rest = stubs - int(degrees @ source.counts[is_hub])
    if rest < 0 or not is_hub.any() or (is_hub.all() and rest > cap):
        return rescaled(source, stubs, cap)
    others = rescaled(Histogram(source.degrees[~is_hub], source.counts[~is_hub]), rest, cap)
    degrees, counts = summed_by_key(np.append(others.degrees, degrees), np.append(others.counts, source.counts[is_hub]))
    return Histogram(degrees, counts)


def scale_histogram(source: Histogram, edges: int, keeps_hubs: bool = False) -> Histogram:
    """A histogram of the same shape whose degrees add up to 2 * edges, and stay within the nodes that each may meet."""
    parts, has_sides = source.by_role, source.roles == SIDES
    stubs = [edges, edges] if has_sides else apportion(2 * edges, [part.stubs for part in parts]).tolist()
    # At this cap there are always enough nodes.
    safe_cap = math.isqrt(edges) if has_sides else (math.isqrt(1 + 8 * edges) - 1) // 2
    met = [part.nodes for part in parts][::-1] if has_sides else [source.nodes - 1] * source.roles
    caps = [source.max_degree] * source.roles
    while True:
        scaled = list(
            map(_with_shrunken_hubs, parts, stubs, caps, met) if keeps_hubs else map(rescaled, parts, stubs, caps)
        )
        nodes = [part.nodes for part in scaled]
        partners = nodes[::-1] if has_sides else [sum(nodes) - 1] * source.roles
        if all(part.degrees.max(initial=0) <= most for part, most in zip(scaled, partners, strict=True)):
            return Histogram.of_roles(scaled)
        caps = [max(min(most, cap - 1), safe_cap) for most, cap in zip(partners, caps, strict=True)]
