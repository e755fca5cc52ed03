"""The figure that compares a study's schemes, in the manner of the paper's Figs. 3 and 4."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ccrnoma.figures import sweeps, theme
from ccrnoma.model import checks
from ccrnoma.model.scenario import PRESETS, Scenario, fields_of
from ccrnoma.study import paired_gains, summarize
from ccrnoma.study.columns import COST, SHARE, kind_under
from ccrnoma.study.points import SIZES
from ccrnoma.study.summaries import goals_of, kinds_of, limits_of, with_axis

FEW_DROPS = 10  # a mean over fewer is called too few to rely on
ARROW_SCHEMES = ("no-sic", "random-pairing")
PANEL_LAYOUT = {"height": 300, "meta": theme.SHARED_LEGEND}
ARROW_LOOK = {
    **{"text": "", "axref": "x", "ayref": "y", "arrowcolor": theme.INK, "arrowwidth": 1.5},
    **{"arrowside": "end+start", "arrowhead": 2, "startarrowhead": 2},
}
CHIP_LOOK = {"font": {"color": "black", "size": 11}, "showarrow": False}
# Mid-panel, since beside an arrow at either end a label would cover the axis or be cut off.
# So the label of an arrow that is not near the middle says where that is.
CHIP_LOOK |= {"x": 0.5, "xref": "paper", "yanchor": "bottom", "yshift": 9}
HEADROOM = {"curves": 0.3, "chips": 0.65}  # above the highest mean, as a share of their span
REFERENCE_NOTE = "The other schemes are compared with {}, the thick curve."
RINGS_NOTE = (
    "A ring marks a point with drops that its scheme does not serve, and the legend gives their "
    "share at each point from left to right."
)
SQUARES_NOTE = (
    f"A square marks a point whose solves left a mean gap of over {sweeps.OPEN_ABOVE:.1%} open, so "
    "that its scheme may do that much better. The legend gives the largest."
)
UNSOLVED_NOTES = {
    "zero": "Such a drop delivers zero, and is left out of a cost.",
    "exclude-infeasible": "Such a drop delivers zero, and is left out of a cost. One that is "
    "proven infeasible and that no scheme serves is left out of every mean.",
    "common": "Only the drops that every scheme serves are in the means.",
}


def comparison_view(
    table: pd.DataFrame,
    *,
    x: str,
    metrics: Sequence[str] = ("pu_rate", "su_rate"),
    arrows_at: float | None = None,
    unsolved: str = "zero",
    throughput: str = "sum",
    kinds: Mapping[str, str] | None = None,
    bands: bool = True,
) -> list[Any]:
    """Every scheme on the same axes, with a panel for each scenario and metric, and one legend.

    The reference is ``exact``, or without it the first scheme that ran on every drop. The band
    of another scheme is the 95% interval of its paired difference from the reference; the luck
    that all curves share is stated in the title. A scheme that ran on a ``sample`` is placed at
    the reference's mean plus that difference, and for a rate never below zero. Shares and
    costs are not paired: each scheme has its own mean and interval. A ring marks a point with
    drops that its scheme does not serve, and a square one whose solves left gaps open.

    Args:
        table: From ``run_study``.
        x: The swept setting for the horizontal axis, or a column of your own with one value at
            each point. Any other setting gets curves of its own.
        metrics: Columns of the table. These, ``unsolved``, ``throughput`` and ``kinds`` go to
            ``summarize``.
        arrows_at: Mark the reference's gain over the paper's baselines at the point nearest this.
        bands: Whether to draw the intervals.

    Returns:
        What ``show`` and ``save_figure`` take: lines of text, then the panels.
    """
    if not isinstance(table, pd.DataFrame) or not {"scheme", "status"} <= set(table) or table.empty:
        raise ValueError("table must have rows from run_study")
    found = kinds_of(table, metrics, kinds, unsolved)
    # A share's interval is binomial, and a cost's mean is over its own scheme's served drops.
    goals = goals_of(table)
    apart = [n for n in found if {found[n], *(kind_under(g, n) for g in goals)} & {SHARE, COST}]
    reading = {"metrics": metrics, "unsolved": unsolved, "throughput": throughput, "kinds": kinds}
    full, reference = on_every_drop(table := with_axis(table, x))
    rest = table[~table["scheme"].isin(full["scheme"].unique())]
    sampled = {str(s): rows["seed"].nunique() for s, rows in rest.groupby("scheme", sort=False)}
    rows = sweeps.with_bands(_placed_means(table, reference, sampled, apart, reading), bands)
    checks.choice("x", x, sweeps.point_columns(rows))
    if arrows_at is not None:
        checks.number("arrows_at", arrows_at, -np.inf)
        rows = _with_served_gains(rows, full, reference, reading)
    parts, panels = by_scenario(rows), []
    for name, part in parts.items():
        heading, where = theme.escape(scenario_text(table, name)), f" in {name}" * (len(parts) > 1)
        for metric in found:
            shown = sweeps.metric_rows(part, x, metric)
            limits = limits_of(table, metric)  # a paired estimate can leave them
            shown = shown.assign(**{n: shown[n].clip(*limits) for n in ("mean", "low", "high")})
            panel = _panel(shown, x, reference, sampled, arrows_at, where)
            panel["layout"]["title"]["text"] = f"{heading}<br><i>{_support(shown, reference)}</i>"
            y_title = sweeps.metric_title(metric, throughput, table)
            panel["layout"]["yaxis"]["title"]["text"] = y_title
            panels.append(panel)
    marks = {t["marker"]["symbol"] for panel in panels for t in panel["data"] if t.get("meta")}
    notes = [RINGS_NOTE, UNSOLVED_NOTES[unsolved]] * (sweeps.RING["symbol"] in marks)
    notes += [SQUARES_NOTE] * (sweeps.SQUARE["symbol"] in marks)
    return [*notes, *_notes(table, reference, sampled, apart if bands else []), *panels]


def on_every_drop(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The rows of the schemes that were not run on a sample, and the reference among them."""
    counts = table["scheme"].value_counts(sort=False)
    full = [str(name) for name in counts.index[counts == counts.max()]]
    return table[table["scheme"].isin(full)], "exact" if "exact" in full else full[0]


