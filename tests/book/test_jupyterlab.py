"""The live figures in a real JupyterLab on loopback, used as a reader would."""

import json
import re
import shlex

import pandas as pd
import pytest
from playwright.sync_api import expect

import ccrnoma
from tests.book.test_page_drop import DESKTOP
from tests.book.test_page_screen import row_lengths, seen
from tests.book.test_study_notebooks import papermill
from tests.browser import PATIENCE_MS, PLOTS, chromium, watched_page
from tests.jupyterlab import command, edit_notebook, jupyterlab, run_notebook
from tests.study_support import study

pytestmark = pytest.mark.site

# anywidget logs this on a busy machine; the figures do not depend on it (see Panels).
SLOW_START = "script error: [anywidget] Failed to initialize model."
ERRORS = "[data-mime-type$='jupyter.error'], [data-mime-type$='jupyter.stderr']"
FEW = 'n_drops = 5\npreset = "weak-direct"\nschemes = ["exact", "no-sic", "random-pairing"]\n'


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    expect.set_options(timeout=PATIENCE_MS)
    with jupyterlab(folder) as (home, token), chromium() as browser:
        yield folder, home, token, browser


@pytest.fixture
def opened(lab):
    """Runs a notebook to its end, and returns the page."""
    folder, home, token, browser = lab
    with watched_page(browser, home, viewport={"width": 1300, "height": 1200}) as (page, faults):

        def run(name, last_cell="", **edits):
            edit_notebook(folder, name, last_cell=f"{last_cell}\nprint('The', 'end')", **edits)
            run_notebook(page, home, token, name)
            expect(
                page.locator(".jp-OutputArea", has_text="The end").or_(errors(page))
            ).to_be_visible()
            assert errors(page).all_inner_texts() == []
            expect(page.locator(".ccr-notice", has_text="off")).to_have_count(0)
            return page

        yield run
        page.evaluate("jupyterapp.serviceManager.sessions.shutdownAll()")
        allowed = (SLOW_START, "console: Error: widget model not found")
        assert [fault for fault in faults if not fault.startswith(allowed)] == []


def errors(page):
    return page.locator(ERRORS)


def slide(figure, label, key, times=1):
    handle = figure.locator(".widget-slider", has_text=label).locator(".noUi-handle")
    for _ in range(times):
        handle.press(key)


def wait_for(figure, *, title, note):
    expect(figure.locator(".ccr-title").first).to_contain_text(title)
    expect(figure.locator(".ccr-note")).to_contain_text(note)


def assert_curves_are_the_means(figure, table, metrics):
    """A curve for each scheme and, in Fig. 4, for each floor."""
    assert table["status"].eq("optimal").all()
    keys = ["scheme", *table.attrs["study"]["swept"]]
    plots = json.loads(figure.evaluate(PLOTS))
    for (traces, _, _), metric in zip(plots, metrics, strict=True):
        for scheme, means in table.groupby(keys)[metric].mean().groupby("scheme"):
            lines = [t for t in traces if t.get("legendgroup") == scheme and "fill" not in t]
            assert [y for line in lines for y in line["y"]] == pytest.approx(means.tolist())


