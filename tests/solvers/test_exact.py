"""The exact method and the baselines against closed forms, SCIP and enumeration."""

import math
import signal

import numpy as np
import pytest
import sympy

from benchmarks import stress
from benchmarks.random_problems import REGIMES, random_problem
from benchmarks.references import scip
from ccrnoma import Channels, Problem, Scenario, baselines, solve
from ccrnoma.solvers import exact
from ccrnoma.study.schemes import BUILT_IN
from tests import reference_cases
from tests.reference_cases import LINKS


def with_gains(problem, change):
    gains = {link: change(link, getattr(problem.channels, link)) for link in LINKS}
    return problem.replace(channels=Channels(**gains))


def assert_same_optimum(one, other):
    assert one.status == other.status
    assert one.status in ("optimal", "infeasible")
    assert (one.objective or 0) == pytest.approx(other.objective or 0, rel=1.1e-6, abs=1.1e-6)


@pytest.mark.parametrize("name", reference_cases.names())
def test_recorded_optima(name):
    problem, expected, no_sic = reference_cases.load(name)
    for method, recorded, tolerance in (("exact", expected, 1e-5), ("no-sic", no_sic, 1e-3)):
        if recorded:
            solution = solve(problem, method=method)
            assert solution.status == recorded["status"]
            if "objective" in recorded:
                assert solution.objective == pytest.approx(recorded["objective"], rel=tolerance)


def test_no_sic_optimum_where_the_recorded_one_is_high():
    # The recorded point misses a floor by SCIP's tolerance. A tighter one brings SCIP down to us.
    problem, _, recorded = reference_cases.load("small-far-relay-2")
    solution = solve(problem, method="no-sic")
    assert solution.upper_bound < recorded["objective"] * (1 - 4e-5)
    careful = scip(solution.problem, gap=1e-6, tolerance=1e-9)
    assert solution.objective == pytest.approx(careful.objective, rel=1e-5)


def test_water_filling():
    gains = np.array([[1.0], [0.5], [0.1]])
    channels = Channels(direct=gains, feeder=[0] * 3, relay_pu=gains, relay_su=np.empty((3, 0)))
    solution = solve(Problem(channels, primary_budget_w=3, pu_weight=1))
    assert solution.allocation.primary_power_w == pytest.approx([2, 1, 0], abs=1e-8)
    assert solution.allocation.pu.tolist() == [0, 0, -1]
    assert solution.objective == pytest.approx(math.log2(3 * 1.5))


def test_one_relayed_subcarrier_held_at_its_floor():
    # With μ > w the PU gets just its floor, an SINR of 3: p_PU = 3 (p_SU + 1), and they sum to 11.
    channels = Channels(direct=[[0]], feeder=[100], relay_pu=[[1]], relay_su=[[7.5]])
    solution = solve(Problem(channels, secondary_budget_w=11, pu_weight=0.5))
    assert solution.allocation.relay_su_power_w == pytest.approx([2])
    assert solution.objective == pytest.approx(0.5 + 2)


@pytest.mark.parametrize("block", range(6))
def test_a_sample_of_the_stress_run(block):
    checks = [stress.check(seed) for seed in range(block * 30, (block + 1) * 30)]
    assert all(check.comparison != "WRONG" for check in checks)
    compared = [check for check in checks if check.comparison]
    assert all(check.status in ("optimal", "infeasible") for check in compared)
    assert sum(check.comparison == "agrees" for check in compared) >= 0.7 * len(compared)


