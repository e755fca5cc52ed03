"""The live studies in the published pages, against the package. Build the book first."""

import json
import os
import re
import runpy
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import parse_qs, urlencode, urlsplit
from xml.etree import ElementTree

import pandas as pd
import pytest

from ccrnoma import Scenario, run_study
from ccrnoma.figures.comparison import comparison_view
from ccrnoma.figures.output import plain_view
from ccrnoma.model.goals import GOALS
from tests.browser import chromium, watched_page

pytestmark = pytest.mark.site

SITE = Path(os.environ.get("CCRNOMA_SITE", Path(__file__).parents[2] / "_build/html")).resolve()
FIG3, FIG4 = "fig3_distance", "fig4_users"
OMA, ENERGY = "noma_or_oma", "energy"
LEFT_OUT, FAIRNESS = "left_out", ["min_user_rate", "jain_index", "outage"]
BUDGETS = ("primary_budget_dbm", "secondary_budget_dbm")
DRAWING = {
    ENERGY: {"x": BUDGETS[0], "metrics": ["objective", "total_rate", "consumed_power_w"]},
    LEFT_OUT: {"x": "su_min_rate", "metrics": ["total_rate", *FAIRNESS]},
    FIG3: {"x": "normalized_distance", "metrics": ["pu_rate", "su_rate"], "arrows_at": 0.55},
    FIG4: {"x": "n_pus", "metrics": ["rate_per_user", "total_rate"], "arrows_at": 4},
    OMA: {"x": "secondary_budget_dbm", "metrics": ["objective", "su_rate"]},
}
BASELINES = ["exact", "no-sic", "random-pairing"]
BOTH = ["table-1", "weak-direct"]
USERS = ("n_pus", "n_sus")

# Keeps the view that each figure was last given, and counts the studies that were started.
RECORD = """
Object.defineProperty(HTMLElement.prototype, "ccrDraw", {
  set(draw) {
    Object.defineProperty(this, "ccrDraw", { value: (view) => draw((this.lastView = view)) });
  },
});
let solver;
window.nStudies = 0;
Object.defineProperty(window, "ccrnomaSolver", {
  get: () => solver,
  set(real) {
    const runStudy = (request) => (window.nStudies++, real.runStudy(request));
    solver = Object.create(real, { runStudy: { value: runStudy } });
  },
});
"""


class Chapter:
    def __init__(self, page):
        self.page, self.figure = page, page.locator(".ccr-figure").first
        self.status, self.error = page.locator(".ccr-status"), page.locator(".ccr-error")

    def open(self, name, query=""):
        self.page.goto(f"{SITE.as_uri()}/notebooks/{name}.html{query and '?'}{query}")
        return self.settle()

    def settle(self):
        self.page.locator(".ccr-figure[data-state=ready]").wait_for()
        return self

    def control(self, name):
        return self.figure.locator(f"[name={name}]")

    def type(self, name, text):
        self.control(name).fill(text)
        self.control(name).press("Enter")

    def press(self, label):
        self.figure.get_by_role("button", name=label, exact=True).click()

    def download(self, label, folder):
        with self.page.expect_download() as started:
            self.press(f"Download {label}")
        started.value.save_as(path := folder / started.value.suggested_filename)
        return path

    def view(self):
        return json.loads(self.figure.evaluate("figure => JSON.stringify(figure.lastView)"))

    def n_studies(self):
        return self.page.evaluate("nStudies")

    def n_marks(self):
        return self.page.locator(".ccr-built-only:not([hidden])").count()

    def shows_the_built_figure(self):
        return self.figure.evaluate("figure => figure.lastView === figure.ccrView")


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def reader(browser, script=RECORD):
    size = {"width": 1280, "height": 800}
    with watched_page(browser, SITE.as_uri(), viewport=size) as (page, faults):
        page.add_init_script(script)
        yield Chapter(page)
        assert faults == []


@pytest.fixture
def chapter(browser):
    with reader(browser) as opened:
        yield opened


def leaves(value, path=""):
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: v for key, item in items for k, v in leaves(item, f"{path}/{key}").items()}


def assert_same_view(shown, view):
    expected = {
        path: pytest.approx(leaf, rel=1e-5, abs=1e-6) if isinstance(leaf, float) else leaf
        for path, leaf in leaves(plain_view(view)).items()
    }
    assert leaves(shown) == expected


