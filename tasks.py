"""Set up .venv, then build the book, open JupyterLab or run every check."""

import argparse
import os
import shutil
import subprocess
import sys
import time
import venv
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
TOOLS = VENV / ("Scripts" if os.name == "nt" else "bin")
STARTED_S = time.monotonic()
OLDEST_PYTHON, NEWEST_PYTHON = (3, 11), (3, 14)  # for which the pins have wheels
# pip would use one core, and compile the packages' own tests too. Some files are not valid Python.
COMPILE_BYTECODE = r"""
import compileall, re, sysconfig
for folder in sysconfig.get_path("purelib"), "ccrnoma", "book":
    compileall.compile_dir(folder, rx=re.compile(r"[/\\]tests[/\\]"), quiet=2, workers=0)
"""
ON_TWO_CORES = ("--numprocesses", "2", "--dist", "loadfile")


def say(text: str) -> None:
    minutes, seconds = divmod(round(time.monotonic() - STARTED_S), 60)
    print(f"\n[{minutes}:{seconds:02}] {text}", flush=True)


def run(tool: str, *arguments: str, advice: str = "", **variables: str) -> None:
    environment = {**os.environ, "PATH": f"{TOOLS}{os.pathsep}{os.environ['PATH']}", **variables}
    command = [shutil.which(tool, path=environment["PATH"]) or tool, *arguments]
    if status := subprocess.run(command, cwd=ROOT, env=environment, check=False).returncode:
        sys.exit(f"Failed with status {status}: {tool} {' '.join(arguments)}\n{advice}".strip())


def set_up(extra: str) -> None:
    """Add what an extra of pyproject.toml needs to .venv. Nothing is removed."""
    say(f"Installing the pinned packages into .venv, with the extra '{extra}'")
    if not shutil.which("pip", path=TOOLS):
        if not OLDEST_PYTHON <= sys.version_info[:2] <= NEWEST_PYTHON:
            needed = "{}.{} to {}.{}".format(*OLDEST_PYTHON, *NEWEST_PYTHON)
            sys.exit(f"This needs Python {needed}, not {sys.version.split()[0]}.")
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    install = ("python", "-m", "pip", "install", "--disable-pip-version-check", "--quiet")
    pinned = ("--constraint", "requirements.txt", "--only-binary", ":all:", "--no-compile")
    packages = ("--no-build-isolation", "--editable", f".[{extra}]", "--editable", "book")
    advice = "If pip reports a conflict, this machine may lack wheels: see book/get_started.md."
    run(*install, *pinned, "setuptools", "wheel")
    run(*install, *pinned, *packages, advice=advice)
    run("python", "-c", COMPILE_BYTECODE)
    say("Loading the solver")
    run("python", "-c", "import ccrnoma; print(ccrnoma.solve(ccrnoma.Scenario().draw()))")


def build_book() -> None:
    say("Building the book: every notebook runs from scratch")
    shutil.rmtree(ROOT / "_build", ignore_errors=True)
    run("jupyter-book", "build", ".", "--all", "--warningiserror", "--keep-going")
    say(f"Open {ROOT / '_build' / 'html' / 'index.html'}")


def open_lab(*options: str) -> None:
    say("Starting JupyterLab: run all cells of a chapter to get its sliders")
    # It starts at the top, since it cannot follow a link to the manual above its own folder.
    first = "--LabApp.default_url=/lab/tree/notebooks/fig3_distance.ipynb"
    with suppress(KeyboardInterrupt):
        run("jupyter-lab", f"--ServerApp.root_dir={ROOT}", first, *options)


def install_chromium() -> None:
    names = ("chromium", "chromium-browser", "google-chrome")
    if os.environ.get("CCRNOMA_CHROMIUM") or any(map(shutil.which, names)):
        return
    say("Installing Chromium for the browser tests")
    if not install_from_debian("chromium"):
        run("playwright", "install", "chromium")


def install_from_debian(package: str) -> bool:
    release = Path("/etc/os-release")
    if not (release.exists() and "ID=debian" in release.read_text().split() and os.geteuid() == 0):
        return False
    subprocess.run(["apt-get", "update", "-qq"], check=True)
    subprocess.run(["apt-get", "install", "-y", "-qq", package], check=True)
    return True


def lint() -> None:
    say("Checking style, types and the direction of imports")
    run("ruff", "check", ".")
    run("ruff", "format", "--check", ".")
    run("mypy")
    run("lint-imports", "--no-cache")
    if not shutil.which("npm") and not install_from_debian("npm"):
        sys.exit("ESLint checks the JavaScript, and needs npm: install Node.js.")
    run("npm", "ci", "--silent", "--no-audit", "--prefix", "tests/js")
    eslint = ("tests/js/node_modules/eslint/bin/eslint.js", "-c", "tests/js/eslint.config.mjs")
    run("node", *eslint, "ccrnoma", "book")


def test() -> None:
    install_chromium()
    lint()
    with ThreadPoolExecutor() as beside:  # the build often leaves a core idle
        library = beside.submit(test_library)
        build_book()
        library.result()
    say("Running the book's tests, the built site in a browser, and every notebook with few drops")
    run("pytest", "-q", *ON_TWO_CORES, "tests/book")
    notebooks = ("--nbval-lax", "--nbval-current-env", "notebooks")
    run("pytest", "-q", *ON_TWO_CORES, *notebooks, CCRNOMA_QUICK="1")
    say("All checks passed")


def test_library(*options: str) -> None:
    say("Running the library's tests, which need no browser and no built book")
    run("pytest", "-q", *options, "--ignore=tests/book", "tests")


if __name__ == "__main__":
    tasks: dict[str, tuple[str, Callable[..., None]]] = {
        "setup": ("book", lambda: None),
        "book": ("book", build_book),
        "lab": ("book", open_lab),
        "setup-tests": ("test", lambda: None),
        "lint": ("test", lint),
        "test": ("test", test),
        "test-library": ("test", lambda: test_library(*ON_TWO_CORES)),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=tasks)
    given, options = parser.parse_known_args()
    if options and given.task != "lab":
        parser.error(f"only lab passes options on, such as --no-browser: {' '.join(options)}")
    extra, task = tasks[given.task]
    set_up(extra)
    task(*options)
