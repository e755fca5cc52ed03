"""Checks of the exercises on fairness."""

from collections.abc import Sequence
from typing import Any

import numpy as np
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


@exercise
def harmonic(mean_rates: Any, slots: Sequence[Problem]) -> str:
    n_pus, n_sus = slots[0].channels.n_pus, slots[0].channels.n_sus
    total = np.zeros(n_pus + n_sus)
    for slot in slots:
        weights = ((total.min() + 1) / (total + 1)) ** 2
        found = solve(slot.replace(pu_weight=weights[:n_pus], su_weight=weights[n_pus:]), gap=1e-4)
        total += np.r_[found.pu_rates, found.su_rates]
    require(
        is_near("mean_rates", mean_rates, total / len(slots), rtol=0.03),
        "A user's weight is the slope of −1 / R at its rate so far. Return the last mean rates.",
    )
    return f"The worst user now gets {total.min() / len(slots):.1f} bit/s/Hz."
