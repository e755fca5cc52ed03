"""One compiled call of work at a node: lower its bound, look for an allocation, pick a branch."""

import math
from typing import Any

import numpy as np

from ccrnoma._checks import Floats, Ints
from ccrnoma.solvers.exact import newton, primal
from ccrnoma.solvers.exact.branching import NO_BRANCH, choose_branch
from ccrnoma.solvers.exact.compiling import compiled
from ccrnoma.solvers.exact.dual import Dual, make_dual
from ccrnoma.solvers.exact.options import OPTION, Table


@compiled
def advance(
    table: Table,
    live: Ints,
    counts: Ints,
    floors: Floats,
    prices: Floats,
    temperature: float,
    to_beat: float,
    cutoff: float,
    sharpness: float,
    tolerance: float,
    pause_after: int,
    stop_after: int,
    last_call: bool,
    best_modes: Table,
    best_powers: Floats,
    option_bounds: Floats,
) -> tuple[float, float, bool, int, float, tuple[Any, ...]]:
    """Returns what ``newton.minimise`` does, then the best objective and a branch.

    Moves ``prices``. Overwrites ``best_modes`` and ``best_powers`` if it beats ``to_beat``.
    Unless the bound reaches the cutoff, fills ``option_bounds``.
    """
    options = table
    if len(live) < len(table):
        options = np.empty(len(live), dtype=OPTION)
        for place in range(len(live)):
            options[place] = table[live[place]]
    dual = make_dual(options, floors, counts)
    bound, temperature, finished, spent = newton.minimise(
        dual, prices, temperature, cutoff, sharpness, tolerance, pause_after, stop_after
    )
    finished |= last_call and spent > pause_after
    branch = NO_BRANCH
    if bound > cutoff:
        for secured in (0.0, 0.95):
            modes = primal.round_shares(dual, secured)
            start = prices[: 2 + len(floors)].copy()
            objective, powers = primal.set_powers(modes, floors, start, temperature, to_beat)
            if objective > to_beat:
                to_beat = objective
                for n in range(len(modes)):
                    best_modes[n] = modes[n]
                    for row in range(len(powers)):
                        best_powers[row, n] = powers[row, n]
            if objective > -math.inf or not finished:
                break
        _bound_options(dual, option_bounds)
        if finished:
            branch = choose_branch(dual, live, counts, prices, temperature)
    return bound, temperature, finished, spent, to_beat, branch[:]


@compiled
def _bound_options(dual: Dual, values: Floats) -> None:
    """For each option, the bound if its subcarrier had to take it."""
    options = dual.options
    values.fill(-math.inf)
    best = np.full(options[-1].subcarrier + 1, -math.inf)
    for response in dual.responses[: dual.totals[0].n_responses]:
        subcarrier = options[response.option].subcarrier
        values[response.option] = max(values[response.option], response.value)
        best[subcarrier] = max(best[subcarrier], response.value)
    for i in range(len(options)):
        values[i] = dual.totals[0].bound - (best[options[i].subcarrier] - values[i])
