"""The one entry to the exact method, on arrays: for ``solve``, a study and the book's pages."""

import math
from typing import Any, NamedTuple

from ccrnoma.model.checks import Floats
from ccrnoma.solvers.exact.bounding import Best
from ccrnoma.solvers.exact.compiling import allocating, step
from ccrnoma.solvers.exact.energy import first_tariff
from ccrnoma.solvers.exact.primal import P_PU, P_SU, TAU, Q
from ccrnoma.solvers.exact.search import (
    SIZE_LIMIT,
    TIME_LIMIT,
    Limits,
    cutoff_of,
    make_search,
    run_search,
)
from ccrnoma.solvers.exact.table import DIRECT, Demands, demands_of, list_modes, weight_unit
from ccrnoma.solvers.exact.timing import Clock, make_timer, modes_in, read
from ccrnoma.solvers.exact.upper_bound import below_any_objective
from ccrnoma.solvers.modes import ProblemArrays

SMALLEST_GAP = 1e-10  # below this, rounding errors decide
MAX_MODES = 4_000_000  # each takes up to 500 bytes


class Result(NamedTuple):
    stopped_by: int  # a place in ``search.LIMIT_NAMES``
    n_nodes: int
    n_records: int  # in the history
    upper_bound: float  # NaN if there is none
    found: bool  # an allocation
    infeasible: bool
    someone_unserved: bool  # it is proven that the lowest rate is 0
    rounding_errors: bool  # keep the gap open


@allocating
def solve_arrays(
    problem: ProblemArrays, limits: Limits, clock: Clock, allocation: Floats, history: Floats
) -> tuple[Any, ...]:
    """Search until the gap closes, infeasibility is proven or a limit is reached.

    Fills in ``allocation``, with a row for each field of ``Allocation``, and ``history``, whose
    rows are nodes, objective and bound. Returns the fields of a ``Result``: to make a named tuple
    or an array numba would run Python code, and a Ctrl-C at that moment crashes the process.
    """
    max_min, someone_unserved, tariff = problem.lowest_rate, False, first_tariff(problem)
    offset = -problem.circuit_power_w * tariff.least_power  # of the problem's own objective
    while True:
        unit = 1.0 if max_min else 1 / tariff.per_watt if tariff.per_watt else weight_unit(problem)
        gap = max(limits.gap, SMALLEST_GAP) if unit and not someone_unserved else math.inf
        in_time = modes_in(limits.deadline_s - read(clock))
        table = list_modes(problem, max_min, unit, min(in_time, MAX_MODES))
        if not len(table):
            stopped_by = TIME_LIMIT if in_time < MAX_MODES else SIZE_LIMIT
            return Result(stopped_by, 0, 0, math.nan, False, False, False, False)[:]
        demands = demands_of(problem, max_min, tariff)
        unit /= tariff.circuit_power_w or 1.0
        least_scale = (-offset if tariff.least_power else 1.0) / (unit or 1.0)
        timer = make_timer(clock, limits.deadline_s, table)
        search = make_search(table, demands, gap, least_scale, timer, history)
        stopped_by, bound = run_search(search, table, limits)
        infeasible = bound <= below_any_objective(demands)
        if not (infeasible and max_min):
            break
        # No allocation serves every user, so any that meets the floors is optimal.
        max_min, someone_unserved = False, True

    state, objective = search.state[0], search.best.objective[0]
    found, unit = objective > -math.inf, 0.0 if someone_unserved else unit
    if found:
        _write_allocation(problem, search.best, allocation)
    for row in range(state.n_records):
        for column in (1, 2):
            history[row, column] = _in_own_units(history[row, column], demands, unit) + offset
    too_fine = limits.gap < SMALLEST_GAP and bound > objective and not someone_unserved
    own_bound = _in_own_units(0.0 if someone_unserved and not infeasible else bound, demands, unit)
    return Result(
        stopped_by,
        state.n_nodes,
        state.n_records,
        own_bound + offset,
        found,
        infeasible,
        someone_unserved,
        too_fine or state.closed_bound > cutoff_of(search),
    )[:]


@step
def _in_own_units(value: float, demands: Demands, unit: float) -> float:
    """An objective or a bound of the search, as the problem counts it. NaN if there is none."""
    if not below_any_objective(demands) < value < math.inf:
        return math.nan
    return value * (value if demands.max_min else unit)


@step
def _write_allocation(problem: ProblemArrays, best: Best, allocation: Floats) -> None:
    pu, su, relayed, primary_power_w, relay_pu_power_w, relay_su_power_w, pu_time_share = range(7)
    for n in range(len(best.modes)):
        mode, powers, out = best.modes[n], best.powers[:, n], allocation[:, n]
        is_used = powers[Q] + powers[P_PU] + powers[P_SU] > 0
        out[pu], out[su] = mode.pu if is_used else -1, mode.su if is_used else -1
        out[relayed], out[pu_time_share] = is_used and mode.kind != DIRECT, powers[TAU]
        out[primary_power_w] = powers[Q] * problem.primary_budget_w
        out[relay_pu_power_w] = powers[P_PU] * problem.secondary_budget_w
        out[relay_su_power_w] = powers[P_SU] * problem.secondary_budget_w
