"""SU floors under polyblock, SCA and the greedy choice, and the settings that they refuse."""

import functools
import math
import re

import numpy as np
import pytest

from ccrnoma import Allocation, Channels, Problem, Scenario, audit, solve
from ccrnoma_book.greedy import greedy
from tests.su_floor_cases import optimum, random_problem

pytestmark = pytest.mark.filterwarnings("error")
HEURISTICS = ("tuned", "paper", "greedy")
every_method = pytest.mark.parametrize("method", ["polyblock", *HEURISTICS])
SLACK = 2e-5  # the enumeration's own tolerance
HEARD = [{"sic": False}, {"sic_residual": 0.01}, {"sic_residual": 0.3}, {"sic_residual": 1.0}]


def polyblock(problem, **options):
    return solve(problem, method="polyblock", time_limit_s=None, **options)


def found_by(method, problem):
    """The audit of a method's allocation, or None if it has none."""
    if method == "greedy":
        allocation = greedy(problem)
    elif method == "polyblock":
        allocation = polyblock(problem).allocation
    else:
        solution = solve(problem, method="sca", variant=method, time_limit_s=None)
        assert solution.upper_bound is None and solution.status in ("feasible", "unknown")
        allocation = solution.allocation
    report = allocation and audit(problem, allocation)
    assert report is None or report.ok
    return report


@functools.cache
def case(seed, sizes):
    problem = random_problem(seed, sizes)
    return problem, optimum(problem)


def one_subcarrier(**settings):
    """SU 0 beats SU 1 in gain, and SU 2 is too weak to cancel the PU's signal."""
    channels = Channels(direct=[[5]], feeder=[100], relay_pu=[[1]], relay_su=[[100, 10, 0.5]])
    return Problem(channels, **settings)


@pytest.mark.parametrize("seed", range(30))
def test_polyblock_brackets_the_enumerated_optimum(seed):
    problem, best = case(seed, (1, 2))
    solution = polyblock(problem, gap=0.05)
    if best is None:
        assert solution.status == "infeasible" and "floor" in solution.message
        return
    assert solution.status == "optimal" and solution.objective <= best + SLACK * max(best, 1)
    for row in solution.history:
        assert best - SLACK * max(best, 1) <= row["upper_bound"] < math.inf


@pytest.mark.parametrize(("method", "least"), [("tuned", 0.99), ("paper", 0.85), ("greedy", 0.9)])
def test_heuristics_find_an_allocation_where_there_is_one(method, least):
    shares = []
    for problem, best in (case(seed, (2, 3)) for seed in range(16)):
        report = found_by(method, problem)
        assert (report is None) == (best is None)
        if report:
            shares.append((report.objective + SLACK) / (best + SLACK))
    assert 8 <= len(shares) < 16
    assert np.mean(shares) >= least and max(shares) <= 1 + SLACK


@every_method
@pytest.mark.parametrize("floor", [1e-30, 1e-12, 1e-6, 2.0])
def test_a_dominated_su_of_no_weight_gets_its_floor(method, floor):
    problem = one_subcarrier(su_weight=[1, 0, 1], su_min_rate=[0, floor, 0])
    su_power = math.expm1(2 * floor * math.log(2)) / 10
    best = math.log2(11 / (1 + su_power))
    report = found_by(method, problem)
    assert report.objective == pytest.approx(best, rel=1e-2 if method == "polyblock" else 1e-5)


@every_method
def test_an_su_is_served_with_no_primary_budget(method):
    problem = one_subcarrier(primary_budget_w=0, min_rate=0, su_min_rate=[0, 1, 0])
    assert found_by(method, problem).su_rates[1] == pytest.approx(math.log2(101) / 2, rel=1e-2)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"su_min_rate": [0, 0, 1e-12]}, "SU 2 cannot reach .* paired with no PU"),
        ({"su_min_rate": [0, 0, 1], "relay_alone": True}, "SU 2 .* paired with no PU"),
        ({"su_min_rate": [1, 0, 0], "allowed_pairs": [[False, True, True]]}, "SU 0 .* no PU"),
        ({"su_min_rate": [0, 4, 0]}, "SU 1 cannot reach .* would get 3.329"),
        ({"su_min_rate": [1, 1, 0]}, "floors of SUs 0, 1 cannot .* subcarrier of its own"),
        ({"su_min_rate": [0, 3, 0]}, "floors of PU 0 and SU 1 cannot all be met"),
    ],
    ids=str,
)
def test_only_polyblock_says_infeasible_and_it_names_the_floors(settings, reason):
    problem = one_subcarrier(**settings)
    solution = polyblock(problem)
    assert solution.status == "infeasible" and re.search(reason, solution.message)
    assert [found_by(method, problem) for method in HEURISTICS] == [None] * 3


