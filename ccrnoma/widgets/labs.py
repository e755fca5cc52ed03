"""Sliders over a scenario's settings, too many to precompute: these need a running kernel."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import ccrnoma
from ccrnoma import _checks
from ccrnoma.figures import network, output
from ccrnoma.figures.theme import panel, scheme_style
from ccrnoma.scenario import Scenario
from ccrnoma.widgets.controls import Slider, explore, has_reader

SWEEP_SCHEMES = ("exact", "no-sic", "random-pairing")
SWEEP_DISTANCES = (0.1, 0.3, 0.5, 0.7, 0.9)

_WATTS = (0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100)
_WEIGHTS = (0, 0.25, 0.5, 1, 1.5, 2, 3, 4)
_SETTINGS = {
    "normalized_distance": ("Normalised distance", [step / 20 for step in range(21)], "{:g}"),
    "direct_loss_db": ("Extra direct-link loss", range(0, 65, 5), "{:g} dB"),
    "primary_budget_w": ("Primary power", _WATTS, "{:g} W"),
    "secondary_budget_w": ("Secondary power", _WATTS, "{:g} W"),
    "pu_weight": ("PU weight, w", _WEIGHTS, "{:g}"),
    "su_weight": ("SU weight, μ", _WEIGHTS, "{:g}"),
    "n_pus": ("PUs, K", range(1, 9), "{:g}"),
    "n_sus": ("SUs, J", range(9), "{:g}"),
    "min_rate": ("Floor (bit/s/Hz)", (0, 1, 2, 4, 8, 16, 32, 48, 64, 96, 128, 192, 256), "{:g}"),
}


def live_drop(scenario: Scenario, *, seed: int = 0, max_nodes: int = 100) -> None:
    """In JupyterLab, sliders that solve and redraw one drop on every move.

    ``max_nodes`` keeps each solve short. The figure says when that left the optimum unproven.
    """
    seed, max_nodes = _checks.integer("seed", seed), _checks.integer("max_nodes", max_nodes, 1)
    drops = Slider("seed", "Drop (seed)", range(seed, seed + 21), text="{}")
    _explore_live(
        partial(drop_view, scenario, max_nodes=max_nodes),
        [*scenario_sliders(scenario), drops],
        caption="One drop, solved afresh on every move. A link is as wide as the rate it carries.",
        alt="A map of the network, its time slot by subcarrier, and a bar for each user's rate.",
    )


def live_sweep(scenario: Scenario, *, n_drops: int = 100) -> None:
    """In JupyterLab, the rates against distance, refined as drops arrive; a move restarts it."""
    _explore_live(
        partial(sweep_views, scenario, n_drops=_checks.integer("n_drops", n_drops, 1, 10**6)),
        [slider for slider in scenario_sliders(scenario) if slider.name != "normalized_distance"],
        caption="Mean rate of a user, with 95% intervals that narrow as drops arrive.",
        alt="The mean rates of PUs and SUs against distance, for the optimum and both baselines.",
    )


def scenario_sliders(scenario: Scenario) -> list[Slider]:
    """Sliders that start at the scenario's values. Settings given per user stay as they are."""
    if not isinstance(scenario, Scenario):
        raise ValueError(f"scenario must be a Scenario, not {type(scenario).__name__}")
    counts = {"min_rate": "n_pus", "pu_weight": "n_pus", "su_weight": "n_sus"}
    per_user = [name for name in counts if isinstance(getattr(scenario, name), tuple)]
    fixed = {*per_user, *(counts[name] for name in per_user)}
    if scenario.direct_blocked:
        fixed.add("direct_loss_db")
    return [
        Slider(name, label, sorted({*values, start}), value=start, text=text)
        for name, (label, values, text) in _SETTINGS.items()
        if name not in fixed and (start := getattr(scenario, name)) is not None
    ]


def drop_view(scenario: Scenario, *, seed: int, max_nodes: int, **settings: Any) -> list[Any]:
    scenario = scenario.replace(**settings)
    solution = ccrnoma.solve(scenario.draw(seed=seed), max_nodes=max_nodes)
    return network.network_view(scenario, seed, solution)


def sweep_views(
    scenario: Scenario, *, n_drops: int, **settings: Any
) -> Iterator[tuple[float, list[Any]]]:
    """The share done and the view so far, after each further drop."""
    import pandas as pd  # a page that only shows a drop should not wait for these

    from ccrnoma.study import run_study, summarize

    tables = []
    for done in range(1, n_drops + 1):
        tables.append(
            run_study(
                scenario.replace(**settings),
                sweep={"normalized_distance": SWEEP_DISTANCES},
                schemes=SWEEP_SCHEMES,
                options={scheme: {"max_nodes": 20} for scheme in SWEEP_SCHEMES},
                n_drops=1,
                seed=done - 1,
                n_jobs=1,
                progress=False,
            )
        )
        summary = summarize(pd.concat(tables), metrics=["pu_rate", "su_rate"])
        note = (
            f"{done} of {n_drops} drops at each distance. Proven infeasible and left out: "
            f"{summary['infeasible_share'].mean():.0%}. Solves that stopped short of a proof: "
            f"{summary['unproven_share'].mean():.0%}."
        )
        yield done / n_drops, [note, _sweep_panel(summary, "PU"), _sweep_panel(summary, "SU")]


def _sweep_panel(summary: Any, users: str) -> dict[str, Any]:
    traces = []
    for scheme, rows in summary[summary["metric"] == f"{users.lower()}_rate"].groupby("scheme"):
        margin = {"array": rows["high"] - rows["mean"], "thickness": 1}
        points = {"x": rows["normalized_distance"], "y": rows["mean"], "error_y": margin}
        traces.append({**points, **scheme_style(scheme).trace()})
    infeasible = (summary["infeasible_share"] == 1).all()
    return panel(
        traces,
        x="Normalised distance",
        y="bit/s/Hz",
        title=f"Mean rate per {users}",
        height=380,
        xaxis={"range": [0, 1]},
        yaxis={"rangemode": "tozero"},
        annotations=[network.banner("Infeasible on every drop so far")] if infeasible else [],
    )


def _explore_live(draw: Callable[..., Any], sliders: list[Slider], **texts: str) -> None:
    if has_reader():
        explore(draw, sliders, **texts)
    else:
        output.prose("> *These sliders need a kernel: run this notebook in JupyterLab.*")
