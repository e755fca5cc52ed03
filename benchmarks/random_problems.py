"""Seeded random problems from the regimes where solvers tend to break."""

from typing import Any

import numpy as np

from ccrnoma import Channels, Problem, Scenario, solve
from ccrnoma.model.channels import LINKS

REGIMES = ("strong", "weak", "spread", "ties", "blocked", "edge")


def random_problem(
    seed: int, regime: str, *, max_subcarriers: int = 3, max_users: int = 2, sic: bool = True
) -> Problem:
    rng = np.random.default_rng([seed, REGIMES.index(regime)])
    n = int(rng.integers(1, max_subcarriers + 1))
    k, j = int(rng.integers(1, max_users + 1)), int(rng.integers(0, max_users + 1))
    problem = drawn_problem(rng, seed, regime, (n, k, j)).replace(sic=sic)
    if regime == "edge":
        return near_the_edge(problem, rng.choice([-1, 1]) * 10 ** rng.uniform(-4, -1))
    return problem.replace(min_rate=problem.min_rate * _fair_share(problem) * 2 * rng.random() ** 2)


def drawn_problem(
    rng: np.random.Generator, seed: int, regime: str, shape: tuple[int, int, int]
) -> Problem:
    """Of shape (N, K, J). Its floors only say which PUs have one, and in what proportions."""
    n, k, j = shape
    loss_db = {"strong": 0.0, "weak": rng.uniform(35, 70)}.get(regime, rng.uniform(0, 40))
    scenario = Scenario(
        n_subcarriers=n,
        n_pus=k,
        n_sus=j,
        normalized_distance=rng.random(),
        extra_loss_db=loss_db,
        direct_loss_db=rng.choice([0, 15, 30]),
    )
    drawn = scenario.draw(seed=seed).channels
    gains = {link: np.array(getattr(drawn, link)) for link in LINKS}
    for link, values in gains.items():
        if regime == "spread":
            gains[link] = 10 ** rng.uniform(-6, 15, values.shape)
        elif regime == "ties":  # a few levels only: equal users, equal subcarriers, H = G
            sizes = [size if rng.random() < 0.5 else min(size, 1) for size in values.shape]
            values[...] = rng.choice([1.0, 30.0, 1000.0], sizes)
        elif regime == "blocked":
            values[rng.random(values.shape) < 0.4] = 0

    def weights(usual: float, size: int) -> Any:
        return [usual, usual, rng.uniform(0, 3, size), rng.choice([0, 1, 2], size)][rng.integers(4)]

    def budget_w() -> float:
        return 0.0 if rng.random() < 0.04 else float(10 ** rng.uniform(-1, 2))

    return Problem(
        Channels(**gains),
        primary_budget_w=budget_w(),
        secondary_budget_w=budget_w(),
        pu_weight=weights(2, k),
        su_weight=weights(1, j),
        min_rate=rng.choice([0, 1, 1, 1], k) * rng.uniform(0.2, 1, k),
        allowed_pairs=rng.random((n, k, j)) < 0.6 if rng.random() < 0.2 else None,
        relay_alone=bool(rng.random() < 0.2),
    )


def near_the_edge(problem: Problem, excess: float) -> Problem:
    """Scale the floors to 1 + ``excess`` times the most that can be met, found by bisection."""
    low, high = 0.0, 2 * _fair_share(problem) * problem.channels.n_pus**2 / 0.2
    while high - low > 0.1 * abs(excess) * high and high > 1e-6:
        middle = (low + high) / 2
        trial = problem.replace(min_rate=problem.min_rate * middle)
        found = solve(trial, gap=1e9, time_limit_s=None, max_nodes=200).allocation is not None
        low, high = (middle, high) if found else (low, middle)
    return problem.replace(min_rate=problem.min_rate * high * (1 + excess))


def _fair_share(problem: Problem) -> float:
    """Roughly the rate of the weakest PU, given an equal share of subcarriers and power."""
    channels = problem.channels
    relayed = np.minimum(
        channels.feeder[:, None] * problem.primary_budget_w,
        channels.relay_pu * problem.secondary_budget_w,
    )
    n = channels.n_subcarriers
    rates = np.maximum(
        np.log2(1 + channels.direct * problem.primary_budget_w / n), np.log2(1 + relayed / n) / 2
    )
    return max(float(rates.sum(axis=0).min()) / channels.n_pus, 1e-6)
