"""Curves from a study's summaries: means and gains with their bands, and unsolved shares."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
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
VARIANT_DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")
NOTHING_TO_DRAW = theme.banner("Nothing to draw: no drop<br>gives this a value")


class Curve(NamedTuple):
    """One scheme's rows at one ``variant``: a value of the swept settings other than x."""

    rows: pd.DataFrame
    scheme: str
    variant: int
    variant_label: str
    look: dict[str, Any]


def sweep_figure(summary: pd.DataFrame, *, x: str, metric: str, title: str = "") -> go.Figure:
    """Each scheme's mean of ``metric`` against the setting ``x``, with its confidence band.

    ``summary`` comes from ``summarize``. Where another setting varies too, each of its values
    gets a curve of its own.
    """
    rows = metric_rows(_made_by("summarize", summary, "mean"), x, metric)
    y_title = metric_title(metric, summary.attrs.get("summary", {}).get("throughput"))
    return _figure(_all_banded(rows, x, "mean", "scheme"), rows, x, y_title, title)


def gain_figure(gains: pd.DataFrame, *, x: str, metric: str, title: str = "") -> go.Figure:
    """The gain over each baseline in per cent, with its band, from ``paired_gains``."""
    rows = metric_rows(_made_by("paired_gains", gains, "gain"), x, metric)
    rows = rows.assign(**{name: 100 * rows[name] for name in ("gain", "low", "high")})
    quantity = metric_title(metric).partition(" (")[0]
    if not quantity[:2].isupper():
        quantity = quantity[0].lower() + quantity[1:]
    traces = _all_banded(rows, x, "gain", "baseline")
    figure = _figure(traces, rows, x, f"Gain in {quantity} (%)", title)
    return figure.update_yaxes(rangemode="tozero")


def share_figure(summary: pd.DataFrame, *, x: str, title: str = "") -> go.Figure:
    """The share of drops proven infeasible, and of other drops that a scheme leaves unsolved."""
    rows = metric_rows(_made_by("summarize", summary, "infeasible_share"), x, None)
    fullest = rows.sort_values("n_drops").drop_duplicates(point_columns(rows), keep="last")
    traces: list[dict[str, Any]] = [
        {"x": _positions(curve.rows[x]), "y": (100 * curve.rows[share]).tolist()}
        | {"mode": "lines+markers", **curve.look}
        for share, part in (
            ("infeasible_share", fullest.assign(scheme="Infeasible (proven)")),
            ("unsolved_share", rows[rows.groupby("scheme")["unsolved_share"].transform("any")]),
        )
        for curve in curves(part, x, "scheme", rows)
    ]
    top = max(5, *(1.1 * share for trace in traces for share in trace["y"]))
    figure = _figure(traces, rows, x, "Drops unsolved (%)", title)
    return figure.update_layout(yaxis_range=[-0.05 * top, top], height=figure.layout.height - 140)


def metric_title(metric: str, throughput: str | None = None) -> str:
    title = AXIS_TITLES.get(metric, theme.escape(metric))
    if throughput == "per-subcarrier" and metric in AXIS_TITLES:
        return title.replace("(bit/s/Hz)", "(bit/s/Hz per subcarrier)")
    return title


def metric_rows(table: pd.DataFrame, x: str, metric: str | None) -> pd.DataFrame:
    """The rows of one metric, by default the first, made ready to draw."""
    _checks.choice("x", x, point_columns(table))
    metrics = table["metric"].unique().tolist()
    rows = table[table["metric"] == _checks.choice("metric", metric or metrics[0], metrics)]
    rows.attrs = {}  # pandas would copy them at every step
    # A setting with one value for each user has no order, so its values become labels.
    listed = [name for name in point_columns(rows) if tuple in set(map(type, rows[name]))]
    changes: dict[str, Any] = {name: rows[name].map(str) for name in listed}
    if metric in AXIS_TITLES and "mean" in rows:  # none is negative, though an estimate can be
        changes |= {name: np.maximum(rows[name], 0) for name in ("mean", "low", "high")}
    return rows.assign(**changes)


def point_columns(table: pd.DataFrame) -> list[str]:
    names = [str(name) for name in table]
    return names[: names.index("scheme")]


