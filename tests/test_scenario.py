import dataclasses
import math
import pickle

import numpy as np
import pytest
from scipy import stats

from ccrnoma import Scenario
from ccrnoma.scenario import SETTINGS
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


def test_objects_are_frozen_even_after_a_trip_to_another_process():
    scenario = pickle.loads(pickle.dumps(Scenario()))
    problem = pickle.loads(pickle.dumps(scenario.draw()))
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.n_pus = 2
    with pytest.raises(ValueError, match="read-only"):
        problem.channels.direct[0, 0] = 1


@pytest.mark.parametrize("field", [field.name for field in dataclasses.fields(Scenario)])
@pytest.mark.parametrize("value", [math.nan, math.inf, -1e9, "many", None])
def test_a_bad_setting_is_named(field, value):
    with pytest.raises(ValueError, match=field):
        Scenario(**{field: value})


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
    else:
        other = min(2 * declared.default + 1, declared.high)
    before, after = Scenario().draw(), Scenario(**{name: other}).draw()
    assert before != after
    assert (before.channels == after.channels) == (declared.acts_on != "channels")
    assert f"    {name}: {declared.label}" in Scenario.__doc__
