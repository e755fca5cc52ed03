"""A pair's best response to prices, against a search over its powers with the plain rate model."""

import math

import numba
import numpy as np
import pytest
import sympy
from scipy.optimize import minimize

from ccrnoma import Channels, Problem, Scenario
from ccrnoma.solvers.exact.ceilings import keep, make_memories, recall
from ccrnoma.solvers.exact.dual import evaluate, make_dual
from ccrnoma.solvers.exact.table import DIRECT
from tests.mode_tables import NO_COUNTS, demands_of, mode_table

PER_NAT = 0.5 / math.log(2)


@numba.njit(error_model="numpy")
def evaluated(modes, demands, counts, prices, temperature):
    dual = make_dual(modes, demands, counts)
    evaluate(dual, prices, temperature)
    return dual.totals["smoothed"][0], dual.gradient, dual.hessian, dual.responses.ends[-1]


def best_response(alpha, m, c, price, h, g, **settings):
    """What one pair earns at most, and its number of peaks. Both budgets are 1 W, and F_ST is 1."""
    channels = Channels(direct=[[0.0]], feeder=[1e12], relay_pu=[[1 / h]], relay_su=[[1 / g]])
    weights = {"pu_weight": alpha / PER_NAT, "su_weight": m / PER_NAT}
    budgets = {"primary_budget_w": 1, "secondary_budget_w": 1}
    problem = Problem(channels, min_rate=0, **weights, **budgets, **settings)
    (mode,) = modes = mode_table(problem, 1.0)
    assert mode["kind"] != DIRECT
    modes["f"], modes["high"] = 1.0, 1e30
    prices = np.array([c, price, 0.0])
    bound, _, _, n_peaks = evaluated(modes, demands_of(problem), NO_COUNTS, prices, 1e-300)
    return bound - c - price, n_peaks


def searched(earned, *axes):
    """The highest value on a grid of logarithms, polished from the best point of each row."""
    values = earned(*np.ix_(*axes)).reshape(len(axes[0]), -1)
    rows = values.max(axis=1)
    padded = np.r_[-np.inf, rows, -np.inf]
    best = -np.inf
    for row in sorted(np.flatnonzero((rows >= padded[:-2]) & (rows >= padded[2:])), key=rows.item)[
        -3:
    ]:
        others = np.unravel_index(values[row].argmax(), [len(axis) for axis in axes[1:]])
        start = [axis[i] for axis, i in zip(axes, (row, *others), strict=True)]
        options = {"xatol": 1e-6, "fatol": 1e-12}
        found = minimize(lambda x: -earned(*x), start, method="Nelder-Mead", options=options)
        best = max(best, -found.fun)
    return best


def superposed(alpha, m, c, price, h, g, residual):
    def earned(log_sinr, log_su_power):
        sinr, su_power = np.exp(log_sinr), np.exp(log_su_power)
        pu_power = sinr * (su_power + h)
        rates = alpha * np.log1p(sinr) + m * np.log1p(su_power / (g + residual * pu_power))
        return rates - c * sinr - price * (pu_power + su_power)

    return searched(
        earned, np.r_[-60, np.linspace(-20, 20, 200)], np.r_[-60, np.linspace(-25, 8, 150)]
    )


@pytest.mark.parametrize("residual", [1e-7, 1e-5, 1e-3, 0.1, 0.999, 1.0])
def test_no_peak_is_missed_under_a_residual(residual):
    rng, counts = np.random.default_rng(0), []
    for _ in range(25):
        alpha, m = rng.choice([1.001, 1.1, 1.3, 2, 0.8]), 1.0
        g, spread, c, price = 10 ** rng.uniform([-8, 0, -9, -1], [-2, 3, -2, 1])
        terms = alpha, m, c, price, g * spread, g
        earned, n_peaks = best_response(*terms, sic_residual=residual)
        assert earned == pytest.approx(superposed(*terms, residual), abs=1e-8)
        counts.append(n_peaks)
    assert residual < 1e-5 or max(counts) > 1


