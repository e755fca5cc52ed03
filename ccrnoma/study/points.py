"""The points of a sweep: each is a scenario and the values that label its rows."""

import itertools
import math
from collections.abc import Iterable, Mapping, Set
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ccrnoma.model import checks
from ccrnoma.model.channels import Channels
from ccrnoma.model.checks import Bools
from ccrnoma.model.declarations import NONE
from ccrnoma.model.scenario import PRESETS, SETTINGS, Scenario, fields_of

MAX_POINTS = 100_000
SIZES = ("n_subcarriers", "n_pus", "n_sus")


class Point(NamedTuple):
    labels: dict[str, Any]
    scenario: Scenario


def size(source: Scenario | Channels) -> list[int]:
    return [getattr(source, name) for name in SIZES]


def changed_settings(scenario: Scenario, swept: Iterable[str], name: str = "") -> str:
    """All that is not swept and differs from the preset of this name, or else from Table I."""
    shown, default = fields_of(swept), vars(Scenario(**PRESETS.get(name, {})))
    return ", ".join(
        f"{setting}={value!r}"
        for setting, value in vars(scenario).items()
        if setting not in shown and value != default[setting]
    )


def named_scenarios(scenario: Any) -> dict[str, Scenario]:
    """The scenarios by name; a lone one has the empty name."""
    if scenario is None or isinstance(scenario, Scenario):
        return {"": scenario or Scenario()}
    named = dict(scenario) if isinstance(scenario, Mapping) else {}
    if not named or not all(
        name and isinstance(name, str) and isinstance(value, Scenario)
        for name, value in named.items()
    ):
        raise ValueError(
            "scenario must be a Scenario, such as Scenario.preset('weak-direct'), "
            f"or a dict from names to Scenarios, not {scenario!r}"
        )
    return named


def grid(scenarios: dict[str, Scenario], sweep: Any) -> list[Point]:
    """Every scenario at every combination of the swept values, the last key varying fastest."""
    sweep = {} if sweep is None else sweep
    if not isinstance(sweep, Mapping):
        raise ValueError(f"sweep must be a dict such as {{'min_rate': [1, 2]}}, not {sweep!r}")
    axes = [_axis(key, values) for key, values in sweep.items()]
    swept = [name for key in sweep for name in names_of(key)]
    if twice := [name for name in swept if swept.count(name) > 1]:
        raise ValueError(f"sweep names {twice[0]} twice")
    if len(scenarios) * math.prod(map(len, axes)) > MAX_POINTS:
        raise ValueError(f"sweep has over {MAX_POINTS:,} points: split it into several studies")

    points: dict[tuple[Any, ...], Point] = {}
    for (title, base), *steps in itertools.product(scenarios.items(), *axes):
        given = {name: value for step in steps for name, value in step.items()}
        changed = base.replace(**given)
        labels = {"scenario": title} if title else {}
        labels |= {name: _label(changed, name, given[name]) for name in swept}
        if (identity := tuple(labels.values())) in points:
            raise ValueError(f"sweep has the point {labels} twice: remove the repeated value")
        points[identity] = Point(labels, changed)
    return list(points.values())


def spread(points: list[Point], sweep: Any, count: int) -> Bools:
    """Which points have one of ``count`` evenly spread values of the last swept key."""
    names = names_of(list(sweep)[-1]) if sweep else []
    steps = [tuple(point.labels[name] for name in names) for point in points]
    values = list(dict.fromkeys(steps))
    with suppress(TypeError):  # one number for all and one for each user have no order
        values = sorted(values)
    last = len(values) - 1
    places = np.linspace(0, last, min(count, len(values))) if count > 1 else [last / 2]
    chosen = {values[round(float(place))] for place in places}
    return np.array([step in chosen for step in steps])


def names_of(key: Any) -> list[str]:
    names = key if isinstance(key, tuple) and key else (key,)
    return [checks.choice("setting in sweep", name, SETTINGS) for name in names]


def steps_of(key: Any, values: Any) -> list[Any]:
    """The values of one key of a sweep, as a list of plain Python values."""
    values = values.tolist() if isinstance(values, np.ndarray) else values
    if isinstance(values, str | Mapping | Set) or not isinstance(values, Iterable):
        raise ValueError(f"sweep[{key!r}] must be a list of values, not {values!r}")
    steps = [
        step.tolist() if isinstance(step, np.ndarray | np.generic) else step
        for step in itertools.islice(values, MAX_POINTS + 1)
    ]
    if not steps:
        raise ValueError(f"sweep[{key!r}] is empty: give at least one value")
    return steps


def _label(scenario: Scenario, name: str, given: Any) -> Any:
    if SETTINGS[name].stands_for:  # a trip through watts may change its last digit
        return checks.number(name, given, -math.inf)
    return NONE if given is None else getattr(scenario, name)


def _axis(key: Any, values: Any) -> list[dict[str, Any]]:
    names, steps = names_of(key), []
    for value in steps_of(key, values):
        one_each = isinstance(key, tuple) and isinstance(value, tuple | list)
        if one_each and len(value) != len(names):
            raise ValueError(
                f"sweep[{key!r}] needs one value for all or {len(names)} at a time, not {value!r}"
            )
        steps.append(dict(zip(names, value if one_each else [value] * len(names), strict=True)))
    return steps
