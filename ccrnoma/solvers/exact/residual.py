"""The physics of a pair under imperfect SIC, 0 < ε < 1, in the terms of ``physics``.

Let φ(s) be what the best spending earns at the PU's SINR s, let x = 1 + s, let y − 1 be the SU's
SINR, and B = g + ε s h. Then −B x φ′ is

    G = m (h − g)(1 − ε) / y + m g ε y + (a convex quadratic in s),

and φ has a peak wherever G crosses zero upwards. There can be several. y falls with s and is
convex, so the two ends of an interval give limits on G′ within it. Those prove that the interval
holds no crossing or exactly one, or else it is halved. No peak is missed, whatever their number.
"""

import math
from typing import NamedTuple

from ccrnoma.solvers.exact.compiling import inlined, step
from ccrnoma.solvers.physics import Spending, Terms

# An interval this narrow, relative, is not halved. G and G′ both nearly vanish in it, so φ varies
# by about its cube.
NARROWEST = 1e-7


class Probe(NamedTuple):
    """G at one s, and the parts of G′ = rise + fall × pull."""

    sinr: float
    value: float
    rise: float  # grows with s
    fall: float  # −dy/ds; shrinks
    pull: float  # m (h − g)(1 − ε) / y²; grows


@inlined
def _su_link(terms: Terms, residual: float, sinr: float) -> tuple[float, float, float]:
    """B, the SU's best power, and B over all that the SU hears besides its own signal."""
    heard, leak = terms.g + residual * sinr * terms.h, residual * sinr
    level = terms.m / (terms.price * heard * (1 + sinr))
    if level <= 1:
        return heard, 0.0, 1.0
    # Its power over B is the root w of (1 + ε s w)(1 + (1 + ε s) w) = level.
    root = 2 * (level - 1) / (1 + 2 * leak + math.sqrt(1 + 4 * leak * (1 + leak) * level))
    return heard, heard * root, 1 / (1 + leak * root)


@inlined
def spending(terms: Terms, residual: float, sinr: float) -> Spending:
    m, _, price, h, g = terms
    heard, su_power, clear = _su_link(terms, residual, sinr)
    x, y = 1 + sinr, 1 + su_power * clear / heard
    power = sinr * h + x * su_power
    if su_power == 0:
        return Spending(0.0, power, h, 0.0)
    per_level = m / price * clear / (clear / y + 2 * residual * sinr)  # L dy/d(ln L), L = m / λ_S
    per_sinr = per_level * ((h - g) * (1 - residual) / (y * y) - g * residual) / (heard * x)
    return Spending(su_power, power, per_sinr, per_level / (y * price))


@inlined
def su_stops_at(terms: Terms, residual: float) -> float:
    """The s above which the SU gets nothing, so that φ is concave: where B x = m / λ_S."""
    spare, leak = max(terms.m / terms.price - terms.g, 0.0), residual * terms.h
    return 2 * spare / (terms.g + leak + math.sqrt((terms.g + leak) ** 2 + 4 * leak * spare))


@inlined
def probe(alpha: float, terms: Terms, residual: float, sinr: float) -> Probe:
    """For an s up to ``su_stops_at``."""
    m, primary_cost, _, h, g = terms
    heard, su_power, clear = _su_link(terms, residual, sinr)
    su_sinr, x = su_power * clear / heard, 1 + sinr
    over_y, net_weight = 1 / (1 + su_sinr), alpha - primary_cost * x
    value = m * (h + su_sinr * g) * (1 + residual * su_sinr) * over_y - net_weight * heard
    fall = clear * (residual * h * x + heard) / (heard * x) + 2 * residual * su_sinr
    fall /= clear * over_y + 2 * residual * sinr
    rise = primary_cost * heard - residual * (net_weight * h + m * g * fall)
    return Probe(sinr, value, rise, fall, m * (h - g) * (1 - residual) * over_y * over_y)


@step
def next_crossing(
    alpha: float, terms: Terms, residual: float, left: Probe, end: float
) -> tuple[Probe, Probe]:
    """The ends of the first interval right of ``left`` that holds a peak; else ``end`` twice."""
    unit, stride = _unit(terms, residual), 16.0  # the next interval's ratio of s + unit
    while left.sinr < end:
        right = probe(alpha, terms, residual, min((left.sinr + unit) * stride - unit, end))
        if stride > 1 + NARROWEST and _may_hide_a_crossing(left, right):
            stride = math.sqrt((right.sinr + unit) / (left.sinr + unit))
        elif left.value < 0 <= right.value:
            return left, right
        else:
            left, stride = right, min(max(stride * math.sqrt(stride), 1 + NARROWEST), 1e3)
    return left, left


@inlined
def _may_hide_a_crossing(left: Probe, right: Probe) -> bool:
    """Whether G may cross zero more often than the signs at the ends show."""
    least = left.rise + right.fall * left.pull  # of G′
    most = right.rise + left.fall * right.pull
    if not least < 0 < most:
        return False
    width = right.sinr - left.sinr
    if left.value > 0 and right.value > 0:  # could it fall to zero and climb back in this width?
        return left.value / -least + right.value / most <= width
    if left.value < 0 and right.value < 0:
        return -left.value / most + right.value / least <= width
    return True


@step
def peak_between(
    alpha: float, terms: Terms, residual: float, left: Probe, right: Probe
) -> tuple[float, float]:
    """The crossing, by Newton's method within the interval, and −ds/d(primary_cost) there."""
    low, high, at, unit = left.sinr, right.sinr, right, _unit(terms, residual)
    for _ in range(100):
        slope = at.rise + at.fall * at.pull
        sinr = at.sinr - at.value / slope
        if min(abs(sinr - at.sinr), high - low) <= 1e-13 * (at.sinr + unit):
            break
        if not low < sinr < high:
            sinr = 0.5 * (low + high)
        at = probe(alpha, terms, residual, sinr)
        low, high = (sinr, high) if at.value < 0 else (low, sinr)
    heard = terms.g + residual * at.sinr * terms.h
    return at.sinr, heard * (1 + at.sinr) / slope if slope > 0 else 0.0


@inlined
def _unit(terms: Terms, residual: float) -> float:
    """An s below which nothing changes much."""
    return terms.g / (terms.g + residual * (terms.h + terms.m / terms.price))
