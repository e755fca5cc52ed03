"""Every notebook keeps to the public names and the house rules, and says what it ran."""

import ast
import math
import os
import re
import sys
from pathlib import Path

import nbconvert
import nbformat
import openpyxl
import papermill
import pytest

import ccrnoma
from ccrnoma.model.scenario import SETTINGS
from ccrnoma_book import assumptions
from ccrnoma_book.claims import paper, views
from ccrnoma_book.claims.rule import Estimate
from tests.manual import BOOK_NAMES, PUBLIC_NAMES, ROOT

NOTEBOOKS = ROOT / "notebooks"
HIDDEN = {"setup", "hide-input", "remove-input", "remove-cell"}
PLACE_OF_A_PANEL = re.compile(
    r"\b(left|right|top|bottom|upper|lower|middle|first|second|third|last)(-hand)? "
    r"(panel|plot|chart)s?\b|\b(on|at) the (left|right)\b(?! (end|side))",
    flags=re.I,
)


@pytest.fixture(params=sorted(path.stem for path in NOTEBOOKS.glob("*.ipynb")))
def cells(request):
    return read_cells(request.param)


def read_cells(name):
    return nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4).cells


def tags(cell):
    return set(cell.metadata.get("tags", []))


def nodes(cells, kind):
    trees = [ast.parse(cell.source) for cell in cells if cell.cell_type == "code"]
    return [node for tree in trees for node in ast.walk(tree) if isinstance(node, kind)]


def strings(node):
    return [
        n.value for n in ast.walk(node) if isinstance(n, ast.Constant) and isinstance(n.value, str)
    ]


def texts(cells):
    written = [cell.source for cell in cells if cell.cell_type == "markdown"]
    return written + [text for module in nodes(cells, ast.Module) for text in strings(module)]


def imports(cells):
    """The full name behind each name that is imported."""
    found = {}
    for node in nodes(cells, ast.Import | ast.ImportFrom):
        for alias in node.names:
            if isinstance(node, ast.ImportFrom):
                found[alias.asname or alias.name] = f"{node.module}.{alias.name}"
            elif alias.asname:
                found[alias.asname] = alias.name
            else:
                found |= {name: name for name in (alias.name, alias.name.partition(".")[0])}
    return found


def used(cells, imported):
    """The full names that the cells use, such as ``ccrnoma.figures.network.slot_panel``."""
    chains = [ast.unparse(node) for node in nodes(cells, ast.Name | ast.Attribute)]
    parts = [chain.partition(".") for chain in chains if re.fullmatch(r"[\w.]+", chain)]
    return {imported[root] + dot + rest for root, dot, rest in parts if root in imported}


def unlisted(names, package, listed):
    """Those of a package's names that are not listed, a member of such a name, or its module."""

    def is_listed(name):
        related = (f"{name}.".startswith(f"{n}.") or n.startswith(f"{name}.") for n in listed)
        return any(related) and "._" not in name

    return {name for name in names if name.split(".")[0] == package and not is_listed(name)}


def internal_names(cells):
    imported = imports(cells)
    return unlisted({*imported.values(), *used(cells, imported)}, "ccrnoma", PUBLIC_NAMES)


def test_only_public_names_of_the_library_are_used(cells):
    assert internal_names(cells) == set()


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("from ccrnoma.model.propagation import path_loss_db", "model.propagation.path_loss_db"),
        ("from ccrnoma.figures import network as n\nn.banner('')", "figures.network.banner"),
        ("import ccrnoma\nccrnoma.model.scenario.SETTINGS", "model.scenario.SETTINGS"),
        ("import ccrnoma.solving", "solving"),
        ("from ccrnoma import Scenario\nScenario.__dict__", "Scenario.__dict__"),
    ],
)
def test_the_check_of_names_notices_an_internal_one(source, name):
    assert f"ccrnoma.{name}" in internal_names([nbformat.v4.new_code_cell(source)])


def test_a_copy_of_the_released_your_own_uses_only_public_names():
    released = nbformat.read(ROOT / "tests/stored/release-0.1.0/your_own.ipynb", 4)
    assert internal_names(released.cells) == set()


def test_the_book_helpers_in_visible_cells_are_listed(cells):
    visible = [cell for cell in cells if not tags(cell) & HIDDEN]
    assert unlisted(used(visible, imports(cells)), "ccrnoma_book", BOOK_NAMES) == set()


