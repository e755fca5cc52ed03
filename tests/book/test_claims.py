"""The verdict rule, the scorecard's estimates and the search over readings."""

import itertools
import math
import re

import numpy as np
import pandas as pd
import pytest

from ccrnoma import Scenario, run_study, solve
from ccrnoma.study import paired_gains
from ccrnoma.study.summaries import UNSOLVED
from ccrnoma_book import words
from ccrnoma_book.claims import findings, paper, readings, scorecard, views
from ccrnoma_book.claims.evidence import Evidence, change, quoted_gains
from ccrnoma_book.claims.rule import (
    AT_LIMIT,
    FAILS,
    HOLDS,
    TRIVIAL,
    UNDECIDED,
    Check,
    Estimate,
    deciding,
)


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
        (0.996, 1.005, AT_LIMIT),
        (1.999, 2.001, AT_LIMIT),
        (0.994, 1.005, UNDECIDED),
    ],
)
def test_verdict_depends_on_the_whole_interval(low, high, verdict):
    assert Check("", Estimate((low + high) / 2, low, high), 1, 2).verdict == verdict


def test_a_claim_is_as_good_as_its_worst_check():
    holds, fails, undecided = (Check("", Estimate(x, x - 1, x + 1), 0) for x in (5, -5, 0))
    assert deciding([holds, undecided, fails]) is fails
    assert deciding([holds, undecided]) is undecided
    assert deciding([holds, holds]).verdict == HOLDS
    at_limit = Check("", Estimate(0, -0.001, 0.001), 0)
    assert deciding([holds, at_limit]) is at_limit
    assert deciding([at_limit, undecided]) is undecided


@pytest.mark.parametrize(
    ("first", "is_looked_at_again"),
    [
        ([(0, -1, 1), (5, 4, 6)], True),
        ([(0, -1, 1), (-5, -6, -4)], False),  # it has failed already
        ([(0, math.nan, math.nan), (5, 4, 6)], False),
        ([(0, -0.001, 0.001), (5, 4, 6)], False),
    ],
)
def test_only_the_open_checks_of_an_undecided_claim_get_a_second_look(first, is_looked_at_again):
    evidence, looks = Evidence(Scenario(), n_drops=20, seed=3), []

    def checks(e):
        looks.append((e.seed, e.n_drops))
        return (Check("a", Estimate(*x), 0) for x in (first if e is evidence else [(0, -2, 2)] * 2))

    found = scorecard.Claim("", "", "", checks).settled(evidence)
    assert looks == [(3, 20), (4, 200)][: 1 + is_looked_at_again]
    assert [c.what for c in found] == ["a, on 200 fresh drops" if is_looked_at_again else "a", "a"]
    assert found[1].estimate == first[1]


def test_a_value_that_holds_keeps_its_own_sign_in_a_claim_that_fails(monkeypatch):
    shown = []
    monkeypatch.setattr(views, "publish", shown.append)
    ours, theirs, third = (Check("", Estimate(x, x - 0.1, x + 0.1), 0) for x in (1, -0.3, 0))
    card = {"users": {"floor": {"a": [ours, theirs, third], "b": [ours, ours, third]}}}
    views.verdict_table(views.claim_rows(card), caption="")
    views.verdict_table(views.check_rows(card), caption="")
    claim, checks = (re.sub(r"<[^>]+>|&nbsp;", " ", bundle["text/html"]) for bundle in shown)
    assert re.search(r"✗ fails +✓ \+100%.*✗ −30.0%", claim)
    assert views.marked(ours).startswith("✓\u00a0+100%")
    assert re.findall("not needed|undecided", checks) == ["not needed", "undecided"]


@pytest.mark.parametrize("preset", paper.PRESETS)
def test_polyblock_is_judged_on_drops_that_need_the_relay(preset):
    table = Evidence(Scenario.preset(preset), n_drops=2, n_slow_drops=3).polyblock_small
    relayed, objective = (
        table.pivot(index="drop", columns="scheme", values=name).fillna(0)
        for name in ("n_relayed", "objective")
    )
    assert len(relayed) == 3 and (relayed[["exact", "polyblock"]] > 0).all(axis=None)
    assert (objective["direct-only"] < 0.99 * objective["exact"]).all()


