"""What a plan will need, from bytes per edge that benchmarks/scale.py checks against real runs."""

import math
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from tcl_spark.generation.layout import Layout
from tcl_spark.generation.tables import shard_rows
from tcl_spark.methods.base import Costs, Sizes
from tcl_spark.pipeline.plan import Plan
from tcl_spark.runtime import machine
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.exchange import TASK_EDGES
from tcl_spark.tables.files import write_file
from tcl_spark.tables.options import FileOptions
from tcl_spark.traits.base import EdgeCosts
from tcl_spark.traits.events.trait import Time

_MIB, _GIB = 1 << 20, 1 << 30
_PYTHON_BASE = 200 * _MIB
_SUGGESTED_HOURS = 0.25
_EXECUTOR_CORES = 4
_BLOCK = 4096
_BYTES_PER_SHUFFLE_BLOCK = 16  # an allowance for what the driver keeps of each


@dataclass(frozen=True)
class Estimate:
    """Bytes."""

    worker_memory: int  # one Python worker, of which an executor runs one per core
    heap_per_core: int
    shuffle: int  # written over the whole job
    scratch: int  # shuffle files and the work folder at their peak
    jvm_shuffle: int  # those two on the JVM's path
    jvm_scratch: int
    output: int
    local_memory: int  # the local engine's whole process


def _trait_costs(plan: Plan) -> list[EdgeCosts]:
    return [trait.costs(plan.layout) for trait in plan.traits]


def _costs(plan: Plan) -> tuple[Sizes, Costs]:
    edges, nodes = plan.layout.edges, plan.layout.histogram.nodes
    state = 2 * edges * np.dtype(plan.layout.codec.entry_type).itemsize + 4 * nodes
    sizes = Sizes(edges, state, settled=edges * (8 if nodes <= 2**32 else 16) + 4 * nodes)
    costs = plan.method.costs(sizes)
    for step in _trait_costs(plan):
        costs = replace(
            costs,
            shuffle=costs.shuffle + step.shuffle * edges,
            scratch=max(costs.scratch, step.scratch * edges),
            core_seconds_per_million_edges=costs.core_seconds_per_million_edges + step.core_microseconds,
            carried=costs.carried + step.carried * edges,
            carried_at_once=max(costs.carried_at_once, step.carried * edges),
        )
    return sizes, costs


def core_hours(plan: Plan) -> float:
    return _costs(plan)[1].core_seconds_per_million_edges * plan.layout.edges / 1e6 / 3600


def submit_flags(plan: Plan) -> str:
    return submit_flags_for(estimate(plan), core_hours(plan), plan.layout.shards)


def submit_flags_for(needs: Estimate, hours: float, shards: int) -> str:
    """Executors for about a quarter of an hour's run, if the shards can keep so many cores busy."""
    wanted = min(max(hours / _SUGGESTED_HOURS, 2), shards)
    cores = min(math.ceil(wanted), _EXECUTOR_CORES)
    heap = math.ceil(cores * needs.heap_per_core / _GIB)
    overhead = math.ceil(cores * needs.worker_memory / _GIB + heap / 10)
    driver = 2 + math.ceil(_BYTES_PER_SHUFFLE_BLOCK * shards**2 / _GIB - 0.5)
    return (
        f"--num-executors {math.ceil(wanted / cores)} --executor-cores {cores} --executor-memory {heap}g "
        f"--conf spark.executor.memoryOverhead={overhead}g --driver-memory {driver}g"
    )


@lru_cache(1)
def count_files(plan: Plan, files: FileOptions) -> tuple[int, int]:
    """Of all tables, if each shard is a task. Also the folders of the periods."""
    layout, events = plan.layout, next((it for it in plan.traits if isinstance(it, Time)), None)
    folders = events.periods(files.partition_by, layout.rows) if events and files.partition_by else 0
    sizes = map(layout.rows_in, layout.schema.tables)
    count = sum(-(-rows // files.rows_per_file) if files.rows_per_file else layout.shards for rows in sizes)
    return count + max(folders - 1, 0), folders


def _bytes_of_a_file(layout: Layout, output_format: str) -> int:
    """Of edges, with one row: nearly all header or footer."""
    row = shard_rows(layout, layout.relation, 0, dict.fromkeys(layout.relation.keys, np.zeros(1, np.int64)))
    return write_file(pa.BufferOutputStream(), iter([row]), layout.relation, output_format, with_checksum=False).size


def on_disk(size: int, files: int, folders: int) -> int:
    """Each file and each folder takes whole blocks."""
    return _BLOCK * (folders + files * math.ceil(size / files / _BLOCK))


def estimate(plan: Plan, files: FileOptions | None = None) -> Estimate:
    """Without `files`, the output is that of the rows alone."""
    layout, edges, output_format = plan.layout, plan.layout.edges, files.format if files else "parquet"
    of_files = count_files(plan, files)[0] * _bytes_of_a_file(layout, output_format) if files else 0
    nodes = layout.histogram.nodes
    shard_edges = (edges + layout.repeats) // layout.shards + layout.histogram.max_degree // 2
    task_edges = max(shard_edges, min((edges + layout.repeats) // 2, TASK_EDGES * 3 // 4))
    sizes, costs = _costs(plan)
    kernel = costs.memory_per_shard_edge
    held = costs.local_memory_per_edge + sum(step.memory for step in _trait_costs(plan))
    in_task = max((step.in_task for step in _trait_costs(plan)), default=0) * edges / layout.shards
    digits = len(str(nodes))
    per_id = min(8.0, 2 + 0.13 * nodes.bit_length()) if output_format == "parquet" else digits + 1
    per_row = (1.75 if output_format == "parquet" else 2) * per_id
    of_traits = edges * sum(step.parquet if output_format == "parquet" else step.text for step in _trait_costs(plan))
    return Estimate(
        worker_memory=_PYTHON_BASE + kernel * shard_edges + 20 * task_edges + int(in_task),
        heap_per_core=512 * _MIB + 64 * task_edges,
        shuffle=int(costs.shuffle),
        scratch=int(costs.scratch),
        jvm_shuffle=int(costs.shuffle + costs.carried),
        jvm_scratch=int(costs.scratch + costs.carried_at_once),
        output=int(per_row * plan.edges + per_id * nodes + of_traits + of_files),
        local_memory=_PYTHON_BASE
        + int(sizes.state + held * edges)
        + kernel * shard_edges * min(machine.cores(), layout.shards),
    )


def readable(size: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if size < 1024:
            return f"{size:.1f} {unit}"
        size /= 1024
    return f"{size:.1f} PiB"


def previewed(plan: Plan, files: FileOptions) -> dict[str, Any]:
    """A dry run's result."""
    size: dict[str, Any] = {"nodes": plan.layout.histogram.nodes, "edges": plan.edges, "shards": plan.layout.shards}
    size |= {name: count for name, count in plan.counts.items() if name != "communities"}
    needs = {
        "bytes": asdict(estimate(plan, files)),
        "files": count_files(plan, files)[0],
        "core_hours": core_hours(plan),
    }
    return size | {"max_degree": plan.layout.histogram.max_degree, **needs, "spark_submit": submit_flags(plan)}


def check_fits_in_memory(needed: int, edges: int) -> None:
    present = machine.memory_bytes()
    if needed > machine.usable_memory():
        raise InputError(
            f"The local engine would need about {readable(needed)} for {edges:,} edges, and this machine has "
            f"{readable(present)}. Use --engine spark, which keeps the graph on disk."
        )
