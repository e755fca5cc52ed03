"""How a scenario's setting is declared. Its check, manual entry and slider all follow from that."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeVar

import numpy as np

from ccrnoma.model import checks
from ccrnoma.model.problem import per_user

Positions = tuple[tuple[float, float], ...]
Record = TypeVar("Record")

MAX_COORDINATE_M = 1e9
NONE = "none"  # for None in a table or on a slider, where it would count as a missing value
_SHOWN_IN = {"s": (1e6, "µs"), "Hz": (1e-6, "MHz")}


@dataclasses.dataclass(frozen=True)
class Setting:
    """All that is known of one setting. Its type is that of its default.

    A default of None is for a number, or for positions, that may be left out.

    Attributes:
        label: Its name on an axis or a slider.
        about: What the manual adds to the label.
        low: The least value, or the name of the earlier setting that gives it.
        above_zero: Whether 0 itself is refused.
        per: The count of users, if it may have one value for each of them.
        places: The count of users, if it is a position for each of them.
        steps: The positions of its slider; a number with none gets no slider.
        acts_on: ``"problem"`` if it is a keyword of ``Problem``, and ``"rules"`` if it changes
            one. Only those two kinds have an effect on a user's own channels.
        left_open: Whether the paper is silent on it, so that the default is our reading.
        is_beyond: Whether it extends the paper's model, which the default leaves as it is.
        stands_for: The setting in watts that this one gives in dBm.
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
    places: str | None = None
    steps: Sequence[float] = ()
    acts_on: Literal["channels", "problem", "rules"] = "channels"
    left_open: bool = False
    is_beyond: bool = False
    stands_for: str | None = None

    @property
    def title(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def words(self) -> str:
        """The label without its symbol, for a sentence."""
        return self.label.partition(", ")[0]

    def text(self, value: Any) -> str:
        """For a title or a legend, such as ``Primary power budget = 44 dBm``."""
        return f"{self.words} = {self.value_text(value)}"

    def value_text(self, value: Any) -> str:
        """A value as its control reads. ``live/words.js`` is the page's copy."""
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if value is None or isinstance(value, str):
            return value or NONE
        if self.unit == "W" and value > 0:
            return f"{round(_dbm(value), 2):zg} dBm"
        scale, unit = _SHOWN_IN.get(self.unit, (1, self.unit))
        return f"{_numbers(value, scale)} {unit}".strip()

    def clean(self, name: str, values: Mapping[str, Any]) -> Any:
        """Its checked value among ``values``, whose earlier entries are checked already."""
        value, low = values[name], values[self.low] if isinstance(self.low, str) else self.low
        if value is None and self.default is None:
            return None
        if self.places:
            return _positions(name, value, self.places, values[self.places])
        if self.choices:
            return checks.choice(name, value, self.choices)
        if self.per:
            each = per_user(name, value, values[self.per])
            return tuple(each.tolist()) if np.ndim(value) else float(value)
        if isinstance(self.default, bool):
            return checks.flag(name, value)
        if self.above_zero:
            return checks.positive(name, value, self.high)
        check: Any = checks.integer if isinstance(self.default, int) else checks.number
        return check(name, value, low, self.high)

    def manual_entry(self) -> str:
        if self.per:
            allowed = "One number, or one for each user."
        elif self.places or isinstance(self.default, bool | str):
            allowed = ""  # ``about`` explains each choice
        else:
            low = f"``{self.low}``" if isinstance(self.low, str) else f"{self.low:g}"
            allowed = f"{'Above' if self.above_zero else 'From'} {low} up to {self.high:g}."
        return " ".join(filter(None, [f"{self.title}.", self.about, allowed]))


def setting(default: Any, label: str, about: str = "", /, **details: Any) -> Any:
    """A dataclass field that carries its ``Setting``."""
    declared = Setting(default, label, about, **details)
    return dataclasses.field(default=default, metadata={"setting": declared})


class InDbm:
    """A field in watts, read and given in dBm. Only the watts are stored and compared."""

    def __init__(self, watts: str, label: str) -> None:
        about = f"``{watts}`` in other units: give either, and read both."
        limits: dict[str, Any] = {"unit": "dBm", "low": -300, "high": 330, "acts_on": "problem"}
        self.watts, self.setting = watts, Setting(None, label, about, stands_for=watts, **limits)

    def __get__(self, record: object, owner: type | None = None) -> Any:
        return self if record is None else _dbm(getattr(record, self.watts))


def takes_dbm(record: type[Record]) -> type[Record]:
    """Make each ``InDbm`` of a dataclass a keyword of its constructor."""
    build, signature = record.__init__, inspect.signature(record.__init__)
    declared = {name: each.setting for name, each in vars(record).items() if type(each) is InDbm}

    @functools.wraps(build)
    def converted(self: Record, **settings: Any) -> None:
        build(self, **in_watts(settings, declared))

    more = [inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY, default=None) for n in declared]
    parameters = [*signature.parameters.values(), *more]
    vars(converted)["__signature__"] = signature.replace(parameters=parameters)
    record.__init__ = converted  # type: ignore[method-assign, assignment]
    return record


def in_watts(settings: Mapping[str, Any], declared: Mapping[str, Setting]) -> dict[str, Any]:
    """The settings, with each that is in dBm replaced by the one that it stands for."""
    result = dict(settings)
    for name, each in declared.items():
        if each.stands_for is None or result.pop(name, None) is None:
            continue
        dbm = each.clean(name, settings)
        watts = 10 ** ((dbm - 30) / 10)
        given = checks.number(each.stands_for, result.setdefault(each.stands_for, watts))
        if not math.isclose(given, watts, rel_tol=1e-9):
            raise ValueError(
                f"{name}={dbm:.12g} is {watts:.12g} W, but {each.stands_for} is {given:.12g}: give "
                "only one. dataclasses.replace always gives the watts, so use scenario.replace"
            )
    return result


def _dbm(watts: float) -> float:
    return round(10 * math.log10(watts) + 30, 12) + 0.0 if watts else -math.inf


def _numbers(value: Any, scale: float) -> str:
    if np.ndim(value):
        return f"({', '.join(_numbers(each, scale) for each in value)})"
    return f"{value * scale:g}"


def _positions(name: str, value: Any, count_name: str, count: int) -> Positions:
    places = checks.array(name, value)
    if places.dtype.kind == "b" or (places.shape[1:] != (2,) and places.shape != (0,)):
        raise ValueError(f"{name} must be a list of (x, y), such as [(100, 50)], not {value!r:.80}")
    if len(places) != count:
        raise ValueError(
            f"{name} needs one (x, y) for each user, but has {len(places)} while {count_name} "
            f"is {count}: change them together"
        )
    limits = -MAX_COORDINATE_M, MAX_COORDINATE_M
    return tuple(
        (checks.number(f"{name}[{i}]", x, *limits), checks.number(f"{name}[{i}]", y, *limits))
        for i, (x, y) in enumerate(places.tolist())
    )
