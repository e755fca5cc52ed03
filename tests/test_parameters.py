"""Notebook parameters: conversion, misspelt names, running cells again, and real papermill."""

import json
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

from ccrnoma import Scenario, parameters
from ccrnoma.model.scenario import SETTINGS

DEFAULTS = 'preset = "table-1"\nn_drops = 200\ndistances = [0.1, 0.9]\nshow = True\n'
KINDS = {
    "preset": parameters.preset,
    "n_drops": parameters.whole(1),
    "distances": parameters.list_of(parameters.real(0, 1)),
    "show": parameters.flag,
}
CHECK = """
import json
from ccrnoma import parameters
settings = parameters.read(globals(), {
    "preset": parameters.preset,
    "n_drops": parameters.whole(1),
    "distances": parameters.list_of(parameters.real(0, 1)),
    "show": parameters.flag,
})
print(json.dumps([preset, n_drops, distances, show, settings]))
"""
GUARDED = CHECK.replace("})", "}, guard=True)")


@pytest.fixture(autouse=True)
def not_quick(monkeypatch):
    monkeypatch.delenv("CCRNOMA_QUICK", raising=False)


def run_cells(*cells, namespace=None):
    namespace = namespace or {"_ih": [""]}
    for cell in cells:
        namespace["_ih"].append(cell)
        exec(cell, namespace)
    return namespace


@pytest.mark.parametrize(
    "typed",
    ["0.1,0.5", "0.1, 0.5", "[0.1, 0.5]", "0.1 0.5", "[0.1 0.5]", "(0.1, 0.5,)", "0.1;0.5",
     " 1e-1 ,5e-1 ", "['0.1', '0.5']", [0.1, 0.5], ["1e-1", 0.5], (0.1, 0.5)],
)  # fmt: skip
def test_lists_as_people_type_them(typed):
    assert KINDS["distances"]("distances", typed) == [0.1, 0.5]


@pytest.mark.parametrize(
    ("kind", "typed", "meant"),
    [
        (KINDS["distances"], 0.5, [0.5]),
        (KINDS["distances"], "0.5", [0.5]),
        (parameters.whole(), "1e3", 1000),
        (parameters.whole(), 1000.0, 1000),
        (parameters.whole(), str(2**63 + 1), 2**63 + 1),
        (parameters.real(-200), "−110", -110.0),
        (parameters.flag, "false", False),
        (parameters.flag, "Yes", True),
        (parameters.flag, 0, False),
        (parameters.path, 2024, Path("2024")),
        (parameters.path, "~/out", Path.home() / "out"),
        (parameters.optional(parameters.path), "none", None),
        (parameters.list_of(parameters.one_of(["a", "b-c"])), "'b-c', 'a'", ["b-c", "a"]),
        (parameters.list_of(parameters.real(), allow_empty=True), "[]", []),
    ],
)
def test_single_values(kind, typed, meant):
    result = kind("x", typed)
    assert result == meant
    assert type(result) is type(meant)
    assert kind("x", result) == meant


@pytest.mark.parametrize(
    ("name", "typed"),
    [
        ("n_drops", "1,000"), ("n_drops", 2.5), ("n_drops", 0), ("n_drops", True),
        ("n_drops", None), ("show", "maybe"), ("show", 2), ("preset", "table1"),
        ("distances", "0,1 0,5"), ("distances", "0,1; 0,5"), ("distances", "0,1, 0,5"),
        ("distances", "0.1,,0.5"), ("distances", "0.1:0.9"), ("distances", "[]"),
        ("distances", "0.1,1.5"), ("distances", "nan"), ("distances", "0.1,0.1"),
        ("distances", [[0.1]]), ("distances", "[0.1, 0.5"), ("n_pus", "three"),
    ],
)  # fmt: skip
def test_a_wrong_value_is_refused_by_name(name, typed):
    namespace = run_cells(DEFAULTS, f"# Parameters\n{name} = {typed!r}\n")
    with pytest.raises(ValueError, match=name):
        parameters.read(namespace, KINDS)


