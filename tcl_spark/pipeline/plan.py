"""Check the options and derive, from them and the model alone, all that shapes the generated graph."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from fractions import Fraction
from numbers import Real
from typing import Any

from tcl_spark.generation.kinds import Kinds
from tcl_spark.generation.layout import Layout
from tcl_spark.generation.scaling import scale_histogram
from tcl_spark.generation.tail import with_scaled_hubs
from tcl_spark.methods.base import Fields, Method
from tcl_spark.methods.registry import DEFAULT_METHOD, METHODS, method_named
from tcl_spark.model.degrees import by_role_in, histogram_of
from tcl_spark.model.model import Model, fields_in
from tcl_spark.runtime.checks import MAX_EDGES, make_whole, whole_seed
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.codec import EdgeCodec
from tcl_spark.shards.degrees import ROLES, SIDES, Histogram

MAX_ROUNDS = 64


@dataclass(frozen=True)
class Options:
    """What the user asked for. Checked on creation, so that a bad value fails before any work."""

    seed: int = 0
    method: str = DEFAULT_METHOD
    scale: float | None = None
    edges: int | None = None
    rho: float | None = None
    rounds: int | None = None
    scale_hubs: bool = False

    def __post_init__(self) -> None:
        method = method_named(self.method)
        if self.scale is not None and self.edges is not None:
            raise InputError("Give scale or edges, not both.")
        if self.scale is not None and not (isinstance(self.scale, Real) and 0 < self.scale < math.inf):
            raise InputError(f"scale must be a positive number, not {self.scale!r}.")
        if self.rho is not None and not (isinstance(self.rho, Real) and 0 <= self.rho <= 1):
            raise InputError(f"rho must be a number from 0 to 1, not {self.rho!r}.")
        # One spelling for each value, so that a job is the same job from Python and from the command line.
        for name in ("scale", "rho"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, float(getattr(self, name)))
        object.__setattr__(self, "seed", whole_seed(self.seed))
        object.__setattr__(self, "scale_hubs", bool(self.scale_hubs))
        make_whole(self, "edges", 1, MAX_EDGES)
        make_whole(self, "rounds", 1, MAX_ROUNDS)
        if unused := min(self.for_method.keys() - method.options, default=None):
            takers = " or ".join(other.name for other in METHODS.values() if unused in other.options)
            raise InputError(f"{unused} belongs to method {takers}; {self.method} does not use it.")

    def identity(self) -> dict[str, Any]:
        """What names a job. An option that earlier releases lack counts only when it is given."""
        return {name: value for name, value in asdict(self).items() if name != "scale_hubs" or value}

    @property
    def for_method(self) -> dict[str, Any]:
        """Those that were given, of the options that only some methods take."""
        names = {name for method in METHODS.values() for name in method.options}
        return {name: value for name, value in asdict(self).items() if name in names and value is not None}


@dataclass(frozen=True, eq=False)
class Plan:
    model: Model
    method: Method
    layout: Layout
    scale_hubs: bool
    kinds: Kinds | None  # if the edges are yet to be given a direction
    warnings: tuple[str, ...]

    @property
    def edges(self) -> int:
        """Arcs, if it is directed."""
        return self.layout.rows

    @property
    def scale(self) -> float:
        return self.edges / _size_of(self.model)

    def resolved(self) -> dict[str, Any]:
        """The options with every default filled in. Each manifest has rho and rounds, if only as 0."""
        size = {"edges": self.edges, "scale": self.scale}
        settings = {"rho": 0.0, "rounds": 0} | self.method.settings | ({"scale_hubs": True} if self.scale_hubs else {})
        return {"method": self.method.name, "seed": self.layout.seed, **size, **settings, "shards": self.layout.shards}


def _size_of(model: Model) -> int:
    return model.arcs or model.edges


def _losses(fitted: Fields, method: Method) -> Iterator[str]:
    """What the model has, and the method drops."""
    if by_role_in(fitted).roles == SIDES and not method.keeps_sides:
        takers = " or ".join(name for name, other in METHODS.items() if other.keeps_sides)
        yield f"The source has two sides, but method {method.name} mixes them. Use --method {takers} to keep them."
    for name, other in METHODS.items():
        if other.labels(fitted) and not method.keeps_labels:
            yield f"The model has labels, but method {method.name} gives none. Use --method {name} to keep them."


def make_plan(model: Model, options: Options) -> Plan:
    kind, fitted = METHODS[options.method], fields_in(model)
    if not fitted.keys() >= set(kind.fields):
        raise InputError(f"This model lacks what method {kind.name} needs. Refit it with --method {kind.name}.")
    rows = options.edges or max(1, round(_size_of(model) * Fraction(options.scale or 1)))
    if rows > MAX_EDGES:
        raise InputError(f"scale {options.scale:g} asks for more than the limit of {MAX_EDGES:,} edges.")
    # An edge gives one arc or two.
    edges = max(round(Fraction(rows * model.edges, _size_of(model))), (rows + 1) // 2)
    method, source = kind(fitted, options.for_method), by_role_in(fitted)
    if source.roles == SIDES and not method.keeps_sides:
        first, second = source.by_role
        source = (
            Histogram.of_roles([first, histogram_of([]), second])
            if model.arcs
            else histogram_of(model.degree_histogram)
        )
    histogram = scale_histogram(with_scaled_hubs(source, edges) if options.scale_hubs else source, edges)
    shards = method.shards(edges)
    codec, arcs = EdgeCodec.plan(histogram.nodes, shards, method.ages), rows if model.arcs else None
    layout = Layout(histogram, shards, codec, options.seed, method.communities(histogram), kind.labels(fitted), arcs)
    kinds = Kinds.of(fitted["arc_degrees"], fitted.get("hierarchy", 0.0)) if histogram.roles == ROLES else None
    return Plan(model, method, layout, options.scale_hubs, kinds, tuple(_losses(fitted, method)))
