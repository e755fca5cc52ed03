"""The theme, the output helpers and the pictures of one drop and one subcarrier."""

import dataclasses
import json
import re
from statistics import NormalDist

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest

import ccrnoma
from ccrnoma.figures import network, new_figure, output, scheme_style, show, table, theme
from ccrnoma_book import example
from ccrnoma_book.pictures import noma
from tests.files.test_saving import solution_in_turns

AWKWARD = '</script><b>"$x$" & co'


@pytest.fixture
def published(monkeypatch):
    bundles = []
    monkeypatch.setattr(output, "publish", bundles.append)
    return bundles


def stored_views(markup):
    data = json.loads(re.search(r'application/json">(.*)</script>', markup)[1])

    def expand(index):
        part = data["pool"][index]
        if isinstance(part, dict) and "list" in part:
            return [expand(i) for i in part["list"]]
        return {k: expand(i) for k, i in part["object"].items()} if isinstance(part, dict) else part

    return [expand(state) for state in data["states"]]


def test_schemes_differ_in_colour_and_in_a_second_cue():
    styles = [*theme.SCHEMES.values(), *(scheme_style("mine", i) for i in range(4))]
    assert len({s.colour for s in styles}) == len({s.symbol for s in styles}) == len(styles)


def test_stored_views_come_back_whole_and_repeats_cost_little():
    x = np.arange(2000) / 8
    views = [
        [f"step {i}", theme.panel([{"x": x, "y": [i, np.nan, np.inf], "name": AWKWARD}])]
        for i in range(20)
    ]
    markup = output.figure_html(views, caption=AWKWARD, alt=AWKWARD)
    assert markup.count("</script>") == 1 and "<b>" not in markup
    for i, view in enumerate(stored_views(markup)):
        assert view["note"] == f"step {i}"
        assert view["panels"][0]["data"] == [
            {"x": x.tolist(), "y": [i, None, None], "name": AWKWARD}
        ]
    assert len(markup) < 1.5 * len(output.figure_html(views[:1], caption="", alt=""))


def test_plotly_figures_keep_their_arrays(published, monkeypatch):
    monkeypatch.delenv("CCRNOMA_BOOK", raising=False)
    z = np.arange(6.0).reshape(2, 3)
    show(new_figure(x="Across").add_heatmap(z=z, x=np.arange(3)), caption="See.", alt="A grid.")
    figure = published[0]["application/vnd.plotly.v1+json"]
    assert (figure["data"][0]["z"], figure["data"][0]["x"]) == (z.tolist(), [0, 1, 2])
    assert figure["layout"]["xaxis"]["title"]["text"] == "Across"
    assert published[1]["text/plain"] == "See."


def test_table_formats_numbers_and_keeps_text_as_text(published):
    frame = pd.DataFrame({"name": [AWKWARD, "b"], "share": [0.125, np.nan], "n": [12345.6, 0.5]})
    table(frame, formats={"share": ".1%"})
    assert published[0]["text/plain"].split("\n")[1:] == [f"{AWKWARD}\t12.5%\t12,346", "b\t–\t0.5"]
    assert not re.search(r"<b>|\$|</script", published[0]["text/html"])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"n_sus": 0},
        {"n_sus": 0, "relay_alone": True},
        {"n_subcarriers": 1, "n_pus": 1},
        {"direct_blocked": True},
        {"primary_budget_w": 0, "min_rate": 0},
        {"n_subcarriers": 32, "n_pus": 5},
    ],
)
def test_network_view_is_valid_plotly_and_its_bars_are_the_rates(settings):
    scenario = example.scenario(**settings)
    solution = ccrnoma.solve(scenario.draw(seed=example.SEED))
    view = network.network_view(scenario, example.SEED, solution)
    panels = output.plain_view([*view, network.gains_panel(solution.problem)])["panels"]
    _, _, rates, _ = map(go.Figure, panels)
    direct, relayed, su, _ = rates.data
    assert np.add(direct.y, relayed.y) == pytest.approx(solution.pu_rates, rel=1e-5)
    assert list(su.y) == pytest.approx(list(solution.su_rates), rel=1e-5)


def test_the_example_uses_both_modes_and_its_slot_shows_them():
    solution = ccrnoma.solve(example.scenario().draw(seed=example.SEED))
    a = solution.allocation
    assert 0 < a.relayed.sum() < 6 and min(*solution.pu_rates, *solution.su_rates) > 0
    *bars, labels = network.slot_panel(solution)["data"]
    texts = dict(zip(zip(labels["y"], labels["x"], strict=True), labels["text"], strict=True))
    blocks = {
        (n, base, length): texts.pop((n, base + length / 2))
        for block in bars
        for n, base, length in zip(block["y"], block["base"], block["x"], strict=True)
    }
    for n in range(6):
        if a.relayed[n]:
            assert blocks.pop((n, 0, 0.5)) == "to the relay"
            assert blocks.pop((n, 0.5, 0.5)) == f"PU {a.pu[n]} + SU {a.su[n]}"
        else:
            assert blocks.pop((n, 0, 1)) == f"PU {a.pu[n]}, direct"
    assert not blocks and not texts


