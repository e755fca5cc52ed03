"""Colours and layout that read on a light or a dark page, and without colour vision."""

import html
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import plotly.graph_objects as go

INK = "#767d88"  # legible on white and on black; panels.js swaps it for the page's text colour
GREY = "#8a919c"
GRID = "rgba(138,145,156,0.22)"
BLUE, ORANGE, GREEN, RED = "#2f7fd1", "#e69f00", "#009e73", "#d55e00"
PINK, SKY, OLIVE, VIOLET = "#cc79a7", "#56b4e9", "#9a9a2e", "#9470dc"
WINE = "#b8478f"
PU, SU = BLUE, ORANGE
SHARED_LEGEND = "shared-legend"  # as a layout's ``meta``: all such panels get one legend
MARKS = "marks"  # as a trace's ``meta``: it marks points of a curve, and is no curve itself


class Style(NamedTuple):
    """How one scheme is drawn. ``dash`` and ``symbol`` are plotly's names."""

    label: str
    colour: str
    dash: str
    symbol: str

    @property
    def short_label(self) -> str:
        """Without the gloss in brackets that a built-in scheme has."""
        return self.label.partition(" (")[0] if self in SCHEMES.values() else self.label

    def trace(self) -> dict[str, Any]:
        """Keywords for a scatter trace."""
        return {
            "name": escape(self.label),
            "line": {"color": self.colour, "dash": self.dash},
            "marker": {"color": self.colour, "symbol": self.symbol},
        }


SCHEMES = {
    "exact": Style("Optimum (exact method)", BLUE, "solid", "circle"),
    "sca": Style("SCA, tuned", ORANGE, "dot", "diamond-open"),
    "sca-paper": Style("SCA, the paper's", RED, "dashdot", "x"),
    "polyblock": Style("Polyblock", SKY, "longdash", "hexagon"),
    "no-sic": Style("No SIC (baseline 1)", GREEN, "dash", "square"),
    "random-pairing": Style("Random pairing (baseline 2)", PINK, "longdashdot", "triangle-up"),
    "direct-only": Style("Direct only", GREY, "dot", "triangle-down"),
    "oma": Style("OMA (time sharing)", WINE, "dashdot", "circle-open"),
    "greedy": Style("Greedy", OLIVE, "dash", "cross"),
}
_OTHER_COLOURS = (VIOLET, "#b5764a", "#17a2b0", "#e0507a", "#6fa82e", "#5b63d3", "#c9a227")
_OTHER_DASHES = ("longdash", "dashdot", "dot", "dash", "longdashdot")
_OTHER_SYMBOLS = (
    *("star", "pentagon", "triangle-left", "triangle-right"),
    *("square-open", "diamond", "triangle-up-open", "hexagon-open"),
)

_AXIS = {
    "automargin": True,
    "gridcolor": GRID,
    "linecolor": GREY,
    "zeroline": False,
    "ticklabelstandoff": 5,  # or the two axes' first labels collide in the corner
    "exponentformat": "power",
    "title": {"standoff": 8, "font": {"size": 13}},
}
TEMPLATE = {
    "layout": {
        "font": {"color": INK, "size": 13, "family": "system-ui, sans-serif"},
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "colorway": [BLUE, ORANGE, GREEN, RED, PINK, SKY, OLIVE, VIOLET],
        "margin": {"l": 10, "r": 10, "t": 36, "b": 10},
        "title": {"font": {"size": 14}, "x": 0},
        "legend": {"orientation": "h", "x": 0, "y": 0, "yref": "container", "yanchor": "bottom"},
        "hovermode": "closest",
        "autotypenumbers": "strict",  # or an axis of "none", "3" and "10" loses its first point
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}


def scheme_style(name: str, index: int | None = None) -> Style:
    """The style of a scheme. One of your own takes it from its name, or from ``index``: 0, 1, …"""
    index = zlib.crc32(name.encode()) if index is None else index
    options = (_OTHER_COLOURS, _OTHER_DASHES, _OTHER_SYMBOLS)
    return SCHEMES.get(name) or Style(name, *(option[index % len(option)] for option in options))


def scheme_styles(names: Iterable[str]) -> dict[str, Style]:
    """For one figure: each name's own style, or the next that shares least with an earlier one."""
    styles: dict[str, Style] = {}

    def clashes(style: Style) -> list[int]:
        same = [(style.colour == s.colour, style.symbol == s.symbol) for s in styles.values()]
        return [sum(map(all, same)), sum(map(sum, same))]

    for name in names:
        first = zlib.crc32(name.encode())
        looks = range(first, first + len(_OTHER_COLOURS) * len(_OTHER_SYMBOLS))
        styles[name] = SCHEMES.get(name) or min((scheme_style(name, i) for i in looks), key=clashes)
    return styles


def translucent(colour: str, opacity: float = 0.18) -> str:
    """A ``#rrggbb`` colour as a fill for bands and regions."""
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def escape(text: object) -> str:
    """Text that stays text in a plot label or in HTML: no tags and no TeX."""
    return html.escape(str(text), quote=False).replace("$", "&#36;")


def line_trace(x: Any, y: Any, name: str, colour: str, dash: str = "solid") -> dict[str, Any]:
    return {"x": x, "y": y, "name": name, "mode": "lines", "line": {"color": colour, "dash": dash}}


def banner(text: str) -> dict[str, Any]:
    """An annotation across the middle of a panel."""
    place = {"xref": "paper", "yref": "paper", "x": 0.5, "y": 0.5}
    return {"text": f"<b>{text}</b>", "showarrow": False, "font": {"size": 14}, **place}


def panel(
    traces: Sequence[dict[str, Any]] = (), *, x: str = "", y: str = "", title: str = "", **rest: Any
) -> dict[str, Any]:
    """A themed figure as plain dicts, which is far quicker to make than a ``go.Figure``.

    ``x`` and ``y`` are the axis titles; other keywords go to the layout.
    """
    layout = {"template": TEMPLATE, "height": 340, "title": {"text": title}, **rest}
    for axis, text in (("xaxis", x), ("yaxis", y)):
        layout[axis] = {"title": {"text": text}, **layout.get(axis, {})}
    return {"data": list(traces), "layout": layout}


def new_figure(*, x: str = "", y: str = "", title: str = "", **layout: Any) -> go.Figure:
    """An empty plotly figure in the book's theme, with axis titles ``x`` and ``y``."""
    return go.Figure(panel(x=x, y=y, title=title)).update_layout(**layout)
