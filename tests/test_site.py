"""The built book, as a reader meets it. Build it first: jupyter-book build . --all -W"""

import os
import re
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

from ccrnoma.figures import output, theme
from ccrnoma.widgets import Slider
from tests.browser import PLOTS, chromium, watched_page

pytestmark = pytest.mark.site

ROOT = Path(__file__).parents[1]
SITE = Path(os.environ.get("CCRNOMA_SITE", ROOT / "_build/html")).resolve()
PAGES = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text())
TEACHING = ("index", "system_model", "sic_pairing", "problem", "polyblock", "sca", "exact")
MAX_PAGE_BYTES = 2_000_000
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}

INSPECT = r"""async () => {
    document.querySelectorAll('article details').forEach(fold => { fold.open = true; });
    await window.MathJax?.startup?.promise;
    for (let i = 0; i < 3; i++) await new Promise(requestAnimationFrame);
    const faults = [], all = selector => [...document.querySelectorAll(selector)];

    all('.ccr-figure').forEach((figure, i) => {
        const plots = [...figure.querySelectorAll('.ccr-plot')];
        const marks = '.trace path, .hm image, .contour path, .annotation';
        const drawn = plot => [...plot.querySelectorAll(marks)].some(mark => {
            const box = mark.getBoundingClientRect();
            return box.width + box.height > 0;
        });
        if (!plots.length || !plots.every(drawn)) faults.push(`blank figure ${i}`);
        if (!figure.querySelector('[role=img]')?.ariaLabel) faults.push(`no alt text ${i}`);
        if (!figure.querySelector('figcaption').textContent) faults.push(`no caption ${i}`);
    });
    if (all('.plotly-graph-div, script[type*="jupyter.widget"]').length)
        faults.push('a plot or widget that needs a kernel');
    if (all('article input').some(input => !input.closest('.ccr-figure')))
        faults.push('a control with no figure');

    const text = document.querySelector('article').cloneNode(true);
    text.querySelectorAll('pre, code, script, mjx-container').forEach(part => part.remove());
    const tex = text.textContent.match(/.{0,30}(\\[a-zA-Z([]|[_^]\{|\$[^$\n]+\$).{0,30}/);
    if (tex) faults.push(`raw LaTeX: ${tex[0]}`);
    for (const error of all('[data-mjx-error], mjx-container g[fill=red]'))
        faults.push(`bad LaTeX: ${error.closest('mjx-container').textContent}`);

    const width = document.documentElement.clientWidth;
    if (document.documentElement.scrollWidth > width) faults.push('the page scrolls sideways');
    return faults;
}"""


@pytest.fixture(scope="module")
def site():
    assert (SITE / "index.html").exists(), "no built site: run jupyter-book build . --all -W"
    return SITE


