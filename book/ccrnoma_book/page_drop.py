"""The two figures that solve one drop in the page: the playground and the system model's.

Each carries its solved start, which stands until the reader moves, and where WebAssembly is off.
"""

import dataclasses
import html
from typing import Any

import numpy as np

import ccrnoma
from ccrnoma import baselines, rates
from ccrnoma.figures import network, output, theme
from ccrnoma.model.problem import Problem
from ccrnoma.model.scenario import Scenario
from ccrnoma.solution import Solution
from ccrnoma.widgets import Slider, explore, labs
from ccrnoma_book import example, page_form

MAX_NODES = 100  # as in ``live_drop``
_SCRIPTS = "words form drop_map drop drop_page"

# Chosen for the example's fading: both PUs gain at the start, and lose when the relay is far out.
CHOSEN_PUS_M = [[290, 80], [170, -70]]
CHOSEN_SUS_M = [[20, 100], [-60, 50]]  # from the relay
_CHOSEN = {"pu_positions_m": CHOSEN_PUS_M, "su_positions_m": CHOSEN_SUS_M}
START_DISTANCE, START_LOSS_DB = 0.3, 25

_SLIDERS = [
    Slider(
        "normalized_distance",
        "Relay's position",
        [step / 100 for step in range(101)],
        value=START_DISTANCE,
        text="{:.2f}",
    ),
    Slider(
        "direct_loss_db", "Extra direct-link loss", range(61), value=START_LOSS_DB, text="{} dB"
    ),
]
_ALT = (
    "A map of the primary base station, the relay and their users; a bar for each user's rate; "
    "and the time slot of each subcarrier, direct or relayed."
)


def playground_start(seed: int) -> Scenario:
    """The example network. Its own seed has the chosen places, and any other its drawn ones."""
    scenario = example.scenario(normalized_distance=START_DISTANCE, direct_loss_db=START_LOSS_DB)
    return scenario.replace(**_CHOSEN) if seed == example.SEED else scenario


def playground(seed: int) -> None:
    """On the site, a map to drag. In a notebook, the same drop under two sliders."""
    scenario = playground_start(seed)
    is_chosen = seed == example.SEED
    caption = (
        "The best way to share the band. A link is as wide as the rate it carries, and "
        "each row of the time slot is a subcarrier. Best means the largest weighted sum of all "
        "rates, so a PU can lose by the deal, though it keeps its floor: the least rate that it "
        "must get. "
        + "We chose the starting places and loss to show the deal both paying and failing. "
        * is_chosen
        + "The paper has no extra loss on direct links: slide it to 0 dB, and see what is left "
        "of the deal."
    )
    if not output.building_book():
        explore(
            lambda **settings: _notebook_view(scenario.replace(**settings), seed),
            _SLIDERS,
            caption=caption,
            alt=_ALT,
        )
        return
    places = page_form.list_of(
        page_form.number(-1e9, 1e9), longest=2 * page_form.PAGE_LIMITS["n_pus"], repeats=True
    )
    controls = [
        *map(page_form.control, _SLIDERS),
        page_form.unseen("seed", seed, page_form.SEED),
        page_form.unseen("pu_positions_m", None, places),
        page_form.unseen("su_positions_m", None, places),
    ]
    data = _start(scenario, seed, _with_and_without_relay(scenario.draw(seed=seed)))
    # The page applies the chosen places while they fit, and a cell's radius limits a drag.
    data["request"]["scenario"] |= dict.fromkeys(_CHOSEN)
    data |= {"form": page_form.description(controls), "chosen": _CHOSEN if is_chosen else None}
    data["form"]["only_for_drawn_users"] = {}
    _publish("playground", "drop_handles playground", data, caption)


