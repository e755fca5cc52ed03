"""The exact method's inputs for a problem, for tests of the parts within."""

import numba
import numpy as np

from ccrnoma.solvers.exact import table
from ccrnoma.solvers.exact.energy import first_tariff
from ccrnoma.solvers.exact.rows import LIMIT
from ccrnoma.solvers.modes import arrays_of

NO_COUNTS = np.empty((0, LIMIT + 1), dtype=np.int64)


@numba.njit(error_model="numpy")
def _inputs(arrays, unit):
    max_min = arrays.lowest_rate
    demands = table.demands_of(arrays, max_min, first_tariff(arrays))
    return table.list_modes(arrays, max_min, unit, np.inf), demands


def mode_table(problem, unit):
    return _inputs(arrays_of(problem), unit)[0]


def demands_of(problem):
    return _inputs(arrays_of(problem), 1.0)[1]
