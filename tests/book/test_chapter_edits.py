"""A reader's edit never stops a chapter: the text gives way to what the run found."""

import os
import subprocess
import sys
from functools import cache

import nbformat
import pytest

from ccrnoma_book import words
from tests.chapters import Run, quick_run
from tests.manual import ROOT

DIFFERS = "This run differs from the book's."

# The chapter, the text to replace, its replacement, and something that the chapter then says.
EDITS = [
    ("system_model", "(1 + p_su * G) /", "(1 + p_su * G / (1 + 1e-3 * p_pu * G)) /", "solver has"),
    ("system_model", "scenario()", "scenario(min_rate=100)", "the feasible drops relay []"),
    ("system_model", "scenario()", "scenario(n_sus=0)", "no relayed subcarrier"),
    ("sic_pairing", "None] <= channels", "None] >= channels", "The package admits"),
    ("problem", "+ problem.su_weight @", "+ 1.1 * problem.su_weight @", "Our formulas give the"),
    ("problem", "n_subcarriers=2", "n_subcarriers=1", "0 met the floors"),
    ("problem", '"C2": pu', '# "C2": pu', "disagree on C2"),
    ("polyblock", "gap=0.01, other", "gap=0.05, other", "give both the same `gap`"),
    ("polyblock", "limit=2000", "limit=1", "no feasible point and a bound of"),
    ("polyblock", "x[0] * x[1] >= 0.12", "x[0] * x[1] >= 0.9", "no vertex left"),
    ("polyblock", "return x[0] + x[1]", "return min(x[0], x[1])", "the optimum is 0.4"),
    ("polyblock", "(n_subcarriers=2)", "(n_subcarriers=2, min_rate=50)", "has no allocation"),
    ("sca", "<= 1e-3 *", "<= 1e-2 *", "and the package's 6 are not the same"),
    ("sca", "10 * np.log2(1 + 10 / 1e-14)", "2000", "Our cells use ρ = 2000.0"),
    ("sca", '"C13": x', '# "C13": x', "and the package's 6 are not the same"),
    ("sca", "scenario()", "scenario(min_rate=100)", "The first subproblem was not solved"),
    ("sca", "scenario()", "scenario(n_subcarriers=2)", "No allocation meets a floor of 20"),
    ("exact", "min_rate=19", "min_rate=10", "no split is needed"),
    ("exact", "min_rate=19", "min_rate=30", "for a cutoff of 0.00"),
    ("exact", "n_steps=400", "n_steps=10", "fault of our search? Yes"),
    ("exact", "max_splits=12", "max_splits=1", "stops above the cutoff"),
    ("exact", "k, j = max(", "k, j = min(", "is no bound"),
    ("noma_or_oma", "return share / 2 *", "return share *", "The package has"),
    ("left_out", "return most / len(weights)", "return 0.5 * most / len(weights)", "A schedule is"),
    ("energy", "weight / (eta * np.log(2))", "weight / eta", "The package proves"),
    ("left_out", "(len(rates) * (rates**2)", "(2 * (rates**2)", "The study disagrees on"),
]


@cache
def edited(name, old, new):
    return quick_run(Run(name).edit(old, new))


@pytest.mark.parametrize(("name", "old", "new", "found"), EDITS)
def test_an_edited_chapter_runs_to_its_end_and_says_what_it_found(name, old, new, found):
    text = edited(name, old, new).text
    assert DIFFERS in text and found in text


@pytest.mark.parametrize(
    ("name", "old", "new"), {name: (name, old, new) for name, old, new, _ in EDITS[::-1]}.values()
)
def test_the_same_edit_fails_the_books_own_run(name, old, new):
    with pytest.raises(AssertionError, match="the results contradict"):
        quick_run(Run(name, strict=True).edit(old, new))


