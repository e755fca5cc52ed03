"""Checks of the exercises on the system model."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ccrnoma.auditing import audit
from ccrnoma.model.scenario import Scenario
from ccrnoma.rates import capacity, half_slot_rate
from ccrnoma.solution import Solution
from ccrnoma.solving import solve
from ccrnoma_book.exercises.verdicts import exercise, is_near, numbers, require

RESIDUAL = 0.001


@exercise
def break_even(limit_db: Any) -> str:
    snrs = 10 ** ((numbers("limit_db", limit_db) + np.array([-0.1, 0.1])) / 10)
    below, above = half_slot_rate(snrs, 2 ** Scenario().path_loss_exponent) > capacity(snrs)
    require(below, "The direct link already wins at a lower SNR. Is your answer in dB?")
    require(not above, "Relaying still wins at a higher SNR.")
    return "Relaying wins just below that SNR, and loses just above it."


@exercise
def noise_readings(per_subcarrier: Any, per_band: Any) -> str:
    for reading, answer in (("subcarrier", per_subcarrier), ("band", per_band)):
        scenario = Scenario.preset("weak-direct", noise_per=reading)
        allocations = [solve(scenario.draw(seed=seed)).allocation for seed in range(20)]
        mean = np.mean([each.relayed.sum() for each in allocations if each])
        require(
            is_near(f"per_{reading}", answer, mean, atol=0.051),
            f"For `per_{reading}`, draw the seeds 0 to 19 with `noise_per={reading!r}`, and "
            "average `solution.allocation.relayed.sum()`.",
        )
    return f"The mean goes from {per_subcarrier:.1f} to {per_band:.1f} relayed subcarriers."


@exercise
def leaky_sic(su_rate: Callable[[float, float, float], Any], solution: Solution) -> str:
    for p_pu, p_su, gain in ((2.0, 0.01, 1e4), (0.5, 0.25, 30.0)):
        expected = half_slot_rate(gain, p_su, RESIDUAL * p_pu)
        require(
            is_near("the rate", su_rate(p_pu, p_su, gain), expected, rtol=1e-6),
            "What is left of the PU's signal reaches the SU through `G`, and adds to a noise of "
            "1. The SU still has only half of the slot.",
        )
    if solution.allocation is None:
        return "This drop has no allocation to try it on."
    had, kept = (
        audit(solution.problem.replace(sic_residual=share), solution.allocation).su_rates.sum()
        for share in (0, RESIDUAL)
    )
    return f"By that formula the SUs keep {kept:.1f} of their {had:.1f} bit/s/Hz."
