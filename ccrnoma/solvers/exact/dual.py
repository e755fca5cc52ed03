"""The Lagrangian dual: an upper bound at any prices, and a smooth version to minimise.

The prices are, in order: the primary budget, the secondary budget, one per floor, and one per
count that the search has limited.
"""

import math
from typing import NamedTuple

import numpy as np

from ccrnoma._checks import Floats, Ints
from ccrnoma.solvers.exact.compiling import compiled
from ccrnoma.solvers.exact.options import Record, Table
from ccrnoma.solvers.exact.response import RESPONSE, respond, respond_interfered

ANY = -1
# A row of ``counts`` says: sign × (number of subcarriers used by this group) ≥ sign × limit.
PU, SU, KINDS, SIGN, LIMIT = range(5)

MIN_PRICE = 1e-13  # of a budget. Above zero, so that every response is finite
ROUNDING = 1e-13  # added to every bound, relative to the size of its terms
NO_SHARE = 30.0  # a response this many temperatures below the best is ignored

TOTALS = np.dtype(
    [
        ("bound", np.float64),  # the dual itself: proven
        ("smooth", np.float64),  # its log-sum-exp smoothing
        ("blur", np.float64),  # what the smoothing's shares lose against the best responses
        ("noise", np.float64),  # the allowance for rounding
        ("n_responses", np.int64),
    ]
)


class Dual(NamedTuple):
    """A dual function, with the results of its latest evaluation."""

    options: Table
    floors: Floats
    signs: Floats  # (options, counts): the count's sign where the option is in its group
    offsets: Floats  # the dual is offsets · prices + each subcarrier's best value
    responses: Table
    totals: Table  # one record
    gradient: Floats
    hessian: Floats
    drift: Floats  # d(gradient) / d(temperature)


@compiled
def in_group(option: Record, pu: int, su: int, kinds: int) -> bool:
    wrong_pu, wrong_su = pu != ANY and option.pu != pu, su != ANY and option.su != su
    return bool(option.kind & kinds) and not wrong_pu and not wrong_su


@compiled
def make_dual(options: Table, floors: Floats, counts: Ints) -> Dual:
    n_fixed, size = 2 + len(floors), 2 + len(floors) + len(counts)
    offsets, signs = np.ones(size), np.zeros((len(options), len(counts)))
    for k in range(len(floors)):
        offsets[2 + k] = -floors[k]
    for row in range(len(counts)):
        offsets[n_fixed + row] = -counts[row, SIGN] * counts[row, LIMIT]
        for i in range(len(options)):
            if in_group(options[i], counts[row, PU], counts[row, SU], counts[row, KINDS]):
                signs[i, row] = counts[row, SIGN]
    room = len(options)
    for option in options:
        room += option.interfered
    return Dual(
        options,
        floors,
        signs,
        offsets,
        np.empty(room, dtype=RESPONSE),
        np.empty(1, dtype=TOTALS),
        np.zeros(size),
        np.zeros((size, size)),
        np.zeros(size),
    )


@compiled
def evaluate(dual: Dual, prices: Floats, temperature: float) -> None:
    """Fill in the responses, the totals and the smooth dual's derivatives."""
    options, floors, signs, offsets, responses, _, gradient, hessian, drift = dual
    size, n_fixed = len(prices), 2 + len(floors)
    bound = smoothing = blur = magnitude = 0.0
    for i in range(size):
        bound += offsets[i] * prices[i]
        magnitude += abs(offsets[i] * prices[i])
        gradient[i], drift[i] = offsets[i], 0.0
        for j in range(size):
            hessian[i, j] = 0.0
    mean, use, where = np.zeros(size), np.zeros(size), np.empty(size, dtype=np.int64)

    count = index = 0
    while index < len(options):
        subcarrier, first, best = options[index].subcarrier, count, -math.inf
        while index < len(options) and options[index].subcarrier == subcarrier:
            option, start = options[index], count
            c, floor_price, out = prices[0] * option.f, prices[2 + option.pu], responses[count]
            if option.interfered:
                spare = responses[count + 1]
                count += respond_interfered(option, c, prices[1], floor_price, out, spare)
            else:
                respond(option, c, prices[1], floor_price, out)
                count += 1
            bonus = 0.0
            for row in range(size - n_fixed):
                bonus += signs[index, row] * prices[n_fixed + row]
            for r in range(start, count):
                response = responses[r]
                response.option = index
                response.value += bonus + floor_price * min(response.rate, floors[option.pu])
                best = max(best, response.value)
            index += 1
        bound += best
        magnitude += abs(best)

        total = lost = 0.0
        for r in range(first, count):
            response = responses[r]
            behind = (best - response.value) / temperature
            response.share = 0.0 if behind > NO_SHARE else math.exp(-behind) if behind else 1.0
            total += response.share
            lost += response.share * behind
        mixed = total > 1.0
        if mixed:
            lost /= total
            smoothing += temperature * math.log(total)
            blur += temperature * lost

        for r in range(first, count):
            response = responses[r]
            if response.share == 0:
                continue
            share = response.share = response.share / total
            option = options[response.option]
            k = 2 + option.pu
            use[0], use[1] = -response.sinr * option.f, -response.power
            use[2] = min(response.rate, floors[option.pu])
            gradient[0] += share * use[0]
            gradient[1] += share * use[1]
            gradient[k] += share * use[2]
            where[0], where[1], where[2], used = 0, 1, k, 3
            for row in range(size - n_fixed):
                sign = signs[response.option, row]
                if sign:
                    gradient[n_fixed + row] += share * sign
                    where[used], use[used] = n_fixed + row, sign
                    used += 1

            # Curvature has two sources: each response moves, and the shares move between them.
            give, slope = share * response.sinr_give, response.power_per_sinr
            hessian[0, 0] += give * option.f**2
            hessian[1, 0] += give * option.f * slope
            hessian[1, 1] += give * slope**2 + share * response.power_give
            if response.sinr < option.enough:
                rate_slope = option.bits_per_nat / (1 + response.sinr)
                hessian[k, 0] -= give * rate_slope * option.f
                hessian[k, 1] -= give * rate_slope * slope
                hessian[k, k] += give * rate_slope**2
            if mixed:
                weight = share / temperature
                pull = weight * ((best - response.value) / temperature - lost)
                for i in range(used):
                    mean[where[i]] += share * use[i]
                    drift[where[i]] += pull * use[i]
                    for j in range(i + 1):
                        hessian[where[i], where[j]] += weight * use[i] * use[j]
        if mixed:
            for i in range(size - 1, -1, -1):
                if mean[i]:
                    weight = mean[i] / temperature
                    for j in range(i + 1):
                        hessian[i, j] -= weight * mean[j]
                    mean[i] = 0.0

    for i in range(size):
        for j in range(i):
            hessian[j, i] = hessian[i, j]
    totals = dual.totals[0]
    totals.noise = ROUNDING * magnitude
    totals.bound = bound + totals.noise if math.isfinite(bound) else math.inf
    totals.smooth, totals.blur, totals.n_responses = bound + smoothing, blur, count
