"""Lower the bound: minimise the smoothed D over the prices, while its temperature falls.

Nothing here has to converge for the result to be right: any prices give a valid bound. The
decrement is Newton's: the slope along a whole step, negated, which is twice the fall it expects.
"""

import math
from typing import NamedTuple

from ccrnoma.model.checks import Floats
from ccrnoma.solvers.exact.compiling import inlined, step
from ccrnoma.solvers.exact.dual import Dual, evaluate
from ccrnoma.solvers.exact.newton import Newton, aim, dot, longest_move, move
from ccrnoma.solvers.exact.rows import MIN_PRICE, scale_of_earnings
from ccrnoma.solvers.exact.table import Record

COOLING = 0.2  # the temperature falls to at most this part of itself in a step
COLDEST = 1e-3  # of the sharing loss allowed. Colder, Newton's method would see only corners
STUCK_AFTER = 25  # trials in one line search
MAX_TRIALS = 40
SHORT_STEP = 1e-4  # of Newton's. It has met a sharp bend, and must end on that or else zigzag


class Stop(NamedTuple):
    """When a descent ends. It is finished once the bound reaches the cutoff, or is known not to.

    The second is so when the sharing loss is at most ``loss_part`` of the bound's distance from
    the cutoff, or at most ``tolerance``. With a ``loss_part`` of 0 the temperature stays, and it
    is so when the responses meet every row to ``tolerance``, relative.
    """

    cutoff: float
    loss_part: float
    tolerance: float
    pause_after: int  # evaluations; the step under way is completed
    abort_after: int  # evaluations; it is not


class Progress(NamedTuple):
    bound: float  # the lowest on the way
    temperature: float
    finished: bool
    n_evaluations: int
    rounding: float  # the allowance for it at the last prices


class Trial(NamedTuple):
    """The smoothed D and its slope, at some length along a step."""

    length: float
    value: float
    slope: float


@step
def descend(dual: Dual, newton: Newton, prices: Floats, temperature: float, stop: Stop) -> Progress:
    """Move ``prices`` until it is time to stop. ``dual`` is left evaluated at them."""
    totals, demands = dual.totals[0], dual.rows.demands
    scale = scale_of_earnings(demands, prices)
    totals.lowest_bound, totals.n_evaluations = math.inf, 0
    has_jumps, stuck, finished = len(dual.responses.records) > len(dual.modes), False, False
    may_cool = stop.loss_part > 0
    evaluate(dual, prices, temperature)
    while not (finished or _cut_short(totals, stop) or totals.n_evaluations > stop.pause_after):
        if stuck:  # where a second local maximum appears, the smoothed D jumps by a temperature
            temperature, stuck = temperature * COOLING, False
            evaluate(dual, prices, temperature)
        elif may_cool and scale_of_earnings(demands, prices) > 4 * scale:
            # Near infeasibility all prices grow, and with them the earnings being smoothed.
            temperature, scale = 4 * temperature, scale_of_earnings(demands, prices)
            evaluate(dual, prices, temperature)
        elif not may_cool and _rows_are_met(dual, prices, stop.tolerance):
            finished = True
        else:
            aim(newton, dual, prices, dual.gradient)
            decrement = -dot(dual.gradient, newton.direction)
            if may_cool and _time_to_cool(totals, stop, temperature, decrement):
                temperature = _cool(dual, newton, prices, temperature, stop)
                evaluate(dual, prices, temperature)
            elif not decrement > 0 or _is_low_enough(dual, prices, stop, temperature, decrement):
                finished = True
            else:
                n_trials = _search_line(dual, newton, prices, temperature, stop)
                stuck = has_jumps and n_trials > STUCK_AFTER
                stuck &= temperature > COLDEST * _allowed_loss(totals, stop)
    finished |= totals.lowest_bound <= stop.cutoff
    bound, spent = totals.lowest_bound, totals.n_evaluations
    return Progress(bound, temperature, finished, spent, totals.rounding)


