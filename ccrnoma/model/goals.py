"""A problem's possible goals. The solver, the prices, the labels and the page read them here.

The audit alone does not: it keeps a formula of its own for each, so that it can catch a wrong one.
"""

from typing import Any, NamedTuple

from ccrnoma.model.checks import Floats


class Goal(NamedTuple):
    """What is optimised. Its value is the sum of the terms that it has.

    Attributes:
        label: The value's name, on an axis or in a sentence.
        about: What is asked for, in a few words.
        settings: Those that it uses, of the settings that act only through a goal.
        sense: 1 if the value is maximised, and -1 if it is minimised. A solution's ``objective``
            is the value times this, so that a bound on it is always an upper one.
        weighted_sum: Whether it has the term Σ weight × rate, over all users.
        lowest_rate: Whether it has the term min rate, over all users.
    """

    label: str
    unit: str
    about: str
    settings: tuple[str, ...] = ()
    sense: int = 1
    weighted_sum: bool = False
    lowest_rate: bool = False

    def objective(self, problem: Any, pu_rates: Floats, su_rates: Floats) -> float:
        weighted = problem.pu_weight.dot(pu_rates) + problem.su_weight.dot(su_rates)
        lowest = min(pu_rates.tolist() + su_rates.tolist())
        return float(self.sense * (self.weighted_sum * weighted + self.lowest_rate * lowest))


GOALS = {
    "sum-rate": Goal(
        "Weighted sum rate",
        "bit/s/Hz",
        "the highest weighted sum of rates",
        settings=("pu_weight", "su_weight"),
        weighted_sum=True,
    ),
    "max-min": Goal(
        "Lowest rate of any user",
        "bit/s/Hz",
        "the highest rate that every user gets",
        lowest_rate=True,
    ),
}
