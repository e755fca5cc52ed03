"""What is saved comes back unchanged, and files of every released format keep opening."""

import dataclasses
import json
import math
from pathlib import Path

import numpy as np
import pytest

from ccrnoma import (
    Allocation,
    Channels,
    Problem,
    Scenario,
    load_channels,
    load_drops,
    load_solution,
    save_channels,
    save_solution,
)
from ccrnoma.files import tables
from ccrnoma.solution import Outcome, certify

SUFFIXES = (".csv", ".tsv", ".txt", ".npz", ".mat")
# These files stand for those that users hold. Never regenerate them; add a folder per version.
FORMAT_1 = Path(__file__).parents[1] / "stored" / "format-1"
FORMAT_2 = FORMAT_1.with_name("format-2")
pytestmark = pytest.mark.filterwarnings("error")


def stored_channels(scale=1):
    return Channels(
        direct=np.array([[3, 0.5], [0, 0.25]]) * scale,
        feeder=[1, 15],
        relay_pu=[[2, 4], [9, 3]],
        relay_su=[[1, 0.1], [2, 6]],
    )


def stored_solution():
    problem = Problem(stored_channels(), min_rate=[2, 0.5], allowed_pairs=[[1, 0], [1, 1]])
    allocation = Allocation(
        pu=[0, 1],
        su=[-1, 1],
        relayed=[False, True],
        primary_power_w=[1, 1],
        relay_pu_power_w=[0, 2.5],
        relay_su_power_w=[0, 0.5],
    )
    history = [{"step": np.int64(0), "bound": math.inf}, {"step": 1, "bound": np.float64(20)}]
    outcome = Outcome(allocation=allocation, upper_bound=20, history=history, message="ρ <b>")
    return certify([problem], [outcome], method="exact", gap=1e-6)[0]


def solution_in_turns():
    """Each user gets ¼ log2(1 + 2 × 7.5) = 1."""
    problem = Problem(
        Channels(direct=[[0]], feeder=[3], relay_pu=[[15]], relay_su=[[5]]),
        **{"primary_budget_w": 2, "secondary_budget_w": 2, "min_rate": 0.25},
        **{"su_min_rate": 0.5, "sic_residual": 0.125, "goal": "max-min", "oma": True},
    )
    powers = {"primary_power_w": [1], "relay_pu_power_w": [0.5], "relay_su_power_w": [1.5]}
    allocation = Allocation(pu=[0], su=[0], relayed=[True], pu_time_share=[0.5], **powers)
    return certify([problem], [Outcome(allocation, upper_bound=2)], method="oma", gap=0)[0]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("size", [(5, 2, 3), (3, 3, 3), (1, 1, 1), (1, 2, 2), (4, 1, 1), (3, 3, 0)])
def test_channels_come_back_exactly(tmp_path, suffix, size):
    scenario = Scenario(n_subcarriers=size[0], n_pus=size[1], n_sus=size[2])
    drops = [scenario.draw(seed=seed).channels for seed in range(3)]
    path = tmp_path / "new folder" / f"é{suffix}"
    save_channels(drops[0], path)
    assert load_channels(path) == drops[0]
    for count in (1, 3):
        save_channels(iter(drops[:count]), str(path))
        assert load_drops(path) == drops[:count]


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".mat"])
def test_a_large_carrier(tmp_path, suffix):
    channels = Scenario(n_subcarriers=4096, n_pus=64, n_sus=64).draw().channels
    save_channels(channels, tmp_path / f"a{suffix}")
    assert load_channels(tmp_path / f"a{suffix}") == channels


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".mat"])
def test_channels_of_format_1_still_open(suffix):
    assert load_channels(FORMAT_1 / f"drop{suffix}") == stored_channels()
    assert load_drops(FORMAT_1 / f"drops{suffix}") == [stored_channels(), stored_channels(2)]


def test_a_solution_of_format_1_still_opens():
    solution = load_solution(FORMAT_1 / "solution.json")
    assert solution == stored_solution()
    assert [*solution.pu_rates, *solution.su_rates] == pytest.approx([2, 1, 0, 1])


def test_a_solution_of_format_2_still_opens():
    solution = load_solution(FORMAT_2 / "solution.json")
    assert solution == solution_in_turns()
    assert solution.objective == pytest.approx(1)
    written = json.loads((FORMAT_2 / "solution.json").read_text())["prices"]
    assert solution.prices.secondary_budget_w == pytest.approx(written["secondary_budget_w"])


