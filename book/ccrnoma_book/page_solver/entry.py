"""The package's ``solve_arrays`` on the page's memory, for ``wasm`` to translate."""

import math
from typing import Any

import numba
import numpy as np
from numba import carray, literal_unroll

from ccrnoma.solvers.exact import MAX_OPEN_BYTES
from ccrnoma.solvers.exact.entry import solve_arrays
from ccrnoma.solvers.exact.search import Limits
from ccrnoma.solvers.modes import ProblemArrays

SIGNATURE = (numba.types.CPointer(numba.float64),) * 12


@numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
def solve(  # the arguments are pointers into the page's memory; worker.js lays them out
    numbers: Any,
    direct: Any,
    feeder: Any,
    relay_pu: Any,
    relay_su: Any,
    min_rate: Any,
    su_min_rate: Any,
    pu_weight: Any,
    su_weight: Any,
    allowed_pairs: Any,
    allocation: Any,
    result: Any,
) -> None:
    n, k, j = int(numbers[0]), int(numbers[1]), int(numbers[2])
    problem = ProblemArrays(
        carray(direct, (n, k)),
        carray(feeder, n),
        carray(relay_pu, (n, k)),
        carray(relay_su, (n, j)),
        carray(min_rate, k),
        carray(su_min_rate, j),
        carray(pu_weight, k),
        carray(su_weight, j),
        carray(allowed_pairs, (n, k, j)) > 0,
        primary_budget_w=numbers[3],
        secondary_budget_w=numbers[4],
        circuit_power_w=numbers[5],
        sic_residual=numbers[6],
        sic=numbers[7] > 0,
        oma=numbers[8] > 0,
        relay_alone=numbers[9] > 0,
        lowest_rate=numbers[10] > 0,
        consumed_power=numbers[11] > 0,
        per_watt=numbers[12] > 0,
    )
    # A page needs no clock: it limits a search by its nodes, and can end its worker.
    limits = Limits(numbers[13], math.inf, numbers[14], MAX_OPEN_BYTES)
    fields = solve_arrays(problem, limits, None, carray(allocation, (7, n)), np.empty((1, 3)))
    place = 0
    for value in literal_unroll(fields):
        result[place] = value
        place += 1  # noqa: SIM113, since numba cannot enumerate values of several types
