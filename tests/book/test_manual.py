"""The manual's commands run as printed, and its reference leaves out nothing public."""

import os
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import ccrnoma
from ccrnoma import cli, monotonic, study, widgets
from tests.manual import BOOK_NAMES, PUBLIC_NAMES, ROOT, blocks, read_page

RECIPES = [["bash", "-ec", block] for block in blocks("papermill.md", "bash")]
RECIPES += [[sys.executable, "-c", block] for block in blocks("papermill.md", "python")]


@pytest.mark.parametrize("command", RECIPES, ids=range(len(RECIPES)))
def test_a_papermill_recipe(tmp_path, command):
    shutil.copytree(ROOT / "notebooks", tmp_path / "notebooks")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "CCRNOMA_QUICK": "1"}
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-3000:]
    if "--help-notebook" in command[-1]:
        assert "n_drops" in result.stdout
        return
    figures = list(tmp_path.glob("results/**/*.pdf"))
    assert figures
    for figure in figures:
        table = pd.read_csv(figure.with_suffix(".csv"))
        assert "optimal" in set(table.loc[table["scheme"] == "exact", "status"])


def test_the_examples_of_files_and_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("drop.csv").write_text(blocks("files.md", "text")[0])
    exec(blocks("files.md", "python")[0], {})
    assert ccrnoma.load_solution("solution.json").problem.channels.direct[2, 1] == 35
    for line in blocks("files.md", "bash")[0].splitlines()[:2]:
        assert cli.main(line.split()[1:]) == 0


def test_the_reference_has_every_public_name():
    for module in (ccrnoma, study, monotonic, widgets):
        for name in module.__all__:
            assert {f"ccrnoma.{name}", f"{module.__name__}.{name}"} & PUBLIC_NAMES, name


@pytest.mark.parametrize("name", sorted(PUBLIC_NAMES | BOOK_NAMES))
def test_a_name_in_the_reference_exists(name):
    found = pkgutil.resolve_name(name)
    assert name in BOOK_NAMES or isinstance(found, str) or found.__doc__


def test_the_table_at_the_top_of_the_reference_names_all_that_follows():
    """JupyterLab's preview shows the table, but does not expand the directives."""
    named = set()
    for cell in re.findall(r"^\| \[.*?\| (.*) \|$", read_page("api.md"), flags=re.M):
        for group in cell.split(";"):
            names = re.findall(r"`([\w.]+)`", group)
            module = names.pop(0) if ":" in group else "ccrnoma"
            named |= {f"{module}.{name}" for name in names}
    assert named == PUBLIC_NAMES
