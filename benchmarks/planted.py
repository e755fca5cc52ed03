"""Problems whose optimum is known, at any size, made with no solver code.

Choose prices, let each subcarrier take what earns most on a fine grid, and set the budgets and
the priced floors to what those choices use. No other allocation can then do better. Such a problem
has no duality gap, so it tests the bound and not the search.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from benchmarks.reference_model import (
    earnings_of,
    leakage,
    modes_of,
    of_all_users,
    refuse_unknown,
    with_floors,
)
from ccrnoma import Allocation, Channels, Problem, audit
from ccrnoma.model.channels import LINKS
from ccrnoma.model.checks import Floats

N_POINTS = 64  # of the PU's rate; a pair's earnings have several peaks, and each is refined
N_CUTS = 32  # of a golden-section search: the place is then good to 2e-7, the value to its square
GOLDEN = (math.sqrt(5) - 1) / 2
MOST_TOP_UP = 8.0  # bit/s/Hz on one added subcarrier


class Offer(NamedTuple):
    """One mode at given prices. A gain is in SNR per unit of money, and pay is per nat."""

    pu_pay: float
    su_pay: float
    first_hop: float
    second_hop: float
    su_gain: float
    leak: float
    oma: bool


class Response(NamedTuple):
    """What a mode earns at best, and the money that it spends on each signal."""

    earnings: float
    q: float
    p_pu: float
    p_su: float
    pu_time_share: float


def plant(
    template: Problem, per_bit: Floats, per_watt: Floats, *, slack: float = 0.5
) -> tuple[Problem, Allocation]:
    """The template with new budgets and floors, and its optimal allocation.

    Args:
        template: Gives the channels, weights and rules. Its goal must be the sum rate.
        per_bit: Each user's pay, the PUs' first. A user paid more than its weight gets a floor
            that binds.
        per_watt: The prices of primary and secondary power.
        slack: Any other user with a floor in the template gets one this share below its rate.
    """
    refuse_unknown(template, "planting", also=("goal",))
    weights, floors = of_all_users(template)
    if np.any(per_bit < weights):
        raise ValueError("per_bit must be at least each user's weight")
    problem, allocation, rates = _respond(template, per_bit, per_watt)
    floors = rates * np.where(per_bit > weights, 1, (1 - slack) * (floors > 0))
    return with_floors(problem, floors), allocation


def plant_max_min(
    template: Problem, per_bit: Floats, per_watt: Floats, *, quantile: float = 1.0
) -> tuple[Problem, Allocation]:
    """A max-min problem and its optimal allocation. Every user must be paid.

    The optimum is this quantile of the users' rates. A user above it gets its rate as a floor.
    One below it gets further subcarriers of its own, just strong enough to make up the difference.
    """
    refuse_unknown(template, "planting")
    _, _, rates = _respond(template, per_bit, per_watt)
    level = np.quantile(rates, quantile, method="lower")
    topped_up = _with_top_ups(template, np.maximum(level - rates, 0), per_bit, per_watt)
    problem, allocation, _ = _respond(topped_up, per_bit, per_watt)
    return with_floors(problem, rates * (rates > level)).replace(goal="max-min"), allocation


def plant_energy(
    template: Problem, per_bit: Floats, per_watt: Floats, eta: float
) -> tuple[Problem, Allocation]:
    """A problem of the template's energy goal, and its optimal allocation.

    ``eta`` is the price of a consumed watt, and the best efficiency. ``per_watt`` includes its
    half, and a station with no more than that gets power to spare. Where the floors cost so much
    that no circuit power gives this efficiency, the allocation is only feasible.
    """
    refuse_unknown(template, "planting")
    weights = earnings_of(template, eta)[0]
    problem, allocation, rates = _respond(template, per_bit, per_watt, eta / 2)
    spare = np.where(per_watt > eta / 2, 1, 5)
    problem = with_floors(problem, rates * (per_bit > weights)).replace(
        primary_budget_w=problem.primary_budget_w * spare[0],
        secondary_budget_w=problem.secondary_budget_w * spare[1],
    )
    radiated_w = audit(problem, allocation).consumed_power_w - problem.circuit_power_w
    if (circuit_w := weights @ rates / eta - radiated_w) > 1e-20:
        problem = problem.replace(circuit_power_w=circuit_w)
    return problem, allocation


def _respond(
    template: Problem, per_bit: Floats, per_watt: Floats, direct_surcharge: float = 0.0
) -> tuple[Problem, Allocation, Floats]:
    """The problem whose budgets the best responses spend, those responses, and the users' rates."""
    n_pus, rules = template.channels.n_pus, (leakage(template), template.oma)
    for_unit_money = template.replace(
        primary_budget_w=1 / per_watt[0], secondary_budget_w=1 / per_watt[1]
    )
    chosen, direct_discount = [], per_watt[0] / (per_watt[0] + direct_surcharge)
    for n in range(template.channels.n_subcarriers):
        offers = []
        for mode in modes_of(for_unit_money, n):
            pu_pay, su_pay = per_bit[[mode.pu, n_pus + mode.su]] / mode.nats_per_bit
            first_hop = mode.first_hop * (1 if mode.relayed else direct_discount)
            offer = Offer(pu_pay, su_pay, first_hop, mode.second_hop, mode.su_snr, *rules)
            offers.append((_ceiling(offer), offer, mode))
        best = Response(-1, 0, 0, 0, 0), mode
        for ceiling, offer, mode in sorted(offers, reverse=True):
            if ceiling > best[0].earnings < (response := _best_response(offer)).earnings:
                best = response, mode
        chosen.append(best)
    _, q, p_pu, p_su, pu_time_share = np.array([response for response, _ in chosen]).T
    q *= [1 if mode.relayed else direct_discount for _, mode in chosen]
    allocation = Allocation(
        pu=np.array([mode.pu for _, mode in chosen]),
        su=np.array([mode.su for _, mode in chosen]),
        relayed=np.array([mode.relayed for _, mode in chosen]),
        primary_power_w=q / per_watt[0],
        relay_pu_power_w=p_pu / per_watt[1],
        relay_su_power_w=p_su / per_watt[1],
        pu_time_share=pu_time_share if template.oma else None,
    )
    problem = template.replace(
        primary_budget_w=q.sum() / per_watt[0], secondary_budget_w=(p_pu + p_su).sum() / per_watt[1]
    )
    report = audit(problem, allocation)
    return problem, allocation, np.concatenate([report.pu_rates, report.su_rates])


