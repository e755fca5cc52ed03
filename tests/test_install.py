"""The package installs outside the checkout, from a wheel and from a git URL, and solves there."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index")
SOLVE = (
    "import ccrnoma; print(ccrnoma.__file__);print(ccrnoma.solve(ccrnoma.Scenario().draw()).status)"
)


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, result.stderr
    return result


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder) for path in paths if "__pycache__" not in path.parts}


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    shutil.copytree(ROOT / "ccrnoma", folder / "ccrnoma", ignore=lambda *_: ["__pycache__"])
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def install(what, site):
    run(sys.executable, "-m", "pip", "install", *OFFLINE, "--target", site, what)
    assert files_in(site / "ccrnoma") == files_in(ROOT / "ccrnoma")
    environment = {**os.environ, "PYTHONPATH": str(site)}
    environment.pop("NUMBA_CACHE_DIR", None)
    return lambda code: run(sys.executable, "-c", code, cwd=site.parent, env=environment)


def test_a_wheel_solves_and_compiles_once(source, tmp_path):
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", tmp_path, source)
    site = tmp_path / "site"
    python = install(next(tmp_path.glob("*.whl")), site)
    first, second = python(SOLVE), python(SOLVE)
    assert first.stdout.splitlines() == [str(site / "ccrnoma" / "__init__.py"), "optimal"]
    assert "compiling the exact solver" in first.stderr
    assert (second.stdout, second.stderr) == (first.stdout, "")

    # An edit to a kernel must also outdate the cache of its callers in other files.
    cache_name = "from ccrnoma.solvers.exact import compiling; print(compiling.DIGEST)"
    before = python(cache_name).stdout.strip()
    assert list(site.rglob(f"*{before}*.nbi"))
    with (site / "ccrnoma/solvers/exact/response.py").open("a") as kernel:
        kernel.write("# edited\n")
    assert not list(site.rglob(f"*{python(cache_name).stdout.strip()}*.nbi"))


def test_a_git_url_solves(source, tmp_path):
    author = ("-c", "user.name=test", "-c", "user.email=test@example.org")
    for step in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Source"]):
        run("git", *step, cwd=source)
    site = tmp_path / "site"
    # Its files are the wheel's, so a method that needs no compiling will do.
    by_polyblock = SOLVE.replace("().draw()", "(n_subcarriers=3).draw(), method='polyblock'")
    output = install(f"git+{source.as_uri()}", site)(by_polyblock).stdout
    assert output.splitlines() == [str(site / "ccrnoma" / "__init__.py"), "optimal"]
