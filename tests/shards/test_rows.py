"""The relational operations on shards, beside pandas."""

from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark.relational.forests import cycles_in
from tcl_spark.schema.references import NULL, NUMBER, REAL, parent, status
from tcl_spark.shards.arrays import ints
from tcl_spark.shards.engines.local import LocalEngine
from tcl_spark.shards.exchange import Step
from tcl_spark.shards.rows import Fetched, Rows, coded
from tcl_spark.shards.sums import KEY

keys = st.lists(st.one_of(st.integers(-5, 20), st.integers(-(2**63), 2**63 - 1)), max_size=40).map(ints)
shard_counts = st.sampled_from([1, 2, 8])


class FixedEngine(LocalEngine):
    def resized(self, *_):
        return self


def dealt(columns, shards, shard, *_):
    return Step({name: values[shard::shards] for name, values in columns.items()})


def rows_of(shards, **columns):
    return Rows.made(FixedEngine(shards, 1), "rows", [partial(dealt, columns, shards)])


def frame_of(rows):
    return pd.concat(map(pd.DataFrame, rows.stored("finish").shards.handle))


@given(keys)
def test_keys_are_coded_as_they_first_occur(values):
    places, distinct = pd.factorize(values)
    assert [own.tolist() for own in coded(values)] == [distinct.tolist(), places.tolist()]


@settings(max_examples=40)
@given(keys, shard_counts)
def test_groups_have_the_sum_the_least_and_the_most(values, shards):
    numbers = np.arange(len(values)) * 7 % 11 - 5
    rows = rows_of(shards, **{KEY: values}, sum=numbers, min=numbers, max=numbers)
    found = frame_of(rows.grouped("group", len(values), {"sum": np.add, "min": np.minimum, "max": np.maximum}))
    wanted = pd.Series(numbers).groupby(values).agg(["sum", "min", "max"])
    assert found.set_index(KEY).sort_index().to_dict() == wanted.to_dict()


@settings(max_examples=40)
@given(keys, keys.map(np.unique), shard_counts)
def test_a_join_takes_the_other_rows_value_or_the_default(asked, held, shards):
    other = rows_of(shards, **{KEY: held}, value=np.arange(len(held)) / 2)
    rows = rows_of(shards, place=np.arange(len(asked)), asked=asked)
    found = frame_of(rows.joined("join", "asked", other, {"got": Fetched("value", -1)})).sort_values("place")
    values = dict(zip(held.tolist(), np.arange(len(held)) / 2, strict=True))
    assert found["got"].tolist() == [values.get(key, -1) for key in asked.tolist()]


def test_no_shard_gets_many_rows_where_every_shard_has_every_key(monkeypatch):
    sizes, superstep = [], LocalEngine._superstep

    def watched(self, states, kernel, *arguments):
        def counted(shard, state, inbox):
            sizes.append(max(map(len, inbox.values()), default=0))
            return kernel(shard, state, inbox)

        return superstep(self, states, counted, *arguments)

    monkeypatch.setattr("tcl_spark.shards.rows.shard_count", lambda rows: 1 << (rows // 1001).bit_length())
    monkeypatch.setattr(LocalEngine, "_superstep", watched)
    rows = Rows.made(LocalEngine(32, 1), "rows", [partial(dealt, {KEY: np.arange(32_000) // 32}, 32)])
    nodes = rows.grouped("group", 1000, {})
    assert rows.joined("join", KEY, nodes, {"found": Fetched(KEY)}).shards.reports.total("found") == 32_000
    assert max(sizes) < 2000


@settings(max_examples=60)
@given(st.integers(1, 40).flatmap(lambda n: st.lists(st.integers(-1, n - 1), min_size=n, max_size=n)), shard_counts)
def test_each_cycle_of_a_table_that_refers_to_itself_is_found_once(parents, shards):
    statuses = np.where(ints(parents) < 0, NULL, REAL)
    rows = rows_of(shards, **{NUMBER: np.arange(len(parents)), parent(0): ints(parents), status(0): statuses})
    cycles = nx.simple_cycles(nx.DiGraph([pair for pair in enumerate(parents) if pair[1] >= 0]))
    assert sorted(frame_of(cycles_in(rows, 0))[KEY]) == sorted(map(min, cycles))
