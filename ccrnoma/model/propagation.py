"""Geometry, path loss and fading: from a scenario and a seed to channels."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ccrnoma.model import fading
from ccrnoma.model.channels import Channels
from ccrnoma.model.checks import Floats
from ccrnoma.model.declarations import Positions
from ccrnoma.model.settings import Settings

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0

# Every user has its own random stream, so that no setting disturbs another user's draws.
_FEEDER, _PU, _SU = range(3)
_MOST_KEPT_GAINS = 20_000


class Layout(NamedTuple):
    """Positions (x, y) in metres. The primary base station is at the origin."""

    relay_m: Floats
    pus_m: Floats
    sus_m: Floats


class _Draws(NamedTuple):
    place: Floats  # (drops, users, 2), uniform on [0, 1)
    shadowing: Floats  # (drops, users, links), standard normal
    fading: Floats  # (drops, users, subcarriers, links), |h|², Rayleigh as first drawn


def path_loss_db(scenario: Settings, distance_m: ArrayLike) -> Floats:
    """Free space up to the reference distance, the exponent beyond it, plus ``extra_loss_db``."""
    reference_m = scenario.reference_distance_m
    wavelength_m = SPEED_OF_LIGHT_M_PER_S / scenario.carrier_hz
    free_space_db = 20 * math.log10(4 * math.pi * reference_m / wavelength_m)
    decades = np.log10(np.maximum(distance_m, reference_m) / reference_m)
    return free_space_db + 10 * scenario.path_loss_exponent * decades + scenario.extra_loss_db


def draw_layout(scenario: Settings, seed: int) -> Layout:
    pus, sus = _draws(scenario, [seed], _PU), _draws(scenario, [seed], _SU)
    relay_m, pus_m, sus_m = _layout(scenario, pus, sus)
    return Layout(relay_m, pus_m[0], sus_m[0])


def draw_channels(
    scenario: Settings, seeds: Sequence[int], *, is_faded: bool = True
) -> list[Channels]:
    """Each seed's drop. They are worked out and checked together, laid end to end."""

    def faded(kind: int) -> _Draws:
        draws = _draws(scenario, seeds, kind)
        if not is_faded:
            return draws._replace(fading=np.ones_like(draws.fading))
        each = [fading.planned(scenario, s, kind, draws.fading[d]) for d, s in enumerate(seeds)]
        return draws._replace(fading=np.array(each))

    feeder, pus, sus = faded(_FEEDER), faded(_PU), faded(_SU)
    layout, n = _layout(scenario, pus, sus), scenario.n_subcarriers
    noise_dbw = scenario.noise_dbm - 30
    if scenario.noise_per == "band":
        noise_dbw -= 10 * math.log10(n)

    def gains(offsets_m: Floats, gain_db: float, draws: _Draws, link: int = 0) -> Floats:
        loss_db = path_loss_db(scenario, np.hypot(offsets_m[..., 0], offsets_m[..., 1]))
        mean_db = gain_db - loss_db + scenario.shadowing_db * draws.shadowing[..., link] - noise_dbw
        return np.concatenate(10 ** (mean_db / 10)[:, None] * draws.fading[..., link].mT)

    primary_dbi, secondary_dbi = scenario.primary_antenna_dbi, scenario.secondary_antenna_dbi
    direct_db = -math.inf if scenario.direct_blocked else primary_dbi - scenario.direct_loss_db
    feeder_dbi = primary_dbi + (secondary_dbi if scenario.feeder_antennas == "both" else 0)
    whole = Channels(
        direct=gains(layout.pus_m, direct_db, pus),
        feeder=gains(layout.relay_m[None], feeder_dbi, feeder)[:, 0],
        relay_pu=gains(layout.pus_m - layout.relay_m, secondary_dbi, pus, link=1),
        relay_su=gains(layout.sus_m - layout.relay_m, secondary_dbi, sus),
    )
    parts = (links.reshape(len(seeds), n, *links.shape[1:]) for links in vars(whole).values())
    return [Channels._unchecked(*links) for links in zip(*parts, strict=True)]


def _draws(scenario: Settings, seeds: Sequence[int], kind: int) -> _Draws:
    n, n_users = scenario.n_subcarriers, (1, scenario.n_pus, scenario.n_sus)[kind]
    # Every point of a sweep needs the same draws, so the latest small ones are kept.
    make = _kept_draws if len(seeds) * n_users * n <= _MOST_KEPT_GAINS else _new_draws
    return make(tuple(seeds), kind, n_users, n)


def _new_draws(seeds: Sequence[int], kind: int, n_users: int, n_subcarriers: int) -> _Draws:
    n_links = 2 if kind == _PU else 1  # a PU hears both base stations
    head = 2 + 2 * n_links
    count = head + n_subcarriers * n_links
    keys = [(kind, user) for user in range(n_users)]
    uniform = np.array([fading.uniforms(seed, keys, count) for seed in seeds])
    exponential = -np.log1p(-uniform)
    normal = np.sqrt(2 * exponential[..., 2:head:2]) * np.cos(2 * np.pi * uniform[..., 3:head:2])
    rayleigh = exponential[..., head:].reshape(len(seeds), n_users, n_subcarriers, n_links)
    return _Draws(place=uniform[..., :2], shadowing=normal, fading=rayleigh)


_kept_draws = lru_cache(maxsize=64)(_new_draws)


def _layout(scenario: Settings, pus: _Draws, sus: _Draws) -> Layout:
    """The users' positions have a first axis for the drops."""
    inner_m = scenario.reference_distance_m
    power = 2 if scenario.user_placement == "area" else 1

    def ring(place: Floats, outer_m: float, by_hand_m: Positions | None) -> Floats:
        if by_hand_m is not None:
            return np.zeros_like(place) + np.reshape(by_hand_m, (-1, 2))
        spread = place[..., :1] * (outer_m**power - inner_m**power)
        radius_m, angle = (inner_m**power + spread) ** (1 / power), 2 * np.pi * place[..., 1:]
        return radius_m * np.concatenate([np.cos(angle), np.sin(angle)], axis=-1)

    span_m = scenario.primary_radius_m - inner_m
    relay_m = np.array([inner_m + scenario.normalized_distance * span_m, 0.0])
    return Layout(
        relay_m=relay_m,
        pus_m=ring(pus.place, scenario.primary_radius_m, scenario.pu_positions_m),
        sus_m=relay_m + ring(sus.place, scenario.secondary_radius_m, scenario.su_positions_m),
    )