@pytest.mark.parametrize("sic", [True, False])
@pytest.mark.parametrize("regime", REGIMES)
def test_properties(regime, sic):
    for seed in range(25):
        problem = random_problem(seed, regime, max_subcarriers=6, max_users=3, sic=sic)
        solution, rng = solve(problem), np.random.default_rng(seed)

        richer = solve(
            problem.replace(
                primary_budget_w=problem.primary_budget_w * (1 + rng.random()),
                secondary_budget_w=problem.secondary_budget_w * (1 + rng.random()),
            )
        )
        if solution.allocation is not None:
            assert richer.upper_bound >= solution.objective * (1 - 1e-8)
            assert solve(problem, max_nodes=1).upper_bound >= solution.objective * (1 - 1e-8)

        a, b = 2.0 ** rng.integers(-20, 20, 2)
        scale = {"direct": a, "feeder": a, "relay_pu": b, "relay_su": b}
        rescaled = with_gains(
            problem, lambda link, gains, scale=scale: gains * scale[link]
        ).replace(
            primary_budget_w=problem.primary_budget_w / a,
            secondary_budget_w=problem.secondary_budget_w / b,
        )
        assert_same_optimum(solve(rescaled), solution)

        channels = problem.channels
        n, k, j = map(rng.permutation, (channels.n_subcarriers, channels.n_pus, channels.n_sus))
        allowed = problem.allowed_pairs
        relabelled = problem.replace(
            channels=Channels(
                direct=channels.direct[n][:, k],
                feeder=channels.feeder[n],
                relay_pu=channels.relay_pu[n][:, k],
                relay_su=channels.relay_su[n][:, j],
            ),
            min_rate=problem.min_rate[k],
            pu_weight=problem.pu_weight[k],
            su_weight=problem.su_weight[j],
            allowed_pairs=None if allowed is None else allowed[np.ix_(n, k, j)],
        )
        assert_same_optimum(solve(relabelled), solution)


@pytest.mark.parametrize(
    "settings",
    [
        {"n_subcarriers": 1, "n_pus": 1, "n_sus": 1},
        {"n_sus": 0},
        {"n_sus": 0, "relay_alone": True, "direct_blocked": True},
        {"direct_blocked": True},
        {"primary_budget_w": 0, "min_rate": 0},
        {"secondary_budget_w": 0},
        {"pu_weight": 0},
        {"su_weight": 0},
        {"pu_weight": 0, "su_weight": 0},
        {"pu_weight": 0.2, "su_weight": 3},
        {"pu_weight": (1, 2, 3), "su_weight": (2, 0.5, 1), "min_rate": (0, 8, 1)},
        {"n_subcarriers": 2, "n_pus": 5, "min_rate": (1, 0, 0, 1, 0)},
    ],
    ids=str,
)
def test_corner_cases_agree_with_scip(settings):
    problem = Scenario.preset("weak-direct", **{"n_subcarriers": 4, **settings}).draw(seed=2)
    solution, reference = solve(problem), scip(problem)
    assert solution.status == reference.status == "optimal"
    assert solution.objective == pytest.approx(reference.objective, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("gain", [1e-6, 1e-3, 1, 1e6, 1e15])
def test_equal_gains_from_tiny_to_huge(gain):
    # With H = G and no direct link, a subcarrier carries ½ log2(1 + pH) however it is shared.
    ones = np.full((4, 2), gain)
    channels = Channels(direct=0 * ones, feeder=ones[:, 0], relay_pu=ones, relay_su=ones)
    each = 0.5 * math.log1p(2.5 * gain) / math.log(2)
    solution = solve(Problem(channels, min_rate=each, pu_weight=1e6, su_weight=1e6))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(4e6 * each, rel=1e-6)


@pytest.mark.parametrize("n_subcarriers", [1, 3, 32])
@pytest.mark.parametrize("pu_weight", [0.2, 0.5, 0.99])
def test_h_equal_to_g_with_sus_first(n_subcarriers, pu_weight):
    # The PU's bits then cost the SU exactly as many, and the feeder is far from binding. So the
    # optimum is water-filling for the SU, less the weight lost on the PU's floor.
    for seed in range(10):
        settings = {"n_pus": 1, "n_sus": 1, "direct_blocked": True, "normalized_distance": 0.1}
        drawn = Scenario(n_subcarriers=n_subcarriers, pu_weight=pu_weight, **settings)
        problem = drawn.draw(seed=seed)
        gains = problem.channels.relay_su
        problem = with_gains(problem, lambda link, own, g=gains: g if link == "relay_pu" else own)
        level_w = (10 + (1 / gains).sum()) / n_subcarriers
        solution = solve(problem)
        assert solution.status == "optimal"
        expected = 0.5 * np.log2(level_w * gains).sum() - (1 - pu_weight)
        assert solution.objective == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("same", ["subcarriers", "users", "both"])
@pytest.mark.parametrize("min_rate", [1, 32])
def test_symmetry_needs_few_nodes(same, min_rate):
    def flatten(_, gains):
        gains = gains if same == "users" else np.broadcast_to(gains[:1], gains.shape)
        return gains if same == "subcarriers" or gains.ndim == 1 else gains[:, [0, 0, 0]]

    for seed in range(10):
        problem = Scenario.preset("weak-direct", min_rate=min_rate).draw(seed=seed)
        solution = solve(with_gains(problem, flatten), gap=1e-4, max_nodes=1000)
        assert solution.status in ("optimal", "infeasible")


@pytest.mark.parametrize("settings", [{"min_rate": 32}, {"extra_loss_db": 35}])
def test_binding_floors_need_few_nodes(settings):
    for seed in range(15):
        problem = Scenario(n_pus=8, n_sus=8, **settings).draw(seed=seed)
        assert solve(problem, gap=1e-4, max_nodes=1000).status in ("optimal", "infeasible")


@pytest.mark.parametrize(
    ("limit", "word"), [({"max_nodes": 1}, "node"), ({"time_limit_s": 0}, "time")]
)
def test_a_limit_gives_the_best_point_and_the_true_gap(limit, word):
    problem, expected, _ = reference_cases.load("paper-floor32-1")
    solution = solve(problem, **limit)
    assert solution.status == "feasible"
    assert f"{word} limit" in solution.message and f"raise {next(iter(limit))}" in solution.message
    assert solution.objective < expected["objective"] < solution.upper_bound
    assert solution.gap == (solution.upper_bound - solution.objective) / solution.objective


def test_a_limit_too_short_for_one_pass_proves_nothing():
    solution = solve(Scenario(n_subcarriers=3300, n_pus=8).draw(), time_limit_s=0)
    assert (solution.status, solution.upper_bound) == ("unknown", None)
    assert "time limit" in solution.message


def test_the_memory_limit_gives_the_true_gap(monkeypatch):
    monkeypatch.setattr(exact, "MAX_OPEN_BYTES", 1.0)
    problem, expected, _ = reference_cases.load("paper-floor32-1")
    solution = solve(problem)
    assert "memory limit" in solution.message
    assert solution.upper_bound > expected["objective"]


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
def test_ctrl_c_arrives_as_keyboard_interrupt():
    problem = Scenario(n_subcarriers=3300, n_pus=32, n_sus=32).draw()
    solve(Scenario().draw())
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for delay_s in (0.01, 0.05, 0.1):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, delay_s)
                while True:
                    solve(problem)
    finally:
        signal.signal(signal.SIGALRM, previous)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
