"""Measures of an M x 2 array of edges by igraph, METIS and SciPy, over the nodes that have an edge."""

import random

import igraph
import numpy as np
import pymetis
from scipy import sparse, stats
from scipy.sparse.linalg import eigsh

# Per measure: how far `matched` may be from its source, and whether that is a share of the source's value.
AIMS = {
    "mean_clustering": (0.1, True),
    "clustering_ks": (0.1, False),
    "triangles": (0.1, True),
    "assortativity": (0.03, False),
    "mean_distance": (0.15, True),
    "giant": (0.01, False),
    "modularity": (0.05, False),
    "cut16": (0.2, True),
    "max_core": (0.2, True),
    "eigenvalue": (0.1, True),
}


def _renumbered(edges):
    return np.unique(edges, return_inverse=True)[1].reshape(-1, 2)


def graph_of(edges):
    random.seed(0)  # igraph draws from it
    return igraph.Graph(edges=_renumbered(edges))


def adjacency(edges):
    one, other = _renumbered(edges).T
    return sparse.csr_array((np.ones(2 * len(one)), (np.append(one, other), np.append(other, one))))


def hop_counts(graph, sources):
    """Within the largest component, the pairs at 1, 2, ... hops from so many random sources."""
    giant = graph.connected_components().giant()
    chosen = np.random.default_rng(0).choice(giant.vcount(), min(sources, giant.vcount()), replace=False)
    return np.bincount(np.concatenate([np.array(giant.distances(source)[0]) for source in chosen.tolist()]))[1:]


def statistics(edges, distances=False):
    graph = graph_of(edges)
    degrees, clustering = np.array(graph.degree()), np.array(graph.transitivity_local_undirected(mode="zero"))
    sizes = np.bincount(graph.connected_components().membership)
    found = {
        "degrees": degrees,
        "clustering": clustering,
        "mean_clustering": clustering.mean(),
        "triangles": round((clustering * degrees * (degrees - 1) / 2).sum() / 3),
        "top_degree_sum": np.sort(degrees)[-20:].sum(),
        "assortativity": graph.assortativity_degree(directed=False),
        "components": len(sizes),
        "giant": sizes.max() / len(degrees),
    }
    if distances:
        found["hops"] = hop_counts(graph, 500 if len(degrees) < 10_000 else 100)
        found["mean_distance"] = np.average(np.arange(1, len(found["hops"]) + 1), weights=found["hops"])
    return found


def cut16(edges):
    """The share of edges that METIS cuts with 16 parts of equal degree."""
    matrix = adjacency(edges)
    links = pymetis.CSRAdjacency(matrix.indptr, matrix.indices)
    parts = np.array(pymetis.part_graph(16, links, vweights=np.diff(matrix.indptr), recursive=False)[1])
    return np.mean(np.diff(parts[_renumbered(edges)]) != 0)


def structure(edges):
    graph = graph_of(edges)
    return statistics(edges, distances=True) | {
        "modularity": graph.community_leiden("modularity", n_iterations=4).modularity,
        "cut16": cut16(edges),
        "max_core": max(graph.coreness()),
        "eigenvalue": eigsh(adjacency(edges), 1, which="LA", tol=1e-4, v0=np.ones(graph.vcount()))[0][0],
    }


def errors(found, source):
    """For each aim that was measured, how far a graph is from its source."""
    gaps = {key: (found[key] - source[key]) / (source[key] if AIMS[key][1] else 1) for key in AIMS if key in found}
    spreads = (np.round(graph["clustering"], 9) for graph in (found, source))
    return gaps | {"clustering_ks": stats.ks_2samp(*spreads, method="asymp").statistic}


def misses(found, source):
    return {key: error for key, error in errors(found, source).items() if not abs(error) <= AIMS[key][0]}
