"""Logs, and their measures by pandas and igraph. A log here is a DataFrame of `src`, `dst` and `time` in seconds."""

import json
from functools import cache

import duckdb
import igraph
import numpy as np
import pandas as pd

from tests.helpers import DATA

EXPECTED = json.loads((DATA / "events/expected.json").read_text()) if DATA else {}
_RETAIL = {"src": "CustomerID", "dst": "StockCode", "time": "InvoiceDate", "bipartite": True, "skip_bad_rows": True}
_BIKES = {"src": "Start Station ID", "dst": "End Station ID", "time": "Start Time", "directed": True}
_UNNAMED = {"src": 0, "dst": 1, "time": 2, "directed": True}
# The public logs: each one's path, and the options that read it.
LOGS = {
    "CollegeMsg": ("formats/CollegeMsg.txt", _UNNAMED),
    "email-Eu": ("events/email-Eu-core-temporal.txt.gz", _UNNAMED),
    "Tokens": ("events/erc20-dgd.txt.gz", _UNNAMED),
    "Bitcoin": (
        "events/soc-sign-bitcoinalpha.csv",
        {"src": "source", "dst": "target", "time": "timestamp", "directed": True},
    ),
    "Hospital": ("events/hospital-contacts.tsv.gz", {"src": 1, "dst": 2, "time": 0, "directed": False}),
    "Bikes": ("events/citibike-trips.csv.gz", _BIKES),
    "Retail": ("events/online-retail.csv.gz", _RETAIL),
}
DISTRIBUTIONS = {"time": 0.01, "arc_rows": 0.03, "node_rows": 0.05, "sender_gap": 0.1, "arc_gap": 0.1, "lifetime": 0.1}
DIFFERENCES = {"top_share": 0.02, "new_rows": 0.05, "replied": 0.05, "reach": 0.1}
WINDOWS = {"window_nodes": 0.2, "window_pairs": 0.2, "window_triangles": 0.3}
FACTORS = {"hour_motifs": 1.0, "day_cycles": 1.0}  # Their errors are doublings.
LIMITS = DISTRIBUTIONS | {"hour_of_week": 0.05} | DIFFERENCES | WINDOWS | FACTORS | {"sends_first": 0.1}
_FEW_TRIANGLES = 50
_SEARCHES = 200


def as_log(table, is_ordered=False):
    """From a table of those three columns: in order of time, without self-loops, and with nodes 0..N-1."""
    table = table if isinstance(table, pd.DataFrame) else table.to_pandas()
    table = table[table["src"] != table["dst"]]
    times = table["time"]
    if not pd.api.types.is_numeric_dtype(times):
        times = (pd.to_datetime(times, utc=True) - pd.Timestamp(0, tz="UTC")) // pd.Timedelta(seconds=1)
    ends = np.unique(table[["src", "dst"]].to_numpy(), return_inverse=True)[1].reshape(-1, 2)
    src, dst = (np.sort(ends) if is_ordered else ends).T
    return pd.DataFrame({"src": src, "dst": dst, "time": times.to_numpy()}).sort_values(
        "time", kind="stable", ignore_index=True
    )


def is_directed(name):
    return bool(LOGS[name][1].get("directed") or LOGS[name][1].get("bipartite"))


@cache
def source_log(name):
    path, options = LOGS[name]
    table = pd.read_csv(DATA / path, **({} if ".csv" in path else {"sep": r"\s+", "header": None}))
    table = pd.DataFrame({column: table[options[column]] for column in ("src", "dst", "time")}).dropna()
    if options.get("bipartite"):
        table["dst"] = -1 - pd.factorize(table["dst"])[0]
    return as_log(table, is_ordered=not is_directed(name))


def made_up_log(seed=0, nodes=120, sessions=1500, start=1_700_000_000):
    """Over 60 days, senders write to a few friends at once in the daytime, and some friends answer within minutes."""
    rng, rows = np.random.default_rng(seed), []
    for sender in (nodes * rng.random(sessions) ** 2).astype(int):
        time = start // 86400 * 86400 + 86400 * rng.integers(sender % 30, 60) + rng.integers(8 * 3600, 18 * 3600)
        for friend in (sender + rng.zipf(1.6, rng.integers(1, 4))) % nodes:
            rows += [(sender, friend, time), *[(friend, sender, time + rng.integers(30, 900))] * rng.integers(2)]
    return as_log(pd.DataFrame(rows, columns=["src", "dst", "time"]))


