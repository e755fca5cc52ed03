"""``ccrnoma solve``, for a person and for a program."""

import json
import math
import os
import subprocess
import sys

import pandas as pd
import pytest

import ccrnoma
from ccrnoma import cli
from tests import reference_cases

NOT_FOUND = "The system cannot find" if os.name == "nt" else "No such file"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = ccrnoma.Scenario(n_subcarriers=4)
    ccrnoma.save_channels([scenario.draw(seed=seed).channels for seed in (0, 1)], "drops.npz")
    (tmp_path / "db.csv").write_text("feeder,direct_1,relay_pu_1,relay_su_1,note\n0,-10,0,0,x\n")
    (tmp_path / "bare.csv").write_text("1,0.25,2,3\n")

    def run(line):
        return cli.main(line.split()), *capsys.readouterr()

    return run


def test_a_file_gives_its_recorded_optimum(run):
    problem, expected, _ = reference_cases.load("medium-binding-1")
    ccrnoma.save_channels(problem.channels, "case.csv")
    settings = " ".join(
        f"--set {name}={problem_value}"
        for name in ("primary_budget_w", "secondary_budget_w", "min_rate", "pu_weight", "su_weight")
        for problem_value in [json.dumps(getattr(problem, name), default=list).replace(" ", "")]
    )
    code, out, _ = run(f"solve case.csv {settings} --json --output saved.json")
    assert code == 0
    assert json.loads(out)["objective"] == pytest.approx(expected["objective"], rel=1e-5)
    assert ccrnoma.load_solution("saved.json").problem == problem


def test_for_a_person(run):
    code, out, err = run("solve --preset weak-direct --seed 3 --set n_subcarriers=6")
    problem = ccrnoma.Scenario.preset("weak-direct", n_subcarriers=6).draw(seed=3)
    solution = ccrnoma.solve(problem)
    assert (code, err) == (0, "")
    rows = [line.split() for line in out.splitlines()]
    assert ["Status", "optimal"] in rows
    assert ["PU", "1", f"{solution.pu_rates[1]:.4f}", "1"] in rows
    slots = [row for row in rows if row and row[0].isdigit()]
    assert [row[1] == "relayed" for row in slots] == solution.allocation.relayed.tolist()
    assert [int(row[2]) for row in slots] == solution.allocation.pu.tolist()


def test_a_budget_in_dbm_and_users_placed_by_hand(run):
    sets = "n_subcarriers=2 n_sus=1 su_positions_m=-20,5 primary_budget_dbm=23 rician_k_db=-3"
    assert run(f"solve --seed 1 --output s.json --set {' --set '.join(sets.split())}")[0] == 0
    scenario = ccrnoma.Scenario(
        n_subcarriers=2, n_sus=1, su_positions_m=[(-20, 5)], primary_budget_dbm=23, rician_k_db=-3
    )
    assert ccrnoma.load_solution("s.json").problem == scenario.draw(seed=1)


def test_oma_on_a_file_shows_its_goal_floors_time_shares_and_prices(run, tmp_path):
    """Equal gains give each user half the time and power: ¼ log2(1 + 15 P), at P = 1 W."""
    (tmp_path / "one.csv").write_text("feeder,direct_1,relay_pu_1,relay_su_1\n3,0,15,15\n")
    sets = "--set goal=max-min --set min_rate=0 --set su_min_rate=0.5"
    code, out, _ = run(f"solve one.csv --method oma {sets} --set secondary_budget_dbm=30")
    rows = {" ".join(row[:2]): row[2:] for row in map(str.split, out.splitlines())}
    assert code == 0 and "Goal max-min:" in rows and "Status optimal" in rows
    assert rows["SU 0"] == ["1.0000", "0.5"]
    assert float(rows["0 relayed"][-1]) == pytest.approx(0.5, abs=5e-3)
    assert float(rows["Relay's budget"][0]) == pytest.approx(15 / 64 / math.log(2), rel=1e-2)
    assert rows["Floor of"][:3] == ["SU", "0", "0"]


def test_infeasible_is_an_answer(run):
    code, out, _ = run("solve drops.npz --drop 1 --set min_rate=1e3")
    assert code == 0
    assert out.split()[:2] == ["Status", "infeasible"]


def test_infeasible_with_no_su_names_the_setting_that_helps(run, tmp_path):
    (tmp_path / "alone.csv").write_text("# no SUs\nfeeder,direct_1,relay_pu_1\n1.5,0.001,1.5\n")
    assert "With no SU the relay is never used: set relay_alone=True" in run("solve alone.csv")[1]
    solved = json.loads(run("solve alone.csv --set relay_alone=True --json")[1])
    assert solved["pu_rates"] == pytest.approx([math.log2(1 + 1.5 * 10) / 2], rel=1e-3)


