"""From the shares to a feasible allocation: round to one mode each, then set the powers."""

import math

import numpy as np

from ccrnoma._checks import Floats, Ints
from ccrnoma.solvers import physics
from ccrnoma.solvers.exact.compiling import allocating, step
from ccrnoma.solvers.exact.descent import Goal, descend
from ccrnoma.solvers.exact.dual import Dual, make_dual, n_responses
from ccrnoma.solvers.exact.newton import make_newton
from ccrnoma.solvers.exact.table import FOR_SU, MODE, Record, Table

SURE_SHARE = 0.999
UNLIKELY = 0.1  # a share this far below its PU's and its subcarrier's best is not considered
SETTLED = 1e-10  # relative error in budgets and floors at which the powers count as settled
SHORTFALL = 1e-8  # a floor may be missed by this much, a tenth of the audit's tolerance
Q, P_PU, P_SU = range(3)  # the rows of ``powers``, which are shares of their budgets


@allocating
def round_shares(dual: Dual, secured: float) -> Table:
    """One mode per subcarrier, keeping each PU's number of subcarriers of each kind.

    Before that, each PU is given subcarriers until it has over ``secured`` times its floor.
    """
    modes, floors = dual.modes, dual.rows.floors
    responses = dual.responses.records[: n_responses(dual)]
    picked = np.full(len(dual.responses.best), -1)
    quota, served = np.zeros((len(floors), FOR_SU + 1)), np.zeros(len(floors))
    for r in range(len(responses)):
        mode, share = modes[responses[r].mode], responses[r].share
        if share > SURE_SHARE:
            picked[mode.subcarrier] = r
            served[mode.pu] += responses[r].rate
        elif share > 0:
            quota[mode.pu, mode.kind] += share

    # Starved PUs first, then the quotas rounded, then rounded up, then the rest.
    contenders = _contenders(dual)
    for least_quota in (math.inf, 0.5, 0.1, -math.inf):
        for r in contenders:
            mode, rate = modes[responses[r].mode], responses[r].rate
            floor = floors[mode.pu]
            starved = floor > 0 and rate > 0 and served[mode.pu] <= secured * floor
            wanted = starved or quota[mode.pu, mode.kind] > least_quota
            if wanted and picked[mode.subcarrier] < 0:
                picked[mode.subcarrier] = r
                served[mode.pu] += rate
                quota[mode.pu, mode.kind] -= 1

    chosen = np.empty(len(picked), dtype=MODE)
    for n in range(len(picked)):
        chosen[n] = modes[responses[picked[n]].mode]
        _keep_near_peak(chosen[n], responses[picked[n]])
    return chosen


@allocating
def _contenders(dual: Dual) -> Ints:
    """The responses that have a fair part of a torn subcarrier, by falling share."""
    modes, responses = dual.modes, dual.responses.records[: n_responses(dual)]
    top_of_pu = np.zeros(len(dual.rows.floors))
    top_of_subcarrier = np.zeros(len(dual.responses.best))
    for response in responses:
        if response.share == 0:
            continue
        k, n = modes[response.mode].pu, modes[response.mode].subcarrier
        top_of_subcarrier[n] = max(top_of_subcarrier[n], response.share)
        if response.rate > 0:
            top_of_pu[k] = max(top_of_pu[k], response.share)
    found, count = np.empty(len(responses), dtype=np.int64), 0
    for r in range(len(responses)):
        mode, share = modes[responses[r].mode], responses[r].share
        if not 0 < share <= SURE_SHARE:
            continue
        if share >= UNLIKELY * min(top_of_pu[mode.pu], top_of_subcarrier[mode.subcarrier]):
            found[count] = r
            count += 1
    _sort_by_share(found[:count], responses)
    return found[:count]


@step
def _sort_by_share(places: Ints, responses: Table) -> None:
    """Largest first, and equal ones in order. This Shell sort compiles faster than NumPy's."""
    stride = len(places)
    while stride > 1:
        stride = stride // 3 + 1 if stride > 2 else 1
        for i in range(stride, len(places)):
            for j in range(i - stride, -1, -stride):
                a, b = places[j], places[j + stride]
                if (responses[a].share, b) > (responses[b].share, a):
                    break
                places[j], places[j + stride] = b, a


@step
def _keep_near_peak(mode: Record, response: Record) -> None:
    """Hold a mode that is not convex near the local maximum that it was chosen for."""
    if mode.interfered and response.share > 0.8:
        if response.sinr == mode.low:
            mode.high = mode.low
        mode.low = max(mode.low, math.expm1(0.7 * math.log1p(response.sinr)))


