import dataclasses
import json
import math
import pickle
from functools import partial

import numpy as np
import pytest
from scipy import stats

from ccrnoma import Scenario, run_study
from ccrnoma.model.scenario import SETTINGS
from tests.reference_cases import LINKS


def db(ratio):
    return 10 * np.log10(ratio)


def mean_gains_db(scenario, seed):
    """Table I's link budget, written out apart from the package."""
    relay, pus, sus = scenario.layout(seed=seed)

    def link(offset_m, antenna_dbi):
        distance_m = np.maximum(np.linalg.norm(offset_m, axis=-1), 10)
        return antenna_dbi - 58.468 - 36 * np.log10(distance_m / 10) + 140

    return {
        "direct": link(pus, 10),
        "feeder": link(relay, 10),
        "relay_pu": link(pus - relay, 5),
        "relay_su": link(sus - relay, 5),
    }


@pytest.mark.parametrize("link", LINKS)
def test_fading_is_rayleigh_around_the_link_budget(link):
    scenario = Scenario(n_subcarriers=500)
    fading = np.concatenate(
        [
            getattr(scenario.draw(seed=seed).channels, link)
            / 10 ** (mean_gains_db(scenario, seed)[link] / 10)
            for seed in range(40)
        ]
    ).ravel()
    assert stats.kstest(fading, "expon").pvalue > 1e-3
    assert stats.kstest(fading * 1.1, "expon").pvalue < 1e-3


def test_links_and_subcarriers_fade_independently():
    channels = Scenario(n_subcarriers=20_000).draw(seed=3).channels
    gains = np.column_stack([getattr(channels, link) for link in LINKS])
    correlation = np.corrcoef(np.hstack([gains[1:], gains[:-1]]).T)
    assert np.abs(correlation - np.eye(len(correlation))).max() < 0.03


@pytest.mark.parametrize(("placement", "power"), [("radius", 1), ("area", 2)])
def test_users_are_uniform_in_their_cells(placement, power):
    scenario = Scenario(n_subcarriers=1, n_pus=1000, n_sus=1000, user_placement=placement)
    relay, pus, sus = scenario.layout(seed=1)
    assert relay == pytest.approx([10 + 0.55 * 490, 0])
    for offsets, outer in ((pus, 500), (sus - relay, 150)):
        radius = (np.hypot(*offsets.T) ** power - 10**power) / (outer**power - 10**power)
        angle = np.arctan2(*offsets.T) / (2 * np.pi) % 1
        assert stats.kstest(radius, "uniform").pvalue > 1e-3
        assert stats.kstest(angle, "uniform").pvalue > 1e-3


def test_shadowing_is_log_normal_and_the_same_on_all_subcarriers():
    plain = Scenario(n_subcarriers=2, n_pus=1000, n_sus=1000)
    before, after = (s.draw(seed=2).channels for s in (plain, plain.replace(shadowing_db=8)))
    for link in ("direct", "relay_pu", "relay_su"):
        shadow_db = db(getattr(after, link) / getattr(before, link))
        assert shadow_db[0] == pytest.approx(shadow_db[1])
        assert stats.kstest(shadow_db[0] / 8, "norm").pvalue > 1e-3


@pytest.mark.parametrize(
    ("settings", "changes_db"),
    [
        ({"extra_loss_db": 7}, (-7, -7, -7, -7)),
        ({"direct_loss_db": 30}, (-30, 0, 0, 0)),
        ({"feeder_antennas": "both"}, (0, 5, 0, 0)),
        ({"noise_per": "band"}, (db(32),) * 4),
        ({"noise_dbm": -100}, (-10,) * 4),
        ({"carrier_hz": 4e9}, (-db(4),) * 4),
        ({"primary_antenna_dbi": 12, "secondary_antenna_dbi": 4}, (2, 2, -1, -1)),
        ({"primary_budget_w": 1, "secondary_budget_w": 2, "min_rate": 3}, (0,) * 4),
    ],
)
def test_each_setting_shifts_only_its_links(settings, changes_db):
    before, after = (Scenario(**s).draw(seed=5).channels for s in ({}, settings))
    for link, change_db in zip(LINKS, changes_db, strict=True):
        assert db(getattr(after, link) / getattr(before, link)) == pytest.approx(change_db)


