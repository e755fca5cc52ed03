"""A study's drops: random ones, the user's own, or those of their model of the channels."""

import inspect
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ccrnoma.model.channels import Channels
from ccrnoma.model.problem import Problem
from ccrnoma.model.scenario import OWN_CHANNEL_SETTINGS, PRESETS, SETTINGS, Scenario, draw_all
from ccrnoma.study.points import SIZES, names_of, size
from ccrnoma.study.user_code import (
    UserCode,
    global_generators_restored,
    name_of,
    seed_global_generators,
)

# A scenario that the drops were made from may keep these, which nobody expects to change a gain.
_GEOMETRY = (
    *(*SIZES, "normalized_distance", "carrier_hz", "path_loss_exponent", "reference_distance_m"),
    *("primary_radius_m", "secondary_radius_m", "user_placement", "pu_positions_m"),
    "su_positions_m",
)
_OF_CHANNELS = [name for name in SETTINGS if name not in OWN_CHANNEL_SETTINGS]


class Drop(NamedTuple):
    """``channels`` are the user's own, or their function that makes them, or None."""

    number: int
    seed: int
    channels: Channels | UserCode | None


def problems(scenario: Scenario, drops: Sequence[Drop]) -> list[Problem]:
    if drops[0].channels is None:
        return draw_all(scenario, [drop.seed for drop in drops])
    return [problem_on(scenario, drop.channels, drop.seed) for drop in drops]


def problem_on(scenario: Scenario, channels: Any, seed: int = 0) -> Problem:
    """On these channels, or on those that this model gives for the seed."""
    if isinstance(channels, UserCode):
        seed_global_generators(seed + 2**63)  # apart from the numbers that a scheme draws
        channels = channels.function(scenario, seed)
        if not isinstance(channels, Channels) or size(channels) != size(scenario):
            wanted = ", ".join(f"{name}={getattr(scenario, name)}" for name in SIZES)
            raise ValueError(
                f"channels must return a Channels of the scenario's size, {wanted}, "
                f"not {channels!r:.200}"
            )
    return Problem(channels, **scenario.problem_settings(channels.n_subcarriers))


def scenarios_for(drops: Any, scenarios: dict[str, Scenario], sweep: Any) -> dict[str, Scenario]:
    """The scenarios with the drops' size, and with only the settings that act on the drops."""
    if not isinstance(drops, Sequence) or isinstance(drops, str) or len(drops) == 0:
        raise ValueError(
            f"drops must be a non-empty list of Channels, as from load_drops, not {drops!r}; "
            "for a number of random drops, use n_drops"
        )
    for index, channels in enumerate(drops):
        if not isinstance(channels, Channels):
            raise ValueError(f"drops[{index}] must be a Channels, not {type(channels).__name__}")
    swept = [name for key in sweep for name in names_of(key)] if isinstance(sweep, Mapping) else []
    for name in _OF_CHANNELS:
        values = {getattr(scenario, name) for scenario in scenarios.values()}
        usual = {preset.get(name, SETTINGS[name].default) for preset in PRESETS.values()}
        if name in swept or len(values) > 1 or (name not in _GEOMETRY and values - usual):
            raise ValueError(
                f"{'sweep' if name in swept else 'scenario'}: {name} shapes random channels, so "
                "it has no effect on your own drops: leave it out, and apply it to their gains. "
                f"With drops, a study takes {', '.join(OWN_CHANNEL_SETTINGS)}"
            )
    sizes = {name: getattr(drops[0], name) for name in SIZES}
    acting = [name for name in OWN_CHANNEL_SETTINGS if not SETTINGS[name].stands_for]
    return {
        title: Scenario(**sizes, **{name: getattr(scenario, name) for name in acting})
        for title, scenario in scenarios.items()
    }


@global_generators_restored()
def checked_model(function: Any, scenarios: list[Scenario], seeds: range) -> UserCode:
    """What the caller gave as ``channels``. It must follow its seed and every setting in use."""
    try:
        inspect.signature(function).bind(None, 0)
    except (TypeError, ValueError):
        raise ValueError(
            f"channels must be a function of a scenario and a seed, not {function!r:.200}; "
            "for a list of Channels, use drops"
        ) from None
    code = UserCode(f"channels function {name_of(function)!r}", function)
    if problem_on(scenarios[0], code, seeds[0]) != problem_on(scenarios[0], code, seeds[0]):
        raise ValueError(
            "channels gave two drops for one seed, so the schemes would not share their "
            "drops: draw from np.random.default_rng(seed)"
        )
    for name in (name for name in _OF_CHANNELS if name not in SIZES):
        values = {getattr(scenario, name) for scenario in scenarios}
        if name == "csi_error":  # the true gains are those that it makes with no error
            values.add(0.0)
        if len(values) > 1 and not _acts(name, values, code, scenarios, seeds):
            raise ValueError(
                f"{code.title} gives the same drops whatever {name} is: use that setting in "
                "the function, or leave it out of the study"
            )
    return code


def _acts(name: str, values: Any, code: UserCode, scenarios: list[Scenario], seeds: range) -> bool:
    """Whether another of its values changes some drop. The first drop nearly always shows it."""
    for seed, scenario in itertools.product(seeds, scenarios):
        other = next(value for value in values if value != getattr(scenario, name))
        try:
            changed = scenario.replace(**{name: other})
        except ValueError:  # it is tied to another setting, so it cannot be tried alone
            return True
        if problem_on(changed, code, seed) != problem_on(scenario, code, seed):
            return True
    return False
