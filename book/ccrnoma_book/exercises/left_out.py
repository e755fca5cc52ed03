"""Checks of the exercises on fairness."""

from typing import Any

import pandas as pd

from ccrnoma.model.problem import Problem
from ccrnoma.solving import solve
from ccrnoma_book.exercises.verdicts import exercise, is_near, needs, numbers, objective_of, require


@exercise
def tiny_floor(objective_lost: Any, without: Problem, with_floor: Problem) -> str:
    before, after = (objective_of(solve(problem)) for problem in (without, with_floor))
    require(
        is_near("objective_lost", objective_lost, before - after, atol=0.01 + 1e-5 * before),
        "Solve both problems, and subtract the objective with the floor from the one without.",
    )
    return f"The floor takes {before - after:z.2f} from an objective of {before:.2f}."


@exercise
def outage(predicted: Any, n_failed: Any, known: pd.DataFrame, floor: float) -> str:
    needs(len(known), "no drop has a max-min rate")
    fewest, most = ((known[column] < floor).sum() for column in ("upper_bound", "objective"))
    require(
        fewest <= numbers("predicted", predicted) <= most,
        "A drop's max-min rate is its `objective` in `known`. Which side of the floor fails?",
    )
    require(
        fewest <= numbers("n_failed", n_failed) <= most,
        "Draw each drop from its `seed`, set both `min_rate` and `su_min_rate` to the floor, and "
        "count the solves that end as `infeasible`.",
    )
    return f"Of {len(known)} drops you predicted {predicted} in outage, and found {n_failed}."
