"""The priced constraints, or rows. Only this file knows which row is which.

Each row says: what the subcarriers use of it is at most its limit. In order:

    row                 price   a response uses                       limit
    primary budget      λ_P     q                                     1
    secondary budget    λ_S     P = p_PU + p_SU                       1
    each PU's floor     ν_k     −min(its rate, the floor)             −floor
    each SU's floor     ν′_j    −its rate                             −floor
    each count                  −sign, if its mode is in the group    −sign × LIMIT

The rates reach a floor exactly when the capped rates do, and the cap tightens the bound. For an SU
a count does that job: it needs at least one subcarrier. The SUs have rows only if one needs it.

Under max-min the lowest rate t is one more variable, every floor is at least t, and no rate is
capped. The search then maximises √t, which has the same best point and makes D smooth.
"""

import math
from typing import NamedTuple

import numpy as np

from ccrnoma.model.checks import Floats, Ints
from ccrnoma.solvers.exact.compiling import allocating, inlined, merged, step
from ccrnoma.solvers.exact.energy import charge
from ccrnoma.solvers.exact.table import ALL_KINDS, DIRECT, Demands, Record, Table
from ccrnoma.solvers.physics import Terms

_PRIMARY, _SECONDARY, _FIRST_FLOOR = range(3)
MIN_PRICE = 1e-13  # of a budget. Above zero, so that every response is finite
MAX_FALL = 30.0  # a budget's cost falls at most this many times in a step
SLIGHT = 1e-8  # in bit/s/Hz, and of the secondary budget
ABOVE_ANY_RATE = 1e12  # bit/s/Hz. A subcarrier carries under 1,000, as its SNR is a float

# The search adds counts: sign × (number of subcarriers used by a group of modes) ≥ sign × LIMIT.
ANY = -1
PU, SU, KINDS, SIGN, LIMIT = range(5)


class Rows(NamedTuple):
    limits: Floats  # (rows,)
    demands: Demands
    caps: Floats  # (K,), in bit/s/Hz
    counts: Ints
    chains: Ints  # the first count on each user, on any user, and then the next after each count
    first_count: int  # the rows before it are the problem's own


@merged
def make_rows(modes: Table, demands: Demands, counts: Ints) -> Rows:
    floors = demands.floors
    caps = np.full(demands.n_pus, math.inf) if demands.max_min else floors
    first_count = _FIRST_FLOOR + len(floors)
    limits, anyone = np.ones(first_count + len(counts)), demands.n_pus + demands.n_sus
    chains = np.full(anyone + 1 + len(counts), ANY)
    unit = 0.0 if demands.tariff.least_power else 1.0  # of a rate. Tiny floors may be all there is
    for u in range(len(floors)):
        limits[_FIRST_FLOOR + u], unit = -floors[u], max(unit, min(floors[u], 1.0))
    for j in range(len(floors) - demands.n_pus):
        if _is_slight(modes, j, floors[demands.n_pus + j] / unit):
            limits[_FIRST_FLOOR + demands.n_pus + j] = 0.0
    for c in range(len(counts)):
        limits[first_count + c] = -counts[c, SIGN] * counts[c, LIMIT]
        pu, su = counts[c, PU], counts[c, SU]
        user = pu if pu != ANY else demands.n_pus + su if su != ANY else anyone
        chains[user], chains[anyone + 1 + c] = c, chains[user]
    return Rows(limits, demands, caps, counts, chains, first_count)


@step
def _is_slight(modes: Table, su: int, floor: float) -> bool:
    """Whether an SU's floor needs so little power that no price can resolve it.

    Its row is then left out, which only raises the bound. Its count stays, and ``primal`` meets it.
    """
    if floor < SLIGHT:
        for mode in modes:
            if mode.su_priced and mode.su == su and floor * mode.g >= SLIGHT:
                return False
    return floor < SLIGHT


