"""Finding things in the built book: its search, its links, and the way through it by keyboard."""

import re
from functools import cache
from urllib.parse import quote, urlsplit

import pytest
from bs4 import BeautifulSoup

from tests.book.test_site import PAGES, PHONE, SITE
from tests.browser import chromium, watched_page
from tests.manual import read_page

pytestmark = pytest.mark.site

HOME = SITE.as_uri()
DESKTOP = {"viewport": {"width": 1280, "height": 800}}
SETTLED = """async () => {
    while (document.querySelector('article .math:not(:has(mjx-container))'))
        await new Promise(requestAnimationFrame);
    await document.fonts.ready;
    for (let frame = 0; frame < 10; frame++) await new Promise(requestAnimationFrame);
}"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def search(browser):
    with watched_page(browser, HOME, **DESKTOP) as (page, faults):

        def results(query):
            page.goto(f"{HOME}/search.html?q={quote(query)}")
            assert page.locator("#search-results [role=status]").inner_text().startswith("Found")
            return page.locator("#search-results li")

        yield results
        assert faults == []


@cache
def article(file):
    return BeautifulSoup((SITE / file).read_text("utf-8"), "html.parser").select_one("article")


def targets(results):
    return results.evaluate_all("all => all.map(item => item.firstChild.getAttribute('href'))")


def opened_place(page):
    """The text of the address's target, which must be on the screen and clear of the header."""
    page.evaluate(SETTLED)
    target = page.locator(":target")
    top, is_at_end = target.evaluate(
        """part => [part.getBoundingClientRect().top,
            scrollY + innerHeight > document.documentElement.scrollHeight - 2]"""
    )
    assert target.is_visible() and 40 < top < (page.viewport_size["height"] if is_at_end else 160)
    return target.inner_text()


@pytest.mark.parametrize("term", ["big-M", "NP-hard", "water-filling", "csi_outage"])
def test_search_lists_just_the_pages_that_have_the_term(search, term):
    pattern = re.compile(re.sub("[-_]", "[-_ ]", term), re.I)
    have = {f"{name}.html" for name in PAGES if pattern.search(article(f"{name}.html").get_text())}
    found = [target.split("#") for target in targets(search(term))]
    assert {file for file, _ in found} == have != set()


@pytest.mark.parametrize(
    ("query", "file", "text"),
    [
        ("big-M", "notebooks/sca.html", "which a big-M constraint ensures"),
        ("big m", "notebooks/sca.html", "which a big-M constraint ensures"),
        ("NP-hard", "notebooks/exact.html", "calls the problem NP-hard"),
        ("Proposition 3", "notebooks/exact.html", "Proposition 3 (the responses)"),
        ("solve", "book/api.html", "ccrnoma.solve("),
        *((query, "book/notation.html", "The penalty on") for query in ("ρ", "rho", r"\rho")),
        *((query, "book/notation.html", "The prices of") for query in ("λ", "lambda_P")),
        *((query, "book/notation.html", "min_rate") for query in ("R_req", r"R_\mathrm{req}")),
        ("F_ST", "book/notation.html", "Gain of the feeder"),
        ("ε", "book/notation.html", "sic_residual"),
        ("τ", "book/notation.html", "pu_time_share"),
        ("conic solvers", "book/notation.html", "Clarabel"),
    ],
)
def test_the_first_result_is_the_definition(search, query, file, text):
    found, anchor = targets(search(query))[0].split("#")
    assert found == file and text in article(file).find(id=anchor).get_text()


@pytest.mark.parametrize("word", ["admissible", "scenario"])
def test_a_result_quotes_its_passage_and_marks_the_word(search, word):
    results = search(word)
    marked = results.locator("mark").all_inner_texts()
    assert len(marked) > 10 and all(each.lower().startswith(word[:7]) for each in marked)
    prose = results.locator(".context:not(.ccr-code)").all_inner_texts()
    assert [text for text in prose if re.search(r"import |def \w+\(|\\[a-z(]", text)] == []


@pytest.mark.parametrize("query", ["<img src=x onerror=zzz()>", "(((", "big-M zzzz", "constructor"])
def test_a_query_that_is_nowhere_finds_nothing(search, query):
    assert search(query).count() == 0


