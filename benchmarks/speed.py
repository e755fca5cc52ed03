"""Time every method on the same seeded drops, in one run, and judge the speed targets.

python -m benchmarks.speed

It needs the built book, git, and an otherwise idle machine for about twenty minutes. It rewrites
the results that the book's benchmark page shows.
"""

import argparse
import json
import multiprocessing
import os
import platform
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import workloads
from benchmarks.workloads import LARGEST, Workload
from ccrnoma.scenario import PRESETS
from ccrnoma_book import RECORDED

RESULTS = RECORDED / "speed.json"
FORMAT_VERSION = 1
Row = dict[str, Any]


def plan() -> Iterator[Workload]:
    """The exact method comes first on each problem: the others are measured against it."""
    for preset in PRESETS:
        for method in ("exact", "sca", "sca-paper", "scip"):
            yield Workload("paper", preset, method, 20, time_limit_s=30)
        yield Workload("paper", preset, "polyblock", 20, gap=1e-2, time_limit_s=1)
        yield Workload("tail", preset, "exact", 1000)
        for n_users in (3, 5, 8):
            for hard in ({"extra_loss_db": 35}, {"min_rate": 32}):
                settings = {"n_pus": n_users, "n_sus": n_users, **hard}
                yield Workload("binding", preset, "exact", 200, settings, 1e-4, 2)
        for n in (320, 3300):
            settings = {"n_subcarriers": n, "n_pus": 8, "n_sus": 8}
            yield Workload("carrier", preset, "exact", 30, settings)
        yield Workload("largest", preset, "exact", 10, LARGEST, 1e-4, 30)
        for equal in ("subcarriers", "users", "both"):
            yield Workload("symmetry", preset, "exact", 100, {}, 1e-4, 2, equal)
    for n in (3, 4, 8, 16, 32, 100, 320, 1000, 3300):
        for method, most in (("exact", 3300), ("sca", 1000), ("scip", 100), ("polyblock", 8)):
            if n <= most:
                gap = 1e-2 if method == "polyblock" else 1e-6
                yield Workload("size", "weak-direct", method, 3, {"n_subcarriers": n}, gap, 10)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def summarise(work: Workload, drops: list[Row], optima: list[Row], peak_mb: float) -> Row:
    times_s = [drop["time_s"] for drop in drops]
    statuses = [drop["status"] for drop in drops]
    shortfalls = [
        max(1 - drop["objective"] / best["objective"], 0.0)
        for drop, best in zip(drops, optima, strict=True)
        if drop["objective"] is not None and best["objective"]
    ]
    return {
        "group": work.group,
        "preset": work.preset,
        "method": work.method,
        "n_subcarriers": work.scenario.n_subcarriers,
        "n_users": work.scenario.n_pus,
        "settings": work.settings,
        "equal": work.equal,
        "gap_asked": work.gap,
        "time_limit_s": work.time_limit_s,
        "n_drops": len(drops),
        "n_optimal": statuses.count("optimal"),
        "n_infeasible": statuses.count("infeasible"),
        "n_unknown": statuses.count("unknown"),
        "n_timed_out": sum(drop["timed_out"] for drop in drops),
        "median_s": float(np.median(times_s)),
        "p95_s": float(np.percentile(times_s, 95)),
        "max_s": max(times_s),
        "worst_gap": max((d["gap"] for d in drops if d["gap"] is not None), default=None),
        "worst_shortfall": max(shortfalls, default=None),
        "peak_mb": peak_mb,
    }


def targets(rows: list[Row]) -> Iterator[tuple[str, str, str, bool]]:
    """(work, target, measured, met)"""

    def pick(group: str, **equal: Any) -> list[Row]:
        return [r for r in rows if r["group"] == group and all(r[k] == v for k, v in equal.items())]

    def closed_share(row: Row) -> float:
        return (row["n_optimal"] + row["n_infeasible"]) / row["n_drops"]

    for preset in PRESETS:
        work = f"N = 32, K = J = 3, {preset}"
        median = {row["method"]: row["median_s"] for row in pick("paper", preset=preset)}
        for method, name, least in (("exact", "Exact", 300), ("sca", "Tuned SCA", 2)):
            ratio = median["scip"] / median[method]
            yield (
                work,
                f"{name} at least {least}× as fast as SCIP",
                f"{ratio:,.0f}×",
                ratio >= least,
            )
        (tail,) = pick("tail", preset=preset)
        ratio = tail["p95_s"] / tail["median_s"]
        yield work, "95th percentile within 10× the median", f"{ratio:.1f}×", ratio <= 10
    for group, work, needed in (
        ("binding", "Binding floors, K = J up to 8", 0.99),
        ("symmetry", "Equal subcarriers, users or both", 1.0),
    ):
        share = min(map(closed_share, pick(group)))
        slowest_s = max(row["max_s"] for row in pick(group))
        unknown = sum(row["n_unknown"] for row in pick(group))
        target = f"{needed:.0%} reach gap 1e-4 within 2 s; none without an answer"
        measured = f"{share:.1%}, slowest {slowest_s:.3f} s; {unknown} without"
        yield work, target, measured, share >= needed and not unknown
    for preset in PRESETS:
        small, large = pick("carrier", preset=preset)
        pair = [work for work in plan() if (work.group, work.preset) == ("carrier", preset)]
        ratio = in_new_process(workloads.growth_ratio, *pair)
        met = ratio <= 15 and closed_share(small) == closed_share(large) == 1
        work = f"N = 320 to 3300, K = J = 8, {preset}"
        yield work, "Gap 1e-6 in at most 15× the time", f"{ratio:.1f}×", met
    slowest_s, peak_mb = (max(row[key] for row in pick("largest")) for key in ("max_s", "peak_mb"))
    met = min(map(closed_share, pick("largest"))) == 1 and slowest_s <= 30 and peak_mb <= 1000
    measured = f"slowest {slowest_s:.2f} s, {peak_mb:.0f} MB"
    yield "N = 3300, K = J = 32", "Gap 1e-4 within 30 s and 1 GB", measured, met

    from benchmarks.redraw import median_redraw_s  # here, to keep it out of the workers' memory

    redraw_s = median_redraw_s()
    sweep_s = max(workloads.fig3_sweep_s(preset) for preset in PRESETS)
    start_s = max(workloads.new_process_s() for _ in range(5))
    for work, target, time_s, limit_s in (
        ("Fig. 3: 9 distances, 1000 drops, 3 schemes", "On two cores", sweep_s, 180),
        ("A live slider in JupyterLab, N = 32", "Median redraw", redraw_s, 0.1),
        ("A new process, compilation cached", "First solution", start_s, 2),
        ("N = 3300, K = J = 32", "Time limit kept", in_new_process(workloads.overshoot_s), 0.05),
        ("N = 3300, K = J = 32", "Ctrl-C obeyed", in_new_process(workloads.ctrl_c_s), 0.5),
    ):
        yield work, f"{target} within {limit_s:g} s", f"{time_s:.3g} s", time_s <= limit_s


