"""The paper's formulas as printed, slips included, for a problem with one subcarrier.

Arrays over pairs have shape (K, J). A power is the paper's product of an indicator and a power,
the one it writes with a tilde.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linprog

from ccrnoma.model.channels import Channels
from ccrnoma.model.checks import Floats
from ccrnoma.model.problem import Problem
from ccrnoma.rates import capacity, half_slot_rate


def one_subcarrier(
    *, direct: ArrayLike = 0, feeder: float = 0, h: ArrayLike = 0, g: ArrayLike = 0, **settings: Any
) -> Problem:
    """A problem from one subcarrier's gains, with no floor unless one is given."""
    direct, h = np.broadcast_arrays(np.atleast_2d(direct), np.atleast_2d(h))
    channels = Channels(
        direct=direct, feeder=np.array([feeder]), relay_pu=h, relay_su=np.atleast_2d(g)
    )
    return Problem(channels, **{"min_rate": 0, **settings})


def passes_c7_c8(*, c: ArrayLike, c_st: int, s: ArrayLike) -> bool:
    return bool((np.add(c, np.sum(s, axis=1)) <= 1).all() and c_st + np.sum(c) <= 1)


def most_su_power_w(*, s: int, budget_w: float, corrected: bool) -> float:
    """The most SU power that one pair can have under C3, C12, C13 and C18–C21."""
    # The variables: the PU's product, the SU's product, and the two plain powers.
    off_w = (1 - s) * budget_w
    rows = {
        "C3": ([1, 1, 0, 0], budget_w),
        "C12": ([1, 0, 0, 0], s * budget_w),
        "C13": ([0, 1, 0, 0] if corrected else [1, 0, 0, 0], s * budget_w),
        "C18": ([-1, 0, 1, 0], off_w),
        "C19": ([1, 0, -1, 0], 0),
        "C20": ([0, -1, 0, 1], off_w),
        "C21": ([0, 1, 0, -1], 0),
    }
    left, right = zip(*rows.values(), strict=True)
    return abs(float(linprog([0, -1, 0, 0], A_ub=left, b_ub=right).fun))


def floor_rates(problem: Problem, *, q: Any = 0.0, p_pu: Any = 0.0, p_su: Any = 0.0) -> Floats:
    """The left side of C2 for each PU. Its sum runs over every SU."""
    relayed = half_slot_rate(problem.channels.relay_pu.T, _by_pair(problem, p_pu), p_su)
    return capacity(q * problem.channels.direct[0]) + relayed.sum(axis=1)


def penalised_rates(
    problem: Problem, *, q: Any = 0.0, q_st: float = 0.0, p_pu: Any = 0.0, p_su: Any = 0.0
) -> tuple[Floats, Floats]:
    """Each PU's rate and each SU's in the monotonic form, under its interference penalties."""
    channels, pairs = problem.channels, problem.admissible_pairs()[0]
    q, p_pu, p_su = np.full(channels.n_pus, q), _by_pair(problem, p_pu), _by_pair(problem, p_su)
    both = p_pu + p_su
    # The sum over m ≠ k and n ≠ j leaves out the pair's whole row and column.
    others = both.sum() - both.sum(axis=0) - both.sum(axis=1, keepdims=True) + both
    penalty = q[:, None] + others
    pu = pairs * half_slot_rate(channels.relay_pu.T, p_pu, p_su + penalty)
    su = pairs * half_slot_rate(channels.relay_su, p_su, penalty)
    direct = 2 * half_slot_rate(channels.direct[0], q, q_st + q.sum() - q)
    return direct + pu.sum(axis=1), su.sum(axis=0)


def dc_terms(problem: Problem, *, p_pu: Any, p_su: Any) -> tuple[Floats, Floats]:
    """F and G for the first PU and SU as a pair, at any number of powers."""
    h, g = problem.channels.relay_pu[0, 0], problem.channels.relay_su[0, 0]
    w, mu = problem.pu_weight[0], problem.su_weight[0]
    first = w * half_slot_rate(h, p_pu + p_su) + mu * half_slot_rate(g, p_su)
    return first, w * half_slot_rate(h, p_su)


def _by_pair(problem: Problem, power_w: Any) -> Floats:
    return np.full((problem.channels.n_pus, problem.channels.n_sus), power_w, dtype=float)
