"""Checks of the exercises on energy."""

from typing import Any

from ccrnoma.model.problem import Problem
from ccrnoma.solving import solve
from ccrnoma_book.exercises.verdicts import exercise, is_near, objective_of, require


@exercise
def no_circuits(limit: Any, drop: Problem) -> str:
    reached = objective_of(solve(drop.replace(circuit_power_w=1e-12), method="direct-only"))
    require(
        is_near("limit", limit, reached, rtol=0.01),
        "At a vanishing power q, a link carries q F / ln 2. Take the best link, and its weight.",
    )
    return f"With a picowatt of circuit power, the solver reaches {reached:,.0f} bit/J/Hz."


@exercise
def one_percent_more(extra_w: Any, thrifty: Problem) -> str:
    harder = thrifty.replace(min_rate=1.01 * thrifty.min_rate)
    before_w, after_w = (-objective_of(solve(problem)) for problem in (thrifty, harder))
    require(
        is_near("extra_w", extra_w, after_w - before_w, rtol=0.1, atol=0),
        "Multiply each PU's price in `prices.min_rate` by the rise of its floor, and add them up.",
    )
    return f"A second solve needs {after_w / before_w - 1:.2%} more power for 1% more rate."
