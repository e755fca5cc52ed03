"""The exact method without SIC, at the paper's size and above, against planted optima."""

import pytest

from benchmarks.planted import planted
from ccrnoma import audit, solve


@pytest.mark.parametrize(
    ("seed", "n_subcarriers", "n_users"),
    [(0, 32, 3), (1, 32, 3), (2, 32, 3), (3, 32, 5), (4, 256, 2)],
)
def test_the_planted_optimum_is_found_and_proven(seed, n_subcarriers, n_users):
    problem, allocation = planted(seed, n_subcarriers, n_users)
    report, solution = audit(problem, allocation), solve(problem, gap=1e-8)
    assert report.ok
    assert solution.status == "optimal"
    assert solution.upper_bound >= report.objective * (1 - 1e-12)
    assert solution.objective == pytest.approx(report.objective, rel=1e-7)

    # The case must reach the part that is not convex: both signals on one subcarrier.
    both = (allocation.relay_pu_power_w > 1e-3) & (allocation.relay_su_power_w > 1e-3)
    assert both.any() and not allocation.relayed.all()
