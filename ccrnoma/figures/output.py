"""Put figures, tables and computed prose on a page of the book or in a notebook."""

from __future__ import annotations

import base64
import html
import json
import math
import os
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import plotly.io
import plotly.offline

from ccrnoma.figures.theme import INK, SHARED_LEGEND, TEMPLATE, escape

if TYPE_CHECKING:
    import pandas as pd

PRINT_INK = "#23272e"
_plotly_is_in: dict[str | None, str] = {}  # the cell, and which run of it


def show(view: Any, *, caption: str, alt: str) -> None:
    """Show a figure with its caption.

    Args:
        view: A plotly figure, or a list of them, which stand side by side where there is room.
            A string in the list is a line of text above them.
        caption: What to see. Plain text, apart from backticks for code and ``_{…}`` for subscripts.
        alt: What the figure looks like, for a reader who cannot see it.
    """
    if building_book():
        publish({"text/html": figure_html([view], caption=caption, alt=alt)})
        return
    state = plain_view(view)
    if state["note"]:
        publish({"text/html": f"<p>{state['note']}</p>"})
    publish_plotly()
    for bundle in still_bundles(state, alt):
        publish(bundle)
    publish({"text/html": f"<p><em>{inline_html(caption)}</em></p>", "text/plain": caption})


def still_bundles(state: dict[str, Any], alt: str) -> list[dict[str, Any]]:
    """A notebook's outputs for the panels of a plain view. nbconvert shows only their HTML."""
    embedded = {"include_plotlyjs": False, "full_html": False, "validate": False}
    return [
        {"application/vnd.plotly.v1+json": figure, "text/plain": alt}
        | {"text/html": plotly.io.to_html(figure, {"displaylogo": False}, **embedded)}
        for figure in standalone(state["panels"])
    ]


def publish_plotly() -> None:
    """Put plotly.js in the notebook once, before its first figure, so that an export has it."""
    from IPython.core.getipython import get_ipython

    if (kernel := getattr(get_ipython(), "kernel", None)) is None:
        return
    request = kernel.get_parent()
    cell, run = request["metadata"].get("cellId"), request["msg_id"]
    # A cell that is run again loses its outputs.
    if not _plotly_is_in or (cell and _plotly_is_in.get(cell, run) != run):
        _plotly_is_in[cell] = run
        publish({"text/html": f"<script>{plotly.offline.get_plotlyjs()}</script>"})


