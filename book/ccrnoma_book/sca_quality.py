"""How near SCA and two yardsticks come to the optimum: measurements and recorded tables."""

from collections.abc import Iterable

import pandas as pd

from ccrnoma.auditing import audit
from ccrnoma.model.allocation import Allocation
from ccrnoma.model.problem import Problem
from ccrnoma.model.scenario import Scenario
from ccrnoma.solving import solve
from ccrnoma_book import RECORDED
from ccrnoma_book.greedy import greedy

SCHEMES = ("sca", "sca-paper", "greedy", "direct-only")
QUALITY_TABLE = RECORDED / "sca_quality.csv"
ABLATION_TABLE = RECORDED / "sca_ablation.csv"
ABLATION_SEEDS = range(8)  # of each setting; the quality table has them too
MAX_NODES = 20_000  # limits the exact method without the clock; its bound holds wherever it stops


def optimum_bound(problem: Problem) -> float | None:
    """The exact method's bound, so a share of it is never overstated; None with no allocation."""
    solution = solve(problem, time_limit_s=None, max_nodes=MAX_NODES)
    return solution.upper_bound if solution.allocation else None


def measure(scenario: Scenario, seeds: Iterable[int]) -> pd.DataFrame:
    """One row per drop: the optimum, and each scheme's share of it (NaN where it found nothing).

    A share can be high with nothing relayed, so ``su_rate:exact``, ``su_rate:sca`` and so on
    hold the total rate that each scheme gives the SUs.
    """
    rows = []
    for seed in seeds:
        problem = scenario.draw(seed=seed)
        row: dict[str, float] = {"seed": seed}
        exact = solve(problem, time_limit_s=None, max_nodes=MAX_NODES)
        if exact.allocation and exact.upper_bound is not None:
            row["optimum"] = optimum = exact.upper_bound
            for scheme, allocation in {"exact": exact.allocation, **_allocations(problem)}.items():
                if allocation:
                    report = audit(problem, allocation)
                    row[scheme] = report.objective / optimum if optimum else 1.0
                    row[f"su_rate:{scheme}"] = float(report.su_rates.sum())
        rows.append(row)
    columns = ["seed", "optimum", *SCHEMES, *(f"su_rate:{s}" for s in ("exact", *SCHEMES))]
    return pd.DataFrame(rows, columns=columns, dtype=float).astype({"seed": int})


def _allocations(problem: Problem) -> dict[str, Allocation | None]:
    found = (
        solve(problem, method="sca", time_limit_s=None).allocation,
        solve(problem, method="sca", time_limit_s=None, variant="paper").allocation,
        greedy(problem),
        solve(problem, method="direct-only", time_limit_s=None, max_nodes=MAX_NODES).allocation,
    )
    return dict(zip(SCHEMES, found, strict=True))
