"""The unit of work: some drops of one point, solved by some schemes, on any worker."""

import threading
from typing import Any, NamedTuple

from ccrnoma.study import versions
from ccrnoma.study.drops import Drop, problems
from ccrnoma.study.metrics import Metrics
from ccrnoma.study.points import Point
from ccrnoma.study.schemes import Row, Scheme, delivered, row_of
from ccrnoma.study.user_code import global_generators_restored

# Dask runs several threads in a process, and they would share generators and solver state.
_ONE_AT_A_TIME = threading.RLock()


class Chunk(NamedTuple):
    point_index: int
    point: Point
    schemes: dict[int, Scheme]
    drops: list[Drop]
    metrics: Metrics
    is_kept: bool
    is_stored: bool


class Finished(NamedTuple):
    point_index: int
    rows: dict[int, list[Row]]
    code: dict[str, str] | None


def run_chunk(chunk: Chunk, failures: dict[int, str]) -> Finished:
    """A scheme in ``failures`` is not run: its rows are errors with that message."""
    scenario, drops, metrics = chunk.point.scenario, chunk.drops, chunk.metrics
    rows: dict[int, list[Row]] = {index: [] for index in chunk.schemes}
    with _ONE_AT_A_TIME, global_generators_restored():
        known = problems(scenario, drops)
        truths: list[Any] = [None] * len(drops)
        if scenario.csi_error:  # the known gains are then only estimates
            truths = [true.channels for true in problems(scenario.replace(csi_error=0), drops)]
        for index, scheme in chunk.schemes.items():
            runs = scheme.run(known, [drop.seed for drop in drops], failures.get(index))
            for drop, (solution, time_s), true in zip(drops, runs, truths, strict=True):
                arrived = delivered(solution, true)
                row = row_of(solution, arrived, chunk.is_kept)
                row |= metrics.values(arrived, drop.seed) if metrics.names or metrics.own else {}
                rows[index].append({"drop": drop.number, "time_s": time_s} | row)
    return Finished(chunk.point_index, rows, versions.solving_code() if chunk.is_stored else None)
