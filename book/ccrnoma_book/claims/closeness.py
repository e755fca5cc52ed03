"""The one experiment behind every verdict on how close SCA comes to the optimum's curves."""

from dataclasses import replace
from functools import cache
from typing import Any

import pandas as pd

from ccrnoma.model.allocation import Allocation
from ccrnoma.model.problem import Problem
from ccrnoma.model.scenario import Scenario
from ccrnoma.solvers.sca.algorithm import RECIPES, Search
from ccrnoma.study import run_study
from ccrnoma_book import RECORDED
from ccrnoma_book.claims import paper, records

TABLE = RECORDED / "closeness.csv"
# The points at which the chapters on the two figures sample SCA, Fig. 4's at its higher floor.
POINTS = {"fig3": (0.15, paper.FIG3_DISTANCE, 0.95), "fig4": (1, 3, 6)}
AXES = {"fig3": "normalized_distance", "fig4": "n_pus"}
RECORDED_DROPS = {"fig3": 50, "fig4": 12, "rounding": 50}
_SCHEMES = ("exact", "direct-only", "sca-paper", "sca")
_COLUMNS = (
    *("normalized_distance", "n_pus", "drop", "seed", "scheme", "status", "drop_infeasible"),
    *("n_subcarriers", "objective", "pu_rate", "su_rate", "rate_per_user", "n_relayed"),
)


def by_indicator(problem: Problem) -> Allocation | None:
    """The paper's iterates, with each subcarrier given to its largest indicator."""
    return Search(problem, replace(RECIPES["paper"], round_by_rate=False)).run().allocation


def start_rounded(problem: Problem) -> Allocation | None:
    """Our rounding of the starting point, with no step of Algorithm 1."""
    return Search(problem, RECIPES["paper"]).run(max_iterations=0).allocation


def measure(
    scenario: Scenario, part: str, *, n_drops: int, seed: int = 0, n_jobs: int | None = 1
) -> pd.DataFrame:
    """A study of one part: a figure's points, or the other roundings at one distance."""
    sweeps: dict[str, dict[Any, Any]] = {
        "fig3": {"normalized_distance": POINTS["fig3"]},
        "rounding": {"normalized_distance": [paper.FIG3_DISTANCE]},
        "fig4": {
            "normalized_distance": [paper.FIG4_DISTANCE],
            "min_rate": paper.FIG4_FLOORS[-1:],
            ("n_pus", "n_sus"): POINTS["fig4"],
        },
    }
    schemes: Any = (by_indicator, start_rounded) if part == "rounding" else _SCHEMES
    how: dict[str, Any] = {"n_drops": n_drops, "seed": seed, "n_jobs": n_jobs, "progress": False}
    table = run_study(scenario, sweep=sweeps[part], schemes=schemes, **how)
    table.attrs = {}  # pandas would copy them at every step
    return table[list(_COLUMNS)]


def study(
    scenario: Scenario, part: str, *, n_drops: int, seed: int = 0, n_jobs: int | None = 1
) -> pd.DataFrame:
    """At least ``n_drops`` drops: all the recorded ones if they will do, and otherwise new ones."""
    for preset in paper.PRESETS:
        own = Scenario.preset(preset, normalized_distance=scenario.normalized_distance)
        if scenario == own and seed == 0 and n_drops <= RECORDED_DROPS[part]:
            return recorded(preset, part)
    return measure(scenario, part, n_drops=n_drops, seed=seed, n_jobs=n_jobs)


@cache
def recorded(preset: str, part: str) -> pd.DataFrame:
    table = records.load(TABLE)
    table.attrs = {}
    return table.loc[(table["preset"] == preset) & (table["part"] == part), list(_COLUMNS)]
