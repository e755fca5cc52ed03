"""The manual's commands run as printed, and its reference leaves out nothing public."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import ccrnoma
from ccrnoma import cli, monotonic, study

ROOT = Path(__file__).parent.parent


def blocks(page, language):
    text = (ROOT / "book" / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, flags=re.M | re.S)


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
    listed = "".join(blocks("api.md", r"\{eval-rst\}"))
    for module in (ccrnoma, study, monotonic):
        for name in module.__all__:
            assert re.search(rf":: (ccrnoma|{module.__name__})\.{name}\b", listed), name
