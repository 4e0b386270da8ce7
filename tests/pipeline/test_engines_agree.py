"""Every file of the public data, on both engines."""

from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import pytest

from tcl_spark import InputError, compare, fit, run
from tests.helpers import DATA, needs_data

NO_DATA = ("README.md", "expected.json")
MEASURED = ("structure", "typed")  # from the smallest graphs to the largest
FOLDERS = ("exports", "formats", "graphs", *MEASURED)


def outcome(source, out, engine):
    try:
        manifest = run(source, out, rounds=1, engine=engine)
    except InputError as refusal:
        return str(refusal)
    report = compare(source, engine=engine) if source.parent.name in MEASURED else None
    return (out / "model.json").read_text(), manifest["input"], manifest["checksum"], manifest["counts"], report


@needs_data
@pytest.mark.cluster
@pytest.mark.parametrize("folder", FOLDERS)
def test_the_same_model_edges_and_statistics_or_the_same_refusal(spark, tmp_path, folder):
    sources = sorted(path for path in (DATA / folder).iterdir() if path.name not in NO_DATA)

    def outcomes(source):
        return [outcome(source, tmp_path / engine / source.name, engine) for engine in ("local", "spark")]

    with ThreadPoolExecutor(3) as pool:  # one small job at a time would leave the cores idle
        found = dict(zip(sources, pool.map(outcomes, sources), strict=True))
    for source, (local, on_spark) in found.items():
        assert local == on_spark, source
    assert any(isinstance(local, tuple) for local, _ in found.values())


@pytest.mark.cluster
def test_the_same_calibration_on_several_shards(spark, many_shards):
    graph = nx.powerlaw_cluster_graph(300, 3, 0.5, seed=4)
    assert fit(graph, method="matched", engine="local") == fit(graph, method="matched")
