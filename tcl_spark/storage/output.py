"""An output folder's life: claim it, work beside the old result, then swap the new one in."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from typing import Any, Protocol

from tcl_spark.runtime.errors import DamageError, InputError, LimitError, TclSparkError
from tcl_spark.runtime.progress import log
from tcl_spark.runtime.version import VERSION
from tcl_spark.storage.contents import OF_OUTPUT, Contents
from tcl_spark.storage.documents import fingerprint, write_json
from tcl_spark.storage.lease import Lease
from tcl_spark.storage.location import FileInfo, Location
from tcl_spark.storage.manifest import MANIFEST, is_cut_short, table_of
from tcl_spark.storage.scratch import SCRATCH
from tcl_spark.storage.swap import Swap
from tcl_spark.storage.work import WorkFolder

WORK = "_work"
MODEL = "model.json"
REPORTS = ("report.html", "report.json")
JOBS = "jobs"
SUCCESS = "_SUCCESS"
_MANIFEST_START = b'{"format_version":'


@dataclass
class Staged:
    """What goes with the written tables."""

    model: str  # empty for an export
    manifest: dict[str, Any]
    folder: str  # that has the manifest's files, below the one that was given; empty for that one itself
    tallies: dict[str, Any]  # by table, for `Stager.check`
    reports: dict[str, str] = field(default_factory=dict)  # the text of those to publish, by name


class Stager(Protocol):
    """What publishing asks of an engine."""

    def check(self, staged: Staged, files: dict[str, FileInfo]) -> None:
        """Read the files that an earlier run has staged. Raises DamageError unless they hold what it wrote."""

    def copy(self, source: Location, target: Location, sizes: dict[str, int]) -> None:
        """Have executors copy as many of the files as they can, which may be none."""


Produce = Callable[[WorkFolder, Location], Staged]


class Output:
    """`job` identifies the input, model and options. Work and results of any other job are never reused."""

    def __init__(
        self,
        root: Location,
        job: str,
        overwrite: bool,
        work_dir: Location | None = None,
        contents: Contents = OF_OUTPUT,
    ) -> None:
        self.root, self.job, self._overwrite, self._contents = root, job, overwrite, contents
        self._private = root / WORK
        self._staging = self._private / "staging"
        self._swap = Swap(root, self._private / "swap.json", contents)
        self._jobs = work_dir / f"{SCRATCH}{fingerprint(root.uri)}" if work_dir else self._private / JOBS

    def protect(self, inputs: Sequence[Location]) -> None:
        for source in inputs:
            if self.root.holds(source):
                raise InputError(f"The input {source} lies in the output {self.root}. Choose another output.")
            if source.holds(self.root):
                raise InputError(f"The output {self.root} lies in the input {source}. Choose another output.")

    def publish(self, produce: Produce, stager: Stager, checks: str = "") -> tuple[dict[str, Any], bool]:
        """Have `produce(work, folder)` write the tables, and commit them. Returns the manifest and if it is new.

        `checks` names what `produce` asks of its tables. Those that a killed run has staged under others are not used.
        """
        manifest = self._finished()
        if manifest is not None and not (self._private.exists() or self._jobs.exists() or self._drafts()):
            return manifest, False
        with self._claimed():
            if (manifest := self._finished()) is not None:  # another run may have ended meanwhile
                self._discard_work()
                return manifest, False
            try:
                return self._attempt(produce, stager, checks), True
            except DamageError as error:
                log.warning("The work folder is damaged: %s. Starting over.", error)
            return self._attempt(produce, stager, checks), True

    def _attempt(self, produce: Produce, stager: Stager, checks: str) -> dict[str, Any]:
        work, staging = self._open_work(checks)
        step = staging.step("tables")
        try:
            if not step.is_done:
                step.finish(json.dumps(asdict(produce(work, step.folder))).encode())
            staged = Staged(**json.loads(step.result()))
            folder = step.folder / staged.folder if staged.folder else step.folder
            files = self._swap.find(folder, staged.manifest["files"])
            if step.is_done:
                stager.check(staged, files)
        except DamageError:
            self._lease.check()  # a run that has taken over may be what changed the files
            self._discard_work()  # a step's source is deleted once it is done, so no step can be redone by itself
            raise
        except Exception as error:
            # After bad input or a limit a rerun would fail alike, and with no step done there is nothing to resume.
            if isinstance(error, InputError | LimitError) or not (work.has_results or staging.has_results):
                with suppress(TclSparkError):
                    self._discard_work()
            raise
        manifest = {**staged.manifest, "job": self.job, "resumed_steps": work.resumed_steps + step.is_done}
        self._commit(folder, staged, manifest, stager)
        return manifest

    @contextmanager
    def revisit(self) -> Iterator[WorkFolder]:
        """Hold a finished output, to add to it. The work folder is one that a rerun clears after a kill."""
        with self._claimed():
            if self._finished() is None:
                raise TclSparkError(f"Another run has taken over {self.root}, so this one stops.")
            try:
                yield self._open_work()[0]
            finally:
                with suppress(TclSparkError):
                    self._discard_work()

    def _finished(self) -> dict[str, Any] | None:
        """The manifest if this very job has finished here. Raises if what is here may not be replaced."""
        info = self.root.info()
        if info is None:
            return None
        if not info.is_folder:
            raise InputError(f"{self.root} is a file, and the output must be a folder.")
        names = {child.location.name for child in self.root.children() if not child.location.is_draft} - {WORK}
        manifest = self._manifest()
        lacks_model = self._contents.has_model and MODEL not in names
        is_whole = manifest is not None and not (lacks_model or self._contents.problems(self.root, manifest["files"]))
        if manifest is not None and is_whole and manifest.get("job") == self.job:
            return manifest
        interrupted = manifest is None and self._swap.record.exists()
        if names and not self._overwrite and not interrupted:
            raise InputError(f"{self.root} exists and is not this job's result. Use --overwrite to replace it.")
        foreign = sorted(self._contents.list_files(self.root).keys() - self._our_files())
        if self._contents.has_model and MODEL in names and MANIFEST not in names and not interrupted:
            foreign.append(MODEL)
        if MANIFEST in names and manifest is None and not interrupted and not _begins_as_ours(self.root / MANIFEST):
            foreign.append(MANIFEST)
        if foreign:
            raise InputError(
                f"{self.root} holds {foreign[0]}, which tcl-spark did not write and will not replace. "
                "Move it away, or choose another output."
            )
        return None

    @contextmanager
    def _claimed(self) -> Iterator[None]:
        """Be the only writer. Claiming also proves, before any long work, that the output is writable."""
        existed, self._lease = self.root.exists(), Lease(self._private / "claims", self.root)
        try:
            self._lease.acquire()
            yield
        finally:
            with suppress(TclSparkError):
                self._lease.release()
                self._private.remove_if_empty()
                if not existed:
                    self.root.remove_if_empty()

    def _open_work(self, checks: str = "") -> tuple[WorkFolder, WorkFolder]:
        """This job's folders for intermediates and for finished tables. Other jobs' leftovers are deleted."""
        for folder in (self._private, self._jobs):  # they will hold rows of the source
            folder.make_private()
        folders, work = [], fingerprint(self.job, VERSION)  # another release may lay its work out differently
        for parent, name in ((self._jobs, work), (self._staging, fingerprint(work, checks))):
            for other in parent.children():
                if other.location.name != name or not self._contents.resumes:
                    other.location.delete()
            folders.append(WorkFolder(parent / name, self._lease.check))
        folders[0].check_writable()
        return folders[0], folders[1]

    def _commit(self, folder: Location, staged: Staged, manifest: dict[str, Any], stager: Stager) -> None:
        """All of the source goes before anything is published. The old manifest goes first, and the new comes last."""
        old, new, is_output = self._our_files(), manifest["files"], self._contents.has_model
        stale, markers = ([self.root / table / SUCCESS for table in _tables_of(it) if is_output] for it in (old, new))
        self._lease.check()
        for work in (self._jobs, self._private / JOBS):
            work.delete()
        self._swap.begin({*old, *new})
        for file in (
            self.root / MANIFEST,
            *stale,
            *markers,
            *(self.root / name for name in REPORTS if old and is_output),
        ):
            file.delete()
        self._swap.move_in(folder, old, new, stager.copy)
        for name, text in ({MODEL: staged.model} | staged.reports).items() if is_output else ():
            (self.root / name).write(text.encode())
        if problems := self._contents.problems(self.root, new):
            self._staging.delete()
            raise TclSparkError(f"{self.root} changed while it was being written: {problems[0]}. Run the job again.")
        self._lease.check()
        for marker in markers:
            marker.write_in_place(b"")
        write_json(self.root / MANIFEST, manifest)
        self._discard_work()

    def _drafts(self) -> list[Location]:
        entries = [*self.root.children(), *self._private.children()]
        return [info.location for info in entries if info.location.is_draft]

    def _discard_work(self) -> None:
        """Delete what this and any earlier attempt left, which may have had no work folder of its own."""
        for leftover in (self._staging, self._jobs, self._private / JOBS, *self._drafts()):
            leftover.delete()
        if self._swap.record.exists() and self._manifest() is not None:
            self._swap.record.delete()

    def _manifest(self) -> dict[str, Any] | None:
        file = self.root / MANIFEST
        return self._contents.read_manifest(self.root) if file.exists() and not is_cut_short(file) else None

    def _our_files(self) -> set[str]:
        """Those that the manifest or the record of a swap lists. If the list is lost, those named as ours are."""
        manifest = self._manifest()
        files = set(manifest["files"] if manifest else ())
        if self._swap.record.exists():
            return files | self._swap.listed()
        if manifest is None and (self.root / MANIFEST).exists():
            return self._contents.named_as_ours(self.root)
        return files


def _tables_of(files: Iterable[str]) -> list[str]:
    return sorted(set(filter(None, map(table_of, files))))


def _begins_as_ours(manifest: Location) -> bool:
    start = b"".join(manifest.read(64).rstrip(b"\0").split())
    return _MANIFEST_START.startswith(start[: len(_MANIFEST_START)])
