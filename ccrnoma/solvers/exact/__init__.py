"""The exact method: Lagrangian bounds in closed form, inside branch and bound.

This file turns a problem into arrays and a result into words. All the rest is compiled, behind
``entry``. The files follow the book's chapter on this method, and use its terms:

    Step 1, the modes         table
    Step 2, the bound         rows, response, upper_bound; residual, ceilings, turns, energy
    The prices                dual, newton, descent
    The allocations           rounding, exchanges, primal
    Step 3, the search        branching, bounding, nodes, search, timing

A certificate rests on the first two lines, on ``physics`` and ``modes``, on the bounds by which
``bounding`` drops modes, and on ``nodes`` and ``search`` losing no part. The rest only steers.
"""

import math
import time
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from ccrnoma.model.allocation import Allocation
from ccrnoma.model.channels import Channels
from ccrnoma.model.checks import Floats, integer, read_only
from ccrnoma.model.problem import Problem
from ccrnoma.solution import Outcome
from ccrnoma.solvers.exact.compiling import compiled
from ccrnoma.solvers.exact.entry import MAX_MODES, SMALLEST_GAP, Result, solve_arrays
from ccrnoma.solvers.exact.search import LIMIT_NAMES, SIZE_LIMIT, Limits
from ccrnoma.solvers.exact.timing import modes_in, new_clock
from ccrnoma.solvers.modes import arrays_of
from ccrnoma.solvers.support import BASIC, Refusal, Support

SUPPORT = Support(BASIC | {"sic", "su_min_rate", "sic_residual", "goal", "oma"})
MAX_OPEN_BYTES = 400e6
MAX_HISTORY = 1000  # rows
NODES_TO_EXPLAIN = 10.0  # per attempt to leave a floor out of a conflict
_ADVICE = {
    "time": "To close the gap, raise time_limit_s or ask for a larger gap.",
    "node": "To close the gap, raise max_nodes or ask for a larger gap.",
    "memory": "Ask for a larger gap, or solve with fewer users or subcarriers.",
}
_TOO_MANY_MODES = (
    f"the exact method takes at most {MAX_MODES:,} modes, and this problem has more. With SU "
    "floors or max-min, each pair of a PU and an SU is a mode of each subcarrier, and up to three "
    "without perfect SIC. Use fewer subcarriers or users, or give fewer SUs a floor"
)
_ROUNDING_ERRORS = (
    f"Rounding errors keep the gap open. They can for a gap under {SMALLEST_GAP}, for floors "
    "at the very edge of what can be met, and for floors on links whose SNR is almost zero. "
    "Ask for a larger gap, or move those floors a little."
)


def run(
    problems: Sequence[Problem], *, gap: float, time_limit_s: float, max_nodes: int | None = None
) -> list[Outcome]:
    """Search each until the gap closes, infeasibility is proven or a limit is reached.

    The time limit is for all of them together.
    """
    node_limit = math.inf if max_nodes is None else float(integer("max_nodes", max_nodes, 1))
    if modes_in(time_limit_s) < sum(problem.channels.direct.size for problem in problems):
        message = "The time limit is too short for one pass over this problem."
        return [Outcome(message=message)] * len(problems)
    kernel, deadline_s = loaded_kernel(), time.perf_counter() + time_limit_s
    # One kind of work at a time, which keeps its code in the processor's cache.
    searches = list(_search(kernel, problems, Limits(gap, deadline_s, node_limit, MAX_OPEN_BYTES)))
    return [_outcome(p, deadline_s, *each) for p, each in zip(problems, searches, strict=True)]


def _search(
    kernel: Any, problems: Sequence[Problem], limits: Limits
) -> Iterator[tuple[Result, Floats, list[list[float]], float]]:
    """For each problem the result, the rows of its allocation and history, and the time."""
    inputs = [(arrays_of(each), np.empty((7, each.channels.n_subcarriers))) for each in problems]
    interruptions: list[BaseException] = []
    clock, history = new_clock(interruptions), np.empty((MAX_HISTORY, 3))
    for arrays, allocation in inputs:
        started_s = time.perf_counter()
        result = Result(*kernel(arrays, limits, clock, allocation, history))
        if interruptions:
            raise interruptions[0]
        if result.stopped_by == SIZE_LIMIT:
            raise Refusal(_TOO_MANY_MODES)
        records = history[: result.n_records].tolist()
        yield result, allocation, records, time.perf_counter() - started_s


def _outcome(
    problem: Problem, deadline_s: float, result: Result, rows: Floats, records: Any, time_s: float
) -> Outcome:
    history = [
        {"nodes": int(n_nodes), "objective": _known(objective), "upper_bound": _known(bound)}
        for n_nodes, objective, bound in records
    ]
    started_s = time.perf_counter()
    message = _explain(problem, deadline_s) if result.infeasible else _account(result)
    time_s += time.perf_counter() - started_s
    allocation = _allocation(rows, problem.oma) if result.found else None
    bound = _known(result.upper_bound)
    return Outcome(allocation, bound, result.infeasible, history, message, time_s)


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value


def _account(result: Result) -> str:
    """Why the search ended and, if the gap is still open, what to try."""
    nodes = f"{result.n_nodes} node{'s' * (result.n_nodes != 1)}"
    if result.someone_unserved and result.found:
        return "Some user must go unserved, so the lowest rate is 0."
    if limit := LIMIT_NAMES[result.stopped_by]:
        return f"Stopped at the {limit} limit after {nodes}. {_ADVICE[limit]}"
    return f"Searched {nodes}." + f" {_ROUNDING_ERRORS}" * result.rounding_errors


def _allocation(rows: Floats, in_turns: bool) -> Allocation:
    """The audit checks its values, for a whole batch at once."""
    users, rows = read_only(rows[:2].astype(np.int64)), read_only(rows)
    powers_w, time_share = (rows[3], rows[4], rows[5]), rows[6] if in_turns else None
    return Allocation._unchecked(users[0], users[1], read_only(rows[2] > 0), *powers_w, time_share)


def _explain(problem: Problem, deadline_s: float) -> str:
    """Name floors that are proven to conflict, as few as a short search can."""
    floors, n_pus = np.r_[problem.min_rate, problem.su_min_rate], problem.channels.n_pus
    limits = Limits(math.inf, deadline_s, NODES_TO_EXPLAIN, MAX_OPEN_BYTES)

    def conflict(users: list[int]) -> bool:
        if time.perf_counter() >= deadline_s:
            return False
        kept = np.zeros_like(floors)
        kept[users] = floors[users]
        fewer = problem.replace(min_rate=kept[:n_pus], su_min_rate=kept[n_pus:], goal="sum-rate")
        return next(_search(loaded_kernel(), [fewer], limits))[0].infeasible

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
def loaded_kernel() -> Any:
    """``solve_arrays``, compiled or loaded now, so that no time limit pays for it."""
    gain = np.ones((1, 1))
    problem = Problem(Channels(direct=gain, feeder=gain[0], relay_pu=gain, relay_su=gain))
    limits = Limits(1.0, math.inf, 1.0, MAX_OPEN_BYTES)
    return compiled(solve_arrays, lambda kernel: next(_search(kernel, [problem], limits)))
