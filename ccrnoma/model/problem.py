"""One optimisation problem: channels, budgets, floors, weights and pairing rules."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from ccrnoma.model import checks
from ccrnoma.model.channels import Channels
from ccrnoma.model.checks import Bools, Floats
from ccrnoma.model.goals import GOALS

MAX_SETTING = 1e30  # for budgets, floors and weights: keeps every product finite


@checks.known_settings
@dataclass(frozen=True, eq=False)
class Problem(checks.ArrayRecord):
    """Maximise the weighted sum of PU and SU rates, subject to the paper's C1–C8.

    Rates are in bit/s/Hz, summed over subcarriers. Floors and weights are given as one number
    or one per user, and are stored as one per user. The defaults are Table I's.
    The last five settings go beyond the paper, and combine.

    Attributes:
        channels: The link gains.
        primary_budget_w: Total power of the primary base station (C4).
        secondary_budget_w: Total power of the secondary base station (C3).
        min_rate: Each PU's rate floor, R_req (C2).
        pu_weight: The weight of PU rates, w.
        su_weight: The weight of SU rates, μ.
        sic: Whether an SU cancels the PU's signal. With SIC a pair needs H ≤ G. Without it any
            pair will do, and the SU hears the PU's signal as noise.
        allowed_pairs: Booleans of shape (N, K, J), or (K, J) for all subcarriers alike: which
            pairs may share a subcarrier. None allows all.
        relay_alone: Whether any PU may also be relayed with no SU named and no SU signal.
        su_min_rate: Each SU's rate floor.
        sic_residual: ε, the share of the PU's power that the SU still hears after cancelling it,
            from 0 to 1. A pair still needs H ≤ G.
        goal: What the objective is. ``"sum-rate"``: the weighted sum of rates. ``"max-min"``: the
            lowest rate of all PUs and SUs. ``"energy-efficiency"``: the weighted sum over the
            consumed power. ``"min-power"``: minus the consumed power. The floors always hold.
        oma: Whether the relay serves a pair in turns instead of at once: the PU for a share τ of
            its half slot, and the SU for the rest. Any pair will do, and SIC plays no part.
        circuit_power_w: What the network consumes besides the power that it radiates. It counts
            against neither budget. Energy efficiency needs it to be above 0.
    """

    channels: Channels
    _: KW_ONLY
    primary_budget_w: float = 10.0
    secondary_budget_w: float = 10.0
    min_rate: Floats = 1.0  # type: ignore[assignment]
    pu_weight: Floats = 2.0  # type: ignore[assignment]
    su_weight: Floats = 1.0  # type: ignore[assignment]
    sic: bool = True
    allowed_pairs: Bools | None = None
    relay_alone: bool = False
    su_min_rate: Floats = 0.0  # type: ignore[assignment]
    sic_residual: float = 0.0
    goal: str = "sum-rate"
    oma: bool = False
    circuit_power_w: float = 0.0

    def __post_init__(self) -> None:
        checks.instance("channels", self.channels, Channels)
        powers = ["primary_budget_w", "secondary_budget_w", "circuit_power_w"]
        self._clean(powers, checks.number, 0, MAX_SETTING)
        self._clean(["min_rate", "pu_weight"], per_user, self.channels.n_pus)
        self._clean(["su_min_rate", "su_weight"], per_user, self.channels.n_sus)
        self._clean(["sic", "relay_alone", "oma"], checks.flag)
        self._clean(["sic_residual"], checks.number, 0, 1)
        self._clean(["goal"], checks.choice, GOALS)
        if self.allowed_pairs is not None:
            self._clean(["allowed_pairs"], _pairs, self._pairs_shape)
        if self.sic_residual and not self.sic:
            raise ValueError(
                "sic_residual is what SIC leaves of the PU's signal, so it needs sic=True. "
                "With sic=False the SU hears all of it: set sic_residual=0"
            )
        check_goal(self.goal, self.circuit_power_w)

    @property
    def _pairs_shape(self) -> tuple[int, int, int]:
        return self.channels.n_subcarriers, self.channels.n_pus, self.channels.n_sus

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed."""
        checks.known("setting", changes, self.__dataclass_fields__)
        copy = self._with(**changes)
        copy.__post_init__()
        return copy

    def admissible_pairs(self) -> Bools:
        """Shape (N, K, J): the pairs that are allowed and, under SIC, have H ≤ G."""
        if self.sic and not self.oma:
            pairs = self.channels.relay_pu[:, :, None] <= self.channels.relay_su[:, None, :]
        else:
            pairs = np.ones(self._pairs_shape, dtype=np.bool_)
        return pairs if self.allowed_pairs is None else pairs & self.allowed_pairs


def check_goal(goal: str, circuit_power_w: float) -> None:
    if GOALS[goal].per_watt and circuit_power_w < 1 / MAX_SETTING:
        raise ValueError(
            f"the goal {goal} needs circuit_power_w above 0, such as 1: without it the best ratio "
            "is at vanishing power"
        )


def per_user(name: str, value: Any, n_users: int) -> Floats:
    """One non-negative value for each user, from one number or from one per user."""
    if isinstance(value, float) and 0 <= value <= MAX_SETTING:  # as on every drop of a study
        return checks.read_only(np.array([value] * n_users, dtype=np.float64))
    if isinstance(value, bool | str) or value is None:
        raise ValueError(f"{name} must be a number or one number per user, not {value!r}")
    values = checks.non_negative(name, value, MAX_SETTING)
    if values.ndim == 0:
        return checks.read_only(values.repeat(n_users))
    if values.shape != (n_users,):
        raise ValueError(
            f"{name} must be one number or {n_users}, one per user, not of shape {values.shape}"
        )
    return values


def _pairs(name: str, value: Any, shape: tuple[int, int, int]) -> Bools:
    allowed = checks.mask(name, value)
    if allowed.shape not in (shape, shape[1:]):
        raise ValueError(
            f"{name} must have shape {shape} (subcarriers, PUs, SUs) "
            f"or {shape[1:]}, not {allowed.shape}"
        )
    return np.broadcast_to(allowed, shape)
