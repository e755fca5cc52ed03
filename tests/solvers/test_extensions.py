"""SU floors, imperfect SIC, OMA and max-min: small optima from the references, and properties."""

import math

import numpy as np
import pytest

from benchmarks.cases import ask
from ccrnoma import Scenario, audit, solve

SEEDS = range(6)
RESIDUAL, OMA, NO_SIC = {"sic_residual": 0.01}, {"oma": True}, {"sic": False}
SU_FLOORS, MAX_MIN = {"su_min_rate": (0.5, 1)}, {"goal": "max-min"}


def drop(seed, n_subcarriers=5, **settings):
    """Two PUs and two SUs, on links weak enough for the floors to matter."""
    sizes = {"n_subcarriers": n_subcarriers, "n_pus": 2, "n_sus": 2}
    scenario = Scenario.preset("weak-direct", **sizes, extra_loss_db=10 * (seed % 3), min_rate=0.3)
    return scenario.draw(seed=seed).replace(**settings)


def solved(problem, gap=1e-6, **options):
    """The search is cut short only where it is slow: max-min with an SU that hears the PU."""
    slow = problem.goal == "max-min" and (problem.sic_residual or not problem.sic)
    solution = solve(problem, gap=gap, max_nodes=150 if slow else 5000, **options)
    assert slow or solution.status in ("optimal", "infeasible")
    return solution


def optimum(problem, **options):
    """The least and the most that it can be."""
    solution = solved(problem, **options)
    if solution.status == "infeasible":
        return -math.inf, -math.inf
    return solution.objective, solution.upper_bound


def assert_never_rises(optima):
    """Each row holds one drop's optima. Some must fall, or the setting was never felt."""
    least, most = np.moveaxis(optima, -1, 0)
    assert np.all(least[:, 1:] <= most[:, :-1] * (1 + 1e-7))
    assert np.any((least[:, 1:] > 0) & (most[:, 1:] < 0.99 * least[:, :-1]))


def assert_same(*optima):
    least, most = np.transpose(optima)
    assert least.max() <= most.min() * (1 + 1e-7)


@pytest.mark.parametrize("seed", [1, 3])
@pytest.mark.parametrize(
    ("reference", "n_subcarriers", "settings"),
    [
        ("enumeration", 4, SU_FLOORS),
        ("enumeration", 4, MAX_MIN),
        ("enumeration", 3, OMA),
        ("enumeration", 3, OMA | SU_FLOORS),
        ("enumeration", 3, OMA | MAX_MIN),
        ("SCIP", 1, RESIDUAL | {"min_rate": (0.3, 0), "su_min_rate": (0, 0.5)}),
    ],
    ids=str,
)
def test_a_small_optimum_is_certified(reference, n_subcarriers, settings, seed):
    problem = drop(seed, n_subcarriers, **settings)
    solution, reached = solve(problem, gap=1e-5), ask(reference, problem, scip_cpu_s=8)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(reached, rel=1e-4)
    assert solution.upper_bound >= reached * (1 - 1e-9)


@pytest.mark.parametrize("settings", [{}, SU_FLOORS, MAX_MIN], ids=str)
def test_a_residual_never_helps(settings):
    residuals = (0, 1e-5, 1e-3, 0.1, 1)
    assert_never_rises(
        [[optimum(drop(s, 4, sic_residual=e, **settings)) for e in residuals] for s in SEEDS]
    )


