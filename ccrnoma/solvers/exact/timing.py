"""Keep a time limit and hear Ctrl-C in compiled code, which calls back to Python for the time."""

import ctypes
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ccrnoma.model.checks import Floats
from ccrnoma.solvers.exact.compiling import allocating, step
from ccrnoma.solvers.exact.table import Table

SECONDS_PER_MODE = 1.5e-7  # a cautious guess for one evaluation, until it is measured
OVERHEAD = 3  # the set-up and rounding around a descent, in evaluations
CAUTION = 2.0  # the next descent may be this much slower than the last, on a shared machine
GRACE_S = 0.005  # past the deadline, so that even a limit of 0 gives a small problem a first try
TIMED_ABOVE_MODES = 1000  # smaller descents are too short to time, or to matter

Clock = Callable[[], float] | None  # with None, time stands still
_C_CLOCK = ctypes.CFUNCTYPE(ctypes.c_double)
_NOW_S, _SECONDS_PER_MODE = range(2)


def new_clock(interruptions: list[BaseException]) -> Any:
    """A clock for compiled code. On Ctrl-C it keeps the exception, and jumps past any deadline."""

    # A generator is already inside its ``try`` when Python wakes up and raises a pending signal.
    def readings() -> Iterator[float]:
        try:
            while True:
                yield time.perf_counter()
        except GeneratorExit:
            raise
        except BaseException as error:
            interruptions.append(error)
        while True:
            yield math.inf

    next(started := readings())
    return _C_CLOCK(started.__next__)


@step
def modes_in(time_s: float) -> float:
    """The most modes for which one evaluation fits, so that listing any more is no use."""
    return (time_s + GRACE_S) / (SECONDS_PER_MODE * (1 + OVERHEAD))


class Timer(NamedTuple):
    clock: Clock
    deadline_s: float
    latest: Floats  # the time, and what one evaluation of a mode took


@allocating
def make_timer(clock: Clock, deadline_s: float, table: Table) -> Timer:
    responses_per_mode = 1
    for mode in table[:64]:  # a sample will do
        responses_per_mode = max(responses_per_mode, 1 + mode.interfered)
    return Timer(clock, deadline_s, np.array([read(clock), SECONDS_PER_MODE * responses_per_mode]))


@step
def read(clock: Clock) -> float:
    return 0.0 if clock is None else clock()


@step
def tick(timer: Timer, n_modes: int, n_evaluations: int) -> None:
    """Read the clock, after this much work since the last reading."""
    before_s, timer.latest[_NOW_S] = timer.latest[_NOW_S], read(timer.clock)
    if n_modes > TIMED_ABOVE_MODES:
        work = n_modes * (n_evaluations + OVERHEAD)
        timer.latest[_SECONDS_PER_MODE] = CAUTION * (timer.latest[_NOW_S] - before_s) / work


@step
def is_late(timer: Timer) -> bool:
    return timer.latest[_NOW_S] >= timer.deadline_s


@step
def affordable(timer: Timer, n_modes: int) -> int:
    """How many evaluations of this many modes fit before the deadline."""
    left_s = timer.deadline_s + GRACE_S - timer.latest[_NOW_S]
    fitting = left_s / (timer.latest[_SECONDS_PER_MODE] * n_modes) - OVERHEAD
    return int(min(fitting, 1e9)) if fitting > 0 else 0
