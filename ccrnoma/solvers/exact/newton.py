"""Minimise the smooth dual over non-negative prices, while cooling its temperature.

Nothing here has to converge for the result to be right: any prices give a valid bound.
"""

import math

import numpy as np

from ccrnoma._checks import Floats, Ints
from ccrnoma.solvers.exact.compiling import compiled
from ccrnoma.solvers.exact.dual import MIN_PRICE, Dual, evaluate
from ccrnoma.solvers.exact.options import Table

MAX_FALL = 30.0  # a budget's price falls at most this many times in a step
COOLING = 0.2
STUCK = 25  # trials in one line search


@compiled
def guess_prices(options: Table, prices: Floats) -> None:
    """Water-filling's prices at high SNR, lowered to where the best link is worth using."""
    prices.fill(0.0)
    for option in options:
        if option.f:
            prices[0] = max(prices[0], option.pu_weight / option.f)
        if option.h:
            prices[1] = max(prices[1], option.pu_weight / option.h)
        prices[1] = max(prices[1], option.su_weight / option.g)
    n_subcarriers = options[-1].subcarrier + 1
    prices[0] = max(min(prices[0] / 2, n_subcarriers * 1.2), MIN_PRICE)
    prices[1] = max(min(prices[1] / 2, n_subcarriers * 0.2), MIN_PRICE)


@compiled
def minimise(
    dual: Dual,
    prices: Floats,
    temperature: float,
    cutoff: float,
    sharpness: float,
    tolerance: float,
    pause_after: int,
    stop_after: int,
) -> tuple[float, float, bool, int]:
    """Move ``prices`` until the bound reaches the cutoff, or is known not to.

    The second is so when the smoothing blurs the bound by at most ``sharpness`` times its
    distance from the cutoff, or by ``tolerance``. With no sharpness the run ends
    when the responses meet every constraint to ``tolerance``, relative.

    Unfinished, it returns after ``pause_after`` evaluations once a step is complete, and after
    ``stop_after`` regardless. Gives the best bound, the temperature, whether it finished, and
    the number of evaluations.
    """
    size, totals, gradient = len(prices), dual.totals[0], dual.gradient
    step, origin, target = np.zeros(size), np.zeros(size), np.zeros(size)
    factor, free = np.zeros((size, size)), np.empty(size, dtype=np.int64)
    has_jumps = len(dual.responses) > len(dual.options)
    best, spent, scale = math.inf, 0, prices[0] + prices[1]

    # The line search keeps a bracket [near, far] along the step, with values and slopes.
    trials, t, t_max, start_slope, start_value = 0, 0.0, 0.0, 0.0, 0.0
    near = near_value = near_slope = far = far_value = far_slope = 0.0
    while True:
        evaluate(dual, prices, temperature)
        spent += 1
        best = min(best, totals.bound)
        if best <= cutoff or spent >= stop_after:
            return best, temperature, best <= cutoff, spent

        if trials:
            slope = _dot(gradient, step)
            visible = -start_slope * t > 10 * totals.noise
            too_far = not slope <= -0.5 * start_slope or (
                visible and slope > 0 and totals.smooth > start_value
            )
            too_near = slope < 0.5 * start_slope and t < t_max
            if (too_far or too_near) and trials < 40:
                if too_far:
                    far, far_value, far_slope = t, totals.smooth, slope
                else:
                    near, near_value, near_slope = t, totals.smooth, slope
                if far == 0:
                    t = min(4 * t, t_max)
                else:  # where the two tangents meet: exact for a sharp bend, else about halfway
                    width = far - near
                    part = (far_slope - (far_value - near_value) / width) / (far_slope - near_slope)
                    clear = -start_slope * width > 10 * totals.noise and 0 < part < 1
                    t = near + width * (min(max(part, 0.01), 0.99) if clear else 0.5)
                trials += 1
                _move(prices, origin, step, t)
                continue

        if spent > pause_after:
            return best, temperature, False, spent
        stuck, trials = trials > STUCK, 0
        if stuck and has_jumps:
            # Where a second local maximum appears, the smoothing jumps by about the temperature.
            temperature *= COOLING
            continue
        if prices[0] + prices[1] > 4 * scale and sharpness:
            # Near infeasibility all prices grow, and with them the values being smoothed.
            temperature *= min((prices[0] + prices[1]) / scale, 4.0)
            scale = prices[0] + prices[1]
            continue
        if not sharpness and _settled(dual, prices, tolerance):
            return best, temperature, True, spent

        _newton_step(dual, prices, gradient, step, factor, free)
        decrement = -_dot(gradient, step)
        for i in range(size):
            origin[i] = prices[i]
        if sharpness:
            allowed = max(min(sharpness * (best - cutoff), 1e-3 * best), tolerance, totals.noise)
            if totals.blur <= allowed:
                close = decrement <= max(min(0.01 * temperature, 0.1 * allowed), totals.noise)
                if close and _violation(dual) < 0.01 and _unspent(dual, prices) <= 10 * allowed:
                    return best, temperature, True, spent
            elif decrement <= max(0.3 * temperature, totals.noise):
                # Follow the path of minimisers along its tangent.
                cooler = temperature * min(max(0.7 * allowed / totals.blur, COOLING), 0.7)
                for i in range(size):
                    target[i] = gradient[i] + (cooler - temperature) * dual.drift[i]
                _newton_step(dual, prices, target, step, factor, free)
                temperature = cooler
                _move(prices, origin, step, 1.0)
                continue
        if not decrement > 0:
            return best, temperature, True, spent

        t_max = 1e3
        for i in range(size):
            if step[i] < 0:
                t_max = min(t_max, max((_lowest(prices, i) - prices[i]) / step[i], 1.0))
        trials, t, start_slope, start_value = 1, 1.0, -decrement, totals.smooth
        near, near_value, near_slope, far = 0.0, start_value, start_slope, 0.0
        _move(prices, origin, step, t)


