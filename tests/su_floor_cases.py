"""Small problems with SU floors, and their optima by trying every choice of modes.

No SU is dropped, and nothing here comes from the solvers.
"""

import itertools
import math

import clarabel
import numpy as np
from scipy import sparse

from ccrnoma import Channels, Problem

ALONE, DIRECT = -1, -2  # in the place of a mode's SU


def random_problem(seed, sizes=(2, 3)):
    """Floors of every size, with zero weights, blocked links and barred pairs among them."""
    rng = np.random.default_rng(seed)
    n, k, j = rng.choice(sizes), rng.choice([1, 2]), rng.choice([1, 2, 2, 3])

    def sometimes_zero(values, chance=0.07):
        return values * (rng.random(np.shape(values)) > chance)

    direct, feeder, relay_pu, relay_su = (
        sometimes_zero(10**level * rng.exponential(size=shape))
        for level, shape in zip(
            rng.normal([-0.5, 1, 0.5, 1.5], 0.7), [(n, k), n, (n, k), (n, j)], strict=True
        )
    )
    su_floors = sometimes_zero(rng.uniform(0, 2.5 * n / j, j), 0.3)
    su_floors[rng.integers(j)] = 1e-12 if seed % 6 == 0 else rng.uniform(0, 2.5 * n / j)
    return Problem(
        Channels(direct=direct, feeder=feeder, relay_pu=relay_pu, relay_su=relay_su),
        min_rate=sometimes_zero(rng.uniform(0, n / k, k), 0.3),
        su_min_rate=su_floors,
        pu_weight=sometimes_zero(rng.uniform(0, 3, k)),
        su_weight=sometimes_zero(rng.uniform(0, 2, j), 0.3),
        relay_alone=seed % 5 == 2,
        allowed_pairs=rng.random((n, k, j)) > 0.3 if seed % 4 == 1 else None,
    )


def optimum(problem):
    """The best objective under perfect SIC, or None if there is no allocation."""
    (n, k), pairs = problem.channels.direct.shape, problem.admissible_pairs()
    unpaired = [DIRECT, ALONE] if problem.relay_alone else [DIRECT]
    modes = [
        [(pu, su) for pu in range(k) for su in [*unpaired, *np.flatnonzero(pairs[i, pu])]]
        for i in range(n)
    ]
    values = (_best_rates(problem, choice) for choice in itertools.product(*modes))
    return max((value for value in values if value is not None), default=None)


def _best_rates(problem, choice):
    """A conic program. Each subcarrier has the PU's nats a, the SU's b, x ≥ eᵃ and z ≥ eᵃ⁺ᵇ."""
    c, n, k = problem.channels, len(choice), problem.channels.n_pus
    floors = np.r_[problem.min_rate, problem.su_min_rate]
    a, b, x, z = np.eye(4 * n).reshape(4, n, -1)
    rates, spent, silent = np.zeros((len(floors), 4 * n)), np.zeros((2, 4 * n)), []
    for i, (pu, su) in enumerate(choice):
        bits = (1 if su == DIRECT else 0.5) / math.log(2)
        first = c.direct[i, pu] if su == DIRECT else c.feeder[i]
        second = math.inf if su == DIRECT else c.relay_pu[i, pu]
        to_su = c.relay_su[i, su] if su >= 0 else 0
        if to_su:
            rates[k + su] += bits * b[i]
            spent[1] += z[i] / to_su
        else:
            silent.append(b[i])
        if first and second:
            rates[pu] += bits * a[i]
            spent += np.outer([1 / first, 1 / second - (1 / to_su if to_su else 0)], x[i])
        else:
            silent.append(a[i])
    if (floors[~rates.any(axis=1)] > 0).any():
        return None
    spent /= [[problem.primary_budget_w], [problem.secondary_budget_w]]
    # Clarabel wants limits − rows @ variables in the cones. x and z are stored less 1.
    linear = np.vstack([-rates, spent, -a, -b, *silent])
    limits = np.r_[-floors, 1, 1, np.zeros(2 * n + len(silent)), [0, 1, 1] * 2 * n]
    curved = -np.stack([np.r_[a, a + b], np.zeros((2 * n, 4 * n)), np.r_[x, z]], axis=1)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    for settings.max_step_fraction in (0.99, 0.8, 0.5):
        result = clarabel.DefaultSolver(
            sparse.csc_matrix((4 * n, 4 * n)),
            -np.r_[problem.pu_weight, problem.su_weight] @ rates,
            sparse.csc_matrix(np.vstack([linear, *curved])),
            limits,
            [clarabel.NonnegativeConeT(len(linear)), *[clarabel.ExponentialConeT()] * 2 * n],
            settings,
        ).solve()
        if str(result.status) in ("Solved", "PrimalInfeasible"):
            return -result.obj_val if str(result.status) == "Solved" else None
    raise AssertionError(f"the reference could not solve {choice}: {result.status}")
