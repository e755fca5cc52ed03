"""Pictures for the chapter on successive convex approximation."""

from collections.abc import Mapping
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
from ccrnoma_book.sca_quality import ABLATION_SEEDS, SCHEMES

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


class Stepper:
    """One run of a variant, with every iterate kept."""

    def __init__(self, problem: Problem, variant: str) -> None:
        self._search = Search(problem, RECIPES[variant])
        self._ending = self._search.run().message.split(". ")[0]

    def indicators(self, iteration: int) -> Floats:
        return self._search.points[iteration].indicators

    def view(self, iteration: int) -> list[Any]:
        shown = min(iteration, len(self._search.history))
        note = f"Iterate {shown}." if shown else "The start."
        if shown == len(self._search.history):
            note += f" {self._ending}."
        return [note, *iterate_panels(self._search, shown)]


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
    """For each scheme: how often it found an allocation, how good, and what the SUs got of it.

    The paper's variant has no row: the scorecard measures its share.
    """
    feasible, rows = drops.dropna(subset="optimum"), []
    for scheme in (name for name in SCHEMES if name != "sca-paper"):
        found = feasible.dropna(subset=scheme)
        rows.append(
            {
                "Scheme": scheme_style(scheme).label,
                "Found": f"{len(found)} of {len(feasible)}",
                "Mean": found[scheme].mean(),
                "Worst": found[scheme].min(),
                "SUs get": found[f"su_rate:{scheme}"].mean(),
                "At the optimum": found["su_rate:exact"].mean(),
            }
        )
    return rows


def ablation_rows(
    ablation: pd.DataFrame, quality: pd.DataFrame, variant: str, *, in_points: bool = False
) -> list[dict[str, Any]]:
    """One row for each change to a variant, and one for no relay on the same drops.

    With ``in_points``, a share is given as its difference from the first row's.
    """
    same = quality[quality["seed"].isin(ABLATION_SEEDS)].groupby("min_rate", as_index=False)
    no_relay = same.agg(
        drops=("optimum", "count"), found=("direct-only", "count"), share=("direct-only", "mean")
    ).assign(change="Direct only, for comparison")
    trials = pd.concat([ablation[ablation["variant"] == variant], no_relay], ignore_index=True)
    if in_points:
        trials["share"] = 100 * (
            trials["share"] - trials.groupby("min_rate")["share"].transform("first")
        )
    return [
        {
            "Change": change,
            "Found": f"{rows['found'].sum()}/{rows['drops'].sum()}",
            **{
                f"Floor {floor}": share
                for floor, share in zip(rows["min_rate"], rows["share"], strict=True)
            },
            "Relaxed": rows["relaxed"].mean(),
            "Failed": rows["failed"].sum(min_count=1),
            "Time": rows["time"].mean(),
        }
        for change, rows in trials.groupby("change", sort=False)
    ]
