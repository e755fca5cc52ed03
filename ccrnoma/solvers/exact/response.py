"""The best use of one option at given prices, in closed form.

With s the PU's SINR, x = 1 + s and P the secondary power, an option is worth

    a ln x + m ln(1 + SU's SINR) − c s − λ P,

where a and m are the weights per nat, c = λ_P f is the primary price of a unit of s, and λ is
the secondary price. A PU's floor price adds to a, but only up to the floor itself: no subcarrier
can contribute more than that, and saying so tightens the bound. The values written here leave
that reward out; the dual adds it.
"""

import math

import numpy as np

from ccrnoma.solvers.exact.compiling import compiled
from ccrnoma.solvers.exact.options import Record

RAMP = 1e-9  # the least relative rise of a PU's weight that buys it one more nat

RESPONSE = np.dtype(
    [
        ("option", np.int64),
        ("value", np.float64),
        ("share", np.float64),  # its weight among its subcarrier's responses
        ("sinr", np.float64),
        ("rate", np.float64),  # the PU's
        ("su_power", np.float64),
        ("power", np.float64),  # P
        # How the response moves with the prices, for Newton's method:
        ("power_per_sinr", np.float64),  # dP/ds
        ("sinr_give", np.float64),  # −1 / (d²value/ds²); 0 when s rests on a limit
        ("power_give", np.float64),  # −dP/dλ at fixed s
    ]
)


@compiled
def respond(option: Record, c: float, price: float, floor_price: float, out: Record) -> None:
    """A direct option, or a relayed one under SIC: concave in the rates."""
    a, bonus = option.pu_weight, floor_price * option.bits_per_nat
    m, h, g = option.su_weight, option.h, option.g
    level = m / price  # the SU's water level; it gets power while x < level / g
    alone, shared = 1 / (c + price * h), 1 / (c + price * (h - g))

    s = (a * alone if a * alone * g >= level else (a - m) * shared) - 1
    wanted = s
    if s < option.enough and bonus > 0:
        a += bonus
        wanted = (a * alone if a * alone * g >= level else (a - m) * shared) - 1
        s = min(wanted, option.enough)
    s = min(s, option.high) if s > option.low else option.low
    if option.high == 0:
        s, wanted = 0.0, -1.0

    x = 1 + s
    su_power = max(level / x - g, 0.0)
    nats = math.log1p(s) if s > 0 else 0.0
    out.sinr, out.rate = s, nats * option.bits_per_nat
    out.su_power, out.power = su_power, s * h + x * su_power
    out.value = option.pu_weight * nats - c * s - price * out.power
    out.power_per_sinr, out.power_give = h, 0.0
    if su_power > 0:
        out.value += m * math.log1p(su_power / g)
        out.power_per_sinr, out.power_give = h - g, level / price
        a -= m
    out.sinr_give = x * x / a if s == wanted and a > 0 else 0.0

    # Where the PU's rate is nearly free (H close to G, or a strong feeder), it leaps from zero as
    # a passes m, faster than floating point can follow. Report a ramp, but keep the true value.
    lead = option.pu_weight + bonus - m
    if bonus > 0 and 0 < s <= option.enough and lead < RAMP * m * nats:
        ramp = max(lead, 0.0) / (RAMP * m)
        x = math.exp(ramp)
        out.value += bonus * (nats - ramp)
        out.sinr, out.rate = math.expm1(ramp), ramp * option.bits_per_nat
        out.su_power = max(level / x - g, 0.0)
        out.power = out.sinr * h + x * out.su_power
        out.sinr_give = x * x / (RAMP * m)


@compiled
def respond_interfered(
    option: Record, c: float, price: float, floor_price: float, first: Record, second: Record
) -> int:
    """Without SIC: write the option's local maxima, and return whether there are 1 or 2."""
    a = option.pu_weight
    if option.low < option.enough:  # such an option lies wholly on one side of the floor
        a += floor_price * option.bits_per_nat

    # The value falls, rises and falls again in s (any of these may be missing), because
    # x²·slope is concave in s. So its maxima are the low end and the last peak, and Newton's
    # method from the right reaches that peak or proves that there is none.
    at_low = _interfered_at(option, option.low, a, c, price, first)[0] <= 0
    s = min(a / (c + price * option.h) - 1, option.high)
    if s <= option.low:
        return 1
    peak = second if at_low else first
    for _ in range(100):
        slope, bend = _interfered_at(option, s, a, c, price, peak)
        if slope >= 0 and s == option.high:
            break
        if bend < 0 and -slope <= -1e-13 * (1 + s) * bend:
            peak.sinr_give = -((1 + s) ** 2) / bend
            break
        s -= slope / bend
        if at_low and (bend >= 0 or s <= option.low):
            return 1
        s = min(max(s, option.low), option.high)
    return 1 + at_low


@compiled
def _interfered_at(
    option: Record, s: float, a: float, c: float, price: float, out: Record
) -> tuple[float, float]:
    """Without SIC, the best SU power at this s. Returns x²·d(value)/ds and its derivative."""
    m, h, g = option.su_weight, option.h, option.g
    x, level = 1 + s, m / price
    floor = g + s * h  # what the SU hears before it gets any power
    root = math.sqrt(1 + 4 * level * s / floor)
    su_power = max(2 * level / (1 + root) - floor, 0.0) / x
    nats = math.log1p(s)
    out.sinr, out.rate, out.sinr_give = s, nats * option.bits_per_nat, 0.0
    out.su_power, out.power = su_power, s * h + x * su_power
    out.value = option.pu_weight * nats - c * s - price * out.power
    if su_power == 0:
        out.power_per_sinr, out.power_give = h, 0.0
        return x * (a - (c + price * h) * x), a - 2 * (c + price * h) * x

    pu_hears = su_power + h
    su_hears = g + s * pu_hears
    out.value += m * math.log1p(su_power / su_hears)
    out.power_per_sinr = -g * ((out.power + g) / floor) ** 2 / root
    out.power_give = level / price / root
    harm = m * x * pu_hears / su_hears
    harm_per_sinr = (m * g * out.power_per_sinr - m * pu_hears**2) / su_hears**2
    return x * (a - c * x) - harm, a - 2 * c * x - harm_per_sinr
