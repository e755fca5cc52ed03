"""The modes as flat arrays, with what SCA's programs and its rounding need to know of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ccrnoma.model.allocation import Allocation
from ccrnoma.model.checks import Bools, Floats, Ints
from ccrnoma.model.problem import Problem
from ccrnoma.solvers import physics
from ccrnoma.solvers.modes import relayed_modes
from ccrnoma.solvers.support import Refusal

MAX_PAIRS = 2**24  # subcarriers × PUs × SUs: the mask of admissible pairs


@dataclass(frozen=True)
class Modes:
    """One entry per mode: a subcarrier, sent directly to a PU or relayed to a pair.

    Each SNR is that of a link given its station's whole budget, so powers are fractions of a
    budget and nothing depends on the unit of power.

    A mode has two ends, its PU's and its SU's. Floors treat them alike, through arrays of shape
    (2, modes) with the PU's end first.
    """

    problem: Problem
    subcarrier: Ints
    pu: Ints
    su: Ints  # -1 when direct or relayed alone
    relayed: Bools

    def __len__(self) -> int:
        return len(self.pu)

    def take(self, which: Ints | Bools) -> Self:
        """Some of the modes."""
        names = ("subcarrier", "pu", "su", "relayed")
        return replace(self, **{name: getattr(self, name)[which] for name in names})

    @cached_property
    def primary_snr(self) -> Floats:
        """F when direct, F_ST when relayed."""
        channels, n = self.problem.channels, self.subcarrier
        gain = np.where(self.relayed, channels.feeder[n], channels.direct[n, self.pu])
        return _snr(gain, self.problem.primary_budget_w)

    @cached_property
    def relay_pu_snr(self) -> Floats:
        """H; zero when direct."""
        gain = self.problem.channels.relay_pu[self.subcarrier, self.pu] * self.relayed
        return _snr(gain, self.problem.secondary_budget_w)

    @cached_property
    def su_snr(self) -> Floats:
        """G; zero with no SU."""
        gain, paired = np.zeros(len(self)), self.su >= 0
        gain[paired] = self.problem.channels.relay_su[self.subcarrier[paired], self.su[paired]]
        return _snr(gain, self.problem.secondary_budget_w)

    @cached_property
    def pu_snr(self) -> Floats:
        """The weakest hop on the way to the PU."""
        return np.minimum(self.primary_snr, np.where(self.relayed, self.relay_pu_snr, np.inf))

    @cached_property
    def unit_powers(self) -> tuple[Floats, Floats, Floats]:
        """f, h and g as in ``physics``; zero for a link that is blocked or not used."""
        one = np.ones(len(self))
        return ratio(one, self.primary_snr), ratio(one, self.relay_pu_snr), ratio(one, self.su_snr)

    @cached_property
    def bits_per_nat(self) -> Floats:
        return physics.bits_per_nat(self.relayed)

    @cached_property
    def floors(self) -> Floats:
        """The floor of every PU, then of each SU that has one. A *user* is an index into these."""
        su_floors = self.problem.su_min_rate
        return np.r_[self.problem.min_rate, su_floors[su_floors > 0]]

    @cached_property
    def user(self) -> Ints:
        """The user at each end; -1 where there is no SU, or one without a floor."""
        has_floor = self.problem.su_min_rate > 0
        of_su = np.where(has_floor, self.problem.channels.n_pus + has_floor.cumsum() - 1, -1)
        return np.array([self.pu, np.append(of_su, -1)[self.su]])

    def at_ends(self, of_users: Floats) -> Floats:
        """At each end, its user's value, or zero."""
        return np.append(of_users, 0)[self.user]

    def user_totals(self, of_ends: Floats | Bools, among: Ints | slice = slice(None)) -> Floats:
        """Each user's sum over its ends of these modes."""
        users, values = self.user[:, among].ravel(), of_ends[:, among].ravel()
        return np.bincount(users + 1, values, len(self.floors) + 1)[1:].astype(np.float64)

    def lone_rates(self, ways: int = 1) -> Floats:
        """Each user's rate with the other end silent, and the budgets split this many ways."""
        snr = np.array([self.pu_snr, self.su_snr]) * (self.user >= 0)
        return self.bits_per_nat * np.log1p(snr / ways)

    @cached_property
    def peak_rates(self) -> Floats:
        """By subcarrier and user, the most that the user can get there with both budgets."""
        peak = np.zeros((self.problem.channels.n_subcarriers, len(self.floors)))
        # An end with no user has no rate, so its index of -1 changes nothing.
        np.maximum.at(peak, (self.subcarrier, self.user), self.lone_rates())
        return peak

    @property
    def pu_weight(self) -> Floats:
        return self.problem.pu_weight[self.pu]

    @property
    def su_weight(self) -> Floats:
        return np.append(self.problem.su_weight, 0.0)[self.su]

    @cached_property
    def slot(self) -> Ints:
        """Each mode's place in a choice: an array of one mode per subcarrier that has any."""
        return np.unique(self.subcarrier, return_inverse=True)[1]

    @cached_property
    def per_user(self) -> sparse.csr_array:
        """The matrix that sums over each user's ends, laid in one row: all PUs', then all SUs'."""
        return summing_matrix(self.user.ravel() + 1, len(self.floors) + 1)[1:]

    @cached_property
    def per_subcarrier(self) -> sparse.csr_array:
        """The matrix that sums over each subcarrier's modes."""
        return summing_matrix(self.subcarrier, self.problem.channels.n_subcarriers)

    @cached_property
    def value_unit(self) -> float:
        """A twentieth of the best mode's worth. Objectives are divided by it for the solver."""
        return float(self.value_at(1.0).max(initial=0.0)) / 20 or 1.0

    @cached_property
    def equal_power_value(self) -> Floats:
        """Each mode's weighted rate with an N-th of each budget."""
        return self.value_at(1 / self.problem.channels.n_subcarriers)

    def value_at(self, fraction: float) -> Floats:
        """Each mode's weighted rate with this fraction of each budget."""
        return self.value(*self.rates_at(fraction))

    def value(self, pu_rate: Floats, su_rate: Floats) -> Floats:
        """Each mode's weighted rate."""
        return self.pu_weight * pu_rate + self.su_weight * su_rate

    def rates_at(self, fraction: float) -> tuple[Floats, Floats]:
        """Each mode's PU and SU rate with this fraction of each budget, best split in a pair."""
        w, mu = self.pu_weight, self.su_weight
        h, g = self.relay_pu_snr * fraction, self.su_snr * fraction
        feeder = self.primary_snr * fraction
        # The SU's part of the relay's power: none, all, where the two marginal rates are equal,
        # or what is left once the PU matches the feeder.
        balanced = ratio(mu * g - w * h, h * g * (w - mu))
        spare = ratio(h - feeder, h * (1 + feeder))
        part = np.clip([np.zeros(len(self)), np.ones(len(self)), balanced, spare], 0, 1)
        with np.errstate(divide="ignore"):
            second_hop, su_sinr = physics.relay_sinrs(1 - part, part, 1 / h, 1 / g, residual=0.0)
        pu_sinr = np.minimum(feeder, np.where(self.relayed, second_hop, np.inf))
        pu_rate, su_rate = self.bits_per_nat * np.log1p([pu_sinr, su_sinr])
        best = self.value(pu_rate, su_rate).argmax(axis=0), np.arange(len(self))
        return pu_rate[best], su_rate[best]

    def best_per_subcarrier(self, score: Floats) -> Ints:
        """Each subcarrier's highest-scoring mode; ties go to the better one at equal power."""
        order = np.lexsort((-self.equal_power_value, -score, self.subcarrier))
        return order[np.unique(self.subcarrier[order], return_index=True)[1]]

    def fewest_subcarriers(self) -> Floats:
        """How many subcarriers each user needs at least; infinite if all are too few."""
        reach = np.cumsum(-np.sort(-self.peak_rates, axis=0), axis=0)
        short = reach < self.floors * (1 - 1e-9)
        return np.where(short[-1], np.inf, short.sum(axis=0) + (self.floors > 0))

    def powers(self, pu_rate: Floats, su_rate: Floats) -> tuple[Floats, Floats, Floats]:
        """The q, p_PU and p_SU that these rates need, as fractions of their budgets."""
        sinr, su_sinr = np.expm1(np.array([pu_rate, su_rate]) / self.bits_per_nat)
        return physics.powers(sinr, su_sinr, *self.unit_powers, residual=0.0)

    def allocation(self, pu_rate: Floats, su_rate: Floats) -> Allocation:
        """For modes on distinct subcarriers. One that carries nothing is left idle."""
        used = pu_rate + su_rate > 0

        def spread(values: np.ndarray, idle: float) -> np.ndarray:
            full = np.full(self.problem.channels.n_subcarriers, idle, dtype=values.dtype)
            full[self.subcarrier[used]] = values[used]
            return full

        primary, relay_pu, relay_su = self.powers(pu_rate, su_rate)
        return Allocation(
            pu=spread(self.pu, -1),
            su=spread(self.su, -1),
            relayed=spread(self.relayed, False),
            primary_power_w=spread(primary * self.problem.primary_budget_w, 0),
            relay_pu_power_w=spread(relay_pu * self.problem.secondary_budget_w, 0),
            relay_su_power_w=spread(relay_su * self.problem.secondary_budget_w, 0),
        )


