"""Pictures and numbers for the chapter on energy."""

from typing import Any

import numpy as np
import pandas as pd

from ccrnoma.figures import sweeps, theme
from ccrnoma.figures.comparison import PANEL_LAYOUT
from ccrnoma.study import summarize

GOALS = {
    "sum-rate": ("Paper's objective", theme.BLUE, "solid"),
    "energy-efficiency": ("Best efficiency", theme.GREEN, "dash"),
    "min-power": ("Least power", theme.RED, "dot"),
}
BUDGET = "primary_budget_dbm"
_METRICS = ("total_rate", "consumed_power_w", "energy_efficiency")
_QUARTERS = {"low": 0.25, "median": 0.5, "high": 0.75}


def goal_means(by_goal: pd.DataFrame) -> pd.DataFrame:
    """A column for each metric, by scenario, goal and budget."""
    means = summarize(by_goal, metrics=_METRICS)
    return means.pivot(index=["scenario", "goal", BUDGET], columns="metric", values="mean")


def trade_view(means: pd.DataFrame) -> list[dict[str, Any]]:
    panels = []
    for name, own in means.reset_index().groupby("scenario", sort=False):
        for metric in _METRICS:
            by_goal = {goal: own[own["goal"] == goal] for goal in GOALS}
            traces = [
                theme.line_trace(rows[BUDGET].to_numpy(), rows[metric].to_numpy(), *GOALS[goal])
                | {"mode": "lines+markers"}
                for goal, rows in by_goal.items()
            ]
            axis = {"type": "log", "dtick": 1} if metric == "consumed_power_w" else {}
            layout: dict[str, Any] = PANEL_LAYOUT | {"title": theme.escape(name), "yaxis": axis}
            x, y = "Each station's budget (dBm)", sweeps.metric_title(metric)
            panels.append(theme.panel(traces, x=x, y=y, **layout))
    return panels


def savings(results: pd.DataFrame, rival: str) -> pd.DataFrame:
    """By scenario and floor: the rival's power over NOMA's in dB, on drops that both serve."""
    keys = ["scenario", "min_rate"]
    watts = results.pivot(index=[*keys, "drop"], columns="scheme", values="consumed_power_w")
    watts["saved_db"] = 10 * np.log10(watts[rival] / watts["exact"])
    points = watts.groupby(keys)
    quarters = {name: points["saved_db"].quantile(share) for name, share in _QUARTERS.items()}
    served = {"n_noma": points["exact"].count(), "n_rival": points[rival].count()}
    return pd.DataFrame(quarters | served | {"noma_w": points["exact"].median()})


def savings_view(over_direct: pd.DataFrame, over_oma: pd.DataFrame) -> list[dict[str, Any]]:
    panels = []
    for name in over_oma.index.unique("scenario"):
        for rival, saved, x in (
            ("direct-only", over_direct, "Each PU's floor (bit/s/Hz)"),
            ("oma", over_oma, "Every user's floor (bit/s/Hz)"),
        ):
            rows = saved[saved.index.isin([name], "scenario")].dropna(subset="median")
            style = theme.scheme_style(rival)
            bars = {"array": rows["high"] - rows["median"]}
            bars |= {"arrayminus": rows["median"] - rows["low"]}
            trace = style.trace() | {
                "x": rows.index.unique("min_rate").to_numpy(),
                "y": rows["median"].to_numpy(),
            }
            trace |= {"mode": "lines+markers", "name": f"Against {style.label}"}
            trace["error_y"] = {key: ends.to_numpy() for key, ends in bars.items()}
            titles = {"x": x, "y": "Power that NOMA saves (dB)", "title": theme.escape(name)}
            axes: dict[str, Any] = PANEL_LAYOUT | {"yaxis": {"rangemode": "tozero"}}
            panels.append(theme.panel([trace], **titles, **axes))
    return panels
