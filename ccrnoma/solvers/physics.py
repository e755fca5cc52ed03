"""A mode's physics: its rates for given powers, its powers for given rates, its best response.

Powers are shares of their station's budget. f, h and g are 1/F (1/F_ST when relayed), 1/H and
1/G in those units: the power that gives each link an SNR of 1. A direct mode has h = 0. A rate is
``bits_per_nat`` × ln(1 + SINR). ``residual`` is the part of the PU's signal that the SU still
hears: 0 with perfect SIC, 1 without SIC. Under OMA the two are served in turns instead.

SCA and polyblock call these functions on arrays, and the exact method compiles them for numbers,
so they hold only arithmetic that suits both. Those that take ``Terms`` are for numbers alone.
"""

import math
from typing import Any, NamedTuple

Reals = Any  # a number or an array

NEGLIGIBLE_SNR = 1e-100  # at full power. Below it a link is blocked, so f, h and g stay finite
NO_PEAK = -1.0


def bits_per_nat(relayed: Reals) -> Reals:
    """Turns ln(1 + SINR) into bit/s/Hz. Relaying has half the slot."""
    return (1 - 0.5 * relayed) / math.log(2)


def relay_sinrs(
    pu_power: Reals, su_power: Reals, h: Reals, g: Reals, residual: float
) -> tuple[Reals, Reals]:
    """The PU's SINR on the second hop and the SU's. The first hop limits the PU's to q / f."""
    su_hears = g + residual * pu_power if residual else g
    return pu_power / (su_power + h), su_power / su_hears


def pu_powers(sinr: Reals, su_power: Reals, f: Reals, h: Reals) -> tuple[Reals, Reals]:
    """The least q and p_PU that give the PU this SINR. They meet C1 exactly."""
    return sinr * f, sinr * (su_power + h)


def powers(
    sinr: Reals, su_sinr: Reals, f: Reals, h: Reals, g: Reals, residual: float
) -> tuple[Reals, Reals, Reals]:
    """The least q, p_PU and p_SU that give the PU and the SU these SINRs."""
    su_power = su_sinr * g
    if residual:  # each signal is the other's noise, so beyond some point no power is enough
        room = 1 - residual * sinr * su_sinr
        su_power = su_sinr * (g + residual * sinr * h) / (room * (room > 0) + 1e-100)
    primary_power, pu_power = pu_powers(sinr, su_power, f, h)
    return primary_power, pu_power, su_power


def water_filling(alpha: Reals, cost: Reals) -> Reals:
    """The SINR s that maximises α ln(1 + s) − cost·s: the best response with no SU."""
    return alpha / cost - 1


class Terms(NamedTuple):
    """What a mode is offered. With the PU's SINR s and the secondary power P, it earns

        α ln(1 + s) + m ln(1 + SU's SINR) − primary_cost·s − price·P.

    α is passed apart, because the reward for a floor raises it.
    """

    m: float  # the SU's weight per nat, with the reward for its floor
    primary_cost: float  # λ_P f
    price: float  # λ_S
    h: float
    g: float


class Spending(NamedTuple):
    """The secondary power that earns most at a given s, and how it follows s and its price."""

    su_power: float
    power: float  # P = p_PU + p_SU
    power_per_sinr: float  # dP/ds
    power_per_price: float  # −dP/dλ_S


def nats_at(sinr: float) -> float:
    """ln(1 + SINR). Above 1 the plain logarithm is as precise, and far quicker."""
    return math.log(1 + sinr) if sinr > 1 else math.log1p(sinr)


def earnings(
    alpha: float, terms: Terms, sinr: float, spending: Spending, residual: float
) -> tuple[float, float, float]:
    """What the mode earns, and the PU's and the SU's rates in nats."""
    m, primary_cost, price, h, g = terms
    nats, su_power = nats_at(sinr) if sinr > 0 else 0.0, spending.su_power
    earned = alpha * nats - primary_cost * sinr - price * spending.power
    su_nats = 0.0
    if su_power > 0:
        pu_power = pu_powers(sinr, su_power, 0.0, h)[1]
        su_nats = nats_at(relay_sinrs(pu_power, su_power, h, g, residual)[1])
    return earned + m * su_nats, nats, su_nats


