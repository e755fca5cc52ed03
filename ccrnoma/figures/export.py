"""Save figures as an offline web page, or redraw them with Matplotlib for a two-column paper."""

import html
import math
import os
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go

from ccrnoma.figures.output import plain_view, standalone
from ccrnoma.files.storage import atomic, checked_path

COLUMN_IN, PAGE_IN = 3.5, 7.16  # the widths of an IEEE column and of two
_PANEL_HEIGHT_IN, _LEGEND_ROW_IN = 2.2, 0.16
_LETTERS_PER_IN = 18
_PAPER_STYLE: dict[Any, Any] = {
    "font.family": "STIXGeneral",  # like Times, and it comes with Matplotlib
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "grid.linewidth": 0.4,
    "lines.linewidth": 1.0,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.hashsalt": "ccrnoma",
    "text.parse_math": False,
}
_DASHES = {
    "dash": (0, (4, 2)),
    "dot": (0, (1, 1.5)),
    "dashdot": (0, (4, 1.5, 1, 1.5)),
    "longdash": (0, (7, 2)),
    "longdashdot": (0, (7, 2, 1, 2)),
}
_MARKERS = {
    "square": "s",
    "diamond": "D",
    "x": "X",
    "cross": "P",
    "star": "*",
    "hexagon": "h",
    "pentagon": "p",
    "triangle-up": "^",
    "triangle-down": "v",
    "triangle-left": "<",
    "triangle-right": ">",
}


def save_figure(figure: go.Figure | Sequence[Any], path: str | os.PathLike[str]) -> Path:
    """Write a figure, or a list of panels, as ``.html``, ``.pdf`` or ``.svg``; return the path.

    HTML takes any plotly figure and works offline. PDF and SVG take curves, bands, error bars
    and annotations, and set them in 8 pt type: one panel fills a column (3.5 in), and several
    stand two abreast across the page (7.16 in) with one legend. A string in the list is a line
    of text above them.
    """
    path = checked_path(path, (".html", ".pdf", ".svg"))
    suffix = path.suffix.lower()
    parts = list(figure) if isinstance(figure, list | tuple) else [figure]
    note = " ".join(part for part in parts if isinstance(part, str)).replace("`", "")
    panels = [part for part in parts if not isinstance(part, str)]
    if not panels or not all(isinstance(p, go.Figure | dict) and "data" in p for p in panels):
        raise ValueError("figure must be a plotly figure or a non-empty list of them")
    with atomic(path) as draft:
        if suffix == ".html":
            draft.write_text(_page(panels, note, path.stem), encoding="utf-8")
        else:
            _print(plain_view(panels)["panels"], note, draft, suffix[1:])
    return path


def _page(panels: list[Any], note: str, title: str) -> str:
    plots = f'<p class="wide">{html.escape(note)}</p>' if note else ""
    if not all(isinstance(panel, go.Figure) for panel in panels):
        panels = [go.Figure(panel) for panel in standalone(plain_view(panels)["panels"])]
    for index, panel in enumerate(panels):
        plot = panel.to_html(
            full_html=False, include_plotlyjs=index == 0, config={"displaylogo": False}
        )
        plots += f'<div class="wide">{plot}</div>' if panel.layout.meta == "wide" else plot
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{html.escape(title)}</title>"
        "<style>body{display:grid;gap:1em;max-width:70em;margin:auto;padding:1em;"
        f"grid-template-columns:repeat({min(len(panels), 2)},minmax(0,1fr))}}"
        ".wide{grid-column:1/-1;font-family:system-ui,sans-serif}"
        "@media(max-width:45em){body{display:block}}</style>"
        f"<body>{plots}</body></html>"
    )


def _print(panels: list[dict[str, Any]], note: str, path: Path, file_format: str) -> None:
    from matplotlib import style
    from matplotlib.figure import Figure

    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    with style.context(["default", _PAPER_STYLE]):
        page = Figure(layout="constrained")
        legend: dict[str, Any] = {}
        for index, panel in enumerate(panels):
            legend |= _draw(page.add_subplot(rows, columns, index + 1), panel)
        width_in = PAGE_IN if columns == 2 else COLUMN_IN
        entry_in = 0.55 + 0.045 * max(map(len, legend), default=0)
        abreast = max(1, int(width_in / entry_in))
        legend_in = _LEGEND_ROW_IN * math.ceil(len(legend) / abreast)
        lines = textwrap.wrap(note, int(width_in * _LETTERS_PER_IN))
        if lines:
            page.suptitle("\n".join(lines), fontsize=8)
        text_in = legend_in + _LEGEND_ROW_IN * len(lines)
        page.set_size_inches(width_in, rows * _PANEL_HEIGHT_IN + text_in)
        if legend:
            look: dict[str, Any] = {"frameon": False, "handlelength": 3, "columnspacing": 1}
            page.legend(legend.values(), legend, loc="outside lower center", ncols=abreast, **look)
        undated = {"CreationDate" if file_format == "pdf" else "Date": None}
        page.savefig(path, format=file_format, metadata=undated)


