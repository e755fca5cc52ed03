"""One compiled call of work at a node: lower its bound, look for an allocation, pick a branch."""

import math
from typing import NamedTuple

import numpy as np

from ccrnoma._checks import Floats, Ints
from ccrnoma.solvers.exact import newton, primal
from ccrnoma.solvers.exact.branching import NO_BRANCH, Branch, choose_branch
from ccrnoma.solvers.exact.compiling import compiled
from ccrnoma.solvers.exact.dual import Dual, make_dual
from ccrnoma.solvers.exact.options import OPTION, Table


class Progress(NamedTuple):
    bound: float
    temperature: float
    finished: bool
    objective: float  # −inf, unless ``modes`` and ``powers`` beat the best so far
    modes: Table
    powers: Floats
    option_bounds: Floats
    branch: Branch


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
    max_evaluations: int,
    last_call: bool,
) -> Progress:
    options = np.empty(len(live), dtype=OPTION)
    for place in range(len(live)):
        options[place] = table[live[place]]
    dual = make_dual(options, floors, counts)
    bound, temperature, finished = newton.minimise(
        dual, prices, temperature, cutoff, sharpness, tolerance, max_evaluations
    )
    finished |= last_call
    objective, modes, powers = -math.inf, options, np.zeros((3, 0))
    option_bounds, branch = np.zeros(0), NO_BRANCH
    if bound > cutoff:
        for secured in (0.0, 0.95):
            modes = primal.round_shares(dual, secured)
            start = prices[: 2 + len(floors)].copy()
            objective, powers = primal.set_powers(modes, floors, start, temperature, to_beat)
            if objective > to_beat or not finished:
                break
        option_bounds = _option_bounds(dual)
        if finished:
            branch = choose_branch(dual, live, counts, prices, temperature)
    return Progress(bound, temperature, finished, objective, modes, powers, option_bounds, branch)


@compiled
def _option_bounds(dual: Dual) -> Floats:
    """For each option, the bound if its subcarrier had to take it."""
    options = dual.options
    values = np.full(len(options), -math.inf)
    best = np.full(options[-1].subcarrier + 1, -math.inf)
    for response in dual.responses[: dual.totals[0].n_responses]:
        subcarrier = options[response.option].subcarrier
        values[response.option] = max(values[response.option], response.value)
        best[subcarrier] = max(best[subcarrier], response.value)
    for i in range(len(options)):
        values[i] = dual.totals[0].bound - (best[options[i].subcarrier] - values[i])
    return values
