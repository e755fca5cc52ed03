"""Budgets and floors written in the rates, where they are convex.

With x = exp(PU's nats) and z = exp(both users' nats), a mode costs (x − 1)/F of primary power,
and a pair (x − 1)(1/H − 1/G) + (z − 1)/G of secondary power. A mode that holds a share b of its
subcarrier pays the perspective, b·(exp(nats/b) − 1): a small share cannot carry a large rate.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from ccrnoma.model.checks import Floats
from ccrnoma.solvers.sca.modes import Modes, ratio

# Below this SNR a cone would lose the rate in rounding errors, and the chord is within 0.05%.
LINEAR_BELOW_SNR = 1e-3
BUDGET_MARGIN = 1e-7  # held back, so that the solver's own error does not overspend


class RateModel:
    """The variables and constraints shared by the tuned subproblem and the power allocation.

    Each mode has an x term, and each pair a z term after those. ``load`` is a term's own rate
    (the PU's, the SU's) and ``power`` its cost, both scaled to be of order 1 at any SNR.
    """

    def __init__(self, modes: Modes, shares: cp.Variable | None = None) -> None:
        self.modes = modes
        n, count = modes.problem.channels.n_subcarriers, len(modes)
        self._pairs = pairs = np.flatnonzero(modes.su_snr > 0)
        mode = np.r_[np.arange(count), pairs]
        snr = np.r_[modes.pu_snr, modes.su_snr[pairs]]
        share = np.ones(len(mode)) if shares is None else shares[mode]

        self._load = load = cp.Variable(len(mode), nonneg=True)
        power = cp.Variable(len(mode))  # in N-ths of a budget, on the term's weakest link
        unit = np.minimum(np.log1p(snr), 1.0)  # nats per unit of load
        self._bits = unit * modes.bits_per_nat[mode]
        z_rows = np.arange(count, len(mode))
        nats = sparse.csr_array(
            (np.r_[unit, unit[pairs]], (np.r_[: len(mode), z_rows], np.r_[: len(mode), pairs]))
        )

        h, g = modes.relay_pu_snr, modes.su_snr
        primary = np.r_[ratio(modes.pu_snr, modes.primary_snr), np.zeros(len(pairs))]
        secondary = np.r_[ratio(modes.pu_snr, h) - ratio(modes.pu_snr, g), np.ones(len(pairs))]
        self.constraints: dict[str, cp.Constraint] = {
            "C3, C4": np.array([secondary, primary]) @ power <= n * (1 - BUDGET_MARGIN),
            "C10–C13": power <= n * share,
        }
        if len(curved := np.flatnonzero(snr >= LINEAR_BELOW_SNR)):
            # power ≥ (N/snr)·b·(exp(nats/b) − 1), divided through to keep the cone's sides alike.
            scale, b = np.minimum(n / snr[curved], 1.0), share[curved]
            self.constraints["power of a rate"] = cp.ExpCone(
                nats[curved] @ load + cp.multiply(np.log(scale), b),
                b,
                cp.multiply(scale * snr[curved] / n, power[curved]) + cp.multiply(scale, b),
            )
        if len(flat := np.flatnonzero(snr < LINEAR_BELOW_SNR)):
            chord = sparse.diags_array(ratio(np.full(len(flat), n), unit[flat])) @ nats[flat]
            # A blocked term has no rate; its load is tied to its power only to bound it.
            blocked = (unit[flat] == 0) * 1.0
            self.constraints["power of a tiny rate"] = (
                chord @ load + cp.multiply(blocked, load[flat]) <= power[flat]
            )

        weights = np.r_[modes.pu_weight, modes.su_weight[pairs]]
        self.throughput = (weights * self._bits / modes.value_unit) @ load

        # Each floor is scaled to 1, unless it is tiny beside what one subcarrier can carry.
        floors, peak = modes.floors, modes.peak_rates.max(axis=0)
        self.floor_unit = np.where(floors > 0, np.maximum(floors, 1e-3 * peak), 1.0)
        user = np.r_[modes.user[0], modes.user[1, pairs]]
        terms = np.flatnonzero(user >= 0)
        delivered = sparse.csr_array(
            (self._bits[terms] / self.floor_unit[user[terms]], (user[terms], terms)),
            shape=(len(floors), len(mode)),
        )
        self.surplus = delivered @ load - np.where(floors > 0, floors / self.floor_unit, -1.0)

    def rates(self) -> tuple[Floats, Floats]:
        """Each mode's PU and SU rate in the last solution, without the solver's dust."""
        load = np.asarray(self._load.value)
        bits, count = np.where(load > 1e-7, load, 0.0) * self._bits, len(self.modes)
        su_rate = np.zeros(count)
        su_rate[self._pairs] = bits[count:]
        return bits[:count], su_rate
