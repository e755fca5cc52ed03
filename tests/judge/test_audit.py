import dataclasses
import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import ccrnoma
from ccrnoma import Allocation, Channels, Problem, audit, solve
from ccrnoma.solution import Outcome, certify
from tests.reference_cases import LINKS

GAINS = {
    "direct": [[7.0, 1.0], [1.0, 1.0], [1.0, 1.0]],
    "feeder": [1.0, 15.0, 1.0],
    "relay_pu": [[1.0, 1.0], [70.0, 1.0], [1.0, 1.0]],
    "relay_su": [[1.0], [63.0], [1.0]],
}
PROBLEM = Problem(Channels(**GAINS), primary_budget_w=2, secondary_budget_w=8)
# PU 0 directly at log2(8) = 3; PU 1 relayed at ½ log2(1 + 6/2) = 1; the SU at ½ log2(64) = 3.
GOOD = Allocation(
    pu=[0, 1, -1],
    su=[-1, 0, -1],
    relayed=[False, True, False],
    primary_power_w=[1, 1, 0],
    relay_pu_power_w=[0, 6, 0],
    relay_su_power_w=[0, 1, 0],
)


def changed(**fields):
    return dataclasses.replace(GOOD, **fields)


def test_rates_and_slack_match_a_calculation_by_hand():
    report = audit(PROBLEM, GOOD)
    assert report.ok
    assert report.pu_rates == pytest.approx([3, 1])
    assert report.su_rates == pytest.approx([3])
    assert report.objective == pytest.approx(11)
    zero = dict.fromkeys(["C2", "C4", "C5", "C6", "C7", "C8", "SIC"], 0)
    assert report.slack == pytest.approx({"C1": 1, "C3": 1, **zero})


@pytest.mark.parametrize(("residual", "sinr"), [(0, 63), (1 / 63, 9), (1, 63 / 379)])
def test_a_residual_reaches_only_the_su(residual, sinr):
    report = audit(PROBLEM.replace(sic_residual=residual), GOOD)
    assert report.pu_rates == pytest.approx([3, 1])
    assert report.su_rates == pytest.approx([0.5 * math.log2(1 + sinr)])


def test_a_residual_keeps_the_sic_condition_and_needs_sic():
    report = audit(PROBLEM.replace(sic_residual=1, min_rate=0), changed(pu=[1, 0, -1]))
    assert [violation[:3] for violation in report.violations] == ["SIC"]
    with pytest.raises(ValueError, match=r"sic_residual .* needs sic=True"):
        PROBLEM.replace(sic_residual=0.1, sic=False)


@pytest.mark.parametrize(("floor", "ok"), [(2, True), (3 + 2e-7, True), (3 + 4e-7, False)])
def test_an_su_floor_holds_to_the_tolerance(floor, ok):
    report = audit(PROBLEM.replace(su_min_rate=floor), GOOD)
    assert (report.ok, report.slack["su_min_rate"]) == (ok, pytest.approx(3 - floor))
    assert ok or str(report).startswith("su_min_rate: SU 0 gets 3 bit/s/Hz")


def test_max_min_is_the_lowest_rate_of_all_users_unweighted():
    problem = PROBLEM.replace(goal="max-min", pu_weight=5, su_weight=0)
    assert audit(problem, GOOD).objective == pytest.approx(1)
    assert audit(problem, changed(relay_su_power_w=[0, 1 / 63, 0])).objective == pytest.approx(0.5)
    assert audit(problem, changed(relay_su_power_w=[0, 0, 0])).objective == 0
    assert not audit(problem.replace(min_rate=2), GOOD).ok


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("share", "pu_rate", "su_rate"),
    [
        (0.25, math.log2(25) / 8, 3 * math.log2(85) / 8),
        (0, 0, 3),
        (1, math.log2(7) / 2, 0),
    ],
)
def test_under_oma_each_user_has_its_turn_and_hears_no_other(share, pu_rate, su_rate):
    problem = PROBLEM.replace(oma=True, min_rate=0, sic_residual=0.5)
    report = audit(problem, changed(pu_time_share=[0.5, share, 0.5]))
    assert [*report.pu_rates, *report.su_rates] == pytest.approx([3, pu_rate, su_rate])
    assert report.ok and report.slack["C3"] == 1  # the powers are averages over the half slot


def test_under_oma_any_allowed_pair_will_do_and_the_feeder_still_caps_the_rate():
    problem = PROBLEM.replace(oma=True, min_rate=0)
    swapped = changed(pu=[1, 0, -1], pu_time_share=[1, 0.5, 1])  # H = 70 > G = 63
    report = audit(problem, swapped)
    assert report.ok and report.pu_rates == pytest.approx([2, 1])
    assert not audit(problem.replace(allowed_pairs=[[False], [True]]), swapped).ok


def test_time_shares_and_oma_go_together():
    with pytest.raises(ValueError, match="needs a pu_time_share"):
        audit(PROBLEM.replace(oma=True), GOOD)
    with pytest.raises(ValueError, match="needs the problem with oma=True"):
        audit(PROBLEM, changed(pu_time_share=[1, 0.5, 1]))
    with pytest.raises(ValueError, match=r"pu_time_share\[1\] must be between 0 and 1"):
        changed(pu_time_share=[1, 1.5, 1])


def test_a_weak_feeder_caps_the_rate_and_is_no_violation():
    report = audit(PROBLEM.replace(min_rate=0), changed(primary_power_w=[1, 1 / 15, 0]))
    assert report.ok
    assert report.pu_rates[1] == pytest.approx(0.5)


def test_without_sic_the_su_hears_the_pu_and_any_pair_will_do():
    problem = PROBLEM.replace(sic=False, min_rate=0)
    assert audit(problem, GOOD).su_rates == pytest.approx([0.5 * math.log2(1 + 63 / 379)])
    assert audit(problem, changed(pu=[1, 0, -1])).ok


