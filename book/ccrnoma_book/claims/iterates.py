"""Algorithm 1 with no rounding, for the proposed scheme and for the baselines.

The subproblem is that of ``variant="paper"``. What it lacks for this purpose is added here: the
users' rates at a point, other starts, baseline 1's rates and C7 as printed.
"""

import math
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ccrnoma.model.checks import Floats
from ccrnoma.model.problem import Problem
from ccrnoma.solvers.sca.algorithm import CONVERGED_WITHIN, RECIPES, TABLE_1_RHO
from ccrnoma.solvers.sca.big_m import BigMSubproblem, Logarithms
from ccrnoma.solvers.sca.modes import Modes, list_modes, summing_matrix
from ccrnoma.solvers.sca.subproblem import Point

_BITS_PER_NAT = 1 / (2 * math.log(2))  # on half a slot
_START_STREAM = 2000  # apart from the streams of a drop and of its pairing


class Choices(NamedTuple):
    """What the paper leaves open about Algorithm 1. The defaults are ``variant="paper"``'s."""

    start: str = "equal shares"  # or "random shares", or "random allocation"
    rho: float = TABLE_1_RHO
    converged_within: float = CONVERGED_WITHIN
    max_iterations: int = 30
    c7_as_printed: bool = False


class Relaxation(BigMSubproblem):
    """The paper's subproblem, with SIC."""

    def print_c7(self) -> None:
        """c_k + Σ_j s_kj ≤ 1 for each PU, with no tie to c_ST."""
        modes, (n, k) = self.modes, self.modes.problem.channels.direct.shape
        per_pu = summing_matrix(modes.subcarrier * k + modes.pu, n * k)
        self.constraints["C7"] = per_pu @ self.indicators[: len(modes)] <= 1

    def random_start(self, seed: int, *, binary: bool) -> Point:
        """Random shares of each subcarrier, or one random mode on it, with even powers."""
        modes = self.modes
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_START_STREAM,)))
        share = rng.exponential(size=len(modes))
        if binary:
            share = np.isin(np.arange(len(modes)), modes.best_per_subcarrier(share)).astype(float)
        share /= (modes.per_subcarrier @ share)[modes.subcarrier]
        b = np.r_[share, np.bincount(self._feeder, share[self._pairs])[len(modes) :]]
        powers = b[self._indicator] / (1 + self._secondary)
        # C1 holds from the start: no PU gets more than its feeder carries.
        n, pairs = modes.problem.channels.n_subcarriers, self._pairs
        noise = powers[self._su] + n / modes.relay_pu_snr[pairs]
        feeder_snr = powers[self._feeder] * modes.primary_snr[pairs] / n
        powers[pairs] = np.minimum(powers[pairs], feeder_snr * noise)
        return self.point(b, powers)

    def su_rates(self, powers: Floats) -> Floats:
        """The SU's rate in each pair."""
        return _BITS_PER_NAT * self.logs.at(powers)[self._su]

    def measures(self, point: Point) -> dict[str, float]:
        """What a study would record of this point, were it an allocation."""
        modes, powers = self.modes, np.asarray(point.powers)
        logs, channels = self.logs.at(powers), modes.problem.channels
        pu = modes.bits_per_nat @ logs[: len(modes)] - _BITS_PER_NAT * logs[self._heard].sum()
        carried = (modes.per_subcarrier @ point.value)[modes.subcarrier]
        return {
            "objective": point.objective,
            "pu_rate": pu / channels.n_pus,
            "su_rate": self.su_rates(powers).sum() / channels.n_sus,
            "active_modes": (point.value > 0.01 * carried).sum() / channels.n_subcarriers,
        }


class RelaxationWithoutSic(Relaxation):
    """An SU's rate is a difference of logarithms too: all that it hears, less the PU's signal."""

    def __init__(self, modes: Modes) -> None:
        super().__init__(modes)
        pairs, rows = self._pairs, np.arange(len(self._pairs))
        gain = modes.su_snr[pairs] / modes.problem.channels.n_subcarriers
        pu_signal, su_signal = (
            sparse.csr_array((gain, (rows, columns)), shape=(len(rows), self.powers.size))
            for columns in (pairs, self._su)
        )
        self._both = Logarithms(pu_signal + su_signal, self.powers)
        self._noise = Logarithms(pu_signal, self.powers)
        nats = self._both.concave - self._noise.tangent - self.logs.concave[self._su]
        self.throughput += (_BITS_PER_NAT * modes.su_weight[pairs] / modes.value_unit) @ nats
        # The logarithms of the rate with SIC have cancelled, so their cones go.
        kept = np.delete(np.arange(self.logs.gains.shape[0]), self._su)
        self.constraints["logarithms"] = cp.ExpCone(*(a[kept] for a in self.logs.cones.args))
        self.constraints["the SUs' logarithms"] = self._both.cones

    def su_rates(self, powers: Floats) -> Floats:
        return _BITS_PER_NAT * (self._both.at(powers) - self._noise.at(powers))

    def point(self, indicators: Floats, powers: Floats) -> Point:
        value = super().point(indicators, powers).value
        lost = super().su_rates(powers) - self.su_rates(powers)
        value[self._pairs] -= self.modes.su_weight[self._pairs] * lost
        return Point(indicators, value, powers)

    def expand_at(self, point: Point, rho: float) -> None:
        super().expand_at(point, rho)
        for logs in (self._both, self._noise):
            logs.expand_at(np.asarray(point.powers))


def relax(problem: Problem) -> Relaxation:
    modes = list_modes(problem, drop_dominated=False, max_modes=RECIPES["paper"].max_modes)
    return Relaxation(modes) if problem.sic else RelaxationWithoutSic(modes)


def iterate(relaxation: Relaxation, choices: Choices, seed: int = 0) -> tuple[list[Point], bool]:
    """The start and every iterate, and whether a failure of the conic solver ended them."""
    if choices.c7_as_printed:
        relaxation.print_c7()
    if choices.start == "equal shares":
        points = [relaxation.start()]
    else:
        binary = {"random shares": False, "random allocation": True}[choices.start]
        points = [relaxation.random_start(seed, binary=binary)]
    before = -math.inf
    for _ in range(choices.max_iterations):
        verdict, point = relaxation.step(points[-1], choices.rho, math.inf)
        if verdict != "solved":
            return points, True
        points.append(point)
        penalised = point.objective - choices.rho * point.penalty
        if penalised - before <= choices.converged_within * point.objective:
            break
        before = penalised
    return points, False
