"""The powers for one mode per subcarrier: prices give the rates, and those are made feasible."""

import math
from typing import NamedTuple

import numpy as np

from ccrnoma.model.checks import Floats
from ccrnoma.solvers import physics
from ccrnoma.solvers.exact import turns
from ccrnoma.solvers.exact.compiling import inlined, merged, step
from ccrnoma.solvers.exact.descent import Stop, descend
from ccrnoma.solvers.exact.dual import Dual, make_dual, n_responses
from ccrnoma.solvers.exact.energy import net_objective, radiated_w
from ccrnoma.solvers.exact.newton import make_newton
from ccrnoma.solvers.exact.rows import needed_rate, offer
from ccrnoma.solvers.exact.table import DIRECT, Demands, Record, Table

SETTLED = 1e-10  # relative error in budgets and floors at which the powers count as settled
SHORTFALL = 1e-8  # a floor may be missed by this much, a tenth of the audit's tolerance
# The rows of ``powers``: three shares of their budgets, and the PU's share of the time under OMA.
Q, P_PU, P_SU, TAU = range(4)
_PU, _SU = range(2)


class Plan(NamedTuple):
    """Rates in bit/s/Hz that are nearly feasible. Users are counted as in ``Demands.floors``."""

    modes: Table  # (N,)
    demands: Demands
    rates: Floats  # (2, N): of each mode's PU and SU
    totals: Floats  # (users,): their sums
    wanted: Floats  # (users,): what to scale each sum to, if the budgets allow


