"""The rule that turns an interval into a verdict, and the paper's words as numbers."""

import math
from collections.abc import Iterable
from typing import NamedTuple

HOLDS, FAILS, UNDECIDED = "holds", "fails", "undecided"

ROUGHLY = 0.25  # "roughly x" is within this share of x
CONSIDERABLE = 0.10  # "considerably", "substantially"; a "marginal" gain is below it
CLOSE = 0.02  # "closely approaches", "similar": the share of the optimum that may be lost
VISIBLE = 0.01  # the least change that counts as a rise or a fall


class Estimate(NamedTuple):
    """A value and its 95% interval. NaN where the drops cannot give one."""

    value: float
    low: float
    high: float

    def text(self, unit: str = "%") -> str:
        """Such as ``+12.7% (+9.5 to +15.9)``."""
        if math.isnan(self.value):
            return "not measurable on these drops"
        scale, suffix = (100, "%") if unit == "%" else (1, f" {unit}")
        digits = 0 if abs(scale * self.value) >= 100 else 1 + (abs(scale * self.value) < 1)
        value, low, high = (f"{scale * x:+z.{digits}f}".replace("-", "−") for x in self)
        return value + suffix + ("" if math.isnan(self.low) else f" ({low} to {high})")


class Check(NamedTuple):
    """An estimate, and the range from ``least`` to ``most`` in which a claim puts it."""

    what: str
    estimate: Estimate
    least: float = -math.inf
    most: float = math.inf
    unit: str = "%"

    @property
    def verdict(self) -> str:
        _, low, high = self.estimate
        if self.least <= low and high <= self.most:
            return HOLDS
        return FAILS if high < self.least or low > self.most else UNDECIDED


def deciding(checks: Iterable[Check]) -> Check:
    """The check that gives a claim its verdict: the first to fail, else the first left open."""
    return min(checks, key=lambda check: (FAILS, UNDECIDED, HOLDS).index(check.verdict))
