"""Made-up schemas with every kind of key."""

import json

import numpy as np
import pandas as pd

START = pd.Timestamp("2023-01-01")


def write_schema(folder, tables, kind="parquet"):
    """Each table is its rows, or None, and its keys in the file."""

    def as_toml(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{json.dumps(key)} = {json.dumps(it)}" for key, it in value.items()) + " }"
        return json.dumps(value)

    folder.mkdir(parents=True, exist_ok=True)
    lines = []
    for name, (rows, keys) in tables.items():
        if rows is not None:
            getattr(rows, f"to_{kind}")(folder / f"{name}.{kind}", index=False)
            keys = {"path": f"{name}.{kind}", **keys}
        lines += [f"[tables.{name}]", *(f"{key} = {as_toml(value)}" for key, value in keys.items())]
    (folder / "schema.toml").write_text("\n".join(lines) + "\n")
    return folder / "schema.toml"


def skewed(rng, weights, size):
    return rng.choice(len(weights), size, p=weights / weights.sum())


def later(rng, times, hours):
    return (
        pd.DatetimeIndex(times) + pd.to_timedelta(rng.exponential(hours * 3600, len(times)).astype(int), "s")
    ).as_unit("us")


def with_nulls(rng, values, share, kind="Int64"):
    return pd.Series(values, dtype=kind).mask(rng.random(len(values)) < share)


def store(size=600, seed=0):
    """Invoices whose lines repeat their customer, public and fixed parents, a key that is a reference, and no rows."""
    rng = np.random.default_rng(seed)
    regions = pd.DataFrame({"code": [f"R{n:02}" for n in range(12)], "tax": np.arange(12) / 100})
    busy, level = rng.lognormal(0, 1, size), rng.integers(0, 3, size)
    customers = pd.DataFrame(
        {"id": (7000 + np.arange(size)).astype(np.int32), "joined": later(rng, [START] * size, 2000)}
    )
    customers["region"] = with_nulls(
        rng, regions.code.to_numpy()[skewed(rng, np.arange(12.0, 0, -1), size)], 0.1, "string"
    )
    customers["level"] = np.array(["bronze", "silver", "gold"])[level]
    profiles = pd.DataFrame({"customer": customers.id[rng.random(size) < 0.6]})
    profiles["age"] = rng.integers(20, 60, len(profiles))
    products = pd.DataFrame({"sku": [f"sku-{n:05}" for n in range(size)], "price": rng.integers(1, 40, size) * 0.5})
    buyers = skewed(rng, busy, 3 * size)
    invoices = pd.DataFrame({"number": 1 + np.arange(3 * size), "customer": customers.id.to_numpy()[buyers]})
    invoices["till"] = rng.integers(0, 30, 3 * size)
    invoices["issued"] = later(rng, customers.joined.to_numpy()[buyers], 800)
    invoices["discount"] = level[buyers] * 10 + rng.integers(0, 3, 3 * size)
    of_lines = np.repeat(np.arange(3 * size), rng.integers(1, 5, 3 * size))
    bought = skewed(rng, rng.lognormal(0, 1, size), len(of_lines))
    lines = pd.DataFrame({"invoice": 1 + of_lines, "sku": products.sku.to_numpy()[bought]})
    lines["sku"] = lines.sku.mask(bought % 25 == 0, "gone-" + pd.Series(bought).astype(str))
    lines["customer"], lines["supplier"] = invoices.customer.to_numpy()[of_lines], bought // 12
    lines["sent_to"], lines["quantity"] = regions.code.to_numpy()[bought % 5], rng.integers(1, 6, len(lines))
    lines["total"] = lines.quantity * products.price.to_numpy()[bought]
    tags = pd.DataFrame({"sku": products.sku.to_numpy()[rng.integers(0, size, 3 * size)]})
    tags["tag"] = skewed(rng, 1 / np.arange(2, 42), 3 * size)
    returns = pd.DataFrame({"invoice": pd.Series([], dtype="int64"), "reason": pd.Series([], dtype="string")})
    of_line = {"invoice": "invoices", "sku": "products", "customer": "customers", "supplier": "suppliers"}
    return {
        "regions": (regions, {"key": "code", "public": True}),
        "customers": (customers, {"key": "id", "time": "joined", "references": {"region": "regions"}}),
        "profiles": (profiles, {"key": "customer", "references": {"customer": "customers"}}),
        "products": (products, {"key": "sku"}),
        "invoices": (
            invoices,
            {"key": "number", "time": "issued", "references": {"customer": "customers", "till": "tills"}},
        ),
        "lines": (lines, {"references": of_line | {"sent_to": "regions"}}),
        "tags": (tags.drop_duplicates(), {"references": {"sku": "products", "tag": "words"}}),
        "returns": (returns, {"references": {"invoice": "invoices"}}),
        "tills": (None, {"scale": 1}),
        "words": (None, {"scale": 1}),
    }


