"""The paper's algorithms, one edge at a time. Slow and plain on purpose: this is the tests' oracle.

Nodes are indexes into `degrees`, and an edge is a pair (lower, upper). It shares no code with the package.
"""

import random
from collections import defaultdict, deque
from itertools import combinations


def _pair(one, other):
    return (one, other) if one < other else (other, one)


def _stubs(degrees):
    """Each node as often as its degree, so that a uniform choice is a draw from pi."""
    return [node for node, degree in enumerate(degrees) for _ in range(degree)]


def slow_chung_lu(degrees, seed):
    rng, stubs = random.Random(seed), sum(degrees)
    return [(i, j) for i, j in combinations(range(len(degrees)), 2) if rng.random() < degrees[i] * degrees[j] / stubs]


def naive_chung_lu(degrees, seed):
    """Redraw both ends on a repeat. Hubs repeat most, so they lose degree."""
    rng, stubs, edges = random.Random(seed), _stubs(degrees), {}
    while len(edges) < len(stubs) // 2:
        one, other = rng.choice(stubs), rng.choice(stubs)
        if one != other:
            edges[_pair(one, other)] = True
    return list(edges)


def _new_edges(rng, stubs, exists, second_end):
    """Yield new edges for ever. A repeat queues both ends, a self-loop only the first."""
    queue = deque()
    while True:
        first = queue.popleft() if queue else rng.choice(stubs)
        second = second_end(first)
        if second == first:
            queue.append(first)
        elif exists(_pair(first, second)):
            queue.extend((first, second))
        else:
            yield _pair(first, second)


def corrected_chung_lu(degrees, seed):
    rng, stubs, edges = random.Random(seed), _stubs(degrees), {}
    proposals = _new_edges(rng, stubs, edges.__contains__, lambda _: rng.choice(stubs))
    while len(edges) < len(stubs) // 2:
        edges[next(proposals)] = True
    return list(edges)


def transitive_chung_lu(degrees, rho, seed):
    """Start from a Chung-Lu graph and replace its M edges, oldest first."""
    rng, stubs = random.Random(f"tcl {seed}"), _stubs(degrees)
    by_age, present, neighbours = deque(), set(), defaultdict(deque)

    def add(edge):
        by_age.append(edge)
        present.add(edge)
        neighbours[edge[0]].append(edge[1])
        neighbours[edge[1]].append(edge[0])

    def evict_oldest():
        edge = by_age.popleft()
        present.remove(edge)
        for end in edge:
            neighbours[end].popleft()  # the oldest edge of all is also the oldest at each of its ends

    def second_end(first):
        if neighbours[first] and rng.random() < rho:
            return rng.choice(neighbours[rng.choice(neighbours[first])])
        return rng.choice(stubs)

    for edge in corrected_chung_lu(degrees, seed):
        add(edge)
    proposals = _new_edges(rng, stubs, present.__contains__, second_end)
    for _ in range(len(stubs) // 2):
        add(next(proposals))
        evict_oldest()
    return list(by_age)


def em_rho(edges, iterations=2000):
    """EM for rho over every edge, in both directions."""
    neighbours = defaultdict(set)
    for one, other in edges:
        neighbours[one].add(other)
        neighbours[other].add(one)
    stubs = sum(map(len, neighbours.values()))
    scores = [
        (sum(1 / len(neighbours[k]) for k in around & neighbours[i]) / len(around), len(neighbours[i]) / stubs)
        for around in neighbours.values()
        for i in around
    ]
    rho = 0.5
    for _ in range(iterations):
        previous = rho
        rho = sum(rho * walk / (rho * walk + (1 - rho) * pi) for walk, pi in scores if walk) / len(scores)
        if abs(rho - previous) < 1e-9:
            break
    return rho
