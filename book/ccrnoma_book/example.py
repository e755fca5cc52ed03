"""The small network that runs through the teaching chapters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ccrnoma.model.problem import Problem
from ccrnoma.model.scenario import Scenario
from ccrnoma.solving import solve

# Picked for the pictures: its users stand apart, and its optimum uses both modes and all users.
SEED = 1353
DISTANCES = [step / 20 for step in range(21)]  # where a slider can put the relay


def scenario(**settings: Any) -> Scenario:
    """Six subcarriers, two PUs and two SUs, with weak direct links. Draw it with ``SEED``."""
    return Scenario.preset(
        "weak-direct", **{"n_subcarriers": 6, "n_pus": 2, "n_sus": 2, **settings}
    )


def gain_axis(seed: int, links: Sequence[str]) -> dict[str, Any]:
    """An axis in dB that holds these links' gains wherever the relay stands, so it stays still."""
    drops = [scenario(normalized_distance=d).draw(seed=seed).channels for d in DISTANCES]
    gains = np.concatenate([getattr(drop, link).ravel() for drop in drops for link in links])
    return {"range": [10 * np.log10(gains.min()) - 5, 10 * np.log10(gains.max()) + 5]}


def without_relay(problem: Problem, optimum: float) -> str:
    """A sentence to put beside any share of the optimum: what direct transmission alone gets."""
    direct = solve(problem, method="direct-only").objective
    if direct is None:
        return "With no relay, these floors cannot be met."
    return f"With no relay, the best is {direct / optimum:.1%} of the optimum."