def test_fig3_follows_its_controls_and_can_be_kept(lab, opened, tmp_path):
    page = opened("fig3_distance", parameters=FEW + "distances = [0.2, 0.55, 0.9]\nsca_drops = 1")
    figure = page.locator(".ccr-live").first
    wait_for(figure, title="K = 3, J = 3, N = 32", note="5 of 5 drops")
    expect(figure.locator(".ccr-legend button")).to_have_count(3)
    expect(page.locator(".js-plotly-plot:visible")).to_have_count(2 + 1 + 1)  # and no still copy

    slide(figure, "Secondary power", "ArrowLeft", times=5)
    slide(figure, "Number of PUs", "ArrowLeft")
    wait_for(figure, title="Secondary power budget = 30 dBm: K = 2", note="5 of 5 drops")
    expect(figure.locator(".widget-slider", has_text="Secondary power")).to_contain_text("30 dBm")
    scenario = ccrnoma.Scenario.preset("weak-direct", n_pus=2, secondary_budget_w=1)
    schemes = ["exact", "no-sic", "random-pairing"]
    expected = study(
        scenario, sweep={"normalized_distance": [0.2, 0.55, 0.9]}, schemes=schemes, n_drops=5
    )
    assert_curves_are_the_means(figure, expected, ["pu_rate", "su_rate"])

    figure.get_by_text("Keep the result").click()
    figure.get_by_role("button", name="Save").click()
    folder = lab[0] / "notebooks/results"
    expect(figure).to_contain_text(str(folder))
    _, notebook, _, *arguments = shlex.split(figure.locator("pre").inner_text())
    assert notebook == "notebooks/fig3_distance.ipynb"
    assert papermill(tmp_path, "fig3_distance", shlex.join(arguments)).returncode == 0
    for saved in (folder, tmp_path / "results"):
        objectives = pd.read_csv(saved / "fig3_distance.csv")["objective"]
        assert objectives.tolist() == pytest.approx(expected["objective"].tolist())

    figure.get_by_text("More settings").click()
    figure.get_by_label("SCA, tuned").check()
    expect(figure.locator(".ccr-legend")).to_contain_text("SCA, tuned (paired, 1 drop)")
    figure.locator(".ccr-legend button", has_text="No SIC").click()
    traces = json.loads(figure.evaluate(PLOTS))[0][0]
    assert {trace["legendgroup"] for trace in traces if not trace["visible"]} == {"no-sic"}

    slide(figure, "Drops", "ArrowRight", times=7)
    expect(figure.locator(".ccr-note")).to_contain_text(re.compile(r"^\d\d of 1000 drops"))
    figure.get_by_role("button", name="Stop").click()
    expect(figure.locator(".ccr-note")).to_contain_text(re.compile(r"^Stopped at \d+ of 1000"))
    figure.get_by_role("button", name="Reset").click()
    wait_for(figure, title="weak-direct: K = 3", note=re.compile(r"^5 of 5 drops\.$"))
    expect(figure.get_by_label("SCA, tuned")).not_to_be_checked()

    expect(page.get_by_text("solved.loc[")).to_have_count(0)  # the solution is folded
    page.get_by_role("link", name="papermill recipes").click()
    expect(page.get_by_role("heading", name="Papermill recipes")).to_be_visible()


def test_fig4_follows_its_controls_and_is_still_there_with_no_kernel(lab, opened):
    page = opened("fig4_users", parameters=FEW + "user_counts = [1, 2, 3]")
    figure = page.locator(".ccr-live").first
    slide(figure, "floor 2", "ArrowRight")
    slide(figure, "Normalised distance", "ArrowLeft", times=2)
    wait_for(figure, title="distance = 0.5: K = J = 1 to 3, N = 32", note="5 of 5 drops")
    expected = study(
        ccrnoma.Scenario.preset("weak-direct", normalized_distance=0.5),
        sweep={"min_rate": [1, 4], ("n_pus", "n_sus"): [1, 2, 3]},
        schemes=["exact", "no-sic", "random-pairing"],
        n_drops=5,
    )
    assert_curves_are_the_means(figure, expected, ["rate_per_user", "total_rate"])

    footer = page.locator("[class^=ccr-still]").first
    expect(footer).to_contain_text(re.compile(r"5 of 5 drops.*Normalised distance: 0\.5;"))
    expect(footer).to_be_hidden()
    page.evaluate("jupyterapp.shell.currentWidget.context.save()")
    page.evaluate("jupyterapp.serviceManager.sessions.shutdownAll()")
    page.reload()
    expect(footer).to_be_visible()
    expect(page.locator(".gtitle", has_text="distance = 0.5").first).to_be_visible()
    lost = page.get_by_text("model not found")
    expect(lost).to_have_count(2)
    assert not any(message.is_visible() for message in lost.all())


