"""SCA's record: that it is whole, what it stands in for, and that a wrong one is noticed."""

import pandas as pd
import pytest

from benchmarks import record_claims
from ccrnoma import Scenario, run_study
from ccrnoma.study.columns import NUMBER_COLUMNS
from ccrnoma.study.schemes import Scheme
from ccrnoma_book import figure_chapters
from ccrnoma_book.claims import paper, records, sca_record
from ccrnoma_book.claims.sca_record import Run

RUN = Run("weak-direct", 0.6, 2, 1.0, "sca-paper")
QUIET = {"n_jobs": 1, "progress": False}


@pytest.fixture(scope="module")
def record():
    table = records.load(sca_record.TABLE)
    table.attrs = {}
    return table


def of_run(record, run):
    return (record[list(Run._fields)] == list(run)).all(axis=1)


def test_the_record_has_every_drop_of_every_run_once(record):
    found = record.groupby(list(Run._fields))["drop"].agg(list).to_dict()
    runs = [job for part in sca_record.PARTS.values() for job in part.items()]
    assert found == {run: list(range(n_drops)) for run, n_drops in runs}


def test_every_recorded_row_adds_up_and_keeps_the_budgets_and_floors(record):
    rows = record[record["status"] == "feasible"]
    weighted = rows["n_pus"] * (2 * rows["pu_rate"] + rows["su_rate"])
    assert (weighted - rows["objective"]).abs().max() < 2e-3
    assert rows[["primary_power_w", "secondary_power_w"]].max(axis=None) <= 10
    assert (rows["min_pu_rate"] >= rows["min_rate"] - 1e-4).all()


def test_recorded_rows_are_those_of_a_study_and_never_beat_the_optimum():
    recorded = pd.DataFrame(sca_record.rows(RUN.scenario, RUN.scheme, 0))
    solved = run_study(**RUN.arguments, n_drops=2, **QUIET)
    unrecorded = ("time_s", "gap", "upper_bound", "consumed_power_w")
    columns = [name for name in NUMBER_COLUMNS if name not in unrecorded]
    pd.testing.assert_frame_equal(recorded[columns][:2], solved[columns], rtol=0, atol=0.02)
    best = run_study(RUN.scenario, schemes=["exact"], n_drops=paper.N_DROPS, **QUIET)
    assert (recorded["objective"].fillna(0) <= best["upper_bound"].fillna(0) + 1e-3).all()


def test_the_record_stands_in_only_for_its_own_experiment():
    assert len(sca_record.rows(RUN.scenario, RUN.scheme, 0)) == paper.N_DROPS
    assert not sca_record.rows(RUN.scenario, RUN.scheme, 2)
    assert not sca_record.rows(RUN.scenario, "polyblock", 0)
    for change in ({"su_weight": 2}, {"n_sus": 3}, {"normalized_distance": 0.61}):
        assert not sca_record.rows(RUN.scenario.replace(**change), RUN.scheme, 0)


@pytest.mark.parametrize("part", ["fig3", "fig4"])
def test_the_sample_of_a_build_has_both_variants_at_every_point_of_the_chapter(part):
    own = figure_chapters._OWN_RUNS[part]
    points = pd.MultiIndex.from_product(own["sweep"].values(), names=list(own["sweep"]))
    wanted = {
        (Scenario.preset(preset, **own["settings"] | at | {"n_sus": at.get("n_pus", 3)}), scheme)
        for at in points.to_frame().to_dict("records")
        for preset in paper.PRESETS
        for scheme in ("sca", "sca-paper")
    }
    assert {(run.scenario, run.scheme) for run in sca_record.sample(part)} == wanted


@pytest.mark.parametrize(
    ("column", "change", "message"),
    [
        ("su_rate", 0.002, None),  # more than another processor would change it
        ("su_rate", 0.05, "has su_rate"),
        ("objective", -0.05, "has objective"),
        ("n_relayed", 1, "has n_relayed"),
        ("pu_rate", float("nan"), "has pu_rate"),
        ("status", "?", "is not recorded as feasible"),
    ],
)
def test_a_build_fails_on_a_tampered_record(record, tmp_path, monkeypatch, column, change, message):
    rows = record[of_run(record, RUN)].copy()
    rows.loc[rows["drop"] == 0, column] += change
    records.save(rows, tmp_path / "tampered.csv", "sca", decimals=4)
    monkeypatch.setattr(sca_record, "TABLE", tmp_path / "tampered.csv")
    monkeypatch.setattr(sca_record, "PARTS", {"fig4": {RUN: paper.N_DROPS}})
    if message is None:
        assert list(sca_record.differences(sca_record.sample("fig4"))) == []
    else:
        with pytest.raises(AssertionError, match=f"{message}.*record_claims sca"):
            sca_record.check("fig4")


def test_the_command_writes_the_records_rows_and_resumes(record, tmp_path, monkeypatch):
    runs = [RUN, next(iter(sca_record.PARTS["fresh"]))]
    monkeypatch.setattr(sca_record, "PARTS", {"some": dict.fromkeys(runs, 2)})
    words = ["sca", "--jobs", "1", "--store", str(tmp_path / "store"), "--output"]
    record_claims.main([*words, str(tmp_path / "first.csv")])
    expected = pd.concat([record[of_run(record, run)][:2] for run in runs], ignore_index=True)
    written = records.load(tmp_path / "first.csv")
    pd.testing.assert_frame_equal(written, expected, rtol=0, atol=sca_record.TOLERANCE)

    monkeypatch.setattr(Scheme, "run", lambda *_: pytest.fail("it solved a stored drop"))
    record_claims.main([*words, str(tmp_path / "second.csv")])
    assert (tmp_path / "second.csv").read_bytes() == (tmp_path / "first.csv").read_bytes()
