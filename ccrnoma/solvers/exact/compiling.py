"""Compile the kernels with numba, cache them on disk, and say when that happens.

A kernel that Python calls returns only numbers, and fills arrays that it is given. To return an
array or a named tuple numba runs Python code, and a Ctrl-C at that moment crashes the process.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

from ccrnoma.solvers import modes, physics

Function = TypeVar("Function", bound=Callable[..., Any])

_SETTINGS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_SHARED = (modes, physics)
_OWN_SOURCES = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
_SOURCES = [text for text in _OWN_SOURCES if b"exact.compiling import" in text]
_SOURCES += [Path(inspect.getfile(module)).read_bytes() for module in _SHARED]
_DIGEST = hashlib.sha256(b"".join(_SOURCES)).hexdigest()[:12]


def kernel(function: Function) -> Function:
    """``numba.njit`` with a cache that no edit can leave stale. For what Python calls."""
    # numba checks only a kernel's own file, not those of the functions it calls. It names cache
    # files after __qualname__, so a digest of all of them goes there.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(cache=True, nogil=True, **_SETTINGS)(function)
    except RuntimeError:  # no folder is writable, so every process has to compile
        return numba.njit(nogil=True, **_SETTINGS)(function)


# Functions that only kernels need. They become part of the kernel, and of its cache.
allocating = numba.njit(inline="always", **_SETTINGS)  # makes arrays; copied into its kernel
step = register_jitable(_nrt=False, **_SETTINGS)  # makes none, so numba counts no references
inlined = register_jitable(_nrt=False, forceinline=True, **_SETTINGS)  # a step in an inner loop

for _module in _SHARED:
    for _, _function in inspect.getmembers(_module, inspect.isfunction):
        inlined(_function)


class _Notice(event.Listener):
    told = False

    def on_start(self, _: Any) -> None:
        if not self.told:
            self.told = True
            print(
                "ccrnoma: compiling the exact solver. This takes up to a minute and is cached.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def announcing_compilation() -> Iterator[None]:
    with event.install_listener("numba:compile", _Notice()):
        yield