def test_your_own_needs_the_library_alone():
    assert "ccrnoma_book" not in str(imports(read_cells("your_own")))


def test_the_parameters_are_read_with_the_guard(cells):
    (call,) = (n for n in nodes(cells, ast.Call) if ast.unparse(n.func) == "parameters.read")
    assert "guard=True" in map(ast.unparse, call.keywords)


def test_no_cell_asserts(cells):
    """A reader's edit would stop there."""
    assert [ast.unparse(node) for node in nodes(cells, ast.Assert)] == []


def test_no_function_keeps_another_as_a_default(cells):
    """It would go on calling the old one after a reader has defined that again."""
    functions = nodes(cells, ast.FunctionDef)
    defaults = {ast.unparse(value) for function in functions for value in function.args.defaults}
    assert defaults & {function.name for function in functions} == set()


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_chapter_exports_as_plain_python(path):
    script, resources = nbconvert.ScriptExporter().from_filename(path)
    assert resources["output_extension"] == ".py" and "get_ipython" not in script
    compile(script, path.stem, "exec")  # refuses a top-level await


def test_jupyterlab_folds_what_the_site_hides(cells):
    for cell in cells:
        if cell.cell_type == "code":
            folded = bool(tags(cell) & {*HIDDEN, "solution"}) and "parameters" not in tags(cell)
            assert cell.metadata.get("jupyter", {}).get("source_hidden", False) == folded, cell
            assert not cell.outputs


@pytest.mark.parametrize(
    ("tag", "line"),
    [("solution", "# Solution"), ("setup", "# Set-up: imports, and a check of the parameters")],
)
def test_the_line_that_a_folded_cell_shows_is_its_title(cells, tag, line):
    assert {cell.source.splitlines()[0] for cell in cells if tag in tags(cell)} <= {line}


def test_relative_links_lead_to_files_of_the_repository(cells):
    links = {link for text in texts(cells) for link in re.findall(r"\]\(([^)#\s]+)", text)}
    paths = {(NOTEBOOKS / link).resolve() for link in links if "://" not in link}
    assert {p for p in paths if not (p.is_file() and p.is_relative_to(ROOT.resolve()))} == set()


def test_no_panel_is_named_by_its_place(cells):
    """Panels stack on a phone and in a notebook."""
    assert [text for text in texts(cells) if PLACE_OF_A_PANEL.search(text)] == []
    captions = [n for n in nodes(cells, ast.keyword) if n.arg in ("caption", "alt")]
    assert [text for node in captions for text in strings(node) if "beside" in text] == []


