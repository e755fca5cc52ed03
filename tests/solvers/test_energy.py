"""Energy efficiency and least power, against recorded optima, closed forms and the references."""

import math

import numpy as np
import pytest
from scipy.special import lambertw

from benchmarks import stress
from ccrnoma import Channels, Problem, Scenario, audit, load_solution, save_solution, solve
from ccrnoma.cli import main
from ccrnoma.solving import BASELINES
from tests import reference_cases

EFFICIENCY, LEAST = {"goal": "energy-efficiency", "circuit_power_w": 0.5}, {"goal": "min-power"}
SMALL = Scenario.preset("weak-direct", n_subcarriers=6, n_pus=2, n_sus=2, min_rate=3)
both_goals = pytest.mark.parametrize("goal", [EFFICIENCY, LEAST], ids=["efficiency", "least"])


def one_link(direct=0.0, feeder=0.0, relay_pu=0.0, **settings):
    gains = {"direct": [[direct]], "feeder": [feeder], "relay_pu": [[relay_pu]]}
    return Problem(Channels(**gains, relay_su=[[1e30]]), su_weight=0, **settings)


@pytest.mark.parametrize("name", reference_cases.names("energy/*"))
def test_a_recorded_case_is_certified(name):
    problem, expected, _ = reference_cases.load(f"energy/{name}")
    solution = solve(problem, gap=1e-5)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(expected["objective"], rel=1.1e-5)
    assert solution.upper_bound >= expected["objective"] - 1e-6 * abs(expected["objective"])


@pytest.mark.parametrize("gain", [1.0, 1e6, 1e15])
@pytest.mark.parametrize("budget_w", [10, 1e30])
def test_least_power_inverts_the_rate_however_small_it_is(gain, budget_w):
    direct = solve(one_link(gain, min_rate=3, primary_budget_w=budget_w, **LEAST))
    assert direct.status == "optimal" and direct.gap <= 1e-6
    assert -direct.objective == direct.consumed_power_w == pytest.approx(7 / gain, rel=1e-6, abs=0)
    # In half a slot one bit needs an SNR of 3 on each hop, and each hop is on half of the time.
    relayed = solve(one_link(0, gain, 2 * gain, primary_budget_w=budget_w, **LEAST))
    assert relayed.consumed_power_w == pytest.approx((3 + 1.5) / 2 / gain, rel=1e-6, abs=0)


@pytest.mark.parametrize("circuit_w", [1e-9, 1e-3, 1, 30])
def test_the_best_efficiency_of_one_link_is_lamberts(circuit_w):
    gain, changes = 1e4, EFFICIENCY | {"circuit_power_w": circuit_w}
    nats = 1 + lambertw((gain * circuit_w - 1) / math.e).real
    best = 2 * nats / math.log(2) / (circuit_w + math.expm1(nats) / gain)
    solution = solve(one_link(gain, min_rate=0, **changes))
    assert solution.status == "optimal"
    assert solution.objective <= best * (1 + 1e-9) and best <= solution.upper_bound * (1 + 1e-9)
    assert solution.prices.primary_budget_w == 0  # what is left of it is not spent


def test_with_no_floor_the_least_power_is_that_of_the_circuits():
    for circuit_w in (0, 2):
        solution = solve(SMALL.replace(**LEAST, min_rate=0, circuit_power_w=circuit_w).draw())
        assert (solution.status, solution.objective, solution.gap) == ("optimal", -circuit_w, 0)


@pytest.mark.parametrize("build", [Scenario, SMALL.draw().replace, lambda **s: one_link(**s)])
def test_efficiency_needs_a_circuit_power(build):
    with pytest.raises(ValueError, match="needs circuit_power_w above 0"):
        build(goal="energy-efficiency")


@both_goals
@pytest.mark.parametrize("method", ["sca", "polyblock"])
def test_a_method_that_cannot_refuses_by_name(goal, method):
    with pytest.raises(ValueError, match=f"{method}' does not support goal"):
        solve(SMALL.replace(**goal).draw(), method=method)


