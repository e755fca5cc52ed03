"""The baselines. Each is a changed problem, so it is solved and audited like the original."""

import numpy as np

from ccrnoma.model import checks
from ccrnoma.model.fading import stream
from ccrnoma.model.problem import Problem

PAIRINGS = ("admissible", "all")
_PAIRING_STREAM = 1000  # apart from the streams of a drop, so that one seed can serve both
_TICKETS_AT_ONCE = 2**18  # all N × K × J together could take gigabytes


def no_sic(problem: Problem) -> Problem:
    """Baseline 1: the SU hears the PU's signal as noise, and any pair may share a subcarrier."""
    if problem.oma:
        raise ValueError("method 'no-sic' does not support oma, which has no SIC to leave out")
    return problem._with(sic=False, sic_residual=0.0)


def oma(problem: Problem) -> Problem:
    """Orthogonal access: the relay serves a pair in turns, so any pair will do."""
    return problem._with(oma=True)


def random_pairing(problem: Problem, *, seed: int = 0, pairing: str = "admissible") -> Problem:
    """Baseline 2: one drawn pair per subcarrier. Modes, direct PUs and powers stay free.

    ``pairing="admissible"`` draws uniformly among the pairs that can use the subcarrier;
    ``"all"`` among all pairs, so that a pair which fails the SIC condition wastes the draw.
    """
    seed = checks.integer("seed", seed)
    pairs = problem.admissible_pairs()
    everyone = checks.choice("pairing", pairing, PAIRINGS) == "all"
    if pairs.size == 0:
        return problem
    rng = stream(seed, (_PAIRING_STREAM,))
    n_at_once = max(1, _TICKETS_AT_ONCE // pairs[0].size)
    for first in range(0, len(pairs), n_at_once):
        block = pairs[first : first + n_at_once]
        tickets = rng.random(block.shape) + (0 if everyone else block)
        block &= tickets == tickets.max(axis=(1, 2), keepdims=True)
    return problem._with(allowed_pairs=checks.read_only(pairs))


def direct_only(problem: Problem) -> Problem:
    """The reference with no relay: only the primary base station transmits."""
    no_pairs = np.broadcast_to(False, problem._pairs_shape)
    return problem._with(allowed_pairs=no_pairs, relay_alone=False)
