"""A goal's definition agrees with the audit's own formula, and is all that the labels need."""

import pandas as pd
import pytest

from ccrnoma import Scenario, audit, solve
from ccrnoma.figures import network, sweeps
from ccrnoma.model.goals import GOALS
from ccrnoma.study import idle

SMALL = Scenario.preset(
    "weak-direct", n_subcarriers=6, n_pus=2, n_sus=2, su_weight=(0.5, 3), circuit_power_w=1
)


@pytest.mark.parametrize("name", GOALS)
def test_the_definition_gives_the_audits_objective_and_the_labels(name):
    goal, solution = GOALS[name], solve(SMALL.replace(goal=name).draw())
    rates = solution.pu_rates, solution.su_rates
    value = goal.objective(solution.problem, *rates, solution.consumed_power_w)
    assert pytest.approx(value, rel=1e-14) == solution.objective != 0
    shown = f"{-value:.4g}" if name == "min-power" else f"{value:.1f}"
    assert f"{goal.label}: {shown} {goal.unit}" in network.status_line(solution)
    title = sweeps.metric_title("objective", table=pd.DataFrame({"goal": [name]}))
    assert title == f"{goal.label} ({goal.unit})"


@pytest.mark.parametrize("name", GOALS)
@pytest.mark.parametrize("setting", sorted({s for goal in GOALS.values() for s in goal.settings}))
def test_a_setting_is_idle_exactly_where_it_leaves_the_optimum_alone(name, setting):
    scenario = SMALL.replace(goal=name)
    before, after = (
        solve(s.draw()).objective for s in (scenario, scenario.replace(**{setting: 7}))
    )
    assert (before == after) == (setting in idle.reasons([scenario]))


def test_the_audit_refuses_a_goal_that_it_has_no_formula_for(monkeypatch):
    solution = solve(SMALL.draw())
    monkeypatch.setitem(GOALS, "later", GOALS["sum-rate"])
    with pytest.raises(ValueError, match="cannot check the goal 'later'"):
        audit(solution.problem.replace(goal="later"), solution.allocation)
