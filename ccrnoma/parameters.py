"""Check a notebook's parameters, as people type them for papermill.

papermill hands over ``false``, ``0.1,0.5`` and a YAML ``1e3`` as text, and only warns about a
misspelt name. A notebook calls ``read`` in the cell after its ``parameters`` cell, with one *kind*
for each parameter: a function of (name, value) that returns the clean value or raises.
"""

import ast
import dataclasses
import math
import os
import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ccrnoma import _checks
from ccrnoma.scenario import PRESETS, Scenario

Kind = Callable[[str, Any], Any]

_INJECTED_HEADING = "# Parameters\n"
_PAPERMILL_NAMES = {"PAPERMILL_INPUT_PATH", "PAPERMILL_OUTPUT_PATH"}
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
) -> dict[str, Any]:
    """Clean the parameters in place, and return the ``Scenario`` settings that were given.

    Args:
        namespace: The notebook's ``globals()``.
        kinds: The kind of each of the notebook's own parameters.
        quick: Values to use when CCRNOMA_QUICK=1, unless papermill gave that parameter.
        settings: Whether the notebook takes ``Scenario`` settings by name.
        swept: Settings that the notebook varies itself, each with the parameter to use instead.
    """
    quick, swept = quick or {}, swept or {}
    setting_kinds = _setting_kinds() if settings else {}
    accepted = {**kinds, **{n: kind for n, kind in setting_kinds.items() if n not in kinds}}
    _checks.known("quick parameter", quick, accepted)
    if missing := [name for name in kinds if name not in namespace]:
        raise ValueError(f"{missing[0]} is not set: run the parameters cell first")

    declared, injected = _given_names(namespace, kinds, accepted)
    names = [*kinds, *sorted((declared | injected) - set(kinds) - _PAPERMILL_NAMES)]
    for name in names:
        if name in swept:
            raise ValueError(f"this notebook varies {name} itself: set {swept[name]} instead")
    _checks.known("parameter", names, [name for name in accepted if name not in swept])

    values = {name: namespace[name] for name in names}
    if flag("CCRNOMA_QUICK", os.environ.get("CCRNOMA_QUICK") or False):
        values |= {name: value for name, value in quick.items() if name not in injected}
    values = {name: accepted[name](name, value) for name, value in values.items()}
    namespace.update(values)
    return {name: value for name, value in values.items() if name not in kinds}


def whole(low: int = 0, high: float = math.inf) -> Kind:
    """A whole number within [low, high]; ``1e3`` counts."""
    return lambda name, value: _checks.integer(name, scalar(value), low, high)


def real(low: float = 0.0, high: float = math.inf) -> Kind:
    """A finite number within [low, high]."""
    return lambda name, value: _checks.number(name, scalar(value), low, high)


def one_of(options: Collection[str]) -> Kind:
    """One of some names."""
    return lambda name, value: _checks.choice(name, _bare(value), options)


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
    return _checks.flag(name, _FLAGS.get(str(_bare(value)).lower(), value))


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
    return _checks.choice(name, _bare(value), PRESETS)


def setting(name: str, value: Any) -> Any:
    """The value of the ``Scenario`` setting of this name. ``Scenario`` checks its range."""
    kinds = _setting_kinds()
    return kinds[_checks.choice("setting", name, kinds)](name, value)


def _setting_kinds() -> dict[str, Kind]:
    by_type: dict[Any, Kind] = {
        bool: flag,
        int: whole(),
        float: real(-math.inf),
        str: lambda _, value: _bare(value),
        float | tuple[float, ...]: _per_user,
    }
    return {field.name: by_type[field.type] for field in dataclasses.fields(Scenario)}


def _per_user(name: str, value: Any) -> float | tuple[float, ...]:
    values = list_of(real(), allow_repeats=True)(name, value)
    return values[0] if len(values) == 1 else tuple(values)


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


def _given_names(
    namespace: Mapping[str, Any], own: Collection[str], accepted: Collection[str]
) -> tuple[set[str], set[str]]:
    """The names set by the latest run of the parameters cell, and by papermill's cell after it.

    They come from IPython's record of the cells run, so that the variables of later cells are
    never mistaken for parameters when cells run again.
    """
    injected: set[str] = set()
    for source in reversed(namespace.get("_ih", [])):
        names = _assigned_names(source)
        if source.startswith(_INJECTED_HEADING):
            injected |= names
        elif names and names >= set(own):
            return names, injected
    # A plain script and nbval keep no such record.
    return {name for name in accepted if name in namespace}, injected


def _assigned_names(source: str) -> set[str]:
    """The names that a cell sets, unless it is the one that calls ``read``."""
    try:
        statements = [] if "globals()" in source else ast.parse(source).body
    except SyntaxError:
        return set()
    targets = [t for s in statements if isinstance(s, ast.Assign) for t in s.targets]
    targets += [s.target for s in statements if isinstance(s, ast.AnnAssign)]
    return {t.id for t in targets if isinstance(t, ast.Name) and not t.id.startswith("_")}
