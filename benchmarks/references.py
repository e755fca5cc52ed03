"""The optimum by SCIP, a general solver for mixed-integer nonlinear problems."""

import math
from typing import NamedTuple

import numpy as np
import pyscipopt

from benchmarks.reference_model import (
    Mode,
    allocation_near,
    earnings_of,
    leakage,
    modes_of,
    of_all_users,
    refuse_unknown,
)
from ccrnoma import Allocation, Problem

_STATUSES = {"gaplimit": "optimal", "timelimit": "time-out"}


class ScipResult(NamedTuple):
    status: str
    objective: float | None
    gap: float | None
    solve_time_s: float
    allocation: Allocation | None


def scip(
    problem: Problem,
    *,
    gap: float = 1e-7,
    time_limit_s: float = 60,
    cpu_clock: bool = False,
    margin: float = 0.0,
    tolerance: float = 1e-6,
    drop_dominated: bool = False,
    per_watt: float = 0.0,
) -> ScipResult:
    """With perfect SIC, on the form that is convex in the rates; otherwise on the powers.

    ``margin`` raises the floors, so that SCIP's tolerance leaves a feasible point.
    ``drop_dominated`` is for timings only, and for the paper's problem only: it gives SCIP the
    exact method's own shortcut, so the result is no longer an independent check of it.
    ``per_watt`` is charged for the radiated power.
    """
    beyond_the_paper = ("su_min_rate", "sic_residual", "goal") if drop_dominated else ()
    refuse_unknown(problem, "SCIP", also=("oma", *beyond_the_paper))
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/gap": gap, "limits/time": time_limit_s, "numerics/feastol": tolerance})
    model.setParam("timing/clocktype", 1 if cpu_clock else 2)
    (weights, charges), floors = earnings_of(problem, per_watt), of_all_users(problem)[1]
    user_rates = [pyscipopt.Expr() for _ in floors]
    primary, secondary, subcarriers, charged = [], [], [], pyscipopt.Expr()
    for n in range(problem.channels.n_subcarriers):
        choices, modes = [], modes_of(problem, n)
        for mode in _without_dominated(problem, modes) if drop_dominated else modes:
            used = model.addVar(vtype="B")
            pu_rate, su_rate = (model.addVar(ub=most) for most in mode.max_rates)
            model.addCons(pu_rate <= mode.max_rates[0] * used)
            model.addCons(su_rate <= mode.max_rates[1] * used)
            q, p = _powers(model, mode, pu_rate, su_rate, leakage(problem))
            charged += charges[0] * (2 - mode.relayed) * q + charges[1] * p
            primary.append(q)
            secondary.append(p)
            user_rates[mode.pu] += pu_rate
            if mode.su >= 0:
                user_rates[problem.channels.n_pus + mode.su] += su_rate
            choices.append((mode, used, pu_rate, su_rate))
        model.addCons(pyscipopt.quicksum(choice[1] for choice in choices) <= 1)
        subcarriers.append(choices)
    for rate, floor in zip(user_rates, floors, strict=True):
        model.addCons(rate >= floor * (1 + margin))
    model.addCons(pyscipopt.quicksum(primary) <= 1)
    model.addCons(pyscipopt.quicksum(secondary) <= 1)
    if problem.goal == "max-min":
        objective = model.addVar()
        for rate in user_rates:
            model.addCons(objective <= rate)
    else:
        objective = pyscipopt.quicksum(r * w for r, w in zip(user_rates, weights, strict=True))
    model.setObjective(objective - charged, "maximize")
    model.optimize()

    status = _STATUSES.get(model.getStatus(), model.getStatus())
    if not model.getNSols():
        return ScipResult(status, None, None, model.getSolvingTime(), None)
    chosen = [max(choices, key=lambda c: model.getVal(c[1])) for choices in subcarriers]
    rates = np.array([[model.getVal(c[i]) for c in chosen] for i in (2, 3)])
    allocation = allocation_near(problem, [c[0] for c in chosen], rates)
    return ScipResult(status, model.getObjVal(), model.getGap(), model.getSolvingTime(), allocation)


def _without_dominated(problem: Problem, modes: list[Mode]) -> list[Mode]:
    """Where the SUs weigh the same, each PU keeps only the strongest of its partners."""
    if len(set(problem.su_weight)) > 1:
        return modes
    pairs = sorted((mode for mode in modes if mode.su >= 0), key=lambda mode: mode.su_snr)
    strongest = {mode.pu: mode for mode in pairs}
    return [mode for mode in modes if mode.su < 0 or mode == strongest[mode.pu]]


def _powers(
    model: pyscipopt.Model,
    mode: Mode,
    pu_rate: pyscipopt.Variable,
    su_rate: pyscipopt.Variable,
    leak: float,
) -> tuple[pyscipopt.Variable, pyscipopt.Variable]:
    """The mode's shares of the two budgets."""

    def cost(rate: pyscipopt.Expr, factor: float) -> pyscipopt.Expr:
        # factor × SINR, with the factor inside the exponent to keep the numbers near 1
        return pyscipopt.exp(mode.nats_per_bit * rate + math.log(factor)) - factor if factor else 0

    f, h, g = mode.inverse_snrs
    q, p = model.addVar(ub=1), model.addVar(ub=float(mode.relayed))
    model.addCons(cost(pu_rate, f) <= q)
    if not (h and g):
        model.addCons(cost(pu_rate, h) + cost(su_rate, g) <= p)
    elif not leak:
        model.addCons(cost(pu_rate + su_rate, g) + cost(pu_rate, max(h - g, 0)) <= p)
    else:
        p_pu, p_su = model.addVar(ub=1), model.addVar(ub=1)
        model.addCons(cost(pu_rate, 1) * (p_su + h) <= p_pu)
        model.addCons(cost(su_rate, 1) * (leak * p_pu + g) <= p_su)
        model.addCons(p_pu + p_su <= p)
    return q, p
