"""Choose what to branch on: a count of subcarriers, or the use of a single one.

Forcing an amount to move by d lowers the bound by about d² / 2V, where V is the curvature of the
smoothed D along a price on that amount once the other prices have adjusted. A tie between equal
users or subcarriers has a large V, so symmetry attracts no branching.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ccrnoma.model.checks import Floats, Ints
from ccrnoma.solvers.exact.compiling import merged, step
from ccrnoma.solvers.exact.dual import Dual, n_responses
from ccrnoma.solvers.exact.newton import Newton, factorise, forward_substitute, free_rows
from ccrnoma.solvers.exact.nodes import NO_BRANCH, Branch, Node
from ccrnoma.solvers.exact.rows import (
    ANY,
    KINDS,
    LIMIT,
    PU,
    SIGN,
    SU,
    in_group,
    list_use,
)
from ccrnoma.solvers.exact.table import (
    ALL_KINDS,
    DIRECT,
    FOR_SU,
    PU_LEADS,
    RELAYED,
    SU_LEADS,
    Table,
    has_interference,
)

SURE = 1e-7  # a share this close to 0 or 1 is not worth branching on
NEARLY_WHOLE = 0.01  # nor is a count this close to a whole number
# A count is preferred, since it leaves no near twin of the subcarrier to take its place. Max-min,
# and SUs that hear the PUs, bring many near ties, and V then makes a count look far too cheap.
COUNT_BONUS, COUNT_BONUS_AMONG_TIES = 2.0, 20.0
# V cannot see that a count is easy to make up with subcarriers that give its user little. So such
# counts are weighed down. Where users contend, each row has some kinds, the weight of a PU's count
# of them, and that of an SU's count of the others. Under floors, the SUs' counts come first.
MINOR, LEAST = 0.3, 0.1
CONTENDING = (
    (DIRECT, 1.2, MINOR),
    (DIRECT + RELAYED, 2.0, MINOR),
    (DIRECT + RELAYED + PU_LEADS, 0.5, MINOR),
    (DIRECT + RELAYED + PU_LEADS + SU_LEADS, MINOR, 1.0),
    (ALL_KINDS - FOR_SU, MINOR, MINOR),
    (ALL_KINDS, LEAST, 0.0),
)
MODE_PENALTY = 0.99  # so that a group wins a tie against the one mode of it that is torn
CUT_FROM, CUT_TO = 0.2, 0.8  # a cut between two rates lies within these parts of the way
CLOSE_RATES_POWER = 4  # a cut between rates under 1 bit/s/Hz apart scores their distance to this
DISTANCE_POWER = 1.5  # of d in the score. Below 2, since V holds only for a small move
MOST_WORK = 100_000_000  # torn responses × free rows². Any further ones are left out, for time
LEAST_CURVATURE = 1e-9  # of what it would be if no other price adjusted


class Torn(NamedTuple):
    """The T responses that hold only part of their subcarrier."""

    responses: Table  # (T,)
    starts: Ints  # where each subcarrier's responses start, and then T
    shares: Floats  # (T,): as they will be once the prices have converged
    pulls: Floats  # (T, free rows): how each share follows the prices, scaled by the Hessian
    temperature: float


@merged
def choose_branch(dual: Dual, newton: Newton, node: Node, temperature: float) -> Branch:
    """The branch that promises to lower the bound most, or NO_BRANCH."""
    n_free = free_rows(node.prices, dual.gradient, newton.free)
    factorise(dual, node.prices, newton.free, n_free, newton.factor)
    torn = _list_torn(dual, n_free, temperature)
    _follow_prices(torn, dual, newton)

    best, pulls = NO_BRANCH, np.zeros((2, n_free))
    for group, count_bonus in _groups(dual, torn):
        best = _branch_on_group(best, torn, dual, node.counts, group, pulls, count_bonus)
    return _branch_on_mode(best, torn, dual.modes, node.live)


@merged
def _groups(dual: Dual, torn: Torn) -> list[tuple[tuple[int, int, int], float]]:
    """The groups of modes to try, as (pu, su, kinds), and the bonus for a count of each."""
    n_pus, max_min = dual.rows.demands.n_pus, dual.rows.demands.max_min
    n_sus, users_contend = 0, False
    for response in torn.responses:
        mode = dual.modes[response.mode]
        n_sus = max(n_sus, mode.su + 1)
        users_contend |= mode.interfered and mode.su_priced
    bonus = COUNT_BONUS_AMONG_TIES if max_min or has_interference(dual.modes) else COUNT_BONUS
    for_pus = bonus * LEAST if users_contend and not max_min else bonus
    for_all = for_pus * MINOR if users_contend else bonus
    groups = [((ANY, ANY, kinds), for_all) for kinds in (DIRECT, RELAYED, FOR_SU)]
    if users_contend:
        for kinds, for_pu, for_su in CONTENDING:
            for k in range(n_pus):
                groups.append(((k, ANY, kinds), for_pus * for_pu))
            for j in range(n_sus):
                groups.append(((ANY, j, ALL_KINDS - kinds), bonus * for_su))
        return groups
    for k in range(n_pus):
        for kinds in (DIRECT + RELAYED, DIRECT, RELAYED):
            groups.append(((k, ANY, kinds), bonus))
    for j in range(n_sus):
        groups.append(((ANY, j, ALL_KINDS), bonus))
    for k in range(n_pus * max_min):  # or a user's count is made up by pairs that give it nothing
        for j in range(n_sus):
            groups.append(((k, j, RELAYED), bonus * LEAST))
    return groups


@merged
def _list_torn(dual: Dual, n_free: int, temperature: float) -> Torn:
    responses, n_torn = dual.responses.records[: n_responses(dual)], 0
    for response in responses:
        n_torn += SURE < response.share < 1 - SURE
    n_torn = min(n_torn, MOST_WORK // (n_free + 1) ** 2)
    torn, starts = np.empty(n_torn, dtype=responses.dtype), np.empty(n_torn + 1, dtype=np.int64)
    place = n_subcarriers = 0
    subcarrier = ANY
    for response in responses:
        if SURE < response.share < 1 - SURE and place < n_torn:
            if dual.modes[response.mode].subcarrier != subcarrier:
                subcarrier, starts[n_subcarriers] = dual.modes[response.mode].subcarrier, place
                n_subcarriers += 1
            torn[place] = response
            place += 1
    starts[n_subcarriers] = n_torn
    shares, pulls = np.zeros(n_torn), np.zeros((n_torn, n_free))
    return Torn(torn, starts[: n_subcarriers + 1], shares, pulls, temperature)


@step
def _follow_prices(torn: Torn, dual: Dual, newton: Newton) -> None:
    """Fill in the pulls, and the shares after one more step, so that no residual looks torn."""
    responses, starts, shares, pulls, temperature = torn
    n_free, gradient = pulls.shape[1], newton.vector
    for t in range(len(responses)):
        mode = dual.modes[responses[t].mode]
        for i in range(list_use(dual.rows, mode, responses[t], dual.used, dual.amounts)):
            for a in range(n_free):
                if newton.free[a] == dual.used[i]:
                    pulls[t, a] = -dual.amounts[i]
    for place in range(len(starts) - 1):
        for a in range(n_free):
            mean = total = 0.0
            for t in range(starts[place], starts[place + 1]):
                mean += responses[t].share * pulls[t, a]
                total += responses[t].share
            for t in range(starts[place], starts[place + 1]):
                pulls[t, a] = responses[t].share * (pulls[t, a] - mean / total)

    for a in range(n_free):
        gradient[a] = dual.gradient[newton.free[a]]
    forward_substitute(newton.factor, n_free, gradient)
    for t in range(len(responses)):
        forward_substitute(newton.factor, n_free, pulls[t])
        fall = 0.0
        for a in range(n_free):
            fall += pulls[t, a] * gradient[a] / temperature
        shares[t] = responses[t].share - (fall if abs(fall) < 1 else 0.0)  # else it is far off


@step
def _branch_on_group(
    best: Branch,
    torn: Torn,
    dual: Dual,
    counts: Ints,
    group: tuple[int, int, int],
    pulls: Floats,
    count_bonus: float,
) -> Branch:
    """The best of ``best``, the group's use of each torn subcarrier, and its count over all."""
    (pu, su, kinds), pull, total_pull = group, pulls[0], pulls[1]
    total = total_spread = 0.0
    for a in range(len(pull)):
        total_pull[a] = 0.0
    for place in range(len(torn.starts) - 1):
        inside = outside = amount = 0.0
        for t in range(torn.starts[place], torn.starts[place + 1]):
            mode = dual.modes[torn.responses[t].mode]
            if in_group(mode, pu, su, kinds):
                inside += torn.responses[t].share
                amount += torn.shares[t]
                for a in range(len(pull)):
                    pull[a] += torn.pulls[t, a]
            else:
                outside += torn.responses[t].share
        if inside:
            total += amount
            total_spread += inside * outside
            score = _score(amount, inside * outside, pull, torn.temperature)
            if outside and score > best.score:
                subcarrier: Any = np.int64(mode.subcarrier)
                best = Branch(score, inside, subcarrier, pu, su, kinds, ANY, 0.0)
            for a in range(len(pull)):
                total_pull[a] += pull[a]
                pull[a] = 0.0

    score = count_bonus * _score(total % 1, total_spread, total_pull, torn.temperature)
    if score > best.score and NEARLY_WHOLE < total % 1 < 1 - NEARLY_WHOLE:
        for response in dual.responses.records[: n_responses(dual)]:
            sure = response.share >= 1 - SURE
            total += sure and in_group(dual.modes[response.mode], pu, su, kinds)
        if _splits(counts, pu, su, kinds, total):
            return Branch(score, total, ANY, pu, su, kinds, ANY, 0.0)
    return best