def test_moving_the_relay_keeps_users_and_fading():
    near, far = (Scenario(normalized_distance=d) for d in (0.1, 0.9))
    for link in LINKS:
        fading = [
            db(getattr(s.draw(seed=4).channels, link)) - mean_gains_db(s, 4)[link]
            for s in (near, far)
        ]
        assert fading[0] == pytest.approx(fading[1])
    assert np.array_equal(near.layout(seed=4).pus_m, far.layout(seed=4).pus_m)


def test_more_users_and_subcarriers_keep_the_earlier_ones():
    small = Scenario().draw(seed=6).channels
    large = Scenario(n_subcarriers=40, n_pus=5, n_sus=4).draw(seed=6).channels
    assert large.feeder[:32] == pytest.approx(small.feeder)
    for link in ("direct", "relay_pu", "relay_su"):
        assert getattr(large, link)[:32, :3] == pytest.approx(getattr(small, link))


def test_a_drop_depends_on_its_seed_alone():
    first = Scenario().draw(seed=7)
    assert Scenario().draw(seed=8) != first
    assert Scenario().draw(seed=7) == first


def test_presets_and_problem_settings():
    assert Scenario.preset("table-1") == Scenario()
    assert Scenario.preset("weak-direct", n_pus=4) == Scenario(direct_loss_db=30, n_pus=4)
    problem = Scenario(
        min_rate=[1, 2, 0], min_rate_basis="band", direct_blocked=True, relay_alone=True
    ).draw()
    assert problem.min_rate.tolist() == [32, 64, 0]
    assert problem.relay_alone
    assert not problem.channels.direct.any()


def test_the_band_basis_scales_the_sus_floors_too():
    problem = Scenario(
        su_min_rate=[1, 0, 0.5], min_rate_basis="band", sic_residual=0.01, goal="max-min"
    ).draw()
    assert problem.su_min_rate.tolist() == [32, 0, 16]
    assert (problem.sic_residual, problem.goal) == (0.01, "max-min")


def test_mean_gains_are_the_link_budget_with_its_shadowing():
    plain = Scenario(n_subcarriers=2)
    shadowed = plain.replace(shadowing_db=8)
    means = plain.replace(rician_k_db=3, csi_error=0.5).mean_gains(seed=9)
    for link in LINKS:
        assert np.allclose(db(getattr(means, link)), mean_gains_db(plain, 9)[link], atol=1e-3)
        one, other = (
            getattr(s.draw(seed=9).channels, link) / getattr(s.mean_gains(seed=9), link)
            for s in (plain, shadowed)
        )
        assert one == pytest.approx(other)


def test_a_budget_is_one_value_in_watts_or_in_dbm():
    low = Scenario(primary_budget_dbm=30, secondary_budget_dbm=-10)
    assert low == Scenario(primary_budget_w=1, secondary_budget_w=1e-4)
    assert hash(low) == hash(Scenario(**dataclasses.asdict(low)))
    assert Scenario(primary_budget_w=1, primary_budget_dbm=30).draw().primary_budget_w == 1
    assert Scenario.preset("weak-direct", secondary_budget_dbm=20).secondary_budget_w == 0.1
    assert Scenario(primary_budget_w=0).primary_budget_dbm == -math.inf
    scenario = low
    for dbm in range(-20, 60):
        scenario = scenario.replace(primary_budget_dbm=dbm).replace(n_pus=2)
        assert (scenario.primary_budget_dbm, scenario.secondary_budget_dbm) == (dbm, -10)
        scenario = scenario.replace(primary_budget_w=100)
        assert scenario.primary_budget_dbm == 50
    assert dataclasses.replace(low, primary_budget_w=10).primary_budget_dbm == 40
    assert dataclasses.replace(low, n_pus=2).primary_budget_dbm == 30


@pytest.mark.parametrize(
    "make", [Scenario, Scenario().replace, partial(Scenario.preset, "table-1")]
)
def test_watts_and_dbm_that_disagree_are_refused(make):
    with pytest.raises(
        ValueError, match="primary_budget_dbm=30 is 1 W, but primary_budget_w is 10"
    ):
        make(primary_budget_w=10, primary_budget_dbm=30)


def test_dataclasses_replace_points_to_the_scenarios_own_for_dbm():
    with pytest.raises(ValueError, match=r"use scenario\.replace"):
        dataclasses.replace(Scenario(), primary_budget_dbm=30)


