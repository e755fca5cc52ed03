"""What the speed benchmark times. Each function here runs in a process of its own."""

import os
import resource
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ccrnoma import Channels, Problem, Scenario, baselines, solve
from ccrnoma.model.channels import LINKS

LARGEST = {"n_subcarriers": 3300, "n_pus": 32, "n_sus": 32}


@dataclass(frozen=True)
class Workload:
    group: str
    preset: str
    method: str
    n_drops: int
    settings: dict[str, Any] = field(default_factory=dict)
    gap: float = 1e-6
    time_limit_s: float = 60.0
    equal: str = ""  # "subcarriers", "users" or "both"
    changes: dict[str, Any] = field(default_factory=dict)  # to each drawn problem
    first_seed: int = 0

    @property
    def scenario(self) -> Scenario:
        return Scenario.preset(self.preset, **self.settings)

    def draw(self, seed: int) -> Problem:
        problem = self.scenario.draw(seed=self.first_seed + seed)
        gains = {link: np.array(getattr(problem.channels, link)) for link in LINKS}
        for values in gains.values():
            if self.equal in ("subcarriers", "both"):
                values[:] = values[0]
            if self.equal in ("users", "both") and values.ndim == 2:
                values[:] = values[:, :1]
        return problem.replace(channels=Channels(**gains), **self.changes)


def time_drops(work: Workload) -> tuple[list[dict[str, Any]], float]:
    """Each drop's time and result, and the process's peak memory in MB."""
    _solve(work, Scenario(n_subcarriers=1, n_pus=1, n_sus=1).draw())  # load the solver
    drops = [_solve(work, work.draw(seed)) for seed in range(work.n_drops)]
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return drops, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e6


def time_beside_the_paper(works: Sequence[Workload], total_s: float) -> list[list[dict[str, Any]]]:
    """Each workload's drops, with ``paper_s``: the time of the same drop without the changes.

    The workload that has used least time goes next, so a slow one gets fewer drops in ``total_s``.
    """
    for work in works:
        _solve(work, replace(work, settings={"n_subcarriers": 3}).draw(0))  # load the solver
    drops: list[list[dict[str, Any]]] = [[] for _ in works]
    used_s, deadline_s = np.zeros(len(works)), time.perf_counter() + total_s
    while np.isfinite(used_s.min()) and (time.perf_counter() < deadline_s or not all(drops)):
        turn = int(used_s.argmin())
        work, seed = works[turn], len(drops[turn])
        paper = replace(work, changes={}, gap=min(work.gap, 1e-4))
        paper_s = _solve(paper, paper.draw(seed))["time_s"]
        drops[turn].append(_solve(work, work.draw(seed)) | {"paper_s": paper_s})
        used_s[turn] += drops[turn][-1]["time_s"] if seed + 1 < work.n_drops else np.inf
    return drops


def _solve(work: Workload, problem: Problem) -> dict[str, Any]:
    if work.method == "scip":
        from benchmarks.references import scip  # here, to keep it out of the others' memory

        # The exact method drops dominated SUs, so a fair race lets SCIP drop them too.
        result = scip(problem, gap=work.gap, time_limit_s=work.time_limit_s, drop_dominated=True)
        time_s, timed_out = result.solve_time_s, result.status == "time-out"
        status, objective, gap = result.status, result.objective, result.gap
    else:
        options: dict[str, Any] = {"method": work.method}
        if work.method == "sca-paper":
            options = {"method": "sca", "variant": "paper"}
        started_s = time.perf_counter()
        solution = solve(problem, gap=work.gap, time_limit_s=work.time_limit_s, **options)
        time_s = time.perf_counter() - started_s
        status, objective, gap = solution.status, solution.objective, solution.gap
        closed = status in ("optimal", "infeasible")
        timed_out = not closed and (work.method == "polyblock" or time_s >= work.time_limit_s)
    return dict(time_s=time_s, status=status, objective=objective, gap=gap, timed_out=timed_out)  # noqa: C408


