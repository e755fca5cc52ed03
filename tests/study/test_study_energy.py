"""Least power is a cost in watts, in whatever table it stands, and efficiency is a score."""

import numpy as np
import pandas as pd
import pytest

from ccrnoma import Scenario, run_study, solve
from ccrnoma.study import paired_gains, score_allocations, summarize

# Direct only serves some of these drops and not others.
LEAST = Scenario.preset("weak-direct", n_subcarriers=4, n_pus=2, min_rate=6, goal="min-power")
HOW = {"schemes": ["exact", "direct-only"], "n_drops": 12, "n_jobs": 1, "progress": False}


@pytest.fixture(scope="module")
def table():
    return run_study(LEAST, **HOW)


def direct_mean(table, **reading):
    means = summarize(table, metrics="objective", **reading)
    return means.loc[means["scheme"] == "direct-only", "mean"].tolist()


def test_an_unserved_drop_is_not_free(table):
    watts = table.loc[table["scheme"] == "direct-only", "consumed_power_w"]
    assert 1 < watts.count() < len(watts)
    assert table["objective"].equals(-table["consumed_power_w"])
    for reading in ({}, {"throughput": "per-subcarrier"}):
        assert direct_mean(table, **reading) == [pytest.approx(watts.mean())]
    assert (summarize(table, metrics="objective")["low"] >= 0).all()
    gains = paired_gains(table, metrics=["objective", "consumed_power_w"])
    assert gains["gain"][0] == gains["gain"][1] < 0


def test_each_row_is_read_by_its_own_goal(table, tmp_path):
    rates = run_study(LEAST.replace(goal="sum-rate"), **HOW)
    swept = run_study(LEAST, sweep={"goal": ["min-power", "sum-rate"]}, **HOW)
    pd.concat([table, rates]).to_csv(tmp_path / "joined.csv", index=False)
    for both in (swept, pd.concat([table, rates]), pd.read_csv(tmp_path / "joined.csv")):
        assert direct_mean(both) == pytest.approx(direct_mean(table) + direct_mean(rates))


def test_a_named_scenario_keeps_its_goal(table):
    named = run_study({"weak-direct": LEAST}, **HOW)
    assert direct_mean(named) == direct_mean(table)


@pytest.mark.parametrize("csi_error", [0, 0.1])
def test_efficiency_divides_what_is_delivered_by_all_that_is_consumed(csi_error):
    settings = {"goal": "energy-efficiency", "circuit_power_w": 2, "pu_weight": 1}
    scenario = LEAST.replace(**settings, csi_error=csi_error)
    rows = run_study(scenario, metrics=["energy_efficiency"], **HOW).dropna(subset="objective")
    assert (rows["consumed_power_w"] > 2).all()
    assert np.allclose(rows["objective"], rows["total_rate"] / rows["consumed_power_w"])
    assert np.allclose(rows["objective"], rows["energy_efficiency"])
    assert (rows["objective"] < rows["planned_objective"] * 0.999).any() == bool(csi_error)


def test_a_data_set_takes_no_small_power_for_proven(tmp_path):
    scenario = LEAST.replace(direct_loss_db=0, noise_dbm=-170, n_subcarriers=16, su_min_rate=9)
    rough = {"schemes": ["exact"], "options": {"exact": {"gap": 1e9}}, "n_drops": 4}
    rows = run_study(scenario, keep=tmp_path / "kept.npz", **HOW | rough)
    predicted = dict(np.load(tmp_path / "kept.npz"))
    predicted["primary_power_w"][0] = np.nan
    scores = score_allocations(tmp_path / "kept.npz", predicted)
    optima = [solve(scenario.draw(seed=seed)).objective for seed in rows["seed"]]
    assert max(np.abs(optima)) < 1e-6 and (rows["objective"] < np.multiply(optima, 1.0001)).any()
    assert scores["reference"].tolist() == pytest.approx(optima, rel=1e-5, abs=0)
    assert scores["score"].isna().tolist() == [True, False, False, False]