@allocating
def first_counts(demands: Demands) -> Ints:
    """An SU with a floor needs a subcarrier. So does every user, for a lowest rate above 0."""
    floors, n_pus, _, max_min, _ = demands
    counts, c = np.empty((len(floors), LIMIT + 1), dtype=np.int64), 0
    for u in range(len(floors)):
        counts[c, PU], counts[c, SU] = (u, ANY) if u < n_pus else (ANY, u - n_pus)
        counts[c, KINDS], counts[c, SIGN], counts[c, LIMIT] = ALL_KINDS, 1, 1
        c += max_min or (u >= n_pus and floors[u] > 0)
    return counts[:c]


@step
def raise_floors(rows: Rows, prices: Floats) -> float:
    """Under max-min, return the t that earns most, and make it part of the limits. Otherwise 0.

    It earns √t − Σ ν max(t, floor), which is concave. So it is at 0, at a floor, or at the
    stationary point of a piece between those.
    """
    if not rows.demands.max_min:
        return 0.0
    floors, best, best_earnings = rows.demands.floors, 0.0, -math.inf
    for piece in range(-1, len(floors)):
        start, slope = floors[piece] if piece >= 0 else 0.0, 0.0
        if start == 0 and piece >= 0:
            continue
        for u in range(len(floors)):
            slope += prices[_FIRST_FLOOR + u] * (floors[u] <= start)
        rate = max(min(0.25 / (slope * slope), ABOVE_ANY_RATE), start)
        earnings = math.sqrt(rate)
        for u in range(len(floors)):
            earnings -= prices[_FIRST_FLOOR + u] * max(rate, floors[u])
        if earnings > best_earnings:
            best, best_earnings = rate, earnings
    for u in range(len(floors)):
        rows.limits[_FIRST_FLOOR + u] = -max(best, floors[u])
    return best


@step
def add_curvature_of_lowest_rate(hessian: Floats, rows: Rows, rate: float) -> None:
    """t follows the prices of the users whom it binds, unless it rests on a floor."""
    floors = rows.demands.floors
    for floor in floors:
        if rate in (floor, ABOVE_ANY_RATE):
            return
    for u in range(len(floors)):
        for other in range(u + 1):
            if floors[u] < rate and floors[other] < rate:
                hessian[_FIRST_FLOOR + u, _FIRST_FLOOR + other] += 4 * rate**1.5


@inlined
def needed_rate(rows: Rows, user: int) -> float:
    """At the latest prices. Users are counted as in ``Demands.floors``."""
    return max(-rows.limits[_FIRST_FLOOR + user], rows.demands.floors[user])


@inlined
def _su_row(rows: Rows, mode: Record) -> int:
    return _FIRST_FLOOR + rows.demands.n_pus + mode.su


@inlined
def in_group(mode: Record, pu: int, su: int, kinds: int) -> bool:
    """A mode is in a user's group only if it can serve that user."""
    wrong_pu = pu != ANY and not (mode.pu == pu and mode.f > 0)
    wrong_su = su != ANY and not (mode.su == su and (mode.su_priced or mode.su_weight > 0))
    return bool(mode.kind & kinds) and not wrong_pu and not wrong_su


@inlined
def offer(rows: Rows, mode: Record, prices: Floats) -> tuple[Terms, float]:
    """What moves a mode's response: its terms, which hold ν′, and its PU's reward ν per nat."""
    m = mode.su_weight
    if mode.su_priced:
        m += prices[_su_row(rows, mode)] * mode.bits_per_nat
    primary, secondary = prices[_PRIMARY], prices[_SECONDARY]
    if rows.demands.tariff.per_watt:
        primary += charge(rows.demands.tariff, mode.kind != DIRECT, 1.0, 0.0)
        secondary += charge(rows.demands.tariff, True, 0.0, 1.0)
    terms = Terms(m, primary * mode.f, secondary, mode.h, mode.g)
    return terms, prices[_FIRST_FLOOR + mode.pu] * mode.bits_per_nat


