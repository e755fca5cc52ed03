"""A live study's address, labels and downloads follow its controls. Build the book first."""

import json
import re
from urllib.parse import parse_qs, urlsplit
from xml.etree import ElementTree

import pandas as pd
import pytest

from ccrnoma.model.scenario import SETTINGS
from ccrnoma.widgets.settings import setting_slider
from tests.book.test_page_study import FIG3, OMA, RECORD, reader
from tests.browser import chromium

pytestmark = pytest.mark.site

SMALL = "preset=weak-direct&schemes=exact&distances=0.3,0.6&n_subcarriers=4"
# Holds back each study's drops after its third, until the test calls release().
HELD = (
    RECORD.replace("real.runStudy(request)", "real.runStudy(held(request))")
    + """
let backlog = [];
function release() {
  for (const deliver of backlog) deliver();
  backlog = null;
}
window.release = release;
function held(request) {
  const onRows = (rows, n) =>
    backlog && n > 3 ? backlog.push(() => request.onRows(rows, n)) : request.onRows(rows, n);
  return { ...request, onRows };
}"""
)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def address(chapter):
    return {name: text for name, (text,) in parse_qs(urlsplit(chapter.page.url).query).items()}


def title(chapter):
    return chapter.settle().view()["panels"][0]["layout"]["title"]["text"]


def test_back_and_forward_move_the_controls_and_the_figure(browser):
    with reader(browser) as chapter:
        page = chapter.open(FIG3, f"{SMALL}&n_drops=2").page
        page.locator("nav.page-toc a").first.click()
        chapter.control("n_pus").fill("4")
        page.wait_for_url("**n_pus=5*")
        assert "K = 5" in title(chapter)
        for go, n_pus in ((page.go_back, 3), (page.go_forward, 5)):
            go()
            chapter.figure.locator(f"[name=n_pus][aria-valuetext='{n_pus}']").wait_for()
            assert address(chapter).get("n_pus", "3") == str(n_pus)
            assert f"K = {n_pus}" in title(chapter)


def test_after_stop_the_address_gives_the_figure(browser):
    with reader(browser, HELD) as chapter:
        chapter.open(FIG3, f"{SMALL}&n_drops=1").control("n_drops").fill("4")
        chapter.status.get_by_text("3 of 20 drops").wait_for()
        chapter.press("Stop")
        chapter.page.wait_for_url("**n_drops=3*")
        assert chapter.settle().status.inner_text().startswith("Stopped at 3 of 20 drops")
        assert chapter.control("n_drops").get_attribute("aria-valuetext") == "3"
        stopped = chapter.view()
        chapter.page.reload()
        assert chapter.settle().view() == stopped


@pytest.mark.parametrize(("ending", "n_drops"), [("release", 20), ("Stop", 3)])
def test_a_download_during_a_run_shows_itself_and_outlasts_moves(
    browser, tmp_path, ending, n_drops
):
    with reader(browser, HELD) as chapter:
        sign = chapter.figure.locator(".ccr-downloads")
        chapter.open(FIG3, f"{SMALL}&n_drops=1").control("n_drops").fill("4")
        chapter.status.get_by_text("3 of 20 drops").wait_for()
        downloads = []
        chapter.page.on("download", lambda each: downloads.append(each))
        for _ in range(2):
            chapter.press("Download CSV")
        chapter.control("n_drops").fill("1")
        chapter.control("n_pus").fill("0")
        assert "K = 1" in title(chapter)
        assert f"{FIG3}.csv: 3 of 20 drops." in sign.inner_text()

        with chapter.page.expect_download() as started:
            chapter.press(ending) if ending == "Stop" else chapter.page.evaluate("release()")
        started.value.save_as(tmp_path / "saved.csv")
        table = pd.read_csv(tmp_path / "saved.csv")
        assert (set(table["n_pus"]), table["drop"].nunique()) == ({3}, n_drops)
        assert sign.inner_text().strip().endswith(f"Saved {FIG3}.csv.")
        assert "K = 1" in title(chapter) and address(chapter)["n_drops"] == "2"
        assert len(downloads) == 1


def test_titles_errors_and_exports_use_the_controls_words(browser, tmp_path):
    with reader(browser) as chapter:
        chapter.open(FIG3, f"{SMALL}&n_drops=1&pu_weight=1,2,3&noise_dbm=-100")
        chapter.control("primary_budget_w").fill("23")
        words = "Primary power budget = 44 dBm"
        assert words in title(chapter)
        assert f"# {words}\n" in chapter.download("Python", tmp_path).read_text()
        sheet = ElementTree.parse(chapter.download("figure", tmp_path)).getroot()
        text = " ".join(sheet.itertext()).replace("\xa0", " ")
        assert words in text and "Drops with no allocation = zero" in text
        assert not re.search(r"\w_\w", text)
        others = chapter.figure.locator(".ccr-others").inner_text()
        assert others == "Also set: Noise power = -100 dBm."
        idle = chapter.control("csi_outage").evaluate("input => input.parentNode.title")
        assert idle.startswith("No effect: “Channel error” is 0")

        chapter.type("distances", "0.5, 2")
        assert "“Normalised distance” must be a number from 0 to 1" in chapter.error.inner_text()
        chapter.control("n_pus").fill("1")
        assert re.match("“PU weight” needs .*“Number of PUs” is 2", chapter.error.inner_text())


def test_the_page_writes_a_setting_as_the_package_does(browser):
    cases = [
        (name, value)
        for name, declared in SETTINGS.items()
        if declared.steps or declared.choices
        for value in setting_slider(name, declared.default).values
    ]
    cases += [("carrier_hz", 3.5e9), ("min_rate", (1, 2.5, 1e-7)), ("direct_blocked", True)]
    cases += [("su_positions_m", ((20, -35),)), ("rician_k_db", None), ("primary_budget_w", 3e-7)]
    with reader(browser) as chapter:
        texts = chapter.open(FIG3).page.evaluate(
            """cases => {
                const study = JSON.parse(document.querySelector(".ccr-study script").textContent);
                const text = ([name, value]) => ccrnomaWords.text(study.form.settings[name], value);
                return JSON.parse(cases).map(text);
            }""",
            json.dumps(cases),
        )
    assert texts == [SETTINGS[name].text(value) for name, value in cases]


def test_noma_or_oma_names_the_goal_and_no_unticked_scheme(browser):
    with reader(browser) as chapter:
        query = "goal=max-min&schemes=oma,direct-only&n_drops=2&n_subcarriers=8&powers_dbm=20,40"
        panel = chapter.open(OMA, query).view()["panels"][0]
        assert panel["layout"]["yaxis"]["title"]["text"] == "Lowest rate of any user (bit/s/Hz)"
        told = chapter.figure.locator(".ccr-view, figcaption").all_inner_texts()
        assert "OMA" in told[0] and not re.search("optimum|weighted", " ".join(told), re.IGNORECASE)