def reach(log, is_directed=True):
    """A bit for each search. A node passes on only what it has had since an earlier time."""
    starts = {row: 1 << search for search, row in enumerate(np.arange(_SEARCHES) * len(log) // _SEARCHES)}
    has, arriving, now = [0] * (log[["src", "dst"]].max().max() + 1), [], None
    for row, (src, dst, time) in enumerate(zip(*(log[column].tolist() for column in log), strict=True)):
        if time != now:
            for node, searches in arriving:
                has[node] |= searches
            arriving, now = [], time
        has[src] |= starts.get(row, 0)
        arriving += [(dst, has[src]), *[(src, has[dst])] * (not is_directed)]
    return sum(searches.bit_count() for searches in has) / _SEARCHES / len(has)


def _window(rows):
    graph = igraph.Graph(edges=np.unique(np.sort(rows), axis=0))
    degrees = np.array(graph.degree())
    triangles = graph.transitivity_undirected(mode="zero") * np.sum(degrees * (degrees - 1)) / 6
    return np.count_nonzero(degrees), graph.ecount(), triangles


def in_periods(log, seconds):
    """The triangles whose pairs all have a row in one period: those that lead round, and the choices of three rows."""
    rows = log.assign(period=log["time"] // seconds)  # noqa: F841
    return duckdb.sql("""
        WITH pairs AS (
            SELECT period, least(src, dst) AS low, greatest(src, dst) AS high, count(*) AS n,
                bool_or(src < dst) AS up, bool_or(src > dst) AS down
            FROM rows GROUP BY ALL
        )
        SELECT coalesce(sum((a.up AND b.up AND c.down)::int + (a.down AND b.down AND c.up)::int), 0),
            coalesce(sum(a.n * b.n * c.n), 0)
        FROM pairs a
        JOIN pairs b ON (b.period, b.low) = (a.period, a.high)
        JOIN pairs c ON (c.period, c.low, c.high) = (a.period, a.low, b.high)
    """).fetchall()[0]


def sends_first(log):
    """Of the nodes that both send and receive."""
    sent, received = log.groupby("src")["time"].min().align(log.groupby("dst")["time"].min(), join="inner")
    return float((sent < received).mean()) if len(sent) else 0.0


def figures(log, with_paths=True, is_directed=True):
    """Reach and the triangles take longest, and go with the paths. Without direction, a path takes a row either way."""
    arcs, ends = log.groupby(["src", "dst"])["time"], log.melt("time", value_name="node").groupby("node")["time"]
    back = log.rename(columns={"src": "dst", "dst": "src"}).assign(reply=log["time"])
    replies = pd.merge_asof(log, back, on="time", by=["src", "dst"], direction="forward", allow_exact_matches=False)
    late = int(0.85 * len(log))
    found = {
        "time": log["time"],
        "arc_rows": arcs.size(),
        "node_rows": ends.size(),
        "sender_gap": log.groupby("src")["time"].diff().dropna(),
        "arc_gap": arcs.diff().dropna(),
        "lifetime": ends.max() - ends.min(),
        "hour_of_week": np.bincount((log["time"] // 3600 % 168).astype(int), minlength=168) / len(log),
        "top_share": ends.size().nlargest(max(ends.ngroups // 100, 1)).sum() / 2 / len(log),
        "new_rows": np.mean(np.unique(arcs.ngroup(), return_index=True)[1][arcs.ngroup()[late:]] >= late),
        "replied": np.mean(replies["reply"] - replies["time"] <= 3600),
    }
    found |= {"sends_first": sends_first(log)} if is_directed else {}
    if with_paths:
        found |= {"day_cycles": in_periods(log, 86400)[0], "hour_motifs": in_periods(log, 3600)[1]}
        windows = np.mean(list(map(_window, np.array_split(log[["src", "dst"]].to_numpy(), 20))), axis=0)
        found |= {"reach": reach(log, is_directed), **dict(zip(WINDOWS, windows, strict=True))}
    return found


def ks_distance(one, other):
    one, other = np.sort(one), np.sort(other)
    if np.isnan(one).any() or np.isnan(other).any():
        return np.nan
    if not (len(one) and len(other)):
        return float(len(one) != len(other))
    points = np.unique(np.append(one, other))
    return np.abs(
        np.searchsorted(one, points, "right") / len(one) - np.searchsorted(other, points, "right") / len(other)
    ).max()


def errors(found, real):
    gaps = {name: ks_distance(found[name], real[name]) for name in DISTRIBUTIONS}
    gaps["hour_of_week"] = np.abs(found["hour_of_week"] - real["hour_of_week"]).sum() / 2
    gaps |= {name: found[name] - real[name] for name in (*DIFFERENCES, "sends_first") if name in found}
    counted = (name for name in FACTORS if name in found and not real[name] <= _FEW_TRIANGLES)
    gaps |= {name: np.log2(max(found[name], 1) / real[name]) for name in counted}
    judged = [
        name for name in WINDOWS if name in found and (name != "window_triangles" or not real[name] <= _FEW_TRIANGLES)
    ]
    return gaps | {name: found[name] / real[name] - 1 for name in judged}


def mean_errors(by_seed):
    return {name: np.mean([gaps[name] for gaps in by_seed]) for name in by_seed[0]}


def misses(gaps):
    return {name: gap for name, gap in gaps.items() if not abs(gap) <= LIMITS[name]}


def with_shuffled_times(log):
    return as_log(log.assign(time=np.random.default_rng(0).permutation(log["time"])))
