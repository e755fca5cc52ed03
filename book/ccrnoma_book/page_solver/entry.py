"""The exact method as one compiled function, for ``wasm`` to translate.

Importing this swaps the search's classes for compiled ones, so only the build's own process does.
"""

import math
from typing import Any

import numba
import numpy as np
from numba import boolean, float64, int64, types
from numba.experimental import jitclass
from numba.extending import register_jitable

from ccrnoma.solvers.exact import SMALLEST_GAP, bounding, nodes, rows, search, table
from ccrnoma.solvers.exact.primal import P_PU, P_SU, TAU, Q
from ccrnoma.solvers.modes import Pairing

_TABLE = numba.from_dtype(table.MODE)[::1]


@jitclass({"late": boolean})
class Unhurried:
    """In place of ``Pace``: a page limits a search by its nodes, and can end its worker."""

    def __init__(self) -> None:
        self.late = False

    def affordable(self, n_modes: int) -> int:
        return 10**9

    def start_call(self) -> None:
        pass

    def end_call(self, n_modes: int, n_evaluations: int) -> None:
        pass


def _compiled(plain: type, floats: str, others: dict[str, Any]) -> Any:
    return jitclass(plain, dict.fromkeys(floats.split(), float64) | others)


def _instance(compiled: Any) -> Any:
    return compiled.class_type.instance_type


_PLAIN_PYTHON = [nodes.drop_modes, nodes.split, nodes.split_anywhere, nodes.twins_of]
for _function in (
    *_PLAIN_PYTHON,
    nodes.with_count,
    rows.first_counts,
    rows.first_prices,
    table.list_modes,
):
    register_jitable(error_model="numpy")(_function)

_Node = _compiled(
    nodes.Node,
    "bound temperature",
    {"table": _TABLE, "live": int64[::1], "counts": int64[:, ::1], "prices": float64[::1]}
    | {"own_table": boolean, "order": int64},
)
vars(nodes)["Node"] = vars(search)["Node"] = _Node
_Search = _compiled(
    search.Search,
    "gap least_scale objective _cutoff _closed_bound",
    dict.fromkeys(["n_nodes", "_n_opened", "_open_bytes"], int64)
    | {"demands": types.NamedTuple([float64[::1], int64, boolean], table.Demands)}
    | {"_is_done": boolean, "_pace": _instance(Unhurried)}
    | {"best": types.NamedTuple([_TABLE, float64[:, ::1], float64[::1]], bounding.Best)}
    | {"history": types.List(types.Tuple([int64, float64, float64]))}
    | {"_node": _instance(_Node), "_open": types.List(_instance(_Node))},
)
SIGNATURE = (types.CPointer(float64),) * 12


@numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
def solve(  # the arguments are pointers into the page's memory; worker.js lays them out
    numbers: Any,
    direct: Any,
    feeder: Any,
    relay_pu: Any,
    relay_su: Any,
    allowed: Any,
    min_rate: Any,
    pu_weight: Any,
    su_weight: Any,
    su_min_rate: Any,
    allocation: Any,
    result: Any,
) -> None:
    """What ``exact.run`` does, with no clock, no history and no words."""
    n, k, j = int(numbers[0]), int(numbers[1]), int(numbers[2])
    primary_w, secondary_w, gap, max_nodes = numbers[3], numbers[4], numbers[5], numbers[6]
    floors, w, mu = (
        numba.carray(min_rate, k),
        numba.carray(pu_weight, k),
        numba.carray(su_weight, j),
    )
    g = numba.carray(relay_su, (n, j))
    ranked_sus = np.zeros((n, j), dtype=np.int64)
    for i, one in np.ndindex(n, j):  # by falling gain, and of equal ones the first
        rank = 0
        for other in range(j):
            rank += g[i, other] > g[i, one] or (g[i, other] == g[i, one] and other < one)
        ranked_sus[i, rank] = one
    pairs, sic, alone = numba.carray(allowed, (n, k, j)) > 0, numbers[7] > 0, numbers[8] > 0
    residual, oma, max_min = numbers[9] if sic else 1.0, numbers[10] > 0, numbers[11] > 0
    su_floors = numba.carray(su_min_rate, j)
    kept, sic = su_floors > (-1.0 if max_min else 0.0), sic and not oma
    pairing = Pairing(numba.carray(relay_pu, (n, k)), g, mu, ranked_sus, pairs, sic, alone, kept)
    unit = 1.0 if max_min else max(w.max(), mu.max() if j else 0.0)
    scale = unit if unit else 1.0
    settings = table.Settings(
        numba.carray(direct, (n, k)),
        numba.carray(feeder, n),
        primary_w,
        secondary_w,
        floors,
        w / scale if unit else np.ones(k),
        mu / scale,
        residual,
        oma,
    )
    gap = max(gap, SMALLEST_GAP) if unit else math.inf
    demands = table.Demands(np.concatenate((floors, su_floors[: j * kept.any()])), k, max_min)
    run = _Search(
        table.list_modes(pairing, settings, max_min), demands, gap, 1 / scale, Unhurried()
    )
    result[0] = run.run(max_nodes).value
    result[1], result[2], result[3] = run.n_nodes, run.found, run.infeasible
    result[4] = run.bound * (run.bound if max_min else unit)
    out, powers = numba.carray(allocation, (7, n)), run.best.powers
    for i in range(n if run.found else 0):
        mode, active = run.best.modes[i], powers[Q, i] + powers[P_PU, i] + powers[P_SU, i] > 0
        out[0, i], out[1, i] = mode.pu if active else -1, mode.su if active else -1
        out[2, i], out[3, i] = active and mode.kind != table.DIRECT, powers[Q, i] * primary_w
        out[4, i], out[5, i] = powers[P_PU, i] * secondary_w, powers[P_SU, i] * secondary_w
        out[6, i] = powers[TAU, i]