def test_a_check_that_no_relay_passes_too_is_trivial():
    near, far = Estimate(1.0, 0.99, 1.01), Estimate(0.5, 0.4, 0.6)
    trivial, holds, fails = (
        Check("", ours, 0.98, 1.02, "share", direct_only)
        for ours, direct_only in ((near, near), (near, far), (far, near))
    )
    assert [c.verdict for c in (trivial, holds, fails)] == [TRIVIAL, HOLDS, FAILS]
    assert deciding([trivial, trivial]).verdict == TRIVIAL
    assert deciding([trivial, holds]).verdict == HOLDS


def test_a_false_statement_fails_the_books_run_and_is_left_out_of_another(monkeypatch):
    shown = []
    monkeypatch.setattr(words, "prose", shown.append)
    with pytest.raises(AssertionError, match="It falls"):
        words.state(False, "It falls.")
    words.state(False, "It falls.", required=False)
    words.state(True, "It rises.")
    assert "falls" not in shown[0] and shown[1:] == ["It rises."]


def test_estimates_read_well():
    assert Estimate(0.997, 0.9951, 1.0004).text("share") == "99.7% (99.5 to 100.0)"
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


@pytest.mark.parametrize(("n_drops", "verdict"), [(2, UNDECIDED), (9, UNDECIDED), (10, HOLDS)])
@pytest.mark.parametrize("the_rest", ["absent", "infeasible", "zero"])
def test_too_few_telling_drops_give_no_verdict_though_they_agree(the_rest, n_drops, verdict):
    table = made_up_study([100, 150])
    rest = table["drop"] >= n_drops
    table = {
        "absent": table[~rest],
        "infeasible": table.assign(
            drop_infeasible=rest,
            status=table["status"].mask(rest, "infeasible"),
            pu_rate=table["pu_rate"].mask(rest),
        ),
        "zero": table.assign(pu_rate=table["pu_rate"] * ~rest),
    }[the_rest]
    (check,) = scorecard.trend(table, "pu_rate", "n_pus", scorecard.RISES)
    assert (check.estimate.value, check.verdict) == (pytest.approx(0.5), verdict)


@pytest.mark.parametrize("unsolved", UNSOLVED)
def test_the_quoted_gains_treat_unsolved_drops_as_a_study_does(unsolved):
    scenario = Scenario.preset("weak-direct", n_subcarriers=6, min_rate=8)
    table = run_study(scenario, n_drops=40, n_jobs=1, progress=False)
    assert table.groupby("scheme")["objective"].count().nunique() > 1
    usual = paired_gains(table, unsolved=unsolved).set_index(["metric", "baseline"])
    for key, gain in quoted_gains(table, unsolved).items():
        assert gain == pytest.approx(tuple(usual.loc[key, ["gain", "low", "high"]]))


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

    _, check, _ = scorecard.CLAIMS["total"]["total_rate faster"].checks(evidence)
    at_first = mean_rates(evidence.at_fig4.replace(n_pus=1, n_sus=1), "exact").sum()
    assert check.estimate.value * at_first == pytest.approx(lead(6) - lead(1), abs=0.02)


@pytest.fixture(scope="module")
def drops():
    """Each drop's measures from a plain solve, with no study in between."""
    known = {}
    options = {
        "sca-paper": {"method": "sca", "variant": "paper"},
        "no-sic": {"method": "no-sic", "max_nodes": 200},
    }

    def measure(scenario, scheme, seed):
        seeded = {"seed": seed} if scheme == "random-pairing" else {}
        how = options.get(scheme, {"method": scheme}) | seeded
        solution = solve(scenario.draw(seed=seed), time_limit_s=None, **how)
        rates, a = np.r_[solution.pu_rates, solution.su_rates], solution.allocation
        return {
            "objective": solution.objective,
            "pu_rate": solution.pu_rates.mean(),
            "su_rate": solution.su_rates.mean(),
            "total_rate": rates.sum(),
            "rate_per_user": rates.mean(),
            "n_relayed": a.relayed.sum(),
            "n_assisted": np.unique(a.pu[a.relay_pu_power_w > 0]).size,
            "relay_pu_power_w": a.relay_pu_power_w.sum(),
        }

    def drops(metric, scheme="exact", *, at=0.55, k=3, n_drops=6, preset="weak-direct", **more):
        settings = {"n_subcarriers": 8, "normalized_distance": at, "n_pus": k, "n_sus": k} | more
        key = Scenario.preset(preset, **settings), scheme, n_drops
        if key not in known:
            known[key] = pd.DataFrame(measure(*key[:2], seed) for seed in range(n_drops))
        return known[key][metric].to_numpy()

    return drops


