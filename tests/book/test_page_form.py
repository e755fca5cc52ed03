"""From an address to a drop, in a browser and against the package. It needs no built site."""

import dataclasses
import itertools
import json
from pathlib import Path

import numpy as np
import pytest

from ccrnoma import Scenario
from ccrnoma.model.channels import LINKS
from ccrnoma.widgets.settings import scenario_sliders
from ccrnoma_book import page_form
from tests.browser import chromium, watched_page

pytestmark = pytest.mark.site

BOOK = Path(__file__).parents[2] / "book"
SCRIPTS = ("_static/live/words.js", "_static/live/form.js", "ccrnoma_book/page_solver/drops.js")
PAPER = dataclasses.asdict(Scenario())
DRAW = """([scenario, seed]) => JSON.stringify(
    drawDrop(scenario, BigInt(seed)), (_, v) => (ArrayBuffer.isView(v) ? [...v] : v))"""
SCENARIO = """([base, more]) => {
    try { return document.querySelector(".ccr-error").textContent || form.scenario(base, more); }
    catch (error) { return error.message; }
}"""


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("form")
    controls = [page_form.control(slider) for slider in scenario_sliders([Scenario()], {})]
    (folder / "all.js").write_bytes(b"".join((BOOK / path).read_bytes() for path in SCRIPTS))
    (folder / "page.html").write_text(
        '<meta charset="utf-8"><body><script src="all.js"></script><script>const form = '
        f"ccrnomaForm(document.body, {json.dumps(page_form.description(controls))}, () => {{}})"
        "</script>"
    )
    with chromium() as browser, watched_page(browser, folder.as_uri()) as (page, faults):

        def go(query=""):
            page.goto(f"{(folder / 'page.html').as_uri()}?{query}")
            return page

        yield go
        assert faults == []


def test_the_page_draws_the_packages_drop(visit):
    page = visit()
    errors = [(0, 0.1), (0.2, 0.05), (1e-5, 1e-9), (1, 0.999), (0.05, 1e-6), (1e-12, 0.5)]
    cases = itertools.product((None, 7), (None, 0, 4e-7), errors)
    for seed, (k_db, spread_s, (error, outage)) in enumerate(cases):
        scenario = Scenario(
            **{"n_subcarriers": 5 + seed % 3, "n_pus": 2, "shadowing_db": 4, "goal": "max-min"},
            **{"rician_k_db": k_db, "delay_spread_s": spread_s, "csi_error": error},
            **{"csi_outage": outage, "su_min_rate": (1, 0, 2), "sic_residual": 0.01},
            bandwidth_hz=7e6 if spread_s else 2.5e6,
            min_rate_basis=("sum", "band")[seed % 2],
            pu_positions_m=[(300, 4), (-90, 700)] if seed % 5 == 1 else None,
            su_positions_m=[(0, 0), (20, -35), (5, 90)] if seed % 7 == 1 else None,
        )
        drawn = json.loads(page.evaluate(DRAW, [dataclasses.asdict(scenario), seed]))
        problem = scenario.draw(seed=seed)
        ours = vars(problem) | {link: getattr(problem.channels, link) for link in LINKS}
        assert drawn["problem"].keys() == ours.keys() - {"channels"}
        for name, theirs in drawn["problem"].items():
            expected = ours[name]
            if isinstance(expected, np.ndarray):
                expected = pytest.approx(expected.ravel().tolist(), rel=3e-7, abs=0)
            assert theirs == expected, (name, scenario)
        for name, places_m in scenario.layout(seed=seed)._asdict().items():
            assert np.allclose(drawn["layout"][name], places_m)


@pytest.mark.parametrize(
    ("query", "settings"),
    [
        ("primary_budget_dbm=20", {"primary_budget_w": 0.1}),
        ("secondary_budget_dbm=30&secondary_budget_w=1", {"secondary_budget_w": 1}),
        ("su_min_rate=1,0,2&goal=max-min", {"su_min_rate": (1, 0, 2), "goal": "max-min"}),
        ("n_pus=2&pu_positions_m=1,2,-3,4", {"n_pus": 2, "pu_positions_m": [(1, 2), (-3, 4)]}),
        ("rician_k_db=None&su_positions_m=none&sic_residual=2e-3", {"sic_residual": 2e-3}),
        ("rician_k_db=-2.5&csi_error=0.1", {"rician_k_db": -2.5, "csi_error": 0.1}),
        ("delay_spread_s=0&bandwidth_hz=1e7", {"delay_spread_s": 0, "bandwidth_hz": 1e7}),
    ],
)
def test_an_address_gives_the_scenario_that_python_does(visit, query, settings):
    assert Scenario(**visit(query).evaluate(SCENARIO, [PAPER, {}])) == Scenario(**settings)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("primary_budget_dbm=20&primary_budget_w=10", "primary_budget_dbm and primary_budget_w"),
        ("pu_positions_m=1,2,3,4,5", "pu_positions_m needs x and y for each user: 6 numbers"),
        ("su_positions_m=1,2", "su_positions_m needs x and y for each user: 6 numbers"),
        ("su_min_rate=1,2", "su_min_rate needs one value, or one for each user"),
        ("bandwidth_hz=1e7", "bandwidth_hz has no effect"),
        ("n_sus=1&su_positions_m=1,2&secondary_radius_m=50", "secondary_radius_m has no effect"),
        ("csi_outage=0", "csi_outage must be a number"),
        ("csi_error=none", "csi_error must be a number"),
    ],
)
def test_a_bad_address_names_the_setting(visit, query, message):
    assert message in visit(query).evaluate(SCENARIO, [PAPER, {}])


def test_the_extensions_are_folded_away_until_the_address_uses_one(visit):
    assert not visit().locator("[name=rician_k_db]").is_visible()
    page = visit("rician_k_db=6&primary_budget_dbm=23")
    assert page.locator("details[open] summary").all_inner_texts() == ["Beyond the paper"]
    assert page.locator("[name=primary_budget_w]").get_attribute("aria-valuetext") == "23 dBm"
    page.locator("[name=rician_k_db]").fill("0")
    swept = page.evaluate(SCENARIO, [PAPER, {"secondary_budget_dbm": 10}])
    assert Scenario(**swept) == Scenario(primary_budget_dbm=23, secondary_budget_w=0.01)