def test_the_two_tables_of_the_system_model_have_every_setting_once():
    stated = {row["Setting"].strip("`"): row for row in assumptions.stated_rows()}
    left_open = [row["Default"].strip("`").partition("=")[0] for row in assumptions.open_rows()]
    papers = [name for name, s in SETTINGS.items() if not (s.is_beyond or s.stands_for)]
    assert sorted([*stated, *left_open[:-3]]) == sorted(papers)
    assert stated["min_rate"]["Quantity"].endswith("R_{req}")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a notebook with papermill, and return all the text that it showed."""
    monkeypatch.setenv("CCRNOMA_QUICK", "1")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    def shown(name, folder=NOTEBOOKS, **parameters):
        done = papermill.execute_notebook(
            folder / f"{name}.ipynb", None, parameters, cwd=tmp_path, progress_bar=False
        )
        parts = []
        for output in (output for cell in done.cells for output in cell.get("outputs", [])):
            data = output.get("data", {})
            parts += [output.get("text", ""), data.get("text/plain", ""), data.get("text/html", "")]
        text = re.sub(r"<script\b.*?</script>", "", " ".join(parts), flags=re.S)  # plotly's code
        text = " ".join(text.split())
        assert not re.search(r"\b(nan|inf)\b|\b1 (drops|iterations)\b", text)
        return text

    return shown


def test_sca_names_what_replaced_the_preset_and_counts_the_feasible_drops(run):
    text = run("sca", preset="weak-direct", direct_loss_db=20, n_sus=0, min_rates="1,500")
    assert "`direct_loss_db` = 20 in place of 30" in text
    assert "Feasible drops, out of 2: 2 at a floor of 1, 0 at a floor of 500." in text
    assert "too few to rely on at a floor of 1" in text
    assert "0 of 0" not in text


def test_your_own_with_a_floor_that_nothing_meets(run, tmp_path):
    text = run("your_own", min_rate=500, n_drops=2, output_dir="results")
    assert "optimum on 0 out of 2 drops, and proved 2 infeasible" in text
    assert "nothing to compare" in text
    folder = (tmp_path / "results").resolve()
    assert f"Wrote your_own.csv, your_own.meta.json to {folder}" in text
    assert {path.name for path in folder.glob("your_own*")} == {
        "your_own.csv",
        "your_own.meta.json",
    }
    assert "nothing to learn from" in text
    assert (folder / "outage.dat").read_text().splitlines()[2].startswith("0 1 ")


def test_your_own_reads_one_sheet_of_a_workbook_with_no_header(run, tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append([1, 2])  # too few columns
    workbook.create_sheet("Run 2").append([900, 3, 40, 70])
    workbook.save(tmp_path / "runs.xlsx")
    file = {"file_sheet": "Run 2", "file_columns": "feeder,direct_1,relay_pu_1,relay_su_1"}
    assert "optimum on 1 out of 1" in run("your_own", channels_file="runs.xlsx", **file)


def test_your_own_names_no_best_share_on_one_drop_without_sus(run, tmp_path):
    channels = ccrnoma.Scenario(n_subcarriers=2, n_pus=1, n_sus=0).draw().channels
    ccrnoma.save_channels(channels, tmp_path / "one.csv")
    text = run("your_own", channels_file="one.csv")
    assert "on average, whatever its `su_share`" in text
    assert "too few drops to rely on: only 1." in text
    assert "The best setting" not in text


@pytest.mark.parametrize(
    ("name", "seed", "sentence"),
    [
        ("system_model", 115, "At 30 dB this drop has no relayed subcarrier."),
        ("sic_pairing", 0, "In this drop every pair is, wherever the relay stands"),
        ("exact", 0, "the first bound is low enough, and no split is needed"),
        ("problem", 33518, "Pairs that are admissible: 0 of the 4 tried."),
    ],
)
def test_a_chapter_says_what_its_drop_lacks(run, name, seed, sentence):
    assert sentence in run(name, seed=seed)


def test_the_search_for_readings_admits_to_few_drops(run):
    text = run("what_would_it_take", n_drops=6, seed=5)
    assert "Feasible drops, out of 6: 6 under A, 2 under B, 3 under C. That is too few" in text
    assert "All 2 drops are feasible. 2 drops are too few to rely on" in text


def test_noma_or_oma_with_nothing_feasible_and_no_rival(run):
    text = run("noma_or_oma", min_rate=900, schemes="exact", n_drops=1, n_subcarriers=4)
    assert "choose both `exact` and `oma`" in text
    assert "NOMA, optimised not measurable in this run" in text
    assert "The book's answer is for its own parameters" in text


def test_left_out_states_no_result_when_no_drop_is_feasible(run):
    text = run("left_out", preset="weak-direct", min_rate=5000, n_subcarriers=4)
    assert "This drop's status is `infeasible`, and it has no prices" in text
    assert "Max-min 0 0 3 0" in text
    assert "is cheap" not in text and "The prices agree" not in text


def test_the_scorecard_says_which_gains_it_cannot_draw():
    gains = dict.fromkeys(paper.GAINS, Estimate(0.5, 0.4, 0.6))
    gains["su_rate", "no-sic"] = Estimate(math.nan, math.nan, math.nan)
    gains["su_rate", "random-pairing"] = Estimate(20.0, 10.0, 30.0)
    assert views.gains_view({"A": gains})[:-1] == [
        "Not drawn: A's SU gain over baseline 1, not measurable on these drops.",
        "Not drawn: A's SU gain over baseline 2, +2000% (+1000 to +3000).",
    ]


def test_a_setting_changed_below_the_set_up_cell_stops_the_run(run, tmp_path):
    notebook = nbformat.read(NOTEBOOKS / "your_own.ipynb", 4)
    (setup,) = (index for index, cell in enumerate(notebook.cells) if "setup" in tags(cell))
    notebook.cells.insert(setup + 1, nbformat.v4.new_code_cell("n_pus = 5"))
    nbformat.write(notebook, tmp_path / "copy.ipynb")
    with pytest.raises(papermill.PapermillExecutionError, match="n_pus changed after the set-up"):
        run("copy", tmp_path)