def test_every_setting_survives_being_typed():
    for name, declared in SETTINGS.items():
        for value in (declared.default, *declared.choices, *declared.steps):
            typed = parameters.setting(name, str(value).lower())
            assert typed == value
            given = {"circuit_power_w": 1, name: typed}  # which one goal needs
            assert declared.stands_for or getattr(Scenario(**given), name) == value
    assert parameters.setting("relay_alone", "yes") is True


@pytest.mark.parametrize(
    "typed",
    [
        *("100,50,-30,0", "100 50 -30 0", "100,50; -30,0", "100 50; −30 0", "100;50;-30;0"),
        *("[(100, 50), (-30, 0)]", "[[100,50],[-30,0]]", "((100.0, 50.0), (-30.0, 0.0))"),
        *([[100, 50], [-30, 0]], [100, 50, -30, 0], np.array([[100, 50], [-30, 0]])),
    ],
    ids=str,
)
def test_positions_are_read_however_they_are_typed(typed):
    assert parameters.setting("pu_positions_m", typed) == ((100, 50), (-30, 0))


@pytest.mark.parametrize("typed", ["1,2,3", "1,2,3; 4", [[1, 2, 3], [4, 5, 6]], "1,x", 5])
def test_positions_that_are_not_pairs_are_refused(typed):
    with pytest.raises(ValueError, match="su_positions_m"):
        parameters.setting("su_positions_m", typed)


@pytest.mark.parametrize(
    ("in_the_cell", "passed"),
    [
        ("primary_budget_w = 10", "primary_budget_dbm = '30'"),
        ("primary_budget_dbm = 40", "primary_budget_w = 1"),
        ("primary_budget_w = 1", "primary_budget_dbm = 'none'"),
    ],
)
def test_a_budget_from_papermill_replaces_the_cells_in_either_unit(in_the_cell, passed):
    namespace = run_cells(DEFAULTS + in_the_cell, f"# Parameters\n{passed}\n")
    for _ in range(2):
        assert parameters.read(namespace, KINDS) == {"primary_budget_w": 1}


def test_a_budget_is_refused_if_it_is_swept_or_given_twice():
    namespace = run_cells(DEFAULTS, "# Parameters\nprimary_budget_w = 2\n")
    with pytest.raises(ValueError, match="set powers instead"):
        parameters.read(namespace, KINDS, swept={"primary_budget_dbm": "powers"})
    run_cells("# Parameters\nprimary_budget_dbm = 2\n", namespace=namespace)
    with pytest.raises(ValueError, match="give only one"):
        parameters.read(namespace, KINDS)


def test_settings_can_be_refused():
    namespace = run_cells(DEFAULTS, "# Parameters\nnormalized_distance = 0.3\n")
    with pytest.raises(ValueError, match="set distances instead"):
        parameters.read(namespace, KINDS, swept={"normalized_distance": "distances"})
    with pytest.raises(ValueError, match="unknown parameter 'normalized_distance'"):
        parameters.read(namespace, KINDS, settings=False)


def test_running_cells_again():
    namespace = run_cells(DEFAULTS + "n_sus = '2'")
    assert parameters.read(namespace, KINDS) == {"n_sus": 2}
    run_cells("n_pus = 7\ntable = []", namespace=namespace)
    assert parameters.read(namespace, KINDS) == {"n_pus": 7, "n_sus": 2}
    run_cells(DEFAULTS + "n_suss = 2", namespace=namespace)
    with pytest.raises(ValueError, match="did you mean 'n_sus'"):
        parameters.read(namespace, KINDS)
    run_cells(DEFAULTS, namespace=namespace)
    assert parameters.read(namespace, KINDS) == {}


