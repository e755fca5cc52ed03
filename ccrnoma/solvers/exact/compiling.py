"""Compile the method with numba, cache it on disk, and say when that happens."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.event import Listener, install_listener
from numba.extending import register_jitable

from ccrnoma.solvers import modes, physics

_SETTINGS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_SHARED = (modes, physics)
_SOURCES = sorted(Path(__file__).parent.glob("[!_.]*.py"))
_SOURCES += [Path(inspect.getfile(module)) for module in _SHARED]
DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]

# The kinds of function. Each becomes part of what ``compiled`` returns, and of its cache.
allocating = register_jitable(**_SETTINGS)  # makes arrays
merged = numba.njit(inline="always", **_SETTINGS)  # too, but is copied into its only caller
step = register_jitable(_nrt=False, **_SETTINGS)  # makes none, so numba counts no references
inlined = register_jitable(_nrt=False, forceinline=True, **_SETTINGS)  # a step in an inner loop

for _module in _SHARED:
    for _, _function in inspect.getmembers(_module, inspect.isfunction):
        inlined(_function)


def compiled(function: Callable[..., Any], first_call: Callable[[Any], Any]) -> Any:
    """The function for Python to call. A fault of the disk costs a compilation, never a solve."""
    # numba checks only the function's own file, not those of the functions that it calls. It names
    # cache files after __qualname__, so with a digest of them all there no edit leaves stale code.
    function.__qualname__ = f"{function.__name__}_{DIGEST}"
    notice, fault, kernel = _Notice(), None, None
    with install_listener("numba:compile", notice):
        try:
            kernel = numba.njit(cache=True, nogil=True, **_SETTINGS)(function)
            try:
                first_call(kernel)
            except Exception:  # a damaged cache file can raise anything
                if notice.told:
                    raise
                kernel.recompile()  # empties the cache
                first_call(kernel)
        except (OSError, RuntimeError) as error:
            fault = error if kernel else "no cache folder is writable"
        if not (kernel and kernel.signatures):
            first_call(kernel := numba.njit(nogil=True, **_SETTINGS)(function))
    if notice.told and fault:
        _say(
            f"the solver works, but could not be cached ({fault}), so the next run "
            "compiles it again. Set NUMBA_CACHE_DIR to a writable folder with free space."
        )
    elif notice.told:
        _say("the solver is cached for later runs.")
    return kernel


def _say(text: str) -> None:
    with suppress(OSError):  # a log on the same full disk
        print(f"ccrnoma: {text}", file=sys.stderr, flush=True)


class _Notice(Listener):
    told = False

    def on_start(self, _: Any) -> None:
        if not self.told:
            self.told = True
            _say("compiling the exact solver. This takes up to a minute.")

    def on_end(self, _: Any) -> None:
        pass
