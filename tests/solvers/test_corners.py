"""Max-min where it is hardest: ties, interference, sharp bends, little memory and great size."""

import numpy as np
import pytest
from scipy.optimize import brentq

from benchmarks import cases
from ccrnoma import Channels, Problem, Scenario, solve
from ccrnoma.solvers import exact
from tests import reference_cases

CROWDED = Scenario.preset("weak-direct", n_pus=6, n_sus=6, goal="max-min")


@pytest.mark.parametrize("name", ["oma", "residual"])
def test_a_tiny_problem_closes(name):
    problem, expected, _ = reference_cases.load(f"corners/{name}")
    solution = solve(problem, time_limit_s=None, max_nodes=20_000)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(expected["objective"], abs=2e-6)


@pytest.mark.parametrize("seed", [*range(24), 64, 172])
def test_no_tiny_problem_in_turns_or_with_a_large_residual_gives_up(seed):
    rng, in_turns = np.random.default_rng(seed), seed % 4 > 0
    scenario = Scenario(
        **{"n_pus": 2, "n_sus": 2, "min_rate": 0, "goal": "max-min", "direct_loss_db": 30},
        n_subcarriers=int(rng.integers(2, 4)),
        direct_blocked=bool(rng.random() < 0.5),
        extra_loss_db=rng.uniform(0, 40),
        primary_budget_w=10 ** rng.uniform(-3, 1),
        secondary_budget_w=10 ** rng.uniform(-3, 1),
        sic_residual=0 if in_turns else rng.choice([0.5, 0.1, 0.01, 1]),
    )
    problem = scenario.draw(seed=seed).replace(oma=in_turns)
    solution = solve(problem, time_limit_s=None, max_nodes=20_000)
    assert solution.status == "optimal"
    if in_turns:
        assert cases.ask("enumeration", problem) <= solution.upper_bound * (1 + 2e-7)


def test_a_pair_that_must_share_a_subcarrier_at_low_rates_closes():
    """PU 0 has the other one. So the pair splits the relay's power until its rates are equal."""
    budget_w, to_pu, to_su = 9.2154, 0.031075, 21.758
    channels = Channels(
        direct=[[11.0, 0.111], [5.19, 0]],
        feeder=[138583.0, 0],
        relay_pu=[[0.4, to_pu], [1.36, 0.06]],
        relay_su=[[to_su], [24.0]],
    )
    budgets = {"primary_budget_w": 0.78034, "secondary_budget_w": budget_w}
    solution = solve(Problem(channels, min_rate=(0, 0.0235), sic=False, goal="max-min", **budgets))

    def sinr(power_w, gain):
        return power_w * gain / (1 + (budget_w - power_w) * gain)

    pu_w = brentq(lambda w: sinr(w, to_pu) - sinr(budget_w - w, to_su), 0, budget_w)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(np.log2(1 + sinr(pu_w, to_pu)) / 2, abs=1e-6)


def test_the_first_allocation_without_sic_is_near_the_best():
    """Plain rounding gives the worst user 7.5 here, and no allocation gives it 18.7."""
    assert solve(CROWDED.draw(seed=100), method="no-sic", max_nodes=1).objective > 18


@pytest.mark.parametrize(
    ("settings", "seed", "method"),
    [
        ({}, 100, "no-sic"),
        ({"direct_loss_db": 0}, 101, "no-sic"),
        ({"sic_residual": 1e-3}, 102, "exact"),
        ({"sic_residual": 1e-3, "direct_loss_db": 0, "n_pus": 5, "n_sus": 5}, 102, "exact"),
    ],
)
def test_users_who_contend_for_subcarriers_close_in_few_nodes(settings, seed, method):
    problem = CROWDED.replace(**settings).draw(seed=seed)
    assert (
        solve(problem, method=method, gap=1e-3, max_nodes=400, time_limit_s=None).status
        == "optimal"
    )


@pytest.mark.parametrize("seed", range(200, 206))
@pytest.mark.parametrize("residual", [0.01, 1])
def test_su_floors_under_interference_get_an_allocation_at_the_root(seed, residual):
    """The shares meet every SU's floor on one subcarrier or two, so rounding must take more."""
    problem = Scenario(n_pus=5, n_sus=5, su_min_rate=1, sic_residual=residual).draw(seed=seed)
    assert solve(problem, max_nodes=1, time_limit_s=None).gap < 0.15


def test_flat_fading_closes():
    problem = CROWDED.replace(delay_spread_s=0).draw(seed=100)
    assert solve(problem, gap=1e-3, max_nodes=1000, time_limit_s=None).status == "optimal"


def test_short_of_memory_the_search_goes_depth_first_and_proves_the_same(monkeypatch):
    problem = reference_cases.load("corners/residual")[0]
    roomy = solve(problem, gap=1e-3)
    monkeypatch.setattr(exact, "MAX_OPEN_BYTES", 200e3)  # about 100 nodes
    cramped = solve(problem, gap=1e-3)
    assert cramped.status == "optimal" and cramped.history != roomy.history
    assert cramped.objective == pytest.approx(roomy.objective, rel=1e-3)
    assert min(step["upper_bound"] for step in cramped.history) >= roomy.objective


@pytest.mark.parametrize("setting", [{"su_min_rate": 1}, {"goal": "max-min"}])
def test_too_many_modes_are_refused_and_a_short_limit_stops_their_listing(setting):
    problem = Scenario(n_subcarriers=4096, n_pus=64, n_sus=64, **setting).draw()
    with pytest.raises(ValueError, match="at most 4,000,000 modes"):
        solve(problem)
    solution = solve(problem, time_limit_s=1)
    assert solution.status == "unknown" and "time limit after 0 nodes" in solution.message
