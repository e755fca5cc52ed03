"""The optimum under C7 as printed, which lets every PU have a pair of its own on a subcarrier.

A subcarrier then carries a direct signal and an SU-only signal for each other PU, or one feeder
signal and a full pair for each PU. None interferes with another. Each pair has its own powers,
as in the paper's transformed problem. The floors are left out, and weights are equal among PUs
and among SUs, so a PU's partner is the strongest SU that it may have.

Baseline 2 keeps its one drawn pair on a subcarrier. In baseline 1 a pair carries the PU's signal
or the SU's, never both: without SIC, one of two would be left with an SINR below 1.

Given a price on each budget the subcarriers part, as in the exact method. Every set of prices
gives an upper bound, and its powers, scaled to the budgets, give a feasible point.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccrnoma import baselines
from ccrnoma.model.checks import Floats
from ccrnoma.model.problem import Problem
from ccrnoma.model.scenario import Scenario
from ccrnoma.rates import capacity, half_slot_rate
from ccrnoma.study import run_study
from ccrnoma_book.claims import paper
from ccrnoma_book.claims.evidence import Sweeps

SCHEME = "C7 as printed"
BASELINES = {name: f"{SCHEME}, {label}" for name, label in paper.BASELINES.items()}
# By the column that it varies: the sweep of each figure.
SWEEPS: dict[str, dict[Any, Any]] = {
    "normalized_distance": {"normalized_distance": (0.15, 0.35, paper.FIG3_DISTANCE, 0.75, 0.95)},
    "n_pus": {"normalized_distance": [paper.FIG4_DISTANCE], ("n_pus", "n_sus"): (1, 2, 4, 6)},
}
_PRICE_STEPS = 24
_BISECTIONS = 16
_TINY = 1e-30  # stands for a blocked link, and keeps every quotient finite


class _Gains(NamedTuple):
    """Of shape (drops, N, K) or (drops, N, 1), per whole budget."""

    direct: Floats
    feeder: Floats
    h: Floats
    g: Floats


class _Powers(NamedTuple):
    """In shares of a budget, shaped like the gains."""

    direct: Floats
    feeder: Floats
    pu: Floats
    su: Floats

    def spent(self) -> Floats:
        return np.array([_total(self.direct) + _total(self.feeder), _total(self.pu + self.su)])


def study(scenario: Scenario, sweep: dict[Any, Any], *, n_drops: int, seed: int) -> pd.DataFrame:
    """A study with no floors: the usual optimum, this one as ``SCHEME``, and its ``BASELINES``."""
    scenario = scenario.replace(min_rate=0)
    usual = run_study(
        scenario,
        sweep=sweep,
        schemes=["exact"],
        n_drops=n_drops,
        seed=seed,
        n_jobs=1,
        progress=False,
    )
    swept = usual.attrs.pop("study")["swept"]
    parts = [usual]
    for _, rows in usual.groupby(swept, sort=False):
        point = scenario.replace(**rows[swept].to_dict("records")[0])
        drawn = {drop: point.draw(seed=drop) for drop in rows["seed"]}
        labels = rows[[*swept, "drop", "seed", "drop_infeasible", "n_subcarriers"]]
        for scheme, problems in {
            SCHEME: list(drawn.values()),
            BASELINES["no-sic"]: [baselines.no_sic(problem) for problem in drawn.values()],
            BASELINES["random-pairing"]: [
                baselines.random_pairing(problem, seed=drop) for drop, problem in drawn.items()
            ],
        }.items():
            found = pd.concat([labels, solve_printed_c7(problems).set_index(rows.index)], axis=1)
            parts.append(found.assign(scheme=scheme, status="feasible"))
    return pd.concat(parts, ignore_index=True)


def sweeps(studies: Mapping[str, pd.DataFrame]) -> Sweeps:
    """A ``study`` of each of ``SWEEPS``, for the scorecard's checks."""
    return Sweeps(*(as_usual(studies[swept]) for swept in SWEEPS))


