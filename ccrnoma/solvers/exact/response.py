"""A mode's best response to the prices, within its SINR limits and with its rewards capped.

As in the chapter's Proposition 3, α and m are what a nat pays for the PU and for the SU. A nat is
the rate at which ln(1 + SINR) is 1.
"""

import math
from typing import NamedTuple

import numpy as np

from ccrnoma.model.checks import Floats, Ints
from ccrnoma.solvers import physics
from ccrnoma.solvers.exact import residual, turns
from ccrnoma.solvers.exact.ceilings import ceiling, make_memories, remember
from ccrnoma.solvers.exact.compiling import inlined, merged, step
from ccrnoma.solvers.exact.rows import Rows, offer
from ccrnoma.solvers.exact.table import Record, Table
from ccrnoma.solvers.exact.turns import TurnRates
from ccrnoma.solvers.physics import Spending, Terms

LEAST_PAY_RISE = 1e-9  # the relative rise of α that may buy the PU one more nat, at the least
TINY_SINR = 1e-9
MOST_PEAKS = 3  # that are kept of one mode

RESPONSE = np.dtype(
    [
        ("mode", np.int64),  # its place in the table
        ("share", np.float64),  # of its subcarrier, under the smoothing
        ("sinr", np.float64),  # the PU's, s
        ("rate", np.float64),  # the PU's, in bit/s/Hz
        ("su_rate", np.float64),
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
    memories: Table  # one for each mode, or none: see ``ceilings``


@merged
def make_responses(modes: Table) -> Responses:
    room, n_subcarriers = len(modes), modes[-1].subcarrier + 1
    for index in range(len(modes)):
        room += modes[index].interfered * (MOST_PEAKS - 1)
    records, ends = np.empty(room, dtype=RESPONSE), np.empty(n_subcarriers, dtype=np.int64)
    return Responses(records, np.empty(room), ends, np.empty(n_subcarriers), make_memories(modes))


@inlined
def respond(
    mode: Record, index: int, rows: Rows, prices: Floats, least: float, out: Responses, at: int
) -> int:
    """Write the local maxima of a mode's earnings from place ``at`` on, and return the end.

    There is one, or a few if it is interfered. No use of the mode earns more than the best of them.
    If it is sure to earn under ``least``, an idle response with that ceiling may stand for them.
    The earnings written leave out what the PU's floor and the counts pay, for the caller to add.
    """
    terms, reward = offer(rows, mode, prices)
    if mode.interfered:
        # The table cuts such a mode at the floor, so the reward is paid on all of it or on none.
        is_capped = mode.low >= mode.floor_sinr
        alpha = mode.pu_weight + (0.0 if is_capped else reward)
        if not len(out.memories):
            return _respond_interfered(mode, terms, alpha, out, at)
        for_floor = reward * rows.caps[mode.pu] / mode.bits_per_nat if is_capped else 0.0
        out.earnings[at] = ceiling(out.memories[index], alpha, terms) + for_floor
        if out.earnings[at] < least:
            _write(out.records[at], mode, mode.low, 0.0, 0.0, Spending(0.0, 0.0, 0.0, 0.0))
            return at + 1
        end, most = _respond_interfered(mode, terms, alpha, out, at), -math.inf
        for place in range(at, end):
            most = max(most, _earned_at(alpha, mode, out, place))
        remember(out.memories[index], mode, alpha, terms, most)
        return end
    if mode.in_turns:
        out.earnings[at] = _respond_in_turns(mode, terms, reward, out.records[at])
    else:
        out.earnings[at] = _respond_convex(mode, terms, reward, None, out.records[at])
    return at + 1


@inlined
def _respond_interfered(mode: Record, terms: Terms, alpha: float, out: Responses, at: int) -> int:
    if mode.residual < 1:
        return _respond_with_residual(mode, terms, alpha, out, at)
    return _respond_without_sic(mode, terms, alpha, out, at)


@inlined
def _earned_at(alpha: float, mode: Record, out: Responses, place: int) -> float:
    """What a response earns if each of the PU's nats is paid α."""
    reward = (alpha - mode.pu_weight) / mode.bits_per_nat
    return out.earnings[place] + reward * out.records[place].rate


@step
def _respond_in_turns(mode: Record, terms: Terms, reward: float, out: Record) -> float:
    return _respond_convex(mode, terms, reward, turns.best_turn_rates(terms), out)


@inlined
def _respond_convex(
    mode: Record, terms: Terms, reward: float, in_turn: TurnRates | None, out: Record
) -> float:
    """Direct, with SIC, or at these rates in turns. The ``reward`` is paid only up to the floor."""
    alpha = mode.pu_weight
    sinr = peak = _peak(alpha, terms, in_turn)
    if peak < mode.floor_sinr and reward > 0:
        alpha += reward
        peak = _peak(alpha, terms, in_turn)
        sinr = min(peak, mode.floor_sinr)
    sinr = min(sinr, mode.high) if sinr > mode.low else mode.low
    earnings, nats, spending = _write_convex(out, mode, terms, in_turn, sinr)
    nat_cost = terms.m if in_turn is None else turns.nat_cost(terms, in_turn)
    if sinr == peak and mode.high > 0:
        out.sinr_per_cost = physics.sinr_per_cost(alpha, nat_cost, sinr, spending)

    # Where the PU's rate is nearly free (H close to G, or a strong feeder), it leaps from zero as α
    # passes a nat's cost, faster than floating point can follow. So the rate that steers the prices
    # is made to rise gradually. The earnings, and with them the bound, stay the true ones.
    margin, rise_per_nat = mode.pu_weight - nat_cost, LEAST_PAY_RISE * nat_cost
    if (reward > 0 or mode.su_priced) and sinr > 0 and margin < rise_per_nat * nats:
        rewarded = nats if sinr <= mode.floor_sinr else math.log1p(mode.floor_sinr)
        with_reward = mode.pu_weight + reward - nat_cost
        gradual = max(max(margin, 0.0) / rise_per_nat, min(with_reward / rise_per_nat, rewarded))
        if gradual < nats:
            _write_convex(out, mode, terms, in_turn, math.expm1(gradual))
            earnings += reward * (rewarded - min(gradual, rewarded))
            out.sinr_per_cost = (gradual != rewarded) * math.exp(gradual) ** 2 / rise_per_nat
            return earnings
    if reward > 0 and 0 < sinr <= mode.floor_sinr < TINY_SINR and peak < TINY_SINR:
        part = mode.floor_sinr / TINY_SINR  # it leaps to a tiny floor too
        earnings += reward * (nats - _write_convex(out, mode, terms, in_turn, part * peak)[1])
        out.sinr_per_cost = part * physics.sinr_per_cost(alpha, nat_cost, peak, spending)
    return earnings


@inlined
def _peak(alpha: float, terms: Terms, in_turn: TurnRates | None) -> float:
    return (
        physics.peak_with_sic(alpha, terms)
        if in_turn is None
        else turns.peak(alpha, terms, in_turn)
    )


@inlined
def _write_convex(
    out: Record, mode: Record, terms: Terms, in_turn: TurnRates | None, sinr: float
) -> tuple[float, float, Spending]:
    if in_turn is None:
        spending = physics.spending_with_sic(terms, sinr)
        earnings, nats, su_nats = physics.earnings(mode.pu_weight, terms, sinr, spending, 0.0)
    else:
        nats = math.log1p(sinr)
        spending, su_nats = turns.spending(terms, in_turn, sinr, nats)
        cost = terms.primary_cost * sinr + terms.price * spending.power
        earnings = mode.pu_weight * nats + terms.m * su_nats - cost
    _write(out, mode, sinr, nats, su_nats, spending)
    return earnings, nats, spending


@inlined
def _respond_without_sic(mode: Record, terms: Terms, alpha: float, out: Responses, at: int) -> int:
    at_low, peak, sinr_per_cost = physics.peaks_without_sic(alpha, terms, mode.low, mode.high)
    if at_low:
        spending = physics.spending_without_sic(terms, mode.low)
        out.earnings[at] = _write_interfered(out.records[at], mode, terms, mode.low, spending)
        at += 1
    if peak != physics.NO_PEAK:
        spending = physics.spending_without_sic(terms, peak)
        out.earnings[at] = _write_interfered(out.records[at], mode, terms, peak, spending)
        out.records[at].sinr_per_cost = sinr_per_cost
        at += 1
    return at


@step
def _respond_with_residual(
    mode: Record, terms: Terms, alpha: float, out: Responses, at: int
) -> int:
    """Above the peak with no SU the earnings only fall, and where the SU has stopped they are
    concave. The rest is searched."""
    alone = physics.water_filling(alpha, terms.primary_cost + terms.price * terms.h)
    last, stop = max(min(alone, mode.high), mode.low), residual.su_stops_at(terms, mode.residual)
    end, searched_to, rises = at, min(last, stop), True
    if searched_to > mode.low:
        right = residual.probe(alpha, terms, mode.residual, mode.low)
        if right.value >= 0:
            end = _add_peak(mode, terms, alpha, mode.low, 0.0, out, at, end)
        while right.sinr < searched_to:
            left, right = residual.next_crossing(alpha, terms, mode.residual, right, searched_to)
            if left.sinr < right.sinr:
                sinr, per_cost = residual.peak_between(alpha, terms, mode.residual, left, right)
                end = _add_peak(mode, terms, alpha, sinr, per_cost, out, at, end)
        rises = not right.value >= 0
    if rises or last > stop:
        per_cost = (1 + last) ** 2 / alpha if last == alone else 0.0
        end = _add_peak(mode, terms, alpha, last, per_cost, out, at, end)
    return end


@step
def _add_peak(
    mode: Record,
    terms: Terms,
    alpha: float,
    sinr: float,
    sinr_per_cost: float,
    out: Responses,
    first: int,
    end: int,
) -> int:
    """Write a peak at ``end`` and return the new end. With no room, the better of two stays."""
    spending = residual.spending(terms, mode.residual, sinr)
    if end - first == MOST_PEAKS:
        end -= 1
        held = _earned_at(alpha, mode, out, end)
        if held >= physics.earnings(alpha, terms, sinr, spending, mode.residual)[0]:
            return end + 1
    out.earnings[end] = _write_interfered(out.records[end], mode, terms, sinr, spending)
    out.records[end].sinr_per_cost = sinr_per_cost
    return end + 1


@inlined
def _write_interfered(
    out: Record, mode: Record, terms: Terms, sinr: float, spending: Spending
) -> float:
    """Record a response, and return its earnings before rewards."""
    earnings, nats, su_nats = physics.earnings(mode.pu_weight, terms, sinr, spending, mode.residual)
    _write(out, mode, sinr, nats, su_nats, spending)
    return earnings


@inlined
def _write(
    out: Record, mode: Record, sinr: float, nats: float, su_nats: float, spending: Spending
) -> None:
    out.sinr, out.sinr_per_cost, out.share = sinr, 0.0, 0.0
    out.rate, out.su_rate = nats * mode.bits_per_nat, su_nats * mode.bits_per_nat
    out.su_power, out.power, out.power_per_sinr, out.power_per_price = spending
