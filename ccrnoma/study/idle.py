"""When a setting has nothing to act on. A study refuses to sweep it, and its control is off."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ccrnoma.model.goals import GOALS
from ccrnoma.model.scenario import Scenario
from ccrnoma.study.schemes import BUILT_IN


class Rule(NamedTuple):
    """``settings`` are idle while each name in ``when`` has one of the values listed for it."""

    settings: tuple[str, ...]
    when: dict[str, list[Any]]
    reason: str


_RELAY = ("secondary_budget_w", "secondary_antenna_dbi", "feeder_antennas")
_SUS = ("su_weight", "sic_residual", "pairing")
_FOR_GOALS = dict.fromkeys(name for goal in GOALS.values() for name in goal.settings)
RULES = (
    *(
        Rule(unused, {"goal": [name]}, f"the goal {name} does not use it")
        for name, goal in GOALS.items()
        if (unused := tuple(each for each in _FOR_GOALS if each not in goal.settings))
    ),
    Rule(("csi_outage",), {"csi_error": [0]}, "csi_error is 0, so every gain is known"),
    Rule(("direct_loss_db",), {"direct_blocked": [True]}, "the direct links are blocked"),
    Rule(("bandwidth_hz",), {"delay_spread_s": [0]}, "the fading is flat"),
    Rule(("min_rate_basis",), {"min_rate": [0], "su_min_rate": [0]}, "no user has a floor"),
    Rule(("min_rate_basis", "noise_per"), {"n_subcarriers": [1]}, "the band is one subcarrier"),
    Rule((*_SUS, "su_min_rate", "secondary_radius_m"), {"n_sus": [0]}, "there is no SU"),
    Rule(
        _RELAY,
        {"n_sus": [0], "relay_alone": [False]},
        "with no SU the relay is never used, unless relay_alone is set",
    ),
    Rule((*_RELAY, *_SUS, "relay_alone"), {"scheme": ["direct-only"]}, "no scheme uses the relay"),
    Rule(("sic_residual",), {"scheme": ["no-sic", "oma"]}, "no scheme uses SIC"),
    Rule(
        ("pairing",),
        {"scheme": [name for name in BUILT_IN if name != "random-pairing"]},
        "random pairing is not among the schemes",
    ),
)


def reasons(scenarios: Iterable[Scenario], schemes: Sequence[Any] = (None,)) -> dict[str, str]:
    """Why each setting is idle, for those that are so in every scenario and for every scheme."""
    common: dict[str, str] | None = None
    for values in (vars(each) | {"scheme": scheme} for each in scenarios for scheme in schemes):
        holding = (r for r in RULES if all(values[name] in at for name, at in r.when.items()))
        here = {name: rule.reason for rule in holding for name in rule.settings}
        common = here if common is None else {n: why for n, why in common.items() if n in here}
    return common or {}
