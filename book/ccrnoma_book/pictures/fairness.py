"""Pictures and tables for the chapter on who is left out."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from ccrnoma.figures import theme
from ccrnoma.figures.comparison import PANEL_LAYOUT, percent
from ccrnoma.figures.sweeps import VARIANT_DASHES, distribution_figure
from ccrnoma.model.checks import Floats
from ccrnoma.model.problem import Problem
from ccrnoma.model.scenario import Scenario
from ccrnoma.model.settings import FIELDS, ONLY_FOR_DRAWN_USERS
from ccrnoma.study import paired_gains
from ccrnoma_book.words import ENOUGH_DROPS

NOTHING = 1e-6  # bit/s/Hz; a rate below it is the solver's rounding
_STATUSES = {
    "Proven optimal": ["optimal"],
    "Feasible, unproven": ["feasible"],
    "Proven infeasible": ["infeasible"],
    "No answer": ["unknown", "error", "violation"],
}
_COLOURS = (theme.BLUE, theme.RED, theme.GREEN, theme.ORANGE, theme.PINK, theme.SKY)
_LOOKS = tuple(zip(_COLOURS, VARIANT_DASHES, strict=True))


def rates(rows: pd.DataFrame, side: str) -> Floats:
    """Shape (drops, users), for the ``"pu"`` or ``"su"`` side. With no allocation, zeros."""
    return np.nan_to_num(rows.filter(regex=rf"^{side}_rate_\d").to_numpy(dtype=float))


def share_with_nothing(rows: pd.DataFrame, side: str) -> float:
    return float((rates(rows, side) < NOTHING).mean())


def change_text(rows: pd.DataFrame, metric: str, scheme: str, baseline: str) -> str:
    """One scheme's mean against another's on the same drops, with its interval given enough."""
    if scheme == baseline:
        return "–"
    both = rows[rows["scheme"].isin([scheme, baseline])]
    found = paired_gains(both, scheme=scheme, metrics=metric, by=[]).iloc[0]
    if np.isnan(found["gain"]):
        return "–"
    interval = f" ({percent(found['low'])} to {percent(found['high'])})"
    return percent(found["gain"]) + interval * int(found["n_used"] >= ENOUGH_DROPS)


def status_row(rows: pd.DataFrame) -> dict[str, Any]:
    counts = {title: int(rows["status"].isin(names).sum()) for title, names in _STATUSES.items()}
    return counts | {"Largest gap": rows["gap"].max()}


def distributions_view(results: pd.DataFrame) -> list[Any]:
    """For each scenario, the distribution of a PU's rate and of an SU's under each rule."""
    panels = []
    results = results.drop(columns="changed_settings", errors="ignore")  # a rule's name says it
    for name, rows in results.groupby("scenario", sort=False):
        for side in ("pu", "su"):
            panel = distribution_figure(rows, metric=f"{side}_rates", title=str(name))
            looks = dict(zip(rows["scheme"].unique(), _LOOKS, strict=False))
            for trace in panel.data:  # a rule's curve, or the ring on it
                colour, dash = looks[trace.name.partition(":")[0]]
                trace.update(line_color=colour, line_dash=dash, marker_color=colour)
                if trace.meta:  # the presets share one legend
                    trace.name = trace.name.replace(":", f" in {name}:", 1)
            top = max(rates(rows, side).max(), 1)  # a margin, so that a step at zero shows
            panels.append(panel.update_layout(**PANEL_LAYOUT, xaxis_range=[-0.03 * top, top]))
    return panels


def loss_view(
    floors: Floats, losses: Floats, *, at: float, loss: float, slope: float
) -> dict[str, Any]:
    """What a floor for every SU takes from the objective, and the tangent that its price gives."""
    curve = theme.line_trace(floors, losses, "Solved at each floor", theme.BLUE)
    ends = np.array([-1, 1]) * np.ptp(floors) / 6
    tangent = theme.line_trace(at + ends, loss + slope * ends, "The price", theme.RED, "dash")
    point = {"x": [at], "y": [loss], "marker": {"color": theme.RED, "size": 9}}
    top = max(np.nanmax([*losses, loss]), 1)
    return theme.panel(
        [curve, tangent, point | {"mode": "markers", "showlegend": False}],
        x="Every SU's floor (bit/s/Hz)",
        y="Objective lost (bit/s/Hz)",
        yaxis={"range": [-0.05 * top, 1.05 * top]},
    )


def region_view(by_floors: Floats, by_weights: Floats, *, title: str) -> dict[str, Any]:
    """Each array has a row (PU's rate, SU's rate) for each solve."""
    region = theme.line_trace(by_floors[:, 0], by_floors[:, 1], "Reached by a floor", theme.GREEN)
    region.update(fill="tozeroy", fillcolor=theme.translucent(theme.GREEN))
    pu, su = by_weights.T
    hull = theme.line_trace(pu, su, "Chords between weights' points", theme.INK, "dot")
    points = hull | {"name": "Reached by weights", "mode": "markers"}
    points["marker"] = {"color": theme.RED, "size": 7}
    axes: dict[str, Any] = {axis: {"rangemode": "tozero"} for axis in ("xaxis", "yaxis")}
    titles = {"x": "PU's rate (bit/s/Hz)", "y": "SU's rate (bit/s/Hz)", "title": title}
    hull["line"]["width"] = 1.5
    return theme.panel([region, points, hull], **titles, **axes, height=380)


def outage_view(lowest_rates: Mapping[str, Sequence[float]], *, title: str) -> dict[str, Any]:
    """The share of drops whose max-min rate is below a floor, for each kind of fading."""
    traces = []
    for (name, values), look in zip(lowest_rates.items(), cycle(_LOOKS)):
        shares = 100 * np.arange(len(values) + 1) / len(values)
        traces.append(theme.line_trace(sorted([min(values), *values]), shares, name, *look))
        traces[-1]["line"]["shape"] = "hv"
    titles = {"x": "Every user's floor (bit/s/Hz)", "y": "Drops in outage (%)", "title": title}
    return theme.panel(traces, **titles, height=380)


def slots_of(scenario: Scenario, seed: int, n_slots: int) -> list[Problem]:
    """This seed's users, who stay where they are while the fading is drawn again. No floors."""
    layout = scenario.layout(seed=seed)
    placed = scenario.replace(
        **{name: FIELDS[name].default for name in ONLY_FOR_DRAWN_USERS},
        pu_positions_m=layout.pus_m,
        su_positions_m=layout.sus_m - layout.relay_m,
        min_rate=0,
    )
    return [placed.draw(seed=seed + slot) for slot in range(n_slots)]


def slots_view(means: Mapping[str, Floats], n_pus: int) -> list[dict[str, Any]]:
    """For each scheduler, its array of shape (slots, users) of the mean rates so far."""
    top = 1.05 * max(max(np.max(each[len(each) // 10 :]) for each in means.values()), 1)
    panels = []
    for title, each in means.items():
        slots, traces = np.arange(1, len(each) + 1), []
        for user, colour in zip(range(each.shape[1]), cycle(_COLOURS)):
            name, dash = (f"PU {user}", "solid") if user < n_pus else (f"SU {user - n_pus}", "dash")
            traces.append(theme.line_trace(slots, each[:, user].round(2), name, colour, dash))
        titles = {"x": "Slots so far", "y": "Mean rate (bit/s/Hz)", "title": title}
        axes: dict[str, Any] = PANEL_LAYOUT | {"yaxis": {"range": [-0.03 * top, top]}}
        panels.append(theme.panel(traces, **titles, **axes))
    return panels
