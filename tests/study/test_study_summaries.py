import json
import os
import re
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import io, stats

import ccrnoma
from ccrnoma.study import paired_gains, save_table, summarize
from tests.study_support import SMALL, study

NAN = np.nan


def table_of(infeasible=(), **rates):
    """A study's table from each scheme's PU rates; NaN is a drop that it did not solve."""
    return pd.DataFrame(
        {
            "drop": drop,
            "seed": drop,
            "scheme": scheme,
            "status": "unknown"
            if np.isnan(rate)
            else "optimal"
            if scheme == "exact"
            else "feasible",
            "pu_rate": rate,
            "drop_infeasible": drop in infeasible,
            "n_subcarriers": 4,
        }
        for scheme, values in rates.items()
        for drop, rate in enumerate(values)
    )


MIXED = table_of(infeasible=[3, 4], exact=[8, 4, 6, NAN, NAN], other=[4, NAN, 5, 9, NAN])


@pytest.mark.parametrize(
    ("unsolved", "exact", "other"),
    [
        ("exclude-infeasible", [8, 4, 6, 0], [4, 0, 5, 9]),
        ("zero", [8, 4, 6, 0, 0], [4, 0, 5, 9, 0]),
        ("common", [8, 6], [4, 5]),
    ],
)
def test_each_reading_of_unsolved_drops(unsolved, exact, other):
    summary = summarize(MIXED, metrics="pu_rate", unsolved=unsolved, confidence=0.9)
    for row, values in zip(summary.itertuples(), (exact, other), strict=True):
        interval = np.maximum(stats.ttest_1samp(values, 0).confidence_interval(0.9), 0)
        assert (row.mean, row.low, row.high) == pytest.approx((np.mean(values), *interval))
        assert (row.n_used, row.n_drops, row.infeasible_share) == (len(values), 5, 0.4)
    assert summary["unsolved_share"].tolist() == [0, 0.2]
    assert summary["unproven_share"].tolist() == [0.4, 1]
    assert summary["unserved_share"].tolist() == [0.4, 0.4]

    (gain,) = paired_gains(MIXED, metrics="pu_rate", unsolved=unsolved).itertuples()
    assert gain.gain == pytest.approx(sum(exact) / sum(other) - 1)
    interval = stats.ttest_rel(exact, other).confidence_interval()
    assert (gain.difference_low, gain.difference_high) == pytest.approx(tuple(interval))


def test_throughput_per_subcarrier():
    summary = summarize(MIXED, metrics="pu_rate", throughput="per-subcarrier")
    assert summary["mean"].tolist() == pytest.approx([18 / 5 / 4] * 2)


def test_gains_use_only_the_drops_that_both_ran():
    table = table_of(exact=[2, 4, 1000], sca=[1, 2]).sample(frac=1, random_state=0)
    (gain,) = paired_gains(table, metrics="pu_rate").itertuples()
    assert (gain.gain, gain.low, gain.high, gain.n_used) == (1, 1, 1, 2)


def test_the_gains_interval_agrees_with_a_paired_bootstrap():
    rng = np.random.default_rng(0)
    luck = rng.gamma(3, size=400)
    ours, theirs = 1.5 * luck + rng.random(400), luck + rng.random(400)
    (gain,) = paired_gains(table_of(exact=ours, other=theirs), metrics="pu_rate").itertuples()
    picks = rng.integers(400, size=(4000, 400))
    resampled = ours[picks].sum(axis=1) / theirs[picks].sum(axis=1) - 1
    expected = np.quantile(resampled, [0.025, 0.975])
    assert (gain.low, gain.high) == pytest.approx(expected, abs=0.05 * np.ptp(expected))


@pytest.mark.filterwarnings("error")
def test_too_little_data_gives_nan_quietly():
    (one,) = summarize(table_of(exact=[3]), metrics="pu_rate").itertuples()
    (none,) = summarize(table_of(exact=[NAN]), metrics="pu_rate", unsolved="common").itertuples()
    (gain,) = paired_gains(table_of(exact=[1, 2], other=[0, 0]), metrics="pu_rate").itertuples()
    assert (one.mean, none.n_used, gain.difference) == (3, 0, 1.5)
    assert np.isnan([one.low, none.mean, gain.gain]).all()


