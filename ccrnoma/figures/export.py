"""Save figures as an offline web page, as print for a two-column paper, or as their numbers."""

import html
import itertools
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go

from ccrnoma.figures import printing, theme
from ccrnoma.figures.labels import plain
from ccrnoma.figures.output import plain_view, standalone
from ccrnoma.files.storage import atomic, checked_path
from ccrnoma.model import checks

CURVES_STAMP = "# ccrnoma curves format 2"


def save_figure(
    figure: go.Figure | Sequence[Any],
    path: str | os.PathLike[str],
    *,
    labels: Mapping[str, str] | None = None,
) -> Path:
    """Write a figure, or a list of panels, in the format that its name implies; return the path.

    Args:
        figure: Any plotly figure for HTML; for the other formats, curves, bands, error bars and
            annotations. A string in a list is a line of text above the panels.
        path: ``.html`` works offline. ``.pdf``, ``.svg``, ``.eps`` and ``.png`` are set in 8 pt
            type: one panel fills a column (3.5 in), and several stand two abreast across the page
            (7.16 in) with one legend. ``.dat`` is a table of the curves for pgfplots.
        labels: New texts for titles and legend entries, by their present text; not for HTML.
            In these, and nowhere else, ``$…$`` is mathematics.
    """
    path = checked_path(path, (".html", ".pdf", ".svg", ".eps", ".png", ".dat"))
    suffix = path.suffix.lower()
    parts = list(figure) if isinstance(figure, list | tuple) else [figure]
    panels = [part for part in parts if not isinstance(part, str)]
    if not panels or not all(isinstance(p, go.Figure | dict) and "data" in p for p in panels):
        raise ValueError("figure must be a plotly figure or a non-empty list of them")
    if suffix == ".html" and labels:
        raise ValueError("labels is for print: for .html, change the figure with update_layout")
    with atomic(path) as draft:
        if suffix == ".html":
            note = " ".join(part for part in parts if isinstance(part, str)).replace("`", "")
            draft.write_text(_page(panels, note, path.stem), encoding="utf-8")
            return path
        view = plain_view(parts)
        _check_curves(view["panels"])
        labels = _checked_labels({} if labels is None else labels, view["panels"])
        if suffix == ".dat":
            draft.write_text(_table(view["panels"], labels), encoding="utf-8")
        else:
            printing.save(view["panels"], view["note"], labels, draft, suffix[1:])
    return path


def _check_curves(panels: list[dict[str, Any]]) -> None:
    for trace in (trace for panel in panels for trace in panel["data"]):
        on_first_axes = (trace.get("xaxis", "x"), trace.get("yaxis", "y")) == ("x", "y")
        if trace.get("type") != "scatter" or not on_first_axes or "y" not in trace:
            raise ValueError("figure has more than curves on one pair of axes: save it as .html")


def _checked_labels(labels: Any, panels: list[dict[str, Any]]) -> dict[str, str]:
    if not isinstance(labels, Mapping) or not all(isinstance(v, str) for v in labels.values()):
        raise ValueError(f"labels must be a dict from texts to new texts, not {labels!r}")
    present = []
    for panel in panels:
        layout = panel["layout"]
        titled = (layout, layout.get("xaxis", {}), layout.get("yaxis", {}))
        present += [part.get("title", {}).get("text", "") for part in titled]
        present += [trace.get("name", "") for trace in panel["data"]]
    checks.known("text in labels", labels, dict.fromkeys(map(plain, filter(None, present))))
    return dict(labels)


def _table(panels: list[dict[str, Any]], labels: dict[str, str]) -> str:
    """Columns parted by spaces and named for their curve. ``nan`` fills up the short ones."""
    columns: dict[str, list[str]] = {}
    named: dict[str, str] = {}
    for number, panel in enumerate(panels, 1):
        for name, parts in _curves(panel["data"]):
            label = labels.get(name, name)
            stem = "_".join([f"panel{number}"] * (len(panels) > 1) + _words(label))
            if named.setdefault(stem, label) != label:
                raise ValueError(
                    f"the curves {named[stem]!r} and {label!r} would both have the columns "
                    f"{stem}_x and {stem}_y: rename one with labels"
                )
            while f"{stem}_x" in columns:
                stem += "_again"
            columns |= {f"{stem}_{part}": [*map(_cell, values)] for part, values in parts.items()}
    if not columns:
        raise ValueError("figure has no curve to write")
    rows = itertools.zip_longest(*columns.values(), fillvalue="nan")
    return "\n".join([CURVES_STAMP, " ".join(columns), *map(" ".join, rows), ""])


def _words(label: str) -> list[str]:
    """In lower-case ASCII, with a number's sign and any Greek letter spelt out."""
    label = unicodedata.normalize("NFKC", label)  # such as the micro sign for a mu
    label = re.sub(r"(?:(?<!\w)|(?<=\d[eE]))[-−](?=\.?\d)", " minus ", label)
    label = re.sub("[Α-ω]", lambda found: f" {unicodedata.name(found[0], '_').split()[-1]} ", label)
    return re.findall(r"[a-z0-9]+", label.lower()) or ["curve"]


def _curves(traces: list[dict[str, Any]]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each curve's name, its points, the ends of its error bars or band, and its unserved drops."""
    bands = [trace for trace in traces if trace.get("fill") == "toself"]
    lines = [trace for trace in traces if trace not in bands and trace.get("x") != [None]]
    lines = [line for line in lines if line.get("meta") != theme.MARKS]
    has_shares = any(trace.get("meta") == theme.MARKS for trace in traces)
    for index, line in enumerate(lines):
        y = np.array(line["y"], dtype=float)
        parts = {"x": line.get("x", range(len(y))), "y": y}
        if line.get("error_y", {}).get("array"):
            below, above = printing.error_bars(line)
            parts |= {"low": y - below, "high": y + above}
        elif group := line.get("legendgroup"):
            # In a group, the bands come in the order of the lines that have no bars.
            own = [band for band in bands if band.get("legendgroup") == group]
            fellows = [i for i, t in enumerate(lines) if t.get("legendgroup") == group]
            if len(own) == len(fellows := [i for i in fellows if "error_y" not in lines[i]]) > 0:
                outline = list(zip(*map(own[fellows.index(index)].get, "xy"), strict=True))
                for end, half in (("low", outline), ("high", outline[::-1])):
                    parts[end] = [*map(dict(half).get, parts["x"])]  # the later visit wins
        if has_shares and "customdata" in line:
            parts["unserved"] = line["customdata"]
        yield plain(line.get("name", "")), parts


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "nan" if value is None else f"{value:.7g}"
    # TeX reads the table, so a label keeps only what cannot be a command.
    return "{" + re.sub(r"[^A-Za-z0-9.,()=+-]+", " ", plain(value)) + "}"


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
