"""Threads in one process. NumPy releases the interpreter lock, so they run in parallel."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from tcl_spark.runtime import machine, progress
from tcl_spark.shards.arrays import Arrays
from tcl_spark.shards.engines.base import Reports, Sender, Shards
from tcl_spark.shards.exchange import Inbox, Kernel, Parcel, Spread, inbox_of

T = TypeVar("T")

# Up to this size the arrays are so short that threads lose more time waiting for the interpreter lock than they save.
_ONE_THREAD_EDGES = 1 << 16


class LocalEngine:
    def __init__(self, shards: int, threads: int) -> None:
        self.shards = shards
        self._threads = threads

    @staticmethod
    def resized(shards: int, edges: int) -> "LocalEngine":
        return LocalEngine(shards, machine.cores() if edges > _ONE_THREAD_EDGES else 1)

    def each(self, work: Callable[[int], T], count: int, reached: Callable[[float], None] = lambda _: None) -> list[T]:
        """The work for 0..count-1. `reached` hears of the share that is done."""
        results = []
        with ThreadPoolExecutor(self._threads) as pool:
            for result in (pool.map if self._threads > 1 else map)(work, range(count)):
                results.append(result)
                reached(len(results) / count)
        return results

    def advance(self, name: str, source: Shards | None, kernels: Sequence[Kernel]) -> Shards:
        states = source.handle if source else [{} for _ in range(self.shards)]
        return Shards(states, self._chain(states, kernels, []))

    def derive(
        self, name: str, source: Shards | None, kernels: Sequence[Kernel], senders: Sequence[Sender] = ()
    ) -> Shards:
        states = list(source.handle) if source else [{} for _ in range(self.shards)]
        return Shards(states, self._chain(states, kernels, [mail for it in senders for mail in self._mail_of(it)]))

    def _mail_of(self, sender: Sender) -> list[dict[str, Parcel]]:
        states = sender.shards.handle
        return self.each(lambda shard: sender.kernel(shard, states[shard], Inbox()).mail, len(states))

    def ask(self, name: str, source: Shards, kernels: Sequence[Kernel]) -> Reports:
        return self.derive(name, source, kernels).reports

    def discard(self, source: Shards) -> None:
        source.handle.clear()

    def fetch(self, source: Shards, names: Sequence[str]) -> list[Arrays]:
        return source.handle

    def load(self, chunks: list[Arrays], spread: Spread, kernels: Sequence[Kernel]) -> Shards:
        """Start from chunks that `spread` turns into mail. They are used up."""
        states: list[Arrays] = [{} for _ in range(self.shards)]
        outboxes = self.each(lambda _: next(spread(iter([chunks.pop()])), {}), len(chunks))
        return Shards(states, self._chain(states, kernels, outboxes))

    def _chain(self, states: list[Arrays], kernels: Sequence[Kernel], outboxes: list[dict[str, Parcel]]) -> Reports:
        """Run the kernels, replacing the states and the mail as they go."""
        reports = Reports()
        with progress.step(len(kernels)) as reached:
            for stage, kernel in enumerate(kernels):
                outboxes[:], reports = self._superstep(states, kernel, outboxes, partial(reached, stage))
        return reports

    def _superstep(
        self, states: list[Arrays], kernel: Kernel, outboxes: list[dict[str, Parcel]], reached: Callable[[float], None]
    ) -> tuple[list[dict[str, Parcel]], Reports]:
        def run(shard: int) -> tuple[dict[str, Parcel], Arrays]:
            step = kernel(shard, states[shard], inbox_of(shard, outboxes))
            states[shard] = step.state  # in place, so that the old state is freed shard by shard
            return step.mail, step.report

        results = self.each(run, self.shards, reached)
        return [mail for mail, _ in results], Reports(report for _, report in results)
