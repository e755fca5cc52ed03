"""SCA and the greedy choice, through the public interface."""

import itertools
import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from ccrnoma import Channels, Problem, Scenario, audit, solve
from ccrnoma.solvers.sca import conic, powers, subproblem
from ccrnoma_book import example, sca_quality
from ccrnoma_book.greedy import greedy
from tests import reference_cases

pytestmark = pytest.mark.filterwarnings("error")
both_variants = pytest.mark.parametrize("variant", ["tuned", "paper"])


def sca(problem, variant="tuned", **options):
    return solve(problem, method="sca", variant=variant, **{"time_limit_s": None, **options})


def small(**settings):
    return example.scenario(**settings).draw(seed=example.SEED)


def with_gains(problem, **links):
    gains = {link: getattr(problem.channels, link) for link in reference_cases.LINKS}
    return problem.replace(channels=Channels(**{**gains, **links}))


@pytest.mark.parametrize("name", reference_cases.names())
def test_tuned_variant_on_the_reference_cases(name):
    problem, expected, _ = reference_cases.load(name)
    solution = sca(problem)
    assert solution.upper_bound is None
    if expected["status"] == "infeasible":
        assert (solution.status, solution.allocation) == ("unknown", None)
        return
    assert solution.status == "feasible"
    # With only a few subcarriers, one wrong choice is a large part of the whole.
    least = 0.999 if name.startswith("paper") else 0.9
    assert least <= solution.objective / expected["objective"] <= 1 + 1e-5
    assert expected["objective"] * (1 - 1e-5) <= solution.history[0]["objective"] < math.inf


@pytest.mark.parametrize("name", reference_cases.names("[ts]*-1"))
def test_paper_variant_and_greedy_never_claim_too_much(name):
    problem, expected, _ = reference_cases.load(name)
    solution, chosen = sca(problem, "paper"), greedy(problem)
    if expected["status"] == "infeasible":
        assert (solution.status, chosen) == ("unknown", None)
        return
    report = audit(problem, chosen)
    assert report.ok
    # At the edge of feasibility the paper's variant can miss, and must then say so.
    assert solution.status == "feasible" or ("edge" in name and solution.status == "unknown")
    assert max(solution.objective or 0, report.objective) <= expected["objective"] * (1 + 1e-5)


@pytest.mark.parametrize("preset", ["table-1", "weak-direct"])
@pytest.mark.parametrize(("min_rate", "target"), [(1, 0.999), (32, 0.995)])
def test_quality_target_over_50_drops(preset, min_rate, target):
    recorded = pd.read_csv(sca_quality.QUALITY_TABLE)
    recorded = recorded[(recorded.preset == preset) & (recorded.min_rate == min_rate)]
    scenario, shares = Scenario.preset(preset, min_rate=min_rate), []
    for seed in range(50):
        problem = scenario.draw(seed=seed)
        if (optimum := sca_quality.optimum_bound(problem)) is not None:
            shares.append(sca(problem).objective / optimum)
    assert np.mean(shares) >= target

    # The book's table must be that of this code: python -m benchmarks.sca_quality renews it.
    assert np.mean(shares) == pytest.approx(recorded.sca[:50].mean(), abs=2e-4)
    fresh = sca_quality.measure(scenario, [1000]).iloc[0]
    stored = recorded.set_index("seed").loc[1000]
    for column in ("optimum", *sca_quality.SCHEMES):
        assert fresh[column] == pytest.approx(stored[column], rel=2e-3, nan_ok=True)


@both_variants
def test_water_filling(variant):
    gains = np.array([4.0, 2.0, 0.1])
    channels = Channels(
        direct=gains[:, None], feeder=np.zeros(3), relay_pu=np.zeros((3, 1)), relay_su=[[]] * 3
    )
    allocation = sca(Problem(channels, primary_budget_w=1.25), variant).allocation
    assert allocation.primary_power_w == pytest.approx([0.75, 0.5, 0], abs=1e-3)
    assert allocation.pu.tolist() == [0, 0, -1]


