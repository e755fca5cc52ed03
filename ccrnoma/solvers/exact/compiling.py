"""Compile the kernels with numba, cache them on disk, and say when that happens.

A kernel that Python calls returns only numbers, and fills arrays that it is given. To return an
array or a named tuple numba runs Python code, and a Ctrl-C at that moment crashes the process.
"""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import caching, event, serialize
from numba.extending import register_jitable

from ccrnoma.solvers import modes, physics

Function = TypeVar("Function", bound=Callable[..., Any])

_SETTINGS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_SHARED = (modes, physics)
_OWN_SOURCES = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
_SOURCES = [text for text in _OWN_SOURCES if b"exact.compiling import" in text]
_SOURCES += [Path(inspect.getfile(module)).read_bytes() for module in _SHARED]
_DIGEST = hashlib.sha256(b"".join(_SOURCES)).hexdigest()[:12]
_why_unsaved: list[str] = []


class _CheckedFiles:
    """numba's index and data files, of which a damaged one counts as missing."""

    def __init__(self, files: Any) -> None:
        self.files, self.flush = files, files.flush

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            digest, payload = self.files.load(key)
            if digest == hashlib.sha256(payload).digest():  # or damaged machine code would run
                made_for, code = pickle.loads(payload)
                # numba writes the index first, so after a failed save it can name other code.
                return code if made_for == (numba.__version__, key) else None
        return None

    def save(self, key: Any, code: Any) -> None:
        payload = serialize.dumps(((numba.__version__, key), code))
        entry = hashlib.sha256(payload).digest(), payload
        try:
            self.files.save(key, entry)
        except Exception:  # saving reads the index too, so start a new one
            self.flush()
            self.files.save(key, entry)


class _Cache(caching.FunctionCache):
    """A fault of the disk costs a compilation, and never a solve."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            _why_unsaved.append(f"{self.cache_path}: {error.strerror}")


def kernel(function: Function) -> Function:
    """``numba.njit`` with a cache that no edit can leave stale. For what Python calls."""
    # numba checks only a kernel's own file, not those of the functions it calls. It names cache
    # files after __qualname__, so a digest of all of them goes there.
    function.__qualname__ += f"_{_DIGEST}"
    dispatcher = numba.njit(nogil=True, **_SETTINGS)(function)
    try:
        dispatcher._cache = _Cache(function)  # where cache=True puts numba's own
    except RuntimeError:
        _why_unsaved.append("no cache folder is writable")
    return dispatcher


# Functions that only kernels need. They become part of the kernel, and of its cache.
allocating = numba.njit(inline="always", **_SETTINGS)  # makes arrays; copied into its kernel
step = register_jitable(_nrt=False, **_SETTINGS)  # makes none, so numba counts no references
inlined = register_jitable(_nrt=False, forceinline=True, **_SETTINGS)  # a step in an inner loop

for _module in _SHARED:
    for _, _function in inspect.getmembers(_module, inspect.isfunction):
        inlined(_function)


def _say(text: str) -> None:
    with suppress(OSError):  # a log on the same full disk
        print(f"ccrnoma: {text}", file=sys.stderr, flush=True)


class _Notice(event.Listener):
    told = False

    def on_start(self, _: Any) -> None:
        if not self.told:
            self.told = True
            _say("compiling the exact solver. This takes up to a minute.")

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def announcing_compilation() -> Iterator[None]:
    notice = _Notice()
    with event.install_listener("numba:compile", notice):
        yield
    if notice.told and _why_unsaved:
        _say(
            f"the solver works, but could not be cached ({_why_unsaved[0]}), so the next run "
            "compiles it again. Set NUMBA_CACHE_DIR to a writable folder with free space."
        )
    elif notice.told:
        _say("the solver is cached for later runs.")
