"""Properties of the parts that the solvers share, and of the exact method's bound on its own.

The other side of each comparison is the audit's rate model, the chapter's formulas or brute force.
"""

import math

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ccrnoma import Allocation, Channels, Problem, audit
from ccrnoma.rates import capacity, half_slot_rate
from ccrnoma.solvers import physics
from ccrnoma.solvers.exact.dual import evaluate, make_dual
from ccrnoma.solvers.exact.response import make_responses
from ccrnoma.solvers.exact.rows import ANY, make_rows, raise_floors
from ccrnoma.solvers.exact.table import DIRECT
from ccrnoma.solvers.exact.upper_bound import add_up, find_best
from ccrnoma.solvers.modes import relayed_modes
from tests.chapters import code_of
from tests.mode_tables import NO_COUNTS, demands_of, mode_table

quick = settings(derandomize=True, database=None, deadline=None, max_examples=80)
N, K, J = 3, 2, 3


def decades(low, high):
    # Half are whole decades, so that ties such as H = G are common.
    return (st.integers(low, high) | st.floats(low, high)).map(lambda power: 10.0**power)


def each(shape, elements):
    return arrays(np.float64, shape, elements=elements, fill=st.nothing())


SOME_BLOCKED = decades(-2, 4) | st.just(0.0)


@st.composite
def problems(draw, n=N, gains=SOME_BLOCKED, restricted=True):
    shapes = {"direct": (n, K), "feeder": n, "relay_pu": (n, K), "relay_su": (n, J)}
    weights = st.sampled_from([0.0, 0.5, 1.0, 2.0])
    return Problem(
        Channels(**{link: draw(each(shape, gains)) for link, shape in shapes.items()}),
        primary_budget_w=draw(decades(0, 1)),
        secondary_budget_w=draw(decades(0, 1)),
        min_rate=draw(each(K, st.just(0.0) | st.floats(0.01, 4))),
        pu_weight=draw(each(K, weights)),
        su_weight=draw(each(J, weights)),
        sic=draw(st.booleans()) if restricted else True,
        allowed_pairs=draw(st.none() | arrays(bool, (n, K, J))) if restricted else None,
        relay_alone=restricted and draw(st.booleans()),
    )


@numba.njit(error_model="numpy")
def _bound_alone(modes, demands, counts, prices):
    rows, responses = make_rows(modes, demands, counts), make_responses(modes)
    lowest_rate = raise_floors(rows, prices)
    for n in range(len(responses.best)):
        find_best(n, modes, rows, prices, np.inf, responses)
    bound, rounding = add_up(rows, prices, responses.best, lowest_rate)
    return bound + rounding


def bound_alone(problem, prices, counts=NO_COUNTS):
    """D with no search and no smoothing. The budgets are priced whole, not per watt."""
    return _bound_alone(mode_table(problem, 1.0), demands_of(problem), counts, prices)


@quick
@given(each(2, decades(-4, 0)), each(3, decades(-6, 1)), st.sampled_from([0.0, 1.0]))
def test_rates_and_powers_agree_with_the_audit_and_with_each_other(relay, inverse_gains, residual):
    (p_pu, p_su), (f, h, g) = relay, inverse_gains
    sinr, su_sinr = physics.relay_sinrs(p_pu, p_su, h, g, residual)
    pu_rate, su_rate = physics.bits_per_nat(True) * np.log1p([sinr, su_sinr])
    assert pu_rate == pytest.approx(half_slot_rate(1 / h, p_pu, p_su), rel=1e-12)
    assert su_rate == pytest.approx(half_slot_rate(1 / g, p_su, residual * p_pu), rel=1e-12)
    q, *again = physics.powers(sinr, su_sinr, f, h, g, residual)
    assert again == pytest.approx(relay, rel=1e-8)
    assert half_slot_rate(1 / f, q) == pytest.approx(pu_rate, rel=1e-12)


@quick
@given(decades(0, 3), decades(0, 3), each(2, decades(-6, 1)))
def test_without_sic_no_power_buys_sinrs_that_multiply_to_one(sinr, su_sinr, inverse_gains):
    assert physics.powers(sinr, su_sinr, 1.0, *inverse_gains, residual=1.0)[2] > 1e50


@quick
@given(problems())
def test_an_su_is_dropped_exactly_when_another_can_stand_in(problem):
    admissible, gain, weight = (
        problem.admissible_pairs(),
        problem.channels.relay_su,
        problem.su_weight,
    )
    pairs, alone = relayed_modes(problem)
    for n, k, j in np.ndindex(pairs.shape):
        beaten = any(
            gain[n, i] >= gain[n, j]
            and weight[i] >= weight[j]
            and (gain[n, i], weight[i], -i) > (gain[n, j], weight[j], -j)
            for i in np.flatnonzero(admissible[n, k])
        )
        assert pairs[n, k, j] == (admissible[n, k, j] and not beaten)
    assert (alone == (problem.relay_alone & ~admissible.any(axis=2))).all()
    assert (relayed_modes(problem, drop_dominated=False)[0] == admissible).all()


