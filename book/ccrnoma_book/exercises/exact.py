"""Checks of the exercises on the exact method."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ccrnoma.model.checks import Floats
from ccrnoma.model.problem import Problem
from ccrnoma.solving import solve
from ccrnoma_book.exercises.verdicts import (
    exercise,
    filled_in,
    is_near,
    numbers,
    objective_of,
    require,
)

Menus = list[list[tuple[int, int]]]
Bound = Callable[[Problem, Floats, Menus], Any]  # the chapter's ``bound``


@exercise
def random_prices(guesses: Any, lowest: Any, bound: Bound, problem: Problem, menus: Menus) -> str:
    guesses = numbers("guesses", guesses, (1000, 2 + problem.channels.n_pus))
    require(
        guesses.min() >= 0 and guesses[:, :2].min() > 0,
        "No price may be negative, and the two prices of power must be above zero.",
    )
    expected = min(bound(problem, prices, menus)[0] for prices in guesses)
    require(
        is_near("lowest", lowest, expected, atol=0.01),
        "`lowest` is the least D that `bound` returns, over the rows of `guesses`.",
    )
    return (
        f"Your lowest bound is {expected:.3f}, and the optimum {objective_of(solve(problem)):.3f}."
    )


@exercise
def worth_of_a_watt(gain_per_w: Any, problem: Problem, extra_w: float) -> str:
    require(extra_w > 0, "`extra_w` must be above zero.")
    richer = problem.replace(primary_budget_w=problem.primary_budget_w + extra_w)
    before, after = (objective_of(solve(each, gap=1e-9)) for each in (problem, richer))
    require(
        is_near("gain_per_w", gain_per_w, (after - before) / extra_w, rtol=0.01, atol=1e-3),
        "Add `extra_w` to `primary_budget_w`, solve both problems with `gap=1e-9`, and divide "
        "the difference of the objectives by `extra_w`.",
    )
    return f"The optimum gains {gain_per_w:.3f} per watt."


@exercise
def no_relay(direct_menus: Any, problem: Problem) -> str:
    n_subcarriers, n_pus = problem.channels.direct.shape
    given = numbers("direct_menus", direct_menus, (n_subcarriers, n_pus, 2))
    require(
        all(sorted(menu) == [[pu, -1] for pu in range(n_pus)] for menu in given.tolist()),
        "Each subcarrier's list must hold the mode `(k, -1)` of every PU k, and nothing else.",
    )
    return "Only the direct modes are left."


@exercise
def one_battery(pooled_bound: Bound, bound: Bound, problem: Problem, menus: Menus) -> str:
    def at(function: Bound, price_per_w: float) -> Any:
        prices = np.r_[price_per_w, price_per_w, np.full(problem.channels.n_pus, 0.1)]
        return function(problem, prices, menus)

    step = 1e-7
    for price_per_w in (0.2, 1.5):
        found = filled_in(at(pooled_bound, price_per_w))
        require(
            isinstance(found, tuple) and len(found) == 3,
            "Return what `bound` does: D, the slacks and the modes that won.",
        )
        value, slack, _ = at(bound, price_per_w)
        require(
            is_near("D", found[0], value, rtol=1e-9),
            "When a watt costs the same at both stations, D is the same as before.",
        )
        # By Proposition 4, a row's slack is the slope of D in that row's price.
        slope = (at(bound, price_per_w + step)[0] - value) / step
        require(
            is_near("slack", found[1], np.r_[slope, slope, slack[2:]], rtol=1e-3, atol=1e-3),
            "Both power rows need the battery's slack, which is the sum of their own two.",
        )
    return "The two rows now act as one."
