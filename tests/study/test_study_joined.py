"""Tables that are joined, or loaded from a store, give the truth or a message."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from ccrnoma import Scenario
from ccrnoma.figures.sweeps import sweep_figure
from ccrnoma.study import load_store, paired_gains, score_allocations, summarize
from tests.study_support import SMALL, study

TIGHT = SMALL.replace(min_rate=12)
DROPS = [SMALL.draw(seed=seed).channels for seed in range(12)]


@pytest.mark.parametrize("metric", ["jain_index", "user_rates", "outage"])
def test_a_metric_that_one_study_lacks_is_refused_until_its_rows_are_left_out(metric):
    measured = study(TIGHT, metrics=metric, n_drops=12)
    joined = pd.concat([measured, study(TIGHT, schemes=["oma"], n_drops=12)])
    with pytest.raises(ValueError, match="served rows have no"):
        summarize(joined, metrics=metric)
    kept = summarize(joined.query("scheme == 'exact'"), metrics=metric)
    assert kept[["mean", "high"]].equals(summarize(measured, metrics=metric)[["mean", "high"]])


def test_a_store_of_own_drops_and_metrics_keeps_sizes_and_names(tmp_path):
    run = {"drops": DROPS, "n_drops": 12, "schemes": ["exact", "oma"], "version": 1}
    metrics = {"user_rates": None, "steps": lambda s: len(s.history)}
    table = study(Scenario(min_rate=12), **run, metrics=metrics, store=tmp_path)
    assert table["objective"].isna().any()
    reading = {"metrics": "user_rates", "throughput": "per-subcarrier"}
    ours, theirs = (paired_gains(each, **reading) for each in (load_store(tmp_path), table))
    assert ours["difference"].tolist() == pytest.approx(theirs["difference"].tolist())


def test_different_channels_of_ones_own_are_not_pooled():
    def lossy(scenario, seed, loss_db):
        return scenario.replace(extra_loss_db=loss_db).draw(seed=seed).channels

    sources = [{}, {"drops": DROPS[:4]}, {"drops": DROPS[4:]}]
    sources += [{"channels": partial(lossy, loss_db=loss_db)} for loss_db in (0, 9)]
    same = Scenario(n_subcarriers=4, n_pus=2, n_sus=2)
    joined = pd.concat(study(same, **source, seed=seed) for seed, source in enumerate(sources))
    assert summarize(joined, metrics="objective")["n_drops"].tolist() == [4] * 5


def test_a_study_that_did_not_sweep_a_setting_keeps_its_own_curve():
    sweeps = {"min_rate": [0, 1]}, {"min_rate": [0, 1], "sic_residual": [0.01]}
    tables = [study(sweep=sweep) for sweep in sweeps]
    figure = sweep_figure(summarize(pd.concat(tables)), x="min_rate", metric="objective")
    lines = [trace for trace in figure.data if trace.name and not trace.meta]
    assert lines[0].name.endswith("SIC residual = not swept")
    for line, table in zip(lines, tables, strict=True):
        assert line.y == pytest.approx(summarize(table, metrics="objective")["mean"].tolist())


def test_a_joined_table_still_knows_its_goal():
    fair = SMALL.replace(goal="max-min")
    joined = pd.concat(study(fair, sweep={"min_rate": [0, 1]}, seed=seed) for seed in (0, 1))
    figure = sweep_figure(summarize(joined), x="min_rate", metric="objective")
    assert figure.layout.yaxis.title.text.startswith("Lowest rate")


def test_a_sampled_curve_says_so_and_a_trade_offs_shares_run_from_left_to_right():
    run = {"schemes": ["exact", "oma"], "sample": {"oma": {"n_drops": 3}}, "n_drops": 12}
    summary = summarize(study(sweep={"min_rate": [0, 12, 1e4]}, **run))
    names = [trace.name for trace in sweep_figure(summary, x="pu_rate", metric="su_rate").data]
    assert names[1] == "OMA (time sharing), on only 3 of the drops"
    assert names[2].startswith("Optimum: 100, ") and names[2].endswith(", 0% unserved")


def test_a_reference_is_the_optimum_though_the_study_stopped_short(tmp_path):
    file = tmp_path / "d.npz"
    rough = study(TIGHT, options={"exact": {"gap": 0.5}}, n_drops=12, keep=file)
    optima = study(TIGHT, n_drops=12)["objective"]
    assert (rough["objective"] < 0.999 * optima).any()
    reference = score_allocations(file, dict(np.load(file)))["reference"]
    assert reference.tolist() == pytest.approx(optima.tolist(), rel=1e-5, nan_ok=True)
