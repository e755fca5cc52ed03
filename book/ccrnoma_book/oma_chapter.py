"""The chapter on NOMA against OMA: its parameters, and the numbers in its prose and tables."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccrnoma import Problem, Scenario, parameters, rates, solve
from ccrnoma.figures import table
from ccrnoma.widgets import LiveStudy
from ccrnoma_book import figure_chapters, words
from ccrnoma_book.claims import evidence, paper
from ccrnoma_book.claims.rule import Estimate
from ccrnoma_book.pictures.oma import LABELS

_TRACE_OF_A_RATE = 0.01  # a solver can leave this much to a user that it does not serve
_DBM = parameters.real(-100, 100)
_LATER_SECTIONS: dict[str, parameters.Kind] = {
    "working_power_dbm": _DBM,
    "su_weights": parameters.list_of(parameters.real(0, 1e6)),
    "residuals": parameters.list_of(parameters.real(0, 1)),
    "csi_errors": parameters.list_of(parameters.real(0, 1)),
    "csi_outages": parameters.list_of(parameters.real(1e-9, 0.999)),
}
PARAMETERS = {
    **{n: kind for n, kind in figure_chapters.PARAMETERS.items() if not n.startswith("sca_")},
    "powers_dbm": parameters.list_of(_DBM),
    **_LATER_SECTIONS,
}
OWN_RUN = {  # the chapter's default parameters
    "preset": list(paper.PRESETS),
    "n_drops": 80,
    "seed": 0,
    "schemes": ["exact", "direct-only", "oma"],
    "powers_dbm": [0, 10, 20, 30, 40, 50],
    "working_power_dbm": 40,
    "su_weights": [0.25, 1, 1.5, 2, 3],
    "residuals": [0, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3],
    "csi_errors": [0, 0.001, 0.01, 0.1],
    "csi_outages": [0.003, 0.01, 0.03, 0.1, 0.3],
    "unsolved": "zero",
}


def study_keywords(values: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of ``LiveStudy`` that pass the notebook's parameters on."""
    name, fixed = "noma_or_oma", {key: values[key] for key in _LATER_SECTIONS}
    return {
        **{key: values[key] for key in ("seed", "unsolved", "throughput", "store", "n_jobs")},
        "options": {"random-pairing": {"pairing": values["pairing"]}},
        "name": name,
        "command": lambda figure: figure_chapters.papermill_command(
            name, figure, ["powers_dbm"], fixed, settings
        ),
    }


def is_own_run(values: Mapping[str, Any], figure: LiveStudy) -> bool:
    """Whether the parameters and the figure's controls are all at the chapter's defaults."""
    run = figure.arguments
    given = {**values, **run, **figure.reading, "preset": list(run["scenario"])}
    given |= {"schemes": list(run["schemes"]), "powers_dbm": run["sweep"]["secondary_budget_dbm"]}
    as_preset = all(each == Scenario.preset(name) for name, each in run["scenario"].items())
    return as_preset and all(given[name] == value for name, value in OWN_RUN.items())


def curve(
    gains: pd.DataFrame, x: str, scenario: str, scheme: str = "exact", metric: str = "objective"
) -> dict[float, Estimate]:
    """One scheme's gain over OMA at each value of ``x``, in rising order of those."""
    wanted = gains[["scenario", "scheme", "metric"]] == [scenario, scheme, metric]
    rows = gains[wanted.all(axis=1)].sort_values(x)
    return {row[x]: Estimate(row["gain"], row["low"], row["high"]) for _, row in rows.iterrows()}


def break_even_db(gain_by_residual: Mapping[float, float]) -> float:
    """The first residual at which the gain is gone, by a straight line between two in dB.

    It is −∞ if that is at or below the least residual above zero, and ∞ if it is beyond the last.
    """
    lead, lead_db = 0.0, -math.inf
    for residual, gain in sorted(gain_by_residual.items()):
        if math.isnan(gain):
            return math.nan
        here_db = 10 * math.log10(residual) if residual else -math.inf
        if gain <= 0:
            if lead_db == -math.inf:
                return -math.inf
            return lead_db + (here_db - lead_db) * lead / (lead - gain)
        lead, lead_db = gain, here_db
    return math.inf


