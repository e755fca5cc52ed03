"""Checks of the exercises on NOMA and OMA."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ccrnoma.model.problem import Problem
from ccrnoma.model.scenario import Scenario
from ccrnoma.solving import solve
from ccrnoma_book.exercises.verdicts import exercise, is_near, needs, numbers, objective_of, require


def _lead(problem: Problem) -> float:
    return objective_of(solve(problem)) - objective_of(solve(problem, method="oma"))


@exercise
def equal_weights(leads: Any, drops: Sequence[Problem]) -> str:
    expected = [_lead(drop) for drop in drops]
    require(
        is_near("leads", leads, expected, atol=0.01),
        "For each drop, subtract the objective of `method='oma'` from that of the default method.",
    )
    return f"NOMA's lead runs from {min(expected):z.2f} to {max(expected):z.2f}."


@exercise
def gain_in_db(extra_db: Any, drop: Problem) -> str:
    extra_db = float(numbers("extra_db", extra_db))
    turns, lead = solve(drop, method="oma"), _lead(drop)
    price_per_w = (turns.prices.secondary_budget_w or 0) if turns.prices else 0
    needs(price_per_w and lead > 0.01, "NOMA has no lead here, or OMA's power has no price")
    estimate_db = lead / (price_per_w * drop.secondary_budget_w * math.log(10) / 10)
    louder_w = drop.secondary_budget_w * 10 ** (np.clip(extra_db, 0, 60) / 10)
    louder = solve(drop.replace(secondary_budget_w=louder_w), method="oma")
    made_up = (objective_of(louder) - objective_of(turns)) / lead
    require(
        math.isclose(extra_db, min(estimate_db, 60), rel_tol=0.05) or abs(made_up - 1) < 0.05,
        f"With that much more, OMA makes up {made_up:.0%} of NOMA's lead. Turn the price per watt "
        "into a worth per decibel, and divide the lead by that.",
    )
    return f"With {extra_db:.1f} dB more, OMA makes up {made_up:.0%} of NOMA's lead."


@exercise
def weak_links(share_short: Any, unsure: Scenario, seeds: Sequence[int]) -> str:
    is_short: list[bool] = []
    for seed in seeds:
        planned, true = unsure.draw(seed=seed), unsure.replace(csi_error=0).draw(seed=seed)
        if allocation := solve(planned).allocation:
            in_use = np.flatnonzero(allocation.relay_su_power_w > 0)
            is_weaker = true.channels.relay_su < planned.channels.relay_su
            is_short += is_weaker[in_use, allocation.su[in_use]].tolist()
    needs(is_short, "no SU is served on these drops")
    require(
        is_near("share_short", share_short, np.mean(is_short), atol=0.002),
        "Count only the links whose SU gets power, over all the seeds. One falls short if its "
        "`relay_su` with `csi_error=0` is below the planned one.",
    )
    return f"{sum(is_short)} of {len(is_short)} fall short, and {unsure.csi_outage:.0%} may."
