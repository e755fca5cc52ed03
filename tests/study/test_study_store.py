import json
import random
import time
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from ccrnoma.study import load_store, save_table, store, summarize, versions
from tests.study_support import SMALL, assert_same_results, equal_power, reused, study


@pytest.fixture(autouse=True)
def fine_clock(monkeypatch):
    """``reused`` needs times that never tie, and Windows and macOS tick in up to 100 ns."""
    clock, rng = time.perf_counter, random.Random(0)
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 1e-7 * rng.random())


def test_a_rerun_computes_only_what_is_missing(tmp_path):
    first = study(store=tmp_path, sweep={"min_rate": [0, 1e4]}, n_drops=7)
    wider = {"sweep": {"min_rate": [0, 1, 1e4]}, "schemes": ["no-sic", "exact"], "n_drops": 60}
    second = study(store=tmp_path, **wider)
    assert second.query("scheme == 'exact' and min_rate != 1 and drop < 7")["time_s"].tolist() == (
        first["time_s"].tolist()
    )
    assert_same_results(second, study(**wider))
    files = sorted(tmp_path.glob("*/*"))
    assert study(store=tmp_path, **wider).equals(second)
    assert reused(second, study(store=tmp_path, n_drops=2)) == 2
    assert sorted(tmp_path.glob("*/*")) == files


@pytest.mark.parametrize(
    "change",
    [
        {"scenario": SMALL.replace(noise_dbm=-110.000001)},
        {"seed": 1},
        {"options": {"exact": {"gap": 1e-3}}},
        {"schemes": {"exact": "no-sic"}},
        {"drops": [SMALL.draw(seed=9).channels] * 4},
    ],
)
def test_a_changed_setting_is_recomputed(tmp_path, change):
    first, second = study(store=tmp_path), study(store=tmp_path, **change)
    assert reused(first, second) == 0
    assert_same_results(second, study(**change))


def test_own_drops_are_known_by_their_gains(tmp_path):
    drops = [SMALL.draw(seed=seed).channels for seed in range(4)]
    first = study(store=tmp_path, drops=drops)
    drops[2] = SMALL.draw(seed=9).channels
    second = study(store=tmp_path, drops=drops)
    assert reused(first, second) == 3
    assert_same_results(second, study(drops=drops))


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "",
        lambda text: text[: len(text) // 2],
        lambda text: "\0" * len(text),
        lambda text: "[]",
        lambda text: text.replace('"objective": ', '"objective": 1', 1),
    ],
)
def test_a_damaged_chunk_is_recomputed(tmp_path, damage):
    run = {"store": tmp_path, "schemes": [equal_power], "n_drops": 14, "version": 1}
    first = study(**run)
    last = sorted(tmp_path.glob("*/*.json"))[-1]
    last.write_text(damage(last.read_text()))
    second = study(**run)
    assert reused(first, second) == 10
    assert_same_results(first, second)
    assert study(**run).equals(second)


def test_a_newer_format_is_refused_and_kept(tmp_path):
    study(store=tmp_path)
    (path,) = tmp_path.glob("*/*.json")
    path.write_text(text := json.dumps(json.loads(path.read_text()) | {"version": 4}))
    with pytest.raises(ValueError, match=r"version 4.*upgrade"):
        study(store=tmp_path)
    with pytest.raises(ValueError, match=r"version 4.*upgrade"):
        load_store(tmp_path)
    assert path.read_text() == text


