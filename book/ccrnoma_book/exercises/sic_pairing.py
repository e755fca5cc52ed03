"""The check of the exercise on SIC."""

from typing import Any

import numpy as np

from ccrnoma.model.problem import Problem
from ccrnoma.rates import subcarrier_rates
from ccrnoma.solving import solve
from ccrnoma_book.exercises.verdicts import exercise, is_near, require

LEAST_RATE = 0.01  # bit/s/Hz; a solver can leave a trace of power on a user that it does not serve


@exercise
def shared_subcarriers(problem: Problem, with_sic: Any, without_sic: Any) -> str:
    for name, answer, method in (
        ("with_sic", with_sic, "exact"),
        ("without_sic", without_sic, "no-sic"),
    ):
        solution, count = solve(problem, method=method), 0
        if solution.allocation:
            rates = subcarrier_rates(solution.problem, solution.allocation)
            count = int(np.sum(np.minimum(rates.pu, rates.su) > LEAST_RATE))
        require(
            is_near(name, answer, count),
            f"For `{name}`, solve with `method={method!r}`. A relayed subcarrier counts only if "
            f"both its PU and its SU get over {LEAST_RATE} bit/s/Hz.",
        )
    return f"Shared subcarriers: {with_sic} with SIC, and {without_sic} without."
