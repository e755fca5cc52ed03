"""A simple greedy choice: the yardstick that shows how much of SCA's quality comes for free."""

import math

import numpy as np

from ccrnoma.model.allocation import Allocation
from ccrnoma.model.problem import Problem
from ccrnoma.solvers.sca import SUPPORT  # it shares SCA's modes and power step
from ccrnoma.solvers.sca.modes import list_modes
from ccrnoma.solvers.sca.repair import repair

MAX_MODES = 2**21  # keeps memory under about 1 GB


def greedy(problem: Problem) -> Allocation | None:
    """Give each subcarrier its best mode at equal power, then optimise the powers.

    A user below its floor takes subcarriers from others, by the same repair as SCA's rounding.
    Use it as a scheme in a study, or get the rates of its result from ``audit``.

    Returns:
        An allocation, or None if it finds none, which does not prove that there is none.
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, not {type(problem).__name__}")
    SUPPORT.check(problem, "greedy")
    modes = list_modes(problem, drop_dominated=True, max_modes=MAX_MODES)
    if not np.isfinite(modes.fewest_subcarriers()).all():
        return None
    found = repair(modes, modes.best_per_subcarrier(modes.equal_power_value), math.inf)
    return found.allocation if found else None
