"""The physics of a pair under OMA, in the terms of ``physics``: the relay serves them in turns.

At given prices each user has a best pace, in nats per unit of time. The SU's is water-filling's,
and decides what time is worth. The PU's is where sending any faster would cost more power than
the time that it frees. So each of the PU's nats has a fixed toll, until the PU has all the time.
"""

import math
from typing import NamedTuple

from ccrnoma.solvers.exact.compiling import inlined, step
from ccrnoma.solvers.physics import Spending, Terms


class Paces(NamedTuple):
    pu: float
    su: float
    pu_snr: float  # within its turn: e^pace − 1
    su_snr: float


@inlined
def _worth_of_time(pace: float, snr: float) -> float:
    """The power, in units of h or g, that a link saves with one more unit of time."""
    return (pace - 1) * snr + pace


@step
def best_paces(terms: Terms) -> Paces:
    su_snr = terms.m / (terms.price * terms.g) - 1
    if not su_snr > 0:
        return Paces(0.0, 0.0, 0.0, 0.0)
    su_pace = math.log1p(su_snr)
    worth = max(_worth_of_time(su_pace, su_snr), 0.0) * terms.g / terms.h
    pace = math.sqrt(2 * worth)
    if worth < 1e-10:  # the series is exact to rounding, and the iteration would not be
        pace *= 1 - pace / 3
    else:
        pace = min(pace, 1 + math.log1p(worth) - math.log1p(math.log1p(worth)))
        for _ in range(50):  # Halley's method, whose error is the cube of its last step
            snr = math.expm1(pace)
            change = (_worth_of_time(pace, snr) - worth) / (pace * (1 + snr))
            pace -= change / (1 - change * (1 + pace) / (2 * pace))
            if abs(change) < 1e-5 * min(pace, 1.0):
                break
    return Paces(pace, su_pace, math.expm1(pace), su_snr)


@inlined
def toll(terms: Terms, paces: Paces) -> float:
    """What one of the PU's nats costs on the second hop, in power and in the SU's time."""
    return terms.price * terms.h * (1 + paces.pu_snr)


@inlined
def peak(alpha: float, terms: Terms, paces: Paces) -> float:
    """The s that earns most, or less than 0 if none pays. The earnings are concave in the rates."""
    x_alone = alpha / (terms.primary_cost + terms.price * terms.h)
    if x_alone >= 1 + paces.pu_snr:
        return x_alone - 1
    return min(x_alone, (alpha - toll(terms, paces)) / terms.primary_cost) - 1


@inlined
def spending(terms: Terms, paces: Paces, sinr: float, nats: float) -> tuple[Spending, float]:
    """The best spending when the PU gets ``nats`` = ln(1 + s), and the SU's nats."""
    m, _, price, h, g = terms
    if nats >= paces.pu:
        return Spending(0.0, sinr * h, h, 0.0), 0.0
    share, pu_power, su_power = nats / paces.pu, h * paces.pu_snr, g * paces.su_snr
    per_sinr = (pu_power - su_power) / (paces.pu * (1 + sinr))
    per_level = 1 - share + share * (paces.su / paces.pu) ** 2 * m / toll(terms, paces)
    power = share * pu_power + (1 - share) * su_power
    spent = Spending((1 - share) * su_power, power, per_sinr, per_level * m / price**2)
    return spent, (1 - share) * paces.su


@step
def best_share(nats: float, su_nats: float, h: float, g: float) -> float:
    """The τ at which these rates need the least power: where time is worth the same to both."""
    if not (nats > 0 and su_nats > 0):
        return 0.0 if su_nats > 0 else 1.0
    low, high = -230.0, 36.0  # of ln(τ / (1 − τ)); above 36, τ would round to 1
    for _ in range(32):
        middle = 0.5 * (low + high)
        odds = math.exp(middle)
        pace, su_pace = nats * (1 + 1 / odds), su_nats * (1 + odds)
        to_pu = h * _worth_of_time(pace, math.expm1(pace))
        wants_more = to_pu > g * _worth_of_time(su_pace, math.expm1(su_pace))
        low, high = (middle, high) if wants_more else (low, middle)
    return 1 / (1 + math.exp(-low))


@inlined
def power_for(nats: float, share: float, unit_power: float) -> float:
    """The mean power that sends these nats in this share of the time. ``unit_power`` is h or g."""
    return share * unit_power * math.expm1(nats / share) if nats > 0 else 0.0


@inlined
def nats_for(power: float, share: float, unit_power: float) -> float:
    return share * math.log1p(power / (share * unit_power)) if power > 0 else 0.0
