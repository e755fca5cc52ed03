"""The four sets of link gains that describe one drop."""

from dataclasses import dataclass

from ccrnoma.model import checks
from ccrnoma.model.checks import Floats

LINKS = ("direct", "feeder", "relay_pu", "relay_su")
MAX_GAIN = 1e40  # far above any real link, and products of gains and powers stay finite


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Channels(checks.ArrayRecord):
    """Linear power gains over noise, per watt. A gain of zero is a blocked link.

    With N subcarriers, K primary users (PUs) and J secondary users (SUs):

    Attributes:
        direct: F, shape (N, K). Primary base station to PU.
        feeder: F_ST, shape (N,). Primary to secondary base station.
        relay_pu: H, shape (N, K). Secondary base station to PU.
        relay_su: G, shape (N, J). Secondary base station to SU; J may be 0.
    """

    direct: Floats
    feeder: Floats
    relay_pu: Floats
    relay_su: Floats

    def __post_init__(self) -> None:
        self._clean(LINKS, checks.non_negative, MAX_GAIN)
        if self.direct.ndim != 2 or self.direct.size == 0:
            raise ValueError(
                "direct must have shape (subcarriers, PUs), with at least one of each, "
                f"not {self.direct.shape}"
            )
        n, k = self.direct.shape
        for name, fits, wanted in (
            ("feeder", self.feeder.shape == (n,), f"({n},)"),
            ("relay_pu", self.relay_pu.shape == (n, k), f"({n}, {k})"),
            ("relay_su", self.relay_su.shape[:-1] == (n,), f"({n}, SUs)"),
        ):
            if not fits:
                raise ValueError(
                    f"{name} must have shape {wanted} to match direct, whose shape is {(n, k)}, "
                    f"not {getattr(self, name).shape}"
                )

    @property
    def n_subcarriers(self) -> int:
        """The number of subcarriers, N."""
        return self.direct.shape[0]

    @property
    def n_pus(self) -> int:
        """The number of primary users, K."""
        return self.direct.shape[1]

    @property
    def n_sus(self) -> int:
        """The number of secondary users, J."""
        return self.relay_su.shape[1]

    def __repr__(self) -> str:
        return f"<Channels: {self.n_subcarriers} subcarriers, {self.n_pus} PUs, {self.n_sus} SUs>"
