"""The studies behind the scorecard, and paired estimates from them."""

import time
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from ccrnoma.scenario import Scenario
from ccrnoma.solving import solve
from ccrnoma.study import paired_gains, run_study, summarize
from ccrnoma_book.claims import paper
from ccrnoma_book.claims.rule import Estimate

DISTANCES = (0.1, 0.3, paper.FIG3_DISTANCE, 0.9)
USER_COUNTS = (1, 2, 4, 6)  # the paper's text does not say which its figure has
SCHEMES = ("exact", *paper.BASELINES)
SMALL = {"n_subcarriers": 2, "n_pus": 2, "n_sus": 2}  # a size that polyblock can finish
_USERS = ("n_pus", "n_sus")


class Evidence:
    """One scenario's studies. Each runs when it is first needed; all share their first drops."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        n_drops: int,
        n_slow_drops: int = 2,
        seed: int = 0,
        n_jobs: int | None = 1,
    ) -> None:
        self.at_fig3 = scenario.replace(normalized_distance=paper.FIG3_DISTANCE)
        self.at_fig4 = scenario.replace(normalized_distance=paper.FIG4_DISTANCE)
        self.n_drops, self.n_slow_drops, self.seed = n_drops, n_slow_drops, seed
        self._how: dict[str, Any] = {"seed": seed, "n_jobs": n_jobs, "progress": False}

    @cached_property
    def gains(self) -> pd.DataFrame:
        return self._run(self.at_fig3, SCHEMES)

    @cached_property
    def distances(self) -> pd.DataFrame:
        return self._run(self.at_fig3, ["exact"], sweep={"normalized_distance": DISTANCES})

    @cached_property
    def relay_use(self) -> pd.DataFrame:
        """The two ends of ``distances``, with what a study does not record of an allocation."""
        rows = self.distances[self.distances["normalized_distance"].isin(ends(DISTANCES))]

        def use(distance: float, seed: int) -> tuple[float, float]:
            problem = self.at_fig3.replace(normalized_distance=distance).draw(seed=seed)
            if (a := solve(problem, max_nodes=2000, time_limit_s=None).allocation) is None:
                return 0, 0
            return len(set(a.pu[a.relay_pu_power_w > 0])), a.relay_pu_power_w.sum()

        assisted, power_w = zip(*map(use, rows["normalized_distance"], rows["seed"]), strict=True)
        return rows.assign(n_assisted=assisted, relay_pu_power_w=power_w)

    @cached_property
    def users(self) -> pd.DataFrame:
        return self._run(self.at_fig4, ["exact"], sweep={_USERS: USER_COUNTS})

    @cached_property
    def baseline_users(self) -> pd.DataFrame:
        return self._run(self.at_fig4, paper.BASELINES, sweep={_USERS: ends(USER_COUNTS)})

    @cached_property
    def floors(self) -> pd.DataFrame:
        """With the most users, where a floor is likeliest to matter."""
        crowded = self.at_fig4.replace(**dict.fromkeys(_USERS, USER_COUNTS[-1]))
        return self._run(crowded, SCHEMES, sweep={"min_rate": paper.FIG4_FLOORS})

    @cached_property
    def sca_paper(self) -> pd.DataFrame:
        return self._run(self.at_fig3, ["exact", "sca-paper"], slow=True)

    @cached_property
    def sca_tuned(self) -> pd.DataFrame:
        """At the ends of both figures; the second with the higher floor."""
        points = {f"distance {d:g}": {"normalized_distance": d} for d in ends(DISTANCES)} | {
            f"K = {k}": dict.fromkeys(_USERS, k) | {"min_rate": paper.FIG4_FLOORS[-1]}
            for k in ends(USER_COUNTS)
        }
        scenarios = {name: self.at_fig4.replace(**settings) for name, settings in points.items()}
        return self._run(scenarios, ["exact", "sca"], slow=True)

    @cached_property
    def polyblock_small(self) -> pd.DataFrame:
        return self._run(self.at_fig3.replace(**SMALL), ["exact", "polyblock"], slow=True)

    @cached_property
    def polyblock_race(self) -> pd.DataFrame:
        """The gap that polyblock has left after the time that the tuned SCA needs, drop by drop."""

        def race(seed: int) -> float | None:
            problem = self.at_fig3.draw(seed=seed)
            started = time.perf_counter()
            solve(problem, method="sca")
            return solve(
                problem, method="polyblock", time_limit_s=time.perf_counter() - started
            ).gap

        rows = self.sca_paper[self.sca_paper["scheme"] == "exact"]
        solve(self.at_fig3.draw(), method="sca")  # so that no drop pays for building SCA's program
        return rows.assign(gap_left=pd.Series(map(race, rows["seed"]), rows.index, dtype=float))

    def _run(self, scenario: Any, schemes: Any, *, slow: bool = False, **more: Any) -> pd.DataFrame:
        n_drops = self.n_slow_drops if slow else self.n_drops
        table = run_study(scenario, schemes=list(schemes), n_drops=n_drops, **self._how, **more)
        table.attrs = {}  # pandas would copy them at every step
        return table


def ends(values: Sequence[Any]) -> tuple[Any, Any]:
    return values[0], values[-1]


def feasible_counts(table: pd.DataFrame, column: str, label: str) -> dict[str, int]:
    """The drops not proven infeasible at each value of a column, keyed by ``label`` of it."""
    rows = table[table["scheme"] == "exact"]
    counts = (~rows["drop_infeasible"]).groupby(rows[column]).sum()
    return {label.format(value): int(count) for value, count in counts.items()}


def mean(table: pd.DataFrame, metric: str) -> Estimate:
    return Estimate(*summarize(table, metrics=metric, by=[]).iloc[0][["mean", "low", "high"]])


def change(
    table: pd.DataFrame,
    metric: str,
    column: str,
    before: Any,
    after: Any,
    *,
    relative: bool = True,
    unsolved: str = "exclude-infeasible",
) -> Estimate:
    """How the mean changes as ``column`` goes from one value to another, on the same drops."""
    rows = table[table[column].isin([before, after])]
    rows = rows.assign(scheme=(rows[column] == after).map({True: "after", False: "before"}))
    found = paired_gains(rows, scheme="after", metrics=metric, unsolved=unsolved, by=[]).iloc[0]
    if relative:
        return Estimate(*found[["gain", "low", "high"]])
    return Estimate(*found[["difference", "difference_low", "difference_high"]])


def quoted_gains(
    table: pd.DataFrame, unsolved: str = "exclude-infeasible"
) -> dict[tuple[str, str], Estimate]:
    """Our values of the four gains that the paper quotes, keyed like ``paper.GAINS``."""
    found = paired_gains(table, metrics=list(paper.USERS), unsolved=unsolved).to_dict("records")
    gains = {(r["metric"], r["baseline"]): Estimate(r["gain"], r["low"], r["high"]) for r in found}
    return {key: gains[key] for key in paper.GAINS}