def list_modes(problem: Problem, *, drop_dominated: bool, max_modes: int) -> Modes:
    """Every mode that can carry something, ordered by subcarrier."""
    channels = problem.channels
    _check_size(channels.direct.size * channels.n_sus, MAX_PAIRS, "pairs")
    pairs, alone = relayed_modes(problem, drop_dominated=drop_dominated)
    options = np.dstack([channels.direct > 0, alone, pairs])
    _check_size(int(np.count_nonzero(options)), max_modes, "modes")
    subcarrier, pu, option = np.nonzero(options)
    modes = Modes(problem, subcarrier, pu, su=np.maximum(option - 2, -1), relayed=option > 0)
    return modes.take(modes.pu_snr + modes.su_snr > 0)


def summing_matrix(group: Ints, n_groups: int) -> sparse.csr_array:
    """Multiplying by it sums a vector's entries by group."""
    entries = np.ones(len(group)), (group, np.arange(len(group)))
    return sparse.csr_array(entries, shape=(n_groups, len(group)))


def ratio(top: Floats, bottom: Floats) -> Floats:
    """top / bottom, and zero where the bottom is."""
    with np.errstate(over="ignore"):
        return np.divide(top, bottom, out=np.zeros(len(bottom)), where=bottom != 0)


def _snr(gain: Floats, budget_w: float) -> Floats:
    return np.where(gain * budget_w > physics.NEGLIGIBLE_SNR, gain * budget_w, 0.0)


def _check_size(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise Refusal(
            f"problem is too large for this method: it has {count:,} {what} over all subcarriers, "
            f"and memory allows {limit:,}. Use method='exact'"
        )
