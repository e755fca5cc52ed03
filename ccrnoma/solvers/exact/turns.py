"""The physics of a pair under OMA, in the terms of ``physics``: the relay serves them in turns.

At given prices each user has a best rate within its turn, in nats per unit of time. The SU's is
water-filling's, and decides what time is worth. The PU's is where sending any faster would cost
more power than the time that it frees. So each of the PU's nats has a fixed cost, until the PU has
all the time.
"""

import math
from typing import NamedTuple

from ccrnoma.solvers.exact.compiling import inlined, step
from ccrnoma.solvers.physics import Spending, Terms


class TurnRates(NamedTuple):
    pu: float
    su: float
    pu_snr: float  # within its turn: e^rate − 1
    su_snr: float


@inlined
def _worth_of_time(rate: float, snr: float) -> float:
    """The power, in units of h or g, that a link saves with one more unit of time."""
    return (rate - 1) * snr + rate


@step
def best_turn_rates(terms: Terms) -> TurnRates:
    su_snr = terms.m / (terms.price * terms.g) - 1
    if not su_snr > 0:
        return TurnRates(0.0, 0.0, 0.0, 0.0)
    su_rate = math.log1p(su_snr)
    worth = max(_worth_of_time(su_rate, su_snr), 0.0) * terms.g / terms.h
    rate = math.sqrt(2 * worth)
    if worth < 1e-10:  # the series is exact to rounding, and the iteration would not be
        rate *= 1 - rate / 3
    else:
        rate = min(rate, 1 + math.log1p(worth) - math.log1p(math.log1p(worth)))
        for _ in range(50):  # Halley's method, whose error is the cube of its last step
            snr = math.expm1(rate)
            change = (_worth_of_time(rate, snr) - worth) / (rate * (1 + snr))
            rate -= change / (1 - change * (1 + rate) / (2 * rate))
            if abs(change) < 1e-5 * min(rate, 1.0):
                break
    return TurnRates(rate, su_rate, math.expm1(rate), su_snr)


@inlined
def nat_cost(terms: Terms, in_turn: TurnRates) -> float:
    """What one of the PU's nats costs on the second hop, in power and in the SU's time."""
    return terms.price * terms.h * (1 + in_turn.pu_snr)


@inlined
def peak(alpha: float, terms: Terms, in_turn: TurnRates) -> float:
    """The s that earns most, or less than 0 if none pays. The earnings are concave in the rates."""
    x_alone = alpha / (terms.primary_cost + terms.price * terms.h)
    if x_alone >= 1 + in_turn.pu_snr:
        return x_alone - 1
    return min(x_alone, (alpha - nat_cost(terms, in_turn)) / terms.primary_cost) - 1


@inlined
def spending(terms: Terms, in_turn: TurnRates, sinr: float, nats: float) -> tuple[Spending, float]:
    """The best spending when the PU gets ``nats`` = ln(1 + s), and the SU's nats."""
    m, _, price, h, g = terms
    if nats >= in_turn.pu:
        return Spending(0.0, sinr * h, h, 0.0), 0.0
    share, pu_power, su_power = nats / in_turn.pu, h * in_turn.pu_snr, g * in_turn.su_snr
    per_sinr = (pu_power - su_power) / (in_turn.pu * (1 + sinr))
    per_level = 1 - share + share * (in_turn.su / in_turn.pu) ** 2 * m / nat_cost(terms, in_turn)
    power = share * pu_power + (1 - share) * su_power
    spent = Spending((1 - share) * su_power, power, per_sinr, per_level * m / price**2)
    return spent, (1 - share) * in_turn.su


@step
def best_share(nats: float, su_nats: float, h: float, g: float) -> float:
    """The τ at which these rates need the least power: where time is worth the same to both."""
    if not (nats > 0 and su_nats > 0):
        return 0.0 if su_nats > 0 else 1.0
    low, high = -230.0, 36.0  # of ln(τ / (1 − τ)); above 36, τ would round to 1
    for _ in range(32):
        middle = 0.5 * (low + high)
        odds = math.exp(middle)
        rate, su_rate = nats * (1 + 1 / odds), su_nats * (1 + odds)
        to_pu = h * _worth_of_time(rate, math.expm1(rate))
        wants_more = to_pu > g * _worth_of_time(su_rate, math.expm1(su_rate))
        low, high = (middle, high) if wants_more else (low, middle)
    return 1 / (1 + math.exp(-low))


@inlined
def power_for(nats: float, share: float, unit_power: float) -> float:
    """The mean power that sends these nats in this share of the time. ``unit_power`` is h or g."""
    return share * unit_power * math.expm1(nats / share) if nats > 0 else 0.0


@inlined
def nats_for(power: float, share: float, unit_power: float) -> float:
    return share * math.log1p(power / (share * unit_power)) if power > 0 else 0.0
