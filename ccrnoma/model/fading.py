"""Fading beyond the paper's: a line of sight, correlation across subcarriers and channel errors.

A link's coefficient is h = √(1 − s) + √s w, where w is complex Gaussian of unit power and
s = 1 / (1 + K) is the scattered share. The paper has s = 1, and a w of its own on each subcarrier.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ccrnoma.model.checks import Floats
from ccrnoma.model.settings import Settings

Complexes = NDArray[np.complex128]

N_PATHS = 256  # so few add at most 1/256 to the correlation of two subcarriers' gains
_PHASES, _PATHS, _ERRORS = range(3)  # each user's further streams
_DELAYS = (3,)  # the stream of the paths' delays, which follows those of the feeder, PUs and SUs
_SUBCARRIERS_AT_ONCE = 4096
_CENTRES = np.sinh(np.arange(2561) / 256)  # where the Rice quantile is tabulated


def stream(seed: int, key: tuple[int, ...]) -> np.random.Generator:
    """That of ``SeedSequence(seed, spawn_key=key)``, which is quicker when given these words."""
    words = [seed >> bit & 0xFFFFFFFF for bit in range(0, max(seed.bit_length(), 128), 32)]
    return np.random.Generator(np.random.PCG64(np.array([*words, *key], dtype=np.uint32)))


def uniforms(seed: int, keys: Sequence[tuple[int, ...]], count: int) -> Floats:
    """A row for each key: the first numbers of its own stream."""
    # Only uniform draws, whose stream NumPy keeps stable; the transforms are ours.
    return np.array([stream(seed, key).random(count) for key in keys]).reshape(len(keys), count)


def planned(scenario: Settings, seed: int, kind: int, rayleigh: Floats) -> Floats:
    """The |h|² that the problem gets, from the paper's. Shapes are (users, subcarriers, links)."""
    k_db, spread_s, error = scenario.rician_k_db, scenario.delay_spread_s, scenario.csi_error
    if k_db is None and spread_s is None and not error:
        return rayleigh
    n_users, n_subcarriers, n_links = rayleigh.shape

    def drawn(use: int, *shape: int) -> Floats:
        keys = [(kind, user, use) for user in range(n_users)]
        return uniforms(seed, keys, math.prod(shape)).reshape(n_users, *shape)

    def gaussians(use: int) -> Complexes:
        pairs = drawn(use, n_subcarriers if spread_s is None else N_PATHS, n_links, 2)
        each = _polar(-np.log1p(-pairs[..., 0]), pairs[..., 1])
        return each if spread_s is None else _sum_of_paths(scenario, seed, each, spread_s)

    if spread_s is None:
        w = _polar(rayleigh, drawn(_PHASES, n_subcarriers, n_links))
    else:
        w = gaussians(_PATHS)
    k = 0.0 if k_db is None else 10 ** (k_db / 10)
    direct, scattered = math.sqrt(k / (1 + k)), math.sqrt(1 / (1 + k))
    if not error:
        return np.abs(direct + scattered * w) ** 2
    # The estimate is drawn given w, so that the true channel is that of csi_error=0. What it
    # misses of w is then independent of it, and has the power ``error``.
    estimate = (1 - error) * w + math.sqrt(error * (1 - error)) * gaussians(_ERRORS)
    deviation = scattered * math.sqrt(error) / math.sqrt(2)
    centres = np.abs(direct + scattered * estimate) / deviation
    return (deviation * rice_quantile(scenario.csi_outage)(centres)) ** 2


@lru_cache(maxsize=64)
def rice_quantile(chance: float) -> Callable[[Floats], Floats]:
    """r(a), such that |a + x + jy| < r(a) with this chance, for standard normal x and y.

    Holding Marcum's Q(a, r) constant gives dr/da = I₁(ar) / I₀(ar). A table of its solution is
    good to 1e-7, and far quicker than inverting Q for each gain.
    """
    from scipy.integrate import odeint
    from scipy.interpolate import CubicHermiteSpline
    from scipy.special import i0e, i1e

    def slope(r: Floats, a: Floats) -> Floats:
        return i1e(a * r) / i0e(a * r)

    rayleigh = math.sqrt(-2 * math.log1p(-chance))
    radii = odeint(slope, rayleigh, _CENTRES, rtol=1e-12, atol=0)[:, 0]
    table, last = CubicHermiteSpline(_CENTRES, radii, slope(radii, _CENTRES)), _CENTRES[-1]
    return lambda a: table(np.minimum(a, last)) + np.maximum(a - last, 0)


def _polar(power: Floats, turns: Floats) -> Complexes:
    return np.sqrt(power) * np.exp(2j * np.pi * turns)


def _sum_of_paths(scenario: Settings, seed: int, paths: Complexes, spread_s: float) -> Complexes:
    """Subcarriers Δf apart get the correlation 1 / (1 + 2πj Δf spread_s)."""
    # Each equally likely slice of the exponential profile has one path, at a random place in it.
    later = (N_PATHS - np.arange(N_PATHS) - uniforms(seed, [_DELAYS], N_PATHS)[0]) / N_PATHS
    delays_s = -spread_s * np.log(later)
    n = scenario.n_subcarriers
    offsets_hz = np.arange(n) * (scenario.bandwidth_hz / n)
    parts = [
        np.exp(-2j * np.pi * np.outer(part_hz, delays_s)) @ paths
        for part_hz in np.split(offsets_hz, range(_SUBCARRIERS_AT_ONCE, n, _SUBCARRIERS_AT_ONCE))
    ]
    return np.concatenate(parts, axis=1) / math.sqrt(N_PATHS)
