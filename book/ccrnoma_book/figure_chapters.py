"""What the chapters on Figs. 3 and 4 share: parameters, tables, and the files that they write."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from ccrnoma import parameters
from ccrnoma.baselines import PAIRINGS
from ccrnoma.figures.export import save_figure
from ccrnoma.figures.output import building_book, prose, table
from ccrnoma.figures.theme import scheme_style
from ccrnoma.study import paired_gains, save_table, summarize
from ccrnoma.study.comparison import Comparison
from ccrnoma.study.running import MAX_SEED
from ccrnoma.study.schemes import BUILT_IN
from ccrnoma.study.store import writable_folder
from ccrnoma.study.summaries import THROUGHPUTS, UNSOLVED

_PRESET_NOTES = {
    "table-1": "is Table I as printed",
    "weak-direct": "adds 30 dB of loss to the direct links, our choice, so that relaying matters",
}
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


def describe(study: Comparison, settings: Mapping[str, Any], unsolved: str) -> None:
    """Say what was run."""
    presets = "; ".join(
        f"`{name}` {_PRESET_NOTES[name]}" for name in study.main["scenario"].unique()
    )
    changed = ", ".join(f"`{name} = {value}`" for name, value in settings.items())
    prose(
        f"This run made {len(study.table):,} solves. The preset {presets}. "
        + (f"On top of that, this run sets {changed}. " if settings else "")
        + f"Each point has the same {study.main['drop'].nunique()} drops, from seed "
        f"{study.main.attrs['study']['seed']}. {_UNSOLVED_NOTES[unsolved]}"
    )


def interval(row: Mapping[Any, Any], digits: int = 1, shift: float = 0.0) -> str:
    """A paired gain and its interval in per cent; ``shift=1`` makes it a share."""
    spec = f"{'' if shift else '+'}z.{digits}%"
    gain, low, high = (format(row[name] + shift, spec) for name in ("gain", "low", "high"))
    text = gain if pd.isna(row["low"]) else f"{gain} ({low[:-1]} to {high[:-1]})"
    return "undefined" if pd.isna(row["gain"]) else text.replace("-", "−")


def show_trends(changes: pd.DataFrame, paper: Mapping[str, str], *, caption: str) -> None:
    """The result of ``Comparison.change`` beside what the paper says of each metric."""
    if changes.empty:
        prose("This run has one value of that setting, so it shows no trend.")
        return
    rows = []
    for row in changes.to_dict("records"):
        floor = f", floor {row['min_rate']:g}" if "min_rate" in row else ""
        rows.append(
            {
                "Preset": row["scenario"] + floor,
                "Quantity": _QUANTITIES[row["metric"]],
                "The paper": paper[row["metric"]],
                "Here": f"{row['trend']}: {interval(row, 2 if abs(row['gain']) < 0.01 else 1)}",
            }
        )
    rule = "A change is clear if it exceeds 0.1% and its paired 95% interval excludes zero."
    table(rows, caption=f"{caption} {rule}")


def show_sample(study: Comparison, *, axis: str, **reading: Any) -> None:
    """How near each slow scheme comes to the reference, on the drops that both ran."""
    if study.sample.empty:
        prose("This run does not compare SCA with another scheme: add both to `schemes`.")
        return
    rows = []
    for scheme in study.sample["scheme"].unique()[1:]:
        gains = paired_gains(study.sample, scheme=scheme, metrics="objective", **reading)
        gains = gains[gains["baseline"] == study.reference].sort_values("gain")
        lowest = {row["scenario"]: row for row in gains.to_dict("records")[::-1]}
        shares = {
            name: interval(lowest[name], 3, shift=1) for name in study.sample["scenario"].unique()
        }
        rows.append({"Scheme": scheme_style(scheme).label} | shares)
    thinned = study.sample[study.main.attrs["study"]["swept"][-1]]
    table(
        rows,
        caption=f"Each scheme's mean objective as a share of that of `{study.reference}`, with its "
        "paired 95% interval (an approximation, which can pass 100%), at the point where the "
        "share is lowest. Both ran on the first "
        f"{study.sample['drop'].nunique()} drops at {axis} "
        f"{', '.join(f'{value:g}' for value in thinned.unique())}.",
    )


def show_statuses(study: Comparison) -> None:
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
        for scheme, part in study.table.groupby("scheme", sort=False)
    ]
    table(
        rows,
        formats={"Largest gap": ".1e"},
        caption="How every solve ended. A baseline's status is about its own problem. The gap "
        "is the most that a better allocation could add, relative to the objective.",
    )
    errors = study.table[study.table["status"] == "error"]
    if not errors.empty:
        table(errors.drop_duplicates("scheme")[["scheme", "message"]], caption="Errors raised.")


def save(
    study: Comparison, panels: Sequence[go.Figure], folder: Path | None, name: str, **reading: Any
) -> None:
    """Write the table, the means and the figure, if there is a folder."""
    if folder is None:
        if not building_book():
            prose("This run wrote no files, as `output_dir` is not set.")
        return
    paths = [
        save_table(study.table, folder / f"{name}.csv"),
        save_table(summarize(study.main, **reading), folder / f"{name}_summary.csv"),
        *(save_figure(panels, folder / f"{name}.{kind}") for kind in ("html", "pdf", "svg")),
    ]
    prose(f"This run wrote {', '.join(f'`{path.name}`' for path in paths)} to `output_dir`.")