@pytest.mark.parametrize("screen", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_a_result_or_a_link_opens_at_its_place(browser, screen):
    with watched_page(browser, HOME, **screen) as (page, faults):
        # The second is in a fold, below many formulas, and the third is below a live figure.
        for query in ("big-M", "convex kink", "Was any drop lost"):
            page.goto(f"{HOME}/search.html?q={query}")
            page.locator("#search-results a").first.click()
            page.wait_for_url("**/notebooks/*")
            assert query in opened_place(page)
        page.goto(f"{HOME}/notebooks/what_would_it_take.html")
        page.get_by_role("link", name="erratum 5").click()
        page.wait_for_url("**/scorecard.html*")
        assert "Two pairs with a common user" in opened_place(page).splitlines()[0]
        assert faults == []


@pytest.mark.parametrize("name", PAGES)
def test_every_anchor_exists(name):
    for link in article(f"{name}.html").select("a[href*='#']"):
        url = urlsplit(link["href"])
        if url.fragment and not url.scheme:
            file = (SITE / name).parent / url.path if url.path else SITE / f"{name}.html"
            assert article(file.resolve()).find(id=url.fragment), link


def test_only_a_formula_that_scrolls_is_a_tab_stop(browser):
    with watched_page(browser, HOME, **DESKTOP) as (page, faults):
        page.goto(f"{HOME}/notebooks/problem.html")
        page.evaluate(SETTLED)
        stops = page.locator(".math[tabindex='0'], .math [tabindex='0']")
        assert page.locator("mjx-container").count() > 40 and stops.count() == 0

        page.set_viewport_size({"width": 320, "height": 640})
        page.evaluate(SETTLED)
        n_wide = page.locator("div.math").evaluate_all(
            "all => all.filter(part => part.scrollWidth > part.clientWidth).length"
        )
        assert stops.count() == n_wide > 0
        wide, tag = page.get_by_role("group", name="Wide formula"), page.locator("[width=full]")
        for formula, key in (
            (wide.filter(has_not=tag).first, "ArrowRight"),
            (wide.filter(has=tag).first, "ArrowLeft"),  # it starts at its end
        ):
            formula.press(key)
            page.wait_for_function("document.activeElement.scrollLeft !== 0")
        assert faults == []


@pytest.mark.parametrize("name", ["exact", "scorecard", "fig3_distance"])
def test_each_fold_has_a_name_of_its_own(browser, name):
    with watched_page(browser, HOME) as (page, faults):
        page.goto(f"{HOME}/notebooks/{name}.html")
        folds = page.locator("article summary").evaluate_all(
            "all => all.map(fold => [fold.innerText.trim(), fold.ariaLabel ?? fold.innerText])"
        )
        names = [spoken for _, spoken in folds]
        assert len(set(names)) == len(names) > 3 and faults == []
        assert all(spoken.startswith(shown) for shown, spoken in folds)
        if name == "exact":
            assert {
                *("Parameters", "How that maximum is found", "Solution, exercise 3"),
                *("Reasoning, exercise 5", "Solution in code, exercise 5"),
                "Code of the table in “What the package adds”",
            } <= set(names)


def test_the_addresses_in_get_started_work(browser):
    examples = re.findall(r"\| `(\w+=[^`]+)` \|", read_page("get_started.md"))
    with watched_page(browser, HOME) as (page, faults):
        page.goto(f"{HOME}/book/get_started.html")
        link = page.get_by_role("link", name="fig3_distance.html?")
        printed = link.inner_text()
        link.click()
        page.wait_for_url(f"{HOME}/{printed}")
        assert page.locator(".ccr-figure [name=n_pus]").first.is_enabled()
        assert page.locator(".ccr-error").inner_text() == ""
        for file, other in (("fig3_distance", "user_counts"), ("fig4_users", "distances")):
            query = "&".join(each for each in examples if other not in each)
            page.goto(f"{HOME}/notebooks/{file}.html?{query}")
            page.locator(".ccr-figure[data-state=ready]").wait_for()
            assert page.locator(".ccr-error").inner_text() == ""
        assert len(examples) > 5 and faults == []
