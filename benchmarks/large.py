"""The matched method on sources of millions of edges, at their own size, for docs/fidelity.md."""

from collections.abc import Iterator

import numpy as np
import pyarrow.parquet as pq

import tcl_spark
from benchmarks.baselines import simple
from benchmarks.graphs import HEADINGS, QUERIES, arguments, shown
from benchmarks.harness import print_table
from tcl_spark.shards.arrays import Array
from tests.helpers import DATA, joined_copies, local_edges, source_edges
from tests.oracles import errors, queries, structure

_JOINING_EDGES = 50


def sources() -> Iterator[tuple[str, Array]]:
    crawl = np.column_stack(pq.read_table(DATA / "structure/cnr-2000.parquet").columns)
    yield "cnr-2000", simple(crawl.astype(np.int64))
    yield "DBLP x3", joined_copies(source_edges("structure/com-dblp.txt.gz"), 3, _JOINING_EDGES)
    yield "Epinions x6", joined_copies(source_edges("graphs/soc-Epinions1.txt.gz"), 6, _JOINING_EDGES)


def main() -> None:
    arguments(__doc__)
    rows, columns = [], HEADINGS | QUERIES
    for name, real in sources():
        edges = local_edges(tcl_spark.fit(real, method="matched", engine="local"), method="matched")
        gaps = errors(*(structure(graph) | queries(graph) for graph in (edges, real)))
        rows.append([name, f"{len(real):,}", *(shown(key, gaps[key]) for key in columns)])
    print_table(["One seed", "Edges", *columns.values()], rows)


if __name__ == "__main__":
    main()
