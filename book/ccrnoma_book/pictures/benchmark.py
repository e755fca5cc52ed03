"""The committed results of the speed and stress benchmarks, as the book shows them."""

import json
from typing import Any

from ccrnoma.figures import theme
from ccrnoma_book import RECORDED

FORMAT_VERSION = 2
Row = dict[str, Any]
_SCIP = theme.Style("SCIP", theme.VIOLET, "dash", "star")


def load_results(name: str = "speed") -> dict[str, Any]:
    """A benchmark's sections, by name."""
    results = json.loads((RECORDED / f"{name}.json").read_text("utf-8"))
    if results["format_version"] != FORMAT_VERSION:
        raise ValueError(
            f"{name}.json has another format: delete it, and run python -m benchmarks.{name}"
        )
    return results["sections"]


def rows_of(results: dict[str, Any], *groups: str) -> list[Row]:
    rows = (row for section in results.values() for row in section["rows"])
    return [row for row in rows if row["group"] in groups]


def machines(results: dict[str, Any]) -> str:
    """The machine and the versions; each distinct set, if the sections differ."""
    described = (
        f"{section['machine']}; " + ", ".join(map(" ".join, section["versions"].items()))
        for section in results.values()
    )
    return ", and ".join(dict.fromkeys(described))


def study_table(rows: list[Row]) -> list[Row]:
    return [
        {
            "Preset": row["preset"],
            "Drops": row["n_drops"],
            "Study (ms)": _ms(row["median_s"]),
            "Search (ms)": _ms(row["search_s"]),
            "Study / search": round(row["median_s"] / row["search_s"], 2),
        }
        for row in rows
    ]


def method_table(rows: list[Row]) -> list[Row]:
    return [
        {
            "Preset": row["preset"],
            "Method": _style(row["method"]).label,
            **_times(row),
            "Time-outs": row["n_timed_out"],
            "Worst gap": _small(row["worst_gap"]),
            "Worst shortfall": _small(row["worst_shortfall"]),
        }
        for row in rows
    ]


def workload_table(rows: list[Row]) -> list[Row]:
    return [
        {
            "Work": _describe(row),
            "Drops": row["n_drops"],
            "Optimal": row["n_optimal"],
            "Infeasible": row["n_infeasible"],
            **_times(row),
        }
        for row in rows
    ]


def extension_table(rows: list[Row], yardstick: str = "the paper's") -> list[Row]:
    return [
        {
            "Setting": row["name"],
            "Preset": row["preset"],
            "Drops": row["n_drops"],
            "Optimal": row["n_optimal"],
            "Infeasible": row["n_infeasible"],
            "Median (ms)": _ms(row["median_s"]),
            f"× {yardstick}": round(row["times_the_paper"], 1),
            "Worst gap": _small(row["worst_gap"]),
        }
        for row in rows
    ]


def corner_table(rows: list[Row]) -> list[Row]:
    return [
        {
            "Setting": row["name"],
            "Seeds": row["seeds"],
            "Gap asked": _small(row["gap_asked"]),
            "Drops": row["n_drops"],
            "Open after 2 s": row["n_drops"] - row["n_optimal"] - row["n_infeasible"],
            "Median (ms)": _ms(row["median_s"]),
            "Worst gap": _small(row["worst_gap"]),
        }
        for row in rows
    ]


def stress_table(run: dict[str, Any]) -> list[Row]:
    return [
        {
            "Problems": _describe_kind(row),
            "Reference": row["reference"],
            "Optimal": row["n_optimal"],
            "Infeasible": row["n_infeasible"],
            "Open": row["n_open"],
            "Agrees": row["n_agree"],
            "Weaker": row["n_weaker"],
            "Failed": row["n_failed"],
            "Wrong": row["n_wrong"],
        }
        for row in run["rows"]
    ]


def stress_summary(run: dict[str, Any]) -> str:
    n_wrong, n_open = (sum(row[key] for row in run["rows"]) for key in ("n_wrong", "n_open"))
    regimes = ", ".join(f"{name} {count}" for name, count in run["open_by_regime"].items())
    return (
        f"{run['n_problems']:,} problems, each asked for a gap of {run['gap']:.0e} within "
        f"{run['max_nodes']:,} nodes of the search. Wrong: {n_wrong}. Left open: {n_open}"
        + (f" ({regimes})." if n_open else ".")
    ).replace("e-0", "e-")


def size_panel(rows: list[Row]) -> dict[str, Any]:
    traces = []
    for method in dict.fromkeys(row["method"] for row in rows):
        own = [row for row in rows if row["method"] == method]
        points = {"x": [r["n_subcarriers"] for r in own], "y": [r["median_s"] for r in own]}
        traces.append({**points, "mode": "lines+markers", **_style(method).trace()})
    stopped = [row for row in rows if 2 * row["n_timed_out"] > row["n_drops"]]
    traces.append(
        {
            "x": [row["n_subcarriers"] for row in stopped],
            "y": [row["median_s"] for row in stopped],
            "name": "Stopped at a limit",
            "mode": "markers",
            "marker": {"symbol": "circle-open", "size": 18, "color": theme.INK},
        }
    )
    logarithmic = {"type": "log", "dtick": 1}
    titles = {"x": "Subcarriers", "y": "Median time (s)"}
    return theme.panel(traces, **titles, xaxis=logarithmic, yaxis=logarithmic, height=440)


def _style(method: str) -> theme.Style:
    return _SCIP if method == "scip" else theme.scheme_style(method)


def _times(row: Row) -> Row:
    times = {"Median (ms)": _ms(row["median_s"]), "95th (ms)": _ms(row["p95_s"])}
    return {**times, "Peak (MB)": round(row["peak_mb"])}


def _ms(time_s: float) -> str:
    return f"{float(f'{time_s * 1e3:.3g}'):,g}"


def _small(value: float | None) -> str:
    return "none" if value is None else f"{value:.1e}" if value else "0"


def _describe(row: Row) -> str:
    parts = [row["preset"], f"N = {row['n_subcarriers']}", f"K = J = {row['n_users']}"]
    if loss_db := row["settings"].get("extra_loss_db"):
        parts.append(f"{loss_db} dB weaker")
    if floor := row["settings"].get("min_rate"):
        parts.append(f"R_{{req}} = {floor}")
    if row["equal"]:
        parts.append("equal " + row["equal"].replace("both", "subcarriers and users"))
    return ", ".join(parts).replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")


def _describe_kind(row: Row) -> str:
    goal = "" if row["goal"] == "sum-rate" else f", {row['goal']}"
    sizes = f"N ≤ {row['max_subcarriers']}, K and J ≤ {row['max_users']}"
    return f"{row['access']}{goal}; " + sizes.replace(
        " ≤ ", "\N{NO-BREAK SPACE}≤\N{NO-BREAK SPACE}"
    )
