"""Check a notebook's parameters, as people type them for papermill.

papermill hands over ``false``, ``0.1,0.5`` and a YAML ``1e3`` as text, and only warns about a
misspelt name. A notebook calls ``read`` in the cell after its ``parameters`` cell, with one *kind*
for each parameter: a function of (name, value) that returns the clean value or raises.
"""

import copy
import math
import os
import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ccrnoma.model import checks
from ccrnoma.model.declarations import Positions, in_watts
from ccrnoma.model.scenario import PRESETS, SETTINGS, fields_of
from ccrnoma.parameters import notebook

Kind = Callable[[str, Any], Any]

_FLAGS = {
    **dict.fromkeys(("true", "yes", "on", "1"), True),
    **dict.fromkeys(("false", "no", "off", "0"), False),
}


def read(
    namespace: dict[str, Any],
    kinds: Mapping[str, Kind],
    *,
    quick: Mapping[str, Any] | None = None,
    settings: bool = True,
    swept: Mapping[str, str] | None = None,
    guard: bool = False,
) -> dict[str, Any]:
    """Clean a notebook's parameters in place, and return the ``Scenario`` settings among them.

    A setting counts if the parameters cell, or any cell run since, sets it to other than None.
    A budget is returned in watts. Given to papermill, in either unit, it replaces the cell's.

    Args:
        namespace: The notebook's ``globals()``.
        kinds: The kind of each of the notebook's own parameters.
        quick: Values to use when CCRNOMA_QUICK=1, unless papermill gave that parameter.
        settings: Whether the notebook takes ``Scenario`` settings by name.
        swept: Settings that the notebook varies itself, each with the parameter to use instead.
        guard: Whether to refuse later cells once a parameter has changed, until this call has
            run again. Without it, they would mix the old values with the new. A cell that
            sets one for its own work, as a loop does, is not refused: the value is put back.
    """
    quick, swept = quick or {}, swept or {}
    swept = {twin: instead for name, instead in swept.items() for twin in _in_any_unit(name)}
    accepted = {name: optional(setting) for name in SETTINGS if settings and name not in swept}
    accepted |= kinds
    checks.known("quick parameter", quick, accepted)

    def current() -> dict[str, Any]:
        names, injected = notebook.given_names(namespace, kinds, accepted, SETTINGS)
        for name in names & swept.keys():
            raise ValueError(f"this notebook varies {name} itself: set {swept[name]} instead")
        checks.known("parameter", sorted(names), accepted)
        for name in kinds.keys() - namespace.keys():
            raise ValueError(f"{name} is not set: run the parameters cell, and check its spelling")
        values = {name: namespace[name] for name in accepted if name in names}
        for name in injected & values.keys():
            if accepted[name](name, values[name]) is not None:
                replaced = (_in_any_unit(name) & values.keys()) - injected - kinds.keys()
                values |= dict.fromkeys(replaced)
        if flag("CCRNOMA_QUICK", os.environ.get("CCRNOMA_QUICK") or False):
            values |= {name: value for name, value in quick.items() if name not in injected}
        return {name: accepted[name](name, value) for name, value in values.items()}

    values = current()
    namespace.update(values)
    notebook.Guard(namespace, current, kinds, accepted, copy.deepcopy(values)).switch(guard)
    given = {n: value for n, value in values.items() if n not in kinds and value is not None}
    return in_watts(given, SETTINGS)


def _in_any_unit(name: str) -> set[str]:
    """This name, and that of the same setting in watts or dBm."""
    same = SETTINGS if name in SETTINGS else ()
    return {name} | {other for other in same if fields_of([other]) == fields_of([name])}


def whole(low: int = 0, high: float = math.inf) -> Kind:
    """A whole number within [low, high]; ``1e3`` counts."""
    return lambda name, value: checks.integer(name, scalar(value), low, high)


def real(low: float = 0.0, high: float = math.inf) -> Kind:
    """A finite number within [low, high]."""
    return lambda name, value: checks.number(name, scalar(value), low, high)


def one_of(options: Collection[str]) -> Kind:
    """One of some names."""
    return lambda name, value: checks.choice(name, _bare(value), options)


def optional(kind: Kind) -> Kind:
    """The given kind, or None for ``None``, ``none``, ``null`` and empty text."""

    def convert(name: str, value: Any) -> Any:
        blank = isinstance(value, str) and _bare(value).lower() in ("", "none", "null")
        return None if value is None or blank else kind(name, value)

    return convert


