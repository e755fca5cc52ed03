"""Bring an allocation's powers within the budgets."""

import dataclasses
from typing import Any

from ccrnoma.model import checks
from ccrnoma.model.allocation import Allocation
from ccrnoma.model.problem import Problem


def scale_to_budgets(problem: Problem, allocation: Allocation, *, fill: bool = False) -> Allocation:
    """A copy in which a base station that overspends has all its powers scaled onto its budget.

    Powers in single precision miss a budget by about as much as the audit allows, and this mends
    that. It does not mend a floor, and less power can break one.

    Args:
        problem: Gives the two budgets.
        allocation: Its users, modes and time shares are kept.
        fill: Whether a station that spends less than its budget is scaled up to it too.
    """
    checks.instance("problem", problem, Problem)
    checks.instance("allocation", allocation, Allocation)
    fill, scaled = checks.flag("fill", fill), dict[str, Any]()
    for budget_w, names in (
        (problem.primary_budget_w, ("primary_power_w",)),
        (problem.secondary_budget_w, ("relay_pu_power_w", "relay_su_power_w")),
    ):
        used_w = sum(getattr(allocation, name).sum() for name in names)
        if used_w > budget_w or (fill and used_w > 0):
            scaled |= {name: getattr(allocation, name) / used_w * budget_w for name in names}
    return dataclasses.replace(allocation, **scaled)