@pytest.mark.parametrize(
    "line",
    ["n_pus, n_sus = 5, 5", "[n_pus, n_sus] = 5, 5", "n_pus = n_sus = 5", "n_pus: int = 5; n_sus=5",
     "k = 5\nn_pus = k\nn_sus = n_pus", "if show:\n    n_pus = n_sus = 5", "n_sus = (n_pus := 5)",
     "n_pus = n_sus = 4\nn_pus += 1\nn_sus += 1", "globals().update(n_pus=5, n_sus=5)",
     "n_pus, n_sus = [5 for each in 'ab']"],
)  # fmt: skip
@pytest.mark.parametrize("in_a_new_cell", [False, True])
def test_a_setting_counts_however_it_is_assigned(line, in_a_new_cell):
    namespace = run_cells(*([DEFAULTS, line] if in_a_new_cell else [DEFAULTS + line]))
    assert parameters.read(namespace, KINDS) == {"n_pus": 5, "n_sus": 5}


@pytest.mark.parametrize(
    ("line", "options", "message"),
    [
        ("n_puss, n_sus = 5, 5", {}, "did you mean 'n_pus'"),
        ("n_pus = int('5')", {"settings": False}, "unknown parameter 'n_pus'"),
        ("n_pus, n_sus = 5, 5", {"swept": {"n_sus": "counts"}}, "set counts instead"),
    ],
)
@pytest.mark.parametrize("in_a_new_cell", [False, True])
def test_a_setting_that_cannot_apply_is_an_error(line, options, message, in_a_new_cell):
    namespace = run_cells(*([DEFAULTS, line] if in_a_new_cell else [DEFAULTS + line]))
    with pytest.raises(ValueError, match=message):
        parameters.read(namespace, KINDS, **options)


def test_none_leaves_a_setting_to_the_preset():
    namespace = run_cells(DEFAULTS + "direct_loss_db = None\nn_pus = 2", "# Parameters\nn_pus = ''")
    assert parameters.read(namespace, KINDS) == {}


@pytest.fixture
def run():
    """Runs cells in IPython, after the parameters and set-up cells; returns the last error."""
    main = sys.modules["__main__"]
    shell = InteractiveShell.instance(config=Config(HistoryManager={"enabled": False}))

    def run(*cells):
        errors = [shell.run_cell(cell, store_history=True) for cell in cells]
        return str(errors[-1].error_before_exec or errors[-1].error_in_exec or "")

    assert run(DEFAULTS, GUARDED) == ""
    yield run
    InteractiveShell.clear_instance()
    sys.modules["__main__"] = main


@pytest.mark.parametrize(
    ("cell", "name", "applied"),
    [
        ("n_pus = 5", "n_pus", "settings == {'n_pus': 5}"),
        (DEFAULTS + "n_pus = 5", "n_pus", "settings == {'n_pus': 5}"),
        (DEFAULTS.replace("200", "'7'"), "n_drops", "n_drops == 7"),
        ("distances.append(0.5)", "distances", "len(distances) == 3"),
    ],
)
def test_a_late_change_stops_later_cells_until_it_is_read(run, cell, name, applied):
    assert run(cell) == ""
    assert run("print(settings)").startswith(f"{name} changed after the set-up cell")
    assert run(GUARDED, f"assert {applied}") == ""


def test_a_deleted_line_no_longer_counts(run):
    assert run(DEFAULTS + "n_pus = 5", GUARDED, DEFAULTS, "print(settings)").startswith("n_pus")
    assert run(GUARDED, "assert settings == {}") == ""


def test_the_guard_lets_other_work_through(run):
    typed = DEFAULTS.replace("[0.1, 0.9]", "'0.1 0.9'")
    assert run(typed, "x = 3", "def f(n_pus): seed = n_pus", "assert distances == [0.1, 0.9]") == ""
    assert "did you mean 'n_drops'" in run("ndrops = 3", "print(x)")
    assert run("del ndrops", "print(x)") == ""