@inlined
def floor_reward(rows: Rows, prices: Floats, mode: Record, response: Record) -> float:
    """What its PU's floor pays a response."""
    return prices[_FIRST_FLOOR + mode.pu] * min(response.rate, rows.caps[mode.pu])


@inlined
def count_rewards(rows: Rows, prices: Floats, mode: Record) -> float:
    paid = 0.0
    for c in _first_counts_on(rows, mode):
        while c != ANY:
            if _is_counted(rows.counts[c], mode):
                paid += rows.counts[c, SIGN] * prices[rows.first_count + c]
            c = rows.chains[c - len(rows.counts)]
    return paid


@inlined
def _is_counted(count: Ints, mode: Record) -> bool:
    return in_group(mode, count[PU], count[SU], count[KINDS])


@inlined
def _first_counts_on(rows: Rows, mode: Record) -> tuple[int, int, int]:
    """Where the chains start of the counts whose group may hold this mode."""
    n_pus, anyone = rows.demands.n_pus, rows.demands.n_pus + rows.demands.n_sus
    on_su = rows.chains[n_pus + mode.su] if mode.su >= 0 else ANY
    return rows.chains[mode.pu], on_su, rows.chains[anyone]


@inlined
def list_use(rows: Rows, mode: Record, response: Record, used: Ints, amounts: Floats) -> int:
    """Write the rows that a response uses, and how much of each. Returns their number."""
    used[0], amounts[0] = _PRIMARY, response.sinr * mode.f
    used[1], amounts[1] = _SECONDARY, response.power
    used[2], amounts[2] = _FIRST_FLOOR + mode.pu, -min(response.rate, rows.caps[mode.pu])
    n_used = 3
    if mode.su_priced:
        used[3], amounts[3] = _su_row(rows, mode), -response.su_rate
        n_used = 4
    if not len(rows.counts):
        return n_used
    for c in _first_counts_on(rows, mode):
        while c != ANY:
            if _is_counted(rows.counts[c], mode):
                used[n_used], amounts[n_used] = rows.first_count + c, -rows.counts[c, SIGN]
                n_used += 1
            c = rows.chains[c - len(rows.counts)]
    return n_used


@inlined
def add_curvature(
    hessian: Floats, rows: Rows, prices: Floats, mode: Record, response: Record
) -> None:
    """Add share × −d(use)/d(prices) to the lower triangle. It steers Newton, and proves nothing."""
    weight, slope = response.share * response.sinr_per_cost, response.power_per_sinr
    hessian[_PRIMARY, _PRIMARY] += weight * mode.f**2
    hessian[_SECONDARY, _PRIMARY] += weight * mode.f * slope
    hessian[_SECONDARY, _SECONDARY] += weight * slope**2 + response.share * response.power_per_price
    floor, rate_per_sinr = _FIRST_FLOOR + mode.pu, 0.0
    if response.sinr < mode.floor_sinr:
        rate_per_sinr = mode.bits_per_nat / (1 + response.sinr)
        hessian[floor, _PRIMARY] -= weight * rate_per_sinr * mode.f
        hessian[floor, _SECONDARY] -= weight * rate_per_sinr * slope
        hessian[floor, floor] += weight * rate_per_sinr**2
    if mode.su_priced and response.su_power > 0:
        # At a peak, the SU's rate changes by what leaves the earnings unchanged.
        (terms, reward), su_floor = offer(rows, mode, prices), _su_row(rows, mode)
        paid = mode.pu_weight / (1 + response.sinr) + reward * rate_per_sinr / mode.bits_per_nat
        su_per_sinr = (
            (terms.primary_cost + terms.price * slope - paid) * mode.bits_per_nat / terms.m
        )
        su_per_power = terms.price * mode.bits_per_nat / terms.m
        spread = response.share * response.power_per_price
        hessian[su_floor, _PRIMARY] -= weight * su_per_sinr * mode.f
        hessian[su_floor, _SECONDARY] -= weight * su_per_sinr * slope + spread * su_per_power
        hessian[su_floor, floor] += weight * su_per_sinr * rate_per_sinr
        hessian[su_floor, su_floor] += weight * su_per_sinr**2 + spread * su_per_power**2


