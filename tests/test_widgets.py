"""Sliders on the site, in a batch run and live, without a browser."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

import ccrnoma
from ccrnoma.figures import output, theme
from ccrnoma.widgets import Slider, explore, labs, live_drop, live_sweep
from ccrnoma.widgets.live import LiveFigure
from tests.test_figures import stored_views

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
    figure = LiveFigure(lambda a, b: draw(6 // (3 - a), b), SLIDERS, **TEXTS)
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
        figure = LiveFigure(steps, SLIDERS, **TEXTS)
        figure.inputs["a"].index = 2
        while figure.progress.value < 1:
            await asyncio.sleep(0.01)
        return figure

    # A thread of its own, in case another test has left an event loop running in this one.
    with ThreadPoolExecutor(1) as pool:
        figure = pool.submit(asyncio.run, asyncio.wait_for(move_early(), 60)).result()
    assert drawn == [(2, 1), (3, 1), (3, 2), (3, 3)]
    assert shown(figure)["note"] == "3: 3"


def test_every_end_of_every_slider_draws():
    scenario = ccrnoma.Scenario.preset("weak-direct")
    for slider in labs.scenario_sliders(scenario):
        assert slider.values[slider.start] == getattr(scenario, slider.name)
        for value in (slider.values[0], slider.values[-1]):
            view = labs.drop_view(scenario, seed=0, max_nodes=5, **{slider.name: value})
            assert len(output.plain_view(view)["panels"]) == 3


def test_settings_given_per_user_get_no_slider():
    names = {s.name for s in labs.scenario_sliders(ccrnoma.Scenario(pu_weight=(1, 2, 3)))}
    assert "n_sus" in names and not names & {"pu_weight", "n_pus"}


def test_a_sweep_shows_the_mean_of_the_drops_so_far():
    scenario = ccrnoma.Scenario.preset("weak-direct", n_subcarriers=6)
    steps = list(labs.sweep_views(scenario, n_drops=2))
    assert [share for share, _ in steps] == [0.5, 1]
    near = scenario.replace(normalized_distance=labs.SWEEP_DISTANCES[0])
    rates = [ccrnoma.solve(near.draw(seed=seed)).pu_rates.mean() for seed in (0, 10**9)]
    means = [view[1]["data"][0]["y"].iloc[0] for _, view in steps]
    assert means == pytest.approx([rates[0], sum(rates) / 2], rel=1e-3)


def test_an_infeasible_sweep_says_so_in_the_figure():
    _, view = next(labs.sweep_views(ccrnoma.Scenario(), n_drops=1, min_rate=1e4))
    assert "Infeasible" in view[1]["layout"]["annotations"][0]["text"]
