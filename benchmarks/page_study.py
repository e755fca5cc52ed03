"""How fast Fig. 3 computes in the published page, and how fast the package does the same."""

import statistics
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ccrnoma import Scenario, run_study
from ccrnoma_book.page_solver import SCHEMES
from tests.browser import chromium, watched_page

PRESET, N_DROPS = "weak-direct", 200
DISTANCES = [0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95]
_SEEDS = (1, 2, 3)

# The figure's classes and state change in the task that draws it, so the next frame shows it.
_MOVE_AND_TIME = """(input, [value, awaited]) => new Promise((done) => {
  const figure = input.closest(".ccr-figure");
  const started = performance.now();
  input.value = value;
  input.dispatchEvent(new Event(input.type === "range" ? "input" : "change"));
  const watch = new MutationObserver(() => {
    if (!figure.matches(awaited)) return;
    watch.disconnect();
    requestAnimationFrame(() => done((performance.now() - started) / 1000));
  });
  watch.observe(figure, { attributes: true });
})"""


@contextmanager
def _fig3(site: Path, query: str = "") -> Iterator[Any]:
    home, size = site.resolve().as_uri(), {"width": 1280, "height": 800}
    with chromium() as browser, watched_page(browser, home, viewport=size) as (page, _):
        page.goto(f"{home}/notebooks/fig3_distance.html{query}")
        page.locator(".ccr-form").scroll_into_view_if_needed()
        page.locator(".ccr-figure[data-state=ready] .trace").first.wait_for(state="attached")
        page.wait_for_timeout(3000)  # the equations are typeset by then
        yield page


def first_curves_times_s(site: Path) -> list[float]:
    """From each of nine moves to the frame with its first curves. The first starts the workers."""
    times_s = []
    with _fig3(site) as page:
        for position in (4, 3, 1, 4, 3, 1, 4, 3, 1):
            slider = page.locator("[name=n_pus]")
            times_s.append(slider.evaluate(_MOVE_AND_TIME, [position, ":not(.ccr-stale)"]))
            page.wait_for_timeout(500)
    return times_s


def first_curves_s(site: Path) -> float:
    """The median over moves, with both presets and four schemes, each cutting a run short."""
    return statistics.median(first_curves_times_s(site))


def page_study_s(site: Path) -> float:
    """Nine distances, 200 drops and four schemes, from a move to the last frame; a median."""
    query = f"?preset={PRESET}&n_drops={N_DROPS}&distances={','.join(map(str, DISTANCES))}"
    with _fig3(site, query) as page:
        box = page.locator("[name=seed]")
        moves = ([seed, "[data-state=ready]"] for seed in _SEEDS)
        return float(statistics.median(box.evaluate(_MOVE_AND_TIME, move) for move in moves))


def package_study_s() -> float:
    """The same work by ``run_study`` on all cores. As in the page, the workers are warm."""

    def run_s(seed: int) -> float:
        started_s = time.perf_counter()
        run_study(
            Scenario.preset(PRESET),
            sweep={"normalized_distance": DISTANCES},
            schemes=SCHEMES,
            n_drops=N_DROPS,
            seed=seed,
            progress=False,
        )
        return time.perf_counter() - started_s

    run_s(0)
    return statistics.median(map(run_s, _SEEDS))
