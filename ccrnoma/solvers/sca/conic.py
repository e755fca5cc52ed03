"""Run Clarabel on a cvxpy program: quietly, against a deadline, with retries."""

import time
from typing import Literal

import cvxpy as cp

Verdict = Literal["solved", "infeasible", "failed", "out of time"]

# The programs come scaled, so the first try skips the solver's own scaling, which halves its time.
# Exponential cones can stall it; shorter steps keep it nearer the central path.
_SCALED: dict[str, float] = {"equilibrate_enable": False, "iterative_refinement_enable": False}
ATTEMPTS: tuple[dict[str, float], ...] = (
    _SCALED,
    {**_SCALED, "max_step_fraction": 0.9, "min_switch_step_length": 1e-2},
    {"max_step_fraction": 0.8, "min_switch_step_length": 1e-3},
    {"max_step_fraction": 0.5},
)
# cvxpy compiles a program with parameters once, but in memory and time that grow as the square
# of its size. Past the paper's size, or near a deadline, it is better to fill them in each time.
COMPILE_ONCE_UP_TO = 2500  # scalar variables
COMPILE_ONCE_NEEDS_S = 1.0
# The solver's set-up cannot be interrupted and is quadratic too: this many variables take a second.
SET_UP_PER_SECOND = 50_000


def solve_conic(program: cp.Problem, deadline: float) -> Verdict:
    """Solve by a ``time.monotonic`` deadline. Variables change only if the verdict is "solved".

    These are the steps of ``Problem.solve``, taken apart so that compiling counts against the
    deadline and an inaccurate solve raises no warning. Nothing is kept from an earlier solve.
    """
    size = sum(variable.size for variable in program.variables())
    setup_s = (size / SET_UP_PER_SECOND) ** 2
    if (left_s := deadline - time.monotonic()) <= setup_s:
        return "out of time"
    once = size <= COMPILE_ONCE_UP_TO and left_s >= COMPILE_ONCE_NEEDS_S
    data, chain, inverse = program.get_problem_data(
        cp.CLARABEL, ignore_dpp=not once, solver_opts={}
    )
    for attempt in ATTEMPTS:
        if (left_s := deadline - time.monotonic()) <= setup_s:
            return "out of time"
        options = {**attempt, "time_limit": left_s, "direct_solve_method": "qdldl"}
        raw = chain.solver.solve_via_data(data, False, False, options)
        result = chain.invert(raw, inverse)
        if result.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            program.unpack(result)
            return "solved"
        if result.status == cp.INFEASIBLE:
            return "infeasible"
    return "out of time" if time.monotonic() >= deadline else "failed"
