"""Turn a list of requirements into a check that tells a student whether an answer is right."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ccrnoma.figures import prose
from ccrnoma.model.checks import Floats
from ccrnoma.solution import Solution

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Verdict:
    """True if the answer is right, so that a starter cell can go on with it."""

    is_right: bool

    def __bool__(self) -> bool:
        return self.is_right

    def _ipython_display_(self) -> None:
        """Nothing, as the check has already spoken."""


class _NotRight(Exception):
    """Ends a check, with what the student is told."""


def exercise(check: Callable[Arguments, str]) -> Callable[Arguments, Verdict]:
    """``check`` calls ``require`` and its like, and returns a remark on a right answer."""

    @functools.wraps(check)
    def judged(*arguments: Arguments.args, **named: Arguments.kwargs) -> Verdict:
        try:
            for argument in (*arguments, *named.values()):
                filled_in(argument)
            remark = check(*arguments, **named)
        except _NotRight as reason:
            prose(str(reason))
            return Verdict(False)
        prose(f"**Right.** {remark}")
        return Verdict(True)

    return judged


def filled_in(answer: Answer) -> Answer:
    if answer is ...:
        raise _NotRight("*Not answered yet: replace each `...` above, and run the cell again.*")
    return answer


def require(is_met: Any, hint: str) -> None:
    if not is_met:
        raise _NotRight(f"**Not right yet.** {hint}")


def numbers(name: str, answer: Any, shape: tuple[int, ...] = ()) -> Floats:
    """An answer that must be one number, or an array of this shape."""
    hint = f"`{name}` must be {f'an array of shape {shape}' if shape else 'one number'}."
    try:
        found = np.asarray(filled_in(answer), dtype=float)
    except (TypeError, ValueError):
        found = np.array(np.nan)
    require(found.shape == shape and not np.isnan(found).any(), hint)
    return found


def is_near(name: str, answer: Any, expected: Any, *, rtol: float = 0, atol: float = 1e-9) -> bool:
    return np.allclose(numbers(name, answer, np.shape(expected)), expected, rtol=rtol, atol=atol)


def needs(is_there: Any, lack: str) -> None:
    """What the exercise itself needs of this run."""
    if not is_there:
        raise _NotRight(f"*This cannot be checked, as {lack}. Try the chapter's own parameters.*")


def objective_of(solution: Solution) -> float:
    needs(solution.objective is not None, "this drop has no allocation")
    return solution.objective or 0.0
