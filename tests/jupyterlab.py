"""A real JupyterLab on loopback that runs the system model's notebook."""

import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import nbformat

from tests.browser import PATIENCE_MS

NOTEBOOK = Path(__file__).parents[1] / "notebooks/system_model.ipynb"
STILL_FIGURE = """from ccrnoma.figures import show
show(network.slot_panel(solution), caption="A still figure.", alt="The time slot.")"""


@contextmanager
def jupyterlab(folder):
    """The address and token of a private server that holds a copy of the notebook."""
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(STILL_FIGURE))
    nbformat.write(notebook, folder / NOTEBOOK.name)
    settings = folder / "config/lab/user-settings/@jupyterlab/notebook-extension"
    settings.mkdir(parents=True)
    # Draw every cell, not only those in view.
    (settings / "tracker.jupyterlab-settings").write_text('{"windowingMode": "none"}')
    (folder / "config/labconfig").mkdir()
    (folder / "config/labconfig/page_config.json").write_text('{"buildCheck": false}')
    token = secrets.token_hex(16)
    private = {f"JUPYTER_{k.upper()}_DIR": str(folder / k) for k in ("config", "data", "runtime")}
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"),
        *("--port=0", "--expose-app-in-browser", "--LabApp.extension_manager=readonly"),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    environment = {**os.environ, **private, "JUPYTER_TOKEN": token}
    with subprocess.Popen(command, cwd=folder, env=environment) as server:
        try:
            record = folder / f"runtime/jpserver-{server.pid}.json"
            deadline = time.monotonic() + PATIENCE_MS / 1000
            while not record.with_name(f"{record.stem}-open.html").exists():
                assert server.poll() is None and time.monotonic() < deadline, "no JupyterLab"
                time.sleep(0.2)
            yield f"http://127.0.0.1:{json.loads(record.read_text())['port']}/", token
        finally:
            server.terminate()


def run_notebook(page, home, token):
    page.goto(f"{home}lab/tree/{NOTEBOOK.name}?token={token}")
    page.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus === 'idle'"
    )
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
