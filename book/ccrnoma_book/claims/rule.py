"""The rule that turns an interval into a verdict, and the paper's words as numbers."""

import math
from collections.abc import Iterable
from typing import NamedTuple

HOLDS, TRIVIAL, AT_LIMIT = "holds", "trivial", "at the limit"
UNDECIDED, FAILS = "undecided", "fails"
VERDICTS = HOLDS, TRIVIAL, AT_LIMIT, UNDECIDED, FAILS

ROUGHLY = 0.25  # "roughly x" is within this share of x
CONSIDERABLE = 0.10  # "considerably", "substantially"; a "marginal" gain is below it
CLOSE = 0.02  # "closely approaches", "similar": how far a curve may be from the optimum's
VISIBLE = 0.01  # the least change that counts as a rise or a fall
# An interval that holds a limit and is narrower than this puts the value at that limit.
NARROW = VISIBLE


class Estimate(NamedTuple):
    """A value and its 95% interval. NaN where the drops cannot give one."""

    value: float
    low: float
    high: float

    def text(self, unit: str = "%") -> str:
        """A change, such as ``+12.7% (+9.5 to +15.9)``, or with the unit "share" ``99.7% (…)``."""
        if math.isnan(self.value):
            return "not measurable on these drops"
        size = abs(100 * self.value)
        spec = "z.1f" if unit == "share" else f"+z.{0 if size >= 100 else 1 + (size < 1)}f"
        value, low, high = (format(100 * x, spec).replace("-", "−") for x in self)
        return f"{value}%" + ("" if math.isnan(self.low) else f" ({low} to {high})")

    def brief(self, unit: str = "%") -> str:
        """The same digits, without the interval."""
        return self.text(unit).partition(" (")[0]


class Check(NamedTuple):
    """An estimate, and the range from ``least`` to ``most`` in which a claim puts it.

    ``direct_only`` is the same estimate with no relay in place of the scheme under test. If that
    is in the range as well, the check says nothing about the scheme.
    """

    what: str
    estimate: Estimate
    least: float = -math.inf
    most: float = math.inf
    unit: str = "%"
    direct_only: Estimate | None = None

    @property
    def verdict(self) -> str:
        _, low, high = self.estimate
        if self.least <= low and high <= self.most:
            needs_no_relay = self.direct_only and self.least <= self.direct_only.value <= self.most
            return TRIVIAL if needs_no_relay else HOLDS
        if high < self.least or low > self.most:
            return FAILS
        return AT_LIMIT if high - low < NARROW else UNDECIDED


def deciding(checks: Iterable[Check]) -> Check:
    """The check that gives a claim its verdict. A claim is trivial only if all its checks are."""
    order = FAILS, UNDECIDED, AT_LIMIT, HOLDS, TRIVIAL
    return min(checks, key=lambda check: order.index(check.verdict))