@step
def _search_line(dual: Dual, newton: Newton, prices: Floats, temperature: float, stop: Stop) -> int:
    """Move along the step until its slope has halved. Returns the number of trials."""
    totals, longest, length = dual.totals[0], longest_move(newton), 1.0
    near = start = Trial(0.0, totals.smoothed, dot(dual.gradient, newton.direction))
    far = Trial(0.0, 0.0, 0.0)  # until a trial has gone too far
    for n_trials in range(1, MAX_TRIALS + 1):
        move(newton, prices, length)
        evaluate(dual, prices, temperature)
        if _cut_short(totals, stop):
            return n_trials
        trial = Trial(length, totals.smoothed, dot(dual.gradient, newton.direction))
        rose = -start.slope * length > 10 * totals.rounding and trial.value > start.value
        allowed = (0.5 if length > SHORT_STEP else 0.01) * start.slope
        if not trial.slope <= -allowed or (rose and trial.slope > 0):
            far = trial
        elif trial.slope < allowed and length < longest:
            near = trial
        else:
            return n_trials
        if far.length:
            length = _between(near, far, start.slope, totals.rounding)
        else:
            length = min(4 * length, longest)
    return MAX_TRIALS


@step
def _between(near: Trial, far: Trial, first_slope: float, rounding: float) -> float:
    """Where the two tangents meet: exact for a sharp bend, and otherwise about halfway."""
    width = far.length - near.length
    part = (far.slope - (far.value - near.value) / width) / (far.slope - near.slope)
    clear = -first_slope * width > 10 * rounding and 0 < part < 1
    return near.length + width * (min(max(part, 0.01), 0.99) if clear else 0.5)


@step
def _allowed_loss(totals: Record, stop: Stop) -> float:
    """The sharing loss at which the temperature is low enough."""
    bound = totals.lowest_bound
    wanted = min(stop.loss_part * (bound - stop.cutoff), 1e-3 * abs(bound))
    return max(wanted, stop.tolerance, totals.rounding)


@step
def _time_to_cool(totals: Record, stop: Stop, temperature: float, decrement: float) -> bool:
    """Whether the prices are near their best at this temperature, and the sharing loss too high."""
    near = decrement <= max(0.3 * temperature, totals.rounding)
    return near and not totals.sharing_loss <= _allowed_loss(totals, stop)


@step
def _cool(dual: Dual, newton: Newton, prices: Floats, temperature: float, stop: Stop) -> float:
    """Return a lower temperature, and follow the path of the best prices along its tangent."""
    totals, expected = dual.totals[0], dual.amounts  # the gradient, once cooler
    part = 0.7 * _allowed_loss(totals, stop) / totals.sharing_loss
    cooler = temperature * min(max(part, COOLING), 0.7)
    for row in range(len(prices)):
        change = (cooler - temperature) * dual.gradient_per_temperature[row]
        expected[row] = dual.gradient[row] + change
    aim(newton, dual, prices, expected)
    move(newton, prices, 1.0)
    return cooler


@inlined
def _cut_short(totals: Record, stop: Stop) -> bool:
    return totals.lowest_bound <= stop.cutoff or totals.n_evaluations >= stop.abort_after


@step
def _is_low_enough(
    dual: Dual, prices: Floats, stop: Stop, temperature: float, decrement: float
) -> bool:
    """Whether neither cooling nor better prices would lower the bound by much."""
    totals = dual.totals[0]
    allowed = _allowed_loss(totals, stop)
    near = decrement <= max(min(0.01 * temperature, 0.1 * allowed), totals.rounding)
    if not (stop.loss_part and near and totals.sharing_loss <= allowed):
        return False
    return _overuse(dual) < 0.01 and _price_of_slack(dual, prices) <= 10 * allowed


@step
def _rows_are_met(dual: Dual, prices: Floats, tolerance: float) -> bool:
    allowed = tolerance * abs(dual.totals[0].bound) + dual.totals[0].rounding + 3 * MIN_PRICE
    return _price_of_slack(dual, prices) <= allowed and _overuse(dual) <= tolerance


@step
def _price_of_slack(dual: Dual, prices: Floats) -> float:
    """Σ price × slack, over the rows that have slack: by Proposition 4, 0 at the best prices."""
    total = 0.0
    for row in range(len(prices)):
        total += max(dual.gradient[row], 0.0) * prices[row]
    return total


@step
def _overuse(dual: Dual) -> float:
    """How far the shares break one of the problem's own rows, relative to its limit."""
    worst = 0.0
    for row in range(dual.rows.first_count):
        if dual.gradient[row] < 0:
            worst = max(worst, -dual.gradient[row] / abs(dual.rows.limits[row]))
    return worst
