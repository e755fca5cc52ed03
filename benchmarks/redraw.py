"""The time from moving a live slider to the next frame, in a real JupyterLab."""

import statistics
import tempfile
from pathlib import Path

from tests.browser import chromium, watched_page
from tests.jupyterlab import jupyterlab, run_notebook

# The note changes in the same task that redraws the plots, so the next frame shows them.
_PRESS_AND_TIME = """(handle, key) => new Promise((done) => {
  const started = performance.now();
  const watch = new MutationObserver(() => {
    watch.disconnect();
    requestAnimationFrame(() => done(performance.now() - started));
  });
  watch.observe(handle.closest(".jp-CodeCell").querySelector(".ccr-note"), { childList: true });
  handle.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true, cancelable: true }));
})"""


def median_redraw_s() -> float:
    with (
        tempfile.TemporaryDirectory() as folder,
        jupyterlab(Path(folder)) as (home, token),
        chromium() as browser,
        watched_page(browser, home) as (page, _),
    ):
        page.set_viewport_size({"width": 1300, "height": 1500})
        run_notebook(page, home, token, "system_model")
        page.get_by_text("50 of 50 drops").first.wait_for()  # the kernel is idle from here on
        page.get_by_text("The controls are off").first.wait_for(state="detached")
        drop = page.locator(".jp-CodeCell", has_text="live_drop(")
        drop.scroll_into_view_if_needed()
        handle = drop.locator(".widget-slider", has_text="distance").locator(".noUi-handle")
        times_ms = []
        for key in 2 * (["ArrowLeft"] * 8 + ["ArrowRight"] * 8):
            page.wait_for_timeout(300)
            times_ms.append(handle.evaluate(_PRESS_AND_TIME, key))
    return statistics.median(times_ms) / 1000
