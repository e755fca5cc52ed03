"""From one mode per subcarrier to an allocation: the best powers, and a repair of the floors."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from ccrnoma._checks import Floats, Ints
from ccrnoma.allocation import Allocation
from ccrnoma.solvers.sca.conic import solve_conic
from ccrnoma.solvers.sca.modes import Modes, ratio
from ccrnoma.solvers.sca.rate_model import RateModel

PATIENCE = 12  # moves in a row that a repair may make without getting nearer the floors


@dataclass(frozen=True)
class Candidate:
    """A feasible allocation, and how many reassignments it took to meet the floors."""

    allocation: Allocation
    objective: float
    moves: int = 0


def best_powers(chosen: Modes, deadline: float) -> Candidate | None:
    """Solve the convex problem that is left once the modes are chosen."""
    if not np.isfinite(chosen.fewest_subcarriers()).all():
        return None
    pu_rate = su_rate = np.zeros(len(chosen))
    if len(chosen):
        model = RateModel(chosen)
        constraints = [*model.constraints.values(), model.surplus >= 0]
        program = cp.Problem(cp.Maximize(model.throughput), constraints)
        if solve_conic(program, deadline) != "solved":
            return None
        pu_rate, su_rate = model.rates()
    return _make_feasible(chosen, pu_rate, su_rate)


def _make_feasible(chosen: Modes, pu_rate: Floats, su_rate: Floats) -> Candidate | None:
    """Remove the solver's error: meet the floors exactly, then add as much of the rest as fits."""
    floors = chosen.problem.min_rate
    pattern = np.where((chosen.per_pu @ pu_rate)[chosen.pu] > 0, pu_rate, chosen.peak_pu_rate)
    needed = pattern * ratio(floors, chosen.per_pu @ pattern)[chosen.pu]
    extra = np.maximum(pu_rate - needed, 0)
    for cut in (0, *np.geomspace(1e-9, 1, 28)):
        pu, su = needed + (1 - cut) * extra, (1 - cut) * su_rate
        primary, relay_pu, relay_su = chosen.powers(pu, su)
        if max(primary.sum(), (relay_pu + relay_su).sum()) <= 1 + 1e-12:
            objective = float(chosen.pu_weight @ pu + chosen.su_weight @ su)
            return Candidate(chosen.allocation(pu, su), objective)
    return None


def repair(modes: Modes, choice: Ints, deadline: float) -> Candidate | None:
    """Reassign one subcarrier at a time until the floors can be met. A heuristic: it can miss."""
    choice, visited = choice.copy(), set()
    slot = np.unique(modes.subcarrier, return_inverse=True)[1]  # each mode's place in a choice
    least, fruitless = np.inf, 0
    while fruitless < PATIENCE and (priced := _price_floors(modes, choice, deadline)):
        shortfall, worth = priced
        if shortfall < 1e-6 and (found := best_powers(modes.take(choice), deadline)):
            return Candidate(found.allocation, found.objective, moves=len(visited))
        fruitless = 0 if shortfall < 0.99 * least else fruitless + 1
        least = min(least, shortfall)
        visited.add(choice.tobytes())

        held = choice[slot]
        gain = np.minimum(worth - worth[held], shortfall)
        # Prices cannot see that a PU's last subcarrier is worth its whole floor.
        serves = (modes.pu_snr > 0) & (modes.problem.min_rate[modes.pu] > 0)
        counts = np.bincount(modes.pu[choice], serves[choice], len(modes.problem.min_rate))
        gain -= serves[held] & (counts[modes.pu[held]] == 1) & (modes.pu != modes.pu[held])
        # Of the moves that help nearly most, try first the one that costs least throughput.
        loss = modes.equal_power_value[held] - modes.equal_power_value
        helpful = (gain > 0) & (gain >= 0.7 * gain.max())
        for mode in np.lexsort((np.where(helpful, loss, -gain), ~helpful)):
            moved = choice.copy()
            moved[slot[mode]] = mode
            if serves[mode] and moved.tobytes() not in visited:
                choice = moved
                break
        else:
            break
    return None


def _price_floors(modes: Modes, choice: Ints, deadline: float) -> tuple[float, Floats] | None:
    """The least total shortfall of a choice, in floors, and each mode's worth at its prices."""
    model = RateModel(modes.take(choice))
    shortfall = cp.Variable(modes.problem.channels.n_pus, nonneg=True)
    floors = model.surplus + shortfall >= 0
    program = cp.Problem(cp.Minimize(cp.sum(shortfall)), [*model.constraints.values(), floors])
    if solve_conic(program, deadline) != "solved":
        return None
    n = modes.problem.channels.n_subcarriers
    secondary, primary = n * np.maximum(model.constraints["C3, C4"].dual_value, 1e-12)
    per_nat = (np.maximum(floors.dual_value, 0) / model.floor_unit)[modes.pu] * modes.bits_per_nat
    one = np.ones(len(modes))
    per_snr = primary * ratio(one, modes.primary_snr) + secondary * ratio(one, modes.relay_pu_snr)
    snr = np.clip(ratio(per_nat, per_snr) - 1, 0, modes.pu_snr)  # water-filling
    return float(program.value), per_nat * np.log1p(snr) - per_snr * snr
