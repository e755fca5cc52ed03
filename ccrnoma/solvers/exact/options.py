"""The ways to use each subcarrier, as one table sorted by subcarrier.

Powers are in units of their budget and weights in units of the largest, so that scaling gains
against budgets changes nothing.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccrnoma._checks import Bools, Floats, Ints
from ccrnoma.problem import Problem
from ccrnoma.solvers.exact.compiling import compiled

Table = NDArray[Any]
Record = Any

# Kinds are bits, so that a set of kinds is their sum.
DIRECT = 1
RELAYED = 2
TOKEN = 4  # relayed, but the PU's rate may be zero: it must not count as serving that PU

OPTION = np.dtype(
    [
        ("subcarrier", np.int64),
        ("pu", np.int64),
        ("su", np.int64),
        ("kind", np.int16),
        ("interfered", np.bool_),  # the SU hears the PU's signal, so the option is not convex
        ("bits_per_nat", np.float64),  # 1/ln 2, halved when relayed
        ("pu_weight", np.float64),  # per nat
        ("su_weight", np.float64),  # per nat; 0 when the SU is not worth any power
        ("f", np.float64),  # 1/F or 1/F_ST
        ("h", np.float64),  # 1/H; 0 when direct
        ("g", np.float64),  # 1/G
        ("low", np.float64),  # the PU's SINR lies within [low, high]
        ("high", np.float64),
        ("enough", np.float64),  # the SINR at which this subcarrier alone meets the PU's floor
    ],
    align=True,
)

NEGLIGIBLE_SNR = 1e-100  # at full power; below it a link counts as blocked
HEADROOM = 1e3  # an SINR limit at the budget itself would put a kink where the optimum often is
TOKEN_RATE = 0.1  # bit/s/Hz. Without SIC, even this PU rate holds the SU to an SINR of 7


def weight_unit(problem: Problem) -> float:
    return float(max(problem.pu_weight.max(), problem.su_weight.max(initial=0.0)))


def list_options(problem: Problem) -> Table:
    """Every option that another does not dominate. Idle is any option at zero power."""
    channels, unit = problem.channels, weight_unit(problem)
    allowed = problem.allowed_pairs
    if allowed is None:
        allowed = np.ones((1, channels.n_pus, channels.n_sus), dtype=np.bool_)
    # The SIC condition is decided on the gains as given, before scaling can round them.
    arguments = (
        channels.direct,
        channels.feeder,
        channels.relay_pu,
        channels.relay_su,
        np.argsort(-channels.relay_su, axis=1, kind="stable"),
        np.array(allowed, order="C"),
        problem.primary_budget_w,
        problem.secondary_budget_w,
        problem.min_rate,
        # With no weight at all, any feasible point is optimal; weights only guide the search.
        problem.pu_weight / unit if unit else np.ones(channels.n_pus),
        problem.su_weight / (unit or 1.0),
        problem.sic,
        problem.relay_alone,
    )
    guess = np.empty(channels.direct.size * (2 if problem.sic else 4), dtype=OPTION)
    count = _fill(guess, *arguments)
    if count <= len(guess):
        return guess[:count]
    table = np.empty(count, dtype=OPTION)
    _fill(table, *arguments)
    return table


@compiled
def _fill(
    table: Table,
    direct: Floats,
    feeder: Floats,
    relay_pu: Floats,
    relay_su: Floats,
    sus_by_gain: Ints,
    allowed: Bools,
    primary_w: float,
    secondary_w: float,
    min_rate: Floats,
    pu_weight: Floats,
    su_weight: Floats,
    sic: bool,
    relay_alone: bool,
) -> int:
    """Write as many options as fit, and return how many there are."""
    n_subcarriers, n_pus = direct.shape
    partners = np.empty(relay_su.shape[1] + 2, dtype=np.int64)
    count = 0
    for n in range(n_subcarriers):
        first = count
        for k in range(n_pus):
            # An SU is dominated by an admissible one with at least its gain and its weight.
            n_partners, best_weight = 0, -1.0
            for j in sus_by_gain[n]:
                admissible = not sic or relay_pu[n, k] <= relay_su[n, j]
                if admissible and allowed[n % len(allowed), k, j] and su_weight[j] > best_weight:
                    partners[n_partners], best_weight = j, su_weight[j]
                    n_partners += 1
            if relay_alone and n_partners == 0:
                partners[0], n_partners = -1, 1

            for mode in range(n_partners + 1):
                relayed = mode < n_partners
                j = partners[mode] if relayed else -1
                first_hop = (feeder[n] if relayed else direct[n, k]) * primary_w
                second_hop = relay_pu[n, k] * secondary_w if relayed else math.inf
                su_snr = relay_su[n, j] * secondary_w if j >= 0 else 0.0
                serves_pu = min(first_hop, second_hop) > NEGLIGIBLE_SNR
                serves_su = su_snr > NEGLIGIBLE_SNR and su_weight[j] > 0
                last_chance = count == first and k == n_pus - 1 and not relayed
                if not (serves_pu or serves_su or last_chance):
                    continue
                bits_per_nat = (0.5 if relayed else 1.0) / math.log(2)
                enough = math.expm1(min_rate[k] / bits_per_nat)
                token = math.expm1(min(min_rate[k], TOKEN_RATE) / bits_per_nat)
                most = HEADROOM * min(first_hop, second_hop) if serves_pu else 0.0
                interfered = serves_pu and serves_su and not sic

                # A non-convex option comes in pieces, cut where the PU's rate starts to count.
                low = 0.0
                for piece in range(0 if interfered else 2, 3):
                    high = min((token, enough, most)[piece], most)
                    if interfered and high <= low:
                        continue
                    if count < len(table):
                        option = table[count]
                        option.subcarrier, option.pu, option.su = n, k, j
                        option.kind = RELAYED if relayed else DIRECT
                        if relayed and (piece == 0 or not serves_pu):
                            option.kind = TOKEN
                        option.interfered = interfered
                        option.bits_per_nat = bits_per_nat
                        option.pu_weight = pu_weight[k] * bits_per_nat
                        option.su_weight = su_weight[j] * bits_per_nat if serves_su else 0.0
                        option.f = 1 / first_hop if serves_pu else 0.0
                        option.h = 1 / second_hop if serves_pu else 0.0
                        option.g = 1 / su_snr if serves_su else 1.0
                        option.low, option.high, option.enough = low, high, enough
                    count += 1
                    low = high
    return count
