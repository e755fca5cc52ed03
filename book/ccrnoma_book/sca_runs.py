"""Runs of SCA in one form for the chapter's figures: those of its cells, and the package's."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccrnoma.auditing import audit
from ccrnoma.model.allocation import Allocation
from ccrnoma.model.checks import Floats, Ints
from ccrnoma.model.problem import Problem
from ccrnoma.solvers.sca.algorithm import RECIPES, Search
from ccrnoma.solvers.sca.modes import Modes
from ccrnoma.solvers.sca.rounding import Rounding
from ccrnoma.solvers.sca.subproblem import Point
from ccrnoma_book import words

Iterate = Mapping[str, Floats]  # the chapter's x
ACTIVE_SHARE = 0.01  # a mode is active if it carries more of its subcarrier's throughput


@dataclass(frozen=True)
class Run:
    """The start and every iterate, the allocation made of them if any, and how the loop ended."""

    modes: Modes
    points: Sequence[Point]
    allocation: Allocation | None
    rounding: str
    ending: str

    @property
    def objective(self) -> float | None:
        return audit(self.modes.problem, self.allocation).objective if self.allocation else None

    @property
    def throughputs(self) -> list[float]:
        return [point.objective for point in self.points]

    @property
    def active_modes(self) -> list[float]:
        """At each point, their mean number on a subcarrier."""
        counts = []
        for point in self.points:
            totals = self.modes.per_subcarrier @ point.value
            is_active = point.value > ACTIVE_SHARE * totals[self.modes.subcarrier]
            counts.append(float(is_active.sum() / len(totals)))
        return counts


def tuned(problem: Problem, rho: float | None = None) -> Run:
    """A run of the package's tuned variant."""
    search = Search(problem, RECIPES["tuned"])
    outcome = search.run(rho=rho)
    ending, _, rounding = outcome.message.partition(". ")
    return Run(search.modes, search.points, outcome.allocation, rounding, ending)


class Model(NamedTuple):
    """What the chapter's cells define. ``pairs`` is the subcarrier, PU and SU of each pair."""

    problem: Problem
    pairs: tuple[Ints, Ints, Ints]
    throughput: Callable[[Iterate], float]

    def run(self, iterates: Sequence[Iterate], floor: Floats | float) -> Run:
        """The cells' iterates, with the last rounded as the package rounds the paper's variant."""
        subcarrier, pu = np.indices(self.problem.channels.direct.shape).reshape(2, -1)
        direct = subcarrier, pu, np.full(len(pu), -1)
        subcarrier, pu, su = map(np.concatenate, zip(direct, self.pairs, strict=True))
        modes = Modes(self.problem.replace(min_rate=floor), subcarrier, pu, su, relayed=su >= 0)
        order = np.argsort(subcarrier, kind="stable")  # as the package lists its modes
        modes, points = modes.take(order), [self._point(x, order) for x in iterates]

        rounding = Rounding(modes, by_rate=True, deadline=math.inf)
        last = points[-1], f"iterate {len(points) - 1}" if len(points) > 1 else "the start"
        rounding.round(*last)
        rounding.repair_floors(*last)
        allocation = rounding.best.allocation if rounding.best else None
        ending = f"Our loop ended after {words.counted(len(points) - 1, 'iteration')}"
        return Run(modes, points, allocation, str(rounding), ending)

    def _point(self, x: Iterate, order: Ints) -> Point:
        """A mode's part of the throughput is what is left when only it has power."""
        n_direct, values = x["q"].size, []
        for is_on in np.eye(len(order))[order]:
            powers = {name: x[name] * is_on[n_direct:] for name in ("p_pu", "p_su")}
            powers["q"] = x["q"] * is_on[:n_direct].reshape(x["q"].shape)
            values.append(self.throughput({**x, **powers}))
        indicators = np.r_[np.r_[x["c"].ravel(), x["s"]][order], x["c_st"]]
        return Point(indicators.clip(0, 1), np.array(values))
