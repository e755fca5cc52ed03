"""Choose what to branch on: a count of subcarriers, or the use of a single one."""

import math
from typing import NamedTuple

import numpy as np

from ccrnoma._checks import Floats, Ints
from ccrnoma.solvers.exact.compiling import compiled
from ccrnoma.solvers.exact.dual import ANY, KINDS, LIMIT, PU, SIGN, SU, Dual, in_group
from ccrnoma.solvers.exact.newton import factorise, free_prices, whiten
from ccrnoma.solvers.exact.options import DIRECT, RELAYED, TOKEN

SURE = 1e-7  # a share this close to 0 or 1 is not worth branching on
ALL_KINDS = DIRECT + RELAYED + TOKEN


class Branch(NamedTuple):
    """The group (pu, su, kinds) is used ``amount`` times, which is not a whole number.

    That is over all subcarriers, or on one. With ``option`` set, the group is that one option;
    with ``sinr`` too, the part of it above that SINR.
    """

    score: float
    amount: float
    subcarrier: int
    pu: int
    su: int
    kinds: int
    option: int
    sinr: float


NO_BRANCH = Branch(0.0, 0.0, ANY, ANY, ANY, 0, ANY, 0.0)


@compiled
def choose_branch(
    dual: Dual, live: Ints, counts: Ints, prices: Floats, temperature: float
) -> Branch:
    """The branch that promises to lower the bound most, or NO_BRANCH.

    Forcing an amount to move by d lowers the bound by about d² / 2V, where V is the dual's
    curvature along a price on that amount once the other prices have adjusted. A tie between
    equal users or subcarriers has a large V, so symmetry attracts no branching.
    """
    options, floors, size = dual.options, dual.floors, len(prices)
    responses = dual.responses[: dual.totals[0].n_responses]
    free, factor = np.empty(size, dtype=np.int64), np.zeros((size, size))
    n_free = free_prices(prices, dual.gradient, free)
    factorise(dual, prices, free, n_free, factor)

    # The unsure responses, grouped by subcarrier, and how each one's share follows the prices.
    unsure, n_unsure, n_sus = np.empty(len(responses), dtype=np.int64), 0, 0
    for r in range(len(responses)):
        if SURE < responses[r].share < 1 - SURE:
            unsure[n_unsure] = r
            n_unsure += 1
            n_sus = max(n_sus, options[responses[r].option].su + 1)
    starts, n_open = np.empty(n_unsure + 1, dtype=np.int64), 0
    pulls, use = np.zeros((n_unsure, n_free)), np.zeros(size)
    subcarrier = ANY
    for u in range(n_unsure):
        response = responses[unsure[u]]
        option = options[response.option]
        if option.subcarrier != subcarrier:
            subcarrier, starts[n_open] = option.subcarrier, u
            n_open += 1
        use[0], use[1] = -response.sinr * option.f, -response.power
        for k in range(len(floors)):
            use[2 + k] = min(response.rate, floors[k]) if k == option.pu else 0.0
        for row in range(len(counts)):
            use[2 + len(floors) + row] = dual.signs[response.option, row]
        for a in range(n_free):
            pulls[u, a] = use[free[a]]
    starts[n_open] = n_unsure
    for place in range(n_open):
        for a in range(n_free):
            mean = total = 0.0
            for u in range(starts[place], starts[place + 1]):
                mean += responses[unsure[u]].share * pulls[u, a]
                total += responses[unsure[u]].share
            for u in range(starts[place], starts[place + 1]):
                pulls[u, a] = responses[unsure[u]].share * (pulls[u, a] - mean / total)
        for u in range(starts[place], starts[place + 1]):
            whiten(factor, n_free, pulls[u])

    # Shares as they will be once the prices have converged, so that no residual looks fractional.
    shares = np.empty(n_unsure)
    for a in range(n_free):
        use[a] = dual.gradient[free[a]]
    whiten(factor, n_free, use)
    for u in range(n_unsure):
        shares[u] = responses[unsure[u]].share
        for a in range(n_free):
            shares[u] -= pulls[u, a] * use[a] / temperature

    groups = [(ANY, ANY, kinds) for kinds in (DIRECT, RELAYED, TOKEN)]
    for k in range(len(floors)):
        for kinds in (DIRECT + RELAYED, DIRECT, RELAYED):
            groups.append((k, ANY, kinds))
    for j in range(n_sus):
        groups.append((ANY, j, ALL_KINDS))

    best = NO_BRANCH
    pull, total_pull = np.zeros(n_free), np.zeros(n_free)
    for pu, su, kinds in groups:
        total = total_spread = 0.0
        total_pull.fill(0.0)
        for place in range(n_open):
            inside = outside = amount = 0.0
            for u in range(starts[place], starts[place + 1]):
                response = responses[unsure[u]]
                subcarrier = options[response.option].subcarrier
                if in_group(options[response.option], pu, su, kinds):
                    inside += response.share
                    amount += shares[u]
                    for a in range(n_free):
                        pull[a] += pulls[u, a]
                else:
                    outside += response.share
            if inside:
                total += amount
                total_spread += inside * outside
                score = _score(amount, inside * outside, pull, temperature)
                if outside and score > best.score:
                    best = Branch(score, inside, subcarrier, pu, su, kinds, ANY, 0.0)
                for a in range(n_free):
                    total_pull[a] += pull[a]
                    pull[a] = 0.0
        # A count is preferred: it leaves no near twin of the subcarrier to take its place.
        score = 2 * _score(total % 1, total_spread, total_pull, temperature)
        if score > best.score and 0.01 < total % 1 < 0.99:
            for response in responses:
                sure = response.share >= 1 - SURE
                total += sure and in_group(options[response.option], pu, su, kinds)
            if _splits(counts, pu, su, kinds, total):
                best = Branch(score, total, ANY, pu, su, kinds, ANY, 0.0)

    for u in range(n_unsure):
        response = responses[unsure[u]]
        option, share = options[response.option], response.share
        score = 0.99 * _score(shares[u], share * (1 - share), pulls[u], temperature)
        if score > best.score:
            sinr = 0.0
            for v in (u - 1, u + 1):  # its other local maximum
                if 0 <= v < n_unsure and responses[unsure[v]].option == response.option:
                    twin = responses[unsure[v]]
                    part = min(max(twin.share / (share + twin.share), 0.2), 0.8)
                    rate = response.rate + part * (twin.rate - response.rate)
                    sinr = math.expm1(rate / option.bits_per_nat)
            best = Branch(score, share, option.subcarrier, ANY, ANY, 0, live[response.option], sinr)
    return best


@compiled
def _score(fraction: float, spread: float, pull: Floats, temperature: float) -> float:
    curvature = spread / temperature
    for entry in pull:
        curvature -= (entry / temperature) ** 2
    curvature = max(curvature, 1e-9 * spread / temperature)
    if curvature <= 0:
        return 0.0
    nearest = max(min(fraction, 1 - fraction), SURE)
    return nearest**1.5 * (1 - nearest) / curvature


@compiled
def _splits(counts: Ints, pu: int, su: int, kinds: int, amount: float) -> bool:
    """Whether both children are smaller than the node: unconverged prices may break a count."""
    for count in counts:
        same = count[PU] == pu and count[SU] == su and count[KINDS] == kinds
        if same and count[SIGN] * (amount - count[LIMIT]) <= 0:
            return False
    return True
