"""How near SCA and the greedy choice come to the optimum: measurements and recorded tables."""

from collections.abc import Iterable

import pandas as pd

from ccrnoma.auditing import audit
from ccrnoma.problem import Problem
from ccrnoma.scenario import Scenario
from ccrnoma.solvers.greedy import greedy
from ccrnoma.solving import solve
from ccrnoma_book import RECORDED

SCHEMES = ("sca", "sca-paper", "greedy")
QUALITY_TABLE = RECORDED / "sca_quality.csv"
ABLATION_TABLE = RECORDED / "sca_ablation.csv"
MAX_NODES = 20_000  # limits the exact method without the clock; its bound holds wherever it stops


def optimum_bound(problem: Problem) -> float | None:
    """The exact method's bound, so a share of it is never overstated; None with no allocation."""
    solution = solve(problem, time_limit_s=None, max_nodes=MAX_NODES)
    return solution.upper_bound if solution.allocation else None


def measure(scenario: Scenario, seeds: Iterable[int]) -> pd.DataFrame:
    """One row per drop: the optimum, and each scheme's share of it (NaN where it found nothing)."""
    rows = []
    for seed in seeds:
        problem = scenario.draw(seed=seed)
        row = {"seed": seed, "optimum": (optimum := optimum_bound(problem))}
        if optimum is not None:
            chosen = greedy(problem)
            objectives = (
                solve(problem, method="sca", time_limit_s=None).objective,
                solve(problem, method="sca", time_limit_s=None, variant="paper").objective,
                audit(problem, chosen).objective if chosen else None,
            )
            for scheme, objective in zip(SCHEMES, objectives, strict=True):
                if objective is not None:
                    row[scheme] = objective / optimum if optimum else 1.0
        rows.append(row)
    return pd.DataFrame(rows, columns=["seed", "optimum", *SCHEMES], dtype=float).astype(
        {"seed": int}
    )
