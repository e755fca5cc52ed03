"""A real JupyterLab on loopback, with a copy of the notebooks and the manual."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import nbformat

from tests.browser import PATIENCE_MS

ROOT = Path(__file__).parents[1]
_IDLE = "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus === 'idle'"


@contextmanager
def jupyterlab(folder):
    """The address and token of a private server."""
    shutil.copytree(ROOT / "notebooks", folder / "notebooks")
    shutil.copytree(ROOT / "book", folder / "book", ignore=shutil.ignore_patterns("ccrnoma_book*"))
    settings = folder / "config/lab/user-settings/@jupyterlab/notebook-extension"
    settings.mkdir(parents=True)
    # Draw every cell, not only those in view.
    (settings / "tracker.jupyterlab-settings").write_text('{"windowingMode": "none"}')
    (folder / "config/labconfig").mkdir()
    (folder / "config/labconfig/page_config.json").write_text('{"buildCheck": false}')
    token = secrets.token_hex(16)
    private = {f"JUPYTER_{k.upper()}_DIR": str(folder / k) for k in ("config", "data", "runtime")}
    start = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"),
        *("--port=0", "--expose-app-in-browser", "--LabApp.extension_manager=readonly"),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    environment = {**os.environ, **private, "JUPYTER_TOKEN": token, "CCRNOMA_QUICK": ""}
    with subprocess.Popen(start, cwd=folder, env=environment) as server:
        try:
            record = folder / f"runtime/jpserver-{server.pid}.json"
            deadline = time.monotonic() + PATIENCE_MS / 1000
            while not record.with_name(f"{record.stem}-open.html").exists():
                assert server.poll() is None and time.monotonic() < deadline, "no JupyterLab"
                time.sleep(0.2)
            yield f"http://127.0.0.1:{json.loads(record.read_text())['port']}/", token
        finally:
            server.terminate()


def edit_notebook(folder, name, *, parameters="", last_cell="", n_cells=None):
    """Add lines to the parameters cell of the server's copy, and a cell after ``n_cells``."""
    path = f"notebooks/{name}.ipynb"
    notebook = nbformat.read(ROOT / path, as_version=4)
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", []):
            cell.source += f"\n{parameters}"
    notebook.cells = [*notebook.cells[:n_cells], nbformat.v4.new_code_cell(last_cell)]
    nbformat.write(notebook, folder / path)


def command(page, name, **arguments):
    page.evaluate(
        "([name, args]) => { jupyterapp.commands.execute(name, args) }", [name, arguments]
    )


def run_notebook(page, home, token, name):
    page.goto(f"{home}lab/tree/notebooks/{name}.ipynb?token={token}&reset")
    page.wait_for_function(_IDLE)
    command(page, "notebook:run-all-cells")
