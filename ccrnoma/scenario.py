"""The physics of a network, with Table I as the default and a name for each open reading."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ccrnoma import _checks, propagation
from ccrnoma.problem import MAX_SETTING, Problem, per_user

PRESETS: dict[str, dict[str, Any]] = {
    "table-1": {},
    # Our choice, not the paper's: with this loss relaying matters.
    "weak-direct": {"direct_loss_db": 30.0},
}
CHOICES = {
    "user_placement": ("radius", "area"),
    "feeder_antennas": ("primary", "both"),
    "noise_per": ("subcarrier", "band"),
    "min_rate_basis": ("sum", "band"),
}
MAX_SUBCARRIERS = 65_536
MAX_USERS = 1024
MAX_GAINS = 2**24

_RANGES = {
    "normalized_distance": (0.0, 1.0),
    "primary_budget_w": (0.0, MAX_SETTING),
    "secondary_budget_w": (0.0, MAX_SETTING),
    "primary_antenna_dbi": (-100.0, 100.0),
    "secondary_antenna_dbi": (-100.0, 100.0),
    "path_loss_exponent": (0.0, 10.0),
    "noise_dbm": (-250.0, 100.0),
    "extra_loss_db": (0.0, 1000.0),
    "direct_loss_db": (0.0, 1000.0),
    "shadowing_db": (0.0, 30.0),
}


@_checks.known_settings
@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A family of random drops. The defaults are the paper's Table I.

    Attributes:
        n_subcarriers: The number of subcarriers, N.
        n_pus: The number of primary users, K.
        n_sus: The number of secondary users, J; may be 0.
        normalized_distance: Where the secondary base station stands: 0 is the reference distance
            from the primary one, 1 is the edge of the primary cell.
        primary_budget_w: The primary base station's power; 10 W is 40 dBm.
        secondary_budget_w: The secondary base station's.
        min_rate: R_req in bit/s/Hz, one number or one per PU.
        pu_weight: w, one number or one per PU.
        su_weight: μ, one number or one per SU.
        carrier_hz: Sets the free-space loss at the reference distance.
        primary_antenna_dbi: Gain of the primary base station's antenna.
        secondary_antenna_dbi: Gain of the secondary base station's.
        path_loss_exponent: Beyond the reference distance.
        reference_distance_m: D_ref. A shorter link counts as this long.
        primary_radius_m: D_PT, how far a PU can be from the primary base station.
        secondary_radius_m: D_ST, how far an SU can be from the secondary one.
        noise_dbm: Noise power at every receiver.
        extra_loss_db: Added to the path loss of all links.
        direct_loss_db: Added to that of the direct links only.
        direct_blocked: Remove the direct links.
        user_placement: ``"radius"`` draws a user's distance uniformly, ``"area"`` its position.
        shadowing_db: Standard deviation of log-normal shadowing, drawn once per link.
        feeder_antennas: Whose antenna gain the feeder gets: ``"primary"`` or ``"both"``.
        noise_per: Whether ``noise_dbm`` is per ``"subcarrier"`` or over the whole ``"band"``.
        relay_alone: Whether a PU may be relayed with no SU.
        min_rate_basis: ``"sum"`` applies ``min_rate`` to the sum over subcarriers, as C2 prints
            it; ``"band"`` to the mean over them, which is a floor N times as high.
    """

    n_subcarriers: int = 32
    n_pus: int = 3
    n_sus: int = 3
    normalized_distance: float = 0.55
    primary_budget_w: float = 10.0
    secondary_budget_w: float = 10.0
    min_rate: float | tuple[float, ...] = 1.0
    pu_weight: float | tuple[float, ...] = 2.0
    su_weight: float | tuple[float, ...] = 1.0
    carrier_hz: float = 2e9
    primary_antenna_dbi: float = 10.0
    secondary_antenna_dbi: float = 5.0
    path_loss_exponent: float = 3.6
    reference_distance_m: float = 10.0
    primary_radius_m: float = 500.0
    secondary_radius_m: float = 150.0
    noise_dbm: float = -110.0
    extra_loss_db: float = 0.0
    direct_loss_db: float = 0.0
    direct_blocked: bool = False
    user_placement: str = "radius"
    shadowing_db: float = 0.0
    feeder_antennas: str = "primary"
    noise_per: str = "subcarrier"
    relay_alone: bool = False
    min_rate_basis: str = "sum"

    def __post_init__(self) -> None:
        values = self.__dict__

        def clean(name: str, check: Any, *limits: Any) -> None:
            values[name] = check(name, values[name], *limits)

        clean("n_subcarriers", _checks.integer, 1, MAX_SUBCARRIERS)
        clean("n_pus", _checks.integer, 1, MAX_USERS)
        clean("n_sus", _checks.integer, 0, MAX_USERS)
        if self.n_subcarriers * (2 * self.n_pus + self.n_sus + 1) > MAX_GAINS:
            raise ValueError(f"n_subcarriers, n_pus and n_sus make over {MAX_GAINS:,} gains a drop")
        for name, limits in _RANGES.items():
            clean(name, _checks.number, *limits)
        for name, options in CHOICES.items():
            clean(name, _checks.choice, options)
        for name in ("direct_blocked", "relay_alone"):
            clean(name, _checks.flag)
        clean("carrier_hz", _checks.number, 1e3, 1e15)
        clean("reference_distance_m", _checks.positive, 1e9)
        for name in ("primary_radius_m", "secondary_radius_m"):
            clean(name, _checks.number, self.reference_distance_m, 1e9)
        clean("min_rate", _number_or_tuple, self.n_pus)
        clean("pu_weight", _number_or_tuple, self.n_pus)
        clean("su_weight", _number_or_tuple, self.n_sus)

    @classmethod
    def preset(cls, name: str, **settings: Any) -> Self:
        """``"table-1"`` (the paper as printed) or ``"weak-direct"``, with any settings changed."""
        return cls(**{**PRESETS[_checks.choice("preset", name, PRESETS)], **settings})

    def replace(self, **settings: Any) -> Self:
        """A copy with some settings changed."""
        return dataclasses.replace(self, **settings)

    def layout(self, *, seed: int = 0) -> propagation.Layout:
        """Where the base stations and the users of this seed's drop stand."""
        return propagation.draw_layout(self, _checks.integer("seed", seed))

    def draw(self, *, seed: int = 0) -> Problem:
        """One drop. The seed fixes users and fading, whatever the other settings.

        Adding users or subcarriers keeps those that were there.
        """
        channels = propagation.draw_channels(self, _checks.integer("seed", seed))
        return Problem(channels, **self.problem_settings(self.n_subcarriers))

    def problem_settings(self, n_subcarriers: int) -> dict[str, Any]:
        """The keywords of ``Problem`` that this scenario fixes, for use on other channels."""
        scale = n_subcarriers if self.min_rate_basis == "band" else 1
        return {
            "primary_budget_w": self.primary_budget_w,
            "secondary_budget_w": self.secondary_budget_w,
            "min_rate": np.multiply(self.min_rate, scale),
            "pu_weight": self.pu_weight,
            "su_weight": self.su_weight,
            "relay_alone": self.relay_alone,
        }


def _number_or_tuple(name: str, value: Any, n_users: int) -> float | tuple[float, ...]:
    values = per_user(name, value, n_users)
    return tuple(values.tolist()) if np.ndim(value) else float(value)