def assert_same_table(path, table):
    saved = pd.read_csv(path)
    assert list(saved) == list(table)
    assert saved["gap"].isna().equals(table["gap"].isna())
    assert saved["gap"].fillna(0).tolist() == pytest.approx(
        table["gap"].fillna(0).tolist(), abs=1e-6
    )
    assert saved["message"].isna().equals(table["message"].eq(""))  # the page words it more briefly
    same = table.columns.drop(["time_s", "gap", "message"])
    table = table.replace({"changed_settings": {"": float("nan")}})
    pd.testing.assert_frame_equal(saved[same], table[same], check_dtype=False, rtol=1e-5, atol=1e-6)


def study(presets, settings, **keywords):
    scenarios = {name: Scenario.preset(name, **settings) for name in presets}
    return run_study(scenarios, **{"schemes": BASELINES, **keywords}, n_jobs=1, progress=False)


HARD = "n_subcarriers=8&min_rate=16&distances=0.9,0.2,0.5&n_drops=14&seed=3"
HARD_RUN = {"sweep": {"normalized_distance": [0.9, 0.2, 0.5]}, "n_drops": 14, "seed": 3}
CASES = {
    "infeasible drops": (
        (FIG3, HARD),
        (BOTH, {"n_subcarriers": 8, "min_rate": 16}),
        HARD_RUN | {"schemes": [*BASELINES, "direct-only"]},
    ),
    "no optimum, one point, and settings with no control": (
        (
            FIG3,
            "preset=weak-direct&schemes=no-sic,random-pairing&pairing=all&distances=0.3&n_drops=3"
            "&noise_dbm=-100.5&carrier_hz=3.5e9&pu_weight=1,2.5,3&relay_alone=true&noise_per=band",
        ),
        (
            ["weak-direct"],
            {"noise_dbm": -100.5, "carrier_hz": 3.5e9, "pu_weight": (1, 2.5, 3)}
            | {"relay_alone": True, "noise_per": "band"},
        ),
        {"sweep": {"normalized_distance": [0.3]}, "n_drops": 3, "schemes": BASELINES[1:]}
        | {"options": {"random-pairing": {"pairing": "all"}}},
    ),
    "beyond the paper": (
        (
            FIG3,
            "preset=weak-direct&schemes=exact,oma&distances=0.3,0.6&n_drops=2&n_subcarriers=4"
            "&secondary_budget_dbm=20&rician_k_db=6&n_sus=1&su_positions_m=20,-35&su_min_rate=1",
        ),
        (
            ["weak-direct"],
            {"n_subcarriers": 4, "secondary_budget_dbm": 20, "rician_k_db": 6, "n_sus": 1}
            | {"su_positions_m": [(20, -35)], "su_min_rate": 1},
        ),
        {"sweep": {"normalized_distance": [0.3, 0.6]}, "n_drops": 2, "schemes": ["exact", "oma"]},
    ),
    "NOMA against OMA, with a residual and channel errors": (
        (OMA, "powers_dbm=40,-5,22.5&n_drops=3&n_subcarriers=8&sic_residual=1e-5&csi_error=0.01"),
        (BOTH, {"n_subcarriers": 8, "sic_residual": 1e-5, "csi_error": 0.01}),
        {"sweep": {"secondary_budget_dbm": [40, -5, 22.5]}, "n_drops": 3}
        | {"schemes": ["exact", "direct-only", "oma"]},
    ),
    **{
        f"the goal {goal}": (
            (ENERGY, f"budgets_dbm=17,40&n_drops=12&n_subcarriers=4&n_pus=2&n_sus=1&goal={goal}"),
            (
                ["weak-direct"],
                {"n_subcarriers": 4, "n_pus": 2, "n_sus": 1, "goal": goal, "circuit_power_w": 1},
            ),
            {"sweep": {BUDGETS: [17, 40]}, "n_drops": 12}
            | {"schemes": ["exact", "direct-only", "oma"]},
        )
        for goal in GOALS
    },
    "arrows at the first point": (
        (FIG4, "preset=weak-direct&n_subcarriers=16&user_counts=8,1,16&min_rates=1&n_drops=2"),
        (["weak-direct"], {"n_subcarriers": 16, "normalized_distance": 0.6}),
        {"sweep": {"min_rate": [1], USERS: [8, 1, 16]}, "n_drops": 2},
    ),
    "nothing feasible": (
        (FIG3, "preset=table-1&schemes=exact,no-sic&min_rate=900&distances=0.2,0.4&n_drops=1"),
        (["table-1"], {"min_rate": 900}),
        {"sweep": {"normalized_distance": [0.2, 0.4]}, "n_drops": 1, "schemes": BASELINES[:2]},
    ),
    "no SUs": (
        (FIG3, "preset=weak-direct&schemes=exact,no-sic&n_sus=0&distances=0.2,0.4&n_drops=2"),
        (["weak-direct"], {"n_sus": 0}),
        {"sweep": {"normalized_distance": [0.2, 0.4]}, "n_drops": 2, "schemes": BASELINES[:2]},
    ),
    "two floors": (
        (FIG4, "n_subcarriers=8&user_counts=4,1,2&min_rates=1,12&n_drops=11"),
        (BOTH, {"n_subcarriers": 8, "normalized_distance": 0.6}),
        {"sweep": {"min_rate": [1, 12], USERS: [4, 1, 2]}, "n_drops": 11},
    ),
    "three floors": (
        (FIG4, "preset=weak-direct&user_counts=2,3&min_rates=2,0.5,8&n_drops=2"),
        (["weak-direct"], {"normalized_distance": 0.6}),
        {"sweep": {"min_rate": [2, 0.5, 8], USERS: [2, 3]}, "n_drops": 2},
    ),
}


