"""A study whose figure follows its controls, and whose result can be kept."""

import os
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ccrnoma.figures import output
from ccrnoma.figures.comparison import by_scenario, comparison_view, on_every_drop
from ccrnoma.figures.export import save_figure
from ccrnoma.figures.sweeps import distribution_figure, setting_text
from ccrnoma.figures.theme import scheme_style
from ccrnoma.model import checks
from ccrnoma.model.checks import Bools
from ccrnoma.model.scenario import Scenario
from ccrnoma.study import save_table, summarize, workers
from ccrnoma.study.columns import KINDS, NUMBER_COLUMNS, checked_kinds
from ccrnoma.study.metrics import NAMES, Metrics
from ccrnoma.study.plan import TAKEN_NAMES, Study
from ccrnoma.study.running import completed
from ccrnoma.study.schemes import DEFAULT_SCHEMES
from ccrnoma.study.store import writable_folder
from ccrnoma.study.summaries import RATES, THROUGHPUTS, UNSOLVED
from ccrnoma.widgets.choice import Choice, Recorded
from ccrnoma.widgets.controls import has_reader

if TYPE_CHECKING:
    from ccrnoma.widgets.live import LiveFigure

_ROUND_S = 0.6  # the work between two redraws
_BY_SCHEME = ("schemes", "options", "sample")


