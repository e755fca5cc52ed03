"""A user's function: its call, and its trip to a worker."""

import functools
import inspect
import io
import os
import pickle
import random
import site
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

_LIBRARY_FOLDERS = (
    *(sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()),
    f"{Path(__file__).parents[1]}{os.sep}",
)
_CACHED_FUNCTION = type(functools.cache(len))


class UserCode:
    """A scheme, a metric or a model of the channels. ``title`` says which, for messages."""

    def __init__(self, title: str, function: Callable[..., Any], takes_seed: bool = False) -> None:
        self.title, self.function, self.takes_seed = title, function, takes_seed

    @classmethod
    def checked(cls, kind: str, label: str, function: Callable[..., Any], takes: str) -> "UserCode":
        """A function that must take one argument, and may take the drop's ``seed``."""
        try:
            signature = inspect.signature(function)
            takes_seed = "seed" in signature.parameters.keys() - getattr(function, "keywords", {})
            signature.bind(None, **({"seed": 0} if takes_seed else {}))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{kind} {label!r} must take {takes} and, if it likes, seed: {error}"
            ) from None
        return cls(f"{kind} {label!r}", function, takes_seed)

    def describe(self) -> dict[str, Any]:
        return {"function": name_of(self.function)}

    def call(self, argument: Any, seed: int) -> Any:
        return self.function(argument, **({"seed": seed} if self.takes_seed else {}))

    @functools.cached_property
    def parcel(self) -> bytes:
        """The function by value: a worker's own import could be missing or out of date."""
        names = sys.modules.keys() - cloudpickle.list_registry_pickle_by_value()
        modules = {sys.modules[name] for name in names if _is_own(name)}
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            _Pickler(stream := io.BytesIO()).dump(self.function)
        except Exception as error:
            raise ValueError(
                f"{self.title} cannot be sent to worker processes ({error}): "
                "create that object inside the function, or pass n_jobs=1"
            ) from error
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
        return stream.getvalue()

    def __getstate__(self) -> dict[str, Any]:
        return {"parcel": self.parcel, "title": self.title, "takes_seed": self.takes_seed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, function=pickle.loads(state["parcel"]))


def by_label(name: str, given: Any) -> dict[str, Any]:
    """The argument ``name`` as a dict: it may also be a list of names and functions, or one."""
    if isinstance(given, Mapping):
        return dict(given)
    found: dict[str, Any] = {}
    for each in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        if (label := name_of(each)) in found and found[label] != each:
            raise ValueError(
                f"{name} has {label!r} twice: label them with a dict, such as {{'a': f, 'b': g}}"
            )
        found[label] = each
    return found


def name_of(given: Any) -> str:
    """A function's name; anything else as text."""
    if not callable(given):
        return str(given)
    function = getattr(given, "func", given)  # see through functools.partial
    return getattr(function, "__name__", type(function).__name__)


def seed_global_generators(seed: int) -> None:
    """A function that calls ``np.random.rand()`` then gives the same on any worker."""
    random.seed(seed)
    np.random.seed(divmod(seed, 2**32))  # noqa: NPY002


@contextmanager
def global_generators_restored() -> Iterator[None]:
    """Leave the caller's random state as it was, though each drop reseeds it."""
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _CACHED_FUNCTION) and _is_own(value.__module__):
            return functools.cache, (value.__wrapped__,)  # would otherwise travel by name
        return super().reducer_override(value)


def _is_own(module: str) -> bool:
    """Whether a module is loaded from the user's own files, under its own name."""
    known = getattr(sys.modules.get(module), "__dict__", {})
    file = known.get("__file__") if known.get("__name__") == module else None
    return module == "__main__" or (isinstance(file, str) and not file.startswith(_LIBRARY_FOLDERS))
