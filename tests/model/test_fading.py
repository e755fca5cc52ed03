"""Rician fading, delay spread and channel errors, against their closed forms."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from ccrnoma import Scenario
from ccrnoma.model.fading import N_PATHS, rice_quantile
from tests.reference_cases import LINKS

pytestmark = pytest.mark.filterwarnings("error")


def fading(scenario, seed=0):
    """|h|², with a row for each subcarrier and a column for each link."""
    drop, means = scenario.draw(seed=seed).channels, scenario.mean_gains(seed=seed)
    return np.column_stack([getattr(drop, link) / getattr(means, link) for link in LINKS])


def independent_samples(**settings):
    """Correlated subcarriers are no independent samples, but links are."""
    if "delay_spread_s" in settings:
        scenario = Scenario(n_subcarriers=2, n_pus=1000, n_sus=0, **settings)
        return np.concatenate([fading(scenario, seed)[1] for seed in range(2)])
    return fading(Scenario(n_subcarriers=5000, **settings)).ravel()


def rice_power(k_db):
    k = 10 ** (k_db / 10)
    return stats.ncx2(2, 2 * k, scale=0.5 / (1 + k))


@pytest.mark.parametrize("more", [{}, {"delay_spread_s": 1e-6}], ids=str)
@pytest.mark.parametrize("k_db", [0, 6, 20])
def test_a_line_of_sight_makes_fading_rician_with_the_same_mean(k_db, more):
    samples = independent_samples(rician_k_db=k_db, **more)
    assert stats.kstest(samples, rice_power(k_db).cdf).pvalue > 1e-3
    assert stats.kstest(samples, rice_power(k_db + 3).cdf).pvalue < 1e-3


def test_a_faint_line_of_sight_leaves_the_papers_drop():
    assert fading(Scenario(rician_k_db=-100)) == pytest.approx(fading(Scenario()), abs=1e-4)


def test_with_delay_spread_a_subcarrier_still_has_rayleigh_fading():
    assert stats.kstest(independent_samples(delay_spread_s=3e-7), "expon").pvalue > 1e-3


@pytest.mark.parametrize(
    ("spread_s", "bandwidth_hz", "k_db"),
    [
        (1e-7, 2.5e6, None),
        (1e-6, 2.5e6, None),
        (1e-7, 2e7, None),
        (1e-3, 1e9, None),
        (1e-6, 5e6, 3),
    ],
)
def test_gains_are_correlated_as_an_exponential_profile_makes_them(spread_s, bandwidth_hz, k_db):
    scenario = Scenario(
        n_pus=100, n_sus=50, delay_spread_s=spread_s, bandwidth_hz=bandwidth_hz, rician_k_db=k_db
    )
    gains = np.hstack([fading(scenario, seed) for seed in range(10)])
    k = 0 if k_db is None else 10 ** (k_db / 10)
    for lag in (1, 2, 5, 16):
        rho = 1 / (1 + 2j * np.pi * lag * bandwidth_hz / 32 * spread_s)
        measured = np.corrcoef(gains[lag:].ravel(), gains[:-lag].ravel())[0, 1]
        expected = (abs(rho) ** 2 + 2 * k * rho.real) / (1 + 2 * k)
        assert measured == pytest.approx(expected, abs=0.02 + 1 / N_PATHS)
    between_links = np.corrcoef(gains[0, 1:], gains[0, :-1])[0, 1]
    assert abs(between_links) < 3.3 / np.sqrt(gains.shape[1])  # a chance of 1e-3


def test_no_delay_spread_is_flat_fading_even_with_errors():
    gains = fading(Scenario(delay_spread_s=0, rician_k_db=3, csi_error=0.2))
    assert np.allclose(gains, gains[0], rtol=1e-9, atol=0) and gains[0].std() > 0.1


@pytest.mark.parametrize("chance", [1e-9, 1e-3, 0.1, 0.5, 0.999])
def test_the_rice_quantile_is_scipys(chance):
    centres = np.r_[0, np.geomspace(0.01, 300, 200)]
    expected = np.sqrt(stats.ncx2.ppf(chance, 2, centres**2))
    assert rice_quantile(chance)(centres) == pytest.approx(expected, rel=1e-7, abs=0)
    far = np.geomspace(3000, 1e12, 20)
    expected = far + special.ndtri(chance) + 0.5 / far
    assert rice_quantile(chance)(far) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("error", "outage", "more"),
    [
        (0.1, 0.05, {}),
        (1e-6, 0.01, {}),
        (0.6, 0.7, {}),
        (0.3, 0.1, {"rician_k_db": 6}),
        (0.2, 0.2, {"delay_spread_s": 5e-7}),
        (0.05, 0.1, {"rician_k_db": 10, "delay_spread_s": 5e-7}),
    ],
)
def test_the_outage_is_the_one_asked_for_whatever_the_estimate(error, outage, more):
    true = independent_samples(**more)
    planned = independent_samples(csi_error=error, csi_outage=outage, **more)
    by_estimate = (true < planned)[planned.argsort()]
    for fails in (by_estimate, *np.array_split(by_estimate, 3)):
        assert stats.binomtest(int(fails.sum()), fails.size, outage).pvalue > 1e-3
    assert stats.binomtest(int(by_estimate.sum()), true.size, 1.25 * outage).pvalue < 1e-3


def test_the_estimate_has_the_share_of_the_power_that_it_does_not_miss():
    """A planned gain grows with its estimate, so the two have their quantiles together."""
    error, shares = 0.25, np.array([0.1, 0.5, 0.9])
    estimates = stats.expon.ppf(shares, scale=1 - error)
    expected = stats.ncx2.ppf(0.1, 2, 2 * estimates / error, scale=error / 2)
    planned = independent_samples(csi_error=error, csi_outage=0.1)
    assert (planned[:, None] < expected).mean(axis=0) == pytest.approx(shares, abs=0.006)


def test_the_limits_of_a_channel_error():
    blind = fading(Scenario(csi_error=1, csi_outage=0.05))
    assert blind == pytest.approx(np.full_like(blind, -np.log(0.95)))
    for error in (1e-18, 5e-324):
        assert fading(Scenario(csi_error=error)) == pytest.approx(fading(Scenario()))
    assert Scenario(csi_outage=0.01).draw() == Scenario().draw()


@pytest.mark.parametrize(
    ("k_db", "spread_s", "error"), list(itertools.product((None, 5), (None, 1e-6), (0, 0.1)))
)
def test_more_users_and_subcarriers_keep_the_earlier_ones(k_db, spread_s, error):
    small = Scenario(n_subcarriers=4, rician_k_db=k_db, delay_spread_s=spread_s, csi_error=error)
    large = small.replace(n_subcarriers=5000, n_pus=5, n_sus=4)
    same = slice(4) if spread_s is None else slice(None, None, 1250)
    before, after = (s.draw(seed=6).channels for s in (small, large))
    assert after.feeder[same] == pytest.approx(before.feeder)
    for link in ("direct", "relay_pu", "relay_su"):
        assert getattr(after, link)[same, :3] == pytest.approx(getattr(before, link))
    assert small.replace(n_sus=0).draw(seed=6).channels.direct == pytest.approx(before.direct)
