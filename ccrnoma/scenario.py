"""The physics of a network, with Table I as the default and a name for each open reading."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ccrnoma import _checks, propagation
from ccrnoma._settings import Setting, setting
from ccrnoma.problem import MAX_SETTING, Problem

PRESETS: dict[str, dict[str, Any]] = {
    "table-1": {},
    # Our choice, not the paper's: with this loss relaying matters.
    "weak-direct": {"direct_loss_db": 30.0},
}
MAX_SUBCARRIERS = 65_536
MAX_USERS = 1024
MAX_GAINS = 2**24

# Powers step by 2 dB, and their sliders read in dBm.
_WATTS = (0, *(float(f"{10 ** (dbm / 10 - 3):.6g}") for dbm in range(0, 52, 2)))
_BUDGET = {"unit": "W", "high": MAX_SETTING, "steps": _WATTS, "acts_on": "problem"}
_WEIGHT = {"steps": (0, 0.25, 0.5, 1, 1.5, 2, 3, 4), "acts_on": "problem"}
_ANTENNA = {"unit": "dBi", "low": -100, "high": 100}
_RADIUS = {"unit": "m", "low": "reference_distance_m", "high": 1e9}
_LOSS = {"unit": "dB", "high": 1000, "steps": range(0, 65, 5), "left_open": True}


@_checks.known_settings
@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A family of random drops. The defaults are the paper's Table I."""

    n_subcarriers: int = setting(
        32, "Subcarriers, N", low=1, high=MAX_SUBCARRIERS, steps=(1, 2, 4, 8, 16, 32, 64, 128)
    )
    n_pus: int = setting(3, "Number of PUs, K", low=1, high=MAX_USERS, steps=range(1, 9))
    n_sus: int = setting(3, "Number of SUs, J", high=MAX_USERS, steps=range(9))
    normalized_distance: float = setting(
        0.55,
        "Normalised distance",
        "Where the secondary base station stands: 0 is the reference distance from the primary "
        "one, and 1 is the edge of the primary cell.",
        high=1,
        steps=[step / 20 for step in range(21)],
    )
    primary_budget_w: float = setting(10.0, "Primary power budget", "10 W is 40 dBm.", **_BUDGET)
    secondary_budget_w: float = setting(10.0, "Secondary power budget", **_BUDGET)
    min_rate: float | tuple[float, ...] = setting(
        1.0,
        "PU rate floor",
        "The paper's R_req.",
        unit="bit/s/Hz",
        per="n_pus",
        steps=(0, 1, 2, 4, 8, 16, 32, 48, 64, 96, 128, 192, 256),
        acts_on="problem",
    )
    pu_weight: float | tuple[float, ...] = setting(2.0, "PU weight, w", per="n_pus", **_WEIGHT)
    su_weight: float | tuple[float, ...] = setting(1.0, "SU weight, μ", per="n_sus", **_WEIGHT)
    carrier_hz: float = setting(
        2e9,
        "Carrier frequency",
        "Sets the free-space loss at the reference distance.",
        unit="Hz",
        low=1e3,
        high=1e15,
    )
    primary_antenna_dbi: float = setting(10.0, "Primary antenna gain", **_ANTENNA)
    secondary_antenna_dbi: float = setting(5.0, "Secondary antenna gain", **_ANTENNA)
    path_loss_exponent: float = setting(
        3.6, "Path-loss exponent, α", "Holds beyond the reference distance.", high=10
    )
    reference_distance_m: float = setting(
        10.0,
        "Reference distance",
        "The paper's D_ref. A shorter link counts as this long.",
        unit="m",
        above_zero=True,
        high=1e9,
    )
    primary_radius_m: float = setting(
        500.0, "Primary cell's radius", "D_PT, how far a PU can be from its station.", **_RADIUS
    )
    secondary_radius_m: float = setting(
        150.0, "Secondary cell's radius", "D_ST, how far an SU can be from its station.", **_RADIUS
    )
    noise_dbm: float = setting(
        -110.0, "Noise power", "The same at every receiver.", unit="dBm", low=-250, high=100
    )
    extra_loss_db: float = setting(0.0, "Extra loss on all links", **_LOSS)
    direct_loss_db: float = setting(0.0, "Extra loss on direct links", **_LOSS)
    direct_blocked: bool = setting(False, "Direct links blocked", left_open=True)
    user_placement: str = setting(
        "radius",
        "Users uniform in",
        '``"radius"`` draws the distance of a user uniformly, and ``"area"`` its position.',
        choices=("radius", "area"),
        left_open=True,
    )
    shadowing_db: float = setting(
        0.0,
        "Shadowing",
        "The standard deviation of log-normal shadowing, drawn once per link.",
        unit="dB",
        high=30,
        steps=range(0, 14, 2),
        left_open=True,
    )
    feeder_antennas: str = setting(
        "primary",
        "Feeder's antenna gain",
        'That of the ``"primary"`` base station, or of ``"both"``.',
        choices=("primary", "both"),
        left_open=True,
    )
    noise_per: str = setting(
        "subcarrier",
        "Noise power is per",
        'Whether ``noise_dbm`` is for one ``"subcarrier"`` or for the whole ``"band"``.',
        choices=("subcarrier", "band"),
        left_open=True,
    )
    relay_alone: bool = setting(False, "Relay a PU with no SU", acts_on="problem", left_open=True)
    min_rate_basis: str = setting(
        "sum",
        "Floor applies to",
        'The ``"sum"`` over subcarriers, as C2 prints it, or their mean over the ``"band"``, '
        "which is a floor N times as high.",
        choices=("sum", "band"),
        acts_on="rules",
        left_open=True,
    )

    def __post_init__(self) -> None:
        for name, declared in SETTINGS.items():
            self.__dict__[name] = declared.clean(name, self.__dict__)
        if self.n_subcarriers * (2 * self.n_pus + self.n_sus + 1) > MAX_GAINS:
            raise ValueError(f"n_subcarriers, n_pus and n_sus make over {MAX_GAINS:,} gains a drop")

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
        given = {name: getattr(self, name) for name in _PROBLEM_SETTINGS}
        return given | {"min_rate": np.multiply(self.min_rate, scale)}


SETTINGS: dict[str, Setting] = {f.name: f.metadata["setting"] for f in dataclasses.fields(Scenario)}
OWN_CHANNEL_SETTINGS = [name for name, s in SETTINGS.items() if s.acts_on != "channels"]
_PROBLEM_SETTINGS = [name for name, s in SETTINGS.items() if s.acts_on == "problem"]
Scenario.__doc__ = f"{Scenario.__doc__}\n\nAttributes:\n" + "".join(
    f"    {name}: {declared.manual_entry()}\n" for name, declared in SETTINGS.items()
)
