"""Keep a time limit, although a compiled call cannot be interrupted."""

import time

import numpy as np

from ccrnoma.solvers.exact.table import Table

SECONDS_PER_MODE = 1.5e-7  # a cautious guess for one evaluation, until it is measured
OVERHEAD = 3  # a call's set-up and rounding, in evaluations
CAUTION = 2.0  # the next call may be this much slower than the last, on a shared machine
GRACE_S = 0.005  # past the deadline, so that even a limit of 0 gives a small problem a first try
TIMED_ABOVE_MODES = 1000  # smaller calls are too short to time, or to matter


def too_short(time_limit_s: float, n_modes: int) -> bool:
    """Whether not even one evaluation would fit, so that listing the modes is no use."""
    return time_limit_s + GRACE_S < SECONDS_PER_MODE * n_modes * (1 + OVERHEAD)


class Pace:
    """A ``time.perf_counter`` deadline, and an estimate of how much work fits before it."""

    def __init__(self, table: Table, deadline_s: float) -> None:
        responses_per_mode = 2 if np.count_nonzero(table["interfered"][:64]) else 1
        self._seconds_per_mode = SECONDS_PER_MODE * responses_per_mode
        self._deadline_s = deadline_s
        self._started_s = 0.0

    @property
    def late(self) -> bool:
        return time.perf_counter() >= self._deadline_s

    def affordable(self, n_modes: int) -> int:
        """How many evaluations of this many modes fit."""
        left_s = self._deadline_s + GRACE_S - time.perf_counter()
        return int(min(left_s / (self._seconds_per_mode * n_modes) - OVERHEAD, 1e9))

    def start_call(self) -> None:
        self._started_s = time.perf_counter()

    def end_call(self, n_modes: int, n_evaluations: int) -> None:
        if n_modes > TIMED_ABOVE_MODES:
            elapsed_s = time.perf_counter() - self._started_s
            self._seconds_per_mode = CAUTION * elapsed_s / (n_modes * (n_evaluations + OVERHEAD))
