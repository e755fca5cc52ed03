"""The modes of every subcarrier as one table, sorted by subcarrier.

Powers are in units of their budget and weights in units of the largest, so that scaling gains
against budgets changes nothing.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccrnoma._checks import Floats
from ccrnoma.problem import Problem
from ccrnoma.solvers import physics
from ccrnoma.solvers.exact.compiling import inlined, kernel
from ccrnoma.solvers.modes import Pairing, mark_partners, pairing_of

Table = NDArray[Any]
Record = Any

# Kinds are bits, so that a set of kinds is their sum.
DIRECT = 1
RELAYED = 2
FOR_SU = 4  # relayed for the SU's sake: the PU may get nothing, so it does not count as served

MODE = np.dtype(
    [
        ("subcarrier", np.int32),
        ("pu", np.int32),
        ("su", np.int32),
        ("kind", np.int8),
        ("interfered", np.bool_),  # the SU hears the PU's signal, so the mode is not convex
        ("in_turns", np.bool_),  # the PU and the SU share its time
        ("su_priced", np.bool_),  # the SU's rate counts towards a floor
        ("residual", np.float64),  # as in ``physics``; 0 unless it is interfered
        ("bits_per_nat", np.float64),
        ("pu_weight", np.float64),  # per nat
        ("su_weight", np.float64),  # per nat; 0 when the SU cannot be reached
        ("f", np.float64),  # as in ``physics``; f and h are 0 when the PU cannot be reached
        ("h", np.float64),
        ("g", np.float64),
        ("low", np.float64),  # the PU's SINR lies within [low, high]
        ("high", np.float64),
        ("floor_sinr", np.float64),  # at which this subcarrier alone meets the PU's floor
    ],
    align=True,
)

HEADROOM = 1e3  # an SINR limit at the budget itself would put a kink where the optimum often is
FOR_SU_BELOW_RATE = 0.1  # bit/s/Hz. Without SIC, even this PU rate holds the SU to an SINR of 7


class Demands(NamedTuple):
    """What the users' rates must reach."""

    floors: Floats  # the PUs', and then the SUs' if the rate of any of those is priced
    n_pus: int
    max_min: bool


class Settings(NamedTuple):
    """What the table needs of a problem besides its ``Pairing``."""

    direct: Floats  # (N, K)
    feeder: Floats  # (N,)
    primary_budget_w: float
    secondary_budget_w: float
    min_rate: Floats  # (K,): a PU's rate is rewarded up to this
    pu_weight: Floats  # (K,), in units of the largest weight
    su_weight: Floats  # (J,), likewise
    residual: float
    oma: bool


def weight_unit(problem: Problem) -> float:
    if problem.goal == "max-min":
        return 1.0
    return max(problem.pu_weight.tolist() + problem.su_weight.tolist())


def demands_of(problem: Problem) -> Demands:
    floors, max_min = problem.min_rate.tolist(), problem.goal == "max-min"
    su_floors = problem.su_min_rate.tolist()
    return Demands(np.array(floors + su_floors * (max_min or any(su_floors))), len(floors), max_min)


def mode_table(problem: Problem, unit: float) -> Table:
    """At least one mode for each subcarrier. An idle subcarrier is any mode at zero power.

    ``unit`` is the problem's ``weight_unit``.
    """
    channels, pairing = problem.channels, pairing_of(problem)
    settings = Settings(
        channels.direct,
        channels.feeder,
        problem.primary_budget_w,
        problem.secondary_budget_w,
        problem.min_rate.copy(),  # numba would compile anew for a read-only array
        # With no weight at all, any feasible point is optimal; weights only guide the search.
        problem.pu_weight / unit if unit else np.ones(channels.n_pus),
        problem.su_weight / (unit or 1.0),
        problem.sic_residual if problem.sic else 1.0,
        problem.oma,
    )
    return list_modes(pairing, settings, problem.goal == "max-min")


