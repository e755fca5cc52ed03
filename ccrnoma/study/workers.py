"""Send chunks to worker processes, and find the drop at fault when one of those is lost."""

import itertools
import os
import threading
import time
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from typing import Any

import joblib
from joblib.externals.loky import get_reusable_executor
from joblib.parallel import LokyBackend, get_active_backend

from ccrnoma.model import checks
from ccrnoma.study.chunks import Chunk, Finished, run_chunk

_LOST_WORKER = ("TerminatedWorkerError", "KilledWorker")  # loky's error, and Dask's
# Every loss costs a new worker's start, so a scheme that survives no drop is given up.
_MOST_LOSSES_IN_A_ROW = 5


def worker_count(n_jobs: Any) -> int:
    """What the caller asked for, else what ``joblib.parallel_config`` did, else all cores."""
    backend, configured = get_active_backend()
    if not backend.supports_return_generator:
        raise ValueError(
            f"joblib's {type(backend).__name__} cannot hand back results as they finish: leave "
            "the backend at its default, 'loky', which uses processes too, or choose 'dask'"
        )
    if n_jobs is None:
        return configured or -1
    if checks.integer("n_jobs", n_jobs, -1024, 100_000) == 0:
        raise ValueError("n_jobs must be a number of workers, or -1 for all cores, not 0")
    return int(n_jobs)


def retire() -> None:
    """End the workers left from an earlier study, whose imports and environment may be old."""
    get_reusable_executor(reuse=True).shutdown()


def run_all(chunks: Iterable[Chunk], n_jobs: int) -> Generator[Finished, None, None]:
    """Results as they finish. They come back to this process, so workers need no shared disk."""
    waiting, losses = iter(chunks), Counter[int]()  # by scheme, since the last drop it survived
    while unfinished := (yield from _until_a_loss(waiting, n_jobs, losses)):
        while unfinished:
            yield from _alone(unfinished.pop(min(unfinished)), n_jobs, losses)


def _until_a_loss(
    chunks: Iterable[Chunk], n_jobs: int, losses: Counter[int]
) -> Generator[Finished, None, dict[int, Chunk]]:
    """Run chunks until a worker is lost. Returns those that were then under way, by number."""
    sent: dict[int, Chunk] = {}

    def tasks() -> Iterator[Any]:
        for number, chunk in enumerate(chunks):
            sent[number] = chunk
            yield joblib.delayed(_numbered)(number, chunk, _given_up(chunk, losses))

    try:
        for number, finished in _parallel(n_jobs)(tasks()):
            chunk = sent.pop(number)
            for survivor in chunk.schemes.keys() - _given_up(chunk, losses):
                losses[survivor] = 0
            yield finished
    except Exception as error:
        if type(error).__name__ not in _LOST_WORKER:
            raise
    return sent


def _alone(chunk: Chunk, n_jobs: int, losses: Counter[int]) -> Iterator[Finished]:
    """Run a chunk with no other work beside it; if its worker is lost, solve by solve."""
    if not (yield from _until_a_loss([chunk], n_jobs, losses)):
        return
    solves = list(itertools.product(chunk.schemes.items(), chunk.drops))
    for (index, scheme), drop in solves:
        if len(solves) > 1:
            yield from _alone(chunk._replace(schemes={index: scheme}, drops=[drop]), n_jobs, losses)
        else:
            losses[index] += 1
            at = f" at {chunk.point.labels}" if chunk.point.labels else ""
            died = f"its worker process died on drop {drop.number} (seed {drop.seed}){at}"
            yield run_chunk(chunk, {index: f"{died}: a crash, an exit or a lack of memory"})


def _given_up(chunk: Chunk, losses: Counter[int]) -> dict[int, str]:
    reason = f"not run: its worker process died on {_MOST_LOSSES_IN_A_ROW} drops in a row"
    return {index: reason for index in chunk.schemes if losses[index] >= _MOST_LOSSES_IN_A_ROW}


def _parallel(n_jobs: int) -> Any:
    watch = {"initializer": _follow_parent, "initargs": (os.getpid(),)}
    return joblib.Parallel(
        n_jobs,
        return_as="generator_unordered",
        batch_size=1,
        max_nbytes=None,
        **(watch if isinstance(get_active_backend()[0], LokyBackend) else {}),
    )


def _numbered(number: int, chunk: Chunk, failures: dict[int, str]) -> tuple[int, Finished]:
    return number, run_chunk(chunk, failures)


def _follow_parent(parent: int) -> None:
    """In a worker: end soon after the study's process does, however that ends."""

    def watch() -> None:
        while os.getppid() == parent:  # an orphan gets another parent
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
