"""The paper's formulas as printed, against closed forms, the exact method and enumeration."""

import itertools
from math import log2

import cvxpy as cp
import numpy as np
import pytest

from ccrnoma import Scenario, baselines, solve
from ccrnoma_book.claims import printed, printed_c7


@pytest.mark.parametrize(
    ("c", "c_st", "s", "passes"),
    [
        ([0, 0], 1, [[1, 0], [0, 1]], True),
        ([1, 0], 0, [[0, 0], [1, 0]], True),
        ([0, 0], 1, [[1, 1], [0, 0]], False),
        ([1, 0], 0, [[1, 0], [0, 0]], False),
        ([1, 1], 0, [[0, 0], [0, 0]], False),
        ([1, 0], 1, [[0, 0], [0, 0]], False),
    ],
)
def test_c7_and_c8(c, c_st, s, passes):
    assert printed.passes_c7_c8(c=c, c_st=c_st, s=s) is passes


@pytest.mark.parametrize(("s", "corrected", "most"), [(0, False, 7), (0, True, 0), (1, True, 7)])
def test_c13(s, corrected, most):
    assert printed.most_su_power_w(s=s, budget_w=7, corrected=corrected) == pytest.approx(most)


def test_penalties_match_the_printed_sums():
    rng = np.random.default_rng(0)
    f, h, g, q = rng.random(3), rng.random(3), rng.random(2), rng.random(3)
    p_pu, p_su = rng.random((2, 3, 2))
    pu, su = np.zeros(3), np.zeros(2)
    pairs = list(itertools.product(range(3), range(2)))
    for k, j in pairs:
        extra = q[k] + sum(p_pu[m, n] + p_su[m, n] for m, n in pairs if m != k and n != j)
        if h[k] <= g[j]:
            pu[k] += log2(1 + p_pu[k, j] * h[k] / ((p_su[k, j] + extra) * h[k] + 1)) / 2
            su[j] += log2(1 + p_su[k, j] * g[j] / (extra * g[j] + 1)) / 2
    for k in range(3):
        pu[k] += log2(1 + q[k] * f[k] / ((0.3 + np.delete(q, k).sum()) * f[k] + 1))
    problem = printed.one_subcarrier(direct=f, h=h, g=g)
    found = printed.penalised_rates(problem, q=q, q_st=0.3, p_pu=p_pu, p_su=p_su)
    assert su.any()
    assert np.concatenate(found) == pytest.approx(np.r_[pu, su])


def test_c2_counts_an_inadmissible_pair():
    problem = printed.one_subcarrier(direct=3, h=100, g=10)
    assert printed.floor_rates(problem, q=1, p_pu=2, p_su=1) == pytest.approx(
        [2 + log2(1 + 200 / 101) / 2]
    )


def test_f_minus_g_is_plus_the_throughput():
    f, g = printed.dc_terms(printed.one_subcarrier(h=10, g=100), p_pu=2.0, p_su=1.0)
    assert f - g == pytest.approx(log2(1 + 20 / 11) + log2(101) / 2)


@pytest.mark.parametrize("settings", [{}, {"direct_loss_db": 30}, {"direct_blocked": True}])
def test_with_one_pu_c7_as_printed_is_the_usual_problem(settings):
    scenario = Scenario(n_pus=1, min_rate=0, **settings)
    problems = [scenario.draw(seed=seed) for seed in range(10)]
    optimum = np.array([solve(problem).objective for problem in problems])
    found = printed_c7.solve_printed_c7(problems)
    assert (found["objective"] <= optimum * (1 + 2e-6)).all()
    assert (found["upper_bound"] >= optimum * (1 - 1e-7)).all()
    assert (found["upper_bound"] <= optimum * 1.002).all()
    assert found["objective"].sum() >= 0.995 * optimum.sum()


@pytest.mark.parametrize("settings", [{}, {"direct_loss_db": 30}])
@pytest.mark.parametrize("change", [baselines.no_sic, baselines.random_pairing])
def test_with_one_pu_the_baselines_under_c7_as_printed_are_the_usual_ones(change, settings):
    scenario = Scenario(n_pus=1, min_rate=0, **settings)
    problems = [change(scenario.draw(seed=seed)) for seed in range(10)]
    optimum = np.array([solve(p, time_limit_s=None, max_nodes=200).objective for p in problems])
    found = printed_c7.solve_printed_c7(problems)
    assert (found["objective"] <= optimum * 1.0001).all()
    assert found["objective"].sum() >= 0.995 * optimum.sum()
    assert found["upper_bound"].isna().all() == (change is baselines.no_sic)


