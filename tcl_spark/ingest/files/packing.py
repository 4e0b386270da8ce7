"""A file's content, from under its compression and out of its archive. The first bytes decide, where they can."""

import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np
import pyarrow as pa

from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.arrays import Array
from tcl_spark.storage.damage import decoding
from tcl_spark.storage.location import FileInfo, Location

_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY|\x17rE)",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "lz4 frame": rb"\x04\x22\x4d\x18",
    "snappy frame": rb"\xff\x06\x00\x00sNaPpY",
    "zip": rb"PK\x03\x04",
    "tar": rb"(?s)(?=.{0,256}\x00).{257}ustar",
}
# What Spark makes of a name. Hadoop's deflate, snappy and lz4 have no mark of their own.
_BY_SUFFIX = {"gz": "gzip", "bz2": "bzip2", "deflate": "deflate", "snappy": "snappy", "lz4": "lz4"}
_BY_SUFFIX |= {"zst": "zstd", "zstd": "zstd", "xz": "xz", "zip": "zip", "tar": "tar", "tgz": "tar"}
_UNMARKED = ("deflate", "snappy", "lz4")
_SPARK_READS = (None, "gzip", "bzip2", *_UNMARKED)
_NO_DATA = re.compile(r"(?i)(^|/)(__MACOSX/.*|[._][^/]*|(readme|licen[cs]e|meta\.|citation)[^/]*)$")
# The start of an LZ4 frame of independent blocks of up to 4 MiB. A frame need not say how long its content is.
_LZ4_FRAME = b"\x04\x22\x4d\x18\x60\x70\x73"
# PyArrow's names. Its gzip reads deflate too.
_IN_ARROW = {"gzip": "gzip", "deflate": "gzip", "bzip2": "bz2", "zstd": "zstd", "lz4 frame": "lz4"}
_MAX_LAYERS = 4
_CHUNK_BYTES = 1 << 16
_MAX_BLOCK_BYTES = 1 << 26


def packing_by_name(name: str) -> str | None:
    return _BY_SUFFIX.get(name.rpartition(".")[2])


def spark_can_unpack(name: str, layers: Sequence[str], has_zstd: bool) -> bool:
    """Spark goes by the name alone, and skips a name that begins with . or _."""
    packing = packing_by_name(name)
    is_known = packing in _SPARK_READS or (has_zstd and name.endswith(".zst"))
    return is_known and list(layers) == [packing][: bool(packing)] and not name.startswith((".", "_"))


