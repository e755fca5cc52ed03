"""The unit of work: some drops of one point, solved by some schemes, on any worker."""

import threading
from collections.abc import Generator, Iterable
from typing import Any, NamedTuple

import joblib
from joblib.externals.loky import BrokenProcessPool, get_reusable_executor

from ccrnoma import _checks
from ccrnoma.channels import Channels
from ccrnoma.study import versions
from ccrnoma.study.points import Point
from ccrnoma.study.schemes import Row, Scheme, global_generators_restored

# Dask runs several threads in a process, and they would share generators and solver state.
_ONE_AT_A_TIME = threading.RLock()


class Drop(NamedTuple):
    number: int
    seed: int
    channels: Channels | None


class Chunk(NamedTuple):
    point_index: int
    point: Point
    schemes: dict[int, Scheme]
    drops: list[Drop]
    is_stored: bool


class Finished(NamedTuple):
    point_index: int
    rows: dict[int, list[Row]]
    code: dict[str, str] | None


def worker_count(n_jobs: Any) -> int:
    """What the caller asked for, else what ``joblib.parallel_config`` did, else all cores."""
    if n_jobs is None:
        return joblib.parallel.get_active_backend()[1] or -1
    if _checks.integer("n_jobs", n_jobs, -1024, 100_000) == 0:
        raise ValueError("n_jobs must be a number of workers, or -1 for all cores, not 0")
    return int(n_jobs)


def run_all(
    chunks: Iterable[Chunk], schemes: list[Scheme], n_jobs: int
) -> Generator[Finished, None, None]:
    """Results as they finish. They come back to this process, so workers need no shared disk."""
    for scheme in schemes:
        scheme.warm_up()  # here first, so that the workers find the solver compiled
    codes = [scheme.code for scheme in schemes if scheme.code is not None]
    if joblib.effective_n_jobs(n_jobs) > 1:
        for code in codes:
            _ = code.parcel  # fails now, clearly, if it cannot travel
        if any(code.doubt for code in codes):
            # Workers left from an earlier study may hold old imports.
            get_reusable_executor(reuse=True).shutdown()
    parallel = joblib.Parallel(
        n_jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None
    )
    try:
        yield from parallel(joblib.delayed(run_chunk)(chunk) for chunk in chunks)
    except BrokenProcessPool as error:
        raise RuntimeError(
            "a worker process was lost, perhaps for lack of memory; "
            "with a store, running the study again computes only what is missing"
        ) from error


def run_chunk(chunk: Chunk) -> Finished:
    with _ONE_AT_A_TIME, global_generators_restored():
        for scheme in chunk.schemes.values():
            scheme.warm_up()
        # One kind of work at a time, which keeps its code in the processor's cache.
        drawn = [(drop, chunk.point.problem(drop.seed, drop.channels)) for drop in chunk.drops]
        rows = {
            index: [
                {"drop": drop.number} | scheme.row(problem, drop.seed) for drop, problem in drawn
            ]
            for index, scheme in chunk.schemes.items()
        }
    return Finished(chunk.point_index, rows, versions.solving_code() if chunk.is_stored else None)
