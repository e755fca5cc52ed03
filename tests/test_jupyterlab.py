"""The system model's notebook and its live sliders, in a real JupyterLab on loopback."""

import re

import pytest
from playwright.sync_api import expect

from tests.browser import PATIENCE_MS, PLOTS, chromium, watched_page
from tests.jupyterlab import jupyterlab, run_notebook

pytestmark = pytest.mark.site


def slide(figure, label, key, times=1):
    handle = figure.locator(".widget-slider", has_text=label).locator(".noUi-handle")
    for _ in range(times):
        handle.press(key)


def test_sliders_solve_live(tmp_path):
    expect.set_options(timeout=PATIENCE_MS)
    with (
        jupyterlab(tmp_path) as (home, token),
        chromium() as browser,
        watched_page(browser, home) as (page, faults),
    ):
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
