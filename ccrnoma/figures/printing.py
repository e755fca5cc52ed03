"""Redraw plain plotly panels with Matplotlib, at the size and in the type of a paper."""

import math
import re
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from ccrnoma.figures.labels import plain, typeset

COLUMN_IN, PAGE_IN = 3.5, 7.16  # the widths of an IEEE column and of two
_PANEL_HEIGHT_IN, _LINE_IN = 2.2, 0.16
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
    "mathtext.fontset": "stix",
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "ps.fonttype": 42,
    "savefig.dpi": 600,
    "svg.hashsalt": "ccrnoma",
}
_LEGEND_LOOK: dict[str, Any] = {
    **{"loc": "outside lower center", "frameon": False, "fontsize": 7, "handlelength": 2.6},
    **{"handletextpad": 0.5, "columnspacing": 1, "labelspacing": 0.2},
    **{"borderpad": 0, "borderaxespad": 0.2},
}
_UNDATED: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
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


def save(
    panels: list[dict[str, Any]], note: str, labels: dict[str, str], path: Path, file_format: str
) -> None:
    from matplotlib import style
    from matplotlib.figure import Figure

    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    width_in = PAGE_IN if columns == 2 else COLUMN_IN
    with style.context(["default", _PAPER_STYLE]):
        page = Figure(figsize=(width_in, _PANEL_HEIGHT_IN), layout="constrained")
        _check_mathematics(page, labels)
        legend: dict[str, Any] = {}
        for index, panel in enumerate(panels):
            axes = page.add_subplot(rows, columns, index + 1)
            legend |= _draw(axes, panel, labels, is_opaque=file_format == "eps")
        lines = _wrapped(typeset(note), width_in)
        if lines:
            page.suptitle("\n".join(lines), fontsize=8)
        text_in = _add_legend(page, legend) + _LINE_IN * len(lines)
        page.set_size_inches(width_in, rows * _PANEL_HEIGHT_IN + text_in)
        page.savefig(path, format=file_format, metadata=_UNDATED.get(file_format))


def error_bars(trace: dict[str, Any]) -> Any:
    """Their lengths below and above each point."""
    above = trace["error_y"]["array"]
    return np.array([trace["error_y"].get("arrayminus", above), above], dtype=float)


def _check_mathematics(page: Any, labels: dict[str, str]) -> None:
    for text in labels.values():
        trial = page.text(0, 0, text)
        try:
            trial.get_window_extent()
        except ValueError as error:
            raise ValueError(f"labels: Matplotlib cannot set {text!r}: {error}") from None
        trial.remove()


def _add_legend(page: Any, entries: dict[str, Any]) -> float:
    """In the fewest rows that fit the page's width. Returns its height in inches."""
    for n_rows in range(1, len(entries) + 1):
        n_columns = math.ceil(len(entries) / n_rows)
        legend = page.legend(entries.values(), entries, ncols=n_columns, **_LEGEND_LOOK)
        box = legend.get_window_extent()
        if box.width <= 0.98 * page.bbox.width or n_columns == 1:
            return box.height / page.dpi + 0.08
        legend.remove()
    return 0.0


def _wrapped(text: str, width_in: float) -> list[str]:
    # Only at spaces, which the mathematics of a subscript does not have.
    width = int(width_in * _LETTERS_PER_IN)
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)