class LiveStudy:
    """Show a study as a figure with controls, which restart it on every move.

    In JupyterLab the curves appear at once and sharpen as drops arrive. The controls are off
    while a cell runs, and Interrupt stops the study as Stop does. Anywhere else, as under
    papermill, the whole study runs and its figure is shown with no controls.

    Args:
        scenario: The name of a preset, a list of them, a ``Scenario``, or a dict of named ones.
        sweep: As in ``run_study``. Its last key is the horizontal axis.
        metrics: A panel for each: columns of the table and built-in metrics of ``run_study``, or
            a dict from names to functions that make a column of your own from the table.
        solution_metrics: More panels: a dict from names to functions of a ``Solution``.
        distributions: More panels, each a ``distribution_figure`` of this metric at the middle
            value on the axis.
        x: Another horizontal axis: a swept setting, or a dict from one name to a function that
            makes the column from the table.
        channels: As in ``run_study``.
        schemes: As in ``run_study``, your own functions too. Other built-in ones can be ticked.
        settings: ``Scenario`` settings that change every scenario.
        n_drops: Drops at each point.
        seed: As in ``run_study``, like ``options``, ``store`` and ``version``.
        sample: As in ``run_study``; these schemes fill in last. By default SCA and polyblock run
            on 16 drops at 3 points.
        recorded: A function from a scenario, the name of SCA or polyblock, and ``seed`` to the rows
            of its first drops, as dicts, or to none. Where it has every drop of the figure, the
            scheme is not solved, and is a full curve. Your function answers for its rows.
        unsolved: As in ``summarize``, like ``throughput`` and ``kinds``.
        arrows_at: Where on the axis to mark the gains over the paper's baselines.
        n_jobs: Worker processes. By default all cores, but none beside the kernel while there are
            controls, since a move would have to wait for them to start.
        name: What the saved files are called.
        command: Writes the shell command that repeats the current setting, shown beside Save.
        caption: What to see in the figure.
        alt: What it looks like, for a reader who cannot see it.
    """

    def __init__(
        self,
        scenario: str | Sequence[str] | Scenario | Mapping[str, Scenario] = "table-1",
        *,
        sweep: Mapping[Any, Iterable[Any]],
        metrics: Sequence[str] | Mapping[str, Callable[[pd.DataFrame], Any] | None] = (
            "pu_rate",
            "su_rate",
        ),
        solution_metrics: Mapping[str, Callable[..., Any]] | None = None,
        distributions: Sequence[str] = (),
        x: str | Mapping[str, Callable[[pd.DataFrame], Any]] | None = None,
        channels: Callable[..., Any] | None = None,
        schemes: Any = DEFAULT_SCHEMES,
        settings: Mapping[str, Any] | None = None,
        n_drops: int = 100,
        seed: int = 0,
        options: Mapping[str, Mapping[str, Any]] | None = None,
        sample: Mapping[str, Mapping[str, int]] | None = None,
        recorded: Recorded | None = None,
        unsolved: str = "zero",
        throughput: str = "sum",
        kinds: Mapping[str, str] | None = None,
        arrows_at: float | None = None,
        store: str | os.PathLike[str] | None = None,
        version: str | int | None = None,
        n_jobs: int | None = None,
        name: str = "study",
        command: Callable[["LiveStudy"], str] | None = None,
        caption: str = "Each scheme's mean. A band is the 95% interval of its paired difference "
        "from the thick curve.",
        alt: str = "A plot for each metric, with a curve for each scheme.",
    ) -> None:
        self.choice = Choice.of(
            scenario,
            schemes,
            sweep,
            settings=settings,
            n_drops=checks.integer("n_drops", n_drops, 1),
            seed=seed,
            options=options,
            sample=sample,
            recorded=recorded,
            unsolved=checks.choice("unsolved", unsolved, UNSOLVED),
            throughput=checks.choice("throughput", throughput, THROUGHPUTS),
        )
        if not isinstance(name, str) or not name or Path(name).name != name:
            raise ValueError(f"name must be a file's name with no folder, not {name!r}")
        if arrows_at is not None:
            checks.number("arrows_at", arrows_at, -np.inf)
        self.arrows_at, self.name = arrows_at, name
        own = Metrics.of(solution_metrics or {}, TAKEN_NAMES).own
        self.metrics = _columns("metric", metrics or (), [*NUMBER_COLUMNS, *NAMES, *own], own)
        self.metrics |= dict.fromkeys(own)
        x = self.choice.x if x is None else x
        self._axis = _columns("x", x, self.choice.swept, self.metrics)
        if not self.metrics or len(self._axis) != 1:
            raise ValueError("metrics must name at least one column, and x exactly one")
        self.distributions = [distributions] if isinstance(distributions, str) else [*distributions]
        checks.known("distribution", self.distributions, [*NUMBER_COLUMNS, *NAMES, *self.metrics])
        self._kinds = checked_kinds(kinds, [n for n in self.metrics if n not in (*KINDS, *NAMES)])
        named = [n for n in (*self.metrics, *self.distributions) if not self.metrics.get(n)]
        measured = {n: None for n in named if n in NAMES} | {n: own[n].function for n in own}
        asked = {"metrics": measured, "channels": channels, "version": version}
        self._extras = {what: given for what, given in asked.items() if given not in (None, {})}
        if recorded is not None and (self._extras or not callable(recorded)):
            raise ValueError("recorded must be a function, with no channels or measured metrics")
        self._store = None if store is None else writable_folder("store", store)
        self._workers = 1 if n_jobs is None else workers.worker_count(n_jobs)
        self._figure: LiveFigure | None = None
        self._table = pd.DataFrame()
        if has_reader():
            from ccrnoma.widgets.study_controls import StudyControls

            self._study = Study(**self.arguments)  # bad arguments are an error of this cell
            self._figure = StudyControls(self.choice).display(
                self._run,
                stop=self.stop,
                save=self._save_anew,
                command=None if command is None else lambda: command(self),
                n_panels=len(self.choice.scenarios) * (len(self.metrics) + len(self.distributions)),
                stopped=self._stopped,
                caption=caption,
                alt=alt,
            )
        else:
            self._keep(completed(self._planned(), workers.worker_count(n_jobs)))
            output.show(self._view(), caption=caption, alt=alt)

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords with which ``run_study`` repeats ``table``, also after Stop."""
        run: dict[str, Any] = self.choice.arguments() | self._extras
        if self._figure is None or not self._figure.is_stopped or not (drawn := self._drawn()):
            return run
        run |= {part: {n: run[part][n] for n in drawn if n in run[part]} for part in _BY_SCHEME}
        run["sample"] = {n: {**size, "n_drops": drawn[n]} for n, size in run["sample"].items()}
        return run | {"n_drops": max(drawn.values())}

    @property
    def reading(self) -> dict[str, Any]:
        """The current keywords of ``summarize`` and ``paired_gains``, such as ``unsolved``."""
        reading = {"unsolved": self.choice.unsolved, "throughput": self.choice.throughput}
        return reading | {"kinds": self._kinds} if self._kinds else reading

    @property
    def table(self) -> pd.DataFrame:
        """The table of ``run_study`` for the current setting, with any columns of your own.

        Drops still to come are computed first. After Stop, it has the drops that were drawn.
        """
        return self._table_when(lambda: False)

    @property
    def quick_table(self) -> pd.DataFrame:
        """As ``table``, but it does not wait for the schemes that run on a sample."""
        run = self.arguments
        quick = [label for label in run["schemes"] if label not in run["sample"]]
        return self._table_when(
            lambda: bool(quick) and self._drawn().get(quick[0]) == run["n_drops"]
        )

    async def finished(self) -> pd.DataFrame:
        """``await figure.finished()`` is ``figure.table``."""
        return self.table

    def stop(self) -> None:
        """End the run, as the Stop button does."""
        if self._figure is not None:
            self._figure.run(until=lambda: not self._table.empty)  # so that there is a curve
            self._figure.stop()

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write ``table`` and its means as CSV, and the figure as HTML, PDF and SVG."""
        target, table = writable_folder("folder", folder), self.table
        metrics = list(dict.fromkeys([*RATES, *self.metrics]))
        summary = summarize(on_every_drop(table)[0], metrics=metrics, **self.reading)
        view = self._view()
        return [
            save_table(table, target / f"{self.name}.csv"),
            save_table(summary, target / f"{self.name}_summary.csv"),
            *(save_figure(view, target / f"{self.name}.{kind}") for kind in ("html", "pdf", "svg")),
        ]

    def __repr__(self) -> str:
        return f"<LiveStudy of {', '.join(self.metrics)} against {next(iter(self._axis))}>"

    def _table_when(self, is_enough: Callable[[], bool]) -> pd.DataFrame:
        if self._figure is not None:
            self._figure.run(until=is_enough)
            if self._figure.error is not None:
                raise self._figure.error
            if self._table.empty:
                raise ValueError("the study was stopped before its first drop: press Resume")
        return self._table.copy()

    def _run(self, choice: Choice) -> Iterator[tuple[float, Any]]:
        self.choice, self._table = choice, pd.DataFrame()
        return self._steps()

    def _planned(self, earlier: Study | None = None) -> Study:
        study = Study(**self.arguments, store=self._store)
        if earlier is not None:
            study.adopt(earlier)
        for label, by_point in self.choice.recorded_rows.items():
            s = self.choice.ticked_schemes.index(label)
            for p, d in np.ndindex(study.done.shape[:2]):
                study.results.fill((p, d, s), by_point[p][d])
        return study

    def _steps(self) -> Iterator[tuple[float, Any]]:
        self._study = study = self._planned(self._study)
        for index, cells in enumerate(_rounds(study)):
            for _ in study.compute(cells, self._workers if index else 1):
                yield 0, None
            self._keep(study.table(cells))
            yield cells.sum() / study.wanted.sum(), self._view(*self._progress())

    def _stopped(self) -> Any:
        if self._table.empty:
            return "Stopped before the first drop."
        return self._view("Stopped at", *self._progress())

    def _drawn(self) -> dict[str, int]:
        """How many drops each scheme has in the figure."""
        if self._table.empty:
            return {}
        last = self._table["drop"].groupby(self._table["scheme"], sort=False).max()
        return {str(label): int(drop) + 1 for label, drop in last.items()}

    def _progress(self) -> Iterator[str]:
        study, drawn = self._study, self._drawn()
        wanted = study.wanted.any(axis=0).sum(axis=0).tolist()
        for is_sampled, text in ((False, "drops."), (True, "drops of the sample.")):
            counts = [
                (drawn.get(scheme.label, 0), n_drops)
                for scheme, n_drops in zip(study.schemes, wanted, strict=True)
                if (scheme.label in study.sample) == is_sampled
            ]
            if counts:
                yield "{} of {} {}".format(*np.max(counts, axis=0), text)
        yield from study.failures(self._table)

    def _keep(self, table: pd.DataFrame) -> None:
        made = {name: make for name, make in (self._axis | self.metrics).items() if make}
        self._table = table.assign(**made)

    def _view(self, *notes: str) -> list[Any]:
        twins = [
            f"With these settings `{name}` is the same experiment as `{first}`, and runs once."
            for name, first in self.choice.twins.items()
            if name != first
        ]
        view = comparison_view(
            self._table,
            x=next(iter(self._axis)),
            metrics=list(self.metrics),
            arrows_at=self.arrows_at,
            **self.reading,
        )
        if names := [scheme_style(label).label for label in self.choice.recorded_rows]:
            notes += (f"From a record of the same drops: {'; '.join(names)}.",)
        return [*notes, *twins, *view, *self._distribution_panels()]

    def _distribution_panels(self) -> Iterator[Any]:
        if not self.distributions:
            return
        table, x = on_every_drop(self._table)[0], self.choice.x
        steps = table[x].drop_duplicates().tolist()
        middle = steps[len(steps) // 2]
        for name, rows in by_scenario(table[table[x].isin([middle])]).items():
            title = ": ".join(filter(None, [name, setting_text(x, middle)]))
            for metric in self.distributions:
                yield distribution_figure(rows, metric=metric, title=title, **self.reading)

    def _save_anew(self, folder: str) -> list[Path]:
        """For the button: what is drawn now, and never over an earlier result."""
        self.stop()  # so that the figure and its command stay those of the files
        if self._table.empty or (self._figure is not None and self._figure.error is not None):
            raise ValueError("there is no result for this setting")
        target, copy = writable_folder("folder", folder), 1
        first = target.resolve()
        while (target / f"{self.name}.csv").exists():
            target = first / f"{self.name}-{(copy := copy + 1)}"
        return self.save(target)


def _rounds(study: Study) -> Iterator[Bools]:
    """Ever more cells: the quick schemes first, then the sampled."""
    is_sampled = np.array([scheme.label in study.sample for scheme in study.schemes])
    cells = np.zeros_like(study.wanted)
    for schemes in (~is_sampled, is_sampled):
        wanted = study.wanted & schemes
        n_drops, reached, length = int(wanted.any(axis=(0, 2)).sum()), 0, 1
        lacking = (wanted & ~study.done).any(axis=(0, 2))
        at_hand = int(lacking.argmax()) if lacking.any() else n_drops
        while reached < n_drops:
            reached, started_s = min(max(reached + length, at_hand), n_drops), time.monotonic()
            yield (cells := cells | (wanted & (np.arange(study.n_drops) < reached)[:, None]))
            speed_up = _ROUND_S / (time.monotonic() - started_s + 1e-9)
            length = max(1, round(length * min(speed_up, 2)))


def _columns(what: str, given: Any, ours: list[str], taken: Collection[str]) -> dict[str, Any]:
    """By name, the function that makes each column from the table, or None for one of ``ours``."""
    if not isinstance(given, Mapping):
        is_list = np.iterable(given) and not isinstance(given, str)
        given = dict.fromkeys(given if is_list else [given])
    for name, make in given.items():
        if make is None:
            checks.choice(what, name, ours)
        elif not callable(make) or not isinstance(name, str) or name in (*TAKEN_NAMES, *taken):
            raise ValueError(
                f"{what} {name!r} must be a function of the table, under a name that is not "
                "yet a column's; or None, for one of the table's own columns"
            )
    return dict(given)