@pytest.mark.parametrize(("address", "scenarios", "run"), CASES.values(), ids=CASES)
def test_the_figure_and_the_csv_are_the_packages(chapter, tmp_path, address, scenarios, run):
    table = study(*scenarios, **run)
    chapter.open(*address)
    assert chapter.error.inner_text() == ""
    assert_same_view(chapter.view(), comparison_view(table, **DRAWING[address[0]]))
    assert_same_table(chapter.download("CSV", tmp_path), table)


def test_a_point_whose_solves_stay_open_gets_the_packages_square(browser):
    # No quick setting leaves a gap open, so the solver's rows are altered on their way.
    left_open = RECORD.replace(
        "real.runStudy(request)",
        """real.runStudy({ ...request, onRows: (rows) => request.onRows(rows.map((row) => {
            const isOpen = row.scheme === "no-sic" && row.point === 1;
            return isOpen ? { ...row, status: "feasible", gap: 0.02 } : row;
        })) })""",
    )
    table = study(["weak-direct"], {}, sweep={"normalized_distance": [0.2, 0.5]}, n_drops=3)
    is_open = table.eval("scheme == 'no-sic' and normalized_distance == 0.5")
    table.loc[is_open, ["status", "gap"]] = "feasible", 0.02
    query = f"preset=weak-direct&schemes={','.join(BASELINES)}&distances=0.2,0.5&n_drops=3"
    with reader(browser, left_open) as chapter:
        shown = chapter.open(FIG3, query).view()
    assert "No SIC: 2.0% open" in json.dumps(shown)
    assert_same_view(shown, comparison_view(table, **DRAWING[FIG3]))


@pytest.mark.parametrize("schemes", [["exact"], ["exact", "random-pairing"]], ids=",".join)
def test_the_fairness_figure_and_its_files_are_the_packages(
    chapter, tmp_path, monkeypatch, schemes
):
    run = {"sweep": {"su_min_rate": [20, 0, 4, 900]}, "schemes": schemes, "n_drops": 12}
    table = study(["weak-direct"], {"n_subcarriers": 8, "min_rate": 4}, **run, metrics=FAIRNESS)
    assert 0 < table.query("su_min_rate == 20 and scheme == 'exact'")["outage"].mean() < 1
    query = "n_subcarriers=8&min_rate=4&su_floors=20,0,4,900&n_drops=12"
    chapter.open(LEFT_OUT, f"{query}&schemes={','.join(schemes)}")
    assert chapter.error.inner_text() == ""
    assert_same_view(chapter.view(), comparison_view(table, **DRAWING[LEFT_OUT]))
    assert_same_table(chapter.download("CSV", tmp_path), table)

    chapter.figure.get_by_text("What the paper leaves open").click()
    chapter.control("unsolved").select_option("exclude-infeasible")
    chapter.control("throughput").select_option("per-subcarrier")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    made = runpy.run_path(str(chapter.settle().download("Python", tmp_path)), run_name="__main__")
    assert_same_view(chapter.view(), made["view"])


