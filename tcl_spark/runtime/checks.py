"""Checks of the values that users give, as options."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

from tcl_spark.runtime.errors import InputError

MAX_EDGES = 10**13


def _whole(name: str, value: Any, low: int, high: int) -> int:
    """The value as an int. 1e6 will do, as on the command line."""
    number: Any = value
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= number <= high or number != int(number):
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}.")
    return int(number)


def whole_seed(seed: int) -> int:
    return _whole("seed", seed, 0, 2**63 - 1)


def make_whole(options: object, name: str, low: int, high: int) -> None:
    """Check a field of a frozen dataclass, unless it is None, and store it as an int."""
    if (value := getattr(options, name)) is not None:
        object.__setattr__(options, name, _whole(name.replace("_", " "), value, low, high))


def check_choice(name: str, value: Any, choices: Iterable[str]) -> None:
    if value not in (names := list(choices)):
        raise InputError(f"{name} must be one of {', '.join(names)}, not {value!r}.")
