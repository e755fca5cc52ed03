"""Who is served on each subcarrier, and with what power."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ccrnoma.model import checks
from ccrnoma.model.checks import Bools, Floats, Ints

_POWERS = ("primary_power_w", "relay_pu_power_w", "relay_su_power_w")


@dataclass(frozen=True, kw_only=True, eq=False)
class Allocation(checks.ArrayRecord):
    """A decision for every subcarrier. Each field is an array of length N.

    Attributes:
        pu: Index of the PU served, counted from 0; -1 for none.
        su: Index of the SU served; -1 for none.
        relayed: Whether the secondary base station relays. Both users are then named, even one
            that gets no power; only under ``relay_alone`` may the SU be -1.
        primary_power_w: q, sent to the PU or, when relayed, to the secondary base station.
        relay_pu_power_w: p_PU, the secondary base station's power for the PU's signal.
        relay_su_power_w: p_SU, its power for the SU's signal.
        pu_time_share: τ, the PU's share of the relay's half slot, for a problem with ``oma``
            and otherwise None. The powers are then averages over that half slot.
    """

    pu: Ints
    su: Ints
    relayed: Bools
    primary_power_w: Floats
    relay_pu_power_w: Floats
    relay_su_power_w: Floats
    pu_time_share: Floats | None = None

    def __post_init__(self) -> None:
        self._clean(["pu", "su"], _indices)
        self._clean(["relayed"], checks.mask)
        self._clean(_POWERS, checks.non_negative)
        if self.pu_time_share is not None:
            self._clean(["pu_time_share"], checks.non_negative, 1)
        if len(shape := self.pu.shape) != 1:
            raise ValueError(f"pu must have one entry per subcarrier, not shape {shape}")
        for name, values in vars(self).items():
            if values is not None and values.shape != shape:
                raise ValueError(f"{name} must have the shape of pu, {shape}, not {values.shape}")

    @property
    def radiated_power_w(self) -> Floats:
        """Each subcarrier's mean over the slot. If it is relayed, each hop is on for half."""
        sent_w = self.primary_power_w + self.relay_pu_power_w + self.relay_su_power_w
        return sent_w / (1 + self.relayed)


def _indices(name: str, value: Any) -> Ints:
    values = checks.array(name, value)
    kind = values.dtype.kind
    whole = kind in "iu" or (kind == "f" and (values == values.round()).all())
    if not whole or not checks.within(values, -1, 2**31):
        raise ValueError(f"{name} must hold user indices counted from 0, or -1 for none")
    return checks.read_only(values.astype(np.int64))
