"""Drawing the pairs a few subcarriers at a time gives the draw of one array of all tickets."""

import numpy as np
import pytest

from ccrnoma import Scenario, baselines


def drawn_at_once(problem, seed, pairing):
    pairs = problem.admissible_pairs()
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1000,)))
    tickets = rng.random(pairs.shape) + (pairs if pairing == "admissible" else 0)
    return pairs & (tickets == tickets.max(axis=(1, 2), keepdims=True))


@pytest.mark.parametrize("pairing", baselines.PAIRINGS)
@pytest.mark.parametrize("tickets_at_once", [1, 7, 50, 10**6])
def test_the_draw_does_not_depend_on_the_blocks(monkeypatch, pairing, tickets_at_once):
    monkeypatch.setattr(baselines, "_TICKETS_AT_ONCE", tickets_at_once)
    for seed in range(24):
        rng = np.random.default_rng(seed)
        n, k, j = rng.integers(1, [20, 5, 5]).tolist()
        allowed = [None, rng.random((k, j)) < 0.6, rng.random((n, k, j)) < 0.6][seed % 3]
        problem = Scenario(n_subcarriers=n, n_pus=k, n_sus=j).draw(seed=seed)
        problem = problem.replace(sic=seed % 4 > 0, allowed_pairs=allowed)
        before, expected = problem.admissible_pairs().copy(), drawn_at_once(problem, seed, pairing)
        drawn = baselines.random_pairing(problem, seed=seed, pairing=pairing).allowed_pairs
        assert np.array_equal(drawn, expected)
        assert np.array_equal(problem.admissible_pairs(), before)