@pytest.mark.parametrize(
    "cell",
    [
        "for n_drops in range(3):\n    total = 2 * n_drops",
        "for n_drops in range(3):\n    pass",
        "for index, (n_pus, show) in enumerate([(2, 'maybe')]):\n    pass",
        "n_drops = 5\nprint(n_drops)",
        "for n_drops in range(3):\n    1 / n_drops",
        "%%time\nfor n_drops in range(3):\n    pass",
    ],
)
def test_a_cell_may_borrow_a_parameters_name(run, cell, capsys):
    run(cell)
    assert "again: only the parameters cell changes it" in capsys.readouterr().out
    assert run("assert (n_drops, show) == (200, True)") == ""
    assert run(GUARDED, "assert (n_drops, settings) == (200, {})") == ""


ONE_PARAMETER = "parameters.read(globals(), {'seed': parameters.whole()}, guard=True)"


def test_a_loop_over_the_only_parameter_is_not_the_parameters_cell(run):
    loop = "for seed in range(3):\n    last = 2 * seed"
    assert run("seed = 7", ONE_PARAMETER, loop, "assert (seed, last) == (7, 4)") == ""


@pytest.mark.parametrize("misspelt", ["ndrops", "n_drop", "n_dorps", "num_drops", "drops"])
@pytest.mark.parametrize("earlier", [[], [DEFAULTS]], ids=["new kernel", "used kernel"])
def test_a_name_misspelt_in_the_parameters_cell_gets_the_right_one(misspelt, earlier):
    namespace = run_cells(*earlier, DEFAULTS.replace("n_drops", misspelt))
    with pytest.raises(ValueError, match=f"'{misspelt}': did you mean 'n_drops'"):
        parameters.read(namespace, KINDS)


def test_a_parameter_that_is_missing_is_named():
    with pytest.raises(ValueError, match=r"n_drops is not set.*spelling"):
        parameters.read(run_cells(DEFAULTS.replace("n_drops", "count")), KINDS)


def test_a_notebook_without_the_guard_may_reuse_the_names(run):
    unguarded = GUARDED.replace("guard=True", "guard=False")
    assert run(unguarded, "n_drops = n_pus = 4", "print(n_drops, n_pus)") == ""


def test_without_a_record_of_cells():
    namespace = {"n_drops": "5", "n_pus": 2, "other": 1}
    assert parameters.read(namespace, {"n_drops": parameters.whole()}) == {"n_pus": 2}
    assert namespace["n_drops"] == 5


def test_quick_values_yield_to_papermill(monkeypatch):
    quick = {"n_drops": 3, "distances": [0.5]}
    namespace = run_cells(DEFAULTS, "# Parameters\nn_drops = 7\n")
    parameters.read(namespace, KINDS, quick=quick)
    assert namespace["distances"] == [0.1, 0.9]
    monkeypatch.setenv("CCRNOMA_QUICK", "1")
    parameters.read(namespace, KINDS, quick=quick)
    assert (namespace["n_drops"], namespace["distances"]) == (7, [0.5])


def papermill(folder, *arguments):
    cells = [nbformat.v4.new_code_cell(source) for source in (DEFAULTS, CHECK)]
    cells[0].metadata.tags = ["parameters"]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
    nbformat.write(notebook, folder / "in.ipynb")
    command = [sys.executable, "-m", "papermill", "in.ipynb", "out.ipynb", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_real_papermill(tmp_path):
    result = papermill(
        tmp_path,
        *("--inject-paths", "-p", "show", "false", "-p", "distances", "0.2 0.4"),
        *("-p", "min_rate", "1,2,2", "-y", "{n_drops: 1e3, carrier_hz: 3.5e9}"),
    )
    assert result.returncode == 0, result.stderr
    outputs = nbformat.read(tmp_path / "out.ipynb", 4).cells[-1].outputs
    printed = "".join(output.text for output in outputs)  # a kernel may send a line in parts
    settings = {"min_rate": [1, 2, 2], "carrier_hz": 3.5e9}
    assert json.loads(printed) == ["table-1", 1000, [0.2, 0.4], False, settings]


def test_real_papermill_stops_at_a_misspelt_name(tmp_path):
    result = papermill(tmp_path, "-p", "ndrops", "3")
    assert result.returncode != 0
    assert "unknown parameter 'ndrops': did you mean 'n_drops'?" in result.stderr