def test_drops_that_follow_one_another(run, tmp_path):
    (tmp_path / "two.csv").write_text("F_ST,F,H,G\n1,2,3,4\n5,6,7,8\n\n2,3,4,5\n6,7,8,9\n")
    assert "pass --rows-per-drop=4, or less" in run("solve two.csv")[2]
    assert run("solve two.csv --rows-per-drop=2 --drop 1 --output s.json")[::2] == (0, "")
    assert ccrnoma.load_solution("s.json").problem.channels.feeder.tolist() == [2, 6]


def test_seed_and_options_reach_the_method(run):
    line = "solve drops.npz --drop 1 --method random-pairing --seed 5 --option pairing=all"
    assert run(f"{line} --option max_nodes=1e3 --output s.json")[0] == 0
    problem = ccrnoma.Scenario(n_subcarriers=4).draw(seed=1)
    expected = ccrnoma.baselines.random_pairing(problem, seed=5, pairing="all")
    assert ccrnoma.load_solution("s.json").problem == expected

    line = "solve --preset weak-direct --seed 1353 --set n_subcarriers=6 --set min_rate=12 --json"
    assert json.loads(run(line)[1])["status"] == "optimal"
    assert "node limit" in json.loads(run(f"{line} --option max_nodes=1")[1])["message"]


def test_the_columns_of_a_file_with_no_header(run):
    code, _, err = run("solve bare.csv --columns relay_su_1,direct_1,F_ST,H --output s.mat")
    channels = ccrnoma.load_solution("s.mat").problem.channels
    assert (code, err) == (0, "")
    assert channels == ccrnoma.Channels(relay_su=[[1]], direct=[[0.25]], feeder=[2], relay_pu=[[3]])


def test_a_sheet_and_a_missing_library(run, monkeypatch):
    with pd.ExcelWriter("two.xlsx") as book:
        for name in ("a", "b"):
            pd.DataFrame(dict.fromkeys(["F_ST", "F", "H", "G"], (5,))).to_excel(
                book, sheet_name=name
            )
    assert "--sheet 'a'" in run("solve two.xlsx")[2]
    assert run("solve two.xlsx --sheet b")[::2] == (0, "")
    monkeypatch.setitem(sys.modules, "defusedxml", None)
    code, _, err = run("solve two.xlsx --sheet b")
    assert code == 2
    assert err.startswith("ccrnoma: error: this type of file needs defusedxml")


def test_json_is_alone_on_stdout(run, monkeypatch):
    monkeypatch.setattr(cli, "solve", lambda *a, **k: print("chatter") or ccrnoma.solve(*a, **k))
    _, out, err = run("solve db.csv --values db --noise-dbm 30 --set secondary_budget_w=0 --json")
    assert json.loads(out, parse_constant=pytest.fail)["pu_rates"] == pytest.approx([1])
    assert err == "chatter\n"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("solve", "give a FILE"),
        ("solve nowhere.csv", f"nowhere.csv: {NOT_FOUND}"),
        ("solve db.csv --json", "pass --values db with --noise-dbm"),
        ("solve bare.csv", "as in --columns feeder,direct_1,"),
        ("solve drops.npz --columns feeder", "columns applies to tables"),
        ("solve db.csv --sheet a", "sheet applies to workbooks"),
        ("solve drops.npz", "holds 2 drops"),
        ("solve drops.npz --drop 2", "--drop must be between 0 and 1"),
        ("solve drops.npz --seed 1", "not both"),
        ("solve drops.npz --set noise_dbm=-90", "no effect on a FILE"),
        ("solve drops.npz --drop 0 --set min_rate=1,2", "min_rate must be one number or 3"),
        ("solve --seed 0 --noise-dbm -90", "describes a FILE"),
        ("solve --preset table1", "did you mean 'table-1'"),
        ("solve drops.npz --set csi_error=0.1", "no effect on a FILE"),
        ("solve --seed 0 --set primary_budget_w=2 --set primary_budget_dbm=30", "give only one"),
        ("solve --seed 0 --set pu_positions_m=1,2", "has 1 while n_pus is 3"),
        ("solve --seed x", "--seed"),
        ("solve --seed 0 --set n_pu=2", "did you mean 'n_pus'"),
        ("solve --seed 0 --set n_pus", "NAME=VALUE"),
        ("solve --seed 0 --method best", "unknown method"),
        ("solve --seed 0 --option gap=1", "unknown option"),
        ("solve --seed 0 --gap nan", "gap must be finite"),
        ("solve --seed 0 --output db.csv", ".json"),
    ],
)
def test_an_error_is_one_line(run, line, message):
    code, out, err = run(line)
    assert (code, out) == (2, "")
    assert err.startswith("ccrnoma: error: ")
    assert err.count("\n") == 1
    assert message in err


def test_as_a_program(tmp_path):
    command = [sys.executable, "-m", "ccrnoma", "solve", "--seed", "0", "--json"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    (tmp_path / "s.json").write_bytes(result.stdout)
    assert ccrnoma.load_solution(tmp_path / "s.json").status == "optimal"
