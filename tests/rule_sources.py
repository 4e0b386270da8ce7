"""Made-up tables whose rows keep rules, and a check of each rule by pandas."""

from functools import cache

import numpy as np
import pandas as pd

from tests.event_oracles import made_up_log

CITIES = {"Lyon": "FR", "Nantes": "FR", "Porto": "PT", "Braga": "PT", "Graz": "AT", "Linz": "AT"}
FOREVER = pd.Timestamp("2199-12-31")
WORDS = ["please", "ring", "twice", "leave", "at", "the", "door", "gift", "wrap", "it", "a", "thanks"]


@cache
def orders(seed=0, nodes=400, sessions=2500):
    """Sellers have a usual price, and everybody has a city. One row breaks some of the rules."""
    log, rng = made_up_log(seed, nodes, sessions), np.random.default_rng(seed)
    size, (src, dst) = len(log), log[["src", "dst"]].to_numpy().T
    rows = log.assign(time=pd.to_datetime(log["time"], unit="s"))
    cities, prices = rng.choice(list(CITIES), nodes), rng.choice([0.99, 2.5, 4.75, 12.0, 30.0, 99.9], (2, nodes))
    rows["from_city"], rows["to_city"] = cities[src], cities[dst]
    rows["country"] = rows["from_city"].map(CITIES)
    rows["price"] = prices[(rng.random(size) < 0.1).astype(int), dst]
    rows["quantity"] = 1 + rng.poisson(30 / (1 + rows["price"]))
    rows["gross"] = (rows["price"] * rows["quantity"]).round(2)
    rows["discount"] = (rows["gross"] * rng.random(size) * (rng.random(size) < 0.4)).round(2)
    rows["net"] = (rows["gross"] - rows["discount"]).round(2)
    rows["tax"] = (0.19 * rows["net"]).round(2)
    rows["status"] = rng.choice(["sent", "open", "lost"], size, p=[0.7, 0.2, 0.1])
    rows["sent_at"] = (rows["time"] + pd.to_timedelta(rng.exponential(9000, size).round(), "s")).where(
        rows["status"] == "sent"
    )
    rows["valid_to"] = (rows["time"].dt.floor("D") + pd.to_timedelta(rng.integers(9, size=size), "D")).where(
        rng.random(size) < 0.9, FOREVER
    )
    rows["hour"] = rows["time"].dt.tz_localize("UTC").dt.tz_convert("Europe/Paris").dt.hour
    rows["weekday"] = rows["time"].dt.day_name()
    rows["order_id"] = np.arange(size) + 5000
    rows["basket"] = [f"B{number:05}" for number in rows.groupby(["src", "time"]).ngroup()]
    rows["note"] = [" ".join(rng.choice(WORDS, rng.integers(4, 12))) if rng.random() < 0.7 else None for _ in src]
    rows.loc[7, ["net", "country"]] = -5, "DE"
    return rows


def _undecided(rows, key, column):
    return rows.groupby(key)[column].transform("nunique") > 1


def broken(rows):
    """The rows that break each rule of `orders`."""
    ends = pd.concat(
        [rows[[end, f"{way}_city"]].set_axis(["node", "city"], axis=1) for end, way in (("src", "from"), ("dst", "to"))]
    )
    found = {
        "a node has one city": _undecided(ends, "node", "city"),
        "a city has its country": rows["country"] != rows["from_city"].map(CITIES),
        "gross": (rows["price"] * rows["quantity"] - rows["gross"]).abs() > 0.0051,
        "net": (rows["gross"] - rows["discount"] - rows["net"]).abs() > 1e-6,
        "tax": (0.19 * rows["net"] - rows["tax"]).abs() > 0.0051,
        "discount": (rows["discount"] > rows["gross"]) | (rows["discount"] < 0),
        "sent_at is null": rows["sent_at"].isna() != (rows["status"] != "sent"),
        "sent_at": rows["sent_at"] < rows["time"],
        "valid_to": ~(
            (rows["valid_to"] - rows["time"].dt.floor("D")).dt.days.between(0, 9) | (rows["valid_to"] == FOREVER)
        ),
        "hour": rows["hour"] != rows["time"].dt.tz_localize("UTC").dt.tz_convert("Europe/Paris").dt.hour,
        "weekday": rows["weekday"] != rows["time"].dt.day_name(),
        "order_id": rows["order_id"].duplicated(),
        "basket": _undecided(rows, "basket", "src") | _undecided(rows, "basket", "time"),
    }
    return {rule: int(own.sum()) for rule, own in found.items() if own.any()}
