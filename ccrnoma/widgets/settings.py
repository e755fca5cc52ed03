"""Sliders for a scenario's settings, made from how each is declared."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

from ccrnoma.scenario import SETTINGS, Scenario
from ccrnoma.widgets.controls import Slider

AS_IT_IS = "as preset"  # the position that leaves each scenario its own value


def scenario_sliders(
    scenarios: Sequence[Scenario], changes: Mapping[str, Any], *, but: Collection[str] = ()
) -> list[Slider]:
    """Sliders that start at the changed scenarios. Settings given per user stay as they are."""
    changed = [scenario.replace(**changes) for scenario in scenarios]
    per_user = {n for n in SETTINGS for s in changed if isinstance(getattr(s, n), tuple)}
    fixed = {*but, *per_user, *(SETTINGS[name].per for name in per_user)}
    sliders = []
    for name, declared in SETTINGS.items():
        if name not in fixed and (declared.steps or declared.left_open):
            differs = len({getattr(scenario, name) for scenario in scenarios}) > 1
            start = AS_IT_IS if differs and name not in changes else getattr(changed[0], name)
            sliders.append(setting_slider(name, start, may_stay=differs))
    return sliders


def setting_slider(name: str, start: Any, *, may_stay: bool = False) -> Slider:
    declared = SETTINGS[name]
    values: list[Any] = list(declared.choices or declared.steps or (False, True))
    if start not in (*values, AS_IT_IS):
        values = sorted([*values, start])
    text = partial(_written, unit=declared.unit)
    return Slider(name, declared.label, [AS_IT_IS] * may_stay + values, value=start, text=text)


def is_folded(name: str) -> bool:
    """The open readings are folded away, but for the loss that tells the presets apart."""
    return SETTINGS[name].left_open and name != "direct_loss_db"


def _written(value: Any, unit: str) -> str:
    if isinstance(value, str | bool):
        return {True: "yes", False: "no"}.get(value, value)  # type: ignore[arg-type]
    if unit == "W" and value > 0:
        return f"{round(10 * math.log10(value) + 30, 2):zg} dBm"
    return f"{value:g} {unit}".strip()