def spending_with_sic(terms: Terms, sinr: float) -> Spending:
    """Water-filling in z = x (1 + p_SU / g), up to the level L = m / λ_S."""
    m, _, price, h, g = terms
    x, level = 1 + sinr, m / price
    su_power = max(level / x - g, 0.0)
    if su_power > 0:
        return Spending(su_power, sinr * h + x * su_power, h - g, level / price)
    return Spending(0.0, sinr * h, h, 0.0)


def peak_with_sic(alpha: float, terms: Terms) -> float:
    """The s that earns most, or less than 0 if none pays. The earnings are concave in the rates."""
    m, primary_cost, price, h, g = terms
    x_alone = alpha * (1 / (primary_cost + price * h))
    x_paired = (alpha - m) * (1 / (primary_cost + price * (h - g)))
    return (x_alone if x_alone * g >= m / price else x_paired) - 1


def sinr_per_cost(alpha: float, nat_cost: float, sinr: float, spending: Spending) -> float:
    """−ds/d(primary_cost) at that peak. ``nat_cost`` is what a PU's nat takes from the SU."""
    weight = alpha - nat_cost if spending.su_power > 0 else alpha
    return (1 + sinr) * (1 + sinr) / weight if weight > 0 else 0.0


def spending_without_sic(terms: Terms, sinr: float) -> Spending:
    """T = P + g solves T (1 + s T / (g + s h)) = m / λ_S, or else the SU gets nothing."""
    m, _, price, h, g = terms
    x, level = 1 + sinr, m / price
    heard = g + sinr * h  # by the SU, before it gets any power
    root = math.sqrt(1 + 4 * level * sinr / heard)
    su_power = max(2 * level / (1 + root) - heard, 0.0) / x
    power = sinr * h + x * su_power
    if su_power == 0:
        return Spending(0.0, power, h, 0.0)
    return Spending(su_power, power, -g * ((power + g) / heard) ** 2 / root, level / price / root)


def slope_without_sic(alpha: float, terms: Terms, sinr: float) -> tuple[float, float]:
    """x² φ′(x) and its derivative, where x = 1 + s and φ is what the best spending earns."""
    m, primary_cost, price, h, g = terms
    x, spending = 1 + sinr, spending_without_sic(terms, sinr)
    if spending.su_power == 0:
        cost = primary_cost + price * h
        return x * (alpha - cost * x), alpha - 2 * cost * x
    pu_hears = spending.su_power + h
    su_hears = g + sinr * pu_hears
    beta = m * x * pu_hears / su_hears
    beta_per_sinr = (m * g * spending.power_per_sinr - m * pu_hears**2) / su_hears**2
    return x * (alpha - primary_cost * x) - beta, alpha - 2 * primary_cost * x - beta_per_sinr


def peaks_without_sic(
    alpha: float, terms: Terms, low: float, high: float
) -> tuple[bool, float, float]:
    """The local maxima of φ for s in [low, high].

    x² φ′ is concave, so φ falls, rises and falls again (any of these may be missing). Newton's
    method from the right reaches the last peak or proves that there is none.

    Returns:
        Whether ``low`` is one; the last peak or NO_PEAK; and −ds/d(primary_cost) at that peak.
    """
    sinr = min(water_filling(alpha, terms.primary_cost + terms.price * terms.h), high)
    if sinr <= low:
        return True, NO_PEAK, 0.0
    falls_at_low = slope_without_sic(alpha, terms, low)[0] <= 0
    for _ in range(100):
        slope, bend = slope_without_sic(alpha, terms, sinr)
        if slope >= 0 and sinr == high:
            break
        if bend < 0 and -slope <= -1e-13 * (1 + sinr) * bend:
            return falls_at_low, sinr, -((1 + sinr) ** 2) / bend
        sinr -= slope / bend
        if falls_at_low and (bend >= 0 or sinr <= low):
            return True, NO_PEAK, 0.0
        sinr = min(max(sinr, low), high)
    return falls_at_low, sinr, 0.0