def break_even(gains: Mapping[float, Estimate]) -> Estimate:
    """Where the mean gain reaches zero, and where the two edges of its band do."""
    return Estimate(*(break_even_db({r: g[i] for r, g in gains.items()}) for i in range(3)))


def break_even_text(gains: Mapping[float, Estimate]) -> str:
    tried_db = [10 * math.log10(residual) for residual in gains if residual]
    found = break_even(gains)
    if not tried_db or math.isnan(found.value):
        return "not measurable in this run"
    if 0 in gains and gains[0].value <= 0:
        return "no lead even with perfect SIC"
    beyond = {-math.inf: f"under {min(tried_db):z.0f}", math.inf: f"over {max(tried_db):z.0f}"}
    value, low, high = (beyond.get(db, f"{db:z.0f}").replace("-", "−") for db in found)
    return f"{value} dB" + ("" if math.isnan(found.low) or low == high else f" ({low} to {high})")


def show_break_even(gains: pd.DataFrame) -> None:
    table(
        [
            {"Scheme": LABELS[scheme]}
            | {
                name: break_even_text(curve(gains, "sic_residual", name, scheme))
                for name in gains["scenario"].unique()
            }
            for scheme in ("exact", "unaware")
        ],
        caption="The residual at which NOMA's lead in the objective is gone, as 10 log_{10} ε. It "
        "is read off the straight lines between the points, and the brackets off the band's edges."
        + words.too_few(gains["n_used"].min()),
    )


def cost_of_error(
    results: pd.DataFrame, scenario: str, scheme: str, error: float, unsolved: str
) -> Estimate:
    """The change in a scheme's objective from perfect knowledge of the channels to this error."""
    rows = results[(results["scenario"] == scenario) & (results["scheme"] == scheme)]
    return evidence.change(rows, "objective", "csi_error", 0, error, unsolved=unsolved)


def show_cost_of_errors(results: pd.DataFrame, unsolved: str) -> None:
    results = results.copy(deep=False)
    results.attrs = {}  # pandas would copy them at every step
    rows = [
        {"Scenario": name, "Error": error}
        | {
            LABELS[scheme]: cost_of_error(results, name, scheme, error, unsolved).text()
            for scheme in ("exact", "oma", "direct-only")
        }
        for name in results["scenario"].unique()
        for error in results["csi_error"].unique()
        if error
    ]
    if rows:
        table(
            rows,
            caption="The change in each scheme's delivered objective from perfect knowledge of the "
            "channels. In brackets is the paired 95% interval, given enough drops.",
        )


class Sharing(NamedTuple):
    """How the optima of some drops use the relay."""

    objective: float  # the mean
    n_shared: float  # subcarriers of a drop on which both users get a rate
    pu_signal_db: float  # on the median one of those, the PU's signal at the SU, over the noise


def sharing(problems: Iterable[Problem]) -> Sharing:
    """Over the problems that are feasible, of which there must be one."""
    objectives, snrs = [], []
    for problem in problems:
        solution = solve(problem)
        if solution.allocation is None or solution.objective is None:
            continue
        a, carried = solution.allocation, rates.subcarrier_rates(problem, solution.allocation)
        is_shared = np.minimum(carried.pu, carried.su) > _TRACE_OF_A_RATE
        snr = a.relay_pu_power_w * rates.gain_of(problem.channels.relay_su, a.su)
        snrs += snr[is_shared].tolist()
        objectives.append(solution.objective)
    median_db = 10 * math.log10(np.median(snrs)) if snrs else math.nan
    return Sharing(float(np.mean(objectives)), len(snrs) / len(objectives), median_db)


def show_statuses(studies: Iterable[pd.DataFrame]) -> None:
    """The unaware scheme claims no optimum, so it is left out."""
    rows = pd.concat(each[["scheme", "status", "gap", "message"]] for each in studies)
    figure_chapters.show_statuses(rows[rows["scheme"] != "unaware"])
