"""Input checks. Each returns the clean value or raises a ValueError that names the field."""

import difflib
import functools
import inspect
import math
import numbers
import sys
from collections.abc import Callable, Collection, Iterable
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Record = TypeVar("Record")


def number(name: str, value: Any, low: float = 0.0, high: float = math.inf) -> float:
    """A finite real number within [low, high]."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, float | int | numbers.Real):
        raise ValueError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    if not low <= float(value) <= high:
        limits = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {limits}, not {value}")
    return float(value)


def positive(name: str, value: Any, high: float = math.inf) -> float:
    """A finite real number above zero."""
    result = number(name, value, -math.inf)
    if result <= 0:
        raise ValueError(f"{name} must be above 0, not {value}")
    return number(name, result, 0, high)


def integer(name: str, value: Any, low: int = 0, high: float = math.inf) -> int:
    """A whole number within [low, high]; 3.0 counts as 3."""
    if not number(name, value, low, high).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """True or False, and nothing that merely looks like one."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """One of the options; a near miss gets a suggestion."""
    if isinstance(value, str) and value in options:
        return str(value)
    near = difflib.get_close_matches(str(value), list(options), n=1)
    hint = f"did you mean {near[0]!r}? Choose" if near else "choose"
    raise ValueError(f"unknown {name} {value!r}: {hint} from {', '.join(options)}")


def instance(name: str, value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        article = "an" if kind.__name__[0] in "AEIOU" else "a"
        raise ValueError(f"{name} must be {article} {kind.__name__}, not {type(value).__name__}")


def known(name: str, given: Iterable[str], options: Collection[str]) -> None:
    """Every given keyword is one of the options."""
    for keyword in given:
        if keyword not in options:
            choice(name, keyword, options)


def known_settings(record: type[Record]) -> type[Record]:
    """Make a dataclass answer a misspelt keyword with a suggestion."""
    build, names = record.__init__, list(inspect.signature(record).parameters)

    @functools.wraps(build)
    def checked(self: Record, *arguments: Any, **settings: Any) -> None:
        known("setting", settings, names)
        build(self, *arguments, **settings)

    record.__init__ = checked  # type: ignore[method-assign, assignment]
    return record


def changed_fields(record: Any, *, but: Collection[str]) -> dict[str, Any]:
    """The default of each field of a dataclass that is set otherwise, the named ones aside."""
    fields = record.__dataclass_fields__
    return {
        name: fields[name].default
        for name in sorted(fields.keys() - but)
        if np.any(getattr(record, name) != fields[name].default)
    }


def array(name: str, value: Any) -> NDArray[Any]:
    """A rectangular array of real numbers or booleans."""
    if type(value) is not np.ndarray and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries: fill them first")
    try:
        result = np.asarray(value)
        if result.dtype == object:  # as from pandas' nullable types, which may all be numbers
            result = np.array(result.tolist())
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array: its rows differ in length") from None
    if result.dtype.kind == "c":
        raise ValueError(f"{name} is complex: give power gains, abs(h)**2 / noise_w")
    if result.dtype == object and any(repr(item) in ("<NA>", "None") for item in result.flat):
        raise ValueError(f"{name} has missing entries: fill them first")
    if result.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold numbers only, not {result.dtype.name} values")
    return result


def non_negative(name: str, value: Any, high: float = math.inf) -> Floats:
    """A read-only copy of an array whose entries are finite and within [0, high]."""
    result = np.array(array(name, value), dtype=np.float64, order="C")
    most = min(high, sys.float_info.max)
    if not within(result, 0, most):
        place = np.argwhere(~((result >= 0) & (result <= most)))[0].tolist()
        number(f"{name}{place or ''}", result[tuple(place)], 0, high)
    return read_only(result)


def within(values: NDArray[Any], low: float, high: float) -> bool:
    """Whether all entries lie in [low, high], which NaN does not."""
    if not values.size:
        return True
    # A study checks many small arrays, and on those these two are far quicker than min and max.
    return low <= values.item(values.argmin()) and values.item(values.argmax()) <= high


def mask(name: str, value: Any) -> Bools:
    """A read-only copy of an array of True and False (or 1 and 0)."""
    result = array(name, value)
    if result.dtype.kind != "b" and not np.isin(result, (0, 1)).all():
        raise ValueError(f"{name} must hold only True and False")
    return read_only(np.array(result, dtype=np.bool_, order="C"))


def read_only(values: NDArray[Any]) -> NDArray[Any]:
    values.setflags(write=False)
    return values


class ArrayRecord:
    """Base of the frozen dataclasses that hold arrays."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def _clean(self, names: Iterable[str], check: Callable[..., Any], *limits: Any) -> None:
        """Replace each of these fields by what the check returns for it."""
        for name in names:
            self.__dict__[name] = check(name, self.__dict__[name], *limits)

    @classmethod
    def _unchecked(cls, *clean: Any) -> Self:
        """From the values of all its fields, which are checked elsewhere."""
        record = object.__new__(cls)
        record.__dict__.update(zip(cls.__dataclass_fields__, clean, strict=True))
        return record

    def _with(self, **clean: Any) -> Self:
        """A copy with some fields changed, which are checked elsewhere."""
        record = object.__new__(type(self))
        record.__dict__.update(self.__dict__, **clean)
        return record

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            _same(getattr(self, name), getattr(other, name)) for name in self.__dataclass_fields__
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A copy or a trip to a worker process would otherwise thaw the arrays.
        for name, value in state.items():
            self.__dict__[name] = read_only(value) if isinstance(value, np.ndarray) else value


def _same(mine: Any, theirs: Any) -> bool:
    is_array = isinstance(mine, np.ndarray) or isinstance(theirs, np.ndarray)
    return np.array_equal(mine, theirs) if is_array else bool(mine == theirs)
