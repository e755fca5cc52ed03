"""The controls of a live study, as ipywidgets."""

import dataclasses
import html
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import ipywidgets

from ccrnoma import parameters
from ccrnoma.baselines import PAIRINGS
from ccrnoma.figures.output import inline_html
from ccrnoma.figures.theme import scheme_style
from ccrnoma.model.scenario import PRESETS, SETTINGS
from ccrnoma.study.points import names_of
from ccrnoma.study.summaries import THROUGHPUTS, UNSOLVED
from ccrnoma.widgets import inputs
from ccrnoma.widgets.choice import Choice
from ccrnoma.widgets.live import LiveFigure
from ccrnoma.widgets.settings import LEFT_OPEN, MORE, scenario_sliders, setting_slider, settings_at
from ccrnoma.widgets.slider import Slider

_DROPS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
_MOST_SLIDERS_FOR_A_KEY = 3
# Drops and five more sliders are in view: those of the sweep, a goal that is set, and then these.
_N_MAIN = 5
_MAIN = (
    *("normalized_distance", "direct_loss_db", "secondary_budget_w", "min_rate", "n_pus"),
    *("primary_budget_w", "n_sus", "pu_weight", "su_weight", "n_subcarriers"),
)


class StudyControls:
    """Inputs that start at a choice, and the choice that their values make."""

    def __init__(self, start: Choice) -> None:
        self.start = start
        sliders = study_sliders(start)
        self.inputs = dict(self._swept_inputs())
        self.inputs |= {slider.name: inputs.for_slider(slider) for slider in sliders}
        labels = {name: scheme_style(name).label for name in start.schemes}
        self.inputs["schemes"] = inputs.Ticks("Schemes", labels, start.ticked_schemes)
        if len(start.scenarios) > 1:
            names = {name: name for name in start.scenarios}
            title = "Presets" if names.keys() == PRESETS.keys() else "Scenarios"
            self.inputs["scenarios"] = inputs.Ticks(title, names, start.ticked_scenarios)
        self.folds = {slider.name: slider.fold for slider in sliders}
        unslid = ipywidgets.Text | inputs.Ticks
        self.folds |= {name: MORE for name, each in self.inputs.items() if isinstance(each, unslid)}
        self.start_values = {name: widget.value for name, widget in self.inputs.items()}

    def display(
        self,
        run: Callable[[Choice], Any],
        *,
        stop: Callable[[], None],
        save: Callable[[str], list[Path]],
        command: Callable[[], str] | None,
        n_panels: int,
        **more: Any,
    ) -> LiveFigure:
        """Show them with the figure that ``run`` draws. ``more`` goes to ``LiveFigure``."""
        figure = LiveFigure(
            lambda **values: run(self.choice(values)),
            self.inputs,
            idle=lambda values: self.choice(values).idle(),
            **more,
        )
        repeat, saved = ipywidgets.HTML(), ipywidgets.HTML()
        folder = inputs.text_box("Folder", "results")
        halt = figure.button("Stop", lambda: figure.refresh() if figure.is_stopped else stop())

        def follow() -> None:
            halt.description = "Resume" if figure.is_stopped else "Stop"
            halt.layout.visibility = None if figure.is_stopped or figure.is_running else "hidden"
            saved.value = repeat.value = ""
            if command is not None and figure.error is None:
                repeat.value = f"To repeat it from the shell:<pre>{html.escape(command())}</pre>"

        def keep() -> None:
            try:
                paths = save(folder.value)
                names = ", ".join(f"`{path.name}`" for path in paths)
                saved.value = inline_html(f"Wrote {names} to `{paths[0].parent.resolve()}`.")
            except (ValueError, OSError) as error:
                saved.value = inline_html(f"Not saved: {error}")

        figure.on_change = follow
        follow()
        keeping = inputs.grid([folder]), figure.button("Save", keep), saved, repeat
        running = ipywidgets.HBox([figure.button("Reset", self.reset), halt, figure.progress])
        controls = inputs.arranged(self.inputs, self.folds, running)
        figure.display(controls, inputs.folded("Keep the result", *keeping), n_panels=n_panels)
        return figure

    def reset(self) -> None:
        for name, value in self.start_values.items():
            self.inputs[name].value = value

    def choice(self, values: dict[str, Any]) -> Choice:
        start = self.start
        settings = {**start.settings, **{n: v for n, v in values.items() if n in SETTINGS}}
        options = dict(start.options)
        if values.get("pairing") != self.start_values.get("pairing"):
            pairing = {"pairing": values["pairing"]}
            options["random-pairing"] = {**options.get("random-pairing", {}), **pairing}
        return dataclasses.replace(
            start,
            ticked_scenarios=values.get("scenarios", start.ticked_scenarios),
            ticked_schemes=values["schemes"],
            settings=settings_at(settings),
            sweep={key: self._steps(key, values) for key in start.sweep},
            options=options,
            **{name: values[name] for name in ("n_drops", "unsolved", "throughput")},
        )

    def _swept_inputs(self) -> Iterator[tuple[str, ipywidgets.Widget]]:
        """The values of the axis are typed; those that make curves have a slider each."""
        for key, steps in self.start.sweep.items():
            name = names_of(key)[0]
            if not all(isinstance(step, int | float | str | None) for step in steps):
                continue  # one value for each user, or for each tied setting
            if has_a_slider_each(self.start, key):
                for index, step in enumerate(steps, 1):
                    slider = setting_slider(name, step)
                    slider.label += f" {index}"
                    yield f"{name} {index}", inputs.for_slider(slider)
            else:
                label = " = ".join(SETTINGS[each].title for each in names_of(key))
                typed = ", ".join(str(step).removesuffix(".0") for step in steps)
                yield f"{name} values", inputs.text_box(label, typed)

    def _steps(self, key: Any, values: dict[str, Any]) -> list[Any]:
        name = names_of(key)[0]
        if f"{name} values" in values:
            return parameters.list_of(parameters.setting)(name, values[f"{name} values"])
        slid = settings_at({n: at for n, at in values.items() if n.startswith(f"{name} ")})
        return list(dict.fromkeys(slid.values())) or self.start.sweep[key]