def test_placed_users_keep_their_fading_and_sus_move_with_the_relay():
    pus_m, sus_m = [(100, 0), (0, -700), (3, 4)], np.array([(20, 0), (-30, 40), (0, 0)])
    for distance in (0.1, 0.9):
        drawn = Scenario(normalized_distance=distance)
        placed = drawn.replace(pu_positions_m=pus_m, su_positions_m=sus_m)
        layout = placed.layout(seed=4)
        assert np.array_equal(layout.pus_m, pus_m)
        assert layout.sus_m - [10 + 490 * distance, 0] == pytest.approx(sus_m)
        for link in LINKS:
            before, after = (
                db(getattr(s.draw(seed=4).channels, link)) - mean_gains_db(s, 4)[link]
                for s in (drawn, placed)
            )
            assert after == pytest.approx(before)
    assert {Scenario(**json.loads(json.dumps(dataclasses.asdict(placed))))} == {placed}
    assert placed.replace(pu_positions_m=None, su_positions_m=None) == drawn
    assert Scenario(n_sus=0, su_positions_m=[]).draw() == Scenario(n_sus=0).draw()


ONE_EACH = {"n_pus": 1, "n_sus": 1, "pu_positions_m": [(1, 2)], "su_positions_m": [(3, 4)]}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pu_positions_m": [(1, 2)]}, "pu_positions_m .* has 1 while n_pus is 3"),
        (ONE_EACH | {"n_sus": 2}, "su_positions_m .* has 1 while n_sus is 2"),
        (ONE_EACH | {"pu_positions_m": [1, 2]}, r"pu_positions_m must be a list of \(x, y\)"),
        (ONE_EACH | {"pu_positions_m": [(1, 2, 3)]}, "pu_positions_m must be a list"),
        (ONE_EACH | {"su_positions_m": [(1, math.nan)]}, r"su_positions_m\[0\] must be finite"),
        (ONE_EACH | {"user_placement": "area"}, "user_placement has no effect"),
        (ONE_EACH | {"secondary_radius_m": 50}, "secondary_radius_m has no effect"),
        ({"bandwidth_hz": 2e7}, "bandwidth_hz has no effect.*delay_spread_s"),
        ({"su_min_rate": [1, 2]}, "su_min_rate must be one number or 3"),
        ({"csi_outage": 0}, "csi_outage"),
        ({"csi_outage": 1}, "csi_outage"),
        ({"primary_budget_dbw": 1}, "did you mean 'primary_budget_"),
    ],
)
def test_a_bad_combination_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        Scenario(**settings)


def test_objects_are_frozen_even_after_a_trip_to_another_process():
    scenario = pickle.loads(pickle.dumps(Scenario()))
    problem = pickle.loads(pickle.dumps(scenario.draw()))
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.n_pus = 2
    with pytest.raises(ValueError, match="read-only"):
        problem.channels.direct[0, 0] = 1


@pytest.mark.parametrize("name", SETTINGS)
def test_a_bad_setting_is_named(name):
    for value in [math.nan, math.inf, -1e9, "many"] + [None] * (SETTINGS[name].default is not None):
        with pytest.raises(ValueError, match=name):
            Scenario(**{name: value})


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(ValueError, match="'n_pu': did you mean 'n_pus'"):
        Scenario().replace(n_pu=2)
    with pytest.raises(ValueError, match="preset 'table1': did you mean 'table-1'"):
        Scenario.preset("table1")
    with pytest.raises(ValueError, match="seed"):
        Scenario().draw(seed=-1)


@pytest.mark.parametrize("name", SETTINGS)
def test_a_setting_acts_where_it_is_declared_to(name):
    declared = SETTINGS[name]
    if isinstance(declared.default, bool | str):
        other = next(v for v in declared.choices or (True, False) if v != declared.default)
    elif declared.places:
        other = [(100, 0), (0, 100), (-100, 0)]
    else:
        other = min(2 * (declared.default or 0) + 1, declared.high)
    needs = {"bandwidth_hz": {"delay_spread_s": 1e-6}, "csi_outage": {"csi_error": 0.1}}
    base = Scenario(**needs.get(name, {}))
    before, after = base.draw(), base.replace(**{name: other}).draw()
    assert before != after
    assert (before.channels == after.channels) == (declared.acts_on != "channels")
    assert f"    {name}: {declared.label}" in Scenario.__doc__


def test_a_study_of_your_own_drops_refuses_channel_errors():
    with pytest.raises(ValueError, match=r"csi_error .* no effect on your own drops"):
        run_study(Scenario(csi_error=0.1), drops=[Scenario().draw().channels])