def test_ctrl_c_ends_a_search_that_has_no_limit_and_spoils_no_later_one():
    endless = Scenario.preset("weak-direct", n_pus=6, n_sus=6, goal="max-min").draw(seed=100)
    before = solve(Scenario().draw())
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for delay_s in np.geomspace(1e-4, 0.03, 40):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, delay_s)
                solve(endless, method="no-sic", time_limit_s=None)
    finally:
        signal.signal(signal.SIGALRM, previous)
    assert solve(Scenario().draw()) == before


def test_a_full_history_still_ends_with_the_result(monkeypatch):
    problem = reference_cases.load("medium-binding-1")[0]
    whole = solve(problem).history
    monkeypatch.setattr(exact, "MAX_HISTORY", 2)
    assert len(whole) > 2 and solve(problem).history == (whole[0], whole[-1])


def test_history_closes_in_from_both_sides():
    solution = solve(reference_cases.load("medium-binding-1")[0])
    bounds = [row["upper_bound"] for row in solution.history]
    found = [row["objective"] for row in solution.history if row["objective"] is not None]
    assert len(bounds) > 2
    assert bounds == sorted(bounds, reverse=True)
    assert found == sorted(found)
    assert (found[-1], bounds[-1]) == pytest.approx((solution.objective, solution.upper_bound))


def test_infeasibility_names_the_floors_at_fault():
    direct = np.array([[1.0, 1.0, 0.0], [0.0, 0.0, 1.0]])
    channels = Channels(direct=direct, feeder=[0, 0], relay_pu=direct, relay_su=np.ones((2, 1)))
    rivals = solve(Problem(channels))
    assert (rivals.status, rivals.objective, rivals.allocation) == ("infeasible", None, None)
    assert "PU 0 (1 bit/s/Hz), PU 1 (1 bit/s/Hz) cannot all be met" in rivals.message
    assert "PU 2" not in rivals.message
    greedy = solve(Problem(channels, min_rate=[1, 0, 4]))
    assert greedy.message.startswith("The floor (C2) of PU 2 (4 bit/s/Hz) cannot be met")