def list_modes(pairing: Pairing, settings: Settings, max_min: bool) -> Table:
    if max_min:  # only the rewards pay for a rate, and they pay for all of it
        direct, feeder, primary_w, secondary_w, floors, w, mu, residual, oma = settings
        no_caps = np.full(len(floors), math.inf)
        settings = Settings(
            direct, feeder, primary_w, secondary_w, no_caps, 0 * w, 0 * mu, residual, oma
        )
    table = np.empty(settings.direct.size * (4 if settings.residual else 2), dtype=MODE)
    count = _fill(table, pairing, settings)
    if count > len(table):
        table = np.empty(count, dtype=MODE)
        _fill(table, pairing, settings)
    return table[:count]


@kernel
def _fill(table: Table, pairing: Pairing, settings: Settings) -> int:
    """Write as many modes as fit, and return how many there are."""
    (n_subcarriers, n_pus), n_sus = settings.direct.shape, len(settings.su_weight)
    partners, draft = np.empty(n_sus + 1, dtype=np.bool_), np.empty(1, dtype=MODE)
    count = 0
    for n in range(n_subcarriers):
        first = count
        for k in range(n_pus):
            mark_partners(pairing, n, k, partners)
            for rank in range(n_sus + 2):  # the SUs, then relayed alone, then direct
                relayed = rank <= n_sus
                if relayed and not partners[rank]:
                    continue
                mode = draft[0]
                mode.subcarrier, mode.pu = n, k
                mode.su = pairing.ranked_sus[n, rank] if rank < n_sus else -1
                last_chance = count == first and k == n_pus - 1 and not relayed
                if _describe(mode, relayed, pairing, settings) or last_chance:
                    count = _append(table, count, mode, settings.min_rate[k])
    return count


@inlined
def _describe(mode: Record, relayed: bool, pairing: Pairing, settings: Settings) -> bool:
    """Fill in a mode from its subcarrier and users, and return whether it can carry anything."""
    n, k, j, relay_w = mode.subcarrier, mode.pu, mode.su, settings.secondary_budget_w
    first_hop = settings.feeder[n] if relayed else settings.direct[n, k]
    first_hop *= settings.primary_budget_w
    second_hop = pairing.relay_pu[n, k] * relay_w if relayed else math.inf
    su_snr = pairing.relay_su[n, j] * relay_w if j >= 0 else 0.0
    serves_pu = min(first_hop, second_hop) > physics.NEGLIGIBLE_SNR
    serves_su = su_snr > physics.NEGLIGIBLE_SNR and (settings.su_weight[j] > 0 or pairing.kept[j])

    mode.kind = (RELAYED if serves_pu else FOR_SU) if relayed else DIRECT
    mode.in_turns = serves_pu and serves_su and settings.oma
    mode.residual = settings.residual if serves_pu and serves_su and not settings.oma else 0.0
    mode.interfered, mode.su_priced = mode.residual > 0, serves_su and pairing.kept[j]
    mode.bits_per_nat = physics.bits_per_nat(relayed)
    mode.pu_weight = settings.pu_weight[k] * mode.bits_per_nat
    mode.su_weight = settings.su_weight[j] * mode.bits_per_nat if serves_su else 0.0
    mode.f = 1 / first_hop if serves_pu else 0.0
    mode.h = 1 / second_hop if serves_pu else 0.0
    mode.g = 1 / su_snr if serves_su else 1.0
    mode.low, mode.high = 0.0, HEADROOM * min(first_hop, second_hop) if serves_pu else 0.0
    mode.floor_sinr = math.expm1(settings.min_rate[k] / mode.bits_per_nat)
    return serves_pu or serves_su


@inlined
def _append(table: Table, count: int, mode: Record, floor: float) -> int:
    """Add a mode. One that is not convex is cut where the PU counts as served, and at its floor."""
    if not mode.interfered:
        if count < len(table):
            table[count] = mode
        return count + 1
    most, served = mode.high, math.expm1(min(floor, FOR_SU_BELOW_RATE) / mode.bits_per_nat)
    for kind, end in ((FOR_SU, served), (RELAYED, mode.floor_sinr), (RELAYED, most)):
        mode.kind, mode.high = kind, min(end, most)
        if mode.high > mode.low:
            if count < len(table):
                table[count] = mode
            count += 1
            mode.low = mode.high
    return count
