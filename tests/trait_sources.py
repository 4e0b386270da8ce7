"""Small seeded graphs with direction, two sides and labels."""

from functools import cache

import networkx as nx
import numpy as np
import pandas as pd

from tcl_spark import fit
from tests.trait_oracles import arcs_of

_RANDOM = np.random.default_rng(0)
_SOCIAL = np.array(nx.powerlaw_cluster_graph(400, 4, 0.5, seed=1).edges)
_DRAWS = _RANDOM.random(len(_SOCIAL))
# Most run from newer nodes to older ones, and a quarter run both ways.
FOLLOWS = np.concatenate([_SOCIAL[_DRAWS < 0.4], _SOCIAL[_DRAWS > 0.15][:, ::-1]])
# Users and items, both counted from 0. Each user mostly rates the items of one genre.
_USERS = (300 * _RANDOM.random(2500) ** 2).astype(int)
_ITEMS = (40 * _RANDOM.random(2500) ** 2).astype(int) + 40 * ((_USERS + (_RANDOM.random(2500) < 0.1)) % 5)
RATINGS = np.unique(np.column_stack([_USERS, _ITEMS]), axis=0)

# Labels that a page, a CSV file or a query could take for something else. Some nodes have none.
_NAMES = ["<b>web</b>", 'a,"b"', "NA", "größe'; --"]
_FAVOURED = nx.single_source_shortest_path_length(nx.Graph(_SOCIAL.tolist()), 399)
NODES = pd.DataFrame({"id": list(_FAVOURED), "team": np.repeat(_NAMES, 100)}).sample(380, random_state=0)
TEAMS = NODES.set_index("id")["team"]

# Rows, and the options that keep what they have.
SOURCES = {
    "follows": (FOLLOWS, {"directed": True}),
    "one arc": ([(0, 1)], {"directed": True}),
    "one pair": ([(0, 1), (1, 0)], {"directed": True}),
    "all mutual": (list(nx.complete_graph(12, nx.DiGraph).edges), {"directed": True}),
    "a total order": (list(nx.complete_graph(15).edges), {"directed": True}),
    "a broadcast": (list(nx.star_graph(300).edges), {"directed": True}),
    "ratings": (RATINGS, {"bipartite": True}),
    "directed ratings": (RATINGS, {"bipartite": True, "directed": True}),
    "one rating": ([(0, 0)], {"bipartite": True}),
    "everyone rates all": ([(user, item) for user in range(12) for item in range(30)], {"bipartite": True}),
    "one item": ([(user, 0) for user in range(300)], {"bipartite": True}),
    "teams": (FOLLOWS, {"directed": True, "nodes": NODES, "label": "team"}),
}


def frame(rows):
    return pd.DataFrame(rows, columns=["src", "dst"])


@cache
def fitted(name, method="matched"):
    rows, options = SOURCES[name]
    return fit(frame(rows), method=method, engine="local", **options)


def assert_arcs(arcs, count):
    assert len(arcs) == len(arcs_of(arcs)) == count


def assert_two_sided(edges, vertices):
    sides = vertices.set_index("id")["side"]
    assert set(sides[edges[:, 0]]) == {0} and set(sides[edges[:, 1]]) == {1}
