"""The exact method: Lagrangian bounds in closed form, inside branch and bound."""

import math
import time
from functools import cache

import numpy as np

from ccrnoma import _checks
from ccrnoma._checks import Floats
from ccrnoma.allocation import Allocation
from ccrnoma.channels import Channels
from ccrnoma.problem import Problem
from ccrnoma.solution import Outcome
from ccrnoma.solvers.exact.compiling import announcing_compilation
from ccrnoma.solvers.exact.dual import ANY, in_group
from ccrnoma.solvers.exact.nodes import twins_of
from ccrnoma.solvers.exact.options import DIRECT, Table, list_options, weight_unit
from ccrnoma.solvers.exact.search import Search, too_short
from ccrnoma.solvers.support import BASIC, Support

SUPPORT = Support(BASIC | {"sic"})
SMALLEST_GAP = 1e-10  # below this, rounding errors decide
NODES_TO_EXPLAIN = 10  # per attempt to leave a floor out of a conflict


def run(
    problem: Problem, *, gap: float, time_limit_s: float, max_nodes: int | None = None
) -> Outcome:
    node_limit = math.inf if max_nodes is None else _checks.integer("max_nodes", max_nodes, 1)
    if too_short(time_limit_s, problem.channels.direct.size):
        return Outcome(message="The time limit is too short for one pass over this problem.")
    _load()
    deadline_s = time.perf_counter() + time_limit_s
    table, unit = list_options(problem), weight_unit(problem)
    search_gap = max(gap, SMALLEST_GAP) if unit else math.inf
    search = Search(table, problem.min_rate, search_gap, one=1 / (unit or 1))
    limit = search.run(deadline_s, node_limit)
    search.record()

    def scaled(value: float) -> float | None:
        return value * unit if 0 <= value < math.inf else None

    history = [
        {**row, "objective": scaled(row["objective"]), "upper_bound": scaled(row["upper_bound"])}
        for row in search.history
    ]
    if search.infeasible:
        message = _explain(table, problem.min_rate, deadline_s)
        return Outcome(infeasible=True, history=history, message=message)
    nodes = f"{search.n_nodes} node{'s' * (search.n_nodes != 1)}"
    return Outcome(
        allocation=_allocation(problem, search.modes, search.powers) if search.found else None,
        upper_bound=scaled(search.bound),
        history=history,
        message=f"Stopped at the {limit} limit after {nodes}." if limit else f"Searched {nodes}.",
    )


def _allocation(problem: Problem, modes: Table, powers: Floats) -> Allocation:
    active = powers.any(axis=0)
    return Allocation(
        pu=np.where(active, modes["pu"], -1),
        su=np.where(active, modes["su"], -1),
        relayed=active & (modes["kind"] != DIRECT),
        primary_power_w=powers[0] * problem.primary_budget_w,
        relay_pu_power_w=powers[1] * problem.secondary_budget_w,
        relay_su_power_w=powers[2] * problem.secondary_budget_w,
    )


def _explain(table: Table, floors: Floats, deadline_s: float) -> str:
    """Name floors that are proven to conflict, as few as a short search can."""

    def conflict(pus: list[int]) -> bool:
        if time.perf_counter() >= deadline_s:
            return False
        kept = np.zeros_like(floors)
        kept[pus] = floors[pus]
        search = Search(table, kept, gap=math.inf, one=1.0)
        search.run(deadline_s, NODES_TO_EXPLAIN)
        return search.infeasible

    pus = np.flatnonzero(floors).tolist()
    alone = pus if len(pus) == 1 else [k for k in pus if conflict([k])]
    if not alone:
        for k in list(pus):
            if len(pus) > 2 and conflict(rest := [other for other in pus if other != k]):
                pus = rest
    named = ", ".join(f"PU {k} ({floors[k]:.6g} bit/s/Hz)" for k in alone or pus)
    if not alone:
        return f"The floors (C2) of {named} cannot all be met together."
    floor = "floor (C2)" if len(alone) == 1 else "floors (C2)"
    return f"The {floor} of {named} cannot be met, even with no other PU to serve."


@cache
def _load() -> None:
    """Compile or load every kernel now, so that no time limit pays for it."""
    gain = np.ones((1, 1))
    channels = Channels(direct=gain, feeder=gain[0], relay_pu=gain, relay_su=gain)
    with announcing_compilation():
        table = list_options(Problem(channels))
        Search(table, np.ones(1), gap=1e-6, one=1.0).run(math.inf, 1)
        twins_of(table, np.arange(len(table)), 0)
        in_group(table[0], ANY, ANY, DIRECT)
