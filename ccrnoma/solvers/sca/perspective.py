"""The tuned relaxation: modes share a subcarrier in time, so only the penalty is not convex."""

import cvxpy as cp
import numpy as np

from ccrnoma.model.checks import Floats
from ccrnoma.solvers.sca.modes import Modes
from ccrnoma.solvers.sca.rate_model import RateModel
from ccrnoma.solvers.sca.subproblem import Point, Subproblem


class PerspectiveSubproblem(Subproblem):
    """C1 needs no constraint here: a relayed rate pays for both of its hops."""

    holds_all = True

    def __init__(self, modes: Modes) -> None:
        super().__init__(modes, len(modes))
        shares = self.indicators
        self._model = model = RateModel(modes, shares)
        self.throughput = model.throughput
        serving = modes.per_user.multiply(modes.lone_rates().ravel() > 0)
        self.constraints = {
            "C2": model.surplus >= 0,
            **model.constraints,
            "C5b–C8": modes.per_subcarrier @ shares <= 1,
            # True of every allocation. Without it a sliver of a subcarrier meets a low floor.
            "whole subcarriers": serving @ cp.hstack([shares, shares])
            >= modes.fewest_subcarriers(),
        }

    def start(self) -> Point:
        shares = 1 / np.bincount(self.modes.subcarrier)[self.modes.subcarrier]
        return Point(shares, shares * self.modes.equal_power_value)

    def solution(self, indicators: Floats) -> Point:
        return Point(indicators, self.modes.value(*self._model.rates()))
