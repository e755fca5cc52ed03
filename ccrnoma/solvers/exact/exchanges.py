"""Improve a rounding for max-min by moving and swapping subcarriers. This only steers.

It is for SUs that hear the PUs. Most subcarriers then serve one user, and plain rounding leaves
some user a whole subcarrier short.

Solving for the powers after every trial would be far too slow, so a trial is judged by a rule of
high SNR: a user gains x nats on each of its subcarriers for e^x times its power. That says what
each station would spend to bring all users to the same rate. Less is better.
"""

import math
from typing import NamedTuple

import numpy as np

from ccrnoma.model.checks import Floats, Ints
from ccrnoma.solvers.exact.compiling import inlined, merged, step
from ccrnoma.solvers.exact.dual import Dual, n_responses
from ccrnoma.solvers.exact.rows import needed_rate
from ccrnoma.solvers.exact.table import DIRECT

MAX_SWEEPS = 4
NEIGHBOURS = 32  # that a subcarrier may swap with, so that a sweep is linear in N
MOST_NATS = 15.0  # above this x the power is taken to grow in line, or it would drown the rest
_LACK, _BITS_PER_NAT, _SENT, _NEEDED = 0, 1, 2, 4  # the last two are for each station


class Books(NamedTuple):
    offers: Ints  # (N, K + 1, J + 2): the response that earns most, by ``_place``; or −1
    accounts: Floats  # (K + J, 6)
    needed: Floats  # (2,): by each station for all users, in budgets


@merged
def exchange(dual: Dual, picked: Ints) -> None:
    """Change ``picked``, the response of each subcarrier, for as long as that seems to pay."""
    n_pus, n_sus = dual.rows.demands.n_pus, dual.rows.demands.n_sus
    offers = np.full((len(picked), n_pus + 1, n_sus + 2), -1)
    books = Books(offers, np.zeros((n_pus + n_sus, 6)), np.zeros(2))
    for r in range(n_responses(dual)):
        n, (k, j) = dual.modes[dual.responses.records[r].mode].subcarrier, _place(dual, r)
        rival = offers[n, k, j]
        if rival < 0 or dual.responses.earnings[r] > dual.responses.earnings[rival]:
            offers[n, k, j] = r
    for u in range(n_pus + n_sus):
        books.accounts[u, _LACK] = needed_rate(dual.rows, u)
        _settle(books, u)
    for r in picked:
        _book(books, dual, r, 1)
    for _ in range(MAX_SWEEPS):
        if not _sweep(books, dual, picked):
            break


@inlined
def _place(dual: Dual, r: int) -> tuple[int, int]:
    """The PU and the SU who get a rate. K and J are nobody, and J + 1 is sent directly."""
    response, demands = dual.responses.records[r], dual.rows.demands
    mode = dual.modes[response.mode]
    su = mode.su if response.su_rate > 0 else demands.n_sus + (mode.kind == DIRECT)
    return mode.pu if response.rate > 0 else demands.n_pus, su


@step
def _sweep(books: Books, dual: Dual, picked: Ints) -> bool:
    """Try each offer alone, and each swap of two subcarriers. Returns whether any paid."""
    offers, changed = books.offers, False
    for n in range(len(picked)):
        for k in range(offers.shape[1]):
            for j in range(offers.shape[2]):
                changed |= _trade(books, dual, picked, (n,), (offers[n, k, j],))
        for other in range(n + 1, min(n + NEIGHBOURS, len(picked))):
            (k, j), (other_k, other_j) = _place(dual, picked[n]), _place(dual, picked[other])
            swapped = offers[n, other_k, other_j], offers[other, k, j]
            changed |= _trade(books, dual, picked, (n, other), swapped)
    return changed


@inlined
def _trade(
    books: Books, dual: Dual, picked: Ints, subcarriers: tuple[int, ...], new: tuple[int, ...]
) -> bool:
    """Give these subcarriers the new responses, if that pays."""
    for i in range(len(new)):
        if new[i] < 0 or new[i] == picked[subcarriers[i]]:
            return False
    before = _strain(books)
    for i in range(len(new)):
        _book(books, dual, new[i], 1)
        _book(books, dual, picked[subcarriers[i]], -1)
    pays = _strain(books) < 0.9999 * before
    for i in range(len(new)):
        if pays:
            picked[subcarriers[i]] = new[i]
        else:
            _book(books, dual, picked[subcarriers[i]], 1)
            _book(books, dual, new[i], -1)
    return pays


@inlined
def _strain(books: Books) -> float:
    """The station that needs more counts most, since neither can lend the other power."""
    return books.needed[0] ** 2 + books.needed[1] ** 2


@step
def _book(books: Books, dual: Dual, r: int, sign: int) -> None:
    """Two users on one subcarrier hinder each other, so more power would not help them."""
    response = dual.responses.records[r]
    mode = dual.modes[response.mode]
    pu, su = mode.pu + 0, dual.rows.demands.n_pus + mode.su
    sent = books.needed
    if (response.rate > 0) != (response.su_rate > 0):
        account = books.accounts[pu if response.rate else su]
        account[_BITS_PER_NAT] += sign * mode.bits_per_nat
        sent = account[_SENT:]
    sent[0] += sign * response.sinr * mode.f
    sent[1] += sign * response.power
    for u, rate in ((pu, response.rate), (su, response.su_rate)):
        if rate:
            books.accounts[u, _LACK] -= sign * rate
            _settle(books, u)


@inlined
def _settle(books: Books, user: int) -> None:
    account = books.accounts[user]
    is_served = account[_BITS_PER_NAT] > 1e-9
    x = account[_LACK] / account[_BITS_PER_NAT] if is_served else MOST_NATS
    growth = math.exp(min(x, MOST_NATS)) * (1 + max(x - MOST_NATS, 0.0))
    for station in range(2):
        needed = growth * (account[_SENT + station] if is_served else 1.0)
        books.needed[station] += needed - account[_NEEDED + station]
        account[_NEEDED + station] = needed
