"""Sliders on the site, in a batch run and live, without a browser."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

import ccrnoma
from ccrnoma.figures import output, theme
from ccrnoma.model.scenario import SETTINGS
from ccrnoma.widgets import Slider, explore, inputs, labs, live_drop, live_sweep
from ccrnoma.widgets.live import LiveFigure
from ccrnoma.widgets.settings import in_words, setting_slider
from tests.figures.test_figures import stored_views

SLIDERS = [Slider("a", "A", [1, 2, 3], value=2.2), Slider("b", "<B>", ["x", "y"])]
TEXTS = {"caption": "", "alt": ""}


@pytest.fixture
def published(monkeypatch):
    bundles = []
    monkeypatch.setattr(output, "publish", bundles.append)
    monkeypatch.setenv("CCRNOMA_BOOK", "1")
    return bundles


def draw(a, b):
    return [f"{a}{b}", theme.panel([{"y": [a]}])]


def live(draw):
    return LiveFigure(draw, {slider.name: inputs.for_slider(slider) for slider in SLIDERS}, **TEXTS)


def shown(figure):
    return json.loads(figure.panels.view.value)


def test_the_site_stores_every_combination_with_the_last_control_fastest(published):
    explore(draw, SLIDERS, **TEXTS)
    markup = published[0]["text/html"]
    assert [view["note"] for view in stored_views(markup)] == ["1x", "1y", "2x", "2y", "3x", "3y"]
    assert "<B>" not in markup


def test_a_batch_run_shows_the_starting_view(published, monkeypatch):
    monkeypatch.delenv("CCRNOMA_BOOK")
    explore(draw, SLIDERS, **TEXTS)
    assert published[0]["text/html"] == "<p>2x</p>"
    assert published[1]["application/vnd.plotly.v1+json"]["data"] == [{"y": [2]}]


def test_no_control_is_shown_that_cannot_move(published):
    explore(draw, [Slider("a", "A", [1]), Slider("b", "B", ["x"])], **TEXTS)
    live_drop(ccrnoma.Scenario())
    live_sweep(ccrnoma.Scenario())
    assert "<input" not in published[0]["text/html"]
    assert ["JupyterLab" in bundle["text/markdown"] for bundle in published[1:]] == [True, True]


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda: Slider("a", "A", []), "values"),
        (lambda: Slider("a", "A", ["x"], value="y"), "value"),
        (lambda: explore(draw, [Slider(n, n, range(99)) for n in "ab"], **TEXTS), "sliders"),
        (lambda: live_drop("table-1"), "scenario"),
        (lambda: live_drop(ccrnoma.Scenario(), seed=-1), "seed"),
        (lambda: live_sweep(ccrnoma.Scenario(), n_drops=0), "n_drops"),
    ],
)
def test_bad_input_names_the_field(published, call, field):
    with pytest.raises(ValueError, match=field):
        call()


def test_a_live_figure_follows_its_inputs_and_shows_errors():
    figure = live(lambda a, b: draw(6 // (3 - a), b))
    figure.inputs["b"].index = 1
    assert shown(figure)["note"] == "6y"
    figure.inputs["a"].index = 2
    assert "ZeroDivisionError" in shown(figure)["note"] and shown(figure)["panels"] == []


def test_a_move_abandons_a_run_in_progress():
    drawn = []

    def steps(a, b):
        for step in (1, 2, 3):
            drawn.append((a, step))
            yield step / 3, f"{a}: {step}"

    async def move_early():
        figure = live(steps)
        figure.inputs["a"].index = 2
        while figure.progress.value < 1:
            await asyncio.sleep(0.01)
        return figure

    # A thread of its own, in case another test has left an event loop running in this one.
    with ThreadPoolExecutor(1) as pool:
        figure = pool.submit(asyncio.run, asyncio.wait_for(move_early(), 60)).result()
    assert drawn == [(2, 1), (3, 1), (3, 2), (3, 3)]
    assert shown(figure)["note"] == "3: 3"


def test_every_end_of_every_slider_changes_the_drop():
    scenario = ccrnoma.Scenario.preset("weak-direct")
    start = output.plain_view(labs.drop_view(scenario, seed=0, max_nodes=5))
    for slider in (each for each in labs.drop_sliders(scenario) if not each.fold):
        assert slider.values[slider.start] == getattr(scenario, slider.name)
        for value in (slider.values[0], slider.values[-1]):
            view = labs.drop_view(scenario, seed=0, max_nodes=5, **{slider.name: value})
            assert len(output.plain_view(view)["panels"]) == 3
            assert output.plain_view(view) != start


def test_every_slider_beyond_the_paper_is_folded_and_changes_the_drop():
    scenario = ccrnoma.Scenario.preset("weak-direct", n_subcarriers=6, csi_error=0.01)

    def view(**positions):
        return output.plain_view(labs.drop_view(scenario, seed=0, max_nodes=5, **positions))

    sliders = [s for s in (*labs.drop_sliders(scenario), labs.ACCESS) if s.fold]
    assert {s.fold for s in sliders} == {"Beyond the paper"} and len(sliders) == 9
    start = view()
    assert view(**{s.name: s.values[s.start] for s in sliders}) == start
    for slider in sliders:
        assert view(**{slider.name: slider.values[-1]}) != start, slider.name


def test_users_placed_by_hand_keep_their_count():
    names = {s.name for s in labs.drop_sliders(ccrnoma.Scenario(n_sus=1, su_positions_m=[(1, 2)]))}
    assert "n_pus" in names and "n_sus" not in names


def test_settings_given_per_user_get_no_slider():
    names = {s.name for s in labs.drop_sliders(ccrnoma.Scenario(pu_weight=(1, 2, 3)))}
    assert "n_sus" in names and not names & {"pu_weight", "n_pus"}


@pytest.mark.parametrize(("watts", "text"), [(10, "40 dBm"), (0.001, "0 dBm"), (2, "33.01 dBm")])
def test_a_power_reads_in_dbm(watts, text):
    slider = setting_slider("primary_budget_w", watts)
    assert (slider.values[slider.start], slider.texts[slider.start]) == (watts, text)
    assert {"0 W", "2 dBm", "50 dBm"} < set(slider.texts)


def test_a_label_has_real_subscripts_and_no_other_markup():
    widget = inputs.for_slider(Slider("a", "λ_{P} <b>", [1, 2]))
    assert widget.description == 'λ<span class="ccr-sub">P</span> &lt;b&gt;'


def test_an_error_calls_a_setting_what_its_control_is():
    figure = live(lambda a, b: ccrnoma.Scenario(n_pus=a, pu_weight=(1, 2, 3)))
    assert "“PU weight”" in json.loads(figure.panels.view.value)["note"]
    code = "the goal: set relay_alone=True, not 'n_pus' or my_n_sus"
    assert in_words(code) == code


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        ("primary_budget_w", 25.1189, "Primary power budget = 44 dBm"),
        ("secondary_budget_w", 0, "Secondary power budget = 0 W"),
        ("pu_weight", (1, 2.5), "PU weight = (1, 2.5)"),
        ("delay_spread_s", 3e-7, "Delay spread = 0.3 µs"),
        ("rician_k_db", None, "Rician factor = none"),
        ("direct_blocked", True, "Direct links blocked = yes"),
    ],
)
def test_a_setting_is_written_as_its_control_reads(name, value, text):
    assert SETTINGS[name].text(value) == text