@pytest.fixture(scope="module")
def browser(site):
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def served(site, tmp_path_factory):
    """The site's address on a loopback server, under a sub-path as on GitHub Pages."""

    class Quiet(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    folder = tmp_path_factory.mktemp("server")
    (folder / "project").symlink_to(site)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/project/"
        server.shutdown()


def dead_controls(page):
    """Move every control to its ends and its middle, and name those that change no plot."""
    dead = []
    for figure in page.locator(".ccr-figure").all():
        for control in figure.locator(".ccr-control").all():
            before, slider = figure.evaluate(PLOTS), control.locator("input[type=range]")
            if slider.count():
                last, start = int(slider.get_attribute("max")), slider.input_value()
                moves = [partial(slider.fill, str(i)) for i in (0, last, last // 2)]
                restore = partial(slider.fill, start)
            else:
                moves = [button.check for button in control.locator("input").all()]
                restore = control.locator("input[checked]").check
            for move in moves:
                move()
                if figure.evaluate(PLOTS) != before:
                    break
            else:
                dead.append(f"dead control: {control.inner_text().split()[0]}")
            restore()
    return dead


@pytest.mark.parametrize("name", PAGES)
def test_page_works_from_a_file(browser, name):
    home = SITE.as_uri()
    with watched_page(browser, home) as (page, faults):
        page.goto(f"{home}/{name}.html")
        faults += page.evaluate(INSPECT) + dead_controls(page)
        assert faults == []
        if Path(name).name in TEACHING:
            assert page.locator(".ccr-control").count() > 0


@pytest.mark.parametrize("name", PAGES)
def test_page_works_from_a_sub_path_on_a_dark_phone(browser, served, name):
    with watched_page(browser, served, color_scheme="dark", **PHONE) as (page, faults):
        page.goto(f"{served}{name}.html")
        faults += page.evaluate(INSPECT)
        assert faults == []
        assert page.locator("html").get_attribute("data-theme") == "dark"


@pytest.mark.parametrize("name", PAGES)
def test_page_is_light_clean_and_linked(site, name):
    path = site / f"{name}.html"
    assert path.stat().st_size < MAX_PAGE_BYTES
    text = path.read_text(encoding="utf-8")
    assert text.count("plotly.min.js") == ('class="ccr-figure"' in text)
    assert "output stderr" not in text and "output traceback" not in text
    shown = re.sub(r"<[^>]+>", "", text)
    for folder in (ROOT, sys.prefix, Path.home(), "/tmp", "site-packages"):
        assert not re.search(rf"(?<![\w.]){re.escape(str(folder))}/", shown)
    for link in map(urlsplit, re.findall(r'(?:href|src)="([^"]+)"', text)):
        if link.path and not link.scheme:
            assert (path.parent / unquote(link.path)).exists(), link.path


def test_plotly_ships_once(site):
    large = [path for path in site.rglob("*") if path.stat().st_size > MAX_PAGE_BYTES]
    holders = [path.name for path in large if b"plotly.js v" in path.read_bytes()]
    assert holders == ["plotly.min.js"]


def test_figures_follow_the_theme_switch(browser, served):
    with watched_page(browser, served, color_scheme="light") as (page, _):
        page.goto(f"{served}{PAGES[0]}.html")
        brightness = """() => +getComputedStyle(document.querySelector('.xtick text'))
            .fill.match(/\\d+/)[0]"""
        assert page.evaluate(brightness) < 80
        page.locator(".theme-switch-button:visible").click()
        if (choice := page.locator("button[data-mode=dark]:visible")).count():
            choice.click()
        page.wait_for_function(f"({brightness})() > 180")


def test_the_checks_catch_a_broken_page(browser, tmp_path):
    controls = Slider("x", "Idle", [1, 2]).html()
    empty = output.figure_html([theme.panel()] * 2, caption="", alt="", controls=controls)
    scripts = "".join(
        f'<script src="{SITE.as_uri()}/_static/{script}.js"></script>'
        for script in ("plotly.min", "legend", "panels", "controls")
    )
    (tmp_path / "broken.html").write_text(
        f'<article>{empty}<p style="width:3000px">$x^2$</p><img src="missing.png"></article>'
        f"{scripts}<script>throw new Error('oops')</script>"
    )
    with watched_page(browser, SITE.as_uri()) as (page, faults):
        page.context.route("**/broken.html", lambda route: route.continue_())
        page.goto((tmp_path / "broken.html").as_uri())
        faults += page.evaluate(INSPECT) + dead_controls(page)
    for kind in (
        *("outside request", "console", "script error", "blank figure", "no alt", "no caption"),
        *("raw LaTeX", "the page scrolls", "dead control"),
    ):
        assert any(fault.startswith(kind) for fault in faults), kind


def test_a_phone_can_open_the_menu_and_search(browser, served):
    with watched_page(browser, served, **PHONE) as (page, faults):
        page.goto(f"{served}search.html?q=admissible")
        page.locator("#search-results a[href*=sic_pairing]").first.click()
        page.wait_for_url("**/sic_pairing.html*")
        page.locator(".primary-toggle:visible").click()
        page.locator(".bd-docs-nav a[href='problem.html']").click()
        page.wait_for_url("**/problem.html")
        assert faults == []
