"""The verdict rule, the scorecard's estimates and the search over readings."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

from ccrnoma import Scenario, solve
from ccrnoma_book.claims import findings, paper, readings, scorecard, views
from ccrnoma_book.claims.evidence import Evidence, change, quoted_gains
from ccrnoma_book.claims.rule import FAILS, HOLDS, UNDECIDED, Check, Estimate, deciding


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [
        (1.2, 1.8, HOLDS),
        (1.0, 2.0, HOLDS),
        (0.9, 1.5, UNDECIDED),
        (1.5, 2.1, UNDECIDED),
        (0.0, 3.0, UNDECIDED),
        (0.0, 0.9, FAILS),
        (2.1, 3.0, FAILS),
        (math.nan, math.nan, UNDECIDED),
    ],
)
def test_verdict_depends_on_the_whole_interval(low, high, verdict):
    assert Check("", Estimate((low + high) / 2, low, high), 1, 2).verdict == verdict


def test_a_claim_is_as_good_as_its_worst_check():
    holds, fails, undecided = (Check("", Estimate(x, x - 1, x + 1), 0) for x in (5, -5, 0))
    assert deciding([holds, undecided, fails]) is fails
    assert deciding([holds, undecided]) is undecided
    assert deciding([holds, holds]).verdict == HOLDS


def test_estimates_read_well():
    assert Estimate(0.127, -0.095, 0.158).text() == "+12.7% (−9.5 to +15.8)"
    assert Estimate(4.78, math.nan, math.nan).text() == "+478%"
    assert "nan" not in Estimate(math.nan, math.nan, math.nan).text()


def made_up_study(means, noise=0.0):
    """Drops of very different sizes, which only a paired comparison can see through."""
    rng = np.random.default_rng(0)
    sizes = rng.exponential(size=30)
    return pd.DataFrame(
        {"n_pus": point, "drop": d, "seed": d, "scheme": "exact", "status": "optimal"}
        | {"drop_infeasible": False, "n_subcarriers": 1}
        | {"pu_rate": mean * size * (1 + noise * rng.normal())}
        for point, mean in enumerate(means)
        for d, size in enumerate(sizes)
    )


@pytest.mark.parametrize(
    ("means", "noise", "direction", "verdict"),
    [
        ([100, 102, 104], 0, scorecard.RISES, HOLDS),
        ([100, 102, 104], 0, scorecard.FALLS, FAILS),
        ([104, 102, 100], 0, scorecard.FALLS, HOLDS),
        ([100, 100.2, 100.4], 0, scorecard.RISES, FAILS),  # too small to see
        ([100, 120, 110], 0, scorecard.RISES, FAILS),  # not monotonic
        ([100, 101, 102], 0.3, scorecard.RISES, UNDECIDED),
    ],
)
def test_trend(means, noise, direction, verdict):
    checks = scorecard.trend(made_up_study(means, noise), "pu_rate", "n_pus", direction)
    assert deciding(checks).verdict == verdict


def test_change_runs_from_before_to_after():
    table = made_up_study([100, 150])
    assert change(table, "pu_rate", "n_pus", 0, 1) == pytest.approx((0.5, 0.5, 0.5))
    assert change(table, "pu_rate", "n_pus", 1, 0).value == pytest.approx(-1 / 3)


def test_the_papers_own_gains_would_hold():
    for factor, verdict in ((1.0, HOLDS), (1.2, HOLDS), (1.3, FAILS), (0.7, FAILS)):
        gains = {key: Estimate(*[value * factor] * 3) for key, value in paper.GAINS.items()}
        assert {check.verdict for check in scorecard.gain_checks(gains)} == {verdict}


@pytest.fixture(scope="module")
def evidence():
    return Evidence(Scenario.preset("weak-direct", n_subcarriers=8), n_drops=6)


def mean_rates(scenario, method, n_drops=6):
    solutions = [solve(scenario.draw(seed=seed), method=method) for seed in range(n_drops)]
    return np.mean([(s.pu_rates.mean(), s.su_rates.mean()) for s in solutions], axis=0)


def test_gains_match_plain_solves(evidence):
    ratios = mean_rates(evidence.at_fig3, "exact") / mean_rates(evidence.at_fig3, "no-sic")
    gains = quoted_gains(evidence.gains)
    found = [gains[metric, "no-sic"].value for metric in ("pu_rate", "su_rate")]
    assert found == pytest.approx(ratios - 1, abs=1e-3)


def test_growth_of_the_lead_matches_plain_solves(evidence):
    def lead(k):
        scenario = evidence.at_fig4.replace(n_pus=k, n_sus=k)
        return k * (mean_rates(scenario, "exact") - mean_rates(scenario, "no-sic")).sum()

    check = next(scorecard.CLAIMS["total"]["total_rate faster"].checks(evidence))
    assert check.estimate.value == pytest.approx(lead(6) - lead(1), abs=0.02)


def test_every_claim_is_measured(evidence):
    card = {group: scorecard.score({"ours": evidence}, group) for group in scorecard.CLAIMS}
    rows = views.check_rows(card)
    claims = {claim.text for group in scorecard.CLAIMS.values() for claim in group.values()}
    assert {row.text for row in rows} == claims
    for row in rows:
        value, low, high = row.checks["ours"][0].estimate
        assert low <= value <= high, row.text


def test_findings_quote_the_measured_gain(evidence):
    gain = quoted_gains(evidence.gains)["pu_rate", "no-sic"].value
    assert f"{abs(gain):.1%}" in findings.summary(evidence, evidence)


def test_miss_is_a_factor_in_the_throughput_ratios():
    quoted = np.array(list(paper.GAINS.values()))
    assert readings.miss(quoted) == 0
    assert readings.miss(1.1 * (1 + quoted) - 1) == pytest.approx(0.1)
    assert readings.miss((1 + quoted) / 1.1 - 1) == pytest.approx(0.1)


DEFAULT = {axis: next(iter(options)) for axis, options in readings.AXES.items()}


def test_readings_start_from_table_1_and_all_differ():
    assert readings.scenario(DEFAULT) == Scenario()
    grid = [dict(zip(DEFAULT, c, strict=True)) for c in itertools.product(*readings.AXES.values())]
    assert len({readings.scenario(reading) for reading in grid}) == len(grid)


def test_search_keeps_the_nearest_and_survives_a_round_trip(tmp_path):
    axes = {axis: [label] for axis, label in DEFAULT.items()} | {"direct": ["30", "blocked"]}
    table = readings.search(axes, n_drops=(6, 8), n_finalists=1)
    first = table[table["round"] == 1]
    assert set(table.loc[table["round"] == 2, "direct"]) == {
        first["direct"][first["miss"].idxmin()]
    }
    readings.save(table, tmp_path / "t.csv")
    pd.testing.assert_frame_equal(readings.load(tmp_path / "t.csv"), table, atol=1e-3, rtol=0)


def test_a_newer_table_is_refused(tmp_path):
    (tmp_path / "t.csv").write_text('# {"version": 99}\n')
    with pytest.raises(ValueError, match="version 99"):
        readings.load(tmp_path / "t.csv")


def test_the_search_drops_are_not_fresh():
    with pytest.raises(ValueError, match="seed"):
        readings.rerun(DEFAULT | {"pairing": "all"}, n_drops=2, seed=readings.SEEDS[0])


def test_committed_table_covers_the_grid_and_is_what_the_code_gives():
    table = readings.load()
    first = table[table["round"] == 1]
    assert len(first.drop_duplicates(readings.READING)) == 6 * math.prod(
        map(len, readings.AXES.values())
    )
    best = readings.nearest(table, 1).iloc[0]
    physics = best[list(readings.AXES)].to_dict()
    again = pd.DataFrame(readings.measure(physics, table.attrs["n_drops"][1], readings.SEEDS[1]))
    again = again.set_index(["pairing", "unsolved"]).loc[best["pairing"], best["unsolved"]]
    # The search stops at a gap of 1e-3, so a change of solver may move the gains a little.
    for name in readings.GAINS:
        assert 1 + again[name] == pytest.approx(1 + best[name], rel=0.03)
