"""What the chapters on Figs. 3 and 4 share: their parameters, and the tables under the figure."""

import dataclasses
import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ccrnoma import parameters
from ccrnoma.baselines import PAIRINGS
from ccrnoma.figures import prose, scheme_style, table
from ccrnoma.figures.comparison import on_every_drop, scenario_text
from ccrnoma.figures.output import building_book
from ccrnoma.model.scenario import SETTINGS, Scenario, fields_of
from ccrnoma.study import run_study
from ccrnoma.study.plan import MAX_SEED
from ccrnoma.study.schemes import BUILT_IN
from ccrnoma.study.store import writable_folder
from ccrnoma.study.summaries import THROUGHPUTS, UNSOLVED
from ccrnoma.widgets import LiveStudy
from ccrnoma_book import words
from ccrnoma_book.claims import evidence, paper, rule, sca_record, scorecard, views

RECORD_CAPTION = (
    "At the book's own setting, SCA's curves come from a record of the same drops, and each build "
    "solves a sample of it again."
)
_UNSOLVED_NOTES = {
    "zero": "Every drop counts in the means, and one that a scheme does not serve delivers zero.",
    "exclude-infeasible": "Infeasible drops that no scheme serves are left out of the means; any "
    "other drop that a scheme does not serve delivers zero.",
    "common": "Only the drops that all the schemes compared serve count in the means.",
}
_TRENDS = {  # by metric and setting: the paper's claim, and its direction
    ("pu_rate", "normalized_distance"): ("The PUs' rate falls", scorecard.FALLS),
    ("su_rate", "normalized_distance"): ("The SUs' rate rises", scorecard.RISES),
    ("rate_per_user", "n_pus"): ("The rate per user rises", scorecard.RISES),
    ("total_rate", "n_pus"): ("The total rate rises (not the paper's claim)", scorecard.RISES),
    ("rate_per_user", "min_rate"): ("The rate per user falls", scorecard.FALLS),
}
_SLOW = (*sca_record.VARIANTS, "polyblock")
_SAMPLE_POINTS = 3
_SAMPLE_DROPS = {"fig3_distance": 16, "fig4_users": 12}
_OWN_RUNS: dict[str, dict[str, Any]] = {  # each chapter's default parameters
    "fig3": {
        "sweep": {"normalized_distance": paper.DISTANCES},
        "schemes": {"exact", "sca", "sca-paper", "no-sic", "random-pairing", "direct-only"},
        "settings": {},
    },
    "fig4": {
        "sweep": {"min_rate": paper.FIG4_FLOORS, "n_pus": paper.USER_COUNTS},
        "schemes": {"exact", "sca", "sca-paper", "no-sic", "random-pairing"},
        "settings": {"normalized_distance": paper.FIG4_DISTANCE, "n_pus": 1, "n_sus": 1},
    },
}


def _output_folder(name: str, value: Any) -> Path:
    """A kind for ``parameters.read``: fails before the study, not after it, if unwritable."""
    return writable_folder(name, parameters.path(name, value))