def growth_ratio(small: Workload, large: Workload) -> float:
    """Median time of the large over the small. They take turns, so drifts in speed cancel."""
    solve(Scenario().draw())
    times_s = [
        [_solve(work, work.draw(seed))["time_s"] for work in (small, large)]
        for seed in range(small.n_drops)
    ]
    medians_s = np.median(times_s, axis=0)
    return float(medians_s[1] / medians_s[0])


def fig3_sweep_s(preset: str, n_drops: int) -> float:
    from ccrnoma import run_study

    started_s = time.perf_counter()
    run_study(
        Scenario.preset(preset),
        sweep={"normalized_distance": np.linspace(0.1, 0.9, 9).tolist()},
        schemes=["exact", "no-sic", "random-pairing"],
        n_drops=n_drops,
        n_jobs=2,
        progress=False,
    )
    return time.perf_counter() - started_s


def study_beside_its_search(preset: str, n_drops: int) -> dict[str, Any]:
    """CPU time a drop: of a study, and of the compiled search alone on the same problems.

    The two take turns, a hundred drops at a time, and the medians of those turns are given.
    """
    from ccrnoma import run_study
    from ccrnoma.solvers import exact
    from ccrnoma.solvers.exact.search import Limits
    from ccrnoma.solvers.exact.timing import new_clock
    from ccrnoma.solvers.modes import arrays_of
    from ccrnoma.solving import DEFAULT_GAPS
    from ccrnoma.study.schemes import BUILT_IN

    scenario, at_once, times_s = Scenario.preset(preset), min(100, n_drops), []
    max_nodes = float(BUILT_IN["exact"][0]["max_nodes"])
    limits = Limits(DEFAULT_GAPS["exact"], np.inf, max_nodes, exact.MAX_OPEN_BYTES)
    outputs = np.empty((7, scenario.n_subcarriers)), np.empty((exact.MAX_HISTORY, 3))
    solve_arrays = exact.loaded_kernel()
    run_study(scenario, n_drops=1, n_jobs=1, progress=False)  # load the rest
    for turn in range(n_drops // at_once):
        started_s = time.process_time()
        table = run_study(scenario, n_drops=at_once, seed=turn + 1, n_jobs=1, progress=False)
        study_s = time.process_time() - started_s
        problems: list[Any] = []
        for seed in table["seed"].unique().tolist():
            drop = scenario.draw(seed=seed)
            changed = baselines.no_sic(drop), baselines.random_pairing(drop, seed=seed)
            problems += map(arrays_of, (drop, *changed))
        clock, started_s = new_clock([]), time.process_time()
        for problem in problems:
            solve_arrays(problem, limits, clock, *outputs)
        times_s.append((study_s, time.process_time() - started_s))
    study_s, search_s = (np.median(times_s, axis=0) / at_once).tolist()
    return {"n_drops": len(times_s) * at_once, "median_s": study_s, "search_s": search_s}


def new_process_s() -> float:
    started_s = time.perf_counter()
    code = "import ccrnoma; ccrnoma.solve(ccrnoma.Scenario().draw())"
    subprocess.run([sys.executable, "-c", code], check=True)
    return time.perf_counter() - started_s


def overshoot_s() -> float:
    """The most by which the exact method passes a time limit, on the largest problem."""
    solve(Scenario().draw())
    problem, worst_s = Scenario.preset("table-1", **LARGEST).draw(), 0.0
    for limit_s in (0.02, 0.05, 0.1, 0.2, 0.3, 0.5):
        started_s = time.perf_counter()
        solve(problem, gap=0, time_limit_s=limit_s)
        worst_s = max(worst_s, time.perf_counter() - started_s - limit_s)
    return worst_s


def ctrl_c_s() -> float:
    """The longest wait between Ctrl-C and KeyboardInterrupt, on the largest problem."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    solve(Scenario().draw())
    problem, worst_s = Scenario.preset("table-1", **LARGEST).draw(), 0.0
    for delay_s in (0.02, 0.05, 0.1, 0.2, 0.3, 0.5):
        started_s = time.perf_counter()
        try:
            threading.Timer(delay_s, os.kill, (os.getpid(), signal.SIGINT)).start()
            while True:
                solve(problem)
        except KeyboardInterrupt:
            worst_s = max(worst_s, time.perf_counter() - started_s - delay_s)
    return worst_s
