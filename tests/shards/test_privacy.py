"""The rule on what may be written, against NetworkX's maximum matching and a plain loop."""

import networkx as nx
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark.shards.privacy import Holders, disjoint_rows, made_up_names

# Some have over 64 rows of one value, beyond which `disjoint_rows` takes a second pass.
tables = st.builds(
    lambda seed, rows, values, nodes: np.random.default_rng(seed).integers(
        [[values], [nodes], [nodes]], size=(3, rows)
    ),
    st.integers(0, 2**32),
    st.integers(1, 400),
    st.sampled_from([1, 3, 40, 400]),
    st.sampled_from([5, 22, 1000]),
)


def most_disjoint(src, dst):
    """A row with one node at both ends is a node's own."""
    rows = [(one, other if other != one else -1 - one) for one, other in zip(src.tolist(), dst.tolist(), strict=True)]
    return len(nx.max_weight_matching(nx.Graph(rows), maxcardinality=True))


@given(tables)
def test_disjoint_rows_are_those_that_a_loop_would_take(table):
    taken, wanted = {}, []
    for row, (value, *ends) in enumerate(table.T.tolist()):
        earlier = taken.setdefault(value, [])
        if len(earlier) < 10 and not set(ends) & {node for pair in earlier for node in pair}:
            earlier.append(ends)
            wanted.append(row)
    assert disjoint_rows(*table).tolist() == wanted


@settings(max_examples=60)
@given(tables, st.integers(1, 50))
def test_every_range_has_ten_rows_with_no_node_in_common_besides_those_that_are_capped(table, width):
    values, places = np.unique(table[0] ** 2, return_inverse=True)
    holders, (src, dst) = Holders(places, tuple(table[1:])), table[1:]
    if (caps := holders.caps(len(values))) is None:
        assert most_disjoint(src, dst) < 20
        return
    ranges = holders.ranges(values, values // width, *caps)
    assert ranges.numbers[0] == 0 and set(np.diff(ranges.numbers)) <= {0, 1}
    for number in range(ranges.numbers[-1] + 1):
        rows = (ranges.numbers[places] == number) & (places >= ranges.low) & (places <= ranges.high)
        assert most_disjoint(src[rows], dst[rows]) >= 10


def test_the_caps_are_the_tenth_lowest_and_highest():
    assert Holders.of_nodes(np.ones(100, int)).caps(100) == (9, 90)
    assert Holders.of_nodes(np.ones(14, int)).caps(14) == (2, 11)
    assert Holders.of_nodes(np.ones(9, int)).caps(9) is None


def test_a_made_up_name_is_none_that_is_kept():
    is_enough, order = np.array([False, True, False]), np.array([2, 1, 0])
    assert made_up_names(["a", "rare_1", "b"], is_enough, order) == ["rare_3", "rare_1", "rare_2"]
    assert made_up_names([7, -1, 8], is_enough, order) == [-3, -1, -2]