def test_studies_concatenate_and_take_new_columns():
    table = pd.concat([study(seed=seed, sweep={"min_rate": [0, 0.1]}) for seed in (0, 1)])
    summary = summarize(table.assign(double=2 * table["objective"]), metrics="double")
    assert summary["n_drops"].tolist() == [8, 8]
    assert summary["mean"][0] == pytest.approx(2 * table.query("min_rate == 0")["objective"].mean())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: summarize(MIXED, metrics="pu_rat"), "did you mean 'pu_rate'"),
        (lambda: summarize(MIXED, metrics="pu_rate", unsolved="drop"), "unsolved"),
        (lambda: summarize(MIXED, metrics="pu_rate", confidence=95), "such as 0.95"),
        (lambda: summarize(MIXED.iloc[:0]), "must have rows"),
        (lambda: summarize(pd.concat([MIXED, MIXED])), "twice"),
        (lambda: paired_gains(MIXED, metrics="pu_rate", scheme="sca"), "unknown scheme"),
        (lambda: paired_gains(table_of(exact=[1]), metrics="pu_rate"), "no other scheme"),
        (lambda: save_table(MIXED, "table.xlsx"), "type must be one of .csv, .mat"),
        (lambda: save_table(MIXED, None), "path must be"),
        (lambda: summarize(MIXED, metrics=[]), "metrics must name"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("sweep", [{"primary_budget_w": [1, 2]}, {"n_pus": [1, 3]}])
def test_concatenated_studies_of_different_settings_are_not_pooled(sweep):
    tables = study(), study(sweep=sweep, seed=1)
    apart = pd.concat(map(summarize, tables))
    assert summarize(pd.concat(tables))["mean"].tolist() == apart["mean"].tolist()


@pytest.mark.parametrize("other_seed", [0, 1])
def test_joined_studies_of_different_scenarios_are_not_pooled(tmp_path, other_seed):
    tables = study(None), study(SMALL, seed=other_seed), study(SMALL.replace(noise_dbm=-90), seed=2)
    apart = pd.concat(map(summarize, tables))["mean"].tolist()
    read = [pd.read_csv(save_table(table, tmp_path / "t.csv")) for table in tables]
    for joined in (pd.concat(tables), pd.concat(read, ignore_index=True)):
        summary = summarize(joined)
        assert summary["mean"].tolist() == pytest.approx(apart)
        assert summary["changed_settings"].nunique() == 3


def test_schemes_are_compared_across_scenarios_only_on_request():
    noisy = study(SMALL.replace(noise_dbm=-90)).assign(scheme="noisy")
    joined = pd.concat([study(), noisy])
    assert paired_gains(joined, metrics="objective", by=[])["gain"].item() > 0
    with pytest.raises(ValueError, match="across different scenarios"):
        paired_gains(joined)


def test_a_failed_drop_scores_zero_in_a_column_of_ones_own_but_spends_no_zero_watts():
    table = MIXED.assign(copy=MIXED["pu_rate"], primary_power_w=MIXED["pu_rate"])
    rows, metrics = table.query("scheme == 'other'"), ["copy", "primary_power_w"]
    summary = summarize(rows, metrics=metrics, kinds={"copy": "score"})
    assert summary[["mean", "n_used"]].to_numpy().tolist() == [[3.6, 5], [6, 3]]


def test_own_drops_of_several_sizes_are_one_point():
    drops = [SMALL.replace(n_subcarriers=n).draw().channels for n in (2, 3, 4, 5)]
    assert summarize(study(drops=drops), metrics="pu_rate")["n_used"].tolist() == [4]


def test_row_numbers_and_the_order_of_columns_change_no_summary(tmp_path):
    table = study(sweep={"min_rate": [0, 1]})
    table.to_csv(tmp_path / "indexed.csv")
    for same in (table.reset_index(), pd.read_csv(tmp_path / "indexed.csv"), table[sorted(table)]):
        pd.testing.assert_frame_equal(summarize(same), summarize(table), rtol=1e-12)


@pytest.mark.parametrize("name", ["high", "solved"])
def test_a_boolean_metric_of_any_name_gives_a_share(name):
    table = MIXED.assign(**{name: MIXED["pu_rate"] > 4.5})
    summary = summarize(table, metrics=[name, "pu_rate"], unsolved="zero")
    assert summary["mean"].tolist() == [0.4, 3.6, 0.4, 3.6]


def test_a_saved_table_keeps_its_row_labels(tmp_path):
    saved = pd.read_csv(save_table(MIXED.describe(), tmp_path / "described.csv"), index_col=0)
    assert saved.loc["max", "pu_rate"] == 9


@pytest.mark.skipif(os.name == "nt", reason="links need a privilege, and the error differs")
def test_saving_a_table_follows_a_link_and_names_a_path_that_fails(tmp_path):
    (target := tmp_path / "target.csv").write_text("old")
    (link := tmp_path / "link.csv").symlink_to(target)
    save_table(MIXED, link)
    assert len(pd.read_csv(target)) == len(MIXED)
    with pytest.raises(NotADirectoryError, match=r"inside\.mat"):
        save_table(MIXED, target / "inside.mat")


def test_a_csv_and_its_settings_repeat_the_study(tmp_path):
    table = study(sweep={"min_rate": [0, 1e4]}, seed=2**32)
    save_table(table, tmp_path / "new" / "study.csv")
    loaded = pd.read_csv(tmp_path / "new" / "study.csv")
    pd.testing.assert_frame_equal(summarize(loaded), summarize(table), rtol=1e-12)
    meta = json.loads((tmp_path / "new" / "study.meta.json").read_text())
    assert (meta["version"], meta["study"]["versions"]["numpy"]) == (1, np.__version__)
    scenario = ccrnoma.Scenario(**meta["study"]["scenarios"][""])
    assert scenario == SMALL
    problem = scenario.draw(seed=loaded["seed"][1])
    assert ccrnoma.solve(problem).objective == pytest.approx(loaded["objective"][1], rel=1e-12)


def test_a_mat_file_holds_columns_and_settings(tmp_path):
    table = study(sweep={"min_rate": [0, (1e4, 1)]}, schemes={"λ": "exact"}, seed=2**32)
    loaded = io.loadmat(save_table(table, tmp_path / "study.mat"), simplify_cells=True)
    assert list(loaded["results"]) == list(table)
    for name in ("seed", "scheme", "objective", "drop_infeasible"):
        np.testing.assert_array_equal(loaded["results"][name], table[name].to_numpy())
    assert json.loads(loaded["meta"])["study"]["seed"] == 2**32
    kinds = {name: loaded["results"][name].dtype for name in table.select_dtypes("number")}
    assert kinds == dict.fromkeys(kinds, np.float64) | {"seed": np.int64}


def test_a_label_is_no_spreadsheet_formula(tmp_path):
    table = study(schemes={"=1+1": "exact"}, sweep={"noise_dbm": [-100]})
    loaded = pd.read_csv(save_table(table, tmp_path / "study.csv"))
    assert (loaded["scheme"][0], loaded["noise_dbm"][0], table["scheme"][0]) == (
        "'=1+1",
        -100,
        "=1+1",
    )


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "book" / "studies.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}  # which skips the cluster: it has a test of its own
    with joblib.parallel_config(n_jobs=1):
        exec("\n".join(re.findall(r"```python\n(.*?)```", manual, re.DOTALL)), namespace)
    assert set(namespace["mine"]["status"]) == {"optimal", "feasible"}
    assert all(f"`{name}`" in manual for name in namespace["mine"])
    assert (tmp_path / "results" / "budget.pdf").exists()
