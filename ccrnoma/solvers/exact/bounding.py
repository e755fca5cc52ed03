"""One descent at a node: lower its bound, round its shares, and choose where to split it."""

import math
from typing import NamedTuple

import numpy as np

from ccrnoma.model.checks import Floats
from ccrnoma.solvers.exact.branching import choose_branch
from ccrnoma.solvers.exact.ceilings import keep, recall
from ccrnoma.solvers.exact.compiling import allocating, step
from ccrnoma.solvers.exact.descent import Progress, Stop, descend
from ccrnoma.solvers.exact.dual import Dual, make_dual, n_responses
from ccrnoma.solvers.exact.newton import make_newton
from ccrnoma.solvers.exact.nodes import NO_BRANCH, Branch, Node, modes_of
from ccrnoma.solvers.exact.primal import set_powers
from ccrnoma.solvers.exact.rounding import round_shares
from ccrnoma.solvers.exact.table import Demands, Table
from ccrnoma.solvers.exact.upper_bound import below_any_objective


class Best(NamedTuple):
    """The best allocation so far."""

    modes: Table  # (N,)
    powers: Floats  # (4, N), as in ``primal``
    objective: Floats  # (1,)


@allocating
def bound_and_round(
    node: Node, demands: Demands, stop: Stop, is_last: bool, best: Best, memories: Table
) -> tuple[Node, Progress, Branch, Floats]:
    """Move the node's prices, and return it with its new bound and temperature.

    Unless the bound reaches the cutoff, this also tries to improve ``best``, and bounds each mode.
    It chooses a branch once the descent is finished, or pauses when it ``is_last``.
    """
    _, table, live, windows, counts, prices, temperature = node
    mode_bounds = np.empty(len(live))
    dual, newton = make_dual(modes_of(node), demands, counts), make_newton(len(prices))
    recall(memories, live, dual.responses.memories)
    bound, temperature, finished, spent, rounding = descend(dual, newton, prices, temperature, stop)
    keep(memories, table, live, dual.modes, dual.responses.memories)
    finished |= is_last and spent > stop.pause_after
    branch, lowest = NO_BRANCH, below_any_objective(demands)
    if demands.tariff.least_power:  # with no floors, even the least prices would leave a gap
        bound = min(bound, 0.0)
    if bound > stop.cutoff:
        for secured in (0.0, 0.95):
            chosen, to_beat = round_shares(dual, secured), max(best.objective[0], lowest)
            objective, powers = set_powers(chosen, demands, prices, temperature, to_beat)
            if objective > to_beat:
                _keep(best, chosen, powers, objective)
            if objective > to_beat or not finished:
                break
        _bound_modes(dual, mode_bounds)
        if finished:
            branch = choose_branch(dual, newton, node, temperature)
    node = Node(min(node.bound, bound), table, live, windows, counts, prices, temperature)
    return node, Progress(bound, temperature, finished, spent, rounding), branch, mode_bounds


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
