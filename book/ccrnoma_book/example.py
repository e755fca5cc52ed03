"""The small network that runs through the teaching chapters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ccrnoma.scenario import Scenario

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
