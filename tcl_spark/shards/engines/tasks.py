"""The Spark engine's executor side: rows in, kernels, rows out.

A row carries one shard's state, or a piece of what one sender has for one receiver under one tag.
"""

import functools
import gc
import sys
import uuid
import zipimport
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from tcl_spark.runtime.compiling import newly_compiled
from tcl_spark.runtime.errors import DamageError
from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.shards.codec import Pair
from tcl_spark.shards.engines import wire
from tcl_spark.shards.engines.base import Part, Rows, Writer
from tcl_spark.shards.engines.states import NO_STATE, Carrier, Filed, Loaded, shard_of_file
from tcl_spark.shards.exchange import Inbox, Kernel, Parcel, Spread, Step, inbox_of
from tcl_spark.storage.direct import DirectError, DirectFolder

MESSAGES = "route int, shard int, place long, tag string, data binary"
STORED = "shard int, data binary, report binary"
FILES = "file string, size long, rows long, checksum long"
ECHOES = "file string, failure string"
TOKEN = "token"
COMPILED = "@compiled"  # in a report: the loops that its worker had to compile
STATE_TAG = ""
NO_SHARD = -1
_ROWS_PER_BATCH = 1 << 16
_MAIL_PER_BATCH = 1 << 24  # values. An Arrow column holds under 2 GiB.
_PLACE = Pair(16)  # (sender, piece): the order of an inbox
_SENDER = Pair(20)  # of packed chunks: (task, its mailing)

Batches = Iterable[pa.RecordBatch]
Transform = Callable[[Batches], Batches]


@functools.cache
def _freeze(modules: int) -> None:
    gc.freeze()


def _spare_later_tasks() -> None:
    """Spare this worker two things that PySpark does for every task.

    It collects garbage, which takes 60 ms unless the imported modules are exempt. And before Spark 4.3 it has each zip
    importer read its archive's index again, which takes 300 ms. An import that needs one makes it anew.
    """
    _freeze(len(sys.modules))  # again whenever there are more, as when PyArrow has come to import pandas
    for path, importer in list(sys.path_importer_cache.items()):
        if isinstance(importer, zipimport.zipimporter):
            sys.path_importer_cache.pop(path, None)


def _received(carrier: Carrier, batches: Batches) -> Iterator[tuple[int, Loaded, Inbox]]:
    """Each shard of this task, with its inbox in order of sender whatever order the shuffle delivered."""
    _spare_later_tasks()
    rows: dict[int, list[tuple[str, int, memoryview]]] = defaultdict(list)
    for batch in batches:
        columns = [batch.column(name).to_pylist() for name in ("shard", "tag", "place")]
        for shard, tag, place, data in zip(*columns, wire.binary_values(batch.column("data")), strict=True):
            rows[shard].append((tag, place, data))
    if NO_SHARD in rows:
        raise DamageError("a stored state has lost its shard's number")
    for shard in sorted(rows):
        states, pieces = [], defaultdict(list)
        for tag, _, data in sorted(rows.pop(shard), key=lambda row: row[1]):
            if tag == STATE_TAG:
                states.append(data)
            else:
                name, kind, sent_as = tag.split(":")
                pieces[name, kind].append(np.frombuffer(data, sent_as))
        inbox = Inbox({name: np.concatenate(arrays, dtype=kind) for (name, kind), arrays in pieces.items()})
        yield shard, carrier.load(shard, states), inbox


def _messages(routes: Array, receivers: Array, place: int, tag: str, data: pa.Array) -> pa.RecordBatch:
    columns = [routes[receivers], receivers.astype(np.int32), np.full(len(data), place, np.int64)]
    return pa.record_batch([*columns, pa.repeat(tag, len(data)), data], ["route", "shard", "place", "tag", "data"])


def _mail_rows(routes: Array, sender: int, mail: dict[str, Parcel]) -> Iterator[pa.RecordBatch]:
    for tag, (values, bounds) in mail.items():
        for piece, start in enumerate(range(bounds[0], bounds[-1], _MAIL_PER_BATCH)):
            cuts = np.clip(bounds - start, 0, _MAIL_PER_BATCH)
            receivers, sent = np.flatnonzero(np.diff(cuts)), wire.narrowed(values[start : start + cuts[-1]])
            data = wire.binary_column(sent, np.append(cuts[receivers], cuts[-1]) * sent.itemsize)
            place = sender << _PLACE.low_bits | piece
            yield _messages(routes, receivers, place, f"{tag}:{values.dtype.str}:{sent.dtype.str}", data)


def task_number() -> int:
    from pyspark import TaskContext

    return task.partitionId() if (task := TaskContext.get()) else 0


def spread_chunks(read: Transform, spread: Spread, routes: Array, batches: Batches) -> Iterator[pa.RecordBatch]:
    """Each mailing is a sender of its own, so its tags stay aligned in whatever order the shuffle delivers them."""
    rows = (data for batch in read(batches) for data in wire.binary_values(batch.column("data")))
    for index, mail in enumerate(spread(wire.decode(data, "a chunk of the packed input") for data in rows)):
        yield from _mail_rows(routes, task_number() << _SENDER.low_bits | index, mail)
    # An empty state for every shard, so that one with no mail still runs.
    nothing = wire.binary_column(NO_STATE * len(routes), np.arange(len(routes) + 1) * len(NO_STATE))
    yield _messages(routes, np.arange(len(routes)), 0, STATE_TAG, nothing)