@step
def _branch_on_mode(best: Branch, torn: Torn, modes: Table, live: Ints) -> Branch:
    """The best of ``best`` and each torn response. A mode with two is cut between them."""
    for t in range(len(torn.responses)):
        response = torn.responses[t]
        mode, share = modes[response.mode], response.share
        spread = share * (1 - share)
        score = MODE_PENALTY * _score(torn.shares[t], spread, torn.pulls[t], torn.temperature)
        sinr, apart = 0.0, 1.0
        for place in (t - 1, t + 1):
            if 0 <= place < len(torn.responses) and torn.responses[place].mode == response.mode:
                other = torn.responses[place]
                part, apart = other.share / (share + other.share), other.rate - response.rate
                rate = response.rate + min(max(part, CUT_FROM), CUT_TO) * apart
                sinr = math.expm1(rate / mode.bits_per_nat)
        if mode.su_priced:  # between two close rates there is then little to cut away
            score *= min(apart**CLOSE_RATES_POWER, 1.0)
        if score > best.score:
            subcarrier: Any = np.int64(mode.subcarrier)
            best = Branch(score, share, subcarrier, ANY, ANY, 0, live[response.mode], sinr)
    return best


@step
def _score(fraction: float, spread: float, pull: Floats, temperature: float) -> float:
    """About d² / V, for an amount with this fractional part and this variance."""
    curvature = spread / temperature
    for entry in pull:
        curvature -= (entry / temperature) ** 2
    curvature = max(curvature, LEAST_CURVATURE * spread / temperature)
    if curvature <= 0:
        return 0.0
    nearest = max(min(fraction, 1 - fraction), SURE)
    return nearest**DISTANCE_POWER * (1 - nearest) / curvature


@step
def _splits(counts: Ints, pu: int, su: int, kinds: int, amount: float) -> bool:
    """Whether both children are smaller than the node: unconverged prices may break a count."""
    for count in counts:
        same = count[PU] == pu and count[SU] == su and count[KINDS] == kinds
        if same and count[SIGN] * (amount - count[LIMIT]) <= 0:
            return False
    return True
