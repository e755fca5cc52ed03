"""The system model's notebook and its live sliders, in a real JupyterLab on loopback."""

import json
import os
import re
import secrets
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest
from playwright.sync_api import expect

from tests.browser import PATIENCE_MS, PLOTS, chromium, watched_page

pytestmark = pytest.mark.site

NOTEBOOK = Path(__file__).parents[1] / "notebooks/system_model.ipynb"
STILL_FIGURE = """from ccrnoma.figures import show
show(network.slot_panel(solution), caption="A still figure.", alt="The time slot.")"""


@pytest.fixture
def lab(tmp_path):
    """The address and token of a private server that holds a copy of the notebook."""
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(STILL_FIGURE))
    nbformat.write(notebook, tmp_path / NOTEBOOK.name)
    settings = tmp_path / "config/lab/user-settings/@jupyterlab/notebook-extension"
    settings.mkdir(parents=True)
    # Draw every cell, not only those in view.
    (settings / "tracker.jupyterlab-settings").write_text('{"windowingMode": "none"}')
    (tmp_path / "config/labconfig").mkdir()
    (tmp_path / "config/labconfig/page_config.json").write_text('{"buildCheck": false}')
    token = secrets.token_hex(16)
    private = {f"JUPYTER_{k.upper()}_DIR": str(tmp_path / k) for k in ("config", "data", "runtime")}
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"),
        *("--port=0", "--expose-app-in-browser", "--LabApp.extension_manager=readonly"),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    environment = {**os.environ, **private, "JUPYTER_TOKEN": token}
    with subprocess.Popen(command, cwd=tmp_path, env=environment) as server:
        try:
            record = tmp_path / f"runtime/jpserver-{server.pid}.json"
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


def slide(figure, label, key, times=1):
    handle = figure.locator(".widget-slider", has_text=label).locator(".noUi-handle")
    for _ in range(times):
        handle.press(key)


def test_sliders_solve_live(lab):
    home, token = lab
    expect.set_options(timeout=PATIENCE_MS)
    with chromium() as browser, watched_page(browser, home) as (page, faults):
        run_notebook(page, home, token)
        drop = page.locator(".jp-CodeCell", has_text="live_drop(")
        sweep = page.locator(".jp-CodeCell", has_text="live_sweep(")
        expect(drop.locator(".ccr-note")).to_contain_text("of 32 subcarriers")
        expect(drop.locator(".js-plotly-plot")).to_have_count(3)
        expect(sweep.locator(".ccr-note")).to_contain_text("50 of 50 drops")
        still = page.locator(".jp-CodeCell", has_text="A still figure.")
        expect(still.locator(".bartext").first).to_be_visible()
        expect(page.locator("[data-mime-type$='jupyter.error']")).to_have_count(0)
        assert page.locator("[data-mime-type='application/vnd.jupyter.stderr']").count() == 0

        labels = ["distance", "loss", "Primary power", "Secondary power", "PU weight", "SU weight"]
        for label in [*labels, "PUs, K", "SUs, J", "Drop"]:
            before = drop.evaluate(PLOTS)
            slide(drop, label, "ArrowRight")
            changed = f"([cell, before]) => ({PLOTS})(cell) !== before"
            page.wait_for_function(changed, arg=[drop.element_handle(), before])

        slide(drop, "Floor", "ArrowRight", times=12)
        expect(drop.locator(".annotation-text", has_text="Infeasible")).to_be_visible()

        # A move restarts the sweep, which then shows a part of its drops before all of them.
        slide(sweep, "loss", "ArrowLeft")
        expect(sweep.locator(".ccr-note")).to_contain_text(re.compile(r"^[1-4]?\d of 50 drops"))
        expect(sweep.locator(".progress")).to_be_visible()
        expect(sweep.locator(".ccr-note")).to_contain_text("50 of 50 drops")
        # anywidget logs this on a busy machine; the figures do not depend on it (see Panels).
        slow_start = "script error: [anywidget] Failed to initialize model."
        assert [fault for fault in faults if fault != slow_start] == []
