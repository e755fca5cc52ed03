"""The studies behind the scorecard, and paired estimates from them."""

import math
import time
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from ccrnoma.model.scenario import Scenario
from ccrnoma.solving import DEFAULT_GAPS, solve
from ccrnoma.study import paired_gains, run_study, summarize
from ccrnoma.study.columns import VALID
from ccrnoma.study.plan import MAX_SEED
from ccrnoma_book import words
from ccrnoma_book.claims import paper, sca_record
from ccrnoma_book.claims.paper import DISTANCES, USER_COUNTS
from ccrnoma_book.claims.rule import Estimate

SCHEMES = ("exact", *paper.BASELINES)
SMALL = {"n_subcarriers": 2, "n_pus": 2, "n_sus": 2}  # a size that polyblock can finish
FRESH_FACTOR = 10  # how many times the drops a second look has
_USERS = ("n_pus", "n_sus")


class Evidence:
    """One scenario's studies. Each runs when it is first needed; all share their first drops."""

    proposed = "the optimum"  # what stands for the paper's proposed scheme, under the name "exact"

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
        self._how: dict[str, Any] = {"n_drops": n_drops, "seed": seed}
        self._how |= {"n_jobs": n_jobs, "progress": False}
        self._solved: dict[Any, pd.DataFrame] = {}

    @cached_property
    def fresh(self) -> "Evidence | None":
        """The same studies on many more drops, none of them shared with these."""
        n_drops, seed = FRESH_FACTOR * self.n_drops, (self.seed + 1) % MAX_SEED
        return Evidence(self.at_fig3, n_drops=n_drops, seed=seed, n_jobs=self._how["n_jobs"])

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
        return self._run(self.at_fig4, [*paper.BASELINES], sweep={_USERS: ends(USER_COUNTS)})

    @cached_property
    def direct_only_users(self) -> pd.DataFrame:
        return self._run(self.at_fig4, ["direct-only"], sweep={_USERS: ends(USER_COUNTS)})

    @cached_property
    def floors(self) -> pd.DataFrame:
        """With the most users, where a floor is likeliest to matter."""
        crowded = self.at_fig4.replace(**dict.fromkeys(_USERS, USER_COUNTS[-1]))
        return self._run(crowded, SCHEMES, sweep={"min_rate": paper.FIG4_FLOORS})

    def sca_points(self, axis: str, scheme: str) -> list[Scenario]:
        """Where a curve of SCA is judged: in the middle, at its ends, and then in between.

        The points in between are only for the paper's SCA, and only where they are recorded.
        Fig. 4's curve is that of its higher floor.
        """
        if axis == "n_pus":
            higher = self.at_fig4.replace(min_rate=paper.FIG4_FLOORS[-1])
            points = [higher.replace(n_pus=k, n_sus=k) for k in USER_COUNTS]
        else:
            points = [self.at_fig3.replace(normalized_distance=at) for at in DISTANCES]
        first, last, middle = points.pop(0), points.pop(), points.pop(len(points) // 2)
        between = [
            p for p in points if len(sca_record.rows(p, scheme, self.seed)) >= self.n_slow_drops
        ]
        return [middle, first, last, *(between if scheme == "sca-paper" else ())]

    def sca(self, scenario: Scenario, scheme: str, *, fresh: bool = False) -> pd.DataFrame:
        """A slow scheme beside the optimum and direct only, on its recorded drops.

        If fewer than ``n_slow_drops`` are recorded, that many are solved.
        """
        seed = sca_record.FRESH_SEED if fresh else self.seed
        most = None if fresh else max(self.n_drops, self.n_slow_drops)
        recorded = sca_record.rows(scenario, scheme, seed)[:most]
        n_drops = max(len(recorded), self.n_slow_drops)

        def solved(*names: str) -> pd.DataFrame:
            if (key := (scenario, n_drops, seed, names)) not in self._solved:
                schemes = {name: sca_record.ROUNDINGS.get(name, name) for name in names}
                self._solved[key] = self._run(scenario, schemes, n_drops=n_drops, seed=seed)
            return self._solved[key]

        quick = solved("exact", "direct-only")
        if len(recorded) < n_drops:
            return pd.concat([quick, solved(scheme)])
        drops = quick[["drop", "seed", "drop_infeasible", "n_subcarriers"]].drop_duplicates()
        return pd.concat([quick, drops.merge(pd.DataFrame(recorded)).assign(scheme=scheme)])

    @cached_property
    def roundings(self) -> pd.DataFrame:
        """Every way to round the paper's SCA, on the drops that all have, at one distance."""
        tables = [self.sca(self.at_fig3, way) for way in ("sca-paper", *sca_record.ROUNDINGS)]
        rows = pd.concat(tables).drop_duplicates(["scheme", "drop"])
        return rows[rows["drop"] <= min(table["drop"].max() for table in tables)]

    @cached_property
    def polyblock_small(self) -> pd.DataFrame:
        """On the first drops that need the relay: direct only misses polyblock's gap on each."""
        small, quick = self.at_fig3.replace(**SMALL), ["exact", "direct-only"]
        for factor in (2, 100, 1000):
            found = self._run(small, quick, n_drops=factor * self.n_slow_drops)
            best = found.pivot(index="seed", columns="scheme", values="objective").fillna(0)
            seeds = best.index[
                best["direct-only"] < (1 - DEFAULT_GAPS["polyblock"]) * best["exact"]
            ]
            if len(seeds) >= self.n_slow_drops:
                break
        drops = [small.draw(seed=seed).channels for seed in seeds[: self.n_slow_drops]]
        return self._run(small, [*quick, "polyblock"], n_drops=len(drops), drops=drops)

    @cached_property
    def polyblock_race(self) -> pd.DataFrame:
        """The gap that polyblock has left after the time that the paper's SCA needs, by drop."""

        def race(seed: int) -> float | None:
            problem = self.at_fig3.draw(seed=seed)
            started = time.perf_counter()
            solve(problem, method="sca", variant="paper")
            return solve(
                problem, method="polyblock", time_limit_s=time.perf_counter() - started
            ).gap

        rows = self._run(self.at_fig3, ["exact"], n_drops=self.n_slow_drops)
        solve(self.at_fig3.replace(**SMALL).draw(), method="sca")  # so that no drop pays to load it
        return rows.assign(gap_left=pd.Series(map(race, rows["seed"]), rows.index, dtype=float))

    def _run(self, scenario: Any, schemes: Any, **more: Any) -> pd.DataFrame:
        table = run_study(scenario, schemes=schemes, **self._how | more)
        table.attrs = {}  # pandas would copy them at every step
        return table


class Sweeps(Evidence):
    """Another reading's two figures, arranged so that the scorecard's checks can judge them."""

    proposed = "the proposed scheme"

    def __init__(self, by_distance: pd.DataFrame, by_users: pd.DataFrame) -> None:
        self.by_distance, self.by_users, self.fresh = by_distance, by_users, None
        self.n_drops = by_distance["seed"].nunique()
        self.gains = by_distance[by_distance["normalized_distance"] == paper.FIG3_DISTANCE]
        self.distances = by_distance[by_distance["scheme"] == "exact"]
        self.users = by_users[by_users["scheme"] == "exact"]
        at_ends = by_users["n_pus"].isin(by_users["n_pus"].agg(["min", "max"]))
        self.baseline_users = by_users[at_ends & by_users["scheme"].isin(paper.BASELINES)]


def ends(values: Sequence[Any]) -> tuple[Any, Any]:
    return values[0], values[-1]


def feasible_counts(table: pd.DataFrame, column: str, label: str) -> dict[str, int]:
    """The drops not proven infeasible at each value of a column, keyed by ``label`` of it."""
    rows = table[table["scheme"] == "exact"]
    counts = (~rows["drop_infeasible"]).groupby(rows[column]).sum()
    return {label.format(value): int(count) for value, count in counts.items()}


def mean(table: pd.DataFrame, metric: str) -> Estimate:
    found = summarize(table, metrics=metric, by=[], kinds=_kinds(metric)).iloc[0]
    return _estimate(*found[["mean", "low", "high", "n_used"]])


def change(
    table: pd.DataFrame,
    metric: str,
    column: str,
    before: Any,
    after: Any,
    *,
    relative: bool = True,
    unsolved: str = "zero",
) -> Estimate:
    """How the mean changes as ``column`` goes from one value to another, on the same drops."""
    rows = table[table[column].isin([before, after])]
    rows = rows.assign(scheme=(rows[column] == after).map({True: "after", False: "before"}))
    reading: dict[str, Any] = {"unsolved": unsolved, "by": [], "kinds": _kinds(metric)}
    found = paired_gains(rows, scheme="after", metrics=metric, **reading).iloc[0]
    if not relative:
        return _estimate(*found[["difference", "difference_low", "difference_high", "n_used"]])
    # A drop that is zero on both sides says nothing about a ratio.
    telling = rows.loc[rows[metric].fillna(0) != 0, "seed"].nunique()
    return _estimate(found["gain"], found["low"], found["high"], min(found["n_used"], telling))


def share(
    table: pd.DataFrame, metric: str, scheme: str, of: str = "exact", **reading: Any
) -> Estimate:
    """A scheme's mean as a share of another's, at one point and on the same drops."""
    return Estimate(*(1 + x for x in change(table, metric, "scheme", of, scheme, **reading)))


def quoted_gains(table: pd.DataFrame, unsolved: str = "zero") -> dict[tuple[str, str], Estimate]:
    """Our values of the four gains that the paper quotes, keyed like ``paper.GAINS``."""
    if unsolved == "common":  # common to all three schemes, not only to the two compared
        lost = table["seed"].isin(table.loc[~table["status"].isin(VALID), "seed"])
        table = table.assign(status=table["status"].mask(lost, "unknown"))
    return {
        (metric, baseline): change(table, metric, "scheme", baseline, "exact", unsolved=unsolved)
        for metric, baseline in paper.GAINS
    }


def _kinds(metric: str) -> dict[str, str]:
    """An infeasible drop leaves polyblock no gap, and the relay nothing to spend."""
    return {metric: "cost"} if metric in ("gap_left", "n_assisted", "relay_pu_power_w") else {}


def _estimate(value: float, low: float, high: float, n_drops: int) -> Estimate:
    """Too few drops get no interval, and so no verdict: two that agree would give it no width."""
    if n_drops < words.ENOUGH_DROPS:
        low = high = math.nan
    return Estimate(float(value), float(low), float(high))
