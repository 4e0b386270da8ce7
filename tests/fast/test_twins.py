"""Each of Numba's twins gives the bits and the types of its NumPy step."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from tcl_spark import Model, compare, generate
from tcl_spark.generation.adjacency import Adjacency
from tcl_spark.generation.layout import Layout
from tcl_spark.runtime.twins import CHOICES
from tcl_spark.schema.graph import Schema
from tcl_spark.shards.arrays import ints
from tcl_spark.shards.codec import EdgeCodec
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.graph import NODE, node_type
from tests.helpers import CHECKSUMS, FIXTURES, MODEL, ROOT, histograms

MODELS = ["version1", "version2", "version3-directed-labels", "version3-sides", "version4"]
seeds = st.integers(0, 2**32)
longs = st.integers(-(2**63), 2**63 - 1)
# Keys that fit 32 bits, keys that do not, and keys that fill all 63.
codecs = st.sampled_from([(64, 1, 1), (64, 4, 6), (2**30, 2, 6), (2**31, 4, 8)]).map(lambda plan: EdgeCodec.plan(*plan))


def bits(result):
    parts = result if isinstance(result, tuple) else [result]
    return [(part.dtype, part.shape, part.tolist() if part.dtype == object else part.tobytes()) for part in parts]


def assert_alike(name, *arguments):
    assert bits(CHOICES[name].twin(*arguments)) == bits(CHOICES[name].step(*arguments))


@given(
    st.lists(longs), st.lists(longs), st.integers(0, 9000), st.booleans(), st.sampled_from(["i8", "u8", "u4"]), seeds
)
def test_contains(members, others, questions, is_sorted, kind, seed):
    rng = np.random.default_rng(seed)
    ordered = np.sort(np.append(ints(members), rng.integers(0, 5000, rng.choice([0, 30, 3000]))).astype(kind))
    wanted = rng.choice(np.append(ints([*members, *others]), np.arange(-9, 5009)), questions).astype(kind)
    wanted = np.sort(wanted) if is_sorted else wanted
    assert_alike("shards.contains", ordered, wanted)
    assert CHOICES["shards.contains"].step(ordered, wanted).tolist() == np.isin(wanted, ordered).tolist()


@given(st.data(), st.sampled_from([1, 4, 255]), st.sampled_from(["?", "i1", "u4", "f4", "i8", "f8", "M8[s]", "U3"]))
def test_by_receiver(data, shards, kind):
    receivers = data.draw(arrays.arrays(np.uint8, st.integers(0, 50), elements=st.integers(0, shards) | st.just(255)))
    strided = data.draw(arrays.arrays(kind, 2 * len(receivers)))[::2]
    assert_alike("shards.by_receiver", receivers, shards, strided, np.arange(len(receivers)))


@given(st.lists(st.integers(0, 9)), st.sampled_from([1, 4, 256, 512]), st.sampled_from([0, 0.5, 1]), seeds)
def test_to_neighbours(degrees, shards, share, seed):
    rng, ends = np.random.default_rng(seed), sum(degrees)
    others = NODE.pack(rng.integers(shards, size=ends), rng.choice([0, 5, 2**NODE.low_bits - 1], ends))
    state = {"degrees": ints(degrees), "neighbours": others.astype(node_type(shards))}
    tellers = np.flatnonzero(rng.random(len(degrees)) < share)
    columns = [tellers, *(rng.integers(-(2**63), 2**63, len(tellers)).astype(kind) for kind in ("i2", "u4", "u8"))]
    assert_alike("shards.to_neighbours", shards, state, tellers, *columns)
    bounds, nodes, senders, *_ = CHOICES["shards.to_neighbours"].step(shards, state, tellers, *columns)
    rows = zip(NODE.pack(np.repeat(np.arange(shards), np.diff(bounds)), nodes).tolist(), senders.tolist(), strict=True)
    edges = zip(others.tolist(), np.repeat(np.arange(len(degrees)), ints(degrees)).tolist(), strict=True)
    told = [(other, holder) for other, holder in edges if holder in tellers]
    assert list(rows) == sorted(told, key=lambda edge: edge[0] >> NODE.low_bits)


@given(st.lists(st.tuples(st.integers(0, 9), longs)), st.sampled_from(["u4", "u8"]))
def test_union_by_node(rows, kind):
    nodes, masks = ints(rows).reshape(-1, 2).T
    assert_alike("measure.union_by_node", nodes.astype(np.uint32), masks.astype(kind), 10)


@given(arrays.arrays(np.uint64, st.tuples(st.integers(0, 40), st.just(2))))
def test_hash_words(rows):
    assert_alike("shards.hash_words", *rows.T)


@given(histograms, st.sampled_from([1, 10**9]), st.integers(0, 3), st.integers(0, 5000), seeds)
def test_nodes_of_stubs(histogram, scale, shard, size, seed):
    """A shard's histogram may have classes without a node."""
    own = replace(histogram, counts=(histogram.counts + 3) * scale).of_shard(shard, 4)
    own = replace(own, counts=own.counts * (np.arange(len(own.counts)) % 3 != 1))
    stubs = np.append(np.random.default_rng(seed).integers(0, own.stubs, size), [0, own.stubs - 1])
    assert_alike("shards.nodes_of_stubs", own, stubs)


