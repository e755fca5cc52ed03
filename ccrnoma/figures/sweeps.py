"""A study's curves: means and gains with their bands, distributions, and unsolved shares."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ccrnoma.figures import theme
from ccrnoma.model import checks
from ccrnoma.model.goals import GOALS
from ccrnoma.model.scenario import SETTINGS
from ccrnoma.study import summaries
from ccrnoma.study.columns import OBJECTIVES, OUTAGE, PER_USER
from ccrnoma.study.metrics import members

AXIS_TITLES = {
    **{name: declared.title for name, declared in SETTINGS.items()},
    "pu_rate": "Rate per PU (bit/s/Hz)",
    "su_rate": "Rate per SU (bit/s/Hz)",
    "min_pu_rate": "Lowest PU rate (bit/s/Hz)",
    "total_rate": "Total rate (bit/s/Hz)",
    "rate_per_user": "Rate per user (bit/s/Hz)",
    "primary_power_w": "Primary power used (W)",
    "secondary_power_w": "Secondary power used (W)",
    "consumed_power_w": "Consumed power (W)",
    "n_relayed": "Relayed subcarriers",
    "time_s": "Time per solve (s)",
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
_TIED_TITLES = {
    ("n_pus", "n_sus"): "Users on each side, K = J",
    ("primary_budget_dbm", "secondary_budget_dbm"): "Each station's budget (dBm)",
}
VARIANT_DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")
_MOST_STEPS = 500  # of a distribution; finer ones cannot be seen
MOST_LISTED_SHARES = 10  # a longer curve gives only their range
UNSERVED_HOVER = "(%{x}, %{y})<br>%{customdata:.1%} of drops unserved"
RING = {"symbol": "circle-open", "size": 15, "line": {"width": 1}}
SQUARE = RING | {"symbol": "square-open", "size": 18}
OPEN_ABOVE = 1e-3  # a smaller mean gap is thinner than the line
_NO_POINTS: dict[str, Any] = {"x": [None], "y": [None]}  # of a mere entry in the legend
NOTHING_TO_DRAW = theme.banner("Nothing to draw: no drop<br>gives this a value")


class Curve(NamedTuple):
    """One scheme's rows at one ``variant``: a value of the swept settings other than x."""

    rows: pd.DataFrame
    scheme: str
    variant: int
    variant_label: str
    look: dict[str, Any]


def sweep_figure(
    summary: pd.DataFrame, *, x: str, metric: str, title: str = "", bands: bool = True
) -> go.Figure:
    """Each scheme's mean of ``metric`` against ``x``, with its confidence band.

    A ring marks a point with drops that its scheme does not serve, and the legend has their share.
    A square marks one whose solves left a mean gap of over 0.1% open.

    Args:
        summary: From ``summarize``.
        x: A swept setting; a column of your own, added to the table or to the summary; another
            metric of the summary, for a trade-off; or ``"user"``, with a metric for each user.
            Where a setting varies at one ``x``, each of its values gets a curve of its own.
        metric: One of the summary's, or a name for several, such as ``"user_rates"``.
        title: Plain text above the plot.
        bands: Whether to draw the intervals.
    """
    summary = with_bands(_made_by("summarize", summary, "mean"), bands)
    throughput = summary.attrs.get("summary", {}).get("throughput")
    y_title = metric_title(metric, throughput, summary)
    if x in summary or x not in summary["metric"].tolist():
        rows = metric_rows(summary, x, metric)
        return _figure(_all_banded(rows, x, "mean", "scheme", x), rows, x, y_title, title)
    keys = point_columns(summary)
    if not keys:
        raise ValueError(f"x={x!r} is a metric, and a curve of it needs a study with a sweep")
    along = max(reversed(keys), key=lambda name: summary[name].nunique() > 1)
    rows, means = (metric_rows(summary, along, name) for name in (metric, x))
    means = means[[*keys, "scheme", "mean"]].rename(columns={"mean": x})
    rows = rows.merge(means, on=[*keys, "scheme"]).dropna(subset=x)
    figure = _figure(_all_banded(rows, x, "mean", "scheme", along), rows, x, y_title, title)
    return figure.update_layout(xaxis_title_text=metric_title(x, throughput, summary))