@inlined
def is_budget(row: int) -> bool:
    return row < _FIRST_FLOOR


@inlined
def lowest_price(rows: Rows, prices: Floats, row: int) -> float:
    """How low one step may take a price."""
    if not is_budget(row):
        return 0.0
    charged = charge(rows.demands.tariff, True, row == _PRIMARY, row == _SECONDARY)
    return max((prices[row] + charged) / MAX_FALL - charged, MIN_PRICE)


@step
def scale_of_earnings(demands: Demands, prices: Floats) -> float:
    """What both whole budgets cost. Under a tariff they may be slack, so more is counted."""
    scale, tariff = prices[_PRIMARY] + prices[_SECONDARY], demands.tariff
    if tariff.per_watt:
        scale += tariff.per_watt * tariff.circuit_power_w
        for u in range(len(demands.floors)):
            scale += prices[_FIRST_FLOOR + u] * demands.floors[u]
    return scale


@allocating
def first_prices(modes: Table, demands: Demands, n_counts: int) -> Floats:
    """Water-filling's prices at high SNR, lowered to where the best link is worth using.

    The users of max-min get equal rewards, as if a subcarrier carried 10 bit/s/Hz.
    """
    prices = np.zeros(_FIRST_FLOOR + len(demands.floors) + n_counts)
    n_subcarriers, n_equals = modes[-1].subcarrier + 1, len(demands.floors) * demands.max_min
    reward = 0.5 / math.sqrt(10 * n_subcarriers * n_equals) if n_equals else 0.0
    for u in range(n_equals):
        prices[_FIRST_FLOOR + u] = reward
    primary = secondary = 0.0
    for mode in modes:
        if mode.f:
            primary = max(primary, (mode.pu_weight + reward) / mode.f)
        if mode.h:
            secondary = max(secondary, (mode.pu_weight + reward) / mode.h)
        secondary = max(secondary, (mode.su_weight + reward * mode.su_priced) / mode.g)
    largest_weight = reward if n_equals else 1.0
    prices[_PRIMARY] = max(min(primary / 2, n_subcarriers * 1.2 * largest_weight), MIN_PRICE)
    prices[_SECONDARY] = max(min(secondary / 2, n_subcarriers * 0.2 * largest_weight), MIN_PRICE)
    if demands.tariff.least_power:
        _reward_floors(modes, demands, prices[_FIRST_FLOOR:])
    return prices


@step
def _reward_floors(modes: Table, demands: Demands, rewards: Floats) -> None:
    """What each user's last bit would cost, on an equal share of subcarriers like its best."""
    floors, n_pus, _, _, tariff = demands
    per_subcarrier = 0.0
    for u in range(len(floors)):
        per_subcarrier += (floors[u] > 0) / (modes[-1].subcarrier + 1)
        rewards[u] = charge(tariff, False, 1.0, 1.0) / floors[u] if floors[u] else 0.0
    for mode in modes:
        to_pu = mode.pu + 0, mode.f, mode.h, mode.f > 0  # + 0 widens it, as the SU's sum is
        for u, f, h, is_served in (to_pu, (n_pus + mode.su, 0.0, mode.g, mode.su_priced)):
            if is_served:
                nats = floors[u] * min(per_subcarrier, 1.0) / mode.bits_per_nat
                per_nat = charge(tariff, mode.kind != DIRECT, f, h) * math.exp(nats)
                rewards[u] = min(rewards[u], per_nat / mode.bits_per_nat)
