"""What the paper states and what it leaves open, from the settings' own declarations."""

import math
import re
from inspect import signature
from typing import Any

from ccrnoma.baselines import random_pairing
from ccrnoma.figures import table
from ccrnoma.model.propagation import path_loss_db
from ccrnoma.model.scenario import SETTINGS, Scenario
from ccrnoma.study import summarize

_PAPER = Scenario()
_REFERENCE_LOSS_DB = float(path_loss_db(_PAPER, _PAPER.reference_distance_m))

# For each open point: the question, our reading, and the others.
_READINGS = {
    "extra_loss_db": (
        "Loss at D_{ref}?",
        f"free space, {_REFERENCE_LOSS_DB:.2f} dB",
        "more, on all links",
    ),
    "direct_loss_db": ("Direct links obstructed?", "no", "by so many dB"),
    "direct_blocked": ("Direct links absent?", "no", "`True`"),
    "user_placement": ("Users uniform in what?", "radius and angle", "`'area'`"),
    "shadowing_db": ("Shadowing?", "none", "log-normal, so many dB"),
    "feeder_antennas": ("The feeder's antenna gain?", "the primary BS's", "`'both'` ends"),
    "noise_per": ("Noise over what?", "a subcarrier", "the `'band'`"),
    "relay_alone": ("Relay a PU with no SU to pair?", "no", "`True`"),
    "min_rate_basis": ("Floor on what?", "the sum over subcarriers", "their mean, `'band'`"),
    "unsolved": (
        "Drops with no allocation?",
        "they deliver zero",
        "leave out those that no scheme can serve, or keep only the `'common'` ones",
    ),
    "throughput": ("A user's throughput?", "summed over subcarriers", "`'per-subcarrier'`"),
    "pairing": ("Baseline 2 draws from?", "pairs that can use SIC", "`'all'` pairs"),
}


def stated_rows() -> list[dict[str, Any]]:
    """One row for each setting whose value the paper gives."""
    rows = []
    for name, declared in SETTINGS.items():
        if not (declared.left_open or declared.is_beyond or declared.stands_for):
            symbol = re.search(r"\b([A-Z])_([A-Za-z]+)", declared.about)
            label = f"{declared.label}, {symbol[1]}_{{{symbol[2]}}}" if symbol else declared.label
            value = f"{declared.default:g} {declared.unit}".strip()
            rows.append({"Quantity": label, "Value": value, "Setting": f"`{name}`"})
    return rows


def open_rows() -> list[dict[str, str]]:
    """One row for each point that the paper leaves open, with the default that the code has."""
    keywords = {**signature(summarize).parameters, **signature(random_pairing).parameters}
    defaults = {name: declared.default for name, declared in SETTINGS.items() if declared.left_open}
    defaults |= {name: keywords[name].default for name in _READINGS if name not in SETTINGS}
    rows = []
    for name, default in defaults.items():
        question, ours, others = _READINGS[name]
        setting = f"`{name}={default!r}`"
        rows.append({"Question": question, "We read": ours, "Default": setting, "Or": others})
    return rows


def show_open_points() -> None:
    table(
        open_rows(),
        caption="All but the last three are settings of `Scenario`. `unsolved` and `throughput` "
        "belong to a study's summary, and `pairing` to the paper's baseline 2, a scheme that "
        "pairs users at random.",
    )


def edge_snr_db(scenario: Scenario, power_w: float) -> float:
    """The mean SNR of a direct link to the edge of the primary cell, before any extra loss."""
    loss_db = float(path_loss_db(scenario, scenario.primary_radius_m))
    power_dbm = 10 * math.log10(1000 * power_w)
    return power_dbm + scenario.primary_antenna_dbi - loss_db - scenario.noise_dbm
