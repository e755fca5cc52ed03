"""Two independent ways to the optimum, SCIP and enumeration. Neither uses the package's solvers."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyscipopt
from scipy.optimize import minimize

from ccrnoma import Allocation, Problem, audit

MARGIN = 1e-6  # floors are raised by this, so that a solver's tolerance leaves a feasible point


class Mode(NamedTuple):
    """One use of a subcarrier, with its SNRs at full power. A direct mode has no second hop."""

    pu: int
    su: int
    relayed: bool
    first_hop: float
    second_hop: float
    su_snr: float

    @property
    def nats_per_bit(self) -> float:
        return math.log(4 if self.relayed else 2)

    @property
    def max_rates(self) -> tuple[float, float]:
        pu_snr = min(self.first_hop, self.second_hop)
        return math.log1p(pu_snr) / self.nats_per_bit, math.log1p(self.su_snr) / self.nats_per_bit


class ScipResult(NamedTuple):
    status: str
    objective: float | None
    gap: float | None
    solve_time_s: float
    allocation: Allocation | None


def modes_of(problem: Problem, n: int, *, drop_dominated: bool = False) -> list[Mode]:
    channels, pairs = problem.channels, problem.admissible_pairs()[n]
    primary_w, secondary_w = problem.primary_budget_w, problem.secondary_budget_w
    modes = []
    for k in range(channels.n_pus):
        modes.append(Mode(k, -1, False, channels.direct[n, k] * primary_w, math.inf, 0.0))
        partners = np.flatnonzero(pairs[k]).tolist()
        if drop_dominated and partners and np.ptp(problem.su_weight) == 0:
            partners = [max(partners, key=lambda j: channels.relay_su[n, j])]
        hops = channels.feeder[n] * primary_w, channels.relay_pu[n, k] * secondary_w
        modes += [Mode(k, j, True, *hops, channels.relay_su[n, j] * secondary_w) for j in partners]
        if problem.relay_alone:
            modes.append(Mode(k, -1, True, *hops, 0.0))
    return modes


def scip(
    problem: Problem,
    *,
    gap: float = 1e-7,
    time_limit_s: float = 60,
    margin: float = 0.0,
    tolerance: float = 1e-6,
) -> ScipResult:
    """SCIP on the form that is convex in the rates; without SIC, on the non-convex one."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/gap": gap, "limits/time": time_limit_s, "numerics/feastol": tolerance})
    objective, primary, secondary = [], [], []
    pu_rates: list[list[pyscipopt.Variable]] = [[] for _ in problem.min_rate]
    subcarriers = []
    for n in range(problem.channels.n_subcarriers):
        choices = []
        # SCIP is given the same reduction that the exact method makes.
        for mode in modes_of(problem, n, drop_dominated=True):
            used = model.addVar(vtype="B")
            pu_rate, su_rate = (model.addVar(ub=most) for most in mode.max_rates)
            model.addCons(pu_rate <= mode.max_rates[0] * used)
            model.addCons(su_rate <= mode.max_rates[1] * used)
            q, p = _scip_powers(model, mode, pu_rate, su_rate, problem.sic)
            primary.append(q)
            secondary.append(p)
            pu_rates[mode.pu].append(pu_rate)
            objective.append(problem.pu_weight[mode.pu] * pu_rate)
            if mode.su >= 0:
                objective.append(problem.su_weight[mode.su] * su_rate)
            choices.append((mode, used, pu_rate, su_rate))
        model.addCons(pyscipopt.quicksum(choice[1] for choice in choices) <= 1)
        subcarriers.append(choices)
    for terms, floor in zip(pu_rates, problem.min_rate, strict=True):
        model.addCons(pyscipopt.quicksum(terms) >= floor * (1 + margin))
    model.addCons(pyscipopt.quicksum(primary) <= 1)
    model.addCons(pyscipopt.quicksum(secondary) <= 1)
    model.setObjective(pyscipopt.quicksum(objective), "maximize")
    model.optimize()

    status = {"gaplimit": "optimal", "timelimit": "time-out"}.get(
        model.getStatus(), model.getStatus()
    )
    if not model.getNSols():
        return ScipResult(status, None, None, model.getSolvingTime(), None)
    chosen = [max(choices, key=lambda c: model.getVal(c[1])) for choices in subcarriers]
    rates = np.array([[model.getVal(c[i]) for c in chosen] for i in (2, 3)])
    allocation = _allocation(problem, [c[0] for c in chosen], rates)
    return ScipResult(status, model.getObjVal(), model.getGap(), model.getSolvingTime(), allocation)


def _scip_powers(
    model: pyscipopt.Model,
    mode: Mode,
    pu_rate: pyscipopt.Variable,
    su_rate: pyscipopt.Variable,
    sic: bool,
) -> tuple[pyscipopt.Variable, pyscipopt.Variable]:
    def cost(rate: pyscipopt.Expr, factor: float) -> pyscipopt.Expr:
        # factor × SINR, with the factor inside the exponent to keep the numbers near 1
        return pyscipopt.exp(mode.nats_per_bit * rate + math.log(factor)) - factor if factor else 0

    f, h, g = _inverse_snrs(mode)
    q, p = model.addVar(ub=1), model.addVar(ub=float(mode.relayed))
    model.addCons(cost(pu_rate, f) <= q)
    if not (h and g):
        model.addCons(cost(pu_rate, h) + cost(su_rate, g) <= p)
    elif sic:
        model.addCons(cost(pu_rate + su_rate, g) + cost(pu_rate, max(h - g, 0)) <= p)
    else:
        p_pu, p_su = model.addVar(ub=1), model.addVar(ub=1)
        model.addCons(cost(pu_rate, 1) * (p_su + h) <= p_pu)
        model.addCons(cost(su_rate, 1) * (p_pu + g) <= p_su)
        model.addCons(p_pu + p_su <= p)
    return q, p


