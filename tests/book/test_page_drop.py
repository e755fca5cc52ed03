"""The playground and the system model's drop, in a browser and against the package."""

import dataclasses
import os
import re
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest

import ccrnoma
from ccrnoma import baselines, rates
from ccrnoma.model.propagation import path_loss_db
from ccrnoma.widgets import labs
from ccrnoma_book import example, page_drop
from tests.browser import chromium, watched_page

pytestmark = pytest.mark.site

SITE = Path(os.environ.get("CCRNOMA_SITE", Path(__file__).parents[2] / "_build/html")).resolve()
DESKTOP = {"viewport": {"width": 1280, "height": 800}}
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
START = {"normalized_distance": page_drop.START_DISTANCE, "direct_loss_db": page_drop.START_LOSS_DB}
CHOSEN = {"pus_m": page_drop.CHOSEN_PUS_M, "sus_m": page_drop.CHOSEN_SUS_M}
ROUNDING = 0.051  # rates are written to one decimal


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def opened(browser):
    @contextmanager
    def open_page(name, query="", *, script="", device=DESKTOP):
        with watched_page(browser, SITE.as_uri(), **device) as (page, faults):
            page.add_init_script(script)
            visit(page, name, query)
            yield page
            assert faults == []

    return open_page


def visit(page, name, query):
    page.goto(f"{SITE.as_uri()}/notebooks/{name}.html{query and '?'}{query}")
    settle(page)


def settle(page):
    page.locator(".ccr-drop:not([aria-busy=true]) [data-status]").wait_for()


def address(page):
    """The setting in the address, once the form has written its last move there."""
    page.evaluate("document.body.click()")
    return dict(parse_qsl(urlsplit(page.evaluate("location.href")).query))


def places(text):
    return np.array(text.split(","), float).reshape(-1, 2)


def moved_problem(scenario, seed, pus_m=None, sus_m=None):
    """The package's drop, with its gains scaled by the path loss to the users' new places."""
    problem, (relay_m, drawn_pus_m, drawn_sus_m) = (
        scenario.draw(seed=seed),
        scenario.layout(seed=seed),
    )
    pus_m = drawn_pus_m if pus_m is None else np.array(pus_m)
    sus_m = drawn_sus_m if sus_m is None else relay_m + sus_m

    def scale(drawn_m, new_m, sender_m):
        old_db, new_db = (
            path_loss_db(scenario, np.linalg.norm(each - sender_m, axis=1))
            for each in (drawn_m, new_m)
        )
        return 10 ** ((old_db - new_db) / 10)

    gains = problem.channels
    return problem.replace(
        channels=dataclasses.replace(
            gains,
            direct=gains.direct * scale(drawn_pus_m, pus_m, 0),
            relay_pu=gains.relay_pu * scale(drawn_pus_m, pus_m, relay_m),
            relay_su=gains.relay_su * scale(drawn_sus_m, sus_m, relay_m),
        )
    )


def playground_problem(seed=example.SEED, pus_m=None, sus_m=None, **settings):
    return moved_problem(example.scenario(**START | settings), seed, pus_m, sus_m)


def solved(problem):
    return ccrnoma.solve(problem, max_nodes=page_drop.MAX_NODES)


def slot_texts(solution):
    a, carried = solution.allocation, rates.subcarrier_rates(solution.problem, solution.allocation)
    for k, j, relayed, pu, su in zip(a.pu, a.su, a.relayed, carried.pu, carried.su, strict=True):
        users = " + ".join([f"PU {k}"] * int(pu > 0) + [f"SU {j}"] * int(su > 0))
        if pu > 0:
            yield f"to the relay{users}" if relayed else f"{users}, direct"
        else:
            yield users or "idle"


def assert_rates(page, kind, expected):
    shown = page.locator(f".ccr-drop-bars > .{kind} b").all_text_contents()
    if expected is None:
        assert set(shown) == {"–"}
    else:
        assert list(map(float, shown)) == pytest.approx(list(expected), abs=ROUNDING)


