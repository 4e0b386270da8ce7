"""Paths opened through one of PyArrow's file systems, where there is no JVM to ask."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from pyarrow import fs

from tcl_spark.runtime.errors import InputError
from tcl_spark.storage.direct import DirectError, DirectFolder
from tcl_spark.storage.local import LocalLocation
from tcl_spark.storage.location import FileInfo, Location
from tcl_spark.storage.s3 import MAX_COPY_BYTES, copy_in_pieces, output_stream


class ArrowLocation(Location):
    """With a `refusal`, which says why, nothing may be written there."""

    def __init__(self, system: fs.FileSystem, uri: str, path: str, refusal: str | None = None) -> None:
        self._system, self.uri, self._path, self._refusal = system, uri, path, refusal

    @property
    def parent(self) -> ArrowLocation:
        return ArrowLocation(self._system, self.uri.rpartition("/")[0], self._path.rpartition("/")[0], self._refusal)

    def _described(self, info: fs.FileInfo) -> FileInfo:
        return FileInfo(self, info.size or 0, info.mtime_ns or 0, info.type == fs.FileType.Directory)

    def __truediv__(self, name: str) -> ArrowLocation:
        return ArrowLocation(self._system, f"{self.uri}/{name}", f"{self._path}/{name}", self._refusal)

    def info(self) -> FileInfo | None:
        with self._explaining("read", OSError):
            info = self._system.get_file_info(self._path)
        return None if info.type == fs.FileType.NotFound else self._described(info)

    def children(self) -> list[FileInfo]:
        with self._explaining("list", OSError):
            found = self._system.get_file_info(fs.FileSelector(self._path, allow_not_found=True))
        return [(self / info.base_name)._described(info) for info in found]

    def read(self, limit: int, offset: int = 0) -> bytes:
        with self._explaining("read", OSError), self._system.open_input_file(self._path) as file:
            return file.read_at(min(limit, file.size() - offset), offset)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        if self._refusal:
            raise InputError(self._refusal)
        with self._explaining("write", OSError):
            if self._system.type_name not in ("s3", "gcs"):  # object stores have no folders to make
                self._system.create_dir(self.parent._path)
            yield

    def write_in_place(self, data: bytes | bytearray) -> None:
        with self._writing(), output_stream(self._system, self._path) as stream:
            stream.write(data)

    def delete(self) -> None:
        if info := self.info():
            with self._explaining("delete", OSError):
                (self._system.delete_dir if info.is_folder else self._system.delete_file)(self._path)

    def make_private(self) -> None:
        if self._system.type_name == "local":
            LocalLocation(self._path).make_private()

    def remove_if_empty(self) -> None:
        if self.is_folder() and not self.children():
            self.delete()

    def move_to(self, target: Location) -> None:
        assert isinstance(target, ArrowLocation)
        if self._system.type_name != "s3" or not (info := self.info()) or info.size <= MAX_COPY_BYTES:
            with target._writing():
                self._system.move(self._path, target._path)
            return
        with (
            target._writing(),
            self._system.open_input_file(self._path) as source,
            output_stream(self._system, target._path) as stream,
        ):
            copy_in_pieces(source, stream)
        self.delete()

    def upload(self, local_file: str) -> None:
        with self._writing(), open(local_file, "rb") as source, output_stream(self._system, self._path) as stream:
            copy_in_pieces(source, stream)

    def direct(self) -> DirectFolder:
        if self._system.type_name != "local":
            raise DirectError("a Spark Connect client cannot tell on what terms the server stores files")
        return DirectFolder.on(fs.LocalFileSystem, self._path)
