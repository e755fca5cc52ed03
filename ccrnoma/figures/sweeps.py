"""Curves from a study's summaries: means and gains with their bands, and unsolved shares."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from ccrnoma import _checks
from ccrnoma.figures import theme
from ccrnoma.scenario import SETTINGS

AXIS_TITLES = {
    **{name: declared.title for name, declared in SETTINGS.items()},
    "objective": "Weighted sum rate (bit/s/Hz)",
    "pu_rate": "Rate per PU (bit/s/Hz)",
    "su_rate": "Rate per SU (bit/s/Hz)",
    "min_pu_rate": "Lowest PU rate (bit/s/Hz)",
    "total_rate": "Total rate (bit/s/Hz)",
    "rate_per_user": "Rate per user (bit/s/Hz)",
    "primary_power_w": "Primary power used (W)",
    "secondary_power_w": "Secondary power used (W)",
    "n_relayed": "Relayed subcarriers",
    "time_s": "Time per solve (s)",
}
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")


def sweep_figure(summary: pd.DataFrame, *, x: str, metric: str, title: str = "") -> go.Figure:
    """Each scheme's mean of ``metric`` against the setting ``x``, with its confidence band.

    ``summary`` comes from ``summarize``. Where another setting varies too, each of its values
    gets a curve of its own.
    """
    rows = _rows(summary, x, metric, "mean", "summarize")
    if metric in AXIS_TITLES:  # none of these can be negative, though a t interval can
        rows = rows.assign(low=rows["low"].clip(lower=0))
    y_title = AXIS_TITLES.get(metric, theme.escape(metric))
    if summary.attrs.get("summary", {}).get("throughput") == "per-subcarrier":
        y_title = y_title.replace("(bit/s/Hz)", "(bit/s/Hz per subcarrier)")
    return _figure(_banded(rows, x, "mean", "scheme", scale=1), rows, x, y_title, title)


def gain_figure(gains: pd.DataFrame, *, x: str, metric: str, title: str = "") -> go.Figure:
    """The gain over each baseline in per cent, with its band, from ``paired_gains``."""
    rows = _rows(gains, x, metric, "gain", "paired_gains")
    quantity = AXIS_TITLES.get(metric, theme.escape(metric)).partition(" (")[0]
    y_title = f"Gain in {quantity[0].lower()}{quantity[1:]} (%)"
    figure = _figure(_banded(rows, x, "gain", "baseline", scale=100), rows, x, y_title, title)
    return figure.update_yaxes(rangemode="tozero")


def share_figure(summary: pd.DataFrame, *, x: str, title: str = "") -> go.Figure:
    """The share of drops proven infeasible, and of other drops that a scheme leaves unsolved."""
    rows = _rows(summary, x, None, "infeasible_share", "summarize")
    fullest = rows.sort_values("n_drops").drop_duplicates(_point_columns(rows), keep="last")
    traces = [
        {"x": _positions(curve[x]), "y": (100 * curve[share]).tolist(), "mode": "lines+markers"}
        | style
        for share, part in (
            ("infeasible_share", fullest.assign(scheme="Infeasible (proven)")),
            ("unsolved_share", rows[rows.groupby("scheme")["unsolved_share"].transform("any")]),
        )
        for curve, style in _curves(part, x, "scheme", rows)
    ]
    top = max(5, *(1.1 * share for trace in traces for share in trace["y"]))
    figure = _figure(traces, rows, x, "Drops unsolved (%)", title)
    return figure.update_layout(yaxis_range=[-0.05 * top, top], height=figure.layout.height - 140)


def _rows(table: Any, x: str, metric: str | None, needs: str, maker: str) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or needs not in table or table.empty:
        raise ValueError(f"the table to draw must have rows from {maker}(...)")
    _checks.choice("x", x, _point_columns(table))
    metrics = table["metric"].unique().tolist()
    rows = table[table["metric"] == _checks.choice("metric", metric or metrics[0], metrics)]
    rows.attrs = {}  # pandas would copy them at every step
    # A setting with one value for each user has no order, so its values become labels.
    listed = [name for name in _point_columns(rows) if tuple in set(map(type, rows[name]))]
    return rows.assign(**{name: rows[name].map(str) for name in listed})


def _point_columns(table: pd.DataFrame) -> list[str]:
    names = [str(name) for name in table]
    return names[: names.index("scheme")]


def _curves(
    rows: pd.DataFrame, x: str, who: str, everything: pd.DataFrame
) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    # A setting tied to x, as J is to K, does not make curves of its own.
    by_x = everything.groupby(x)
    others = [name for name in _point_columns(rows) if by_x[name].nunique().max() > 1]
    variants = list(everything[others].drop_duplicates().itertuples(index=False, name=None))
    own = [name for name in rows[who].unique() if name not in theme.SCHEMES]
    for (scheme, *values), curve in rows.groupby([who, *others], sort=False):
        style = theme.scheme_style(str(scheme), own.index(scheme) if scheme in own else 0)
        variant = variants.index(tuple(values)) if others else 0
        if others:
            settings = ", ".join(map(_setting_text, others, values))
            style = style._replace(label=f"{style.label}, {settings}")
        if len(variants) > 2:  # too many for markers alone to tell apart
            style = style._replace(dash=_DASHES[variant % len(_DASHES)])
        look = style.trace()
        if variant:  # a ring round the first variant's marker, where the curves coincide
            symbol = style.symbol.removesuffix("-open") + "-open"
            look["marker"] |= {"symbol": symbol, "size": 8 + 3 * min(variant, 3)}
        yield curve.sort_values(x) if _is_numeric(curve[x]) else curve, look


def _setting_text(name: str, value: Any) -> str:
    if name == "scenario":
        return str(value)
    name = "floor" if name == "min_rate" else name
    return f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"


def _banded(rows: pd.DataFrame, x: str, y: str, who: str, scale: float) -> list[dict[str, Any]]:
    bands, lines = [], []
    for curve, style in _curves(rows, x, who, rows):
        at, group = _positions(curve[x]), {"legendgroup": style["name"]}
        middle, low, high = (scale * curve[name] for name in (y, "low", "high"))
        line = {"x": at, "y": middle.tolist(), "mode": "lines+markers", **group, **style}
        if _is_numeric(curve[x]) and low.count() > 1:
            at = _positions(curve[x][low.notna()])
            bands.append(
                {
                    "x": at + at[::-1],
                    "y": high.dropna().tolist() + low.dropna().tolist()[::-1],
                    "mode": "none",
                    "fill": "toself",
                    "fillcolor": theme.translucent(style["line"]["color"], 0.11),
                    "hoverinfo": "skip",
                    "showlegend": False,
                    **group,
                }
            )
        else:  # a band needs a stretch of a numeric axis
            line |= {"mode": "markers", "error_y": {"array": (high - middle).tolist()}}
        lines.append(line)
    return bands + lines


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def _positions(column: pd.Series) -> list[Any]:
    return column.tolist() if _is_numeric(column) else [theme.escape(value) for value in column]


def _figure(
    traces: list[dict[str, Any]], rows: pd.DataFrame, x: str, y_title: str, title: str
) -> go.Figure:
    entries = sum(trace.get("showlegend", True) for trace in traces)
    few_counts = rows[x].dtype.kind == "i" and rows[x].nunique() <= 12
    return go.Figure(
        theme.panel(
            [{"type": "scatter", **trace} for trace in traces],
            x=AXIS_TITLES.get(x, theme.escape(x)),
            y=y_title,
            title=theme.escape(title),
            height=330 + 20 * entries,
            showlegend=True,
            legend={"tracegroupgap": 0},
            xaxis={"tickvals": rows[x].unique().tolist()} if few_counts else {},
        )
    )
