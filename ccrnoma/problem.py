"""One optimisation problem: channels, budgets, floors, weights and pairing rules."""

import dataclasses
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from ccrnoma import _checks
from ccrnoma._checks import Bools, Floats
from ccrnoma.channels import Channels

MAX_SETTING = 1e30  # for budgets, floors and weights: keeps every product finite


@_checks.known_settings
@dataclass(frozen=True, eq=False)
class Problem(_checks.ArrayRecord):
    """Maximise the weighted sum of PU and SU rates, subject to the paper's C1–C8.

    Rates are in bit/s/Hz, summed over subcarriers. Floors and weights are given as one number
    or one per user, and are stored as one per user. The defaults are Table I's.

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

    def __post_init__(self) -> None:
        if not isinstance(self.channels, Channels):
            raise ValueError(f"channels must be a Channels, not {type(self.channels).__name__}")
        for name in ("primary_budget_w", "secondary_budget_w"):
            self._set(**{name: _checks.number(name, getattr(self, name), 0, MAX_SETTING)})
        self._set(
            min_rate=per_user("min_rate", self.min_rate, self.channels.n_pus),
            pu_weight=per_user("pu_weight", self.pu_weight, self.channels.n_pus),
            su_weight=per_user("su_weight", self.su_weight, self.channels.n_sus),
            sic=_checks.flag("sic", self.sic),
            relay_alone=_checks.flag("relay_alone", self.relay_alone),
        )
        if self.allowed_pairs is not None:
            allowed = _checks.mask("allowed_pairs", self.allowed_pairs)
            shape = self._pairs_shape
            if allowed.shape not in (shape, shape[1:]):
                raise ValueError(
                    f"allowed_pairs must have shape {shape} (subcarriers, PUs, SUs) "
                    f"or {shape[1:]}, not {allowed.shape}"
                )
            self._set(allowed_pairs=np.broadcast_to(allowed, shape))

    @property
    def _pairs_shape(self) -> tuple[int, int, int]:
        return self.channels.n_subcarriers, self.channels.n_pus, self.channels.n_sus

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed."""
        return dataclasses.replace(self, **changes)

    def admissible_pairs(self) -> Bools:
        """Shape (N, K, J): the pairs that are allowed and, under SIC, have H ≤ G."""
        if self.sic:
            pairs = self.channels.relay_pu[:, :, None] <= self.channels.relay_su[:, None, :]
        else:
            pairs = np.ones(self._pairs_shape, dtype=np.bool_)
        return pairs if self.allowed_pairs is None else pairs & self.allowed_pairs


def per_user(name: str, value: Any, n_users: int) -> Floats:
    """One non-negative value for each user, from one number or from one per user."""
    if isinstance(value, bool | str) or value is None:
        raise ValueError(f"{name} must be a number or one number per user, not {value!r}")
    values = _checks.non_negative(name, value, MAX_SETTING)
    if values.ndim == 0:
        return _checks.read_only(np.full(n_users, values))
    if values.shape != (n_users,):
        raise ValueError(
            f"{name} must be one number or {n_users}, one per user, not of shape {values.shape}"
        )
    return values
