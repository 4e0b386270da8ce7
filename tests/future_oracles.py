"""A backtest of a log's future, measured by pandas and igraph."""

from functools import cache

import igraph
import numpy as np
import pandas as pd

from tcl_spark import fit, generate
from tests import event_oracles as oracle

SHARES = {"new_nodes": 0.1, "new_pairs": 0.1}
LIMITS = {"nodes": 0.15, "pairs": 0.2, "hubs": 0.3, "triangles": 0.35, "distance": 0.12} | SHARES


def figures(log):
    """The shares are of the second half of its rows: those with a node, or a pair, that no earlier row has."""
    ends = np.sort(log[["src", "dst"]].to_numpy())
    graph = igraph.Graph(edges=np.unique(ends, axis=0))
    degrees, starts = np.array(graph.degree()), np.random.default_rng(0).permutation(graph.vcount())[:300]
    distances, later = np.array(graph.distances(starts)), len(log) // 2
    return {
        "nodes": graph.vcount(),
        "pairs": graph.ecount(),
        "hubs": np.sort(degrees)[-20:].sum(),
        "triangles": graph.transitivity_undirected(mode="zero") * np.sum(degrees * (degrees - 1)) / 6,
        "distance": distances[np.isfinite(distances) & (distances > 0)].mean(),
        "new_nodes": (~pd.Series(ends.ravel()).duplicated().to_numpy()).reshape(-1, 2).any(axis=1)[later:].mean(),
        "new_pairs": (~pd.DataFrame(ends).duplicated().to_numpy())[later:].mean(),
    }


def errors(found, real):
    return {name: found[name] - own if name in SHARES else found[name] / own - 1 for name, own in real.items() if own}


@cache
def _halved(name):
    log, options = oracle.source_log(name), oracle.LOGS[name][1]
    kind = {key: options[key] for key in ("directed", "bipartite") if key in options}
    reading = {"time": "time", "time_format": "seconds", "accept_misses": True, **kind}
    return fit(log[: len(log) // 2], method="matched", engine="local", **reading), figures(log)


def backtest(name, seed, is_continued=True):
    """The errors of a public log's first half, continued to its real last day and rows, or else doubled."""
    (model, real), log = _halved(name), oracle.source_log(name)
    until = str(np.datetime64(int(log["time"].max()) // 86400 + 1, "D"))
    size = {"until": until, "future_rows": len(log) - len(log) // 2} if is_continued else {"scale": 2}
    graph = generate(model, seed=seed, engine="local", accept_misses=True, **size)
    return errors(figures(oracle.as_log(graph.to_arrow())), real)