STUDENT_T = {2: 12.7062047, 6: 2.5705818}  # the 97.5% point, by the number of drops


def mean_and_interval(values):
    margin = STUDENT_T[len(values)] * np.std(values, ddof=1) / math.sqrt(len(values))
    return np.mean(values) + np.array([0, -margin, margin])


def gain_and_interval(before, after):
    """By the delta method: the gradient of a ratio of means, on both sides of their covariance."""
    ratio = after.mean() / before.mean()
    gradient = np.array([-ratio, 1]) / before.mean()
    variance = max(gradient @ np.cov(before, after) @ gradient, 0) / len(before)
    return ratio - 1 + STUDENT_T[len(before)] * math.sqrt(variance) * np.array([0, -1, 1])


def expected_checks(drops, gaps_left):
    """By claim, each check's value and interval, and the range that the claim asks of it."""
    inf, baselines = math.inf, ("no-sic", "random-pairing")
    ends_of_users, curves = (1, 6), ("pu_rate", "su_rate", "rate_per_user")

    def near(metric, scheme, allowed=0.02, **where):
        best, ours, direct = (
            drops(metric, name, n_drops=2, **where) for name in ("exact", scheme, "direct-only")
        )
        share = 1 + gain_and_interval(best, ours)
        return (*share, 1 - allowed, 1 + allowed, direct.mean() / best.mean())

    def close(scheme, metric):
        if metric == "rate_per_user":
            return [near(metric, scheme, at=0.6, k=k, min_rate=2) for k in (3, 1, 6)]
        return [near(metric, scheme, at=at) for at in (0.55, 0.15, 0.95)]

    def gain(metric, baseline, least=0.1, most=inf):
        return (*gain_and_interval(drops(metric, baseline), drops(metric)), least, most)

    def trend(points, rises):
        whole, step = ((0.01, inf), (-0.01, inf)) if rises else ((-inf, -0.01), (-inf, 0.01))
        steps = itertools.pairwise(points) if len(points) > 2 else ()
        checks = [(*gain_and_interval(points[0], points[-1]), *whole)]
        return checks + [(*gain_and_interval(*pair), *step) for pair in steps]

    def by_users(metric, scheme, counts=ends_of_users):
        return [drops(metric, scheme, at=0.6, k=k) for k in counts]

    quoted = {
        ("pu_rate", "no-sic"): 0.24,
        ("pu_rate", "random-pairing"): 0.87,
        ("su_rate", "no-sic"): 0.64,
        ("su_rate", "random-pairing"): 2.8,
    }
    expected = {
        "polyblock": [near("objective", "polyblock", 0.01, n_subcarriers=2, k=2)],
        **{f"sca {metric}": close("sca-paper", metric) for metric in curves},
        "tuned": [check for metric in curves for check in close("sca", metric)],
        "complexity": [(*np.maximum(mean_and_interval(gaps_left), 0), 0.01, inf)],
        "total": [gain("total_rate", "no-sic")],
        "all": [gain(*key) for key in quoted],
        "floor": [
            trend([drops("rate_per_user", s, at=0.6, k=6, min_rate=r) for r in (1, 2)], False)[0]
            for s in ("exact", *baselines)
        ],
    }
    for key, value in quoted.items():
        expected[" ".join(key)] = [gain(*key, 0.75 * value, 1.25 * value)]
    for metric in ("pu_rate", "su_rate", "n_assisted", "relay_pu_power_w"):
        distances = np.arange(15, 96, 10) / 100 if metric.endswith("rate") else (0.15, 0.95)
        expected[metric] = trend([drops(metric, at=at) for at in distances], metric == "su_rate")
    for metric in ("rate_per_user", "total_rate"):
        rises = trend(by_users(metric, "exact", (1, 2, 3, 4, 6)), True)
        theirs = [by_users(metric, scheme) for scheme in baselines]
        leads = [np.subtract(by_users(metric, "exact"), points) for points in theirs]
        at_first = by_users(metric, "exact")[0].mean()
        growths = [(*mean_and_interval((many - few) / at_first), 0.01, inf) for few, many in leads]
        expected[f"{metric} rises"] = rises + [trend(points, True)[0] for points in theirs]
        expected[f"{metric} faster"] = [rises[0], *growths]
        expected[f"{metric} marginal"] = [(*gain_and_interval(*theirs[1]), 0, 0.1)]
    return expected