@merged
def set_powers(
    modes: Table, demands: Demands, prices: Floats, temperature: float, to_beat: float
) -> tuple[float, Floats]:
    """The best powers, of shape (4, N), for one mode per subcarrier. Starts from ``prices``.

    Returns their objective first, or −inf without a feasible point above ``to_beat``.
    """
    powers, n_users = np.zeros((4, len(modes))), len(demands.floors)
    plan = Plan(modes, demands, np.zeros((2, len(modes))), np.zeros(n_users), np.zeros(n_users))
    dual = make_dual(modes, demands, np.empty((0, 0), dtype=np.int64))  # no counts
    prices = prices[: dual.rows.first_count].copy()
    n_evaluations = min(max(200_000 // len(modes), 30), 200)
    stop = Stop(to_beat, 0.0, SETTLED, n_evaluations, 2 * n_evaluations)
    for _ in range(2):
        if descend(dual, make_newton(len(prices)), prices, temperature, stop).bound <= to_beat:
            return -math.inf, powers
        if not _average_responses(dual, plan.rates):
            break
        _pin_sinrs(dual, prices, plan.rates)
    _complete(plan, dual)
    objective = _fit(plan, powers, np.empty(n_users))
    return objective if objective > to_beat else -math.inf, powers


@step
def _average_responses(dual: Dual, rates: Floats) -> bool:
    """Fill in each mode's rates, and return whether any mode is torn."""
    for n in range(len(dual.modes)):
        rates[_PU, n] = rates[_SU, n] = 0.0
    torn = False
    for response in dual.responses.records[: n_responses(dual)]:
        rates[_PU, response.mode] += response.share * response.rate
        rates[_SU, response.mode] += response.share * response.su_rate
        torn |= 0 < response.share < 1
    return torn


@step
def _pin_sinrs(dual: Dual, prices: Floats, rates: Floats) -> None:
    """A mode is torn between two maxima. At one SINR between them it is convex again.

    The two users cannot both keep their mean rates. The PU does, unless only the SU needs its own.
    """
    responses = dual.responses
    for n in range(len(dual.modes)):
        mode, power = dual.modes[n], 0.0
        if not mode.interfered:
            continue
        sinr = math.expm1(rates[_PU, n] / mode.bits_per_nat)
        if mode.su_priced and not dual.rows.demands.max_min:
            for place in range(responses.ends[n - 1] if n else 0, responses.ends[n]):
                power += responses.records[place].share * responses.records[place].power
            su_sinr = math.expm1(rates[_SU, n] / mode.bits_per_nat)
            su_power = su_sinr * (mode.g + mode.residual * power) / (1 + mode.residual * su_sinr)
            terms, reward = offer(dual.rows, mode, prices)
            if terms.m > mode.su_weight and (not reward or mode.low >= mode.floor_sinr):
                sinr = min(sinr, max((power - su_power) / (su_power + mode.h), mode.low))
        mode.low = mode.high = sinr


@step
def _add_up(plan: Plan) -> None:
    modes, demands, rates, totals, _ = plan
    for u in range(len(totals)):
        totals[u] = 0.0
    for n in range(len(modes)):
        totals[modes[n].pu] += rates[_PU, n]
        if modes[n].su_priced:
            totals[demands.n_pus + modes[n].su] += rates[_SU, n]


@step
def _complete(plan: Plan, dual: Dual) -> None:
    """Add up each user's rates, and say what it should get.

    Prices cannot resolve a tiny floor. A user who is left with nothing gets a trace on each of its
    subcarriers, more on the stronger ones, so that there is something to scale.
    """
    modes, demands, rates, totals, wanted = plan
    _add_up(plan)
    no_more = demands.max_min or demands.tariff.least_power
    for u in range(len(totals)):
        wanted[u] = needed_rate(dual.rows, u) if no_more else totals[u]
        if totals[u] == 0 and needed_rate(dual.rows, u) > 0:
            for n in range(len(modes)):
                mode = modes[n]
                if mode.pu == u and mode.f:
                    rates[_PU, n] = 1e-100 / (mode.f + mode.h)
                    totals[u] += rates[_PU, n]
                elif mode.su_priced and demands.n_pus + mode.su == u:
                    rates[_SU, n] = 1e-100 / mode.g
                    totals[u] += rates[_SU, n]


@step
def _fit(plan: Plan, powers: Floats, scratch: Floats) -> float:
    """Set powers that keep the budgets, and return their objective.

    Shrinking the powers is enough when the prices have settled. If that breaks a floor, the rates
    above their floors are cut instead, by the least part that will do.
    """
    for n in range(len(plan.modes)):
        mode = plan.modes[n]
        nats, su_nats = _scaled_nats(plan, n, 0.0)
        shared = mode.in_turns or not nats
        powers[TAU, n] = turns.best_share(nats, su_nats, mode.h, mode.g) if shared else 1.0
    overuse = _spend(plan, 0.0, powers)
    objective = _objective(plan.modes, plan.demands, powers, scratch)
    if overuse <= 0.1 * SHORTFALL or (objective > -math.inf and not plan.demands.max_min):
        return objective
    too_little, enough = 1e-12, 1.0
    for _ in range(12):
        cut = math.sqrt(too_little * enough)
        fits = _spend(plan, cut, powers) <= 0.1 * SHORTFALL
        too_little, enough = (too_little, cut) if fits else (cut, enough)
    _spend(plan, enough, powers)
    objective = _objective(plan.modes, plan.demands, powers, scratch)
    # Where floors alone overuse a budget, move them a little to the links that need less of it.
    part = overuse
    while objective == -math.inf and part < 0.01:
        for n in range(len(plan.modes)):
            plan.rates[_PU, n] *= 1 - part * (powers[Q, n] + powers[P_PU, n])
            plan.rates[_SU, n] *= 1 - part * powers[P_SU, n]
        _add_up(plan)
        _spend(plan, 2 * overuse, powers)
        objective, part = _objective(plan.modes, plan.demands, powers, scratch), 2 * part
    return objective


@inlined
def _scaled_nats(plan: Plan, n: int, cut: float) -> tuple[float, float]:
    """The rates on subcarrier n, when each user's sum is cut by this part, down to its floor."""
    mode, rate, su_rate = plan.modes[n], plan.rates[_PU, n], plan.rates[_SU, n]
    if rate:
        rate *= _scale(plan, mode.pu, cut)
    if su_rate:
        su_rate *= _scale(plan, plan.demands.n_pus + mode.su, cut) if mode.su_priced else 1 - cut
    return rate / mode.bits_per_nat, su_rate / mode.bits_per_nat


@inlined
def _scale(plan: Plan, user: int, cut: float) -> float:
    return max((1 - cut) * plan.wanted[user], plan.demands.floors[user]) / plan.totals[user]


@step
def _spend(plan: Plan, cut: float, powers: Floats) -> float:
    """Set the powers for these rates and shrink them to fit. Returns the larger overuse."""
    primary = secondary = 0.0
    for n in range(len(plan.modes)):
        mode, (nats, su_nats) = plan.modes[n], _scaled_nats(plan, n, cut)
        sinr, su_sinr = math.expm1(nats), math.expm1(su_nats) if su_nats else 0.0
        q, pu_power, su_power = physics.powers(sinr, su_sinr, mode.f, mode.h, mode.g, mode.residual)
        if mode.in_turns:
            pu_power = turns.power_for(nats, powers[TAU, n], mode.h)
            su_power = turns.power_for(su_nats, 1 - powers[TAU, n], mode.g)
        powers[Q, n], powers[P_PU, n], powers[P_SU, n] = q, pu_power, su_power
        primary += q
        secondary += pu_power + su_power
    if not primary + secondary < math.inf:
        powers[Q, 0] = math.nan  # so that no objective comes of them
        return math.inf
    for n in range(len(plan.modes)):
        powers[Q, n] /= max(primary, 1.0)
        powers[P_PU, n] /= max(secondary, 1.0)
        powers[P_SU, n] /= max(secondary, 1.0)
    return max(primary, secondary) - 1


@step
def _objective(modes: Table, demands: Demands, powers: Floats, totals: Floats) -> float:
    """From the powers alone; −inf if they miss a floor."""
    if math.isnan(powers[Q, 0]):
        return -math.inf
    weighted, mean_w, lowest = 0.0, 0.0, math.inf
    for u in range(len(totals)):
        totals[u] = 0.0
    for n in range(len(modes)):
        mode, (nats, su_nats) = modes[n], _nats(modes[n], powers, n)
        weighted += mode.pu_weight * nats + mode.su_weight * su_nats
        secondary = powers[P_PU, n] + powers[P_SU, n]
        mean_w += radiated_w(demands.tariff, mode.kind != DIRECT, powers[Q, n], secondary)
        totals[mode.pu] += mode.bits_per_nat * nats
        if mode.su_priced:
            totals[demands.n_pus + mode.su] += mode.bits_per_nat * su_nats
    for u in range(len(totals)):
        if not totals[u] >= demands.floors[u] * (1 - SHORTFALL):
            return -math.inf
        lowest = min(lowest, totals[u])
    return math.sqrt(lowest) if demands.max_min else net_objective(demands.tariff, weighted, mean_w)


@inlined
def _nats(mode: Record, powers: Floats, n: int) -> tuple[float, float]:
    """The PU's and the SU's."""
    first_hop = powers[Q, n] / mode.f if mode.f else 0.0
    if mode.in_turns:
        second_hop = turns.nats_for(powers[P_PU, n], powers[TAU, n], mode.h)
        su_nats = turns.nats_for(powers[P_SU, n], 1 - powers[TAU, n], mode.g)
        return min(math.log1p(first_hop), second_hop), su_nats
    sinr, su_sinr = physics.relay_sinrs(
        powers[P_PU, n], powers[P_SU, n], mode.h, mode.g, mode.residual
    )
    return math.log1p(min(first_hop, sinr) if mode.h else first_hop), math.log1p(su_sinr)