def test_a_solution_of_format_3_still_opens():
    """Two bits on a direct link of gain 3 take 1 W."""
    solution = load_solution(FORMAT_1.with_name("format-3") / "solution.json")
    assert (solution.problem.goal, solution.problem.circuit_power_w) == ("min-power", 0.25)
    assert solution.problem.channels == stored_channels()
    assert -solution.objective == solution.consumed_power_w == pytest.approx(1.25)


def test_time_shares_and_prices_come_back(tmp_path):
    solution = solution_in_turns()
    save_solution(solution, tmp_path / "s.json")
    loaded = load_solution(tmp_path / "s.json")
    assert loaded == solution and loaded.prices == solution.prices
    # A common rate R takes (16^R − 1)(1/15 + 1/5)/2 watts, whose slope at R = 1 is 32 ln 16 / 15.
    assert json.loads((tmp_path / "s.json").read_text())["prices"] == {
        "primary_budget_w": 0,
        "secondary_budget_w": pytest.approx(15 / 32 / math.log(16)),
        "min_rate": [0],
        "su_min_rate": [0],
    }


@pytest.mark.parametrize("outcome", [Outcome(infeasible=True), Outcome(upper_bound=math.inf), None])
def test_solutions_come_back_exactly(tmp_path, outcome):
    problem = Scenario(n_sus=0).draw().replace(allowed_pairs=np.zeros((3, 0)))
    solution = (
        certify([problem], [outcome], method="sca", gap=0)[0] if outcome else stored_solution()
    )
    save_solution(solution, tmp_path / "s.json")
    assert load_solution(tmp_path / "s.json") == solution
    json.loads((tmp_path / "s.json").read_bytes(), parse_constant=pytest.fail)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(format_version=4), "version 4.*upgrade"),
        (lambda d: d.update(format_version=2), "'su_min_rate' is missing"),
        (lambda d: d.update(format_version=1.5), "format_version must be a whole number"),
        (lambda d: d["problem"].update(goal="max-min"), "version 1 cannot hold goal"),
        (lambda d: d.update(format="other"), "not a solution"),
        (lambda d: d.update(objective=8), "but the powers give"),
        (lambda d: d.update(upper_bound=1), "below the objective"),
        (lambda d: d.update(status="infeasible"), "does not match"),
        (lambda d: d.update(allocation=[1]), "wrong form"),
        (lambda d: d["problem"].pop("min_rate"), "'min_rate' is missing"),
        (lambda d: d["allocation"].update(primary_power_w=[1, 99]), "fails the audit"),
    ],
)
def test_an_altered_solution_is_refused(tmp_path, change, message):
    document = json.loads((FORMAT_1 / "solution.json").read_bytes())
    change(document)
    (tmp_path / "s.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"s.json: .*{message}"):
        load_solution(tmp_path / "s.json")


def test_an_interrupted_write_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupted(stream, *_):
        stream.write(b"half")
        raise KeyboardInterrupt

    save_channels(stored_channels(), tmp_path / "a.csv")
    monkeypatch.setattr(tables, "write_table", interrupted)
    with pytest.raises(KeyboardInterrupt):
        save_channels(stored_channels(2), tmp_path / "a.csv")
    assert load_channels(tmp_path / "a.csv") == stored_channels()
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


def test_bad_arguments(tmp_path):
    one, other = stored_channels(), dataclasses.replace(stored_channels(), relay_su=[[1], [1]])
    for call, message in [
        (lambda: save_channels(one, tmp_path / "a.xlsx"), "must be one of"),
        (lambda: save_channels([], tmp_path / "a.csv"), "channels must be"),
        (lambda: save_channels([one, other], tmp_path / "a.csv"), r"channels\[1\]"),
        (lambda: save_solution(one, tmp_path / "a.json"), "solution must be"),
        (lambda: load_channels(3), "path must be"),
        (lambda: load_channels("a.csv", values="dbm"), "unknown values"),
        (lambda: load_channels("a.csv", axes="user,subcarrier"), "axes applies"),
        (lambda: load_channels("a.mat", axes="rows"), "axes must"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert not list(tmp_path.iterdir())
