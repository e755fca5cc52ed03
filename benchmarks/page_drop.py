"""The time from a move to the frame that shows its drop, on the built site."""

import statistics
from pathlib import Path

from tests.browser import chromium, watched_page

# The status changes in the task that redraws all. A task posted from the next frame's callback
# runs once that frame is laid out and painted.
_MOVE_AND_TIME = """(slider, share) => new Promise((done) => {
  const started = performance.now();
  const watch = new MutationObserver(() => {
    watch.disconnect();
    requestAnimationFrame(() => setTimeout(() => done(performance.now() - started)));
  });
  watch.observe(document.querySelector(".ccr-drop-status"), { childList: true });
  slider.value = Math.round(share * slider.max);
  slider.dispatchEvent(new Event("input", { bubbles: true }));
})"""
_PAGES_AT_32_SUBCARRIERS = ("system_model.html", "index.html?n_subcarriers=32&n_pus=3&n_sus=3")


def median_move_s(site: Path) -> float:
    """The slower page's median, as the relay goes out and back."""
    return max(_median_s(Path(site).resolve().as_uri(), page) for page in _PAGES_AT_32_SUBCARRIERS)


def _median_s(home: str, address: str) -> float:
    screen = {"width": 1280, "height": 800}
    with chromium() as browser, watched_page(browser, home, viewport=screen) as (page, _):
        page.goto(f"{home}/notebooks/{address}")
        slider = page.locator(".ccr-drop [name=normalized_distance]")
        slider.evaluate("it => it.closest('figure').scrollIntoView({behavior: 'instant'})")
        page.wait_for_timeout(2000)  # formulas and other figures are drawn by then
        times_ms = []
        for step in (*range(21), *range(19, -1, -1)):
            page.wait_for_timeout(50)
            times_ms.append(slider.evaluate(_MOVE_AND_TIME, step / 20))
    return statistics.median(times_ms) / 1000
