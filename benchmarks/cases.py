"""Seeded problems beyond the paper, each with what a reference reaches on it.

No solver of the package takes part, not even in finding the edge of feasibility.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from benchmarks.enumeration import enumerate_modes
from benchmarks.planted import Offer, earnings_curve, plant, plant_energy, plant_max_min
from benchmarks.random_problems import REGIMES, drawn_problem
from benchmarks.reference_model import earnings_of, modes_of, of_all_users, with_floors
from benchmarks.references import scip
from ccrnoma import Allocation, Channels, Problem, audit
from ccrnoma.model.checks import Floats

EXTENDED_REGIMES = (*REGIMES, "tiny floors")
ENERGY_GOALS = ("energy-efficiency", "min-power")
SCIP_CPU_S = 0.5  # it finds its best point early, and spends the rest on the proof


class Kind(NamedTuple):
    """``access`` is "SIC", "no SIC", "residual", "middle peaks" (of a residual) or "OMA"."""

    reference: str
    access: str
    goal: str
    max_subcarriers: int
    max_users: int


class Case(NamedTuple):
    """``reached`` is −inf if the reference shows infeasibility, and None if it fails."""

    problem: Problem
    reached: float | None


def ask(reference: str, problem: Problem, *, scip_cpu_s: float = SCIP_CPU_S) -> float | None:
    """What a reference reaches. Only a point that passes the audit counts."""
    allocation, infeasible = _answer(reference, problem, scip_cpu_s)
    return -math.inf if infeasible else _audited(problem, allocation)


def extended_case(seed: int, regime: str, kind: Kind) -> Case:
    rng = np.random.default_rng([seed, EXTENDED_REGIMES.index(regime), 1])
    if kind.access == "middle peaks":
        problem, allocation = middle_peaks(rng, int(rng.integers(1, kind.max_subcarriers + 1)))
        return Case(problem, _audited(problem, allocation))
    for _ in range(3):  # an optimum of 0, common under max-min, tests little
        if (case := _drawn_case(rng, regime, kind)).reached != 0:
            break
    return case


def _drawn_case(rng: np.random.Generator, regime: str, kind: Kind) -> Case:
    problem = _template(rng, regime, kind)
    if kind.reference == "planted":
        return _planted_case(rng, regime, problem)
    if regime == "edge":
        return _case_at_the_edge(rng, kind.reference, problem)
    floors = of_all_users(problem)[1] * _fair_shares(problem) * rng.random() ** 2
    problem = with_floors(problem, _some_tiny(rng, floors) if regime == "tiny floors" else floors)
    return Case(problem, ask(kind.reference, problem))


def middle_peaks(rng: np.random.Generator, n_subcarriers: int) -> tuple[Problem, Allocation]:
    """A planted pair whose earnings have three peaks on each subcarrier, the middle one highest.

    That is rare, so subcarriers are drawn where it happens, and kept only if it does.
    """
    gains: list[Floats] = []
    while len(gains) < n_subcarriers:
        if gains:
            f, h, g = gains[0] * rng.uniform(0.97, 1.03, 3)
        else:
            residual, pu_weight = 10 ** rng.uniform(-7, -3.5), rng.uniform(1.15, 1.4)
            h = 10 ** rng.uniform(-0.4, 0) / residual
            f, g = h * 10 ** rng.uniform([1, 0.6], [3, 1.5])
        curve = earnings_curve(Offer(pu_weight, 1.0, f, h, g, residual, False))[1]
        slopes = np.sign(np.diff(curve, prepend=-np.inf, append=-np.inf))
        peaks = np.flatnonzero(np.diff(slopes) < 0)
        if len(peaks) == 3 and peaks[1] == curve.argmax():
            gains.append(np.array([f, h, g]))
    per_watt = 10 ** rng.uniform(-1, 1, 2)
    feeder, h, g = (np.array(gains) * per_watt[[0, 1, 1]] * math.log(4)).T
    channels = Channels(
        direct=0 * h[:, None], feeder=feeder, relay_pu=h[:, None], relay_su=g[:, None]
    )
    # Half of the time a floor makes up part of the PU's pay.
    weight = pu_weight * rng.choice([1, rng.random()])
    template = Problem(channels, sic_residual=residual).replace(pu_weight=weight, min_rate=0)
    return plant(template, np.array([pu_weight, 1]), per_watt)


def _answer(
    reference: str, problem: Problem, scip_cpu_s: float = SCIP_CPU_S
) -> tuple[Allocation | None, bool]:
    if problem.goal not in ENERGY_GOALS:
        return _one_answer(reference, problem, scip_cpu_s, 0.0)
    best, best_objective, asked = None, -math.inf, problem
    for _ in range(12):
        if problem.goal == "min-power":
            per_watt = 1 / (asked.primary_budget_w + asked.secondary_budget_w or 1)
        else:  # Dinkelbach's iteration
            per_watt = max(best_objective, 0)
        allocation, infeasible = _one_answer(reference, asked, scip_cpu_s / 4, per_watt)
        if (objective := _audited(problem, allocation)) is None:
            return best, infeasible and best is None
        gain = objective - best_objective
        if gain > 0:
            best, best_objective = allocation, objective
        if gain <= 1e-5 * abs(objective):
            break
        if problem.goal == "min-power":  # budgets near the answer give it more digits
            most_w = 4 * (-objective - problem.circuit_power_w)
            if most_w > 0.1 * (asked.primary_budget_w + asked.secondary_budget_w):
                break
            budgets = ("primary_budget_w", "secondary_budget_w")
            asked = problem.replace(**{name: min(vars(problem)[name], most_w) for name in budgets})
    return best, False


def _one_answer(
    reference: str, problem: Problem, cpu_s: float, per_watt: float
) -> tuple[Allocation | None, bool]:
    if reference == "enumeration":
        return enumerate_modes(problem, per_watt)
    exacting: dict[str, Any] = {"gap": 1e-6, "margin": 1e-6, "tolerance": 1e-7}
    try:
        result = scip(problem, **exacting, time_limit_s=cpu_s, cpu_clock=True, per_watt=per_watt)
    except ValueError:
        raise
    except Exception:  # PySCIPOpt raises nothing narrower for its numerical troubles
        return None, False
    return result.allocation, result.status == "infeasible"


def _audited(problem: Problem, allocation: Allocation | None) -> float | None:
    report = None if allocation is None else audit(problem, allocation)
    return report.objective if report and report.ok else None


def _template(rng: np.random.Generator, regime: str, kind: Kind) -> Problem:
    """Its floors only say which users have one, and in what proportions."""
    k, j = rng.integers(1, kind.max_users + 1, 2).tolist()
    # With fewer subcarriers than users, most problems would be infeasible or worth nothing.
    fewest = 1 if rng.random() < 0.1 else min(max(k, j), kind.max_subcarriers)
    n = round(fewest * (kind.max_subcarriers / fewest) ** rng.random())
    if kind.goal == "max-min" and rng.random() < 0.03:
        j = 0
    seed = int(rng.integers(2**31))
    problem = drawn_problem(rng, seed, regime, (n, k, j))
    residual = rng.choice([10 ** rng.uniform(-8, 0), rng.random(), 1], p=[0.8, 0.15, 0.05])
    access = {
        "SIC": {},
        "no SIC": {"sic": False},
        "residual": {"sic_residual": residual},
        "OMA": {"oma": True} | [{}, {}, {"sic": False}, {"sic_residual": residual}][seed % 4],
    }[kind.access]
    su_floors = rng.uniform(0.2, 1, j) * (rng.random(j) < 0.6)
    if kind.access in ("SIC", "no SIC") and kind.goal == "sum-rate":
        su_floors[rng.integers(j)] = 1  # or it would be the paper's problem
    elif rng.random() < 0.3:
        su_floors[:] = 0
    if kind.goal in ENERGY_GOALS:
        has_circuit = kind.goal == "energy-efficiency" or rng.random() < 0.3
        problem = problem.replace(circuit_power_w=has_circuit * 10 ** rng.uniform(-4, 2))
    return problem.replace(**access, su_min_rate=su_floors, goal=kind.goal)


def _fair_shares(problem: Problem) -> Floats:
    """Roughly each user's rate, if the users of a side took turns to have everything."""
    n_pus, n_sus = problem.channels.n_pus, problem.channels.n_sus
    best = np.zeros((problem.channels.n_subcarriers, n_pus + n_sus))
    for n, row in enumerate(best):
        for mode in modes_of(problem, n):
            for user, rate in zip((mode.pu, n_pus + mode.su), mode.max_rates, strict=True):
                row[user] = max(row[user], rate)
    return best.sum(axis=0) / np.repeat([n_pus, n_sus], [n_pus, n_sus])


