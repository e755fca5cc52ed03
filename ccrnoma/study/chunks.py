"""The unit of work: some drops of one point, solved by some schemes, on any worker."""

import threading
from typing import NamedTuple

from ccrnoma.channels import Channels
from ccrnoma.study import versions
from ccrnoma.study.metrics import Metrics
from ccrnoma.study.points import Point
from ccrnoma.study.schemes import Row, Scheme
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
        for scheme in chunk.schemes.values():
            scheme.warm_up()
        # One kind of work at a time, which keeps its code in the processor's cache.
        drawn = [
            (drop, chunk.point.problem_and_truth(drop.seed, drop.channels)) for drop in chunk.drops
        ]
        rows = {
            index: [
                {"drop": drop.number}
                | scheme.row(*links, drop.seed, chunk.metrics, chunk.is_kept, failures.get(index))
                for drop, links in drawn
            ]
            for index, scheme in chunk.schemes.items()
        }
    return Finished(chunk.point_index, rows, versions.solving_code() if chunk.is_stored else None)
