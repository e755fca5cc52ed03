"""Achievable rates in bit/s/Hz, from powers alone. The audit uses these; no solver does."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ccrnoma._checks import Floats, Ints
from ccrnoma.allocation import Allocation
from ccrnoma.problem import Problem


class SubcarrierRates(NamedTuple):
    """Rates on each subcarrier, each of shape (N,)."""

    pu: Floats
    su: Floats
    feeder: Floats


def capacity(snr: ArrayLike) -> Floats:
    """log2(1 + snr), accurate at low SNR too."""
    return np.log1p(snr) / math.log(2)


def half_slot_rate(gain: ArrayLike, power_w: ArrayLike, interferer_w: ArrayLike = 0.0) -> Floats:
    """½ log2(1 + p·gain / (1 + p'·gain)), where p' is the superposed signal left uncancelled."""
    return 0.5 * capacity(np.multiply(power_w, gain) / (1 + np.multiply(interferer_w, gain)))


def subcarrier_rates(problem: Problem, allocation: Allocation) -> SubcarrierRates:
    """What each subcarrier delivers. A relayed PU gets the lesser of its two hops (C1)."""
    channels, a = problem.channels, allocation
    feeder = half_slot_rate(channels.feeder, a.primary_power_w) * a.relayed
    second_hop = half_slot_rate(
        _gain_of(channels.relay_pu, a.pu), a.relay_pu_power_w, a.relay_su_power_w
    )
    direct = capacity(a.primary_power_w * _gain_of(channels.direct, a.pu))
    su = half_slot_rate(
        _gain_of(channels.relay_su, a.su),
        a.relay_su_power_w,
        0.0 if problem.sic else a.relay_pu_power_w,
    )
    pu = np.where(a.relayed, np.minimum(feeder, second_hop), direct)
    return SubcarrierRates(pu=pu, su=su * a.relayed, feeder=feeder)


def per_user_rates(users: Ints, rates: Floats, n_users: int) -> Floats:
    """Sum subcarrier rates by user; entries of user -1 are dropped."""
    return np.bincount(users + 1, weights=rates, minlength=n_users + 1)[1:].astype(np.float64)


def _gain_of(gains: Floats, users: Ints) -> Floats:
    if gains.shape[1] == 0:
        return np.zeros(len(users))
    return gains[np.arange(len(users)), users] * (users >= 0)
