import numpy as np
import pytest

from ccrnoma_book.pictures.exact import best_prices, market
from tests import reference_cases


@pytest.mark.parametrize("name", ["paper-weak-direct-1", "tiny-two-1", "small-su-first-1"])
def test_the_printed_formulas_bound_the_recorded_optimum_closely(name):
    problem, expected, _ = reference_cases.load(name)
    optimum = expected["objective"] * (1 - 1e-6)
    for row in 10 ** np.random.default_rng(0).uniform(-2, 2, (200, 2 + problem.channels.n_pus)):
        assert market(problem, row[0], row[1], row[2:]).bound >= optimum
    assert optimum <= market(problem, *best_prices(problem)).bound <= 1.02 * optimum
