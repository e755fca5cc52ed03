"""What shares a screen with a figure's controls, in the published pages. Build the book first."""

import itertools
from contextlib import contextmanager

import pytest

from ccrnoma import Scenario
from ccrnoma.figures import network, output
from tests.book.test_page_drop import DESKTOP, PHONE, SITE, visit
from tests.browser import chromium, watched_page

pytestmark = pytest.mark.site

STUDIES = ["fig3_distance", "fig4_users", "noma_or_oma", "left_out"]
CONTROLS = ".ccr-form, .ccr-controls"
BOXES = """all => all.map(each => each.getBoundingClientRect().toJSON())"""
# Whether nothing lies over the element, and it is on the screen from top to bottom.
IS_SEEN = """each => {
    const { left, width, top, bottom } = each.getBoundingClientRect();
    const isOnTop = y => each.contains(document.elementFromPoint(left + width / 2, y));
    return isOnTop(top + 2) && isOnTop(bottom - 2);
}"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def first_figure(browser, name, device):
    """The page, and the first of its figures that has controls."""
    with watched_page(browser, SITE.as_uri(), **device) as (page, faults):
        page.goto(f"{SITE.as_uri()}/notebooks/{name}.html")
        figure = page.locator(".ccr-figure", has=page.locator(CONTROLS)).first
        figure.locator(".ccr-panel").first.wait_for()
        yield page, figure
        assert page.evaluate("document.documentElement.scrollWidth") <= device["viewport"]["width"]
        assert faults == []


def scroll_to(target, edge="top"):
    """Until its top is under the page's header, or its bottom at that of the screen."""
    target.evaluate(
        """(target, edge) => {
            const header = document.querySelector(".bd-header-article").offsetHeight;
            const goal = edge === "top" ? header + 2 : innerHeight - 2;
            scrollBy({ top: target.getBoundingClientRect()[edge] - goal, behavior: "instant" });
        }""",
        edge,
    )


def seen(locator):
    return [each.evaluate(IS_SEEN) for each in locator.all()]


def row_lengths(figure):
    tops = [box["top"] for box in figure.locator(".ccr-panel").evaluate_all(BOXES)]
    return [len(list(row)) for _, row in itertools.groupby(tops)]


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_opens_with_its_main_controls_and_a_row_of_panels(browser, name):
    with first_figure(browser, name, DESKTOP) as (page, figure):
        sliders, panels = figure.locator("input:visible"), figure.locator(".ccr-panel")
        assert page.evaluate("scrollY") == 0
        assert seen(sliders) == [True] * 6
        assert row_lengths(figure) == [2, 2]
        assert seen(panels)[:2] == [True, True]

        figure.get_by_text("More settings").click()
        scroll_to(panels.last, "bottom")
        assert seen(panels)[2:] == [True, True]
        assert all(seen(sliders)) and sliders.count() > 12


@pytest.mark.parametrize("name", STUDIES[:2])
def test_on_a_phone_a_curve_stays_in_view_with_any_slider(browser, name):
    with first_figure(browser, name, PHONE) as (_, figure):
        plots = figure.locator(".ccr-plot")
        scroll_to(figure)
        assert seen(figure.locator("input:visible")) == [True] * 6
        assert seen(plots)[0]

        for fold in figure.locator("summary").all():
            fold.click()
        scroll_to(plots.last, "bottom")
        sliders = figure.locator("[type=range]:enabled").all()
        assert len(sliders) > 15
        for slider in sliders:
            slider.evaluate("each => each.closest('.ccr-form').scrollTo(0, each.offsetTop - 40)")
            assert slider.evaluate(IS_SEEN) and seen(plots)[-1], slider.get_attribute("name")


@pytest.mark.parametrize(
    ("name", "device", "rows"),
    [
        ("sic_pairing", DESKTOP, [4]),
        ("sic_pairing", PHONE, [2, 2]),
        ("polyblock", DESKTOP, [2]),
    ],
)
def test_a_figure_of_steps_is_whole_on_one_screen(browser, name, device, rows):
    with first_figure(browser, name, device) as (_, figure):
        scroll_to(figure)
        assert row_lengths(figure) == rows
        assert all(seen(figure.locator("input, .ccr-panel")))


def test_on_a_phone_the_steppers_controls_go_with_either_panel(browser):
    with first_figure(browser, "polyblock", PHONE) as (_, figure):
        for panel in figure.locator(".ccr-panel").all():
            scroll_to(panel, "bottom")
            assert seen(panel) == [True] and seen(figure.locator("input")) == [True] * 3


def assert_apart(texts, markers):
    """All 18 names and one more text are there, and none covers another or a marker's middle."""
    boxes, spots = texts.evaluate_all(BOXES), markers.evaluate_all(BOXES)
    assert (len(boxes), len(spots)) == (19, 18)
    middles = [
        dict.fromkeys(["left", "right"], s["x"] + s["width"] / 2)
        | dict.fromkeys(["top", "bottom"], s["y"] + s["height"] / 2)
        for s in spots
    ]
    leading_px = 1  # a text's box is higher than its letters
    for a, b in (*itertools.combinations(boxes, 2), *itertools.product(boxes, middles)):
        is_beside = a["right"] <= b["left"] or b["right"] <= a["left"]
        is_above = min(a["bottom"] - b["top"], b["bottom"] - a["top"]) <= leading_px
        assert is_beside or is_above


@pytest.mark.parametrize("device", [DESKTOP, PHONE])
def test_the_names_of_eight_users_a_side_are_apart_on_both_maps(browser, device):
    with watched_page(browser, SITE.as_uri(), **device) as (page, faults):
        visit(page, "system_model", "n_pus=8&n_sus=8")
        figure = page.locator(".ccr-figure").first
        for seed in range(4):
            page.locator(".ccr-drop [name=seed]").fill(str(seed))
            page.locator(".ccr-drop:not([aria-busy=true])").wait_for()
            assert_apart(page.locator(".ccr-drop-map text"), page.locator(".ccr-drop-map .node"))

        scroll_to(figure)
        figure.locator(".main-svg").first.wait_for()
        for seed in range(4):
            view = output.plain_view(network.map_panel(Scenario(n_pus=8, n_sus=8), seed))
            figure.evaluate("(figure, view) => figure.ccrDraw(view)", view)
            texts = figure.locator(".textpoint text, .annotation-text")
            assert_apart(texts, figure.locator(".points .point"))
        assert faults == []
