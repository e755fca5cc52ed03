"""From the dual's shares to a feasible allocation: pick one option each, then set the powers."""

import math

import numpy as np

from ccrnoma._checks import Floats
from ccrnoma.solvers.exact.compiling import compiled
from ccrnoma.solvers.exact.dual import Dual, make_dual
from ccrnoma.solvers.exact.newton import minimise
from ccrnoma.solvers.exact.options import OPTION, TOKEN, Table

UNLIKELY = 0.1  # a share this far below its PU's and its subcarrier's best is not considered
RESIDUAL = 1e-10  # relative error in budgets and floors at which the powers count as settled
SHORTFALL = 1e-8  # a floor may be missed by this much, a tenth of the audit's tolerance


@compiled
def round_shares(dual: Dual, secured: float) -> Table:
    """One option per subcarrier, keeping each PU's number of subcarriers of each kind.

    Before that, each PU is given subcarriers until it has over ``secured`` times its floor.
    """
    options, floors = dual.options, dual.floors
    responses = dual.responses[: dual.totals[0].n_responses]
    picked = np.full(options[-1].subcarrier + 1, -1)
    quota, served = np.zeros((len(floors), TOKEN + 1)), np.zeros(len(floors))
    unsure, doubt, n_unsure = np.empty(len(responses), np.int64), np.zeros(len(responses)), 0
    top_of_pu, top_of_subcarrier = np.zeros(len(floors)), np.zeros(len(picked))
    for response in responses:
        k, n = options[response.option].pu, options[response.option].subcarrier
        top_of_subcarrier[n] = max(top_of_subcarrier[n], response.share)
        if response.rate > 0:
            top_of_pu[k] = max(top_of_pu[k], response.share)
    for r in range(len(responses)):
        option, share = options[responses[r].option], responses[r].share
        if share > 0.999:
            picked[option.subcarrier] = r
            served[option.pu] += responses[r].rate
        elif share > 0:
            quota[option.pu, option.kind] += share
            if share >= UNLIKELY * min(top_of_pu[option.pu], top_of_subcarrier[option.subcarrier]):
                unsure[n_unsure], doubt[n_unsure] = r, -share
                n_unsure += 1
    order = np.argsort(doubt[:n_unsure], kind="mergesort")

    # By falling share: starved PUs, then quotas rounded, rounded up, and the rest.
    for least_quota in (math.inf, 0.5, 0.1, -math.inf):
        for place in order:
            r = unsure[place]
            option, rate = options[responses[r].option], responses[r].rate
            floor = floors[option.pu]
            starved = floor > 0 and rate > 0 and served[option.pu] <= secured * floor
            wanted = starved or quota[option.pu, option.kind] > least_quota
            if wanted and picked[option.subcarrier] < 0:
                picked[option.subcarrier] = r
                served[option.pu] += rate
                quota[option.pu, option.kind] -= 1

    modes = np.empty(len(picked), dtype=OPTION)
    for n in range(len(picked)):
        response = responses[picked[n]]
        modes[n] = options[response.option]
        mode = modes[n]
        if mode.interfered and response.share > 0.8:  # stay near this local maximum
            if response.sinr == mode.low:
                mode.high = mode.low
            mode.low = max(mode.low, math.expm1(0.7 * math.log1p(response.sinr)))
    return modes


@compiled
def set_powers(
    modes: Table, floors: Floats, prices: Floats, temperature: float, to_beat: float
) -> tuple[float, Floats]:
    """The best powers for fixed modes, starting from ``prices``, which it moves.

    Returns the objective, or −inf without a feasible point above ``to_beat``, and the powers
    as shares of their budgets: one row each for q, p_PU and p_SU.
    """
    powers = np.zeros((3, len(modes)))
    dual = make_dual(modes, floors, np.empty((0, 5), dtype=np.int64))
    rates, su_powers = np.zeros(len(modes)), powers[2]
    budget = min(max(200_000 // len(modes), 30), 200)  # evaluations
    for _ in range(2):
        bound = minimise(dual, prices, temperature, to_beat, 0.0, RESIDUAL, budget, 2 * budget)[0]
        if bound <= to_beat:
            return -math.inf, powers
        for n in range(len(modes)):
            rates[n] = su_powers[n] = 0.0
        torn = False
        for response in dual.responses[: dual.totals[0].n_responses]:
            rates[response.option] += response.share * response.rate
            su_powers[response.option] += response.share * response.su_power
            torn |= 0 < response.share < 1
        if not torn:
            break
        # A non-convex mode is torn between two maxima. At their mean rate it is convex again.
        for n in range(len(modes)):
            if modes[n].interfered:
                modes[n].low = modes[n].high = math.expm1(rates[n] / modes[n].bits_per_nat)

    # Remove the last residuals: lift the rates to the floors, then shrink to the budgets. A PU
    # that shares a subcarrier under SIC is lifted there, at the SU's cost and hardly any power.
    got, shared = np.zeros(len(floors)), np.zeros(len(floors))
    for n in range(len(modes)):
        got[modes[n].pu] += rates[n]
        if su_powers[n] and not modes[n].interfered:
            shared[modes[n].pu] += rates[n]
    primary = secondary = 0.0
    for n in range(len(modes)):
        mode, rate = modes[n], rates[n]
        lacking = max(floors[mode.pu] - got[mode.pu], 0.0)
        if not shared[mode.pu]:
            rate += lacking * rate / got[mode.pu] if rate else 0.0
        elif lacking and su_powers[n] and not mode.interfered:
            extra = lacking * rate / shared[mode.pu]
            rate += extra
            given_up = -math.expm1(-extra / mode.bits_per_nat) * (su_powers[n] + mode.g)
            su_powers[n] = max(su_powers[n] - given_up, 0.0)
        sinr = math.expm1(rate / mode.bits_per_nat)
        powers[0, n] = sinr * mode.f
        powers[1, n] = sinr * (su_powers[n] + mode.h) if mode.h else 0.0
        primary += powers[0, n]
        secondary += powers[1, n] + su_powers[n]

    objective, missing = 0.0, floors * (1 - SHORTFALL)
    for n in range(len(modes)):
        mode = modes[n]
        powers[0, n] /= max(primary, 1.0)
        powers[1, n] /= max(secondary, 1.0)
        powers[2, n] /= max(secondary, 1.0)
        sinr = powers[0, n] / mode.f if mode.f else 0.0
        if mode.h:
            sinr = min(sinr, powers[1, n] / (powers[2, n] + mode.h))
        su_sinr = powers[2, n] / (mode.g + powers[1, n] * mode.interfered)
        missing[mode.pu] -= mode.bits_per_nat * math.log1p(sinr)
        objective += mode.pu_weight * math.log1p(sinr) + mode.su_weight * math.log1p(su_sinr)
    for shortfall in missing:
        if not shortfall <= 0:
            return -math.inf, powers
    return objective if objective > to_beat else -math.inf, powers
