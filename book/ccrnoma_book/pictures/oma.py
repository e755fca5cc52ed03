"""Each scheme's paired gain over OMA, along one setting."""

from typing import Any

import numpy as np
import pandas as pd

from ccrnoma.figures import sweeps, theme
from ccrnoma.figures.comparison import PANEL_LAYOUT
from ccrnoma.model.scenario import SETTINGS
from ccrnoma.study import paired_gains, summarize
from ccrnoma.study.summaries import goals_of
from ccrnoma.widgets import Slider, explore

LABELS = {
    "exact": "NOMA, optimised",
    "unaware": "NOMA, planned for perfect SIC",
    "oma": "OMA",
    "direct-only": "Direct only",
}
QUANTITIES = {"Objective": "objective", "PU rate": "pu_rate", "SU rate": "su_rate"}
_BY_DECADE = ("sic_residual", "csi_error")


def gains_over_oma(results: pd.DataFrame, **reading: Any) -> pd.DataFrame:
    """``paired_gains`` of every scheme, OMA's own zero included, with OMA as the baseline."""
    metrics = list(QUANTITIES.values())
    others = [name for name in results["scheme"].unique() if name != "oma"]
    found = pd.concat(paired_gains(results, scheme=s, metrics=metrics, **reading) for s in others)
    found.attrs = {}  # pandas would copy them at every step
    found = found[found["baseline"] == "oma"]
    if goals_of(results) == {"min-power"}:  # the gain is then the power saved
        is_cost = found["metric"] == "objective"
        saved = -found.loc[is_cost, ["gain", "high", "low"]].to_numpy()
        found.loc[is_cost, ["gain", "low", "high"]] = saved
    no_gain = found[found["scheme"] == others[0]].assign(scheme="oma", gain=0.0, difference=0.0)
    of_oma = ["baseline_unserved_share", "baseline_open_gap"]
    no_gain[["unserved_share", "open_gap"]] = no_gain[of_oma]
    no_gain[["low", "high", "difference_low", "difference_high"]] = np.nan
    return pd.concat([found, no_gain], ignore_index=True).drop(columns=of_oma)


def explore_gains(gains: pd.DataFrame, x: str, *, caption: str) -> None:
    explore(
        lambda quantity: gains_view(gains, x, quantity),
        [Slider("quantity", "Gain in", QUANTITIES)],
        caption=f"{caption} Below zero, OMA does better. A band is a paired 95% interval. "
        "Click a name in the legend to hide its curve and enlarge the others.",
        alt=f"For each scenario, each scheme's gain over OMA against “{SETTINGS[x].words}”.",
    )


def gains_view(gains: pd.DataFrame, x: str, quantity: str) -> list[dict[str, Any]]:
    """A rate's gain is a difference, since OMA may leave a group with next to nothing."""
    rows = gains[gains["metric"] == QUANTITIES[quantity]]
    if quantity == "Objective":
        ends, y_title = 100 * rows[["gain", "low", "high"]].to_numpy(), "Gain over OMA (%)"
    else:
        ends = rows[["difference", "difference_low", "difference_high"]].to_numpy()
        y_title = f"{quantity} minus OMA's (bit/s/Hz)"
    rows = rows.assign(gain=ends[:, 0], low=ends[:, 1], high=ends[:, 2])
    axis: dict[str, Any] = {}
    if x in _BY_DECADE:
        places, axis = _decades(rows[x])
        rows = rows.assign(**{x: places})
    panels = []
    for name, part in rows.groupby("scenario", sort=False):
        traces, marks = [], []
        for curve in sweeps.curves(part, x, "scheme", part):
            *band, line = sweeps.banded(curve, x, "gain")
            traces += [*band, line | {"name": LABELS.get(curve.scheme, line["name"])}]
            marks += sweeps.rings(curve, x, "gain", f" in {name}")
        panel = sweeps.curves_panel(traces + marks, part, x)
        panel["layout"] |= PANEL_LAYOUT | {"title": {"text": theme.escape(name)}}
        panel["layout"]["xaxis"] |= axis
        panel["layout"]["yaxis"]["title"] = {"text": y_title}
        panels.append(panel)
    return panels


def caution_view(results: pd.DataFrame, **reading: Any) -> list[Any]:
    """For each scenario, what the optimum plans and delivers against the outage that it allows."""
    names = {"planned_objective": "Planned", "objective": "Delivered"}
    means = summarize(results[results["scheme"] == "exact"], metrics=list(names), **reading)
    y_title = sweeps.metric_title("objective", reading["throughput"], results)
    panels = []
    for name, rows in means.groupby("scenario", sort=False):
        rows = rows.assign(scheme=rows["metric"].map(names), metric="objective")
        # Both curves share the luck of the drops, which would hide their difference.
        panel = sweeps.sweep_figure(rows, x="csi_outage", metric="objective", bands=False)
        panel.update_layout(**PANEL_LAYOUT, title_text=theme.escape(name), yaxis_title_text=y_title)
        panels.append(panel.update_xaxes(type="log", tickvals=rows["csi_outage"].unique()))
    return panels


def _decades(values: pd.Series) -> tuple[pd.Series, dict[str, Any]]:
    """Places on a logarithmic axis that starts with a tick for zero, and its ticks."""
    logs = np.log10(values[values > 0].to_numpy())
    ticks = [*range(int(np.floor(logs.min())), int(np.ceil(logs.max())) + 1)] if len(logs) else []
    zero = min(ticks, default=0) - 1.5
    texts = [f"10<sup>{tick}</sup>".replace("-", "−") for tick in ticks]
    places = values.map(lambda value: np.log10(value) if value else zero)
    return places, {"tickvals": [zero, *ticks], "ticktext": ["0", *texts]}
