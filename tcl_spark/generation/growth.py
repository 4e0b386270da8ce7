"""A graph on its way to M edges. A method proposes edges, and this commits them and keeps count."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from tcl_spark.generation.adjacency import commit
from tcl_spark.generation.layout import Layout
from tcl_spark.runtime import progress
from tcl_spark.runtime.progress import log, timed
from tcl_spark.shards.engines.base import Engine, Shards
from tcl_spark.shards.exchange import Kernel


class Outcome(NamedTuple):
    """What became of one step's proposals."""

    placed: int
    repeats: int
    loops: int


class Growth:
    def __init__(self, engine: Engine, layout: Layout) -> None:
        self.engine, self.layout = engine, layout
        self.repeats = self.loops = 0
        self.seconds: dict[str, float] = {}
        self._graph: Shards | None = None

    @property
    def graph(self) -> Shards:
        assert self._graph is not None, "nothing has been proposed yet"
        return self._graph

    @contextmanager
    def phase(self, name: str, share: float = 1, steps: int = 1, weights: Sequence[float] = ()) -> Iterator[None]:
        """Time the block for the manifest. The other arguments are those of `progress.part`."""
        with timed(self.seconds, name), progress.part(share, steps, weights):
            yield

    def propose(self, name: str, kernels: Sequence[Kernel], evict_below: int = 0) -> Outcome:
        """Run kernels of which the last mails `layout.to_both_owners`. New pairs become edges; others are queued."""
        self._graph = self.engine.advance(name, self._graph, [*kernels, partial(commit, self.layout, evict_below)])
        total = self._graph.reports.total
        outcome = Outcome(total("accepted_ends") // 2, total("repeated_ends") // 2, total("loops"))
        self.repeats += outcome.repeats
        self.loops += outcome.loops
        log.info("%s: %s edges placed, %s ends queued", name, f"{outcome.placed:,}", f"{total('queued'):,}")
        return outcome
