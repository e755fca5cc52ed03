"""Describe a live page's controls as JSON, for ``live/form.js`` to draw and check.

    sliders = scenario_sliders([scenario], {})
    form = description([*map(control, sliders), typed("seed", "Seed", 0, SEED)])
    markup = f'<div data-live="words form mine">{json_script({"form": form})}</div>'

A control's name is its name in the address. A *rule* says which values it may take there.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from ccrnoma.figures.output import inline_html
from ccrnoma.model.declarations import MAX_COORDINATE_M, NONE
from ccrnoma.model.goals import GOALS
from ccrnoma.model.problem import MAX_SETTING
from ccrnoma.model.scenario import SETTINGS
from ccrnoma.model.settings import ONLY_FOR_DRAWN_USERS
from ccrnoma.study import idle
from ccrnoma.study.plan import MAX_SEED
from ccrnoma.widgets.settings import AS_IT_IS, MORE
from ccrnoma.widgets.slider import Slider

Rule = dict[str, Any]
Control = dict[str, Any]

PAGE_LIMITS = {"n_subcarriers": 256, "n_pus": 16, "n_sus": 16}  # keep a page responsive


def number(low: float, high: float, *, whole: bool = False) -> Rule:
    return {"type": "whole" if whole else "real", "low": low, "high": high}


def list_of(rule: Rule, *, longest: int, repeats: bool = False) -> Rule:
    return {"type": "list", "item": rule, "longest": longest, "repeats": repeats}


def one_of(options: Sequence[Any]) -> Rule:
    return {"type": "choice", "options": list(options)}


SEED = number(0, MAX_SEED, whole=True)


def setting_rule(name: str) -> Rule:
    """One value of a ``Scenario`` setting, within the page's limits on size."""
    declared = SETTINGS[name]
    if declared.places:
        coordinate = number(-MAX_COORDINATE_M, MAX_COORDINATE_M)
        flat = list_of(coordinate, longest=2 * PAGE_LIMITS[declared.places], repeats=True)
        return flat | {"places": declared.places, "none": NONE, "unit": declared.unit}
    if declared.choices:
        return one_of(declared.choices)
    if isinstance(declared.default, bool):
        return {"type": "flag"}
    low = 0 if isinstance(declared.low, str) else declared.low
    high = PAGE_LIMITS.get(name, min(declared.high, MAX_SETTING))
    return number(low, high, whole=isinstance(declared.default, int)) | {
        "above_zero": declared.above_zero,
        "at_least": declared.low if isinstance(declared.low, str) else None,
        "per": declared.per,
        "unit": declared.unit,
        "none": NONE if declared.default is None and not declared.stands_for else None,
        "stands_for": declared.stands_for,
    }


def control(slider: Slider, rule: Rule | None = None) -> Control:
    """A slider, or a menu for words. The rule is by default its setting's, or else its values."""
    if rule is None:
        rule = setting_rule(slider.name) if slider.name in SETTINGS else one_of(slider.values)
    kind, start = "menu" if slider.is_choice else "slider", slider.values[slider.start]
    positions = {"values": slider.values, "texts": slider.texts}
    return (
        _control(kind, slider.name, slider.label, start, rule) | positions | {"fold": slider.fold}
    )


def typed(name: str, label: str, start: Any, rule: Rule) -> Control:
    """A text box for a number or a list, folded away."""
    return _control("text", name, label, start, rule) | {"fold": MORE}


def slider_for_each(name: str, slider: Slider, start: Sequence[Any], rule: Rule) -> Control:
    """A copy of the slider for each item of a list."""
    return control(slider, rule) | {
        "kind": "sliders",
        "name": name,
        "start": list(start),
        "fold": "",
    }


def ticks(
    name: str,
    label: str,
    texts: Mapping[str, str],
    start: Sequence[str],
    refused: Mapping[str, str] | None = None,
) -> Control:
    """Folded check boxes, whose value lists the ticked names. ``refused`` explains others."""
    refused = dict(refused or {})
    rule = list_of(one_of(list(texts)) | {"refused": refused}, longest=len(texts) + len(refused))
    positions = {"values": list(texts), "texts": list(texts.values())}
    return _control("ticks", name, label, list(start), rule) | positions | {"fold": MORE}


def unseen(name: str, start: Any, rule: Rule) -> Control:
    """A value with no control: the address or the page's own script sets it. None is unset."""
    return _control("unseen", name, name, start, rule)


def description(
    controls: Sequence[Control],
    *,
    refused: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """All that ``ccrnomaForm`` needs. ``refused`` gives names the address may not hold, and why.

    The address may hold any other ``Scenario`` setting, with a control or without.
    """
    return {
        "controls": list(controls),
        "settings": {
            name: setting_rule(name) | {"default": declared.default, "words": declared.words}
            for name, declared in SETTINGS.items()
        },
        "refused": dict(refused or {}),
        "as_preset": AS_IT_IS,
        "idle_rules": [rule._asdict() for rule in idle.RULES],
        "goals_per_watt": [name for name, goal in GOALS.items() if goal.per_watt],
        "only_for_drawn_users": ONLY_FOR_DRAWN_USERS,
    }


def json_script(data: Any) -> str:
    """An element whose ``textContent`` a script parses."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f'<script type="application/json">{text}</script>'


def _control(kind: str, name: str, label: str, start: Any, rule: Rule) -> Control:
    return {"kind": kind, "name": name, "label": inline_html(label), "start": start, "rule": rule}