@given(codecs, st.integers(0, 200), st.booleans(), seeds)
def test_to_owners(codec, size, has_one_age, seed):
    rng, nodes = np.random.default_rng(seed), 1 << codec.key.low_bits - codec.entry.low_bits
    ends = rng.choice(np.append(rng.integers(0, nodes, 9), nodes - 1), (2, size))
    ages = rng.integers(0, 1 << codec.entry.low_bits, None if has_one_age else size)
    assert_alike("generation.to_owners", codec, *ends, ages)


@given(codecs, st.tuples(*[st.integers(0, 150)] * 3), st.integers(0, 3), seeds)
def test_merge(codec, sizes, evict_below, seed):
    rng, nodes = np.random.default_rng(seed), 1 << codec.key.low_bits - codec.entry.low_bits
    others = np.append(rng.integers(0, nodes, 20), nodes - 1)
    held, proposals = (
        codec.pack(rng.integers(0, 9, size), rng.choice(others, size), rng.integers(0, 1 << codec.entry.low_bits, size))
        for size in sizes[:2]
    )
    held = held[np.unique(codec.without_age(held), return_index=True)[1]]
    state = {"degrees": np.bincount(codec.key.high(held), minlength=10).astype(np.uint32)}
    layout = Layout(Histogram(ints([1]), ints([nodes])), 1 << codec.node.low_bits, codec, 0, 0, Schema.of_graph())
    graph = Adjacency(layout, 0, state | {"entries": codec.entries_of(held)})
    assert_alike("generation.merge", graph, proposals, rng.permutation(held)[: sizes[2] // 9], evict_below)


def test_every_call_in_a_job(at_once, eight_shards, many_shards, monkeypatch):
    """The geometric steps take a graph half way through its building, so whole jobs draw their arguments."""
    calls = Counter()

    def checked(name, twin, step):
        def both(*arguments):
            calls[name] += 1
            result = twin(*arguments)
            assert bits(result) == bits(step(*arguments)), name
            return result

        return both

    for name, choice in CHOICES.items():
        monkeypatch.setattr(choice, "twin", checked(name, choice.twin, choice.step))

    @settings(max_examples=12)
    @given(st.sampled_from(MODELS), st.sampled_from([0.3, 1, 2.5]), seeds)
    def job(name, scale, seed):
        generate(Model.load(FIXTURES / name), method="matched", scale=scale, seed=seed, engine="local")

    job()
    generate(Model.load(MODEL), engine="local")
    compare(ROOT / "examples/synthetic.txt", engine="local")
    assert set(calls) == set(CHOICES)


@pytest.mark.parametrize(
    ("key", "model", "scale"),
    [
        ("tcl", MODEL, "300"),
        *((f"matched, {name}", name, "1") for name in ("example:epinions-matched", "example:gnutella30-matched")),
    ],
)
def test_a_stored_model_keeps_its_edges_and_the_manifest_names_the_twins(at_once, tmp_path, caplog, key, model, scale):
    caplog.set_level("INFO", "tcl_spark")
    method = "matched" if "matched" in key else "tcl"
    manifest = generate(Model.load(model), method=method, scale=int(scale), engine="local").write(tmp_path / "out")
    assert manifest["checksum"] == CHECKSUMS[key][scale]
    assert "generation.merge" in manifest["numba_steps"]
    assert ("geometric.offers" in manifest["numba_steps"]) == (method == "matched")
    assert f"steps that Numba ran: {', '.join(manifest['numba_steps'])}" in caplog.messages
