"""The model as the references see it: every mode of a subcarrier, and the powers for given rates.

Nothing here or in the references comes from the package's solvers, and no SU is left out.
"""

import dataclasses
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ccrnoma import Allocation, Problem
from ccrnoma.model.checks import Floats

KNOWN_FIELDS = frozenset(
    {"channels", "primary_budget_w", "secondary_budget_w", "min_rate", "pu_weight", "su_weight"}
    | {"sic", "allowed_pairs", "relay_alone", "su_min_rate", "sic_residual", "goal", "oma"}
    | {"circuit_power_w"}
)


class Mode(NamedTuple):
    """One use of a subcarrier, with its SNRs at full power. A direct mode has no second hop."""

    pu: int
    su: int
    relayed: bool
    first_hop: float
    second_hop: float
    su_snr: float

    @property
    def nats_per_bit(self) -> float:
        return math.log(4 if self.relayed else 2)

    @property
    def max_rates(self) -> tuple[float, float]:
        pu_snr = min(self.first_hop, self.second_hop)
        return math.log1p(pu_snr) / self.nats_per_bit, math.log1p(self.su_snr) / self.nats_per_bit

    @property
    def inverse_snrs(self) -> list[float]:
        """Zero for a blocked link, whose rate is held at zero by its upper limit."""
        pu_snrs = (self.first_hop, self.second_hop) if self.max_rates[0] else (0.0, 0.0)
        return [1 / snr if snr else 0.0 for snr in (*pu_snrs, self.su_snr)]


def refuse_unknown(problem: Problem, reference: str, *, also: Collection[str] = ()) -> None:
    """A reference that ignored a setting would agree with a solver that ignores it too."""
    for field in dataclasses.fields(problem):
        unknown = field.name not in KNOWN_FIELDS or field.name in also
        if unknown and np.any(getattr(problem, field.name) != field.default):
            raise ValueError(
                f"{reference} does not know {field.name}: it needs {field.name}={field.default!r}"
            )


def leakage(problem: Problem) -> float:
    """The share of the PU's power that its SU hears as noise."""
    return 0.0 if problem.oma else problem.sic_residual if problem.sic else 1.0


def modes_of(problem: Problem, n: int) -> list[Mode]:
    channels, pairs = problem.channels, problem.admissible_pairs()[n]
    primary_w, secondary_w = problem.primary_budget_w, problem.secondary_budget_w
    modes = []
    for k in range(channels.n_pus):
        modes.append(Mode(k, -1, False, channels.direct[n, k] * primary_w, math.inf, 0.0))
        hops = channels.feeder[n] * primary_w, channels.relay_pu[n, k] * secondary_w
        for j in np.flatnonzero(pairs[k]).tolist():
            modes.append(Mode(k, j, True, *hops, channels.relay_su[n, j] * secondary_w))
        if problem.relay_alone:
            modes.append(Mode(k, -1, True, *hops, 0.0))
    return modes


def of_all_users(problem: Problem) -> tuple[Floats, Floats]:
    """The weights and the floors, the PUs' first and then the SUs'."""
    weights = np.concatenate([problem.pu_weight, problem.su_weight])
    return weights, np.concatenate([problem.min_rate, problem.su_min_rate])


def earnings_of(problem: Problem, per_watt: float) -> tuple[Floats, Floats]:
    """What a reference pays for each user's bits, and charges for each whole budget, if relayed.

    A direct subcarrier's power costs twice that. The energy goals need a ``per_watt``.
    """
    weights = of_all_users(problem)[0] * (problem.goal != "min-power")
    return weights, per_watt * np.array([problem.primary_budget_w, problem.secondary_budget_w]) / 2


def with_floors(problem: Problem, floors: Floats) -> Problem:
    pu_floors, su_floors = np.split(floors, [problem.channels.n_pus])
    return problem.replace(min_rate=pu_floors, su_min_rate=su_floors)


def who_is_served(problem: Problem, modes: Sequence[Mode]) -> Floats:
    """Ones and zeros of shape (K + J, 2, N): whether a user gets the PU's or the SU's rate."""
    n_pus = problem.channels.n_pus
    served = np.zeros((n_pus + problem.channels.n_sus, 2, len(modes)))
    for n, mode in enumerate(modes):
        served[mode.pu, 0, n] = 1
        if mode.su >= 0:
            served[n_pus + mode.su, 1, n] = 1
    return served


def allocation_near(
    problem: Problem, modes: Sequence[Mode], rates: Floats, pu_time_share: Floats | None = None
) -> Allocation:
    """Turn a solver's rates, of shape (2, N), into powers. Only the audit says if they will do.

    A solver has tolerances, and a tiny floor is below them. So each user is first lifted to its
    floor, and then the rates above the floors are cut until the budgets hold.
    """
    most = np.array([mode.max_rates for mode in modes]).T
    rates = np.clip(rates, 1e-20 * most, most)
    least = np.zeros_like(rates)
    for own, floor in zip(who_is_served(problem, modes), of_all_users(problem)[1], strict=True):
        if total := (own * rates).sum():
            least += own * rates * floor / total
    spare = np.maximum(rates - least, 0)
    if pu_time_share is not None:
        pu_time_share = np.clip(pu_time_share, 1e-12, 1 - 1e-12)
    for cut in (0, *np.logspace(-10, 0, 21)):
        q, p_pu, p_su = _powers(modes, least + (1 - cut) * spare, leakage(problem), pu_time_share)
        if max(q.sum(), p_pu.sum() + p_su.sum()) <= 1 + 1e-12:
            break
    per_share_w = problem.secondary_budget_w / max(p_pu.sum() + p_su.sum(), 1)
    return Allocation(
        pu=np.array([mode.pu for mode in modes]),
        su=np.array([mode.su for mode in modes]),
        relayed=np.array([mode.relayed for mode in modes]),
        primary_power_w=q * problem.primary_budget_w / max(q.sum(), 1),
        relay_pu_power_w=p_pu * per_share_w,
        relay_su_power_w=p_su * per_share_w,
        pu_time_share=pu_time_share,
    )


def _powers(
    modes: Sequence[Mode], rates: Floats, leak: float, pu_time_share: Floats | None
) -> Floats:
    """The least q, p_PU and p_SU that give these rates, as shares of the budgets."""

    def sinr(nats: float) -> float:
        return math.expm1(min(nats, 200))  # far past any budget, and no product overflows

    powers = np.zeros((3, len(modes)))
    for n, mode in enumerate(modes):
        f, h, g = mode.inverse_snrs
        pu_nats, su_nats = mode.nats_per_bit * rates[:, n]
        s, t = sinr(pu_nats), sinr(su_nats)
        if pu_time_share is None:
            p_su = t * (g + leak * s * h) / max(1 - leak * s * t, 1e-30)
            p_pu = s * (p_su + h)
        else:
            tau = pu_time_share[n]
            p_pu, p_su = tau * sinr(pu_nats / tau) * h, (1 - tau) * sinr(su_nats / (1 - tau)) * g
        powers[:, n] = s * f, p_pu, p_su
    return powers
