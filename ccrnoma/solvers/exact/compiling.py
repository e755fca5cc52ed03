"""Compile the kernels with numba, cache them on disk, and say when that happens.

A kernel that Python calls returns only numbers, and fills arrays that it is given. To return an
array or a named tuple numba runs Python code, and a Ctrl-C at that moment crashes the process.
"""

import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_KERNEL_SOURCES = [text for path in _SOURCES if b"@compiled" in (text := path.read_bytes())]
_DIGEST = hashlib.sha256(b"".join(_KERNEL_SOURCES)).hexdigest()[:12]


def compiled(function: Function) -> Function:
    """``numba.njit`` with a cache that no edit can leave stale."""
    # numba checks only a kernel's own file, not those of the kernels it calls. It names cache
    # files after __qualname__, so a digest of all of them goes there.
    function.__qualname__ += f"_{_DIGEST}"
    settings = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **settings)(function)
    except RuntimeError:  # no folder is writable, so every process has to compile
        return numba.njit(**settings)(function)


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
