"""Checks of the exercises on successive convex approximation."""

from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from ccrnoma.model.checks import Floats
from ccrnoma.model.problem import Problem
from ccrnoma.rates import capacity
from ccrnoma.solving import solve
from ccrnoma_book.exercises.verdicts import (
    exercise,
    filled_in,
    is_near,
    needs,
    numbers,
    objective_of,
    require,
)


@exercise
def direct_indicators(predicted: Any, snrs: Floats, weight: float, rho: float) -> str:
    needs(rho > 0, "there is no penalty")
    indicators = numbers("predicted", predicted, snrs.shape)
    require(indicators.min() >= 0, "An indicator cannot be negative: a weak mode is switched off.")

    def worth(b: Floats) -> Floats:
        return weight * capacity(b * snrs) - rho * b

    nearby = np.maximum(indicators + np.array([-0.01, 0.01])[:, None, None] * weight / rho, 0)
    require(
        (worth(nearby) <= worth(indicators)).all(),
        "A slightly different b does better. Set the derivative to zero, and mind the ln 2.",
    )
    return f"Direct modes that stay on: {np.count_nonzero(indicators)} of {indicators.size}."


@exercise
def signs(as_printed: Any, with_minus: Any) -> str:
    terms = as_printed, with_minus
    require(
        all(isinstance(term, cp.Expression) and not term.is_affine() for term in terms),
        "Write both as cvxpy expressions, with `cp.log` of 1 plus a gain times `power`.",
    )
    require(as_printed.is_concave(), "`as_printed` is the logarithm with no minus sign.")
    require(with_minus.is_convex(), "`with_minus` is minus that logarithm.")
    return "Only the term with the minus sign is convex, so cvxpy can minimise only that one."


@exercise
def first_relaxation(problem: Problem, relaxed: Any, best: Any) -> str:
    demanding = problem.replace(min_rate=20)
    optimum, history = objective_of(solve(demanding)), solve(demanding, method="sca").history
    require(is_near("best", best, optimum, atol=0.01), "Solve the example with `min_rate=20`.")
    needs(history, "SCA takes no step on this drop")
    require(
        is_near("relaxed", relaxed, history[0]["objective"], atol=0.01),
        "Solve it with `method='sca'`, and read `objective` in the first row of its `history`.",
    )
    return f"The first subproblem gives {relaxed:.3f}, and the optimum is {best:.3f}."


@exercise
def allocated_start(start: Mapping[str, Any], problem: Problem) -> str:
    shape = n_subcarriers, n_pus = problem.channels.direct.shape
    served, powers = (numbers(f'start["{name}"]', start[name], shape) for name in ("c", "q"))
    turns = np.eye(n_pus)[np.arange(n_subcarriers) % n_pus]
    require(
        any(np.array_equal(served, np.roll(turns, first, axis=1)) for first in range(n_pus)),
        "Each row of `c` is a subcarrier, and needs a single 1: for each PU in turn.",
    )
    require(
        np.allclose(powers, served / n_subcarriers),
        "A power is a share of the budget, so each mode that is on gets 1/N, and the others 0.",
    )
    return "That start is an allocation."


@exercise
def no_c13(changed: Callable[..., Any], subproblem: Callable[..., Any], *arguments: Any) -> str:
    found = filled_in(changed(*arguments))
    require(
        isinstance(found, tuple) and len(found) == 3 and isinstance(found[2], dict),
        "Return what `subproblem` does: the variables, the cost and the dict of constraints.",
    )
    labels = set(subproblem(*arguments)[2]) - {"C13"}
    require(set(found[2]) == labels, "Remove the constraint labelled C13, and keep all the others.")
    return "Nothing ties an SU's power to its indicator now."
