"""What the two relaxations have in common: a point, the penalty, and one step of Algorithm 1."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np

from ccrnoma.model.checks import Floats
from ccrnoma.solvers.sca.conic import Verdict, solve_conic
from ccrnoma.solvers.sca.modes import Modes


@dataclass(frozen=True)
class Point:
    """A point of a relaxation."""

    indicators: Floats  # each mode's c_k or s_kj, then any c_ST
    value: Floats  # each mode's weighted rate
    powers: Floats | None = None  # where the relaxation linearises in them

    @property
    def objective(self) -> float:
        return float(self.value.sum())

    @property
    def penalty(self) -> float:
        """The paper's H − M: zero exactly when every indicator is 0 or 1."""
        return float(self.indicators @ (1 - self.indicators))

    @property
    def distance_from_binary(self) -> float:
        return float(np.minimum(self.indicators, 1 - self.indicators).max())


class Subproblem(ABC):
    """A convex program, built once. Each step changes only its parameters.

    A relaxation supplies a concave ``throughput`` that is nowhere above the true one, in units
    of ``modes.value_unit``, and its ``constraints`` by the paper's labels.
    """

    holds_all = False  # whether every allocation is feasible in it, wherever the tangents are
    throughput: cp.Expression
    constraints: dict[str, cp.Constraint]

    def __init__(self, modes: Modes, n_indicators: int) -> None:
        self.modes = modes
        self.indicators = cp.Variable(n_indicators, nonneg=True)
        # M's tangent at b0 turns ρ(b − b²) into ρ(1 − 2·b0)·b + ρ·b0².
        self._penalty_slope = cp.Parameter(n_indicators)
        self._penalty_offset = cp.Parameter()

    @cached_property
    def program(self) -> cp.Problem:
        penalty = self._penalty_slope @ self.indicators + self._penalty_offset
        return cp.Problem(cp.Minimize(penalty - self.throughput), list(self.constraints.values()))

    def expand_at(self, point: Point, rho: float) -> None:
        """Put every tangent at this point."""
        weight = rho / self.modes.value_unit
        self._penalty_slope.value = weight * (1 - 2 * point.indicators)
        self._penalty_offset.value = weight * (point.indicators @ point.indicators)

    def step(self, point: Point, rho: float, deadline: float) -> tuple[Verdict, Point]:
        """The next point, or the same one if the solver does not deliver."""
        self.expand_at(point, rho)
        if (verdict := solve_conic(self.program, deadline)) == "solved":
            point = self.solution(np.clip(np.asarray(self.indicators.value), 0, 1))
        return verdict, point

    @abstractmethod
    def start(self) -> Point:
        """Equal shares and equal powers: the paper names no starting point."""

    @abstractmethod
    def solution(self, indicators: Floats) -> Point:
        """The point that the variables hold, with its true rates."""
