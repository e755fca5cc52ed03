"""Checks of the exercises on Figs. 3 and 4."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ccrnoma.model.problem import Problem
from ccrnoma.model.scenario import Scenario
from ccrnoma.solving import solve
from ccrnoma_book import words
from ccrnoma_book.exercises.verdicts import exercise, is_near, needs, require


@exercise
def busiest_drop(problem: Any, solved: pd.DataFrame, scenarios: Mapping[str, Scenario]) -> str:
    needs(len(solved), "no drop has an allocation")
    require(isinstance(problem, Problem), "`problem` must be what a scenario's `draw` returns.")
    busiest = solved[solved["n_relayed"] == solved["n_relayed"].max()].to_dict("records")
    found = [row for row in busiest if _drawn(row, scenarios) == problem]
    require(
        found,
        "Take the row with the highest `n_relayed`. Its drop needs its `scenario`, its "
        "`normalized_distance` and its `seed`.",
    )
    return (
        f"It relays {found[0]['n_relayed']:.0f} subcarriers. The table has "
        f"{found[0]['planned_objective']:.3f} for `{found[0]['scheme']}`, and the exact method now "
        f"gives {words.number(solve(problem).objective)}."
    )


@exercise
def binding_share(share: Any, solved: pd.DataFrame, floors: pd.Series) -> str:
    needs(len(solved), "no drop has an allocation")
    binds = solved["min_pu_rate"] <= floors * 1.001
    require(
        is_near("share", share, binds.mean(), atol=0.1 * binds.mean() + 1e-9),
        "A floor binds where `min_pu_rate` is no higher than it. Allow 0.1% for rounding, and "
        "give the share as a number from 0 to 1.",
    )
    return f"A floor binds in {binds.sum():,} of {len(solved):,} solves."


def _drawn(row: Mapping[Any, Any], scenarios: Mapping[str, Scenario]) -> Problem:
    scenario = scenarios[row["scenario"]].replace(normalized_distance=row["normalized_distance"])
    return scenario.draw(seed=row["seed"])
