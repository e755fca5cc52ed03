"""Reassign subcarriers until the floors can be met. These are heuristics: they can miss."""

import time

import cvxpy as cp
import numpy as np

from ccrnoma._checks import Floats, Ints
from ccrnoma.solvers import physics
from ccrnoma.solvers.sca.conic import solve_conic
from ccrnoma.solvers.sca.modes import Modes
from ccrnoma.solvers.sca.powers import Candidate, best_powers
from ccrnoma.solvers.sca.rate_model import RateModel

PATIENCE = 12  # moves in a row that a walk may make without getting nearer the floors
GRACE_S = 0.02  # past the deadline, for the few quick moves that turn no allocation into one


def repair(modes: Modes, choice: Ints, deadline: float) -> Candidate | None:
    """Serve the floors as far as equal powers tell; if no powers meet them then, follow prices."""
    served = _serve_floors(modes, choice, deadline)
    found = best_powers(modes, served, deadline) or _walk(modes, served, deadline)
    return found if found or (served == choice).all() else _walk(modes, choice, deadline)


def _serve_floors(modes: Modes, choice: Ints, deadline: float) -> Ints:
    """Hand subcarriers to PUs that are short at equal power, from PUs that can spare them."""
    floors, value = modes.problem.min_rate, modes.equal_power_value
    rate = modes.bits_per_nat * np.log1p(modes.pu_snr / modes.problem.channels.n_subcarriers)
    choice = choice.copy()
    while time.monotonic() < deadline + GRACE_S:
        surplus = np.bincount(modes.pu[choice], rate[choice], len(floors)) - floors
        held = choice[modes.slot]
        own = modes.pu[held] == modes.pu
        gain = rate - own * rate[held]
        spared = own | (surplus[modes.pu[held]] >= rate[held])
        moves = np.flatnonzero((surplus[modes.pu] < -1e-12) & (gain > 1e-12) & spared)
        if not len(moves):
            break
        useful = np.minimum(gain, -surplus[modes.pu])[moves]
        mode = moves[np.argmin((value[held] - value)[moves] / useful)]
        choice[modes.slot[mode]] = mode
    return choice


def _walk(modes: Modes, choice: Ints, deadline: float) -> Candidate | None:
    """Make the move that the prices favour, even a bad one, but never return to a choice."""
    visited = set()
    least, fruitless = np.inf, 0
    while fruitless < PATIENCE and (priced := _price_floors(modes, choice, deadline)):
        shortfall, worth = priced
        if shortfall < 1e-6 and (found := best_powers(modes, choice, deadline)):
            return found
        fruitless = 0 if shortfall < 0.99 * least else fruitless + 1
        least = min(least, shortfall)
        visited.add(choice.tobytes())

        held = choice[modes.slot]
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
            moved[modes.slot[mode]] = mode
            if serves[mode] and moved.tobytes() not in visited:
                choice = moved
                break
        else:
            break
    return None


def _price_floors(modes: Modes, choice: Ints, deadline: float) -> tuple[float, Floats] | None:
    """The least total shortfall of a choice, in floors, and each mode's worth at its prices."""
    if time.monotonic() >= deadline:
        return None
    model = RateModel(modes.take(choice))
    shortfall = cp.Variable(modes.problem.channels.n_pus, nonneg=True)
    floors = model.surplus + shortfall >= 0
    program = cp.Problem(cp.Minimize(cp.sum(shortfall)), [*model.constraints.values(), floors])
    if solve_conic(program, deadline) != "solved":
        return None
    n = modes.problem.channels.n_subcarriers
    secondary, primary = n * np.maximum(model.constraints["C3, C4"].dual_value, 1e-12)
    per_nat = (np.maximum(floors.dual_value, 0) / model.floor_unit)[modes.pu] * modes.bits_per_nat
    f, h, _ = modes.unit_powers
    per_snr = np.where(modes.pu_snr > 0, primary * f + secondary * h, 1.0)
    snr = np.clip(physics.water_filling(per_nat, per_snr), 0, modes.pu_snr)
    return float(program.value), per_nat * np.log1p(snr) - per_snr * snr
