"""Compare this checkout with the first release: the same results, in about the same time.

python -m benchmarks.release [--problems 3000] [--rounds 3]

Each version runs in a process of its own. They take turns on every problem and are charged CPU
time, so that other load on the machine falls on both alike.
"""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.random_problems import REGIMES, random_problem
from benchmarks.workloads import LARGEST, Workload
from ccrnoma import Problem, Scenario
from ccrnoma.channels import LINKS
from ccrnoma.files.solutions import VERSION_1_SETTINGS
from ccrnoma.scenario import PRESETS

RELEASE = "1788da5"
ROOT = Path(__file__).parents[1]
SLOWEST_RATIO = 1.1
MAX_NODES = 2000

TIMED = (
    Workload("table-1", "table-1", "exact", 300),
    Workload("weak-direct", "weak-direct", "exact", 300),
    Workload("no SIC", "weak-direct", "no-sic", 200),
    Workload("binding floors", "table-1", "exact", 40, {"n_pus": 8, "n_sus": 8, "min_rate": 32}),
    Workload("N = 3300, K = J = 32", "table-1", "exact", 3, LARGEST),
)


class Sample(NamedTuple):
    """Random problems for one method, and how far rounding alone can move its results."""

    name: str
    options: dict[str, Any]
    part: float  # of --problems
    max_subcarriers: int
    max_users: int
    sic: tuple[bool, ...]  # taken in turn
    rounding: float  # relative; SCA and the greedy choice inherit the conic solver's tolerance


SAMPLES = (
    Sample("exact", {"max_nodes": MAX_NODES}, 1, 32, 5, (True, False), 1e-9),
    Sample(
        "polyblock", {"method": "polyblock", "max_iterations": 60}, 0.1, 2, 3, (True, False), 1e-9
    ),
    Sample("sca", {"method": "sca"}, 0.04, 6, 3, (True,), 1e-6),
    Sample("sca-paper", {"method": "sca", "variant": "paper"}, 0.04, 6, 3, (True,), 1e-6),
    Sample("greedy", {"method": "greedy"}, 0.1, 6, 3, (True,), 1e-6),
)


class Answer(NamedTuple):
    status: str
    objective: float | None
    upper_bound: float | None
    message: str
    history_keys: list[list[str]]
    cpu_s: float


class Version(NamedTuple):
    """A running process that solves with one version of the package."""

    requests: Any
    replies: Any

    def solve(self, problem: Problem, **options: Any) -> Answer:
        links = {link: getattr(problem.channels, link) for link in LINKS}
        settings = {name: getattr(problem, name) for name in VERSION_1_SETTINGS}
        return Answer(*self.ask("answer", links, settings, options))

    def ask(self, function: str, *arguments: Any) -> Any:
        pickle.dump((function, arguments), self.requests)
        self.requests.flush()
        return pickle.load(self.replies)


@contextmanager
def running(source: Path, kernel_cache: Path) -> Iterator[Version]:
    command = [sys.executable, "-P", str(ROOT / "benchmarks" / "release_worker.py")]
    environment = {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(kernel_cache)}
    environment |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # idle threads burn CPU
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=os.environ | environment) as worker:
        version = Version(worker.stdin, worker.stdout)
        if not Path(loaded := pickle.load(version.replies)).is_relative_to(source):
            raise RuntimeError(f"the worker for {source} imported {loaded}")
        yield version


@contextmanager
def released_source() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=name, check=True)
        yield Path(name).resolve()


@contextmanager
def both_versions(released: Path) -> Iterator[tuple[Version, Version]]:
    """The release and this checkout, each with its kernels loaded from a cache of its own."""
    sides = (released, released / ".their kernels"), (ROOT, released / ".our kernels")
    for source, kernel_cache in sides:
        with running(source, kernel_cache) as version:
            print(f"first solve, which compiles: {version.solve(Scenario().draw()).cpu_s:.1f} s")
    with running(*sides[0]) as theirs, running(*sides[1]) as ours:
        for version in (theirs, ours):
            version.solve(Scenario().draw())
        yield theirs, ours


def study_speed_up(versions: Sequence[Version], n_rounds: int = 5) -> float:
    """The release's time over ours for Fig. 3's study: the optimum and both baselines."""
    times_s = np.zeros((n_rounds, 2))
    for seed, side in np.ndindex(n_rounds, 2):
        times_s[seed, side] = sum(versions[side].ask("study", preset, seed) for preset in PRESETS)
    return float(np.median(times_s[:, 0] / times_s[:, 1]))


def time_ratio(versions: Sequence[Version], work: Workload, n_rounds: int) -> tuple[float, float]:
    """The release's mean time in seconds, and ours over it. Each drop counts its fastest round."""
    times_s = np.empty((n_rounds, work.n_drops, 2))
    for seed in range(work.n_drops):
        problem = work.draw(seed)
        for turn in range(n_rounds):
            for side in (0, 1) if (seed + turn) % 2 else (1, 0):
                answer = versions[side].solve(problem, method=work.method, max_nodes=MAX_NODES)
                times_s[turn, seed, side] = answer.cpu_s
    theirs_s, ours_s = times_s.min(axis=0).mean(axis=0)
    return float(theirs_s), float(ours_s / theirs_s)


def distance(theirs: Answer, ours: Answer) -> float:
    """The larger change of objective and bound, relative as a gap is; infinite if one is lost."""
    changes = [0.0]
    for old, new in ((theirs.objective, ours.objective), (theirs.upper_bound, ours.upper_bound)):
        if old != new:
            changes.append(np.inf if old is None or new is None else abs(new - old) / max(old, 1))
    return max(changes)


def compare(versions: Sequence[Version], sample: Sample, n_problems: int) -> bool:
    """Print the seeds on which the versions differ, and return whether there are none."""
    differing: dict[str, list[int]] = {"status": [], "objective or bound": [], "text": []}
    farthest = 0.0
    for seed in range(n_problems):
        problem = random_problem(
            seed,
            REGIMES[seed % len(REGIMES)],
            max_subcarriers=sample.max_subcarriers,
            max_users=sample.max_users,
            sic=sample.sic[seed // len(REGIMES) % len(sample.sic)],
        )
        theirs, ours = (version.solve(problem, **sample.options) for version in versions)
        farthest = max(farthest, distance(theirs, ours))
        if theirs.status != ours.status:
            differing["status"].append(seed)
        if distance(theirs, ours) > sample.rounding:
            differing["objective or bound"].append(seed)
        if (theirs.message, theirs.history_keys) != (ours.message, ours.history_keys):
            differing["text"].append(seed)
    print(f"{sample.name}: {n_problems} problems, largest change {farthest:.1e}")
    for what, seeds in differing.items():
        print(f"  another {what} on {len(seeds)}", *(["seeds:", *seeds] if seeds else []))
    return not any(differing.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=f"Compare results and times with {RELEASE}.")
    parser.add_argument("--problems", type=int, default=3000, help="for the exact method")
    parser.add_argument("--rounds", type=int, default=3, help="timings of each drop; 0 for none")
    arguments = parser.parse_args()
    with released_source() as folder, both_versions(folder) as versions:
        passed = []
        for work in TIMED if arguments.rounds else ():
            theirs_s, ratio = time_ratio(versions, work, arguments.rounds)
            print(f"{work.group}: {1e3 * theirs_s:.2f} ms, now {ratio:.3f} times that")
            passed.append(ratio <= SLOWEST_RATIO)
        for sample in SAMPLES:
            passed.append(compare(versions, sample, round(sample.part * arguments.problems)))
    return not all(passed)


if __name__ == "__main__":
    sys.exit(main())
