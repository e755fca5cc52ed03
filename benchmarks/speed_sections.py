"""The sections of the speed benchmark. Each times its own work and judges its own targets.

The browser's modules are imported late, to keep them out of the workers' memory.
"""

import multiprocessing
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from benchmarks import workloads
from benchmarks.workloads import LARGEST, Workload
from ccrnoma.model.scenario import PRESETS

Row = dict[str, Any]
SITE = Path(__file__).parents[1] / "_build/html"
EXTENSIONS: dict[str, dict[str, Any]] = {
    "SU floors of 1": {"su_min_rate": 1},
    "SU floors of 8": {"su_min_rate": 8},
    "Residual 0.001": {"sic_residual": 1e-3},
    "Residual 0.1": {"sic_residual": 0.1},
    "OMA": {"oma": True},
    "Residual 0.001, SU floors of 8": {"sic_residual": 1e-3, "su_min_rate": 8},
    "OMA, SU floors of 8": {"oma": True, "su_min_rate": 8},
    "Max-min": {"goal": "max-min"},
    "Max-min, residual 0.001": {"goal": "max-min", "sic_residual": 1e-3},
    "Max-min, OMA": {"goal": "max-min", "oma": True},
}
EXTENSIONS_S = 160  # for all of them together
ENERGY: dict[str, dict[str, Any]] = {
    "Efficiency": {"goal": "energy-efficiency", "circuit_power_w": 1},
    "Least power": {"goal": "min-power"},
}
CORNERS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {  # the scenario's, the problem's
    "Max-min, flat fading": ({"delay_spread_s": 0}, {"goal": "max-min"}),
    "Max-min, residual 0.001": ({}, {"goal": "max-min", "sic_residual": 1e-3}),
    "Max-min, no SIC": ({}, {"goal": "max-min", "sic": False}),
    "SU floors of 4, residual 0.001": ({}, {"su_min_rate": 4, "sic_residual": 1e-3}),
    "SU floors of 1, residual 0.01": ({}, {"su_min_rate": 1, "sic_residual": 0.01}),
}


class Options(NamedTuple):
    max_drops: int


class Target(NamedTuple):
    work: str
    target: str
    measured: str
    met: bool


Section = Iterator[Row | Target]


def paper(options: Options) -> Section:
    for preset in PRESETS:
        methods = ("exact", "sca", "sca-paper", "scip")
        works = [Workload("paper", preset, method, 20, time_limit_s=30) for method in methods]
        works.append(Workload("paper", preset, "polyblock", 20, gap=1e-2, time_limit_s=1))
        *rows, tail = _timed([*works, Workload("tail", preset, "exact", 1000)], options)
        yield from (*rows, tail)
        work = f"N = 32, K = J = 3, {preset}"
        median = {row["method"]: row["median_s"] for row in rows}
        for method, name, least in (("exact", "Exact", 300), ("sca", "Tuned SCA", 2)):
            ratio, target = (
                median["scip"] / median[method],
                f"{name} at least {least}× as fast as SCIP",
            )
            yield Target(work, target, f"{ratio:,.0f}×", ratio >= least)
        ratio = tail["p95_s"] / tail["median_s"]
        yield Target(work, "95th percentile within 10× the median", f"{ratio:.1f}×", ratio <= 10)


def hard(options: Options) -> Section:
    binding = [
        Workload("binding", preset, "exact", 200, {"n_pus": n, "n_sus": n, **harder}, 1e-4, 2)
        for preset in PRESETS
        for n in (3, 5, 8)
        for harder in ({"extra_loss_db": 35}, {"min_rate": 32})
    ]
    symmetric = [
        Workload("symmetry", preset, "exact", 100, {}, 1e-4, 2, equal)
        for preset in PRESETS
        for equal in ("subcarriers", "users", "both")
    ]
    for works, work, needed in (
        (binding, "Binding floors, K = J up to 8", 0.99),
        (symmetric, "Equal subcarriers, users or both", 1.0),
    ):
        yield from (rows := _timed(works, options))
        share, slowest_s = min(map(_closed_share, rows)), max(row["max_s"] for row in rows)
        unknown = sum(row["n_unknown"] for row in rows)
        target = f"{needed:.0%} reach gap 1e-4 within 2 s; none without an answer"
        measured = f"{share:.1%}, slowest {slowest_s:.3f} s; {unknown} without"
        yield Target(work, target, measured, share >= needed and not unknown)


