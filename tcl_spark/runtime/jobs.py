"""Name Spark's jobs, follow their tasks for the progress shown, and free their shuffle files."""

from __future__ import annotations

import gc
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from tcl_spark.runtime import progress
from tcl_spark.runtime.session import is_connect

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_POLL_SECONDS = 1.0
_RELEASE_SECONDS = 1.5  # Py4J tells the JVM once a second which objects Python has dropped


@contextmanager
def named_job(spark: SparkSession, name: str) -> Iterator[None]:
    """Name the block's jobs in the Spark UI."""
    if is_connect(spark):
        yield
        return
    context = spark.sparkContext
    previous = context.getLocalProperty("spark.job.description")
    context.setJobDescription(f"tcl-spark: {name}")
    try:
        yield
    finally:
        context.setLocalProperty("spark.job.description", previous)  # type: ignore[arg-type]


def _follow(spark: SparkSession, reached: Callable[[int, float], None], ended: threading.Event) -> None:
    seen: set[int] = set()
    while not ended.wait(_POLL_SECONDS):
        stage = None
        with suppress(Exception):  # Spark Connect does not tell, and a JVM that has died is the job's to report
            tracker = spark.sparkContext.statusTracker()
            stage = tracker.getStageInfo(max(tracker.getActiveStageIds()))
        if stage:
            seen.add(stage.stageId)
        reached(max(len(seen) - 1, 0), stage.numCompletedTasks / max(stage.numTasks, 1) if stage else 0)


@contextmanager
def followed_job(spark: SparkSession, name: str, stages: int = 1) -> Iterator[None]:
    """A named job that is also a step of the progress."""
    ended = threading.Event()
    with named_job(spark, name), progress.step(stages) as reached:
        if progress.running and progress.log.isEnabledFor(logging.INFO):
            threading.Thread(target=_follow, args=(spark, reached, ended), daemon=True).start()
        try:
            yield
        finally:
            ended.set()


def free_shuffles(spark: SparkSession, job_seconds: float) -> None:
    """Spark deletes a shuffle's files only once the garbage collectors of Python and then the JVM find it unused.

    One collection may come too early for that. So there are two, and more after a long job, which has much to free.
    """

    def collect_in_jvm() -> None:
        pause = _RELEASE_SECONDS
        with suppress(Exception):  # the session may have ended meanwhile
            while pause <= max(job_seconds / 2, 4 * _RELEASE_SECONDS):
                time.sleep(pause)
                spark._jvm.java.lang.System.gc()  # type: ignore[union-attr]
                pause *= 4

    if not is_connect(spark):
        gc.collect()
        threading.Thread(target=collect_in_jvm, daemon=True).start()
