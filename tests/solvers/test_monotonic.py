"""The general polyblock solver, against closed forms and enumeration."""

import doctest
import itertools
import tracemalloc

import numpy as np
import pytest

from ccrnoma import monotonic
from ccrnoma.monotonic import maximize


def total(x):
    return x.sum(axis=0)


def simplex(x):
    return x.sum(axis=0) <= 1


def disc(x):
    return (x**2).sum(axis=0) <= 1


def assert_brackets(result, optimum, gap):
    assert result.status == "optimal"
    assert result.upper_bound - result.objective <= gap * max(abs(result.objective), 1)
    for row in result.history:
        assert optimum - 1e-12 <= row["upper_bound"] < np.inf
        assert row["objective"] is None or row["objective"] <= optimum + 1e-12
    bounds = [row["upper_bound"] for row in result.history]
    assert (np.diff(bounds) <= 1e-12).all()


@pytest.fixture(params=list(itertools.product([True, False], repeat=2)), ids=str)
def mode(request):
    return dict(zip(("reduce", "vectorized"), request.param, strict=True))


def test_the_docstring_example_runs():
    outcome = doctest.testmod(monotonic)
    assert outcome.attempted and not outcome.failed


def test_a_binding_conormal_constraint(mode):
    result = maximize(
        lambda x: 2 * x[0] + x[1],
        normal=simplex,
        conormal=lambda x: x[0] * x[1] >= 0.16,
        upper=[1, 1],
        gap=1e-4,
        **mode,
    )
    assert_brackets(result, 1.8, 1e-4)
    assert result.x == pytest.approx([0.8, 0.2], abs=1e-3)
    assert result.x.sum() <= 1 and result.x.prod() >= 0.16


def test_the_unit_disc(mode):
    result = maximize(lambda x: 3 * x[0] + 4 * x[1], normal=disc, upper=[1, 1], gap=1e-4, **mode)
    assert_brackets(result, 5, 1e-4)


