"""Set up .venv, then build the book, open JupyterLab or run every check."""

import argparse
import os
import shutil
import subprocess
import sys
import time
import venv
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
TOOLS = VENV / ("Scripts" if os.name == "nt" else "bin")
STARTED_S = time.monotonic()


def say(text: str) -> None:
    minutes, seconds = divmod(round(time.monotonic() - STARTED_S), 60)
    print(f"\n[{minutes}:{seconds:02}] {text}", flush=True)


def run(tool: str, *arguments: str, **variables: str) -> None:
    environment = {**os.environ, "PATH": f"{TOOLS}{os.pathsep}{os.environ['PATH']}", **variables}
    command = [shutil.which(tool, path=environment["PATH"]) or tool, *arguments]
    if status := subprocess.run(command, cwd=ROOT, env=environment, check=False).returncode:
        sys.exit(f"Failed with status {status}: {tool} {' '.join(arguments)}")


def set_up() -> None:
    say("Installing the pinned packages into .venv")
    if not shutil.which("pip", path=TOOLS):
        if sys.version_info < (3, 11):  # noqa: UP036
            sys.exit(f"This needs Python 3.11, not {sys.version.split()[0]}.")
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    install = ("python", "-m", "pip", "install", "--disable-pip-version-check", "--no-deps")
    run(*install, "--quiet", "--requirement", "requirements.txt")
    run(*install, "--quiet", "--no-build-isolation", "--editable", ".", "--editable", "book")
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
    build_book()
    say("Running the tests, the built site in a browser, and every notebook with few drops")
    parallel = ("--numprocesses", "2", "--dist", "loadfile")
    notebooks = ("--nbval-lax", "--nbval-current-env", "notebooks")
    run("pytest", "-q", *parallel, "tests")
    run("pytest", "-q", *parallel, *notebooks, CCRNOMA_QUICK="1")
    say("All checks passed")


if __name__ == "__main__":
    tasks: dict[str, Callable[..., None]] = {
        "setup": lambda: None,
        "book": build_book,
        "lab": open_lab,
        "lint": lint,
        "test": test,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=tasks)
    given, options = parser.parse_known_args()
    if options and given.task != "lab":
        parser.error(f"only lab passes options on, such as --no-browser: {' '.join(options)}")
    set_up()
    tasks[given.task](*options)