def _some_tiny(rng: np.random.Generator, floors: Floats) -> Floats:
    tiny = 10 ** rng.uniform(-14, -5, len(floors))
    return np.where((floors > 0) & (rng.random(len(floors)) < 0.7), tiny, floors)


def _case_at_the_edge(rng: np.random.Generator, reference: str, problem: Problem) -> Case:
    """An optimum with positive weights cannot give every user more: its rates lie on the edge."""
    channels, floors = problem.channels, of_all_users(problem)[1]
    probe = with_floors(problem, floors * _fair_shares(problem) * rng.random() / 2).replace(
        pu_weight=rng.uniform(0.5, 2, channels.n_pus),
        su_weight=rng.uniform(0.5, 2, channels.n_sus),
        goal="sum-rate",
    )
    witness = _answer(reference, probe)[0]
    if witness is None:
        problem = with_floors(problem, of_all_users(probe)[1])
        return Case(problem, ask(reference, problem))
    report = audit(probe, witness)
    rates = np.concatenate([report.pu_rates, report.su_rates])
    problem = with_floors(problem, rates * (rates > 1e-5 * rates.max()) * (1 + _excess(rng)))
    found = (ask(reference, problem), _audited(problem, witness))
    return Case(problem, max((value for value in found if value is not None), default=None))