@compiled
def _settled(dual: Dual, prices: Floats, tolerance: float) -> bool:
    allowed = tolerance * dual.totals[0].bound + dual.totals[0].noise + 3 * MIN_PRICE
    return _unspent(dual, prices) <= allowed and _violation(dual) <= tolerance


@compiled
def _unspent(dual: Dual, prices: Floats) -> float:
    """The price of what the responses leave unused."""
    total = 0.0
    for i in range(len(prices)):
        total += max(dual.gradient[i], 0.0) * prices[i]
    return total


@compiled
def _violation(dual: Dual) -> float:
    """How far the responses break a budget or a floor, relative to it."""
    worst = 0.0
    for i in range(2 + len(dual.floors)):
        if dual.gradient[i] < 0:
            worst = max(worst, -dual.gradient[i] / abs(dual.offsets[i]))
    return worst


@compiled
def _newton_step(
    dual: Dual, prices: Floats, gradient: Floats, step: Floats, factor: Floats, free: Ints
) -> None:
    """Walk towards the damped Newton point; a price that meets its limit stays there."""
    n_free = free_prices(prices, gradient, free)
    move = np.zeros(len(prices))
    for i in range(len(prices)):
        step[i] = 0.0
    while n_free:
        factorise(dual, prices, free, n_free, factor)
        for a in range(n_free):
            move[a] = -gradient[free[a]] - _dot(dual.hessian[free[a]], step)
        whiten(factor, n_free, move)
        for a in range(n_free - 1, -1, -1):
            for b in range(a + 1, n_free):
                move[a] -= factor[b, a] * move[b]
            move[a] /= factor[a, a]

        part, blocked = 1.0, -1
        for a in range(n_free):
            room = _lowest(prices, free[a]) - prices[free[a]] - step[free[a]]
            if move[a] < 0 and part * move[a] < room:
                part, blocked = max(room / move[a], 0.0), a
        for a in range(n_free):
            step[free[a]] += part * move[a]
        if blocked < 0:
            return
        step[free[blocked]] = _lowest(prices, free[blocked]) - prices[free[blocked]]
        n_free -= 1
        free[blocked] = free[n_free]


@compiled
def free_prices(prices: Floats, gradient: Floats, free: Ints) -> int:
    """List the prices that are not held at their limit, and return how many there are."""
    n_free = 0
    for i in range(len(prices)):
        if gradient[i] < 0 or prices[i] > (MIN_PRICE if i < 2 else 0.0):
            free[n_free] = i
            n_free += 1
    return n_free


@compiled
def factorise(dual: Dual, prices: Floats, free: Ints, n_free: int, factor: Floats) -> None:
    """Cholesky factor of the Hessian on the free prices, damped where the dual is flat."""
    worth = max(prices[0] + prices[1], dual.totals[0].bound) / (dual.options[-1].subcarrier + 1)
    for a in range(n_free):
        i = free[a]
        # With no curvature a step is ``reach`` long. The damping vanishes with the gradient.
        reach = 4 * prices[i]
        if i >= 2 or dual.gradient[i] < 0:
            reach += worth / (min(abs(dual.offsets[i]), 1.0) or 1.0)
        slope = abs(dual.gradient[i]) + 1e-12 * abs(dual.offsets[i])
        damping = slope / reach + 1e-12 * abs(dual.hessian[i, i]) + 1e-200
        for b in range(a + 1):
            entry = dual.hessian[i, free[b]]
            for c in range(b):
                entry -= factor[a, c] * factor[b, c]
            factor[a, b] = entry / factor[b, b] if b < a else math.sqrt(max(entry, 0.0) + damping)


@compiled
def whiten(factor: Floats, n_free: int, vector: Floats) -> None:
    """Forward substitution, in place."""
    for a in range(n_free):
        for b in range(a):
            vector[a] -= factor[a, b] * vector[b]
        vector[a] /= factor[a, a]


@compiled
def _lowest(prices: Floats, i: int) -> float:
    return max(prices[i] / MAX_FALL, MIN_PRICE) if i < 2 else 0.0


@compiled
def _move(prices: Floats, origin: Floats, step: Floats, t: float) -> None:
    for i in range(len(prices)):
        moved, lowest = origin[i] + t * step[i], _lowest(origin, i)
        prices[i] = min(moved, 1e100) if moved > lowest + 1e-14 * origin[i] else lowest


@compiled
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total
