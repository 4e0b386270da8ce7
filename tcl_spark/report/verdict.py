"""A sentence on which measures of a graph match those of the first. It covers every row of the table."""

from collections.abc import Iterator
from typing import Any

# What the sentence calls a measure, and the distance up to which it matches.
_RELATIVE = {
    "nodes_per_edge": ("nodes per edge", 0.1),
    "max_degree": ("the largest degree", 0.1),
    "triangles_per_edge": ("triangles per edge", 0.1),
    "mean_clustering": ("mean clustering", 0.1),
    "transitivity": ("transitivity", 0.1),
    "mean_distance": ("mean distance", 0.1),
    "effective_diameter": ("effective diameter", 0.1),
    "four_cycles_per_edge": ("four-cycles per edge", 0.25),
    "label_degree": ("the large labels' mean degrees", 0.15),
}
_KS = {
    "degree": ("the degree distribution", 0.05),
    "clustering": ("the clustering distribution", 0.1),
    "hops": ("the hop plot", 0.1),
    "out_degree": ("the out-degrees", 0.05),
    "in_degree": ("the in-degrees", 0.05),
    "side_0_degree": ("the degrees on side 0", 0.05),
    "side_1_degree": ("the degrees on side 1", 0.05),
}
_DIFFERENCES = {
    "isolated_nodes": ("the share of isolated nodes", 0.01),
    "components": ("components per node", 0.005),
    "largest_component": ("the largest component's share", 0.01),
    "second_component": ("the second component's share", 0.01),
    "modularity": ("modularity", 0.05),
    "between_communities": ("the share of edges between communities", 0.05),
    "reciprocity": ("reciprocity", 0.02),
    "strong": ("the largest strong component's share", 0.1),
    "side_assortativity": ("assortativity between the sides", 0.05),
    "label_share": ("the labels' shares", 0.01),
    "homophily": ("homophily", 0.03),
}
_ASSORTATIVITY = 0.03


def _measured(limits: dict[str, tuple[str, float]], figures: dict[str, Any]) -> list[tuple[str, tuple[str, float]]]:
    return [item for item in limits.items() if item[0] in figures]


def _findings(found: dict[str, Any]) -> Iterator[tuple[str, bool, str]]:
    """(measure, whether it matches, by how much it is off)."""
    for trait in found.get("lacks", ()):
        yield trait, False, "which only the first has"
    for key, (what, limit) in _measured(_RELATIVE, found["relative_errors"]):
        if (error := found["relative_errors"][key]) is None:
            yield what, False, "the first has none"
        else:
            yield what, abs(error) <= limit, f"{abs(error):.0%} {'higher' if error > 0 else 'lower'}"
    if (mixing := found["assortativity_difference"]) is not None:
        yield "assortativity", abs(mixing) <= _ASSORTATIVITY, f"{mixing:+.2f}"
    for key, (what, limit) in _measured(_DIFFERENCES, found["differences"]):
        yield what, abs(found["differences"][key]) <= limit, f"{found['differences'][key]:+.3f}"
    for key, (what, limit) in _measured(_KS, found["ks"]):
        yield what, found["ks"][key] <= limit, f"KS distance {found['ks'][key]:.2f}"


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def verdict(found: dict[str, Any]) -> str:
    findings, growth = list(_findings(found)), found["relative_errors"]["edges"]
    name = found["graph"] + (f", with {1 + growth:,.4g} times the edges," if growth else "")
    alike = [what for what, is_close, _ in findings if is_close]
    unlike = [f"{what} ({detail})" for what, is_close, detail in findings if not is_close]
    if not unlike:
        return f"{name} matches {found['reference']} in every measure."
    return f"{name} differs from {found['reference']} in {_listed(unlike)}." + (
        f" It matches in {_listed(alike)}." if alike else ""
    )
