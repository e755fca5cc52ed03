"""The exact method: Lagrangian bounds in closed form, inside branch and bound.

The files follow the book's chapter on this method, and use its terms:

    Step 1, the modes         table
    Step 2, the bound         rows, response, upper_bound; residual, turns
    The prices                dual, newton, descent
    The allocations           rounding, primal
    Step 3, the search        branching, bounding, nodes, search, pacing

A certificate rests on the first two lines, on ``physics`` and ``modes``, on the bounds by which
``bounding`` drops modes, and on ``nodes`` and ``search`` losing no part. The rest only steers.
"""

import math
import time
from dataclasses import replace
from functools import cache

import numpy as np

from ccrnoma import _checks
from ccrnoma.allocation import Allocation
from ccrnoma.channels import Channels
from ccrnoma.problem import Problem
from ccrnoma.solution import Outcome
from ccrnoma.solvers.exact.bounding import Best
from ccrnoma.solvers.exact.compiling import announcing_compilation
from ccrnoma.solvers.exact.nodes import Node, drop_modes, twins_of, with_count
from ccrnoma.solvers.exact.pacing import Pace, too_short
from ccrnoma.solvers.exact.primal import P_PU, P_SU, TAU, Q
from ccrnoma.solvers.exact.rows import ANY, NO_COUNTS, in_group
from ccrnoma.solvers.exact.search import Limit, Search
from ccrnoma.solvers.exact.table import DIRECT, Demands, Table, demands_of, mode_table, weight_unit
from ccrnoma.solvers.exact.upper_bound import BELOW_ANY_OBJECTIVE
from ccrnoma.solvers.support import BASIC, Support

SUPPORT = Support(BASIC | {"sic", "su_min_rate", "sic_residual", "goal", "oma"})
SMALLEST_GAP = 1e-10  # below this, rounding errors decide
NODES_TO_EXPLAIN = 10  # per attempt to leave a floor out of a conflict
_ADVICE = {
    Limit.TIME: "To close the gap, raise time_limit_s or ask for a larger gap.",
    Limit.NODE: "To close the gap, raise max_nodes or ask for a larger gap.",
    Limit.MEMORY: "Ask for a larger gap, or solve with fewer users or subcarriers.",
    Limit.NONE: (
        f"Rounding errors keep the gap open. They can for a gap under {SMALLEST_GAP}, for floors "
        "at the very edge of what can be met, and for floors on links whose SNR is almost zero. "
        "Ask for a larger gap, or move those floors a little."
    ),
}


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
    table, demands = mode_table(problem, unit), demands_of(problem)
    search_gap = max(gap, SMALLEST_GAP) if unit else math.inf
    search = Search(table, demands, search_gap, 1 / (unit or 1), Pace(table, deadline_s))
    limit = search.run(node_limit)
    search.record()

    def scaled(value: float) -> float | None:
        if not BELOW_ANY_OBJECTIVE < value < math.inf:
            return None
        return value * (value if demands.max_min else unit)

    history = [
        {"nodes": n_nodes, "objective": scaled(objective), "upper_bound": scaled(bound)}
        for n_nodes, objective, bound in search.history
    ]
    if search.infeasible and demands.max_min:
        left_s = max(deadline_s - time.perf_counter(), 0.0)
        return _without_someone(problem, left_s, max_nodes)
    if search.infeasible:
        message = _explain(table, demands, deadline_s)
        return Outcome(infeasible=True, history=history, message=message)
    return Outcome(
        allocation=_allocation(problem, search.best) if search.found else None,
        upper_bound=scaled(search.bound),
        history=history,
        message=_account(search, limit, gap),
    )


