"""Algorithm 1: solve the subproblem, move the tangents, repeat; then round."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ccrnoma._checks import Ints
from ccrnoma.problem import Problem
from ccrnoma.solution import Outcome, relative_gap
from ccrnoma.solvers.sca.big_m import BigMSubproblem
from ccrnoma.solvers.sca.modes import Modes, list_modes
from ccrnoma.solvers.sca.perspective import PerspectiveSubproblem
from ccrnoma.solvers.sca.rounding import Candidate, best_powers, repair
from ccrnoma.solvers.sca.subproblem import Point, Subproblem

# 10·log2(1 + P_max/σ²) at 40 dBm and −110 dBm. A Problem holds only gains over noise, not σ².
TABLE_1_RHO = 10 * math.log2(1 + 10 ** ((40 + 110) / 10))
FIRST_RHO = 0.005  # of the relaxed throughput per subcarrier, when ρ grows
RHO_GROWTH = 3.0
BINARY_WITHIN = 1e-3
CONVERGED_WITHIN = 1e-3  # relative change of the penalised objective at a fixed ρ
ROUNDING_TIME = 0.25  # the part of a time limit that is kept for the end


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Everything in which the variants differ, so that each choice can be measured alone."""

    subproblem: Callable[[Modes], Subproblem]
    max_modes: int  # keeps memory under about 1 GB
    drop_dominated: bool
    growing_rho: bool  # 0 first, then small and tripling; otherwise fixed
    round_by_rate: bool  # otherwise by indicator
    round_every_iterate: bool
    repair_floors: bool = True


RECIPES = {
    "tuned": Recipe(
        subproblem=PerspectiveSubproblem,
        max_modes=60_000,
        drop_dominated=True,
        growing_rho=True,
        round_by_rate=False,
        round_every_iterate=True,
    ),
    "paper": Recipe(
        subproblem=BigMSubproblem,
        max_modes=10_000,
        drop_dominated=False,
        growing_rho=False,
        round_by_rate=True,
        round_every_iterate=False,
    ),
}


class Search:
    """One run of a recipe. ``points`` keeps the start and every iterate."""

    def __init__(self, problem: Problem, recipe: Recipe, time_limit_s: float = math.inf) -> None:
        self._deadline = time.monotonic() + time_limit_s
        self._last_step = time.monotonic() + time_limit_s * (1 - ROUNDING_TIME)
        self.recipe = recipe
        self.modes = list_modes(
            problem, drop_dominated=recipe.drop_dominated, max_modes=recipe.max_modes
        )
        self.points: list[Point] = []
        self.history: list[dict[str, Any]] = []
        self._tried: set[bytes] = set()
        self._best: Candidate | None = None
        self._how = ""

    def run(self, *, gap: float, max_iterations: int, rho: float | None) -> Outcome:
        if not np.isfinite(self.modes.fewest_subcarriers()).all():
            return Outcome(message=f"A PU's links are too weak for its floor. {_NOTHING}")
        if not len(self.modes):
            idle = self.modes.allocation(np.zeros(0), np.zeros(0))
            return Outcome(allocation=idle, message="No link can carry anything.")
        stop = self._iterate(gap, max_iterations, rho)
        if self.points:
            self._finish()
        count = len(self.history)
        message = f"{stop} after {count} iteration{'s' * (count != 1)}. {self._how or _NOTHING}"
        allocation = self._best.allocation if self._best else None
        return Outcome(allocation=allocation, history=self.history, message=message)

    def _iterate(self, gap: float, max_iterations: int, rho: float | None) -> str:
        """Take steps, and say why they ended."""
        subproblem, growing = self.recipe.subproblem(self.modes), self.recipe.growing_rho
        point = subproblem.start()
        self.points.append(point)
        for iteration, factor in zip(range(max_iterations), self._schedule(rho), strict=False):
            if growing and iteration == 1:
                point = _nudged(point)
            verdict, point = subproblem.step(point, factor, self._last_step)
            if verdict == "infeasible" and isinstance(subproblem, PerspectiveSubproblem):
                if iteration == 0:
                    self.points.clear()  # every allocation lies in this relaxation
                    return "The relaxation had no feasible point"
            if verdict != "solved":
                return "Reached the time limit" if verdict == "out of time" else _STOPS[verdict]
            self._record(point, factor)
            if self.recipe.round_every_iterate:
                self._round(len(self.history))
            if growing:
                relaxed = self.points[1].objective
                if self._best and relative_gap(relaxed, self._best.objective) <= gap:
                    return "Came within the gap of the relaxation"
                if point.distance_from_binary <= BINARY_WITHIN:
                    return "Became binary"
                if iteration > 1 and factor > 100 * self.modes.value_unit:
                    return "Stalled short of binary"
            elif iteration > 0:
                before, now = (row["penalised_objective"] for row in self.history[-2:])
                if now - before <= CONVERGED_WITHIN * point.objective:
                    return "Converged"
        return "Reached max_iterations"

    def _schedule(self, rho: float | None) -> Iterator[float]:
        if self.recipe.growing_rho:
            yield 0.0
            if rho is None:
                n = self.modes.problem.channels.n_subcarriers
                rho = FIRST_RHO * (self.points[1].objective / n or self.modes.value_unit)
        rho = TABLE_1_RHO if rho is None else rho
        while True:
            yield rho
            rho *= RHO_GROWTH if self.recipe.growing_rho else 1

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

    def _choice(self, iteration: int) -> Ints:
        point = self.points[iteration]
        score = point.value if self.recipe.round_by_rate else point.indicators[: len(self.modes)]
        return self.modes.best_per_subcarrier(score)

    def _round(self, iteration: int) -> None:
        choice = self._choice(iteration)
        if choice.tobytes() not in self._tried:
            self._tried.add(choice.tobytes())
            self._keep(best_powers(self.modes.take(choice), self._deadline), iteration)

    def _finish(self) -> None:
        last = len(self.history)
        self._round(last)
        if self._best is None and self.recipe.repair_floors:
            self._keep(repair(self.modes, self._choice(last), self._deadline), last)

    def _keep(self, found: Candidate | None, iteration: int) -> None:
        if found is None or (self._best and found.objective <= self._best.objective):
            return
        self._best = found
        source = f"iterate {iteration}" if iteration else "the starting point"
        rule = "weighted rate" if self.recipe.round_by_rate else "indicator"
        distance = self.points[iteration].distance_from_binary
        moves = f"{found.moves} reassignment{'s' * (found.moves != 1)}"
        self._how = (
            f"Rounded {source} ({distance:.1g} from binary) to each subcarrier's largest {rule}, "
            f"{f'made {moves} to meet the floors, ' if found.moves else ''}"
            "and re-solved the powers."
        )


_STOPS = {"failed": "The conic solver failed", "infeasible": "A subproblem had no feasible point"}
_NOTHING = "No allocation was found; method='exact' can prove whether there is one."


def _nudged(point: Point) -> Point:
    """Break ties: on equal shares the penalty's tangent favours no mode, at any ρ."""
    noise = np.random.default_rng(0).uniform(-0.01, 0.01, len(point.indicators))
    return replace(point, indicators=point.indicators + noise)
