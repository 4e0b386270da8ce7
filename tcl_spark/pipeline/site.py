"""Where a job runs: its engine, its paths, and a session that starts on first need."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from tcl_spark.model.model import example_at
from tcl_spark.runtime.checks import check_choice
from tcl_spark.runtime.errors import TclSparkError
from tcl_spark.runtime.options import option
from tcl_spark.runtime.progress import log
from tcl_spark.runtime.secrets import redact
from tcl_spark.runtime.session import active_session, get_session
from tcl_spark.runtime.settings import (
    Settings,
    apply_to_running,
    expects_cluster,
    is_submitted,
    setting_text,
    wants_connect,
)
from tcl_spark.storage.locate import PathLike, locate
from tcl_spark.storage.location import Location, has_scheme

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from tcl_spark.shards.engines.probe import Access
    from tcl_spark.storage.work import WorkFolder

ENGINES = ("spark", "local")


@dataclass
class Site:
    engine: str = option("spark", "local needs no Java", choices=ENGINES)
    spark: SparkSession | None = None
    work_dir: PathLike | None = option(None, "a folder for intermediates that all executors share", "URI")
    conf: Mapping[str, Any] | None = option(None, "Spark settings", "KEY=VALUE")
    verbose: bool = False
    tell: Callable[[str], None] = log.info  # takes the summaries
    reads_tables: bool = False
    has_own_session: bool = False  # whether this job has started Spark
    _is_set_up: bool = False
    _access: Access | None = None

    def __post_init__(self) -> None:
        check_choice("engine", self.engine, ENGINES)

    @property
    def is_local(self) -> bool:
        return self.engine == "local"

    @property
    def has_spark(self) -> bool:
        """Whether a session can be had without starting a JVM."""
        return bool(self.spark or active_session() or is_submitted() or wants_connect(self._settings))

    def session(self, reason: str = "") -> SparkSession:
        """`reason` says why a job on the local engine needs Spark all the same."""
        if self.spark is not None and not self._is_set_up:
            apply_to_running(self.spark, self._settings)
        elif self.spark is None:
            why = f"The local engine needs Spark here, because {reason}." if self.is_local and reason else None
            self.has_own_session = active_session() is None
            try:
                self.spark = get_session(self._settings, self.verbose, self.reads_tables)
            except TclSparkError as error:
                raise type(error)(" ".join(filter(None, [why, str(error)]))) from None
        self._is_set_up = True
        return self.spark

    def access(self, work: WorkFolder) -> Access:
        from tcl_spark.shards.engines.probe import Access

        self._access = Access(self.session(), work.folder, "the work folder", self._access)
        return self._access

    def locate(self, path: PathLike) -> Location:
        """Without a cluster's default file system in play, a plain path is local and needs no JVM to look at."""
        text = os.fspath(path)
        if example := example_at(text):
            return example
        if has_scheme(text) or self.spark or active_session() or expects_cluster(self._settings):
            return locate(text, partial(self.session, f"only Spark can open {redact(text)}"), self._settings)
        return locate(text, lambda: None)

    @cached_property
    def work_parent(self) -> Location | None:
        return self.locate(self.work_dir) if self.work_dir else None

    @property
    def _settings(self) -> Settings:
        return {key: setting_text(value) for key, value in (self.conf or {}).items()}