@pytest.mark.parametrize("method", ["exact", "polyblock", "sca", "random-pairing"])
@pytest.mark.parametrize(
    ("relay_su", "cause"), [([[]], "With no SU"), ([[0.5]], "PU 0 can be paired with no SU")]
)
def test_a_relay_that_cannot_help_for_want_of_an_su_is_named(method, relay_su, cause):
    problem = Problem(Channels(direct=[[1e-3]], feeder=[1.5], relay_pu=[[1.5]], relay_su=relay_su))
    message = solve(problem, method=method).message
    assert cause in message and "relay_alone=True" in message
    alone = problem.replace(relay_alone=True)
    assert solve(alone).pu_rates == pytest.approx([2], rel=1e-3)
    assert "relay_alone" not in solve(alone.replace(min_rate=9), method=method).message
    assert "relay_alone" not in solve(problem, method="direct-only").message


def test_baselines_are_changed_problems():
    problem = Scenario.preset("weak-direct", relay_alone=True).draw(seed=1)
    best = solve(problem)
    direct = solve(problem, method="direct-only")
    paired = solve(problem, method="random-pairing", seed=3)
    assert best.allocation.relayed.any() and not direct.allocation.relayed.any()
    assert direct.objective < paired.objective < best.objective
    assert paired.problem == baselines.random_pairing(problem, seed=3)
    assert paired.problem != baselines.random_pairing(problem, seed=4)
    assert not solve(problem, method="no-sic").problem.sic


@pytest.mark.parametrize(("pairing", "share"), [("admissible", 1 / 3), ("all", 1 / 4)])
def test_random_pairs_are_uniform(pairing, share):
    ones = np.ones((6000, 2))
    channels = Channels(
        direct=ones, feeder=ones[:, 0], relay_pu=ones * [1, 3], relay_su=ones * [2, 4]
    )
    drawn = baselines.random_pairing(Problem(channels), pairing=pairing).allowed_pairs
    assert drawn.sum(axis=(1, 2)).max() == 1
    assert drawn.mean(axis=0).ravel() == pytest.approx([share, share, 0, share], abs=0.02)


def test_the_no_sic_slope_is_concave():
    """The proof that a priced no-SIC option has at most two local maxima, with G scaled to 1."""
    s, h, total, spare = sympy.symbols("s h total spare", positive=True)
    stationary = total * (1 + s * total / (1 + s * h))  # constant: the SU's water level
    follows = -stationary.diff(s) / stationary.diff(total)
    harm = (1 + s) * (total + h - 1) / (s * total + 1 + s * h)
    for _ in range(2):
        harm = sympy.factor(harm.diff(s) + harm.diff(total) * follows)
    for part in sympy.fraction(sympy.factor(harm.subs(total, 1 + s * h + spare))):
        assert all(term > 0 for term in sympy.Poly(part, s, h, spare).coeffs())


def test_a_tiny_floor_on_a_weak_link():
    """The floor takes most of the relay's power, and the SU gets the rest: a closed form."""
    floor, h, g = 4e-14, 1e-12, 5e7
    channels = Channels(direct=[[0.1]], feeder=[1e-8], relay_pu=[[h]], relay_su=[[g]])
    problem = Problem(channels, secondary_budget_w=0.06, min_rate=floor, su_weight=3000)
    su_power_w = 0.06 - math.expm1(2 * math.log(2) * floor) / h
    solution = solve(problem)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(1500 * math.log2(1 + su_power_w * g), rel=1e-6)


def test_a_tiny_floor_that_spends_a_whole_budget_over_several_links():
    channels = Channels(
        direct=[[5.953e-09], [57.06], [78190000.0]],
        feeder=[5.161e-09, 424.4, 0.0002369],
        relay_pu=[[855100.0], [9.294e-08], [1.362e-11]],
        relay_su=[[45900000.0], [58480000.0], [373.6]],
    )
    budgets = {"primary_budget_w": 0.1058, "secondary_budget_w": 0.2602}
    problem = Problem(channels, **budgets, min_rate=5.45e-10, pu_weight=0.02268, su_weight=0.4045)
    assert solve(problem).status == "optimal"