@pytest.mark.parametrize(
    ("label", "settings", "fields"),
    [
        ("C2", {"min_rate": [3, 1.000001]}, {}),
        ("C3", {"secondary_budget_w": 6.999993}, {}),
        ("C3", {"secondary_budget_w": 0}, {}),
        ("C4", {"primary_budget_w": 1.999998}, {}),
        ("C5", {}, {"su": [-1, -1, -1], "relay_su_power_w": [0, 0, 0]}),
        ("C5", {"relay_alone": True}, {"su": [-1, -1, -1]}),
        ("C6", {"min_rate": 0}, {"pu": [0, -1, -1]}),
        ("C7", {}, {"su": [0, 0, -1]}),
        ("C7", {}, {"relay_pu_power_w": [0.5, 6, 0]}),
        ("C8", {"primary_budget_w": 3}, {"primary_power_w": [1, 1, 1]}),
        ("SIC", {"min_rate": 0}, {"pu": [1, 0, -1]}),
        ("allowed_pairs", {"allowed_pairs": [[True], [False]]}, {}),
    ],
)
def test_each_fault_breaks_its_own_constraint_only(label, settings, fields):
    report = audit(PROBLEM.replace(**settings), changed(**fields))
    assert not report.ok
    assert [name for name, slack in report.slack.items() if slack < -1e-12] == [label]
    assert [text.split(":")[0] for text in report.violations] == [label]


def test_the_tolerance_is_relative():
    assert audit(PROBLEM.replace(primary_budget_w=2 - 1e-7, min_rate=[3 + 2e-7, 1]), GOOD).ok
    assert not audit(PROBLEM.replace(min_rate=[0, 1e-12]), changed(pu=[0, 0, -1])).ok


def test_no_solution_leaves_without_passing():
    def certified(*outcomes):
        return certify([PROBLEM] * len(outcomes), outcomes, method="", gap=0.1)

    with pytest.raises(RuntimeError, match="C4"):
        certified(Outcome(GOOD), Outcome(changed(primary_power_w=[2, 1, 0])), Outcome(GOOD))
    with pytest.raises(ValueError, match="primary_power_w"):
        certified(Outcome(GOOD._with(primary_power_w=np.array([1, np.nan, 0]))))
    with pytest.raises(RuntimeError, match="below its own objective"):
        certified(Outcome(GOOD, upper_bound=10))
    solutions = certified(Outcome(GOOD), Outcome(), Outcome(GOOD, 12.2), Outcome(GOOD, 12))
    assert [each.status for each in solutions] == ["feasible", "unknown", "feasible", "optimal"]


def test_import_is_light():
    heavy = "{'cvxpy', 'plotly', 'pandas', 'numba', 'scipy'}"
    code = f"import sys, ccrnoma; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("bad", [math.nan, math.inf, -1, 1j, "x", None])
def test_a_bad_gain_is_named(link, bad):
    values = np.array(GAINS[link], dtype=object)
    values.flat[-1] = bad
    with pytest.raises(ValueError, match=link):
        Channels(**{**GAINS, link: values.tolist()})


@pytest.mark.parametrize("dtype", ["Float64", "Float32", "Int64", "UInt8", object])
def test_pandas_nullable_numbers_are_numbers_unless_one_is_missing(dtype):
    frames = {link: pd.DataFrame(gains).astype(dtype) for link, gains in GAINS.items()}
    frames["feeder"] = frames["feeder"][0]
    assert Channels(**frames) == PROBLEM.channels
    allowed = pd.DataFrame([[True], [False]], dtype="boolean")
    assert PROBLEM.replace(allowed_pairs=allowed).allowed_pairs[0].tolist() == [[True], [False]]
    with pytest.raises(ValueError, match="direct must hold numbers only"):
        Channels(**frames | {"direct": frames["direct"].astype("string")})
    frames["direct"].iloc[1, 1] = pd.NA
    with pytest.raises(ValueError, match="direct has missing entries"):
        Channels(**frames)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("misshape", [lambda v: v[:2], lambda v: [v], lambda v: 1.0])
def test_a_wrong_shape_is_named(link, misshape):
    with pytest.raises(ValueError, match=link):
        Channels(**{**GAINS, link: misshape(GAINS[link])})


@pytest.mark.parametrize("field", [field.name for field in dataclasses.fields(Problem)] + ["rate"])
@pytest.mark.parametrize("bad", [math.nan, math.inf, -1, "1", [1, 2, 3]])
def test_a_bad_problem_setting_is_named(field, bad):
    with pytest.raises(ValueError, match=field):
        PROBLEM.replace(**{field: bad})


@pytest.mark.parametrize("field", [field.name for field in dataclasses.fields(Allocation)])
@pytest.mark.parametrize("bad", [[0, 0], [0, math.nan, 0], [0, -2, 0], [0, math.inf, 0]])
def test_a_bad_allocation_field_is_named(field, bad):
    with pytest.raises(ValueError, match=field):
        changed(**{field: bad})


def test_an_allocation_for_another_problem_is_refused():
    with pytest.raises(ValueError, match="su names user 1"):
        audit(PROBLEM, changed(su=[-1, 1, -1]))
    with pytest.raises(ValueError, match="covers 3 subcarriers"):
        audit(ccrnoma.Scenario().draw(), GOOD)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "exakt"},
        {"gap": -1},
        {"gap": math.nan},
        {"time_limit_s": -1},
        {"max_nodes": 0},
        {"variant": "paper"},
        {"seed": 1},
        {"pairing": "any", "method": "random-pairing"},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        solve(PROBLEM, **options)
