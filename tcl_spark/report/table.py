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
    "arcs": "arcs",
    "reciprocity": "reciprocity",
    "strong": "largest strong component's share",
    "side_0_nodes": "nodes on side 0",
    "side_1_nodes": "nodes on side 1",
    "four_cycles": "four-cycles",
    "side_assortativity": "assortativity between the sides",
    "unlabelled_nodes": "nodes without a label",
    "homophily": "homophily",
}
_KS_ROWS = {"degree": "degree", "clustering": "clustering", "hops": "hops", "out_degree": "out-degree"}
_KS_ROWS |= {"in_degree": "in-degree", "side_0_degree": "side 0", "side_1_degree": "side 1"}
_SHOWN_LABELS = 10


def _cell(graph: dict[str, Any], key: str, versus: dict[str, Any] | None) -> str:
    value, error = graph.get(key), graph["standard_errors"].get(key)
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
        if any(key in graph for graph in graphs):
            rows.append([label, *(_cell(graph, key, other) for graph, other in zip(graphs, versus, strict=True))])
    distances = [found["ks"] for found in report["comparisons"]]
    for key, label in _KS_ROWS.items():
        if any(key in ks for ks in distances):
            rows.append([f"KS distance, {label}", "", *(f"{ks[key]:.3f}" if key in ks else "n/a" for ks in distances)])
    return rows + _label_rows(graphs)


def _label_rows(graphs: list[dict[str, Any]]) -> list[list[str]]:
    """For the commonest labels of the first graph that has any."""
    found = [{str(row["label"]): row for row in graph.get("labels", ())} for graph in graphs]
    first = next(filter(None, found), {})
    cell = "{share:.1%}, mean degree {mean_degree:.1f}".format_map
    return [
        [f"label {name[:40]!r}", *(cell(rows[name]) if name in rows else "n/a" for rows in found)]
        for name in sorted(first, key=lambda name: -first[name]["share"])[:_SHOWN_LABELS]
    ]


def notes_of(report: dict[str, Any]) -> list[str]:
    notes = dict.fromkeys(note for graph in report["graphs"] for note in graph["notes"])
    return [*notes, "+/- is one standard error of a sampled figure."]


def as_text(report: dict[str, Any]) -> str:
    rows = rows_of(report)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
    return "\n".join([*lines, "", *(found["summary"] for found in report["comparisons"]), *notes_of(report)])
