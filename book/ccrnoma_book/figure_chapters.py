"""What the chapters on Figs. 3 and 4 share: their parameters, and the tables under the figure."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ccrnoma import parameters
from ccrnoma.baselines import PAIRINGS
from ccrnoma.figures import prose, scheme_style, table
from ccrnoma.figures.comparison import FEW_DROPS, on_every_drop, percent, scenario_text
from ccrnoma.figures.output import building_book
from ccrnoma.scenario import SETTINGS, Scenario, fields_of
from ccrnoma.study import paired_gains
from ccrnoma.study.plan import MAX_SEED
from ccrnoma.study.schemes import BUILT_IN
from ccrnoma.study.store import writable_folder
from ccrnoma.study.summaries import THROUGHPUTS, UNSOLVED
from ccrnoma.widgets import LiveStudy

LEAST_CLEAR_CHANGE = 1e-3
WIDEST_TELLING_INTERVAL = 0.2
_UNSOLVED_NOTES = {
    "exclude-infeasible": "Drops proven infeasible are left out of the means; on any other drop, "
    "a scheme that finds no allocation scores zero.",
    "zero": "Every drop counts in the means, and one with no allocation scores zero.",
    "common": "Only the drops that all the schemes compared solve count in the means.",
}
_QUANTITIES = {
    "pu_rate": "PU rate",
    "su_rate": "SU rate",
    "rate_per_user": "Rate per user",
    "total_rate": "Total rate",
}


def _output_folder(name: str, value: Any) -> Path:
    """A kind for ``parameters.read``: fails before the study, not after it, if unwritable."""
    return writable_folder(name, parameters.path(name, value))


PARAMETERS: dict[str, parameters.Kind] = {
    "preset": parameters.list_of(parameters.preset),
    "n_drops": parameters.whole(1),
    "seed": parameters.whole(0, MAX_SEED),
    "schemes": parameters.list_of(parameters.one_of(BUILT_IN)),
    "sca_points": parameters.whole(1, 10_000),
    "sca_drops": parameters.whole(1),
    "pairing": parameters.one_of(PAIRINGS),
    "unsolved": parameters.one_of(UNSOLVED),
    "throughput": parameters.one_of(THROUGHPUTS),
    "n_jobs": parameters.optional(parameters.whole(-1024)),
    "store": parameters.optional(parameters.path),
    "output_dir": parameters.optional(_output_folder),
}


def study_keywords(
    notebook: str, values: Mapping[str, Any], settings: Mapping[str, Any], lists: Sequence[str]
) -> dict[str, Any]:
    """The keywords of ``LiveStudy`` that both chapters make alike from their parameters.

    ``lists`` names the parameter behind each key of the sweep, for the papermill command.
    """
    size = {"n_points": values["sca_points"], "n_drops": values["sca_drops"]}
    slow = ["sca", "sca-paper", *({"polyblock"} & set(values["schemes"]))]
    fixed = {name: values[name] for name in ("sca_points", "sca_drops")}
    return {
        **{name: values[name] for name in ("seed", "unsolved", "throughput", "store", "n_jobs")},
        "options": {"random-pairing": {"pairing": values["pairing"]}},
        "sample": dict.fromkeys(slow, size),
        "name": notebook,
        "command": lambda figure: papermill_command(notebook, figure, lists, fixed, settings),
    }


def papermill_command(
    notebook: str,
    figure: LiveStudy,
    lists: Sequence[str],
    fixed: Mapping[str, Any],
    in_the_cell: Mapping[str, Any],
) -> str:
    """It names every parameter that might differ in the saved notebook, which it cannot see."""
    run = figure.arguments
    given: dict[str, Any] = {"preset": list(run["scenario"]), "schemes": list(run["schemes"])}
    given |= {name: run[name] for name in ("n_drops", "seed")} | {**fixed, **figure.reading}
    given |= dict(zip(lists, run["sweep"].values(), strict=True))
    given |= run["options"].get("random-pairing", {})
    swept = [name for key in run["sweep"] for name in ([key] if isinstance(key, str) else key)]
    for name, declared in SETTINGS.items():
        own = [getattr(scenario, name) for scenario in run["scenario"].values()]
        if name in swept or name in fields_of(swept):
            continue
        if declared.stands_for:  # the watts say it all
            given |= {name: None} if name in in_the_cell else {}
        elif own != [getattr(Scenario.preset(preset), name) for preset in run["scenario"]]:
            given[name] = own[0]
        elif name in fields_of(in_the_cell):
            given[name] = own[0] if len(set(own)) == 1 else None
    words = ["papermill", f"notebooks/{notebook}.ipynb", "out.ipynb"]
    for name, value in (given | {"output_dir": "results"}).items():
        items = np.array(value, dtype=object).flat
        words += ["-p", name, ",".join(str(item).removesuffix(".0") for item in items)]
    return shlex.join(words)


def describe(results: pd.DataFrame, unsolved: str) -> None:
    """Say what was run, from the table alone."""
    study = results.attrs["study"]
    lines = []
    for name, values in study["scenarios"].items():
        loss_db = values["direct_loss_db"]
        links = f"{loss_db:g} dB weaker than in Table I" if loss_db else "as in Table I"
        lines.append(
            f"- {scenario_text(results, name)}. The direct links are "
            f"{'blocked' if values['direct_blocked'] else links}."
        )
    n_drops = study["n_drops"]
    prose(
        f"This run made {len(results):,} solves, with the same "
        f"{'drop' if n_drops == 1 else f'{n_drops:,} drops'} from seed {study['seed']} at every "
        f"point. {_UNSOLVED_NOTES[unsolved]}\n\n" + "\n".join(lines)
    )


def change(
    results: pd.DataFrame, *settings: str, metrics: Sequence[str], **reading: Any
) -> pd.DataFrame:
    """The reference's paired gain from the least to the greatest value of some tied settings.

    Empty if they take one value. The reference's ``trend`` is put in words.
    """
    rows = results[results["scheme"] == on_every_drop(results)[1]]
    values = rows[settings[0]]
    if values.nunique() < 2:
        return pd.DataFrame()
    ends = values.map({values.min(): "least", values.max(): "greatest"})
    others = [n for n in ("scenario", *results.attrs["study"]["swept"]) if n not in settings]
    ends_only = rows.assign(scheme=ends)[ends.notna()]
    gains = paired_gains(ends_only, scheme="greatest", metrics=metrics, by=others, **reading)
    return gains.assign(trend=[_trend(row) for row in gains.to_dict("records")])


def _trend(row: Mapping[Any, Any]) -> str:
    if row["n_used"] < FEW_DROPS:
        return "cannot tell"
    if pd.isna(row["gain"]):
        return "rises from zero" if row["difference_low"] > 0 else "no clear change from zero"
    if row["low"] * row["high"] > 0 and abs(row["gain"]) > LEAST_CLEAR_CHANGE:
        return "rises" if row["gain"] > 0 else "falls"
    is_narrow = row["high"] - row["low"] < WIDEST_TELLING_INTERVAL
    return "no clear change" if is_narrow else "cannot tell"


def interval(row: Mapping[Any, Any], digits: int = 1, shift: float = 0.0) -> str:
    """A paired gain and its interval in per cent; ``shift=1`` makes it a share."""
    if not row["n_used"]:
        return "no drop to compare"
    if pd.isna(row["gain"]):
        return "undefined, over a rate of zero"
    gain, low, high = (percent(row[name] + shift, digits) for name in ("gain", "low", "high"))
    text = f"{gain} ({low[:-1]} to {high[:-1]})"
    if row["n_used"] < FEW_DROPS:
        text = f"{gain} on only {row['n_used']} drop{'' if row['n_used'] == 1 else 's'}"
    return text.replace("+", "") if shift else text


def show_trends(changes: pd.DataFrame, paper: Mapping[str, str], *, caption: str) -> None:
    """The result of ``change`` beside what the paper says of each metric."""
    if changes.empty:
        prose("This run has one value of that setting, so it shows no trend.")
        return
    rows = []
    for row in changes.to_dict("records"):
        floor = f", floor {row['min_rate']:g}" if "min_rate" in row else ""
        size = interval(row, 2 if abs(row["gain"]) < 0.01 else 1)
        rows.append(
            {
                "Scenario": row["scenario"] + floor,
                "Quantity": _QUANTITIES[row["metric"]],
                "The paper": paper[row["metric"]],
                "Here": row["trend"] if "zero" in row["trend"] else f"{row['trend']}: {size}",
                "Drops": row["n_used"],
            }
        )
    rule = (
        f"A change is clear if it exceeds {LEAST_CLEAR_CHANGE:.1%}, its paired 95% interval "
        f"excludes zero, and at least {FEW_DROPS} drops count at both ends. With fewer, or an "
        f"interval around zero that is over {WIDEST_TELLING_INTERVAL:.0%} wide, we cannot tell."
    )
    table(rows, caption=f"{caption} {rule}")


def show_sample(results: pd.DataFrame, *, axis: str, **reading: Any) -> None:
    """How near each sampled scheme comes to the reference, on the drops that both ran."""
    study, rows = results.attrs["study"], []
    slow = results["scheme"].isin(study.get("sample", ()))
    if slow.all() or not slow.any():
        prose("This run does not compare SCA with a quick scheme: choose both among the schemes.")
        return
    reference = on_every_drop(results[~slow])[1]
    for scheme in results.loc[slow, "scheme"].unique():
        pair = results[results["scheme"].isin([reference, scheme])]
        gains = paired_gains(pair, scheme=scheme, metrics="objective", **reading)
        lowest = gains.sort_values("gain").drop_duplicates("scenario").set_index("scenario")
        shares = {name: interval(dict(lowest.loc[name]), 3, shift=1) for name in study["scenarios"]}
        rows.append({"Scheme": scheme_style(scheme).label} | shares)
    places = ", ".join(f"{value:g}" for value in results.loc[slow, study["swept"][-1]].unique())
    table(
        rows,
        caption=f"Each scheme's mean objective as a share of that of `{reference}`, at the point "
        "where the share is lowest. An interval is paired and approximate, so it can pass 100%. "
        f"The sample is the first {results.loc[slow, 'drop'].nunique()} of the drops, at {axis} "
        f"{places}.",
    )


def show_statuses(results: pd.DataFrame) -> None:
    """Account for every solve."""
    rows = [
        {"Scheme": scheme_style(str(scheme)).label}
        | {
            title: int(part["status"].isin(statuses).sum())
            for title, statuses in {
                "Proven optimal": ["optimal"],
                "Feasible, unproven": ["feasible"],
                "Proven infeasible": ["infeasible"],
                "No answer": ["unknown", "error"],
            }.items()
        }
        | {"Largest gap": part["gap"].max()}
        for scheme, part in results.groupby("scheme", sort=False)
    ]
    table(
        rows,
        formats={"Largest gap": ".1e"},
        caption="How every solve ended. A baseline's status is about its own problem. The gap "
        "is the most that a better allocation could add, relative to the objective.",
    )
    errors = results[results["status"] == "error"]
    if not errors.empty:
        table(errors.drop_duplicates("scheme")[["scheme", "message"]], caption="Errors raised.")


def save(figure: LiveStudy, folder: Path | None) -> None:
    """Write the table, the means and the figure, if there is a folder."""
    if folder is not None:
        names = ", ".join(f"`{path.name}`" for path in figure.save(folder))
        prose(f"This run wrote {names} to this folder:\n\n    {folder.resolve()}")
    elif not building_book():
        prose("This run wrote no files, as `output_dir` is not set.")
