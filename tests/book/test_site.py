"""The built book, as a reader meets it. Build it first: jupyter-book build . --all -W"""

import os
import re
import sys
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

from ccrnoma.figures import output, theme
from ccrnoma.widgets import Slider
from tests.browser import PLOTS, chromium, watched_page

pytestmark = pytest.mark.site

ROOT = Path(__file__).parents[2]
SITE = Path(os.environ.get("CCRNOMA_SITE", ROOT / "_build/html")).resolve()
PAGES = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text())
TEACHING = ("index", "system_model", "sic_pairing", "problem", "polyblock", "sca", "exact")
TEACHING += ("noma_or_oma", "left_out", "energy")
MAX_PAGE_BYTES = 2_000_000
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}

# Controls inside [data-live] compute in the page, and have tests of their own.
STORED_CONTROL = ".ccr-control:not([data-live] *)"

READ_THROUGH = """async () => {
    const frames = async n => { while (n--) await new Promise(requestAnimationFrame); };
    document.querySelectorAll('article details').forEach(fold => { fold.open = true; });
    while (document.querySelector('script[src*=tex-svg]') && !window.MathJax.startup?.promise)
        await frames(1);
    await window.MathJax?.startup?.promise;
    for (const view of document.querySelectorAll('.ccr-view')) {
        view.scrollIntoView({behavior: 'instant'});
        await frames(3);
    }
}"""
LABEL_BRIGHTNESS = (
    "() => +getComputedStyle(document.querySelector('.xtick text')).fill.match(/\\d+/)[0]"
)

INSPECT = r"""async () => {
    await (READ_THROUGH)();
    const faults = [], all = selector => [...document.querySelectorAll(selector)];

    all('.ccr-figure').forEach((figure, i) => {
        const plots = [...figure.querySelectorAll('.ccr-plot')];
        const marks = '.trace path, .hm image, .contour path, .annotation';
        const drawn = plot => [...plot.querySelectorAll(marks)].some(mark => {
            const box = mark.getBoundingClientRect();
            return box.width + box.height > 0;
        });
        if (!plots.length || !plots.every(drawn)) faults.push(`blank figure ${i}`);
        // Plotly draws a type that it was shipped without as a scatter plot.
        const swapped = plot => plot._fullData?.some(
            trace => trace.type !== (plot.data[trace.index].type ?? 'scatter'));
        if (plots.some(swapped)) faults.push(`type missing from slim_plotly.TRACE_TYPES ${i}`);
        if (!figure.querySelector('[role=img]')?.ariaLabel) faults.push(`no alt text ${i}`);
        if (!figure.querySelector('figcaption').textContent) faults.push(`no caption ${i}`);
    });
    if (all('.plotly-graph-div, script[type*="jupyter.widget"]').length)
        faults.push('a plot or widget that needs a kernel');
    if (all('article input').some(input => !input.closest('.ccr-figure, [data-live]')))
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
}""".replace("READ_THROUGH", READ_THROUGH)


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
        for control in figure.locator(STORED_CONTROL).all():
            if control.locator("input").first.is_disabled():  # the page found it idle at the start
                dead.append(f"dead control: {control.inner_text().split()[0]}")
                continue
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
            assert page.locator(f"{STORED_CONTROL}, [data-live]").count() > 0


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
    assert re.search(r"ccr-code-links.*ccrnoma-source\.zip.*Get started", text, flags=re.S)
    for link in map(urlsplit, re.findall(r'(?:href|src)="([^"]+)"', text)):
        if link.path and not link.scheme:
            assert (path.parent / unquote(link.path)).exists(), link.path


def test_plotly_ships_once_and_slim(site):
    large = [path for path in site.rglob("*") if path.stat().st_size > MAX_PAGE_BYTES / 4]
    holders = [path for path in large if b"plotly.js v" in path.read_bytes()]
    assert [path.name for path in holders] == ["plotly.min.js"]
    assert holders[0].stat().st_size < MAX_PAGE_BYTES


def test_slim_plotly_draws_what_all_of_plotly_draws(browser, served):
    whole = (files("plotly") / "package_data/plotly.min.js").read_bytes()
    # Plotly gives its clip paths random names.
    drawings = """() => [...document.querySelectorAll('.ccr-plot .cartesianlayer')].map(
        layer => layer.innerHTML.replace(/url\\(.*?\\)|trace[0-9a-f]{6}/g, ''))"""
    seen = []
    with watched_page(browser, served) as (page, faults):
        for _ in range(2):
            page.goto(f"{served}notebooks/problem.html")
            page.evaluate(READ_THROUGH)
            seen.append(page.evaluate(drawings))
            page.route("**/plotly.min.js*", lambda route: route.fulfill(body=whole))
        assert page.evaluate("'surface' in Plotly.PlotSchema.get().traces") and faults == []
    assert seen[0] and seen[0] == seen[1]


def test_figures_follow_the_theme_switch(browser, served):
    with watched_page(browser, served, color_scheme="light") as (page, _):
        page.goto(f"{served}notebooks/sca.html")
        page.evaluate(READ_THROUGH)
        assert page.evaluate(LABEL_BRIGHTNESS) < 80
        page.locator(".theme-switch-button:visible").click()
        if (choice := page.locator("button[data-mode=dark]:visible")).count():
            choice.click()
        page.wait_for_function(f"({LABEL_BRIGHTNESS})() > 180")


