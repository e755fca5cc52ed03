"""Round the shares to one mode for each subcarrier. This only steers: it proves nothing."""

import math

import numpy as np

from ccrnoma.model.checks import Floats, Ints
from ccrnoma.solvers.exact.compiling import inlined, merged, step
from ccrnoma.solvers.exact.dual import Dual, n_responses
from ccrnoma.solvers.exact.exchanges import exchange
from ccrnoma.solvers.exact.rows import Rows, needed_rate
from ccrnoma.solvers.exact.table import (
    FOR_SU,
    MODE,
    SHARED,
    Record,
    Table,
    has_interference,
    sort_falling,
)

SURE_SHARE = 0.999
UNLIKELY = 0.1  # a share this far below its users' and its subcarrier's best is not considered
MANY_SHARES = 200_000  # from here on only the best are, or sorting would outlast a time limit
MOST_RESCUE_WORK = 20_000_000  # users × responses, for the same reason


@merged
def round_shares(dual: Dual, secured: float) -> Table:
    """One mode per subcarrier, keeping each user's number of subcarriers of each kind.

    Before that, each user is given subcarriers until it has over ``secured`` times its floor.
    With none secured, max-min may go on to ``exchange``.
    """
    modes, rows, n_users = dual.modes, dual.rows, len(dual.rows.demands.floors)
    responses = dual.responses.records[: n_responses(dual)]
    picked = np.full(len(dual.responses.best), -1)
    quota, served = np.zeros((n_users + 1, FOR_SU + 1)), np.zeros(n_users + 1)
    for r in range(len(responses)):
        mode, share = modes[responses[r].mode], responses[r].share
        if share > SURE_SHARE:
            picked[mode.subcarrier] = r
            _serve(dual, r, served, 1)
        elif share > 0:
            quota[mode.pu, mode.kind] += share
            quota[_su(rows, mode), mode.kind] += share

    # Starved users first, then the quotas rounded, then rounded up, then the rest.
    contenders = _contenders(dual)
    for least_quota in (math.inf, 0.5, 0.1, -math.inf):
        for r in contenders:
            mode, rate = modes[responses[r].mode], responses[r].rate
            su, su_rate = _su(rows, mode), responses[r].su_rate
            starved = rate > 0 and _is_starved(rows, mode.pu, served, secured)
            in_quota = quota[mode.pu, mode.kind] > least_quota
            if mode.su_priced:
                starved |= su_rate > 0 and _is_starved(rows, su, served, secured)
                in_quota &= quota[su, mode.kind] > least_quota
            if (starved or in_quota) and picked[mode.subcarrier] < 0:
                picked[mode.subcarrier] = r
                _serve(dual, r, served, 1)
                quota[mode.pu, mode.kind] -= 1
                quota[su, mode.kind] -= 1

    users_contend = n_users > rows.demands.n_pus and has_interference(modes)
    is_exchanged = users_contend and rows.demands.max_min and not secured
    if users_contend and secured and n_users * len(responses) < MOST_RESCUE_WORK:
        _rescue(dual, picked, served, secured)
    if is_exchanged:
        exchange(dual, picked)
    chosen = np.empty(len(picked), dtype=MODE)
    for n in range(len(picked)):
        chosen[n] = modes[responses[picked[n]].mode]
        if is_exchanged or responses[picked[n]].share > 0.8:
            _keep_near_peak(chosen[n], responses[picked[n]])
    return chosen


@inlined
def _su(rows: Rows, mode: Record) -> int:
    """Its SU's place among the users, or the spare place at the end if its rate has no price."""
    return rows.demands.n_pus + mode.su if mode.su_priced else len(rows.demands.floors)


@inlined
def _is_starved(rows: Rows, user: int, served: Floats, secured: float) -> bool:
    return needed_rate(rows, user) > 0 and served[user] <= secured * needed_rate(rows, user)


@merged
def _rescue(dual: Dual, picked: Ints, served: Floats, secured: float) -> None:
    """Give each user who is still starved a subcarrier of its own, where that loses least.

    The shares can meet several floors with parts of one subcarrier, and leave too few torn.
    """
    rows, responses, earnings = dual.rows, dual.responses.records, dual.responses.earnings
    is_given = np.zeros(len(picked), dtype=np.bool_)
    for user in range(len(rows.demands.floors)):
        if not _is_starved(rows, user, served, secured):
            continue
        best, least_loss = -1, math.inf
        for r in range(n_responses(dual)):
            mode = dual.modes[responses[r].mode]
            owner, n = _su(rows, mode) if mode.kind == FOR_SU else mode.pu, mode.subcarrier
            loss = earnings[picked[n]] - earnings[r]
            if owner == user and loss < least_loss and not (mode.kind & SHARED or is_given[n]):
                _serve(dual, picked[n], served, -1)
                if not _starves_anyone(dual, picked[n], served):
                    best, least_loss = r, loss
                _serve(dual, picked[n], served, 1)
        if best >= 0:
            n = dual.modes[responses[best].mode].subcarrier
            _serve(dual, picked[n], served, -1)
            picked[n], is_given[n] = best, True


@inlined
def _serve(dual: Dual, r: int, served: Floats, sign: int) -> None:
    response = dual.responses.records[r]
    mode = dual.modes[response.mode]
    served[mode.pu] += sign * response.rate
    served[_su(dual.rows, mode)] += sign * response.su_rate


@inlined
def _starves_anyone(dual: Dual, r: int, served: Floats) -> bool:
    """Whether a user who had a rate from this response is short without it."""
    response, rows = dual.responses.records[r], dual.rows
    mode = dual.modes[response.mode]
    if mode.su_priced and response.su_rate > 0 and _is_starved(rows, _su(rows, mode), served, 1.0):
        return True
    return response.rate > 0 and _is_starved(rows, mode.pu, served, 1.0)


@merged
def _contenders(dual: Dual) -> Ints:
    """The responses that have a fair part of a torn subcarrier, by falling share."""
    modes, responses = dual.modes, dual.responses.records[: n_responses(dual)]
    top_of_user = np.zeros(len(dual.rows.demands.floors) + 1)
    top_of_subcarrier = np.zeros(len(dual.responses.best))
    n_shares = 0
    for response in responses:
        if response.share == 0:
            continue
        n_shares += 1
        k, n = modes[response.mode].pu, modes[response.mode].subcarrier
        top_of_subcarrier[n] = max(top_of_subcarrier[n], response.share)
        if response.rate > 0:
            top_of_user[k] = max(top_of_user[k], response.share)
        if response.su_rate > 0:
            su = _su(dual.rows, modes[response.mode])
            top_of_user[su] = max(top_of_user[su], response.share)
    found, count = np.empty(len(responses), dtype=np.int64), 0
    for r in range(len(responses)):
        mode, share = modes[responses[r].mode], responses[r].share
        if not 0 < share <= SURE_SHARE:
            continue
        of_su = top_of_user[_su(dual.rows, mode)] if mode.su_priced else 1.0
        tops = top_of_user[mode.pu], top_of_subcarrier[mode.subcarrier], of_su
        if share >= UNLIKELY * min(tops) if n_shares < MANY_SHARES else share in tops:
            found[count] = r
            count += 1
    sort_falling(found[:count], responses["share"])
    return found[:count]


@step
def _keep_near_peak(mode: Record, response: Record) -> None:
    """Hold a mode that is not convex near the local maximum that it was chosen for."""
    if mode.interfered:
        if response.sinr == mode.low:
            mode.high = mode.low
        mode.low = max(mode.low, math.expm1(0.7 * math.log1p(response.sinr)))
