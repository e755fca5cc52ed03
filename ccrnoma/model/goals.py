"""A problem's possible goals. The solver, the prices, the labels and the page read them here.

The audit alone does not: it keeps a formula of its own for each, so that it can catch a wrong one.
"""

import math
from dataclasses import dataclass
from typing import Any

from ccrnoma.model.checks import Floats

RATE_UNIT = "bit/s/Hz"


@dataclass(frozen=True)
class Goal:
    """What is optimised. Its value is the sum of the terms that it has.

    Attributes:
        label: The value's name, on an axis or in a sentence.
        about: What is asked for, in a few words.
        settings: Those that it uses, of the settings that act only through a goal.
        sense: 1 if the value is maximised, and -1 if it is minimised. A solution's ``objective``
            is the value times this, so that a bound on it is always an upper one.
        least_scale: A gap is relative to the value, or to this where that is larger.
        weighted_sum: Whether it has the term Σ weight × rate, over all users.
        lowest_rate: Whether it has the term min rate, over all users.
        consumed_power: Whether it has the consumed power as a term.
        per_watt: Whether the sum is divided by the consumed power.
    """

    label: str
    unit: str
    about: str
    settings: tuple[str, ...] = ()
    sense: int = 1
    least_scale: float = 1.0
    weighted_sum: bool = False
    lowest_rate: bool = False
    consumed_power: bool = False
    per_watt: bool = False

    def objective(self, problem: Any, pu_rates: Floats, su_rates: Floats, power_w: float) -> float:
        weighted = problem.pu_weight.dot(pu_rates) + problem.su_weight.dot(su_rates)
        value = self.weighted_sum * weighted + self.consumed_power * power_w
        value += self.lowest_rate * min(pu_rates.tolist() + su_rates.tolist())
        return float(self.sense * value / (power_w if self.per_watt else 1))

    def gap(self, upper_bound: float, objective: float) -> float:
        if scale := max(abs(objective), self.least_scale):
            return (upper_bound - objective) / scale
        return upper_bound and math.copysign(math.inf, upper_bound)


GOALS = {
    "sum-rate": Goal(
        "Weighted sum rate",
        RATE_UNIT,
        "the highest weighted sum of rates",
        settings=("pu_weight", "su_weight"),
        weighted_sum=True,
    ),
    "max-min": Goal(
        "Lowest rate of any user",
        RATE_UNIT,
        "the highest rate that every user gets",
        lowest_rate=True,
    ),
    "energy-efficiency": Goal(
        "Weighted energy efficiency",
        "bit/J/Hz",
        "the highest weighted sum of rates per consumed watt",
        settings=("pu_weight", "su_weight"),
        weighted_sum=True,
        per_watt=True,
    ),
    "min-power": Goal(
        "Consumed power",
        "W",
        "the least consumed power that meets the floors",
        sense=-1,
        least_scale=0.0,  # it can be microwatts
        consumed_power=True,
    ),
}