@pytest.mark.parametrize("goal", GOALS)
def test_the_objectives_label_follows_the_goal(chapter, goal):
    chapter.open(*CASES[f"the goal {goal}"][0])
    title = chapter.view()["panels"][0]["layout"]["yaxis"]["title"]["text"]
    assert title == f"{GOALS[goal].label} ({GOALS[goal].unit})"


def test_efficiency_with_no_circuit_power_says_what_to_raise(chapter):
    chapter.open(ENERGY, "n_drops=1")
    chapter.control("circuit_power_w").press("Home")
    chapter.error.get_by_text("Circuit power").wait_for()
    chapter.control("goal").select_option("min-power")
    assert chapter.settle().error.inner_text() == ""


@pytest.mark.parametrize("name", [FIG3, FIG4])
def test_without_the_optimum_the_figure_and_its_caption_do_not_speak_of_it(chapter, name):
    chapter.open(name, "schemes=no-sic,random-pairing&n_drops=2&n_subcarriers=8")
    text = " ".join(chapter.figure.locator(".ccr-view, figcaption").all_inner_texts())
    assert "compared with No SIC" in text and "optimum" not in text.lower()


def test_labels_of_arrows_at_the_first_point_leave_the_axis_clear(chapter):
    chapter.open(*CASES["arrows at the first point"][0])
    assert "As in the paper" not in chapter.figure.locator("figcaption").inner_text()
    panel = chapter.figure.locator(".ccr-panel").first
    panel.locator(".annotation-text-g", has_text="over no SIC").wait_for()
    area = panel.locator(".nsewdrag").bounding_box()
    for label in panel.locator(".annotation-text-g", has_text="over").all():
        box = label.bounding_box()
        assert area["x"] <= box["x"] and box["x"] + box["width"] <= area["x"] + area["width"]


@pytest.mark.parametrize(("name", "n_points"), [(FIG3, 9), (FIG4, 5)])
def test_the_built_figure_has_both_scas_as_full_curves(chapter, name, n_points):
    view = chapter.open(name).view()
    assert "From a record" in view["note"]
    assert "solves a sample" in chapter.figure.locator("figcaption").inner_text()
    for panel in view["panels"]:
        lines = {trace.get("name"): trace for trace in panel["data"]}
        for line in (lines["SCA, the paper's"], lines["SCA, tuned"]):
            assert line["x"] == lines["Optimum (exact method)"]["x"] and len(line["x"]) == n_points
            assert line["mode"] == "lines+markers" and "error_y" not in line


def test_another_reading_redraws_without_solving_again(chapter):
    _, scenarios, run = CASES["infeasible drops"]
    table = study(*scenarios, **run)
    assert 0 < table["drop_infeasible"].mean() < 1
    assert (table["status"].eq("infeasible") & ~table["drop_infeasible"]).any()
    chapter.open(FIG3, HARD).figure.get_by_text("What the paper leaves open").click()
    for reading in (
        {"unsolved": "exclude-infeasible", "throughput": "sum"},
        {"unsolved": "common", "throughput": "per-subcarrier"},
    ):
        for name, value in reading.items():
            chapter.control(name).select_option(value)
        view = comparison_view(table, **DRAWING[FIG3], **reading)
        assert_same_view(chapter.settle().view(), view)
    assert chapter.n_studies() == 1


@pytest.mark.parametrize(
    "case", ["no optimum, one point, and settings with no control", "two floors"]
)
def test_the_downloaded_python_repeats_the_run(chapter, tmp_path, monkeypatch, case):
    name, query = CASES[case][0]
    chapter.open(name, f"{query}&unsolved=common&throughput=per-subcarrier&seed=4294967296")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    made = runpy.run_path(str(chapter.download("Python", tmp_path)), run_name="__main__")
    assert_same_table(chapter.download("CSV", tmp_path), made["table"])
    assert_same_view(chapter.view(), made["view"])
    assert (tmp_path / f"{name}_python.pdf").exists()