def distribution_figure(
    table: pd.DataFrame,
    *,
    metric: str,
    unsolved: str = "zero",
    throughput: str = "sum",
    kinds: Mapping[str, str] | None = None,
    title: str = "",
) -> go.Figure:
    """The empirical distribution function of ``metric``, with a curve for each scheme and point.

    Args:
        table: From ``run_study``; filter it to the points that you want.
        metric: A column; or ``"pu_rates"``, ``"su_rates"`` or ``"user_rates"``, which pool users.
        unsolved: As in ``summarize``, like ``throughput`` and ``kinds``. A drop that scores zero
            there lifts the start of the curve.
        title: Plain text above the plot.
    """
    rows = _labelled(summaries.samples(table, metric, unsolved, throughput, kinds))
    rows = rows[rows["values"].map(len) > 0].assign(value=0.0, metric=metric)
    drawn, traces, marks = list(curves(rows, "value", "scheme", rows)), [], []
    for curve in drawn:
        values = curve.rows["values"].iloc[0]
        ranks = np.linspace(1, len(values), min(len(values), _MOST_STEPS)).round().astype(int)
        line = curve.look["line"] | {"shape": "hv"}
        if curve.variant_label:  # there are no markers to tell the variants apart
            line["dash"] = VARIANT_DASHES[curve.variant % len(VARIANT_DASHES)]
        steps = {"x": values[[0, *(ranks - 1)]].tolist(), "y": [0, *(ranks / len(values)).tolist()]}
        traces.append([steps | {"mode": "lines", "name": curve.look["name"], "line": line}])
        start = curve.rows.assign(value=values[0], share=(values == values[0]).mean())
        marks += rings(curve._replace(rows=start), "value", "share")
    figure = _figure(_with_legend(drawn, traces) + marks, rows, "value", "Share at or below", title)
    return figure.update_layout(
        xaxis_title_text=metric_title(metric, throughput, table), yaxis_range=[-0.02, 1.02]
    )


def gain_figure(
    gains: pd.DataFrame, *, x: str, metric: str, title: str = "", bands: bool = True
) -> go.Figure:
    """The gain over each baseline in per cent, from ``paired_gains``, as in ``sweep_figure``."""
    rows = metric_rows(with_bands(_made_by("paired_gains", gains, "gain"), bands), x, metric)
    rows = rows.assign(**{name: 100 * rows[name] for name in ("gain", "low", "high")})
    quantity = metric_title(metric, None, gains).partition(" (")[0]
    if not quantity[:2].isupper() and metric != "jain_index":
        quantity = quantity[0].lower() + quantity[1:]
    traces = _all_banded(rows, x, "gain", "baseline", x)
    figure = _figure(traces, rows, x, f"Gain in {quantity} (%)", title)
    return figure.update_yaxes(rangemode="tozero")


def share_figure(summary: pd.DataFrame, *, x: str, title: str = "") -> go.Figure:
    """The share of drops proven infeasible, and of other drops that a scheme leaves unsolved."""
    rows = metric_rows(_made_by("summarize", summary, "infeasible_share"), x, None)
    fullest = rows.sort_values("n_drops").drop_duplicates(point_columns(rows), keep="last")
    proven = fullest.assign(
        scheme="Infeasible (proven)", unsolved_share=fullest["infeasible_share"]
    )
    others = rows[rows.groupby("scheme")["unsolved_share"].transform("any")]
    traces: list[dict[str, Any]] = [
        {"x": _positions(curve.rows[x]), "y": (100 * curve.rows["unsolved_share"]).tolist()}
        | {"mode": "lines+markers", **curve.look}
        for curve in curves(pd.concat([proven, others]), x, "scheme", rows)
    ]
    top = max(5, *(1.1 * share for trace in traces for share in trace["y"]))
    figure = _figure(traces, rows, x, "Drops unsolved (%)", title)
    return figure.update_layout(yaxis_range=[-0.05 * top, top], height=figure.layout.height - 140)


def metric_title(metric: str, throughput: str | None = None, table: Any = None) -> str:
    """``table`` is a study's table or a summary of it, whose goal says what the objective is."""
    if metric in OBJECTIVES:
        names = {SETTINGS["goal"].default} if table is None else summaries.goals_of(table)
        goals = [GOALS[name] for name in sorted(names)]
        title = goals[0].label if len(goals) == 1 else "Objective"
        title = "Planned objective" if metric == "planned_objective" else title
        title += f" ({' or '.join(dict.fromkeys(goal.unit for goal in goals))})"
    elif user := PER_USER.fullmatch(metric):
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
    names = [checks.choice("metric", n, metrics) for n in members(metric or metrics[0], metrics)]
    rows = table[table["metric"].isin(names)]
    rows.attrs = {}  # pandas would copy them at every step
    if metric and names != [metric]:
        rows.insert(len(point_columns(rows)), "user", rows["metric"].map(_user_name))
    own = [name for name in rows.loc[:, "scheme":] if name not in summaries.SUMMARY_COLUMNS]
    if checks.choice("x", x, [*point_columns(rows), *map(str, own)]) in own:
        rows = rows[[x, *rows.columns.drop(x)]]
    return _labelled(rows)


