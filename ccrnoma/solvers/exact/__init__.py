"""The exact method: Lagrangian bounds in closed form, inside branch and bound.

The files follow the book's chapter on this method, and use its terms:

    Step 1, the modes         table
    Step 2, the bound         rows, response, upper_bound
    The prices                dual, newton, descent
    The allocations           primal
    Step 3, the search        branching, bounding, nodes, search, pacing

A certificate rests on the first two lines, on ``physics`` and ``modes``, on the bounds by which
``bounding`` drops modes, and on ``nodes`` and ``search`` losing no part. The rest only steers.
"""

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
from ccrnoma.solvers.exact.bounding import Best
from ccrnoma.solvers.exact.compiling import announcing_compilation
from ccrnoma.solvers.exact.nodes import Node, drop_modes, twins_of, with_count
from ccrnoma.solvers.exact.pacing import Pace, too_short
from ccrnoma.solvers.exact.primal import P_PU, P_SU, Q
from ccrnoma.solvers.exact.rows import ANY, NO_COUNTS, in_group
from ccrnoma.solvers.exact.search import Search
from ccrnoma.solvers.exact.table import DIRECT, Table, mode_table, weight_unit
from ccrnoma.solvers.exact.upper_bound import BELOW_ANY_OBJECTIVE
from ccrnoma.solvers.support import BASIC, Support

SUPPORT = Support(BASIC | {"sic"})
SMALLEST_GAP = 1e-10  # below this, rounding errors decide
NODES_TO_EXPLAIN = 10  # per attempt to leave a floor out of a conflict


def run(
    problem: Problem, *, gap: float, time_limit_s: float, max_nodes: int | None = None
) -> Outcome:
    """Search until the gap closes, infeasibility is proven or a limit is reached."""
    node_limit = math.inf if max_nodes is None else _checks.integer("max_nodes", max_nodes, 1)
    if too_short(time_limit_s, problem.channels.direct.size):
        return Outcome(message="The time limit is too short for one pass over this problem.")
    _load()
    deadline_s = time.perf_counter() + time_limit_s
    unit = weight_unit(problem)
    table = mode_table(problem, unit)
    search_gap = max(gap, SMALLEST_GAP) if unit else math.inf
    search = Search(table, problem.min_rate, search_gap, 1 / (unit or 1), Pace(table, deadline_s))
    limit = search.run(node_limit)
    search.record()

    def scaled(value: float) -> float | None:
        return value * unit if BELOW_ANY_OBJECTIVE < value < math.inf else None

    history = [
        {"nodes": n_nodes, "objective": scaled(objective), "upper_bound": scaled(bound)}
        for n_nodes, objective, bound in search.history
    ]
    if search.infeasible:
        message = _explain(table, problem.min_rate, deadline_s)
        return Outcome(infeasible=True, history=history, message=message)
    nodes = f"{search.n_nodes} node{'s' * (search.n_nodes != 1)}"
    start = f"Stopped at the {limit.name.lower()} limit after" if limit else "Searched"
    return Outcome(
        allocation=_allocation(problem, search.best) if search.found else None,
        upper_bound=scaled(search.bound),
        history=history,
        message=f"{start} {nodes}.",
    )


def _allocation(problem: Problem, best: Best) -> Allocation:
    modes, powers, active = best.modes, best.powers, np.logical_or.reduce(best.powers)
    return Allocation(
        pu=np.where(active, modes["pu"], -1),
        su=np.where(active, modes["su"], -1),
        relayed=active & (modes["kind"] != DIRECT),
        primary_power_w=powers[Q] * problem.primary_budget_w,
        relay_pu_power_w=powers[P_PU] * problem.secondary_budget_w,
        relay_su_power_w=powers[P_SU] * problem.secondary_budget_w,
    )


def _explain(table: Table, floors: Floats, deadline_s: float) -> str:
    """Name floors that are proven to conflict, as few as a short search can."""

    def conflict(pus: list[int]) -> bool:
        if time.perf_counter() >= deadline_s:
            return False
        kept = np.zeros_like(floors)
        kept[pus] = floors[pus]
        search = Search(table, kept, math.inf, 1.0, Pace(table, deadline_s))
        search.run(NODES_TO_EXPLAIN)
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
        table = mode_table(Problem(channels), unit=1.0)
        Search(table, np.ones(1), 1e-6, 1.0, Pace(table, math.inf)).run(1)
        root = Node(math.inf, table, np.arange(len(table)), NO_COUNTS, np.ones(1), 1.0, False)
        drop_modes(root, np.ones(len(table)), 0.0)
        twins_of(table, root.live, 0)
        with_count(root, np.zeros(NO_COUNTS.shape[1], dtype=np.int64))
        in_group(table[0], ANY, ANY, DIRECT)