def _state_row(routes: Array, shard: int, row: bytearray) -> pa.RecordBatch:
    return _messages(routes, np.array([shard]), 0, STATE_TAG, wire.binary_column(row))


def unfile(wanted: dict[str, dict[str, Filed]], routes: Array, batches: Batches) -> Iterator[pa.RecordBatch]:
    """Turn state files that the JVM has read into rows. `wanted` has the arrays to take, by the file's own name."""
    for batch in batches:
        for path, data in zip(batch["path"].to_pylist(), wire.binary_values(batch["content"]), strict=True):
            file = path.rpartition("/")[2]
            arrays = {name: place.array_from(data[place.offset : place.end]) for name, place in wanted[file].items()}
            yield _state_row(routes, shard_of_file(file), wire.encode(arrays))


def exchange(kernel: Kernel, routes: Array, carrier: Carrier, stage: int, batches: Batches) -> Iterator[pa.RecordBatch]:
    """Run a kernel, and address its state to its own shard and its mail to the receivers."""
    for shard, loaded, inbox in _received(carrier, batches):
        step = kernel(shard, loaded.state, inbox)
        yield _state_row(routes, shard, carrier.save(shard, stage, step.state, loaded, is_last=False))
        yield from _mail_rows(routes, shard, step.mail)


def send(kernel: Kernel, routes: Array, carrier: Carrier, batches: Batches) -> Iterator[pa.RecordBatch]:
    """Run a kernel only for its mail, which goes to other shards than its own."""
    for shard, loaded, inbox in _received(carrier, batches):
        yield from _mail_rows(routes, shard, kernel(shard, loaded.state, inbox).mail)


def _run_whole(
    kernels: Sequence[Kernel], received: list[tuple[int, Loaded, Inbox]]
) -> Iterator[tuple[int, Loaded, Step]]:
    """Run a chain over shards that are all here, so that their mail needs no shuffle."""
    steps = [kernels[0](shard, loaded.state, inbox) for shard, loaded, inbox in received]
    for kernel in kernels[1:]:
        outboxes = [step.mail for step in steps]
        steps = [kernel(shard, step.state, inbox_of(shard, outboxes)) for shard, step in enumerate(steps)]
    return ((shard, loaded, steps[shard]) for shard, loaded, _ in received)


def finish(
    kernels: Sequence[Kernel], carrier: Carrier, stage: int, keep_state: bool, batches: Batches
) -> Iterator[pa.RecordBatch]:
    """Run the end of a chain. That is one kernel, unless this task has all the shards."""
    received = _received(carrier, batches)
    steps = ((shard, loaded, kernels[0](shard, loaded.state, inbox)) for shard, loaded, inbox in received)
    for shard, loaded, step in _run_whole(kernels, list(received)) if len(kernels) > 1 else steps:
        row = carrier.save(shard, stage, step.state, loaded, is_last=True) if keep_state else b""
        names = ", ".join(newly_compiled()).encode()
        report = step.report | ({COMPILED: np.frombuffer(names, np.uint8)} if names else {})
        payloads = map(wire.binary_column, (row, wire.encode(report)))
        yield pa.record_batch([pa.array([shard], pa.int32()), *payloads], ["shard", "data", "report"])


def report_arrays(names: Sequence[str], _: int, state: Arrays, __: Inbox) -> Step:
    return Step(state, report={name: state[name] for name in names})


def tables_of_states(rows: Rows, carrier: Carrier, batches: Batches) -> Iterator[pa.Table]:
    return (rows(shard, loaded.state) for shard, loaded, _ in _received(carrier, batches))


def tables_of_rows(batches: Batches) -> Iterator[pa.Table]:
    """Spark's batches are too small for a row group each."""
    return (pa.Table.from_batches([batch]) for batch in wire.enlarged(batches))


def table_rows(rows: Rows, carrier: Carrier, batches: Batches) -> Iterator[pa.RecordBatch]:
    for table in tables_of_states(rows, carrier, batches):
        yield from table.to_batches(_ROWS_PER_BATCH)


def table_files(
    tables: Callable[[Batches], Iterator[pa.Table]], write: Writer, batches: Batches
) -> Iterator[pa.RecordBatch]:
    for name, part in write(task_number(), tables(batches)).items():
        yield pa.record_batch([[value] for value in (name, *part)], ["file", *Part._fields])


def echo(folder: DirectFolder, batches: Batches) -> Iterator[pa.RecordBatch]:
    """Copy the driver's token to a new file. A failure is an answer, so that Spark does not retry it."""
    _spare_later_tasks()
    for _ in batches:
        name, failure = uuid.uuid4().hex, ""
        try:
            with folder.open(TOKEN) as source, folder.create(name) as target:
                target.write(source.readall())
        except DirectError as error:
            failure = str(error) or "it cannot open the folder"
        yield pa.record_batch([[name], [failure]], ["file", "failure"])