def test_the_checks_catch_a_broken_page(browser, tmp_path):
    controls = Slider("x", "Idle", [1, 2]).html()
    empty = output.figure_html([theme.panel()] * 2, caption="", alt="", controls=controls)
    empty += output.figure_html([theme.panel([{"type": "box"}])], caption="", alt="")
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
        *("raw LaTeX", "the page scrolls", "dead control", "type missing"),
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


def test_a_figure_is_drawn_when_it_nears_and_nothing_moves(browser, served):
    places = """() => [...document.querySelectorAll('.ccr-panel, article h2')].map(
        part => Math.round(part.getBoundingClientRect().bottom + scrollY))"""
    with watched_page(browser, served) as (page, faults):
        page.goto(f"{served}notebooks/sca.html")
        page.wait_for_function("!document.querySelector('article .math:not(:has(mjx-container))')")
        page.evaluate("document.fonts.ready")
        before, last = page.evaluate(places), page.locator(".ccr-figure").last
        assert last.locator(".ccr-plot").count() > 0 == last.locator(".main-svg").count()
        for figure in page.locator(".ccr-figure:visible").all():
            figure.scroll_into_view_if_needed()
            figure.locator(".main-svg").first.wait_for()
        assert page.evaluate(places) == pytest.approx(before, abs=1) and faults == []


@pytest.mark.parametrize("way", ["back", "reload"])
def test_a_figure_agrees_with_its_slider_on_return(browser, way):
    home = SITE.as_uri()
    with watched_page(browser, home) as (page, faults):
        figure = page.locator(".ccr-figure", has=page.locator("input[type=range]")).first
        slider = figure.locator("input[type=range]").first

        def shown():
            page.evaluate(READ_THROUGH)
            return figure.evaluate(PLOTS), figure.locator("output").first.inner_text()

        page.goto(f"{home}/notebooks/sca.html")
        by_position = {slider.input_value(): shown()}
        slider.press("End")
        by_position[slider.input_value()] = shown()
        assert len(set(by_position.values())) == 2
        if way == "back":
            page.goto(f"{home}/book/notation.html")
            page.go_back()
            assert slider.input_value() == slider.get_attribute("max")
        else:
            page.reload()
        assert shown() == by_position[slider.input_value()] and faults == []


# A link over a plot becomes one annotation of the PDF for each sheet that the plot is on.
MARK_THE_PRINT = """() => addEventListener('beforeprint', () => {
    const plots = [...document.querySelectorAll('.ccr-plot')].filter(p => p.checkVisibility());
    window.printed = {
        plots: plots.length,
        drawn: plots.filter(plot => plot.querySelector('.trace, .hm')).length,
        brightness: (LABEL_BRIGHTNESS)(),
    };
    plots.forEach((plot, i) => {
        const link = Object.assign(document.createElement('a'), {href: `plot:${i}`});
        link.style = 'display: block';
        plot.replaceWith(link);
        link.append(plot);
    });
})""".replace("LABEL_BRIGHTNESS", LABEL_BRIGHTNESS)


@pytest.mark.parametrize(("scheme", "paper"), [("dark", "A4"), ("light", "Letter")])
def test_a_print_has_every_plot_whole_and_in_dark_ink(browser, served, scheme, paper):
    with watched_page(browser, served, color_scheme=scheme) as (page, faults):
        page.goto(f"{served}notebooks/polyblock.html")
        page.evaluate(MARK_THE_PRINT)
        marks = re.findall(rb"/URI \(plot:(\d+)\)", page.pdf(format=paper))
        printed = page.evaluate("printed")
        assert printed["drawn"] == printed["plots"] > 5
        assert printed["brightness"] < 80
        assert sorted(map(int, marks)) == list(range(printed["plots"]))
        assert page.locator("html").get_attribute("data-theme") == scheme
        assert (page.evaluate(LABEL_BRIGHTNESS) > 180) == (scheme == "dark") and faults == []


def test_the_contents_drawer_closes_on_the_chosen_section(browser, served):
    with watched_page(browser, served, **PHONE) as (page, faults):
        page.goto(f"{served}book/studies.html")
        page.locator(".secondary-toggle:visible").click()
        link = page.locator("dialog[open] .toc-h2 > a").nth(2)
        section = link.get_attribute("href")
        link.click()
        assert page.locator("dialog[open]").count() == 0
        page.wait_for_function(
            "id => Math.abs(document.querySelector(id).getBoundingClientRect().top) < 150",
            arg=section,
        )
        page.locator(".secondary-toggle:visible").click()
        assert page.locator("dialog[open] .toc-h2").count() > 2 and faults == []


def test_the_site_carries_its_source(browser, served):
    with watched_page(browser, served) as (page, faults):
        page.goto(f"{served}book/get_started.html")
        with page.expect_download() as download:
            page.locator("article a[download]").click()
        with zipfile.ZipFile(download.value.path()) as archive:
            assert archive.read("ccrnoma-source/tasks.py") == (ROOT / "tasks.py").read_bytes()
        assert faults == []