def enumerated_c7(problem, silent=None):
    """Each choice of direct PU or feeder per subcarrier, as a convex program in rates (nats).

    ``silent`` has "pu" or "su" for each subcarrier and PU: the signal that its pair leaves out.
    """
    channels, best = problem.channels, 0.0
    pus, admissible = range(channels.n_pus), problem.admissible_pairs()
    for senders in itertools.product([None, *pus], repeat=channels.n_subcarriers):
        value = primary = secondary = cp.Constant(0)
        constraints = []
        for n, direct in enumerate(senders):
            sent = cp.Variable(nonneg=True)
            if direct is None:
                primary += (cp.exp(2 * sent) - 1) / channels.feeder[n]
            else:
                primary += (cp.exp(sent) - 1) / channels.direct[n, direct]
                value += 2 * sent
            for k in pus:
                if k != direct and admissible[n, k].any():
                    h, g = channels.relay_pu[n, k], channels.relay_su[n, admissible[n, k]].max()
                    pu, su = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
                    if silent:
                        secondary += (cp.exp(2 * pu) - 1) / h + (cp.exp(2 * su) - 1) / g
                        constraints.append({"pu": pu, "su": su}[silent[n][k]] == 0)
                    else:
                        secondary += (
                            cp.exp(2 * (pu + su)) / g + cp.exp(2 * pu) * (1 / h - 1 / g) - 1 / h
                        )
                    constraints.append(pu <= (sent if direct is None else 0))
                    value += 2 * pu + su
        program = cp.Problem(cp.Maximize(value), [*constraints, primary <= 10, secondary <= 10])
        best = max(best, program.solve(solver=cp.CLARABEL) / np.log(2))
    return best


WEAK = Scenario(n_subcarriers=2, n_sus=2, extra_loss_db=25, direct_loss_db=20, min_rate=0)


@pytest.mark.parametrize(
    ("seed", "paired"), [*((s, False) for s in range(6)), (0, True), (1, True)]
)
def test_c7_as_printed_agrees_with_enumeration(seed, paired):
    problem = WEAK.draw(seed=seed)
    problem = baselines.random_pairing(problem, seed=seed) if paired else problem
    found, optimum = printed_c7.solve_printed_c7([problem]).iloc[0], enumerated_c7(problem)
    assert 0.97 * optimum <= found["objective"] <= optimum * (1 + 1e-5)
    assert optimum * (1 - 1e-5) <= found["upper_bound"] <= 1.02 * optimum


@pytest.mark.parametrize("seed", range(3))
def test_baseline_1_under_c7_as_printed_agrees_with_enumeration(seed):
    problem = baselines.no_sic(WEAK.replace(n_subcarriers=1, extra_loss_db=10).draw(seed=seed))
    choices = itertools.product(("pu", "su"), repeat=3)
    optimum = max(enumerated_c7(problem, [silent]) for silent in choices)
    found = printed_c7.solve_printed_c7([problem])["objective"][0]
    assert 0.97 * optimum <= found <= optimum * (1 + 1e-5)


def test_c7_study_solves_both_problems_on_the_same_drops():
    scenario = Scenario.preset("weak-direct")
    table = printed_c7.study(scenario, {("n_pus", "n_sus"): [1, 3]}, n_drops=4, seed=1)
    objective = table.pivot(index=["n_pus", "seed"], columns="scheme", values="objective")
    ratio = objective[printed_c7.SCHEME] / objective["exact"]
    assert ratio[1].to_numpy() == pytest.approx(1, abs=0.01)
    assert (ratio[3] > 1.1).all()
    for label in printed_c7.BASELINES.values():
        assert objective[label][3].sum() < objective[printed_c7.SCHEME][3].sum()
    usual = printed_c7.as_usual(table).groupby("scheme")["objective"].sum()
    assert usual["no-sic"] == pytest.approx(objective[printed_c7.BASELINES["no-sic"]].sum())