class _Chunks(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._rest = filter(None, chunks), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


def _chunks_of(stream: Any) -> Iterator[bytes]:
    return iter(partial(stream.read, _CHUNK_BYTES), b"")


def _exactly(stream: IO[bytes], size: int) -> bytes:
    if size > _MAX_BLOCK_BYTES or len(data := stream.read(size)) < size:
        raise EOFError("its compressed data stops short")
    return data


def _snappy_block(data: bytes) -> bytes:
    digits = data[: next((index for index, byte in enumerate(data[:5]) if byte < 128), 4) + 1]
    size = sum((byte & 127) << 7 * index for index, byte in enumerate(digits))
    return pa.decompress(data, min(size, _MAX_BLOCK_BYTES), "snappy", asbytes=True)


def _lz4_block(data: bytes) -> bytes:
    frame = _LZ4_FRAME + len(data).to_bytes(4, "little") + data + bytes(4)
    return pa.CompressedInputStream(pa.BufferReader(frame), "lz4").read()


def _hadoop_blocks(stream: IO[bytes], unpack: Callable[[bytes], bytes]) -> Iterator[bytes]:
    """Each block is its length when unpacked, and then pieces that each begin with their own."""
    while start := stream.read(4):
        left = int.from_bytes(start + _exactly(stream, 4 - len(start)), "big")
        while left > 0:
            yield (piece := unpack(_exactly(stream, int.from_bytes(_exactly(stream, 4), "big"))))
            left -= len(piece)


def _snappy_frames(stream: IO[bytes]) -> Iterator[bytes]:
    while kind := stream.read(1):
        data = _exactly(stream, int.from_bytes(_exactly(stream, 3), "little"))[4:]
        yield _snappy_block(data) if kind == b"\0" else data if kind == b"\1" else b""


def _not_one_file(where: Location, names: Sequence[str]) -> InputError:
    held = ", ".join(repr(name[:60]) for name in names[:4]) or "no data"
    return InputError(f"{where} is an archive with {held}. Unpack it, and name the edge file.")


def _zip_member(stream: IO[bytes], where: Location) -> Iterator[bytes]:
    if not stream.seekable():
        raise InputError(f"{where} holds a zip archive. Unpack it, and name the edge file.")
    with zipfile.ZipFile(stream) as archive:
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            raise InputError(f"{where} is a spreadsheet (Excel, OpenDocument). Export the edges as CSV.")
        names = [name for name in archive.namelist() if not name.endswith("/") and not _NO_DATA.search(name)]
        if len(names) != 1:
            raise _not_one_file(where, names)
        try:
            member = archive.open(names[0])
        except (RuntimeError, NotImplementedError) as error:
            raise InputError(f"{where} cannot be opened here ({error}). Unpack it.") from None
        yield from _chunks_of(member)


def _tar_member(stream: IO[bytes], where: Location) -> Iterator[bytes]:
    """A second file shows only after the first."""
    names: list[str] = []
    with tarfile.open(fileobj=stream, mode="r|") as archive:
        for member in archive:
            if member.isfile() and not _NO_DATA.search(member.name):
                names.append(member.name)
                if len(names) > 1:
                    break
                yield from _chunks_of(archive.extractfile(member))
    if len(names) != 1:
        raise _not_one_file(where, names)


def _unwrapped(kind: str, stream: Any, where: Location) -> Iterator[bytes]:
    if kind in ("zip", "tar"):
        return (_zip_member if kind == "zip" else _tar_member)(stream, where)
    if kind in ("snappy", "lz4"):
        return _hadoop_blocks(stream, _snappy_block if kind == "snappy" else _lz4_block)
    if kind == "snappy frame":
        return _snappy_frames(stream)
    if kind == "xz":
        return _chunks_of(lzma.LZMAFile(stream))
    return _chunks_of(pa.CompressedInputStream(pa.PythonFile(stream, "r"), _IN_ARROW[kind]))


def _layer(stream: Any, name: str | None) -> str | None:
    start = stream.peek(512)[:512]
    kind = next((kind for kind, magic in _MAGIC.items() if re.match(magic, start)), None)
    named = packing_by_name(name) if name else None
    # Text that only has such a name begins with neither a block's length nor zlib's mark.
    return kind or (named if named in _UNMARKED and re.match(rb"\0|x[\x01\x5e\x9c\xda]", start) else None)


@contextmanager
def unpacked(file: FileInfo) -> Iterator[tuple[IO[bytes], list[str]]]:
    """The content, and what it was packed in, outermost first. A failure to decode it names the file."""
    layers: list[str] = []
    with file.open() as raw, decoding(file.location):
        stream = raw
        while len(layers) < _MAX_LAYERS and (kind := _layer(stream, None if layers else file.location.name)):
            stream = io.BufferedReader(_Chunks(_unwrapped(kind, stream, file.location)), _CHUNK_BYTES)
            layers.append(kind)
        yield stream, layers


def check_last_block(file: FileInfo) -> None:
    """Hadoop reads snappy and lz4 that stop within a block as if they ended there. A whole file ends with a piece."""
    for size in (min(limit, file.size) for limit in (1 << 19, _MAX_BLOCK_BYTES)):
        tail = file.location.read(size, file.size - size)
        lengths: Array = np.ndarray(max(size - 3, 0), ">u4", tail, strides=(1,))
        if (lengths == np.arange(len(lengths))[::-1]).any():
            return
    with decoding(file.location):
        raise EOFError("its compressed data stops short")