@pytest.mark.parametrize(
    ("name", "n_cells", "rows"),
    [("fig4_users", 4, [2, 2]), ("sic_pairing", 5, [4])],
)
def test_the_controls_and_each_row_of_panels_share_a_laptops_screen(lab, name, n_cells, rows):
    folder, home, token, browser = lab
    few = 'n_drops = 2\nschemes = ["exact", "no-sic", "random-pairing"]' * (name == "fig4_users")
    edit_notebook(folder, name, parameters=few, n_cells=n_cells)
    with watched_page(browser, home, **DESKTOP) as (page, _):
        run_notebook(page, home, token, name)
        figure = page.locator(".ccr-live").first
        expect(figure.locator(".js-plotly-plot")).to_have_count(sum(rows))
        expect(figure.locator(".ccr-notice")).to_have_text("")
        page.add_style_tag(content=".Toastify { display: none }")  # JupyterLab's offer of news
        sliders, panels = figure.locator(".noUi-base:visible"), figure.locator(".ccr-panel")
        assert row_lengths(figure) == rows and 0 < sliders.count() <= 6
        figure.evaluate("figure => figure.scrollIntoView()")
        assert all(seen(sliders)) and all(seen(panels)[: rows[0]])
        panels.last.evaluate("panel => panel.scrollIntoView({block: 'end'})")
        assert all(seen(sliders)) and all(seen(panels)[-rows[-1] :])
        page.evaluate("jupyterapp.serviceManager.sessions.shutdownAll()")


@pytest.fixture
def running(lab):
    """Fig. 3 under Run All, with more drops than it will ever finish."""
    folder, home, token, browser = lab
    with watched_page(browser, home, viewport={"width": 1300, "height": 1200}) as (page, _):

        def start(last_cell):
            many = f"{FEW}n_drops = 10_000\ndistances = [0.3, 0.6]"
            edit_notebook(folder, "fig3_distance", parameters=many, last_cell=last_cell)
            run_notebook(page, home, token, "fig3_distance")
            figure = page.locator(".ccr-live").first
            wait_for(figure, title="K = 3", note=re.compile(r"^\d\d+ of 10000 drops"))
            return page, figure

        yield start
        page.evaluate("jupyterapp.serviceManager.sessions.shutdownAll()")


def drag(page, figure, label, *shares):
    """By mouse, which a disabled slider does not refuse to be tried with."""
    track = figure.locator(".widget-slider", has_text=label).locator(".noUi-base")
    track.scroll_into_view_if_needed()
    box = track.bounding_box()
    for share in shares:
        page.mouse.click(box["x"] + share * box["width"], box["y"] + box["height"] / 2)
        page.wait_for_timeout(400)  # the handle's glide, during which it takes no click


def test_controls_are_off_under_run_all_and_what_they_then_show_is_saved(lab, running):
    page, figure = running("print('Kept', results['n_pus'].unique())")
    readout = figure.locator(".widget-slider", has_text="Number of PUs").locator(".widget-readout")
    expect(figure).to_contain_text("The controls are off while cells run")
    expect(figure.get_by_label("Direct only")).to_be_disabled()
    drag(page, figure, "Number of PUs", 0.45, 0.99)
    expect(readout).to_have_text("3")

    command(page, "notebook:interrupt-kernel")
    expect(page.get_by_text("Kept [3]")).to_be_attached()
    assert errors(page).all_inner_texts() == []
    wait_for(figure, title="K = 3", note="Stopped at")
    n_drawn = int(figure.locator(".ccr-note").inner_text().split()[2])
    figure.get_by_role("button", name="Resume").click()
    expect(figure.locator(".ccr-note")).to_contain_text(re.compile(r"^\d+ of 10000"))
    assert int(figure.locator(".ccr-note").inner_text().split()[0]) >= n_drawn
    command(page, "notebook:interrupt-kernel")  # now with no cell running
    wait_for(figure, title="K = 3", note="Stopped at")

    figure.get_by_text("Keep the result").click()
    figure.get_by_label("Folder").fill("hurried")
    figure.get_by_label("Folder").press("Enter")
    # All in one task of the browser, so that the press overtakes the later moves.
    figure.evaluate("""figure => {
        const row = [...figure.querySelectorAll('.widget-slider')].find(
            slider => slider.textContent.includes('Number of PUs'));
        const right = new KeyboardEvent('keydown', {key: 'ArrowRight', bubbles: true});
        for (let i = 0; i < 5; i++) row.querySelector('.noUi-handle').dispatchEvent(right);
        [...figure.querySelectorAll('button')].find(b => b.textContent === 'Save').click();
    }""")
    expect(figure).to_contain_text("Wrote")
    expect(readout).to_have_text("8")
    wait_for(figure, title="K = 8", note="Stopped at")
    saved = pd.read_csv(lab[0] / "notebooks/hurried/fig3_distance.csv")
    assert set(saved["n_pus"]) == {8}
    expect(figure.locator("pre")).to_contain_text(f"-p n_drops {saved['drop'].nunique()} ")
    figure.get_by_role("button", name="Reset").click()
    wait_for(figure, title="K = 3", note="of 10000 drops")
    expect(figure).not_to_contain_text("Wrote")