@pytest.mark.parametrize("settings", [{}, RESIDUAL, OMA, NO_SIC, MAX_MIN], ids=str)
def test_a_floor_never_helps(settings):
    floors = ((0, 0), (0, 1e-9), (0, 0.5), (0.5, 2), (1, 8), (8, 8))
    assert_never_rises(
        [[optimum(drop(s, su_min_rate=floor, **settings)) for floor in floors] for s in SEEDS]
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_a_vanishing_residual_gives_the_papers_problem(seed):
    paper = optimum(drop(seed, 16))
    assert optimum(drop(seed, 16, sic_residual=0)) == paper
    assert_same(paper, optimum(drop(seed, 16, sic_residual=1e-18)))


@pytest.mark.parametrize("settings", [{}, SU_FLOORS, MAX_MIN], ids=str)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_full_residual_is_no_sic_on_the_same_pairs(seed, settings):
    problem = drop(seed, 4, **settings)
    no_sic = optimum(problem.replace(sic=False, allowed_pairs=problem.admissible_pairs()))
    assert_same(no_sic, *(optimum(problem.replace(sic_residual=e)) for e in (1, 1 - 1e-9)))


@pytest.mark.parametrize("settings", [{}, SU_FLOORS, MAX_MIN], ids=str)
def test_on_the_same_pairs_noma_never_loses_to_oma(settings):
    problems = [drop(seed, **settings) for seed in SEEDS]
    same_pairs = [problem.replace(allowed_pairs=problem.admissible_pairs()) for problem in problems]
    assert_never_rises([[optimum(each), optimum(each, method="oma")] for each in same_pairs])


@pytest.mark.parametrize("settings", [{}, RESIDUAL, OMA, NO_SIC], ids=str)
@pytest.mark.parametrize("seed", SEEDS)
def test_the_max_min_rate_is_the_highest_floor_that_all_can_share(seed, settings):
    problem = drop(seed, 4 if settings in ({}, OMA) else 3, min_rate=0, **settings)
    fairest = solved(problem.replace(**MAX_MIN))
    assert fairest.objective == min(*fairest.pu_rates, *fairest.su_rates)
    below, above = fairest.objective * 0.999, fairest.upper_bound * 1.001 + 1e-5
    assert solved(problem.replace(min_rate=below, su_min_rate=below), 0.1).status == "optimal"
    assert solved(problem.replace(min_rate=above, su_min_rate=above)).status == "infeasible"


def served(a):
    """Who gets power. The name of a silent partner is a tie, which the search may break any way."""
    pus, sus = np.where(a.primary_power_w > 0, a.pu, -1), np.where(a.relay_su_power_w > 0, a.su, -1)
    return pus.tolist(), sus.tolist(), a.relayed.tolist()


def slopes(solution, name, index):
    """The optimum's slopes below and above a setting; None unless the same users stay optimal."""
    value = np.array(getattr(solution.problem, name))
    step, found = np.zeros_like(value), []
    step[index] = 2e-3 * value[index]
    for sign in (-1, 1):
        moved = solve(
            solution.problem.replace(**{name: (value + sign * step).tolist()}),
            gap=1e-8,
            max_nodes=150,
        )
        if moved.status != "optimal" or served(moved.allocation) != served(solution.allocation):
            return None
        found.append((moved.objective - solution.objective) / (sign * step[index]))
    return found


@pytest.mark.parametrize("settings", [{}, RESIDUAL, OMA, NO_SIC, MAX_MIN, OMA | MAX_MIN], ids=str)
def test_prices_are_the_slopes_of_the_optimum(settings):
    limits = [("primary_budget_w", (), 1), ("secondary_budget_w", (), 1)]
    limits += [(name, user, -1) for name in ("min_rate", "su_min_rate") for user in (0, 1)]
    priced = set()
    for seed, n in [(0, 2), (1, 2), *((seed, 4) for seed in SEEDS)]:
        # One floor on each side above the max-min rate, so that floors bind under either goal.
        problem = drop(seed, n, min_rate=0, su_weight=0.5, pu_weight=(0.1, 2), **settings)
        level, _ = optimum(problem.replace(**MAX_MIN), gap=0.1)
        floors = {
            "min_rate": level * np.r_[1.1, 0.3],
            "su_min_rate": level * np.r_[0.3, 1.1],
        }
        solution = solve(problem.replace(**floors), gap=1e-8, max_nodes=150)
        for name, index, sign in limits if level and solution.status == "optimal" else ():
            if (found := slopes(solution, name, index)) is not None:
                price = sign * np.array(getattr(solution.prices, name))[index]
                size = np.array(getattr(solution.problem, name))[index]
                # A slope is good to the gap over the step. A price is an estimate, held to 0.5%.
                noise = 1e-5 * max(solution.objective, 1) / size + 5e-3 * abs(price)
                assert min(found) - noise <= price <= max(found) + noise, (seed, name, index)
                priced |= {name} if abs(price) > 10 * noise else set()
    assert priced == {name for name, _, _ in limits}


@pytest.mark.parametrize(
    ("method", "settings"),
    [("polyblock", OMA), ("polyblock", MAX_MIN), ("sca", RESIDUAL), ("sca", OMA), ("sca", MAX_MIN)],
    ids=str,
)
def test_a_method_refuses_by_name_what_it_does_not_support(method, settings):
    (name,) = settings
    with pytest.raises(ValueError, match=f"method '{method}' does not support {name}"):
        solve(drop(0, 2, **settings), method=method)


@pytest.mark.parametrize("method", ["no-sic", "random-pairing", "direct-only", "oma"])
def test_a_baseline_keeps_the_floors_and_the_goal(method):
    problem = drop(0, 8, **SU_FLOORS, **MAX_MIN)
    solution = solved(problem, gap=1e-3, method=method)
    assert (solution.status == "infeasible") == (method == "direct-only")
    if solution.allocation is not None:
        assert audit(solution.problem, solution.allocation).slack["su_min_rate"] > -1e-7
        assert solution.objective == min(*solution.pu_rates, *solution.su_rates)
