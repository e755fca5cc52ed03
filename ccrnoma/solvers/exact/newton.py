"""One step of Newton's method on the smoothed D, keeping the prices within their limits."""

import math
from typing import NamedTuple

import numpy as np

from ccrnoma.model.checks import Floats, Ints
from ccrnoma.solvers.exact.compiling import inlined, merged, step
from ccrnoma.solvers.exact.dual import Dual
from ccrnoma.solvers.exact.rows import MIN_PRICE, is_budget, lowest_price, scale_of_earnings


class Newton(NamedTuple):
    """A step and its working space. Every axis has one entry per row."""

    origin: Floats  # the prices where it starts
    lowest: Floats  # that it may reach
    direction: Floats
    free: Ints  # the rows whose prices may move
    factor: Floats  # the Hessian's Cholesky factor, on those
    vector: Floats  # on those


@merged
def make_newton(size: int) -> Newton:
    free, factor = np.empty(size, dtype=np.int64), np.zeros((size, size))
    return Newton(np.zeros(size), np.zeros(size), np.zeros(size), free, factor, np.zeros(size))


@step
def aim(newton: Newton, dual: Dual, prices: Floats, gradient: Floats) -> None:
    """Aim at the damped Newton point. A price that meets its limit on the way stays there."""
    origin, lowest, direction, free, factor, change = newton
    for row in range(len(prices)):
        origin[row], direction[row] = prices[row], 0.0
        lowest[row] = lowest_price(dual.rows, prices, row)
    n_free = free_rows(prices, gradient, free)
    while n_free:
        factorise(dual, prices, free, n_free, factor)
        for a in range(n_free):
            change[a] = -gradient[free[a]] - dot(dual.hessian[free[a]], direction)
        forward_substitute(factor, n_free, change)
        for a in range(n_free - 1, -1, -1):
            for b in range(a + 1, n_free):
                change[a] -= factor[b, a] * change[b]
            change[a] /= factor[a, a]

        part, blocked = 1.0, -1
        for a in range(n_free):
            room = lowest[free[a]] - prices[free[a]] - direction[free[a]]
            if change[a] < 0 and part * change[a] < room:
                part, blocked = max(room / change[a], 0.0), a
        for a in range(n_free):
            direction[free[a]] += part * change[a]
        if blocked < 0:
            return
        direction[free[blocked]] = lowest[free[blocked]] - prices[free[blocked]]
        n_free -= 1
        free[blocked] = free[n_free]


@step
def move(newton: Newton, prices: Floats, length: float) -> None:
    """Set the prices to the origin plus ``length`` times the direction, within their limits."""
    for row in range(len(prices)):
        origin, lowest = newton.origin[row], newton.lowest[row]
        moved = origin + length * newton.direction[row]
        prices[row] = min(moved, 1e100) if moved > lowest + 1e-14 * origin else lowest


@step
def longest_move(newton: Newton) -> float:
    length = 1e3
    for row in range(len(newton.origin)):
        if newton.direction[row] < 0:
            room = newton.lowest[row] - newton.origin[row]
            length = min(length, max(room / newton.direction[row], 1.0))
    return length


@step
def free_rows(prices: Floats, gradient: Floats, free: Ints) -> int:
    """List the rows whose price is not held at its limit, and return how many there are."""
    n_free = 0
    for row in range(len(prices)):
        if gradient[row] < 0 or prices[row] > (MIN_PRICE if is_budget(row) else 0.0):
            free[n_free] = row
            n_free += 1
    return n_free


@step
def factorise(dual: Dual, prices: Floats, free: Ints, n_free: int, factor: Floats) -> None:
    """Cholesky factor of the Hessian on the free rows, damped where D is flat."""
    scale = max(scale_of_earnings(dual.rows.demands, prices), dual.totals[0].bound)
    per_subcarrier = scale / len(dual.responses.best)
    for a in range(n_free):
        row = free[a]
        # With no curvature a step is ``reach`` long. The damping vanishes with the gradient.
        reach, limit = 4 * prices[row], abs(dual.rows.limits[row])
        if not is_budget(row) or dual.gradient[row] < 0:
            reach += per_subcarrier / (min(limit, 1.0) or 1.0)
        slope = abs(dual.gradient[row]) + 1e-12 * limit
        damping = slope / reach + 1e-12 * abs(dual.hessian[row, row]) + 1e-200
        for b in range(a + 1):
            entry = dual.hessian[row, free[b]]
            for c in range(b):
                entry -= factor[a, c] * factor[b, c]
            factor[a, b] = entry / factor[b, b] if b < a else math.sqrt(max(entry, 0.0) + damping)


@step
def forward_substitute(factor: Floats, n_free: int, vector: Floats) -> None:
    """Multiply by the factor's inverse, in place."""
    for a in range(n_free):
        for b in range(a):
            vector[a] -= factor[a, b] * vector[b]
        vector[a] /= factor[a, a]


@inlined
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total
