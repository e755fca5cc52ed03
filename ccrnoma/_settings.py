"""How a scenario's setting is declared. Its check, manual entry and slider all follow from that."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from ccrnoma import _checks
from ccrnoma.problem import per_user


@dataclasses.dataclass(frozen=True)
class Setting:
    """All that is known of one setting. Its type is that of its default.

    Attributes:
        label: Its name on an axis or a slider.
        about: What the manual adds to the label.
        low: The least value, or the name of the earlier setting that gives it.
        above_zero: Whether 0 itself is refused.
        per: The count of users, if it may have one value for each of them.
        steps: The positions of its slider; a number with none gets no slider.
        acts_on: ``"problem"`` if it is a keyword of ``Problem``, and ``"rules"`` if it changes
            one. Only those two kinds have an effect on a user's own channels.
        left_open: Whether the paper is silent on it, so that the default is our reading.
    """

    default: Any
    label: str
    about: str = ""
    _: dataclasses.KW_ONLY
    unit: str = ""
    low: float | str = 0.0
    high: float = math.inf
    above_zero: bool = False
    choices: Sequence[str] = ()
    per: str | None = None
    steps: Sequence[float] = ()
    acts_on: Literal["channels", "problem", "rules"] = "channels"
    left_open: bool = False

    @property
    def title(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def clean(self, name: str, values: Mapping[str, Any]) -> Any:
        """Its checked value among ``values``, whose earlier entries are checked already."""
        value, low = values[name], values[self.low] if isinstance(self.low, str) else self.low
        if self.choices:
            return _checks.choice(name, value, self.choices)
        if self.per:
            each = per_user(name, value, values[self.per])
            return tuple(each.tolist()) if np.ndim(value) else float(value)
        if isinstance(self.default, bool):
            return _checks.flag(name, value)
        if self.above_zero:
            return _checks.positive(name, value, self.high)
        check: Any = _checks.integer if isinstance(self.default, int) else _checks.number
        return check(name, value, low, self.high)

    def manual_entry(self) -> str:
        if self.per:
            allowed = "One number, or one for each user."
        elif isinstance(self.default, bool | str):
            allowed = ""  # ``about`` explains each choice
        else:
            low = f"``{self.low}``" if isinstance(self.low, str) else f"{self.low:g}"
            allowed = f"{'Above' if self.above_zero else 'From'} {low} up to {self.high:g}."
        return " ".join(filter(None, [f"{self.title}.", self.about, allowed]))


def setting(default: Any, label: str, about: str = "", /, **details: Any) -> Any:
    """A dataclass field that carries its ``Setting``."""
    declared = Setting(default, label, about, **details)
    return dataclasses.field(default=default, metadata={"setting": declared})
