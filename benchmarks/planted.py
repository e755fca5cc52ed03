"""Problems without SIC whose optimum is known, at any size, made with no solver code.

Choose prices, let each subcarrier take what earns most on a fine grid, and set the budgets and
the priced floors to what those choices use. No other allocation can then do better. Such a problem
has no duality gap, so it tests the bound and not the search.
"""

import math
from collections.abc import Callable

import numpy as np

from ccrnoma import Allocation, Channels, Problem
from ccrnoma._checks import Floats

N_BANDS = 12  # of the PU's rate, each searched alone, because a pair's earnings have several peaks
MOST_NATS = 12.0  # of either user; far more than any subcarrier buys at these gains and prices


def planted(seed: int, n_subcarriers: int, n_users: int) -> tuple[Problem, Allocation]:
    """A problem with this many PUs and SUs, and its optimal allocation."""
    rng, shape = np.random.default_rng(seed), (n_subcarriers, n_users)
    # A weak feeder and strong relay links make it pay, now and then, to send both signals at once.
    levels = 10 ** rng.uniform([-1.5, 0, 1, 1], [0, 1, 3, 2.5], (n_subcarriers, 1, 4))
    direct, feeder, relay_pu, relay_su = (levels * rng.exponential(size=(*shape, 4))).T.mT
    feeder = feeder[:, 0]
    primary_price, secondary_price = rng.uniform(0.2, 0.6, 2)
    pu_weight, su_weight = rng.uniform(1.5, 2, n_users), rng.uniform(0.5, 1, n_users)
    rewards = rng.uniform(0.1, 0.5, n_users) * (np.arange(n_users) % 2 == 0)
    per_bit = pu_weight + rewards

    q_direct = np.maximum(per_bit / (primary_price * math.log(2)) - 1 / direct, 0)
    direct_earnings = per_bit * np.log2(1 + q_direct * direct) - primary_price * q_direct

    # The axes are the subcarrier, the PU, the SU and the band; searches add theirs in front.
    f, h, g = feeder[:, None, None, None], relay_pu[..., None, None], relay_su[:, None, :, None]

    def powers(pu_nats: Floats, su_nats: Floats) -> tuple[Floats, Floats, Floats]:
        """The SU's nats are those that it would get if the PU's signal were off."""
        sinr, p_su = np.expm1(pu_nats), np.expm1(su_nats) / g
        return sinr / f, sinr * (p_su + 1 / h), p_su

    def earnings(pu_nats: Floats, su_nats: Floats) -> Floats:
        q, p_pu, p_su = powers(pu_nats, su_nats)
        su_part = su_weight[:, None] * np.log1p(p_su * g / (1 + p_pu * g))
        gained = (per_bit[:, None, None] * pu_nats + su_part) / math.log(4)
        return gained - primary_price * q - secondary_price * (p_pu + p_su)

    def best_for_su(pu_nats: Floats) -> Floats:
        return _argmax(lambda su_nats: earnings(pu_nats, su_nats), 0 * pu_nats, MOST_NATS)

    width = MOST_NATS / N_BANDS
    bands = np.zeros((*shape, n_users, 1)) + width * np.arange(N_BANDS)
    pu_nats = _argmax(lambda nats: earnings(nats, best_for_su(nats)), bands, width)
    su_nats = best_for_su(pu_nats)
    pair_earnings = earnings(pu_nats, su_nats)

    n, k_direct = np.arange(n_subcarriers), direct_earnings.argmax(axis=1)
    best = pair_earnings.reshape(n_subcarriers, -1).argmax(axis=1)
    k, j, band = np.unravel_index(best, pair_earnings.shape[1:])
    relayed = pair_earnings[n, k, j, band] > direct_earnings[n, k_direct]
    q, p_pu, p_su = (each[n, k, j, band] * relayed for each in powers(pu_nats, su_nats))
    allocation = Allocation(
        pu=np.where(relayed, k, k_direct),
        su=np.where(relayed, j, -1),
        relayed=relayed,
        primary_power_w=np.where(relayed, q, q_direct[n, k_direct]),
        relay_pu_power_w=p_pu,
        relay_su_power_w=p_su,
    )
    direct_bits = np.log2(1 + q_direct * direct)[n, k_direct]
    bits = np.where(relayed, pu_nats[n, k, j, band] / math.log(4), direct_bits)
    pu_rates = (allocation.pu == np.arange(n_users)[:, None]) @ bits
    problem = Problem(
        Channels(direct=direct, feeder=feeder, relay_pu=relay_pu, relay_su=relay_su),
        primary_budget_w=allocation.primary_power_w.sum(),
        secondary_budget_w=(p_pu + p_su).sum(),
        min_rate=np.where(rewards > 0, 1.0, 0.5) * pu_rates,
        pu_weight=pu_weight,
        su_weight=su_weight,
        sic=False,
    )
    return problem, allocation


def _argmax(function: Callable[[Floats], Floats], low: Floats, width: float) -> Floats:
    """Where each entry is largest in [low, low + width], by ever finer grids about the best."""
    best, reach = low + width / 2, width / 2
    while reach > 1e-4:
        points = np.clip(np.linspace(best - reach, best + reach, 7), low, low + width)
        best = np.take_along_axis(points, function(points).argmax(axis=0)[None], axis=0)[0]
        reach /= 3
    return best