def _without_someone(problem: Problem, time_limit_s: float, max_nodes: int | None) -> Outcome:
    """Max-min, once it is proven that some user gets nothing: any allocation is then optimal."""
    by_sum = problem.replace(goal="sum-rate")
    outcome = run(by_sum, gap=math.inf, time_limit_s=time_limit_s, max_nodes=max_nodes)
    history = [
        {name: value if name == "nodes" or value is None else 0.0 for name, value in row.items()}
        for row in outcome.history
    ]
    if outcome.allocation is not None:
        outcome = replace(outcome, message="Some user must go unserved, so the lowest rate is 0.")
    return replace(outcome, history=history, upper_bound=None if outcome.infeasible else 0.0)


def _account(search: Search, limit: Limit, gap: float) -> str:
    """Why the search ended and, if the gap is still open, what to try."""
    nodes = f"{search.n_nodes} node{'s' * (search.n_nodes != 1)}"
    if limit:
        return f"Stopped at the {limit.name.lower()} limit after {nodes}. {_ADVICE[limit]}"
    if search.gave_up or (gap < SMALLEST_GAP and search.bound > search.objective):
        return f"Searched {nodes}. {_ADVICE[limit]}"
    return f"Searched {nodes}."


def _allocation(problem: Problem, best: Best) -> Allocation:
    modes, powers, active = best.modes, best.powers, np.logical_or.reduce(best.powers[:TAU])
    return Allocation(
        pu=np.where(active, modes["pu"], -1),
        su=np.where(active, modes["su"], -1),
        relayed=active & (modes["kind"] != DIRECT),
        primary_power_w=powers[Q] * problem.primary_budget_w,
        relay_pu_power_w=powers[P_PU] * problem.secondary_budget_w,
        relay_su_power_w=powers[P_SU] * problem.secondary_budget_w,
        pu_time_share=powers[TAU] if problem.oma else None,
    )


def _explain(table: Table, demands: Demands, deadline_s: float) -> str:
    """Name floors that are proven to conflict, as few as a short search can."""
    floors, n_pus = demands.floors, demands.n_pus

    def conflict(users: list[int]) -> bool:
        if time.perf_counter() >= deadline_s:
            return False
        kept = np.zeros_like(floors)
        kept[users] = floors[users]
        search = Search(
            table, demands._replace(floors=kept), math.inf, 1.0, Pace(table, deadline_s)
        )
        search.run(NODES_TO_EXPLAIN)
        return search.infeasible

    users = np.flatnonzero(floors).tolist()
    alone = users if len(users) == 1 else [u for u in users if conflict([u])]
    if not alone:
        for u in list(users):
            if len(users) > 2 and conflict(rest := [other for other in users if other != u]):
                users = rest
    users = alone or users
    names = [f"PU {u}" if u < n_pus else f"SU {u - n_pus}" for u in users]
    named = ", ".join(f"{n} ({floors[u]:.6g} bit/s/Hz)" for n, u in zip(names, users, strict=True))
    labels = ", ".join(dict.fromkeys("C2" if u < n_pus else "su_min_rate" for u in users))
    if not alone:
        return f"The floors ({labels}) of {named} cannot all be met together."
    floor, other = "floor" if len(alone) == 1 else "floors", "PU" if labels == "C2" else "user"
    return f"The {floor} ({labels}) of {named} cannot be met, even with no other {other} to serve."


@cache
def _load() -> None:
    """Compile or load every kernel now, so that no time limit pays for it."""
    gain = np.ones((1, 1))
    channels = Channels(direct=gain, feeder=gain[0], relay_pu=gain, relay_su=gain)
    with announcing_compilation():
        table = mode_table(Problem(channels), unit=1.0)
        Search(table, Demands(np.ones(1), 1, False), 1e-6, 1.0, Pace(table, math.inf)).run(1)
        root = Node(math.inf, table, np.arange(len(table)), NO_COUNTS, np.ones(1), 1.0, False)
        drop_modes(root, np.ones(len(table)), 0.0)
        twins_of(table, root.live, 0)
        with_count(root, np.zeros(NO_COUNTS.shape[1], dtype=np.int64))
        in_group(table[0], ANY, ANY, DIRECT)
