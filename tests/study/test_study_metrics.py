"""The metrics that a study adds on request, their intervals, and their figures."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ccrnoma
from ccrnoma.figures.comparison import comparison_view
from ccrnoma.figures.sweeps import distribution_figure, gain_figure, sweep_figure
from ccrnoma.study import intervals, metrics, paired_gains, summarize
from ccrnoma.study.schemes import audited
from tests.study_support import SMALL, assert_same_results, equal_power, study

ALL = [*metrics.NAMES]
COUNT = itertools.count()


@pytest.fixture(scope="module")
def table():
    """The higher floor is out of reach on some drops, and more often with no relay."""
    sweep, asked = {"min_rate": [0, 16]}, [name for name in ALL if name != "su_outage"]
    table = study(sweep=sweep, schemes=["exact", "direct-only"], metrics=asked, n_drops=30)
    assert 0 < table.query("min_rate == 16")["drop_infeasible"].mean() < 1
    return table


def by_hand(problem):
    """PU 0 gets log2(1 + 3) = 2 directly. Relayed, PU 1 gets 1 and the SU ½ log2(1 + 15) = 2."""
    return ccrnoma.Allocation(
        pu=[0, 1],
        su=[-1, 0],
        relayed=[False, True],
        primary_power_w=[3, 3],
        relay_pu_power_w=[0, 6],
        relay_su_power_w=[0, 1],
    )


HAND = ccrnoma.Channels(
    direct=np.ones((2, 2)), feeder=[1, 1], relay_pu=np.ones((2, 2)), relay_su=[[15], [15]]
)


def test_each_metric_against_a_closed_form():
    floors = ccrnoma.Scenario(su_min_rate=1)
    (row,) = study(floors, drops=[HAND], n_drops=1, schemes=[by_hand], metrics=ALL).itertuples()
    assert (row.pu_rate_0, row.pu_rate_1, row.su_rate_0) == pytest.approx((2, 1, 2))
    assert row.min_user_rate == pytest.approx(1)
    assert row.jain_index == pytest.approx(25 / 27)
    assert row.energy_efficiency == pytest.approx(5 / (3 + 10 / 2))
    assert (row.outage, row.pu_outage, row.su_outage) == (False, 0, 0)


@pytest.mark.parametrize(
    ("settings", "failed"),
    [
        ({"min_rate": (2, 1), "su_min_rate": 2}, [0, 0, 0]),
        ({"min_rate": (1.5, 1.5)}, [0, 1, 0]),
        ({"su_min_rate": 2.5}, [0, 0, 1]),
        ({"min_rate": (0, 1), "su_min_rate": 1, "primary_budget_w": 5}, [0, 1, 1]),
    ],
)
def test_outage_is_against_each_users_own_floor(settings, failed):
    solution = audited(ccrnoma.Problem(HAND, **settings), by_hand(None), "mine")
    values = metrics.Metrics.of(ALL, ()).values(solution, seed=0)
    assert [values[f"{u[:2]}_outage_{u[2]}"] for u in ("pu0", "pu1", "su0")] == failed
    assert (values["pu_outage"], values["su_outage"]) == (np.mean(failed[:2]), failed[2])
    assert values["outage"] is any(failed)
    assert ("pu_rate_0" in values) is not any(failed)


def test_metrics_change_no_other_column(table):
    plain = study(sweep={"min_rate": [0, 16]}, schemes=["exact", "direct-only"], n_drops=30)
    assert_same_results(table[list(plain)], plain)
    assert table["outage"].equals(table["status"] == "infeasible")


@pytest.mark.parametrize("unsolved", ["exclude-infeasible", "zero", "common"])
def test_outage_counts_every_drop_with_a_binomial_interval(table, unsolved):
    for row in summarize(table, metrics="outage", unsolved=unsolved, confidence=0.9).itertuples():
        status = table.query("min_rate == @row.min_rate and scheme == @row.scheme")["status"]
        test = stats.binomtest(int((status == "infeasible").sum()), 30)
        expected = test.statistic, *test.proportion_ci(0.9), 30
        assert (row.mean, row.low, row.high, row.n_used) == pytest.approx(expected)


def test_a_yes_or_no_of_ones_own_is_a_share_of_all_drops_too(table):
    own = {"starved": lambda s: s.pu_rates.min() < 15.99, "odd": lambda s: 1 / s.objective}
    mine = study(SMALL.replace(min_rate=16), metrics=own, n_drops=30)
    mine["failed"] = mine["status"] != "optimal"
    assert mine["odd"].isna().equals(mine["failed"])
    expected = summarize(table.query("min_rate == 16 and scheme == 'exact'"), metrics="outage")
    for name in ("starved", "failed"):
        assert summarize(mine, metrics=name)[["mean", "low"]].equals(expected[["mean", "low"]])


@pytest.mark.parametrize(("ours", "theirs"), [(0.02, 0.05), (0.1, 0.1), (0.5, 0.2)])
def test_the_intervals_of_shares_cover_the_truth(ours, theirs):
    rng, covered = np.random.default_rng(0), []
    for _ in range(400):
        luck = np.where(rng.random((40, 1)) < 0.7, rng.random((40, 1)), rng.random((40, 3)))
        a, b = (luck < ours).mean(axis=1), (luck[:, ::-1] < theirs)[:, 0] * 1.0
        gain, difference = intervals.of_shares(a, b, 0.95)
        truths = (intervals.share(a, 0.95), ours), (difference, ours - theirs)
        truths += ((gain, ours / theirs - 1),)
        covered.append([not (truth < e.low or truth > e.high) for e, truth in truths])
    assert (np.mean(covered, axis=0) >= 0.95).all()


def test_equal_shares_do_not_pass_for_proven_equal(table):
    (row,) = paired_gains(table.query("min_rate == 0"), metrics="outage").itertuples()
    assert (row.difference, row.difference_high) == pytest.approx((0, 1 - 0.025 ** (1 / 30)))


def test_a_user_that_a_point_lacks_has_no_mean():
    table = study(sweep={"n_sus": [1, 2], "min_rate": [1e4]}, metrics="su_rates")
    summary = summarize(table, metrics="su_rates", unsolved="zero")
    assert summary["n_used"].tolist() == [4, 0, 4, 4]


def test_a_metric_gets_the_schemes_own_solution_and_the_seed():
    def probe(solution, seed):
        return 100 * seed + 10 * solution.problem.sic + bool(solution.history)

    table = study(schemes=["exact", "no-sic", equal_power], metrics=[probe], n_drops=2)
    assert table["probe"].tolist() == [11, 1, 10, 111, 101, 110]


def test_a_distribution_is_the_empirical_one_of_the_pooled_users(table):
    rows = table.query("min_rate == 16 and scheme == 'direct-only' and not drop_infeasible")
    line, _ring = distribution_figure(rows, metric="pu_rates", throughput="per-subcarrier").data
    rates = rows[["pu_rate_0", "pu_rate_1"]].fillna(0).to_numpy().ravel() / 4
    expected = stats.ecdf(rates).cdf
    steps = dict(zip(line.x, line.y, strict=True))
    assert list(steps) == pytest.approx(expected.quantiles.tolist())
    assert list(steps.values()) == pytest.approx(expected.probabilities.tolist())
    lines = [t.line for t in distribution_figure(table, metric="su_rate").data if not t.meta]
    assert len({(line.color, line.dash) for line in lines}) == 4
    nothing = distribution_figure(table.query("drop_infeasible"), metric="n_relayed")
    assert "Nothing to draw" in nothing.layout.annotations[0].text


def test_users_and_metrics_as_the_axis(table):
    rows = table.query("scheme == 'exact' and not drop_infeasible")
    summary = summarize(rows, metrics=["user_rates", "pu_rate", "su_rate"])
    (users,) = sweep_figure(summary.query("min_rate == 0"), x="user", metric="user_rates").data
    assert users.x == ("PU 0", "PU 1", "SU 0", "SU 1")
    assert users.y[3] == pytest.approx(rows.query("min_rate == 0")["su_rate_1"].mean())
    (trade,) = sweep_figure(summary, x="pu_rate", metric="su_rate").data
    means = rows.groupby("min_rate")[["pu_rate", "su_rate"]].mean()
    np.testing.assert_allclose([trade.x, trade.y], means.T)


def test_a_column_of_ones_own_as_the_axis(table):
    x = "Floor <i>$"
    table = table.assign(**{x: -table["min_rate"]})
    summary = summarize(table)
    added = summarize(table.drop(columns=x)).assign(**{x: lambda s: -s["min_rate"]})
    for figure in (
        sweep_figure(summary, x=x, metric="pu_rate"),
        sweep_figure(added, x=x, metric="pu_rate"),
        gain_figure(paired_gains(table), x=x, metric="pu_rate"),
        comparison_view(table, x=x, metrics=["pu_rate"])[-1],
    ):
        assert list(figure["data"][-1]["x"]) == [-16, 0]
        assert figure["layout"]["xaxis"]["title"]["text"] == "Floor &lt;i&gt;&#36;"
    with pytest.raises(ValueError, match="one value at each point"):
        comparison_view(table, x="su_rate")


@pytest.mark.parametrize("metric", ["outage", "primary_power_w"])
def test_a_comparison_gives_shares_and_costs_their_own_means_and_intervals(table, metric):
    # A cost that differs between drops, so that a paired mean would not be the scheme's own.
    table = table.assign(primary_power_w=table["pu_rate"])
    panel = comparison_view(table, x="min_rate", metrics=["su_rate", metric])[-1]
    rows = summarize(table, metrics=metric).query("scheme == 'direct-only'")
    band, line, *_ = (t for t in panel["data"] if t["legendgroup"] == "direct-only")
    assert line["y"] == pytest.approx(rows["mean"].tolist())
    assert band["y"] == pytest.approx([*rows["high"], *rows["low"].clip(lower=0)[::-1]])


@pytest.mark.parametrize(
    ("goals", "title"),
    [
        (["sum-rate"], "Weighted sum"),
        (["max-min"], "Lowest rate"),
        (["max-min", "sum-rate"], "Obj"),
    ],
)
def test_the_objectives_title_follows_the_goal(table, goals, title):
    joined = pd.concat(table.assign(goal=goal) for goal in goals)
    figure = sweep_figure(
        summarize(joined, by=["goal", "min_rate"]), x="min_rate", metric="objective"
    )
    assert figure.layout.yaxis.title.text.startswith(title)


def test_a_model_of_the_channels_follows_the_sweep():
    def flat(scenario, seed):
        drawn = scenario.draw(seed=seed).channels
        return dataclasses.replace(drawn, feeder=np.full(4, drawn.feeder.mean()))

    table = study(sweep={"normalized_distance": [0.2, 0.9]}, channels=flat, n_drops=2, seed=3)
    for row in table.itertuples():
        scenario = SMALL.replace(normalized_distance=row.normalized_distance)
        problem = ccrnoma.Problem(flat(scenario, row.seed), min_rate=0)
        assert row.objective == ccrnoma.solve(problem).objective
    assert table["changed_settings"][0].endswith("channels=flat")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"metrics": ["jain"]}, "choose from .*jain_index"),
        ({"metrics": 3}, "unknown metric '3': choose from"),
        ({"metrics": [lambda s: 1]}, "under a name"),
        ({"metrics": {"objective": len}}, "not yet a column"),
        ({"metrics": {"pu_rate_7": len}}, "not yet a column"),
        ({"metrics": {"m": lambda: 1}}, "must take a Solution"),
        ({"metrics": {"m": lambda s: s.pu_rates}}, "one number"),
        ({"metrics": {"m": lambda s: s.rates}}, "'m' failed on .*'exact'.* seed 0: AttributeError"),
        ({"channels": [HAND]}, "use drops"),
        ({"channels": lambda scenario, seed: HAND}, "n_subcarriers=4, n_pus=2, n_sus=2"),
        ({"channels": lambda scenario, seed: scenario.draw()}, "must return a Channels"),
        ({"channels": lambda s, _: s.draw(seed=next(COUNT)).channels}, "two"),
        ({"channels": len, "drops": [HAND]}, "not both"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(ValueError, match=message):
        study(**keywords)


def test_a_metric_that_was_not_asked_for_says_how_to_get_it():
    with pytest.raises(ValueError, match=r"run_study\(metrics=\['user_rates'\]\)"):
        summarize(study(), metrics="user_rates")
