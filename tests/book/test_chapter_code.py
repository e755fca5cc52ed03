"""The algorithms that the chapters show, on other problems than the chapters' example."""

import numpy as np
import pytest

import ccrnoma
from ccrnoma_book import example, sca_quality
from ccrnoma_book.pictures.sca import share_rows
from tests import reference_cases
from tests.chapters import code_cells, code_of


@pytest.mark.parametrize(
    "name",
    [
        "system_model",
        "sic_pairing",
        "problem",
        "polyblock",
        "sca",
        "exact",
        "noma_or_oma",
        "left_out",
        "energy",
    ],
)
def test_a_visible_cell_fits_on_a_screen(name):
    assert max(len(source.splitlines()) for source in code_cells(name)) <= 40


@pytest.mark.parametrize("name", ["tiny-one-1", "tiny-one-2", "tiny-two-1"])
def test_trying_everything_finds_the_recorded_optimum(name):
    problem, expected, _ = reference_cases.load(name)
    found = max(code_of("problem").try_everything(problem).values())
    assert found == pytest.approx(expected["objective"], rel=1e-4)


@pytest.mark.parametrize(
    ("broken", "c", "c_st", "s", "powers"),
    [
        ("", 0, 1, 1, (3, 3, 0.1)),
        ("C1", 0, 1, 1, (1, 3, 0.1)),
        ("C2", 1, 0, 0, (0.1, 0, 0)),
        ("C3", 0, 1, 1, (3, 3, 8)),
        ("C4", 1, 0, 0, (11, 0, 0)),
        ("C5", 0, 1, 0.9, (3, 3, 0.1)),
        ("C6", 0.9, 0, 0, (3, 0, 0)),
        ("C7", 1, 0, 1, (3, 0, 0)),
        ("C8", 1, 1, 0, (3, 0, 0)),
    ],
)
def test_each_label_is_on_its_own_constraint(broken, c, c_st, s, powers):
    channels = ccrnoma.Channels(direct=[[1]], feeder=[1], relay_pu=[[1]], relay_su=[[2]])
    indicators = [np.full((1, 1, 1), float(b)) for b in (c, c_st, s)]
    problem = ccrnoma.Problem(channels, min_rate=0.2)
    slacks = code_of("problem").slacks(problem, indicators, np.array(powers, float)[:, None])
    assert "".join(label for label, slack in slacks.items() if np.min(slack) < 0) == broken


@pytest.mark.parametrize("floors", [(0, 0), (1, 0), (0, 7), (1, 1)])
@pytest.mark.parametrize("seed", range(4))
def test_the_polyblock_loop_brackets_the_optimum_or_proves_that_there_is_none(seed, floors):
    chapter = code_of("polyblock")
    problem = example.scenario(n_subcarriers=1, min_rate=floors).draw(seed=seed)
    steps = chapter.polyblock(*chapter.monotonic_form(problem))
    optimum = ccrnoma.solve(problem, gap=1e-9).objective
    if optimum is None:
        assert steps[-1]["best"] is None and len(steps[-1]["vertices"]) == 0
    else:
        assert all(step["lower"] - 1e-6 <= optimum <= step["upper"] + 1e-6 for step in steps)
        assert steps[-1]["upper"] <= 1.01 * steps[-1]["lower"]


@pytest.mark.parametrize("name", ["paper-weak-direct-1", "tiny-two-1", "small-su-first-1"])
def test_the_printed_formulas_bound_the_recorded_optimum_closely(name):
    problem, expected, _ = reference_cases.load(name)
    chapter, optimum = code_of("exact"), expected["objective"] * (1 - 1e-6)
    menus = chapter.all_modes(problem)
    for prices in 10 ** np.random.default_rng(0).uniform(-2, 2, (200, 2 + problem.channels.n_pus)):
        assert chapter.bound(problem, prices, menus)[0] >= optimum
    assert optimum <= chapter.search_prices(problem, menus)[0] <= 1.02 * optimum


@pytest.mark.parametrize("seed", range(3))
def test_the_slacks_are_the_slope_of_the_bound(seed):
    """Proposition 4 (b), near the prices and far from them."""
    chapter, problem = code_of("exact"), example.scenario(min_rate=10).draw(seed=seed)
    menus, rng = chapter.all_modes(problem), np.random.default_rng(seed)
    for prices in 10 ** rng.uniform(-2, 1, (30, 4)):
        value, slack, _ = chapter.bound(problem, prices, menus)
        for moved in prices * np.exp(rng.normal(0, [[1e-3], [1]], (2, 4))):
            tangent = value + (moved - prices) @ slack
            assert chapter.bound(problem, moved, menus)[0] >= tangent - 1e-9


@pytest.mark.parametrize("name", ["tiny-two-1", "tiny-binding-1", "tiny-binding-2"])
def test_splitting_never_loses_the_recorded_optimum(name):
    problem, expected, _ = reference_cases.load(name)
    bounds = code_of("exact").branch(problem, cutoff=0, max_splits=5)
    assert len(bounds) > 1 and bounds == sorted(bounds, reverse=True)
    assert bounds[-1] >= expected["objective"] * (1 - 1e-6)


def test_a_negative_bound_proves_that_floors_are_too_high():
    problem = example.scenario(min_rate=30).draw(seed=example.SEED)
    assert ccrnoma.solve(problem).status == "infeasible"
    assert code_of("exact").branch(problem, cutoff=0)[-1] < 0


@pytest.mark.parametrize("n_served", [1, 2, 5])
def test_jains_index_is_the_share_of_users_who_split_the_rate_equally(n_served):
    rates = 7.0 * (np.arange(5) < n_served)
    assert code_of("left_out").jain_index(rates) == pytest.approx(n_served / 5)


def test_floors_reach_a_dent_of_the_region_that_weights_miss():
    """One subcarrier. Direct, the PU gets 8 bits; relayed, it and the SU share 2."""
    channels = ccrnoma.Channels(direct=[[255]], feeder=[255], relay_pu=[[15]], relay_su=[[15]])
    problem = ccrnoma.Problem(channels, primary_budget_w=1, secondary_budget_w=1, min_rate=0)
    by_floors, by_weights = code_of("left_out").trace_region(problem)
    assert by_floors[:, 1] == pytest.approx(np.maximum(2 - by_floors[:, 0], 0), abs=1e-3)
    assert {tuple(point) for point in by_weights.round(3)} == {(0, 2), (8, 0)}


def test_left_out_requires_its_sentences_at_its_default_parameters(monkeypatch):
    monkeypatch.delenv("CCRNOMA_QUICK", raising=False)
    namespace = {}
    for tag in ("parameters", "setup"):
        exec(*code_cells("left_out", tag), namespace)
    assert namespace["own_run"]


def test_a_share_comes_with_what_the_sus_get_and_with_no_relay_beside_it():
    drops = sca_quality.measure(example.scenario(), [example.SEED])
    rows = {row["Scheme"]: row for row in share_rows(drops)}
    tuned, direct = rows["SCA, tuned"], rows["Direct only"]
    assert tuned["SUs get"] == pytest.approx(tuned["At the optimum"], rel=0.01)
    assert direct["SUs get"] == 0 < direct["At the optimum"] and direct["Mean"] < tuned["Mean"]