def test_a_move_changes_the_figure_the_address_and_the_marks_until_reset(chapter):
    chapter.open(FIG3)
    assert (chapter.n_studies(), chapter.n_marks()) == (0, 0)
    assert "SCA needs Python" in chapter.status.inner_text()
    assert "SCA, tuned" in chapter.figure.locator(".ccr-legend").inner_text()

    chapter.control("n_drops").fill("1")
    chapter.control("n_pus").fill("4")
    chapter.control("direct_loss_db").fill("5")
    chapter.settle().page.wait_for_url("**direct_loss_db=20*")
    wanted = {"n_pus": ["5"], "direct_loss_db": ["20"], "n_drops": ["2"]}
    assert parse_qs(urlsplit(chapter.page.url).query) == wanted
    moved = chapter.view()
    assert "<code>weak-direct</code> is the same experiment as" in moved["note"]
    titles = [panel["layout"]["title"]["text"] for panel in moved["panels"]]
    title = "table-1 with Extra loss on direct links = 20 dB: K = 5, J = 3, N = 32<br><i>2 drops:"
    assert [text[: len(title)] for text in titles] == [title, title]
    assert "SCA" not in chapter.figure.locator(".ccr-legend").inner_text()
    assert "still describe the built setting" in chapter.status.inner_text()
    proofs = r"([\d,]+) of \1 solves ended in a proof; the largest gap is \d\.\de−\d+, and every"
    assert re.search(proofs, chapter.status.inner_text())
    assert chapter.n_marks() == chapter.page.locator(".cell_output").count() - 1

    chapter.page.goto(f"{SITE.as_uri()}/notebooks/{FIG4}.html")
    for come_back in (chapter.page.go_back, chapter.page.reload):
        come_back()
        assert chapter.settle().view() == moved
        assert chapter.control("n_pus").input_value() == "4"

    chapter.press("Reset")
    chapter.settle().page.wait_for_url(f"**/{FIG3}.html")
    assert chapter.shows_the_built_figure()
    assert chapter.n_marks() == 0


def test_stop_keeps_the_drops_that_are_drawn(chapter, tmp_path):
    chapter.open(FIG3).control("n_drops").fill("9")
    chapter.press("Stop")
    said = re.match(r"Stopped at (\d+) of 1,000 drops", chapter.settle().status.inner_text())
    assert said
    assert f"<i>{said[1]} drop" in chapter.view()["panels"][0]["layout"]["title"]["text"]
    assert pd.read_csv(chapter.download("CSV", tmp_path))["drop"].nunique() == int(said[1])
    assert f"n_drops={said[1]}," in chapter.download("Python", tmp_path).read_text()


def test_the_csv_of_the_built_setting_gives_the_built_curves(chapter, tmp_path):
    table = pd.read_csv(chapter.open(FIG4).download("CSV", tmp_path))
    assert "its rows are not included" in chapter.settle().status.inner_text()
    assert chapter.shows_the_built_figure()
    assert list(table["scheme"].unique()) == BASELINES
    rows = table.query("scenario == 'table-1' and scheme == 'exact' and min_rate == 1")
    means = rows.fillna(0).groupby("n_pus")["rate_per_user"].mean()
    traces = chapter.view()["panels"][0]["data"]
    (built,) = (trace for trace in traces if trace.get("name") == "Optimum (exact method)")
    assert means.tolist() == pytest.approx(built["y"], rel=1e-5)


@pytest.mark.parametrize("query", ["", "n_drops=2&preset=table-1"])
def test_the_saved_figure_has_its_legend_titles_and_curves(chapter, tmp_path, query):
    sheet = ElementTree.parse(chapter.open(FIG3, query).download("figure", tmp_path)).getroot()
    text, panels = " ".join(sheet.itertext()).replace("\xa0", " "), chapter.view()["panels"]
    names = {trace["name"] for trace in panels[0]["data"] if "name" in trace}
    assert {"Optimum (exact method)", "Direct only"} < names
    for wanted in (*names, "table-1: K = 3, J = 3, N = 32", "Rate per SU (bit/s/Hz)"):
        assert wanted in text
    drawn = [shape for shape in sheet.iter() if "trace scatter" in shape.get("class", "")]
    assert len(drawn) == sum(len(panel["data"]) for panel in panels)


