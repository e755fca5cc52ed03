"""Checks of the exercises on monotonic optimisation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ccrnoma import monotonic
from ccrnoma.model.checks import Floats
from ccrnoma.rates import capacity
from ccrnoma_book.exercises.verdicts import exercise, is_near, numbers, require


@exercise
def water_filling(filled: Any, powers: Any) -> str:
    gains, budget_w = np.array([2, 1, 0.25]), 3
    powers = numbers("powers", powers, gains.shape)
    levels = powers + 1 / gains
    require(
        powers.min() >= 0 and np.isclose(powers.sum(), budget_w, atol=0.01),
        f"No power may be negative, and they must add up to {budget_w} W.",
    )
    require(
        np.allclose(levels[powers > 0], levels.min(), atol=0.01),
        "Water-filling brings `p + 1/g` to one level on every channel that gets power.",
    )
    require(
        isinstance(filled, monotonic.Result) and filled.status == "optimal",
        "`filled` must be what `monotonic.maximize` returns once it has closed its gap.",
    )
    best = capacity(gains * powers).sum()
    require(
        filled.objective - 1e-3 <= best <= filled.upper_bound + 1e-3,
        f"Your bounds miss water-filling's {best:.3f}. Check the objective and the normal set.",
    )
    return f"{filled.objective:.3f} ≤ {best:.3f} ≤ {filled.upper_bound:.3f}."


@exercise
def shared_subcarrier(shared_rate: Any, status: Any) -> str:
    snr = 5 * 10
    require(
        is_near("shared_rate", shared_rate, capacity(snr / (1 + snr)), atol=0.005),
        "Each PU hears the other's signal as loudly as its own, on top of a noise of 1.",
    )
    require(status == "infeasible", "In the original problem a subcarrier serves only one PU.")
    return "The paper's form meets both floors, where the original problem has no allocation."


@exercise
def growth(flat_growth: Any, disc_growth: Any) -> str:
    found = []
    for name, answer, power in (("flat_growth", flat_growth, 1), ("disc_growth", disc_growth, 2)):
        coarse, fine = (_iterations(power, gap) for gap in (1e-3, 1e-4))
        require(
            is_near(name, answer, fine / coarse, rtol=0.3),
            f"For `{name}`, divide the iterations at a gap of 1e-4 by those at 1e-3.",
        )
        found.append(f"{coarse:,} to {fine:,}")
    return (
        f"The package goes from {found[0]} iterations on the flat edge, and {found[1]} on the disc."
    )


def _iterations(power: int, gap: float) -> int:
    def normal(x: Floats) -> Any:
        return x[0] ** power + x[1] ** power <= 1

    return monotonic.maximize(sum, normal=normal, upper=[1, 1], gap=gap, vectorized=True).iterations


@exercise
def projection(towards_origin: Callable[..., Any]) -> str:
    def normal(x: Floats) -> bool:
        return bool(x.sum() <= 1)

    for vertex in (np.array([1.0, 0.7]), np.array([3.0, 0.4, 2.0])):
        found = towards_origin(vertex.copy(), normal)
        points = numbers("the pair of points", found, (2, len(vertex)))
        require(
            np.allclose(points, vertex / vertex.sum(), atol=1e-3),
            "Both points must be multiples of `v`, close to where that line leaves the normal set.",
        )
        require(
            normal(points[0]) and not normal(points[1]),
            "Return the point just inside the normal set first, and the one just outside second.",
        )
    return "It finds where the line to the origin crosses the edge."
