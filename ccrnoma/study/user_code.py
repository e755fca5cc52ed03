"""A user's function: its call, a fingerprint of what it holds, and its trip to a worker."""

import copyreg
import dis
import functools
import hashlib
import inspect
import io
import pickle
import random
import re
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from ccrnoma.study import versions

_LIBRARY_FOLDERS = [Path(sysconfig.get_path("stdlib")), *versions.SITE_FOLDERS]
_IMMUTABLE_TYPE = 1 << 8  # the flag of classes written in C
_CACHED_FUNCTION = type(functools.cache(len))
_BOOKKEEPING = re.compile(
    r"__(builtins|cached|loader|spec|dict|weakref|slotnames|firstlineno|annotations|"
    r"annotate|annotate_func|annotations_cache|classdictcell|"
    r"dataclass_fields|dataclass_params|orig_bases|warningregistry)__|_abc_impl"
)


class UserCode:
    """A function, with the values, helpers and classes that it can reach.

    What it fetches as it runs, such as a file, is not in the fingerprint. So a study runs it
    again on a few drops before it trusts what is stored.

    Attributes:
        title: What it is and its label, for messages.
        fingerprint: Changes whenever any of them does; None if one cannot be inspected.
        doubt: Then, why not.
        holds_generator: Whether its results depend on which drops it has seen before.
    """

    def __init__(self, title: str, function: Callable[..., Any], takes_seed: bool = False) -> None:
        self.title, self.function, self.takes_seed = title, function, takes_seed
        walk = _Walk()
        try:
            walk.visit((function, versions.installed_packages()))
        except RecursionError:
            walk.doubt = "holds data that is nested too deeply"
        self.doubt, self.holds_generator = walk.doubt, walk.holds_generator
        self.fingerprint = None if walk.doubt else walk.digest.hexdigest()
        self._modules = walk.own_modules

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
        return {"function": name_of(self.function), "fingerprint": self.fingerprint}

    def call(self, argument: Any, seed: int) -> Any:
        return self.function(argument, **({"seed": seed} if self.takes_seed else {}))

    @functools.cached_property
    def parcel(self) -> bytes:
        """The function by value: a worker's own import could be missing or out of date."""
        already = cloudpickle.list_registry_pickle_by_value()
        modules = [sys.modules[name] for name in self._modules - already if name in sys.modules]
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
        if isinstance(value, _CACHED_FUNCTION) and not _is_library(value.__module__):
            return functools.cache, (value.__wrapped__,)  # would otherwise travel by name
        return super().reducer_override(value)


class _Walk:
    """Feeds a digest with everything reachable from a value. Libraries count by name only."""

    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.doubt = ""
        self.holds_generator = False
        self.own_modules: set[str] = set()
        self._seen: dict[int, tuple[int, Any]] = {}  # holds the values, so no id is reused

    def visit(self, value: Any) -> None:
        kind = type(value)
        if value is None or value is ... or kind in (bool, int, float, complex, str, bytes):
            self.digest.update(f"{value!a},".encode())
        elif kind is tuple:
            self.digest.update(b"(%d" % len(value))
            for item in value:
                self.visit(item)
        elif id(value) in self._seen:
            self.digest.update(b"@%d," % self._seen[id(value)][0])
        else:
            self._seen[id(value)] = len(self._seen), value
            self.visit((kind.__name__, self._parts(value)))

    def _parts(self, value: Any) -> Any:
        if type(value) is list:
            return tuple(value)
        if type(value) in (dict, MappingProxyType):
            return tuple(value.items())
        if type(value) in (set, frozenset):
            return tuple(sorted(value, key=repr))
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, ModuleType):
            return value.__name__, self._is_own(value.__name__) and _members(value)
        if isinstance(value, type):
            own = self._is_own(value.__module__) or _is_generated(value)
            body = own and (value.__bases__, type(value), _members(value))
            return value.__module__, value.__qualname__, body
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, CodeType):
            names = value.co_names, value.co_varnames, value.co_freevars, value.co_flags
            counts = value.co_argcount, value.co_kwonlyargcount
            return value.co_code, value.co_consts, value.co_exceptiontable, names, counts
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, functools.cached_property):
            return value.func
        if isinstance(value, staticmethod | classmethod | _CACHED_FUNCTION):
            return value.__wrapped__
        if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
            return value.py_func, value.targetoptions
        return self._object_parts(value)

    def _function_parts(self, function: FunctionType) -> Any:
        closure = tuple(_contents(cell) for cell in function.__closure__ or ())
        home = function.__globals__.get("__name__") or ""
        defaults = function.__defaults__, function.__kwdefaults__
        if not self._is_own(home):
            # A library's decorator keeps the user's function in its closure.
            return home, function.__code__, defaults, closure
        steps = _instructions(function.__code__)
        used = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        scope = function.__globals__
        outer = tuple((name, scope[name]) for name in sorted(used) if name in scope)
        return function.__code__, defaults, closure, outer, vars(function)

    def _object_parts(self, value: Any) -> Any:
        if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
            if value is random.random.__self__ or value is np.random.rand.__self__:  # type: ignore[attr-defined]
                return None  # the global generators are reseeded for each drop
            self.holds_generator, self.doubt = True, "keeps a random generator between drops"
        try:
            reducer = copyreg.dispatch_table.get(type(value))
            recipe = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:
            self.doubt = f"holds a {type(value).__name__}, whose state cannot be read"
            return None
        if isinstance(recipe, str):  # a compiled function, known by its name alone
            home = getattr(value, "__module__", None) or type(value).__module__
            return home, recipe
        return tuple(tuple(part) if isinstance(part, Iterator) else part for part in recipe)

    def _is_own(self, module: str) -> bool:
        if own := not _is_library(module):
            self.own_modules.add(module)
        return own


def _is_library(module: str) -> bool:
    top = module.partition(".")[0]
    if top in ("", "__main__"):
        return False
    if top == "ccrnoma" or top in sys.builtin_module_names:
        return True
    if top in sys.modules:  # a namespace package has no file, but its modules do
        origin = getattr(sys.modules.get(module), "__file__", None)
        origin = origin or getattr(sys.modules[top], "__file__", None)
    else:
        origin = getattr(find_spec(top), "origin", None)
    return origin is not None and any(map(Path(origin).is_relative_to, _LIBRARY_FOLDERS))


def _is_generated(kind: type) -> bool:
    """Whether a library made this class on request, as ``make_dataclass`` does."""
    mutable = not kind.__flags__ & _IMMUTABLE_TYPE
    return mutable and getattr(sys.modules.get(kind.__module__), kind.__name__, None) is not kind


def _members(holder: Any) -> tuple[Any, ...]:
    return tuple(sorted(p for p in vars(holder).items() if not _BOOKKEEPING.fullmatch(p[0])))


def _contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not assigned yet
        return None


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
