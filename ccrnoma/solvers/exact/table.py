"""The modes of every subcarrier as one table, sorted by subcarrier.

Powers are in units of their budget and weights in units of the largest, so that scaling gains
against budgets changes nothing.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccrnoma.model.checks import Floats, Ints
from ccrnoma.solvers import physics
from ccrnoma.solvers.exact.compiling import allocating, inlined, step
from ccrnoma.solvers.exact.energy import Tariff
from ccrnoma.solvers.modes import ProblemArrays, mark_partners, stays

Table = NDArray[Any]
Record = Any

# Kinds are bits, so that a set of kinds is their sum. Down the list, the PU gets less.
DIRECT = 1
RELAYED = 2
PU_LEADS, SU_LEADS, SU_MOSTLY = 4, 8, 16  # only where users contend: see ``_cuts``
FOR_SU = 32  # relayed for the SU's sake: the PU may get nothing, so it does not count as served
SHARED = PU_LEADS + SU_LEADS + SU_MOSTLY
ALL_KINDS = DIRECT + RELAYED + SHARED + FOR_SU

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
FOR_SU_BELOW_SINR = 0.03  # in its place, where users contend
LEAST_LEAD = 4.0  # how many times above or below the SINR of equal rates the shared kinds end
MOST_CONTENDING_PAIRS = 10_000  # N × K × J. In a larger table the further modes cost too much


class Demands(NamedTuple):
    """What the users' rates must reach, and what their power costs."""

    floors: Floats  # the PUs', and then the SUs' if the rate of any of those is priced
    n_pus: int
    n_sus: int
    max_min: bool
    tariff: Tariff


@step
def weight_unit(problem: ProblemArrays) -> float:
    largest = 0.0
    for weights in (problem.pu_weight, problem.su_weight):
        for weight in weights:
            largest = max(largest, weight)
    return largest


@allocating
def demands_of(problem: ProblemArrays, max_min: bool, tariff: Tariff) -> Demands:
    n_pus, n_sus = len(problem.min_rate), len(problem.su_min_rate)
    floors, sus_priced = np.empty(n_pus + n_sus), max_min
    for u in range(len(floors)):
        floors[u] = problem.min_rate[u] if u < n_pus else problem.su_min_rate[u - n_pus]
        sus_priced |= u >= n_pus and floors[u] > 0
    return Demands(floors[: n_pus + n_sus * sus_priced], n_pus, n_sus, max_min, tariff)


@allocating
def list_modes(problem: ProblemArrays, max_min: bool, unit: float, most: float) -> Table:
    """At least one mode for each subcarrier. An idle subcarrier is any mode at zero power.

    The table is empty if it would have over ``most``, and over the few that each PU needs anyway.
    """
    (n_subcarriers, n_pus), n_sus = problem.direct.shape, len(problem.su_weight)
    ranked_sus, partners = np.arange(n_sus), np.empty(n_sus + 1, dtype=np.bool_)
    mode, is_small = np.empty(1, dtype=MODE), problem.direct.size * n_sus <= MOST_CONTENDING_PAIRS
    room = problem.direct.size * (2 if problem.sic and not problem.sic_residual else 4)
    while True:  # again, if the guess of the room was too low
        table, count = np.empty(room, dtype=MODE), 0
        for n in range(n_subcarriers):
            first = count
            sort_falling(ranked_sus, problem.relay_su[n])
            for k in range(n_pus):
                # Under max-min only the rewards pay for a rate, and they pay for all of it.
                cap = math.inf if max_min else problem.min_rate[k]
                mark_partners(problem, n, k, ranked_sus, max_min, partners)
                for rank in range(n_sus + 2):  # the SUs, then relayed alone, then direct
                    relayed = rank <= n_sus
                    if relayed and not partners[rank]:
                        continue
                    mode[0].subcarrier, mode[0].pu = n, k
                    mode[0].su = ranked_sus[rank] if rank < n_sus else -1
                    last_chance = count == first and k == n_pus - 1 and not relayed
                    if _describe(mode[0], relayed, problem, max_min, unit) or last_chance:
                        count = _append(table, count, mode[0], cap, is_small)
            if count > max(room, most):
                return table[:0]
        if count <= room:
            return table[:count]
        room = count


