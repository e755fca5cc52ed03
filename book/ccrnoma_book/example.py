"""The small network that runs through the teaching chapters."""

from typing import Any

from ccrnoma.scenario import Scenario

# Picked for the pictures: its users stand apart, and its optimum uses both modes and all users.
SEED = 1353


def scenario(**settings: Any) -> Scenario:
    """Six subcarriers, two PUs and two SUs, with weak direct links. Draw it with ``SEED``."""
    return Scenario.preset(
        "weak-direct", **{"n_subcarriers": 6, "n_pus": 2, "n_sus": 2, **settings}
    )