def test_a_full_disk_costs_no_result(tmp_path, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(store.Store, "write", full)
    with pytest.warns(UserWarning, match="not stored: No space"):
        assert_same_results(study(store=tmp_path), study())


def test_an_exception_is_tried_again(tmp_path):
    def short_of_memory(problem, seed):
        if seed == 2:
            raise MemoryError
        return equal_power(problem)

    with pytest.warns(UserWarning, match="MemoryError"):
        first, second = (
            study(store=tmp_path, schemes=[short_of_memory], version=1) for _ in range(2)
        )
    assert reused(first, second) == 3


def test_changed_solving_code_is_never_served(tmp_path, monkeypatch):
    package, folder = tmp_path / "package", tmp_path / "store"
    (package / "solvers").mkdir(parents=True)
    (source := package / "solvers" / "search.py").write_text("STEP = 1")

    def restart():
        monkeypatch.setattr("ccrnoma._version.IMPORTED_AT", source.stat().st_mtime)
        versions.versions.cache_clear()

    monkeypatch.setattr(versions, "_PACKAGE", package)
    try:
        restart()
        first = study(store=folder)
        assert reused(first, study(store=folder)) == 4
        source.write_text("STEP = 2")
        with pytest.warns(UserWarning, match="restart Python"):
            assert reused(first, study(store=folder)) == 0
        assert len(list(folder.iterdir())) == 1
        restart()
        assert reused(first, study(store=folder)) == 0
        assert len(list(folder.iterdir())) == 2
    finally:
        versions.versions.cache_clear()


@pytest.mark.parametrize("role", ["schemes", "metrics", "channels"])
def test_ones_own_function_is_reused_only_under_the_version_that_one_gives(tmp_path, role):
    """It reads a file, which changes on one drop only."""
    file = tmp_path / "shares.json"

    def share(seed):
        return json.loads(file.read_text()).get(str(seed), 1)

    own = {
        "schemes": [lambda problem, seed: equal_power(problem, share(seed))],
        "metrics": {"mine": lambda _, seed: share(seed)},
        "channels": lambda s, seed: s.replace(extra_loss_db=share(seed)).draw(seed=seed).channels,
    }
    run = {role: own[role], "n_drops": 9}
    stored = partial(study, **run, store=tmp_path / "store")
    file.write_text("{}")
    first = stored(version="a")
    assert stored(version="a").equals(first)
    file.write_text('{"3": 0.5}')
    truth = study(**run)
    assert not truth.drop(columns="time_s").equals(first.drop(columns="time_s"))
    assert_same_results(stored(version="b"), truth)
    for _ in range(2):
        with pytest.warns(UserWarning, match="recomputed on every run.*version=") as warned:
            assert_same_results(stored(), truth)
        assert len(warned) == 1
    assert stored(version="a").equals(first)
    assert len(list((tmp_path / "store").iterdir())) == 2


@pytest.mark.filterwarnings("ignore:what depends on your")
def test_a_version_concerns_only_ones_own_schemes_and_each_by_its_label(tmp_path):
    mine = {f"share {share}": partial(equal_power, share=share) for share in (0.5, 1)}
    run = {"store": tmp_path, "schemes": {"exact": "exact", **mine}}
    first = study(**run, version=1)
    assert study(**run, version=1).equals(first)
    assert reused(first, study(**run, version=2)) == reused(first, study(**run)) == 4
    for version, message in ((1, "has none"), (1.5, "text or a whole"), ("", "text or a whole")):
        with pytest.raises(ValueError, match=message):
            study(store=tmp_path, version=version)


def test_a_loaded_store_gives_the_summaries_of_its_studies(tmp_path):
    run = {"store": tmp_path, "sweep": {"min_rate": [(0, 1), 14]}, "n_drops": 12, "seed": 5}
    table = study(**run, schemes=["exact", "no-sic"])
    study(**run, metrics="jain_index")  # the same solves again, with one more column
    loaded = load_store(tmp_path)
    assert set(loaded["ccrnoma_version"]) == {versions.versions()["ccrnoma"]}
    assert loaded.attrs["code"] == {loaded["code"][0]: versions.versions()}
    columns = ["min_rate", "scheme", "metric", "mean", "n_drops", "infeasible_share"]
    ours, theirs = (summarize(each)[columns].round(9).map(str) for each in (loaded, table))
    assert sorted(ours.to_numpy().tolist()) == sorted(theirs.to_numpy().tolist())
    assert loaded.query("scheme == 'exact' and status == 'optimal'")["jain_index"].notna().all()


def test_versions_and_options_are_not_pooled_in_a_loaded_store(tmp_path):
    for version in (1, 2):
        study(store=tmp_path, schemes={"mine": equal_power}, version=version)
    study(store=tmp_path, options={"exact": {"gap": 0.1}})
    study(store=tmp_path, schemes=["exact", "sca-paper"], n_drops=1)
    assert summarize(load_store(tmp_path), metrics="objective").set_index("scheme")[
        "n_drops"
    ].to_dict() == {
        **{"mine, version 1": 4, "mine, version 2": 4},
        **{"exact (gap=0.1)": 4, "exact": 1, "sca-paper": 1},
    }


@pytest.mark.parametrize(("name", "release"), [("1", "0.1.0"), ("2", "0.1.0"), ("3", "0.2.0")])
def test_every_releases_store_loads_whole(tmp_path, name, release):
    folder = Path(__file__).parents[1] / "stored" / f"format-{name}" / "store"
    loaded = load_store(folder)
    assert set(loaded["ccrnoma_version"]) == {release}
    rows = [row for path in folder.glob("*/*") for row in json.loads(path.read_bytes())["rows"]]
    assert len(loaded) == len(rows)
    for row in rows:
        (found,) = loaded[loaded["time_s"] == row["time_s"]].to_dict("records")
        expected = {name: at for name, at in row.items() if at is not None and name != "channels"}
        assert found.items() >= expected.items()
    assert summarize(loaded, metrics="objective")["n_drops"].sum() == len(rows)
    assert len(pd.read_csv(save_table(loaded, tmp_path / "all.csv"))) == len(rows)
    assert save_table(loaded, tmp_path / "all.mat").exists()


def test_loading_says_what_is_wrong_and_makes_no_folder(tmp_path):
    for folder in (tmp_path, tmp_path / "missing", None):
        with pytest.raises(ValueError, match="folder must be"):
            load_store(folder)
    assert not list(tmp_path.iterdir())
    study(store=tmp_path, n_drops=51)
    min(tmp_path.glob("*/*")).write_text("{")
    with pytest.warns(UserWarning, match="Damaged files.*: 1"):
        assert load_store(tmp_path)["drop"].tolist() == [50]
