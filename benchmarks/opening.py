"""The time from opening a chapter to its first figure, against another build of the site.

python -m benchmarks.opening FOLDER_OF_THE_OTHER_SITE
"""

import argparse
import statistics
from pathlib import Path
from typing import Any, NamedTuple

from tests.browser import PATIENCE_MS, chromium

SITE = Path(__file__).parents[1] / "_build/html"
CHAPTERS = ("system_model", "sic_pairing", "polyblock", "sca", "fig3_distance", "scorecard")

# The reader goes straight to the first figure. A time is that of the frame which shows the thing.
_WATCH = """window.timesMs = (async () => {
  const shown = async (isThere) => {
    do await new Promise(requestAnimationFrame); while (!isThere());
    await new Promise((done) => setTimeout(done));
    return performance.now();
  };
  const figure = () => {
    const view = document.querySelector(".ccr-figure .ccr-view");
    view?.scrollIntoView({ behavior: "instant", block: "center" });
    const plots = [...(view?.querySelectorAll(".ccr-plot") ?? [])];
    return plots.length && plots.every((plot) => plot.querySelector(".trace, .hm"));
  };
  const formulas = () => document.readyState !== "loading"
    && !document.querySelector("article .math:not(:has(mjx-container))");
  return Promise.all([shown(figure), shown(formulas)]);
})()"""


class Opening(NamedTuple):
    first_figure_s: float
    all_formulas_s: float


def open_chapter(browser: Any, site: Path, chapter: str) -> Opening:
    """From a file, on a laptop's screen, with nothing cached."""
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.add_init_script(_WATCH)
        page.goto((site.resolve() / f"notebooks/{chapter}.html").as_uri())
        return Opening(*(ms / 1000 for ms in page.wait_for_function("timesMs").json_value()))


def compare(sites: list[Path], repeats: int = 3) -> dict[str, list[Opening]]:
    """Each chapter's median times on each site. The sites take turns, so they share any noise."""
    medians = {}
    with chromium() as browser:
        open_chapter(browser, sites[0], CHAPTERS[0])  # the browser's own start
        for chapter in CHAPTERS:
            turns = [[open_chapter(browser, s, chapter) for s in sites] for _ in range(repeats)]
            medians[chapter] = [
                Opening(*map(statistics.median, zip(*runs, strict=True)))
                for runs in zip(*turns, strict=True)
            ]
    return medians


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the built site to compare with")
    parser.add_argument("--site", type=Path, default=SITE)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    ratios = []
    print(f"{'':16}{'First figure':^24}{'All formulas':^16}")
    print(f"{'Chapter':16}{'other':>8}{'this':>8}{'ratio':>8}{'other':>8}{'this':>8}")
    for chapter, (other, this) in compare([given.other, given.site], given.repeats).items():
        ratios.append(this.first_figure_s / other.first_figure_s)
        print(
            f"{chapter:16}{other.first_figure_s:6.2f} s{this.first_figure_s:6.2f} s"
            f"{ratios[-1]:8.2f}{other.all_formulas_s:6.2f} s{this.all_formulas_s:6.2f} s"
        )
    print(f"Median ratio: {statistics.median(ratios):.2f}")


if __name__ == "__main__":
    main()
