"""Check the options and derive, from them and the model alone, all that shapes the generated graph."""

import math
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

from tcl_spark.errors import InputError
from tcl_spark.generation.scaling import scale_histogram
from tcl_spark.kernels.codec import EdgeCodec
from tcl_spark.kernels.exchange import shard_count
from tcl_spark.kernels.shard import Layout
from tcl_spark.model import MAX_EDGES, Model, histogram_of

METHODS = ("tcl", "cl", "matched")
DEFAULT_ROUNDS = 5
MAX_ROUNDS = 64
_MIN_SHARDS = 4


def check_whole(name: str, value: Any, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}.")


def check_seed(seed: int) -> None:
    check_whole("seed", seed, 0, 2**63 - 1)


@dataclass(frozen=True)
class Options:
    """What the user asked for. Checked on creation, so that a bad value fails before any work."""

    seed: int = 0
    method: str = "tcl"
    scale: float | None = None
    edges: int | None = None
    rho: float | None = None
    rounds: int | None = None

    def __post_init__(self) -> None:
        check_seed(self.seed)
        if self.method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {self.method!r}.")
        if self.scale is not None and self.edges is not None:
            raise InputError("Give scale or edges, not both.")
        if self.scale is not None and not (isinstance(self.scale, Real) and 0 < self.scale < math.inf):
            raise InputError(f"scale must be a positive number, not {self.scale!r}.")
        if self.edges is not None:
            check_whole("edges", self.edges, 1, MAX_EDGES)
        if self.rho is not None and not (isinstance(self.rho, Real) and 0 <= self.rho <= 1):
            raise InputError(f"rho must be a number from 0 to 1, not {self.rho!r}.")
        if self.rounds is not None:
            check_whole("rounds", self.rounds, 1, MAX_ROUNDS)
        if self.method != "tcl" and (self.rho is not None or self.rounds is not None):
            raise InputError(f"rho and rounds belong to method tcl; {self.method} uses neither.")


@dataclass(frozen=True, eq=False)
class Plan:
    model: Model
    method: str
    edges: int
    rho: float
    rounds: int
    layout: Layout

    def resolved(self) -> dict[str, Any]:
        """The options with every default filled in."""
        return {
            "method": self.method,
            "seed": self.layout.seed,
            "edges": self.edges,
            "scale": self.edges / self.model.edges,
            "rho": self.rho,
            "rounds": self.rounds,
            "shards": self.layout.shards,
        }


def make_plan(model: Model, options: Options) -> Plan:
    if options.method == "matched" and model.matched is None:
        raise InputError("This model lacks what method matched needs. Refit it with --method matched.")
    if options.edges is not None:
        edges = int(options.edges)
    else:
        edges = max(1, round(model.edges * Fraction(float(options.scale or 1))))
    if edges > MAX_EDGES:
        raise InputError(f"scale {options.scale:g} asks for more than the limit of {MAX_EDGES:,} edges.")
    histogram = scale_histogram(histogram_of(model), edges)
    rho, rounds = 0.0, 0
    if options.method == "tcl":
        rho = float(model.rho if options.rho is None else options.rho)
        rounds = int(options.rounds or DEFAULT_ROUNDS)
    # The matched method builds each shard as one ring, which must be as wide as it can be.
    shards = shard_count(edges) if options.method == "matched" else max(shard_count(edges), _MIN_SHARDS)
    # One age per slice of the starting graph, and at least two for the edges that replace it.
    codec = EdgeCodec.plan(histogram.nodes, shards, ages=rounds + 2)
    return Plan(model, options.method, edges, rho, rounds, Layout(histogram, shards, codec, int(options.seed)))
