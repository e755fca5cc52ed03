"""A network's settings, with the presets and the drops that they give."""

import dataclasses
import inspect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ccrnoma.model import checks, propagation
from ccrnoma.model.channels import Channels
from ccrnoma.model.declarations import InDbm, in_watts, takes_dbm
from ccrnoma.model.problem import Problem
from ccrnoma.model.settings import FIELDS, Settings

PRESETS: dict[str, dict[str, Any]] = {
    "table-1": {},
    # Our choice, not the paper's: with this loss relaying matters.
    "weak-direct": {"direct_loss_db": 30.0},
}


@checks.known_settings
@takes_dbm
@dataclass(frozen=True, kw_only=True)
class Scenario(Settings):
    """A family of random drops. The defaults are the paper's Table I.

    The settings from ``su_min_rate`` to ``csi_outage`` go beyond the paper, and combine.
    """

    primary_budget_dbm = InDbm("primary_budget_w", "Primary power budget")
    secondary_budget_dbm = InDbm("secondary_budget_w", "Secondary power budget")

    @classmethod
    def preset(cls, name: str, **settings: Any) -> Self:
        """``"table-1"`` (the paper as printed) or ``"weak-direct"``, with any settings changed."""
        return cls(**PRESETS[checks.choice("preset", name, PRESETS)] | in_watts(settings, SETTINGS))

    def replace(self, **settings: Any) -> Self:
        """A copy with some settings changed."""
        return dataclasses.replace(self, **in_watts(settings, SETTINGS))

    def layout(self, *, seed: int = 0) -> propagation.Layout:
        """Where the base stations and the users of this seed's drop stand."""
        return propagation.draw_layout(self, checks.integer("seed", seed))

    def draw(self, *, seed: int = 0) -> Problem:
        """One drop. The seed fixes users and fading, whatever the other settings.

        Adding users or subcarriers keeps those that were there. With ``delay_spread_s`` each link
        keeps its paths, and more subcarriers sample the same band more finely.
        """
        return draw_all(self, [checks.integer("seed", seed)])[0]

    def mean_gains(self, *, seed: int = 0) -> Channels:
        """This seed's drop without its fading: path loss, antennas and shadowing, over noise."""
        return propagation.draw_channels(self, [checks.integer("seed", seed)], is_faded=False)[0]

    def problem_settings(self, n_subcarriers: int) -> dict[str, Any]:
        """The keywords of ``Problem`` that this scenario fixes, for use on other channels."""
        given = {name: getattr(self, name) for name in _PROBLEM_SETTINGS}
        scale = n_subcarriers if self.min_rate_basis == "band" else 1
        return given | {n: np.multiply(given[n], scale) for n in ("min_rate", "su_min_rate")}


SETTINGS = FIELDS | {n: v.setting for n, v in vars(Scenario).items() if isinstance(v, InDbm)}
OWN_CHANNEL_SETTINGS = [name for name, s in SETTINGS.items() if s.acts_on != "channels"]
_PROBLEM_SETTINGS = [name for name, s in FIELDS.items() if s.acts_on == "problem"]
Scenario.__doc__ = f"{inspect.getdoc(Scenario)}\n\nAttributes:\n" + "".join(
    f"    {name}: {declared.manual_entry()}\n" for name, declared in SETTINGS.items()
)


def draw_all(scenario: Scenario, seeds: Sequence[int]) -> list[Problem]:
    """Each seed's drop, far more quickly than one by one."""
    drops = propagation.draw_channels(scenario, seeds)
    first = Problem(drops[0], **scenario.problem_settings(scenario.n_subcarriers))
    return [first._with(channels=channels) for channels in drops]


def fields_of(names: Iterable[str]) -> list[str]:
    """The field that each of these settings changes: for a budget in dBm, the one in watts."""
    return [SETTINGS[name].stands_for or name for name in names]
