"""What every target is given, and what it must do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from tcl_spark.storage.locate import PathLike
from tcl_spark.storage.location import Location
from tcl_spark.storage.output import Stager
from tcl_spark.targets.source import Source

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


class Host(Protocol):
    """What a target asks of the place where its job runs."""

    @property
    def is_local(self) -> bool: ...

    @property
    def has_own_session(self) -> bool: ...

    @property
    def work_parent(self) -> Location | None: ...

    def session(self, reason: str = "") -> SparkSession: ...

    def locate(self, path: PathLike) -> Location: ...


@dataclass(frozen=True)
class Export:
    source: Source
    target: str  # as the user wrote it
    kind: str | None  # from --as
    overwrite: bool
    host: Host
    stager: Stager


class Target(ABC):
    kinds: ClassVar[tuple[str, ...]]  # the values of --as that choose it

    def __init__(self, job: Export) -> None:
        self.job, self.source = job, job.source

    @abstractmethod
    def publish(self) -> tuple[dict[str, Any], bool]:
        """Write it, unless that has been done. Returns the export's manifest, and whether it is new."""

    @abstractmethod
    def summary(self, manifest: dict[str, Any]) -> dict[str, str]:
        """The rows that say where it is, and what to do with it."""
