"""Swap staged tables into an output. Every step can be repeated, so a rerun finishes an interrupted swap."""

import json
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby

from tcl_spark.runtime.errors import DamageError
from tcl_spark.storage.contents import Contents
from tcl_spark.storage.location import FileInfo, Location
from tcl_spark.storage.work import read_record, write_record

_MOVERS = 16

Sizes = dict[str, int]  # by a table file's name within the output


def _folders(files: Iterable[str]) -> set[str]:
    return {"/".join(file.split("/")[:depth]) for file in files for depth in range(1, _depth(file) + 1)}


def _depth(name: str) -> int:
    return name.count("/")


class Swap:
    """`record` lists the table files that are ours while no manifest does: from the start of a swap to its end."""

    def __init__(self, root: Location, record: Location, contents: Contents) -> None:
        self._root, self.record, self._contents = root, record, contents

    def begin(self, names: set[str]) -> None:
        write_record(self.record, json.dumps(sorted(names)).encode())

    def listed(self) -> set[str]:
        try:
            return set(filter(self._contents.is_data_file, json.loads(read_record(self.record))))
        except DamageError:
            return self._contents.named_as_ours(self._root)

    def find(self, staged: Location, sizes: Sizes) -> dict[str, FileInfo]:
        """Each file where it is now, since an interrupted swap has moved some. No file that is not named counts."""
        found = {
            name: info
            for place in (staged, self._root)
            for name, info in self._contents.list_files(place).items()
            if sizes.get(name) == info.size
        }
        if lost := sizes.keys() - found.keys():
            raise DamageError(f"{staged / min(lost)} is missing, or has not the {sizes[min(lost)]:,} bytes written")
        return found

    def move_in(
        self, staged: Location, old: set[str], new: Sizes, copy: Callable[[Location, Location, Sizes], None]
    ) -> None:
        """On an object store a move is a copy, and `copy` makes as many of those elsewhere as it can."""
        root = self._root

        def waiting() -> Sizes:
            present = self._contents.sizes(root)
            return {name: size for name, size in new.items() if present.get(name) != size}

        def move(name: str) -> None:
            if (staged / name).exists():
                (root / name).delete()  # the half of a copy that an earlier attempt left
                (staged / name).move_to(root / name)

        with ThreadPoolExecutor(_MOVERS) as pool:
            list(pool.map(lambda name: (root / name).delete(), old - set(new) if self._contents.resumes else old))
            for _, emptied in groupby(sorted(_folders(old) - _folders(new), key=_depth, reverse=True), _depth):
                list(pool.map(lambda name: (root / name).remove_if_empty(), emptied))
            if root.is_object_store:
                copy(staged, root, waiting())
            list(pool.map(move, waiting()))
