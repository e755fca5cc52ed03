"""The numbers and pictures of the chapter on NOMA against OMA."""

import math

import pytest

import ccrnoma
from ccrnoma_book import oma_chapter
from ccrnoma_book.claims.rule import Estimate
from ccrnoma_book.pictures import oma
from tests.book.test_findings import SITE, defaults


def test_the_own_run_is_the_notebooks_default():
    given = defaults("noma_or_oma")
    assert {name: given[name] for name in oma_chapter.OWN_RUN} == oma_chapter.OWN_RUN


@pytest.mark.site
def test_the_built_chapter_knew_its_own_run():
    page = (SITE / "notebooks/noma_or_oma.html").read_text("utf-8")
    assert "To stay ahead in" in page


@pytest.mark.parametrize(
    ("gains", "text"),
    [
        ({0: 9, 1e-6: 3, 1e-4: -1}, "−45 dB (−50 to −40)"),
        ({1e-4: -1, 1e-2: 5, 1e-6: 3}, "−45 dB (−50 to −40)"),  # the first crossing, in any order
        ({0: 9, 1e-6: 0.5, 1e-4: -0.5}, "−50 dB (under −60 to over −40)"),
        ({0: 9, 1e-6: -2}, "under −60 dB"),
        ({0: 9, 1e-6: 3, 1: 2}, "over 0 dB"),
        ({0: 0, 1e-6: -2}, "no lead even with perfect SIC"),
        ({0: 9}, "not measurable in this run"),
        ({0: math.nan, 1e-6: math.nan}, "not measurable in this run"),
    ],
)
def test_the_residual_at_which_the_lead_is_gone(gains, text):
    banded = {residual: Estimate(gain, gain - 1, gain + 1) for residual, gain in gains.items()}
    assert oma_chapter.break_even_text(banded) == text


def test_the_curves_are_the_gains_over_oma_by_decade():
    table = ccrnoma.run_study(
        {"one": ccrnoma.Scenario.preset("weak-direct", n_subcarriers=4, min_rate=0)},
        sweep={"sic_residual": [1e-3, 0, 1e-6]},
        schemes=["exact", "direct-only", "oma"],
        n_drops=3,
        n_jobs=1,
        progress=False,
    )
    gains = oma.gains_over_oma(table)
    means = table.groupby(["scheme", "sic_residual"])[["objective", "su_rate"]].mean()
    for scheme in ("exact", "direct-only", "oma"):
        ours, theirs = means.loc[scheme], means.loc["oma"]
        for quantity, expected in {
            "Objective": 100 * (ours["objective"] / theirs["objective"] - 1),
            "SU rate": ours["su_rate"] - theirs["su_rate"],
        }.items():
            (panel,) = oma.gains_view(gains, "sic_residual", quantity)
            (line,) = (t for t in panel["data"] if t.get("name") == oma.LABELS[scheme])
            assert line["y"] == pytest.approx(expected.tolist())
    axis = panel["layout"]["xaxis"]
    ticks = dict(zip(axis["tickvals"], axis["ticktext"], strict=True))
    assert [ticks[x] for x in line["x"]] == ["0", "10<sup>−6</sup>", "10<sup>−3</sup>"]


def test_sharing_on_one_subcarrier_against_the_closed_form():
    """With w = 2, μ = 1 and a feeder that never limits, the SU gets 1/H − 2/G of the power."""
    channels = ccrnoma.Channels(direct=[[0]], feeder=[1e9], relay_pu=[[1]], relay_su=[[100]])
    problem = ccrnoma.Problem(channels, secondary_budget_w=10, min_rate=0)
    found = oma_chapter.sharing([problem, problem.replace(su_weight=0)])
    assert found.n_shared == 0.5
    assert found.pu_signal_db == pytest.approx(10 * math.log10((10 - 0.98) * 100), abs=0.01)


def test_under_least_power_a_gain_over_oma_is_power_saved():
    crowded = {"goal": "min-power", "n_subcarriers": 4, "min_rate": 3, "su_min_rate": 3}
    results = ccrnoma.run_study(
        ccrnoma.Scenario.preset("weak-direct", **crowded),
        **{"schemes": ["exact", "oma"], "n_drops": 6, "n_jobs": 1, "progress": False},
    )
    watts = results.pivot(index="drop", columns="scheme", values="consumed_power_w").dropna().sum()
    (row,) = oma.gains_over_oma(results).query("scheme == 'exact' and metric == 'objective'").iloc
    assert row["low"] < row["gain"] == pytest.approx(1 - watts["exact"] / watts["oma"])
    assert 0 < row["gain"] < row["high"]
