"""The energy goals. One mechanism serves both: a price η on each watt that is radiated.

The search then bounds the weighted sum W less η times the mean radiated power R.

- For least power there are no weights, η is fixed, and −ηR is the objective.
- For efficiency the objective is the ratio W / (c + R) times the circuit power c, and η is the
  cutoff over c. An allocation whose objective is above the cutoff has W − ηR above that objective,
  so any bound on W − ηR bounds it too. Raising η with the cutoff is Dinkelbach's iteration.
"""

from typing import NamedTuple

from ccrnoma.solvers.exact.compiling import inlined
from ccrnoma.solvers.modes import ProblemArrays

# Least power is counted in this part of the budgets, so that their least price is nothing beside it
POWER_UNIT = 1e-50


class Tariff(NamedTuple):
    """What radiated power costs. Under the other goals it is free."""

    per_watt: float  # η
    primary_budget_w: float
    secondary_budget_w: float
    circuit_power_w: float  # 0 unless the goal is efficiency
    least_power: bool


@inlined
def first_tariff(problem: ProblemArrays) -> Tariff:
    primary_w, secondary_w = problem.primary_budget_w, problem.secondary_budget_w
    per_watt = problem.consumed_power / (POWER_UNIT * max(primary_w + secondary_w, POWER_UNIT))
    circuit_w = problem.circuit_power_w * problem.per_watt
    return Tariff(per_watt, primary_w, secondary_w, circuit_w, problem.consumed_power)


@inlined
def tariff_at(tariff: Tariff, cutoff: float) -> Tariff:
    """Dinkelbach's step: a watt must earn what it does in an allocation at the cutoff."""
    _, primary_w, secondary_w, circuit_w, least_power = tariff
    return Tariff(cutoff / circuit_w, primary_w, secondary_w, circuit_w, least_power)


@inlined
def radiated_w(tariff: Tariff, relayed: bool, primary: float, secondary: float) -> float:
    """The mean power of these shares of the budgets. A relayed hop is on for half of the slot."""
    sent_w = primary * tariff.primary_budget_w + secondary * tariff.secondary_budget_w
    return 0.5 * sent_w if relayed else sent_w


@inlined
def charge(tariff: Tariff, relayed: bool, primary: float, secondary: float) -> float:
    return tariff.per_watt * radiated_w(tariff, relayed, primary, secondary)


@inlined
def net_objective(tariff: Tariff, weighted: float, mean_w: float) -> float:
    """Of an allocation with this weighted sum and this radiated power."""
    if tariff.circuit_power_w:
        return weighted * tariff.circuit_power_w / (tariff.circuit_power_w + mean_w)
    return weighted - tariff.per_watt * mean_w