@both_goals
def test_the_edge_of_feasibility_is_proven(goal):
    edge = math.log2(1 + 10 * 50)
    assert solve(one_link(50, min_rate=edge * 0.9999, **goal)).status == "optimal"
    beyond = solve(one_link(50, min_rate=edge * 1.0001, **goal))
    assert beyond.status == "infeasible" and "PU 0" in beyond.message


@pytest.mark.parametrize("method", ["exact", *BASELINES])
@pytest.mark.parametrize("seed", range(6))
def test_each_goal_is_at_least_as_good_as_the_others_by_its_own_measure(method, seed):
    more = [{}, {"su_min_rate": 2}, {"sic_residual": 1e-3}][seed % 3]
    problem = SMALL.replace(**more, circuit_power_w=0.5).draw(seed=seed)
    solutions = [solve(problem.replace(**goal), method=method) for goal in ({}, EFFICIENCY, LEAST)]
    assert {each.status for each in solutions} in ({"optimal"}, {"infeasible"})
    for own in (each for each in solutions if each.allocation):
        for other in solutions:
            assert audit(own.problem, other.allocation).objective <= own.upper_bound


@both_goals
def test_a_search_that_is_stopped_still_has_true_bounds(goal):
    problem = SMALL.replace(**goal, su_min_rate=4, n_subcarriers=12).draw(seed=1)
    best = solve(problem)
    assert best.history[-1]["nodes"] > 2
    for options in ({"max_nodes": 1}, {"max_nodes": 2}, {"gap": 0.1}, {"gap": 1e9}):
        for step in solve(problem, **options).history:
            assert step["upper_bound"] is None or step["upper_bound"] >= best.objective


@both_goals
@pytest.mark.parametrize("setting", ["min_rate", "su_min_rate", "primary_budget_w"])
def test_a_price_is_the_slope_of_the_objective(goal, setting):
    loose = SMALL.replace(**goal, min_rate=9, su_min_rate=12).draw(seed=4)
    spent_w = solve(loose).allocation.primary_power_w.sum()
    problem = loose.replace(primary_budget_w=0.98 * spent_w)
    value, solution = getattr(problem, setting), solve(problem, gap=1e-9)
    moved = solve(problem.replace(**{setting: value * (1 + 1e-5)}), gap=1e-9)
    slope = abs(moved.objective - solution.objective) / 1e-5
    assert 0 < slope == pytest.approx(np.dot(getattr(solution.prices, setting), value), rel=0.02)


@both_goals
@pytest.mark.parametrize("suffix", [".json", ".mat"])
def test_a_solution_is_saved_whole(goal, suffix, tmp_path):
    solution = solve(SMALL.replace(**goal | {"circuit_power_w": 0.25}).draw())
    save_solution(solution, path := tmp_path / f"solution{suffix}")
    assert load_solution(path) == solution


def test_the_command_line_shows_least_power_in_watts(capsys):
    watts = solve(Scenario(**LEAST).draw()).consumed_power_w
    assert main(["solve", "--preset", "table-1", "--seed", "0", "--set", "goal=min-power"]) == 0
    assert f"Consumed     {watts:.8g} W" in capsys.readouterr().out


@pytest.mark.parametrize("regime", range(7))
def test_a_sample_of_the_stress_run(regime):
    run = stress.RUNS["energy"]
    firsts = regime * sum(run.shares.values()) + np.cumsum([0, *run.shares.values()])[:-1]
    seeds = [int(seed) for kind, seed in zip(run.shares, firsts, strict=True) if kind[0] != "SCIP"]
    comparisons = [stress.check(seed, "energy").comparison for seed in seeds]
    assert "WRONG" not in comparisons
    assert comparisons.count("agrees") >= len(seeds) - 2


def test_the_stress_run_sees_a_wrong_bound_on_a_tiny_power():
    solution = solve(one_link(1e15, **LEAST))
    assert stress.compare(solution, -1e-15) == "agrees"
    assert stress.compare(solution, -0.999e-15) == "WRONG"
    assert stress.compare(solution, -1.001e-15) == "reference found less"
