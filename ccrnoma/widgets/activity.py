"""What the kernel is doing, as far as live figures need to know.

A running cell keeps the kernel from hearing a control. One that awaits is worse: the kernel takes
the first move without confirming it, and the browser then holds back all later ones for good. So
the controls are off while cells run.
"""

import asyncio
import signal
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

from IPython.core.getipython import get_ipython

_QUIET_AFTER_CELL_S = 0.1  # under Run All, the next cell starts sooner


class Figure(Protocol):
    def update_controls(self) -> None: ...
    def stop(self) -> None: ...


class Activity:
    """Make it while a cell runs. With no kernel, no cell ever does."""

    def __init__(self) -> None:
        shell: Any = get_ipython()
        self._kernel = getattr(shell, "kernel", None)
        self.is_busy = self._kernel is not None
        self.is_in_step = False
        self._figures: dict[Figure, str | None] = {}  # each with the id of its cell
        self._n_cells = 0
        if self.is_busy:
            shell.events.register("pre_run_cell", self._start_cell)
            shell.events.register("post_run_cell", self._end_cell)

    def watch(self, figure: Figure) -> None:
        if self._kernel is not None:
            self._figures[figure] = self._kernel.get_parent()["metadata"].get("cellId")

    def _start_cell(self, cell: Any) -> None:
        self._n_cells += 1
        self._set_busy(True)
        for figure in [f for f, home in self._figures.items() if home and home == cell.cell_id]:
            figure.stop()  # its output is gone
            del self._figures[figure]

    def _end_cell(self, result: Any) -> None:
        if result is not None and isinstance(result.error_in_exec, KeyboardInterrupt):
            self._stop_all()
        later(_QUIET_AFTER_CELL_S, self._rest, self._n_cells)

    def _rest(self, n_cells: int) -> None:
        if n_cells == self._n_cells:
            with suppress(ValueError):  # only the main thread may; an idle kernel ignores Interrupt
                signal.signal(signal.SIGINT, self._interrupt)
            self._set_busy(False)

    def _interrupt(self, *_: Any) -> None:
        later(0, self._stop_all)
        if self.is_in_step:
            raise KeyboardInterrupt

    def _stop_all(self) -> None:
        for figure in self._figures:
            figure.stop()

    def _set_busy(self, is_busy: bool) -> None:
        if is_busy != self.is_busy:
            self.is_busy = is_busy
            for figure in self._figures:
                figure.update_controls()


def later(delay_s: float, action: Callable[..., None], *arguments: Any) -> bool:
    """Run it on the kernel's event loop. False if there is none."""
    try:
        loop = asyncio.get_running_loop()
    except RuntimeError:
        return False
    loop.call_soon_threadsafe(loop.call_later, delay_s, action, *arguments)
    return True
