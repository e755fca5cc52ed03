"""Phrases that say what a run was, what it showed, and how much it rests on."""

import math
import os
from collections.abc import Mapping
from typing import Any

from ccrnoma.figures import prose
from ccrnoma.figures.comparison import FEW_DROPS
from ccrnoma.model.scenario import Scenario

ENOUGH_DROPS = FEW_DROPS  # with fewer, one odd drop moves a mean, and its interval is a guess
_LEFT_OUT = "The book has a remark here that this run does not bear out, so it is left out."


def is_strict() -> bool:
    """Whether a false statement is an error, as in the build and the tests but for no reader."""
    return os.environ.get("CCRNOMA_STRICT", os.environ.get("CCRNOMA_BOOK")) == "1"


def check(is_true: Any, found: str, *, required: bool = True) -> None:
    """Check what the text or a caption says. If it is false, say what was ``found``.

    A strict run fails instead, unless its parameters are such that the text is not ``required``.
    """
    if not is_true:
        _report(found, f"the text. {found}", required)


def state(is_true: Any, markdown: str, *, found: str = _LEFT_OUT, required: bool = True) -> None:
    """As ``check``, for prose that is shown only if it is true."""
    if is_true:
        prose(markdown)
    else:
        _report(found, f"this text: {markdown}", required)


def _report(found: str, contradicted: str, required: bool) -> None:
    if required and is_strict():
        raise AssertionError(f"the results contradict {' '.join(contradicted.split())}")
    prose(f"> **This run differs from the book's.** {' '.join(found.split())}")


def number(value: float | None, spec: str = ".3f") -> str:
    """A result that a run may lack, such as the objective of an infeasible problem."""
    return format(value, spec) if value is not None and math.isfinite(value) else "none"


def counted(count: int, noun: str) -> str:
    """Such as ``1 drop`` or ``2,000 drops``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def too_few(n_drops: int, *, parameter: str = "n_drops", enough: int = ENOUGH_DROPS) -> str:
    """A sentence to append to a result that rests on few drops, and otherwise nothing."""
    if n_drops >= enough:
        return ""
    verb = "is" if n_drops == 1 else "are"
    return f" {counted(n_drops, 'drop')} {verb} too few to rely on: raise `{parameter}`."


def feasible_drops(counts: Mapping[str, int], n_drops: int, *, all_count: bool = False) -> str:
    """How many of the drops are feasible in each named case, and where that is too few.

    With ``all_count``, an infeasible drop scores zero and is not left out.
    """
    if min(counts.values()) == n_drops:
        text = f"All {n_drops:,} drops are" if n_drops > 1 else "The one drop is"
        return f"{text} feasible.{too_few(n_drops)}"
    each = ", ".join(f"{count} {case}" for case, count in counts.items())
    text = f"Feasible drops, out of {n_drops:,}: {each}."
    if all_count:
        return f"{text} The others score zero.{too_few(n_drops)}"
    if thin := [case for case, count in counts.items() if 0 < count < ENOUGH_DROPS]:
        where = "" if len(thin) == len(counts) else f" {' and '.join(thin)}"
        text += f" That is too few to rely on{where}: raise `n_drops`."
    return text


def scenario_name(preset: str, settings: Mapping[str, Any]) -> str:
    """A preset's name, with every value of it that the settings replace."""
    before, after = Scenario.preset(preset), Scenario.preset(preset, **settings)
    changes = [
        f"`{name}` = {_typed(getattr(after, name))} in place of {_typed(getattr(before, name))}"
        for name in settings
        if getattr(after, name) != getattr(before, name)
    ]
    return f"`{preset}` with {', '.join(changes)}" if changes else f"`{preset}`"


def _typed(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_typed, value))})"
    return f"{value:g}" if isinstance(value, float) else str(value)
