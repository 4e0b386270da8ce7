"""The measures of a schema in DuckDB's SQL, and join queries that run unchanged on a source and on an output."""

from itertools import combinations
from pathlib import Path

import duckdb
import numpy as np
from scipy import stats

try:
    import tomllib
except ImportError:
    import tomli as tomllib

LIMITS = {"rows": 0.01, "repeated_keys": 0, "null": 0.01, "orphan": 0.01, "before_parent": 0.01, "distinct": 0.03}
LIMITS |= {"per_parent": 0.05, "counts": 0.1, "triangles": 0.15, "cross": 0.25}
# Each gives one number that does not grow with the size.
QUERIES = {
    "flights": {
        "seats on a flight": "SELECT avg(seats) FROM flights JOIN planes USING (tailnum)",
        "miles of large planes": "SELECT avg(distance) FROM flights JOIN planes USING (tailnum) WHERE seats > 150",
        "flights to the Pacific zone": "SELECT avg((tz = -8)::int) FROM flights JOIN airports ON dest = faa",
        "Boeing's share at Delta": """SELECT avg((manufacturer = 'BOEING')::int) FROM flights
            JOIN planes USING (tailnum) JOIN airlines USING (carrier) WHERE name LIKE 'Delta%'""",
        "minutes in the air to the west": """SELECT avg(air_time) FROM flights JOIN airports ON dest = faa
            WHERE lon < -100""",
    },
    "shop": {
        "invoices of a customer": """SELECT count(DISTINCT InvoiceNo) / count(DISTINCT CustomerID) FROM orders
            WHERE CustomerID IS NOT NULL""",
        "median value of an invoice": """SELECT median(value) FROM
            (SELECT sum(Quantity * UnitPrice) AS value FROM orders GROUP BY InvoiceNo)""",
        "lines that were ordered before": """SELECT avg((InvoiceDate > first)::int) FROM orders JOIN (SELECT CustomerID,
            StockCode, min(InvoiceDate) AS first FROM orders GROUP BY ALL) USING (CustomerID, StockCode)""",
        "customers who return within 30 days": """WITH days AS (SELECT DISTINCT CustomerID, InvoiceDate::date AS day
            FROM orders WHERE CustomerID IS NOT NULL) SELECT count(DISTINCT b.CustomerID) / count(DISTINCT a.CustomerID)
            FROM days a LEFT JOIN days b ON a.CustomerID = b.CustomerID AND b.day - a.day BETWEEN 1 AND 30""",
        "lines at the product's usual price": """SELECT avg((UnitPrice = usual)::int) FROM orders
            JOIN (SELECT StockCode, mode(UnitPrice) AS usual FROM orders GROUP BY ALL) USING (StockCode)""",
    },
    "travel": {
        "answers within a day": """SELECT avg((a.CreationDate - q.CreationDate < INTERVAL 1 DAY)::int)
            FROM posts a JOIN posts q ON a.ParentId = q.Id""",
        "comments on answers": "SELECT avg((p.PostTypeId = 2)::int) FROM comments c JOIN posts p ON c.PostId = p.Id",
        "posts by users of 1,000 reputation": """SELECT avg((Reputation >= 1000)::int)
            FROM posts JOIN users u ON OwnerUserId = u.Id""",
        "score of questions with 3 answers": """SELECT avg(Score) FROM posts q
            JOIN (SELECT ParentId FROM posts GROUP BY ALL HAVING count(*) >= 3) a ON a.ParentId = q.Id""",
        "comments by the post's own author": """SELECT avg((UserId = OwnerUserId)::int)
            FROM comments c JOIN posts p ON c.PostId = p.Id""",
    },
    "yelp": {
        "reviews that a friend shares": """SELECT count(DISTINCT (a.user_id, a.business_id)) / (SELECT count(*) FROM
            reviews) FROM reviews a JOIN friends f USING (user_id)
            JOIN reviews b ON b.user_id = f.friend_id AND b.business_id = a.business_id""",
        "reviews by users of 10 friends": """SELECT count(*) / (SELECT count(*) FROM reviews) FROM reviews
            JOIN (SELECT user_id FROM friends GROUP BY ALL HAVING count(*) >= 10) USING (user_id)""",
        "categories of a reviewed business": """SELECT count(*) / (SELECT count(*) FROM reviews)
            FROM reviews JOIN categories USING (business_id)""",
        "cities that a user has reviewed in": """SELECT avg(cities) FROM (SELECT count(DISTINCT city_id) AS cities
            FROM reviews JOIN businesses USING (business_id) GROUP BY user_id)""",
        "stars of businesses with 100 reviews": """SELECT avg(stars) FROM reviews
            JOIN (SELECT business_id FROM reviews GROUP BY ALL HAVING count(*) >= 100) USING (business_id)""",
    },
}


