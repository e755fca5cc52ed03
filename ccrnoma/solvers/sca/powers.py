"""The best powers for one chosen mode per subcarrier."""

import time
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from ccrnoma.model.allocation import Allocation
from ccrnoma.model.checks import Floats, Ints
from ccrnoma.solvers.sca.conic import solve_conic
from ccrnoma.solvers.sca.modes import Modes, ratio
from ccrnoma.solvers.sca.rate_model import RateModel


@dataclass(frozen=True)
class Candidate:
    """A feasible allocation, and the modes that it was made from."""

    allocation: Allocation
    objective: float
    choice: Ints
    optimised: bool


def best_powers(modes: Modes, choice: Ints, deadline: float) -> Candidate | None:
    """Solve the convex problem that is left once the modes are chosen.

    If the solver fails or time is up, equal powers stand in, so that the choice is not lost.
    """
    chosen = modes.take(choice)
    if not np.isfinite(chosen.fewest_subcarriers()).all():
        return None
    rates, optimised = chosen.rates_at(1 / modes.problem.channels.n_subcarriers), False
    if len(chosen) and time.monotonic() < deadline:
        model = RateModel(chosen)
        constraints = [*model.constraints.values(), model.surplus >= 0]
        program = cp.Problem(cp.Maximize(model.throughput), constraints)
        verdict = solve_conic(program, deadline)
        if verdict == "infeasible":
            return None
        if optimised := verdict == "solved":
            rates = model.rates()
    if (fitted := _made_feasible(chosen, *rates)) is None:
        return None
    objective = float(chosen.value(*fitted).sum())
    return Candidate(chosen.allocation(*fitted), objective, choice, optimised)


def _made_feasible(chosen: Modes, pu_rate: Floats, su_rate: Floats) -> tuple[Floats, Floats] | None:
    """Remove the solver's error: meet the floors exactly, then add as much of the rest as fits."""
    rates = np.array([pu_rate, su_rate])
    pattern = np.where(chosen.at_ends(chosen.user_totals(rates)) > 0, rates, chosen.lone_rates())
    needed = pattern * chosen.at_ends(ratio(chosen.floors, chosen.user_totals(pattern)))
    extra = np.maximum(rates - needed, 0)
    for cut in (0, *np.geomspace(1e-9, 1, 28)):
        pu, su = needed + (1 - cut) * extra
        primary, relay_pu, relay_su = chosen.powers(pu, su)
        if max(primary.sum(), (relay_pu + relay_su).sum()) <= 1 + 1e-12:
            return pu, su
    return None
