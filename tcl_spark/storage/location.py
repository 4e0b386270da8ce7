"""A path together with the file system that opens it."""

from __future__ import annotations

import io
import os
import re
import tempfile
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any

from tcl_spark.runtime.errors import TclSparkError
from tcl_spark.runtime.secrets import redact

if TYPE_CHECKING:
    from tcl_spark.storage.direct import DirectFolder

_BUFFER_BYTES = 1 << 20
_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:/")


def has_scheme(text: str) -> bool:
    return bool(_SCHEME.match(text))


def private_mode(mode: int) -> int:
    """A group that may write keeps its access, since executors that run as another user depend on it."""
    return mode & ~(0o007 if mode & 0o020 else 0o077)


@dataclass(frozen=True)
class FileInfo:
    location: Location
    size: int
    modified: int
    is_folder: bool

    def open(self) -> IO[bytes]:
        return io.BufferedReader(SeekableReader(self.size, self._read_into), _BUFFER_BYTES)

    def _read_into(self, buffer: memoryview, offset: int) -> int:
        data = self.location.read(min(len(buffer), self.size - offset), offset)
        buffer[: len(data)] = data
        return len(data)


class SeekableReader(io.RawIOBase):
    """A stream over a function that fills a buffer from an offset, and returns how much it has read."""

    def __init__(self, size: int, read_into: Callable[[memoryview, int], int]) -> None:
        self.size, self._read_into, self._position = size, read_into, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        count = self._read_into(buffer, self._position) if 0 <= self._position < self.size else 0
        self._position += count
        return count


class Location(ABC):
    """The few file operations that the driver needs. None is assumed to be atomic."""

    uri: str

    def __str__(self) -> str:
        return redact(self.uri.removeprefix("file://"))

    @property
    def name(self) -> str:
        return self.uri.rstrip("/").rpartition("/")[2]

    @property
    def is_local(self) -> bool:
        return self.uri.startswith("file:")

    @property
    def is_draft(self) -> bool:
        """Whether `write` made this file. One that stays was left by a kill."""
        return bool(re.fullmatch(r"\.draft-[0-9a-f]{32}", self.name))

    def exists(self) -> bool:
        return self.info() is not None

    def check_writable(self) -> None:
        """Prove that a file can be written here, without touching one that is."""
        existed, probe = self.parent.exists(), self.parent / f".probe-{uuid.uuid4().hex}"
        probe.write(b"")
        probe.delete()
        if not existed:
            self.parent.remove_if_empty()

    def make_private(self) -> None:  # noqa: B027
        """Make this a folder that others cannot open, where the storage has permissions."""

    def is_folder(self) -> bool:
        info = self.info()
        return info is not None and info.is_folder

    def holds(self, other: Location) -> bool:
        """Whether `other` is this path or lies below it."""
        return (other.uri.rstrip("/") + "/").startswith(self.uri.rstrip("/") + "/")

    def data_files(self, choose: Callable[[Location, list[FileInfo]], list[FileInfo]] | None = None) -> list[FileInfo]:
        """The files below this folder that Spark would read, in order of path. `choose` filters each listing."""
        found, children = [], self.children()
        for child in sorted(choose(self, children) if choose else children, key=lambda info: info.location.uri):
            name = child.location.name
            if name.startswith(".") or (name.startswith("_") and "=" not in name):
                continue
            found += child.location.data_files(choose) if child.is_folder else [child]
        return found

    def write(self, data: bytes | bytearray) -> None:
        """Create or replace the file, and its folders, so that no reader sees it half written."""
        if self.is_object_store:
            self._write_whole(data)
            return
        draft = self.parent / f".draft-{uuid.uuid4().hex}"
        try:
            draft._write_whole(data)
            draft._replace(self)
        except TclSparkError as error:
            with suppress(TclSparkError):
                draft.delete()
            raise TclSparkError(str(error).replace(str(draft), str(self))) from None

    def _write_whole(self, data: bytes | bytearray) -> None:
        self.write_in_place(data)
        if (size := info.size if (info := self.info()) else 0) != len(data):
            self.delete()
            raise TclSparkError(f"Cannot write {self}: the storage kept {size:,} of {len(data):,} bytes.")

    @contextmanager
    def spooled(self) -> Iterator[str]:
        """A local path to write to. The file is here once the block has ended."""
        with self._explaining("write", OSError), tempfile.TemporaryDirectory() as folder:
            yield (path := os.path.join(folder, "part"))
            self.upload(path)

    @abstractmethod
    def direct(self) -> DirectFolder:
        """This folder as an executor's PyArrow would open it. Raises DirectError if it should not try."""

    @property
    def is_object_store(self) -> bool:
        """Whether a file stays invisible until it is complete, and a move copies it."""
        return not self.uri.startswith(("file:", "hdfs:", "viewfs:", "webhdfs:"))

    def _replace(self, target: Location) -> None:
        target.delete()
        self.move_to(target)

    @contextmanager
    def _explaining(self, action: str, *kinds: type[Exception]) -> Iterator[None]:
        try:
            yield
        except kinds as error:
            raise TclSparkError(f"Cannot {action} {self}: {self._reason(error)}") from None

    def _reason(self, error: Exception) -> str:
        return redact(getattr(error, "strerror", None) or str(error))

    @property
    @abstractmethod
    def parent(self) -> Location: ...

    @abstractmethod
    def __truediv__(self, name: str) -> Location: ...

    @abstractmethod
    def info(self) -> FileInfo | None: ...

    @abstractmethod
    def children(self) -> list[FileInfo]:
        """A folder's entries; none if it does not exist."""

    @abstractmethod
    def read(self, limit: int, offset: int = 0) -> bytes:
        """At most `limit` bytes of the file."""

    @abstractmethod
    def write_in_place(self, data: bytes | bytearray) -> None:
        """Create or replace the file, and its folders. A kill can leave it half written, but leaves no draft."""

    @abstractmethod
    def delete(self) -> None:
        """Remove the file or the whole folder, if it exists."""

    @abstractmethod
    def remove_if_empty(self) -> None: ...

    @abstractmethod
    def move_to(self, target: Location) -> None:
        """Move a file to a path on the same file system that does not exist yet."""

    @abstractmethod
    def upload(self, local_file: str) -> None: ...
