"""The exact method at the paper's size and above, against planted optima."""

import numpy as np
import pytest

from benchmarks.cases import ask, middle_peaks
from benchmarks.planted import plant, plant_max_min
from benchmarks.reference_model import of_all_users, with_floors
from ccrnoma import Channels, Problem, Scenario, audit, solve

ACCESS = {
    "SIC": {},
    "no SIC": {"sic": False},
    "residual": {"sic_residual": 1e-3},
    "OMA": {"oma": True},
}


def planted(seed, n_subcarriers, n_users, *, su_floors, goal="sum-rate", **settings):
    rng, shape = np.random.default_rng(seed), (n_subcarriers, n_users)
    # A weak feeder and strong relay links make it pay, now and then, to send both signals at once.
    levels = 10 ** rng.uniform([-1.5, 0, 1, 1], [0, 1, 3, 2.5], (n_subcarriers, 1, 4))
    direct, feeder, relay_pu, relay_su = (levels * rng.exponential(size=(*shape, 4))).T.mT
    per_watt = rng.uniform(0.2, 0.6, 2)
    template = Problem(
        Channels(direct=direct, feeder=feeder[:, 0], relay_pu=relay_pu, relay_su=relay_su),
        pu_weight=rng.uniform(1.5, 2, n_users),
        su_weight=rng.uniform(0.5, 1, n_users),
        su_min_rate=float(su_floors),
        **settings,
    )
    weights, floors = of_all_users(template)
    rewards = rng.uniform(0.1, 0.5, 2 * n_users) * floors * (np.arange(2 * n_users) % 2 == 0)
    make = plant_max_min if goal == "max-min" else plant
    return make(template, weights + rewards, per_watt)


def assert_found_and_proven(problem, allocation, gap):
    report, solution = audit(problem, allocation), solve(problem, gap=gap)
    assert report.ok
    assert solution.status == "optimal"
    assert solution.upper_bound >= report.objective * (1 - 1e-12)
    assert solution.objective == pytest.approx(report.objective, rel=10 * gap)


def sends_both_signals(allocation):
    return (allocation.relay_pu_power_w > 1e-9) & (allocation.relay_su_power_w > 1e-9)


@pytest.mark.parametrize(
    ("seed", "n_subcarriers", "n_users"),
    [(0, 32, 3), (1, 32, 3), (2, 32, 3), (3, 32, 5), (4, 256, 2)],
)
def test_without_sic(seed, n_subcarriers, n_users):
    problem, allocation = planted(seed, n_subcarriers, n_users, su_floors=False, sic=False)
    assert_found_and_proven(problem, allocation, 1e-8)
    # The case must reach the part that is not convex: both signals on one subcarrier.
    assert sends_both_signals(allocation).any() and not allocation.relayed.all()


@pytest.mark.parametrize(("seed", "n_subcarriers"), [(0, 32), (1, 32), (2, 128)])
@pytest.mark.parametrize("access", ACCESS)
def test_with_su_floors(access, seed, n_subcarriers):
    problem, allocation = planted(seed, n_subcarriers, 3, su_floors=True, **ACCESS[access])
    assert problem.su_min_rate.any()
    assert sends_both_signals(allocation).any() or access == "no SIC"
    assert_found_and_proven(problem, allocation, 1e-5)


@pytest.mark.parametrize("access", ACCESS)
def test_max_min(access):
    problem, allocation = planted(0, 16, 2, su_floors=False, goal="max-min", **ACCESS[access])
    report = audit(problem, allocation)
    assert np.r_[report.pu_rates, report.su_rates] == pytest.approx(report.objective, rel=1e-6)
    assert_found_and_proven(problem, allocation, 1e-5)


@pytest.mark.parametrize("settings", [{}, {"sic_residual": 1e-3}, {"oma": True}], ids=str)
def test_at_the_papers_gains(settings):
    template = Scenario.preset("weak-direct").draw(seed=1).replace(su_min_rate=1, **settings)
    problem, allocation = plant(template, np.array([2, 2.4, 2, 2.2, 1, 2.5]), np.array([5, 5]))
    assert problem.su_min_rate.any()
    assert_found_and_proven(problem, allocation, 1e-5)


@pytest.mark.parametrize(("seed", "n_subcarriers"), [(0, 1), (1, 1), (2, 1), (4, 8)])
def test_where_the_middle_of_three_peaks_is_the_highest(seed, n_subcarriers):
    problem, allocation = middle_peaks(np.random.default_rng(seed), n_subcarriers)
    assert sends_both_signals(allocation).all()
    assert_found_and_proven(problem, allocation, 1e-5)


@pytest.mark.parametrize(
    ("access", "goal", "reference"),
    [
        ("SIC", "sum-rate", "enumeration"),
        ("SIC", "max-min", "enumeration"),
        ("OMA", "sum-rate", "enumeration"),
        ("OMA", "max-min", "enumeration"),
        ("residual", "sum-rate", "SCIP"),
        ("no SIC", "sum-rate", "SCIP"),
    ],
)
def test_another_reference_reaches_the_planted_optimum_and_no_more(access, goal, reference):
    problem, allocation = planted(0, 2, 1, su_floors=True, goal=goal, **ACCESS[access])
    optimum = audit(problem, allocation).objective
    eased = with_floors(problem, of_all_users(problem)[1] * (1 - 3e-6))  # for their margins
    assert ask(reference, eased, scip_cpu_s=8) == pytest.approx(optimum, rel=3e-5) and optimum > 0.1
