"""Drops that are drawn, audited or studied together get what each would get alone."""

import time

import numpy as np
import pytest

from ccrnoma import Allocation, Scenario, audit, run_study, solve
from ccrnoma.auditing import audit_all
from ccrnoma.model.fading import stream
from ccrnoma.model.scenario import draw_all
from ccrnoma.solvers import exact
from ccrnoma.study.schemes import BUILT_IN

WEAK = Scenario.preset("weak-direct", n_subcarriers=5, n_pus=2, n_sus=2)
SCENARIOS = [
    WEAK,
    WEAK.replace(n_sus=0, relay_alone=True, shadowing_db=8, user_placement="area"),
    WEAK.replace(rician_k_db=3, delay_spread_s=1e-7, pu_positions_m=[(90, 5), (-40, 200)]),
    WEAK.replace(goal="max-min", n_subcarriers=3),
    WEAK.replace(min_rate=12, su_min_rate=1),  # often infeasible
]


@pytest.mark.parametrize("scenario", [*SCENARIOS, WEAK.replace(csi_error=0.1)])
def test_a_seed_keeps_its_drop_among_others(scenario):
    seeds = [7, 0, 2**40, 7, 3]
    assert draw_all(scenario, seeds) == [scenario.draw(seed=seed) for seed in seeds]


@pytest.mark.parametrize("seed", [0, 2**32 - 1, 2**32, 2**128 - 1, 2**128, 10**60])
@pytest.mark.parametrize("key", [(3,), (0, 0), (2, 1023, 1)])
def test_a_stream_is_numpys(seed, key):
    numpys = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
    assert stream(seed, key).random(3).tolist() == numpys.random(3).tolist()


def test_a_fault_is_charged_to_its_own_drop():
    rng, pairs = np.random.default_rng(0), []
    for seed in range(240):
        form = seed // 8  # neighbours share a form, but not their floors, weights or pairs
        n, j, oma = 1 + form % 3, form % 4, form % 5 == 0
        problem = WEAK.replace(n_subcarriers=n, n_sus=j).draw(seed=seed)
        problem = problem.replace(
            min_rate=rng.choice([0, 3], 2),
            su_min_rate=rng.choice([0, 1], j),
            pu_weight=rng.random(2),
            allowed_pairs=rng.random((n, 2, j)) < 0.7 if form % 2 else None,
            sic=seed % 7 > 0,
            oma=oma,
        )
        q, p_pu, p_su = 8 * rng.random((3, n)) * (rng.random((3, n)) < 0.7)
        allocation = Allocation(
            pu=rng.integers(-1, 2, n),
            su=rng.integers(-1, j, n),
            relayed=rng.random(n) < 0.6,
            primary_power_w=q,
            relay_pu_power_w=p_pu,
            relay_su_power_w=p_su,
            pu_time_share=rng.random(n) if oma else None,
        )
        pairs.append((problem, allocation))
    reports = audit_all(pairs)
    assert reports == [audit(*pair) for pair in pairs]
    assert len({text.split(":")[0] for report in reports for text in report.violations}) == 10


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_row_is_what_solve_gives(scenario):
    schemes = ["exact", "no-sic", "random-pairing", "oma", "direct-only"]
    table = run_study(scenario, schemes=schemes, n_drops=12, seed=1, n_jobs=1, progress=False)
    for row in table.itertuples():
        seeded = {"seed": row.seed} if row.scheme == "random-pairing" else {}
        alone = solve(scenario.draw(seed=row.seed), **BUILT_IN[row.scheme][0], **seeded)
        assert row.status == alone.status
        expected = np.array([alone.objective, alone.upper_bound], dtype=float)
        np.testing.assert_array_equal([row.objective, row.upper_bound], expected)


def test_a_drop_is_charged_its_own_search(monkeypatch):
    kernel, now_s, slow = exact.loaded_kernel(), [0.0], WEAK.draw(seed=1).channels.feeder

    def slow_on_one(arrays, *rest):
        now_s[0] += 5 * np.array_equal(arrays.feeder, slow)
        return kernel(arrays, *rest)

    monkeypatch.setattr(exact, "loaded_kernel", lambda: slow_on_one)
    monkeypatch.setattr(time, "perf_counter", lambda: now_s[0])
    table = run_study(WEAK, schemes=["exact"], n_drops=4, n_jobs=1, progress=False)
    assert table["time_s"].tolist() == [0, 5, 0, 0]


def test_an_allocation_that_fails_the_audit_spoils_only_its_own_row(monkeypatch):
    kernel, faulty = exact.loaded_kernel(), WEAK.draw(seed=4).channels.feeder

    def overspending_on_one(arrays, limits, clock, allocation, history):
        fields = kernel(arrays, limits, clock, allocation, history)
        allocation[3] *= 1 + np.array_equal(arrays.feeder, faulty)
        return fields

    monkeypatch.setattr(exact, "loaded_kernel", lambda: overspending_on_one)
    with pytest.warns(UserWarning, match="failed on 1 drop.*fails the audit. C4"):
        table = run_study(WEAK, schemes=["exact"], n_drops=6, n_jobs=1, progress=False)
    assert table["status"].tolist() == [*["optimal"] * 4, "error", "optimal"]
