"""The priced constraints, or rows. Only this file knows which row is which.

Each row says: what the subcarriers use of it is at most its limit. In order:

    row                 price   a response uses                       limit
    primary budget      λ_P     q                                     1
    secondary budget    λ_S     P = p_PU + p_SU                       1
    each PU's floor     ν_k     −min(its rate, the floor)             −floor
    each count                  −sign, if its mode is in the group    −sign × LIMIT

The rates reach a floor exactly when the capped rates do, and the cap tightens the bound.
"""

from typing import NamedTuple

import numpy as np

from ccrnoma._checks import Floats, Ints
from ccrnoma.solvers.exact.compiling import allocating, inlined, kernel
from ccrnoma.solvers.exact.table import Record, Table

_PRIMARY, _SECONDARY, _FIRST_FLOOR = range(3)
MIN_PRICE = 1e-13  # of a budget. Above zero, so that every response is finite

# The search adds counts: sign × (number of subcarriers used by a group of modes) ≥ sign × LIMIT.
ANY = -1
PU, SU, KINDS, SIGN, LIMIT = range(5)
NO_COUNTS = np.empty((0, LIMIT + 1), dtype=np.int64)


class Rows(NamedTuple):
    limits: Floats  # (rows,)
    floors: Floats  # (K,), in bit/s/Hz
    signs: Floats  # (modes, counts): the count's sign where the mode is in its group, else 0
    first_count: int  # the rows before it are the problem's own


@allocating
def make_rows(modes: Table, floors: Floats, counts: Ints) -> Rows:
    first_count = _FIRST_FLOOR + len(floors)
    limits, signs = np.ones(first_count + len(counts)), np.zeros((len(modes), len(counts)))
    for k in range(len(floors)):
        limits[_FIRST_FLOOR + k] = -floors[k]
    for c in range(len(counts)):
        limits[first_count + c] = -counts[c, SIGN] * counts[c, LIMIT]
        for index in range(len(modes)):
            if in_group(modes[index], counts[c, PU], counts[c, SU], counts[c, KINDS]):
                signs[index, c] = counts[c, SIGN]
    return Rows(limits, floors, signs, first_count)


@kernel
def in_group(mode: Record, pu: int, su: int, kinds: int) -> bool:
    wrong_pu, wrong_su = pu != ANY and mode.pu != pu, su != ANY and mode.su != su
    return bool(mode.kind & kinds) and not wrong_pu and not wrong_su


@inlined
def prices_for(mode: Record, prices: Floats) -> tuple[float, float, float]:
    """The prices that move a mode's response: λ_P, λ_S and its PU's reward ν."""
    return prices[_PRIMARY], prices[_SECONDARY], prices[_FIRST_FLOOR + mode.pu]


@inlined
def rewards(rows: Rows, prices: Floats, mode: Record, response: Record) -> float:
    """What the floors and the counts pay a response."""
    paid = 0.0
    for c in range(rows.signs.shape[1]):
        paid += rows.signs[response.mode, c] * prices[rows.first_count + c]
    return paid + prices[_FIRST_FLOOR + mode.pu] * min(response.rate, rows.floors[mode.pu])


@inlined
def list_use(rows: Rows, mode: Record, response: Record, used: Ints, amounts: Floats) -> int:
    """Write the rows that a response uses, in order, and how much of each. Returns their number."""
    used[0], amounts[0] = _PRIMARY, response.sinr * mode.f
    used[1], amounts[1] = _SECONDARY, response.power
    used[2], amounts[2] = _FIRST_FLOOR + mode.pu, -min(response.rate, rows.floors[mode.pu])
    n_used = 3
    for c in range(rows.signs.shape[1]):
        sign = rows.signs[response.mode, c]
        if sign:
            used[n_used], amounts[n_used] = rows.first_count + c, -sign
            n_used += 1
    return n_used


@inlined
def add_curvature(hessian: Floats, mode: Record, response: Record) -> None:
    """Add share × −d(use)/d(prices) to the lower triangle. It steers Newton, and proves nothing."""
    weight, slope = response.share * response.sinr_per_cost, response.power_per_sinr
    hessian[_PRIMARY, _PRIMARY] += weight * mode.f**2
    hessian[_SECONDARY, _PRIMARY] += weight * mode.f * slope
    hessian[_SECONDARY, _SECONDARY] += weight * slope**2 + response.share * response.power_per_price
    if response.sinr < mode.floor_sinr:
        floor, rate_per_sinr = _FIRST_FLOOR + mode.pu, mode.bits_per_nat / (1 + response.sinr)
        hessian[floor, _PRIMARY] -= weight * rate_per_sinr * mode.f
        hessian[floor, _SECONDARY] -= weight * rate_per_sinr * slope
        hessian[floor, floor] += weight * rate_per_sinr**2


@inlined
def is_budget(row: int) -> bool:
    return row < _FIRST_FLOOR


@inlined
def price_of_budgets(prices: Floats) -> float:
    """What both whole budgets cost: the scale of the earnings."""
    return prices[_PRIMARY] + prices[_SECONDARY]


def first_prices(modes: Table, floors: Floats) -> Floats:
    """A price for each of the problem's own rows, to start from."""
    prices = np.zeros(_FIRST_FLOOR + len(floors))
    _guess_budget_prices(modes, prices)
    return prices


@kernel
def _guess_budget_prices(modes: Table, prices: Floats) -> None:
    """Water-filling's prices at high SNR, lowered to where the best link is worth using."""
    primary = secondary = 0.0
    for mode in modes:
        if mode.f:
            primary = max(primary, mode.pu_weight / mode.f)
        if mode.h:
            secondary = max(secondary, mode.pu_weight / mode.h)
        secondary = max(secondary, mode.su_weight / mode.g)
    n_subcarriers = modes[-1].subcarrier + 1
    prices[_PRIMARY] = max(min(primary / 2, n_subcarriers * 1.2), MIN_PRICE)
    prices[_SECONDARY] = max(min(secondary / 2, n_subcarriers * 0.2), MIN_PRICE)