def _ceiling(offer: Offer) -> float:
    """What the two users would earn if each had the subcarrier to itself."""
    hops = offer.first_hop, offer.second_hop
    pu_gain = 1 / sum(1 / hop for hop in hops) if all(hops) else 0.0
    users = (offer.pu_pay, pu_gain), (offer.su_pay, offer.su_gain)
    return sum(pay * (math.log(pay * g) - 1) + 1 / g for pay, g in users if pay * g > 1)


def _with_top_ups(template: Problem, missing: Floats, per_bit: Floats, per_watt: Floats) -> Problem:
    n_pus = template.channels.n_pus
    counts = np.ceil(missing / MOST_TOP_UP).astype(int)
    users = np.repeat(np.arange(len(missing)), counts)
    # Water-filling on a link alone buys ln(pay × gain / price) nats.
    nats_per_bit = np.where(users < n_pus, math.log(2), math.log(4))
    price = np.where(users < n_pus, *per_watt)
    gains = np.zeros((len(users), len(missing)))
    gains[np.arange(len(users)), users] = (
        np.exp(nats_per_bit * missing[users] / counts[users])
        * price
        * nats_per_bit
        / per_bit[users]
    )
    direct, relay_su = np.split(gains, [n_pus], axis=1)
    added = {"direct": direct, "feeder": 0 * price, "relay_pu": 0 * direct, "relay_su": relay_su}
    links = {
        link: np.concatenate([getattr(template.channels, link), added[link]]) for link in LINKS
    }
    pairs = template.allowed_pairs
    if pairs is not None:
        pairs = np.pad(pairs, [(0, len(users)), (0, 0), (0, 0)], constant_values=True)
    return template.replace(channels=Channels(**links), allowed_pairs=pairs)