def curves(rows: pd.DataFrame, x: str, who: str, everything: pd.DataFrame) -> Iterator[Curve]:
    # A setting tied to x, as J is to K, does not make curves of its own.
    by_x = everything.groupby(x)
    others = [name for name in point_columns(rows) if by_x[name].nunique().max() > 1]
    variants = list(dict.fromkeys(zip(*(everything[name] for name in others), strict=True)))
    own = [name for name in rows[who].unique() if name not in theme.SCHEMES]
    for (scheme, *values), curve in rows.groupby([who, *others], sort=False):
        style = theme.scheme_style(str(scheme), own.index(scheme) if scheme in own else 0)
        variant = variants.index(tuple(values)) if others else 0
        settings = ", ".join(map(setting_text, others, values))
        if others:
            style = style._replace(label=f"{style.label}, {settings}")
        if len(variants) > 2:  # too many for markers alone to tell apart
            style = style._replace(dash=VARIANT_DASHES[variant % len(VARIANT_DASHES)])
        look = style.trace()
        if variant:  # a ring round the first variant's marker, where the curves coincide
            symbol = style.symbol.removesuffix("-open") + "-open"
            look["marker"] |= {"symbol": symbol, "size": 8 + 3 * min(variant, 3)}
        ordered = curve.sort_values(x) if _is_numeric(curve[x]) else curve
        yield Curve(ordered, str(scheme), variant, settings, look)


def setting_text(name: str, value: Any) -> str:
    if name == "scenario":
        return str(value)
    name = {"min_rate": "floor", "normalized_distance": "distance"}.get(name, name)
    return f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"


def banded(curve: Curve, x: str, y: str, *, as_bars: bool = False) -> list[dict[str, Any]]:
    """A curve's band, unless it gets error bars, and then its line."""
    at, group = _positions(curve.rows[x]), {"legendgroup": curve.look["name"]}
    middle, low, high = (curve.rows[name].to_numpy() for name in (y, "low", "high"))
    line = {"x": at, "y": middle.tolist(), "mode": "lines+markers", **group, **curve.look}
    known = ~np.isnan(low)
    if not _is_numeric(curve.rows[x]):
        line["mode"] = "markers"
    if as_bars or line["mode"] == "markers" or known.sum() < 2:  # a band needs a stretch of axis
        bars = {"array": (high - middle).tolist(), "arrayminus": (middle - low).tolist()}
        return [line | {"error_y": {**bars, "thickness": 1}} if known.any() else line]
    at = np.array(at)[known].tolist()
    outline = {"x": at + at[::-1], "y": high[known].tolist() + low[known][::-1].tolist()}
    return [outline | band_look(curve.look["line"]["color"]) | group, line]


def band_look(colour: str) -> dict[str, Any]:
    fill = {"fill": "toself", "fillcolor": theme.translucent(colour, 0.11)}
    return {"mode": "none", **fill, "hoverinfo": "skip", "showlegend": False}


def curves_panel(traces: list[dict[str, Any]], rows: pd.DataFrame, x: str) -> dict[str, Any]:
    """These traces over the axis of ``x``; with nothing to draw, a banner that says so."""
    x_title = axis_title(x, as_many_sus="n_sus" in rows and rows[x].equals(rows["n_sus"]))
    axis = {}
    if rows[x].dtype.kind == "i" and rows[x].nunique() <= 12:
        axis = {"tickvals": rows[x].unique().tolist()}
    layout: dict[str, Any] = curves_layout() | {"xaxis": axis}
    if not any(pd.notna(trace["y"]).any() for trace in traces):
        layout |= {"xaxis": {"visible": False}, "yaxis": {"visible": False}}
        layout["annotations"] = [NOTHING_TO_DRAW]
    return theme.panel([{"type": "scatter", **trace} for trace in traces], x=x_title, **layout)


def curves_layout() -> dict[str, Any]:
    return {"showlegend": True, "legend": {"tracegroupgap": 0}}


def axis_title(x: str, *, as_many_sus: bool) -> str:
    if x == "n_pus" and as_many_sus:
        return "Users on each side, K = J"
    return AXIS_TITLES.get(x, theme.escape(x))


def _made_by(maker: str, table: Any, needs: str) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or needs not in table or table.empty:
        raise ValueError(f"the table to draw must have rows from {maker}(...)")
    return table


def _all_banded(rows: pd.DataFrame, x: str, y: str, who: str) -> list[dict[str, Any]]:
    traces = [trace for curve in curves(rows, x, who, rows) for trace in banded(curve, x, y)]
    return sorted(traces, key=lambda trace: "fill" not in trace)


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def _positions(column: pd.Series) -> list[Any]:
    return column.tolist() if _is_numeric(column) else [theme.escape(value) for value in column]


def _figure(
    traces: list[dict[str, Any]], rows: pd.DataFrame, x: str, y_title: str, title: str
) -> go.Figure:
    entries = sum(trace.get("showlegend", True) for trace in traces)
    return go.Figure(curves_panel(traces, rows, x)).update_layout(
        title_text=theme.escape(title), yaxis_title_text=y_title, height=330 + 20 * entries
    )
