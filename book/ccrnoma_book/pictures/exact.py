"""Pictures for the chapter on the exact method."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ccrnoma.figures import theme
from ccrnoma.model.checks import Floats
from ccrnoma.model.problem import Problem
from ccrnoma.solution import Solution

Earnings = Sequence[Mapping[tuple[int, int], float]]  # by subcarrier, then by (PU, SU or -1)


def convexity_view(ratio_db: float) -> list[Any]:
    """The rate pairs that a fixed secondary power affords, for G = 100 and H = G × ratio."""
    g, h = 100.0, 100.0 * 10 ** (ratio_db / 10)
    su_share = np.r_[0, np.geomspace(1e-6, 1, 60)]
    pu, su = (0.5 * np.log2(v) for v in ((1 + h) / (1 + su_share * h), 1 + su_share * g))
    colour = theme.GREEN if ratio_db <= 0 else theme.RED
    region = theme.line_trace(su, pu, "Affordable with 1 W", colour)
    region.update(fill="tozeroy", fillcolor=theme.translucent(colour))
    chord = theme.line_trace(su[[0, -1]], pu[[0, -1]], "Chord between the ends", theme.INK, "dash")
    text = "H ≤ G: the chord is affordable." if ratio_db <= 0 else "H > G: the chord is too dear."
    axes: dict[str, Any] = {"xaxis": {"range": [0, 3.5]}, "yaxis": {"rangemode": "tozero"}}
    titles = {"x": "SU's rate (bit/s/Hz)", "y": "PU's rate (bit/s/Hz)"}
    return [text, theme.panel([region, chord], **titles, **axes)]


def market_view(
    problem: Problem,
    earnings: Earnings,
    bound: float,
    slack: Floats,
    *,
    optimum: float | None,
    top: float,
) -> list[Any]:
    """Each subcarrier's offers at some prices, and the power that the winning ones ask for."""
    direct, relayed = (
        [
            max((v for (_, su), v in each.items() if (su >= 0) == pair), default=0)
            for each in earnings
        ]
        for pair in (False, True)
    )
    budgets_w = [problem.primary_budget_w, problem.secondary_budget_w]
    offers = [
        {"type": "bar", "y": worth, "name": name, "marker": marker}
        for worth, name, marker in (
            (direct, "Best direct mode", {"color": theme.PU}),
            (relayed, "Best pair", {"color": theme.SU, "pattern": {"shape": "/"}}),
        )
    ]
    stations = ["Primary", "Secondary"]
    asked: dict[str, Any] = {"type": "bar", "x": stations, "y": budgets_w - slack[:2]}
    asked.update(name="Asked for", marker={"color": theme.GREEN})
    dash = {"symbol": "line-ew", "size": 70, "line": {"width": 2, "color": theme.INK}}
    budget = {"x": stations, "y": budgets_w, "name": "Budget", "mode": "markers", "marker": dash}
    if not optimum:
        note = f"Bound {bound:.2f}. This drop has no allocation to compare it with."
    elif bound >= optimum:
        note = f"Bound {bound:.2f}, which is {bound / optimum - 1:.2%} above the optimum."
    else:
        note = f"{bound:.2f} is below the optimum, {optimum:.2f}, so it is no bound."
    return [
        note,
        theme.panel(
            offers, x="Subcarrier", y="Earnings (weighted bit/s/Hz)", yaxis={"range": [0, top]}
        ),
        theme.panel(
            [asked, budget],
            x="Base station",
            y="Power (W)",
            yaxis={"range": [0, 4 * max(budgets_w)]},
        ),
    ]


def splits_panel(bounds: Sequence[float], cutoff: float) -> dict[str, Any]:
    """The bound of the chapter's own search after each split, and the cutoff that it must reach."""
    splits = list(range(len(bounds)))
    trace = theme.line_trace(splits, bounds, "Upper bound", theme.RED, "dash")
    trace["line"]["shape"], trace["mode"] = "hv", "lines+markers"
    goal = theme.line_trace([0, max(splits[-1], 1)], [cutoff] * 2, "Cutoff", theme.INK, "dot")
    layout: dict[str, Any] = {"height": 300, "xaxis": {"dtick": 1 + len(bounds) // 15}}
    return theme.panel([trace, goal], x="Splits", y="Weighted throughput (bit/s/Hz)", **layout)


def history_panel(solution: Solution) -> dict[str, Any]:
    nodes = [row["nodes"] for row in solution.history]
    traces = []
    for key, name, colour, dash in (
        ("upper_bound", "Upper bound", theme.RED, "dash"),
        ("objective", "Best allocation", theme.BLUE, "solid"),
    ):
        trace = theme.line_trace(nodes, [row[key] for row in solution.history], name, colour, dash)
        trace["line"]["shape"], trace["mode"] = "hv", "lines+markers"
        traces.append(trace)
    return theme.panel(traces, x="Nodes searched", y="Weighted throughput (bit/s/Hz)")
