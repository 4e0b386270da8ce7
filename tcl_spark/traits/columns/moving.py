"""Let a table's dates move on with its rows, when a log is continued."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from tcl_spark.schema.times import DAY, MICROSECONDS
from tcl_spark.shards.samples import DATE, TIMESTAMP
from tcl_spark.traits.columns.marginal import Marginal, Piece, unit_of
from tcl_spark.traits.columns.part import ColumnModel
from tcl_spark.traits.events.clock import Clock
from tcl_spark.traits.events.future import Continued

_Model = TypeVar("_Model", bound=ColumnModel)
_FAR = 50 * 365 * DAY  # after the source's end. A later date, such as the year 9999, stands for none.


def _moved(clock: Continued, marginal: Marginal) -> Marginal:
    """Each piece covers the time that its own has become."""
    if marginal.form not in (DATE, TIMESTAMP) or not marginal.pieces:
        return marginal
    unit, per_unit = unit_of(marginal.form), clock.time.per_second / MICROSECONDS
    reach = marginal.spreads + unit * marginal.step / 2
    low, high = (clock.moved((marginal.numbers + way * reach) * per_unit) / per_unit / unit for way in (-1, 1))
    low, high = (low + high) / 2, np.maximum(high - low - marginal.step, 0) / 2
    seconds, first = marginal.numbers / MICROSECONDS, clock.origin + clock.first * clock.tick
    is_moved = (seconds >= first / clock.time.per_second) & (seconds < clock.end_seconds + _FAR)
    pieces: list[Piece] = [
        (middle, spread, piece[-1]) if moves else piece
        for piece, moves, middle, spread in zip(marginal.pieces, is_moved, low.tolist(), high.tolist(), strict=True)
    ]
    return replace(marginal, pieces=pieces)


def moved_on(model: _Model, clock: Clock | None) -> _Model:
    """A date that is worked out from a row's time does so anyway. The others keep their rank among the rows' times."""
    if not (isinstance(clock, Continued) and clock.time.has_dates):
        return model
    variables = [replace(it, marginal=_moved(clock, it.marginal)) for it in model.variables]
    return replace(model, variables=variables, given=[_moved(clock, it) for it in model.given])
