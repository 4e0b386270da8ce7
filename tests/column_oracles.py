"""Tables with columns, and their measures by pandas and SciPy."""

from decimal import Decimal
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import stats

from tcl_spark import fit
from tests.event_oracles import LOGS, ks_distance, made_up_log
from tests.helpers import DATA

# The public tables: each one's columns.
EDGE_COLUMNS = {
    "Tokens": [3],
    "Bitcoin": ["weight"],
    "Hospital": [3, 4],
    "Bikes": ["Trip Duration", "User Type"],
    "Retail": ["Quantity", "UnitPrice", "Country"],
}
TWITCH = ["days", "views", "mature", "partner"]
LIMITS = {"values": 0.02, "columns": 0.08, "degree": 0.08, "sender": 0.1, "receiver": 0.1, "pair": 0.1}
LIMITS["neighbours"] = 0.08


def _name(column):
    return f"column_{column}" if isinstance(column, int) else column


@cache
def source_rows(name):
    path, options = LOGS[name]
    table = pd.read_csv(DATA / path, **({} if ".csv" in path else {"sep": r"\s+", "header": None}))
    rows = pd.DataFrame({end: table[options[end]] for end in ("src", "dst")})
    rows = rows.join(table[EDGE_COLUMNS[name]].rename(columns=_name)).dropna(subset=["src", "dst"])
    if options.get("bipartite"):
        rows["dst"] = -1 - pd.factorize(rows["dst"])[0]
    return rows.reset_index(drop=True)


def twitch():
    edges = pd.read_csv(DATA / "events/twitch-edges.csv.gz").set_axis(["src", "dst"], axis=1)
    return edges, pd.read_csv(DATA / "events/twitch-nodes.csv.gz").rename(columns={"new_id": "id"})[["id", *TWITCH]]


def made_up_payments(seed=0, **size):
    """Amounts depend on the payer and on its degree, fees on amounts, and countries on the payer alone."""
    log, rng = made_up_log(seed, **size), np.random.default_rng(seed)
    payers, rows = log["src"].to_numpy(), len(log)
    wealth, degrees = rng.normal(size=payers.max() + 1), degrees_of(log).loc[payers].to_numpy()
    amounts = np.round(np.exp(3 + wealth[payers] + 0.7 * np.log(degrees) + rng.normal(size=rows)), 2)
    amounts = np.where(rng.random(rows) < 0.1, 9.99, amounts)
    fees = pd.array(np.round(np.log1p(amounts) + rng.normal(size=rows)).astype(int), "Int32")
    fees[rng.random(rows) < 0.2] = pd.NA
    countries = rng.choice(["DE", "NA", "UK", "US"], len(wealth), p=[0.1, 0.2, 0.3, 0.4])[payers]
    return log.assign(amount=amounts, fee=fees, country=countries, is_refund=rng.random(rows) < 0.05)


def degrees_of(rows):
    pairs = np.unique(np.sort(rows[["src", "dst"]].to_numpy()), axis=0)
    return pd.Series(pairs.ravel()).value_counts() - 2 * pd.Series(
        pairs[pairs[:, 0] == pairs[:, 1], 0]
    ).value_counts().reindex(np.unique(pairs), fill_value=0)


def _ordered(real, found):
    """Both columns as numbers. A category counts as whether it is the source's commonest."""
    try:
        return [
            pd.Series(column.astype("Float64" if column.dtype != object else float), dtype=float)
            for column in (real, found)
        ], False
    except ValueError:
        return [(column == real.mode()[0]).astype(float).where(column.notna()) for column in (real, found)], True


def _distance(real, found):
    (one, other), is_category = _ordered(real, found)
    if is_category:
        shares = [column.value_counts(normalize=True, dropna=False) for column in (real, found)]
        if made_up := {name for name in shares[1].index if str(name).startswith("rare_")}:  # all of which count as one
            kept = set(shares[1].index) - made_up
            shares = [own.groupby(lambda name: name if name in kept else "rare", dropna=False).sum() for own in shares]
        return shares[0].sub(shares[1], fill_value=0).abs().sum() / 2
    return max(ks_distance(one.dropna(), other.dropna()), abs(one.isna().mean() - other.isna().mean()))


def _spearman(one, other):
    one, other = np.asarray(one, float), np.asarray(other, float)
    both = ~(np.isnan(one) | np.isnan(other))
    return stats.spearmanr(one[both], other[both]).statistic


def _explained(values, groups):
    ranks = values.rank()
    return ranks.groupby(groups).transform("mean")[ranks.notna()].var() / ranks.var()