REFUSALS = {
    "n_subcarriers=5000": "n_subcarriers must be a whole number from 1 to 256 in this page",
    "n_drops=2.5": "n_drops must be a whole number from 1 to 1,000",
    "n_pus=<b>3</b>": 'not "<b>3</b>"',
    "distances=0.2,0.2": "distances holds a value twice",
    "schemes=exact,sca": "sca needs Python",
    "normalized_distance=0.3": "set distances",
    "pu_weight=1,2": "“PU weight” needs one value, or one for each user (“Number of PUs” is 3)",
    "primary_radius_m=5": "primary_radius_m must be at least reference_distance_m",
    "n_pu=5": 'no setting "n_pu"',
    f"n_drops=1000&distances={','.join(str(i / 40) for i in range(40))}": "320,000 solves",
}


def test_a_bad_address_is_explained_as_text_and_solves_nothing(chapter):
    for query, message in REFUSALS.items():
        assert message in chapter.open(FIG3, query).error.inner_text()
        assert chapter.shows_the_built_figure()
        assert chapter.n_studies() == 0


def test_a_control_that_does_nothing_is_disabled_and_an_idle_axis_is_refused(chapter):
    def disabled():
        return set(
            chapter.figure.locator("[name]:disabled").evaluate_all("s => s.map(c => c.name)")
        )

    chapter.open(FIG3)
    assert disabled() == {"csi_outage"}
    chapter.open(FIG3, "n_drops=1&n_subcarriers=2&goal=max-min&csi_error=0.1&schemes=oma")
    assert disabled() == {"pu_weight", "su_weight", "sic_residual", "pairing"}
    chapter.press("Reset")
    assert disabled() == {"csi_outage"}
    assert "“SU rate floor”, which has no" in chapter.open(LEFT_OUT, "n_sus=0").error.inner_text()
    assert "no user has one" in chapter.open(LEFT_OUT, "min_rate=0&su_floors=0").error.inner_text()


def test_outage_under_channel_errors_is_the_packages(chapter, tmp_path):
    settings = {"n_subcarriers": 8, "min_rate": 4, "csi_error": 0.1, "csi_outage": 0.3}
    run = {"sweep": {"su_min_rate": [0, 2]}, "schemes": [*BASELINES, "oma"], "n_drops": 6}
    table = study(["weak-direct"], settings, **run, metrics=FAIRNESS)
    assert (table["outage"] & (table["status"] == "optimal")).any()
    query = f"{urlencode(settings)}&su_floors=0,2&n_drops=6&schemes={','.join(run['schemes'])}"
    chapter.open(LEFT_OUT, query)
    assert_same_view(chapter.view(), comparison_view(table, **DRAWING[LEFT_OUT]))
    assert_same_table(chapter.download("CSV", tmp_path), table)


def test_a_bad_control_is_explained_until_it_is_mended(chapter):
    chapter.open(FIG4, "n_drops=1&preset=table-1").type("user_counts", "1, 40")
    assert "K = J” must be a whole number from 1 to 16" in chapter.error.inner_text()
    chapter.control("preset").first.click()
    assert "“Presets” needs at least one tick" in chapter.error.inner_text()
    assert chapter.control("preset").first.is_checked()
    chapter.type("user_counts", "1 3")
    chapter.control("min_rates").last.fill("1")  # the same as the first floor
    traces = chapter.settle().view()["panels"][0]["data"]
    assert [trace["x"] for trace in traces] == [[1, 3]] * len(BASELINES)
    assert chapter.error.inner_text() == ""


def test_without_webassembly_the_built_figure_stands_with_no_controls(browser):
    with reader(browser, "delete window.WebAssembly") as chapter:
        chapter.page.goto(f"{SITE.as_uri()}/notebooks/{FIG3}.html?n_pus=5")
        assert "WebAssembly" in chapter.status.inner_text()
        assert chapter.figure.locator("input, select").count() == 0
        chapter.figure.scroll_into_view_if_needed()
        chapter.figure.locator(".trace").first.wait_for(state="attached")
        assert "K = 3" in chapter.figure.inner_text().replace("\xa0", " ")
