"""Pictures for the chapter on successive convex approximation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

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
from ccrnoma.model.checks import Floats
from ccrnoma_book.sca_quality import ABLATION_SEEDS, SCHEMES
from ccrnoma_book.sca_runs import Run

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


def step_view(run: Run, iteration: int) -> list[Any]:
    """One iterate of a run, or its last if it has fewer."""
    if not run.points:
        return [f"{run.ending}.", panel()]
    last = len(run.points) - 1
    shown = min(iteration, last)
    note = f"Iterate {shown}." if shown else "The start."
    if shown == last:
        note += f" {run.ending}."
    return [note, *iterate_panels(run, shown)]


def iterate_panels(run: Run, iteration: int) -> list[Panel]:
    """Each mode's indicator, and its part of its subcarrier's throughput, at one iterate."""
    modes, point = run.modes, run.points[iteration]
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


def history_panels(runs: Mapping[str, Run], optimum: float) -> list[Panel]:
    """The relaxed throughput and the number of active modes by iteration, for each scheme."""
    longest = max(len(run.points) for run in runs.values())

    def curves(by_scheme: Mapping[str, Any], y: str, least_top: float) -> Panel:
        traces = [
            {
                "x": list(range(1, len(values))),
                "y": values[1:],
                "mode": "lines+markers",
                **scheme_style(scheme).trace(),
            }
            for scheme, values in by_scheme.items()
        ]
        one = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 1, "y1": 1}
        shapes = [{**one, "line": {"color": GREY, "width": 1}, "layer": "below"}]
        # The axes stay still as the slider moves, unless a run needs more room.
        top = max([least_top, *(1.03 * value for trace in traces for value in trace["y"])])
        axes: dict[str, Any] = {"xaxis": {"range": [0, max(25, longest)]}}
        return panel(traces, x="Iteration", y=y, shapes=shapes, yaxis={"range": [0, top]}, **axes)

    relaxed = {scheme: np.divide(run.throughputs, optimum) for scheme, run in runs.items()}
    active = {scheme: run.active_modes for scheme, run in runs.items()}
    return [
        curves(relaxed, "Relaxed throughput / optimum", 3.7),
        curves(active, "Active modes per subcarrier", 6.2),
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
