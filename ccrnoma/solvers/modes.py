"""The modes that a solver has to consider. This is the only place where an SU is dropped.

A mode is one use of a subcarrier: sent directly to a PU, or relayed to it beside an SU or alone.
"""

from typing import Any, NamedTuple

import numpy as np

from ccrnoma._checks import Bools, Floats, Ints
from ccrnoma.problem import Problem


class Pairing(NamedTuple):
    """What decides a PU's partners, as plain arrays."""

    relay_pu: Floats  # (N, K). Unscaled, so that rounding cannot decide the SIC condition
    relay_su: Floats  # (N, J)
    su_weight: Floats  # (J,)
    ranked_sus: Ints  # (N, J): by falling gain. Of equal ones, a lighter SU that is first stays
    allowed: Bools  # (N, K, J), or (1, K, J) for all subcarriers alike
    sic: bool  # whether a pair needs H ≤ G
    relay_alone: bool
    kept: Bools  # (J,): the SUs that stay even where they are dominated


def pairing_of(problem: Problem, *, drop_dominated: bool = True) -> Pairing:
    """An SU is dominated if another admissible one has at least its gain and its weight.

    The other then does as well with the same powers. That is so only while an SU's rate matters
    through nothing but the weighted sum, so an SU with a floor stays, and under max-min all do.
    """
    channels = problem.channels
    layers = 1 if problem.allowed_pairs is None else channels.n_subcarriers
    allowed = np.empty((layers, channels.n_pus, channels.n_sus), dtype=np.bool_)
    allowed[...] = True if problem.allowed_pairs is None else problem.allowed_pairs
    return Pairing(
        channels.relay_pu,
        channels.relay_su,
        problem.su_weight,
        (-channels.relay_su).argsort(axis=1, kind="stable"),
        allowed,
        problem.sic and not problem.oma,
        problem.relay_alone,
        problem.su_min_rate > (0.0 if drop_dominated and problem.goal != "max-min" else -1.0),
    )


def _where(condition: Any, if_so: Any, if_not: Any) -> Any:
    """``np.where`` for finite values, which makes no array of a number."""
    return condition * if_so + ~condition * if_not


def mark_partners(pairing: Pairing, n: Any, k: Any, partners: Bools) -> None:
    """Mark by rank the SUs to pair with PU k on subcarrier n, and last whether to relay it alone.

    n and k are numbers when the exact method compiles this, and otherwise index arrays.
    """
    relay_pu, relay_su, su_weight, ranked_sus, allowed, sic, relay_alone, kept = pairing
    least_gain, layer = relay_pu[n, k] * sic, n % len(allowed)  # with SIC a pair needs H ≤ G
    heaviest: Any = -1.0  # of the partners so far
    for rank in range(len(partners) - 1):
        j = ranked_sus[n, rank]
        admissible = allowed[layer, k, j] & (relay_su[n, j] >= least_gain)
        partners[rank] = admissible & ((su_weight[j] > heaviest) | kept[j])
        heaviest = np.maximum(heaviest, _where(admissible, su_weight[j], -1.0))
    # Any pair can leave its SU silent, so relaying alone adds something only where there is none.
    partners[-1] = (heaviest < 0) & relay_alone


def relayed_modes(problem: Problem, *, drop_dominated: bool = True) -> tuple[Bools, Bools]:
    """The pairs to consider, of shape (N, K, J), and the PUs to relay alone, (N, K)."""
    pairing = pairing_of(problem, drop_dominated=drop_dominated)
    # Here every spare mode costs variables, so of equal gains the heavier SU goes first.
    weights = np.broadcast_to(problem.su_weight, pairing.relay_su.shape)
    pairing = pairing._replace(ranked_sus=np.lexsort((-weights, -pairing.relay_su)))
    n, k = np.arange(problem.channels.n_subcarriers)[:, None], np.arange(problem.channels.n_pus)
    partners = np.empty((problem.channels.n_sus + 1, n.size, k.size), dtype=np.bool_)
    mark_partners(pairing, n, k, partners)
    rank_of_su = pairing.ranked_sus.argsort(axis=1)
    return partners[rank_of_su[:, None], n[:, None], k[:, None]], partners[-1]


def useful_sus(problem: Problem) -> Bools:
    """Shape (N, J), for a method with one variable per SU instead of one per pair.

    An SU goes only if one other can stand in for it beside every PU.
    """
    pairs = problem.admissible_pairs()
    gain, weight, partners = problem.channels.relay_su, problem.su_weight, pairs.astype(np.float32)
    as_good = (  # entry (n, i, j): SU i can stand in for SU j
        (gain[:, :, None] >= gain[:, None, :])
        & (weight[:, None] >= weight)
        & ((1 - partners).mT @ partners == 0)
    )
    beaten = (as_good & ~np.tril(as_good.mT)).any(axis=1)  # of equal ones the first stays
    return pairs.any(axis=1) & ((~beaten & (weight > 0)) | pairing_of(problem).kept)
