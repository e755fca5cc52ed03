"""Reassign subcarriers until the floors can be met. These are heuristics: they can miss."""

import time

import cvxpy as cp
import numpy as np

from ccrnoma.model.checks import Floats, Ints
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
    """Hand subcarriers to users that are short at equal power, from users that can spare them."""
    rate, value = modes.lone_rates(modes.problem.channels.n_subcarriers), modes.equal_power_value
    choice = choice.copy()
    while time.monotonic() < deadline + GRACE_S:
        surplus = modes.at_ends(modes.user_totals(rate, choice) - modes.floors)
        held = choice[modes.slot]
        own = modes.user[:, held] == modes.user
        gain = rate - own * rate[:, held]
        spared = (own & (gain >= 0)) | (surplus[:, held] >= rate[:, held] - own * rate)
        helped = (surplus < -1e-12) & (gain > 1e-12)
        moves = np.flatnonzero(helped.any(axis=0) & spared.all(axis=0))
        if not len(moves):
            break
        useful = (np.minimum(gain, -surplus) * helped).sum(axis=0)[moves]
        mode = moves[np.argmin((value[held] - value)[moves] / useful)]
        choice[modes.slot[mode]] = mode
    return choice


def _walk(modes: Modes, choice: Ints, deadline: float) -> Candidate | None:
    """Make the move that the prices favour, even a bad one, but never return to a choice."""
    visited = set()
    serves = (modes.lone_rates() > 0) & (modes.at_ends(modes.floors) > 0)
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
        # Prices cannot see that a user's last subcarrier is worth its whole floor.
        last = serves & (modes.at_ends(modes.user_totals(serves, choice)) == 1)
        gain -= (last[:, held] & (modes.user != modes.user[:, held])).sum(axis=0)
        # Of the moves that help nearly most, try first the one that costs least throughput.
        loss = modes.equal_power_value[held] - modes.equal_power_value
        helpful = (gain > 0) & (gain >= 0.7 * gain.max())
        for mode in np.lexsort((np.where(helpful, loss, -gain), ~helpful)):
            moved = choice.copy()
            moved[modes.slot[mode]] = mode
            if serves[:, mode].any() and moved.tobytes() not in visited:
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
    shortfall = cp.Variable(len(modes.floors), nonneg=True)
    floors = model.surplus + shortfall >= 0
    program = cp.Problem(cp.Minimize(cp.sum(shortfall)), [*model.constraints.values(), floors])
    if solve_conic(program, deadline) != "solved":
        return None
    n = modes.problem.channels.n_subcarriers
    secondary, primary = n * np.maximum(model.constraints["C3, C4"].dual_value, 1e-12)
    per_bit = modes.at_ends(np.maximum(floors.dual_value, 0) / model.floor_unit)
    return float(program.value), _worth(modes, per_bit * modes.bits_per_nat, primary, secondary)


def _worth(modes: Modes, per_nat: Floats, primary: float, secondary: float) -> Floats:
    """The most that each mode earns, with a reward at each end and a price for each budget.

    In ``RateModel``'s x and z the earnings are a sum of two water-fillings, tied only by z ≥ x.
    Where that binds, the SU is silent.
    """
    (pu_reward, su_reward), (f, h, g) = per_nat, modes.unit_powers
    zero = np.zeros(len(modes))

    def filled(reward: Floats, cost: Floats, least: Floats, most: Floats) -> Floats:
        cost = np.where(most > 0, np.maximum(cost, physics.NEGLIGIBLE_SNR), 1.0)
        snr = np.clip(physics.water_filling(reward, cost), least, most)
        return np.array([snr, reward * np.log1p(snr) - cost * snr])

    _, alone = filled(pu_reward, primary * f + secondary * h, zero, modes.pu_snr)
    sinr, by_x = filled(
        pu_reward - su_reward, primary * f + secondary * (h - g), zero, modes.pu_snr
    )
    _, by_z = filled(su_reward, secondary * g, sinr, modes.su_snr)
    return np.where(su_reward * modes.su_snr > 0, np.maximum(alone, by_x + by_z), alone)
