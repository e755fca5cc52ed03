"""A simple greedy choice: the yardstick that shows how much of SCA's quality comes for free."""

import math

import numpy as np

from ccrnoma._checks import Ints
from ccrnoma.allocation import Allocation
from ccrnoma.problem import Problem
from ccrnoma.solvers.sca.modes import Modes, list_modes
from ccrnoma.solvers.sca.rounding import best_powers, repair

MAX_MODES = 2**21  # keeps memory under about 1 GB


def greedy(problem: Problem) -> Allocation | None:
    """Give each subcarrier its best mode at equal power, then optimise the powers.

    A PU below its floor first takes the subcarriers that cost least throughput. If no powers
    meet the floors even then, the choice gets the same repair as SCA's. Use it as a scheme in
    a study, or check its result with ``audit``.

    Returns:
        An allocation, or None if it finds none, which does not prove that there is none.
    """
    modes = list_modes(problem, drop_dominated=True, max_modes=MAX_MODES)
    if not np.isfinite(modes.fewest_subcarriers()).all():
        return None
    choice = _serve_floors(modes, modes.best_per_subcarrier(modes.equal_power_value))
    found = best_powers(modes.take(choice), math.inf) or repair(modes, choice, math.inf)
    return found.allocation if found else None


def _serve_floors(modes: Modes, choice: Ints) -> Ints:
    """Hand subcarriers to PUs that are short at equal power, from PUs that can spare them."""
    floors, value = modes.problem.min_rate, modes.equal_power_value
    rate = modes.bits_per_nat * np.log1p(modes.pu_snr / modes.problem.channels.n_subcarriers)
    slot = np.unique(modes.subcarrier, return_inverse=True)[1]
    while True:
        surplus = np.bincount(modes.pu[choice], rate[choice], len(floors)) - floors
        held = choice[slot]
        own = modes.pu[held] == modes.pu
        gain = rate - own * rate[held]
        spared = own | (surplus[modes.pu[held]] >= rate[held])
        moves = np.flatnonzero((surplus[modes.pu] < -1e-12) & (gain > 1e-12) & spared)
        if not len(moves):
            return choice
        useful = np.minimum(gain, -surplus[modes.pu])[moves]
        mode = moves[np.argmin((value[held] - value)[moves] / useful)]
        choice[slot[mode]] = mode
