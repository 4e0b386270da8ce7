"""What a pass over the input has found. Executors add the chunks' summaries up, so the driver gets one."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from tcl_spark.ingest.chunks import MOST_LISTED
from tcl_spark.shards.engines import wire
from tcl_spark.storage.checksums import sealed, unsealed

SUMMARIES = "summary binary"


@dataclass
class Summary:
    counts: Counter[str] = field(default_factory=Counter)
    files: list[str] = field(default_factory=list)  # that PyArrow wrote the chunks to

    @staticmethod
    def decode(data: Any) -> "Summary":
        counts, files = json.loads(bytes(unsealed(data, "a summary of the packed input")))
        return Summary(Counter(counts), files)

    def add(self, other: "Summary") -> None:
        self.counts.update(other.counts)
        self.files += other.files
        for prefix, most in MOST_LISTED.items():
            for key in sorted(key for key in self.counts if key.startswith(prefix))[most + 1 :]:
                del self.counts[key]

    def column(self) -> pa.Array:
        return wire.binary_column(sealed(json.dumps([self.counts, self.files]).encode()))


def summary_of(batches: Iterable[pa.RecordBatch]) -> Summary:
    total = Summary()
    for batch in batches:
        for data in wire.binary_values(batch.column("summary")):
            total.add(Summary.decode(data))
    return total


def add_summaries(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """One row of SUMMARIES for them all."""
    yield pa.record_batch([summary_of(batches).column()], ["summary"])
