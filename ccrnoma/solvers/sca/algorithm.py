"""Algorithm 1: solve the subproblem, move the tangents, repeat; then round."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ccrnoma.model.goals import GOALS
from ccrnoma.model.problem import Problem
from ccrnoma.solution import Outcome
from ccrnoma.solvers.sca.big_m import BigMSubproblem
from ccrnoma.solvers.sca.modes import Modes, list_modes
from ccrnoma.solvers.sca.perspective import PerspectiveSubproblem
from ccrnoma.solvers.sca.rounding import Rounding, counted
from ccrnoma.solvers.sca.subproblem import Point, Subproblem

# 10·log2(1 + P_max/σ²) at 40 dBm and −110 dBm. A Problem holds only gains over noise, not σ².
TABLE_1_RHO = 10 * math.log2(1 + 10 ** ((40 + 110) / 10))
FIRST_RHO = 0.02  # of the relaxed throughput per subcarrier, when ρ grows
RHO_GROWTH = 3.0
STALLED_AT_RHO = 2.0  # times the best mode's worth: what is still split is held by a floor
BINARY_WITHIN = 1e-3
CONVERGED_WITHIN = 1e-3  # relative change of the penalised objective at a fixed ρ
ROUNDING_TIME = 0.25  # the part of a time limit that is kept for the end


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Everything in which the variants differ, so that each choice can be measured alone.

    The defaults are the paper's variant.
    """

    subproblem: Callable[[Modes], Subproblem] = BigMSubproblem
    max_modes: int = 30_000  # keeps memory under about 1 GB
    drop_dominated: bool = False
    growing_rho: bool = False  # 0 first, then small and tripling; otherwise fixed
    round_by_rate: bool = True  # otherwise by indicator
    round_every_iterate: bool = False
    runners_up: bool = False
    repair_floors: bool = True


RECIPES = {
    "tuned": Recipe(
        subproblem=PerspectiveSubproblem,
        max_modes=60_000,
        drop_dominated=True,
        growing_rho=True,
        round_by_rate=False,
        round_every_iterate=True,
        runners_up=True,
    ),
    "paper": Recipe(),
}


class Search:
    """One run of a recipe. ``points`` keeps the start and every iterate."""

    def __init__(self, problem: Problem, recipe: Recipe, time_limit_s: float = math.inf) -> None:
        started = time.monotonic()
        self._last_step = started + time_limit_s * (1 - ROUNDING_TIME)
        self._deadline = started + time_limit_s
        self.recipe = recipe
        self.modes = list_modes(
            problem, drop_dominated=recipe.drop_dominated, max_modes=recipe.max_modes
        )
        self.points: list[Point] = []
        self.history: list[dict[str, Any]] = []
        self._rounding = Rounding(self.modes, by_rate=recipe.round_by_rate, deadline=self._deadline)

    def run(
        self, *, gap: float = 1e-6, max_iterations: int = 30, rho: float | None = None
    ) -> Outcome:
        rounding = self._rounding
        if (hopeless := np.isinf(self.modes.fewest_subcarriers())).any():
            user = "A PU" if hopeless.argmax() < self.modes.problem.channels.n_pus else "An SU"
            return Outcome(message=f"{user}'s links are too weak for its floor. {rounding}")
        if not len(self.modes):
            idle = self.modes.allocation(np.zeros(0), np.zeros(0))
            return Outcome(allocation=idle, message="No link can carry anything.")

        stop = self._iterate(gap, max_iterations, rho)
        if stop not in (_EMPTY, _CLOSED):
            self._finish()
        if time.monotonic() >= self._deadline:
            stop = _STOPS["out of time"]
        return Outcome(
            allocation=rounding.best.allocation if rounding.best else None,
            history=self.history,
            message=f"{stop} after {counted(len(self.history), 'iteration')}. {rounding}",
        )

    def _iterate(self, gap: float, max_iterations: int, rho: float | None) -> str:
        """Take steps, and say why they ended."""
        subproblem, growing = self.recipe.subproblem(self.modes), self.recipe.growing_rho
        self.points.append(point := subproblem.start())
        factor = 0.0 if growing else TABLE_1_RHO if rho is None else rho
        for iteration in range(1, max_iterations + 1):
            verdict, point = subproblem.step(point, factor, self._last_step)
            if verdict != "solved":
                empty = verdict == "infeasible" and iteration == 1 and subproblem.holds_all
                return _EMPTY if empty else _STOPS[verdict]
            self._record(point, factor)
            if self.recipe.round_every_iterate:
                self._rounding.round(point, self._last_name())
            if stop := self._settled(gap) if growing else self._converged():
                return stop
            if growing and iteration == 1:
                per_subcarrier = point.objective / self.modes.problem.channels.n_subcarriers
                factor = FIRST_RHO * per_subcarrier if rho is None else rho
                point = _nudged(point)
            elif growing:
                factor *= RHO_GROWTH
        return "Reached max_iterations"

    def _finish(self) -> None:
        rounding, last = self._rounding, (self.points[-1], self._last_name())
        runners_up = self.recipe.runners_up and self.history
        rounding.round(*last)
        if runners_up:
            rounding.try_runners_up(self.points[1])
        if self.recipe.repair_floors and rounding.repair_floors(*last) and runners_up:
            rounding.try_runners_up(self.points[1])

    def _settled(self, gap: float) -> str | None:
        best, last = self._rounding.best, self.history[-1]
        if best and GOALS["sum-rate"].gap(self.history[0]["objective"], best.objective) <= gap:
            return _CLOSED
        if last["distance_from_binary"] <= BINARY_WITHIN:
            return "Became binary"
        if last["rho"] > STALLED_AT_RHO * self.modes.value_at(1.0).max():
            return "Stalled short of binary"
        return self._converged() if last["rho"] == 0 else None

    def _converged(self) -> str | None:
        if len(self.history) < 2:
            return None
        before, last = self.history[-2:]
        gain = last["penalised_objective"] - before["penalised_objective"]
        if gain > CONVERGED_WITHIN * last["objective"]:
            return None
        return f"Converged with {last['modes_per_subcarrier']:.1f} active modes a subcarrier"

    def _record(self, point: Point, rho: float) -> None:
        self.points.append(point)
        total = self.modes.per_subcarrier @ point.value
        active = point.value > 0.01 * total[self.modes.subcarrier]
        self.history.append(
            {
                "iteration": len(self.history) + 1,
                "rho": rho,
                "objective": point.objective,
                "penalty": point.penalty,
                "penalised_objective": point.objective - rho * point.penalty,
                "distance_from_binary": point.distance_from_binary,
                "modes_per_subcarrier": float(active.sum() / len(total)),
            }
        )

    def _last_name(self) -> str:
        return f"iterate {len(self.history)}" if self.history else "the starting point"


_EMPTY = "Found no point in the relaxation"
_CLOSED = "Came within the gap of the relaxation"
_STOPS = {
    "failed": "The conic solver failed",
    "infeasible": "A subproblem had no feasible point",
    "out of time": "Ran out of time",
}


def _nudged(point: Point) -> Point:
    """Break ties: on equal shares the penalty's tangent favours no mode, at any ρ."""
    noise = np.random.default_rng(0).uniform(-0.01, 0.01, len(point.indicators))
    return replace(point, indicators=point.indicators + noise)