@njit(cache=True)
def earnings_curve(offer: Offer) -> tuple[Floats, Floats]:
    """A grid of the PU's nats, up to where its power alone costs too much, and the earnings."""
    most = math.log(max(offer.pu_pay * min(offer.first_hop, offer.second_hop), 1.0))
    grid = np.linspace(0, most, N_POINTS)
    return grid, np.array([_best_for_su(offer, nats).earnings for nats in grid])


@njit(cache=True)
def _best_response(offer: Offer) -> Response:
    best = _best_for_su(offer, 0.0)
    grid, curve = earnings_curve(offer)
    for i in range(N_POINTS if grid[-1] else 0):
        before, after = max(i - 1, 0), min(i + 1, N_POINTS - 1)
        if curve[i] >= max(curve[before], curve[after]):
            low, high = grid[before], grid[after]
            for _ in range(N_CUTS):
                left, right = high - GOLDEN * (high - low), low + GOLDEN * (high - low)
                if _best_for_su(offer, left).earnings < _best_for_su(offer, right).earnings:
                    low = left
                else:
                    high = right
            peak = _best_for_su(offer, high)
            if peak.earnings > best.earnings + 1e-14:
                best = peak
    return best


@njit(cache=True)
def _best_for_su(offer: Offer, pu_nats: float) -> Response:
    """At a fixed rate of the PU, the earnings are concave in the SU's power and in its time."""
    best = _earn(offer, pu_nats, 0.0)
    if offer.su_pay * offer.su_gain <= 1:
        return best
    low, high = 0.0, 1.0
    left, right = 1 - GOLDEN, GOLDEN
    at_left, at_right = _earn(offer, pu_nats, left), _earn(offer, pu_nats, right)
    for _ in range(N_CUTS):
        if at_left.earnings < at_right.earnings:
            low, left, at_left = left, right, at_right
            right = low + GOLDEN * (high - low)
            at_right = _earn(offer, pu_nats, right)
        else:
            high, right, at_right = right, left, at_left
            left = high - GOLDEN * (high - low)
            at_left = _earn(offer, pu_nats, left)
    for response in (at_left, _earn(offer, pu_nats, 1.0)):
        if response.earnings > best.earnings + 1e-14:
            best = response
    return best


@njit(cache=True)
def _earn(offer: Offer, pu_nats: float, su_part: float) -> Response:
    """``su_part`` is the SU's share of the time under OMA. Otherwise it sets the SU's power: the
    one that would give it this share of the nats that it buys with the subcarrier to itself.
    """
    nats_alone = math.log(max(offer.su_pay * offer.su_gain, 1.0))
    sinr, tau = math.expm1(pu_nats), 1 - su_part
    q = p_pu = p_su = 0.0
    if offer.oma:
        su_nats = su_part * nats_alone
        if su_nats:
            p_su = su_part * math.expm1(nats_alone) / offer.su_gain
        if pu_nats:
            p_pu = tau * math.expm1(pu_nats / tau) / offer.second_hop if tau else math.inf
    else:
        if nats_alone:
            p_su = math.expm1(su_part * nats_alone) / offer.su_gain
        if pu_nats:
            p_pu = sinr * (p_su + 1 / offer.second_hop)
        su_nats = math.log1p(p_su * offer.su_gain / (1 + offer.leak * p_pu * offer.su_gain))
    if pu_nats:
        q = sinr / offer.first_hop
    earnings = offer.pu_pay * pu_nats + offer.su_pay * su_nats - q - p_pu - p_su
    return Response(earnings, q, p_pu, p_su, tau)