def forum(size=600, seed=0):
    """Threads, a chain of managers, tables that refer to each other, and two references of which one is set."""
    rng = np.random.default_rng(seed)
    staff = pd.DataFrame({"id": np.arange(size), "boss": (np.arange(size) * rng.random(size)).astype(int)})
    staff["team"] = rng.integers(0, size // 10, size)
    teams = pd.DataFrame({"id": np.arange(size // 10), "lead": rng.choice(size, size // 10, replace=False)})
    posts = pd.DataFrame({"id": np.arange(size), "author": skewed(rng, rng.lognormal(0, 1, size), size)})
    posts["day"] = later(rng, [START] * size, 4000).date
    count, parents = 5 * size, np.full(5 * size, -1)
    topics, times = rng.integers(0, size, count), np.zeros(count, "datetime64[us]")
    gaps = rng.exponential(9000, count).astype("timedelta64[s]") + 1
    for row in range(count):
        if row and rng.random() < 0.7:
            parents[row] = rng.integers(max(row - 40, 0), row)
            topics[row] = topics[parents[row]]
        times[row] = (times[parents[row]] if parents[row] >= 0 else np.datetime64(posts.day[topics[row]])) + gaps[row]
    replies = pd.DataFrame(
        {"id": np.arange(count), "post": topics, "author": skewed(rng, rng.lognormal(0, 1, size), count)}
    )
    replies["parent"], replies["at"] = pd.Series(parents, dtype="Int64").mask(parents < 0), times
    is_of_post = rng.random(count) < 0.4
    likes = pd.DataFrame({"post": pd.Series(rng.integers(0, size, count), dtype="Int64").where(is_of_post)})
    likes["reply"] = pd.Series(rng.integers(0, count, count), dtype="Int64").mask(is_of_post)
    likes["user"] = rng.integers(0, size, count)
    return {
        "staff": (staff, {"key": "id", "references": {"boss": "staff", "team": "teams"}}),
        "teams": (teams, {"key": "id", "references": {"lead": "staff"}}),
        "posts": (posts, {"key": "id", "time": "day", "references": {"author": "staff"}}),
        "replies": (
            replies,
            {"key": "id", "time": "at", "references": {"post": "posts", "author": "staff", "parent": "replies"}},
        ),
        "likes": (likes, {"references": {"post": "posts", "reply": "replies", "user": "staff"}}),
    }


def social(size=600, seed=0):
    """Friends who buy the same things, on invoices that have no table."""
    rng = np.random.default_rng(seed)
    busy = rng.lognormal(0, 0.7, size)
    one = skewed(rng, busy, 5 * size)
    other = (one + rng.integers(1, 12, len(one))) % size
    ids = rng.permutation(size)
    one, other = ids[one], ids[other]
    friends = pd.DataFrame({"one": np.minimum(one, other), "other": np.maximum(one, other)}).drop_duplicates()
    buyers = skewed(rng, busy, 3 * size)
    of_lines = np.repeat(np.arange(len(buyers)), rng.geometric(0.35, len(buyers)))
    orders = pd.DataFrame(
        {"user": ids[buyers[of_lines]], "item": (buyers[of_lines] + rng.integers(0, 10, len(of_lines))) % size}
    )
    orders["invoice"], orders["at"] = 5000 + of_lines, later(rng, [START] * len(buyers), 2000)[of_lines]
    return {
        "friends": (friends, {"references": {"one": "users", "other": "users"}}),
        "orders": (orders, {"time": "at", "references": {"user": "users", "item": "items", "invoice": "invoices"}}),
    }
