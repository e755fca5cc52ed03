"""The lowest bound that any prices give, to tell a torn subcarrier from a poor search."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import linprog

from ccrnoma.model.checks import Floats

PRICE_RANGE = (1e-6, 1e3)
MAX_TANGENTS = 200


def lowest_bound(bound: Callable[[Floats], Any], start: Floats) -> tuple[float, Floats]:
    """The least D and its prices, by cutting planes. ``bound`` returns D, then the slacks.

    D lies above all its tangents, so the lowest point above those seen so far is the next to try.
    """
    prices, lowest, best_prices = start.clip(*PRICE_RANGE), np.inf, start
    slopes, offsets = [], []
    for _ in range(MAX_TANGENTS):
        value, slack, *_ = bound(prices)
        if not np.isfinite([value, *slack]).all():
            break
        if value < lowest:
            lowest, best_prices = value, prices
        slopes.append([*slack, -1])
        offsets.append(slack @ prices - value)
        ranges = [PRICE_RANGE] * len(prices) + [(None, None)]
        floor = linprog([0] * len(prices) + [1], slopes, offsets, bounds=ranges)
        if not floor.success or lowest - floor.fun <= 1e-7 * abs(lowest):
            break
        prices = floor.x[:-1]
    return lowest, best_prices
