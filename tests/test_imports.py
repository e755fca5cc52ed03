"""The import contracts of pyproject.toml hold, and catch a wrong import however it is spelt."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LINT = [shutil.which("lint-imports", path=Path(sys.executable).parent), "--no-cache"]


def lint(folder):
    return subprocess.run(LINT, cwd=folder, capture_output=True, text=True)


@pytest.fixture
def copy(tmp_path):
    for package in ("ccrnoma", "benchmarks", "book/ccrnoma_book"):
        skipped = shutil.ignore_patterns("__pycache__", "recorded")
        shutil.copytree(ROOT / package, tmp_path / Path(package).name, ignore=skipped)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    return tmp_path


def test_the_contracts_hold(copy):
    result = lint(copy)
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize(
    ("module", "line"),
    [
        ("ccrnoma/solvers/polyblock.py", "import ccrnoma.rates"),
        ("ccrnoma/solvers/polyblock.py", "from ccrnoma import auditing"),
        ("ccrnoma/solvers/polyblock.py", "from ccrnoma import audit"),
        ("ccrnoma/solvers/polyblock.py", "def late():\n    from ..rates import capacity"),
        ("ccrnoma/solvers/polyblock.py", "import ccrnoma.solvers.exact"),
        ("ccrnoma/solvers/polyblock.py", "import ccrnoma.scenario"),
        ("ccrnoma/rates.py", "import ccrnoma.solvers"),
        ("ccrnoma/study/points.py", "import ccrnoma.figures"),
        ("ccrnoma/cli.py", "import ccrnoma_book"),
        ("benchmarks/references.py", "import ccrnoma.solvers.polyblock"),
    ],
)
def test_a_wrong_import_is_caught(copy, module, line):
    with (copy / module).open("a") as source:
        source.write(f"\n{line}\n")
    result = lint(copy)
    assert result.returncode == 1
    assert "BROKEN" in result.stdout