@allocating
def set_powers(
    modes: Table, floors: Floats, prices: Floats, temperature: float, to_beat: float
) -> tuple[float, Floats]:
    """The best powers, of shape (3, N), for one mode per subcarrier. Starts from ``prices``.

    Returns their objective first, or −inf without a feasible point above ``to_beat``.
    """
    powers, rates = np.zeros((3, len(modes))), np.zeros(len(modes))
    dual = make_dual(modes, floors, np.empty((0, 0), dtype=np.int64))  # no counts
    prices = prices[: dual.rows.first_count].copy()
    n_evaluations = min(max(200_000 // len(modes), 30), 200)
    goal = Goal(to_beat, 0.0, SETTLED, n_evaluations, 2 * n_evaluations)
    for _ in range(2):
        if descend(dual, make_newton(len(prices)), prices, temperature, goal).bound <= to_beat:
            return -math.inf, powers
        if not _average_responses(dual, rates, powers[P_SU]):
            break
        # A mode is torn between two maxima. At their mean rate it is convex again.
        for n in range(len(modes)):
            if modes[n].interfered:
                modes[n].low = modes[n].high = math.expm1(rates[n] / modes[n].bits_per_nat)
    _lift_to_floors(modes, floors, rates, powers[P_SU])
    _spend_within_budgets(modes, rates, powers)
    objective = _objective(modes, floors, powers)
    return objective if objective > to_beat else -math.inf, powers


@step
def _average_responses(dual: Dual, rates: Floats, su_powers: Floats) -> bool:
    """Fill in each mode's PU rate and SU power, and return whether any mode is torn."""
    for n in range(len(rates)):
        rates[n] = su_powers[n] = 0.0
    torn = False
    for response in dual.responses.records[: n_responses(dual)]:
        rates[response.mode] += response.share * response.rate
        su_powers[response.mode] += response.share * response.su_power
        torn |= 0 < response.share < 1
    return torn


@allocating
def _lift_to_floors(modes: Table, floors: Floats, rates: Floats, su_powers: Floats) -> None:
    """Make up what the prices left short.

    A PU that shares a subcarrier under SIC is lifted there, at the SU's cost and hardly any power.
    """
    got, shared = np.zeros(len(floors)), np.zeros(len(floors))
    for n in range(len(modes)):
        got[modes[n].pu] += rates[n]
        if su_powers[n] and not modes[n].interfered:
            shared[modes[n].pu] += rates[n]
    for n in range(len(modes)):
        mode, rate = modes[n], rates[n]
        lacking = max(floors[mode.pu] - got[mode.pu], 0.0)
        if not shared[mode.pu]:
            rates[n] += lacking * rate / got[mode.pu] if rate else 0.0
        elif lacking and su_powers[n] and not mode.interfered:
            extra = lacking * rate / shared[mode.pu]
            rates[n] += extra
            given_up = -math.expm1(-extra / mode.bits_per_nat) * (su_powers[n] + mode.g)
            su_powers[n] = max(su_powers[n] - given_up, 0.0)


@step
def _spend_within_budgets(modes: Table, rates: Floats, powers: Floats) -> None:
    """Add the powers for the PUs' rates to those of the SUs, and shrink them all to fit."""
    primary = secondary = 0.0
    for n in range(len(modes)):
        mode, su_power = modes[n], powers[P_SU, n]
        sinr = math.expm1(rates[n] / mode.bits_per_nat)
        powers[Q, n], powers[P_PU, n] = physics.pu_powers(sinr, su_power, mode.f, mode.h)
        primary += powers[Q, n]
        secondary += powers[P_PU, n] + su_power
    for n in range(len(modes)):
        powers[Q, n] /= max(primary, 1.0)
        powers[P_PU, n] /= max(secondary, 1.0)
        powers[P_SU, n] /= max(secondary, 1.0)


@allocating
def _objective(modes: Table, floors: Floats, powers: Floats) -> float:
    """From the powers alone; −inf if they miss a floor."""
    objective, missing = 0.0, np.zeros(len(floors))
    for k in range(len(floors)):
        missing[k] = floors[k] * (1 - SHORTFALL)
    for n in range(len(modes)):
        mode = modes[n]
        second_hop, su_sinr = physics.relay_sinrs(
            powers[P_PU, n], powers[P_SU, n], mode.h, mode.g, mode.interfered
        )
        sinr = powers[Q, n] / mode.f if mode.f else 0.0
        nats = math.log1p(min(sinr, second_hop) if mode.h else sinr)
        missing[mode.pu] -= mode.bits_per_nat * nats
        objective += mode.pu_weight * nats + mode.su_weight * math.log1p(su_sinr)
    for shortfall in missing:
        if not shortfall <= 0:
            return -math.inf
    return objective
