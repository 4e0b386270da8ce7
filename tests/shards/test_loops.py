"""The compiled steps that all kernels share, against plain Python."""

from collections import Counter
from dataclasses import replace
from itertools import permutations

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare

from tcl_spark.generation.adjacency import commit
from tcl_spark.pipeline.plan import Options, make_plan
from tcl_spark.shards.arrays import contains, index_in, ints
from tcl_spark.shards.codec import EdgeCodec, Pair
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.exchange import inbox_of, post
from tcl_spark.shards.graph import LINK, NODE
from tcl_spark.shards.neighbours import has_links, links_to_runs, to_neighbours
from tests.helpers import histograms, model_of_degrees

nodes = st.builds(lambda shard, local: shard << NODE.low_bits | local, st.integers(0, 2), st.integers(0, 5))
neighbours = st.lists(st.sets(nodes).map(sorted), min_size=1, max_size=6)


def state_of(lists):
    return {"degrees": ints([len(own) for own in lists]), "neighbours": np.array(sum(lists, []), np.uint32)}  # noqa: RUF017


@given(st.lists(st.integers(0, 3), max_size=30), st.sampled_from(["?", "i2", "f4", "i8", "S3"]))
def test_mail_reaches_its_receivers_in_order(receivers, kind):
    values = np.arange(len(receivers)).astype(kind)
    mail = post(ints(receivers), 3, values=values)
    for shard in range(3):
        wanted = [value for value, receiver in zip(values.tolist(), receivers, strict=True) if receiver == shard]
        assert inbox_of(shard, [mail])["values"].tolist() == wanted


@given(neighbours, st.data())
def test_each_neighbour_hears_from_each_teller(lists, data):
    tellers = sorted(data.draw(st.sets(st.integers(0, len(lists) - 1))))
    parcels = to_neighbours(3, state_of(lists), ints(tellers), Pair(40), ints(tellers), ints(tellers) * -1.5)
    for shard in range(3):
        inbox = inbox_of(shard, [dict(enumerate(parcels))])
        wanted = [(node & 7, it, -1.5 * it) for it in tellers for node in lists[it] if node >> NODE.low_bits == shard]
        assert list(zip(inbox[0] >> 40, inbox[0] & 7, inbox[1], strict=True)) == wanted


@given(neighbours, st.lists(nodes, max_size=9))
def test_links_are_mailed_and_looked_up(lists, others):
    asked = [(local, other) for local in range(len(lists)) for other in others]
    found = has_links(state_of(lists), LINK.pack(*ints(asked).reshape(-1, 2).T))
    assert found.tolist() == [other in lists[local] for local, other in asked]
    places = np.arange(len(others))
    mail = links_to_runs(3, ints(others), places + 1, len(others) - 1 - places, ints(others), places=places)
    for shard in range(3):
        inbox, own = inbox_of(shard, [mail]), [at for at in places if others[at] >> NODE.low_bits == shard]
        rows = zip(inbox["places"], LINK.high(inbox["links"]), LINK.low(inbox["links"]), strict=True)
        assert list(rows) == [(at, others[at] & 7, later) for at in own for later in others[at + 1 :]]


@given(st.sets(st.integers(0, 2**64 - 1)), st.lists(st.integers(0, 2**64 - 1)))
def test_unsigned_hashes_are_found(held, others):
    asked = [*others, *held]
    found = contains(np.array(sorted(held), np.uint64), np.array(asked, np.uint64))
    assert found.tolist() == [value in held for value in asked]


@given(st.lists(st.integers(-(2**63), 2**63 - 1) | st.integers(0, 9)), st.lists(st.integers(-5, 20)))
def test_each_integer_is_found_where_it_first_is(known, others):
    asked = [*others, *known]
    assert index_in(ints(known), ints(asked)).tolist() == [known.index(it) if it in known else -1 for it in asked]


@given(histograms, st.integers(0, 300))
def test_a_node_is_drawn_by_its_stub(histogram, size):
    stubs = np.repeat(np.arange(histogram.nodes), histogram.per_node())
    assert np.array_equal(histogram.draw(Stream(1, "pi"), size), stubs[Stream(1, "pi").below(len(stubs), size)])


@settings(max_examples=50)
@given(
    st.lists(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7), st.integers(0, 3))), max_size=3),
    st.integers(0, 2),
)
def test_proposals_become_edges_once_and_the_oldest_go(steps, evict_below):
    layout = make_plan(model_of_degrees([3] * 8), Options(method="tcl")).layout
    layout, state, ages = replace(layout, shards=1, codec=EdgeCodec.plan(8, 1, 4)), {}, {}
    for rows in steps:
        queued = len(state.get("queue", ()))
        for one, other, age in sorted(rows, key=lambda row: row[2]):
            for arc in {(one, other), (other, one)}:
                queued += arc in ages or one == other
                if one != other:
                    ages.setdefault(arc, age)
        ages = {arc: age for arc, age in ages.items() if age >= evict_below}
        mail = layout.to_both_owners(*ints(rows).reshape(-1, 3).T)
        state = commit(layout, evict_below, 0, state, inbox_of(0, [mail])).state
        ends = np.repeat(np.arange(8), state["degrees"]), layout.codec.neighbours_in(state["entries"])
        found = zip(zip(*ends, strict=True), layout.codec.ages_in(state["entries"]), strict=True)
        assert list(found) == sorted(ages.items()) and len(state["queue"]) == queued


@given(st.lists(st.integers(1, 2**63 - 1), min_size=3, max_size=3))
def test_a_stream_draws_what_splitmix64_does(bounds):
    stream, published = Stream(0, "test"), [6457827717110365317, 3203168211198807973, 9817491932198370423]
    stream.generator[0] = 1234567
    assert stream.unit(3).tolist() == [(bits >> 11) / 2**53 for bits in published]
    stream.generator[0] = 1234567
    wanted = [bits * bound >> 64 for bits, bound in zip(published, bounds, strict=True)]
    assert stream.below_each(ints(bounds)).tolist() == wanted


def test_every_order_is_as_likely():
    stream = Stream(0, "test")
    counts = Counter(tuple(stream.order(4)) for _ in range(4800))
    assert counts.keys() == set(permutations(range(4))) and chisquare(list(counts.values())).pvalue > 0.001
