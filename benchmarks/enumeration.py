"""The optimum of a small problem by trying every choice of modes, each a convex program."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from benchmarks.reference_model import (
    Mode,
    allocation_near,
    earnings_of,
    modes_of,
    of_all_users,
    refuse_unknown,
    who_is_served,
)
from ccrnoma import Allocation, Problem, audit
from ccrnoma.model.checks import Floats

MARGIN = 1e-7  # floors are raised by this, so that Clarabel's tolerance leaves a feasible point
LINEAR_BELOW_SNR = 1e-5  # there a cone would lose more digits than ln(1 + x) ≈ x does


class Enumerated(NamedTuple):
    """With no allocation, the problem is infeasible only if every choice was shown to be."""

    allocation: Allocation | None
    infeasible: bool


def enumerate_modes(problem: Problem, per_watt: float = 0.0) -> Enumerated:
    """For perfect SIC or OMA. An SU that hears the PU's signal makes the programs non-convex.

    ``per_watt`` is charged for the radiated power.
    """
    refuse_unknown(problem, "enumeration", also=() if problem.oma else ("sic", "sic_residual"))
    best, best_objective, infeasible = None, -math.inf, True
    for ceiling, modes in _choices(problem):
        if ceiling <= best_objective and problem.goal != "energy-efficiency":
            break
        allocation = _best_powers(problem, modes, ceiling, per_watt)
        if allocation is not None:
            infeasible, report = False, audit(problem, allocation)
            if report.ok and report.objective > best_objective:
                best, best_objective = allocation, report.objective
    return Enumerated(best, infeasible)


def _choices(problem: Problem) -> list[tuple[float, Sequence[Mode]]]:
    """Each choice of one mode per subcarrier, and its objective if every link had a whole budget.

    The highest come first. A choice that would miss a floor even so is left out.
    """
    weights, floors = earnings_of(problem, 0)[0], of_all_users(problem)[1]
    per_subcarrier = [modes_of(problem, n) for n in range(problem.channels.n_subcarriers)]
    reach = np.zeros((1, len(floors)))
    for modes in per_subcarrier:
        most = np.array([mode.max_rates for mode in modes]).T
        added = (who_is_served(problem, modes) * most).sum(axis=1).T
        reach = (reach[:, None] + added).reshape(-1, len(floors))
    ceilings = reach.min(axis=1) if problem.goal == "max-min" else reach @ weights
    choices = zip(ceilings.tolist(), itertools.product(*per_subcarrier), strict=True)
    possible = itertools.compress(choices, np.ravel((reach >= floors).all(axis=1)))
    return sorted(possible, key=lambda choice: -choice[0])


class _Program:
    """A conic program in variables between 0 and 1. An expression is a row of coefficients."""

    def __init__(self, most_variables: int) -> None:
        self._units = np.eye(1 + most_variables)
        self._n_variables = 0
        self.one = self._units[0]
        self._non_negative: list[Floats] = []
        self._cones: list[Floats] = []

    def variable(self) -> Floats:
        self._n_variables += 1
        new = self._units[self._n_variables]
        self._non_negative += [new, self.one - new]
        return new

    def require(self, less: Floats, more: Floats) -> None:
        if (row := more - less).any():
            self._non_negative.append(row / np.abs(row).max())

    def power(self, nats: Floats, inverse_snr: float, time: Floats) -> Floats:
        """A share of a budget that is at least time × (exp(nats / time) − 1) / SNR."""
        if inverse_snr <= 0 or not nats.any():
            return 0 * self.one
        share = self.variable()
        if inverse_snr * LINEAR_BELOW_SNR > 1:
            self.require(inverse_snr * nats, share)
            self.require(1e3 * nats, time)  # a turn long enough for the rate to stay linear
        else:
            scale = min(inverse_snr, 1)  # keeps the cone's last entry near 1
            room = scale * (time + share / inverse_snr)
            self._cones += [nats + math.log(scale) * time, time, room]
        return share

    def maximise(self, objective: Floats) -> Floats | None:
        """The point at which Clarabel stops, led by a 1; None if it proves that there is none."""
        size = self._n_variables
        rows = np.array(self._non_negative + self._cones)
        cones = [clarabel.NonnegativeConeT(len(self._non_negative))]
        cones += [clarabel.ExponentialConeT()] * (len(self._cones) // 3)
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-10
        quadratic, matrix = sparse.csc_array((size, size)), sparse.csc_array(-rows[:, 1 : size + 1])
        result = clarabel.DefaultSolver(
            quadratic, -objective[1 : size + 1], matrix, rows[:, 0].copy(), cones, settings
        ).solve()
        if result.status == clarabel.SolverStatus.PrimalInfeasible:
            return None
        point = self.one.copy()
        point[1 : size + 1] = np.clip(np.nan_to_num(result.x), 0, 1)
        return point


def _best_powers(
    problem: Problem, modes: Sequence[Mode], ceiling: float, per_watt: float
) -> Allocation | None:
    weights, charges = earnings_of(problem, per_watt)
    program = _Program(6 * len(modes) + 1)
    one = program.one
    rates = np.zeros((2, len(modes), len(one)))
    turns, primary, secondary, direct = [], 0 * one, 0 * one, 0 * one
    for n, mode in enumerate(modes):
        rates[:, n] = [most * program.variable() if most else 0 * one for most in mode.max_rates]
        pu_nats, su_nats = mode.nats_per_bit * rates[:, n]
        f, h, g = mode.inverse_snrs
        primary += (q := program.power(pu_nats, f, one))
        direct += q * (not mode.relayed)
        turns.append(program.variable() if problem.oma and h and g else one * (g == 0))
        if problem.oma:
            secondary += program.power(pu_nats, h, turns[n])
            secondary += program.power(su_nats, g, one - turns[n])
        else:  # with SINRs s and t, p_SU + p_PU = t g + s (t g + h), regrouped
            secondary += program.power(pu_nats + su_nats, g, one)
            secondary += program.power(pu_nats, h - g, one)
    program.require(primary, one)
    program.require(secondary, one)

    floors = of_all_users(problem)[1]
    user_rates = np.tensordot(who_is_served(problem, modes), rates)
    for rate, floor in zip(user_rates, floors, strict=True):
        if floor:
            program.require(floor * (1 + MARGIN) * one, rate)
    if problem.goal == "max-min":
        objective = program.variable()
        for rate in user_rates:
            program.require(ceiling * objective, rate)
    else:
        charged = charges @ [primary + direct, secondary]
        objective = (weights @ user_rates - charged) / (ceiling or 1)
    point = program.maximise(objective)
    if point is None:
        return None
    return allocation_near(problem, modes, rates @ point, turns @ point if problem.oma else None)
