"""Pictures for the chapter on successive convex approximation."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ccrnoma._checks import Floats
from ccrnoma.figures.theme import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    line_trace,
    panel,
    scheme_style,
    translucent,
)
from ccrnoma.problem import Problem
from ccrnoma.solution import Solution
from ccrnoma.solvers.sca.algorithm import RECIPES, Search
from ccrnoma_book.sca_quality import SCHEMES

Panel = dict[str, Any]
SMALLEST_LOSS = 1e-6  # the exact method's own gap; anything nearer is drawn here


def surrogate_panel(x: Floats, true: Floats, surrogate: Floats, at: int, /, **layout: Any) -> Panel:
    """A function, its surrogate, and the point ``x[at]`` where they touch."""
    marker = {"color": INK, "size": 9}
    traces = [
        line_trace(x, true, "True", BLUE),
        line_trace(x, surrogate, "Surrogate", ORANGE, "dash"),
        {"x": [x[at]], "y": [true[at]], "mode": "markers", "marker": marker, "showlegend": False},
    ]
    return panel(traces, **layout)


def sliver_panel(snr_db: float) -> Panel:
    """The most that a mode with a share b can carry, if it may spend b times the budget."""
    share, snr = np.geomspace(1e-5, 1, 61), 10 ** (snr_db / 10)
    traces = [
        line_trace(share, np.log1p(share * snr) / np.log1p(snr), "Big-M", RED, "dashdot"),
        line_trace(share, share, "Time sharing", ORANGE, "dot"),
    ]
    return panel(
        traces,
        x="Indicator b",
        y="Rate, as a share of that at b = 1",
        xaxis={"type": "log", "dtick": 1},
        yaxis={"range": [0, 1.02], "tickformat": ".0%"},
    )


def stepper(problem: Problem, variant: str) -> Callable[[int], list[Any]]:
    """Run one variant, and return a function that draws any of its iterates."""
    search = Search(problem, RECIPES[variant])
    ending = search.run().message.split(". ")[0]

    def view(iteration: int) -> list[Any]:
        shown = min(iteration, len(search.history))
        note = f"Iterate {shown}." if shown else "The start."
        if shown == len(search.history):
            note += f" {ending}."
        return [note, *iterate_panels(search, shown)]

    return view


def direct_indicators(problem: Problem) -> tuple[Floats, Floats]:
    """Each direct mode's SNR at full power, and its indicator where the paper's variant ends."""
    search = Search(problem, RECIPES["paper"])
    search.run()
    direct = np.flatnonzero(~search.modes.relayed)
    return search.modes.primary_snr[direct], search.points[-1].indicators[direct]


def iterate_panels(search: Search, iteration: int) -> list[Panel]:
    """Each mode's indicator, and its part of its subcarrier's throughput, at one iterate."""
    modes, point = search.modes, search.points[iteration]
    n, k, j = modes.problem.admissible_pairs().shape
    names = [f"PU {pu}" for pu in range(k)]
    names += [f"PU {pu} + SU {su}" for pu in range(k) for su in range(j)]
    row = np.where(modes.relayed, k + modes.pu * j + modes.su, modes.pu)
    total = (modes.per_subcarrier @ point.value)[modes.subcarrier]

    def grid(values: Floats, title: str) -> Panel:
        z = np.full((len(names), n), np.nan)
        z[row, modes.subcarrier] = values.round(3)
        heatmap = {
            "type": "heatmap",
            "z": z,
            "y": names,
            "text": [["" if np.isnan(v) else f"{v:.2f}" for v in line] for line in z],
            "texttemplate": "%{text}",
            "textfont": {"color": INK, "size": 11},
            "zmin": 0,
            "zmax": 1,
            "colorscale": [[0, translucent(BLUE, 0.1)], [1, translucent(BLUE, 0.75)]],
            "showscale": False,
            "xgap": 2,
            "ygap": 2,
            "hoverongaps": False,
            "hovertemplate": "%{y} on subcarrier %{x}: %{z}<extra></extra>",
        }
        axes: dict[str, Any] = {
            "xaxis": {"dtick": 1, "showgrid": False},
            "yaxis": {"autorange": "reversed", "showgrid": False},
        }
        return panel([heatmap], x="Subcarrier", title=title, height=300, **axes)

    return [
        grid(point.indicators[: len(modes)], "Indicators"),
        grid(point.value / np.maximum(total, 1e-12), "Part of the subcarrier's throughput"),
    ]


def history_panels(solutions: Mapping[str, Solution], optimum: float) -> list[Panel]:
    """The relaxed throughput and the number of active modes by iteration, for each scheme."""

    def curves(column: str, unit: float, y: str, top: float) -> Panel:
        traces = [
            {
                "x": [row["iteration"] for row in solution.history],
                "y": [row[column] / unit for row in solution.history],
                "mode": "lines+markers",
                **scheme_style(scheme).trace(),
            }
            for scheme, solution in solutions.items()
        ]
        one = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 1, "y1": 1}
        shapes = [{**one, "line": {"color": GREY, "width": 1}, "layer": "below"}]
        axes: dict[str, Any] = {"xaxis": {"range": [0, 20.5]}, "yaxis": {"range": [0, top]}}
        return panel(traces, x="Iteration", y=y, shapes=shapes, **axes)

    return [
        curves("objective", optimum, "Relaxed throughput / optimum", 3.7),
        curves("modes_per_subcarrier", 1, "Active modes per subcarrier", 6.2),
    ]


def loss_panel(drops: pd.DataFrame, title: str) -> Panel:
    """The distribution of each scheme's distance from the optimum, over the feasible drops."""
    feasible, traces = drops.dropna(subset="optimum"), []
    for scheme in SCHEMES:
        loss = np.sort(np.maximum(1 - feasible[scheme].dropna().to_numpy(), SMALLEST_LOSS))
        within = np.r_[0 : len(loss) + 1, len(loss)] / max(len(feasible), 1)
        style = scheme_style(scheme)
        trace = line_trace(
            np.r_[SMALLEST_LOSS, loss, 1], within, style.label, style.colour, style.dash
        )
        trace["line"]["shape"] = "hv"
        if scheme == "greedy":  # a pale band, so that it shows under a curve that it matches
            trace["line"].update(color=translucent(style.colour, 0.4), width=6, dash="solid")
        traces.append(trace)
    ticks = {"tickvals": [1e-4, 1e-2, 1], "tickformat": "~%"}
    return panel(
        traces,
        x="Distance below the optimum",
        y="Feasible drops within that distance",
        title=title,
        height=400,
        xaxis={"type": "log", "range": [-5.5, 0], **ticks},
        yaxis={"range": [-0.02, 1.02], "tickformat": ".0%"},
    )


def share_rows(drops: pd.DataFrame) -> list[dict[str, Any]]:
    """For each scheme: how often it found an allocation, and how good that was."""
    feasible = drops.dropna(subset="optimum")
    return [
        {
            "Scheme": scheme_style(scheme).label,
            "Found": f"{feasible[scheme].count()} of {len(feasible)}",
            "Mean": feasible[scheme].mean(),
            "Worst": feasible[scheme].min(),
        }
        for scheme in SCHEMES
    ]


def ablation_rows(ablation: pd.DataFrame, variant: str) -> list[dict[str, Any]]:
    """One row for each change to a variant, from the recorded table."""
    return [
        {
            "Change": change,
            "Found": f"{rows['found'].sum()}/{rows['drops'].sum()}",
            **{
                f"Floor {floor}": share
                for floor, share in zip(rows["min_rate"], rows["share"], strict=True)
            },
            "Relaxed": rows["relaxed"].mean(),
            "Failed": rows["failed"].sum(),
            "Time": rows["time"].mean(),
        }
        for change, rows in ablation[ablation["variant"] == variant].groupby("change", sort=False)
    ]