def targets_of_the_site() -> Iterator[tuple[str, str, str, bool]]:
    from benchmarks import page_drop, page_study
    from benchmarks.opening import SITE

    for work, target, time_s, limit_s in (
        ("One drop in the page, N = 32", "Median redraw", page_drop.median_move_s(SITE), 0.05),
        ("Fig. 3 in the page", "First curves", page_study.first_curves_s(SITE), 0.5),
    ):
        yield work, f"{target} within {limit_s:g} s", f"{time_s:.3g} s", time_s <= limit_s
    ratio = page_study.page_study_s(SITE) / page_study.package_study_s()
    work = "Fig. 3 in the page: 9 distances, 200 drops"
    yield work, "At most 3× the package's time", f"{ratio:.2f}×", ratio <= 3


def targets_against_the_release(site: Path | None) -> Iterator[tuple[str, str, str, bool]]:
    from benchmarks import opening, release

    with release.released_source() as folder:
        with release.both_versions(folder) as versions:
            ratio = max(release.time_ratio(versions, work, 2)[1] for work in release.TIMED)
            speed_up = release.study_speed_up(versions)
        target = f"At most {release.SLOWEST_RATIO:g}× the first release's time"
        yield "One solve, five workloads", target, f"{ratio:.2f}×", ratio <= release.SLOWEST_RATIO
        work = "A study of the optimum and both baselines"
        yield work, "Twice as fast as the first release", f"{speed_up:.2f}×", speed_up >= 2
        if site is None:
            build = [str(Path(sys.executable).with_name("jupyter-book")), "build", "--quiet", "."]
            environment = os.environ | {"PYTHONPATH": str(folder)}
            subprocess.run(build, cwd=folder, env=environment, check=True)
        times = opening.compare([site or folder / "_build/html", opening.SITE]).values()
    ratio = float(np.median([new.first_figure_s / old.first_figure_s for old, new in times]))
    work = "Opening a chapter, to its first figure"
    yield work, "At most half the first release's time", f"{ratio:.2f}×", ratio <= 0.5


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":", 1)[1].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def main() -> None:
    parser = argparse.ArgumentParser(description="Time every method and judge the targets.")
    parser.add_argument("--output", type=Path, default=RESULTS, help="where the results go")
    parser.add_argument("--max-drops", type=int, default=1000, help="fewer for a rough look")
    parser.add_argument("--released-site", type=Path, help="the first release's, if it is built")
    arguments = parser.parse_args()
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[name] = "1"

    rows, optima = [], []
    for planned in plan():
        work = replace(planned, n_drops=min(planned.n_drops, arguments.max_drops))
        drops, peak_mb = in_new_process(workloads.time_drops, work)
        if work.method == "exact":
            optima = drops
        rows.append(summarise(work, drops, optima, peak_mb))
        label = f"{work.group} {work.preset} {work.method} {work.settings or ''} {work.equal}"
        print(f"{rows[-1]['median_s'] * 1e3:10.2f} ms  {label}", flush=True)
    judged = [*targets(rows), *targets_of_the_site()]
    judged += targets_against_the_release(arguments.released_site)
    verdicts = [dict(zip(("work", "target", "measured", "met"), r, strict=True)) for r in judged]
    for row in verdicts:
        print(
            "met   " if row["met"] else "MISSED",
            f"{row['work']}: {row['target']}:",
            row["measured"],
        )
    packages = {name: version(name) for name in ("numba", "cvxpy", "clarabel", "pyscipopt")}
    results = {
        "format_version": FORMAT_VERSION,
        "machine": f"{processor()}, {os.cpu_count()} cores, {platform.system()}",
        "versions": {"Python": platform.python_version(), **packages},
        "targets": verdicts,
        "rows": rows,
    }
    arguments.output.write_text(json.dumps(results, indent=1, ensure_ascii=False) + "\n", "utf-8")


if __name__ == "__main__":
    main()