def assert_shows(page, problem):
    settle(page)
    best, status = solved(problem), page.locator(".ccr-drop-status").inner_text()
    assert page.locator(".ccr-drop-view").get_attribute("data-status") == best.status
    assert_rates(page, "pu", best.pu_rates)
    assert_rates(page, "su", best.su_rates)
    if page.locator(".ccr-playground").count():
        assert_rates(page, "without", solved(baselines.direct_only(problem)).pu_rates)
    if best.allocation is None:
        assert status.startswith("This drop is infeasible (proven). The floor")
        assert page.locator(".ccr-drop-map .link").count() == 0
        return
    objective, gap = re.search(r"(\S+) bit/s/Hz: .*? gap (\S+), audit passed", status).groups()
    assert float(objective) == pytest.approx(best.objective, abs=ROUNDING)
    assert float(gap.replace("−", "-")) == pytest.approx(best.gap, rel=0.06, abs=1e-6)
    rows = page.locator(".ccr-drop-rows > div").all_text_contents()
    assert rows == [f"{n}{text}" for n, text in enumerate(slot_texts(best))]


def handle(page, name):
    return page.locator(f".ccr-handle[aria-label^='{name},']")


def centre(locator):
    box = locator.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def drag_by_mouse(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=4)
    page.mouse.up()


def drag_by_touch(page, start, end):
    session = page.context.new_cdp_session(page)
    for i, (x, y) in enumerate(np.linspace(start, end, 5).tolist()):
        kind = "touchMove" if i else "touchStart"
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y}]})
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def verdict(page):
    return page.locator(".ccr-verdict").text_content()


def test_moving_the_relay_alone_takes_the_deal_from_paying_to_failing(opened):
    with opened("index") as page:
        for distance, headline, least in ((None, "pays for both sides", 0.1), (90, "fails", 0.05)):
            moved = {"normalized_distance": distance / 100} if distance else {}
            if distance:
                page.get_by_role("slider", name="Relay's position").fill(str(distance))
            problem = playground_problem(**CHOSEN, **moved)
            assert_shows(page, problem)
            best, alone = solved(problem), solved(baselines.direct_only(problem))
            change = best.pu_rates.sum() / alone.pu_rates.sum() - 1
            assert (-change if distance else change) > least
            assert distance or all(best.pu_rates > alone.pu_rates)
            assert headline in verdict(page)
            assert f"{abs(change):.0%} {'less' if distance else 'more'}" in verdict(page)
            assert f"The SUs get {best.su_rates.sum():.1f} bit/s/Hz" in verdict(page)


@pytest.mark.parametrize(("drag", "device"), [(drag_by_mouse, DESKTOP), (drag_by_touch, PHONE)])
def test_the_relay_and_the_users_follow_a_drag(opened, drag, device):
    with opened("index", device=device) as page:
        for name, shift_px in (("PU 0", [30, 45]), ("SU 1", [10, 40]), ("Relay", [60, 25])):
            start = centre(handle(page, name))
            drag(page, start, start + shift_px)
            settle(page)
            expected = start + np.multiply(shift_px, [1, name != "Relay"])
            assert centre(handle(page, name)) == pytest.approx(expected, abs=3)
        assert page.evaluate("scrollY") == 0
        setting = address(page)
        problem = playground_problem(
            pus_m=places(setting["pu_positions_m"]),
            sus_m=places(setting["su_positions_m"]),
            normalized_distance=float(setting["normalized_distance"]),
        )
        assert_shows(page, problem)
        page.reload()
        assert_shows(page, problem)


def test_the_arrow_keys_move_what_has_the_focus_and_users_stay_in_their_cell(opened):
    with opened("index") as page:
        page.get_by_role("button", name="Reset").focus()
        for keys in ("Shift+ArrowRight ArrowLeft", "ArrowUp ArrowLeft", "", "Shift+ArrowUp " * 3):
            for key in ("Tab", *keys.split()):
                page.keyboard.press(key)
        setting = address(page)
        assert setting["normalized_distance"] == "0.38"
        pus_m, sus_m = places(setting["pu_positions_m"]), places(setting["su_positions_m"])
        assert (pus_m - CHOSEN["pus_m"]).tolist() == [[-10, 10], [0, 0]]
        assert 148 < np.hypot(*sus_m[0]) <= 150
        assert_shows(page, playground_problem(pus_m=pus_m, sus_m=sus_m, normalized_distance=0.38))


