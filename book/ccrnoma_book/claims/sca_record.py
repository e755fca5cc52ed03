"""SCA's recorded solves: the full curves of Figs. 3 and 4, and the scorecard's further drops."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ccrnoma.model.allocation import Allocation
from ccrnoma.model.problem import Problem
from ccrnoma.model.scenario import Scenario
from ccrnoma.solvers.sca.algorithm import RECIPES, Search
from ccrnoma.study import run_study
from ccrnoma.study.plan import Study
from ccrnoma.study.schemes import Row
from ccrnoma_book import RECORDED, words
from ccrnoma_book.claims import paper, records

TABLE = RECORDED / "sca_record.csv"
COMMAND = "python -m benchmarks.record_claims sca"
MESSAGE = f"Recorded in {TABLE.name}"
FRESH_SEED = 1
# In bit/s/Hz and in watts. Gains changed in their last digits, which is what another processor's
# rounding amounts to, move a result by under 0.001.
TOLERANCE = 0.02
_MEASURES = (
    *("objective", "pu_rate", "su_rate", "min_pu_rate"),
    *("primary_power_w", "secondary_power_w", "n_relayed"),
)


def by_indicator(problem: Problem) -> Allocation | None:
    """The paper's iterates, with each subcarrier given to its largest indicator."""
    return Search(problem, replace(RECIPES["paper"], round_by_rate=False)).run().allocation


def start_rounded(problem: Problem) -> Allocation | None:
    """Our rounding of the starting point, with no step of Algorithm 1."""
    return Search(problem, RECIPES["paper"]).run(max_iterations=0).allocation


VARIANTS = ("sca", "sca-paper")
ROUNDINGS = {"by_indicator": by_indicator, "start_rounded": start_rounded}


class Run(NamedTuple):
    """One scheme at one point of a figure, on the drops of one study's seed."""

    preset: str
    normalized_distance: float
    n_pus: int
    min_rate: float
    scheme: str
    seed: int = 0

    @property
    def scenario(self) -> Scenario:
        settings = {name: getattr(self, name) for name in self._fields[1:4]}
        return Scenario.preset(self.preset, **settings, n_sus=self.n_pus)

    @property
    def arguments(self) -> dict[str, Any]:
        """For ``run_study``."""
        schemes = {self.scheme: ROUNDINGS.get(self.scheme, self.scheme)}
        return {"scenario": self.scenario, "sweep": None, "schemes": schemes, "seed": self.seed}


def _runs(points: Iterable[tuple[float, int, float]], schemes: Iterable[str]) -> list[Run]:
    return [Run(p, *point, s) for point in points for p in paper.PRESETS for s in schemes]


_FIG3 = [(distance, 3, paper.FIG4_FLOORS[0]) for distance in paper.DISTANCES]
_FIG4 = [(paper.FIG4_DISTANCE, k, floor) for floor in paper.FIG4_FLOORS for k in paper.USER_COUNTS]
# Each part's runs, and how many drops each has.
PARTS: dict[str, dict[Run, int]] = {
    "fig3": dict.fromkeys(_runs(_FIG3, VARIANTS), paper.N_DROPS),
    "fig4": dict.fromkeys(_runs(_FIG4, VARIANTS), paper.N_DROPS),
    "roundings": dict.fromkeys(_runs([_FIG3[paper.DISTANCES.index(0.55)]], ROUNDINGS), 50),
    # Where the curves' drops leave a verdict open. Each count was fixed before its run, so that the
    # interval would be narrower than ``rule.NARROW``.
    "fresh": {
        Run("weak-direct", 0.95, 3, 1.0, "sca-paper", FRESH_SEED): 600,
        Run("table-1", 0.15, 3, 1.0, "sca", FRESH_SEED): 4500,
        Run("table-1", 0.55, 3, 1.0, "sca", FRESH_SEED): 2000,
        Run("table-1", 0.95, 3, 1.0, "sca", FRESH_SEED): 3200,
    },
}


def measure(run: Run, n_drops: int, *, store: Path | None, n_jobs: int | None) -> pd.DataFrame:
    """A run's lines of the record."""
    store = None if run.scheme in ROUNDINGS else store  # it cannot tell when those have changed
    table = run_study(**run.arguments, n_drops=n_drops, store=store, n_jobs=n_jobs, progress=False)
    table.attrs = {}
    return table.assign(**run._asdict())[[*Run._fields, "drop", "status", *_MEASURES]]


def rows(scenario: Scenario, scheme: str, seed: int) -> list[Row]:
    """A study's rows from its first drop on; none unless just this experiment is recorded."""
    return _load(TABLE).get((scenario, scheme, seed), [])


@cache
def _load(path: Path) -> dict[tuple[Scenario, str, int], list[Row]]:
    table = records.load(path)
    table.attrs = {}  # pandas would copy them at every step
    per_user = (table["pu_rate"] + table["su_rate"]) / 2  # there are as many SUs as PUs
    table = table.assign(rate_per_user=per_user, total_rate=2 * table["n_pus"] * per_user)
    table = table.assign(planned_objective=table["objective"], message=MESSAGE)
    found: dict[Any, list[Any]] = {}
    for row in table.sort_values("drop", kind="stable").to_dict("records"):
        found.setdefault(tuple(row.pop(name) for name in Run._fields), []).append(row)
    runs = {Run(*key): own for key, own in found.items()}
    return {(run.scenario, run.scheme, run.seed): own for run, own in runs.items()}


def sample(part: str) -> dict[Run, int]:
    """One drop of each run, spread over the drops."""
    return {run: 37 * place % n for place, (run, n) in enumerate(PARTS[part].items())}


def differences(drops: dict[Run, int]) -> Iterator[str]:
    """Solve these drops again, and say where the record has something else."""
    for run, drop in drops.items():
        recorded = rows(run.scenario, run.scheme, run.seed)[drop : drop + 1]
        study = Study(**run.arguments, n_drops=drop + 1)
        study.wanted[:, :drop] = False
        list(study.compute(study.wanted, n_jobs=1))
        (now,) = study.table(study.wanted).fillna(0).to_dict("records")
        if not recorded or recorded[0]["status"] != now["status"]:
            yield f"drop {drop} of {run} is not recorded as {now['status']}"
            continue
        for name, then in pd.Series(recorded[0])[list(_MEASURES)].astype(float).fillna(0).items():
            if abs(now[name] - then) > TOLERANCE:
                yield f"drop {drop} of {run} has {name} {now[name]:.4f}, not {then:.4f}"


def check(part: str) -> None:
    """In the build and the tests, solve a part's sample again, and fail on a difference."""
    if words.is_strict() and (found := next(differences(sample(part)), None)):
        raise AssertionError(f"{TABLE.name} is out of date: {found}. `{COMMAND}` remakes it.")
