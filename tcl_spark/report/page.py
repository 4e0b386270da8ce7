"""A comparison as one self-contained HTML page."""

import base64
import io
import warnings
from html import escape
from typing import Any

from tcl_spark.report.plots import Figure, columns_figure, em_figure, measures_figure, time_figure
from tcl_spark.report.table import Cell, Row, notes_of, rows_of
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
    matches = "lacks" not in found and all(row["matches"] for row in found["measures"].values())
    return f'<p class="{_MARKS[matches][0]}">{escape(found["summary"])}</p>'


def as_html(report: dict[str, Any]) -> str:
    graphs = report["graphs"]
    first, *others = (escape(graph["name"]) for graph in graphs)
    heading = ["", first, *(text for name in others for text in (name, "error", ""))]
    heading += ["limit", "name in --limit"] if others else ["", ""]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        f"<title>Graph comparison</title><style>{_STYLE}</style><h1>Graph comparison</h1>",
        *map(_verdict, report["comparisons"]),
        f"<div><table><thead><tr>{''.join(f'<th>{name}</th>' for name in heading)}</tr></thead>",
        *(
            f'<tbody><tr><th colspan="{len(heading)}">{escape(group)}</th></tr>{"".join(map(_row, rows))}</tbody>'
            for group, rows in rows_of(report).items()
        ),
        "</table></div>",
        *(f"<small>{_text(note)}</small>" for note in notes_of(report)),
        "<h2>Distributions</h2>",
        _image(measures_figure(graphs), "Degrees, distances, components and the other distributions"),
    ]
    if any(graph.get("time_ccdf") for graph in graphs):
        parts += ["<h2>Rows over time</h2>", _image(time_figure(graphs), "The share of the rows in each period")]
    for kind in (kind for kind in (EdgeColumns, NodeColumns) if any(kind.count in graph for graph in graphs)):
        parts += [
            f"<h2>{kind.name.capitalize()}</h2>",
            _image(columns_figure(graphs, kind.count), "A plot for each column"),
        ]
    if any(graph["em_trace"] for graph in graphs):
        parts += ["<h2>Convergence of EM for rho</h2>", _image(em_figure(graphs), "rho by iteration")]
    return "\n".join([*parts, "</html>\n"])
