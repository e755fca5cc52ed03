"""What each budget is worth and each floor costs, read off an allocation's powers.

At the best powers, one more bit on any link in use is worth what its power costs:

    the user's weight + the price of its floor = λ_P × extra primary watts + λ_S × extra relay watts

These equations are linear in the prices, and a limit that does not bind has none. Under the energy
goals the right side also has η × extra consumed watts, where η is 1 or the efficiency.
"""

import math
from dataclasses import dataclass

import numpy as np

from ccrnoma import rates
from ccrnoma.auditing import audit
from ccrnoma.model import checks
from ccrnoma.model.allocation import Allocation
from ccrnoma.model.checks import Floats
from ccrnoma.model.goals import GOALS
from ccrnoma.model.problem import Problem

BINDS_WITHIN = 1e-5  # of a limit, relative
MOST_MISFIT = 0.02  # relative. Powers that fit no prices better than this are not the best


@dataclass(frozen=True, kw_only=True, eq=False)
class Prices(checks.ArrayRecord):
    """What each budget is worth and each floor costs, under the name of its setting.

    A price is the slope of the objective in that setting, while every subcarrier keeps its users
    and the powers adapt. It is the slope of the optimum too, until another choice of users
    becomes better. It is 0 for a limit that does not bind, and for a floor of 0. Where the
    objective has a kink there is no single slope, and the price is only one that fits the powers.
    Prices are estimates, outside the certificate.

    Attributes:
        primary_budget_w: The objective's gain per extra watt; None if the budget is 0.
        secondary_budget_w: Likewise.
        min_rate: For each PU, the objective's loss per extra bit/s/Hz of its floor.
        su_min_rate: For each SU.
    """

    primary_budget_w: float | None
    secondary_budget_w: float | None
    min_rate: Floats
    su_min_rate: Floats


def prices_of(problem: Problem, a: Allocation) -> Prices | None:
    """None if no prices fit, which means that other powers would do better on the same modes."""
    report, carried = audit(problem, a), rates.subcarrier_rates(problem, a)
    n_pus, goal = problem.channels.n_pus, GOALS[problem.goal]
    link_rates = np.concatenate([carried.pu, carried.su])
    in_use = link_rates > 0
    users = np.concatenate([a.pu, n_pus + a.su])[in_use, None]
    got = np.concatenate([report.pu_rates, report.su_rates])
    floors = np.concatenate([problem.min_rate, problem.su_min_rate])
    weights = np.concatenate([problem.pu_weight, problem.su_weight]) * goal.weighted_sum
    budgets_w = np.array([problem.primary_budget_w, problem.secondary_budget_w])

    spent = np.array([report.slack["C4"], report.slack["C3"]]) <= BINDS_WITHIN * budgets_w
    at_floor = np.flatnonzero((floors > 0) & (got <= floors * (1 + BINDS_WITHIN)))
    lowest = np.flatnonzero(goal.lowest_rate & (got <= report.objective * (1 + BINDS_WITHIN)))
    watts = _watts_per_bit(problem, a, carried.pu)[in_use]
    eta = report.objective if goal.per_watt else goal.consumed_power
    charged = eta * watts.sum(axis=1, keepdims=True) / (1 + np.tile(a.relayed, 2)[in_use, None])
    equations = np.hstack([watts * spent, -1.0 * (users == at_floor), -1.0 * (users == lowest)])
    trust = np.sqrt(np.minimum(link_rates[in_use, None], 1))  # a faint link hardly matters
    equations, worth = equations * trust, ((weights[users] - charged) * trust).ravel()
    if goal.lowest_rate:  # the lowest users share one unit of weight
        shares = np.arange(equations.shape[1]) >= 2 + len(at_floor)
        equations, worth = np.vstack([equations, shares]), np.append(worth, 1.0)
    found, misfit = _fit(equations, worth)
    if misfit > MOST_MISFIT * max(np.linalg.norm(worth), np.linalg.norm(charged * trust)):
        return None
    found /= report.consumed_power_w if goal.per_watt else 1
    of_floors = np.zeros(len(floors))
    of_floors[at_floor] = found[2 : 2 + len(at_floor)]
    return Prices(
        primary_budget_w=float(found[0]) if problem.primary_budget_w else None,
        secondary_budget_w=float(found[1]) if problem.secondary_budget_w else None,
        min_rate=checks.read_only(of_floors[:n_pus]),
        su_min_rate=checks.read_only(of_floors[n_pus:]),
    )


def _fit(equations: Floats, worth: Floats) -> tuple[Floats, float]:
    from scipy.optimize import nnls  # slow to load, and a plain solve does not need it

    if not worth.any():
        return np.zeros(equations.shape[1]), 0.0
    scales = np.abs(equations).max(axis=0)
    scales[scales == 0] = 1.0
    found, misfit = nnls(equations / scales, worth)
    return found / scales, misfit


def _watts_per_bit(problem: Problem, a: Allocation, pu_rates: Floats) -> Floats:
    """Shape (2N, 2): for each PU link and then each SU link, both stations' cost of one more bit.

    The other user of the subcarrier keeps its rate. Entries of links not in use mean nothing.
    """
    channels, p_pu, p_su = problem.channels, a.relay_pu_power_w, a.relay_su_power_w
    first_hop = np.where(a.relayed, channels.feeder, rates.gain_of(channels.direct, a.pu))
    gains = (
        first_hop,
        rates.gain_of(channels.relay_pu, a.pu),
        rates.gain_of(channels.relay_su, a.su),
    )
    f, h, g = (1 / np.where(gain > 0, gain, 1.0) for gain in gains)
    nats_per_bit = math.log(2) * (1 + a.relayed)
    x = np.exp(pu_rates * nats_per_bit)  # 1 + the PU's SINR
    if a.pu_time_share is not None:
        for_pu = h + p_pu / np.maximum(a.pu_time_share, 1e-100)
        for_su = g + p_su / np.maximum(1 - a.pu_time_share, 1e-100)
    else:
        residual = problem.sic_residual if problem.sic else 1.0
        su_hears, heard_if_silent = g + residual * p_pu, g + residual * (x - 1) * h
        for_pu = x * (h + p_su) * (1 + residual * x * p_su / heard_if_silent)
        for_su = x * (su_hears + p_su) * su_hears / heard_if_silent
    primary, secondary = [x * f, 0 * f], [for_pu * a.relayed, for_su]
    return np.stack([np.ravel(watts * nats_per_bit) for watts in (primary, secondary)], axis=1)
