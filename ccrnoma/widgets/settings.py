"""Sliders for a scenario's settings, made from how each is declared."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ccrnoma.model.declarations import NONE
from ccrnoma.model.scenario import SETTINGS, Scenario, fields_of
from ccrnoma.widgets.slider import Slider

AS_IT_IS = "as preset"  # the position that leaves each scenario its own value
MORE, LEFT_OPEN, BEYOND = "More settings", "What the paper leaves open", "Beyond the paper"


def scenario_sliders(
    scenarios: Sequence[Scenario], changes: Mapping[str, Any], *, but: Collection[str] = ()
) -> list[Slider]:
    """Sliders that start at the changed scenarios. Settings given per user stay as they are."""
    changed = [scenario.replace(**changes) for scenario in scenarios]
    per_user = {n for n in SETTINGS for s in changed if isinstance(getattr(s, n), tuple)}
    counts = {SETTINGS[name].per or SETTINGS[name].places for name in per_user}
    fixed = {*fields_of(but), *per_user, *counts}
    if {"n_pus", "n_sus"} <= {SETTINGS[name].places for name in per_user}:
        fixed.add("user_placement")
    sliders = []
    for name, declared in SETTINGS.items():
        if name not in fixed and (declared.steps or declared.choices or declared.left_open):
            differs = len({getattr(scenario, name) for scenario in scenarios}) > 1
            start = AS_IT_IS if differs and name not in changes else getattr(changed[0], name)
            sliders.append(setting_slider(name, start, may_stay=differs))
    return sliders


def setting_slider(name: str, start: Any, *, may_stay: bool = False) -> Slider:
    declared = SETTINGS[name]
    values: list[Any] = list(declared.choices or declared.steps or (False, True))
    if start not in (*values, AS_IT_IS, None):
        values = sorted([*values, start])
    if declared.default is None and not declared.stands_for:
        values, start = [NONE, *values], NONE if start is None else start
    positions, text = [AS_IT_IS] * may_stay + values, declared.value_text
    # The loss that tells the presets apart is an open reading too, but stays in view.
    is_open = declared.left_open and name != "direct_loss_db"
    fold = BEYOND if declared.is_beyond else LEFT_OPEN if is_open else ""
    return Slider(name, declared.label, positions, value=start, text=text, fold=fold)


def settings_at(positions: Mapping[str, Any]) -> dict[str, Any]:
    """The changes to a scenario that its sliders ask for."""
    return {n: None if at == NONE else at for n, at in positions.items() if at != AS_IT_IS}


def in_words(message: str) -> str:
    """An error's text, with each setting called what its control is."""
    names = "|".join(name for name in SETTINGS if "_" in name)  # the others are plain words
    return re.sub(rf"(?<![\w'])({names})\b(?!=)", lambda n: f"“{SETTINGS[n[0]].words}”", message)
