"""The columns that a study adds on request."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ccrnoma.auditing import TOLERANCE
from ccrnoma.model import checks
from ccrnoma.model.allocation import Allocation
from ccrnoma.model.checks import Bools, Floats
from ccrnoma.model.scenario import Scenario
from ccrnoma.solution import Solution
from ccrnoma.study.columns import OUTAGE, PER_USER, VALID
from ccrnoma.study.user_code import UserCode, name_of, seed_global_generators

# A name for a column per user: the kinds of user, and the quantity.
GROUPS = {
    "user_rates": (("pu", "su"), "rate"),
    "pu_rates": (("pu",), "rate"),
    "su_rates": (("su",), "rate"),
    "user_outages": (("pu", "su"), "outage"),
}
_FLOORS = {"pu": "min_rate", "su": "su_min_rate"}


def _rates(solution: Any) -> Floats:
    return np.concatenate([solution.pu_rates, solution.su_rates])


def _below_floor(solution: Any, side: str) -> Bools:
    floors = getattr(solution.problem, _FLOORS[side])
    return getattr(solution, f"{side}_rates") < floors * (1 - TOLERANCE)


def _outage(solution: Solution) -> bool:
    return bool(_below_floor(solution, "pu").any() or _below_floor(solution, "su").any())


def _share_below_floor(solution: Solution, side: str) -> float:
    below = _below_floor(solution, side)
    return float(below.mean()) if below.size else 0.0


def _jain_index(solution: Solution) -> float:
    rates = _rates(solution)
    return float(rates.mean() ** 2 / squares) if (squares := np.mean(rates**2)) else 0.0


def _energy_efficiency(solution: Any) -> float:
    power_w = solution.consumed_power_w
    return float(_rates(solution).sum() / power_w) if power_w else 0.0


BUILT_IN: dict[str, Callable[[Solution], float]] = {
    "outage": _outage,
    "pu_outage": lambda solution: _share_below_floor(solution, "pu"),
    "su_outage": lambda solution: _share_below_floor(solution, "su"),
    "min_user_rate": lambda solution: float(_rates(solution).min()),
    "jain_index": _jain_index,
    "energy_efficiency": _energy_efficiency,
}
NAMES = (*BUILT_IN, *GROUPS)


@dataclasses.dataclass(frozen=True)
class Metrics:
    """What ``run_study`` was given as ``metrics``: built-in names, and functions by label."""

    names: tuple[str, ...]
    own: dict[str, UserCode]
    floored: tuple[str, ...] = ("pu", "su")  # the kinds of user that can be in outage

    @classmethod
    def of(cls, given: Any, taken: Iterable[str]) -> "Metrics":
        """Check ``given``. No function may be labelled with a name in ``taken``."""
        given = [given] if isinstance(given, str) or callable(given) else given
        if isinstance(given, Mapping):
            pairs = list(given.items())
        elif isinstance(given, Iterable):
            pairs = [(name_of(m), m if callable(m) else None) for m in given]
        else:
            raise ValueError(
                "metrics must be a list of names and functions of a Solution, or a dict from "
                f"labels to functions, not {given!r}"
            )
        names, own = [], dict[str, UserCode]()
        for label, function in pairs:
            if function is None:
                names.append(checks.choice("metric", label, NAMES))
                continue
            is_free = label not in (*taken, *NAMES, *own, "<lambda>", "")
            if not (callable(function) and isinstance(label, str) and is_free) or (
                PER_USER.fullmatch(label)
            ):
                raise ValueError(
                    f"metrics[{label!r}] must be a function of a Solution, under a name that is "
                    "not yet a column's, such as {'mine': function}; or None, for a built-in one"
                )
            own[label] = UserCode.checked("metric", label, function, takes="a Solution")
        return cls(tuple(dict.fromkeys(names)), own)

    def for_floors(self, scenarios: Sequence[Scenario]) -> "Metrics":
        """Without the outage of users that never have a floor: it would be 0 whatever they got."""
        floored = tuple(
            side
            for side, floor in _FLOORS.items()
            if any(np.any(getattr(s, floor)) and getattr(s, f"n_{side}s") for s in scenarios)
        )
        for name in (name for name in self.names if "outage" in name):
            sides = [side for side in _FLOORS if name.startswith(side)] or list(_FLOORS)
            if not set(sides) & set(floored):
                raise ValueError(
                    f"metric {name!r} counts users below their floor, and no "
                    f"{' or '.join(map(str.upper, sides))} has one: set "
                    f"{' or '.join(_FLOORS[side] for side in sides)}, or use a metric of your own, "
                    "such as lambda s: s.su_rates.min() < 1"
                )
        return dataclasses.replace(self, floored=floored)

    def __bool__(self) -> bool:
        return bool(self.names or self.own)

    def describe(self) -> dict[str, Any]:
        return dict.fromkeys(self.names) | {n: code.describe() for n, code in self.own.items()}

    def columns(self, n_pus: int, n_sus: int) -> list[str]:
        counts, found = {"pu": n_pus, "su": n_sus}, []
        for name in self.names:
            sides, quantity = GROUPS.get(name, ((), ""))
            sides = self.floored if quantity == "outage" else sides
            each = [f"{side}_{quantity}_{user}" for side in sides for user in range(counts[side])]
            found += each if name in GROUPS else [name]
        return list(dict.fromkeys([*found, *self.own]))

    def values(self, solution: Solution, seed: int) -> dict[str, Any]:
        """Of one drop. With no valid allocation it has only outages and yes-or-no answers."""
        is_valid = solution.status in VALID
        if solution.allocation is None:
            solution = _silent(solution)
        channels, values = solution.problem.channels, dict[str, Any]()
        for name in self.columns(channels.n_pus, channels.n_sus):
            if name in self.own and is_valid:
                values[name] = self._own_value(name, solution, seed)
            elif name in self.own:
                with suppress(ValueError), np.errstate(all="ignore"):  # such as 0 / 0
                    if isinstance(answer := self._own_value(name, solution, seed), bool):
                        values[name] = answer
            elif is_valid or OUTAGE.fullmatch(name):
                values[name] = _built_in_value(name, solution)
        return values

    def _own_value(self, name: str, solution: Solution, seed: int) -> float | None:
        try:
            seed_global_generators(seed)
            value = self.own[name].call(solution, seed)
            if np.ndim(value) or isinstance(value, str):
                raise TypeError(f"it must return one number, or True or False, not {value!r}")
            if isinstance(value, bool | np.bool_):
                return bool(value)
            return None if value is None else float(value)
        except Exception as error:
            raise ValueError(
                f"metric {name!r} failed on what {solution.method!r} gave for the drop of seed "
                f"{seed}: {type(error).__name__}: {error}"
            ) from error


def members(name: str, columns: Iterable[Any]) -> list[str]:
    """The columns that a group's name stands for; any other name stands for itself."""
    sides, quantity = GROUPS.get(name, ((), ""))
    users = (PER_USER.fullmatch(str(column)) for column in columns)
    return [u[0] for u in users if u and u[1] in sides and u[2] == quantity] or [name]


def _built_in_value(name: str, solution: Solution) -> float:
    if not (user := PER_USER.fullmatch(name)):
        return BUILT_IN[name](solution)
    side, quantity, index = user.groups()
    each = (
        getattr(solution, f"{side}_rates") if quantity == "rate" else _below_floor(solution, side)
    )
    return float(each[int(index)])


def _silent(solution: Solution) -> Solution:
    """What the users get when a scheme has no allocation: nothing is sent."""
    channels = solution.problem.channels
    nobody, off = np.full(channels.n_subcarriers, -1), np.zeros(channels.n_subcarriers)
    powers = dict.fromkeys(("primary_power_w", "relay_pu_power_w", "relay_su_power_w"), off)
    return dataclasses.replace(
        solution,
        allocation=Allocation(pu=nobody, su=nobody, relayed=off > 0, **powers),
        objective=0.0,
        pu_rates=np.zeros(channels.n_pus),
        su_rates=np.zeros(channels.n_sus),
    )
