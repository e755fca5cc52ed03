"""Achievable rates in bit/s/Hz, from powers alone. The audit uses these; no solver does."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ccrnoma.model.allocation import Allocation
from ccrnoma.model.channels import Channels
from ccrnoma.model.checks import Floats, Ints
from ccrnoma.model.problem import Problem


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
    f, h = (gain_of(gains, a.pu) for gains in (channels.direct, channels.relay_pu))
    g, q = gain_of(channels.relay_su, a.su), a.primary_power_w
    pu_snr, su_snr = a.relay_pu_power_w * h, a.relay_su_power_w * g
    if problem.oma:
        tau = np.ones(len(q)) if a.pu_time_share is None else a.pu_time_share
        links = np.array(
            [capacity(q * channels.feeder), _in_a_turn(pu_snr, tau), _in_a_turn(su_snr, 1 - tau)]
        )
    else:
        if uncancelled := problem.sic_residual if problem.sic else 1.0:
            su_snr /= 1 + uncancelled * a.relay_pu_power_w * g
        links = capacity([q * channels.feeder, pu_snr / (1 + a.relay_su_power_w * h), su_snr])
    in_half_a_slot = links * (0.5 * a.relayed)
    feeder, second_hop, su = in_half_a_slot[0], in_half_a_slot[1], in_half_a_slot[2]
    pu = np.where(a.relayed, np.minimum(feeder, second_hop), capacity(q * f))
    return SubcarrierRates(pu=pu, su=su, feeder=feeder)


def delivered_rates(problem: Problem, allocation: Allocation, true: Channels) -> SubcarrierRates:
    """The rates planned on the problem's gains, and zero for a signal that the true gains lose."""
    planned, a = subcarrier_rates(problem, allocation), allocation
    carried = subcarrier_rates(problem._with(channels=true), a)
    su_decodes = carried.su >= planned.su
    if problem.sic and not problem.oma:  # the SU must first decode the PU's signal
        g = gain_of(true.relay_su, a.su)
        su_decodes &= half_slot_rate(g, a.relay_pu_power_w, a.relay_su_power_w) >= planned.pu
    return planned._replace(pu=planned.pu * (carried.pu >= planned.pu), su=planned.su * su_decodes)


def per_user_rates(users: Ints, rates: Floats, n_users: int) -> Floats:
    """Sum subcarrier rates by user; entries of user -1 are dropped."""
    return np.bincount(users + 1, weights=rates, minlength=n_users + 1)[1:].astype(np.float64)


def _in_a_turn(mean_snr: Floats, share: Floats) -> Floats:
    """The rate of a link that has a share of the time, and spends all its energy in it."""
    return share * capacity(mean_snr / np.maximum(share, 1e-100))


def gain_of(gains: Floats, users: Ints) -> Floats:
    """On each subcarrier, the gain of its user; 0 for user -1."""
    if gains.shape[1] == 0:
        return np.zeros(len(users))
    return gains[np.arange(len(users)), users] * (users >= 0)
