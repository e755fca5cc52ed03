"""A mode's best response to the prices, within its SINR limits and with its rewards capped."""

import math
from typing import NamedTuple

import numpy as np

from ccrnoma._checks import Floats, Ints
from ccrnoma.solvers import physics
from ccrnoma.solvers.exact.compiling import allocating, inlined
from ccrnoma.solvers.exact.rows import prices_for
from ccrnoma.solvers.exact.table import Record, Table
from ccrnoma.solvers.physics import Spending, Terms

RAMP = 1e-9  # the least relative rise of a PU's weight that buys it one more nat

RESPONSE = np.dtype(
    [
        ("mode", np.int64),  # its place in the table
        ("share", np.float64),  # of its subcarrier, under the smoothing
        ("sinr", np.float64),  # the PU's, s
        ("rate", np.float64),  # the PU's, in bit/s/Hz
        ("su_power", np.float64),  # this and the next three as in ``physics.Spending``
        ("power", np.float64),
        ("power_per_sinr", np.float64),
        ("power_per_price", np.float64),
        ("sinr_per_cost", np.float64),  # −ds/d(the cost of s); 0 when s rests on a limit
    ]
)


class Responses(NamedTuple):
    """Every mode's responses to some prices, in the modes' order, with room to spare."""

    records: Table
    earnings: Floats  # of each: its weighted rates, less the price of what it uses
    ends: Ints  # (N,): where each subcarrier's responses end
    best: Floats  # (N,): the most that one of them earns


@allocating
def make_responses(modes: Table) -> Responses:
    room, n_subcarriers = len(modes), modes[-1].subcarrier + 1
    for index in range(len(modes)):
        room += modes[index].interfered
    records, ends = np.empty(room, dtype=RESPONSE), np.empty(n_subcarriers, dtype=np.int64)
    return Responses(records, np.empty(room), ends, np.empty(n_subcarriers))


@inlined
def respond(mode: Record, prices: Floats, out: Responses, at: int) -> int:
    """Write the local maxima of a mode's earnings from place ``at`` on, and return the end.

    There is one, or without SIC up to two. No use of the mode earns more than the best of them.
    The earnings written leave out ``rows.rewards``, for the caller to add.
    """
    primary_price, secondary_price, reward = prices_for(mode, prices)
    terms = Terms(mode.su_weight, primary_price * mode.f, secondary_price, mode.h, mode.g)
    if mode.interfered:
        return _respond_without_sic(mode, terms, reward * mode.bits_per_nat, out, at)
    out.earnings[at] = _respond_with_sic(mode, terms, reward * mode.bits_per_nat, out.records[at])
    return at + 1


@inlined
def _respond_with_sic(mode: Record, terms: Terms, reward: float, out: Record) -> float:
    """Also for a direct mode. The ``reward`` is per nat, and is paid only up to the floor."""
    alpha = mode.pu_weight
    sinr = peak = physics.peak_with_sic(alpha, terms)
    if peak < mode.floor_sinr and reward > 0:
        alpha += reward
        peak = physics.peak_with_sic(alpha, terms)
        sinr = min(peak, mode.floor_sinr)
    sinr = min(sinr, mode.high) if sinr > mode.low else mode.low
    spending = physics.spending_with_sic(terms, sinr)
    earnings, nats = _write(out, mode, terms, sinr, spending)
    if sinr == peak and mode.high > 0:
        out.sinr_per_cost = physics.sinr_per_cost_with_sic(alpha, terms, sinr, spending)

    # Where the PU's rate is nearly free (H close to G, or a strong feeder), it leaps from zero as
    # α passes m, faster than floating point can follow. Report a ramp, but keep the true earnings.
    lead, steepness = mode.pu_weight + reward - terms.m, RAMP * terms.m
    if reward > 0 and 0 < sinr <= mode.floor_sinr and lead < steepness * nats:
        ramp = max(lead, 0.0) / steepness
        x = math.exp(ramp)
        earnings += reward * (nats - ramp)
        out.sinr, out.rate = math.expm1(ramp), ramp * mode.bits_per_nat
        out.su_power, out.power = physics.spending_with_sic(terms, out.sinr)[:2]
        out.sinr_per_cost = x * x / steepness
    return earnings


@inlined
def _respond_without_sic(mode: Record, terms: Terms, reward: float, out: Responses, at: int) -> int:
    # The table cuts such a mode at the floor, so the reward is paid on all of it or on none.
    alpha = mode.pu_weight + (reward if mode.low < mode.floor_sinr else 0.0)
    at_low, peak, sinr_per_cost = physics.peaks_without_sic(alpha, terms, mode.low, mode.high)
    if at_low:
        spending = physics.spending_without_sic(terms, mode.low)
        out.earnings[at] = _write(out.records[at], mode, terms, mode.low, spending)[0]
        at += 1
    if peak != physics.NO_PEAK:
        spending = physics.spending_without_sic(terms, peak)
        out.earnings[at] = _write(out.records[at], mode, terms, peak, spending)[0]
        out.records[at].sinr_per_cost = sinr_per_cost
        at += 1
    return at


@inlined
def _write(
    out: Record, mode: Record, terms: Terms, sinr: float, spending: Spending
) -> tuple[float, float]:
    """Record a response. Returns its earnings before rewards, and the PU's rate in nats."""
    earnings, nats = physics.earnings(mode.pu_weight, terms, sinr, spending, mode.interfered)
    out.sinr, out.rate, out.sinr_per_cost, out.share = sinr, nats * mode.bits_per_nat, 0.0, 0.0
    out.su_power, out.power, out.power_per_sinr, out.power_per_price = spending
    return earnings, nats