def test_without_sic_the_su_may_be_the_weaker():
    rng = np.random.default_rng(1)
    for _ in range(40):
        terms = (
            *rng.uniform([0.3, 0.05], [1, 0.6]),
            *10 ** rng.uniform([-2, -3, -4, -4], [-1, 0, 0, 0]),
        )
        assert best_response(*terms, sic=False)[0] == pytest.approx(superposed(*terms, 1), abs=1e-8)


def test_the_sus_sinr_is_convex_in_the_pus():
    """What ``residual.probe`` rests on: −dy/ds is a falling part over a rising one."""
    s, sinr, residual, h, g = sympy.symbols("s sinr residual h g", positive=True)
    x, y, heard, clear = 1 + s, 1 + sinr, g + residual * s * h, 1 - residual * s * sinr
    level = heard * x * y / clear**2  # constant: m / λ_S
    above = clear * (heard * x).diff(s) / (heard * x) + 2 * residual * sinr
    below = 1 / y + residual * s * (1 + 1 / y)  # rises, as y falls
    assert sympy.simplify(level.diff(s) / level.diff(sinr) - above / below) == 0
    # clear² is y × heard × x over the level, so the first term of ``above`` falls if this does.
    rest = (heard * x).diff(s) ** 2 / (heard * x)
    assert sympy.simplify(rest - 4 * residual * h - (g - residual * h) ** 2 / (heard * x)) == 0


def test_the_best_turns_under_oma():
    rng = np.random.default_rng(2)
    for _ in range(30):
        alpha, m = rng.uniform(0.5, 2), 1.0
        h, g, c, price = 10 ** rng.uniform([-6, -6, -6, -1], [0, 0, -1, 1])

        def earned(log_sinr, log_odds, alpha=alpha, m=m, h=h, g=g, c=c, price=price):
            sinr, share = np.exp(log_sinr), 1 / (1 + np.exp(-log_odds))
            pu_power = share * h * np.expm1(np.minimum(np.log1p(sinr) / share, 500))
            su_power = max(m / price - g, 0)  # water-filling, within the SU's turn
            to_su = (1 - share) * (m * np.log1p(su_power / g) - price * su_power)
            return alpha * np.log1p(sinr) - c * sinr - price * pu_power + to_su

        expected = searched(earned, np.r_[-60, np.linspace(-20, 20, 99)], np.linspace(-40, 40, 161))
        assert best_response(alpha, m, c, price, h, g, oma=True)[0] == pytest.approx(
            expected, abs=1e-7
        )


@pytest.mark.parametrize("goal", ["sum-rate", "max-min"])
@pytest.mark.parametrize(
    "link", [{}, {"sic": False}, {"sic_residual": 1e-3}, {"oma": True}], ids=str
)
def test_the_gradient_and_the_hessian_are_the_smoothed_bounds(link, goal):
    scenario = Scenario.preset("weak-direct", n_subcarriers=6, n_pus=2, n_sus=2, min_rate=(30, 0))
    for seed in range(3):
        problem = scenario.draw(seed=seed).replace(su_min_rate=2, goal=goal, **link)
        fixed = mode_table(problem, 2.0), demands_of(problem), NO_COUNTS
        prices = np.random.default_rng(seed).uniform(0.5, 1, 6) * [1, 1, 0.2, 0.2, 0.1, 0.1]
        _, gradient, hessian, _ = evaluated(*fixed, prices, 0.3)
        for row, step in enumerate(1e-6 * np.eye(6)):
            above, below = (evaluated(*fixed, prices + sign * step, 0.3) for sign in (1, -1))
            assert (above[0] - below[0]) / 2e-6 == pytest.approx(gradient[row], rel=1e-4, abs=1e-5)
            assert (above[1] - below[1]) / 2e-6 == pytest.approx(hessian[row], rel=1e-3, abs=1e-3)


