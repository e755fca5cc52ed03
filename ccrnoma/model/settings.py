"""Every setting of a network, with Table I as the default and a name for each open reading."""

import dataclasses
from dataclasses import dataclass

from ccrnoma.model.declarations import Positions, Setting, setting
from ccrnoma.model.goals import GOALS
from ccrnoma.model.problem import MAX_SETTING, check_goal

MAX_SUBCARRIERS = 65_536
MAX_USERS = 1024
MAX_GAINS = 2**24

# Powers step by 2 dB, and their sliders read in dBm.
_WATTS = (0, *(float(f"{10 ** (dbm / 10 - 3):.6g}") for dbm in range(0, 52, 2)))
_BUDGET = {"unit": "W", "high": MAX_SETTING, "steps": _WATTS, "acts_on": "problem"}
_FLOOR = {
    "unit": "bit/s/Hz",
    "steps": (0, 1, 2, 4, 8, 16, 32, 48, 64, 96, 128, 192, 256),
    "acts_on": "problem",
}
_WEIGHT = {"steps": (0, 0.25, 0.5, 1, 1.5, 2, 3, 4), "acts_on": "problem"}
_ANTENNA = {"unit": "dBi", "low": -100, "high": 100}
_RADIUS = {"unit": "m", "low": "reference_distance_m", "high": 1e9}
_LOSS = {"unit": "dB", "high": 1000, "steps": range(0, 65, 5), "left_open": True}
_PLACES = {"unit": "m", "is_beyond": True}
# Each has nothing to act on once all these positions are given.
ONLY_FOR_DRAWN_USERS = {
    "secondary_radius_m": ("su_positions_m",),
    "user_placement": ("pu_positions_m", "su_positions_m"),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The fields of a ``Scenario``, each with its declaration."""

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
        1.0, "PU rate floor", "The paper's R_req.", per="n_pus", **_FLOOR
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
        "which is a floor N times as high. It holds for the SUs' floors too.",
        choices=("sum", "band"),
        acts_on="rules",
        left_open=True,
    )
    su_min_rate: float | tuple[float, ...] = setting(
        0.0, "SU rate floor", per="n_sus", is_beyond=True, **_FLOOR
    )
    sic_residual: float = setting(
        0.0,
        "SIC residual, ε",
        "The share of the PU's power that the SU still hears after cancelling it.",
        high=1,
        steps=(0, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1),
        acts_on="problem",
        is_beyond=True,
    )
    goal: str = setting(
        "sum-rate",
        "Goal",
        " ".join(f'``"{name}"`` asks for {goal.about}.' for name, goal in GOALS.items()),
        choices=tuple(GOALS),
        acts_on="problem",
        is_beyond=True,
    )
    circuit_power_w: float = setting(
        0.0,
        "Circuit power",
        "What the network consumes besides the power that it radiates.",
        unit="W",
        high=MAX_SETTING,
        steps=_WATTS,
        acts_on="problem",
        is_beyond=True,
    )
    pu_positions_m: Positions | None = setting(  # noqa: RUF009
        None,
        "PU positions",
        "An (x, y) for each PU, from the primary base station, with the relay on the x-axis. "
        "None draws them. A user keeps its fading wherever it stands.",
        places="n_pus",
        **_PLACES,
    )
    su_positions_m: Positions | None = setting(  # noqa: RUF009
        None,
        "SU positions",
        "An (x, y) for each SU, from the relay, so that the SUs move with it. None draws them.",
        places="n_sus",
        **_PLACES,
    )
    rician_k_db: float | None = setting(
        None,
        "Rician factor",
        "The power of every link's line of sight over that of its scattered part. The mean gain "
        "stays the same. None is Rayleigh fading.",
        unit="dB",
        low=-100,
        high=100,
        steps=(-5, 0, 3, 6, 10, 15, 20, 30),
        is_beyond=True,
    )
    delay_spread_s: float | None = setting(
        None,
        "Delay spread",
        "The RMS width σ of an exponential delay profile. The scattered parts of subcarriers Δf "
        "apart have the correlation 1 / (1 + 2πj Δf σ), so 0 is flat fading. None makes them "
        "independent.",
        unit="s",
        high=1e-3,
        steps=(0, 1e-8, 3e-8, 1e-7, 3e-7, 1e-6, 3e-6, 1e-5),
        is_beyond=True,
    )
    bandwidth_hz: float = setting(
        2.5e6,
        "Bandwidth",
        "The subcarriers are 1/N of it apart. It needs ``delay_spread_s``, and leaves the noise "
        "as it is.",
        unit="Hz",
        above_zero=True,
        high=1e11,
        is_beyond=True,
    )
    csi_error: float = setting(
        0.0,
        "Channel error",
        "The share of the scattered power that the channel estimate misses. The problem then gets "
        "cautious gains, and the true ones are those of the same seed with no error.",
        high=1,
        steps=(0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1),
        is_beyond=True,
    )
    csi_outage: float = setting(
        0.1,
        "Outage allowed",
        "The chance, given its estimate, that a true gain is below the one that the problem gets. "
        "It holds for each link on each subcarrier. With no error the two gains are equal.",
        low=1e-9,
        high=0.999,
        steps=(0.001, 0.01, 0.05, 0.1, 0.2, 0.5),
        is_beyond=True,
    )

    def __post_init__(self) -> None:
        for name, declared in FIELDS.items():
            self.__dict__[name] = declared.clean(name, self.__dict__)
        if self.n_subcarriers * (2 * self.n_pus + self.n_sus + 1) > MAX_GAINS:
            raise ValueError(f"n_subcarriers, n_pus and n_sus make over {MAX_GAINS:,} gains a drop")
        check_goal(self.goal, self.circuit_power_w)
        self._refuse_idle_settings()

    def _refuse_idle_settings(self) -> None:
        if self.delay_spread_s is None and self.bandwidth_hz != FIELDS["bandwidth_hz"].default:
            raise ValueError(
                "bandwidth_hz has no effect while subcarriers fade independently: set "
                "delay_spread_s too. For the noise in a band, set noise_dbm"
            )
        for name, positions in ONLY_FOR_DRAWN_USERS.items():
            is_idle = all(getattr(self, each) is not None for each in positions)
            if is_idle and getattr(self, name) != FIELDS[name].default:
                raise ValueError(
                    f"{name} has no effect on users placed by {' and '.join(positions)}: "
                    f"leave it at {FIELDS[name].default!r}"
                )


FIELDS: dict[str, Setting] = {f.name: f.metadata["setting"] for f in dataclasses.fields(Settings)}