def study_sliders(start: Choice) -> list[Slider]:
    """The sliders for all that is not swept: those in view, and then those folded away."""
    settings = scenario_sliders(list(start.scenarios.values()), start.settings, but=start.swept)
    n_slid = sum(len(steps) for key, steps in start.sweep.items() if has_a_slider_each(start, key))
    offered = {slider.name for slider in settings}
    goal = [name for name in ("goal", "circuit_power_w") if "goal" in start.settings]
    main = [name for name in (*goal, *_MAIN) if name in offered][: max(_N_MAIN - n_slid, 0)]
    for slider in settings:
        slider.fold = "" if slider.name in main else slider.fold or MORE
    n_drops = sorted({*_DROPS, start.n_drops})
    drops = Slider("n_drops", "Drops", n_drops, value=start.n_drops, text="{:,}")
    readings = [
        Slider("unsolved", "Drops with no allocation", UNSOLVED, value=start.unsolved),
        Slider("throughput", "A user's rate", THROUGHPUTS, value=start.throughput),
    ]
    if start.schemes["random-pairing"] == "random-pairing":
        pairing = start.options.get("random-pairing", {}).get("pairing")
        readings.append(Slider("pairing", "Baseline 2's pairs", PAIRINGS, value=pairing))
    for slider in readings:
        slider.fold = LEFT_OPEN
    return sorted([*settings, drops, *readings], key=lambda slider: bool(slider.fold))


def has_a_slider_each(start: Choice, key: Any) -> bool:
    """Whether the values of this key of the sweep are slid. Otherwise they are typed."""
    name, *tied = names_of(key)
    few = len(start.sweep[key]) <= _MOST_SLIDERS_FOR_A_KEY and name != start.x
    return few and not tied and bool(SETTINGS[name].steps)