WAITS = """import asyncio, os
await figure.finished()
print("Wai", "ting")
while not os.path.exists("go-on"):
    await asyncio.sleep(0.05)"""


def test_a_cell_that_awaits_leaves_no_slider_dead(lab, running):
    page, figure = running(WAITS)
    command(page, "notebook:interrupt-kernel")
    expect(page.get_by_text("Wai ting")).to_be_attached()
    drag(page, figure, "Number of PUs", 0.45, 0.99)
    (lab[0] / "notebooks/go-on").touch()
    expect(figure.get_by_label("Direct only")).to_be_enabled()
    for k in (4, 5):
        slide(figure, "Number of PUs", "ArrowRight")
        wait_for(figure, title=f"K = {k}", note="of 10000 drops")


def test_the_system_models_sliders_solve_live(opened):
    still = """from ccrnoma.figures import show
show(network.slot_panel(solution), caption="A still figure.", alt="The time slot.")"""
    page = opened("system_model", still)
    drop = page.locator(".jp-CodeCell", has_text="live_drop(").locator(".ccr-live")
    sweep = page.locator(".jp-CodeCell", has_text="live_sweep(").locator(".ccr-live")
    expect(drop.locator(".ccr-note")).to_contain_text("of 32 subcarriers")
    expect(drop.locator(".js-plotly-plot")).to_have_count(3)
    expect(sweep.locator(".ccr-note")).to_contain_text("50 of 50 drops")

    command(page, "apputils:change-theme", theme="JupyterLab Dark")
    still = page.locator(".jp-CodeCell", has_text="A still figure.")
    expect(still.locator(".main-svg").first).to_have_css("background-color", "rgb(255, 255, 255)")
    expect(still.locator(".textpoint text").first).to_have_css("fill", "rgb(35, 39, 46)")

    labels = ["distance", "loss", "Primary power", "Secondary power", "PU weight", "SU weight"]
    for label in [*labels, "PUs, K", "SUs, J", "Drop", "Subcarriers"]:
        before = drop.evaluate(PLOTS)
        slide(drop, label, "ArrowLeft" if label == "Subcarriers" else "ArrowRight")
        changed = f"([cell, before]) => ({PLOTS})(cell) !== before"
        page.wait_for_function(changed, arg=[drop.element_handle(), before])
    cut_off = "labels => labels.filter(l => l.scrollWidth > l.clientWidth).map(l => l.textContent)"
    assert page.locator(".ccr-inputs :is(label, .widget-readout)").evaluate_all(cut_off) == []

    slide(drop, "PU rate floor", "ArrowRight", times=12)
    expect(drop.locator(".annotation-text", has_text="Infeasible")).to_be_visible()

    slide(sweep, "loss on direct", "ArrowLeft")
    wait_for(sweep, title="direct links = 25 dB", note="50 of 50 drops")


def test_the_energy_figure_follows_the_goal_and_the_circuit_power(opened):
    page = opened("energy", parameters="n_drops = 5\nbudgets_dbm = [30, 40]", n_cells=4)
    figure = page.locator(".ccr-live").first
    wait_for(figure, title="Circuit power = 30 dBm", note="5 of 5 drops")
    slide(figure, "Circuit power", "Home")
    expect(figure).to_contain_text("needs “Circuit power” above 0")
    figure.locator("select").first.select_option("min-power")
    wait_for(figure, title="Goal = min-power", note="5 of 5 drops")
    table = study(
        ccrnoma.Scenario.preset("weak-direct", goal="min-power"),
        sweep={("primary_budget_dbm", "secondary_budget_dbm"): [30, 40]},
        n_drops=5,
        schemes=["exact"],
    )
    traces = json.loads(figure.evaluate(PLOTS))[0][0]
    (line,) = (t for t in traces if t.get("legendgroup") == "exact" and "fill" not in t)
    watts = table.groupby("primary_budget_dbm")["consumed_power_w"].mean()
    assert line["y"] == pytest.approx(watts.tolist())
