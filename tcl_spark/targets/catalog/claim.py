"""The folders of the session catalog's tables.

Spark fills a new table's folder before the catalog hears of the table, and refuses to make a table whose folder has
files. So a kill would block every rerun, unless a record says that those files are ours.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from tcl_spark.runtime.errors import InputError, TclSparkError
from tcl_spark.storage.lease import Lease
from tcl_spark.storage.location import Location
from tcl_spark.targets.catalog.names import SESSION_CATALOG, TableName


class Claim:
    """On a pair of tables whose folders are not ours to look after."""

    def check(self, table: TableName) -> None:
        """Refuse a table that the catalog does not have, if its folder has someone else's files."""

    @contextmanager
    def creating(self, table: TableName) -> Iterator[None]:
        """Around the making of a table. Any table of that name is dropped first, so it must be ours."""
        table.drop()
        yield


class _FolderClaim(Claim):
    def __init__(self, records: Location, lease: Lease) -> None:
        self._records, self._lease = records, lease

    def check(self, table: TableName) -> None:
        folder = self._records.parent / table.last
        if folder.children() and not (self._records / table.last).exists():
            raise InputError(
                f"{table} is not in the catalog, but its folder {folder} has files, which tcl-spark will not replace. "
                "Move them away, or choose another name."
            )

    @contextmanager
    def creating(self, table: TableName) -> Iterator[None]:
        self._lease.check()
        folder, record = self._records.parent / table.last, self._records / table.last
        was_killed = record.exists() and not table.exists()
        record.write_in_place(b"")
        table.drop()
        if was_killed:
            folder.delete()
        elif folder.children():  # which the old table has left, as one does that is not managed
            record.delete()
            self.check(table)
        try:
            yield
        except Exception:
            with suppress(Exception):  # if Spark has died, the record stays for the rerun
                self._lease.check()
                if not table.exists():
                    folder.delete()
                record.delete()
            raise
        record.delete()


def _database_folder(name: TableName, locate: Callable[[str], Location]) -> Location | None:
    """Other catalogs choose their own folders, and a managed one's may be closed to all but Spark."""
    if name.catalog == SESSION_CATALOG and (uri := name.database_folder()):
        with suppress(TclSparkError):
            ((folder := locate(uri)) / name.last).check_writable()
            return folder
    return None


@contextmanager
def claimed(name: TableName, kind: str, locate: Callable[[str], Location]) -> Iterator[Claim]:
    """Be the only writer of the pair of tables. Iceberg needs none of this, since it minds no other files."""
    if kind == "iceberg" or (database := _database_folder(name, locate)) is None:
        yield Claim()
        return
    records = database / f"_tcl-spark-{name.last}"
    lease = Lease(records / "claims", database / name.last)
    try:
        lease.acquire()
        yield _FolderClaim(records, lease)
    finally:
        with suppress(TclSparkError):
            lease.release()
            records.remove_if_empty()
