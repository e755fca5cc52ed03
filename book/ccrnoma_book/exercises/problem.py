"""Checks of the exercises on the optimisation problem."""

from typing import Any

from ccrnoma.auditing import audit
from ccrnoma.model.allocation import Allocation
from ccrnoma.model.problem import Problem
from ccrnoma.solving import solve
from ccrnoma_book.exercises.verdicts import exercise, is_near, numbers, require

FLOOR_STEP = 0.1  # bit/s/Hz
SU_FLOOR = 2


@exercise
def broken_twice(problem: Problem, broken: Any) -> str:
    require(isinstance(broken, Allocation), "`broken` must be an `Allocation`.")
    require(
        not broken.primary_power_w[broken.pu == 0].any(),
        "PU 0 still gets power: set `primary_power_w` to zero on its subcarriers.",
    )
    require(
        not broken.relayed[-1] and broken.relay_pu_power_w[-1] + broken.relay_su_power_w[-1] > 0,
        "Give the last subcarrier some of the relay's power, but leave it marked as direct.",
    )
    return f"The audit says: {'; '.join(audit(problem, broken).violations)}."


@exercise
def highest_floor(problem: Problem, highest: Any) -> str:
    floor = max(float(numbers("highest", highest)), 0)
    below, above = (
        solve(problem.replace(min_rate=max(floor + step, 0))) for step in (-FLOOR_STEP, FLOOR_STEP)
    )
    require(below.allocation, "That floor is too high: no allocation meets it.")
    require(not above.allocation, "A higher floor can still be met.")
    return f"The floors turn infeasible within {FLOOR_STEP} bit/s/Hz of {floor:.2f}."


@exercise
def su_floors(tiny: Problem, fairer_throughput: Any) -> str:
    optimum = solve(tiny.replace(su_min_rate=SU_FLOOR)).objective
    if optimum is None:
        require(
            numbers("fairer_throughput", fairer_throughput) < 0,
            "On this drop no choice meets all the floors, so `try_everything` should find `-inf`.",
        )
        return "The package proves that no allocation of this drop meets all the floors."
    require(
        is_near("fairer_throughput", fairer_throughput, optimum, rtol=1e-3),
        f"The package finds another optimum with `su_min_rate={SU_FLOOR}`. The new slack must be "
        f"negative when any SU's rate, from `user_rates`, is below {SU_FLOOR}.",
    )
    return f"The package finds {optimum:.3f} too, in place of {solve(tiny).objective:.3f}."