def _draw(
    axes: Any, panel: dict[str, Any], labels: dict[str, str], is_opaque: bool
) -> dict[str, Any]:
    """Draw one panel and return its legend's lines by label."""

    def label(markup: str) -> str:
        return labels.get(plain(markup), typeset(markup))

    legend, layout = {}, panel["layout"]
    is_log = layout.get("yaxis", {}).get("type") == "log"
    for trace in panel["data"]:
        y = np.array(trace["y"], dtype=float)
        x = [typeset(v) if isinstance(v, str) else v for v in trace.get("x", range(len(y)))]
        if trace.get("fill") == "toself":
            # On a log axis zero is endlessly far down, so a band ends where it would reach it.
            at = np.array(x)
            shown = ~np.isin(at, at[y <= 0]) if is_log else slice(None)
            _band(axes, at[shown], y[shown], _colour(trace.get("fillcolor")), is_opaque)
            continue
        if is_log:
            y[y <= 0] = np.nan  # as plotly does; a line to the edge would suggest a value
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
            drawstyle="steps-post" if line.get("shape") == "hv" else "default",
            zorder=2 + trace.get("zorder", 0) / 10,
        )
        if trace.get("error_y", {}).get("array"):
            axes.errorbar(
                x, y, error_bars(trace), fmt="none", color=drawn.get_color(), elinewidth=0.5
            )
        if trace.get("name") and trace.get("showlegend", True):
            legend[label(trace["name"])] = drawn

    title = layout.get("title", {}).get("text", "")
    lines = [
        part for line in typeset(title).splitlines() for part in _wrapped(line, 0.9 * COLUMN_IN)
    ]
    axes.set_title(labels.get(plain(title), "\n".join(lines)))
    for annotation in layout.get("annotations", []):
        _annotate(axes, annotation)
    for letter in "xy":
        axis = layout.get(f"{letter}axis", {})
        look = {
            "label": label(axis.get("title", {}).get("text", "")),
            "ticks": axis.get("tickvals"),
        }
        if axis.get("type") == "log":
            axes.set(**{f"{letter}scale": "log"})
        else:
            look["lim"] = axis.get("range")
        axes.set(**{letter + name: value for name, value in look.items() if value})
    return legend


def _band(axes: Any, x: Any, y: Any, colour: Any, is_opaque: bool) -> None:
    if not is_opaque or not isinstance(colour, tuple) or len(colour) == 3:
        axes.fill(x, y, color=colour, linewidth=0)
        return
    # EPS has no transparency, so one band may hide another: its edge is drawn above them all.
    ink, opacity = 1 - np.array(colour[:3]), colour[3]
    axes.fill(x, y, color=1 - opacity * ink, linewidth=0, zorder=0)
    axes.fill(x, y, fill=False, edgecolor=1 - min(3 * opacity, 1) * ink, linewidth=0.3)


def _annotate(axes: Any, mark: dict[str, Any]) -> None:
    from matplotlib.transforms import blended_transform_factory, offset_copy

    on_paper = [mark.get(f"{letter}ref", "").endswith(("paper", "domain")) for letter in "xy"]
    plane = blended_transform_factory(*(axes.transAxes if p else axes.transData for p in on_paper))
    x_pt, y_pt = (0.5 * mark.get(f"{letter}shift", 0) for letter in "xy")
    frame = offset_copy(plane, axes.figure, x_pt, y_pt, units="points")
    head = mark.get("x", 0.5), mark.get("y", 0.5)
    look: dict[str, Any] = {"xycoords": frame, "textcoords": frame, "fontsize": 7}
    look["va"] = {"bottom": "bottom", "top": "top"}.get(mark.get("yanchor", ""), "center")
    look["ha"] = mark.get("xanchor", "center").replace("auto", "center")
    if mark.get("axref") == "x":
        heads = "<|-|>" if mark.get("arrowside") == "end+start" else "-|>"
        line = {"arrowstyle": heads, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 5, "lw": 0.6}
        look |= {"xytext": (mark["ax"], mark["ay"]), "arrowprops": {**line, "color": "black"}}
    if "bgcolor" in mark:
        look["bbox"] = {"facecolor": _colour(mark["bgcolor"]), "linewidth": 0, "pad": 1}
    axes.annotate(typeset(mark.get("text", "")), head, **look)


def _colour(css: Any) -> Any:
    if isinstance(css, str) and css.startswith("rgb"):
        red, green, blue, *opacity = map(float, re.findall(r"[\d.]+", css))
        return red / 255, green / 255, blue / 255, *opacity
    return css if isinstance(css, str) else None
