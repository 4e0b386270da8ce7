"""The plots of a comparison's page."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tcl_spark.measure.measures import Kind, has_one_side
from tcl_spark.schema.times import DAY, MICROSECONDS
from tcl_spark.shards.samples import DATE, FLAG, TIMESTAMP
from tcl_spark.traits.registry import all_measures


class _Panel(NamedTuple):
    statistic: str
    title: str
    x_label: str
    y_label: str = "share of nodes with at least that"
    x_scale: str = "log"


_PANELS = [
    _Panel("degree_ccdf", "Degree", "degree"),
    _Panel("clustering_ccdf", "Local clustering", "clustering"),
    _Panel("hop_plot", "Hop plot", "hops", "share of pairs within that", "linear"),
    _Panel("clustering_by_degree", "Clustering by degree", "degree (half-octave bins)", "mean clustering"),
    _Panel("component_sizes", "Components", "nodes", "components of that size"),
]
_COLOURS = ["#222222", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
_DASHES = ["-", "--", "-.", ":"]
_OF_TRIANGLES = ("clustering_ccdf", "clustering_by_degree")
_STRETCHES = 60  # of time
_CATEGORIES = 8
_WIDE = 100  # times the median, from which a column's axis is logarithmic


def _plot(axes: Axes, graphs: list[dict[str, Any]], points_of: Any) -> bool:
    for index, graph in enumerate(graphs):
        if points := points_of(graph):
            style: dict[str, Any] = {
                "color": _COLOURS[index % len(_COLOURS)],
                "linestyle": _DASHES[index % len(_DASHES)],
            }
            axes.plot(*zip(*points, strict=True), marker="." if len(points) < 40 else "", label=graph["name"], **style)
    axes.grid(alpha=0.25)
    return bool(axes.lines)


def _legend(axes: Axes) -> None:
    # Given explicitly, or a name that begins with _ would be hidden; and never read as mathtext.
    for text in axes.legend(axes.lines, [str(line.get_label()) for line in axes.lines], frameon=False).get_texts():
        text.set_parse_math(False)


def _grid(count: int) -> tuple[Figure, Iterator[Axes]]:
    rows = -(-count // 3)
    figure = Figure(figsize=(12, 3.3 * rows), layout="constrained")
    return figure, (figure.add_subplot(rows, 3, index + 1) for index in range(count))


def measures_figure(graphs: list[dict[str, Any]]) -> Figure:
    every = {panel.statistic: panel for panel in _PANELS}
    for measure in (measure for measure in all_measures() if measure.kind is Kind.KS and measure.key != "time_ccdf"):
        every.setdefault(measure.key, _Panel(measure.key, measure.title.capitalize(), measure.title))
    left_out = () if any(map(has_one_side, graphs)) else _OF_TRIANGLES
    panels = [panel for key, panel in every.items() if key not in left_out and any(graph.get(key) for graph in graphs)]
    figure, grid = _grid(len(panels))
    for axes, (key, title, x_label, y_label, x_scale) in zip(grid, panels, strict=True):
        axes.set(title=title, xlabel=x_label, ylabel=y_label)
        if _plot(axes, graphs, lambda graph, key=key: [(x, y) for x, y in graph.get(key, ()) if x > 0 and y > 0]):
            axes.set(xscale=x_scale, yscale="log")
            axes.tick_params(which="minor", labelbottom=False)  # over a short range they overlap
        else:
            axes.text(
                0.5, 0.5, "no triangles" if key in _OF_TRIANGLES else "all are 0", ha="center", transform=axes.transAxes
            )
        if key == "hop_plot":  # it shows every graph, and has a free corner
            _legend(axes)
    return figure


def _as_dates(axes: Axes) -> None:
    """Its x counts days from 1970."""
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def time_figure(graphs: list[dict[str, Any]]) -> Figure:
    curves = [graph["time_ccdf"] for graph in graphs if graph.get("time_ccdf")]
    bounds = np.linspace(min(own[0][0] for own in curves), max(own[-1][0] for own in curves), _STRETCHES + 1)
    has_dates = all(graph.get("has_dates") for graph in graphs if graph.get("time_ccdf"))

    def points_of(graph: dict[str, Any]) -> list[tuple[float, float]]:
        if not graph.get("time_ccdf"):
            return []
        later = np.interp(bounds, *np.transpose(graph["time_ccdf"]))
        return list(zip((bounds[:-1] + bounds[1:]) / 2 / (DAY if has_dates else 1), -100 * np.diff(later), strict=True))

    figure = Figure(figsize=(12, 3), layout="constrained")
    axes = figure.add_subplot(ylabel=f"% of the rows in each of {_STRETCHES} periods")
    _plot(axes, graphs, points_of)
    axes.set_ylim(bottom=0)
    _legend(axes)
    if has_dates:
        _as_dates(axes)
    return figure


def growth_figure(graphs: list[dict[str, Any]]) -> Figure:
    has_dates = all(graph.get("has_dates") for graph in graphs if graph.get("nodes_by_time"))
    figure, unit = Figure(figsize=(12, 3.3), layout="constrained"), DAY if has_dates else 1
    for axes, name in zip(figure.subplots(1, 2), ("nodes", "pairs"), strict=True):
        _plot(axes, graphs, lambda graph, name=name: [(x / unit, y) for x, y in graph.get(f"{name}_by_time", ())])
        axes.set(ylabel=f"{name} that have had a row", ylim=(0, None))
        _legend(axes)
        if has_dates:
            _as_dates(axes)
    return figure


def _plot_shares(axes: Axes, graphs: list[dict[str, Any]], columns: list[dict[str, Any]]) -> None:
    first = next(column["shares"] for column in columns if "shares" in column)
    names, height = sorted(first, key=lambda name: -first[name])[:_CATEGORIES], 0.8 / len(graphs)
    for index, (graph, column) in enumerate(zip(graphs, columns, strict=True)):
        shares = [100 * column.get("shares", {}).get(name, 0) for name in names]
        places = np.arange(len(names)) + (index + 0.5) * height - 0.4
        axes.barh(places, shares, height, color=_COLOURS[index % len(_COLOURS)], label=graph["name"])
    labels = [
        {"0": "false", "1": "true"}.get(name, name) if columns[0].get("form") == FLAG else name[:20] for name in names
    ]
    axes.set_yticks(range(len(names)), labels, parse_math=False)
    axes.set(xlabel="% of the values")
    axes.invert_yaxis()


def _plot_curves(axes: Axes, graphs: list[dict[str, Any]], columns: list[dict[str, Any]]) -> None:
    """A sentinel, such as the year 9999, would leave no room for the other dates."""
    first = next(it for it in columns if "ccdf" in it)
    curves = {id(one): it.get("ccdf", []) for one, it in zip(graphs, columns, strict=True)}
    unit = DAY * MICROSECONDS if first["form"] == TIMESTAMP else 1
    is_time = first["form"] in (DATE, TIMESTAMP)
    _plot(
        axes,
        graphs,
        lambda graph: [(x / unit, 100 * y) for x, y in curves[id(graph)] if not is_time or abs(x / unit) < 300 * 365],
    )
    axes.set(xlabel="letters" if "distinct" in first else "", ylabel="% of the values that are at least that")
    sizes = [abs(x) for x, _ in first["ccdf"] if x]
    if is_time:
        _as_dates(axes)
    elif sizes and max(sizes) > _WIDE * np.median(sizes):
        axes.set_xscale("symlog", linthresh=10.0 ** np.floor(np.log10(np.median(sizes))))
        axes.locator_params("x", numticks=6)


def columns_figure(graphs: list[dict[str, Any]], key: str) -> Figure:
    """A plot for each column under that key. Ids have nothing to show but how many are distinct."""
    found = [{column["name"]: column for column in graph.get(key, ())} for graph in graphs]
    names = list(next(filter(None, found)))
    figure, grid = _grid(len(names))
    for axes, name in zip(grid, names, strict=True):
        axes.set_title(name[:40], parse_math=False)
        columns = [own.get(name, {}) for own in found]
        first = next(filter(None, columns))
        if "ccdf" in first and first["form"] != FLAG:
            _plot_curves(axes, graphs, columns)
        else:
            counts = [{"distinct": it.get("distinct", 0), "null": it.get("nulls", 0)} for it in columns]
            _plot_shares(axes, graphs, columns if first.get("shares") else [{"shares": own} for own in counts])
    lines = [Line2D([], [], color=_COLOURS[index % len(_COLOURS)]) for index in range(len(graphs))]
    for text in figure.legend(
        lines, [graph["name"] for graph in graphs], loc="outside upper left", ncols=4, frameon=False
    ).get_texts():
        text.set_parse_math(False)
    return figure


def em_figure(graphs: list[dict[str, Any]]) -> Figure:
    figure = Figure(figsize=(4.8, 3.2), layout="constrained")
    axes = figure.add_subplot(xlabel="iteration", ylabel="rho", ylim=(0, 1.02))
    _plot(axes, graphs, lambda graph: list(enumerate(graph["em_trace"])))
    _legend(axes)
    return figure