@pytest.mark.parametrize(
    ("name", "first", "second", "cells"),
    [
        ("polyblock", "gap=0.05, other", "limit=1", ["cell-08", "one-bounds"]),
        ("sca", "<= 1e-2 *", '# "C13": x', ["cell-07", "cell-11", "cell-13", "cell-15"]),
        ("exact", "max_splits=1", "n_steps=10", ["branch-verdict"]),
    ],
)
def test_the_figures_follow_the_written_out_algorithm(name, first, second, cells):
    runs = [edited(*edit[:3]) for edit in EDITS if edit[0] == name and edit[2] in (first, second)]
    for cell in cells:
        one, other = (run.drawn[cell] for run in runs)
        assert one and other and one != other, cell


def test_a_gap_that_no_prices_close_is_explained():
    run = Run("exact", strict=True).edit("seed = 1353", "seed = 13").run_all(until="cell-09")
    assert "more than about 3.8%" in run.text and "still leave 3.8%" in run.text
    assert "two modes of subcarrier" in run.text


def test_a_function_that_is_defined_again_is_the_one_that_is_called():
    run = Run("exact").run_all(until="cell-08")
    again = """
separate = bound
def bound(problem, prices, menus):
    D, slack, winners = separate(problem, np.r_[prices[0], prices[0], prices[2:]], menus)
    return D, np.r_[slack[:2].sum(), slack[:2].sum(), slack[2:]], winners
print(f"{search_prices(problem, all_modes(problem))[0]:.3f}")"""
    assert run.execute(again) == "94.332"


@pytest.mark.parametrize(
    ("variables", "is_strict"),
    [
        ({}, False),
        ({"CCRNOMA_BOOK": "1"}, True),
        ({"CCRNOMA_STRICT": "1"}, True),
        ({"CCRNOMA_BOOK": "1", "CCRNOMA_STRICT": "0"}, False),  # as on Colab
    ],
)
def test_which_runs_are_strict(monkeypatch, variables, is_strict):
    for name in ("CCRNOMA_BOOK", "CCRNOMA_STRICT"):
        monkeypatch.delenv(name, raising=False)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert words.is_strict() == is_strict


def test_nbval_is_strict(tmp_path):
    cell = nbformat.v4.new_code_cell("from ccrnoma_book import words\nwords.check(0, 'It fell.')")
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), tmp_path / "false.ipynb")
    (tmp_path / "conftest.py").write_text((ROOT / "conftest.py").read_text("utf-8"), "utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "--nbval-lax", "--nbval-current-env", "false.ipynb"],
        cwd=tmp_path,
        env={name: value for name, value in os.environ.items() if "CCRNOMA" not in name},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "contradict the text. It fell." in done.stdout


@pytest.mark.parametrize(
    "settings", ["rician_k_db = 20", "delay_spread_s = 1e-7\nbandwidth_hz = 1e7", "csi_error = 0.1"]
)
def test_your_own_studies_the_scenarios_own_fading(settings):
    run = quick_run(Run("your_own").edit("n_pus = None", settings))
    scenario, drops = run.namespace["scenario"], run.namespace["drops"]
    assert (drops[1].direct == scenario.draw(seed=1).channels.direct).all()
    assert "always on the scenario's own channels" in run.text


def test_your_own_takes_a_setting_that_only_shapes_its_channels():
    run = quick_run(Run("your_own").edit("n_pus = None", "shadowing_db = 8"))
    assert "optimum on 4 out of 4 drops" in run.text and "always on three-tap" in run.text


@pytest.mark.parametrize(
    ("scheme", "found"),
    [
        ("lambda problem: take_turns(problem)", "“Mine” reaches"),
        (
            "lambda problem, other=3: ccrnoma.solve(problem)",
            "“Mine” reaches **100.0%** on average.",
        ),
        ("lambda problem: None", "“Mine” scores zero on every drop."),
    ],
)
def test_your_own_takes_any_scheme(scheme, found):
    run = quick_run(Run("your_own").edit('take_turns, "Take turns"', f'({scheme}), "Mine"'))
    assert found in run.text and "su_share" not in run.text