def test_without_sic_an_su_that_cannot_cancel_gets_its_floor():
    solution = polyblock(one_subcarrier(sic=False, min_rate=0.1, su_min_rate=[0, 0, 0.1]))
    assert solution.status == "optimal" and solution.allocation.su.tolist() == [2]


@pytest.mark.parametrize("settings", HEARD, ids=str)
@pytest.mark.parametrize("floors", [(0.2, 0.1), (0.1, 1.0), (1.0, 2.0), (1.5, 1.5)])
def test_polyblock_agrees_with_a_grid_when_the_su_hears_the_pu(settings, floors):
    problem = one_subcarrier(min_rate=floors[0], su_min_rate=[0, floors[1], 0], **settings)
    # Raising both powers in proportion helps both users, so the whole budget is spent.
    su_power, residual = np.linspace(0, 10, 100_001), settings.get("sic_residual", 1)
    pu_rate = np.log2(11 / (1 + su_power)) / 2
    su_rate = np.log2(1 + 10 * su_power / (1 + residual * 10 * (10 - su_power))) / 2
    values = (2 * pu_rate + su_rate)[(pu_rate >= floors[0]) & (su_rate >= floors[1])]
    solution = polyblock(problem, gap=2e-3)
    assert solution.status == ("optimal" if len(values) else "infeasible")
    if len(values):
        assert solution.objective - 1e-3 <= values.max() <= solution.upper_bound


@pytest.mark.parametrize("seed", range(20))
def test_polyblock_never_shuts_out_an_allocation_that_just_meets_its_floors(seed):
    rng = np.random.default_rng(seed)
    relay_pu = rng.exponential(size=(2, 2))
    channels = Channels(
        direct=rng.exponential(0.1, (2, 2)),
        feeder=rng.exponential(10, 2),
        relay_pu=relay_pu,
        relay_su=relay_pu.max() + rng.exponential(10, (2, 2)),
    )
    problem = Problem(channels, min_rate=0, su_weight=rng.integers(2, size=2), **HEARD[seed % 4])
    relay_w = 10 * rng.dirichlet(np.ones(4))
    planted = Allocation(
        pu=rng.integers(2, size=2),
        su=rng.integers(2, size=2),
        relayed=[True, True],
        primary_power_w=[5, 5],
        relay_pu_power_w=relay_w[:2],
        relay_su_power_w=relay_w[2:],
    )
    report = audit(problem, planted)
    assert report.ok
    problem = problem.replace(min_rate=report.pu_rates, su_min_rate=report.su_rates)
    assert report.objective <= polyblock(problem, max_iterations=60).upper_bound < math.inf


def test_tuned_sca_keeps_its_quality_when_every_su_has_a_floor():
    problem = Scenario.preset("weak-direct").draw(seed=0)
    free = solve(problem, method="sca", time_limit_s=None)
    floor = free.su_rates.sum() / 4
    assert free.su_rates.min() < floor
    held = solve(problem.replace(su_min_rate=floor), method="sca", time_limit_s=None)
    assert 0.99 * held.history[0]["objective"] <= held.objective < free.objective


@pytest.mark.parametrize("method", ["polyblock", "sca", "greedy"])
@pytest.mark.parametrize("setting", [{"goal": "max-min"}, {"oma": True}, {"sic_residual": 0.1}])
def test_a_refusal_names_the_setting_and_the_method_that_takes_it(method, setting):
    problem, (name,) = one_subcarrier(**setting), setting
    if (method, name) == ("polyblock", "sic_residual"):
        assert polyblock(problem).status == "optimal"
        return
    with pytest.raises(ValueError, match=f"'{method}' does not support {name}: .*method='exact'"):
        greedy(problem) if method == "greedy" else solve(problem, method=method)