def list_of(kind: Kind, *, allow_empty: bool = False, allow_repeats: bool = False) -> Kind:
    """A list, from a real one, a single value, ``1,2``, ``1 2``, ``1;2`` or ``[1, 2]``."""

    def convert(name: str, value: Any) -> list[Any]:
        items = [kind(name, item) for item in _items(name, value)]
        if not items and not allow_empty:
            raise ValueError(f"{name} needs at least one value")
        if not allow_repeats and len(set(items)) < len(items):
            raise ValueError(f"{name} holds a value twice: {value!r}")
        return items

    return convert


def flag(name: str, value: Any) -> bool:
    """True or false, yes or no, on or off, 1 or 0."""
    return checks.flag(name, _FLAGS.get(str(_bare(value)).lower(), value))


def text(name: str, value: Any) -> str:
    """Any text."""
    if not isinstance(value, str):
        raise ValueError(f"{name} must be text, not {value!r}")
    return value


def path(name: str, value: Any) -> Path:
    """A file or folder; ``~`` is the home folder."""
    if isinstance(value, bool) or not isinstance(value, str | int | Path) or value == "":
        raise ValueError(f"{name} must be a path, not {value!r}: papermill -r keeps text as typed")
    return Path(str(value)).expanduser()


def preset(name: str, value: Any) -> str:
    """The name of a ``Scenario`` preset."""
    return checks.choice(name, _bare(value), PRESETS)


def setting(name: str, value: Any) -> Any:
    """The value of the ``Scenario`` setting of this name. ``Scenario`` checks its range."""
    declared = SETTINGS[checks.choice("setting", name, SETTINGS)]
    if declared.per:
        each = list_of(real(), allow_repeats=True)(name, value)
        return each[0] if len(each) == 1 else tuple(each)
    if declared.default is None:
        return optional(_positions if declared.places else real(-math.inf))(name, value)
    by_type: dict[type, Kind] = {bool: flag, int: whole(), float: real(-math.inf)}
    return _bare(value) if declared.choices else by_type[type(declared.default)](name, value)


def _positions(name: str, value: Any) -> Positions:
    """From a list of pairs, or from ``x,y,x,y``, ``x,y; x,y`` or ``[(x, y), (x, y)]``."""
    if isinstance(value, str):
        rows = re.split(r"\s*;\s*|[\])]\s*,?\s*[\[(]", _bare(value).strip("[]() ,;"))
    else:
        rows = _items(name, value)
    numbers = [list_of(real(-math.inf), allow_repeats=True)(name, row) for row in rows]
    flat = [number for row in numbers for number in row]
    is_one_list = len(rows) in (1, len(flat))
    if len(flat) % 2 or not (is_one_list or all(len(row) == 2 for row in numbers)):
        raise ValueError(f"{name} needs x and y for each user, as in 100,50,-30,0, not {value!r}")
    return tuple(zip(flat[::2], flat[1::2], strict=True))


def _bare(value: Any) -> Any:
    return value.strip().strip("'\"") if isinstance(value, str) else value


def scalar(value: Any) -> Any:
    """The number that some text spells; anything else is left for the check to refuse."""
    if isinstance(value, str):
        for parse in (int, float):
            try:
                return parse(_bare(value).replace("−", "-"))
            except ValueError:
                continue
    return value


def _items(name: str, value: Any) -> list[Any]:
    if isinstance(value, list | tuple | range | np.ndarray):
        return list(value)
    if not isinstance(value, str):
        return [] if value is None else [value]
    typed = _bare(value)
    if typed[:1] + typed[-1:] in ("[]", "()", "{}"):
        typed = typed[1:-1]
    typed = typed.strip().removesuffix(",").strip()
    separators = {match.strip() for match in re.findall(r"\s*[,;]\s*|\s+", typed)}
    # "0,1 0,5" and "0,1, 0,5" mean two numbers to someone who writes decimal commas.
    if len(separators) > 1 or re.fullmatch(r"\d+,\d+(, +\d+,\d+)+", typed):
        raise ValueError(
            f"{name} mixes separators in {value!r}: write decimal points, and commas between values"
        )
    return re.split(r"\s*[,;]\s*|\s+", typed) if typed else []
