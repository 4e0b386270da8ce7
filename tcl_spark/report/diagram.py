"""A schema as a figure: a box for each table, below its parents, and an arrow for each reference."""

from collections import defaultdict
from collections.abc import Mapping

from matplotlib.figure import Figure

from tcl_spark.schema.references import parents_first

_ACROSS = 5  # boxes in a line


def _places(schema: Mapping[str, Mapping[str, str]]) -> dict[str, tuple[float, float]]:
    depths, levels = dict[str, int](), defaultdict[int, list[str]](list)
    for name in parents_first({name: list(own.values()) for name, own in schema.items()}):
        depths[name] = 1 + max((depths.get(parent, -1) for parent in schema[name].values()), default=-1)
        levels[depths[name]].append(name)
    lines = [names[at : at + _ACROSS] for _, names in sorted(levels.items()) for at in range(0, len(names), _ACROSS)]
    # Every other line is moved aside, so that an arrow which skips one passes between its boxes.
    return {
        name: ((at + 0.4 + 0.2 * (row % 2)) / len(line), -row)
        for row, line in enumerate(lines)
        for at, name in enumerate(line)
    }


def schema_figure(schema: Mapping[str, Mapping[str, str]], rows: Mapping[str, int]) -> Figure:
    """`rows` are those of the tables. A node type has none, and a dashed box."""
    places = _places(schema)
    depth = -min(y for _, y in places.values())
    figure = Figure(figsize=(12, 1.3 * depth + 1.2), layout="constrained")
    axes = figure.add_subplot(xlim=(0, 1), ylim=(-depth - 0.45, 0.45))
    axes.set_axis_off()
    boxes = {}
    for name, (x, y) in places.items():
        style = {"boxstyle": "round,pad=0.5", "facecolor": "#f3f6fa", "linestyle": "-" if name in rows else "--"}
        own = [f"{column} \N{RIGHTWARDS ARROW} itself" for column, parent in schema[name].items() if parent == name]
        lines = [name, *([f"{rows[name]:,} rows"] if name in rows else []), *own]
        boxes[name] = axes.text(x, y, "\n".join(lines), ha="center", va="center", bbox=style, parse_math=False)
    for name, references in schema.items():
        for parent in dict.fromkeys(parent for parent in references.values() if parent != name):
            ends = {"patchA": boxes[name].get_bbox_patch(), "patchB": boxes[parent].get_bbox_patch()}
            axes.annotate("", places[parent], places[name], arrowprops={"arrowstyle": "-|>", "color": "#666", **ends})
            x, y = (0.58 * one + 0.42 * other for one, other in zip(places[name], places[parent], strict=True))
            columns = ", ".join(column[:30] for column, own in references.items() if own == parent)
            label = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            axes.text(x, y, columns, ha="center", va="center", fontsize=8, bbox=label, parse_math=False)
    return figure