def standalone(panels: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Plain panels for plotly alone to draw, where ``panels.js`` does not run.

    Nothing follows the page's theme there, so they bring their own paper. A shared legend
    becomes a panel of its own.
    """
    panels = json.loads(json.dumps(panels).replace(INK, PRINT_INK))
    entries: dict[str, Any] = {}
    for figure in panels:
        layout = figure["layout"]
        if "<br>" in layout.get("title", {}).get("text", ""):
            layout |= {"margin": {"t": 64}, "height": layout["height"] + 54}
        if layout.get("meta") == SHARED_LEGEND:
            layout["showlegend"] = False
            named = (t for t in figure["data"] if t.get("name") and t.get("showlegend", True))
            entries |= {t["name"]: t | {"x": [None], "y": [None], "error_y": {}} for t in named}
    if entries:
        hidden, template = {"visible": False}, panels[0]["layout"]["template"]
        layout = {"xaxis": hidden, "yaxis": hidden, "template": template, "meta": "wide"}
        layout |= {"height": 30 + 20 * math.ceil(len(entries) / 2), "showlegend": True}
        layout["legend"] = {"y": 1, "yanchor": "top", "itemclick": False, "itemwidth": 45}
        layout["legend"] |= {"itemdoubleclick": False, "traceorder": "normal", "maxheight": 1}
        layout["margin"] = {"t": 0, "b": 0, "autoexpand": False}
        panels.insert(0, {"data": list(entries.values()), "layout": layout})
    for figure in panels:
        figure["layout"]["paper_bgcolor"] = "white"
    return panels


def prose(markdown: str) -> None:
    """Show Markdown, usually an f-string with computed numbers, as part of the text."""
    text = textwrap.dedent(markdown).strip()
    publish({"text/markdown": text, "text/plain": text})


def table(
    rows: pd.DataFrame | Sequence[Mapping[str, Any]],
    *,
    caption: str = "",
    formats: Mapping[str, str] | None = None,
) -> None:
    """Show a data frame (without its index) or a list of dicts.

    ``formats`` maps a column to a format such as ``".1%"``. Other floats get four digits.
    """
    records: Any = rows.to_dict("records") if hasattr(rows, "to_dict") else rows
    columns = list(dict.fromkeys(name for record in records for name in record))
    numeric = {
        name: all(isinstance(row.get(name), int | float | np.number | None) for row in records)
        for name in columns
    }

    def line(tag: str, texts: Sequence[object]) -> str:
        cells = (
            f'<{tag} style="text-align:{"right" if numeric[name] else "left"};'
            # On a phone, a long text scrolls rather than fall apart into single words.
            f'min-width:{min(len(str(text)) // 4, 11)}em">'
            f"{inline_html(text)}</{tag}>"
            for name, text in zip(columns, texts, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    specs: Mapping[Any, str] = formats or {}
    body = [[_cell_text(row.get(name), specs.get(name)) for name in columns] for row in records]
    markup = (
        f'<div class="ccr-table"><div tabindex="0"><table><thead>{line("th", columns)}</thead>'
        f"<tbody>{''.join(line('td', texts) for texts in body)}</tbody></table></div>"
        f'<p class="ccr-caption">{inline_html(caption)}</p></div>'
    )
    text = "\n".join("\t".join(map(str, texts)) for texts in [columns, *body])
    publish({"text/html": markup, "text/plain": text})


def _cell_text(value: Any, spec: str | None) -> str:
    is_float = isinstance(value, float | np.floating)
    if value is None or (is_float and math.isnan(value)):
        return "–"
    if spec and not isinstance(value, str):
        return format(value, spec)
    return format(value, ",.0f" if 1e4 <= abs(value) < 1e9 else ".4g") if is_float else str(value)


def building_book() -> bool:
    return os.environ.get("CCRNOMA_BOOK") == "1"


def publish(bundle: dict[str, Any]) -> None:
    from IPython.core.getipython import get_ipython  # only notebooks need IPython
    from IPython.display import display

    if get_ipython() is not None:
        display(bundle, raw=True)
    elif "text/plain" in bundle:  # a chapter exported as a script
        print(bundle["text/plain"])


def inline_html(text: object) -> str:
    markup = re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))
    markup = re.sub(r"_\{([^{}]+)\}", r"<sub>\1</sub>", markup)
    # JupyterLab typesets between two dollar signs unless an element parts them.
    return markup.replace("&#36;", "<span>&#36;</span>")


def figure_html(views: Sequence[Any], *, caption: str, alt: str, controls: str = "") -> str:
    """Markup for ``controls.js``: one view for each combination of the controls' values."""
    pool: dict[str, int] = {}

    def store(value: Any) -> int:
        # Views repeat most of their content, so every distinct part is stored once.
        if isinstance(value, dict):
            value = {"object": {key: store(item) for key, item in value.items()}}
        elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
            value = {"list": [store(item) for item in value]}
        return pool.setdefault(json.dumps(value, separators=(",", ":")), len(pool))

    states = [store(plain_view(view)) for view in views]
    data = f'{{"states":{states},"pool":[{",".join(pool)}]}}'.replace("<", "\\u003c")
    return (
        f'<figure class="ccr-figure">{controls}'
        f'<div class="ccr-view" data-alt="{html.escape(alt)}"></div>'
        f"<noscript>{escape(alt)}</noscript>"
        f'<figcaption class="ccr-caption">{inline_html(caption)}</figcaption>'
        f'<script type="application/json">{data}</script></figure>'
    )


def plain_view(view: Any) -> dict[str, Any]:
    """A view as JSON values: its line of text as HTML, and its panels in the book's theme."""
    parts = view if isinstance(view, list | tuple) else [view]
    panels = [_plain(part) for part in parts if not isinstance(part, str)]
    for figure in panels:
        figure["layout"] = {"height": 340, **figure.get("layout", {}), "template": TEMPLATE}
    note = " ".join(part for part in parts if isinstance(part, str))
    return {"note": inline_html(note), "panels": panels}


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(f"{value:.7g}") if math.isfinite(value) else None
    if isinstance(value, dict):
        if "bdata" in value:  # plotly's packed form of a NumPy array
            shape = [int(size) for size in str(value.get("shape", -1)).split(",")]
            packed = base64.b64decode(value["bdata"])
            return _plain(np.frombuffer(packed, value["dtype"]).reshape(shape))
        return {key: _plain(item) for key, item in value.items() if key != "template"}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if hasattr(value, "to_plotly_json"):
        return _plain(value.to_plotly_json())
    return _plain(value.tolist()) if hasattr(value, "tolist") else value