def by_scenario(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each scenario's rows. A lone one has the empty name."""
    parts = table.groupby("scenario", sort=False) if "scenario" in table else [("", table)]
    return {str(name): rows for name, rows in parts}


def scenario_text(table: pd.DataFrame, name: str) -> str:
    """A scenario's name and size, and all in which it differs from the preset of that name."""
    study = table.attrs.get("study", {})
    own = table["scenario"] == name if name else slice(None)
    n, k, j = (np.unique(table[size].to_numpy()[own]) for size in SIZES)
    sizes = [f"{s} = {v[0]}" for s, v in zip("KJN", (k, j, n), strict=True) if len(v) == 1]
    if len(k) > 1 and table["n_pus"].equals(table["n_sus"]):
        sizes.insert(0, f"K = J = {k[0]} to {k[-1]}")
    base = vars(Scenario(**PRESETS.get(name, {})))
    changes = [
        sweeps.setting_text(setting, value)
        for setting, value in study.get("scenarios", {}).get(name, {}).items()
        if value != base[setting] and setting not in (*SIZES, *fields_of(study["swept"]))
    ]
    named = f"{name} with {', '.join(changes)}" if name and changes else name or ", ".join(changes)
    return ": ".join(filter(None, [named, ", ".join(sizes)]))


def percent(share: float, digits: int | None = None) -> str:
    """A signed share in per cent, by default with as many digits as a small one needs."""
    digits = sum(abs(share) < limit for limit in (0.1, 0.001)) if digits is None else digits
    return format(share, f"+z,.{digits}%").replace("-", "−")


def _placed_means(
    table: pd.DataFrame,
    reference: str,
    sampled: Collection[str],
    apart: list[str],
    reading: dict[str, Any],
) -> pd.DataFrame:
    """A summary in which the other schemes have the places and intervals of paired differences."""
    full = table[~table["scheme"].isin(sampled)]
    own = summarize(full, **reading)
    own.attrs = {}  # pandas would copy them at every step
    own = own.assign(luck=own["high"] - own["mean"], gain=np.nan)
    groups = [full] * (full["scheme"].nunique() > 1)
    groups += [table[table["scheme"].isin([reference, name])] for name in sampled]
    if not groups:
        return own
    keys, level = [*sweeps.point_columns(own), "metric"], own[own["scheme"] == reference]
    gains = pd.concat([paired_gains(rows, scheme=reference, **reading) for rows in groups])
    gains = gains.merge(level[[*keys, "mean"]], on=keys)
    middle = gains["mean"] - gains["difference"]
    margin = gains["difference_high"] - gains["difference"]
    paired = gains[[*keys, "gain", "n_used"]].assign(
        scheme=gains["baseline"], mean=middle, low=middle - margin, high=middle + margin
    )
    paired[["unserved_share", "open_gap"]] = gains[["baseline_unserved_share", "baseline_open_gap"]]
    paired = pd.concat([level.assign(low=np.nan, high=np.nan), paired])
    paired = paired[~paired["metric"].isin(apart) | paired["scheme"].isin(sampled)]
    rows = pd.concat([paired, own[own["metric"].isin(apart)]], ignore_index=True)
    order = {name: place for place, name in enumerate(table["scheme"].unique())}
    return rows.sort_values("scheme", key=lambda s: s.map(order), kind="stable")


def _with_served_gains(
    rows: pd.DataFrame, table: pd.DataFrame, reference: str, reading: dict[str, Any]
) -> pd.DataFrame:
    """With ``served_gain``, the gain where both serve, for the arrows over unserved drops."""
    keys, found = [*sweeps.point_columns(rows), "metric", "scheme"], [rows.iloc[:0]]
    on_both: dict[str, Any] = reading | {"unsolved": "common"}
    failing = set(rows.loc[rows["unserved_share"] > 0, "scheme"])
    for name in set(ARROW_SCHEMES) & set(table["scheme"].unique()) - {reference}:
        if reading["unsolved"] != "common" and failing & {reference, name}:
            pair = table[table["scheme"].isin([reference, name])]
            found.append(paired_gains(pair, scheme=reference, **on_both).assign(scheme=name))
    served = pd.concat(found)[[*keys, "gain"]].rename(columns={"gain": "served_gain"})
    return rows.merge(served, how="left", on=keys)


def _panel(
    rows: pd.DataFrame,
    x: str,
    reference: str,
    sampled: Mapping[str, int],
    arrows_at: float | None,
    where: str,
) -> dict[str, Any]:
    is_sampled = rows["scheme"].isin(sampled)
    scale = _scale(rows[~is_sampled], rows[is_sampled])
    if scale:
        is_cut = is_sampled & ((rows["low"] < scale[0]) | (rows["high"] > scale[1]))
        rows = rows.assign(low=rows["low"].mask(is_cut), high=rows["high"].mask(is_cut))
    curves = list(sweeps.curves(rows, x, "scheme", rows))
    bands, lines, marks, keys = [], [], [], []
    for curve in curves:
        *band, line = sweeps.banded(curve, x, "mean", as_bars=curve.scheme in sampled)
        label = theme.scheme_style(curve.scheme).label
        if curve.scheme in sampled:
            label += f" (paired, {_drops(sampled[curve.scheme])})"
            # A line would cut the corners of the other curves, and seem to beat them.
            line["mode"], line["marker"]["size"] = "markers", 10 + 4 * curve.variant
            if "error_y" in line:
                line["error_y"]["color"] = theme.translucent(line["marker"]["color"], 0.45)
        if not curve.variant:  # the legend names each scheme once, and then each variant once
            line["name"] = theme.escape(label)
        line["zorder"] = int(curve.scheme == reference)  # on top, where the curves coincide
        if curve.scheme == reference:
            line["line"]["width"] = 3
            keys.append(sweeps.variant_key(curve, line) | {"mode": "lines+markers"})
        group = {"legendgroup": theme.escape(curve.scheme)}
        bands += [trace | group for trace in band]
        marks += [ring | group for ring in sweeps.rings(curve, x, "mean", where)]
        lines.append(line | group | {"showlegend": not curve.variant})
    lines += keys if len(keys) > 1 else []
    panel = sweeps.curves_panel(bands + lines + marks, rows, x)
    panel["layout"] |= PANEL_LAYOUT
    if rows["mean"].notna().any() and arrows_at is not None:
        full = [curve for curve in curves if curve.scheme not in sampled]
        top = scale[1] if scale else rows["mean"].max()  # clear of the curves
        panel["layout"]["annotations"] = [*_arrows(full, x, reference, arrows_at, top)]
    if scale and rows["gain"].notna().any():
        above = HEADROOM["chips" if panel["layout"].get("annotations") else "curves"]
        span = scale[1] - scale[0]
        panel["layout"]["yaxis"]["range"] = [scale[0] - 0.2 * span, scale[1] + above * span]
    return panel


def _scale(full: pd.DataFrame, sampled: pd.DataFrame) -> tuple[float, float] | None:
    """The heights that a panel must show, or None if they are all the same.

    The means set them: the intervals of a few drops would flatten every curve. A sample widens
    them as far as its interval proves it to lie outside, and for its luck by a third at most.
    """
    lowest = pd.concat([full["mean"], sampled["high"]]).min()
    highest = pd.concat([full["mean"], sampled["low"]]).max()
    if not (span := highest - lowest) > 1e-6 * abs(highest):
        return None
    ends = pd.Series([lowest, highest, *sampled[["low", "mean", "high"]].to_numpy().flat])
    return max(ends.min(), lowest - span / 3), min(ends.max(), highest + span / 3)


def _arrows(
    curves: list[sweeps.Curve], x: str, reference: str, near: float, top: float
) -> Iterator[dict[str, Any]]:
    first = {curve.scheme: curve.rows for curve in curves if not curve.variant}
    if first[reference][x].dtype.kind not in "iuf":
        raise ValueError(f"arrows_at needs numbers on the axis, and {x} has none: pass None")
    at = first[reference].iloc[(first[reference][x] - near).abs().argmin()]
    low, high = first[reference][x].agg(["min", "max"])
    where = f"<br>at {at[x]:g}" * bool(abs(at[x] - (low + high) / 2) > (high - low) / 5)
    for side, scheme in zip((-1, 1), ARROW_SCHEMES, strict=True):
        if scheme not in first or scheme == reference:
            continue
        for row in first[scheme][first[scheme][x] == at[x]].dropna(subset="gain").itertuples():
            ends = {"y": at["mean"], "ax": at[x], "ay": row.mean}
            yield {"x": at[x], "xshift": 7 * side, **ends, **ARROW_LOOK}
            ours, theirs = (theme.scheme_style(name) for name in (reference, scheme))
            text = f"{theme.escape(ours.short_label)} {percent(row.gain)}<br>over "
            text += theirs.short_label[0].lower() + theirs.short_label[1:] + where
            if not np.isnan(row.served_gain) and percent(row.served_gain) != percent(row.gain):
                text += f"<br>{percent(row.served_gain)} if both serve"
            chip = {"text": text, "bgcolor": theirs.colour}
            beside = {"xshift": 2 * side, "xanchor": "left" if side > 0 else "right"}
            yield {"y": top, **chip, **beside, **CHIP_LOOK}


def _support(rows: pd.DataFrame, reference: str) -> str:
    """How many drops a panel rests on, and how well they fix the level of its curves."""
    level = rows[rows["scheme"] == reference]
    fewest, most, n_drops = level["n_used"].min(), level["n_used"].max(), level["n_drops"].max()
    used = f"{fewest:,}" if fewest == most else f"{fewest:,} to {most:,}"
    text = _drops(n_drops) if fewest == n_drops else f"Means over {used} of {_drops(n_drops)}"
    if fewest < FEW_DROPS:
        return f"{text}: too few{'' if most < FEW_DROPS else ' at some points'} to rely on"
    luck = round(level["luck"].max(), 9)  # less is rounding
    return f"{text}; level known to ±{float(f'{luck:.2g}'):g}"


def _notes(
    table: pd.DataFrame, reference: str, sampled: Mapping[str, int], apart: list[str]
) -> Iterator[str]:
    if reference != "exact" and table["scheme"].nunique() > 1:
        yield REFERENCE_NOTE.format(theme.scheme_style(reference).label)
    unproven = (table["status"].to_numpy() == "feasible") & table["gap"].notna().to_numpy()
    if unproven.any():
        yield f"Solves that stopped short of a proof: {unproven.sum():,} of {len(table):,}."
    if apart:
        names = " and ".join(f"`{name}`" for name in apart)
        yield f"For {names}, a band is the 95% interval of that scheme's own mean."
    if sampled:
        yield (
            "A scheme with fewer drops is placed by its mean paired difference from the thick "
            "curve. Where its interval does not fit the panel, it has no bar and may be off scale."
        )


def _drops(count: float) -> str:
    return f"{count:,.0f} drop{'' if count == 1 else 's'}"
