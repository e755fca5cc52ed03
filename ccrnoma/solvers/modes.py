"""The modes that a solver has to consider. This is the only place where an SU is dropped.

A mode is one use of a subcarrier: sent directly to a PU, or relayed to it beside an SU or alone.

An SU is dominated if another admissible one has at least its gain and its weight. The other then
does as well with the same powers. That is so only while an SU's rate matters through nothing but
the weighted sum, so an SU with a floor stays, and where the lowest rate counts all do.
"""

from typing import Any, NamedTuple

import numpy as np

from ccrnoma.model.checks import Bools, Floats, Ints
from ccrnoma.model.goals import GOALS
from ccrnoma.model.problem import Problem


class ProblemArrays(NamedTuple):
    """A ``Problem`` as plain arrays and numbers, which compiled code can take."""

    direct: Floats
    feeder: Floats
    relay_pu: Floats
    relay_su: Floats
    min_rate: Floats
    su_min_rate: Floats
    pu_weight: Floats
    su_weight: Floats
    allowed_pairs: Bools  # (N, K, J), or (1, K, J) for all subcarriers alike
    primary_budget_w: float
    secondary_budget_w: float
    circuit_power_w: float
    sic_residual: float
    sic: bool
    oma: bool
    relay_alone: bool
    lowest_rate: bool  # this and the rest as in ``Goal``
    consumed_power: bool
    per_watt: bool


def arrays_of(problem: Problem) -> ProblemArrays:
    channels, pairs = problem.channels, problem.allowed_pairs
    layers = 1 if pairs is None else channels.n_subcarriers
    allowed = np.empty((layers, channels.n_pus, channels.n_sus), dtype=np.bool_)
    allowed[...] = True if pairs is None else pairs
    fields = vars(channels) | vars(problem) | vars(GOALS[problem.goal]) | {"allowed_pairs": allowed}
    return ProblemArrays._make([fields[name] for name in ProblemArrays._fields])


def stays(problem: ProblemArrays, j: Any, all_stay: bool) -> Any:
    """Whether SU j stays even where it is dominated."""
    return (problem.su_min_rate[j] > 0) | all_stay


def mark_partners(
    problem: ProblemArrays, n: Any, k: Any, ranked_sus: Ints, all_stay: bool, partners: Bools
) -> None:
    """Mark by rank the SUs to pair with PU k on subcarrier n, and last whether to relay it alone.

    ``ranked_sus`` lists that subcarrier's SUs by falling gain. n and k are numbers when the exact
    method compiles this, and otherwise index arrays.
    """
    # With SIC a pair needs H ≤ G. The gains are unscaled, so that rounding cannot decide it.
    least_gain = problem.relay_pu[n, k] * (problem.sic and not problem.oma)
    layer = n % len(problem.allowed_pairs)
    heaviest: Any = -1.0  # of the partners so far
    for rank in range(len(ranked_sus)):
        j = ranked_sus[rank]
        weight = problem.su_weight[j] * (not problem.consumed_power)  # least power has none
        admissible = problem.allowed_pairs[layer, k, j] & (problem.relay_su[n, j] >= least_gain)
        partners[rank] = admissible & ((weight > heaviest) | stays(problem, j, all_stay))
        heaviest = np.maximum(heaviest, admissible * weight - ~admissible * 1.0)
    # Any pair can leave its SU silent, so relaying alone adds something only where there is none.
    partners[-1] = (heaviest < 0) & problem.relay_alone


def relayed_modes(problem: Problem, *, drop_dominated: bool = True) -> tuple[Bools, Bools]:
    """The pairs to consider, of shape (N, K, J), and the PUs to relay alone, (N, K)."""
    arrays, gains = arrays_of(problem), problem.channels.relay_su
    # Here every spare mode costs variables, so of equal gains the heavier SU goes first.
    ranked_sus = np.lexsort((-np.broadcast_to(problem.su_weight, gains.shape), -gains))
    n, k = np.arange(len(gains))[:, None], np.arange(problem.channels.n_pus)
    partners = np.empty((problem.channels.n_sus + 1, n.size, k.size), dtype=np.bool_)
    all_stay = arrays.lowest_rate or not drop_dominated
    mark_partners(arrays, n, k, ranked_sus.T[..., None], all_stay, partners)
    return partners[ranked_sus.argsort(axis=1)[:, None], n[:, None], k[:, None]], partners[-1]


def useful_sus(problem: Problem) -> Bools:
    """Shape (N, J), for a method with one variable per SU instead of one per pair.

    An SU goes only if one other can stand in for it beside every PU.
    """
    pairs, arrays = problem.admissible_pairs(), arrays_of(problem)
    gain, weight, partners = problem.channels.relay_su, problem.su_weight, pairs.astype(np.float32)
    as_good = (  # entry (n, i, j): SU i can stand in for SU j
        (gain[:, :, None] >= gain[:, None, :])
        & (weight[:, None] >= weight)
        & ((1 - partners).mT @ partners == 0)
    )
    beaten = (as_good & ~np.tril(as_good.mT)).any(axis=1)  # of equal ones the first stays
    return pairs.any(axis=1) & ((~beaten & (weight > 0)) | stays(arrays, ..., arrays.lowest_rate))
