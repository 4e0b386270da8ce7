"""Scale a degree histogram to any number of edges."""

import math
from collections import Counter

from tcl_spark.shards.arrays import apportion, ints
from tcl_spark.shards.degrees import SIDES, Histogram


def _rescale(source: Histogram, stubs: int, cap: int) -> Histogram:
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


def scale_histogram(source: Histogram, edges: int) -> Histogram:
    """A histogram of the same shape whose degrees add up to 2 * edges, and stay within the nodes that each may meet."""
    parts, has_sides = source.by_role, source.roles == SIDES
    stubs = [edges, edges] if has_sides else apportion(2 * edges, [part.stubs for part in parts]).tolist()
    # At this cap there are always enough nodes.
    safe_cap = math.isqrt(edges) if has_sides else (math.isqrt(1 + 8 * edges) - 1) // 2
    caps = [source.max_degree] * source.roles
    while True:
        scaled = list(map(_rescale, parts, stubs, caps))
        nodes = [part.nodes for part in scaled]
        partners = nodes[::-1] if has_sides else [sum(nodes) - 1] * source.roles
        if all(part.degrees.max(initial=0) <= most for part, most in zip(scaled, partners, strict=True)):
            return Histogram.of_roles(scaled)
        caps = [max(min(most, cap - 1), safe_cap) for most, cap in zip(partners, caps, strict=True)]
