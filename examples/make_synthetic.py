"""Write the synthetic example files, which describe no real people: python examples/make_synthetic.py"""

import math
import random
from collections.abc import Iterable
from datetime import datetime, timedelta
from pathlib import Path

import networkx as nx

_TEAMS = ("design", "engineering", "sales", "support")
_CITIES = ("Graz", "Lyon", "Nantes", "Porto")
_PRICES = (2.5, 4.75, 12.0, 30.0)


def write(name: str, origin: str, rows: Iterable[Iterable[object]], separator: str = ",") -> None:
    lines = [f"# SYNTHETIC: {origin}. It describes no real people.", *(separator.join(map(str, row)) for row in rows)]
    (Path(__file__).parent / name).write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    draws, social = random.Random(1), nx.powerlaw_cluster_graph(1000, 4, 0.6, seed=1)
    write("synthetic.txt", "NetworkX's powerlaw_cluster_graph(1000, 4, 0.6, seed=1)", social.edges, " ")

    teams = nx.planted_partition_graph(len(_TEAMS), 75, 0.06, 0.006, seed=1)
    follows = [arc for arc in teams.to_directed().edges if draws.random() < 0.6]
    write("follows.csv", "arcs within and between four teams", [("follower", "followee"), *follows])
    write("people.csv", "the nodes of follows.csv", [("id", "team"), *((node, _TEAMS[node // 75]) for node in teams)])

    ratings = {(int(200 * draws.random() ** 2), int(300 * draws.random() ** 2)) for _ in range(1200)}
    write("ratings.csv", "skewed users and items", [("user_id", "item_id"), *sorted(ratings)])

    messages, start = [], datetime(2024, 1, 1)
    for one, other in draws.choices(follows, k=900):
        time = start + timedelta(days=draws.randrange(one % 30, 90), seconds=draws.randrange(8 * 3600, 18 * 3600))
        for _ in range(draws.choice([1, 1, 2, 4])):
            messages.append((time, one, other))
            time, one, other = time + timedelta(seconds=draws.randrange(20, 600)), other, one
    write("messages.csv", "exchanges along follows.csv", [("sent_at", "sender", "recipient"), *sorted(messages)])

    payments, wealth = [], [draws.gauss(3, 1) for _ in teams]
    for time, one, other in sorted(messages):
        amount = 9.99 if draws.random() < 0.1 else round(math.exp(draws.gauss(wealth[one], 0.7)), 2)
        channel = draws.choice(["card", "card", "wallet", ""] if amount < 50 else ["card", "transfer"])
        payments.append((time, one, other, amount, channel))
    write(
        "payments.csv", "payments along messages.csv", [("paid_at", "payer", "payee", "amount", "channel"), *payments]
    )
    accounts = [(node, round(draws.gauss(30 + node // 75 * 5, 6)), draws.random() < 0.3) for node in teams]
    write("accounts.csv", "the nodes of payments.csv", [("id", "age", "is_business"), *accounts])

    orders, words = [], ["please", "ring", "twice", "leave", "at", "the", "door", "gift", "wrap", "it", "thanks"]
    cities, prices = (draws.choices(own, k=len(teams)) for own in (_CITIES, _PRICES))
    for number, (time, buyer, seller) in enumerate(sorted(messages), 1001):
        seller, is_sent = buyer if draws.random() < 0.02 else seller, draws.random() < 0.8
        price = 9.99 if draws.random() < 0.1 else prices[seller]
        quantity, delay = 1 + int(draws.expovariate(price / 20)), timedelta(seconds=round(draws.expovariate(1 / 4e4)))
        note = " ".join(draws.sample(words, draws.randrange(3, 6))) if draws.random() < 0.2 else ""
        sale = price, quantity, round(price * quantity, 2), *(("sent", time + delay) if is_sent else ("open", ""))
        orders.append((time, buyer, seller, number, cities[buyer], *sale, note))
    header = ["ordered_at,buyer,seller,order_id,city,price,quantity,total,status,sent_at,note"]
    write("orders.csv", "orders along messages.csv", [header, *orders])

    Path(__file__).with_name("shop").mkdir(exist_ok=True)
    joined = [start + timedelta(seconds=draws.randrange(200 * 86400)) for _ in range(600)]
    plans = draws.choices(["free", "plus"], [3, 1], k=len(joined))
    users = [(101 + user, time, _CITIES[user // 150], plans[user]) for user, time in enumerate(joined)]
    write("shop/users.csv", "users, of whom some never order", [("id", "joined", "city", "plan"), *users])
    circles = nx.planted_partition_graph(40, 14, 0.35, 0.002, seed=1)
    friends = [draws.sample([101 + one, 101 + other], 2) for one, other in circles.edges]
    write("shop/friends.csv", "circles of friends", [("user_id", "friend_id"), *friends])
    kinds = ("books", "games", "music", "tools")
    products = [(f"P{number:03}", kinds[number % 4], draws.choice(_PRICES)) for number in range(200)]
    write("shop/products.csv", "products", [("sku", "kind", "price"), *products])
    bought = []
    for user in draws.choices(list(circles), [degree**2 for _, degree in circles.degree], k=3000):
        sku, _, price = products[draws.randrange(200) if draws.random() < 0.3 else user // 14 * 5 + draws.randrange(5)]
        time = joined[user] + timedelta(seconds=round(draws.expovariate(1 / 3e6)))
        quantity = draws.randint(1, 4 if plans[user] == "plus" else 2)
        bought.append((time, "" if draws.random() < 0.05 else 101 + user, sku, quantity, round(price * quantity, 2)))
    rows = [(number, *row) for number, row in enumerate(sorted(bought, key=lambda row: row[0]), 5001)]
    write("shop/orders.csv", "orders, much like those of friends", [["id,placed,user_id,sku,quantity,total"], *rows])
