"""A user's own drops or model of the channels, and the settings that cannot act on them."""

import inspect
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ccrnoma.model.channels import Channels
from ccrnoma.model.scenario import OWN_CHANNEL_SETTINGS, PRESETS, SETTINGS, Scenario
from ccrnoma.study.points import SIZES, Point, names_of
from ccrnoma.study.user_code import UserCode, global_generators_restored, name_of

# A scenario that the drops were made from may keep these, which nobody expects to change a gain.
_GEOMETRY = (
    *(*SIZES, "normalized_distance", "carrier_hz", "path_loss_exponent", "reference_distance_m"),
    *("primary_radius_m", "secondary_radius_m", "user_placement", "pu_positions_m"),
    "su_positions_m",
)
_OF_CHANNELS = [name for name in SETTINGS if name not in OWN_CHANNEL_SETTINGS]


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
        if name in swept or len(values) > 1 or _is_set(name, values):
            raise ValueError(
                f"{'sweep' if name in swept else 'scenario'}: {name} shapes random channels, so "
                "it has no effect on your own drops: leave it out, and apply it to their gains. "
                f"With drops, a study takes {', '.join(OWN_CHANNEL_SETTINGS)}"
            )
    size = {name: getattr(drops[0], name) for name in SIZES}
    acting = [name for name in OWN_CHANNEL_SETTINGS if not SETTINGS[name].stands_for]
    return {
        title: Scenario(**size, **{name: getattr(scenario, name) for name in acting})
        for title, scenario in scenarios.items()
    }


def checked_model(function: Any, grid: list[Point], seeds: range) -> UserCode:
    """What the caller gave as ``channels``. It must follow its seed and every setting in use."""
    try:
        inspect.signature(function).bind(None, 0)
    except (TypeError, ValueError):
        raise ValueError(
            f"channels must be a function of a scenario and a seed, not {function!r:.200}; "
            "for a list of Channels, use drops"
        ) from None
    code = UserCode(f"channels function {name_of(function)!r}", function)
    with global_generators_restored():
        if grid[0].problem(seeds[0], code) != grid[0].problem(seeds[0], code):
            raise ValueError(
                "channels gave two drops for one seed, so the schemes would not share their "
                "drops: draw from np.random.default_rng(seed)"
            )
        for name in (name for name in _OF_CHANNELS if name not in SIZES):
            values = {getattr(point.scenario, name) for point in grid}
            if name == "csi_error":  # the true gains are those that it makes with no error
                values.add(0.0)
            if len(values) > 1 and not _acts(name, values, code, grid, seeds):
                raise ValueError(
                    f"{code.title} gives the same drops whatever {name} is: use that setting in "
                    "the function, or leave it out of the study"
                )
    return code


def _is_set(name: str, values: Iterable[Any]) -> bool:
    """Whether a setting that would change any gains has a value that no preset gives it."""
    usual = {preset.get(name, SETTINGS[name].default) for preset in PRESETS.values()}
    return name not in _GEOMETRY and not usual.issuperset(values)


def _acts(name: str, values: set[Any], code: UserCode, grid: list[Point], seeds: range) -> bool:
    """Whether another of its values changes some drop. The first drop nearly always shows it."""
    for seed, point in itertools.product(seeds, grid):
        other = next(value for value in values if value != getattr(point.scenario, name))
        try:
            changed = point.changed(**{name: other})
        except ValueError:  # it is tied to another setting, so it cannot be tried alone
            return True
        if changed.problem(seed, code) != point.problem(seed, code):
            return True
    return False