def large(options: Options) -> Section:
    n_drops = min(30, options.max_drops)
    for preset in PRESETS:
        sizes = ({"n_subcarriers": n, "n_pus": 8, "n_sus": 8} for n in (320, 3300))
        pair = [Workload("carrier", preset, "exact", n_drops, settings) for settings in sizes]
        yield from (rows := _timed(pair, options))
        ratio = _in_new_process(workloads.growth_ratio, *pair)
        met = ratio <= 15 and min(map(_closed_share, rows)) == 1
        work = f"N = 320 to 3300, K = J = 8, {preset}"
        yield Target(work, "Gap 1e-6 in at most 15× the time", f"{ratio:.1f}×", met)
    largest = (Workload("largest", preset, "exact", 10, LARGEST, 1e-4, 30) for preset in PRESETS)
    yield from (rows := _timed(largest, options))
    slowest_s, peak_mb = (max(row[key] for row in rows) for key in ("max_s", "peak_mb"))
    work, measured = "N = 3300, K = J = 32", f"slowest {slowest_s:.2f} s, {peak_mb:.0f} MB"
    met = min(map(_closed_share, rows)) == 1 and slowest_s <= 30 and peak_mb <= 1000
    yield Target(work, "Gap 1e-4 within 30 s and 1 GB", measured, met)
    yield _within(work, "Time limit kept", _in_new_process(workloads.overshoot_s), 0.05)
    yield _within(work, "Ctrl-C obeyed", _in_new_process(workloads.ctrl_c_s), 0.5)


def size(options: Options) -> Section:
    methods = {"exact": 3300, "sca": 1000, "scip": 100, "polyblock": 8}  # and the most subcarriers
    works = []
    for n in (3, 4, 8, 16, 32, 100, 320, 1000, 3300):
        for method in (method for method, most in methods.items() if n <= most):
            gap = 1e-2 if method == "polyblock" else 1e-6
            works.append(Workload("size", "weak-direct", method, 3, {"n_subcarriers": n}, gap, 10))
    yield from _timed(works, options)


def extensions(options: Options) -> Section:
    n_drops, names, works = min(200, options.max_drops), [], []
    for name, changes in EXTENSIONS.items():
        gap = 1e-3 if "goal" in changes else 1e-4
        for preset in PRESETS:
            names.append(name)
            works.append(Workload("extensions", preset, "exact", n_drops, {}, gap, 2, "", changes))
    yield from (rows := _beside_the_paper(names, works))
    for title, gap, most in (("SU floors, residuals and OMA", 1e-4, 20), ("Max-min", 1e-3, 200)):
        own = [row for row in rows if row["gap_asked"] == gap]
        share, fewest = min(map(_closed_share, own)), min(row["n_drops"] for row in own)
        ratio, label = max(row["times_the_paper"] for row in own), f"{title}, N = 32, K = J = 3"
        target = f"99% of 100 drops or more reach gap 1e{np.log10(gap):.0f} within 2 s"
        yield Target(
            label, target, f"{share:.1%}; {fewest} drops or more", share >= 0.99 and fewest >= 100
        )
        target = f"Median within {most}× that of the paper's problem"
        yield Target(label, target, f"{ratio:,.1f}×", ratio <= most)


def energy(options: Options) -> Section:
    """Each goal beside the sum rate with the same floors."""
    n_drops, names, works = min(300, options.max_drops), [], []
    for (name, goal), floor, preset in product(ENERGY.items(), (0, 1, 8, 24), PRESETS):
        floors = {"min_rate": floor, "su_min_rate": floor} if floor else {}
        names.append(name + f", all floors {floor}" * bool(floor))
        works.append(Workload("energy", preset, "exact", n_drops, floors, 1e-6, 2, "", goal))
    yield from (rows := _beside_the_paper(names, works))
    share, ratio = min(map(_closed_share, rows)), max(row["times_the_paper"] for row in rows)
    label = "Energy goals, N = 32, K = J = 3"
    yield Target(label, "99% reach gap 1e-6 within 2 s", f"{share:.1%}", share >= 0.99)
    yield Target(label, "Median within 10× the sum rate's", f"{ratio:.1f}×", ratio <= 10)


def corners(options: Options) -> Section:
    """Each row pools both presets and K = J = 2 to 6. The search was tuned on the first seeds."""
    for seeds in (range(100, 103), range(500, 510)):
        shown = f"{seeds[0]} to {seeds[-1]}"
        rows: list[Row] = [_corner(name, seeds, options) | {"seeds": shown} for name in CORNERS]
        yield from rows
        own, label = [row for row in rows if row["gap_asked"] == 1e-3], f"Max-min, seeds {shown}"
        share, worst = fmean(map(_closed_share, own)), max(row["worst_gap"] for row in own)
        yield Target(label, "95% reach gap 1e-3 within 2 s", f"{share:.1%}", share >= 0.95)
        yield Target(label, "No gap above 1%", f"{worst:.2%}", worst <= 0.01)


