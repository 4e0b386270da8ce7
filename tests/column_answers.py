"""What an analyst asks of the public tables and of their stand-ins, by pandas."""

from functools import cache

import numpy as np
import pandas as pd

from tcl_spark import fit
from tests.event_oracles import LOGS
from tests.helpers import DATA

FLIGHTS = "year,month,day,dep_time,sched_dep_time,dep_delay,arr_time,sched_arr_time,arr_delay,carrier,flight,origin"
FLIGHTS += ",air_time,distance,hour,minute"
PLANES = "year,type,manufacturer,model,engines,seats,speed,engine"


def fitted(name, **options):
    """With more columns than `column_oracles.fitted` has."""
    if name == "Bikes":
        path, options = LOGS[name][0], LOGS[name][1] | {"edge_columns": "Trip Duration,Stop Time,User Type"} | options
    else:
        path, options = "schemas/flights/flights.csv.gz", options | {"src": "tailnum", "dst": "dest", "null": "NA"}
        options |= {"bipartite": True, "skip_bad_rows": True}
        if name == "Flights":
            options |= {"time": "time_hour", "edge_columns": FLIGHTS}
        else:
            options |= {"nodes": DATA / "schemas/flights/planes.csv", "node_columns": PLANES}
    return fit(DATA / path, engine="local", **options)


@cache
def _retail():
    rows = pd.read_csv(DATA / LOGS["Retail"][0], parse_dates=["InvoiceDate"]).dropna(subset="CustomerID")
    return rows.rename(columns={"CustomerID": "src", "StockCode": "dst", "InvoiceDate": "time"})


def _sales(rows):
    prices = rows.groupby("dst")["UnitPrice"].agg(["size", "nunique"])
    months = (rows["Quantity"] * rows["UnitPrice"]).groupby(rows["time"].dt.to_period("M")).sum()
    return (
        months,
        prices["nunique"][prices["size"] >= 20].median(),
        (rows.groupby("src")["Country"].nunique() > 1).sum(),
    )


def retail(rows, scale):
    (real, _, _), (months, prices, customers) = _sales(_retail()), _sales(rows)
    return {
        "Retail: revenue": months.sum() / scale / real.sum() - 1,
        "Retail: a month's revenue, on average": (months.reindex(real.index, fill_value=0) / scale / real - 1)
        .abs()
        .mean(),
        "Retail: prices of a product, at the median": prices,
        "Retail: customers in two countries": customers / scale,
    }


@cache
def _capped_amounts():
    """At the tenth highest of the rows that have no sender and no receiver in common."""
    rows = pd.read_csv(DATA / LOGS["Tokens"][0], sep=" ", header=None, dtype={3: float}).sort_values(3, ascending=False)
    taken = []
    for src, dst, amount in rows[[0, 1, 3]].itertuples(index=False):
        taken += [] if any(src == one or dst == other for one, other, _ in taken) else [(src, dst, amount)]
        if len(taken) == 10:
            return rows[3].clip(upper=amount)
    raise AssertionError


def tokens(rows, scale):
    return {
        "Tokens: the sum of the amounts": rows["column_3"].astype(float).sum() / scale / _capped_amounts().sum() - 1
    }


def bikes(rows, scale):
    seconds = (rows["Stop Time"] - rows["time"]).dt.total_seconds()
    return {
        "Bikes: trips that do not stop after their duration": (
            (seconds != rows["Trip Duration"]) | (seconds < 0)
        ).sum(),
        "Bikes: round trips": (rows["src"] == rows["dst"]).mean(),
    }


def flights(rows, scale):
    local = rows["time"].dt.tz_convert("America/New_York").dt
    is_wrong = (rows["month"] != local.month) | (rows["day"] != local.day) | (rows["hour"] != local.hour)
    is_wrong |= rows["sched_dep_time"] != 100 * rows["hour"] + rows["minute"]
    is_wrong |= rows.groupby(["origin", "dst"])["distance"].transform("nunique") > 1
    return {"Flights: rows with a wrong month, day, hour, minute or distance": is_wrong.sum()}


def planes(nodes, scale):
    """A plane with a made-up name says nothing."""
    real, pair = pd.read_csv(DATA / "schemas/flights/planes.csv"), ["manufacturer", "model"]
    nodes = nodes.dropna(subset=pair)
    is_named = ~np.any([nodes[name].str.startswith("rare_") for name in pair], axis=0)
    is_seen = pd.MultiIndex.from_frame(nodes[pair]).isin(pd.MultiIndex.from_frame(real[pair]))
    return {"Planes: with an unseen maker and model": (is_named & ~is_seen).mean()}


ANSWERS = {"Retail": retail, "Tokens": tokens, "Bikes": bikes, "Flights": flights, "Planes": planes}


def answers_of(name, graph, scale):
    return ANSWERS[name](graph.to_pandas("vertices" if name == "Planes" else "edges"), scale)