def enumerate_modes(problem: Problem) -> Allocation | None:
    """Try every choice of modes, with SLSQP for the rates. For SIC and a few subcarriers only."""
    best, best_objective = None, -math.inf
    for modes in _choices(problem):
        allocation = _best_rates(problem, modes)
        report = audit(problem, allocation)
        if report.ok and report.objective > best_objective:
            best, best_objective = allocation, report.objective
    return best


def floors_out_of_reach(problem: Problem) -> bool:
    """Whether SLSQP converges, for every choice of modes, to less than the floors. With SIC only.

    It cannot tell a problem with no feasible point from its own failure. So it is asked for the
    largest part of the floors that can be met, which always has an answer.
    """
    return all(_part_of_floors(problem, modes) < 1 for modes in _choices(problem))


def _choices(problem: Problem) -> Iterator[list[Mode]]:
    """Each choice of one mode per subcarrier that names every PU with a floor."""
    needy = set(np.flatnonzero(problem.min_rate).tolist())
    per_subcarrier = [modes_of(problem, n) for n in range(problem.channels.n_subcarriers)]
    for modes in itertools.product(*per_subcarrier):
        if needy <= {mode.pu for mode in modes}:
            yield list(modes)


def _part_of_floors(problem: Problem, modes: list[Mode]) -> float:
    """NaN if SLSQP fails. The variables are the PUs' rates as parts of their most, then this."""
    n, most = len(modes), np.array([mode.max_rates[0] for mode in modes])
    needy = np.flatnonzero(problem.min_rate)
    reach = (np.array([mode.pu for mode in modes]) == needy[:, None]) * most
    reach /= problem.min_rate[needy, None]

    def room(point: np.ndarray) -> np.ndarray:
        spent = _powers(modes, np.array([point[:n] * most, np.zeros(n)]), sic=True)[:2].sum(axis=1)
        return np.concatenate([math.log(2) - np.log1p(spent), reach @ point[:n] - point[n]])

    result = minimize(
        lambda point: -point[n],
        np.zeros(n + 1),
        method="SLSQP",
        bounds=[(0, 1)] * n + [(0, 2)],
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-9, "maxiter": 80},
    )
    return float(result.x[n]) if result.success else math.nan


def _best_rates(problem: Problem, modes: list[Mode]) -> Allocation:
    n = len(modes)
    most = np.array([mode.max_rates for mode in modes]).T.ravel()
    su_weights = [problem.su_weight[mode.su] if mode.su >= 0 else 0.0 for mode in modes]
    gain = np.concatenate([problem.pu_weight[[mode.pu for mode in modes]], su_weights]) * most
    gain /= gain.max() or 1.0
    needy = np.flatnonzero(problem.min_rate)
    serves = np.array([mode.pu for mode in modes]) == needy[:, None]

    def room(part: np.ndarray) -> np.ndarray:
        rates = (part * most).reshape(2, n)
        q, p_pu, p_su = _powers(modes, rates, sic=True)
        floors = serves @ rates[0] / problem.min_rate[needy] - 1 - MARGIN
        spent = np.array([q.sum(), p_pu.sum() + p_su.sum()])
        return np.concatenate([math.log(2) - np.log1p(spent), floors])

    result = minimize(
        lambda part: (-gain @ part, -gain),
        np.full(2 * n, 0.3),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * (2 * n),
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-11, "maxiter": 80},
    )
    return _allocation(problem, modes, (result.x * most).reshape(2, n))


def _inverse_snrs(mode: Mode) -> list[float]:
    """Zero for a blocked link, whose rate is held at zero by its upper limit."""
    pu_snrs = mode[3:5] if mode.max_rates[0] else (0.0, 0.0)
    return [1 / snr if snr else 0.0 for snr in (*pu_snrs, mode.su_snr)]


def _powers(modes: list[Mode], rates: np.ndarray, sic: bool) -> np.ndarray:
    """The least q, p_PU and p_SU that give these rates, as shares of the budgets."""
    powers = np.zeros((3, len(modes)))
    for n, mode in enumerate(modes):
        f, h, g = _inverse_snrs(mode)
        s = math.expm1(mode.nats_per_bit * max(rates[0, n], 0)) if f else 0.0
        t = math.expm1(mode.nats_per_bit * max(rates[1, n], 0)) if g else 0.0
        p_su = t * g if sic else t * (g + s * h) / max(1 - s * t, 1e-12)
        powers[:, n] = s * f, s * (p_su + h), p_su
    return powers


def _allocation(problem: Problem, modes: list[Mode], rates: np.ndarray) -> Allocation:
    q, p_pu, p_su = _powers(modes, rates, problem.sic)
    per_share_w = problem.secondary_budget_w / max(p_pu.sum() + p_su.sum(), 1)
    return Allocation(
        pu=np.array([mode.pu for mode in modes]),
        su=np.array([mode.su for mode in modes]),
        relayed=np.array([mode.relayed for mode in modes]),
        primary_power_w=q * problem.primary_budget_w / max(q.sum(), 1),
        relay_pu_power_w=p_pu * per_share_w,
        relay_su_power_w=p_su * per_share_w,
    )