def _draw(axes: Any, panel: dict[str, Any]) -> dict[str, Any]:
    """Draw one panel and return its legend's lines by label."""
    legend = {}
    for trace in panel["data"]:
        on_first_axes = (trace.get("xaxis", "x"), trace.get("yaxis", "y")) == ("x", "y")
        if trace.get("type") != "scatter" or not on_first_axes or "y" not in trace:
            raise ValueError("figure has more than curves on one pair of axes: save it as .html")
        y = np.array(trace["y"], dtype=float)
        x = [_text(v) if isinstance(v, str) else v for v in trace.get("x", range(len(y)))]
        if trace.get("fill") == "toself":
            axes.fill(x, y, color=_colour(trace.get("fillcolor")), linewidth=0)
            continue
        line, mode = trace.get("line", {}), trace.get("mode", "lines+markers")
        symbol = str(trace.get("marker", {}).get("symbol", "circle"))
        (drawn,) = axes.plot(
            x,
            y,
            color=_colour(line.get("color") or trace.get("marker", {}).get("color")),
            linestyle=_DASHES.get(line.get("dash"), "-") if "lines" in mode else "none",
            marker=_MARKERS.get(symbol.removesuffix("-open"), "o") if "markers" in mode else None,
            fillstyle="none" if symbol.endswith("-open") else "full",
            markersize=0.6 * trace.get("marker", {}).get("size", 6),
            markeredgewidth=0.6,
            linewidth=0.5 * line.get("width", 2),
            zorder=2 + trace.get("zorder", 0) / 10,
        )
        if margins := trace.get("error_y", {}).get("array"):
            both = np.array([trace["error_y"].get("arrayminus", margins), margins], dtype=float)
            axes.errorbar(x, y, both, fmt="none", color=drawn.get_color(), elinewidth=0.5)
        if trace.get("name") and trace.get("showlegend", True):
            legend[_text(trace["name"])] = drawn

    layout = panel["layout"]
    title = _text(layout.get("title", {}).get("text", "")).splitlines()
    width = int(0.9 * COLUMN_IN * _LETTERS_PER_IN)
    axes.set_title("\n".join(textwrap.fill(line, width) for line in title))
    for annotation in layout.get("annotations", []):
        _annotate(axes, annotation)
    for letter in "xy":
        axis = layout.get(f"{letter}axis", {})
        look = {
            "label": _text(axis.get("title", {}).get("text", "")),
            "ticks": axis.get("tickvals"),
        }
        look |= {"scale": "log"} if axis.get("type") == "log" else {"lim": axis.get("range")}
        axes.set(**{letter + name: value for name, value in look.items() if value})
    return legend


def _annotate(axes: Any, mark: dict[str, Any]) -> None:
    from matplotlib.transforms import blended_transform_factory, offset_copy

    on_paper = [mark.get(f"{letter}ref", "").endswith(("paper", "domain")) for letter in "xy"]
    plane = blended_transform_factory(*(axes.transAxes if p else axes.transData for p in on_paper))
    x_pt, y_pt = (0.5 * mark.get(f"{letter}shift", 0) for letter in "xy")
    frame = offset_copy(plane, axes.figure, x_pt, y_pt, units="points")
    head = mark.get("x", 0.5), mark.get("y", 0.5)
    look: dict[str, Any] = {"xycoords": frame, "textcoords": frame, "va": "center", "fontsize": 7}
    look["ha"] = mark.get("xanchor", "center").replace("auto", "center")
    if mark.get("axref") == "x":
        heads = "<|-|>" if mark.get("arrowside") == "end+start" else "-|>"
        line = {"arrowstyle": heads, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 5, "lw": 0.6}
        look |= {"xytext": (mark["ax"], mark["ay"]), "arrowprops": {**line, "color": "black"}}
    if "bgcolor" in mark:
        look["bbox"] = {"facecolor": _colour(mark["bgcolor"]), "linewidth": 0, "pad": 1}
    axes.annotate(_text(mark.get("text", "")), head, **look)


def _text(markup: str) -> str:
    return html.unescape(re.sub(r"<[^>]*>", "", markup.replace("<br>", "\n")))


def _colour(css: Any) -> Any:
    if isinstance(css, str) and css.startswith("rgb"):
        red, green, blue, *opacity = map(float, re.findall(r"[\d.]+", css))
        return red / 255, green / 255, blue / 255, *opacity
    return css if isinstance(css, str) else None
