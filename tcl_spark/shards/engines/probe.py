"""Find out whether the executors' Python can use a folder by itself."""

import re
import uuid
from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeVar

from pyspark.sql import SparkSession

from tcl_spark.runtime.failures import full_text, is_spark_failure, known_failure, root_cause
from tcl_spark.runtime.jobs import followed_job, named_job
from tcl_spark.runtime.progress import log
from tcl_spark.runtime.secrets import redact
from tcl_spark.runtime.session import setting_of
from tcl_spark.shards.engines import tasks
from tcl_spark.shards.engines.parallelism import parallelism
from tcl_spark.storage.damage import naming_damage
from tcl_spark.storage.direct import DirectError, DirectFolder
from tcl_spark.storage.location import Location

SWITCH = "spark.tcl.direct"
_MAX_TASKS = 64

T = TypeVar("T")


def _probed(spark: SparkSession, folder: Location) -> DirectFolder:
    """Each task must read what the driver wrote, and the driver what the tasks wrote. Raises DirectError if not."""
    if setting_of(spark, SWITCH).lower() == "false":
        raise DirectError(f"{SWITCH} is false")
    direct, name, count = folder.direct(), f"probe-{uuid.uuid4().hex[:8]}", int(min(parallelism(spark), _MAX_TASKS))
    (folder / name / tasks.TOKEN).write_in_place(name.encode())
    try:
        with named_job(spark, "probe the folder"):
            frame = spark.range(0, count, 1, count).mapInArrow(partial(tasks.echo, direct / name), tasks.ECHOES)
            echoes = frame.collect()
        if failure := next((row.failure for row in echoes if row.failure), None):
            raise DirectError(f"an executor's PyArrow says: {failure}")
        seen = {info.location.name: info.size for info in (folder / name).children()}
        if any(seen.get(row.file) != len(name) for row in echoes):
            raise DirectError("the driver does not see what the executors write")
    except Exception as error:
        # A native library such as libhdfs may take the worker down with it.
        if is_spark_failure(error) and "Python worker exited" in full_text(error):
            raise DirectError(f"the probe failed: {root_cause(error)}") from None
        raise
    finally:
        (folder / name).delete()
    return direct


def _direct_failure(error: Exception) -> DirectError | None:
    """What a task's PyArrow said, if that is why a job failed. A full disk and the like would stop the JVM too."""
    found = is_spark_failure(error) and re.search(rf"\.{DirectError.__name__}: (.*)", full_text(error))
    return DirectError(f"an executor's PyArrow says: {found[1]}") if found and not known_failure(error) else None


class Access:
    """Which path the data of a folder takes. The probe runs on first need, and a failure later overturns it.

    `earlier` is the job's access to another folder. If that lies within this one and is direct, it spares the probe.
    """

    def __init__(self, spark: SparkSession, location: Location, role: str, earlier: "Access | None" = None) -> None:
        self._spark, self._location, self._role = spark, location, role
        self._within = earlier if earlier and location.holds(earlier._location) else None

    @cached_property
    def folder(self) -> DirectFolder | None:
        if self._within and self._within.folder:
            return self._location.direct()
        try:
            folder = _probed(self._spark, self._location)
        except DirectError as error:
            log.info("data path to %s: jvm, because %s", self._role, redact(str(error)))
            return None
        log.info("data path to %s: direct", self._role)
        return folder

    @property
    def path(self) -> str:
        return "direct" if self.folder else "jvm"

    def attempt(self, job: Callable[[DirectFolder | None], T]) -> T:
        """The probe cannot reach an executor that joins later, nor foresee that credentials will expire."""
        with naming_damage(self._location):
            try:
                return job(self.folder)
            except Exception as error:
                if not (self.folder and (failure := _direct_failure(error))):
                    raise
            log.warning("data path to %s: jvm from here on, because %s", self._role, redact(str(failure)))
            self.folder = None
            return job(None)

    def followed(self, name: str, stages: int, job: Callable[[DirectFolder | None], T]) -> T:
        """An attempt that is a step of the progress. The probe comes before it, or it would count as a stage."""

        def run(direct: DirectFolder | None) -> T:
            with followed_job(self._spark, name, stages):
                return job(direct)

        return self.attempt(run)
