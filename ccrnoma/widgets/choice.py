"""What the controls of a live study offer, and what they are set to."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

from ccrnoma.model import checks
from ccrnoma.model.declarations import in_watts
from ccrnoma.model.scenario import PRESETS, SETTINGS, Scenario, fields_of
from ccrnoma.study import idle, points
from ccrnoma.study.schemes import BUILT_IN, Row, labelled

_SLOW = ("sca", "sca-paper", "polyblock")
_SLOW_SAMPLE = {"n_points": 3, "n_drops": 16}
_MAX_POLYBLOCK_SUBCARRIERS = 4

Recorded = Callable[[Scenario, str, int], Sequence[Row]]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Choice:
    """``scenarios`` and ``schemes`` are all that can be ticked, by name."""

    scenarios: Mapping[str, Scenario]
    schemes: Mapping[str, Any]
    ticked_scenarios: tuple[str, ...]
    ticked_schemes: tuple[str, ...]
    settings: Mapping[str, Any]
    sweep: Mapping[Any, list[Any]]
    n_drops: int
    seed: int
    options: Mapping[str, Any]
    sample: Mapping[str, Any]
    recorded: Recorded | None
    unsolved: str
    throughput: str

    def __post_init__(self) -> None:
        for what, ticked in (("scenario", self.ticked_scenarios), ("scheme", self.ticked_schemes)):
            if not ticked:
                raise ValueError(f"choose at least one {what}")
        widest = max(scenario.n_subcarriers for scenario in self._at_points)
        if "polyblock" in self._chosen.values() and widest > _MAX_POLYBLOCK_SUBCARRIERS:
            raise ValueError(
                f"schemes: polyblock would take hours with {widest} subcarriers; set n_subcarriers "
                f"to at most {_MAX_POLYBLOCK_SUBCARRIERS}, or use exact, which has the same optimum"
            )

    @classmethod
    def of(cls, scenario: Any, schemes: Any, sweep: Any, **rest: Any) -> "Choice":
        """From the arguments of ``LiveStudy``: the other presets and schemes are offered too."""
        if isinstance(scenario, str | list | tuple):
            names = [scenario] if isinstance(scenario, str) else scenario
            scenarios = {name: Scenario.preset(name) for name in names}
            offered = scenarios | {name: Scenario.preset(name) for name in PRESETS}
        else:
            offered = scenarios = points.named_scenarios(scenario)
        if not isinstance(sweep, Mapping) or not sweep:
            raise ValueError(f"sweep must be a dict such as {{'min_rate': [1, 2]}}, not {sweep!r}")
        given = labelled(schemes)
        others = {name: name for name in BUILT_IN if name not in (*given, "polyblock")}
        for name in ("settings", "options", "sample"):
            if not isinstance(value := rest[name] or {}, Mapping):
                raise ValueError(f"{name} must be a dict, not {value!r}")
            rest[name] = dict(value)
        rest["settings"] = in_watts(rest["settings"], SETTINGS)  # a budget has one slider
        for name in ("options", "sample"):
            checks.known(f"scheme in {name}", rest[name], given | others)
        return cls(
            scenarios=offered,
            schemes=given | others,
            ticked_scenarios=tuple(scenarios),
            ticked_schemes=tuple(given),
            sweep={key: points.steps_of(key, values) for key, values in sweep.items()},
            **rest,
        )

    @property
    def swept(self) -> list[str]:
        return [name for key in self.sweep for name in points.names_of(key)]

    @property
    def x(self) -> str:
        return points.names_of(list(self.sweep)[-1])[0]

    @cached_property
    def twins(self) -> dict[str, str]:
        """For each ticked scenario, the first that the settings have made the same experiment."""
        first: dict[str, str] = {}
        swept = fields_of(self.swept)
        physics = {
            name: repr({n: v for n, v in vars(self._changed(name)).items() if n not in swept})
            for name in self.ticked_scenarios
        }
        return {name: first.setdefault(text, name) for name, text in physics.items()}

    def idle(self) -> dict[str, str]:
        """Why each setting does nothing, for those that act at no point and on no ticked scheme."""
        return idle.reasons(self._at_points, list(self._chosen.values()))

    def arguments(self) -> dict[str, Any]:
        """The keywords of ``run_study``."""
        scenarios, schemes = self._experiments(), self._chosen
        sample = {label: _SLOW_SAMPLE for label, scheme in schemes.items() if scheme in _SLOW}
        sample |= {label: self.sample[label] for label in schemes if label in self.sample}
        return {
            "scenario": scenarios.get("", scenarios),
            "sweep": dict(self.sweep),
            "schemes": schemes,
            "n_drops": self.n_drops,
            "seed": self.seed,
            "options": {label: self.options[label] for label in schemes if label in self.options},
            "sample": {n: size for n, size in sample.items() if n not in self.recorded_rows},
        }

    @cached_property
    def recorded_rows(self) -> dict[str, list[Sequence[Row]]]:
        """For each ticked scheme of which every drop is recorded, its rows at each point."""
        found = {
            label: [self.recorded(s, scheme, self.seed)[: self.n_drops] for s in self._at_points]
            for label, scheme in self._chosen.items()
            if self.recorded is not None and scheme in _SLOW and not self.options.get(label)
        }
        return {label: rows for label, rows in found.items() if min(map(len, rows)) == self.n_drops}

    @property
    def _chosen(self) -> dict[str, Any]:
        return {label: self.schemes[label] for label in self.ticked_schemes}

    @cached_property
    def _at_points(self) -> list[Scenario]:
        return [point.scenario for point in points.grid(self._experiments(), self.sweep)]

    def _experiments(self) -> dict[str, Scenario]:
        return {name: self._changed(name) for name in self.twins.values()}

    def _changed(self, name: str) -> Scenario:
        return self.scenarios[name].replace(**self.settings)