def test_greedy_takes_each_subcarriers_best_user_then_water_fills():
    channels = Channels(
        direct=[[4, 1], [1, 2]], feeder=[0, 0], relay_pu=np.zeros((2, 2)), relay_su=[[], []]
    )
    allocation = greedy(Problem(channels, primary_budget_w=1.25, min_rate=0))
    assert allocation.pu.tolist() == [0, 1]
    assert allocation.primary_power_w == pytest.approx([0.75, 0.5], abs=1e-3)


def edge_cases():
    base = small()
    gains = {link: getattr(base.channels, link) for link in reference_cases.LINKS}
    no_direct = with_gains(base, direct=np.zeros((6, 2)))
    equal = with_gains(base, **{link: np.full(g.shape, 100.0) for link, g in gains.items()})
    return {
        "one of each": small(n_subcarriers=1, n_pus=1, n_sus=1),
        "no SUs": small(n_sus=0),
        "relay alone": small(n_sus=0, relay_alone=True, direct_blocked=True),
        "no direct link": no_direct,
        "no feeder": with_gains(base, feeder=np.zeros(6)),
        "no link": with_gains(no_direct, feeder=np.zeros(6), relay_su=np.zeros((6, 2))).replace(
            min_rate=0
        ),
        "one allowed pair": base.replace(allowed_pairs=[[False, True], [False, False]]),
        "no primary budget": base.replace(primary_budget_w=0, min_rate=0),
        "no secondary budget": base.replace(secondary_budget_w=0),
        "no weights": base.replace(pu_weight=0, su_weight=0),
        "huge weights": base.replace(pu_weight=2e20, su_weight=1e20),
        "tiny floor": base.replace(min_rate=1e-12, pu_weight=[0, 2]),
        "own weights": base.replace(pu_weight=[1, 3], su_weight=[5, 0.5], min_rate=[2, 0]),
        "H equals G": with_gains(base, relay_su=base.channels.relay_pu),
        "equal gains": equal.replace(min_rate=10),
        "more PUs than subcarriers": small(n_subcarriers=2, n_pus=3, min_rate=(1, 0, 1)),
        **{
            f"gains of {gain:g}": with_gains(
                base, **{link: gain * g / g.max() for link, g in gains.items()}
            ).replace(min_rate=min(gain, 1))
            for gain in (1e-6, 1e-3, 1e15)
        },
    }


