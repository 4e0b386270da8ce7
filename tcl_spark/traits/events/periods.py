"""Count the triangles whose three pairs all have a row in one period of a log.

In a large log, each node gets one of C colours, and only pairs within a colour count (Pagh and Tsourakakis, 2012). A
period and a colour are a *cell*, which one task takes whole. If those have too many rows in all, some are sampled.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import GOLDEN, Array, Arrays, first_indexes, ints, run_heads, run_lengths, starts_of
from tcl_spark.shards.codec import Pair, home_of, summed_by_key
from tcl_spark.shards.draws import chance, keyed
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.exchange import Inbox, Parcel, post
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.rows import coded
from tcl_spark.shards.sums import read_sums, table

CELL_ROWS, COUNTED_ROWS = 1 << 17, 1 << 22
_MOST_ROWS = 1 << 14  # of a pair in one period, that count towards motifs
_EDGE = Pair(31)  # (a node, one of higher degree)
_COLUMNS = ("cells", "one", "other", "forth", "back")


class Found(NamedTuple):
    triangles: int
    cycles: int  # those whose arcs lead round, once for each way
    motifs: int  # the ways to choose a row from each pair of a triangle


@compiled
def _count_triangles(starts: Array, higher: Array, forth: Array, back: Array, marks: Array, found: Array) -> None:
    """Each node has its edges to higher ones."""
    for low in range(len(marks)):
        for edge in range(starts[low], starts[low + 1]):
            marks[higher[edge]] = edge
        for one in range(starts[low], starts[low + 1]):
            for two in range(starts[higher[one]], starts[higher[one] + 1]):
                three, motifs = marks[higher[two]], 1
                if three >= starts[low]:
                    for edge in (one, two, three):
                        motifs *= min(forth[edge] + back[edge], _MOST_ROWS)
                    found[0] += 1
                    found[1] += min(forth[one], forth[two], back[three], 1) + min(back[one], back[two], forth[three], 1)
                    found[2] = min(found[2] + motifs, 1 << 46)


@dataclass(frozen=True, eq=False)
class Periods:
    name: str
    of_ticks: Callable[[Array], Array]  # never falling, and not negative
    colours: int
    rate: float  # of the cells

    @staticmethod
    def of_sample(name: str, of_ticks: Callable[[Array], Array], ticks: Array, rows: int) -> "Periods":
        largest = int(run_lengths(run_heads(of_ticks(ticks))).max()) * rows // len(ticks)
        colours = math.isqrt(largest // CELL_ROWS) + 1
        return Periods(name, of_ticks, colours, min(COUNTED_ROWS * colours / rows, 1))

    def send(self, shards: int, src: Array, dst: Array, ticks: Array) -> dict[str, Parcel]:
        """A pair's rows in one period go as one."""
        periods, colours = self.of_ticks(ticks), [keyed(0, "colours", end) % self.colours for end in (src, dst)]
        cells = periods * self.colours + colours[0]
        is_kept = (colours[0] == colours[1]) & chance(ints(cells.astype(np.uint64) * GOLDEN >> np.uint64(1)), self.rate)
        cells, src, dst = (column.compress(is_kept) for column in (cells, src, dst))
        one, other = np.minimum(src, dst), np.maximum(src, dst)
        rows, forth, back = summed_by_key(first_indexes(hashed(cells, one, other)), src < dst, src > dst)
        columns = cells.take(rows), one.take(rows), other.take(rows), forth.astype(np.int32), back.astype(np.int32)
        tagged = {f"{self.name} {name}": values for name, values in zip(_COLUMNS, columns, strict=True)}
        return post(home_of(columns[0], shards), shards, **tagged)

    def count(self, inbox: Inbox) -> Arrays:
        cells, one, other, forth, back = (inbox[f"{self.name} {name}"] for name in _COLUMNS)
        nodes = coded(np.append(hashed(cells, one), hashed(cells, other)))[1]
        ranks = np.argsort(np.argsort(np.bincount(nodes), kind="stable"))
        one, other = np.split(ranks.take(nodes), 2)
        ways = np.where(one < other, forth, back), np.where(one < other, back, forth)
        edges, forth, back = summed_by_key(_EDGE.pack(np.minimum(one, other), np.maximum(one, other)), *ways)
        starts, found = starts_of(np.bincount(_EDGE.high(edges), minlength=len(ranks))), ints([0] * len(Found._fields))
        _count_triangles(starts, _EDGE.low(edges), forth, back, np.full(len(ranks), -1), found)
        return table(self.name, np.arange(len(found)), found=found)

    def read(self, reports: Reports) -> Found:
        found = read_sums(reports, self.name, "found")[1].tolist()
        return Found(*(min(round(count * self.colours**2 / self.rate), 1 << 62) for count in found))
