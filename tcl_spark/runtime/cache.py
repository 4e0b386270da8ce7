"""Keep what is slow to make on this machine, for later processes of the same user."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

_DIGEST_BYTES = 32


def _locked(name: str) -> BinaryIO | None:
    """In the first folder that this user alone can write to, since what it holds is run."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home, tempfile.gettempdir())):
        with suppress(OSError, ImportError):
            import fcntl  # Windows lacks it

            (folder := Path(root, f"tcl-spark-{os.getuid()}")).mkdir(0o700, parents=True, exist_ok=True)
            if (status := folder.lstat()).st_uid == os.getuid() and not status.st_mode & 0o022:
                file = open(folder / name, "a+b", buffering=0)  # noqa: SIM115
                fcntl.flock(file, fcntl.LOCK_EX)
                return file
    return None


def cached(name: str, make: Callable[[], bytes]) -> bytes:
    """One process makes it while the others wait. It is made again if the file is damaged."""
    if (file := _locked(name)) is None:
        return make()
    with file:
        file.seek(0)
        digest, content = file.read(_DIGEST_BYTES), file.read()
        if hashlib.sha256(content).digest() != digest:
            content = make()
            with suppress(OSError):  # the disk may be full
                file.truncate(0)
                file.write(hashlib.sha256(content).digest() + content)
    return content
