"""The methods, by name."""

from tcl_spark.methods.base import Method
from tcl_spark.methods.chung_lu.method import ChungLu
from tcl_spark.methods.matched.method import Matched
from tcl_spark.methods.tcl.method import TransitiveChungLu
from tcl_spark.runtime.checks import check_choice

METHODS: dict[str, type[Method]] = {method.name: method for method in (TransitiveChungLu, ChungLu, Matched)}
# The default for a bare undirected graph. Every model holds its part, whatever else it was fitted for.
PLAIN_METHOD = TransitiveChungLu.name
FULL_METHOD = Matched.name  # the default for any other graph


def method_named(name: str) -> type[Method]:
    check_choice("method", name, METHODS)
    return METHODS[name]


def methods_with_communities() -> str:
    return " or ".join(name for name, method in METHODS.items() if method.builds_communities)


def methods_with_sides() -> str:
    return " or ".join(name for name, method in METHODS.items() if method.keeps_sides)
