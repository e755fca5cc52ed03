"""One compiled call of work at a node: lower its bound, look for an allocation, pick a branch."""

import math
from typing import Any, NamedTuple

import numpy as np

from ccrnoma._checks import Floats, Ints
from ccrnoma.solvers.exact.branching import NO_BRANCH, choose_branch
from ccrnoma.solvers.exact.compiling import kernel, step
from ccrnoma.solvers.exact.descent import Goal, descend
from ccrnoma.solvers.exact.dual import Dual, make_dual, n_responses
from ccrnoma.solvers.exact.newton import make_newton
from ccrnoma.solvers.exact.primal import set_powers
from ccrnoma.solvers.exact.rounding import round_shares
from ccrnoma.solvers.exact.table import MODE, Demands, Table


class Part(NamedTuple):
    """A node as the kernel sees it."""

    table: Table
    live: Ints
    counts: Ints
    demands: Demands
    prices: Floats
    temperature: float


class Best(NamedTuple):
    """The best allocation so far."""

    modes: Table  # (N,)
    powers: Floats  # (4, N), as in ``primal``
    objective: Floats  # (1,)


@kernel
def advance(
    part: Part, goal: Goal, last_call: bool, best: Best, mode_bounds: Floats
) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """Move the node's prices towards the goal. Returns the fields of a Progress and of a Branch.

    Unless the bound reaches the cutoff, this also tries to improve ``best`` and fills in
    ``mode_bounds``. It chooses a branch once the descent is finished, or pauses on its last call.
    """
    modes = part.table
    if len(part.live) < len(part.table):
        modes = np.empty(len(part.live), dtype=MODE)
        for place in range(len(part.live)):
            modes[place] = part.table[part.live[place]]
    dual, newton = make_dual(modes, part.demands, part.counts), make_newton(len(part.prices))
    progress = descend(dual, newton, part.prices, part.temperature, goal)
    bound, temperature, finished, spent, rounding = progress
    finished |= last_call and spent > goal.pause_after
    branch = NO_BRANCH
    if bound > goal.cutoff:
        for secured in (0.0, 0.95):
            chosen, to_beat = round_shares(dual, secured), best.objective[0]
            objective, powers = set_powers(chosen, part.demands, part.prices, temperature, to_beat)
            if objective > to_beat:
                _keep(best, chosen, powers, objective)
            if objective > to_beat or not finished:
                break
        _bound_modes(dual, mode_bounds)
        if finished:
            branch = choose_branch(dual, newton, part.prices, temperature, part.counts)
    return (bound, temperature, finished, spent, rounding), branch[:]


@step
def _keep(best: Best, modes: Table, powers: Floats, objective: float) -> None:
    best.objective[0] = objective
    for n in range(len(modes)):
        best.modes[n] = modes[n]
        for row in range(len(powers)):
            best.powers[row, n] = powers[row, n]


@step
def _bound_modes(dual: Dual, bounds: Floats) -> None:
    """For each mode, the bound if its subcarrier had to take it."""
    for index in range(len(bounds)):
        bounds[index] = -math.inf
    for place in range(n_responses(dual)):
        index = dual.responses.records[place].mode
        bounds[index] = max(bounds[index], dual.responses.earnings[place])
    for index in range(len(bounds)):
        lost = dual.responses.best[dual.modes[index].subcarrier] - bounds[index]
        bounds[index] = dual.totals[0].bound - lost