@quick
@given(problems(n=1), each(2 + K, decades(-2, 1)))
def test_the_best_response_earns_no_less_than_any_powers_on_a_grid(problem, prices):
    channels, floors, rewards = problem.channels, problem.min_rate, prices[2:]
    best = bound_alone(problem, prices) - prices[:2].sum() + rewards @ floors
    q, p_pu, p_su = np.ix_(*[np.r_[0, np.geomspace(1e-5, 1, 24)]] * 3)  # shares of the budgets
    q_w = q * problem.primary_budget_w
    pu_w, su_w = p_pu * problem.secondary_budget_w, p_su * problem.secondary_budget_w

    def paid(k, rate):
        return (
            problem.pu_weight[k] * rate + rewards[k] * np.minimum(rate, floors[k]) - prices[0] * q
        )

    for k in range(K):
        assert paid(k, capacity(channels.direct[0, k] * q_w)).max() <= best + 1e-9
    for k, j in np.argwhere(problem.admissible_pairs()[0]):
        hops = (
            half_slot_rate(channels.feeder[0], q_w),
            half_slot_rate(channels.relay_pu[0, k], pu_w, su_w),
        )
        su_rate = half_slot_rate(channels.relay_su[0, j], su_w, 0 if problem.sic else pu_w)
        relay = problem.su_weight[j] * su_rate - prices[1] * (p_pu + p_su)
        assert (paid(k, np.minimum(*hops)) + relay).max() <= best + 1e-9


@quick
@given(problems(gains=decades(0, 4), restricted=False), each(2, decades(-1, 1)), st.data())
def test_the_bound_alone_is_the_chapters_formula(problem, budget_prices, data):
    # The chapter's rewards have no cap, so the floors are above what a subcarrier can carry.
    problem, rewards = problem.replace(min_rate=30), data.draw(each(K, st.floats(0, 2)))
    per_watt = budget_prices / [problem.primary_budget_w, problem.secondary_budget_w]
    chapter = code_of("exact")
    expected, _, _ = chapter.bound(problem, np.r_[per_watt, rewards], chapter.all_modes(problem))
    assert bound_alone(problem, np.r_[budget_prices, rewards]) == pytest.approx(expected, abs=1e-8)


@st.composite
def allocations(draw, problem):
    admissible, users = problem.admissible_pairs(), []
    for n in range(N):
        pairs = [(k, j, True) for k, j in np.argwhere(admissible[n])]
        alone = [(k, -1, True) for k in range(K) if problem.relay_alone]
        users.append(draw(st.sampled_from([*pairs, *alone, *((k, -1, False) for k in range(K))])))
    pu, su, relayed = np.array(users).T
    q, p_pu, p_su = draw(each((3, N), decades(-3, 0))) * [np.ones(N), relayed, su >= 0]
    per_share_w = problem.secondary_budget_w / ((p_pu + p_su).sum() or 1)
    return Allocation(
        pu=pu,
        su=su,
        relayed=relayed,
        primary_power_w=q * problem.primary_budget_w / q.sum(),
        relay_pu_power_w=p_pu * per_share_w,
        relay_su_power_w=p_su * per_share_w,
    )


def held_to_its_own_rates(problem, allocation):
    """The problem whose floors this allocation just meets, and its objective."""
    problem = problem.replace(min_rate=audit(problem, allocation).pu_rates)
    report = audit(problem, allocation)
    assert report.ok
    return problem, report.objective


@quick
@given(problems(), each(2 + K, decades(-3, 1)), st.data())
def test_the_bound_at_any_prices_is_above_any_feasible_allocation(problem, prices, data):
    problem, objective = held_to_its_own_rates(problem, data.draw(allocations(problem)))
    assert bound_alone(problem, prices) >= objective


@quick
@given(problems(gains=decades(-2, 4)), each(4 + K, decades(-3, 1)), st.data())
def test_so_it_is_under_counts_that_the_allocation_keeps(problem, prices, data):
    allocation = data.draw(allocations(problem))
    problem, objective = held_to_its_own_rates(problem, allocation)
    n_direct = np.count_nonzero(~allocation.relayed)
    counts = np.array([[ANY, ANY, DIRECT, sign, n_direct] for sign in (1, -1)])
    assert bound_alone(problem, prices, counts) >= objective


@numba.njit(error_model="numpy")
def smoothed(modes, demands, counts, prices):
    dual = make_dual(modes, demands, counts)
    evaluate(dual, prices, 0.3)
    return dual.totals["smoothed"][0], dual.totals["bound"][0], dual.gradient


@quick
@given(problems(), each(3 + K, decades(-1, 1)))
def test_the_use_of_each_row_is_the_slope_along_its_price(problem, prices):
    counts = np.array([[0, ANY, DIRECT, -1, 1]])
    fixed = mode_table(problem, 1.0), demands_of(problem), counts
    prices = prices * (1 + np.arange(1, len(prices) + 1) * math.pi / 100)  # off the kinks at ties
    _, bound, gradient = smoothed(*fixed, prices)
    assert bound == bound_alone(problem, prices, counts)
    for slope, step in zip(gradient, 1e-6 * np.eye(len(prices)), strict=True):
        above, below = (smoothed(*fixed, prices + sign * step)[0] for sign in (1, -1))
        assert (above - below) / 2e-6 == pytest.approx(slope, rel=1e-4, abs=1e-5)
