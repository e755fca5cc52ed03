"""The stress run counts as agreement only what a reference has shown."""

import dataclasses
import json
import math
from types import SimpleNamespace

import clarabel
import numpy as np
import pytest

from benchmarks import cases, stress
from benchmarks.enumeration import enumerate_modes
from benchmarks.planted import plant, plant_max_min
from benchmarks.recording import save_section, sections_in
from benchmarks.references import ScipResult, scip
from ccrnoma import Allocation, Channels, Problem, solve

# One direct link that carries exactly 1 bit/s/Hz.
ONE_BIT = Problem(Channels(direct=[[0.1]], feeder=[0], relay_pu=[[0]], relay_su=[[0]]))
FEASIBLE, INFEASIBLE = ONE_BIT.replace(min_rate=0.999), ONE_BIT.replace(min_rate=1.001)
OVERSPENT = Allocation(
    pu=[0],
    su=[-1],
    relayed=[False],
    primary_power_w=[20],
    relay_pu_power_w=[0],
    relay_su_power_w=[0],
)


def crash(*_, **__):
    raise Exception("SCIP: error in LP solver!")


def ending(status, allocation=None):
    return lambda *_, **__: ScipResult(status, None, None, 1.0, allocation)


def verdict(reference, problem):
    return stress.compare(solve(problem), cases.ask(reference, problem))


@pytest.mark.parametrize("problem", [FEASIBLE, INFEASIBLE])
@pytest.mark.parametrize("reference", ["SCIP", "enumeration"])
def test_a_working_reference_agrees(reference, problem):
    assert verdict(reference, problem) == "agrees"


@pytest.mark.parametrize("problem", [FEASIBLE, INFEASIBLE])
@pytest.mark.parametrize("scip", [crash, ending("time-out"), ending("optimal", OVERSPENT)])
def test_a_failure_of_scip_is_no_agreement(monkeypatch, scip, problem):
    monkeypatch.setattr(cases, "scip", scip)
    assert verdict("SCIP", problem) == "reference failed"


def test_a_failure_of_clarabel_is_no_agreement(monkeypatch):
    def give_up(_, costs, *__):
        result = SimpleNamespace(status=clarabel.SolverStatus.NumericalError, x=np.nan * costs)
        return SimpleNamespace(solve=lambda: result)

    # Each link could carry its floor with the whole budget, so only a convex program can tell.
    gains = np.full((2, 1), 0.1)
    channels = Channels(direct=gains, feeder=[0, 0], relay_pu=gains, relay_su=np.empty((2, 0)))
    problem = Problem(channels, min_rate=1.5)
    assert verdict("enumeration", problem) == "agrees"
    monkeypatch.setattr(clarabel, "DefaultSolver", give_up)
    assert verdict("enumeration", problem) == "reference failed"


@pytest.mark.parametrize(
    ("problem", "reached", "expected"),
    [
        (INFEASIBLE, 0.0, "WRONG"),
        (FEASIBLE, 2.00001, "WRONG"),
        (FEASIBLE, 1.99, "reference found less"),
        (FEASIBLE, -math.inf, "reference found less"),
    ],
)
def test_a_disagreement_is_named(problem, reached, expected):
    assert stress.compare(solve(problem), reached) == expected


def test_an_open_gap_is_no_agreement_but_can_be_wrong():
    unproven = dataclasses.replace(solve(FEASIBLE), status="feasible")
    assert stress.compare(unproven, 2.0) == "open"
    assert stress.compare(unproven, 2.00001) == "WRONG"


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class LaterProblem(Problem):
    peak_power_w: float = math.inf


@pytest.mark.parametrize(
    ("reference", "setting"),
    [
        (scip, {"peak_power_w": 1}),
        (scip, {"oma": True}),
        (lambda problem: scip(problem, drop_dominated=True), {"su_min_rate": 1}),
        (lambda problem: scip(problem, drop_dominated=True), {"goal": "max-min"}),
        (enumerate_modes, {"peak_power_w": 1}),
        (enumerate_modes, {"sic": False}),
        (enumerate_modes, {"sic_residual": 0.1}),
        (lambda problem: plant(problem, np.full(2, 2), np.ones(2)), {"peak_power_w": 1}),
        (lambda problem: plant_max_min(problem, np.ones(2), np.ones(2)), {"peak_power_w": 1}),
    ],
)
def test_a_reference_refuses_by_name_what_it_does_not_know(reference, setting):
    (name,) = setting
    with pytest.raises(ValueError, match=f"does not know {name}:"):
        reference(LaterProblem(ONE_BIT.channels, **setting))


@pytest.mark.parametrize("reference", ["SCIP", "enumeration"])
def test_a_reference_keeps_the_weaker_su(reference):
    # Its floor gives it the only subcarrier: ½ log2(1 + 10 × 1.5) = 2.
    channels = Channels(direct=[[0]], feeder=[0], relay_pu=[[0]], relay_su=[[100, 1.5]])
    problem = Problem(channels, min_rate=0, su_min_rate=[0, 1])
    assert cases.ask(reference, problem) == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("regime", range(len(cases.EXTENDED_REGIMES)))
def test_a_sample_of_the_extended_run(regime):
    run = stress.RUNS["extended"]
    period = sum(run.shares.values())
    first_of_each_kind = np.cumsum([0, *run.shares.values()])[:-1]
    seeds = dict(zip(run.shares, (regime * period + first_of_each_kind).tolist(), strict=True))
    by_scip = [seeds.pop(kind) for kind in run.shares if kind.reference == "SCIP"]
    checks = [stress.check(seed, "extended") for seed in seeds.values()]
    assert [check.kind for check in checks] == list(seeds)
    comparisons = [check.comparison for check in checks]
    assert "WRONG" not in comparisons
    assert comparisons.count("agrees") >= len(checks) - 1
    # SCIP is slow, and whether it ends in time depends on the machine.
    assert stress.check(by_scip[regime % len(by_scip)], "extended").comparison != "WRONG"


def test_saving_a_section_keeps_the_others(tmp_path):
    path = tmp_path / "results.json"
    for name, section in (("a", {"n": 1}), ("b", {"met": np.True_}), ("a", {"n": 2})):
        save_section(path, name, section)
    assert sections_in(path) == {"a": {"n": 2}, "b": {"met": True}}

    path.write_text(other := json.dumps({"format_version": 99}))
    with pytest.raises(SystemExit, match="version 2"):
        save_section(path, "a", {})
    assert path.read_text() == other
