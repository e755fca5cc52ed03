"""The unit of work: some drops of one point, solved by some schemes, on any worker."""

import threading
from typing import NamedTuple

from ccrnoma.model.channels import Channels
from ccrnoma.model.problem import Problem
from ccrnoma.model.scenario import draw_all
from ccrnoma.study import versions
from ccrnoma.study.metrics import Metrics
from ccrnoma.study.points import Point
from ccrnoma.study.schemes import Row, Scheme, row_of
from ccrnoma.study.user_code import UserCode, global_generators_restored

# Dask runs several threads in a process, and they would share generators and solver state.
_ONE_AT_A_TIME = threading.RLock()


class Drop(NamedTuple):
    """``channels`` are the user's own, or their function that makes them, or None."""

    number: int
    seed: int
    channels: Channels | UserCode | None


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
    with _ONE_AT_A_TIME, global_generators_restored():
        problems, seeds = _problems(chunk.point, chunk.drops), [drop.seed for drop in chunk.drops]
        truths: list[Channels | None] = [None] * len(problems)
        if chunk.point.scenario.csi_error:  # the problems' gains are then only estimates
            truths = [p.channels for p in _problems(chunk.point.changed(csi_error=0), chunk.drops)]
        rows = {}
        for index, scheme in chunk.schemes.items():
            runs = scheme.run(problems, seeds, failures.get(index))
            rows[index] = [
                {"drop": drop.number} | row_of(*run, true, drop.seed, chunk.metrics, chunk.is_kept)
                for drop, run, true in zip(chunk.drops, runs, truths, strict=True)
            ]
    return Finished(chunk.point_index, rows, versions.solving_code() if chunk.is_stored else None)


def _problems(point: Point, drops: list[Drop]) -> list[Problem]:
    if drops[0].channels is None:
        return draw_all(point.scenario, [drop.seed for drop in drops])
    return [point.problem(drop.seed, drop.channels) for drop in drops]