@pytest.mark.parametrize("gains, level", [([2, 1, 0.25], 2.25), ([1, 2, 4], 4.75 / 3)])
def test_water_filling(gains, level):
    gains = np.array(gains)
    result = maximize(
        lambda p: np.log2(1 + gains[:, None] * p).sum(axis=0),
        normal=lambda p: p.sum(axis=0) <= 3,
        upper=[3, 3, 3],
        gap=1e-3,
        vectorized=True,
    )
    assert_brackets(result, np.log2(np.maximum(level * gains, 1)).sum(), 1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_unions_of_boxes_agree_with_enumeration(seed, mode):
    rng = np.random.default_rng(seed)
    dimension = rng.integers(1, 5)
    corners, floors = rng.random((6, dimension, 1)), rng.random((2, dimension, 1))
    weights = rng.random(dimension)

    def above_a_floor(x):
        return (x.reshape(dimension, -1) >= floors).all(axis=1).any(axis=0).reshape(x.shape[1:])

    def under_a_corner(x):
        return (x.reshape(dimension, -1) <= corners).all(axis=1).any(axis=0).reshape(x.shape[1:])

    values = [weights @ corner for corner in corners[:, :, 0] if above_a_floor(corner)]
    result = maximize(
        lambda x: weights @ x,
        normal=under_a_corner,
        conormal=above_a_floor,
        upper=np.ones(dimension),
        gap=1e-3,
        **mode,
    )
    if values:
        assert_brackets(result, max(values), 1e-3)
    else:
        assert (result.status, result.x, result.upper_bound) == ("infeasible", None, None)


def test_a_shifted_box_with_unlike_scales_and_negative_values():
    lower, scale = np.array([-5.0, 1e6]), np.array([1e-3, 1e6])

    def unit(x):
        assert (lower <= x).all() and (x <= lower + scale).all()
        return (x - lower) / scale

    result = maximize(
        lambda x: unit(x) @ [3, 4] - 10,
        normal=lambda x: disc(unit(x)),
        lower=lower,
        upper=lower + scale,
        gap=1e-3,
    )
    assert_brackets(result, -5, 1e-3)


@pytest.mark.parametrize("floor, status", [(0.2499, "optimal"), (0.2501, "infeasible")])
def test_the_edge_of_feasibility(floor, status, mode):
    result = maximize(
        lambda x: x[0],
        normal=simplex,
        conormal=lambda x: x[0] * x[1] >= floor,
        upper=[1, 1],
        **mode,
    )
    assert result.status == status


def test_a_single_feasible_point_is_never_called_infeasible():
    result = maximize(
        total, normal=lambda x: x[0] <= 0.3, conormal=lambda x: x[0] >= 0.3, upper=[1]
    )
    assert result.status != "infeasible" and 0.3 <= result.upper_bound <= 0.31


def test_a_gap_of_zero_ends_without_a_limit():
    result = maximize(total, normal=lambda x: x[0] ** 2 <= 0.5, upper=[1], gap=0, time_limit_s=None)
    assert result.objective <= 0.5**0.5 <= result.upper_bound + 1e-15 <= result.objective + 1e-8


@pytest.mark.parametrize("reduce", [True, False])
def test_vertices_are_proper_and_cover_every_better_point(reduce):
    points = np.random.default_rng(0).random((4000, 3))
    points = points[disc(points.T)]
    steps = []
    maximize(
        total,
        normal=disc,
        upper=[1, 1, 1],
        max_iterations=80,
        reduce=reduce,
        vectorized=True,
        callback=steps.append,
    )
    assert steps[-1].iteration == 80
    for step in steps:
        under = (step.vertices[:, None] <= step.vertices).all(axis=2)
        assert under.sum() == len(step.vertices)
        better = points[points.sum(axis=1) > step.objective + 0.01 * max(step.objective, 1)]
        assert (better[:, None] <= step.vertices).all(axis=2).any(axis=1).all()
        assert np.linalg.norm(step.projections, axis=1) == pytest.approx(1)


def test_a_start_counts_only_if_it_is_feasible():
    def first(start):
        return maximize(total, normal=disc, upper=[1, 1], start=start, max_iterations=0).objective

    assert first([0.6, 0.6]) == 1.2
    assert first([0.9, 0.9]) == 0


@pytest.mark.parametrize(
    "limit, word",
    [
        ({"max_iterations": 50}, "iteration limit"),
        ({"time_limit_s": 0}, "time limit"),
        ({"max_memory_mb": 0.05}, "memory limit"),
    ],
)
def test_a_limit_leaves_valid_bounds(limit, word):
    result = maximize(total, normal=disc, upper=np.ones(9), vectorized=True, **limit)
    assert result.status == "feasible" and word in result.message
    assert result.objective <= 3 + 1e-12 <= result.upper_bound <= 9
    assert result.history[-1]["iteration"] == result.iterations


def test_the_clock_is_read_before_every_call(monkeypatch):
    calls = []
    monkeypatch.setattr(monotonic.time, "perf_counter", lambda: len(calls))

    def slow_disc(x):
        calls.append(x)
        return disc(x)

    result = maximize(total, normal=slow_disc, upper=np.ones(4), time_limit_s=500)
    assert len(calls) == 500
    assert result.objective <= 2 + 1e-12 <= result.upper_bound <= 4


def test_the_memory_limit_counts_working_copies():
    tracemalloc.start()
    result = maximize(total, normal=disc, upper=np.ones(8), vectorized=True, max_memory_mb=60)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    assert "memory limit" in result.message
    assert 30 < peak_mb < 66


def test_a_long_history_is_thinned_and_keeps_its_ends(monkeypatch):
    monkeypatch.setattr(monotonic, "MAX_HISTORY", 16)
    result = maximize(total, normal=simplex, upper=[1, 1], gap=1e-3, vectorized=True)
    iterations = [row["iteration"] for row in result.history]
    assert 8 <= len(iterations) <= 16 and iterations == sorted(set(iterations))
    assert (iterations[0], iterations[-1]) == (0, result.iterations)


@pytest.mark.parametrize(
    "change, field",
    [
        ({"upper": [1, np.inf]}, "upper"),
        ({"upper": []}, "upper"),
        ({"upper": np.ones(5000)}, "upper"),
        ({"lower": [0]}, "lower"),
        ({"lower": [0, 2]}, "lower"),
        ({"start": [0, np.nan]}, "start"),
        ({"gap": -1}, "gap"),
        ({"time_limit_s": np.nan}, "time_limit_s"),
        ({"max_iterations": 1.5}, "max_iterations"),
        ({"max_memory_mb": 0}, "max_memory_mb"),
        ({"reduce": "no"}, "reduce"),
        ({"callback": 3}, "callback"),
        ({"normal": None}, "normal"),
        ({"normal": lambda x: x.sum() - 1}, "normal must return True or False"),
        ({"conormal": lambda x: x >= 0}, "conormal must return one value"),
        ({"normal": lambda x: x.sum() <= 1, "vectorized": True}, "axis=0"),
        ({"objective": lambda x: np.nan}, "objective"),
    ],
)
def test_bad_input_names_its_field(change, field):
    with pytest.raises(ValueError, match=field):
        maximize(**{"objective": total, "normal": disc, "upper": [1, 1], **change})
