"""The bound D, on which every certificate rests. It holds at any prices that are not negative.

    D = Σ over rows of price × limit + Σ over subcarriers of the most that a mode earns

A feasible allocation uses no more of a row than its limit, so its objective is at most the first
sum plus what its own modes earn, and that is at most D. Under max-min, D also holds the √t of
``rows.raise_floors``, whose t is part of the limits. Under the energy goals a mode also pays the
tariff of ``energy``.
"""

import math

from ccrnoma.model.checks import Floats
from ccrnoma.solvers.exact.compiling import inlined
from ccrnoma.solvers.exact.energy import charge
from ccrnoma.solvers.exact.response import Responses, respond
from ccrnoma.solvers.exact.rows import Rows, count_rewards, floor_reward
from ccrnoma.solvers.exact.table import Demands, Table

ROUNDING = 1e-13  # added to every bound, relative to the size of its terms


@inlined
def below_any_objective(demands: Demands) -> float:
    """A bound this low proves infeasibility. Only least power has negative objectives."""
    return -1e-300 - 2 * charge(demands.tariff, False, 1.0, 1.0)


@inlined
def find_best(
    n: int, modes: Table, rows: Rows, prices: Floats, margin: float, out: Responses
) -> None:
    """Fill in subcarrier n's responses and the most that one earns. Call it for each n in turn.

    A mode that is sure to earn ``margin`` less than that may be passed over.
    """
    end = out.ends[n - 1] if n else 0
    index, best = out.records[end - 1].mode + 1 if end else 0, -math.inf
    while index < len(modes) and modes[index].subcarrier == n:
        mode, place = modes[index], end
        paid = count_rewards(rows, prices, mode) if len(rows.counts) else 0.0
        end = respond(mode, index, rows, prices, best - margin - paid, out, end)
        while place < end:
            response = out.records[place]
            response.mode = index
            earned = out.earnings[place] + (paid + floor_reward(rows, prices, mode, response))
            out.earnings[place], best = earned, max(best, earned)
            place += 1
        index += 1
    out.best[n], out.ends[n] = best, end


@inlined
def add_up(rows: Rows, prices: Floats, best: Floats, lowest_rate: float) -> tuple[float, float]:
    """D, and the allowance for rounding that has to be added to make it a proven bound."""
    bound = magnitude = math.sqrt(lowest_rate)
    for row in range(len(prices)):
        bound += rows.limits[row] * prices[row]
        magnitude += abs(rows.limits[row] * prices[row])
    for earnings in best:
        bound += earnings
        magnitude += abs(earnings)
    return bound, ROUNDING * magnitude
