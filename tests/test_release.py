"""Programs written against release 0.1.0 keep working, and what they stored keeps opening.

What these tests read under ``stored/`` was written by that release. Never regenerate it: when one
of them fails, the code has broken a promise. A later release may add optional keywords, members,
keys and columns.
"""

import dataclasses
import hashlib
import json
import math
import os
import pkgutil
import shutil
import subprocess
import sys
import tomllib
from functools import partial
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import ccrnoma
from ccrnoma import Scenario, baselines, cli, solve
from ccrnoma.study import paired_gains, save_table, summarize
from ccrnoma.study.store import Store
from tests.files.test_saving import FORMAT_1, stored_channels

ROOT = Path(__file__).parents[1]
RELEASE = ROOT / "tests" / "stored" / "release-0.1.0"
INTERFACE, COMMANDS, DROPS = (
    json.loads((RELEASE / f"{name}.json").read_bytes())
    for name in ("interface", "commands", "drops")
)


def plain(value):
    """As JSON would hold it."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def assert_keeps(now, then, rel=0.0, where=""):
    """The same values, though a dict at any depth may have gained keys."""
    if isinstance(then, dict):
        for name, item in then.items():
            assert name in now, f"{where}/{name} is gone"
            assert_keeps(now[name], item, rel, f"{where}/{name}")
    elif isinstance(then, list):
        assert isinstance(now, list) and len(now) == len(then), where
        for index, item in enumerate(then):
            assert_keeps(now[index], item, rel, f"{where}/{index}")
    else:
        assert now == (pytest.approx(then, rel, 0) if isinstance(then, float) else then), where


def with_todays_means(defaults):
    """The changelog's first entry: every drop counts."""
    return defaults | {"unsolved": "zero"} if "unsolved" in defaults else defaults


def test_the_package_keeps_its_exports_extras_and_command():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert set(project["optional-dependencies"]) >= set(INTERFACE["extras"])
    assert pkgutil.resolve_name(project["scripts"]["ccrnoma"]) is cli.main
    for module, names in INTERFACE["exports"].items():
        assert set(pkgutil.resolve_name(module).__all__) >= set(names)
    reached = "import ccrnoma; ccrnoma.baselines.no_sic, ccrnoma.auditing.Report"
    assert subprocess.run([sys.executable, "-c", reached], cwd=ROOT).returncode == 0


def parameters_of(path):
    cells = nbformat.read(path, 4).cells
    (cell,) = (cell for cell in cells if "parameters" in cell.metadata.get("tags", []))
    exec(cell.source, {}, values := {})
    return plain(values)


def with_scas_record(defaults):
    """The changelog's entry on SCA in Figs. 3 and 4: both variants, and no sample unless asked."""
    if "sca_drops" not in defaults:
        return defaults
    schemes = list(dict.fromkeys(["exact", "sca", "sca-paper", *defaults["schemes"]]))
    return defaults | {"schemes": schemes, "sca_points": None, "sca_drops": None}


@pytest.mark.parametrize("name", INTERFACE["notebooks"])
def test_a_notebook_keeps_its_parameters(name):
    then = with_scas_record(with_todays_means(INTERFACE["notebooks"][name]))
    assert_keeps(parameters_of(ROOT / "notebooks" / name), then)


@pytest.mark.parametrize("line", COMMANDS)
def test_a_command_gives_the_same_answer(line, tmp_path, monkeypatch, capsys):
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    asked = {"gap": None, "method": "exact", "time_limit_s": 60.0}

    def watched(problem, **options):
        asked.update(options)
        return solve(problem, **options)

    monkeypatch.setattr(cli, "solve", watched)
    assert cli.main(line.split()) == 0
    printed, then = capsys.readouterr().out, COMMANDS[line]
    answer = json.loads(printed if "--json" in line else Path("answer.json").read_text())
    assert_keeps(asked, then["solve"])
    assert set(answer) >= set(INTERFACE["json_keys"])
    assert set(answer["allocation"] or ()) >= set(then["allocation_keys"])
    assert_keeps(answer, then["answer"], rel=2e-6)


def test_the_commands_other_exits(capsys):
    assert cli.main(["solve"]) == 2
    for line, start in (("--version", f"ccrnoma {ccrnoma.__version__}\n"), ("solve -h", "usage")):
        with pytest.raises(SystemExit, match=r"^0$"):
            cli.main(line.split())
        assert capsys.readouterr().out.startswith(start)


def scenario_of(drop):
    return Scenario.preset(drop["preset"], **drop["settings"])


def pairs_drawn(problem, **options):
    """A (subcarrier, PU, SU) for each draw."""
    pairs = baselines.random_pairing(problem, **options).allowed_pairs
    return None if pairs is None else np.argwhere(pairs).tolist()