@pytest.mark.parametrize("oma", [False, True])
def test_a_tiny_su_floor_costs_what_a_small_one_does(oma):
    """Either needs a subcarrier for each SU, and next to no power."""
    for seed in range(10):
        problem = Scenario(n_subcarriers=4, n_pus=2, n_sus=2).draw(seed=seed).replace(oma=oma)
        tiny, small = (solve(problem.replace(su_min_rate=floor)) for floor in (1e-13, 1e-6))
        assert tiny.status == small.status in ("optimal", "infeasible")
        assert (tiny.objective or 0) == pytest.approx(small.objective or 0, rel=1e-5)


def test_a_floor_that_only_the_direct_link_can_just_meet():
    channels = Channels(
        direct=[[0.00116463]],
        feeder=[0.00011996],
        relay_pu=[[0.01258492]],
        relay_su=[[19.64570854]],
    )
    budgets = {"primary_budget_w": 3.2522886418468633, "secondary_budget_w": 0.13927903801578578}
    weights = {"pu_weight": 0.25979312, "su_weight": 3.58823528}
    problem = Problem(channels, **budgets, **weights, min_rate=0.00272709, relay_alone=True)
    solution = solve(problem, method="no-sic")
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(0.25979312 * math.log2(1 + 3.25228864 * 0.00116463))


@pytest.mark.parametrize("decades", [(-12, 10), (-5, 3)])
def test_tiny_problems_with_widely_spread_gains_are_closed(decades):
    rng = np.random.default_rng(0)
    for _ in range(300):
        n, k, j = rng.integers([1, 1, 0], [4, 4, 3])
        shapes = dict(zip(LINKS, [(n, k), n, (n, k), (n, j)], strict=True))
        channels = Channels(**{link: 10 ** rng.uniform(*decades, shapes[link]) for link in LINKS})
        relayed = np.minimum(channels.feeder[:, None], channels.relay_pu)
        reach = np.log1p(10 * (relayed if rng.random() < 0.5 else channels.direct))[0]
        weights = {
            "pu_weight": 10 ** rng.uniform(-3, 3, k),
            "su_weight": 10 ** rng.uniform(-3, 3, j),
        }
        floors = reach * rng.random(k) * (rng.random(k) < 0.6)
        problem = Problem(channels, min_rate=floors, **weights, sic=rng.random() < 0.5)
        assert solve(problem, max_nodes=200).status in ("optimal", "infeasible")


@pytest.mark.parametrize("seed", [194, 283, 360, 454])
def test_low_floors_on_weak_links_close_without_sic(seed):
    """All rates are small here, so a cut between two close ones still matters."""
    problem = random_problem(seed, "weak", max_subcarriers=32, max_users=5, sic=False)
    assert solve(problem, max_nodes=2000).status == "optimal"


@pytest.mark.parametrize("seed", [27, 50, 132, 226, 318])
def test_a_hard_drop_without_sic_closes_within_a_studys_limit(seed):
    scenario = Scenario.preset("weak-direct", n_pus=8, n_sus=8, min_rate=8)
    assert solve(scenario.draw(seed=seed), **BUILT_IN["no-sic"][0]).status == "optimal"


def test_a_gap_that_rounding_keeps_open_is_explained():
    solution = solve(Scenario.preset("weak-direct").draw(), gap=0)
    assert solution.status == "feasible" and solution.gap < 1e-9
    assert "Rounding errors" in solution.message and "larger gap" in solution.message


@pytest.mark.parametrize(
    "change",
    [{"secondary_budget_w": 0}, {"n_subcarriers": 2}],
    ids=["no relay", "too few subcarriers"],
)
def test_max_min_is_zero_when_some_user_must_go_unserved(change):
    scenario = Scenario(goal="max-min", min_rate=(20, 0, 0), **change)
    solution = solve(scenario.draw())
    assert (solution.status, solution.objective, solution.upper_bound) == ("optimal", 0, 0)
    assert solution.pu_rates[0] >= 20 and "unserved" in solution.message
    assert solve(scenario.replace(min_rate=(5000, 0, 0)).draw()).status == "infeasible"


def test_infeasibility_names_an_su():
    solution = solve(Scenario(su_min_rate=(1, 5000, 1)).draw())
    assert solution.status == "infeasible"
    assert solution.message.startswith("The floor (su_min_rate) of SU 1 (5000 bit/s/Hz) cannot")