def _corner(name: str, seeds: range, options: Options) -> Row:
    (settings, changes), drops = CORNERS[name], []
    gap = 1e-3 if "goal" in changes else 1e-6
    for preset, n_users in product(PRESETS, range(2, 7)):
        sized = settings | {"n_pus": n_users, "n_sus": n_users}
        work = Workload(
            "corners", preset, "exact", len(seeds), sized, gap, 2, "", changes, seeds[0]
        )
        drops += _in_new_process(workloads.time_drops, _shortened(work, options))[0]
    return _summary(work, drops) | {"name": name, "preset": "both", "settings": settings}


def study(options: Options) -> Section:
    for preset in PRESETS:
        row = _in_new_process(workloads.study_beside_its_search, preset, options.max_drops)
        yield {"group": "study", "preset": preset, **row}


def everyday(options: Options) -> Section:
    n_drops = min(1000, options.max_drops)
    sweep_s = max(workloads.fig3_sweep_s(preset, n_drops) for preset in PRESETS)
    yield _within(f"Fig. 3: 9 distances, {n_drops} drops, 3 schemes", "On two cores", sweep_s, 180)
    start_s = max(workloads.new_process_s() for _ in range(5))
    yield _within("A new process, compilation cached", "First solution", start_s, 2)


def jupyterlab(_: Options) -> Section:
    from benchmarks.redraw import median_redraw_s

    yield _within("A live slider in JupyterLab, N = 32", "Median redraw", median_redraw_s(), 0.1)


def site(_: Options) -> Section:
    from benchmarks import page_drop, page_study

    built = _built_site()
    redraw_s = page_drop.median_move_s(built)
    yield _within("One drop in the page, N = 32", "Median redraw", redraw_s, 0.05)
    yield _within("Fig. 3 in the page", "First curves", page_study.first_curves_s(built), 0.5)
    ratio = page_study.page_study_s(built) / page_study.package_study_s()
    work = "Fig. 3 in the page: 9 distances, 200 drops"
    yield Target(work, "At most 3× the package's time", f"{ratio:.2f}×", ratio <= 3)


# Those that record peak memory come first: a new process starts from its parent's peak.
SECTIONS: dict[str, Callable[[Options], Section]] = {
    section.__name__: section
    for section in (
        paper,
        hard,
        large,
        size,
        extensions,
        energy,
        corners,
        study,
        everyday,
        jupyterlab,
        site,
    )
}


def _timed(works: Iterable[Workload], options: Options) -> list[Row]:
    """The exact method must come first on each problem: the others are measured against it."""
    rows = []
    for work in (_shortened(work, options) for work in works):
        drops, peak_mb = _in_new_process(workloads.time_drops, work)
        if work.method == "exact":
            optima = drops
        shortfalls = [
            max(1 - drop["objective"] / best["objective"], 0.0)
            for drop, best in zip(drops, optima, strict=True)
            if drop["objective"] is not None and best["objective"]
        ]
        extra = {"worst_shortfall": max(shortfalls, default=None), "peak_mb": peak_mb}
        rows.append(_summary(work, drops) | extra)
    return rows


def _beside_the_paper(names: list[str], works: list[Workload]) -> list[Row]:
    timed, rows = _in_new_process(workloads.time_beside_the_paper, works, EXTENSIONS_S), []
    for name, work, drops in zip(names, works, timed, strict=True):
        row, paper_s = _summary(work, drops), np.median([drop["paper_s"] for drop in drops])
        rows.append(row | {"name": name, "times_the_paper": float(row["median_s"] / paper_s)})
    return rows


def _summary(work: Workload, drops: list[Row]) -> Row:
    times_s = [drop["time_s"] for drop in drops]
    statuses = [drop["status"] for drop in drops]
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
    }


def _shortened(work: Workload, options: Options) -> Workload:
    return replace(work, n_drops=min(work.n_drops, options.max_drops))


def _closed_share(row: Row) -> float:
    return (row["n_optimal"] + row["n_infeasible"]) / row["n_drops"]


def _within(work: str, target: str, time_s: float, limit_s: float) -> Target:
    return Target(work, f"{target} within {limit_s:g} s", f"{time_s:.3g} s", time_s <= limit_s)


def _built_site() -> Path:
    if not SITE.is_dir():
        raise FileNotFoundError(f"{SITE} is missing: build the book first")
    return SITE


def _in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
