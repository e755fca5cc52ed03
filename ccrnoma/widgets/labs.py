"""Sliders over a scenario's settings, too many to precompute: these need a running kernel."""

from functools import partial
from typing import Any

from ccrnoma.figures import network, output
from ccrnoma.model import checks
from ccrnoma.model.scenario import SETTINGS, Scenario
from ccrnoma.solving import solve
from ccrnoma.study import idle
from ccrnoma.widgets.controls import has_reader, show_live
from ccrnoma.widgets.live_study import LiveStudy
from ccrnoma.widgets.settings import BEYOND, LEFT_OPEN, scenario_sliders, settings_at
from ccrnoma.widgets.slider import Slider

_SWEEP_SCHEMES = ("exact", "no-sic", "random-pairing")
DROP_CAPTION = "One drop, solved afresh on every move. A link is as wide as its planned rate."
ACCESS = Slider(
    "scheme",
    "Scheme",
    ("exact", "oma"),
    text={"exact": "NOMA", "oma": "OMA"}.__getitem__,
    fold=BEYOND,
)


def live_drop(scenario: Scenario, *, seed: int = 0, max_nodes: int = 100) -> None:
    """In JupyterLab, sliders that solve and redraw one drop on every move.

    ``max_nodes`` keeps each solve short. The figure says when that left the optimum unproven.
    """
    seed, max_nodes = checks.integer("seed", seed), checks.integer("max_nodes", max_nodes, 1)
    if _can_go_live(scenario):
        drops = Slider("seed", "Drop (seed)", range(seed, seed + 21), text="{}")
        show_live(
            partial(drop_view, scenario, max_nodes=max_nodes),
            [*drop_sliders(scenario), ACCESS, drops],
            caption=DROP_CAPTION,
            alt="A map of the network, its time slot, and a bar for each user's rate.",
            idle=partial(_idle_in_drop, scenario),
        )


def live_sweep(scenario: Scenario, *, n_drops: int = 100) -> None:
    """In JupyterLab, a ``LiveStudy`` of the rates against distance; elsewhere, nothing."""
    n_drops = checks.integer("n_drops", n_drops, 1, 10**6)
    if _can_go_live(scenario):
        LiveStudy(
            scenario,
            sweep={"normalized_distance": [0.1, 0.3, 0.5, 0.7, 0.9]},
            schemes=_SWEEP_SCHEMES,
            options={scheme: {"max_nodes": 20} for scheme in _SWEEP_SCHEMES},
            n_drops=n_drops,
        )


def drop_sliders(scenario: Scenario) -> list[Slider]:
    return [s for s in scenario_sliders([scenario], {}) if s.fold != LEFT_OPEN]


def drop_view(
    scenario: Scenario, *, seed: int, max_nodes: int, scheme: str = "exact", **settings: Any
) -> list[Any]:
    scenario = scenario.replace(**settings_at(settings))
    solution = solve(scenario.draw(seed=seed), method=scheme, max_nodes=max_nodes)
    return network.network_view(scenario, seed, solution)


def _idle_in_drop(scenario: Scenario, values: dict[str, Any]) -> dict[str, str]:
    settings = settings_at({name: at for name, at in values.items() if name in SETTINGS})
    return idle.reasons([scenario.replace(**settings)], [values["scheme"]])


def _can_go_live(scenario: Scenario) -> bool:
    if not isinstance(scenario, Scenario):
        raise ValueError(f"scenario must be a Scenario, not {type(scenario).__name__}")
    if not has_reader():
        output.prose("> *These sliders need a kernel: run this notebook in JupyterLab.*")
    return has_reader()