@pytest.mark.parametrize("name", DROPS)
def test_a_seed_keeps_its_drop(name):
    then = DROPS[name]
    scenario, seed = scenario_of(then), then["seed"]
    problem, layout = scenario.draw(seed=seed), scenario.layout(seed=seed)
    # The last digits of a logarithm or a cosine differ between platforms.
    assert_keeps(plain(problem), then["problem"], rel=1e-9)
    assert_keeps(plain(layout._asdict()), then["layout"], rel=1e-9)
    assert list(layout._fields) == list(then["layout"])
    for pairing, pairs in then["pairs"].items():
        assert pairs_drawn(problem, seed=seed, pairing=pairing) == pairs


# Two proven optima differ by at most the default gap. SCA's point depends on the conic solver.
TOLERANCES = {"polyblock": 1e-2, "sca": 1e-3}


@pytest.mark.parametrize("name", DROPS)
def test_a_drop_keeps_its_optima(name):
    problem = scenario_of(DROPS[name]).draw(seed=DROPS[name]["seed"])
    for then in DROPS[name]["solutions"]:
        solution, method = solve(problem, **then["options"]), then["options"]["method"]
        assert_keeps(plain(solution), then["result"], TOLERANCES.get(method, 2e-6), method)
        for step in solution.history:
            assert set(step) >= set(INTERFACE["history_keys"][method])
        if solution.allocation is not None:
            slack = ccrnoma.audit(solution.problem, solution.allocation).slack
            assert set(slack) >= set(then["slack_keys"])


TINY = Scenario.preset("weak-direct", n_subcarriers=2, n_pus=2, n_sus=2)


@pytest.mark.parametrize("method", INTERFACE["options"])
def test_a_method_keeps_its_options_and_their_defaults(method):
    # A search stops in steps, so only some drops tell one gap from another.
    for seed in range(2 if method == "polyblock" else 8):
        left_out, spelt_out = (
            solve(TINY.draw(seed=seed), method=method, **options)
            for options in ({}, INTERFACE["options"][method])
        )
        assert left_out.history
        for name in ("problem", "allocation", "upper_bound"):
            assert getattr(left_out, name) == getattr(spelt_out, name)
        assert len(left_out.history) == len(spelt_out.history)


def test_sca_keeps_its_limit_of_iterations():
    problem = Scenario.preset("weak-direct", n_subcarriers=6, min_rate=12).draw(seed=1)
    assert len(solve(problem, method="sca", gap=0, rho=1e-12).history) == 30


def with_todays_limit(schemes):
    """The one intended change: at the released limit, no-SIC left ordinary drops unproven."""
    assert schemes["no-sic"]["max_nodes"] == 200
    return schemes | {"no-sic": schemes["no-sic"] | {"max_nodes": 2000}}


def test_a_study_keeps_its_schemes_and_their_limits():
    then = INTERFACE["schemes"]
    table = ccrnoma.run_study(TINY, schemes=list(then), n_drops=1, n_jobs=1, progress=False)
    assert set(table["status"]) == {"optimal", "feasible"}
    assert_keeps(table.attrs["study"]["schemes"], with_todays_limit(then))


@pytest.mark.parametrize("name", ["drops.tsv", "drops.txt"])
def test_tables_with_other_separators_still_open(name):
    assert ccrnoma.load_drops(FORMAT_1 / name) == [stored_channels(), stored_channels(2)]


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".mat"])
def test_channels_with_no_su_still_open(suffix):
    expected = dataclasses.replace(stored_channels(), relay_su=np.empty((2, 0)))
    assert ccrnoma.load_channels(FORMAT_1 / f"no-sus{suffix}") == expected


@pytest.mark.parametrize("name", ["infeasible", "no-sic", "no-sus", "sca", "unknown"])
def test_a_solution_of_any_kind_opens_whole(name):
    path = FORMAT_1 / f"solution-{name}.json"
    then, solution = json.loads(path.read_bytes()), ccrnoma.load_solution(path)
    for key in ("format", "format_version", "ccrnoma_version"):
        del then[key]
    assert_keeps({key: plain(getattr(solution, key)) for key in then}, then, rel=1e-9)


SMALL = Scenario.preset("weak-direct", n_subcarriers=4, n_pus=2, n_sus=2, pu_weight=(2, 3))
STUDIES = {
    "study": {
        "scenario": {"small": SMALL},
        "sweep": {"min_rate": [1, 1e4]},
        "schemes": ["exact", "no-sic", "random-pairing", "direct-only"],
        "n_drops": 3,
        "seed": 7,
    },
    "own-drops": {"drops": [stored_channels(), stored_channels(2)]},
}
EXPORTS = {
    "study": lambda table: table,
    "summary": partial(summarize, unsolved="exclude-infeasible"),
    "gains": partial(paired_gains, unsolved="exclude-infeasible"),
}


def run(name, **more):
    return ccrnoma.run_study(**STUDIES[name], n_jobs=1, progress=False, **more)