def as_usual(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a study that are under C7 as printed, with the schemes' usual names."""
    usual = {SCHEME: "exact"} | {label: name for name, label in BASELINES.items()}
    rows = table[table["scheme"].isin(usual)]
    return rows.assign(scheme=rows["scheme"].map(usual))


def solve_printed_c7(problems: Sequence[Problem]) -> pd.DataFrame:
    """A feasible point for each drop and, with SIC, a bound. Other settings are the first's."""
    first, links = problems[0], [problem.channels for problem in problems]
    w, mu = first.pu_weight[0], first.su_weight[0]
    primary_w, secondary_w = first.primary_budget_w, first.secondary_budget_w
    partners = [(p.admissible_pairs() * p.channels.relay_su[:, None]).max(axis=2) for p in problems]
    gains = _Gains(
        np.array([c.direct for c in links]) * primary_w + _TINY,
        np.array([c.feeder[:, None] for c in links]) * primary_w + _TINY,
        np.array([c.relay_pu for c in links]) * secondary_w + _TINY,
        np.array(partners) * secondary_w + _TINY,
    )
    n_drops, n_subcarriers, n_pus = gains.direct.shape
    prices = np.full((2, n_drops, 1, 1), float(n_subcarriers))
    bound, best = np.full(n_drops, np.inf), np.full((4, n_drops), -np.inf)
    for step in range(_PRICE_STEPS):
        powers = _best_at_prices(gains, w, mu, *prices, sic=first.sic)
        spent = powers.spent()
        pu, su = _rates(gains, powers)
        bound = np.minimum(bound, (w * pu + mu * su + (prices * (1 - spent)).sum(axis=0)).ravel())

        primary, secondary = np.maximum(spent, _TINY)
        scaled = _Powers(*map(np.divide, powers, (primary, primary, secondary, secondary)))
        pu, su = _rates(gains, scaled)
        pairs = _total((powers.pu + powers.su > 0).astype(float))
        point = np.array([w * pu + mu * su, pu, su, pairs]).reshape(4, n_drops)
        best = np.where(point[0] > best[0], point, best)
        # Spending is nearly inverse to price; shorter steps settle where a mode flips.
        prices *= np.clip(spent, 0.1, 10) ** (1 / (1 + step / 4))
    objective, pu, su, pairs = best
    if not first.sic:  # it would bound only pairs with one signal
        bound[:] = np.nan
    n_sus = first.channels.n_sus
    return pd.DataFrame(
        {
            "objective": objective,
            "upper_bound": bound,
            "gap": (bound - objective) / np.maximum(objective, 1),
            "pu_rate": pu / n_pus,
            "su_rate": su / n_sus,
            "rate_per_user": (pu + su) / (n_pus + n_sus),
            "pairs_per_subcarrier": pairs / n_subcarriers,
        }
    )


def _best_at_prices(
    gains: _Gains, w: float, mu: float, primary_price: Floats, secondary_price: Floats, *, sic: bool
) -> _Powers:
    direct, feeder, h, g = gains
    alpha, m = w / (2 * math.log(2)), mu / (2 * math.log(2))

    def worth(powers: _Powers) -> Floats:
        pu, su = _rates_by_pu(gains, powers)
        value = w * pu + mu * su - secondary_price * (powers.pu + powers.su)
        value -= primary_price * powers.direct
        return value.sum(axis=2, keepdims=True) - primary_price * powers.feeder

    # Direct to one PU, who gives up its own pair.
    q = np.maximum(2 * alpha / primary_price - 1 / direct, 0)
    su_only = np.maximum(m / secondary_price - 1 / g, 0)
    su_worth = mu * half_slot_rate(g, su_only) - secondary_price * su_only
    winner = (w * capacity(q * direct) - primary_price * q - su_worth).argmax(axis=2, keepdims=True)
    served = np.arange(direct.shape[2]) == winner
    best = _Powers(q * served, np.zeros_like(feeder), np.zeros_like(h), su_only * ~served)

    prices = primary_price, secondary_price
    if sic:
        relayed = [_relayed_with_sic(gains, alpha, m, *prices)]
    else:
        relayed = list(_relayed_without_sic(gains, alpha, su_only, su_worth, *prices))
    most = worth(best)
    for powers in relayed:
        better = (value := worth(powers)) > most
        best = _Powers(*(np.where(better, *both) for both in zip(powers, best, strict=True)))
        most = np.maximum(most, value)
    return best


def _relayed_with_sic(
    gains: _Gains, alpha: float, m: float, primary_price: Floats, secondary_price: Floats
) -> _Powers:
    """With x = 4^(PU rate) and z = 4^(PU rate + SU rate). The feeder caps every x alike."""
    _, feeder, h, g = gains
    admissible = h <= g
    a, b = secondary_price * np.maximum(1 / h - 1 / g, _TINY), secondary_price / g
    low, high = np.zeros_like(feeder), np.log1p(h.shape[2] * alpha * feeder / primary_price)
    for _ in range(_BISECTIONS):
        cap = np.exp(middle := (low + high) / 2)
        slopes = np.maximum(np.minimum(alpha - m - a * cap, alpha - (a + b) * cap), 0) * admissible
        rises = slopes.sum(axis=2, keepdims=True) > primary_price * cap / feeder
        low, high = np.where(rises, middle, low), np.where(rises, high, middle)
    x = np.clip(np.minimum((alpha - m) / a, alpha / (a + b)), 1, np.exp(low))
    p_su = admissible * (np.maximum(m / b, x) / x - 1) / g
    p_pu = admissible * (x - 1) * (p_su + 1 / h)
    return _Powers(np.zeros_like(h), np.expm1(low) / feeder, p_pu, p_su)


def _relayed_without_sic(
    gains: _Gains,
    alpha: float,
    su_only: Floats,
    su_worth: Floats,
    primary_price: Floats,
    secondary_price: Floats,
) -> Iterator[_Powers]:
    """One candidate for each number of PUs that the feeder caps; they are the strongest ones."""
    _, feeder, h, _ = gains
    unit_costs = np.sort(secondary_price / h, axis=2)
    for n_capped in range(h.shape[2] + 1):
        cost = primary_price / feeder + unit_costs[..., :n_capped].sum(axis=2, keepdims=True)
        cap = np.maximum(n_capped * alpha / cost, 1)
        x = np.clip(alpha * h / secondary_price, 1, cap)
        for_pu = alpha * np.log(x) - secondary_price * (x - 1) / h > su_worth
        yield _Powers(np.zeros_like(h), (cap - 1) / feeder, for_pu * (x - 1) / h, ~for_pu * su_only)


def _rates_by_pu(gains: _Gains, powers: _Powers) -> tuple[Floats, Floats]:
    hops = half_slot_rate(gains.feeder, powers.feeder), half_slot_rate(gains.h, *powers[2:])
    pu = capacity(gains.direct * powers.direct) + np.minimum(*hops)
    return pu, half_slot_rate(gains.g, powers.su)


def _rates(gains: _Gains, powers: _Powers) -> tuple[Floats, Floats]:
    pu, su = _rates_by_pu(gains, powers)
    return _total(pu), _total(su)


def _total(values: Floats) -> Floats:
    return values.sum(axis=(1, 2), keepdims=True)