def _excess(rng: np.random.Generator) -> float:
    return float(rng.choice([-1, 1]) * 10 ** rng.uniform(-4, -1))


def _planted_case(rng: np.random.Generator, regime: str, template: Problem) -> Case:
    weights, floors = of_all_users(template)
    if template.goal in ENERGY_GOALS and regime == "edge":  # the edge is the same under any goal
        problem, reached = _planted_case(rng, regime, template.replace(goal="sum-rate"))
        if reached == -math.inf:
            return Case(problem.replace(goal=template.goal), reached)
    if template.goal in ENERGY_GOALS:
        problem, allocation = _planted_for_energy(rng, template)
    elif template.goal == "max-min":
        per_bit, per_watt = _balancing_prices(rng, template)
        quantile = 1.0 if rng.random() < 0.5 else rng.uniform(0.5, 1)
        problem, allocation = plant_max_min(template, per_bit, per_watt, quantile=quantile)
    else:
        rewards = rng.uniform(0, 3, len(floors)) * (floors > 0) * (rng.random(len(floors)) < 0.7)
        per_bit = weights + rewards
        slack = abs(_excess(rng)) if regime == "edge" else rng.random()
        problem, allocation = plant(
            template, per_bit, _per_watt(rng, template, per_bit), slack=slack
        )
    report = audit(problem, allocation)
    rates, floors = np.concatenate([report.pu_rates, report.su_rates]), of_all_users(problem)[1]
    is_edge = regime == "edge" and template.goal not in ENERGY_GOALS
    if is_edge and (excess := _excess(rng)) > 0 and per_bit @ rates > 1e-6:
        # Within these budgets, no allocation earns more than the planted one.
        return Case(with_floors(problem, rates * (1 + excess)), -math.inf)
    if regime == "tiny floors":
        problem = with_floors(
            problem, np.where(floors, floors, _some_tiny(rng, rates).clip(0, rates) / 2)
        )
    return Case(problem, _audited(problem, allocation))


def _planted_for_energy(rng: np.random.Generator, template: Problem) -> tuple[Problem, Allocation]:
    weights, has_floor = earnings_of(template, 0)[0], of_all_users(template)[1] > 0
    per_bit = weights + has_floor * rng.uniform(0, 1, len(weights)) ** 3
    per_watt = _per_watt(rng, template, per_bit)
    eta = 2 * per_watt.min() * rng.choice([1, rng.uniform(0.1, 1)])
    per_watt = np.where(rng.random(2) < 0.5, eta / 2, per_watt)
    return plant_energy(template, per_bit, per_watt, eta)


def _per_watt(rng: np.random.Generator, template: Problem, per_bit: Floats) -> Floats:
    """Prices at which each station serves some subcarriers, and spends 0.01 to 10 W on each."""
    channels = template.channels
    links = np.c_[channels.direct, channels.feeder], np.c_[channels.relay_pu, channels.relay_su]
    gains = [np.quantile(g[g > 0], rng.uniform(0.2, 0.8)) if g.any() else 1 for g in links]
    return (per_bit.max() or 1) / (10 ** rng.uniform(-2, 1, 2) + 2 / np.array(gains))


def _balancing_prices(rng: np.random.Generator, template: Problem) -> tuple[Floats, Floats]:
    """An SU has half a slot where a PU may have all of it, so it is paid more."""
    channels = template.channels
    per_bit = np.r_[rng.uniform(0.8, 1.2, channels.n_pus), rng.uniform(0.8, 2.5, channels.n_sus)]
    return per_bit, _per_watt(rng, template, per_bit)
