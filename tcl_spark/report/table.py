"""A comparison as rows of text, for the terminal and the page."""

from typing import Any

_ROWS = {
    "nodes": "nodes with an edge",
    "isolated_nodes": "isolated nodes",
    "edges": "edges",
    "max_degree": "largest degree",
    "triangles": "triangles",
    "mean_clustering": "mean clustering",
    "transitivity": "transitivity",
    "assortativity": "assortativity",
    "components": "components",
    "largest_component": "largest component",
    "second_component": "second largest component",
    "modularity": "modularity",
    "between_communities": "edges between communities",
    "mean_distance": "mean distance",
    "effective_diameter": "effective diameter",
}
_KS_ROWS = {"degree": "KS distance, degree", "clustering": "KS distance, clustering", "hops": "KS distance, hops"}


def _cell(graph: dict[str, Any], key: str, versus: dict[str, Any] | None) -> str:
    value, error = graph[key], graph["standard_errors"].get(key)
    if value is None:
        return "n/a"
    style = ",.0f" if isinstance(value, int) else ".2f" if key in ("mean_distance", "effective_diameter") else ".4f"
    text = format(value, style) + (f" +/- {error:{style}}" if error else "")
    change = versus["relative_errors"].get(key) if versus else None
    return text if change is None else f"{text} ({change:+.1%})"


def rows_of(report: dict[str, Any]) -> list[list[str]]:
    """The heading row first."""
    graphs, versus = report["graphs"], [None, *report["comparisons"]]
    rows = [["", *(graph["name"] for graph in graphs)]]
    for key, label in _ROWS.items():
        rows.append([label, *(_cell(graph, key, other) for graph, other in zip(graphs, versus, strict=True))])
    if report["comparisons"]:
        rows += [
            [label, "", *(f"{c['ks'][key]:.3f}" for c in report["comparisons"])] for key, label in _KS_ROWS.items()
        ]
    return rows


def notes_of(report: dict[str, Any]) -> list[str]:
    notes = dict.fromkeys(note for graph in report["graphs"] for note in graph["notes"])
    return [*notes, "+/- is one standard error of a sampled figure."]


def as_text(report: dict[str, Any]) -> str:
    rows = rows_of(report)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
    return "\n".join([*lines, "", *(found["summary"] for found in report["comparisons"]), *notes_of(report)])