def test_every_check_of_every_claim_matches_plain_solves(evidence, drops, monkeypatch):
    monkeypatch.setattr(words, "ENOUGH_DROPS", 2)  # so that these few drops have intervals
    monkeypatch.setattr(evidence, "fresh", None)
    card = {group: scorecard.score({"ours": evidence}, group) for group in scorecard.CLAIMS}
    rows = views.check_rows(card)
    claims = {key: claim for group in scorecard.CLAIMS.values() for key, claim in group.items()}
    # A race against the clock cannot be run again, so its gaps are taken as measured.
    expected = expected_checks(drops, evidence.polyblock_race["gap_left"])
    assert set(expected) == set(claims)
    checks = [(key, check) for key in claims for check in expected[key]]
    for row, (key, numbers) in zip(rows, checks, strict=True):
        (check,) = row.checks["ours"]
        assert row.text == claims[key].text
        found = (*check.estimate, check.least, check.most, *(check.direct_only or ())[:1])
        assert found == pytest.approx(numbers, rel=1e-6, abs=1e-6), (key, check.what)


def test_findings_quote_each_scenarios_own_numbers_with_their_signs(evidence, drops):
    def change_in(before, after):
        return Estimate(after.mean() / before.mean() - 1, math.nan, math.nan).text()

    both = ({"preset": "table-1"}, {"preset": "weak-direct"})
    gains = [change_in(drops("pu_rate", "no-sic", **p), drops("pu_rate", **p)) for p in both]
    relayed = [f"{drops('n_relayed', **p).mean():.1f}" for p in both]
    per_user, total = (
        change_in(*(drops(metric, at=0.6, k=k, **both[0]) for k in (1, 6)))
        for metric in ("rate_per_user", "total_rate")
    )
    shares = [
        drops("pu_rate", s, n_drops=2, **p).mean() / drops("pu_rate", n_drops=2, **p).mean()
        for p in both
        for s in ("sca-paper", "direct-only")
    ]
    assert gains[0] != gains[1] and relayed[0] != relayed[1]

    text = findings.summary(Evidence(Scenario(n_subcarriers=8), n_drops=6), evidence)
    assert f"we find {gains[0]}, and {gains[1]} with weak direct links" in text
    assert f"the optimum relays {relayed[0]} of 8" in text
    assert f"of our own, it relays {relayed[1]}." in text
    assert f"we find {per_user}, and {total} for the total" in text
    assert re.search(".*".join(f" {share:.1%}" for share in shares), text)


def test_miss_is_a_factor_in_the_throughput_ratios():
    quoted = np.array(list(paper.GAINS.values()))
    assert readings.miss(quoted) == 0
    assert readings.miss(1.1 * (1 + quoted) - 1) == pytest.approx(0.1)
    assert readings.miss((1 + quoted) / 1.1 - 1) == pytest.approx(0.1)
    assert readings.miss([1.21, 1, 1, 1] * (1 + quoted) - 1) == pytest.approx(0.1)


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
    assert len(first.drop_duplicates(readings.READING)) == 4 * math.prod(
        map(len, readings.AXES.values())
    )
    best = readings.nearest(table, 1).iloc[0]
    physics = best[list(readings.AXES)].to_dict()
    again = pd.DataFrame(readings.measure(physics, table.attrs["n_drops"][1], readings.SEEDS[1]))
    again = again.set_index(["pairing", "unsolved"]).loc[best["pairing"], best["unsolved"]]
    # The search stops at a gap of 1e-3, so a change of solver may move the gains a little.
    for name in readings.GAINS:
        assert 1 + again[name] == pytest.approx(1 + best[name], rel=0.03)