@pytest.mark.parametrize("name", edge_cases())
def test_edge_cases(name):
    problem = edge_cases()[name]
    optimum = solve(problem, gap=1e-9, max_nodes=2000).objective
    assert sca(problem).objective == pytest.approx(optimum, rel=5e-3)
    report = audit(problem, greedy(problem))
    assert report.ok
    assert 0.5 * optimum <= report.objective <= optimum * (1 + 1e-4)
    paper = sca(problem, "paper")  # it promises no quality: with one subcarrier it gets 37%
    assert paper.status == "feasible"
    assert paper.objective <= optimum * (1 + 1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_random_problems_over_21_decades(seed):
    rng = np.random.default_rng(seed)
    n, k, j = rng.integers([2, 1, 0], [6, 3, 3])
    low, high = [(-6, 15), (-6, -3), (12, 15)][seed % 3]

    def gains(*shape):
        return 10 ** rng.uniform(low, high, shape) * (rng.random(shape) > 0.15)

    channels = Channels(
        direct=gains(n, k), feeder=gains(n), relay_pu=gains(n, k), relay_su=gains(n, j)
    )
    floors = rng.choice([0, 0.1, 0.3], k) * np.log2(1 + channels.direct).sum(axis=0)
    problem = Problem(channels, min_rate=floors, su_weight=rng.uniform(0, 3, j))
    exact, tuned, paper = solve(problem), sca(problem), sca(problem, "paper")
    assert (tuned.allocation is None) == (exact.status == "infeasible")
    for objective in (tuned.objective, paper.objective):
        assert objective is None or objective <= exact.upper_bound * (1 + 1e-6) < math.inf


def test_ties_are_broken_so_that_the_indicators_turn_binary():
    solution = sca(edge_cases()["equal gains"], gap=0)
    assert solution.history[0]["distance_from_binary"] > 0.4
    assert solution.history[-1]["distance_from_binary"] < 1e-3


def test_history_and_message_of_the_tuned_variant():
    solution = sca(small(min_rate=18), rho=0.5)
    assert [row["rho"] for row in solution.history[:4]] == [0, 0.5, 1.5, 4.5]
    for row in solution.history:
        assert row["penalised_objective"] == row["objective"] - row["rho"] * row["penalty"]
    assert "largest indicator" in solution.message
    assert len(sca(small(min_rate=18), max_iterations=2).history) == 2


def test_paper_variant_keeps_table_1s_rho_and_reports_its_rounding():
    solution = sca(small(), "paper")
    rhos = [row["rho"] for row in solution.history]
    assert rhos == pytest.approx([10 * math.log2(1 + 10 / 1e-14)] * len(rhos))
    assert solution.history[-1]["modes_per_subcarrier"] > 2
    assert "largest weighted rate, reassigned 1 subcarrier to meet" in solution.message


@both_variants
def test_a_failed_subproblem_keeps_the_last_good_point(variant, monkeypatch):
    problem, calls = small(min_rate=18), itertools.count()
    two_steps = sca(problem, variant, max_iterations=2)
    monkeypatch.setattr(
        subproblem,
        "solve_conic",
        lambda *args: conic.solve_conic(*args) if next(calls) < 2 else "failed",
    )
    solution = sca(problem, variant)
    assert solution.message.startswith("The conic solver failed after 2 iterations")
    assert solution.allocation is not None
    assert solution.allocation == two_steps.allocation


def test_a_failed_power_allocation_keeps_the_choice(monkeypatch):
    monkeypatch.setattr(powers, "solve_conic", lambda *_: "failed")
    solution = sca(small())
    assert solution.status == "feasible"
    assert "left the powers unoptimised" in solution.message


def test_a_stalled_solve_is_retried(monkeypatch):
    expected = sca(small()).objective
    monkeypatch.setattr(conic, "ATTEMPTS", ({"max_iter": 1}, {}))
    solution = sca(small())
    assert solution.history
    assert solution.objective == pytest.approx(expected, rel=1e-6)


@both_variants
def test_with_no_time_the_start_is_rounded(variant):
    solution = sca(small(min_rate=0), variant, time_limit_s=0)
    assert solution.status == "feasible"
    assert solution.message.startswith("Ran out of time after 0 iterations. Rounded the starting")


@both_variants
def test_results_do_not_depend_on_earlier_solves(variant):
    first = sca(small(min_rate=18), variant)
    sca(small(n_sus=3), variant)
    assert sca(small(min_rate=18), variant) == first


def test_hundreds_of_subcarriers_fit_in_memory_without_the_exact_method():
    script = """
import sys, tracemalloc, ccrnoma, ccrnoma.solvers.sca
problem = ccrnoma.Scenario.preset("weak-direct", n_subcarriers=320, n_pus=4).draw(seed=1)
tracemalloc.start()
assert ccrnoma.solve(problem, method="sca", max_iterations=1, time_limit_s=None).history
assert tracemalloc.get_traced_memory()[1] < 100e6
assert "ccrnoma.solvers.exact" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"variant": "papr"}, "variant 'papr': did you mean 'paper'"),
        ({"rho": -1}, "rho must be"),
        ({"rho": math.nan}, "rho must be finite"),
        ({"max_iterations": 0}, "max_iterations must be"),
        ({"max_iterations": 2.5}, "max_iterations must be a whole number"),
    ],
)
def test_bad_options(options, text):
    with pytest.raises(ValueError, match=text):
        sca(small(), **options)


@pytest.mark.parametrize("method", [sca, greedy])
def test_refusals(method):
    with pytest.raises(ValueError, match="sic=True"):
        method(small().replace(sic=False))
    with pytest.raises(ValueError, match=r"too large.*method='exact'"):
        method(small(n_subcarriers=4097, n_pus=64, n_sus=64))


@both_variants
def test_too_many_modes_are_refused(variant):
    with pytest.raises(ValueError, match="modes over all subcarriers"):
        sca(small(n_subcarriers=4096, n_pus=16), variant)


def test_greedy_names_a_wrong_argument():
    with pytest.raises(ValueError, match="problem must be a Problem"):
        greedy(Scenario())
