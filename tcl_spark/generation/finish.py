"""Land on exactly M edges, whatever the method left, and hold the result while traits are added to it."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import or_
from typing import Any, NamedTuple

from tcl_spark.generation.collisions import CollisionStep
from tcl_spark.generation.growth import Growth
from tcl_spark.generation.misses import Miss
from tcl_spark.generation.settle import settle, tally
from tcl_spark.generation.tables import published
from tcl_spark.runtime.errors import TclSparkError
from tcl_spark.runtime.progress import log
from tcl_spark.shards.digests import combined
from tcl_spark.shards.engines.base import Reports, Shards
from tcl_spark.shards.exchange import Kernel, followed_by
from tcl_spark.storage.manifest import format_checksum

_FEW = 4  # so many go astray in any tiny graph


class _Step(NamedTuple):
    phase: str
    name: str
    kernels: Sequence[Kernel]


class SimpleGraph:
    """A shard has its nodes' `degrees`, and the `local` and `upper` end of each edge whose lower end it owns."""

    def __init__(self, growth: Growth, resolve: Callable[[CollisionStep], None]) -> None:
        self.layout, self._growth, self._shards = growth.layout, growth, growth.graph
        self.rows = self.layout.rows  # that are to be written
        self._warnings: list[str] = []
        self.misses: list[Miss] = []  # those of the warnings that may stop the job
        self.once_timed: list[Callable[[int], None]] = []  # called with a log's last time, once its rows have theirs
        self._reports = Reports({} for _ in range(self.layout.shards))
        with growth.phase("collisions", share=0.1, steps=4):
            self._collisions = CollisionStep(growth)
            resolve(self._collisions)
            kernels: list[Kernel] = [partial(settle, self.layout, self._collisions.settlement())]
        self._deferred = _Step("collisions", "settle", [*kernels, partial(tally, self.layout)])

    def advance(self, name: str, kernels: Sequence[Kernel]) -> Reports:
        """Run kernels now. The name up to any comma is that of their phase in the manifest."""
        self.defer(name, kernels)
        self._run(share=0.3)
        return self._shards.reports

    def defer(self, name: str, kernels: Sequence[Kernel]) -> None:
        """Run kernels whose reports are not needed. The last such also make the rows, which saves a step."""
        self._run(share=0.3)
        self._deferred = _Step(name.partition(",")[0], name, kernels)

    def ask(self, name: str, kernels: Sequence[Kernel]) -> Reports:
        """Run kernels only for their reports."""
        self._run(share=0.3)
        with self._growth.phase(name.partition(",")[0], share=0.1):
            return self._growth.engine.ask(name, self._shards, kernels)

    def _run(self, share: float) -> None:
        (phase, name, kernels), self._deferred = self._deferred, _Step("ids", "ids", [])
        if kernels:
            with self._growth.phase(phase, share):
                self._shards = self._growth.engine.advance(name, self._shards, kernels)
            self._reports = Reports(map(or_, self._reports, self._shards.reports))

    def warn(self, warning: str) -> None:
        log.warning("%s", warning)
        self._warnings.append(warning)

    def publish(self) -> tuple[Shards, dict[str, Any]]:
        """The shards with their rows, and the part of the manifest that describes them."""
        kernels = followed_by(self._deferred.kernels, partial(published, self.layout))
        self._deferred = self._deferred._replace(kernels=kernels)
        self._run(share=1)
        return self._shards, self._described(self._reports, self._collisions)

    def _described(self, reports: Reports, step: CollisionStep) -> dict[str, Any]:
        layout, filled, rows = self.layout, max(step.missing, 0), reports.total("edges")
        if rows != self.rows:
            raise TclSparkError(f"Generated {rows:,} edges instead of {self.rows:,}. This is a bug.")
        was_crowded = filled > max(layout.edges // 200, _FEW) or step.unserved > max(layout.edges // 25, _FEW)
        if was_crowded and reports.total("off_target") > layout.edges // 50:
            self.warn(
                f"The degrees are too dense to place as drawn: {step.unserved:,} edge ends found no partner and "
                f"{filled:,} edges join uniformly chosen pairs. The graph is valid, but its degrees are not the "
                "model's. A larger graph has more room, and at the source's size --method matched keeps them."
            )
        return {
            "counts": {
                layout.schema.nodes.count_key: layout.histogram.nodes,
                layout.relation.count_key: rows,
                "isolated_nodes": reports.total("isolated"),
                "nodes_at_target_degree": reports.total("on_target"),
                "max_degree": int(reports.column("max_degree").max()),
                **layout.counts,
            },
            layout.relation.checksum_key: format_checksum(
                combined(reports.column("checksum"), len(layout.relation.types))
            ),
            "collisions": {
                "repeats": self._growth.repeats + step.repeats,
                "self_loops": self._growth.loops,
                "placed_by_driver": len(step.added),
                "surplus_evicted": max(-step.missing, 0),
                "filled_uniformly": filled,
                "ends_unserved": step.unserved,
            },
            "warnings": self._warnings,
            "seconds": self._growth.seconds,
        }
