"""A figure of the source that a fit or a graph did not reach, and when that stops a job."""

from collections.abc import Sequence
from typing import NamedTuple

from tcl_spark.runtime.errors import InputError

WORST_FACTOR = 2
_TELLING_EDGES = 10_000  # In a smaller graph, chance alone can double a figure.


class Miss(NamedTuple):
    sentence: str
    factor: float  # the larger of the two values over the smaller

    @staticmethod
    def of(sentence: str, wanted: float, found: float, least: float) -> "Miss":
        """Any two values near 0 differ by a large factor. So one below `least`, or across 0, counts as that."""
        smaller, larger = sorted((abs(wanted), abs(found)))
        return Miss(sentence, larger / (max(smaller, least) if wanted * found > 0 else least))


def refuse_far_misses(misses: Sequence[Miss], edges: int) -> None:
    if edges >= _TELLING_EDGES and (far := [miss.sentence for miss in misses if miss.factor > WORST_FACTOR]):
        raise InputError(
            f"{' '.join(far)} That is off by over a factor of {WORST_FACTOR}, so the model does not suit this graph. "
            "Give --accept-misses to use it all the same."
        )
