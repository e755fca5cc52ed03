"""The columns that a study adds on request."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ccrnoma.auditing import TOLERANCE
from ccrnoma.model import checks
from ccrnoma.model.allocation import Allocation
from ccrnoma.model.scenario import Scenario
from ccrnoma.solution import Solution
from ccrnoma.study.columns import OUTAGE, PER_USER, VALID
from ccrnoma.study.user_code import UserCode, by_label, seed_global_generators

# A name for a column per user: the kinds of user, and the quantity.
GROUPS = {
    "user_rates": (("pu", "su"), "rate"),
    "pu_rates": (("pu",), "rate"),
    "su_rates": (("su",), "rate"),
    "user_outages": (("pu", "su"), "outage"),
}
_OUTAGES = ("outage", "pu_outage", "su_outage")
NAMES = (*_OUTAGES, "min_user_rate", "jain_index", "energy_efficiency", *GROUPS)
_FLOORS = {"pu": "min_rate", "su": "su_min_rate"}


@dataclasses.dataclass(frozen=True)
class Metrics:
    """What ``run_study`` was given as ``metrics``: built-in names, and functions by label."""

    names: tuple[str, ...]
    own: dict[str, UserCode]
    floored: tuple[str, ...] = ("pu", "su")  # the kinds of user that can be in outage

    @classmethod
    def of(cls, given: Any, taken: Iterable[str]) -> "Metrics":
        """Check ``given``. No function may be labelled with a name in ``taken``."""
        names, own = [], {}
        for label, function in by_label("metrics", given).items():
            if function is None or not (callable(function) or isinstance(given, Mapping)):
                names.append(checks.choice("metric", label, NAMES))
            elif callable(function) and _is_free(label, taken):
                own[label] = UserCode.checked("metric", label, function, takes="a Solution")
            else:
                raise ValueError(
                    f"metrics[{label!r}] must be a function of a Solution, under a name that is "
                    "not yet a column's, such as {'mine': function}; or None, for a built-in one"
                )
        return cls(tuple(names), own)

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
        built_in = _built_in(solution) if self.names else {}
        for name in self.columns(channels.n_pus, channels.n_sus):
            if name in self.own and is_valid:
                values[name] = self._own_value(name, solution, seed)
            elif name in self.own:
                with suppress(ValueError), np.errstate(all="ignore"):  # such as 0 / 0
                    if isinstance(answer := self._own_value(name, solution, seed), bool):
                        values[name] = answer
            elif is_valid or OUTAGE.fullmatch(name):
                values[name] = built_in[name]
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


def _is_free(label: Any, taken: Iterable[str]) -> bool:
    is_name = isinstance(label, str) and label not in ("<lambda>", "")
    return is_name and label not in (*taken, *NAMES) and not PER_USER.fullmatch(label)


def _built_in(solution: Any) -> dict[str, Any]:
    """Every built-in metric of a drop, by column."""
    values = {}
    for side, floor in _FLOORS.items():
        rates = getattr(solution, f"{side}_rates")
        below = (rates < getattr(solution.problem, floor) * (1 - TOLERANCE)).tolist()
        values[f"{side}_outage"] = sum(below) / max(len(below), 1)
        for user, rate in enumerate(rates.tolist()):
            values |= {f"{side}_rate_{user}": rate, f"{side}_outage_{user}": float(below[user])}
    rates = np.concatenate([solution.pu_rates, solution.su_rates])
    total, squares = float(rates.sum()), float((rates**2).sum())
    n, power_w = len(rates), solution.consumed_power_w
    return values | {
        "outage": values["pu_outage"] + values["su_outage"] > 0,
        "min_user_rate": min(rates.tolist()),
        "jain_index": (total / n) ** 2 / (squares / n) if squares else 0.0,
        "energy_efficiency": total / power_w if power_w else 0.0,
    }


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
