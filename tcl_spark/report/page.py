"""A comparison as one self-contained HTML page."""

import base64
import io
import warnings
from collections.abc import Iterator
from html import escape
from typing import Any

from tcl_spark.measure.keys import key_of
from tcl_spark.report.diagram import schema_figure
from tcl_spark.report.differences import is_alike
from tcl_spark.report.plots import Figure, columns_figure, em_figure, growth_figure, measures_figure, time_figure
from tcl_spark.report.table import Cell, Row, notes_of, rows_of, sections_of
from tcl_spark.traits.columns.trait import EdgeColumns, NodeColumns

_MARKS = {True: ("matches", "&check; ok"), False: ("differs", "&cross; differs"), None: ("", "")}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
div { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .5rem; text-align: right; border-bottom: 1px solid #ddd; overflow-wrap: anywhere }
td.matches, td.differs, .limit { white-space: nowrap } code { font-size: 12px; overflow-wrap: normal }
th:first-child { text-align: left; padding-left: 0 } tbody th { font-weight: normal }
tbody th[colspan] { font-weight: 600; padding-top: 1rem; border-color: #888 } td:last-child { text-align: left }
.matches { color: #176b3a } .differs { color: #a3200f; background: #fdf0ed } .limit, code { color: #666 }
p { padding: .5rem .8rem; border-left: 4px solid } p.matches { background: #eef8f1 }
img { max-width: 100% } small { display: block; color: #555; margin-top: .4rem }
"""


def _image(figure: Figure, description: str) -> str:
    drawing = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(drawing, format="svg", metadata={"Date": None})
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{base64.b64encode(drawing.getvalue()).decode()}">'


def _text(text: str) -> str:
    return escape(text).replace("+/-", "&plusmn;")


def _cells(cell: Cell) -> str:
    style, mark = _MARKS[cell.matches]
    return f'<td>{_text(cell.value)}</td><td class="{style}">{_text(cell.error)}</td><td class="{style}">{mark}</td>'


def _row(row: Row) -> str:
    cells = f"<td>{_text(row.cells[0].value)}</td>{''.join(map(_cells, row.cells[1:]))}"
    return f'<tr><th>{escape(row.title)}</th>{cells}<td class="limit">{row.limit}</td><td><code>{row.name}</code></td>'


def _verdict(found: dict[str, Any]) -> str:
    return f'<p class="{_MARKS[is_alike(found)][0]}">{escape(found["summary"])}</p>'


def _figures(graphs: list[dict[str, Any]]) -> Iterator[tuple[str, str]]:
    """Each with its heading."""
    if any("degree_ccdf" in graph for graph in graphs):
        yield (
            "Distributions",
            _image(measures_figure(graphs), "Degrees, distances, components and the other distributions"),
        )
    if any(graph.get("time_ccdf") for graph in graphs):
        yield "Rows over time", _image(time_figure(graphs), "The share of the rows in each period")
    if any(graph.get("nodes_by_time") for graph in graphs):
        yield "Nodes and pairs over time", _image(growth_figure(graphs), "The nodes and the pairs so far, by time")
    for kind in (kind for kind in (EdgeColumns, NodeColumns) if any(kind.count in graph for graph in graphs)):
        yield kind.name.capitalize(), _image(columns_figure(graphs, kind.count), "A plot for each column")
    if any(graph["em_trace"] for graph in graphs):
        yield "Convergence of EM for rho", _image(em_figure(graphs), "rho by iteration")


def _body(report: dict[str, Any], level: int) -> list[str]:
    first, *others = (escape(graph["name"]) for graph in report["graphs"])
    heading = ["", first, *(text for name in others for text in (name, "error", ""))]
    heading += ["limit", "name in --limit"] if others else ["", ""]
    return [
        *map(_verdict, report["comparisons"]),
        f"<div><table><thead><tr>{''.join(f'<th>{name}</th>' for name in heading)}</tr></thead>",
        *(
            f'<tbody><tr><th colspan="{len(heading)}">{escape(group)}</th></tr>{"".join(map(_row, rows))}</tbody>'
            for group, rows in rows_of(report).items()
        ),
        "</table></div>",
        *(f"<small>{_text(note)}</small>" for note in notes_of(report)),
        *(f"<h{level}>{title}</h{level}>\n{image}" for title, image in _figures(report["graphs"])),
    ]


def _of_schema(report: dict[str, Any]) -> list[str]:
    firsts = {key: value for section in report["sections"].values() for key, value in section["graphs"][0].items()}
    rows = {name: firsts[key] for name in report["schema"] if (key := key_of("table_rows", name)) in firsts}
    parts = [*map(_verdict, report["comparisons"]), _image(schema_figure(report["schema"], rows), "The schema")]
    for title, section in sections_of(report).items():
        parts += [f"<h2>{escape(title)}</h2>", *_body(section, 3)]
    return parts


def as_html(report: dict[str, Any]) -> str:
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        f"<title>Graph comparison</title><style>{_STYLE}</style><h1>Graph comparison</h1>",
        *(_of_schema(report) if "sections" in report else _body(report, 2)),
    ]
    return "\n".join([*parts, "</html>\n"])