def test_another_drop_is_the_packages_and_reset_brings_back_the_start(opened):
    with opened("index", "pu_positions_m=100,50,-300,-200") as page:
        pus_m = [[100, 50], [-300, -200]]
        assert_shows(page, playground_problem(**CHOSEN | {"pus_m": pus_m}))
        page.get_by_role("button", name="Another drop").click()
        page.get_by_role("slider", name="Extra direct-link loss").fill("40")
        assert address(page) == {"seed": str(example.SEED + 1), "direct_loss_db": "40"}
        assert_shows(page, playground_problem(example.SEED + 1, direct_loss_db=40))
        page.get_by_role("button", name="Reset").click()
        assert address(page) == {}
        assert_shows(page, playground_problem(**CHOSEN))


def test_every_kind_of_outcome_gets_its_words(opened):
    with opened("index") as page:
        for settings, words in (
            ({"direct_loss_db": 0}, "No deal.The best choice relays nothing"),
            ({"direct_loss_db": 60, "min_rate": 4}, "With no relay, the PUs' floors cannot be met"),
            ({"min_rate": 500}, "Even with the relay, the PUs' floors cannot be met"),
            ({"direct_blocked": True, "min_rate": 0}, "the PUs get next to nothing"),
            ({"su_weight": 0}, "pays only for the PUs"),
            ({"normalized_distance": 0.63}, "pays only for the SUs"),
        ):
            visit(page, "index", "&".join(f"{name}={value}" for name, value in settings.items()))
            assert_shows(page, playground_problem(**CHOSEN, **settings))
            assert words in verdict(page)
        visit(page, "index", "min_rate=1,500")
        assert "of PU 1 (500 bit/s/Hz)" in page.locator(".ccr-drop-status").inner_text()


def test_links_are_as_wide_as_their_rates(opened):
    best = solved(playground_problem(**CHOSEN))
    carried, relayed = (
        rates.subcarrier_rates(best.problem, best.allocation),
        best.allocation.relayed,
    )
    expected = {
        "direct": np.bincount(best.allocation.pu, carried.pu * ~relayed),
        "feeder": [carried.pu @ relayed],
        "relay_pu": np.bincount(best.allocation.pu, carried.pu * relayed),
        "relay_su": best.su_rates,
    }
    with opened("index") as page:
        for link, link_rates in expected.items():
            lines = page.locator(f".link.{link}").all()
            widths = [float(line.get_attribute("stroke-width")) for line in lines]
            assert widths == pytest.approx([1 + r / relayed.size for r in link_rates if r > 0])


@pytest.mark.parametrize("device", [DESKTOP, PHONE])
def test_controls_and_result_fit_one_screen(opened, device):
    with opened("index", device=device) as page:
        for position in ("30", "100"):
            page.get_by_role("slider", name="Relay's position").fill(position)
            settle(page)
            top = page.locator(".ccr-form").bounding_box()["y"]
            view = page.locator(".ccr-drop-view").bounding_box()
            header = page.locator(".bd-header-article").bounding_box()
            scrolled = top - header["height"] if device is PHONE else 0  # past the title
            assert page.evaluate("scrollY") == 0
            assert view["y"] + view["height"] - scrolled <= device["viewport"]["height"]
            width = page.evaluate("document.documentElement.scrollWidth")
            assert width <= device["viewport"]["width"]


def test_a_bad_address_gets_a_message_as_text_and_reset_recovers(opened):
    with opened("index") as page:
        for query, message in (
            ("pu_positions_m=1,2,3", "pu_positions_m needs x and y for each user: 4 numbers"),
            ("su_positions_m=0,0,200,0", "puts SU 1 over 150 m from the relay"),
            ("pu_positions_m=<i>x</i>", '"<i>x</i>"'),
            ("normalized_distance=2", "normalized_distance must be a number from 0 to 1"),
            ("seed=-1", "seed must be a whole number"),
            ("n_subcarriers=100000", "to 256"),
            ("min_rate=1,2,3", "min_rate needs one value, or one for each user"),
        ):
            visit(page, "index", query)
            assert message in page.locator(".ccr-error").inner_text()
            page.get_by_role("button", name="Reset").click()
            assert_shows(page, playground_problem(**CHOSEN))
            assert page.locator(".ccr-stale, .ccr-error:visible").count() == 0


