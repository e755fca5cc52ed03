"""A study's curves: means and gains with their bands, distributions, and unsolved shares."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ccrnoma import _checks
from ccrnoma.figures import theme
from ccrnoma.scenario import SETTINGS
from ccrnoma.study import summaries
from ccrnoma.study.metrics import PER_USER, members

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
    "any_objective": "Objective (bit/s/Hz)",
    "user": "User",
    "user_rates": "A user's rate (bit/s/Hz)",
    "pu_rates": "A PU's rate (bit/s/Hz)",
    "su_rates": "An SU's rate (bit/s/Hz)",
    "min_user_rate": "Lowest rate of any user (bit/s/Hz)",
    "outage": "System outage probability",
    "pu_outage": "Outage probability per PU",
    "su_outage": "Outage probability per SU",
    "user_outages": "Outage probability",
    "jain_index": "Jain's fairness index",
    "energy_efficiency": "Energy efficiency (bit/J/Hz)",
}
VARIANT_DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")
_MOST_STEPS = 500  # of a distribution; finer ones cannot be seen
NOTHING_TO_DRAW = theme.banner("Nothing to draw: no drop<br>gives this a value")


class Curve(NamedTuple):
    """One scheme's rows at one ``variant``: a value of the swept settings other than x."""

    rows: pd.DataFrame
    scheme: str
    variant: int
    variant_label: str
    look: dict[str, Any]


def sweep_figure(summary: pd.DataFrame, *, x: str, metric: str, title: str = "") -> go.Figure:
    """Each scheme's mean of ``metric`` against ``x``, with its confidence band.

    Args:
        summary: From ``summarize``.
        x: A swept setting; a column of your own, added to the table or to the summary; another
            metric of the summary, for a trade-off; or ``"user"``, with a metric for each user.
            Where a setting varies at one ``x``, each of its values gets a curve of its own.
        metric: One of the summary's, or a name for several, such as ``"user_rates"``.
        title: Plain text above the plot.
    """
    summary = _made_by("summarize", summary, "mean")
    throughput = summary.attrs.get("summary", {}).get("throughput")
    y_title = metric_title(metric, throughput, summary)
    if x in summary or x not in summary["metric"].tolist():
        rows = metric_rows(summary, x, metric)
        return _figure(_all_banded(rows, x, "mean", "scheme"), rows, x, y_title, title)
    keys = point_columns(summary)
    if not keys:
        raise ValueError(f"x={x!r} is a metric, and a curve of it needs a study with a sweep")
    along = max(reversed(keys), key=lambda name: summary[name].nunique() > 1)
    rows, means = (metric_rows(summary, along, name) for name in (metric, x))
    means = means[[*keys, "scheme", "mean"]].rename(columns={"mean": x})
    rows = rows.merge(means, on=[*keys, "scheme"]).dropna(subset=x)
    drawn = list(curves(rows, along, "scheme", rows))
    traces = _with_legend(drawn, [banded(curve, x, "mean", as_bars=True) for curve in drawn])
    figure = _figure(traces, rows, x, y_title, title)
    return figure.update_layout(xaxis_title_text=metric_title(x, throughput, summary))


def distribution_figure(
    table: pd.DataFrame,
    *,
    metric: str,
    unsolved: str = "exclude-infeasible",
    throughput: str = "sum",
    title: str = "",
) -> go.Figure:
    """The empirical distribution function of ``metric``, with a curve for each scheme and point.

    Args:
        table: From ``run_study``; filter it to the points that you want.
        metric: A column; or ``"pu_rates"``, ``"su_rates"`` or ``"user_rates"``, which pool users.
        unsolved: As in ``summarize``, like ``throughput``. A drop that scores zero there lifts
            the start of the curve.
        title: Plain text above the plot.
    """
    rows = _labelled(summaries.samples(table, metric, unsolved, throughput))
    rows = rows[rows["values"].map(len) > 0].assign(value=0.0)
    drawn, traces = list(curves(rows, "value", "scheme", rows)) if len(rows) else [], []
    for curve in drawn:
        values = curve.rows["values"].iloc[0]
        ranks = np.linspace(1, len(values), min(len(values), _MOST_STEPS)).round().astype(int)
        line = curve.look["line"] | {"shape": "hv"}
        if curve.variant_label:  # there are no markers to tell the variants apart
            line["dash"] = VARIANT_DASHES[curve.variant % len(VARIANT_DASHES)]
        steps = {"x": values[[0, *(ranks - 1)]].tolist(), "y": [0, *(ranks / len(values)).tolist()]}
        traces.append([steps | {"mode": "lines", "name": curve.look["name"], "line": line}])
    figure = _figure(_with_legend(drawn, traces), rows, "value", "Share at or below", title)
    return figure.update_layout(
        xaxis_title_text=metric_title(metric, throughput, table), yaxis_range=[-0.02, 1.02]
    )


