"""The paper's relaxation: big-M constraints on the powers and a d.c. split of the logarithms.

It departs from the printed program only where that cannot be solved or is not the problem:

- F and G get the minus sign that they lack, and C13 bounds the SU's power.
- C7 becomes Σ s ≤ c_ST, so that with C8 a subcarrier has one mode, as Remark 1 says.
- C2 counts only pairs that meet the SIC condition. It also holds the floors of SUs, if any.
- C14–C21 are left out. They tie each product p̃ to a plain power p that appears nowhere else,
  and under this C7 the largest of a user's p̃ on a subcarrier always satisfies them.
"""

import math

import cvxpy as cp
import numpy as np
from scipy import sparse

from ccrnoma.model.checks import Floats
from ccrnoma.solvers.sca.modes import Modes, ratio, summing_matrix
from ccrnoma.solvers.sca.subproblem import Point, Subproblem


class Logarithms:
    """A vector of ln(1 + SNR), where the SNRs are a matrix times the powers.

    Each argument is divided by its value at the expansion point, so the solver sees numbers
    near 1 in place of SNRs that span ten decades.
    """

    def __init__(self, gains: sparse.csr_array, powers: cp.Variable) -> None:
        self.gains, size = gains, gains.shape[0]
        self._scale, self._at_point = cp.Parameter(size), cp.Parameter(size)
        argument = self._scale + cp.multiply(self._scale, gains @ powers)
        # One variable under each logarithm lets the objective, C1 and C2 share its cone.
        below = cp.Variable(size)
        self.cones = cp.ExpCone(below, np.ones(size), argument)
        self.concave = self._at_point + below
        self.tangent = self._at_point + argument - 1

    def at(self, powers: Floats) -> Floats:
        return np.log1p(self.gains @ powers)

    def expand_at(self, powers: Floats) -> None:
        self._at_point.value = self.at(powers)
        self._scale.value = np.exp(-self.at(powers))


class BigMSubproblem(Subproblem):
    """Minimise F − Ḡ + ρ(H − M̄), with a bar for a tangent. Powers are in N-ths of a budget."""

    def __init__(self, modes: Modes) -> None:
        n, count = modes.problem.channels.n_subcarriers, len(modes)
        direct, pairs = np.flatnonzero(~modes.relayed), np.flatnonzero(modes.relayed)
        fed, first_pair, feeder = np.unique(
            modes.subcarrier[pairs], return_index=True, return_inverse=True
        )
        super().__init__(modes, count + len(fed))
        # Indicators: c_k or s_kj per mode, then c_ST. Powers: q̃_k or p̃_PU per mode, q̃_ST, p̃_SU.
        # Logarithms follow the powers, and then come those of the SU's signal as the PU hears it.
        self._pairs, self._feeder = pairs, count + feeder
        feeders = count + np.arange(len(fed))
        self._su = su = count + len(fed) + np.arange(len(pairs))
        self._heard = heard = su + len(pairs)
        self._indicator = np.r_[: count + len(fed), pairs]  # of each power
        self._secondary = np.isin(self._indicator, pairs)
        self.powers = powers = cp.Variable(len(self._indicator), nonneg=True)

        h = modes.relay_pu_snr[pairs]
        terms = (  # row, power, gain
            (direct, direct, modes.primary_snr[direct]),  # ln(1 + q̃_k F)
            (pairs, pairs, h),  # ln(1 + (p̃_PU + p̃_SU) H)
            (pairs, su, h),
            (feeders, feeders, modes.primary_snr[pairs[first_pair]]),  # ln(1 + q̃_ST F_ST)
            (su, su, modes.su_snr[pairs]),  # ln(1 + p̃_SU G)
            (heard, su, h),  # ln(1 + p̃_SU H)
        )
        rows, columns, gains = map(np.concatenate, zip(*terms, strict=True))
        self.logs = logs = Logarithms(sparse.csr_array((gains / n, (rows, columns))), powers)

        # A PU's rate is its first logarithm less the one it hears. Taking the tangent of the
        # latter (the paper's Ḡ and T̄) can only understate the rate.
        to_mode = summing_matrix(pairs, count) / (2 * math.log(2))
        pu_rate = cp.multiply(modes.bits_per_nat, logs.concave[:count])
        su_rate = cp.Constant(np.zeros(count))
        if len(pairs):
            pu_rate -= to_mode @ logs.tangent[heard]
            su_rate += to_mode @ logs.concave[su]
        unit = modes.value_unit
        self.throughput = (modes.pu_weight / unit) @ pu_rate + (modes.su_weight / unit) @ su_rate

        b, stations = self.indicators, np.array([self._secondary, ~self._secondary], dtype=float)
        self._senders = np.r_[direct, feeders]
        self._sender_subcarrier = np.r_[modes.subcarrier[direct], fed]
        self.constraints = {
            "C2": modes.per_user @ cp.hstack([pu_rate, su_rate]) >= modes.floors,
            "C3, C4": stations @ powers <= n,
            # With b ≥ 0 and C7 this implies C5b, C6b and C6c.
            "C8": summing_matrix(self._sender_subcarrier, n) @ b[self._senders] <= 1,
            "C10–C13": powers <= n * b[self._indicator],
            "logarithms": logs.cones,
        }
        if len(pairs):
            # Here the first logarithm gets the tangent (D̄), which can only overstate the rate.
            self.constraints["C1"] = (
                logs.tangent[pairs] - logs.concave[heard] <= logs.concave[self._feeder]
            )
            self.constraints["C7"] = summing_matrix(feeder, len(fed)) @ b[pairs] <= b[feeders]

    def start(self) -> Point:
        modes, pairs, senders = self.modes, self._pairs, self._senders
        n = modes.problem.channels.n_subcarriers
        b = np.zeros(self.indicators.size)
        b[senders] = 1 / np.bincount(self._sender_subcarrier)[self._sender_subcarrier]
        b[pairs] = b[self._feeder] / np.bincount(self._feeder)[self._feeder]
        powers = n / np.bincount(self._secondary)[self._secondary.astype(int)]
        powers = np.minimum(powers, n * b[self._indicator] / (1 + self._secondary))
        # C1 holds from the start: no PU gets more than its feeder carries.
        feeder_snr = powers[self._feeder] * modes.primary_snr[pairs] / n
        noise = powers[self._su] + ratio(np.full(len(pairs), n), modes.relay_pu_snr[pairs])
        powers[pairs] = np.minimum(powers[pairs], feeder_snr * noise)
        return self.point(b, powers)

    def point(self, indicators: Floats, powers: Floats) -> Point:
        """These indicators and powers, with their true rates."""
        modes, logs = self.modes, self.logs.at(powers)
        pu_nats, su_nats = logs[: len(modes)], np.zeros(len(modes))
        pu_nats[self._pairs] -= logs[self._heard]
        su_nats[self._pairs] = logs[self._su]
        value = modes.bits_per_nat * modes.value(pu_nats, su_nats)
        return Point(indicators, value, powers)

    def expand_at(self, point: Point, rho: float) -> None:
        super().expand_at(point, rho)
        self.logs.expand_at(np.asarray(point.powers))

    def solution(self, indicators: Floats) -> Point:
        # A slightly negative power would make a logarithm undefined.
        return self.point(indicators, np.maximum(np.asarray(self.powers.value), 0))