@step
def has_interference(modes: Table) -> bool:
    index = 0
    while index < len(modes) and not modes[index].interfered:
        index += 1
    return index < len(modes)


@step
def sort_falling(places: Ints, values: Floats) -> None:
    """By value, and equal ones by place. This Shell sort compiles faster than NumPy's."""
    stride = len(places)
    while stride > 1:
        stride = stride // 3 + 1 if stride > 2 else 1
        for i in range(stride, len(places)):
            for j in range(i - stride, -1, -stride):
                a, b = places[j], places[j + stride]
                if (values[a], b) > (values[b], a):
                    break
                places[j], places[j + stride] = b, a


@inlined
def _describe(
    mode: Record, relayed: bool, problem: ProblemArrays, max_min: bool, unit: float
) -> bool:
    """Fill in a mode from its subcarrier and users, and return whether it can carry anything."""
    n, k, j, relay_w = mode.subcarrier, mode.pu, mode.su, problem.secondary_budget_w
    first_hop = (problem.feeder[n] if relayed else problem.direct[n, k]) * problem.primary_budget_w
    second_hop = problem.relay_pu[n, k] * relay_w if relayed else math.inf
    su_snr = problem.relay_su[n, j] * relay_w if j >= 0 else 0.0
    # With no weight at all, any feasible point is optimal; weights only guide the search.
    is_weighted = not (max_min or problem.consumed_power)
    pu_weight = 0.0 if not is_weighted else problem.pu_weight[k] / unit if unit else 1.0
    su_weight = problem.su_weight[j] / unit if j >= 0 and unit and is_weighted else 0.0
    serves_pu = min(first_hop, second_hop) > physics.NEGLIGIBLE_SNR
    serves_su = su_snr > physics.NEGLIGIBLE_SNR and (su_weight > 0 or stays(problem, j, max_min))

    mode.kind = (RELAYED if serves_pu else FOR_SU) if relayed else DIRECT
    mode.in_turns = serves_pu and serves_su and problem.oma
    mode.residual = 0.0
    if serves_pu and serves_su and not problem.oma:
        mode.residual = problem.sic_residual if problem.sic else 1.0
    mode.interfered, mode.su_priced = mode.residual > 0, serves_su and stays(problem, j, max_min)
    mode.bits_per_nat = physics.bits_per_nat(relayed)
    mode.pu_weight = pu_weight * mode.bits_per_nat
    mode.su_weight = su_weight * mode.bits_per_nat if serves_su else 0.0
    mode.f = 1 / first_hop if serves_pu else 0.0
    mode.h = 1 / second_hop if serves_pu else 0.0
    mode.g = 1 / su_snr if serves_su else 1.0
    mode.low, mode.high = 0.0, HEADROOM * min(first_hop, second_hop) if serves_pu else 0.0
    return serves_pu or serves_su


@inlined
def _append(table: Table, count: int, mode: Record, cap: float, is_small: bool) -> int:
    """Add a mode. One that is not convex is cut into kinds, and at the PU's cap."""
    mode.floor_sinr = math.expm1(cap / mode.bits_per_nat)
    if not mode.interfered:
        if count < len(table):
            table[count] = mode
        return count + 1
    most, kind = mode.high, FOR_SU
    for cut in _cuts(mode, cap, is_small and mode.su_priced):
        for end in (min(cut, mode.floor_sinr), cut):
            mode.kind, mode.high = kind, min(end, most)
            if mode.high > mode.low:
                if count < len(table):
                    table[count] = mode
                count += 1
                mode.low = mode.high
        kind //= 2
    return count


@inlined
def _cuts(mode: Record, cap: float, users_contend: bool) -> tuple[float, ...]:
    """The PU's SINRs at which the kinds end, from FOR_SU up to RELAYED.

    The two SINRs have a product under 1 / ε, so users *contend* if the SU's rate is needed too.
    The search must then count the subcarriers that give a user much, or ones that give it almost
    nothing would make up its count. So the cuts are where either SINR is 1, and where they meet.
    """
    if not users_contend:
        served = math.expm1(min(cap, FOR_SU_BELOW_RATE) / mode.bits_per_nat)
        return served, served, served, served, math.inf
    equal = 1 / math.sqrt(mode.residual)
    lead = max(equal, LEAST_LEAD)
    return FOR_SU_BELOW_SINR, equal / lead, equal, equal * lead, math.inf
