"""One record for each option. Its flag, config key, Python keyword and part in a job's name all follow from that."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields, replace
from decimal import Decimal, InvalidOperation
from typing import Any


@dataclass(frozen=True)
class Option:
    default: Any
    help: str
    metavar: str = ""  # empty for a switch or a choice
    parse: Callable[[str], Any] = str
    choices: Collection[str] | None = None
    names_job: bool = True  # whether it is part of a job's name, since it changes the result
    stands_for: str = ""  # the key of a mapping that it is short for
    name: str = ""

    @property
    def flag(self) -> str:
        return "--" + self.key.replace("_", "-")

    @property
    def key(self) -> str:
        """Its name, less the underscore that follows a word of Python's."""
        return self.name.removesuffix("_")

    @property
    def is_switch(self) -> bool:
        return not self.metavar and self.choices is None

    def is_given(self, value: Any) -> bool:
        return bool(value) if self.is_switch else value != self.default

    @property
    def is_list(self) -> bool:
        """Whether it takes several values, which commas part on the command line."""
        return "," in self.metavar

    @property
    def is_mapping(self) -> bool:
        """Whether its flag is repeated, with a key and a value each time."""
        return "=" in self.metavar


def option(default: Any, help: str, metavar: str = "", parse: Callable[[str], Any] = str, **rest: Any) -> Any:
    """A field of a dataclass of options."""
    return field(default=default, metadata={"option": Option(default, help, metavar, parse, **rest)})


def options_of(kind: Any, *names: str) -> list[Option]:
    """Those of a dataclass: all, or the named ones."""
    found = [replace(item.metadata["option"], name=item.name) for item in fields(kind) if "option" in item.metadata]
    return [item for item in found if item.name in names or not names]


def identity_of(options: Any) -> dict[str, Any]:
    """What a dataclass of options adds to a job's name."""
    values = ((item, getattr(options, item.name)) for item in options_of(options) if item.names_job)
    return {item.name: value for item, value in values if item.is_given(value)}


def count(text: str) -> int:
    """A whole number, also as 1e9 or 1_000_000."""
    try:
        value = Decimal(text)
        if abs(value) < 10**30 and value == int(value):
            return int(value)
    except (InvalidOperation, ArithmeticError):
        pass
    raise ValueError(f"expected a whole number, not {text!r}")


def not_negative(text: str) -> float:
    if not float(text) >= 0:
        raise ValueError(f"expected a number of at least 0, not {text!r}")
    return float(text)
