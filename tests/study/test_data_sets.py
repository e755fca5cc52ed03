"""Arrays kept by a study, a batch of predictions scored on them, and a solution for MATLAB."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import ccrnoma
from ccrnoma.study import datasets, score_allocations
from ccrnoma.study.store import Store
from tests.study_support import SMALL, assert_same_results, equal_power, reused, study

# These stand for the files that users hold. Never regenerate them.
STORED = Path(__file__).parents[1] / "stored"
POWERS = ("primary_power_w", "relay_pu_power_w", "relay_su_power_w")
FIELDS = ("pu", "su", "relayed", *POWERS)
PLAN = {
    "sweep": {"min_rate": [(0.5, 1), 1e4]},
    "schemes": ["exact", "direct-only"],
    "sample": {"direct-only": {"n_drops": 2}},
    "seed": 2**32,
}


def arrays_of(file):
    return dict(np.load(file)) if file.suffix == ".npz" else loadmat(file, simplify_cells=True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_each_row_of_a_data_set_is_that_of_the_table(tmp_path, suffix):
    table = study(**PLAN, keep=(file := tmp_path / "new" / f"data{suffix}"))
    assert_same_results(table, study(**PLAN))
    data, drops = arrays_of(file), ccrnoma.load_drops(file)
    assert json.loads(str(data["meta"]))["version"] == 2
    for name in ("seed", "scheme", "objective"):
        np.testing.assert_array_equal(data[name], table[name].to_numpy())
    for r, row in enumerate(table.itertuples()):
        problem = SMALL.replace(min_rate=row.min_rate).draw(seed=row.seed)
        assert drops[r] == problem.channels
        assert data["min_rate"][r].tolist() == problem.min_rate.tolist()
        solution = ccrnoma.solve(problem, method=row.scheme)
        if solution.allocation is None:
            assert (data["pu"][r] == -1).all() and np.isnan(data["primary_power_w"][r]).all()
        else:
            assert ccrnoma.Allocation(**{n: data[n][r] for n in FIELDS}) == solution.allocation
            assert data["su_rates"][r].tolist() == solution.su_rates.tolist()
    assert data["pu"].dtype == (float if suffix == ".mat" else np.int16)

    scores = score_allocations(file, data)
    assert scores["score"].tolist() == pytest.approx(table["objective"].fillna(0).tolist())
    optima = table.query("scheme == 'exact'").set_index(["min_rate", "seed"])["objective"]
    expected = [optima[row.min_rate, row.seed] for row in table.itertuples()]
    assert scores["reference"].tolist() == pytest.approx(expected, nan_ok=True)
    is_exact = (table["scheme"] == "exact").to_numpy()
    assert data["status"][is_exact].tolist() == table["status"][is_exact].tolist()
    assert data["status"][~is_exact].tolist() == ["baseline"] * 2 + ["unknown"] * 2
    assert np.isnan(data["upper_bound"][~is_exact]).all()
    assert scores["status"].tolist() == ["feasible"] * 6 + ["unknown"] * 6


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_the_smallest_data_set_keeps_its_shapes(tmp_path, suffix):
    tiny = SMALL.replace(n_subcarriers=1, n_pus=1, n_sus=0)
    table = study(tiny, schemes=[equal_power], n_drops=1, keep=(file := tmp_path / f"d{suffix}"))
    allocation = equal_power(tiny.draw())
    scores = score_allocations(file, {name: [getattr(allocation, name)] for name in FIELDS})
    assert scores["score"].tolist() == table["objective"].tolist()


def test_a_data_set_comes_whole_from_the_store(tmp_path):
    own = {"channels": lambda scenario, seed: scenario.draw(seed=seed + 7).channels}
    own["version"] = 1
    study(store=tmp_path, **own)  # these chunks have no allocations
    first, second = (study(store=tmp_path, keep=tmp_path / f"{n}.npz", **own) for n in "ab")
    assert reused(first, second) == 4
    np.testing.assert_equal(arrays_of(tmp_path / "b.npz"), arrays_of(tmp_path / "a.npz"))
    scores = score_allocations(tmp_path / "b.npz", arrays_of(tmp_path / "b.npz"))
    assert scores["score"].tolist() == first["objective"].tolist()


def test_time_shares_are_kept_and_scored(tmp_path):
    table = study(schemes=["oma", "exact"], keep=(file := tmp_path / "d.npz"), n_drops=2)
    data = arrays_of(file)
    in_turns = ccrnoma.solve(SMALL.draw(seed=0), method="oma").allocation
    assert in_turns.relayed.any()
    assert data["pu_time_share"][0].tolist() == in_turns.pu_time_share.tolist()
    assert np.isnan(data["pu_time_share"][1]).all()
    assert score_allocations(file, data)["score"].tolist() == table["objective"].tolist()


def test_scaling_mends_what_single_precision_breaks():
    problems = [SMALL.draw(seed=seed) for seed in range(12)]
    optima = [ccrnoma.solve(problem) for problem in problems]
    predicted = {name: np.array([getattr(s.allocation, name) for s in optima]) for name in FIELDS}
    for name in POWERS:  # two units in the last place, as a softmax may be out
        predicted[name] = predicted[name].astype("float32") * np.float32(1 + 2**-22)
    assert set(score_allocations(problems, predicted)["status"]) == {"violation"}
    scores = score_allocations(problems, predicted, scale=True)
    assert scores["score"].tolist() == pytest.approx([s.objective for s in optima], rel=1e-6)


@pytest.mark.parametrize(
    ("share", "fill", "spent_w"), [(3, False, 10), (0.5, False, 5), (0.5, True, 10), (0, True, 0)]
)
def test_only_an_overspent_budget_is_scaled_unless_asked(share, fill, spent_w):
    problem = SMALL.draw()
    scaled = ccrnoma.scale_to_budgets(problem, equal_power(problem, share), fill=fill)
    assert scaled == equal_power(problem, spent_w / 10)


def test_a_bad_prediction_costs_only_its_row():
    problems = [SMALL.draw(seed=seed) for seed in range(5)]
    predicted = {name: np.array([getattr(equal_power(problems[0]), name)] * 3) for name in FIELDS}
    predicted["primary_power_w"][0, 1], predicted["pu"][1, 0] = -1, 7
    scores = score_allocations(problems, predicted, rows=[4, 0, 2])
    assert scores["status"].to_dict() == {4: "error", 0: "error", 2: "feasible"}
    assert scores["score"][2] == ccrnoma.audit(problems[2], equal_power(problems[2])).objective


def test_bad_input(tmp_path, monkeypatch):
    study(keep=(file := tmp_path / "d.npz"))
    data = arrays_of(file)
    ccrnoma.save_channels(SMALL.draw().channels, tmp_path / "channels.npz")
    meta = json.loads(str(data["meta"]))
    np.savez(tmp_path / "newer.npz", **data | {"meta": json.dumps(meta | {"version": 3})})
    np.savez(tmp_path / "cut.npz", **data | {"feeder": data["feeder"][1:]})
    monkeypatch.setattr(datasets, "_MOST_MATLAB_BYTES", 100)
    for call, message in (
        (lambda: study(keep=tmp_path / "d.csv"), "one of .npz, .mat"),
        (lambda: study(keep=file / "d.npz"), "can be written to"),
        (lambda: study(keep=tmp_path / "d.mat"), "use .npz"),
        (lambda: study(keep=file, sweep={"n_sus": [1, 2]}), "of one size"),
        (lambda: score_allocations(tmp_path / "channels.npz", data), "not one that run_study"),
        (lambda: score_allocations(tmp_path / "newer.npz", data), "upgrade"),
        (lambda: score_allocations(tmp_path / "cut.npz", data), "feeder is missing or damaged"),
        (lambda: score_allocations([SMALL], data), "list of Problems"),
        (lambda: score_allocations(file, {"pu": data["pu"]}), "must be a dict with"),
        (lambda: score_allocations(file, data, rows=slice(2)), r"shape \(2, N\)"),
        (lambda: score_allocations(file, data, rows=[9]), "among the 4"),
        (lambda: score_allocations([ccrnoma.Scenario().draw()] * 4, data), "4 subcarriers, not 32"),
        (lambda: ccrnoma.scale_to_budgets(SMALL, None), "must be a Problem, not Scenario"),
        (lambda: ccrnoma.load_solution(tmp_path / "d.xls"), ".json, .mat"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("settings", [{}, {"min_rate": 1e4}, {"n_sus": 0}])
def test_a_solution_for_matlab_has_doubles_and_loads_again(tmp_path, settings):
    solution = ccrnoma.solve(SMALL.replace(**settings).draw(), method="random-pairing")
    ccrnoma.save_solution(solution, file := tmp_path / "solution.mat")
    assert ccrnoma.load_solution(file) == solution
    struct = loadmat(file, simplify_cells=True)["solution"]
    assert struct["status"] == solution.status
    assert (
        struct["problem"]["channels"]["direct"].tolist()
        == solution.problem.channels.direct.tolist()
    )
    if solution.allocation is not None:
        assert struct["allocation"]["pu"].dtype == float
        assert (
            ccrnoma.Allocation(**{n: struct["allocation"][n] for n in FIELDS})
            == solution.allocation
        )
    ccrnoma.save_channels(solution.problem.channels, file)
    with pytest.raises(ValueError, match="lacks the text json"):
        ccrnoma.load_solution(file)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_stored_data_set_opens_and_its_reference_is_the_optimum(suffix, version):
    data = arrays_of(file := STORED / f"data-set-{version}" / f"data{suffix}")
    scores = score_allocations(file, data)
    assert data["scheme"][0] == "exact" != data["scheme"][1]
    assert scores["reference"].tolist() == pytest.approx(data["objective"][[0, 0, 2, 2]])
    assert scores["score"].tolist() == pytest.approx(data["objective"].tolist(), rel=1e-12)
    drawn = [SMALL.draw(seed=seed).channels.relay_su for seed in (0, 0, 1, 1)]
    np.testing.assert_allclose([drop.relay_su for drop in ccrnoma.load_drops(file)], drawn)


def test_chunks_of_version_2_are_read_whole(tmp_path):
    store = shutil.copytree(STORED / "format-2" / "store", tmp_path / "store")
    chunks = [json.loads(path.read_bytes()) for path in store.rglob("*.json")]
    assert [chunk["version"] for chunk in chunks] == [2, 2]
    for chunk in chunks:
        assert list(Store(store).read(chunk["key"])) == chunk["rows"]
        assert all({"arrays", "jain_index"} <= row.keys() for row in chunk["rows"])
