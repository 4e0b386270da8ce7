"""What tcl-spark is timed against. Each is a whole process; those on Spark get the same session settings."""

import subprocess
import sys
from importlib import resources
from typing import Any

from tcl_spark.runtime import machine


def _epinions_degrees(scale: str) -> list[int]:
    import numpy as np

    from tcl_spark import Model

    degrees, counts = np.array(
        Model.load(str(resources.files("tcl_spark") / "examples/epinions.json")).degree_histogram
    ).T
    return np.repeat(degrees, counts * int(scale))[::-1].tolist()


def networkit(scale: str) -> None:
    import networkit

    networkit.setNumberOfThreads(2)
    print(networkit.generators.ChungLuGenerator(_epinions_degrees(scale)).generate().numberOfEdges(), "edges")


def igraph(scale: str) -> None:
    import igraph

    igraph.set_random_number_generator(None)  # its C generator; the default calls back into Python
    print(igraph.Graph.Chung_Lu(_epinions_degrees(scale), loops=False).ecount(), "edges")


def lfr(source: str, output: str) -> None:
    """Read an edge list, fit LFR to it, generate and write."""
    import networkit

    networkit.setNumberOfThreads(2)
    networkit.setSeed(1, False)
    graph = networkit.graphio.SNAPGraphReader().read(source)
    graph.removeSelfLoops()
    generated = networkit.generators.LFRGenerator.fit(graph).generate()
    networkit.graphio.EdgeListWriter(" ", 0).write(generated, output)
    print(graph.numberOfEdges(), "edges read,", generated.numberOfEdges(), "written")


def kagen_half(scale: str, seed: str) -> None:
    import kagen

    nodes, edges = (size * int(scale) // 250 for size in (9_484_625, 50_717_500))  # half of Epinions x250
    graph = kagen.generate_rhg_nm(2.6, nodes, edges, int(seed))
    print(graph.num_edges() // 2, "edges")


def kagen(scale: str) -> None:
    """Without MPI it uses one core, so two processes make half of the edges each."""
    halves = [subprocess.Popen([sys.executable, "-m", __spec__.name, "kagen_half", scale, seed]) for seed in "12"]
    sys.exit(max([abs(half.wait()) for half in halves]))


def _spark(settings: dict[str, str] | None = None) -> Any:
    from tcl_spark.runtime.session import get_session

    return get_session(settings)


def random_pairs(edges: str, nodes: str, output: str) -> None:
    ends = [f"pmod(xxhash64(id, {salt}), {int(nodes)}) as {name}" for salt, name in enumerate(("src", "dst"))]
    _spark().range(int(edges)).selectExpr(*ends).write.option("parquet.enable.dictionary", "false").parquet(output)


def distinct(source: str) -> None:
    """With a heap in which it does not spill, or else it fails."""
    spark = _spark({"spark.driver.memory": f"{machine.memory_bytes() * 2 // 3 >> 20}m"})
    print(spark.read.parquet(source).distinct().count(), "rows")
    nothing = spark.sparkContext._gateway.new_array(spark._jvm.double, 0)
    stages = spark._jsc.sc().statusStore().stageList(None, False, False, nothing, spark._jvm.java.util.ArrayList())
    if any(stages.apply(index).diskBytesSpilled() for index in range(stages.size())):
        sys.exit("It spilled, so it is no fair peer on this machine.")


def duckdb_csv(source: str, output: str, *order: str) -> None:
    """Only the edges, in one file, and unchecked."""
    import duckdb

    edges = duckdb.read_parquet(f"{source}/*.parquet")
    (edges.sort(*order) if order else edges).write_csv(output)


def empty_job(output: str) -> None:
    _spark().range(1, numPartitions=1).write.parquet(output)


if __name__ == "__main__":
    machine.tune_process()
    peers = (networkit, igraph, lfr, kagen, kagen_half, random_pairs, distinct, duckdb_csv, empty_job)
    {job.__name__: job for job in peers}[sys.argv[1]](*sys.argv[2:])
