"""Direction, two sides and labels, measured by igraph, NumPy and SciPy, and the public graphs that have them."""

import igraph
import numpy as np
import pandas as pd
from scipy import sparse, stats

from tests.helpers import DATA

DIRECTED = {
    "Epinions": "graphs/soc-Epinions1.txt.gz",
    "Gnutella30": "graphs/p2p-Gnutella30.txt",
    "email-Eu-core": "typed/email-Eu-core.txt",
    "Retweets": "typed/retweet-digraph.edges.gz",
    "Cora": "typed/cora.cites",
}
TWO_SIDED = {
    "Marvel": "typed/marvel.txt.gz",
    "MovieLens": "typed/movielens-ratings.csv.gz",
    "Crime": "typed/out.moreno_crime_crime",
}
# The edges, the node table and its label.
LABELLED = {
    "email-Eu-core": ("typed/email-Eu-core.txt", "typed/email-Eu-core-department-labels.txt", "1"),
    "GitHub": ("graphs/git_edges.csv", "typed/git_target.csv", "ml_target"),
    "Deezer Europe": ("typed/deezer_europe_edges.csv", "typed/deezer_europe_target.csv", "target"),
}
# How far `matched` may be from its source.
AIMS = {
    **{"reciprocity": 0.02, "out_ks": 0.05, "in_ks": 0.05, "strong": 0.1},
    **{"degrees_off": 0, "four_cycles": 0.25, "side_assortativity": 0.05},
    **{"label_share": 0.01, "homophily": 0.03, "label_degree": 0.15, "accuracy": 0.05},
}


def rows_of(name):
    """A public file's first two columns."""
    layout = {} if ".csv" in name else {"sep": r"\s+", "header": None, "comment": "%" if "/out." in name else "#"}
    return pd.read_csv(DATA / name, usecols=[0, 1], **layout).to_numpy()


def arcs_of(rows):
    """Without loops and repeats, over nodes 0..N-1."""
    rows = rows[rows[:, 0] != rows[:, 1]]
    return np.unique(pd.factorize(rows.ravel())[0].reshape(-1, 2), axis=0)


def undirected(arcs):
    return np.unique(np.sort(arcs, axis=1), axis=0)


def direction(arcs):
    graph = igraph.Graph(edges=arcs_of(arcs), directed=True)
    strong = max(graph.connected_components("strong").sizes()) / graph.vcount()
    return {"out": graph.outdegree(), "in": graph.indegree(), "reciprocity": graph.reciprocity(), "strong": strong}


def direction_errors(found, source):
    gaps = {f"{way}_ks": stats.ks_2samp(found[way], source[way], method="asymp").statistic for way in ("out", "in")}
    return gaps | {key: found[key] - source[key] for key in ("reciprocity", "strong")}


def sides(rows):
    one, other = np.unique(np.column_stack([pd.factorize(column)[0] for column in rows.T]), axis=0).T
    matrix, left, right = sparse.csr_array((np.ones_like(one), (one, other))), np.bincount(one), np.bincount(other)
    shared = sparse.triu(matrix @ matrix.T if len(left) < len(right) else matrix.T @ matrix, 1).data
    is_regular = left.min() == left.max() or right.min() == right.max()
    return {
        "degrees": (np.sort(left), np.sort(right)),
        "four_cycles": int(np.sum(shared * (shared - 1) // 2)),
        "side_assortativity": None if is_regular else np.corrcoef(left[one], right[other])[0, 1],
    }


def side_errors(found, source):
    pairs = zip(found["degrees"], source["degrees"], strict=True)
    return {
        "degrees_off": sum(np.count_nonzero(a != b) if len(a) == len(b) else len(b) for a, b in pairs),
        "four_cycles": found["four_cycles"] / source["four_cycles"] - 1,
        "side_assortativity": found["side_assortativity"] - source["side_assortativity"],
    }


def _coded(rows, labels):
    """Simple undirected edges over 0..N-1, each node's index among the labels or -1, and the labels."""
    ids, edges = np.unique(rows[rows[:, 0] != rows[:, 1]], return_inverse=True)
    return undirected(edges.reshape(-1, 2)), *pd.factorize(labels.reindex(ids), sort=True)


def propagation_accuracy(edges, codes, seed, rounds=3):
    """Zhu and Ghahramani's label propagation from a tenth of the nodes, judged on the others."""
    one, other, size = *edges.T, len(codes)
    matrix = sparse.csr_array((np.ones(2 * len(one)), (np.append(one, other), np.append(other, one))), (size, size))
    is_known = np.random.default_rng(seed).permutation(size) < size / 10
    beliefs = truth = np.eye(codes.max() + 1)[codes] * is_known[:, None]
    for _ in range(rounds):
        beliefs = np.where(is_known[:, None], truth, matrix @ beliefs / matrix.sum(axis=1)[:, None])
    return np.mean((beliefs.argmax(axis=1) == codes)[~is_known])


def labelling(rows, labels, draws=0):
    """`labels` is a Series by id. With `draws` of known nodes, also the accuracy of label propagation."""
    edges, codes, values = _coded(rows, labels)
    nodes = pd.DataFrame({"code": codes, "degree": np.bincount(edges.ravel())})[codes >= 0].groupby("code")["degree"]
    graph = igraph.Graph(edges=edges).subgraph(np.flatnonzero(codes >= 0))
    found = {
        "shares": (nodes.size() / len(codes)).set_axis(values),
        "degrees": nodes.mean().set_axis(values),
        "homophily": graph.assortativity_nominal(codes[codes >= 0].tolist()),
    }
    return found | (
        {"accuracy": np.mean([propagation_accuracy(edges, codes, n) for n in range(draws)])} if draws else {}
    )


def label_errors(found, source):
    degrees = (found["degrees"] / source["degrees"] - 1)[source["shares"].index[source["shares"] >= 0.05]]
    return {
        "label_share": max(found["shares"].sub(source["shares"], fill_value=0), key=abs),
        "label_degree": max(degrees, key=abs),
        **{key: found[key] - source[key] for key in ("homophily", "accuracy") if key in found},
    }


def source_labels(name):
    return pd.Series(*rows_of(name).T[::-1])


def labels_in(graph):
    return graph.to_arrow("vertices").to_pandas().set_index("id")["label"]


def misses(errors):
    return {key: error for key, error in errors.items() if not abs(error) <= AIMS[key]}
