"""The stress run counts as agreement only what a reference has shown."""

import math

import numpy as np
import pytest
from scipy.optimize import OptimizeResult

from benchmarks import references, stress
from benchmarks.references import ScipResult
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
    return stress.compare(solve(problem), stress.ask(reference, problem))


@pytest.mark.parametrize("problem", [FEASIBLE, INFEASIBLE])
@pytest.mark.parametrize("reference", ["SCIP", "enumeration"])
def test_a_working_reference_agrees(reference, problem):
    assert verdict(reference, problem) == "agrees"


@pytest.mark.parametrize("problem", [FEASIBLE, INFEASIBLE])
@pytest.mark.parametrize("scip", [crash, ending("time-out"), ending("optimal", OVERSPENT)])
def test_a_failure_of_scip_is_no_agreement(monkeypatch, scip, problem):
    monkeypatch.setattr(stress, "scip", scip)
    assert verdict("SCIP", problem) == "reference failed"


@pytest.mark.parametrize("problem", [FEASIBLE, INFEASIBLE])
def test_a_failure_of_slsqp_is_no_agreement(monkeypatch, problem):
    def give_up(_, start, **__):
        return OptimizeResult(x=np.zeros_like(start), success=False)

    monkeypatch.setattr(references, "minimize", give_up)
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