def site_lab(scenario: Scenario) -> None:
    """On the site, what ``live_drop`` is in JupyterLab. In a notebook, nothing."""
    if not output.building_book():
        return
    drops = Slider("seed", "Drop (seed)", range(21), text="{}")
    controls = [
        *map(page_form.control, [*labs.drop_sliders(scenario), labs.ACCESS]),
        page_form.control(drops, page_form.SEED),
    ]
    solution = ccrnoma.solve(scenario.draw(seed=0), max_nodes=MAX_NODES)
    data = _start(scenario, 0, {"exact": solution}) | {"form": page_form.description(controls)}
    caption = (
        f"{labs.DROP_CAPTION} The audit recomputes every rate from the powers, and checks every "
        f"constraint. The search stops after {MAX_NODES} nodes, and the status says if that left "
        "the optimum unproven."
    )
    _publish("drop-lab", "drop_lab", data, caption)


def _with_and_without_relay(problem: Problem) -> dict[str, Solution]:
    problems = {"exact": problem, "direct-only": baselines.direct_only(problem)}
    return {name: ccrnoma.solve(each, max_nodes=MAX_NODES) for name, each in problems.items()}


def _notebook_view(scenario: Scenario, seed: int) -> list[Any]:
    best, alone = _with_and_without_relay(scenario.draw(seed=seed)).values()
    totals = [
        f"{words} {found.sum():.1f} bit/s/Hz."
        for words, found in (("The PUs get", best.pu_rates), ("The SUs get", best.su_rates))
        if found is not None
    ]
    if alone.pu_rates is not None:
        totals.append(f"With no relay the PUs would get {alone.pu_rates.sum():.1f} bit/s/Hz.")
    elif alone.status == "infeasible":
        totals.append("With no relay the PUs' floors cannot be met.")
    return [*totals, *network.network_view(scenario, seed, best)]


def _start(scenario: Scenario, seed: int, solutions: dict[str, Solution]) -> dict[str, Any]:
    """A request to ``ccrnomaSolver.solveDrop``, and the package's answer to it."""
    layout = {name: place.tolist() for name, place in scenario.layout(seed=seed)._asdict().items()}
    return {
        "request": {
            "scenario": dataclasses.asdict(scenario),
            "seed": seed,
            "schemes": list(solutions),
            "max_nodes": MAX_NODES,
        },
        "result": {"layout": layout, "solutions": {k: _plain(s) for k, s in solutions.items()}},
    }


def _plain(solution: Solution) -> dict[str, Any]:
    plain = {name: getattr(solution, name) for name in ("status", "objective", "gap", "message")}
    plain |= {n: getattr(solution.problem, n).tolist() for n in ("min_rate", "su_min_rate")}
    plain["allocation"] = None
    for name in ("pu_rates", "su_rates"):
        plain[name] = np.asarray(getattr(solution, name)).tolist()
    if (a := solution.allocation) is not None:
        carried = rates.subcarrier_rates(solution.problem, a)
        columns = {"pu": a.pu, "su": a.su, "relayed": a.relayed}
        arrays: dict[str, Any] = columns | {"pu_rate": carried.pu, "su_rate": carried.su}
        plain["allocation"] = {name: array.tolist() for name, array in arrays.items()}
    return plain


def _publish(kind: str, scripts: str, data: dict[str, Any], caption: str) -> None:
    colours = (
        f"--pu:{theme.PU};--su:{theme.SU};--grey:{theme.GREY};"
        f"--good:{theme.GREEN};--bad:{theme.RED}"
    )
    markup = (
        f'<figure class="ccr-drop ccr-{kind}" data-live="{_SCRIPTS} {scripts}" '
        f'style="{colours}"><div class="ccr-drop-controls"></div><div class="ccr-drop-view"></div>'
        f"<noscript>This figure needs JavaScript. {html.escape(_ALT)}</noscript>"
        f'<figcaption class="ccr-caption">{output.inline_html(caption)}</figcaption>'
        f"{page_form.json_script(data)}</figure>"
    )
    output.publish({"text/html": markup})
