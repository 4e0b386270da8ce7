"""A log's partitions: a folder such as day=2024-01-31 for each period that has rows."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from tcl_spark.schema.times import TIME, TimeType
from tcl_spark.schema.types import held_values
from tcl_spark.shards.arrays import Array, run_heads
from tcl_spark.storage.manifest import PERIOD_FOLDER

_LETTERS = {"day": 10, "month": 7, "year": 4}  # of a date


def by_period(time: TimeType | None, period: str | None, pieces: Iterable[pa.Table]) -> Iterator[tuple[str, pa.Table]]:
    """Rows in order of time, in slices. Each comes with its folder and a slash, or without a period with nothing."""
    for piece in pieces:
        if time is None or period is None:
            yield "", piece
            continue
        periods = time.periods(period, held_values(piece[TIME]))
        firsts = np.flatnonzero(run_heads(periods)).tolist()
        for first, end in zip(firsts, [*firsts[1:], len(piece)], strict=False):
            yield f"{period}={periods[first]}/", piece[first:end]


def period_in_sql(time: TimeType, period: str) -> str:
    """The same value in Spark SQL, whatever the session's time zone."""
    units = {"timestamp": f"unix_micros({TIME})"}.get(time.type, TIME)
    days = f"({units} - pmod({units}, {time.per_day}L)) / {time.per_day}L"
    date = f"date({TIME})" if time.type in ("date", "timestamp_ntz") else f"date_from_unix_date(int(round({days})))"
    return f"left(string({date}), {_LETTERS[period]})"


def misplaced_rows(time: TimeType, batches: Iterable[tuple[str, Array]]) -> int:
    """Those before the row above them, or outside their folder's period. Each batch has its file and its times."""
    count, file, above = 0, "", np.zeros(0)
    for name, times in batches:
        is_wrong = times < np.append(above if name == file else times[:1], times[:-1])[: len(times)]
        if found := re.search(rf"/{PERIOD_FOLDER}/[^/]+$", name):
            is_wrong |= time.periods(found[1], times) != np.datetime64(found[2])
        count += int(np.count_nonzero(is_wrong))
        file, above = (name, times[-1:]) if len(times) else (file, above)
    return count