def _labelled(rows: pd.DataFrame) -> pd.DataFrame:
    """Values with no order become labels: one for each user, or none where a study had no sweep."""
    odd = [n for n in point_columns(rows) if rows[n].hasnans or tuple in set(map(type, rows[n]))]
    return rows.assign(**{n: rows[n].astype(object).fillna("not swept").map(str) for n in odd})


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
    styles = theme.scheme_styles(map(str, rows[who].unique()))
    for (scheme, *values), curve in rows.groupby([who, *others], sort=False):
        style = styles[str(scheme)]
        variant = variants.index(tuple(values)) if others else 0
        settings = ", ".join(map(setting_text, others, values))
        if others:
            style = style._replace(label=f"{style.label}, {settings}")
        if "n_drops" in curve and (n_drops := curve["n_drops"].max()) < rows["n_drops"].max():
            style = style._replace(label=f"{style.label}, on only {n_drops:,} of the drops")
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
    if name in SETTINGS:
        return SETTINGS[name].text(value)
    return f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"


def banded(curve: Curve, x: str, y: str, *, as_bars: bool = False) -> list[dict[str, Any]]:
    """A curve's band, unless it gets error bars, and then its line."""
    at, group = _positions(curve.rows[x]), {"legendgroup": curve.look["name"]}
    middle, low, high = (curve.rows[name].to_numpy() for name in (y, "low", "high"))
    line = {"x": at, "y": middle.tolist(), "mode": "lines+markers", **group, **curve.look}
    if shares := _unserved(curve):  # for the pointer, and for an export of the numbers
        line["customdata"] = np.max([*shares.values()], axis=0).tolist()
        line["hovertemplate"] = UNSERVED_HOVER
    known = ~np.isnan(low)
    if not _is_numeric(curve.rows[x]):
        line["mode"] = "markers"
    if as_bars or line["mode"] == "markers" or known.sum() < 2:  # a band needs a stretch of axis
        bars = {"array": (high - middle).tolist(), "arrayminus": (middle - low).tolist()}
        return [line | {"error_y": {**bars, "thickness": 1}} if known.any() else line]
    at = np.array(at)[known].tolist()
    outline = {"x": at + at[::-1], "y": high[known].tolist() + low[known][::-1].tolist()}
    return [outline | band_look(curve.look["line"]["color"]) | group, line]


def with_bands(rows: pd.DataFrame, bands: Any) -> pd.DataFrame:
    return rows if checks.flag("bands", bands) else rows.assign(low=np.nan, high=np.nan)


def rings(curve: Curve, x: str, y: str, where: str = "") -> list[dict[str, Any]]:
    """Rings round the points with unserved drops, and squares round those with open gaps."""
    if _is_numeric(curve.rows[x]):  # a trade-off's points run in the order of its sweep
        curve = curve._replace(rows=curve.rows.sort_values(x, kind="stable"))
    marks = []
    for marker, doubts, text in (
        (RING, _unserved(curve), lambda shares: f"{_per_cent(shares)} unserved"),
        (SQUARE, _doubts(curve, "open_gap", OPEN_ABOVE), lambda gaps: f"{max(gaps):.1%} open"),
    ):
        if not doubts:
            continue
        texts = []
        for name, own in doubts.items():
            who = filter(None, [theme.scheme_style(name).short_label, curve.variant_label])
            texts.append(theme.escape(f"{', '.join(who)}{where}: {text(own)}"))
        heights = curve.rows[y].where(np.any([*doubts.values()], axis=0))
        look = {"mode": "markers", "marker": marker | {"color": curve.look["line"]["color"]}}
        place = {"x": _positions(curve.rows[x]), "y": heights.tolist(), "hoverinfo": "skip"}
        marks.append(place | look | {"name": "<br>".join(texts), "meta": theme.MARKS})
    return marks


def _unserved(curve: Curve) -> dict[str, Any]:
    is_that_share = OUTAGE.fullmatch(curve.rows["metric"].iloc[0])
    return {} if is_that_share else _doubts(curve, "unserved_share", 0)