def gain_figure(gains: pd.DataFrame, *, x: str, metric: str, title: str = "") -> go.Figure:
    """The gain over each baseline in per cent, with its band, from ``paired_gains``."""
    rows = metric_rows(_made_by("paired_gains", gains, "gain"), x, metric)
    rows = rows.assign(**{name: 100 * rows[name] for name in ("gain", "low", "high")})
    quantity = metric_title(metric, None, gains).partition(" (")[0]
    if not quantity[:2].isupper() and metric != "jain_index":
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


def metric_title(metric: str, throughput: str | None = None, table: Any = None) -> str:
    """``table`` is a study's table or a summary of it, whose goal says what the objective is."""
    if metric == "objective" and table is not None:
        scenarios = table.attrs.get("study", {}).get("scenarios", {}).values()
        goals = set(table["goal"] if "goal" in table else (each.get("goal") for each in scenarios))
        if "max-min" in goals:
            metric = "min_user_rate" if len(goals) == 1 else "any_objective"
    if user := PER_USER.fullmatch(metric):
        form = "Rate of {} (bit/s/Hz)" if user[2] == "rate" else "Outage probability of {}"
        title = form.format(_user_name(metric))
    elif (title := AXIS_TITLES.get(metric, "")) == "":
        return theme.escape(metric)
    if throughput == "per-subcarrier":
        return title.replace("(bit/s/Hz)", "(bit/s/Hz per subcarrier)")
    return title


def metric_rows(table: pd.DataFrame, x: str, metric: str | None) -> pd.DataFrame:
    """The rows of one metric, by default the first, made ready to draw."""
    metrics = table["metric"].unique().tolist()
    names = [_checks.choice("metric", n, metrics) for n in members(metric or metrics[0], metrics)]
    rows = table[table["metric"].isin(names)]
    rows.attrs = {}  # pandas would copy them at every step
    if metric and names != [metric]:
        rows.insert(len(point_columns(rows)), "user", rows["metric"].map(_user_name))
    own = [name for name in rows.loc[:, "scheme":] if name not in summaries.SUMMARY_COLUMNS]
    if _checks.choice("x", x, [*point_columns(rows), *map(str, own)]) in own:
        rows = rows[[x, *rows.columns.drop(x)]]
    if "mean" in rows and (names[0] in AXIS_TITLES or PER_USER.fullmatch(names[0])):
        # An estimate can leave the range of its quantity.
        most = 1 if names[0] == "jain_index" else np.inf
        rows = rows.assign(**{n: rows[n].clip(0, most) for n in ("mean", "low", "high")})
    return _labelled(rows)


def _labelled(rows: pd.DataFrame) -> pd.DataFrame:
    """A setting with one value for each user has no order, so its values become labels."""
    listed = [name for name in point_columns(rows) if tuple in set(map(type, rows[name]))]
    return rows.assign(**{name: rows[name].map(str) for name in listed})


def _user_name(column: str) -> str:
    side, _, index = column.split("_")
    return f"{side.upper()} {index}"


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
    if name in ("scenario", "changed_settings", "user"):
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
    drawn = list(curves(rows, x, who, rows))
    return _with_legend(drawn, [banded(curve, x, y) for curve in drawn])


def _with_legend(drawn: list[Curve], traces: list[list[dict[str, Any]]]) -> list[dict[str, Any]]:
    """The curves' traces, bands first, and keys for schemes and variants if those are fewer."""
    schemes, variants = dict[str, Any](), dict[str, Any]()
    for curve, (*_, line) in zip(drawn, traces, strict=True):
        look = {part: line[part] for part in ("mode", "line", "marker") if part in line}
        name = theme.escape(theme.scheme_style(curve.scheme).label)
        schemes.setdefault(name, look | {"legendgroup": theme.escape(curve.scheme)})
        grey = {part: look[part] | {"color": theme.GREY} for part in look if part != "mode"}
        variants.setdefault(theme.escape(curve.variant_label), look | grey)
    if len(schemes) + len(variants) < len(drawn):
        traces = [
            [trace | {"showlegend": False, "legendgroup": theme.escape(c.scheme)} for trace in own]
            for c, own in zip(drawn, traces, strict=True)
        ]
        keys = (*schemes.items(), *variants.items())
        traces.append([{"x": [None], "y": [None], "name": name, **look} for name, look in keys])
    return sorted((trace for own in traces for trace in own), key=lambda t: "fill" not in t)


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