class Database:
    """A schema's source, or with `output` the tables that were made from it."""

    def __init__(self, schema, output=None):
        self.declared = tomllib.loads(Path(schema).read_text())["tables"]
        self.tables = {name: table for name, table in self.declared.items() if "path" in table}
        self.db = duckdb.connect(config={"autoinstall_known_extensions": False})
        for name, table in self.tables.items():
            path = Path(schema).parent / table["path"]
            rows = f"read_csv('{path}', nullstr=['', '{table.get('null', '')}'], sample_size=-1)"
            rows = f"'{path}'" if path.suffix == ".parquet" else rows
            rows = f"read_parquet('{output}/tables/{name}/**/*.parquet', hive_partitioning=0)" if output else rows
            self.db.execute(f'CREATE TABLE "{name}" AS FROM {rows}')

    def one(self, query):
        return self.db.execute(query).fetchone()[0]

    def columns(self, table):
        return [row[:2] for row in self.db.execute(f'DESCRIBE "{table}"').fetchall()]

    def grows(self, name):
        table = self.declared.get(name, {})
        return not (table.get("public") is True or "scale" in table)

    @property
    def references(self):
        return [(name, *item) for name, it in self.tables.items() for item in it.get("references", {}).items()]

    def keys(self, name):
        if name in self.tables:
            return f'(SELECT "{self.tables[name]["key"]}" AS k FROM "{name}")'
        parts = (f'SELECT "{column}" AS k FROM "{table}"' for table, column, it in self.references if it == name)
        return f"(SELECT DISTINCT k FROM ({' UNION ALL '.join(parts)}) WHERE k IS NOT NULL)"

    def per_parent(self, table, column, parent):
        counted = f'(SELECT "{column}" AS k, count(*) AS n FROM "{table}" GROUP BY ALL)'
        query = f"SELECT coalesce(n, 0) AS n FROM {self.keys(parent)} LEFT JOIN {counted} USING (k) ORDER BY k"
        return self.db.execute(query).fetchnumpy()["n"]

    def _of_references(self, found):
        for table, column, parent in self.references:
            name, own = f"{table}.{column}", f'"{table}" c'
            found["null"][name] = self.one(f'SELECT avg(("{column}" IS NULL)::int) FROM {own}')
            joined = f'{own} LEFT JOIN {self.keys(parent)} p ON c."{column}" = p.k'
            found["orphan"][name] = self.one(f'SELECT avg((c."{column}" IS NOT NULL AND k IS NULL)::int) FROM {joined}')
            if self.grows(parent) and self.grows(table):
                found["per_parent"][name] = self.per_parent(table, column, parent)
            child, other = self.tables[table], self.tables.get(parent, {})
            if "time" in child and "time" in other:
                found["before_parent"][name] = self.one(
                    f'SELECT avg((c."{child["time"]}" < p."{other["time"]}")::int) '
                    f'FROM {own} JOIN "{parent}" p ON c."{column}" = p."{other["key"]}"'
                )
        for one, other in combinations(self.references, 2):
            names = [f"{table}.{column}" for table, column, _ in (one, other)]
            if one[2] == other[2] and found["per_parent"].keys() >= set(names):
                counts = list(map(found["per_parent"].get, names))
                found["counts"]["~".join(names)] = stats.spearmanr(*counts)[0] if all(map(np.ptp, counts)) else np.nan

    def _of_pairs(self, found):
        ends = {name: list(it.get("references", {}).items())[:2] for name, it in self.tables.items()}
        ends = {name: own for name, own in ends.items() if len(own) == 2}
        pairs = {
            name: f'(SELECT "{one}" AS a, "{other}" AS b FROM "{name}" WHERE a IS NOT NULL AND b IS NOT NULL)'
            for name, ((one, _), (other, _)) in ends.items()
        }
        for name, ((_, kind), (_, other_kind)) in ends.items():
            found["distinct"][name] = self.one(f"SELECT count(DISTINCT (a, b)) / count(*) FROM {pairs[name]}")
            if kind == other_kind:
                edges = f"WITH e AS (SELECT DISTINCT least(a, b) u, greatest(a, b) v FROM {pairs[name]} WHERE a <> b)"
                found["triangles"][name] = self.one(
                    f"{edges} SELECT count(*) FROM e x JOIN e y ON x.v = y.u JOIN e z ON z.u = x.u AND z.v = y.v"
                )
                for table in (table for table, own in ends.items() if own[0][1] == kind != own[1][1]):
                    found["cross"][f"{name}~{table}"] = self.one(
                        f"{edges}, r AS (SELECT DISTINCT * FROM {pairs[table]}) "
                        "SELECT count(*) FROM e JOIN r x ON x.a = u JOIN r y ON y.a = v AND y.b = x.b"
                    )

    def measures(self):
        found = {name: {} for name in LIMITS}
        for name, table in self.tables.items():
            found["rows"][name] = self.one(f'SELECT count(*) FROM "{name}"')
            if "key" in table:
                found["repeated_keys"][name] = self.one(
                    f'SELECT count(*) - count(DISTINCT "{table["key"]}") FROM "{name}"'
                )
        self._of_references(found)
        self._of_pairs(found)
        return found


def errors(source, wanted, found, scale):
    """By measure and subject. A small parent or count is not judged."""
    result = {name: {} for name in LIMITS}
    for name, subjects in wanted.items():
        for subject, value in subjects.items():
            got = found[name][subject]
            if value is None or np.isnan(value).all():  # There are no such rows.
                assert got is None or np.isnan(got).all(), (name, subject)
                continue
            if name == "per_parent":
                if len(value) >= 500:
                    result[name][subject] = stats.ks_2samp(value, got, method="asymp").statistic
            elif name in ("rows", "triangles", "cross"):
                if name == "rows" or value >= 1000:
                    result[name][subject] = (
                        got / (value * (scale if source.grows(subject) else 1)) - 1 if value else got
                    )
            elif name != "counts" or len(wanted["per_parent"][subject.partition("~")[0]]) >= 500:
                result[name][subject] = got - value
    return result


def misses(found):
    return {
        f"{name} of {subject}": round(float(error), 3)
        for name, subjects in found.items()
        for subject, error in subjects.items()
        if not np.abs(error) <= LIMITS[name]
    }