@numba.njit(error_model="numpy")
def after_a_walk(modes, demands, counts, walk):
    """The bound at the last prices, the most that each mode earns, and the SU's power for that."""
    dual = make_dual(modes, demands, counts)
    for prices in walk:
        evaluate(dual, prices, 1e-9)
    most, su_power = np.full(len(modes), -np.inf), np.zeros(len(modes))
    for place in range(dual.responses.ends[-1]):
        response, earned = dual.responses.records[place], dual.responses.earnings[place]
        if earned > most[response.mode]:
            most[response.mode], su_power[response.mode] = earned, response.su_power
    return dual.totals["bound"][0], most, su_power


@pytest.mark.parametrize("goal", ["sum-rate", "max-min", "min-power"])
@pytest.mark.parametrize("residual", [1e-6, 1e-3, 0.2, 1.0])
def test_a_ceiling_from_earlier_prices_is_never_below_what_the_mode_earns(residual, goal):
    scenario = Scenario.preset("weak-direct", n_subcarriers=4, min_rate=(0, 1, 30), su_min_rate=2)
    rng, n_ceilings = np.random.default_rng(0), 0
    for seed in range(30):
        loss_db = rng.uniform(0, 50)
        problem = scenario.replace(goal=goal, sic_residual=residual, extra_loss_db=loss_db)
        problem = problem.draw(seed=seed)
        fixed = mode_table(problem, 2.0), demands_of(problem), NO_COUNTS
        steps = rng.choice([0.01, 0.2, 1]) * rng.normal(size=(4, 8))
        walk = np.exp(steps.cumsum(axis=0)) * [10, 10, *[0.5] * 6]
        walk *= 1e50 if goal == "min-power" else 1  # the unit of that goal's prices
        bound, remembered, _ = after_a_walk(*fixed, walk)
        fresh_bound, solved, su_power = after_a_walk(*fixed, walk[-1:])
        within_budget = su_power <= 1
        assert (remembered >= solved - 1e-12 * abs(fresh_bound))[within_budget].all()
        assert bound == fresh_bound or not within_budget.all()
        n_ceilings += (remembered > solved).sum()
    assert n_ceilings > 500


@numba.njit(error_model="numpy")
def bounds_of_nodes(table, demands, counts, nodes, prices):
    """Each node is some modes and their places in the table. Memories pass from one to the next."""
    kept, bounds = make_memories(table), []
    for modes, live in nodes:
        dual = make_dual(modes, demands, counts)
        recall(kept, live, dual.responses.memories)
        evaluate(dual, prices, 1e-9)
        keep(kept, table, live, modes, dual.responses.memories)
        bounds.append(dual.totals["bound"][0])
    return bounds, (kept["price"] > 0).sum()


@pytest.mark.parametrize("residual", [1e-3, 1.0])
def test_a_nodes_bound_does_not_depend_on_the_nodes_before_it(residual):
    scenario = Scenario.preset("weak-direct", n_subcarriers=4, goal="max-min")
    rng = np.random.default_rng(0)
    for seed in range(10):
        problem = scenario.replace(sic_residual=residual).draw(seed=seed)
        table, demands = mode_table(problem, 2.0), demands_of(problem)
        prices = rng.uniform(0.5, 2, size=8) * [1, 1, *[0.5] * 6]
        some = np.flatnonzero((table["kind"] == DIRECT) | (rng.random(len(table)) < 0.7))
        narrowed = table[some]
        narrowed["low"] = np.where(narrowed["interfered"], narrowed["high"], narrowed["low"])
        nodes = (table[some], some), (narrowed, some), (table, np.arange(len(table)))
        bounds, n_kept = bounds_of_nodes(table, demands, NO_COUNTS, nodes, prices)
        alone = [bounds_of_nodes(table, demands, NO_COUNTS, (node,) * 3, prices) for node in nodes]
        assert bounds == [first[0] for first, _ in alone]
        assert n_kept == table["interfered"].sum()
