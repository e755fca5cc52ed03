"""The polyblock method on the paper's problem, against SCIP's optima and the exact method."""

import subprocess
import sys

import numpy as np
import pytest

from ccrnoma import Channels, Problem, Scenario, solve
from tests import reference_cases

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def polyblock(problem, **options):
    return solve(problem, method="polyblock", **{"time_limit_s": None, **options})


def corner_value(problem):
    """Every link at once, each with a whole budget: no bound should be above this."""
    c, primary_w, secondary_w = (
        problem.channels,
        problem.primary_budget_w,
        problem.secondary_budget_w,
    )
    pus = np.log2(1 + primary_w * c.direct) + np.log2(1 + secondary_w * c.relay_pu) / 2
    sus = np.log2(1 + secondary_w * c.relay_su) / 2
    return (pus @ problem.pu_weight + sus @ problem.su_weight).sum()


def assert_brackets(solution, optimum, gap=1e-2):
    slack = 2e-5 * max(optimum, 1)  # the references' own tolerance
    assert solution.status == "optimal" and solution.gap <= gap
    assert solution.objective <= optimum + slack
    bounds = [row["upper_bound"] for row in solution.history]
    assert optimum - slack <= min(bounds) <= max(bounds) <= corner_value(solution.problem) + slack
    assert solution.history[-1]["objective"] == pytest.approx(solution.objective, rel=1e-9)


@pytest.mark.parametrize("gap", [1e-2, 2e-3])
@pytest.mark.parametrize("name", reference_cases.names("tiny-*"))
def test_tiny_cases(name, gap):
    problem, with_sic, without_sic = reference_cases.load(name)
    for sic, expected in ((True, with_sic), (False, without_sic)):
        if expected is None:
            continue
        solution = polyblock(problem.replace(sic=sic), gap=gap)
        if expected["status"] == "infeasible":
            assert solution.status == "infeasible" and "floor" in solution.message
        else:
            assert_brackets(solution, expected["objective"], gap)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    n, k, j = rng.choice([1, 2, 2]), rng.choice([1, 2]), rng.choice([0, 1, 2, 2])
    levels = rng.uniform(-6, 15, 4) if seed % 3 == 0 else rng.normal([-1, 1, 0.5, 2.5])

    def sometimes_zero(values):
        return values * (rng.random(np.shape(values)) > 0.1)

    direct, feeder, relay_pu, relay_su = (
        sometimes_zero(10**level * rng.exponential(size=shape))
        for level, shape in zip(levels, [(n, k), n, (n, k), (n, j)], strict=True)
    )
    if j and seed % 7 == 0:
        relay_su[:, 0] = relay_pu[:, 0]
    return Problem(
        Channels(direct=direct, feeder=feeder, relay_pu=relay_pu, relay_su=relay_su),
        primary_budget_w=sometimes_zero(10.0),
        secondary_budget_w=sometimes_zero(10.0),
        min_rate=sometimes_zero(rng.uniform(0, 2, k)) * (np.arange(k) < n),
        pu_weight=sometimes_zero(rng.uniform(0, 3, k)),
        su_weight=sometimes_zero(rng.uniform(0, 3, j)),
        sic=seed % 4 != 1,
        relay_alone=seed % 5 == 2,
        allowed_pairs=rng.random((n, k, j)) > 0.3 if seed % 2 else None,
    )


@pytest.mark.parametrize("seed", range(150))
def test_random_problems_agree_with_the_exact_method(seed):
    problem = random_problem(seed)
    solution, exact = polyblock(problem), solve(problem)
    if exact.status == "infeasible":
        assert solution.status == "infeasible"
    else:
        assert_brackets(solution, exact.objective)


@pytest.mark.parametrize("gain", [1.0, 1e15])
@pytest.mark.parametrize("share, status", [(0.9999, "optimal"), (1.0001, "infeasible")])
def test_a_floor_at_the_water_filling_limit(gain, share, status):
    gains = np.array([gain, 3 * gain])
    level = (10 + (1 / gains).sum()) / 2
    most = np.log2(level * gains).sum() / 2
    channels = Channels(
        direct=np.zeros((2, 1)),
        feeder=100 * gains,
        relay_pu=gains[:, None],
        relay_su=50 * gains[:, None],
    )
    assert polyblock(Problem(channels, min_rate=share * most)).status == status


@pytest.mark.parametrize("gain", [1e-6, 1.0, 1e15])
def test_a_floor_exactly_at_capacity_is_met(gain):
    channels = Channels(direct=[[gain]], feeder=[0], relay_pu=[[0]], relay_su=np.empty((1, 0)))
    capacity = np.log1p(10 * gain) / np.log(2)
    assert_brackets(polyblock(Problem(channels, min_rate=capacity)), 2 * capacity)
    beyond = polyblock(Problem(channels, min_rate=capacity * (1 + 1e-6)))
    assert beyond.status == "infeasible" and "PU 0 cannot reach" in beyond.message


def test_more_pus_than_subcarriers_is_proven_at_once():
    solution = polyblock(Scenario(n_subcarriers=8, n_pus=9).draw(), max_iterations=0)
    assert solution.status == "infeasible" and "subcarrier of its own" in solution.message


def test_a_weaker_su_with_a_larger_weight_is_chosen():
    channels = Channels(direct=[[0]], feeder=[1], relay_pu=[[1]], relay_su=[[100, 10]])
    solution = polyblock(Problem(channels, min_rate=0, pu_weight=0, su_weight=[1, 4]))
    assert_brackets(solution, 2 * np.log2(101))
    assert solution.allocation.su[0] == 1


@pytest.mark.parametrize(
    "limit", [{"max_iterations": 5}, {"time_limit_s": 0.1}, {"max_memory_mb": 0.02}], ids=str
)
def test_the_papers_size_ends_with_honest_bounds(limit):
    problem, expected, _ = reference_cases.load("paper-weak-direct-1")
    solution = polyblock(problem, **limit)
    assert solution.status == "feasible"
    assert solution.objective <= expected["objective"] <= solution.upper_bound
    assert solution.upper_bound <= corner_value(problem)
    assert "limit" in solution.message and "exact" in solution.message


def test_stopping_with_no_point_is_not_a_proof():
    problem, expected, _ = reference_cases.load("tiny-binding-1")
    solution = polyblock(problem, max_iterations=0)
    assert solution.status == "unknown"
    assert expected["objective"] <= solution.upper_bound <= corner_value(problem) * (1 + 1e-12)


def test_a_huge_problem_is_refused():
    with pytest.raises(ValueError, match=r"too large.*exact"):
        polyblock(Scenario(n_subcarriers=3300).draw())


@pytest.mark.parametrize("option", ["max_iterations", "max_memory_mb"])
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=option):
        polyblock(Scenario(n_subcarriers=1).draw(), **{option: -1})


def test_no_other_method_is_loaded():
    script = (
        "import sys, ccrnoma\n"
        "problem = ccrnoma.Scenario(n_subcarriers=2, n_pus=2).draw()\n"
        "print(ccrnoma.solve(problem, method='polyblock').status)\n"
        "shared = [f'ccrnoma.solvers.{name}' for name in ('modes', 'physics', 'support')]\n"
        "methods = (name for name in sys.modules if name.startswith('ccrnoma.solvers.'))\n"
        "print(*{*methods} - {*shared}, *{'numba', 'cvxpy', 'scipy'} & {*sys.modules})"
    )
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert output.split() == ["optimal", "ccrnoma.solvers.polyblock"]