PARAMETERS: dict[str, parameters.Kind] = {
    "preset": parameters.list_of(parameters.preset),
    "n_drops": parameters.whole(1),
    "seed": parameters.whole(0, MAX_SEED),
    "schemes": parameters.list_of(parameters.one_of(BUILT_IN)),
    "sca_points": parameters.optional(parameters.whole(1, 10_000)),
    "sca_drops": parameters.optional(parameters.whole(1)),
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
    size = {
        "n_points": values["sca_points"] or _SAMPLE_POINTS,
        "n_drops": values["sca_drops"] or _SAMPLE_DROPS[notebook],
    }
    slow = [*sca_record.VARIANTS, *({"polyblock"} & set(values["schemes"]))]
    fixed = {name: values[name] for name in ("sca_points", "sca_drops")}
    return {
        **{name: values[name] for name in ("seed", "unsolved", "throughput", "store", "n_jobs")},
        "options": {"random-pairing": {"pairing": values["pairing"]}},
        "sample": dict.fromkeys(slow, size),
        "recorded": None if any(fixed.values()) else sca_record.rows,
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
    if run["sample"] and "sca_drops" in fixed:  # fewer after Stop
        given["sca_drops"] = max(size["n_drops"] for size in run["sample"].values())
    given |= dict(zip(lists, run["sweep"].values(), strict=True))
    given |= run["options"].get("random-pairing", {})
    swept = [name for key in run["sweep"] for name in ([key] if isinstance(key, str) else key)]
    for name, declared in SETTINGS.items():
        own = [getattr(scenario, name) for scenario in run["scenario"].values()]
        if declared.stands_for or name in fields_of(swept):
            continue
        if own != [getattr(Scenario.preset(preset), name) for preset in run["scenario"]]:
            given[name] = own[0]
        elif name in in_the_cell:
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
    n_recorded = (results["message"] == sca_record.MESSAGE).sum()
    recorded = f" and took {n_recorded:,} more from SCA's record" if n_recorded else ""
    prose(
        f"This run made {len(results) - n_recorded:,} solves{recorded}, with the same "
        f"{'drop' if n_drops == 1 else f'{n_drops:,} drops'} from seed {study['seed']} at every "
        f"point. {_UNSOLVED_NOTES[unsolved]}\n\n" + "\n".join(lines)
    )


def is_own_run(part: str, results: pd.DataFrame, unsolved: str) -> bool:
    """Whether this is the chapter's run at its default parameters, which is the scorecard's too."""
    study, own = results.attrs["study"], _OWN_RUNS[part]
    scenarios = {name: Scenario.preset(name, **own["settings"]) for name in paper.PRESETS}
    return (
        study["scenarios"] == {name: dataclasses.asdict(s) for name, s in scenarios.items()}
        and (study["n_drops"], study["seed"]) == (paper.N_DROPS, 0)
        and set(study["schemes"]) == own["schemes"]
        and study["schemes"]["random-pairing"].get("pairing") == "admissible"
        and all(set(results[name]) == set(values) for name, values in own["sweep"].items())
        and unsolved == "zero"
    )


def show_trends(
    rows: pd.DataFrame, setting: str, metrics: Sequence[str], *, unsolved: str, caption: str
) -> dict[tuple[str, str], list[rule.Check]]:
    """Judge one scheme's rows by the scorecard's rule. The checks are by metric and scenario."""
    if rows[setting].nunique() < 2:
        prose("This run has one value of that setting, so it shows no trend.")
        return {}
    rows = rows.copy(deep=False)
    rows.attrs = {}  # pandas would copy them at every step
    shown = []
    checks: dict[tuple[str, str], list[rule.Check]] = {}
    for metric in metrics:
        text, direction = _TRENDS[metric, setting]
        by_scenario = {
            str(name): list(scorecard.trend(part, metric, setting, direction, unsolved=unsolved))
            for name, part in rows.groupby("scenario", sort=False)
        }
        shown.append(views.Row(text, "", by_scenario))
        checks |= {(metric, name): found for name, found in by_scenario.items()}
    views.verdict_table(
        shown,
        caption=f"{caption} The rule is the scorecard's: the mean must move by {rule.VISIBLE:.0%} "
        f"or more from end to end, and no step may go back by over {rule.VISIBLE:.0%}. A verdict "
        f"needs the whole 95% interval, in brackets, on one side of that limit, and at least "
        f"{words.ENOUGH_DROPS} drops.",
    )
    return checks


def verdicts(checks: Mapping[tuple[str, str], list[rule.Check]], scenario: str) -> list[str]:
    """One scenario's verdicts from ``show_trends``, in the order of its metrics."""
    return [rule.deciding(found).verdict for (_, name), found in checks.items() if name == scenario]


def gain_text(
    rows: pd.DataFrame, metric: str, baseline: str, reference: str, *, unsolved: str
) -> str:
    """The reference's gain over a baseline in the rows of one point, as the scorecard writes it."""
    return evidence.change(rows, metric, "scheme", baseline, reference, unsolved=unsolved).text()


def show_sample(part: str, results: pd.DataFrame, *, unsolved: str) -> None:
    """How near each slow scheme comes to the reference's curves, with direct only to compare."""
    study, axis = results.attrs["study"], "normalized_distance" if part == "fig3" else "n_pus"
    ticked, is_slow = [s for s in study["schemes"] if s in _SLOW], results["scheme"].isin(_SLOW)
    if is_slow.all() or not ticked:
        prose("This run does not compare SCA with a quick scheme: choose both among the schemes.")
        return
    if not is_slow.any():
        prose("SCA fills in last. Once the figure has it, run the cells below the figure again.")
        return
    reference, note = on_every_drop(results[~is_slow])[1], ""
    sample = _sampled_drops(results, is_slow, [axis, "scenario", "seed"])
    if not study.get("sample"):  # the figure above has every point
        steps = sorted(sample[axis].unique())
        sample = sample[sample[axis].isin([*evidence.ends(steps), steps[len(steps) // 2]])]
    if part == "fig4":
        sample = sample[sample["min_rate"] == (floor := results["min_rate"].max())]
        note = f" The floor is {floor:g}."
    if "direct-only" not in study["schemes"]:
        sample = pd.concat([sample, *_direct_only(sample, study)])
    present = sample["scheme"].unique().tolist()
    schemes = [s for s in (*ticked, "direct-only") if s in present and s != reference]
    metrics = {m: c[0].upper() + c[1:] for m, c in paper.CURVES.items()}
    metrics = {m: title for m, title in metrics.items() if (m in paper.USERS) == (part == "fig3")}
    place = "Distance" if part == "fig3" else "K"
    table(
        [
            {"Scenario": name, place: point} | row
            for (name, point), rows in sample.groupby(["scenario", axis])
            for row in views.share_rows(rows, metrics, schemes, reference, unsolved=unsolved)
        ],
        caption=f"Each scheme's mean as a share of that of `{reference}`, on the same "
        f"{words.counted(sample['seed'].nunique(), 'drop')}, with its 95% interval where there are "
        f"enough.{note}",
    )


def _sampled_drops(results: pd.DataFrame, slow: pd.Series, keys: list[str]) -> pd.DataFrame:
    """Every scheme's rows on the drops that a slow scheme ran."""
    rows = results.copy(deep=False)
    rows.attrs = {}  # pandas would copy them at every step
    return rows.merge(rows.loc[slow, keys].drop_duplicates())


def _direct_only(sample: pd.DataFrame, study: Mapping[str, Any]) -> Iterator[pd.DataFrame]:
    """Its rows on the drops of this sample."""
    for (name, *point), rows in sample.groupby(["scenario", *study["swept"]]):
        settings: dict[str, Any] = dict(zip(study["swept"], point, strict=True))
        scenario = Scenario(**study["scenarios"][name] | settings)
        how: dict[str, Any] = {"seed": study["seed"], "n_jobs": 1, "progress": False}
        found = run_study(scenario, schemes=["direct-only"], n_drops=rows["drop"].nunique(), **how)
        found.attrs = {}
        infeasible = found["drop"].isin(rows.loc[rows["drop_infeasible"], "drop"])
        yield found.assign(scenario=str(name), drop_infeasible=infeasible, **settings)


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