@pytest.mark.parametrize("name", ["index", "system_model"])
def test_without_webassembly_the_built_drop_stands_with_a_note(opened, name):
    built = {
        "index": playground_problem(**CHOSEN),
        "system_model": ccrnoma.Scenario.preset("weak-direct").draw(seed=0),
    }
    with opened(name, "seed=3", script="delete globalThis.WebAssembly") as page:
        assert_shows(page, built[name])
        note = page.locator(".ccr-drop-still").inner_text()
        assert "needs WebAssembly" in note and "address is not applied" in note
        assert page.locator(".ccr-drop").locator("input, button, .ccr-handle").count() == 0


def test_the_system_model_has_every_slider_of_jupyterlab(opened):
    scenario, seed = ccrnoma.Scenario.preset("weak-direct"), 2
    sliders = [slider for slider in labs.drop_sliders(scenario) if not slider.fold]
    with opened("system_model") as page:
        inputs = page.locator(".ccr-drop input:visible")
        names = inputs.evaluate_all("inputs => inputs.map(input => input.name)")
        assert names == [*(slider.name for slider in sliders), "seed"]
        assert "need a kernel" not in page.locator("article").inner_text()
        inputs.last.fill(str(seed))
        for slider, shown in zip(sliders, inputs.all(), strict=False):
            assert_shows(page, scenario.draw(seed=seed))
            shown.fill(str(slider.start + 1))
            scenario = scenario.replace(**{slider.name: slider.values[slider.start + 1]})
        assert_shows(page, scenario.draw(seed=seed))

        visit(page, "system_model", "min_rate=256")
        assert_shows(page, ccrnoma.Scenario.preset("weak-direct", min_rate=256).draw(seed=0))
        assert "no allocation meets the floors" in page.locator(".ccr-drop-slot").inner_text()
        assert page.locator(".ccr-drop").bounding_box()["height"] < 800 - 48  # the header


@pytest.mark.parametrize("goal", ["energy-efficiency", "min-power"])
def test_the_system_model_shows_the_energy_goals_in_watts(opened, goal):
    settings = {"n_subcarriers": 6, "goal": goal, "circuit_power_w": 0.002}
    best = solved(ccrnoma.Scenario.preset("weak-direct", **settings).draw(seed=0))
    with opened("system_model", "&".join(f"{n}={v}" for n, v in settings.items())) as page:
        status = page.locator(".ccr-drop-status").inner_text()
        assert f" {best.consumed_power_w:.4g} W" in status and "proven optimal" in status


def test_the_system_model_goes_beyond_the_paper(opened):
    query = "n_subcarriers=6&su_min_rate=2,0,1&secondary_budget_dbm=30&csi_error=0.01"
    scenario = ccrnoma.Scenario.preset(
        "weak-direct", n_subcarriers=6, su_min_rate=(2, 0, 1), secondary_budget_w=1, csi_error=0.01
    )
    with opened("system_model", query) as page:
        assert_shows(page, scenario.draw(seed=0))
        floors = page.locator(".ccr-drop-bars .su .floor")
        assert floors.evaluate_all("all => all.map(mark => mark.title)") == [
            f"Floor: {floor}" for floor in (2, 0, 1)
        ]
        page.locator("[name=goal]").select_option("max-min")
        page.locator("[name=scheme]").select_option("oma")
        settle(page)
        best = solved(baselines.oma(scenario.replace(goal="max-min").draw(seed=0)))
        status = page.locator(".ccr-drop-status").inner_text()
        assert status.startswith(f"Lowest rate of any user {best.objective:.1f} bit/s/Hz")
        assert page.locator(".ccr-drop-rows .both").count() == 0
        relayed = page.locator(".ccr-drop-rows > div:has(.feeder)")
        widths = np.array(
            relayed.evaluate_all(
                "rows => rows.map(row => [...row.querySelectorAll('i')].map(i => i.offsetWidth))"
            )
        )
        a = best.allocation
        shares = a.pu_time_share[a.relayed & (a.relay_pu_power_w > 0)]
        assert widths[:, 1] / widths[:, 0] == pytest.approx(shares, abs=0.02)
