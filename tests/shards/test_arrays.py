from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import InputError
from tcl_spark.shards.arrays import apportion, contains, ints, owners_at, starts_of
from tcl_spark.shards.codec import EdgeCodec, bit_counts, stable_order, summed_by_key
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.draws import Stream, scramble
from tcl_spark.shards.engines import wire
from tests.helpers import histograms


@given(st.integers(1, 3000), st.integers(0, 2**63 - 1))
def test_scramble_is_a_bijection(count, seed):
    assert sorted(scramble(np.arange(count), count, seed)) == list(range(count))


def test_scrambled_ids_say_nothing_about_degree():
    ids = scramble(np.arange(100_000), 100_000, 3)
    assert abs(np.corrcoef(ids, np.arange(100_000))[0, 1]) < 0.02
    assert abs(np.mean(ids[-2000:] % 2) - 0.5) < 0.05


def test_draws_follow_pi():
    histogram = Histogram(ints([1, 2, 7, 400]), ints([300, 50, 9, 1]))
    seen = np.bincount(histogram.draw(Stream(0, "test"), 2_000_000), minlength=histogram.nodes)
    expected = 2_000_000 * histogram.per_node() / histogram.stubs
    assert np.sum((seen - expected) ** 2 / expected) < 450  # chi-squared with 359 degrees of freedom


@given(histograms, st.sampled_from([1, 2, 8, 64]))
def test_shards_partition_the_nodes(histogram, shards):
    for shard in range(shards):
        assert histogram.of_shard(shard, shards).per_node().tolist() == histogram.per_node()[shard::shards].tolist()


@given(st.lists(st.integers(0, 10**18), min_size=1, max_size=20).filter(any), st.floats(0, 1))
def test_apportion_is_exact_and_within_the_weights(weights, share):
    total = min(int(sum(weights) * share), sum(weights), 2**62)
    parts = apportion(total, weights).tolist()
    assert sum(parts) == total
    assert all(0 <= part <= weight for part, weight in zip(parts, weights, strict=True))


@given(st.lists(st.one_of(st.integers(0, 5), st.integers(0, 2**63 - 1))))
def test_stable_order_and_bit_counts_agree_with_python(values):
    assert stable_order(ints(values)).tolist() == sorted(range(len(values)), key=values.__getitem__)
    assert bit_counts(np.array(values, np.uint64)).tolist() == [sum(v >> bit & 1 for v in values) for bit in range(64)]


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(-1, 9))), st.sampled_from([0, 30, 60]), st.integers(0, 40))
def test_sums_by_key_agree_with_python_whether_or_not_a_word_holds_both(rows, key_shift, value_shift):
    rows, sums = [(key << key_shift, value << value_shift) for key, value in rows], Counter()
    for key, value in rows:
        sums[key] += value
    assert np.column_stack(summed_by_key(*ints(rows).reshape(-1, 2).T)).tolist() == sorted(map(list, sums.items()))


@given(st.integers(1, 5000) | st.integers(2**31, 2**40), st.integers(0, 2**63 - 1))
def test_scrambled_ids_give_their_nodes_back(count, seed):
    nodes = np.arange(200) * count // 200
    assert np.array_equal(scramble(scramble(nodes, count, seed), count, seed, is_inverse=True), nodes)


@given(st.lists(st.integers(0, 3) | st.integers(0, 2**40), min_size=1).filter(any), st.sampled_from([10, 5000]))
def test_a_guide_table_finds_the_run_that_a_search_does(lengths, size):
    starts = starts_of(ints(lengths))
    positions = np.append(Stream(0, "positions").below(int(starts[-1]), size), starts[starts < starts[-1]])
    assert np.array_equal(owners_at(starts, positions), np.searchsorted(starts, positions, side="right") - 1)


def test_arrays_survive_the_wire():
    arrays = {"odd": np.arange(3, dtype=np.uint32), "none": ints(), "table": np.ones((2, 3)), "hollow": np.ones((0, 4))}
    for found in (wire.decode(wire.encode(arrays)), wire.decode_many(wire.encode_many([{}, arrays]))[1]):
        assert list(found) == list(arrays)
        assert all(found[k].dtype == v.dtype and np.array_equal(found[k], v) for k, v in arrays.items())


def test_the_packing_limit_is_checked():
    with pytest.raises(InputError, match="the limit is 63"):
        EdgeCodec.plan(nodes=10**13, shards=1 << 16, ages=8)


@given(st.integers(0, 40_000), st.integers(0, 70_000), st.sampled_from([50, 10**5, 2**62]))
@settings(max_examples=25)
def test_contains_agrees_with_numpy_for_few_questions_and_for_many(held, asked, bound):
    random = np.random.default_rng(held)
    ordered = np.sort(random.integers(-bound, bound, held))
    wanted = random.permutation(np.append(random.integers(-bound, bound, asked), ordered[: asked // 2]))
    assert np.array_equal(contains(ordered, wanted), np.isin(wanted, ordered))
