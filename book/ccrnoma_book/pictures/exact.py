"""The exact method's bound in plain NumPy, apart from the solver, and the pictures of it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from ccrnoma._checks import Floats
from ccrnoma.figures import theme
from ccrnoma.problem import Problem
from ccrnoma.solution import Solution


class Market(NamedTuple):
    """What each subcarrier would do at given prices, and the bound that follows."""

    direct_worth: Floats  # (N,), the best direct mode
    relayed_worth: Floats  # (N,), the best admissible pair; 0 without one
    primary_w: float  # asked for by the best modes
    secondary_w: float
    bound: float


def market(
    problem: Problem, primary_price: float, secondary_price: float, floor_prices: ArrayLike = 0.0
) -> Market:
    """The chapter's closed forms, for SIC, positive gains and positive power prices."""
    c = problem.channels
    rewards = np.asarray(floor_prices, dtype=np.float64)
    weight = problem.pu_weight + rewards
    q_direct = np.maximum(weight / (primary_price * math.log(2)) - 1 / c.direct, 0)
    direct = weight * np.log2(1 + q_direct * c.direct) - primary_price * q_direct

    # Axes: subcarrier, PU, SU.
    f, h, g = 1 / c.feeder[:, None, None], 1 / c.relay_pu[:, :, None], 1 / c.relay_su[:, None, :]
    alpha, m = weight[:, None] / math.log(4), problem.su_weight / math.log(4)
    a, b = primary_price * f + secondary_price * np.maximum(h - g, 0), secondary_price * g
    x, z = np.maximum(1, (alpha - m) / a), m / b
    x = np.where(z > x, x, np.maximum(1, alpha / (a + b)))
    z = np.maximum(x, z)
    q, p = (x - 1) * f, z * g + x * (h - g) - h
    relayed = (alpha - m) * np.log(x) + m * np.log(z) - primary_price * q - secondary_price * p
    relayed = relayed * problem.admissible_pairs()

    def by_mode(direct_part: Floats, relayed_part: Floats) -> Floats:
        return np.hstack([direct_part, relayed_part.reshape(len(direct_part), -1)])

    worth = by_mode(direct, relayed)
    best = np.arange(len(worth)), worth.argmax(axis=1)
    income = primary_price * problem.primary_budget_w + secondary_price * problem.secondary_budget_w
    return Market(
        direct_worth=direct.max(axis=1),
        relayed_worth=relayed.max(axis=(1, 2), initial=0.0),
        primary_w=float(by_mode(q_direct, q)[best].sum()),
        secondary_w=float(by_mode(0 * q_direct, p)[best].sum()),
        bound=float(worth[best].sum() + income - np.sum(rewards * problem.min_rate)),
    )


def best_prices(problem: Problem) -> tuple[float, float, Floats]:
    """Prices with a low bound, by a general-purpose search."""

    def prices(point: Floats) -> tuple[float, float, Floats]:
        return math.exp(point[0]), math.exp(point[1]), point[2:] ** 2

    point = np.zeros(2 + problem.channels.n_pus)
    for _ in range(3):  # Nelder-Mead stalls on kinks; a restart frees it
        point = minimize(
            lambda point: market(problem, *prices(point)).bound,
            point + 0.05,
            method="Nelder-Mead",
            bounds=[(-30, 30)] * len(point),
            options={"xatol": 1e-7, "fatol": 1e-10},
        ).x
    return prices(point)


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
    optimum: float | None,
    primary_price: float,
    secondary_price: float,
    top: float,
) -> list[Any]:
    """Each subcarrier's offers, and the power that the winning ones ask for."""
    result = market(problem, primary_price, secondary_price)
    offers = [
        {"type": "bar", "y": worth, "name": name, "marker": marker}
        for worth, name, marker in (
            (result.direct_worth, "Best direct mode", {"color": theme.PU}),
            (result.relayed_worth, "Best pair", {"color": theme.SU, "pattern": {"shape": "/"}}),
        )
    ]
    stations = ["Primary", "Secondary"]
    asked: dict[str, Any] = {
        "type": "bar",
        "x": stations,
        "y": [result.primary_w, result.secondary_w],
    }
    asked.update(name="Asked for", marker={"color": theme.GREEN})
    budgets_w = [problem.primary_budget_w, problem.secondary_budget_w]
    dash = {"symbol": "line-ew", "size": 70, "line": {"width": 2, "color": theme.INK}}
    budget = {"x": stations, "y": budgets_w, "name": "Budget", "mode": "markers", "marker": dash}
    note = f"Bound {result.bound:.2f}"
    return [
        f"{note}, which is {result.bound / optimum - 1:.2%} above the optimum."
        if optimum
        else f"{note}. This drop has no allocation to compare it with.",
        theme.panel(
            offers, x="Subcarrier", y="Worth (weighted bit/s/Hz)", yaxis={"range": [0, top]}
        ),
        theme.panel(
            [asked, budget],
            x="Base station",
            y="Power (W)",
            yaxis={"range": [0, 4 * max(budgets_w)]},
        ),
    ]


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
