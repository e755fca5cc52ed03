"""Run Clarabel on a cvxpy program: quietly, against a deadline, with retries."""

import time
from typing import Literal

import cvxpy as cp

Verdict = Literal["solved", "infeasible", "failed", "out of time"]

# Exponential cones can stall the solver; shorter steps keep it nearer the central path.
STEP_FRACTIONS = (0.99, 0.8, 0.5)


def solve_conic(program: cp.Problem, deadline: float) -> Verdict:
    """Solve by a ``time.monotonic`` deadline. Variables change only if the verdict is "solved".

    These are the steps of ``Problem.solve``, taken apart so that compiling counts against the
    deadline and an inaccurate solve raises no warning. Nothing is kept from an earlier solve.
    """
    if time.monotonic() >= deadline:
        return "out of time"
    data, chain, inverse = program.get_problem_data(cp.CLARABEL, solver_opts={})
    for step in STEP_FRACTIONS:
        if (left_s := deadline - time.monotonic()) <= 0:
            break
        options = {"max_step_fraction": step, "time_limit": left_s, "direct_solve_method": "qdldl"}
        raw = chain.solver.solve_via_data(data, False, False, options)
        result = chain.invert(raw, inverse)
        if result.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            program.unpack(result)
            return "solved"
        if result.status == cp.INFEASIBLE:
            return "infeasible"
    return "out of time" if time.monotonic() >= deadline else "failed"