def _doubts(curve: Curve, column: str, above: float) -> dict[str, Any]:
    """By scheme, of the one or two behind the curve, its values above this, and elsewhere 0."""
    whose = {"baseline": f"baseline_{column}", "scheme": column}
    return {
        str(curve.rows[who].iloc[0]): np.where(curve.rows[name] > above, curve.rows[name], 0)
        for who, name in whose.items()
        if name in curve.rows and (curve.rows[name] > above).any()
    }


def _per_cent(shares: Any) -> str:
    """Whole numbers, of which only none is 0 and only all is 100."""
    texts = [
        "<1" if 0 < s < 0.01 else ">99" if 0.99 < s < 1 else f"{100 * s + 1e-9:.0f}" for s in shares
    ]
    if len(set(texts)) == 1:
        return f"{texts[0]}%"
    if len(texts) > MOST_LISTED_SHARES:
        return f"{texts[shares.argmin()]} to {texts[shares.argmax()]}%"
    return f"{', '.join(texts)}%"


def band_look(colour: str) -> dict[str, Any]:
    fill = {"fill": "toself", "fillcolor": theme.translucent(colour, 0.11)}
    return {"mode": "none", **fill, "hoverinfo": "skip", "showlegend": False}


def curves_panel(traces: list[dict[str, Any]], rows: pd.DataFrame, x: str) -> dict[str, Any]:
    """These traces over the axis of ``x``; with nothing to draw, a banner that says so."""
    x_title = axis_title(x, [n for _, n in _TIED_TITLES if n in rows and rows[x].equals(rows[n])])
    layout = curves_layout()
    if rows[x].dtype.kind == "i" and rows[x].nunique() <= 12:
        layout["xaxis"] = {"tickvals": rows[x].unique().tolist()}
    if not any(pd.notna(trace["y"]).any() for trace in traces):
        layout |= {"xaxis": {"visible": False}, "yaxis": {"visible": False}}
        layout["annotations"] = [NOTHING_TO_DRAW]
    return theme.panel([{"type": "scatter", **trace} for trace in traces], x=x_title, **layout)


def curves_layout() -> dict[str, Any]:
    return {"showlegend": True, "legend": {"tracegroupgap": 0}}


def axis_title(x: str, tied: Iterable[Any]) -> str:
    """``tied`` are the settings that always equal ``x``."""
    titles = (_TIED_TITLES[x, name] for name in tied if (x, name) in _TIED_TITLES)
    return next(titles, AXIS_TITLES.get(x, theme.escape(x)))


def _made_by(maker: str, table: Any, needs: str) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or needs not in table or table.empty:
        raise ValueError(f"the table to draw must have rows from {maker}(...)")
    return table


def variant_key(curve: Curve, line: dict[str, Any]) -> dict[str, Any]:
    """A legend's entry for the curve's variant, whatever the scheme: its line, in grey."""
    grey = {part: line[part] | {"color": theme.GREY} for part in ("line", "marker") if part in line}
    return _NO_POINTS | {"name": theme.escape(curve.variant_label), "mode": line["mode"]} | grey


def _all_banded(rows: pd.DataFrame, x: str, y: str, who: str, along: str) -> list[dict[str, Any]]:
    """The curves run ``along`` a setting. Only over that can they have bands, and not bars."""
    drawn = list(curves(rows, along, who, rows))
    marks = [ring for curve in drawn for ring in rings(curve, x, y)]
    return _with_legend(drawn, [banded(c, x, y, as_bars=x != along) for c in drawn]) + marks


def _with_legend(drawn: list[Curve], traces: list[list[dict[str, Any]]]) -> list[dict[str, Any]]:
    """The curves' traces, bands first, and keys for schemes and variants if those are fewer."""
    schemes, variants, grouped = dict[str, Any](), dict[str, Any](), []
    for curve, (*band, line) in zip(drawn, traces, strict=True):
        group = {"legendgroup": theme.escape(curve.scheme)}
        look = {part: line[part] for part in ("mode", "line", "marker") if part in line}
        name = theme.escape(theme.scheme_style(curve.scheme).label)
        schemes.setdefault(name, _NO_POINTS | {"name": name} | look | group)
        variants.setdefault(curve.variant_label, variant_key(curve, line))
        grouped += [trace | group | {"showlegend": False} for trace in (*band, line)]
    keys = [*schemes.values(), *variants.values()]
    shown = grouped + keys if len(keys) < len(drawn) else [t for own in traces for t in own]
    return sorted(shown, key=lambda trace: "fill" not in trace)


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
