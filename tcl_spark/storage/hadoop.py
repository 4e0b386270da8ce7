"""Paths opened through the driver's Hadoop FileSystem, with exactly the credentials that Spark has."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException

from tcl_spark.runtime.errors import InputError, TclSparkError
from tcl_spark.runtime.secrets import redact
from tcl_spark.storage.direct import DirectFolder
from tcl_spark.storage.hadoop_direct import direct_folder
from tcl_spark.storage.local import LocalLocation
from tcl_spark.storage.location import FileInfo, Location, has_scheme, private_mode

_JAVA_ERRORS = (Py4JJavaError, PySparkException)
_CONNECTORS = {"s3a": "hadoop-aws", "abfs": "hadoop-azure", "abfss": "hadoop-azure", "wasb": "hadoop-azure"}
_CONNECTORS |= {"wasbs": "hadoop-azure", "adl": "hadoop-azure-datalake", "oss": "hadoop-aliyun"}
_NO_CONNECTOR = ("ClassNotFoundException", "NoClassDefFoundError", "No FileSystem for scheme")
_CALL_BYTES = 1 << 24  # Py4J cannot pass 2^28 bytes in one call


def _first_line(error: Exception) -> str:
    java = getattr(error, "java_exception", None)
    return redact((java.toString() if java is not None else str(error)).strip().splitlines()[0])


def _missing_connector(jvm: Any, text: str) -> TclSparkError:
    scheme = text.partition(":")[0].lower()
    start = f"Spark has no connector for {scheme}:// ({redact(text)})."
    if scheme in ("s3", "s3n"):
        return InputError(f"{start} Write the path as s3a://.")
    if scheme not in _CONNECTORS:
        return InputError(f"{start} Check the scheme, or add its Hadoop connector with --packages or --jars.")
    coordinates = f"org.apache.hadoop:{_CONNECTORS[scheme]}:{jvm.org.apache.hadoop.util.VersionInfo.getVersion()}"
    return TclSparkError(
        f"{start} Give spark-submit --packages {coordinates}, or tcl-spark --conf spark.jars.packages={coordinates}"
    )


def open_with_hadoop(jvm: Any, conf: Any, text: str) -> Location:
    """Resolve a path as Spark would: without a scheme it belongs to the default file system."""
    try:
        # Without ./ Hadoop would take all before a colon for a scheme.
        path = jvm.org.apache.hadoop.fs.Path(text if has_scheme(text) or text.startswith("/") else f"./{text}")
        system = path.getFileSystem(conf)
        path = system.makeQualified(path)
    except _JAVA_ERRORS as error:
        if any(sign in str(error) for sign in _NO_CONNECTOR):
            raise _missing_connector(jvm, text) from None
        raise InputError(f"Cannot open {redact(text)}: {_first_line(error)}") from None
    if path.toUri().getScheme() == "file":
        return LocalLocation(text)
    return HadoopLocation(jvm, conf, system, path)


def delete_when_spark_stops(location: Location) -> None:
    if isinstance(location, HadoopLocation):
        location.system.deleteOnExit(location.path)


class HadoopLocation(Location):
    def __init__(self, jvm: Any, conf: Any, system: Any, path: Any) -> None:
        self._jvm, self._conf, self.system, self.path = jvm, conf, system, path
        self.uri = path.toString()

    def _at(self, path: Any) -> HadoopLocation:
        return HadoopLocation(self._jvm, self._conf, self.system, path)

    def _trying(self, action: str) -> AbstractContextManager[None]:
        return self._explaining(action, *_JAVA_ERRORS)

    def _reason(self, error: Exception) -> str:
        line = _first_line(error)
        return (
            "HDFS allows no colon in a name."
            if "not a valid DFS filename" in line and ":" in self.uri.split("/", 3)[-1]
            else line
        )

    def _described(self, status: Any) -> FileInfo:
        return FileInfo(self._at(status.getPath()), status.getLen(), status.getModificationTime(), status.isDirectory())

    def _unless_missing(self, action: str, call: Any) -> Any:
        with self._trying(action):
            try:
                return call(self.path)
            except Py4JJavaError as error:
                if not _first_line(error).startswith("java.io.FileNotFoundException"):
                    raise
        return None

    @property
    def parent(self) -> HadoopLocation:
        return self._at(self.path.getParent() or self.path)

    def __truediv__(self, name: str) -> HadoopLocation:
        return self._at(self._jvm.org.apache.hadoop.fs.Path(self.path, f"./{name}"))

    def info(self) -> FileInfo | None:
        status = self._unless_missing("read", self.system.getFileStatus)
        return None if status is None else self._described(status)

    def children(self) -> list[FileInfo]:
        return [self._described(status) for status in self._unless_missing("list", self.system.listStatus) or []]

    def read(self, limit: int, offset: int = 0) -> bytes:
        with self._trying("read"), contextlib.closing(self.system.open(self.path)) as stream:
            stream.seek(offset)
            pieces: list[bytes] = []
            for start in range(0, limit, _CALL_BYTES):
                data, wanted = self._jvm.java.io.ByteArrayOutputStream(), min(limit - start, _CALL_BYTES)
                self._jvm.org.apache.commons.io.IOUtils.copyLarge(stream, data, 0, wanted)  # Java 8 has no readNBytes
                pieces.append(data.toByteArray())
                if len(pieces[-1]) < wanted:
                    break
            return b"".join(pieces)

    @contextlib.contextmanager
    def _created(self) -> Iterator[Any]:
        """Closing completes an upload, so one that has failed is aborted first, where the file system can."""
        with self._trying("write"), contextlib.closing(self.system.create(self.path, True)) as stream:
            try:
                yield stream
            except BaseException:
                with contextlib.suppress(Exception):
                    stream.abort()
                raise

    def write_in_place(self, data: bytes | bytearray) -> None:
        with self._created() as stream:
            for start in range(0, len(data), _CALL_BYTES):
                stream.write(bytearray(data[start : start + _CALL_BYTES]))

    def _replace(self, target: Location) -> None:
        assert isinstance(target, HadoopLocation)
        if not self.uri.startswith("hdfs:"):
            super()._replace(target)
            return
        # In one step, or a kill could lose the old file before the new one is there.
        rename = getattr(self._jvm.org.apache.hadoop.fs, "Options$Rename")
        options = self._jvm.java.lang.reflect.Array.newInstance(rename._java_lang_class, 1)
        options[0] = rename.OVERWRITE
        with target._trying("write"):
            self.system.rename(self.path, target.path, options)

    def delete(self) -> None:
        with self._trying("delete"):
            self.system.delete(self.path, True)

    def make_private(self) -> None:
        if not self.is_object_store:
            with self._trying("write"):
                self.system.mkdirs(self.path)
                mode = private_mode(self.system.getFileStatus(self.path).getPermission().toShort())
                self.system.setPermission(
                    self.path, self._jvm.org.apache.hadoop.fs.permission.FsPermission(f"{mode:o}")
                )

    def remove_if_empty(self) -> None:
        with contextlib.suppress(*_JAVA_ERRORS):
            self.system.delete(self.path, False)

    def move_to(self, target: Location) -> None:
        assert isinstance(target, HadoopLocation)
        with target._trying("write"):
            self.system.mkdirs(target.path.getParent())
            if not self.system.rename(self.path, target.path):
                raise TclSparkError(f"Cannot move {self} to {target}: the file system refused.")

    def upload(self, local_file: str) -> None:
        with self._created() as stream:
            self._jvm.java.nio.file.Files.copy(self._jvm.java.io.File(local_file).toPath(), stream)

    def direct(self) -> DirectFolder:
        with self._trying("read the settings of"):
            return direct_folder(self._jvm, self._conf, self.system, self.path)
