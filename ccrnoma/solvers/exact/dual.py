"""The smoothed D and its derivatives, which steer the prices.

Each subcarrier's maximum becomes a log-sum-exp at a temperature, which also gives each response a
share of its subcarrier.
"""

import math
from typing import NamedTuple

import numpy as np

from ccrnoma.model.checks import Floats, Ints
from ccrnoma.solvers.exact.compiling import inlined, merged, step
from ccrnoma.solvers.exact.response import Responses, make_responses
from ccrnoma.solvers.exact.rows import (
    Rows,
    add_curvature,
    add_curvature_of_lowest_rate,
    list_use,
    make_rows,
    raise_floors,
)
from ccrnoma.solvers.exact.table import Demands, Table
from ccrnoma.solvers.exact.upper_bound import add_up, find_best

NO_SHARE = 30.0  # a response this many temperatures below the best is ignored
NO_SHARE_IN_A_CROWD, CROWD = 7.0, 500  # or this many, among over so many contending modes

TOTALS = np.dtype(
    [
        ("bound", np.float64),  # D with its allowance for rounding: proven
        ("rounding", np.float64),  # that allowance
        ("smoothed", np.float64),  # the smoothed D
        ("sharing_loss", np.float64),  # how much less the shares earn than the best responses
        ("lowest_bound", np.float64),  # of all evaluations so far
        ("n_evaluations", np.int64),
    ]
)


class Dual(NamedTuple):
    """The function D of some modes and rows, with the results of its latest evaluation."""

    modes: Table
    rows: Rows
    responses: Responses
    totals: Table  # one record
    gradient: Floats  # (rows,): each limit, less what the shares use
    hessian: Floats  # (rows, rows)
    gradient_per_temperature: Floats  # (rows,)
    rivals: Ints  # working space, like the rest: one subcarrier's responses that have a share
    used: Ints  # (rows,)
    amounts: Floats
    mean_use: Floats


@merged
def make_dual(modes: Table, demands: Demands, counts: Ints) -> Dual:
    rows, responses = make_rows(modes, demands, counts), make_responses(modes)
    size = len(rows.limits)
    return Dual(
        modes,
        rows,
        responses,
        np.empty(1, dtype=TOTALS),
        np.zeros(size),
        np.zeros((size, size)),
        np.zeros(size),
        np.empty(len(responses.records), dtype=np.int64),
        np.empty(size, dtype=np.int64),
        np.zeros(size),
        np.zeros(size),
    )


@inlined
def n_responses(dual: Dual) -> int:
    return dual.responses.ends[-1]


@step
def evaluate(dual: Dual, prices: Floats, temperature: float) -> None:
    """Fill in the responses with their shares, the totals and the derivatives."""
    totals, size = dual.totals[0], len(prices)
    lowest_rate = raise_floors(dual.rows, prices)
    for i in range(size):
        dual.gradient[i], dual.gradient_per_temperature[i] = dual.rows.limits[i], 0.0
        for j in range(size):
            dual.hessian[i, j] = 0.0
    if lowest_rate:
        add_curvature_of_lowest_rate(dual.hessian, dual.rows, lowest_rate)
    smoothing = sharing_loss = 0.0
    no_share = NO_SHARE_IN_A_CROWD if len(dual.responses.memories) > CROWD else NO_SHARE
    for n in range(len(dual.responses.ends)):  # in one pass, while its responses are in the cache
        find_best(n, dual.modes, dual.rows, prices, no_share * temperature, dual.responses)
        n_rivals, total, mean_lag = _weigh(dual.responses, n, temperature, no_share, dual.rivals)
        if total > 1.0:
            smoothing += temperature * math.log(total)
            sharing_loss += temperature * mean_lag
        _add_subcarrier(dual, prices, n, n_rivals, total, mean_lag, temperature)
    for i in range(size):
        for j in range(i):
            dual.hessian[j, i] = dual.hessian[i, j]

    bound, totals.rounding = add_up(dual.rows, prices, dual.responses.best, lowest_rate)
    totals.bound = bound + totals.rounding if math.isfinite(bound) else math.inf
    totals.lowest_bound = min(totals.lowest_bound, totals.bound)
    totals.smoothed, totals.sharing_loss = bound + smoothing, sharing_loss
    totals.n_evaluations += 1


@inlined
def _weigh(
    responses: Responses, n: int, temperature: float, no_share: float, rivals: Ints
) -> tuple[int, float, float]:
    """Give subcarrier n's responses shares of exp(−lag), and list those that get one.

    A lag is how many temperatures a response earns below the best. Returns how many are listed,
    the sum of their shares and their mean lag.
    """
    n_rivals, total, lags = 0, 0.0, 0.0
    for place in range(responses.ends[n - 1] if n else 0, responses.ends[n]):
        lag = (responses.best[n] - responses.earnings[place]) / temperature
        if not lag > no_share:
            share = responses.records[place].share = math.exp(-lag) if lag else 1.0
            total, lags = total + share, lags + share * lag
            rivals[n_rivals] = place
            n_rivals += 1
    return n_rivals, total, lags / total if total > 1.0 else 0.0


@inlined
def _add_subcarrier(
    dual: Dual,
    prices: Floats,
    n: int,
    n_rivals: int,
    total: float,
    mean_lag: float,
    temperature: float,
) -> None:
    """Scale one subcarrier's shares to sum to 1, and add its part of the derivatives.

    Curvature has two sources: each response moves with the prices, and on a torn subcarrier the
    shares move too. The second is the covariance of the use, over the temperature.
    """
    used, amounts, mean_use, torn = dual.used, dual.amounts, dual.mean_use, total > 1.0
    for rival in range(n_rivals):
        place = dual.rivals[rival]
        response = dual.responses.records[place]
        share = response.share = response.share / total
        mode = dual.modes[response.mode]
        n_used = list_use(dual.rows, mode, response, used, amounts)
        for i in range(n_used):
            dual.gradient[used[i]] -= share * amounts[i]
        add_curvature(dual.hessian, dual.rows, prices, mode, response)
        if torn:
            weight = share / temperature
            lag = (dual.responses.best[n] - dual.responses.earnings[place]) / temperature
            share_per_temperature = weight * (lag - mean_lag)
            for i in range(n_used):
                mean_use[used[i]] += share * amounts[i]
                dual.gradient_per_temperature[used[i]] -= share_per_temperature * amounts[i]
                for j in range(i + 1):
                    later, earlier = max(used[i], used[j]), min(used[i], used[j])
                    dual.hessian[later, earlier] += weight * amounts[i] * amounts[j]
    if torn:
        for i in range(len(mean_use) - 1, -1, -1):
            if mean_use[i]:
                weight = mean_use[i] / temperature
                for j in range(i + 1):
                    dual.hessian[i, j] -= weight * mean_use[j]
                mean_use[i] = 0.0