def test_a_name_on_the_map_moves_aside_only_for_a_neighbour():
    def offsets(points, frame=((-200, -200), (200, 200))):
        points = np.array(points)
        places = network._name_places(points, ["Relay", "SU 0"], np.array(frame), rim_px=150)
        return (places - points).round()

    assert offsets([[0, 0], [0, 100]]).tolist() == [[0, 18], [0, 18]]
    assert offsets([[0, 0], [0, 15]]).tolist() == [[0, -18], [0, 18]]
    assert np.isnan(offsets([[0, 0], [0, 15]], frame=[(-9, -9), (9, 20)])).all()


def test_a_name_that_a_crowd_pushes_away_has_a_line_from_its_user():
    crowd = ccrnoma.Scenario(n_sus=8, su_positions_m=[(20, 30)] * 8)
    *_, leaders, markers, names = network.map_panel(crowd, 0)["data"]
    starts = set(zip(leaders["x"][::3], leaders["y"][::3], strict=True))
    assert (markers["x"][-1], markers["y"][-1]) in starts
    assert len(set(zip(names["x"], names["y"], strict=True))) == 13
    assert np.isfinite(names["x"]).all()


def test_only_proofs_are_called_proven():
    problem = example.scenario().draw(seed=example.SEED)
    infeasible = ccrnoma.solve(problem.replace(min_rate=1000))
    assert "Infeasible" in network.slot_panel(infeasible)["layout"]["annotations"][0]["text"]
    unknown = ccrnoma.Solution(problem=problem, method="exact", status="unknown")
    assert (
        "infeasible" not in str([network.status_line(unknown), network.slot_panel(unknown)]).lower()
    )
    unproven = ccrnoma.Solution(
        **vars(ccrnoma.solve(problem)) | {"status": "feasible", "objective": 50, "upper_bound": 51}
    )
    assert "not proven optimal (gap 2.0e-02)" in network.status_line(unproven)


def test_under_oma_the_slot_shows_turns_and_the_rates_show_every_floor():
    solution = solution_in_turns()
    shares = dataclasses.replace(solution.allocation, pu_time_share=[0.7])
    *bars, labels = network.slot_panel(dataclasses.replace(solution, allocation=shares))["data"]
    spans = np.array([bar["base"] + bar["x"] for bar in bars])
    assert spans == pytest.approx(np.array([[0, 0.5], [0.5, 0.35], [0.85, 0.15]]))
    assert labels["text"] == ["to the relay", "PU 0", "SU 0"]
    assert not any("pattern" in bar["marker"] for bar in bars)
    floors = network.rates_panel(solution)["data"][-1]
    assert (floors["x"], floors["y"].tolist()) == (["PU 0", "SU 0"], [0.25, 0.5])
    assert "Lowest rate of any user: 1.0 bit/s/Hz" in network.status_line(solution)


def test_the_map_holds_users_placed_outside_their_cells():
    scenario = ccrnoma.Scenario(
        n_pus=1, n_sus=1, pu_positions_m=[(900, 0)], su_positions_m=[(-800, 700)]
    )
    layout = network.map_panel(scenario, 0)["layout"]
    (left, right), (_, top) = layout["xaxis"]["range"], layout["yaxis"]["range"]
    assert left < 279.5 - 800 and right > 900 and top > 700


def test_rate_regions_match_closed_forms():
    equal = noma.rate_regions(100.0, 100.0)
    for scheme in ("sic", "orthogonal"):
        assert equal[scheme] + equal["su"] == pytest.approx(np.log2(101) / 2, abs=5e-3)

    h, g = 10.0, 1000.0
    regions = noma.rate_regions(h, g)
    share = np.linspace(0, 1, 200_001)
    pu = np.log2((1 + h) / (1 + share * h)) / 2
    for scheme, heard in (("sic", 0), ("no-sic", 1 - share)):
        su = np.log2(1 + share * g / (1 + heard * g)) / 2
        assert regions[scheme] == pytest.approx(np.interp(regions["su"], su, pu), abs=1e-3)
    chord = np.linspace(regions["sic"][0], 0, len(regions["su"]))
    assert (chord < regions["orthogonal"])[1:-1].all()
    assert (regions["orthogonal"] < regions["sic"])[1:-1].all()


def test_symbol_errors_match_the_gaussian_tail():
    share, pu_snr, su_snr = 0.1, 8.0, 60.0
    _, at_pu, _, cancelled = noma.receive(share, pu_snr, su_snr, n_symbols=200_000)
    tail = NormalDist().cdf
    margins = np.sqrt(1 - share) + np.array([-1, 1]) * np.sqrt(share)
    per_axis = np.mean([tail(-margin * np.sqrt(pu_snr)) for margin in margins])
    assert at_pu.wrong.mean() == pytest.approx(1 - (1 - per_axis) ** 2, rel=0.05)
    own = tail(-np.sqrt(share * su_snr))
    assert cancelled.wrong.mean() == pytest.approx(1 - (1 - own) ** 2, rel=0.08)