def _row_figures(rows, columns):
    degrees, pairs = degrees_of(rows), np.sort(rows[["src", "dst"]].to_numpy())
    groups = {"sender": [rows["src"]], "receiver": [rows["dst"]], "pair": list(pairs.T)}
    found = {
        ("degree", name, end): _spearman(own, degrees[rows[end]])
        for name, own in columns.items()
        for end in ("src", "dst")
    }
    return found | {(kind, name): _explained(own, by) for name, own in columns.items() for kind, by in groups.items()}


def _node_figures(edges, nodes, columns):
    degrees, found = degrees_of(edges).reindex(nodes["id"]), {}
    ends = pd.Index(nodes["id"]).get_indexer(edges[["src", "dst"]].to_numpy().ravel()).reshape(-1, 2)
    for name, own in columns.items():
        found["degree", name] = _spearman(own, degrees)
        found["neighbours", name] = _spearman(own.to_numpy()[ends.ravel()], own.to_numpy()[ends[:, ::-1].ravel()])
    return found


def _errors(tables, names, figures):
    """Each figure's error. Its key begins with its kind."""
    both = [
        dict(zip(names, side, strict=True))
        for side in zip(*(_ordered(*(t[name] for t in tables))[0] for name in names), strict=True)
    ]
    real, found = (
        own(columns) | {("columns", *pair): _spearman(*map(columns.get, pair)) for pair in combinations(names, 2)}
        for own, columns in zip(figures, both, strict=True)
    )
    gaps = {("values", name): _distance(*(table[name] for table in tables)) for name in names}
    return gaps | {key: found[key] - real[key] for key in real}


def row_errors(real, found):
    names = [name for name in real if name not in ("src", "dst", "time")]
    return _errors(
        (real, found), names, [lambda columns, rows=rows: _row_figures(rows, columns) for rows in (real, found)]
    )


def node_errors(real, found):
    """Each graph is its edges and its nodes."""
    figures = [lambda columns, graph=graph: _node_figures(*graph, columns) for graph in (real, found)]
    return _errors((real[1], found[1]), list(real[1])[1:], figures)


def misses(gaps):
    return {key: gap for key, gap in gaps.items() if not abs(gap) <= LIMITS[key[0]]}


def every_type(rows=1200):
    """A third of each column is its first value, and a seventh is null. Some names need quotes."""
    rng, places = np.random.default_rng(0), np.arange(rows)

    def column(values, kind):
        values = [values[0] if place % 3 == 0 else value for place, value in enumerate(values)]
        return pa.array(values, kind, mask=places % 7 == 6)

    whole, days = rng.integers(-100, 100, rows).tolist(), rng.integers(20_000, size=rows).tolist()
    stamps = [day * 86_400_000_000 + 1_000_000 * number for day, number in zip(days, whole, strict=True)]
    columns = {
        "tiny": column(whole, pa.int8()),
        "small": column(days, pa.int16()),
        "degree": column(days, pa.int32()),
        "big": column([2**62 + 1 - day**4 for day in days], pa.int64()),
        "a.b": column(rng.random(rows).tolist(), pa.float32()),
        "price, net": column((1e-9 * rng.normal(size=rows)).tolist(), pa.float64()),
        "`cents`": column(
            [Decimal(day * number).scaleb(-2) for day, number in zip(days, whole, strict=True)], pa.decimal128(12, 2)
        ),
        '"wei"': column(
            [Decimal(day**6 * number + 1).scaleb(-18) for day, number in zip(days, whole, strict=True)],
            pa.decimal128(38, 18),
        ),
        "is <b>": column([number > 50 for number in whole], pa.bool_()),
        "day": column(days, pa.date32()),
        "at": column(stamps, pa.timestamp("us", "UTC")),
        "local": column(stamps, pa.timestamp("us")),
        "role": column([["=1+1", 'a, "b"', "é\nè", "007"][day % 4] for day in days], pa.string()),
    }
    return pa.table({"src": places % 50, "dst": 50 + places % 37, **columns})


def fitted(name):
    if name == "Twitch":
        path, options = (
            "events/twitch-edges.csv.gz",
            {"nodes": DATA / "events/twitch-nodes.csv.gz", "node_columns": TWITCH},
        )
    else:
        path, options = LOGS[name][0], LOGS[name][1] | {"edge_columns": EDGE_COLUMNS[name]}
    return fit(DATA / path, method="matched", engine="local", **options)


def errors_of(name, graph):
    """Against that public table."""
    edges, nodes = (graph.to_arrow(table).to_pandas() for table in ("edges", "vertices"))
    return node_errors(twitch(), (edges, nodes)) if name == "Twitch" else row_errors(source_rows(name), edges)


def leave_untuned(patch):
    for name, value in (("calibration._STEPS", 1), ("calibration._FAR_OFF", 9), ("hubs._MOST_MOVES", 50)):
        patch.setattr(f"tcl_spark.traits.columns.{name}", value)