def exported(path):
    """The table and its settings, read as the manual tells users to."""
    if path.suffix == ".csv":
        return pd.read_csv(path), json.loads(path.with_suffix(".meta.json").read_bytes())
    contents = loadmat(path, simplify_cells=True)
    return pd.DataFrame(contents["results"]), json.loads(contents["meta"])


def assert_keeps_table(now, then, tolerance):
    assert [name for name in now if name in then] == list(then)
    if "low" in then:  # an interval now ends where a rate, or a gain in it, does
        then = then.assign(low=then["low"].clip(lower=-1 if "gain" in then else 0))
    for name in then.columns.difference(["time_s", "message"]):
        expected = then[name].tolist()
        if then[name].dtype.kind == "f":
            expected = pytest.approx(expected, tolerance, tolerance, nan_ok=True)
        assert now[name].tolist() == expected, name


@pytest.mark.parametrize("suffix", [".csv", ".mat"])
@pytest.mark.parametrize("name", EXPORTS)
def test_a_study_exports_the_same_columns_values_and_settings(name, suffix, tmp_path):
    table, meta = exported(save_table(EXPORTS[name](run("study")), tmp_path / f"new{suffix}"))
    old_table, old_meta = exported(FORMAT_1 / f"{name}{suffix}")
    assert_keeps_table(table, old_table, tolerance=1e-3)
    assert set(meta["study"]["versions"]) >= set(old_meta["study"].pop("versions"))
    old_meta["study"]["schemes"] = with_todays_limit(old_meta["study"]["schemes"])
    assert_keeps(meta, old_meta)


@pytest.mark.parametrize("suffix", [".csv", ".mat"])
def test_an_old_export_gives_its_scenario_and_its_summaries(suffix):
    table, meta = exported(FORMAT_1 / f"study{suffix}")
    assert Scenario(**meta["study"]["scenarios"]["small"]) == SMALL
    table = table.astype({"drop_infeasible": bool})  # SciPy reads a logical as 0 or 1
    for name in ("summary", "gains"):
        then, _ = exported(FORMAT_1 / f"{name}{suffix}")
        assert_keeps_table(EXPORTS[name](table), then, tolerance=1e-9)


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", STUDIES)
def test_a_study_runs_on_an_old_store_and_leaves_it_intact(name, tmp_path):
    """A key names the source that computed it, so other code computes afresh beside the old."""
    store = shutil.copytree(FORMAT_1 / "store", tmp_path / "store")
    before = files_in(store)
    table = run(name, store=store)
    assert_keeps_table(table, exported(FORMAT_1 / f"{name}.csv")[0], tolerance=1e-3)
    assert files_in(store).items() >= before.items()


def test_every_old_chunk_is_read_whole_under_its_own_key(tmp_path):
    store = shutil.copytree(FORMAT_1 / "store", tmp_path / "store")
    chunks = [json.loads(text) for text in files_in(store).values()]
    assert len(chunks) == 11
    for chunk in chunks:
        assert_keeps(list(Store(store).read(chunk["key"])), chunk["rows"])


def run_your_own(folder, arguments):
    """Run a user's copy of the released notebook, and return the text that it showed."""
    source = (RELEASE / "your_own.ipynb").read_text(encoding="utf-8")
    assert hashlib.sha256(source.encode()).hexdigest() == INTERFACE["your_own_sha256"]
    (folder / "mine.ipynb").write_text(source, encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    result = subprocess.run(
        [sys.executable, "-m", "papermill", "mine.ipynb", "out.ipynb", *arguments.split()],
        cwd=folder,
        env=os.environ | {"PATH": path, "CCRNOMA_QUICK": ""},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr[-3000:]
    cells = nbformat.read(folder / "out.ipynb", 4).cells
    return str([cell.get("outputs") for cell in cells])


def test_a_copy_of_your_own_runs_with_its_defaults(tmp_path):
    shown = run_your_own(tmp_path, "-p n_drops 2")
    assert "proved its optimum on 2 of the 2 drops" in shown
    assert "`su_share 0.3`, which reaches **61.8%**" in shown
    for caption in ("One drop of this", "With one tap", "How much of the", "Shares of the exact"):
        assert caption in shown
    assert "application/vnd.plotly.v1+json" in shown
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine.ipynb", "out.ipynb"]


def test_a_copy_of_your_own_takes_a_setting_a_file_and_a_folder(tmp_path):
    shutil.copy(FORMAT_1 / "drops.csv", tmp_path)
    run_your_own(tmp_path, "-p pu_weight 1,3 -p channels_file drops.csv -p output_dir results")
    table, _ = exported(tmp_path / "results" / "your_own.csv")
    assert_keeps_table(table, pd.read_csv(RELEASE / "your_own.csv"), tolerance=1e-3)
    for suffix, start in ((".html", b"<!doctype"), (".pdf", b"%PDF"), (".svg", b"<?xml")):
        assert (tmp_path / "results" / f"your_own{suffix}").read_bytes().startswith(start)
